"""The model in the form that the sampler takes: the same density, in variables that sample well.

Every free variable is scaled so that zero is a good start, and every number reaches the graph as
data. So one compiled graph serves all data sets with one structure, and every curve. A test holds this form
equal to the plain one in `model`. A prior or a term that is not named here needs nothing here.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescoho.lifecycle.curves import effective_share
from bayescoho.model.bends import bend_of
from bayescoho.model.coordinates import TYPICAL_COUNT_SD, sampler_arrays, spectrum
from bayescoho.model.design import Design
from bayescoho.model.operations import (
    PYTENSOR,
    block_product,
    curve_shape,
    repeated,
    runs_and_ages,
    series_log_density,
    summed,
    summed_log,
    summed_log_cdf,
)
from bayescoho.model.priors import (
    AGE_DEVIATION,
    AGE_LOG_ODDS,
    HATCHERY_SUCCESS,
    LATENT_RATES,
    OBSERVATION_SD,
    SIGMA_AGE,
    Array,
    Normal,
    count_sd,
    lent_values,
)
from bayescoho.model.smolts import (
    FRESHWATER,
    SHARE,
    SURVIVAL,
    at_sea,
    freshwater_by_brood,
    in_river,
    log_potential_adults,
)
from bayescoho.model.terms import (
    COVARIATES,
    DRIFT,
    RESIDUAL,
    SHARED_DRIFT,
    YEAR_EFFECT,
    random_terms,
    terms_in,
)
from bayescoho.model.terms.term import Arrays, innovations

_CURVE = ("productivity", "capacity")
# The width, on the log scale, over which a bounded parameter is eased toward its bound.
_EASING = 0.25
# Roughly the posterior SD of a trap's mean log smolts; it only scales the sampler.
_SMOLT_LEVEL_SD = 0.2
_SHIFTS = "latent_shifts"
_CARRY_OF = {term.marker: term.carry for term in (RESIDUAL, YEAR_EFFECT)}


class _Data(dict[str, Array]):
    """The sampler's arrays, each of which joins the model when it is first read."""

    def __init__(self, design: Design) -> None:
        self.arrays = sampler_arrays(design)

    def __missing__(self, name: str) -> Array:
        array = self.arrays[name]
        self[name] = pm.Data(name, array.to_numpy(), dims=array.dims)
        return self[name]


def sampler_model(design: Design) -> tuple[pm.Model, dict[str, Array]]:
    """Return the model, and what a fit keeps of each draw.

    That is each parameter on its unbounded scale, the values of the terms that are sampled, the
    `states`, and as `departures` what all these leave of each brood's log recruits.
    """
    data = _Data(design)
    coords = {name: data.arrays[name].to_numpy() for name in data.arrays.dims}
    with pm.Model(coords=coords, check_bounds=False) as model:
        priors = {
            name: prior.with_constants(lambda key, _, name=name: data[f"{name}_{key}"])  # type: ignore[misc]
            for name, prior in design.priors.items()
        }
        kept = lent_values(design.lent, data)
        # Correlations come first, since the SDs are sampled given them.
        for name, prior in sorted(priors.items(), key=lambda each: each[0] in _CARRY_OF):
            if name not in kept and not name.endswith((*_CURVE, SURVIVAL, AGE_DEVIATION)):
                kept[name] = _standardised(prior, kept, _shear(name, kept))
        parameters = {name: priors[name].natural(kept[name]) for name in priors if name in kept}
        if AGE_DEVIATION in priors:
            kept[AGE_DEVIATION] = parameters[AGE_DEVIATION] = _age_deviations(data, parameters)
        if LATENT_RATES in priors:
            parameters[_SHIFTS] = _latent_shifts(data, kept[LATENT_RATES])

        other_terms = _other_terms(design, data, parameters, kept)
        bend, level = _bend_and_level(data, priors, kept, other_terms)
        kept["states"] = _states(design, data, parameters, bend, level, other_terms)
        sources = _observed_sources(design, data, parameters, kept["states"])
        log_spawners = _log_parents(data, parameters, sources)
        median, kept["capacity"] = _curve(data, bend, level, log_spawners, other_terms)
        kept["productivity"] = kept["capacity"] - bend
        if any(priors[name].bounded for name in _CURVE):
            slope, most = (
                _within_bounds(priors[name], kept[name])[0][data["brood_population"]]
                for name in _CURVE
            )
            median = (
                most + curve_shape(log_spawners + slope - most, data["curve_place"]) + other_terms
            )
        for name in _CURVE:
            _pooled_means(priors, priors[name], kept)
        kept["departures"] = kept["states"][data["brood_state"]] - median
        own = kept["departures"]
        if SHARE in parameters:
            _freshwater(data, priors, parameters, kept, median - other_terms)
            own -= freshwater_by_brood(parameters | {FRESHWATER: kept[FRESHWATER]}, data)
        _own_terms(data, at_sea(parameters, data), own)
        _record(priors, kept)
    return model, kept


def _standardised(prior: Normal, unbounded: Arrays, shift: Array | None) -> Array:
    """Sample a parameter as its distance from its prior mean and any `shift`, in prior SDs."""
    centre, sd = prior.moments(unbounded)
    name = f"{prior.name}_raw"
    if shift is None and not prior.bounded:
        return centre + sd * pm.Normal(name, dims=prior.dims)
    value = centre + sd * pm.Flat(name, dims=prior.dims)
    return _given_prior(prior, value if shift is None else value + shift, unbounded)


def _shear(name: str, unbounded: Arrays) -> Array | None:
    """Return how far a log stationary SD lies above that of its innovations, which the data pin down."""
    carry = unbounded.get(_CARRY_OF.get(name, ""))
    return None if carry is None else pt.log(pt.cosh(carry))


def _given_prior(prior: Normal, value: Array, unbounded: Arrays, log_jacobian: Array = 0) -> Array:
    """Give its prior to a value that was reached some other way, easing it into any bounds."""
    value, easing = _within_bounds(prior, value)
    centre, sd = prior.moments(unbounded)
    density = -0.5 * pt.sqr((value - centre) / sd) - pt.log(sd) + easing
    pm.Potential(f"{prior.name}_prior", density.sum() + log_jacobian)
    return value


def _within_bounds(prior: Normal, value: Array) -> tuple[Array, Array]:
    """Return a value that is the same far from the bounds and never passes them, and its log slope."""
    if not prior.bounded:
        return value, 0
    under, over = (
        pt.softplus((prior.lower - value) / _EASING),
        pt.softplus((value - prior.upper) / _EASING),
    )
    return value + _EASING * (under - over), -under - over


def _other_terms(design: Design, data: _Data, parameters: Arrays, kept: dict[str, Array]) -> Array:
    """Return what all terms but the residual and own drift add to each brood, and keep their values."""
    total, others = pt.zeros_like(data["brood_offset"]), False
    has_years = YEAR_EFFECT.marker in parameters and YEAR_EFFECT.name not in design.lent
    for term in terms_in(parameters):
        if term.name in design.lent:
            total, others = total + term.by_brood(kept, data), True
        elif term not in (RESIDUAL, DRIFT, *((YEAR_EFFECT, SHARED_DRIFT) if has_years else ())):
            total, others = total + term.pymc(parameters, data), True
            if term is not COVARIATES:
                kept[term.name] = pm.modelcontext(None)[term.name]
    if not has_years:
        return total

    # The data pin down the sum of all these, so a region's years are sampled given the rest.
    rest = _sum_by(total, data["brood_cell"], "cell") / data["cell_broods"] if others else None
    drifts = SHARED_DRIFT.marker in parameters and SHARED_DRIFT.name not in design.lent
    sd, carry = (each[data["cell_region"]] for each in YEAR_EFFECT.sd_and_carry(parameters))
    variance = spectrum(sd, carry, data["cell_smoothness"])
    if drifts:
        drift_variance = pt.sqr(parameters[SHARED_DRIFT.marker])[data["cell_region"]]
        variance += drift_variance * data["cell_drift"]
    raw = _sum_by(pm.Flat("year_effect_raw", dims="deviation"), data["deviation_cell"], "cell")
    raw = raw[data["region_mean_cell"]].inc(pm.Flat("year_effect_mean", dims="region"))
    years, log_jacobian = _from_patterns("cell", data, raw, variance, rest)
    kept[YEAR_EFFECT.name] = years
    if drifts:
        fast = spectrum(sd, carry, data["drift_smoothness"])
        kept[SHARED_DRIFT.name] = _shared_drift(data, years, fast, drift_variance)
        kept[YEAR_EFFECT.name] = years - kept[SHARED_DRIFT.name]
    density = _year_effect_density(data, parameters, kept[YEAR_EFFECT.name], sd, carry)
    pm.Potential("year_effect_prior", log_jacobian + density)
    return total + years[data["brood_cell"]]


def _shared_drift(data: _Data, years: Array, fast_variance: Array, variance: Array) -> Array:
    """Return the part of the regions' `years` that is drift, sampled about its share of each pattern."""
    variance *= data["drift_variance"]
    pull = block_product(data["drift_parts"], data["cell_sizes"], years) / fast_variance
    raw = pm.Flat("shared_drift_raw", dims="cell")
    parts, density = _about_normal(1 / variance + 1 / fast_variance, pull, raw)
    density -= 0.5 * ((pt.sqr(parts) / variance).sum() + summed_log(variance))
    pm.Potential("shared_drift_prior", density)
    return block_product(data["drift_patterns"], data["cell_sizes"], parts)


def _year_effect_density(
    data: _Data, parameters: Arrays, effect: Array, sd: Array, carry: Array
) -> Array:
    """Return the AR(1) log density of the regions' year effects, which lie end to end."""
    normals = effect / sd
    log_density = -_size("step") * pt.log(parameters[YEAR_EFFECT.marker]).sum()
    if YEAR_EFFECT.carry in parameters:
        carry *= data["cell_step"] > 0
        normals, log_jacobian = innovations(normals, carry, data["cell_previous"])
        log_density += log_jacobian
    squares = pt.sqr(normals).sum()
    if YEAR_EFFECT.between in parameters:
        rho, others = parameters[YEAR_EFFECT.between], _size("region") - 1
        sums, along = _sum_by(normals, data["cell_step"], "step"), 1 + others * rho
        squares = (squares - rho / along * pt.sqr(sums).sum()) / (1 - rho)
        squares += _size("step") * (others * pt.log1p(-rho) + pt.log(along))
    return log_density - 0.5 * squares


def _from_patterns(
    name: str, data: _Data, raw: Array, variance: Array, rest: Array, weight: Array = 1.0
) -> tuple[Array, Array]:
    """Return an AR(1) series from coordinates that are nearly standard normal, and the log Jacobian.

    The data bear on the sum of the series and `rest`, with `weight` times their typical precision.
    `variance` is what its prior gives each pattern. See `coordinates`.
    """
    precision = weight * data[f"{name}_information"] + data[f"{name}_prior"] / variance
    pull, sizes = data[f"{name}_pull"], data[f"{name}_sizes"]
    if rest is not None:
        pull -= block_product(data[f"{name}_response"], sizes, rest)
    parts, log_jacobian = _about_normal(precision, weight * pull, raw)
    return block_product(data[f"{name}_patterns"], sizes, parts), log_jacobian


def _about_normal(precision: Array, pull: Array, raw: Array) -> tuple[Array, Array]:
    """Return values that are `raw` SDs from the mean of a normal, `pull / precision`, and the log Jacobian."""
    return (pull + pt.sqrt(precision) * raw) / precision, -0.5 * summed_log(precision)


def _states(
    design: Design, data: _Data, parameters: Arrays, bend: Array, level: Array, other_terms: Array
) -> Array:
    """Return the states. One that is counted directly is sampled as the error of its count."""
    raw = pm.Flat("state_raw", dims="state")
    if not design.structure.by_return:
        pm.Potential("direct_counts", -0.5 * (data["state_anchored"] * pt.sqr(raw)).sum())
        errors = _count_sd("state", parameters, data) * raw
        return data["state_centre"] - _shift("state", parameters, data) + errors

    # The rest are sampled about what the curve gives for the spawners that the counts suggest.
    guess = _curve(data, bend, level, data["likely_log_spawners"], other_terms)[0]
    guess -= data["typical_log_recruits"][data["brood_population"]]
    population, rest = data["state_population"], _sum_by(guess, data["brood_state"], "state")
    variance = 0.0
    for term in random_terms(parameters, "population"):
        sd, carry = (
            repeated(each, data["population_states"]) for each in term.sd_and_carry(parameters)
        )
        variance += spectrum(sd, carry, data["state_smoothness"])
    weight = 1.0
    if OBSERVATION_SD in parameters:
        weight /= 1 + data["state_counted"] * (
            (parameters[OBSERVATION_SD] / TYPICAL_COUNT_SD) ** 2 - 1
        )
    own, log_jacobian = _from_patterns("state", data, raw, variance, rest, weight)
    states = data["typical_log_recruits"][population] + rest + own
    founders = data["state_vague"] * pt.sqr((states - data["state_centre"]) / data["vague_sd"])
    pm.Potential("founders", log_jacobian - 0.5 * founders.sum())
    return states


def _age_deviations(data: _Data, parameters: Arrays) -> Array:
    """Return the broods' departures from the usual ages, sampled about what their samples suggest."""
    sd = parameters[SIGMA_AGE]
    raw = pm.Flat("age_deviation_raw", dims="brood_age")
    # A sample shows the sum of the usual odds and its brood's departure from them.
    usual = parameters[AGE_LOG_ODDS][data["deviation_free_age"]]
    pull = data["age_pull"] - data["age_information"] * usual
    deviations, density = _about_normal(data["age_information"] + sd**-2, pull, raw)
    density -= 0.5 * pt.sqr(deviations).sum() / sd**2
    pm.Potential("age_deviation_prior", density - _size("brood_age") * pt.log(sd))
    return deviations


def _latent_shifts(data: _Data, logits: Array) -> Array:
    """Observe the origin samples, and return how far each latent log(1 - rate) is from its guess.

    A last entry of 0 serves for every rate that is known.
    """
    log_left = -pt.softplus(logits)
    sampled = data["latent_hatchery"] * (logits + log_left) + data["latent_wild"] * log_left
    pm.Potential("origin_samples", sampled.sum())
    shifts = pt.zeros(_size("latent_rate") + 1)
    return shifts[data["latent_place"]].inc(log_left - data["latent_log_left"])


def _shift(of: str, parameters: Arrays, data: _Data) -> Array:
    """Return what the latent rates add to the log of some spawners."""
    if _SHIFTS not in parameters:
        return 0.0
    return (
        parameters[_SHIFTS][data[f"{of}_harvest_latent"]]
        - parameters[_SHIFTS][data[f"{of}_phos_latent"]]
    )


def _observed_sources(design: Design, data: _Data, parameters: Arrays, states: Array) -> Array:
    """Return the states and then the log runs of several ages, and observe the counts of them.

    With no count of such a run, `_states` has already observed all but the zeros.
    """
    sources = states
    if design.structure.several_ages:
        log_odds = data["usual_log_odds"]
        if AGE_LOG_ODDS in parameters:
            log_odds = log_odds[data["free_age_entry"]].inc(parameters[AGE_LOG_ODDS])
        deviations = parameters.get(AGE_DEVIATION, pt.zeros(1))
        sources, age_samples = runs_and_ages(states, log_odds, deviations, data)
        pm.Potential("age_samples", age_samples)

    def errors(kind: str) -> tuple[Array, Array]:
        true = sources[data[f"{kind}_source"]] + _shift(kind, parameters, data)
        sd = _count_sd(kind, parameters, data)
        return (data[f"{kind}_value"] - true) / sd, sd

    if design.structure.by_return:
        error, sd = errors("count")
        pm.Potential("returns", -0.5 * pt.sqr(error).sum())
        if OBSERVATION_SD in parameters:
            pm.Potential("returns_scale", -summed_log(sd))
    if design.structure.censored:
        pm.Potential("zeros", summed_log_cdf(errors("zero")[0]))
    return sources


def _count_sd(of: str, parameters: Arrays, data: _Data) -> Array:
    if OBSERVATION_SD not in parameters:
        return data[f"{of}_sd"]
    return count_sd(data[f"{of}_sd"], data[f"{of}_assumed"], parameters, data)


def _log_parents(data: _Data, parameters: Arrays, sources: Array) -> Array:
    """Return each brood's log effective spawners. Its offset holds the guesses at all that is latent."""
    parents = (
        sources[data["brood_source"]] + data["brood_offset"] + _shift("brood", parameters, data)
    )
    if _SHIFTS not in parameters and HATCHERY_SUCCESS not in parameters:
        return parents
    phos = data["brood_phos"]
    if _SHIFTS in parameters:
        phos = 1 - (1 - phos) * pt.exp(parameters[_SHIFTS][data["brood_phos_latent"]])
    success = parameters.get(HATCHERY_SUCCESS)
    share = effective_share(phos, data["usual_hatchery_success"] if success is None else success)
    return parents + pt.log(share / data["brood_effective_share"])


def _bend_and_level(
    data: _Data, priors: dict[str, Normal], kept: dict[str, Array], other_terms: Array
) -> tuple[Array, Array]:
    """Return each curve's log(capacity / productivity), and its mean over the fitted broods.

    They stand for log productivity and log capacity with a Jacobian of 1. See `bends`.
    """
    line, level = (pm.Flat(name, dims="population") for name in ("bend", "level"))
    prior = priors["productivity"]
    if prior.about:
        lift = summed(other_terms, data["population_broods"]) / data["population_broods"]
        if prior.about not in kept:
            mean = priors[prior.about]
            raw = pm.Flat(f"{mean.name}_raw", dims=mean.dims)
            kept[mean.name] = _average(prior, data["bend_usual_centre"] - lift, mean)[0] + raw
            _pooled_means(priors, mean, kept)
        centre, sd = prior.moments(kept)
        wider = pt.log(sd / data["bend_usual_sd"])
        line = (line - data["bend_line"]) * pt.exp(data["bend_widening"] * wider) + data[
            "bend_line"
        ]
        line += data["bend_with_centre"] * (centre + lift - level - data["bend_usual_centre"])
        line += data["bend_with_sd"] * wider
        pm.Potential("line_jacobian", (data["bend_widening"] * wider).sum())

    bend, log_slope = bend_of(line, data["bend_width"], data["curve_place"], PYTENSOR)
    pm.Potential("bend_jacobian", log_slope.sum())
    return data["typical_log_spawners"] + bend, data["typical_log_recruits"] + level


def _curve(
    data: _Data, bend: Array, level: Array, log_spawners: Array, other_terms: Array
) -> tuple[Array, Array]:
    """Return each brood's expected log recruits, and the log capacity that gives them their level."""
    broods = data["population_broods"]
    shape = curve_shape(log_spawners - repeated(bend, broods), data["curve_place"]) + other_terms
    capacity = level - summed(shape, broods) / broods
    return repeated(capacity, broods) + shape, capacity


def _average(prior: Normal, values: Array, mean: Normal) -> tuple[Array, Array]:
    """Return the average of some values, less their prior's centre, over each `mean`'s members, and their number."""
    members = pt.maximum(_sum_by(prior.pooled, prior.parent, *mean.dims), 1)
    total = _sum_by(prior.pooled * (values - prior.centre), prior.parent, *mean.dims)
    return total / members, members


def _pooled_means(
    priors: dict[str, Normal], prior: Normal, kept: dict[str, Array], log_jacobian: Array = 0
) -> None:
    """Give a curve parameter its prior, after sampling the means that it is pooled about.

    A mean is sampled as its distance from its members' average, in standard errors, so that it
    follows them when all move together.
    """
    if prior.about and prior.about not in kept:
        mean = priors[prior.about]
        average, members = _average(prior, kept[prior.name], mean)
        log_spread = kept[prior.spread] if prior.spread else np.float64(0)
        raw = pm.Flat(f"{mean.name}_raw", dims=mean.dims)
        kept[mean.name] = average + pt.exp(log_spread) / pt.sqrt(members) * raw
        _pooled_means(priors, mean, kept, _size(*mean.dims) * log_spread)
    kept[prior.name] = _given_prior(prior, kept[prior.name], kept, log_jacobian)


def _freshwater(
    data: _Data,
    priors: dict[str, Normal],
    parameters: Arrays,
    kept: dict[str, Array],
    medians: Array,
) -> None:
    """Keep each trap's log survival and each cohort's freshwater residual, and observe the smolts.

    Survival is sampled as the mean of the counted residuals, which the smolts pin down. A counted
    cohort is sampled as the error of its count, and any other about its share of its brood's departure.
    """
    adults = log_potential_adults(medians, parameters, data)
    trap, counted, excess = (
        data["cohort_trap"],
        data["cohort_counted"],
        data["cohort_log_smolts"] - adults,
    )
    mean_excess = _sum_by(counted * excess, trap, "trap") / data["trap_counts"]
    kept[SURVIVAL] = _SMOLT_LEVEL_SD * pm.Flat("smolt_level", dims="trap") - mean_excess
    _pooled_means(priors, priors[SURVIVAL], kept)

    raw, share = pm.Flat("freshwater_raw", dims="cohort"), parameters[SHARE][trap]
    spread = parameters["sigma"][data["cohort_population"]] * pt.sqrt(share * (1 - share))
    seen = excess + kept[SURVIVAL][trap] + data["cohort_sd"] * raw
    unseen = share * kept["departures"][data["cohort_brood"]] + spread * raw
    kept[FRESHWATER] = counted * seen + (1 - counted) * unseen
    pm.Potential("smolt_counts", (-0.5 * counted * raw**2 + (1 - counted) * pt.log(spread)).sum())
    river = {key: own for key, own in in_river(parameters, data).items() if key != DRIFT.marker}
    _own_terms(data, river, kept[FRESHWATER], "cohort", "freshwater")


def _own_terms(
    data: _Data, parameters: Arrays, departures: Array, of: str = "brood", name: str = "recruitment"
) -> None:
    """Give the sum of each population's residual and drift its density, with the drift integrated out."""
    series = departures, data[f"{of}_population"], data[f"{of}_gap"]
    drift = DRIFT.sd_and_carry(parameters) if DRIFT.marker in parameters else None
    pm.Potential(name, series_log_density(*series, RESIDUAL.sd_and_carry(parameters), drift))


def _record(priors: dict[str, Normal], kept: Arrays) -> None:
    """Name what is kept, for those who sample this model themselves."""
    dimensions = {"states": "state", "departures": "brood"}
    for name, values in kept.items():
        if name in priors:
            pm.Deterministic(name, priors[name].natural(values), dims=priors[name].dims)
        elif name not in pm.modelcontext(None).named_vars:
            pm.Deterministic(name, values.ravel(), dims=dimensions.get(name))


def _sum_by(values: Array, group: Array, dimension: str) -> Array:
    return pt.zeros(_size(dimension))[group].inc(values)


def _size(dimension: str) -> Array:
    return pm.modelcontext(None).dim_lengths[dimension]
