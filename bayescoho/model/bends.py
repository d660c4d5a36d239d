"""The coordinate in which the sampler moves each curve's bend, log(capacity / productivity).

The posterior of productivity and capacity is L-shaped, so the sampler moves the bend and the curve's
level instead. The bend is a function of a *line*, along which the density changes at a steady pace.

Where the counts say little of a population's productivity, it follows the mean that it is pooled
about, and scales with their spread. A rough fit shows how far each line does so, and the sampler
moves only what is left. This changes the speed, never the posterior.
"""

import numpy as np
from scipy.special import softmax

from bayescoho.lifecycle.curves import CURVES, NUMPY, Floats, Operations, log_recruits
from bayescoho.model.design import Design
from bayescoho.model.priors import Array
from bayescoho.model.terms import YEAR_EFFECT
from bayescoho.model.terms.term import Arrays

# The stretch of the line that a hockey stick's bend takes to cross the spawners, in their SDs.
BEND_WIDTH = 8
# How much more slowly it moves in the midst of them.
_SLOWING = 0.75
_LINE = np.arange(-120, 121) / 10
# The counts set a floor under productivity that does not move, so following in full does worse.
_FOLLOWED, _STEEPEST = 0.6, 4.0
_ROUNDS, _CAPACITY_SD = 20, 2.0


def bend_of(
    line: Array, width: Array, curve: Array, using: Operations = NUMPY
) -> tuple[Array, Array]:
    """Return the bend, less the typical log spawners, and the log of its slope along the line.

    `curve` is a place in `CURVES`, so that one graph serves them all.
    """
    is_stick, is_ricker = (
        1 - abs(curve - CURVES.index(name)).clip(0, 1) for name in ("hockey-stick", "ricker")
    )
    among, slowing = np.tanh(line / width), is_stick * _SLOWING
    bend, log_slope = line - slowing * width * among, np.log1p(-slowing * (1 - among**2))
    # A Ricker's log recruits are linear in exp(-bend), so its line follows that, until it nears 0.
    density = using.softplus(1 - line)
    ricker = -np.log(density)
    return bend + is_ricker * (ricker - line), log_slope + is_ricker * (ricker + 1 - line - density)


def following(design: Design, data: Arrays, log_spawners: Floats, recruits: Floats) -> Arrays:
    """Return how each line follows the prior of its productivity, by a rough fit to the broods' logs.

    `line` is its mean where that prior has the `usual_centre` and `usual_sd`. It moves `with_centre`
    as that does and `with_sd` as the log of that does, and its own log SD moves by `widening`.
    """
    weights, productivity, centre, sd = _rough_fit(design, data, log_spawners, recruits)
    line, errors = weights @ _LINE, (productivity - centre[:, None]) / sd[:, None]
    away = _LINE - line[:, None]
    squares = away**2 + np.diff(_LINE)[0] ** 2
    excess = squares / np.vecdot(weights, squares)[:, None] - 1
    # A mean moves with a parameter by its covariance with the log prior's slope in that parameter.
    slopes = {
        "with_centre": np.vecdot(weights, away * errors) / sd,
        "with_sd": np.vecdot(weights, away * errors**2),
        "widening": (0.5 * np.vecdot(weights, excess * errors**2)).clip(0, 1),
    }
    followed = {name: _FOLLOWED * each.clip(-_STEEPEST, _STEEPEST) for name, each in slopes.items()}
    return {"line": line, "usual_centre": centre, "usual_sd": sd, **followed}


def _rough_fit(
    design: Design, data: Arrays, log_spawners: Floats, recruits: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the weight and log productivity of each point on each line, and the prior's centre and SD.

    The counts are taken as exact, and the pooled prior and the shared years are estimated in turn.
    """
    population, broods = data["brood_population"], data["population_broods"][:, None]
    prior = design.priors["productivity"]
    assert prior.about and prior.spread

    def mean(by_brood: Floats) -> Array:
        return np.add.reduceat(by_brood, broods.cumsum() - broods.ravel()) / broods

    bend, log_slope = bend_of(_LINE, data["bend_width"][:, None], data["curve_place"])
    bend += data["typical_log_spawners"][:, None]
    shape = log_recruits(design.curve, log_spawners[:, None], -bend[population], 0.0)
    capacity = mean(recruits[:, None] - shape)
    productivity, departures = capacity - bend, recruits[:, None] - shape - capacity[population]
    vague_prior = log_slope - 0.5 * (mean(shape) / _CAPACITY_SD) ** 2

    members = np.equal.outer(np.arange(design.data.sizes["region"]), prior.parent) * prior.pooled
    spread_prior, shared = design.priors[prior.spread], np.zeros(len(population))
    means, spread = np.full(len(members), productivity[:, _LINE == 0].mean()), spread_prior.centre
    for _ in range(_ROUNDS):
        centre, sd = prior.moments({prior.about: means, prior.spread: spread})
        squares = ((productivity - centre[:, None]) / sd[:, None]) ** 2
        variance = mean((departures - shared[:, None]) ** 2) + 1 / broods
        weights = softmax(vague_prior - 0.5 * (broods * np.log(variance) + squares), axis=1)

        if YEAR_EFFECT.marker in design.priors:
            cell, left = data["brood_cell"], np.vecdot(departures, weights[population])
            shared = (np.bincount(cell, left) / (np.bincount(cell) + 1))[cell]
        means = members @ np.vecdot(productivity, weights) / members.sum(axis=1).clip(1)
        slope = prior.pooled @ (np.vecdot(squares, weights) - 1)
        slope -= (spread - spread_prior.centre) / spread_prior.sd**2
        spread += np.clip(slope / (2 * prior.pooled.sum() + spread_prior.sd**-2), -0.3, 0.3)
    return weights, productivity, centre, sd
