"""The hierarchical state-space model, in PyMC.

For population p and brood year t, with f the log of the spawner-recruit curve::

    log recruits[p, t] = f(log spawners[p, t]) + year_effect[region, t] + covariates + residual[p, t]

Every free variable is scaled so that zero is a good start, and every number reaches the graph as
data. So one compiled graph serves all data sets that need the same terms.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayescoho.lifecycle.curves import Operations, log_recruits
from bayescoho.model.design import Design, Terms
from bayescoho.model.priors import AGE_SD, SHARED_DIMENSIONS, common_correlation

Tensor = Any
_PYTENSOR = Operations(pt.minimum, pt.exp, pt.softplus)


class _Data(dict[str, Tensor]):
    """The design's arrays, each of which joins the model when it is first read."""

    def __init__(self, design: Design) -> None:
        self.arrays = design.data

    def __missing__(self, name: str) -> Tensor:
        array = self.arrays[name]
        self[name] = pm.Data(name, array.to_numpy(), dims=array.dims)
        return self[name]


def pymc_model(design: Design) -> pm.Model:
    """Return the model for a design."""
    terms, data = design.terms, _Data(design)
    coords = {name: design.data[name].to_numpy() for name in design.data.dims}
    with pm.Model(coords=coords, check_bounds=False) as model:
        shared = _borrowed_terms(data) if terms.borrowed else _shared_terms(terms, data)
        states, totals = _states(terms, data)
        log_spawners = totals[data["brood_total"]] + data["brood_offset"]
        median = _median_recruits(terms, data, shared, log_spawners)
        _residuals(terms, data, states[data["brood_state"]] - median)
        _indirect_counts(terms, data, totals)
    return model


def _shared_terms(terms: Terms, data: _Data) -> dict[str, Tensor]:
    """Return what moves the recruits of all populations together, on unbounded scales."""
    shared = {}
    if terms.covariates:
        effect = data["covariate_sd"] * _standard("mean_covariate_effect", "covariate")
        shared["mean_covariate_effect"] = effect
    if terms.year_effect:
        _year_effect(terms, data, shared)
    return _recorded(shared)


def _year_effect(terms: Terms, data: _Data, shared: dict[str, Tensor]) -> None:
    """Add a stationary AR(1) for each region, with correlated innovations.

    The data cannot tell the effect's mean from the populations' levels, so the mean is sampled
    apart from the deviations. Those are held near a sum of zero by a density of their own, which
    integrates to a constant and so leaves the model as it is.
    """
    region, uncentring = data["cell_region"], data["cell_uncentring"]
    shared["sigma_shared"] = _prior("sigma_shared", data, "region")
    log_sd = shared["sigma_shared"][region]
    deviations = pm.Flat("year_effect_raw", dims="cell")
    mean = pt.exp(shared["sigma_shared"]) * pm.Flat("year_effect_mean", dims="region")
    effect = pt.exp(uncentring * log_sd) * deviations + data["cell_seen"] * mean[region]
    if terms.covariates:
        # The data pin down the sum of the two, so sample that.
        explained = (data["cell_covariates"] * shared["mean_covariate_effect"]).sum(axis=1)
        effect -= (1 - uncentring) * explained
    shared["year_effect"] = effect

    innovations = effect * pt.exp(-log_sd)
    log_density = (data["region_jacobian"] * shared["sigma_shared"]).sum()
    log_density -= 0.5 * pt.sqr(_sum_by(data["cell_pin"] * deviations, region, "region")).sum()
    if terms.shared_autocorrelation:
        raw = data["correlation_sd"] * _standard("shared_autocorrelation", "region")
        shared["shared_autocorrelation"] = raw * data["region_autocorrelated"]
        carry = (
            pt.tanh(shared["shared_autocorrelation"])[data["cell_region"]] * data["cell_follows"]
        )
        innovations, log_jacobian = _whitened(innovations, carry, data["cell_previous"])
        log_density += log_jacobian
    if terms.regions:
        shared["region_correlation"] = data["correlation_sd"] * _standard("region_correlation")
        log_density += _correlated_density(innovations, shared["region_correlation"], data)
    else:
        log_density -= 0.5 * pt.sqr(innovations).sum()
    pm.Potential("year_effect_prior", log_density)


def _correlated_density(innovations: Tensor, unbounded: Tensor, data: _Data) -> Tensor:
    """Return the log density of standard normals with one correlation among each year's regions."""
    regions = _size("region")
    rho = common_correlation(pt.exp(2 * unbounded), regions)
    sums = _sum_by(innovations, data["cell_step"], "step")
    along = 1 + (regions - 1) * rho
    squares = (pt.sqr(innovations).sum() - rho / along * pt.sqr(sums).sum()) / (1 - rho)
    return -0.5 * (squares + _size("step") * ((regions - 1) * pt.log1p(-rho) + pt.log(along)))


def _borrowed_terms(data: _Data) -> dict[str, Tensor]:
    """Return the shared terms from the joint normal that stands for a saved fit's posterior."""
    raw = _standard("borrowed", "borrowed")
    joint = data["borrowed_centre"] + (data["borrowed_factor"] * raw).sum(axis=1)
    places = [str(name) for name in data.arrays.data_vars if str(name).endswith("_place")]
    return _recorded({name.removesuffix("_place"): joint[data[name]] for name in places})


def _states(terms: Terms, data: _Data) -> tuple[Tensor, Tensor]:
    """Return the states and the totals made of them, with their direct counts and age samples."""
    raw = pm.Flat("state_raw", dims="state")
    pm.Potential("direct_counts", -0.5 * (data["state_anchored"] * pt.sqr(raw)).sum())
    states = pm.Deterministic(
        "states", data["state_centre"] + data["state_scale"] * raw, dims="state"
    )
    if not terms.mixed_ages:
        return states, states[data["total_state"]]

    shares = data["mix_shares"]
    if terms.estimated_ages:
        change = AGE_SD * _standard("age_shares", "free_age")
        change = pt.zeros(shares.size)[data["free_age_share"]].set(change)
        shares = shares * pt.exp(change).reshape(shares.shape)
        shares = shares / shares.sum(axis=1, keepdims=True)
        pm.Deterministic("shares", shares, dims=("mix", "age"))
    fish = shares[data["total_mix"]] * pt.exp(states)[data["total_states"]]
    totals = pt.log(fish.sum(axis=1))
    if terms.estimated_ages:
        sampled = data["sample_total"]
        log_share = pt.log(fish[sampled, data["sample_age"]]) - totals[sampled]
        pm.Potential("age_samples", (data["sample_fish"] * log_share).sum())
    return states, totals


def _median_recruits(
    terms: Terms, data: _Data, shared: dict[str, Tensor], log_spawners: Tensor
) -> Tensor:
    """Return each brood's expected log recruits, and give productivity and capacity their priors.

    The posterior of productivity and capacity is L-shaped, so the sampler moves each curve's bend
    and its level over the fitted broods. That change of variables has a Jacobian of 1.
    """
    population = data["brood_population"]
    bend = data["typical_log_spawners"] + pm.Flat("bend", dims="population")
    level = data["typical_log_recruits"] + pm.Flat("level", dims="population")
    shape = log_recruits(terms.curve, log_spawners, -bend[population], 0.0, _PYTENSOR)
    if terms.year_effect:
        shape += shared["year_effect"][data["brood_cell"]]
    if terms.covariates:
        effect = shared["mean_covariate_effect"]
        if terms.varying_covariates:
            own = data["covariate_spread"] * _standard(
                "covariate_effect", ("population", "covariate")
            )
            effect = pm.Deterministic("effects", effect + own, dims=("population", "covariate"))
            effect = effect[population]
        shape += (data["brood_covariates"] * effect).sum(axis=1)

    capacity = level - _sum_by(shape, population, "population") / data["population_broods"]
    pm.Deterministic("log_capacity", capacity, dims="population")
    productivity = pm.Deterministic("log_productivity", capacity - bend, dims="population")

    _curve_prior("productivity", productivity, terms, data, shared)
    _curve_prior("capacity", capacity - data["log_habitat"], terms, data, shared)
    return capacity[population] + shape


def _curve_prior(
    name: str, values: Tensor, terms: Terms, data: _Data, shared: dict[str, Tensor]
) -> None:
    """Make the populations' log productivity or capacity normal, about a fixed or a fitted mean."""
    is_capacity = name == "capacity"
    dimension = "pool" if is_capacity else "region"
    if not (terms.pooled_capacity if is_capacity else terms.pooled_productivity):
        prior = "mean_capacity" if is_capacity else "productivity"
        centre, log_sd = data[f"{prior}_centre"], pt.log(data[f"{prior}_sd"])
        deviations = values - (centre[data["population_pool"]] if is_capacity else centre)
    else:
        if not terms.borrowed:
            shared = _recorded(_pooled_mean(name, values, dimension, terms, data))
        deviations = values - shared[f"mean_{name}"][data[f"population_{dimension}"]]
        log_sd = shared[f"{name}_spread"]
    squares = pt.sqr(deviations).sum() * pt.exp(-2 * log_sd)
    pm.Potential(f"{name}_prior", -0.5 * squares - _size("population") * log_sd)


def _pooled_mean(
    name: str, values: Tensor, dimension: str, terms: Terms, data: _Data
) -> dict[str, Tensor]:
    """Return each region's mean of a curve parameter, and the spread of populations about it.

    A mean is sampled as its distance from the populations' average, in standard errors, so that it
    follows them when all move together.
    """
    log_spread, members = _prior(f"{name}_spread", data), data[f"{dimension}_members"]
    average = _sum_by(values, data[f"population_{dimension}"], dimension) / members
    mean = average + pt.exp(log_spread) / pt.sqrt(members) * pm.Flat(
        f"mean_{name}_raw", dims=dimension
    )

    departures, sd = mean - data[f"mean_{name}_centre"], data[f"mean_{name}_sd"]
    if terms.regions:
        # Regions that are measured alike scatter about an overall mean, which is integrated out.
        if name == "capacity":
            sums, regions = (
                _sum_by(departures, data["pool_measure"], "measure"),
                data["measure_members"],
            )
        else:
            sums, regions = departures.sum(), _size("region")
        between = data[f"region_{name}_sd"] ** 2
        explained = (pt.sqr(sums) / (between / sd**2 + regions)).sum()
        squares = (pt.sqr(departures).sum() - explained) / between
    else:
        squares = pt.sqr(departures / sd).sum()
    pm.Potential(f"mean_{name}_prior", _size(dimension) * log_spread - 0.5 * squares)
    return {f"mean_{name}": mean, f"{name}_spread": log_spread}


def _residuals(terms: Terms, data: _Data, residuals: Tensor) -> None:
    """Make each population's residuals normal, or a stationary AR(1) that fades across gaps."""
    population = data["brood_population"]
    pm.Deterministic("residuals", residuals, dims="brood")
    log_sd = pm.Deterministic("log_sigma", _prior("sigma", data, "population"), dims="population")
    innovations = residuals * pt.exp(-log_sd)[population]
    log_density = -(data["population_broods"] * log_sd).sum()
    if terms.own_autocorrelation:
        raw = data["correlation_sd"] * _standard("autocorrelation", "population")
        correlation = pt.tanh(raw) * data["population_autocorrelated"]
        pm.Deterministic("autocorrelation", correlation, dims="population")
        carry = correlation[population] ** data["brood_gap"] * data["brood_follows"]
        innovations, log_jacobian = _whitened(innovations, carry, data["brood_previous"])
        log_density += log_jacobian
    pm.Potential("recruitment", log_density - 0.5 * pt.sqr(innovations).sum())


def _indirect_counts(terms: Terms, data: _Data, totals: Tensor) -> None:
    """Observe returns of several ages, and zeros, which say only that a total is below a limit."""
    if terms.mixed_ages:
        error = (data["return_log_count"] - totals[data["return_total"]]) / data["return_sd"]
        pm.Potential("returns", -0.5 * pt.sqr(error).sum())
    if terms.censored:
        margin = (data["zero_log_limit"] - totals[data["zero_total"]]) / data["zero_sd"]
        pm.Potential("zeros", pt.log(0.5 * pt.erfc(-margin / 2**0.5)).sum())


def _whitened(values: Tensor, carry: Tensor, previous: Tensor) -> tuple[Tensor, Tensor]:
    """Return the innovations of a standard AR(1), and the log Jacobian of taking them."""
    variance = 1 - pt.sqr(carry)
    return (values - carry * values[previous]) / pt.sqrt(variance), -0.5 * pt.log(variance).sum()


def _standard(name: str, dims: str | tuple[str, ...] | None = None) -> Tensor:
    return pm.Normal(f"{name}_raw", dims=dims)


def _prior(name: str, data: _Data, dims: str | None = None) -> Tensor:
    return data[f"{name}_centre"] + data[f"{name}_sd"] * _standard(name, dims)


def _sum_by(values: Tensor, group: Tensor, dimension: str) -> Tensor:
    return pt.zeros(_size(dimension))[group].inc(values)


def _size(dimension: str) -> Tensor:
    return pm.modelcontext(None).dim_lengths[dimension]


def _recorded(shared: dict[str, Tensor]) -> dict[str, Tensor]:
    for name, value in shared.items():
        pm.Deterministic(f"unbounded_{name}", value, dims=SHARED_DIMENSIONS[name])
    return shared
