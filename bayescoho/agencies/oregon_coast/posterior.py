"""The posterior that criteria 3 and 5 are put to, and the ocean that goes with it.

Where the survival index covers a population, its future repeats the index. Elsewhere the fitted
year effect stands in for it.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.oregon_coast.evidence import FEWEST_BROODS, Evidence
from bayescoho.agencies.oregon_coast.productivity import complete_broods
from bayescoho.agencies.oregon_coast.viability import viability_in_oceans, with_thresholds
from bayescoho.agencies.posterior import BY_BROOD, with_model
from bayescoho.model.terms import random_terms
from bayescoho.results.draws import thinned
from bayescoho.results.inputs import Inputs

INDEX = "survival_index"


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
    study, table, index = inputs.study, inputs.table, evidence.index
    assert table is not None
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
