"""The hierarchical state-space model in PyMC, in the order of its equations.

This is the definition. `reparameterise` holds the same model in the form that the sampler takes.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescoho.lifecycle.curves import Operations, log_recruits
from bayescoho.model.design import Design
from bayescoho.model.priors import HATCHERY_SUCCESS, Array
from bayescoho.model.simulate import by_cohort, forward_states
from bayescoho.model.smolts import (
    FRESHWATER,
    SHARE,
    at_sea,
    freshwater_by_brood,
    in_river,
    log_smolts,
)
from bayescoho.model.states import (
    VAGUE_SD,
    age_shares,
    count_sd,
    fish_by_age,
    log_parents,
    log_totals,
)
from bayescoho.model.terms import RESIDUAL, terms_in
from bayescoho.model.terms.term import Arrays

PYTENSOR = Operations(pt.minimum, pt.exp, pt.softplus)
# A count that is taken as exact has this log SD here, so that it can still be an observation.
_EXACT_SD = 0.002


def generative_model(design: Design) -> pm.Model:
    """Return the model with named distributions, and the counts observed."""
    coords = {name: design.data[name].to_numpy() for name in design.data.dims}
    with pm.Model(coords=coords) as model:
        parameters = priors(design)
        if SHARE in parameters:
            parameters[FRESHWATER] = freshwater_residual(design, parameters)
        states, shares = process(design, parameters)
        observation(design, parameters, states, shares)
    return model


def priors(design: Design) -> dict[str, Array]:
    """Add `productivity`, `capacity`, `sigma` and the rest, as `priors` and the terms declare them."""
    unbounded, parameters = lent_values(design, design.arrays), {}
    for name, prior in design.priors.items():
        if name in design.lent:
            parameters[name] = pm.Deterministic(
                name, prior.natural(unbounded[name]), dims=prior.dims
            )
        else:
            parameters[name] = prior.pymc(unbounded)
            unbounded[name] = prior.unbounded(parameters[name])
    for name in set(design.lent) - set(design.priors):  # the values of a term
        parameters[name] = pm.Deterministic(name, unbounded[name], dims=("region", "step"))
    return parameters


def freshwater_residual(design: Design, parameters: Arrays) -> Array:
    """Add the part of each cohort's residual that arises before its smolts are counted."""

    def named(sigma: Array, carry: Array) -> dict[str, Array]:
        return {RESIDUAL.marker: sigma, RESIDUAL.carry: carry}

    return pm.CustomDist(
        FRESHWATER,
        *RESIDUAL.sd_and_carry(in_river(parameters, design.arrays)),
        logp=lambda values, sigma, carry: RESIDUAL.log_density(
            values, named(sigma, carry), design.arrays, "cohort"
        ),
        random=lambda sigma, carry, rng, size: by_cohort(
            design, named(sigma[:, None], carry[:, None]), rng
        )[:, 0],
        support_point=lambda *_: pt.zeros(design.data.sizes["cohort"]),
        signature=f"(p),(p)->({design.data.sizes['cohort']})",
        dims="cohort",
    )


def process(design: Design, parameters: Arrays) -> tuple[Array, Array]:
    """Add the `states`, the logs of the true numbers of fish. Return them, and the age shares.

    For population p and brood year t, with f the spawner-recruit curve::

        log recruits[p, t] = log f(effective spawners[p, t]) + other terms[p, t] + residual[p, t]

    Where smolts are counted, the freshwater residual joins the other terms, and the rest is marine.
    """
    data, population = design.arrays, design.arrays["brood_population"]
    other_terms = pt.zeros(len(population))
    for term in terms_in(parameters):
        if term.name in design.lent:
            other_terms += term.by_brood(parameters, data)
        elif term is not RESIDUAL:
            other_terms += term.pymc(parameters, data)
    if SHARE in parameters:
        other_terms += freshwater_by_brood(parameters, data)
    shares = pt.as_tensor(age_shares(parameters, data))
    if design.data.sizes["free_age"]:
        shares = pm.Deterministic("age_shares", shares, dims=("population", "age"))

    def log_density(states, productivity, capacity, sigma, carry, other_terms, shares, success):  # type: ignore[no-untyped-def]
        totals = log_totals(states, shares, data)[data["brood_total"]]
        log_spawners = log_parents(totals, {HATCHERY_SUCCESS: success}, data)
        curve = pt.log(productivity)[population], pt.log(capacity)[population]
        median = log_recruits(design.curve, log_spawners, *curve, PYTENSOR) + other_terms
        residuals = states[data["brood_state"]] - median
        own = {RESIDUAL.marker: sigma, RESIDUAL.carry: carry}
        return RESIDUAL.log_density(residuals, own, data) + vague_log_density(states, data)

    states = pm.CustomDist(
        "states",
        parameters["productivity"],
        parameters["capacity"],
        *RESIDUAL.sd_and_carry(at_sea(parameters, data)),
        other_terms,
        shares,
        parameters.get(HATCHERY_SUCCESS, data["usual_hatchery_success"]),
        logp=log_density,
        random=partial(_random_states, design),
        support_point=lambda *_: pt.as_tensor(data["state_centre"]),
        signature=f"(p),(p),(p),(p),(b),(p,a),()->({design.data.sizes['state']})",
        dims="state",
    )
    return states, shares


def observation(design: Design, parameters: Arrays, states: Array, shares: Array) -> None:
    """Add the `counts`, the `zeros`, the `age_samples` and the `smolt_counts`."""
    data = design.arrays
    true = log_totals(states, shares, data)
    sd, zero_sd = (
        count_sd(data[f"{kind}_sd"], data[f"{kind}_assumed"], parameters, data)
        for kind in ("count", "zero")
    )
    if any(series.exact for series in design.series.values()):
        sd = np.full_like(sd, _EXACT_SD)
    pm.LogNormal(
        "counts", true[data["count_total"]], sd, observed=np.exp(data["log_count"]), dims="count"
    )
    if design.data.sizes["zero"]:
        # A zero says only that the count would have been below the detection limit.
        limit, uncensored = (
            data["log_zero"],
            pm.Normal.dist(true[data["zero_total"]], zero_sd),
        )
        pm.Censored("zeros", uncensored, lower=limit, upper=None, observed=limit, dims="zero")
    if design.data.sizes["free_age"]:
        sizes = np.maximum(data["sample_fish"].sum(axis=1).round(), 1).astype(int)
        pm.CustomDist(
            "age_samples",
            fish_by_age(states, shares, data)[data["sample_total"]],
            logp=age_log_density,
            random=lambda fish, rng, size: (
                1.0 * rng.multinomial(sizes, fish / fish.sum(-1)[:, None])
            ),
            signature="(s,a)->(s,a)",
            observed=data["sample_fish"],
            dims=("age_sample", "age"),
        )
    if SHARE in parameters:
        smolts = log_smolts(design.curve, true[data["cohort_total"]], parameters, data, PYTENSOR)
        counted = data["smolt_cohort"]
        pm.LogNormal(
            "smolt_counts",
            smolts[counted],
            data["cohort_sd"][counted].clip(_EXACT_SD),
            observed=np.exp(data["cohort_log_smolts"][counted]),
            dims="smolt",
        )


def age_log_density(sampled: Array, fish: Array) -> Array:
    """Return the multinomial log density of age samples. They are weighted, so need not be whole."""
    shares = fish / fish.sum(axis=-1, keepdims=True)
    return (sampled * pt.log(shares + 1e-300)).sum()


def vague_log_density(states: Array, data: Arrays) -> Array:
    """Return the log prior of the states that no parent brood and no count pins down."""
    return -0.5 * (data["state_vague"] * ((states - data["state_centre"]) / VAGUE_SD) ** 2).sum()


def lent_values(design: Design, data: Arrays) -> dict[str, Array]:
    """Add the joint normal that stands for a saved fit, and return what it lends, unbounded."""
    if not design.lent:
        return {}
    standard = pm.Normal("borrowed_raw", dims="borrowed")
    joint = data["borrowed_centre"] + (data["borrowed_factor"] * standard).sum(axis=1)
    return {name: joint[data[f"{name}_place"]] for name in design.lent}


def _random_states(design: Design, *values: Array, rng: np.random.Generator, size: object) -> Array:
    productivity, capacity, sigma, carry, other_terms, shares, success = (
        each[..., None] for each in values
    )
    draws = {
        "productivity": productivity,
        "capacity": capacity,
        "sigma": sigma,
        "autocorrelation": carry,
        HATCHERY_SUCCESS: success,
    }
    normals = rng.standard_normal((*design.shape(("population", "step")), 1))
    residuals = RESIDUAL.by_brood({RESIDUAL.name: RESIDUAL.simulate(draws, normals)}, design.arrays)
    return forward_states(design, draws, shares, other_terms + residuals)[:, 0]
