"""Build each lake's table of broods, from the counts or by run reconstruction."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayescoho.agencies.criteria import by_population, check_named, fixed_ages
from bayescoho.agencies.lakes.surveys import read_surveys, survey_escapement
from bayescoho.agencies.side_tables import Kind, read_side_table, read_survival, require_known
from bayescoho.errors import InputError, listed
from bayescoho.notes import Note, noted, notes_on
from bayescoho.results.result import Inputs
from bayescoho.study.sections.criteria import Lake, Lakes
from bayescoho.tables.columns import KEYS, SURVIVAL, in_order, later, optional_column

JACK_AGE = 2
ADULT_AGE = 3
_ALWAYS = ("adult_recruits", "spawners_cv", "recruits_cv")
_PAPER = Lakes()

# More than this share of the adults must be three years old. Coho of cold rivers have some older ones.
_LEAST_AT_ADULT_AGE = 0.75
FISH_COLUMNS = ["adults", "adults_se", "jacks", "jacks_se", "adult_catch", "adult_catch_se"]
_RETURNS: dict[str, Kind] = {"population": "name", "year": "year", "ocean_rate": "rate"}
_RETURNS |= dict.fromkeys([*FISH_COLUMNS, "reported_catch"], "count")
_RETURNS |= {"card_return_rate": "rate"}


@dataclass(frozen=True)
class LakeBroods:
    """What the lakes' fits rest on.

    Attributes
    ----------
    table
        The tidy table, whose `recruits` include any jacks. It always has `adult_recruits`,
        `spawners_cv` and `recruits_cv`, and has `survival` if that is known.
    run
        The run reconstruction, if there was one.
    notes
        What was assumed.
    """

    table: pd.DataFrame
    run: pd.DataFrame | None
    notes: tuple[Note, ...]


def gather(inputs: Inputs) -> LakeBroods:
    """Return the broods of a study, rebuilt from its returns or surveys if it names any."""
    counts, settings = inputs.counts, inputs.study.lakes or Lakes()
    check_named(settings.populations, "lakes.populations", inputs)
    notes: list[Note] = []
    run = None
    if settings.returns or settings.surveys:
        returns = _returns(inputs, settings, notes)
        run = reconstruct_run(returns, settings.jack_contact, settings.jack_mortality)
        table = from_run(run)
    elif settings.ocean_harvest:
        raise InputError(
            'Key "lakes.ocean_harvest": it goes with `returns` or `surveys`. Name one.'
        )
    else:
        table = _from_counts(counts, notes)

    if settings.survival:
        table["survival"] = table["year"].map(_survival(settings.survival, notes))
    elif SURVIVAL in counts:
        table = table.merge(counts[KEYS].assign(survival=counts[SURVIVAL]), how="left")
    else:
        notes.append(noted("no_survival"))
    return LakeBroods(table, run, tuple(notes))


def other_fish(inputs: Inputs) -> dict[str, str]:
    """Return why the method does not fit a population, for each that it doesn't; or refuse them all."""
    reasons, populations = {}, by_population(inputs.counts)
    for name, rows in populations.items():
        ages = fixed_ages(name, rows, inputs.study)
        adults = 1 - ages.get(JACK_AGE, 0)
        if ages.get(ADULT_AGE, 0) <= _LEAST_AT_ADULT_AGE * adults:
            reasons[name] = (
                f"Zhou's method is for adults that return at age {ADULT_AGE}, as coho do, and "
                f"{name}'s return at {listed((f'{age} ({share:.0%})' for age, share in ages.items()), 9)}. "
                "For a goal at any ages, run `assess` and read benchmarks.csv."
            )
    if len(reasons) == len(populations):
        raise InputError(f"{inputs.name}: {next(iter(reasons.values()))}")
    return reasons


def chosen_broods(rows: pd.DataFrame, lake: Lake) -> pd.DataFrame:
    """Return the years of one lake that its settings choose, with survival only if it is to be used."""
    if unknown := sorted(set(lake.without_broods) - set(rows["year"])):
        raise InputError(
            f"without_broods names {listed(unknown)}, which the data lack. Correct it."
        )
    chosen = rows["year"].between(lake.first_brood or -np.inf, lake.last_brood or np.inf)
    rows = rows[chosen & ~rows["year"].isin(lake.without_broods)]
    if "survival" in rows and not (lake.use_survival and rows["survival"].notna().any()):
        return rows.drop(columns="survival")
    return rows


def _from_counts(table: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    table = table.assign(**{key: optional_column(table, key) for key in _ALWAYS})
    has_jacks = table["adult_recruits"].notna().groupby(table["population"]).transform("any")
    if len(wrong := table[table["adult_recruits"] > table["recruits"]]):
        raise InputError(
            f"{wrong['population'].iloc[0]}, brood {wrong['year'].iloc[0]}: adult_recruits is more "
            "than recruits. Beside that column, recruits must be adults plus jacks."
        )
    notes += notes_on({"no_jacks": table["population"][~has_jacks].unique()})
    # A rebuilt brood holds no jacks, so it can't stand among broods that do.
    table["recruits"] = table["recruits"].mask(has_jacks & table["recruits_rebuilt"])
    return table.assign(adult_recruits=table["adult_recruits"].where(has_jacks, table["recruits"]))


def reconstruct_run(
    returns: pd.DataFrame,
    jack_contact: float = _PAPER.jack_contact,
    jack_mortality: float = _PAPER.jack_mortality,
) -> pd.DataFrame:
    """Return terminal runs by return year and recruits by brood year, with standard errors.

    Jacks are caught in fresh water at the adults' rate. At sea they die at `jack_contact` x
    `jack_mortality` x the adults' rate, as do the fish that go on to return as adults.

    Parameters
    ----------
    returns
        A row for each `population` and return `year`, with the escapement of `adults` and the
        adults' `ocean_rate`. Optional: `jacks` and the freshwater `adult_catch`, which are zero if
        the column is absent, and `adults_se`, `jacks_se` and `adult_catch_se`. A blank is unknown.

    Returns
    -------
    pandas.DataFrame
        Those columns, and `adult_run`, `freshwater_rate`, `jack_catch`, `jack_run`,
        `adult_recruits` and `total_recruits`, each with its `_se`. Also `jack_ocean_rate`, and
        `harvest_rate`, the adults' loss to both fisheries.
    """
    if lacking := [key for key in (*KEYS, "adults", "ocean_rate") if key not in returns]:
        raise InputError(f"The returns lack {listed(lacking)}. Add a column for each.")
    if returns.duplicated(KEYS).any():
        raise InputError("The returns repeat a year. Give one row for each population and year.")
    if ((returns["ocean_rate"] < 0) | (returns["ocean_rate"] >= 1)).any():
        raise InputError("An ocean_rate is not from 0 to below 1. Give fractions.")
    run = returns.reset_index(drop=True)
    for fish in ("adults", "jacks", "adult_catch"):
        if fish not in run:
            run[fish] = 0.0
        error = optional_column(run, f"{fish}_se")
        run[f"{fish}_se"] = error.mask(error.isna() & (run[fish] == 0), 0.0)
    return _with_recruits(_with_terminal_runs(run), jack_contact * jack_mortality)


def _with_terminal_runs(run: pd.DataFrame) -> pd.DataFrame:
    adults, catch = run["adults"], run["adult_catch"]
    terminal = adults + catch
    # With no adults escaping, the catch says nothing of how many jacks were caught.
    caught_per_escaped = (catch / adults.where(adults > 0)).mask(catch == 0, 0.0)
    rate_error = np.hypot(adults * run["adult_catch_se"], catch * run["adults_se"]) / terminal**2
    jack_catch = (run["jacks"] * caught_per_escaped).mask(run["jacks"] == 0, 0.0)
    jack_catch_se = (run["jacks_se"] * caught_per_escaped).mask(run["jacks_se"] == 0, 0.0)
    return run.assign(
        adult_run=terminal,
        adult_run_se=np.hypot(run["adults_se"], run["adult_catch_se"]),
        freshwater_rate=(catch / terminal).mask(catch == 0, 0.0),
        freshwater_rate_se=rate_error,
        jack_catch=jack_catch,
        jack_catch_se=jack_catch_se,
        jack_run=run["jacks"] + jack_catch,
        jack_run_se=np.hypot(run["jacks_se"], jack_catch_se),
    )


def _with_recruits(run: pd.DataFrame, jack_share: float) -> pd.DataFrame:
    jack_rate = jack_share * run["ocean_rate"]
    per_jack = 1 / (1 - later(run, jack_rate, JACK_AGE))
    per_adult = per_jack / (1 - later(run, run["ocean_rate"], ADULT_AGE))
    adults = per_adult * later(run, run["adult_run"], ADULT_AGE)
    adults_se = per_adult * later(run, run["adult_run_se"], ADULT_AGE)
    return run.assign(
        jack_ocean_rate=jack_rate,
        harvest_rate=1 - (1 - run["ocean_rate"]) * (1 - run["freshwater_rate"]),
        adult_recruits=adults,
        adult_recruits_se=adults_se,
        total_recruits=adults + per_jack * later(run, run["jack_run"], JACK_AGE),
        total_recruits_se=np.hypot(adults_se, per_jack * later(run, run["jack_run_se"], JACK_AGE)),
    )


def from_run(run: pd.DataFrame) -> pd.DataFrame:
    """Return the broods of a run reconstruction."""
    return run[[*KEYS, "harvest_rate", "adult_recruits"]].assign(
        spawners=run["adults"],
        spawners_cv=run["adults_se"] / run["adults"].where(run["adults"] > 0),
        phos=np.nan,
        recruits=run["total_recruits"],
        recruits_cv=run["total_recruits_se"]
        / run["total_recruits"].where(run["total_recruits"] > 0),
        recruits_rebuilt=False,
    )


def _returns(inputs: Inputs, settings: Lakes, notes: list[Note]) -> pd.DataFrame:
    """Join the returns, the surveys and the counts. Each fills the years that those before lack."""
    study, counts = inputs.study, inputs.counts
    has_hatchery = not (counts["phos"] == 0).all()
    sources: dict[Path, pd.DataFrame] = {}
    if settings.returns:
        given = read_side_table(settings.returns, _RETURNS, KEYS, notes, KEYS)
        sources[settings.returns] = _with_punch_cards(given, settings)
    if settings.surveys:
        sources[settings.surveys] = read_surveys(settings.surveys, notes)
    for path, rows in sources.items():
        if study.data.populations:
            sources[path] = rows[rows["population"].isin(study.data.populations)]
        else:
            require_known(rows, path, list(counts["population"].unique()))
    if settings.surveys and len(surveys := sources[settings.surveys]):
        # A year whose surveys give no total is unknown: its count may rest on those same surveys.
        seen = surveys[surveys.filter(["adults", "peak_adults"]).notna().any(axis=1)]
        counts = counts[~counts.set_index(KEYS).index.isin(seen.set_index(KEYS).index)]
        sources[settings.surveys] = survey_escapement(
            surveys, settings, notes, settings.surveys.name
        )
    parts = [rows.filter([*_RETURNS]) for rows in sources.values()]
    errors = counts["spawners"] * counts.get("spawners_cv", np.nan)
    parts.append(counts[KEYS].assign(adults=counts["spawners"], adults_se=errors))
    if has_hatchery:
        notes.append(noted("hatchery_recruits"))

    returns = _first_known(pd.concat(parts))
    if study.data.through is not None:
        returns = returns[returns["year"] <= study.data.through]
    files = listed(path.name for path in sources)
    if "adults" not in returns or returns.empty:
        raise InputError(f'{files}: no year has "adults". Add them.')
    absent = " or ".join(column for column in ("jacks", "adult_catch") if column not in returns)
    entry = "run_reconstruction.partial" if absent else "run_reconstruction"
    notes.append(noted(entry, files=files, age=ADULT_AGE, absent=absent))
    return returns.assign(ocean_rate=_ocean_rates(returns, settings, notes))


def _with_punch_cards(returns: pd.DataFrame, settings: Lakes) -> pd.DataFrame:
    """Fill in the catch's standard error from the punch cards, where it is not given (equation 10)."""
    cards = {"reported_catch", "card_return_rate"}
    if not cards & set(returns):
        return returns
    if lacking := sorted({*cards, "adult_catch"} - set(returns)):
        raise InputError(
            f'Key "lakes.returns": the punch cards also need {listed(lacking)}. Add a column for each.'
        )
    returned = returns["card_return_rate"].where(returns["card_return_rate"] > 0)
    error = returns["reported_catch"] * (1 / returned - 1) * np.sqrt(settings.catch_ratio_variance)
    return returns.assign(adult_catch_se=returns.get("adult_catch_se", error).fillna(error))


def _first_known(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each year's first known value of each column. An error stays with its count."""
    merged = rows[KEYS].drop_duplicates()
    for column in ("adults", "jacks", "adult_catch", "ocean_rate"):
        if column in rows:
            known = rows.filter([*KEYS, column, f"{column}_se"]).dropna(subset=column)
            merged = merged.merge(known.drop_duplicates(KEYS), how="left", on=KEYS)
    return in_order(merged)


def _ocean_rates(returns: pd.DataFrame, settings: Lakes, notes: list[Note]) -> pd.Series:
    rates = optional_column(returns, "ocean_rate")
    if settings.ocean_harvest:
        columns: dict[str, Kind] = {"year": "year", "adult_rate": "rate"}
        ocean = read_side_table(settings.ocean_harvest, columns, list(columns), notes, ["year"])
        rates = rates.fillna(returns["year"].map(ocean.set_index("year")["adult_rate"]))
    if rates.isna().all():
        raise InputError(
            'Key "lakes.ocean_harvest": run reconstruction needs ocean harvest rates for these years. '
            "Name a file of year and adult_rate, or add an ocean_rate column to the returns."
        )
    if rates.isna().any():
        notes.append(noted("no_ocean_rate", years=sorted(returns["year"][rates.isna()].unique())))
    return rates


def _survival(path: Path, notes: list[Note]) -> pd.Series:
    table = read_survival(path, notes)
    if SURVIVAL in table:
        return table[SURVIVAL]
    if (table["index"].abs() > 8).any():
        raise InputError(
            f'{path.name}: the index is too large to be a log. Head survival "{SURVIVAL}".'
        )
    notes.append(noted("relative_survival", file=path.name))
    return table["index"].map(np.exp)
