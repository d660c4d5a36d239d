"""Predict each count from all the others, with all that is normal integrated out.

Given its own state a count is predicted almost exactly, so that check could never fail. Instead,
the counts' departures from the curve are taken as jointly normal, and each is conditioned on the
rest. That integrates out the states, the year effect and the level of each curve. What a brood's own offspring say of it is ignored. A return
of several ages is linearised about the draw's states.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, ndtr, ndtri

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.parameters import log_terms
from bayescoho.model.prior_draws import own_priors
from bayescoho.model.priors import common_correlation
from bayescoho.model.states import Count

_CELLS_AT_ONCE = 4e6


class Conditionals(NamedTuple):
    """The normal prediction of each scored log count, by chain, draw and count."""

    mean: Floats
    sd: Floats


def conditionals(design: Design, outputs: xr.Dataset, random: np.random.Generator) -> Conditionals:
    """Return the distribution of each scored count given the others."""
    sizes, outputs = design.data.sizes, _with_levels(design, outputs)
    per_draw = outputs.sizes["chain"] * (sizes["brood"] * sizes["step"] + sizes["cell"] ** 2)
    step = max(1, int(_CELLS_AT_ONCE / per_draw))
    parts = [
        _conditionals(design, outputs.isel(draw=slice(start, start + step)), random)
        for start in range(0, outputs.sizes["draw"], step)
    ]
    return Conditionals(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))


def log_likelihood(counts: list[Count], predicted: Conditionals) -> Floats:
    """Return each count's log density, or for a zero the log chance of falling below its limit."""
    error = ([count.log_count for count in counts] - predicted.mean) / predicted.sd
    density = -0.5 * error**2 - np.log(predicted.sd) - 0.5 * np.log(2 * np.pi)
    censored = np.array([count.censored for count in counts], dtype=bool)
    density[..., censored] = log_ndtr(error[..., censored])
    return np.asarray(density)


def _with_levels(design: Design, outputs: xr.Dataset) -> xr.Dataset:
    """Add each curve's level less its prior mean, and its prior variance, given the bend.

    Raising log productivity and log capacity together raises every brood's log recruits as much.
    """
    priors = own_priors(design, outputs)
    precision = pull = xr.zeros_like(outputs["log_capacity"])
    for name in ("productivity", "capacity"):
        centre, sd = priors[name]
        precision, pull = precision + sd**-2, pull + (outputs[f"log_{name}"] - centre) / sd**2
    return outputs.assign(level=pull / precision, level_variance=1 / precision)


class _Block(NamedTuple):
    """One population's counts, given the year effect."""

    value: Floats  # the counts, a zero standing as a draw from below its limit
    weighted: Floats  # precision times departure
    diagonal: Floats  # of the precision
    coupling: Floats  # precision times the counts' loading on their region's years
    cells: slice


def _conditionals(design: Design, outputs: xr.Dataset, random: np.random.Generator) -> Conditionals:
    draws, cells = (outputs.sizes["chain"], outputs.sizes["draw"]), design.data.sizes["cell"]
    effect, precision = np.zeros((*draws, cells)), np.zeros((*draws, cells, cells))
    if design.terms.year_effect:
        effect, precision = _year_effect_prior(design, outputs)

    blocks, pull = [], np.zeros((*draws, cells))
    for population in range(len(design.series)):
        counts = [
            each for each in design.layout.counts if each.scored and each.population == population
        ]
        if counts:
            block, loading = _block(design, outputs, counts, effect, random)
            precision[..., block.cells, block.cells] += loading.mT @ block.coupling
            pull[..., block.cells] += np.vecmat(block.weighted, loading)
            blocks.append(block)

    # Woodbury's identity takes the year effect out without inverting a matrix of all counts.
    covariance = np.linalg.inv(precision) if design.terms.year_effect else 0 * precision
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
    outputs: xr.Dataset,
    counts: list[Count],
    effect: Floats,
    random: np.random.Generator,
) -> tuple[_Block, Floats]:
    data, population = design.data, counts[0].population
    broods = np.flatnonzero(data["brood_population"].to_numpy() == population)
    years, cell = data["brood_year"].to_numpy()[broods], data["brood_cell"].to_numpy()[broods]
    which = [count.total for count in counts]

    terms = log_terms(design, outputs, which)
    total = np.logaddexp.reduce(terms, axis=-1)
    is_parent = (
        data["total_states"].to_numpy()[which, :, None] == data["brood_state"].to_numpy()[broods]
    )
    weights = np.vecmat(np.exp(terms - total[..., None]), is_parent.astype(float))

    sd = np.array([count.sd for count in counts])
    value = np.tile([count.log_count for count in counts], (*total.shape[:2], 1))
    zero = np.array([count.censored for count in counts])
    below = ndtr((value[..., zero] - total[..., zero]) / sd[zero])
    value[..., zero] = total[..., zero] + sd[zero] * ndtri(below * (1 - random.random(below.shape)))
    departures = outputs["residuals"].to_numpy()[..., broods] + effect[..., cell]
    departures += outputs["level"].to_numpy()[..., population, None]

    lags = np.abs(years[:, None] - years)
    correlation = np.eye(len(years))
    if design.terms.own_autocorrelation:
        carry = outputs["autocorrelation"].to_numpy()[..., population, None]
        correlation = (carry ** np.arange(lags.max() + 1))[..., lags]
    variance = np.exp(2 * outputs["log_sigma"].to_numpy()[..., population, None, None])
    covariance = variance * (weights @ correlation @ weights.mT) + np.diag(sd**2)
    precision = np.linalg.inv(
        covariance + outputs["level_variance"].to_numpy()[..., population, None, None]
    )

    steps = data.sizes["step"]
    loading = weights @ np.eye(steps)[cell % steps]
    first = int(cell[0] // steps * steps)
    weighted = np.matvec(precision, value - total + np.matvec(weights, departures))
    diagonal = np.diagonal(precision, axis1=-2, axis2=-1)
    return _Block(
        value, weighted, diagonal, precision @ loading, slice(first, first + steps)
    ), loading


def _year_effect_prior(design: Design, outputs: xr.Dataset) -> tuple[Floats, Floats]:
    """Return the year effect less its prior mean, and its prior precision."""
    data, effect = design.data, outputs["unbounded_year_effect"].to_numpy()
    if design.terms.borrowed:
        place = data["year_effect_place"].to_numpy()
        factor = data["borrowed_factor"].to_numpy()[place]
        precision = np.tile(np.linalg.inv(factor @ factor.T), (*effect.shape[:2], 1, 1))
        return effect - data["borrowed_centre"].to_numpy()[place], precision

    region, cells = data["cell_region"].to_numpy(), np.arange(data.sizes["cell"])
    carry = np.zeros_like(effect)
    if design.terms.shared_autocorrelation:
        carry = np.tanh(outputs["unbounded_shared_autocorrelation"].to_numpy())[..., region]
        carry = carry * data["cell_follows"].to_numpy()
    scale = np.exp(-outputs["unbounded_sigma_shared"].to_numpy())[..., region] / np.sqrt(
        1 - carry**2
    )
    whitening = np.zeros((*effect.shape, len(cells)))
    whitening[..., cells, data["cell_previous"].to_numpy()] = -carry * scale
    whitening[..., cells, cells] = scale
    if not design.terms.regions:
        return effect, whitening.mT @ whitening
    regions, step = data.sizes["region"], data["cell_step"].to_numpy()
    growth = np.exp(2 * outputs["unbounded_region_correlation"].to_numpy())
    rho = common_correlation(growth, regions)[..., None, None]
    inverse = (np.eye(len(cells)) - rho / (1 + (regions - 1) * rho) * (step[:, None] == step)) / (
        1 - rho
    )
    return effect, whitening.mT @ inverse @ whitening
