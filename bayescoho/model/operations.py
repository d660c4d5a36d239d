"""Loops that the sampler's density needs, with their gradients, and with no call back into Python."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayescoho.lifecycle.curves import CURVES, Operations
from bayescoho.model.priors import Array

# A new curve stops the import here, until `_curve_shape` has its branch.
_HOCKEY_STICK, _BEVERTON_HOLT, _RICKER = range(len(CURVES))
PYTENSOR = Operations(pt.minimum, pt.exp, pt.softplus)
_compiled: Callable[[Any], Any] = numba.njit(
    fastmath={"reassoc", "contract", "arcp"}, error_model="numpy"
)


# An unsigned place spares each read the test for one that counts from the end.
_Place = np.uint64
# Each step of the next two loops must round as it is written.
_in_order: Callable[[Any], Any] = numba.njit(fastmath={"contract"}, error_model="numpy")
_LOG_2_HEAD, _LOG_2_TAIL = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


@_in_order
def _exps(values: Array) -> Array:
    """Return `np.exp` of values, clipped to 700 either way. That function uses no vector instructions."""
    result = np.empty(len(values))
    for i in range(len(values)):
        value = min(max(values[i], -700.0), 700.0)
        power = np.floor(value * (1 / math.log(2)) + 0.5)
        rest, series = value - power * _LOG_2_HEAD - power * _LOG_2_TAIL, 1.0
        for term in range(12, 0, -1):
            series = 1 + series * rest * (1 / term)
        result[i] = series * np.int64((np.int64(power) + 1023) << 52).view(np.float64)
    return result


@_in_order
def _logs(values: Array) -> Array:
    """Return `np.log` of values, by the series of the inverse hyperbolic tangent.

    0 gives -709, as the least positive number does. An infinite or negative value gives NaN.
    """
    result = np.empty(len(values))
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.int64)
        power = (bits - _ROOT_HALF_BITS) >> 52
        mantissa = np.int64(bits - (power << 52)).view(np.float64)
        ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
        for term in range(19, 0, -2):
            series = 2 / term + series * ratio**2
        result[i] = power * math.log(2) + ratio * series if 0 <= values[i] < np.inf else np.nan
    return result


@_compiled
def _block_product(matrices: Array, sizes: Array, vector: Array, transposed: Array) -> Array:
    result, start, entry = np.zeros(len(vector)), 0, 0
    for size in sizes:
        given, made = vector[start : start + size], result[start : start + size]
        for row in range(size):
            values = matrices[entry : entry + size]
            if transposed.item():
                factor = given[row]
                for column in range(size):
                    made[column] += values[column] * factor
            else:
                total = 0.0
                for column in range(size):
                    total += values[column] * given[column]
                made[row] = total
            entry += size
        start += size
    return result


@_compiled
def _filled(value: Array, size: Array) -> Array:
    return np.full(size.item(), value.item())


@_compiled
def _repeated(values: Array, sizes: Array) -> Array:
    result, start = np.empty(sizes.sum()), 0
    for group, size in enumerate(sizes):
        own = result[start : start + size]
        for i in range(size):
            own[i] = values[group]
        start += size
    return result


@_compiled
def _summed(values: Array, sizes: Array) -> Array:
    result, start = np.empty(len(sizes)), 0
    for group, size in enumerate(sizes):
        own, total = values[start : start + size], 0.0
        for i in range(size):
            total += own[i]
        result[group], start = total, start + size
    return result


@_compiled
def _curve_shape(unlimited: Array, curve: Array) -> Any:
    """Return the curves of `lifecycle.curves` for a capacity of 1, and their slopes, on log scales."""
    shape, slope = np.empty(len(unlimited)), np.empty(len(unlimited))
    if curve.item() == _HOCKEY_STICK:
        for i in range(len(shape)):
            shape[i], slope[i] = min(unlimited[i], 0.0), 1.0 if unlimited[i] < 0 else 0.0
    elif curve.item() == _BEVERTON_HOLT:
        odds = _exps(unlimited)
        for i in range(len(shape)):
            slope[i] = 1 / (1 + odds[i])
        crowding = _logs(slope)
        for i in range(len(shape)):
            shape[i] = min(unlimited[i] + crowding[i], 0.0)
    elif curve.item() == _RICKER:
        odds = _exps(unlimited)
        for i in range(len(shape)):
            shape[i], slope[i] = unlimited[i] - odds[i] / math.e, 1 - odds[i] / math.e
    return shape, slope


@_compiled
def _across(gap: int, carry: float) -> tuple[float, float]:
    """Return the correlation of values that are `gap` years apart, and its slope in `carry`."""
    if gap < 2:
        return gap * carry, float(gap)
    return carry**gap, gap * carry ** (gap - 1)


@_compiled
def _autoregression(values: Array, series: Array, gap: Array, sd: Array, carry: Array) -> Any:
    """Return the log density of an AR(1), and its gradients."""
    log_density, product = 0.0, 1.0
    by_value, by_sd, by_carry = np.zeros(len(values)), np.zeros(len(sd)), np.zeros(len(sd))
    for i in range(len(values)):
        own = series[i]
        link, link_slope = _across(gap[i], carry[own])
        precision = 1 / (sd[own] ** 2 * (1 - link**2))
        step = values[i] - link * values[i - 1]
        excess = precision * step**2 - 1
        log_density -= 0.5 * precision * step**2
        product *= precision
        if i % 8 == 7 or i == len(values) - 1:  # one log serves several values
            log_density, product = log_density + 0.5 * math.log(product), 1.0
        by_value[i] -= precision * step
        by_value[i - 1] += precision * step * link
        by_sd[own] += excess / sd[own]
        by_link = precision * (step * values[i - 1] - excess * link * sd[own] ** 2)
        by_carry[own] += by_link * link_slope
    return np.array(log_density), by_value, by_sd, by_carry


@_compiled
def _summed_autoregressions(
    values: Array,
    series: Array,
    gap: Array,
    sd: Array,
    carry: Array,
    slow_sd: Array,
    slow_carry: Array,
) -> Any:
    """Return the log density of the sum of a fast and a slow AR(1), and its gradients.

    Each has a tridiagonal precision, so given their sum the slow one is normal with a tridiagonal
    precision too, and integrates out in one pass each way. The gradient is that of the joint
    density, averaged over that normal (Fisher's identity).
    """
    size = len(values)
    # One spare entry at the end stands for the neighbour that the first and the last value lack.
    work = np.empty((11, size + 1))
    work[:, size] = 0.0
    fast_link, fast_precision, slow_link, slow_precision = work[0], work[1], work[2], work[3]
    lean, pivot, solved, slow, variance, fast = work[4], work[5], work[6], work[7], work[8], work[9]
    link_slope = work[10]
    link = other = slope = precision = other_precision = 0.0
    for i in range(size):
        own = series[i]
        if i == 0 or own != series[i - 1] or gap[i] != gap[i - 1]:
            link, slope = _across(gap[i], carry[own])
            other = _across(gap[i], slow_carry[own])[0]
            precision = 1 / (sd[own] ** 2 * (1 - link**2))
            other_precision = 1 / (slow_sd[own] ** 2 * (1 - other**2))
        fast_link[i], slow_link[i], link_slope[i] = link, other, slope
        fast_precision[i], slow_precision[i] = precision, other_precision
        fast[i] = precision * (values[i] - link * values[i - 1])

    # The pivots are ratios of leading minors, so that no step waits for the last one's division.
    log_density, product, minor, minor_before, last_pivot, last_solved = (
        0.0,
        1.0,
        1.0,
        0.0,
        0.0,
        0.0,
    )
    for i in range(size):
        diagonal = fast_precision[i] + fast_link[i + 1] ** 2 * fast_precision[i + 1]
        diagonal += slow_precision[i] + slow_link[i + 1] ** 2 * slow_precision[i + 1]
        beside = -fast_link[i] * fast_precision[i] - slow_link[i] * slow_precision[i]
        minor, minor_before = diagonal * minor - beside**2 * minor_before, minor
        lean[i], last_pivot = beside * last_pivot, minor_before / minor
        last_solved = fast[i] - fast_link[i + 1] * fast[i + 1] - lean[i] * last_solved
        pivot[i], solved[i] = last_pivot, last_solved
        product *= fast_precision[i] * slow_precision[i]
        if i % 8 == 7 or i == size - 1:  # one log serves several values
            log_density += 0.5 * math.log(product / minor)
            product, minor, minor_before = 1.0, 1.0, last_pivot
    next_slow = next_variance = 0.0
    for i in range(size - 1, -1, -1):
        next_slow = solved[i] * pivot[i] - lean[i + 1] * next_slow
        next_variance = pivot[i] + lean[i + 1] ** 2 * next_variance
        slow[i], variance[i], fast[i] = next_slow, next_variance, values[i] - next_slow

    by_value = np.zeros(size)
    by_sd, by_carry, by_slow_sd = np.zeros(len(sd)), np.zeros(len(sd)), np.zeros(len(sd))
    for i in range(size):
        own, link, other = series[i], fast_link[i], slow_link[i]
        step, slow_step = fast[i] - link * fast[i - 1], slow[i] - other * slow[i - 1]
        log_density -= 0.5 * (fast_precision[i] * step**2 + slow_precision[i] * slow_step**2)
        by_value[i] -= fast_precision[i] * step
        by_value[i - 1] += fast_precision[i] * step * link
        before, together = variance[i - 1], -lean[i] * variance[i]
        excess = (
            fast_precision[i] * (step**2 + variance[i] + link * (link * before - 2 * together)) - 1
        )
        slow_square = slow_step**2 + variance[i] + other * (other * before - 2 * together)
        by_sd[own] += excess
        by_slow_sd[own] += slow_precision[i] * slow_square - 1
        by_link = step * fast[i - 1] + together - link * (before + excess * sd[own] ** 2)
        by_carry[own] += by_link * fast_precision[i] * link_slope[i]
    for own in range(len(sd)):
        by_sd[own] /= sd[own]
        by_slow_sd[own] /= slow_sd[own]
    return np.array(log_density), by_value, by_sd, by_carry, by_slow_sd


@_compiled
def _summed_log_cdf(margins: Array) -> Any:
    """Return the summed log of the standard normal CDF, and its gradient.

    PyTensor's own looks SciPy up through Python, which cached code cannot do.
    """
    total, slopes = 0.0, np.empty(len(margins))
    for i, margin in enumerate(margins):
        log_density = -0.5 * (margin**2 + math.log(2 * math.pi))
        if margin > -35:
            log_cdf = math.log(0.5 * math.erfc(-margin / math.sqrt(2)))
        else:  # erfc would underflow, and the tail's series is as exact
            series = 1 - margin**-2 + 3 * margin**-4 - 15 * margin**-6
            log_cdf = log_density + math.log(-series / margin)
        total, slopes[i] = total + log_cdf, math.exp(log_density - log_cdf)
    return np.array(total), slopes


@_compiled
def _summed_log(values: Array) -> Any:
    """Return the summed log of values that are not far from 1, and its gradient."""
    total, product = 0.0, 1.0
    for i, value in enumerate(values):
        product *= value
        if i % 8 == 7:  # one log serves several values
            total, product = total + math.log(product), 1.0
    return np.array(total + math.log(product)), 1 / values


@_compiled
def _runs(
    states: Array,
    log_odds: Array,
    deviations: Array,
    population: Array,
    deviation: Array,
    parents: Array,
    sampled: Array,
) -> Any:
    """Return the states, the log runs and the age samples' log density as one array, and two sets of shares.

    Those are of each brood by age, and of each run by age. Arrays by age lie end to end.
    """
    ages = _Place(len(deviation) // len(states))
    runs = len(parents) // np.int64(ages)
    odds, factors, recruits = _exps(log_odds), _exps(deviations), _exps(states)
    shares = np.empty(len(deviation))
    for state in range(len(states)):
        first, usual, total = _Place(state) * ages, _Place(population[state]) * ages, 0.0
        for age in range(ages):
            place = deviation[first + age]
            shares[first + age] = odds[usual + age] * (factors[place] if place >= 0 else 1.0)
            total += shares[first + age]
        for age in range(ages):
            shares[first + age] /= total

    totals, parts = np.empty(runs), np.empty(len(parents))
    for run in range(runs):
        first, total = _Place(run) * ages, 0.0
        for age in range(ages):
            parent = _Place(parents[first + age])
            parts[first + age] = shares[parent * ages + age] * recruits[parent]
            total += parts[first + age]
        for age in range(ages):
            parts[first + age] /= total
        totals[run] = total
    log_density = 0.0
    if sampled.any():
        log_parts = _logs(parts)
        for entry in range(len(parts)):
            log_density += sampled[entry] * log_parts[entry]
    results, log_runs = np.empty(len(states) + runs + 1), _logs(totals)
    for state in range(len(states)):
        results[state] = states[state]
    for run in range(runs):
        results[len(states) + run] = log_runs[run]
    results[-1] = log_density
    return results, shares, parts


@_compiled
def _runs_slopes(
    cotangent: Array,
    shares: Array,
    parts: Array,
    log_odds: Array,
    deviations: Array,
    population: Array,
    deviation: Array,
    parents: Array,
    sampled: Array,
) -> Any:
    """Pull the slopes of the results of `_runs` back to its states, log odds and deviations."""
    ages, by_fish = _Place(len(deviation) // len(population)), np.zeros(len(deviation))
    by_samples = cotangent[-1]
    for run in range(len(cotangent) - len(population) - 1):
        first, by_run = _Place(run) * ages, cotangent[len(population) + run]
        for age in range(ages):
            by_run -= by_samples * sampled[first + age]
        for age in range(ages):
            slope = by_run * parts[first + age] + by_samples * sampled[first + age]
            by_fish[_Place(parents[first + age]) * ages + age] += slope

    by_state = np.empty(len(population))
    by_odds, by_deviation = np.zeros(len(log_odds)), np.zeros(len(deviations))
    for state in range(len(population)):
        first, usual, total = _Place(state) * ages, _Place(population[state]) * ages, 0.0
        for age in range(ages):
            total += by_fish[first + age]
        for age in range(ages):
            slope = by_fish[first + age] - shares[first + age] * total
            by_odds[usual + age] += slope
            if deviation[first + age] >= 0:
                by_deviation[deviation[first + age]] = slope
        by_state[state] = cotangent[state] + total
    return by_state, by_odds, by_deviation


class _Loop(Op):  # type: ignore[misc]
    """A compiled loop as a PyTensor operation, with outputs of these numbers of dimensions."""

    __props__ = ()
    loop: Any
    ranks: tuple[int, ...]
    differentiable: tuple[int, ...]

    def make_node(self, *inputs: Array) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=[None] * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor(each) for each in inputs], outputs)

    def perform(self, node: Any, inputs: list[Array], storage: list[list[Array]]) -> None:
        results = self.loop(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [
            [place in self.differentiable, *[False] * (len(self.ranks) - 1)]
            for place in range(len(node.inputs))
        ]

    def slopes(self, inputs: list[Array], outputs: list[Array], cotangent: Array) -> list[Array]:
        """By default, the outputs after the first are its gradients."""
        return [cotangent * slope for slope in outputs[1:]]

    def pullback(self, inputs: list[Array], outputs: list[Array], cotangents: list[Array]) -> Any:
        slopes = dict(
            zip(self.differentiable, self.slopes(inputs, outputs, cotangents[0]), strict=True)
        )
        return [slopes.get(place, DisconnectedType()()) for place in range(len(inputs))]


class _BlockProduct(_Loop):
    loop, ranks, differentiable = staticmethod(_block_product), (1,), (2,)

    def slopes(self, inputs: list[Array], outputs: list[Array], cotangent: Array) -> list[Array]:
        return [self(inputs[0], inputs[1], cotangent, ~inputs[3])]


class _Filled(_Loop):
    loop, ranks, differentiable = staticmethod(_filled), (1,), ()


class _Repeated(_Loop):
    loop, ranks, differentiable = staticmethod(_repeated), (1,), (0,)

    def slopes(self, inputs: list[Array], outputs: list[Array], cotangent: Array) -> list[Array]:
        return [summed(cotangent, inputs[1])]


class _Summed(_Loop):
    loop, ranks, differentiable = staticmethod(_summed), (1,), (0,)

    def slopes(self, inputs: list[Array], outputs: list[Array], cotangent: Array) -> list[Array]:
        return [repeated(cotangent, inputs[1])]


class _CurveShape(_Loop):
    loop, ranks, differentiable = staticmethod(_curve_shape), (1, 1), (0,)


class _Autoregression(_Loop):
    loop, ranks, differentiable = staticmethod(_autoregression), (0, 1, 1, 1), (0, 3, 4)


class _SummedAutoregressions(_Loop):
    loop = staticmethod(_summed_autoregressions)
    ranks, differentiable = (0, 1, 1, 1, 1), (0, 3, 4, 5)


class _SummedLogCdf(_Loop):
    loop, ranks, differentiable = staticmethod(_summed_log_cdf), (0, 1), (0,)


class _SummedLog(_Loop):
    loop, ranks, differentiable = staticmethod(_summed_log), (0, 1), (0,)


class _Runs(_Loop):
    loop, ranks, differentiable = staticmethod(_runs), (1, 1, 1), (0, 1, 2)

    def slopes(self, inputs: list[Array], outputs: list[Array], cotangent: Array) -> list[Array]:
        return list(_RunsSlopes()(cotangent, *outputs[1:], *inputs[1:]))


class _RunsSlopes(_Loop):
    loop, ranks, differentiable = staticmethod(_runs_slopes), (1, 1, 1), ()


@numba_funcify.register(_Loop)  # type: ignore[untyped-decorator]
def _as_numba(op: _Loop, **_: Any) -> Any:
    return op.loop


def block_product(matrices: Array, sizes: Array, vector: Array) -> Array:
    """Multiply a vector by a block-diagonal matrix, whose square blocks lie end to end by rows."""
    return _BlockProduct()(matrices, sizes, vector, np.array(False))


def filled(value: Array, size: Array) -> Array:
    """Return a vector of one number. It has no gradient."""
    return _Filled()(value, size)


def repeated(values: Array, sizes: Array) -> Array:
    """Return each group's value for each of its members. The groups lie end to end."""
    return _Repeated()(values, sizes)


def summed(values: Array, sizes: Array) -> Array:
    """Return the sum of each group. The groups lie end to end."""
    return _Summed()(values, sizes)


def curve_shape(log_unlimited: Array, curve: Array) -> Array:
    """Return log(recruits / K) from log(a S / K), for the curve at a place in `CURVES`."""
    return _CurveShape()(log_unlimited, curve)[0]


def runs_and_ages(
    states: Array, log_odds: Array, deviations: Array, data: Any
) -> tuple[Array, Array]:
    """Return the states and then the log of each run of several ages, and the log density of the age samples.

    That density also ends the first array, since cutting it off would take seconds to compile.
    `log_odds` are the usual ages by population and age, and `deviations` the broods' from them.
    """
    names = ("state_population", "state_deviation", "run_states", "run_samples")
    results = _Runs()(states, log_odds, deviations, *(data[name] for name in names))[0]
    return results, results[-1]


def summed_log(values: Array) -> Array:
    """Return the sum of the logs of some precisions or SDs."""
    return _SummedLog()(values)[0]


def summed_log_cdf(margins: Array) -> Array:
    """Return the log of the chance that standard normals all fall below their `margins`."""
    return _SummedLogCdf()(margins)[0]


def series_log_density(
    values: Array,
    series: Array,
    gap: Array,
    fast: tuple[Array, Array],
    slow: tuple[Array, Array] | None = None,
) -> Array:
    """Return the log density, less a constant, of values that are an AR(1) series or the sum of two.

    `fast` and `slow` give the SD and the lag-1 correlation of each series; the slow correlation is
    a constant. `gap` is the years since the value before, or 0 where a series starts.
    """
    if slow is None:
        return _Autoregression()(values, series, gap, *fast)[0]
    return _SummedAutoregressions()(values, series, gap, *fast, *slow)[0]
