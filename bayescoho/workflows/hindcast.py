"""Fit the earlier years, forecast the rest, and score the forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.inference.fitting import design_for, fit_model
from bayescoho.inference.validation import holdout
from bayescoho.inference.validation.scores import clustered_mean
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.pva.engine.sizes import sample_paths
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.fits import converged, saved_inputs
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import INTERVAL
from bayescoho.results.summary import Summary
from bayescoho.workflows.candidates import (
    Candidates,
    merged_notes,
    on_convergence,
    stacked,
)
from bayescoho.workflows.summaries import write_summary

_NAIVE = (holdout.LAST_GENERATION, holdout.ALL_YEARS)


@dataclass(frozen=True)
class Split:
    """One model's earlier years, their design, and what `happened` afterwards."""

    earlier: Inputs
    design: Design
    happened: xr.Dataset


def hindcast(candidates: Candidates, first: int, folder: Path) -> Summary:
    """Score each model's forecasts of the years from `first`, and write the results."""
    inputs = candidates.inputs
    assert inputs.table is not None
    counts = holdout.past_counts(inputs.table)
    _check_year(first, counts["year"])
    splits = {}
    for name in candidates.models:
        with candidates.naming(name):
            splits[name] = split(candidates, name, first)
    main = next(iter(splits.values()))
    paths = min(inputs.study.projection.paths, sample_paths(*main.happened["count"].shape))

    assert main.earlier.table is not None
    past, random = holdout.past_counts(main.earlier.table), np.random.default_rng(inputs.study.seed)
    rows, totals, notes, sampled, trusted = {}, {}, {}, {}, dict.fromkeys(_NAIVE, True)

    def score(label: str, forecast: Floats) -> None:
        # Models can differ in their detection limits, but all must be scored alike.
        rows[label] = holdout.forecast_table(forecast, main.happened)
        totals[label] = holdout.total_inside(forecast, main.happened)

    for name, own in splits.items():
        fit = fit_model(own.earlier)
        notes[name], sampled[name] = saved_inputs(fit).notes, converged(fit)
        for estimate, forecast in forecasts(fit, own, paths).items():
            score(f"{name} ({estimate})", forecast)
            trusted[f"{name} ({estimate})"] = sampled[name]
    for each in holdout.naive_forecasts(past, main.design, main.happened, paths, random).items():
        score(*each)

    scored = stacked(rows)
    tables = {
        name: table.assign(converged=table["model"].map(trusted))
        for name, table in {
            "comparison": holdout.score_table(scored, totals),
            "forecasts": scored,
        }.items()
    }
    summary = Summary(
        title=f"Hindcast from {first}: {inputs.study.title or inputs.name}",
        findings=(*on_convergence(sampled), *_findings(tables["comparison"], scored)),
        notes=(*_notes(splits, counts, first), *merged_notes(notes)),
        tables=tables,
        folder=folder,
        converged=all(sampled.values()),
    )

    from bayescoho.report.validation.comparison import hindcast_figures

    figures = hindcast_figures(tables, past, main.happened["units"].to_series())
    write_summary(summary, inputs, figures, unprinted=("forecasts",))
    return summary


def split(candidates: Candidates, model: str, first: int) -> Split:
    """Part a study's data at a year. The earlier part is read afresh, so nothing later enters it."""
    inputs = candidates.read(model)
    assert inputs.table is not None
    try:
        earlier = candidates.read(model, through=first - 1)
        design = design_for(earlier)
    except InputError as error:
        raise InputError(
            f"--holdout-from {first}: with only the years before it: {error}"
        ) from None
    happened = holdout.held_out(inputs.table, design, inputs.study, first)
    if happened["count"].isnull().all():
        raise InputError(
            f"--holdout-from {first}: no population has counts both before that year and from it on. "
            "Choose another year."
        )
    return Split(earlier, design, happened)


def forecasts(fit: xr.DataTree, own: Split, paths: int) -> dict[str, Floats]:
    """Return a fit's `point` and `bayes` forecasts, through the same random years."""
    from bayescoho.pva.engine.hindcast import hindcast_spawners

    study, draws = own.earlier.study, posterior_draws(fit)
    conditions = own.happened.drop_vars("count")
    return {
        estimate: holdout.counted(
            hindcast_spawners(parameters, study, conditions, paths),
            conditions,
            np.random.default_rng([study.seed, 1]),
        )
        for estimate, parameters in {"point": point_estimate(draws), "bayes": draws}.items()
    }


def _check_year(first: int, years: pd.Series) -> None:
    if not isinstance(first, int | np.integer) or not years.min() < first <= years.max():
        raise InputError(
            f"--holdout-from: {first!r} is not among the later years of the counts, which run from "
            f"{years.min()} to {years.max()}. Choose a year with some ten years before it."
        )


def _findings(comparison: pd.DataFrame, scored: pd.DataFrame) -> Iterator[str]:
    value = comparison.pivot_table("value", "model", "score").sort_values("crps")
    naive = next(model for model in value.index if model in _NAIVE)
    best = next(model for model in value.index if model.endswith(" (bayes)"))
    point = best.removesuffix("(bayes)") + "(point)"
    crps = scored.pivot(index=["year", "population"], columns="model", values="crps")
    years = crps.index.get_level_values("year")
    gain, se = clustered_mean(crps[naive] - crps[best], years)

    verdict = "about as well as"
    if abs(gain) > 2 * se:
        verdict = "better than" if gain > 0 else "worse than"
    span = f"{years.min()} to {years.max()}" if years.nunique() > 1 else str(years.min())
    error = f" (the difference has an SE of {se:.3f})" if se == se else ""
    yield (
        f"On {len(crps)} counts from {span}, {best} forecast {verdict} the better naive forecast, "
        f'"{naive}": its CRPS is {value.loc[best, "crps"]:.3f} against '
        f"{value.loc[naive, 'crps']:.3f}{error}. Lower is better."
    )
    yield (
        f"Its {INTERVAL:.0%} intervals held {value.loc[best, 'coverage']:.0%} of the counts, and its "
        f"median was typically {np.exp(value['bias'][best]):.2g} times the count. The point estimate "
        f"held {value.loc[point, 'coverage']:.0%}, with a CRPS of {value.loc[point, 'crps']:.3f}."
    )
    yield (
        "Good and bad years come in runs and are shared among populations, so a hindcast is close to "
        "one trial, and its standard errors are too small. Try other years before you choose a model."
    )


def _notes(splits: dict[str, Split], counts: pd.DataFrame, first: int) -> Iterator[str]:
    main = next(iter(splits.values()))
    covariates = dict.fromkeys(
        name for own in splits.values() for name in own.earlier.study.covariates
    )
    yield (
        f"The fits see nothing from {first} on. The models' forecasts are then given the real "
        + listed(
            ["harvest rates", "numbers of hatchery spawners", *(f'"{name}"' for name in covariates)]
        )
        + ", which no one knew beforehand. The naive forecasts get none of these."
    )
    yield (
        "Scores are of the log count of natural-origin spawners, with observation error. The fitted "
        "model is run as it is, without the depensation, caps or trends of [projection]."
    )
    if any(own.design.terms.borrowed for own in splits.values()):
        yield f"A prior_fit is used as it is. If it holds years from {first} on, they inform the forecast."
    if late := [name for name in counts["population"].unique() if name not in main.design.series]:
        yield f"There are no counts before {first} for {listed(late)}, so no forecast."
    if len(zeros := counts.loc[counts["count"] == 0, "population"].unique()):
        yield (
            f"There are counts of zero in {listed(zeros)}. Each is scored at detection_limit, or "
            "else at half the population's least count, and so is any forecast below that."
        )
