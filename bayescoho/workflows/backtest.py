"""From several starting years: refit, project, and score what came."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import default_rng

from bayescoho.errors import InputError
from bayescoho.inference.fitting import design_for, draws_only
from bayescoho.inference.validation import falls, forecast_record, holdout
from bayescoho.inference.validation.scores import stacked
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import sample_paths
from bayescoho.pva.scenario.estimates import typical_ages, with_covariate_record
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.result import Inputs, Summary
from bayescoho.runtime.cache import text_digest
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Study, changed
from bayescoho.study.sections.refits import Backtest
from bayescoho.workflows.outputs import Out, marked, results_folder
from bayescoho.workflows.refits import Tables, mostly_converged, run_refits, with_section, written
from bayescoho.workflows.scenario import RECORD, checked_scenario, keep_record
from bayescoho.workflows.sources import Source, load_inputs, load_study

_MOST_ORIGINS = 20
# Broods that have wholly returned: in the longest series by the first default starting year, and
# in any series that a refit includes.
_BROODS_TO_START, _BROODS_TO_JOIN = 8, 2
_COLUMNS = [
    *("model", "origin", "population", "horizon", "lowest", "risk", "crps", "coverage"),
    *("year", "count", "median", "lower", "upper"),
]


@dataclass(frozen=True)
class Split:
    """A study's data, parted after the year `origin`.

    Attributes
    ----------
    earlier, past
        What was known by then, and its counts of natural-origin spawners.
    happened, decades
        The later years, as `holdout.held_out` gives them: to the horizon, and for the test of falls.
    key
        A hash of both parts and of the settings.
    """

    origin: int
    earlier: Inputs
    past: pd.DataFrame
    happened: xr.Dataset
    decades: xr.Dataset
    key: str


def backtest(
    source: Source,
    *,
    out: Out = None,
    origins: Sequence[int] | str | None = None,
    horizon: int | None = None,
    scheduler: str | None = None,
    **flags: Unpack[Flags],
) -> Summary:
    """Refit a study as it stood in earlier years, and score its risks and forecasts by what came.

    Each refit is kept in the cache as it finishes, so a run that was stopped resumes.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame.
    out
        The folder for the results. Default: ``results/<study>/backtest``.
    origins
        The starting years, each the last that one refit sees. As text, ``"2005,2010-2015"``.
    horizon
        The most years after a starting year that are scored.
    scheduler
        The address of a Dask scheduler. Default: local processes.
    **flags
        As for `load_study`. `paths` sets the key of `[backtest]`.

    Returns
    -------
    Summary
        Its `tables` are the CSV files that were written.
    """
    inputs = checked_scenario(load_inputs(source, **flags))
    design_for(inputs)  # refuses what could not be fitted in any year
    given = {"origins": _years(origins), "horizon": horizon, "paths": flags.get("paths")}
    inputs = with_section(inputs, "backtest", **given)
    inputs = with_section(inputs, "backtest", origins=_origins(inputs))
    settings = inputs.study.backtest or Backtest()
    folder = results_folder(out, inputs, "backtest")

    typed = load_study(source, **flags)
    frame = source if isinstance(source, pd.DataFrame) else None
    splits = [_start(inputs, typed, frame, origin, settings) for origin in settings.origins or ()]
    found = run_refits(run_origin, {own.key: own for own in splits}, settings.workers, scheduler)

    sampled, cases = found["refits"].set_index("origin")["converged"], found.pop("backtest")
    cases["converged"] = cases["origin"].map(sampled) | cases["model"].isin(holdout.NAIVE)
    tables = {"skill": holdout.skill_table(cases), "backtest": cases} | found
    converged = mostly_converged(found["refits"])
    if "fall_cases" in tables:
        own = tables["fall_cases"]
        tables["fall_cases"] = own.assign(converged=own["origin"].map(sampled))
        tables["falls"] = falls.falls_table(own, "population").assign(converged=converged)
    if "past_forecasts" in tables:
        record = forecast_record.record_table(tables["past_forecasts"])
        tables[RECORD] = record.assign(converged=converged)
        keep_record(inputs, tables[RECORD])

    from bayescoho.report.validation import on_backtest

    return written(on_backtest(inputs, tables), inputs, tables, folder, converged)


def run_origin(parted: Split) -> Tables:
    """Refit the years to one starting year, and return its rows of each table."""
    from bayescoho.pva.advice.advice import advice_table

    study, table = parted.earlier.study, parted.earlier.counts
    fit = draws_only(table, study, cores=1)
    draws = posterior_draws(fit)
    if study.covariates:
        draws = with_covariate_record(draws, table, study)
    advice = advice_table({"point": point_estimate(draws), "bayes": draws}, study)
    tables = {
        "backtest": scored_cases(draws, parted, study.paths)[_COLUMNS],
        "fall_cases": scored_falls(draws, parted, study.paths),
        "past_advice": marked({"advice": advice}, parted.earlier, fit)["advice"],
        "past_forecasts": next_years_runs(draws, parted),
        "refits": pd.DataFrame([{"populations": draws.sizes["population"]} | fit.attrs]),
    }
    for name in ("fall_cases", "past_advice", "past_forecasts", "refits"):
        tables[name].insert(0, "origin", parted.origin)
    return {name: table for name, table in tables.items() if len(table) or name == "past_advice"}


def next_years_runs(draws: xr.Dataset, parted: Split) -> pd.DataFrame:
    """Return the forecast that `assess` would have made for the year after a starting year, scored."""
    from bayescoho.pva.outlook.forecast import forecast_paths

    study = parted.earlier.study
    generations = generations_of(draws, study)
    # A covariate that is dated by brood may not have been measured until the brood came back.
    if by_brood := [name for name, own in study.covariates.items() if own.year == "brood"]:
        at_sea = draws["year"] > parted.origin - xr.DataArray(
            [*generations.values()], dims="population"
        )
        unknown = at_sea & draws["covariate"].isin(by_brood)
        draws = draws.assign(covariate_value=draws["covariate_value"].where(~unknown))
    return forecast_record.past_forecasts(
        forecast_paths(draws, study, parted.origin + 1 - draws["year"].item(-1)).run[:, -1],
        holdout.with_fitted_error(parted.happened, draws).reindex(year=[parted.origin + 1]),
        holdout.past_runs(parted.earlier.counts, study),
        generations,
        default_rng([study.seed, 2]),
    )


def scored_cases(draws: xr.Dataset, parted: Split, paths: int) -> pd.DataFrame:
    """Score the `point`, `bayes` and naive forecasts from one starting year, by population and year."""
    study, happened = parted.earlier.study, parted.happened
    generations = generations_of(draws, study)
    windows = {name: study.setting(name, "window") or own for name, own in generations.items()}
    paths = min(paths, sample_paths(*happened["count"].shape))
    forecasts = _forecasts(draws, study, happened, paths)
    random = default_rng(study.seed)
    forecasts |= holdout.naive_forecasts(parted.past, generations, happened, paths, random)

    rows = {}
    for model, forecast in forecasts.items():
        lowest = holdout.lowest_table(forecast, happened, parted.past, windows)
        rows[model] = lowest.merge(holdout.forecast_table(forecast, happened), "left")
        rows[model]["total_inside"] = lowest["year"].map(holdout.total_inside(forecast, happened))
    cases = stacked(rows).assign(origin=parted.origin)
    cases["horizon"] = cases["year"] - parted.origin
    return cases.assign(coverage=cases["inside"].astype(float))


def scored_falls(draws: xr.Dataset, parted: Split, paths: int) -> pd.DataFrame:
    """Score the `point` and `bayes` forecasts from one starting year by each population's fall."""
    study, happened = parted.earlier.study, parted.decades
    past, generations = (
        holdout.past_runs(parted.earlier.counts, study),
        generations_of(draws, study),
    )
    paths = min(paths, sample_paths(*happened["count"].shape))
    # Some fish must escape, for the run to be told from the spawners.
    happened = happened.assign(removal=happened["removal"].clip(0, 0.99))
    log_escaping = np.log1p(-happened["removal"].to_numpy())[..., None]
    rows = {
        model: falls.fall_cases(spawners - log_escaping, happened, past, generations)
        for model, spawners in _forecasts(draws, study, happened, paths).items()
    }
    return stacked(rows)


def _forecasts(
    draws: xr.Dataset, study: Study, happened: xr.Dataset, paths: int
) -> dict[str, Floats]:
    """Return the `point` and `bayes` forecasts of log counts, by (population, year, path)."""
    from bayescoho.pva.outlook.forecast import hindcast

    conditions = holdout.with_fitted_error(happened, draws).drop_vars(["count", "run"])
    forecasts = {}
    for estimate, parameters in {"point": point_estimate(draws), "bayes": draws}.items():
        spawners = hindcast(parameters, study, conditions, paths).spawners
        forecasts[estimate] = holdout.counted(spawners, conditions, default_rng([study.seed, 1]))
    return forecasts


def split(
    whole: Inputs,
    typed: Study,
    frame: pd.DataFrame | None,
    origin: int,
    place: str,
    horizon: int | None = None,
) -> Split:
    """Part the data after a year, which `place` names in a refusal.

    The earlier part is read afresh under `typed`, the study before its data were read, so that
    nothing which the later years teach, such as the ages, can enter it.
    """
    try:
        earlier = load_inputs(typed, frame, through=origin)
        design = design_for(earlier)
    except InputError as error:
        raise InputError(f"{place}: with only the years to {origin}: {error}") from None
    later = holdout.held_out(whole.counts, design.constants, whole.study, origin + 1)
    happened = later.sel(year=slice(None, horizon and origin + horizon))
    if happened["count"].isnull().all():
        raise InputError(
            f"{place}: no population has counts both up to {origin} and after it. Choose another year."
        )
    settings = earlier.study.model_dump(exclude={"data", "backtest"})
    key = text_digest(origin, horizon, design.digest(), earlier.counts.to_csv(), settings)
    decades = later.sel(year=slice(None, origin + falls.MOST_YEARS))
    decades["run"] = decades["run"].where(decades["year"] > origin)
    earlier = replace(earlier, name=whole.name, files=whole.files)
    past = holdout.past_counts(earlier.counts)
    return Split(origin, earlier, past, happened, decades, text_digest(key, later.to_dict()))


def _start(
    whole: Inputs, typed: Study, frame: pd.DataFrame | None, origin: int, settings: Backtest
) -> Split:
    """Return the data of one starting year, without the populations that had too few years."""
    broods = _returned_broods(whole).query("returned <= @origin")["population"]
    old_enough = broods[broods.groupby(broods).transform("size") >= _BROODS_TO_JOIN].unique()
    changes: dict[tuple[str, ...], object] = {
        ("data", "populations"): old_enough.tolist(),
        ("model", "sampler"): settings.shortened(typed.model.sampler),
        ("projection", "paths"): settings.paths,
        ("rules",): {},  # the advice is a constant rate, and a rule may name those left out
    }
    if not len(old_enough):
        raise InputError(
            f"--origins: too few broods had returned by {origin}. Choose a later year."
        )
    typed = changed(typed, changes, "[backtest]")
    return split(whole, typed, frame, origin, "--origins", settings.horizon)


def _origins(inputs: Inputs) -> tuple[int, ...]:
    """Return the study's starting years, or else some that reach back evenly from the last."""
    if inputs.study.backtest and inputs.study.backtest.origins:
        return tuple(sorted(set(inputs.study.backtest.origins)))
    broods = _returned_broods(inputs).groupby("population")
    first = broods.nth(_BROODS_TO_START - 1)["returned"].min()
    counted = np.unique(holdout.past_counts(inputs.counts)["year"])[:-1]
    years = counted[counted >= first]
    if not len(years):
        raise InputError(
            f"{inputs.name} is too short to backtest: a refit needs {_BROODS_TO_START} broods that "
            "have returned, and a later year to score. Add years, or name a year with --origins."
        )
    step = -(-len(years) // _MOST_ORIGINS)
    return tuple(sorted(years[::-step].tolist()))


def _returned_broods(inputs: Inputs) -> pd.DataFrame:
    """Return each brood's `population`, and the year by which it had wholly `returned`."""
    table = inputs.counts
    # With age samples, the study's ages are only a default. The refit has the last word.
    oldest = table["population"].map(lambda name: max(inputs.study.ages(name)))
    broods = table[["population"]].assign(returned=table["year"] + oldest)
    return broods[(table["spawners"] > 0) & (table["recruits"] > 0)]


def generations_of(draws: xr.Dataset, study: Study) -> dict[str, int]:
    """Return the years in each population's generation."""
    return {name: generation_years(ages) for name, ages in typical_ages(draws, study).items()}


def _years(origins: Sequence[int] | str | None) -> object:
    """Return years that were given as text, such as ``2005,2010-2015``, or in an array, as a list."""
    if not isinstance(origins, str):
        return None if origins is None else np.ravel(origins).tolist()
    try:
        spans = [[int(end) for end in part.split("-", 1)] for part in origins.split(",")]
    except ValueError:
        spans = []
    if not spans or not all(0 <= span[0] <= span[-1] <= 9999 for span in spans):
        raise InputError(
            f"--origins: cannot read {origins!r}. Write it as --origins 2005,2010-2015."
        )
    return [year for span in spans for year in range(span[0], span[-1] + 1)]
