"""The yearly update: step from an earlier assessment to today's, one cause at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.inference.fitting import design_of, fit_model
from bayescoho.notes import Note, noted
from bayescoho.pva.advice.changes import as_of, changes_table, measured
from bayescoho.pva.advice.question import with_leading_limits
from bayescoho.pva.scenario.assumptions import population_names
from bayescoho.results import earlier as past
from bayescoho.results.earlier import KEYS, Earlier
from bayescoho.results.fits import converged, saved_table
from bayescoho.results.result import Inputs
from bayescoho.runtime.progress import progress
from bayescoho.runtime.text import named_path
from bayescoho.study.schema import Study, changed
from bayescoho.study.variants import written_out
from bayescoho.tables.read import read_inputs, tidy_data_section
from bayescoho.tables.reconstruction import natural_returns
from bayescoho.workflows.alternatives import (
    Alternative,
    answer_tables,
    fitted_alternatives,
    with_shared_benchmarks,
)
from bayescoho.workflows.scenario import Estimates, Tables, estimates_of

# These settings are named if they change, but the answer does not depend on them.
_IDLE = ("rules.", "projection.rates", "advice.attribution", "advice.reference_rate")
_FROM_COUNTS = ("model", "priors", "mean_capacity", "median")
_NEWS = ["kind", "population", "year", "name", "before", "after"]


@dataclass(frozen=True)
class _FromEarlierYear(Alternative):
    """An alternative model that is projected from an earlier year."""

    year: int = 0

    def draws(self, study: Study) -> xr.Dataset:
        return as_of(super().draws(study), study, self.year)


def earlier_run(since: str | PathLike[str], inputs: Inputs, out: Path) -> Earlier:
    """Return the run to compare with. One that cannot serve is refused before the work."""
    folder = named_path(since, "`since`")
    if out.resolve().is_relative_to(folder.resolve()) and (folder / "study.toml").exists():
        raise InputError(
            f"{folder} holds the earlier run, and the results would be written there. Keep it as "
            "it is, and give --out another folder."
        )
    earlier = past.read_earlier(folder)
    before, after = _names(earlier.study, earlier.table), _names(inputs.study, inputs.table)
    if not set(before) & set(after):
        raise InputError(
            f"{folder} shares no population with this study. It has {listed(before)}, and this has "
            f"{listed(after)}. Give --since an earlier run of the same populations, named alike."
        )
    if not inputs.study.advice.searches:
        raise InputError(
            'Key "advice": --since compares the advice, and this study asks for none. Give '
            '"ceilings" or "added_risks".'
        )
    return earlier


def _names(study: Study, table: pd.DataFrame | None) -> list[str]:
    """Return the populations that the answer is about."""
    if table is None:
        return population_names(study, None, ())
    return list(table["population"].unique())


def update_tables(
    earlier: Earlier,
    inputs: Inputs,
    estimates: Estimates,
    alternatives: Sequence[Alternative],
    tables: Tables,
) -> tuple[Tables, list[Note]]:
    """Return `changes`, `whats_new` and any `forecast_check`, and notes on how far to trust them.

    A step is run only if something changed in it and something else changed after it.
    """
    if earlier.study.model.priors.mean_capacity != inputs.study.model.priors.mean_capacity:
        earlier = replace(earlier, study=_as_typed(earlier.study, earlier.table))
        inputs = replace(inputs, study=_as_typed(inputs.study, inputs.table))
    news, old, new = _news(earlier, inputs), earlier.table, inputs.table
    kinds = set(news.loc[~news["name"].fillna("").str.startswith(_IDLE), "kind"])
    has_new = bool(kinds & {"year", "recruits", "added population"})
    has_revised = bool(kinds & {"revision", "dropped population"})
    before, after = measured(earlier.tables, earlier.study), measured(tables, inputs.study)
    settled, sound = before, [earlier.converged]

    def refitted(table: pd.DataFrame) -> pd.DataFrame:
        found, is_sound = _with_table(table, inputs, earlier)
        sound.append(is_sound)
        return found

    with progress("Comparing with the earlier run"):
        if old is None or new is None:
            settled = revised = learned = after
        else:
            if kinds & {"setting", "release"}:
                settled = refitted(past.as_supplied(old)) if has_new or has_revised else after
            revised = settled
            if has_revised:
                revised = refitted(past.as_revised(old, new)) if has_new else after
            learned = after
            if "year" in kinds:
                learned = _from_year(earlier.last_year, inputs, estimates, alternatives, tables)
    changes = changes_table([before, settled, revised, learned, after], is_rerun=not kinds)
    found = {"changes": changes.assign(converged=all(sound)), "whats_new": news}
    if new is not None and "forecast" in earlier.tables:
        found["forecast_check"] = forecast_check(earlier.tables["forecast"], new)
    return found, [] if all(sound) else [noted("update_not_converged")]


def _as_typed(study: Study, table: pd.DataFrame | None) -> Study:
    """Return a study without the one default that moves with every count, and so is no setting."""
    median = study.model.priors.mean_capacity.median
    if table is None or median is None or study.model.prior_fit is not None:
        return study
    typed = changed(study, {_FROM_COUNTS: None}, "The study")
    usual = design_of(table, typed).data["mean_capacity_median"].to_numpy()
    return typed if np.allclose(usual, median) else study


def _news(earlier: Earlier, inputs: Inputs) -> pd.DataFrame:
    """Return `whats_new.csv`."""
    old, new = earlier.table, inputs.table
    before, after = _names(earlier.study, old), _names(inputs.study, new)
    rows: list[dict[str, Any]] = []
    for kind, names, others in (("added", after, before), ("dropped", before, after)):
        rows += [{"kind": f"{kind} population", "population": n} for n in names if n not in others]
    if old is not None and new is not None:
        later = new[new["year"] > earlier.last_year].dropna(subset="spawners")
        rows += [{"kind": "year", "year": year} for year in sorted(set(later["year"]))]
        # A column that a new covariate brings is part of that setting.
        covariates = list(inputs.study.covariates.keys() ^ earlier.study.covariates.keys())
        revised = past.as_revised(old, new)
        rows += past.revisions(past.as_supplied(old), revised, covariates)
        returned = past.as_supplied(new).merge(revised[revised["recruits"].isna()][KEYS])
        rows += [
            {"kind": "recruits", "population": name, "year": year}
            for name, year in returned.dropna(subset="recruits")[KEYS].to_numpy()
        ]
    rows += past.changed_settings(earlier.study, inputs.study, set(before) ^ set(after))
    if not earlier.same_release:
        rows.append({"kind": "release"})
    return pd.DataFrame(rows, columns=_NEWS).astype({"year": "Int64", "name": "str"})


def forecast_check(forecast: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return each run that has been counted since, before harvest, beside its forecast."""
    runs = table[[*KEYS, "spawners"]].assign(run=natural_returns(table))
    given = forecast.loc[forecast["kind"] == "population", [*KEYS, "median", "lower", "upper"]]
    rows = runs.dropna(subset="spawners").merge(given.astype({"year": int}))
    fell = pd.Series("within", rows.index).mask(rows["run"] < rows["lower"], "below")
    fell = fell.mask(rows["run"] > rows["upper"], "above").mask(rows["run"].isna(), "")
    return rows.assign(fell=fell)


def _with_table(table: pd.DataFrame, inputs: Inputs, earlier: Earlier) -> tuple[pd.DataFrame, bool]:
    """Return the measures of another table under today's settings, and whether its fit converged."""
    study, names = _bare(inputs.study), set(table["population"])
    lacking = [name for name in (*study.covariates, *study.data.keep) if name not in table]
    table = table.merge(inputs.counts[[*KEYS, *dict.fromkeys(lacking)]], "left")
    populations = {name: own for name, own in study.populations.items() if name in names}
    data = tidy_data_section(inputs.study, earlier.folder / "data.csv")
    study = study.model_copy(update={"populations": populations, "data": data})
    try:
        read = read_inputs(inputs.name, study, table.dropna(axis=1, how="all"))
        fit = fit_model(read, earlier.folder / "fit.nc")
        alternatives, _ = fitted_alternatives(read, fit)
        fit, alternatives = with_shared_benchmarks(fit, alternatives, read.study)
    except InputError as error:
        raise InputError(
            f"{earlier.folder}: its counts cannot be assessed under today's settings, so the change "
            f"cannot be split. Run without --since. The fault was: {error}"
        ) from None
    estimates = estimates_of(read.study, fit)
    checks = saved_table(fit, "checks")
    return _measures(read, estimates["bayes"], alternatives, checks), converged(fit)


def _from_year(
    year: int,
    inputs: Inputs,
    estimates: Estimates,
    alternatives: Sequence[Alternative],
    tables: Tables,
) -> pd.DataFrame:
    """Return the measures of today's fits, projected from an earlier year."""
    study, checks = _bare(inputs.study), tables["checks"]
    then = replace(inputs, study=study, table=inputs.counts[inputs.counts["year"] <= year])
    others = [_FromEarlierYear(**vars(each), year=year) for each in alternatives]
    draws = as_of(estimates["bayes"], study, year)
    return _measures(then, draws, others, checks[checks["check"] != "recent_broods"])


def _bare(study: Study) -> Study:
    """Return a study with only what its answer depends on."""
    return with_leading_limits(written_out(study)).model_copy(update={"rules": {}})


def _measures(
    inputs: Inputs, draws: xr.Dataset, alternatives: Sequence[Alternative], checks: pd.DataFrame
) -> pd.DataFrame:
    # These bring numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.advice.advice import advice_table
    from bayescoho.pva.projection import project_risk

    settings = inputs.study.projection.model_copy(update={"rates": (0.0,)})
    study, estimates = inputs.study.model_copy(update={"projection": settings}), {"bayes": draws}
    inputs, unfished = replace(inputs, study=study), project_risk(estimates, study)
    tables = {"advice": advice_table(estimates, study, unfished, mark_error=False)}
    fitting = [each for each in alternatives if not each.ruled_out]
    tables |= answer_tables(inputs, estimates, unfished, tables | {"checks": checks}, fitting)
    return measured(tables, study)
