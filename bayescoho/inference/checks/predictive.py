"""Predict each count from all the others, with all that is normal integrated out.

Given its own state a count is predicted almost exactly, so that check could never fail. Instead,
the counts' departures from the curve are taken as jointly normal, and each is conditioned on the
rest. That integrates out the states, the random terms and the level of each curve. What a brood's
own offspring say of it is ignored. A return of several ages is linearised about the draw's states,
given its broods' ages.
Smolt counts join the same normal, with each population's survival integrated out too.

The work grows with the cube of the years, so a longer record is taken a century at a time.
Each count then keeps the narrowest of its predictions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

from bayescoho.lifecycle.curves import Floats
from bayescoho.model import simulate
from bayescoho.model.design import Design
from bayescoho.model.grid import cells_of
from bayescoho.model.priors import Array
from bayescoho.model.simulate import Draws, Fish
from bayescoho.model.smolts import FRESHWATER, SURVIVAL, in_river
from bayescoho.model.terms import RESIDUAL, random_terms

# Stretches overlap, so that one of them holds a count's neighbours on both sides.
_STRETCH_YEARS, _OVERLAP_YEARS = 100, 40


class Conditionals(NamedTuple):
    """The normal prediction of each scored log count, by draw and count."""

    mean: Floats
    sd: Floats


def conditionals(design: Design, draws: Draws, random: np.random.Generator) -> Conditionals:
    """Return the distribution of each of the design's `scored_counts`, given the others."""
    regions, steps, broods = design.shape(("region", "step", "brood"))
    needed = {name: values for name, values in draws.items() if name not in Fish._fields}
    needed |= _counted(design, draws) | _levels(design, draws) | _smolts(design, draws)
    whole = np.full((2, draws["sigma"].shape[-1], len(design.scored_counts)), np.nan)
    years = min(steps, _STRETCH_YEARS)
    for first in (*range(0, steps - years, _STRETCH_YEARS - _OVERLAP_YEARS), steps - years):
        stretch = np.arange(first, first + years)
        if not (populations := list(_scored_by_population(design, stretch))):
            continue
        batches = simulate.in_batches(needed, broods * years // 8 + (regions * years) ** 2)
        parts = [_conditionals(design, populations, stretch, batch, random) for batch in batches]
        places = np.concatenate([counts.places for counts in populations])
        found = np.concatenate(parts, axis=1)
        no_better = found[1].mean(axis=0) >= whole[1].mean(axis=0)[places]
        whole[..., places[~no_better]] = found[..., ~no_better]
    return Conditionals(*whole)


def log_likelihood(counts: pd.DataFrame, predicted: Conditionals) -> Floats:
    """Return each count's log density, or for a zero the log chance of falling below its limit."""
    error = (counts["log_count"].to_numpy() - predicted.mean) / predicted.sd
    density = -0.5 * error**2 - np.log(predicted.sd) - 0.5 * np.log(2 * np.pi)
    censored = counts["censored"].to_numpy(bool)
    density[..., censored] = log_ndtr(error[..., censored])
    return np.asarray(density)


def _parents(design: Design) -> tuple[Array, Array]:
    """Return the population and brood year of the fish of each age, in each scored count."""
    population, column = cells_of(design.scored)
    of_run = design.scored[["stage"]].to_numpy() != "recruits"
    return population[:, None], (column[:, None] - design.grid.ages * of_run).clip(0)


def _counted(design: Design, draws: Draws) -> Draws:
    """Return the `true` log of each scored count, and the `part` of it that is of each age."""
    counts, grid, parents = design.scored, design.grid, _parents(design)
    shares = simulate.rates_of(grid, draws).age_share[*parents, np.arange(len(grid.ages))]
    fish = np.where(shares > 0, shares * draws["recruits"][parents], 0)
    true = simulate.true_counts(draws, counts) - counts[["offset"]].to_numpy()
    return {
        "true": true,
        "count_sd": simulate.count_sds(design, draws, counts) + 0 * true,
        "part": fish / fish.sum(axis=1, keepdims=True),
    }


def _levels(design: Design, draws: Draws) -> Draws:
    """Return each curve's level less its prior mean, and its prior variance, given the bend.

    Raising log productivity and log capacity together raises every brood's log recruits as much.
    """
    priors, unbounded = simulate.over_draws(design), simulate.on_unbounded_scales(design, draws)
    precision = pull = np.zeros_like(draws["capacity"])
    for name in ("productivity", "capacity"):
        centre, sd = priors[name].moments(unbounded)
        precision, pull = precision + sd**-2, pull + (unbounded[name] - centre) / sd**2
    return {"level": pull / precision, "level_variance": 1 / precision}


def _smolts(design: Design, draws: Draws) -> Draws:
    """Return each smolt count's departure from its curve at the typical survival, and that survival's variance."""
    if SURVIVAL not in draws:
        return {}
    data, unbounded = design.arrays, simulate.on_unbounded_scales(design, draws)
    centre, sd = simulate.over_draws(design)[SURVIVAL].moments(unbounded)
    counted = data["smolt_cohort"]
    error = data["cohort_log_smolts"][counted, None] - simulate.true_smolts(design, draws)
    excess = (unbounded[SURVIVAL] - centre)[data["cohort_trap"][counted]]
    return {
        "smolt_departure": error + draws[FRESHWATER][counted] - excess,
        "survival_variance": sd**2 + 0 * draws[SURVIVAL],
    }


class _Counts(NamedTuple):
    """One population's scored counts in a stretch of years."""

    population: int
    broods: Array  # among all the fitted broods
    which: Array  # among all the counts of adults
    smolts: Array  # among all the counts of smolts
    value: Floats
    zero: Array
    is_parent: Floats  # by count, age and brood

    @property
    def places(self) -> Array:
        """The rows of `scored_counts`."""
        return np.flatnonzero(np.append(self.which, self.smolts))


def _scored_by_population(design: Design, stretch: Array) -> Iterator[_Counts]:
    counts, born, data = design.scored, _parents(design)[1], design.arrays
    value, zero = (
        (counts["log_count"] - counts["offset"]).to_numpy(),
        counts["censored"].to_numpy(bool),
    )
    step, smolt_broods = data["brood_step"], np.zeros(0, int)
    if "smolt_cohort" in data:
        smolt_broods = data["cohort_brood"][data["smolt_cohort"]]
    for population, fitted in enumerate(design.grid.fitted):
        of_population = data["brood_population"] == population
        broods = of_population & np.isin(step, stretch)
        is_parent, inside = born[..., None] == fitted.nonzero()[0], broods[of_population]
        own = (counts["population"].to_numpy() == population) & ~is_parent[..., ~inside].any((1, 2))
        is_parent, smolts = 1.0 * is_parent[own][..., inside], broods[smolt_broods]
        if broods.any() and (own.any() or smolts.any()):
            yield _Counts(population, broods, own, smolts, value[own], zero[own], is_parent)


class _Block(NamedTuple):
    """One population's counts, given the terms that its region shares."""

    value: Floats  # the counts, a zero standing as a draw from below its limit
    weighted: Floats  # precision times departure
    diagonal: Floats  # of the precision
    coupling: Floats  # precision times the counts' loading on the years that its broods span
    cells: slice


def _conditionals(
    design: Design,
    populations: list[_Counts],
    stretch: Array,
    draws: Draws,
    random: np.random.Generator,
) -> Conditionals:
    effect, prior = _shared_terms(design, draws, stretch)
    blocks, pull, precision = [], np.zeros_like(effect), np.zeros_like(prior)
    for counts in populations:
        block, loading = _block(design, draws, counts, stretch, effect, random)
        precision[..., block.cells, block.cells] += loading.mT @ block.coupling
        pull[..., block.cells] += np.vecmat(block.weighted, loading)
        blocks.append(block)

    # Woodbury's identity takes the shared terms out without inverting a matrix of all counts.
    covariance = np.linalg.solve(np.eye(effect.shape[-1]) + prior @ precision, prior)
    expected = np.matvec(covariance, pull)
    means, sds = [], []
    for block in blocks:
        spread = block.coupling @ covariance[..., block.cells, block.cells]
        diagonal = block.diagonal - np.vecdot(spread, block.coupling)
        weighted = block.weighted - np.matvec(block.coupling, expected[..., block.cells])
        means.append(block.value - weighted / diagonal)
        sds.append(diagonal**-0.5)
    return Conditionals(np.concatenate(means, axis=-1), np.concatenate(sds, axis=-1))


def _block(
    design: Design,
    draws: Draws,
    counts: _Counts,
    stretch: Array,
    effect: Floats,
    random: np.random.Generator,
) -> tuple[_Block, Floats]:
    population, broods, which, _, value, zero, is_parent = counts
    step = design.arrays["brood_step"][broods]
    first = int(design.arrays["population_region"][population]) * len(stretch) - stretch[0]
    total, sd = draws["true"][which].T, draws["count_sd"][which].T

    shares = np.swapaxes(draws["part"][which], 1, 2)
    weights = np.ascontiguousarray(np.swapaxes(shares @ is_parent, 0, 1))

    value = value + np.zeros_like(total)
    below = ndtr((value[:, zero] - total[:, zero]) / sd[:, zero])
    value[:, zero] = total[:, zero] + sd[:, zero] * ndtri(below * (1 - random.random(below.shape)))

    departures = effect[:, first + step] + draws["level"][population, :, None]
    covariance = draws["level_variance"][population, :, None, None]
    for term in random_terms(draws, "population"):
        departures = departures + draws[term.name][population, step].T
        covariance = covariance + term.covariance(draws, [population], step)
    covariance = weights @ covariance @ weights.mT
    covariance[:, *np.diag_indices(sd.shape[1])] += sd**2
    departures = value - total + np.matvec(weights, departures)
    loading = np.zeros((*sd.shape, step[-1] + 1 - step[0]))
    loading[..., step - step[0]] = weights

    if counts.smolts.any():
        counted, smolts, among, with_broods = _smolt_block(design, draws, counts)
        between = weights @ with_broods
        covariance = np.block([[covariance, between], [between.mT, among]])
        value, departures = np.hstack([value, counted]), np.hstack([departures, smolts])
        loading = np.pad(loading, [(0, 0), (0, among.shape[-1]), (0, 0)])

    precision = np.linalg.inv(covariance)
    weighted = np.matvec(precision, departures)
    diagonal = np.diagonal(precision, axis1=-2, axis2=-1)
    cells = slice(first + step[0], first + step[-1] + 1)
    return _Block(value, weighted, diagonal, precision @ loading, cells), loading


def _smolt_block(design: Design, draws: Draws, counts: _Counts) -> tuple[Floats, ...]:
    """Return a population's log smolt counts, their departures, and two covariances, all by draw.

    The first is among the counts, and the second is that of its fitted broods with them.
    """
    data, population, broods, own = design.arrays, counts.population, counts.broods, counts.smolts
    cohorts = data["smolt_cohort"][own]
    years = np.append(data["brood_year"][broods], data["brood_year"][data["cohort_brood"][cohorts]])
    shared = RESIDUAL.covariance(in_river(draws, data), [population], years - years.min())
    shared += draws["level_variance"][population, :, None, None]
    with_broods, among = np.split(shared[..., broods.sum() :], [broods.sum()], axis=1)
    among = among + draws["survival_variance"][data["population_trap"][population], :, None, None]
    departures = (draws["smolt_departure"][own] + draws["level"][population]).T
    counted = np.broadcast_to(data["cohort_log_smolts"][cohorts], departures.shape)
    return counted, departures, among + np.diag(data["cohort_sd"][cohorts] ** 2), with_broods


def _shared_terms(design: Design, draws: Draws, stretch: Array) -> tuple[Floats, Floats]:
    """Return the sum of the regions' terms less its prior mean, end to end, and its prior covariance."""
    data, regions = design.arrays, design.data.sizes["region"]
    size, cells = draws["capacity"].shape[-1], regions * len(stretch)
    effect, covariance = np.zeros((size, cells)), np.zeros((size, cells, cells))
    lent_factor = np.zeros((cells, design.data.sizes.get("borrowed", 0)))
    for term in random_terms(draws, "region"):
        effect += draws[term.name][:, stretch].reshape(cells, size).T
        if term.name in design.lent:
            place = data[f"{term.name}_place"][:, stretch].ravel()
            effect -= data["borrowed_centre"][place]
            lent_factor += data["borrowed_factor"][place]
        else:
            covariance += term.covariance(draws, list(range(regions)), stretch)
    return effect, covariance + lent_factor @ lent_factor.T
