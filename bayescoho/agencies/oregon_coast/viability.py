"""Criteria 3 and 5: a century of the flat-topped Ricker curve, in an ocean that repeats its past.

The curve is ln(R / S) = a - S / Smax + c O, with O the marine survival index.
Parameters come as draws (see `results.draws`), with `productivity` and `capacity` at an index of
zero, the `index_effect` on log recruits, and each population's `threshold` of quasi-extinction.
A hockey stick or Beverton-Holt curve is flat-topped as it is.

Where the survival index covers a population, its future repeats the index. Elsewhere the fitted
year effect stands in for it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.criteria import BY_BROOD, with_model
from bayescoho.agencies.oregon_coast.evidence import AGE, FEWEST_BROODS, Evidence
from bayescoho.agencies.oregon_coast.grades import complete_broods
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats, ricker_beta
from bayescoho.lifecycle.least_squares import ricker_regression
from bayescoho.model.terms import random_terms
from bayescoho.pva.engine.trajectories import LifeCycle, random_offsets, simulate
from bayescoho.results.draws import by_draw, thinned
from bayescoho.results.result import Inputs
from bayescoho.runtime.progress import progress

YEARS = 100
PAPER_TRIALS = 3000
_CELLS_IN_A_BLOCK = 1_500_000
_SHORT_SERIES = 11
_STEADY = pd.Series([0.0])
FIT_COLUMNS = ["broods", "a", "smax", "c", "sd", "adjusted_r_squared", "reason"]
Varied = Literal["survival", "capacity", "exp_c"]
WIDE_STEPS = (0.1, 0.2, 0.5, 0.7, 0.85, 1.0, 1.2, 1.45, 2.0, 2.5, 3.0)
NARROW_STEPS = (0.52, 0.64, 0.8, 1.0, 1.25, 1.55, 1.93)
RUNS: Mapping[Varied, Sequence[float]] = {
    "survival": WIDE_STEPS,
    "capacity": WIDE_STEPS,
    "exp_c": NARROW_STEPS,
}

INDEX = "survival_index"


def fit_recruitment(
    broods: pd.DataFrame, ocean: pd.Series | None, *, stand_in: bool = False
) -> dict[str, float | str]:
    """Return one population's `FIT_COLUMNS`. A `reason` says why it cannot be simulated.

    A year effect that is a `stand_in` has c = 1, as in the model that fitted it. It comes partly
    from these same broods, so a free c would explain away their own noise.
    """
    used = broods[(broods["spawners"] > 0) & (broods["recruits"] > 0)]
    if ocean is not None:
        used = used[used.index.isin(ocean.index)]
        ocean = ocean[used.index]
    fit: dict[str, float | str] = dict.fromkeys(FIT_COLUMNS, np.nan)
    fit["broods"] = len(used)
    if len(used) < FEWEST_BROODS:
        lack = f"It needs {FEWEST_BROODS} broods with spawners and recruits, and has {len(used)}."
        return fit | {"reason": lack}
    try:
        if stand_in and ocean is not None:
            regression = ricker_regression(used["spawners"], used["recruits"] / np.exp(ocean))
        else:
            regression = ricker_regression(used["spawners"], used["recruits"], ocean)
    except InputError as error:
        return fit | {"reason": str(error)}
    a, beta, c = (*regression.coefficients, float(stand_in and ocean is not None))[:3]
    return fit | {
        "a": a,
        "smax": 1 / beta if beta > 0 else np.nan,
        "c": c,
        "sd": regression.residual_sd,
        "adjusted_r_squared": regression.adjusted_r_squared,
        "reason": ""
        if beta > 0
        else "Its Ricker fit shows no density dependence, so it has no Smax to simulate.",
    }


def long_and_short(evidence: Evidence) -> pd.DataFrame:
    """Return the regressions on all broods and on the last 11, where a series is twice that long.

    The paper's own series are 11 broods long, and it asked so whether that biases them.
    """
    rows = []
    for name in evidence.indexed:
        broods = complete_broods(evidence.broods[name]).dropna(subset="index")
        if len(broods) >= 2 * _SHORT_SERIES:
            for series, used in (("long", broods), ("short", broods.tail(_SHORT_SERIES))):
                rows.append(
                    {"population": name, "series": series} | fit_recruitment(used, evidence.index)
                )
    return pd.DataFrame(rows)


def fitted_draws(fits: pd.DataFrame, thresholds: Mapping[str, float]) -> xr.Dataset:
    """Return least-squares fits, by population with `a`, `smax`, `c` and `sd`, as one draw."""
    productivity = np.exp(fits["a"].astype(float))
    values = {
        "productivity": productivity,
        "capacity": productivity * fits["smax"] / np.e,
        "index_effect": fits["c"],
        "sigma": fits["sd"],
    }
    draws = xr.Dataset(
        {name: (("draw", "population"), np.array([row], float)) for name, row in values.items()},
        coords={"population": list(fits.index)},
    )
    return with_thresholds(draws.assign(curve=("population", ["ricker"] * len(fits))), thresholds)


def with_thresholds(draws: xr.Dataset, thresholds: Mapping[str, float]) -> xr.Dataset:
    """Return the draws of the populations that have a threshold, with that `threshold`."""
    names = [name for name in draws["population"].values if name in thresholds]
    own = [float(thresholds[name]) for name in names]
    return draws.sel(population=names).assign(threshold=("population", own))


def viability_in_oceans(
    draws: xr.Dataset, oceans: Mapping[str, pd.Series], harvest_rate: float, trials: int, seed: int
) -> xr.Dataset:
    """Return `viability` for populations that differ in their curves and oceans."""
    alike: dict[tuple[str, int], list[str]] = {}
    for name, curve in zip(draws["population"].values, draws["curve"].values, strict=True):
        alike.setdefault((curve, id(oceans.get(name))), []).append(name)
    parts = [
        viability(
            draws.sel(population=names), oceans.get(names[0], _STEADY), harvest_rate, trials, seed
        )
        for names in alike.values()
    ]
    return xr.concat(parts, "population").sel(population=draws["population"])


def viability(
    draws: xr.Dataset, index: pd.Series, harvest_rate: float, trials: int, seed: int
) -> xr.Dataset:
    """Return criterion 3's `risk` and criterion 5's `harmonic_mean`, by draw and population.

    Each of a draw's `trials` starts with Smax spawners (on other curves, at capacity), at a year of `index` that all populations
    share, and reads on through it in a circle. Starts are shared out evenly among its years.
    """
    populations, count = draws.sizes["population"], draws.sizes["draw"]
    cycle = index.to_numpy(np.float32)
    starts = np.random.default_rng(seed).permutation(len(cycle))
    totals = np.zeros((2, count, populations))
    size = max(1, _CELLS_IN_A_BLOCK // (populations * (AGE + YEARS)))
    with progress("Simulating", count * trials) as report:
        for first in range(0, count * trials, size):
            paths = np.arange(first, min(first + size, count * trials))
            block = draws.isel(draw=paths // trials)
            ocean = cycle[
                (starts[paths % len(cycle)] + np.arange(AGE + YEARS)[:, None]) % len(cycle)
            ]
            effect = by_draw(block, "index_effect", "population", default=0).astype(np.float32)
            offsets = random_offsets(block, AGE + YEARS, seed, first) + effect * ocean[:, None]
            for total, outcome in zip(totals, _outcomes(block, offsets, harvest_rate), strict=True):
                np.add.at(total, paths // trials, outcome.T)
            report(paths[-1])
    dims = ("draw", "population")
    return xr.Dataset(
        {"risk": (dims, totals[0] / trials), "harmonic_mean": (dims, totals[1] / trials)},
        coords={"population": draws["population"]},
    )


def _outcomes(
    block: xr.Dataset, offsets: np.typing.ArrayLike, harvest_rate: float
) -> tuple[Floats, Floats]:
    """Return whether each path fell below the threshold, and its harmonic mean of spawners."""
    productivity, capacity, threshold = (
        by_draw(block, name, "population") for name in ("productivity", "capacity", "threshold")
    )
    curve = block["curve"].values[0]
    smax = 1 / ricker_beta(productivity, capacity) if curve == "ricker" else capacity
    life = LifeCycle(
        curve=curve,
        productivity=productivity,
        capacity=capacity,
        ages={AGE: 1.0},
        most_spawners=smax if curve == "ricker" else np.inf,
        ramp=(threshold, 2 * threshold),
    )
    start = np.broadcast_to(smax.astype(np.float32), (AGE, *smax.shape))
    spawners = simulate(life, start, offsets, harvest_rate).natural_spawners
    series = np.concatenate([start[1:], spawners])
    lowest = (series[2:] + series[1:-1] + series[:-2]).min(axis=0) / 3
    # One empty year would otherwise make the harmonic mean zero.
    harmonic_mean = 1 / (1 / np.maximum(spawners, 1)).mean(axis=0)
    return (lowest < threshold).astype(float), harmonic_mean.astype(float)


def varied(
    draws: xr.Dataset, what: Varied, multiplier: float, least_threshold: float | None
) -> xr.Dataset:
    """Return draws with one thing multiplied.

    `survival` scales recruits, which is to scale exp(a). `exp_c` adds ln(multiplier) to c.
    `capacity` scales Smax, and the threshold down to `least_threshold`, unless that is None.
    """
    if what == "exp_c":
        return draws.assign(index_effect=draws["index_effect"] + np.log(multiplier))
    draws = draws.assign(capacity=draws["capacity"] * multiplier)
    if what == "survival":
        return draws.assign(productivity=draws["productivity"] * multiplier)
    if least_threshold is None:
        return draws
    floor = draws["threshold"].clip(max=least_threshold)
    return draws.assign(threshold=(draws["threshold"] * multiplier).clip(min=floor))


def sensitivity_runs(
    draws: xr.Dataset,
    evidence: Evidence,
    trials: int,
    seed: int,
    runs: Mapping[Varied, Sequence[float]] = RUNS,
) -> pd.DataFrame:
    """Return `risk` and `harmonic_mean` by `population`, what was `varied` and its `multiplier`.

    All runs meet the same good and bad years.
    """
    settings, frames = evidence.settings, []
    least = evidence.least_threshold if settings.scale_threshold else None
    changes = [(what, multiplier) for what in runs for multiplier in runs[what]]
    with progress("Sensitivity runs", len(changes)) as report:
        for done, (what, multiplier) in enumerate(changes, start=1):
            changed = varied(draws, what, multiplier, least)
            outcome = viability_in_oceans(
                changed, evidence.oceans, settings.harvest_rate, trials, seed
            )
            frame = outcome.isel(draw=0).to_dataframe().reset_index()
            frames.append(frame.assign(varied=what, multiplier=multiplier))
            report(done)
    columns = ["population", "varied", "multiplier", "risk", "harmonic_mean"]
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)[columns]


def fittable(evidence: Evidence) -> list[str]:
    """Return the populations with enough broods for a fit."""
    broods = evidence.broods
    return [name for name in broods if len(complete_broods(broods[name])) >= FEWEST_BROODS]


def is_own_fit(evidence: Evidence) -> bool:
    """Return whether the posterior is the study's own, as against a Ricker fit with the index."""
    if evidence.settings.posterior == "auto":
        return not set(fittable(evidence)) <= set(evidence.indexed)
    return evidence.settings.posterior == "study"


def inputs_to_fit(inputs: Inputs, evidence: Evidence) -> Inputs:
    """Return the inputs of the fit. Its only covariate is the index, and the study's own has none."""
    study, table, index = inputs.study, inputs.counts, evidence.index
    table = table[table["population"].isin(fittable(evidence))]
    if is_own_fit(evidence):
        return with_model(inputs, table, {})
    if index is None or not evidence.indexed:
        return with_model(inputs, table, {}, curve="ricker")
    indexed = table["population"].isin(evidence.indexed)
    last_return = index.index[-1] + table["population"].map(lambda name: min(study.ages(name)))
    table = table.assign(**{INDEX: table["year"].map(index).where(indexed, 0.0)})
    table["recruits"] = table["recruits"].where(table[INDEX].notna())
    table["recruits_rebuilt"] &= table["recruits"].notna()
    table = table[table["year"].between(index.index[0], last_return) | ~indexed]
    return with_model(inputs, table, {INDEX: BY_BROOD}, curve="ricker")


def with_year_effects(evidence: Evidence, draws: xr.Dataset) -> Evidence:
    """Give each population that the index does not cover the median of what its region shares."""
    if not random_terms(draws, "region"):
        return evidence
    medians = _summed(draws, "region").median("draw", skipna=False)
    effects = {
        name: medians.sel(region=name).to_series().dropna() for name in medians["region"].values
    }
    regions = draws["population_region"].to_series()
    stand_ins = {str(name): effects[region] for name, region in regions.items()}
    return replace(evidence, oceans=stand_ins | evidence.oceans)


def _summed(draws: xr.Dataset, over: str) -> xr.DataArray:
    """Return the sum of the fitted terms that have a series for each region, or for each population."""
    first, *others = (draws[term.name] for term in random_terms(draws, over))
    return sum(others, first)


def posterior_viability(draws: xr.Dataset, evidence: Evidence, paths: int, seed: int) -> xr.Dataset:
    """Return `risk` and `harmonic_mean` for draws taken evenly from a fit of `inputs_to_fit`.

    Too few trials of a draw blur the line at a risk of 0.05, and too few draws blur the share
    that pass. `paths` is split between the two: 64,000 gives 320 draws of 200 trials.
    """
    draws = thinned(draws, min(paths, round(math.sqrt(1.6 * paths))))
    oceans = {name: evidence.oceans[name] for name in evidence.indexed}
    if "covariate_effect" in draws:
        fitted = draws.sel(covariate=INDEX, drop=True)
        effect = fitted["covariate_effect"] / fitted["covariate_sd"]
        draws = _at_zero(draws.drop_dims("covariate"), -effect * fitted["covariate_mean"], effect)
    elif oceans and evidence.index is not None:
        draws, following = _following_index(draws, evidence.index, evidence.indexed, seed)
        oceans = dict.fromkeys(following, evidence.index)
    draws, trials = with_thresholds(draws, evidence.thresholds), paths // draws.sizes["draw"]
    return viability_in_oceans(draws, oceans, evidence.settings.harvest_rate, trials, seed)


def _at_zero(draws: xr.Dataset, shift: xr.DataArray, effect: xr.DataArray) -> xr.Dataset:
    """Return draws whose curves are those at an index of zero, where log recruits gain `shift`."""
    scaled = {name: draws[name] * np.exp(shift) for name in ("productivity", "capacity")}
    return draws.assign(scaled | {"index_effect": effect})


def _following_index(
    draws: xr.Dataset, index: pd.Series, indexed: list[str], seed: int
) -> tuple[xr.Dataset, list[str]]:
    """Tie the good and bad years of a fit that never saw the index to it, draw by draw.

    A region's year effect is regressed on the index, or else each population's residuals. The
    intercept and slope are drawn from that regression's posterior, and so is the remaining SD, which
    replaces that of the yearly term. Drift is left out of the regression and keeps its SD, so it counts once.
    Returns the draws, and the populations that now follow the index.
    """
    names = draws["population"].values
    axis = "region" if random_terms(draws, "region") else "population"
    series_of = draws["population_region"].values if axis == "region" else names
    yearly = random_terms(draws, axis)[0]
    fitted_years, spread = draws[yearly.name], yearly.marker
    generator, count = np.random.default_rng(seed), draws.sizes["draw"]
    shift, effect = xr.zeros_like(draws["productivity"]), xr.zeros_like(draws["productivity"])
    sd, followed = draws[spread].copy(), list(dict.fromkeys(series_of[np.isin(names, indexed)]))
    for series in followed:
        years = fitted_years.sel({axis: series}).reindex(year=index.index.to_numpy()).dropna("year")
        design = np.column_stack([np.ones(years.sizes["year"]), index[years["year"].values]])
        values = years.transpose("year", "draw").to_numpy()
        fitted = np.linalg.pinv(design) @ values
        squares = ((values - design @ fitted) ** 2).sum(axis=0)
        remaining = np.sqrt(squares / generator.chisquare(len(design) - 2, count))
        errors = np.linalg.pinv(design) @ generator.normal(0, remaining, values.shape)
        members = {"population": names[series_of == series]}
        shift.loc[members], effect.loc[members] = (fitted + errors)[..., None]
        sd.loc[{axis: series}] = remaining
    following = list(names[np.isin(series_of, followed)])
    return _at_zero(draws.assign({spread: sd}), shift, effect), following
