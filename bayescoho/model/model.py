"""The hierarchical state-space model in PyMC, in the order of its equations.

This is the definition. `reparameterise` holds the same model in the form that the sampler takes.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescoho.lifecycle.curves import Operations, log_recruits
from bayescoho.model.design import Design
from bayescoho.model.priors import Array
from bayescoho.model.simulate import forward_states
from bayescoho.model.states import VAGUE_SD, age_shares, fish_by_age, log_totals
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
        states, shares = process(design, parameters)
        observation(design, states, shares)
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


def process(design: Design, parameters: Arrays) -> tuple[Array, Array]:
    """Add the `states`, the logs of the true numbers of fish. Return them, and the age shares.

    For population p and brood year t, with f the spawner-recruit curve::

        log recruits[p, t] = log f(effective spawners[p, t]) + other terms[p, t] + residual[p, t]
    """
    data, population = design.arrays, design.arrays["brood_population"]
    other_terms = pt.zeros(len(population))
    for term in terms_in(parameters):
        if term.name in design.lent:
            other_terms += term.by_brood(parameters, data)
        elif term is not RESIDUAL:
            other_terms += term.pymc(parameters, data)
    shares = pt.as_tensor(age_shares(parameters, data))
    if design.data.sizes["free_age"]:
        shares = pm.Deterministic("age_shares", shares, dims=("population", "age"))

    def log_density(states, productivity, capacity, sigma, carry, other_terms, shares):  # type: ignore[no-untyped-def]
        log_spawners = log_totals(states, shares, data)[data["brood_total"]] + data["brood_offset"]
        curve = pt.log(productivity)[population], pt.log(capacity)[population]
        median = log_recruits(design.curve, log_spawners, *curve, PYTENSOR) + other_terms
        residuals = states[data["brood_state"]] - median
        own = {RESIDUAL.marker: sigma, RESIDUAL.carry: carry}
        return RESIDUAL.log_density(residuals, own, data) + vague_log_density(states, data)

    states = pm.CustomDist(
        "states",
        parameters["productivity"],
        parameters["capacity"],
        *RESIDUAL.sd_and_carry(parameters),
        other_terms,
        shares,
        logp=log_density,
        random=partial(_random_states, design),
        support_point=lambda *_: pt.as_tensor(data["state_centre"]),
        signature=f"(p),(p),(p),(p),(b),(p,a)->({design.data.sizes['state']})",
        dims="state",
    )
    return states, shares


def observation(design: Design, states: Array, shares: Array) -> None:
    """Add the `counts`, the `zeros` and the `age_samples`. Each is of a total of some states."""
    data = design.arrays
    true = log_totals(states, shares, data)
    sd = data["count_sd"]
    if any(series.exact for series in design.series.values()):
        sd = np.full_like(sd, _EXACT_SD)
    pm.LogNormal(
        "counts", true[data["count_total"]], sd, observed=np.exp(data["log_count"]), dims="count"
    )
    if design.data.sizes["zero"]:
        # A zero says only that the count would have been below the detection limit.
        limit, uncensored = (
            data["log_zero"],
            pm.Normal.dist(true[data["zero_total"]], data["zero_sd"]),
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
            dims=("sample", "age"),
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
    productivity, capacity, sigma, carry, other_terms, shares = (each[..., None] for each in values)
    draws = {
        "productivity": productivity,
        "capacity": capacity,
        "sigma": sigma,
        "autocorrelation": carry,
    }
    normals = rng.standard_normal((*design.shape(("population", "step")), 1))
    residuals = RESIDUAL.by_brood({RESIDUAL.name: RESIDUAL.simulate(draws, normals)}, design.arrays)
    return forward_states(design, draws, shares, other_terms + residuals)[:, 0]
