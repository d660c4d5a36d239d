"""The projection kernel: every compiled loop in the package.

It steps all populations together, year by year, over a block of paths. Arrays are single
precision, with paths on the last axis, so that each short loop runs on vector instructions. An
option that is off skips its loop. Years count from the first of the last generation, which is the past.

numba's cache misses an edit in another file, so all compiled code is here, with its records.
`bayescoho.pva.year` says in plain NumPy what it must compute.
"""

# mypy: disable-error-code="no-untyped-def, no-untyped-call"

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy import float32 as f32
from numpy import int32 as i32
from numpy import uint32 as u32
from numpy.typing import ArrayLike

from bayescoho.pva.engine.arrays import NOTHING, Flags, Integers, Singles, Workspace, singles
from bayescoho.pva.engine.compiling import Sealed, kernel_folder

HOCKEY_STICK, BEVERTON_HOLT, RICKER = range(3)
CURVE_CODES = {"hockey-stick": HOCKEY_STICK, "beverton-holt": BEVERTON_HOLT, "ricker": RICKER}
NO_STRAYS, STRAY_COUNT, STRAY_ODDS = range(3)
BY_YEAR, RAMP, STEPS, ESCAPEMENT, MATRIX = range(5)
HARVEST, HARVEST_CHANGE, RUN, RATE, LAST_HARVEST = range(5)

# Abundance stays between these or is zero: nothing overflows, and no slow subnormal arises.
LARGEST = f32(1e15)
SMALLEST = f32(1e-20)
ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)
LOG_ONE_IN_TWENTY = f32(math.log(0.05))
# Fishing mortality is tabled at even steps of its square root, up to a rate that rounds to 1.
MORTALITY_STEPS, MOST_MORTALITY = 512, 17.0


class Life(NamedTuple):
    """The life cycle. Arrays are over (population, path) unless they say otherwise."""

    curve: Integers  # (population)
    productivity: Singles
    limit: Singles  # b in the curve's textbook form
    spawner_range: Singles  # (population, 2, path): spawners are clipped to it; or empty
    most_recruits: Singles
    ramp: Singles  # (population, 2, path): spawners for no and for full recruitment; or empty
    failure: Singles  # (population)
    depensation: Singles  # (population)
    left_by_hatchery: Singles  # (population): one less the broodstock rate
    ages: Integers  # (age)
    age_shares: Singles  # (population, age, path)


class Past(NamedTuple):
    """The last generation, over (population, year, path). Only `natural` has no NaN to work out."""

    natural: Singles
    effective: Singles
    recruits: Singles
    settled: Singles  # (population, path): 1 where `natural` is an equilibrium, yet to be fished
    stray_odds: Singles  # (population, path): effective strays per natural-origin spawner
    stray_count: Singles  # (population, path)


class Conditions(NamedTuple):
    """What the years bring, over (population, year, path). An array that is not used is empty."""

    survival: Singles  # multiplies median recruits, by brood year
    density: Singles  # added to the Ricker's coefficient, by brood year
    rate_error: Singles  # standard normal, or with `mortality` a factor with median 1
    rate_cv: np.float32
    mortality: Singles  # median F over F with no error, at `tabled_mortalities`
    stray_kind: Integers  # (population)
    strays: Singles  # effective strays before harvest, or their odds, by return year
    age_shares: Singles  # (population and age, brood year, path), in place of the usual ones


class Control(NamedTuple):
    """A harvest rule."""

    kind: int
    fished: Flags  # (population): the others are not simulated
    starting_rate: Singles  # (population)
    rates: Singles  # by year: (population, projected year); otherwise (tier, column)
    levels: Singles  # (group, or population if there are no groups, tier)
    columns: Singles  # (column): the survival at which each starts
    weights: Singles  # (group, population): its part in each sum that the rule reads
    parent_age: Integers  # (population)
    forecast: Singles  # (as `levels`, year, path): error factor, or a matrix's survival


class Measures(NamedTuple):
    """What is measured."""

    years: int
    window: Integers  # (population)
    weight: Singles  # (population, projected year): 1 / years in the mean; 0 for an absent year
    horizons: Integers  # (horizon), rising
    outcome_years: int


class Output(NamedTuple):
    """The results. Yearly arrays are rings, so they keep as many last years as they have rows."""

    run: Singles  # (population, year, path), as are the next three
    rate: Singles
    natural: Singles
    recruits: Singles
    lowest: Singles  # (population, horizon, path): the least running mean up to the horizon
    totals: Singles  # (population, 5, path): HARVEST to LAST_HARVEST
    scratch: Singles  # (6, path)


def tabled_mortalities() -> Singles:
    """Return the fishing mortalities, -ln(1 - target), at which `Conditions.mortality` is given."""
    return singles(MOST_MORTALITY * (np.arange(MORTALITY_STEPS + 2) / MORTALITY_STEPS) ** 2)


def rates_by_year(rates: ArrayLike) -> Control:
    """Return the rule with `rates` by (population, projected year). NaN leaves a population out."""
    table = singles(rates)
    return Control(
        kind=BY_YEAR,
        fished=~np.isnan(table[:, 0]),
        starting_rate=singles(table[:, 0]),
        rates=table,
        levels=singles(0, (len(table), 0)),
        columns=singles([-np.inf]),
        weights=singles(0, (0, len(table))),
        parent_age=np.zeros(len(table), int),
        forecast=NOTHING,
    )


def new_output(
    populations: int,
    paths: int,
    depth: int,
    horizons: int = 1,
    whole: bool = False,
    workspace: Workspace | None = None,
) -> Output:
    """Return arrays for `depth` years of spawners and recruits; if `whole`, of runs and rates too."""
    workspace = workspace or Workspace()
    rows = {
        "run": depth if whole else 1,
        "rate": depth if whole else 1,
        "natural": depth,
        "recruits": depth,
        "lowest": horizons,
        "totals": LAST_HARVEST + 1,
    }
    arrays = {
        key: workspace.array(f"output {key}", (populations, n, paths)) for key, n in rows.items()
    }
    return Output(**arrays, scratch=workspace.array("scratch", (6, paths)))


def every_year(
    life: Life,
    past: Past,
    conditions: Conditions,
    control: Control,
    years: int,
    workspace: Workspace | None = None,
) -> Output:
    """Project so many `years`, keeping each and measuring nothing. `runs` is the other way in."""
    populations, rows, paths = conditions.survival.shape
    output = new_output(populations, paths, rows, whole=True, workspace=workspace)
    unmeasured = singles(0, (populations, years))
    measures = Measures(years, np.ones(populations, int), unmeasured, np.empty(0, int), 0)
    step_years(life, past, conditions, control, measures, output)
    return output


_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False}


def _inner(function: Callable[..., Any]) -> Any:
    """Compile into the caller, since handing over the records takes a fifth of the kernel's time."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **unwrapped, **_OPTIONS)(function)


def _entry(function: Callable[..., Any]) -> Any:
    """Compile on first use, into the user's cache, since the package may be read-only."""
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(kernel_folder())
    try:
        compiled = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = others
    return Sealed(compiled)


# Arithmetic. The C library's functions would stop a loop from using vector instructions.


@_inner
def _lesser(a, b):
    return a if a < b else b


@_inner
def _update(old, new, wanted):
    """Choose without a masked store, which the compiler would prefer and AMD chips run slowly."""
    return _lesser(new if wanted else old, f32(3e38))


@_inner
def _clip(x, low, high):
    return _lesser(x if x > low else low, high)


@_inner
def _exp(x):
    """Split off a power of two, and sum the Taylor series of the rest."""
    x = _clip(x, f32(-40), f32(40))
    power = np.floor(x * f32(1 / math.log(2)) + HALF)
    r = x - power * f32(0.693359375) - power * f32(math.log(2) - 0.693359375)
    q = r * r  # terms go in pairs, which the processor can work on at once
    tail = f32(1 / 24) + r * f32(1 / 120) + q * f32(1 / 720)
    series = ONE + r + q * (HALF + r * f32(1 / 6) + q * tail)
    return series * i32((i32(power) + 127) << 23).view(f32)


@_inner
def _log(x):
    """Split off a power of two, and sum the series of the inverse hyperbolic tangent."""
    bits = f32(x).view(i32)
    power = i32(i32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = i32(bits - (power << 23)).view(f32)
    s = (mantissa - ONE) / (mantissa + ONE)
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7)))
    return f32(power) * f32(math.log(2)) + s * series


@_inner
def _mix(a, b, turn):
    a = u32(a + b)
    return a, u32(u32(u32(b << turn) | u32(b >> u32(32 - turn))) ^ a)


@_inner
def _rounds(a, b, odd, key_a, key_b):
    a, b = _mix(a, b, u32(13 if odd else 17))
    a, b = _mix(a, b, u32(15 if odd else 29))
    a, b = _mix(a, b, u32(26 if odd else 16))
    a, b = _mix(a, b, u32(6 if odd else 24))
    return u32(a + key_a), u32(b + key_b)


@_inner
def _threefry(a, b, key_0, key_1):
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011): 64 random bits."""
    key_2 = u32(key_0 ^ key_1 ^ u32(0x1BD11BDA))
    a, b = u32(a + key_0), u32(b + key_1)
    a, b = _rounds(a, b, u32(1), key_1, u32(key_2 + u32(1)))
    a, b = _rounds(a, b, u32(0), key_2, u32(key_0 + u32(2)))
    a, b = _rounds(a, b, u32(1), key_0, u32(key_1 + u32(3)))
    a, b = _rounds(a, b, u32(0), key_1, u32(key_2 + u32(4)))
    return _rounds(a, b, u32(1), key_2, u32(key_0 + u32(5)))


# Noise.


@_entry
def fill_bits(keys, first_pair, paths, out):
    """Fill `out` (stream, year, path) with 32 random bits that depend on key, year and path alone.

    Years go in pairs, of which `first_pair` numbers the first.
    """
    for stream in range(out.shape[0]):
        key_0, key_1 = keys[stream, 0], keys[stream, 1]
        for pair in range(out.shape[1] // 2):
            even, odd, counter = out[stream, 2 * pair], out[stream, 2 * pair + 1], first_pair + pair
            for i in range(len(paths)):
                even[i], odd[i] = _threefry(paths[i], u32(counter), key_0, key_1)


@_entry
def bits_to_normals(values):
    """Turn pairs of rows of random bits into standard normals, in place (Box and Muller 1958)."""
    for pair in range(values.shape[0] // 2):
        even, odd = values[2 * pair], values[2 * pair + 1]
        for i in range(len(even)):
            first, second = f32(even[i]).view(i32), f32(odd[i]).view(i32)
            uniform = (f32(i32(first & 0x7FFFFFFF)) + HALF) * f32(2.0**-31)
            radius = np.sqrt(abs(f32(2) * _log(uniform)))
            # Half a turn from `second`; the sign of `first` picks the half.
            x = f32(second) * f32(math.pi * 2.0**-32)
            q = x * x
            sine = f32(1 / 120) - q * (
                f32(1 / 5040) - q * (f32(1 / 362880) - q * f32(1 / 39916800))
            )
            cosine = f32(1 / 24) - q * (f32(1 / 720) - q * (f32(1 / 40320) - q * f32(1 / 3628800)))
            even[i] = radius * x * (ONE - q * (f32(1 / 6) - q * sine))
            odd[i] = (radius if first < 0 else -radius) * (ONE - q * (HALF - q * cosine))


@_entry
def autoregress(values, sigma, correlation, known):
    """Turn standard normals (series, year, path) into stationary AR(1) series, in place.

    `known` holds the first years' values, with NaN for those to simulate.
    """
    for series in range(values.shape[0]):
        sd, phi = sigma[series], correlation[series]
        for year in range(values.shape[1]):
            now = values[series, year]
            if year == 0:
                for i in range(len(now)):
                    now[i] *= sd[i]
            else:
                before = values[series, year - 1]
                for i in range(len(now)):
                    now[i] = phi[i] * before[i] + sd[i] * np.sqrt(ONE - phi[i] * phi[i]) * now[i]
            if year < known.shape[1]:
                _keep_known(now, known[series, year])


@_entry
def exponentiate(values, offsets, scale):
    """Replace `values` (row, path) by exp(scale values + offsets[row])."""
    for row in range(values.shape[0]):
        now, offset = values[row], offsets[row]
        for i in range(len(now)):
            now[i] = _exp(scale * now[i] + offset)


# The life cycle.


@_inner
def _fill(out, value):
    for i in range(len(out)):
        out[i] = value


@_inner
def _scale(out, values, factor):
    for i in range(len(out)):
        out[i] = values[i] * factor


@_inner
def _add(out, values, factor):
    for i in range(len(out)):
        out[i] += values[i] * factor


@_inner
def _keep_known(out, known):
    for i in range(len(out)):
        out[i] = _update(out[i], known[i], known[i] == known[i])


@numba.njit(inline="always")  # without reference counts, a compiled call cannot return a view
def _row(ring, population, year):
    return ring[population, u32(year) % u32(ring.shape[1])]


@_inner
def _return(run, recruits, ages, shares, p, year):
    """Sum the broods that come back this year. The first two share one loop."""
    count = 0
    while count < len(ages) and ages[count] <= year:
        count += 1
    if count == 0:
        _fill(run, ZERO)
    elif len(ages) == 1:
        _scale(run, _row(recruits, p, year - ages[0]), ONE)
    else:
        young, young_share = _row(recruits, p, year - ages[0]), shares[p, 0]
        older, older_share = _row(recruits, p, year - ages[min(1, count - 1)]), shares[p, 1]
        born = ONE if count > 1 else ZERO
        for i in range(len(run)):
            run[i] = young_share[i] * young[i] + born * older_share[i] * older[i]
    for a in range(2, count):
        brood, share = _row(recruits, p, year - ages[a]), shares[p, a]
        for i in range(len(run)):
            run[i] += share[i] * brood[i]


@_inner
def _return_by_brood(run, recruits, ages, shares, p, year):
    """Sum the broods that come back this year, each at its own ages."""
    _fill(run, ZERO)
    for a in range(len(ages)):
        if ages[a] <= year:
            brood, share = (
                _row(recruits, p, year - ages[a]),
                shares[p * len(ages) + a, year - ages[a]],
            )
            for i in range(len(run)):
                run[i] += share[i] * brood[i]


@_inner
def _look_up(target, reading, control, output, source, year):
    """Read the run or the parent brood of a group or population, and look up the rule's rate."""
    kind, rates, levels = control.kind, control.rates, control.levels[source]
    summed = len(control.weights) > 0
    _fill(reading, ZERO)
    for q in range(0 if summed else source, len(control.fished) if summed else source + 1):
        weight = control.weights[source, q] if summed else ONE
        if weight > 0 and kind == MATRIX:
            _add(reading, _row(output.natural, q, year - control.parent_age[q]), weight)
        elif weight > 0:
            _add(reading, _row(output.run, q, year), weight)
    if kind != MATRIX and len(control.forecast):
        error = control.forecast[source, year]
        for i in range(len(target)):
            reading[i] *= error[i]

    _fill(target, rates[0, 0])
    if kind == ESCAPEMENT:
        goal, least, most = levels[1], rates[0, 0], rates[1, 0]
        for i in range(len(target)):
            target[i] = _clip(ONE - goal / (reading[i] + SMALLEST), least, most)
    elif kind == RAMP:
        for k in range(1, len(levels)):
            start, width = levels[k - 1], levels[k] - levels[k - 1]
            slope = (rates[k, 0] - rates[k - 1, 0]) / (width + SMALLEST)
            for i in range(len(target)):
                target[i] += slope * _clip(reading[i] - start, ZERO, width)
    else:
        survival = control.forecast[source, year] if kind == MATRIX else reading
        for k in range(len(levels)):
            for c in range(len(control.columns)):
                level, column, rate = levels[k], control.columns[c], rates[k, c]
                for i in range(len(target)):
                    reached = (reading[i] >= level) & (survival[i] >= column)
                    target[i] = _update(target[i], rate, reached)


@_inner
def _set_target(target, reading, other, control, output, p, year):
    """Set the rate of a population's own reading, or the lowest of the groups' rates."""
    groups = len(control.weights)
    for group in range(max(groups, 1)):
        _look_up(other if group else target, reading, control, output, group if groups else p, year)
        for i in range(len(target) if group else 0):
            target[i] = _lesser(target[i], other[i])


@_inner
def _median_mortality(target, table):
    """Return the median fishing mortality at which the realised rate averages `target`."""
    exact = _clip(-_log(ONE - target), ZERO, f32(MOST_MORTALITY))
    place = np.sqrt(exact * f32(MORTALITY_STEPS**2 / MOST_MORTALITY))
    step = u32(place)
    return exact * (table[step] + (place - f32(step)) * (table[step + u32(1)] - table[step]))


@_inner
def _recall(natural, spawners, past, starting_rate, p, year):
    """Set the spawners of a year of the last generation."""
    known, settled = past.natural[p, year], past.settled[p]
    odds, count = past.stray_odds[p], past.stray_count[p]
    for i in range(len(natural)):
        natural[i] = known[i] * (ONE - settled[i] * starting_rate)
    for i in range(len(natural)):
        spawners[i] = natural[i] * (ONE + odds[i]) + count[i]
    _keep_known(spawners, past.effective[p, year])


@_inner
def _fish(natural, rate, run, target, error, cv, left):
    for i in range(len(run)):
        realised = _clip(target[i] * (ONE + cv * error[i]), ZERO, ONE)
        rate[i] = realised
        natural[i] = run[i] * (ONE - realised) * left


@_inner
def _fish_by_mortality(natural, rate, run, mortality, error, left):
    for i in range(len(run)):
        escaping = _exp(-mortality[i] * error[i])
        rate[i] = ONE - escaping
        natural[i] = run[i] * escaping * left


@_inner
def _add_strays(spawners, natural, rate, strays, kind):
    if kind == STRAY_COUNT:
        for i in range(len(natural)):
            spawners[i] = _lesser(natural[i] + strays[i] * (ONE - rate[i]), LARGEST)
    else:
        for i in range(len(natural)):
            spawners[i] = _lesser(natural[i] * (ONE + strays[i]), LARGEST)


@_inner
def _depress(survival, usual, spawners, life, p):
    """Set `survival` to the `usual` survival, less what depensation and the ramp take."""
    if life.depensation[p] > 0:
        steepness = LOG_ONE_IN_TWENTY / life.depensation[p]
        for i in range(len(survival)):
            survival[i] = usual[i] * (ONE - _exp(steepness * spawners[i]))
    else:
        _scale(survival, usual, ONE)
    if len(life.ramp):
        none, full = life.ramp[p, 0], life.ramp[p, 1]
        for i in range(len(survival)):
            survival[i] *= _clip(
                (spawners[i] - none[i]) / (full[i] - none[i] + SMALLEST), ZERO, ONE
            )
    return survival


@_inner
def _brood(median, survival, cap, enough):
    brood = _lesser(median * survival, cap)
    return brood if enough & (brood > SMALLEST) else ZERO


@_inner
def _reproduce(recruits, spawners, scratch, life, conditions, p, year):
    """Apply the curve, depensation, the year's survival, the cap and recruitment failure."""
    slope, limit, cap = life.productivity[p], life.limit[p], life.most_recruits[p]
    survival, failure, parents = conditions.survival[p, year], life.failure[p], spawners
    if life.depensation[p] > 0 or len(life.ramp):
        survival = _depress(scratch[0], survival, spawners, life, p)
    if len(life.spawner_range):
        parents, least, most = scratch[1], life.spawner_range[p, 0], life.spawner_range[p, 1]
        for i in range(len(parents)):
            parents[i] = _clip(spawners[i], least[i], most[i])
    if len(conditions.density):
        usual, offset, limit = limit, conditions.density[p, year], scratch[2]
        for i in range(len(limit)):
            limit[i] = usual[i] + offset[i]

    if life.curve[p] == HOCKEY_STICK:
        for i in range(len(recruits)):
            median = _lesser(slope[i] * parents[i], limit[i])
            recruits[i] = _brood(median, survival[i], cap[i], spawners[i] >= failure)
    elif life.curve[p] == BEVERTON_HOLT:
        for i in range(len(recruits)):
            median = slope[i] * parents[i] / (ONE + limit[i] * parents[i])
            recruits[i] = _brood(median, survival[i], cap[i], spawners[i] >= failure)
    elif life.curve[p] == RICKER:
        for i in range(len(recruits)):
            median = _lesser(slope[i] * parents[i] * _exp(-limit[i] * parents[i]), LARGEST)
            recruits[i] = _brood(median, survival[i], cap[i], spawners[i] >= failure)


@_inner
def _measure_mean(lowest, spare, natural, p, window, weight, year):
    """Lower `lowest` to this year's running mean. The last three terms share one loop."""
    first, second = _row(natural, p, year), _row(natural, p, year - min(window - 1, 1))
    third = _row(natural, p, year - min(window - 1, 2))
    if window > 3:
        _scale(spare, third, ONE)
        for back in range(3, window):
            _add(spare, _row(natural, p, year - back), ONE)
        third = spare
    weight_2, weight_3 = weight if window > 1 else ZERO, weight if window > 2 else ZERO
    for i in range(len(lowest)):
        mean = weight * first[i] + weight_2 * second[i] + weight_3 * third[i]
        lowest[i] = _update(lowest[i], mean, mean < lowest[i])


@_inner
def _measure_harvest(totals, run, rate, follows):
    harvests, changes, last = totals[HARVEST], totals[HARVEST_CHANGE], totals[LAST_HARVEST]
    runs, rates = totals[RUN], totals[RATE]
    for i in range(len(run)):
        harvest = run[i] * rate[i]
        harvests[i] += harvest
        changes[i] += follows * abs(harvest - last[i])
        last[i] = harvest
        runs[i] += run[i]
        rates[i] += rate[i]


@_entry
def step_years(life, past, conditions, control, measures, output):
    """Project a block of paths under one rule, into the fished populations' rows of `output`."""
    lead, horizons = past.natural.shape[1], len(measures.horizons)
    first, stop = len(life.curve), 0
    for p in range(len(life.curve)):
        if control.fished[p]:
            first, stop = min(first, p), p + 1
    target, reading = output.scratch[0], output.scratch[1]
    with_strays, spare = output.scratch[2], output.scratch[3]
    by_mortality = len(conditions.mortality) > 0  # `target` then holds the median fishing mortality
    for p in range(first, stop):
        _fill(output.lowest[p, 0], f32(np.inf))
        for k in range(output.totals.shape[1] if measures.outcome_years else 0):
            _fill(output.totals[p, k], ZERO)

    _fill(target, ZERO)
    horizon = 0
    for year in range(lead + measures.years):
        ahead = year - lead
        for p in range(first, stop):
            if control.fished[p]:
                run = _row(output.run, p, year)
                if len(conditions.age_shares):
                    _return_by_brood(
                        run, output.recruits, life.ages, conditions.age_shares, p, year
                    )
                else:
                    _return(run, output.recruits, life.ages, life.age_shares, p, year)

        target_is_set = False
        for p in range(first, stop):
            if not control.fished[p]:
                continue
            run, rate = _row(output.run, p, year), _row(output.rate, p, year)
            natural, recruits = _row(output.natural, p, year), _row(output.recruits, p, year)
            spawners = with_strays
            if ahead < 0:
                _recall(natural, spawners, past, control.starting_rate[p], p, year)
            else:
                if control.kind == BY_YEAR:
                    wanted = control.rates[p, min(ahead, control.rates.shape[1] - 1)]
                    if by_mortality:
                        wanted = _median_mortality(wanted, conditions.mortality)
                    if wanted != target[0]:
                        _fill(target, wanted)
                elif not target_is_set:
                    _set_target(target, reading, spare, control, output, p, year)
                    for i in range(len(target) if by_mortality else 0):
                        target[i] = _median_mortality(target[i], conditions.mortality)
                    target_is_set = len(control.weights) > 0
                error = conditions.rate_error[p, year] if len(conditions.rate_error) else target
                left = life.left_by_hatchery[p]
                if by_mortality and (control.kind != BY_YEAR or target[0] > 0):
                    _fish_by_mortality(natural, rate, run, target, error, left)
                else:
                    _fish(natural, rate, run, target, error, conditions.rate_cv, left)
                if conditions.stray_kind[p] == NO_STRAYS:
                    spawners = natural
                else:
                    _add_strays(
                        spawners,
                        natural,
                        rate,
                        conditions.strays[p, year],
                        conditions.stray_kind[p],
                    )

            _reproduce(recruits, spawners, output.scratch[3:], life, conditions, p, year)

            if ahead < 0:
                _keep_known(recruits, past.recruits[p, year])
            elif measures.weight[p, ahead] > 0:
                if horizon < horizons:
                    lowest, weight = output.lowest[p, horizon], measures.weight[p, ahead]
                    _measure_mean(
                        lowest, spare, output.natural, p, measures.window[p], weight, year
                    )
                if ahead < measures.outcome_years:
                    follows = ahead > 1 or (ahead == 1 and measures.weight[p, 0] > 0)
                    _measure_harvest(output.totals[p], run, rate, ONE if follows else ZERO)

        if horizon < horizons and ahead + 1 == measures.horizons[horizon]:
            horizon += 1
            for p in range(first, stop if horizon < horizons else 0):
                _scale(output.lowest[p, horizon], output.lowest[p, horizon - 1], ONE)


@_entry
def count_failures(lowest, levels, batches, failures, members, together, spare):
    """Add each path that fell below a threshold to the counts of its batch.

    `levels` is over (population, threshold, path), `failures` over (population, horizon, threshold,
    batch), and `members` over (group, population). `together` (group, horizon, threshold, k, batch)
    counts the paths in which exactly k members fell.
    """
    for h in range(lowest.shape[1]):
        for t in range(levels.shape[1]):
            for p in range(len(lowest)):
                least, level, counts = lowest[p, h], levels[p, t], failures[p, h, t]
                for i in range(len(least) if level[0] > 0 else 0):
                    counts[batches[i]] += u32(least[i] < level[i])
            for g in range(len(members)):
                _fill(spare, ZERO)
                for p in range(len(lowest)):
                    least, level = lowest[p, h], levels[p, t]
                    for i in range(len(least) if members[g, p] else 0):
                        spare[i] += ONE if least[i] < level[i] else ZERO
                counts_by_k = together[g, h, t]
                for i in range(len(spare)):
                    counts_by_k[u32(spare[i]), batches[i]] += u32(1)
