"""From a study's data files to the tidy table."""

from pathlib import Path

import pandas as pd

from bayescoho.results.inputs import Inputs
from bayescoho.results.spreadsheets import unguarded
from bayescoho.study.data import Data
from bayescoho.study.schema import Study
from bayescoho.tables.reconstruction import AGE_COLUMNS, natural_returns, rebuilt_recruits


def read_inputs(name: str, study: Study, frame: pd.DataFrame | None = None) -> Inputs:
    """Read a study's data, or `frame` in their place."""
    files = tuple(file.path for file in study.data.files()) if frame is None else ()
    if frame is None and not files:
        return Inputs(name, study, None)
    if frame is None:
        frame = pd.read_csv(files[0], float_precision="round_trip")
    table = frame.rename(columns={old: new for new, old in study.data.columns.items()})
    if "population" not in table:
        table["population"] = files[0].stem if files else "population"
    table["population"] = table["population"].astype(str).map(unguarded)
    numbers = ["spawners", "phos", "harvest_rate", "recruits"]
    optional = ["region", "stratum", "units", "spawners_cv", "catch", "broodstock", "habitat"]
    optional += [*AGE_COLUMNS.values(), "miles_occupied", "adult_recruits", "recruits_cv"]
    optional += [*study.covariates, *study.data.keep]
    rebuilt = table.get("recruits_rebuilt", False)
    kept = [column for column in dict.fromkeys(optional) if column in table]
    table = table.reindex(columns=["population", "year", *numbers, "recruits_rebuilt", *kept])
    table = table.astype(dict.fromkeys(numbers, float)).assign(recruits_rebuilt=rebuilt)
    table["recruits"] = table["recruits"].mask(table["recruits_rebuilt"])
    if study.data.populations:
        table = table[table["population"].isin(study.data.populations)]
    if study.data.through is not None:
        table = table[table["year"] <= study.data.through]
        last_age = table["population"].map(lambda population: max(study.ages(population)))
        table["recruits"] = table["recruits"].mask(table["year"] + last_age > study.data.through)
    table = table.assign(order=pd.factorize(table["population"])[0]).sort_values(["order", "year"])
    table = table.drop(columns="order").reset_index(drop=True)
    ages = {population: study.ages(population) for population in table["population"].unique()}
    shares = {
        age: table["population"].map({key: own.get(age, 0.0) for key, own in ages.items()})
        for age in AGE_COLUMNS
    }
    recruits = rebuilt_recruits(table, natural_returns(table), shares)
    table["recruits_rebuilt"] = table["recruits"].isna() & recruits.notna()
    table["recruits"] = table["recruits"].fillna(recruits)
    return Inputs(name, study, table, (), files)


def tidy_data_section(study: Study, file: Path) -> Data:
    """Return the `[data]` section that reads a run's tidy table back from `file`."""
    return Data(file=file, keep=study.data.keep, missing_harvest=study.data.missing_harvest)
