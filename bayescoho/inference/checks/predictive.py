"""Predict each count from all the others, with all that is normal integrated out.

Given its own state a count is predicted almost exactly, so that check could never fail. Instead,
the counts' departures from the curve are taken as jointly normal, and each is conditioned on the
rest. That integrates out the states, the random terms and the level of each curve. What a brood's
own offspring say of it is ignored. A return of several ages is linearised about the draw's states.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.simulate import Draws, in_batches, on_unbounded_scales, over_draws
from bayescoho.model.states import Count, age_shares, fish_by_age
from bayescoho.model.terms import random_terms


class Conditionals(NamedTuple):
    """The normal prediction of each scored log count, by draw and count."""

    mean: Floats
    sd: Floats


def conditionals(design: Design, draws: Draws, random: np.random.Generator) -> Conditionals:
    """Return the distribution of each scored count given the others."""
    regions, steps, broods = design.shape(("region", "step", "brood"))
    batches = in_batches(draws | _levels(design, draws), broods * steps + (regions * steps) ** 2)
    parts = [_conditionals(design, batch, random) for batch in batches]
    return Conditionals(*map(np.concatenate, zip(*parts, strict=True)))


def log_likelihood(counts: list[Count], predicted: Conditionals) -> Floats:
    """Return each count's log density, or for a zero the log chance of falling below its limit."""
    error = ([count.log_count for count in counts] - predicted.mean) / predicted.sd
    density = -0.5 * error**2 - np.log(predicted.sd) - 0.5 * np.log(2 * np.pi)
    censored = np.array([count.censored for count in counts], dtype=bool)
    density[..., censored] = log_ndtr(error[..., censored])
    return np.asarray(density)


def _levels(design: Design, draws: Draws) -> Draws:
    """Return each curve's level less its prior mean, and its prior variance, given the bend.

    Raising log productivity and log capacity together raises every brood's log recruits as much.
    """
    priors, unbounded = over_draws(design), on_unbounded_scales(design, draws)
    precision = pull = np.zeros_like(draws["capacity"])
    for name in ("productivity", "capacity"):
        centre, sd = priors[name].moments(unbounded)
        precision, pull = precision + sd**-2, pull + (unbounded[name] - centre) / sd**2
    return {"level": pull / precision, "level_variance": 1 / precision}


class _Block(NamedTuple):
    """One population's counts, given the terms that its region shares."""

    value: Floats  # the counts, a zero standing as a draw from below its limit
    weighted: Floats  # precision times departure
    diagonal: Floats  # of the precision
    coupling: Floats  # precision times the counts' loading on their region's years
    cells: slice


def _conditionals(design: Design, draws: Draws, random: np.random.Generator) -> Conditionals:
    effect, prior = _shared_terms(design, draws)
    blocks, pull, precision = [], np.zeros_like(effect), np.zeros_like(prior)
    for population in range(len(design.series)):
        counts = [
            each for each in design.layout.counts if each.scored and each.population == population
        ]
        if counts:
            block, loading = _block(design, draws, counts, effect, random)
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
    design: Design, draws: Draws, counts: list[Count], effect: Floats, random: np.random.Generator
) -> tuple[_Block, Floats]:
    data, population, steps = design.arrays, counts[0].population, design.data.sizes["step"]
    broods = data["brood_population"] == population
    step, first = data["brood_step"][broods], int(data["population_region"][population]) * steps
    which = [count.total for count in counts]

    fish = fish_by_age(draws["states"], age_shares(draws, data), data, which)
    is_parent = data["total_states"][which, :, None] == data["brood_state"][broods]
    total = np.log(fish.sum(axis=1)).T
    shares = np.swapaxes(fish / fish.sum(axis=1, keepdims=True), 1, 2)
    weights = np.ascontiguousarray(np.swapaxes(shares @ is_parent.astype(float), 0, 1))

    sd = np.array([count.sd for count in counts])
    value = np.tile([count.log_count for count in counts], (len(total), 1))
    zero = np.array([count.censored for count in counts])
    below = ndtr((value[:, zero] - total[:, zero]) / sd[zero])
    value[:, zero] = total[:, zero] + sd[zero] * ndtri(below * (1 - random.random(below.shape)))

    departures = effect[:, first + step] + draws["level"][population, :, None]
    covariance = draws["level_variance"][population, :, None, None]
    for term in random_terms(draws, "population"):
        departures = departures + draws[term.name][population, step].T
        covariance = covariance + term.covariance(draws, [population], step)
    precision = np.linalg.inv(weights @ covariance @ weights.mT + np.diag(sd**2))

    loading = weights @ np.eye(steps)[step]
    weighted = np.matvec(precision, value - total + np.matvec(weights, departures))
    diagonal = np.diagonal(precision, axis1=-2, axis2=-1)
    cells = slice(first, first + steps)
    return _Block(value, weighted, diagonal, precision @ loading, cells), loading


def _shared_terms(design: Design, draws: Draws) -> tuple[Floats, Floats]:
    """Return the sum of the regions' terms less its prior mean, end to end, and its prior covariance."""
    data, (regions, steps) = design.arrays, design.shape(("region", "step"))
    size, cells = draws["capacity"].shape[-1], regions * steps
    effect, covariance = np.zeros((size, cells)), np.zeros((size, cells, cells))
    lent_factor = np.zeros((cells, design.data.sizes.get("borrowed", 0)))
    for term in random_terms(draws, "region"):
        effect += draws[term.name].reshape(cells, size).T
        if term.name in design.lent:
            place = data[f"{term.name}_place"].ravel()
            effect -= data["borrowed_centre"][place]
            lent_factor += data["borrowed_factor"][place]
        else:
            covariance += term.covariance(draws, list(range(regions)), np.arange(steps))
    return effect, covariance + lent_factor @ lent_factor.T
