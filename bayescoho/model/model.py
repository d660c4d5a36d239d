"""The hierarchical state-space model in PyMC, in the order of its equations.

This is the definition. `reparameterise` holds the same model in the form that the sampler takes.
Arrays are over (population, year), and recruits are by brood year.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescoho.lifecycle.curves import effective_share, log_recruits
from bayescoho.model import simulate, smolts
from bayescoho.model.design import Design
from bayescoho.model.grid import VAGUE_SD, Grid, cells_of
from bayescoho.model.operations import PYTENSOR
from bayescoho.model.priors import (
    AGE_DEVIATION,
    AGE_LOG_ODDS,
    HATCHERY_SUCCESS,
    LATENT_RATES,
    Array,
    count_sd,
    lent_values,
)
from bayescoho.model.simulate import Fish, Rates
from bayescoho.model.terms import RESIDUAL, terms_in
from bayescoho.model.terms.term import Arrays

# A count that is taken as exact has this log SD here, so that it can still be an observation.
_EXACT_SD = 0.002


def generative_model(design: Design) -> pm.Model:
    """Return the model with named distributions, and the counts observed."""
    coords = {name: design.data[name].to_numpy() for name in design.data.dims}
    coords |= {"year": design.grid.years, "state": np.array(design.state_labels())}
    with pm.Model(coords=coords) as model:
        parameters = priors(design)
        rates = rates_by_year(design.grid, parameters)
        states = process(design, parameters, rates)
        fish = life_cycle(design.grid, states, rates)
        observation(design, parameters, rates, fish)
        _record(design.grid, fish)
    return model


def priors(design: Design) -> dict[str, Array]:
    """Add `productivity`, `capacity`, `sigma` and the rest, as `priors` and the terms declare them."""
    unbounded, parameters = lent_values(design.lent, design.arrays), {}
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
    if smolts.SHARE in parameters:
        parameters[smolts.FRESHWATER] = _freshwater_residual(design, parameters)
    return parameters


def rates_by_year(grid: Grid, parameters: Arrays) -> Rates:
    """Return each brood's ages, and each year's harvest rate and pHOS, whether known or latent."""
    usual = pt.as_tensor(grid.age_shares)
    if AGE_LOG_ODDS in parameters:
        usual = usual[grid.free_ages].set(usual[grid.free_ages] * pt.exp(parameters[AGE_LOG_ODDS]))
        usual /= usual.sum(axis=-1, keepdims=True)
        usual = pm.Deterministic("age_shares", usual, dims=("population", "age"))
    deviation = pt.zeros(grid.varying_ages.shape)
    if AGE_DEVIATION in parameters:
        deviation = deviation[grid.varying_ages].set(parameters[AGE_DEVIATION])
    age_share = usual[:, None] * pt.exp(deviation)
    age_share /= age_share.sum(axis=-1, keepdims=True)

    yearly = {"harvest_rate": pt.as_tensor(grid.harvest_rate), "phos": pt.as_tensor(grid.phos)}
    for rate, rows in grid.latent.groupby("rate"):
        latent = parameters[LATENT_RATES][rows.index.to_numpy()]
        yearly[str(rate)] = yearly[str(rate)][cells_of(rows)].set(latent)
    return Rates(age_share, **yearly)


def life_cycle(grid: Grid, states: Array, rates: Rates) -> Fish:
    """Return the fish that follow from the `states`, which are the logs of the recruits.

    Spawners that are `apart`, such as founders, come from no brood, so they are among the states too.
    """
    recruits, spawners_apart = grid.fish_in(pt.exp(states))
    age_share, harvest_rate, phos = rates
    phos_of_run = phos * ~grid.apart  # hatchery fish alone are apart, and are scaled from no run

    run = sum(_later(age_share[..., a] * recruits, age) for a, age in enumerate(grid.ages))
    natural_spawners = run * (1 - harvest_rate) * (1 - grid.broodstock_rate)
    spawners = natural_spawners / (1 - phos_of_run)

    spawners = pt.where(grid.apart, spawners_apart, spawners)
    natural_spawners = pt.where(grid.apart, spawners * (1 - phos), natural_spawners)
    return Fish(run, natural_spawners, spawners, recruits)


def log_effective_spawners(grid: Grid, fish: Fish, rates: Rates, success: Array) -> Array:
    """Return each fitted brood's parents: the log of spawners (1 - pHOS + success pHOS)."""
    return pt.log(fish.spawners[grid.fitted] * effective_share(rates.phos[grid.fitted], success))


def other_terms(design: Design, parameters: Arrays) -> Array:
    """Add the terms, and return what they add to each fitted brood's log recruits.

    That is ``year_effect[region, t] + drift[p, t] + shared_drift[region, t]``, and each covariate
    times its effect. Where smolts are counted, the freshwater part of the residual joins them.
    """
    data, total = design.arrays, pt.zeros(design.data.sizes["brood"])
    for term in terms_in(parameters):
        if term.name in design.lent:
            total += term.by_brood(parameters, data)
        elif term is not RESIDUAL:
            total += term.pymc(parameters, data)
    if smolts.SHARE in parameters:
        total += smolts.freshwater_by_brood(parameters, data)
    return total


def process(design: Design, parameters: Arrays, rates: Rates) -> Array:
    """Add the `states` and return them. With f the spawner-recruit curve, each fitted brood has::

        log recruits = log f(effective spawners) + other terms + residual
        residual     ~ AR(1), with the SD sigma and the lag-1 correlation autocorrelation

    A state with no parents has a flat prior on its log if it is counted, and else a vague one.
    """  # noqa: D400
    grid, population = design.grid, design.arrays["brood_population"]

    def log_density(states, productivity, capacity, sigma, carry, terms, success, *by_year):  # type: ignore[no-untyped-def]
        rates = Rates(*by_year)
        fish = life_cycle(grid, states, rates)
        parents = log_effective_spawners(grid, fish, rates, success)
        curve = pt.log(productivity)[population], pt.log(capacity)[population]

        expected = log_recruits(design.curve, parents, *curve, PYTENSOR) + terms
        residual = pt.log(fish.recruits[grid.fitted]) - expected

        own = {RESIDUAL.marker: sigma, RESIDUAL.carry: carry}
        vague = -0.5 * ((states - grid.first_guess)[grid.vague] / VAGUE_SD) ** 2
        return RESIDUAL.log_density(residual, own, design.arrays) + vague.sum()

    return pm.CustomDist(
        "states",
        parameters["productivity"],
        parameters["capacity"],
        *RESIDUAL.sd_and_carry(smolts.at_sea(parameters, design.arrays)),
        other_terms(design, parameters),
        _hatchery_success(design, parameters),
        *rates,
        logp=log_density,
        random=partial(_random_states, design),
        support_point=lambda *_: pt.as_tensor(grid.first_guess),
        signature=f"(p),(p),(p),(p),(b),(),(p,t,a),(p,t),(p,t)->({len(grid.first_guess)})",
        dims="state",
    )


def observation(design: Design, parameters: Arrays, rates: Rates, fish: Fish) -> None:
    """Add the `counts`, `zeros`, `age_samples`, `origin_samples` and `smolt_counts`.

    A count is log-normal about the fish that it is of.
    """
    grid, data, counts = design.grid, design.arrays, design.grid.counts
    counted = {
        "spawners": fish.spawners,
        "natural_spawners": fish.natural_spawners,  # wild fish, in a year with no pHOS
        "recruits": fish.recruits,  # where they are supplied
        "run": fish.run,  # in a year with no natural spawners: a zero, or the catch and broodstock
    }
    stage = [list(counted).index(name) for name in counts["stage"]]
    true = pt.log(pt.stack(list(counted.values()))[stage, *cells_of(counts)])
    sd = count_sd(counts["sd"].to_numpy(), counts["assumed"].to_numpy(), parameters, data)
    logs, zero = counts["log_count"].to_numpy(), counts["censored"].to_numpy()
    exact = any(series.exact for series in design.series.values())
    error = _EXACT_SD if exact else sd[~zero]
    numbers = np.exp(logs[~zero])
    pm.LogNormal("counts", true[~zero], error, observed=numbers, dims=_dims(numbers, "count"))
    if zero.any():
        # A zero says only that the count would have been below the detection limit.
        uncensored, limit = pm.Normal.dist(true[zero], sd[zero]), logs[zero]
        pm.Censored(
            "zeros", uncensored, lower=limit, upper=None, observed=limit, dims=_dims(limit, "zero")
        )

    if (aged := grid.age_samples.any(axis=-1)).any():
        by_age = [
            _later(rates.age_share[..., a] * fish.recruits, age) for a, age in enumerate(grid.ages)
        ]
        shares = pt.stack(by_age, axis=-1)[aged] / fish.run[aged][:, None]
        _multinomial("age_samples", shares, grid.age_samples[aged], ("age_sample", "age"))

    if len(sampled := grid.latent.query("hatchery + wild > 0")):
        phos, origins = rates.phos[cells_of(sampled)], sampled[["hatchery", "wild"]].to_numpy()
        shares = pt.stack([phos, 1 - phos], axis=-1)
        _multinomial("origin_samples", shares, origins, ("origin_sample", "origin"))

    if smolts.SHARE in parameters:
        parents = log_effective_spawners(grid, fish, rates, _hatchery_success(design, parameters))
        pm.LogNormal(
            "smolt_counts",
            smolts.log_smolts(design.curve, parents, parameters, data, PYTENSOR),
            data["cohort_sd"][data["smolt_cohort"]].clip(_EXACT_SD),
            observed=np.exp(data["cohort_log_smolts"][data["smolt_cohort"]]),
            dims="smolt",
        )


def _later(by_brood: Array, age: int) -> Array:
    """Move values from the brood year to the year of return at this age."""
    return pt.zeros_like(by_brood)[:, age:].set(by_brood[:, :-age])


def _hatchery_success(design: Design, parameters: Arrays) -> Array:
    return parameters.get(HATCHERY_SUCCESS, design.arrays["usual_hatchery_success"])


def _multinomial(name: str, shares: Array, fish: Array, dims: tuple[str, str]) -> None:
    """Observe samples of fish. They are weighted, so need not be whole."""
    sizes = np.maximum(fish.sum(axis=1).round(), 1).astype(int)
    pm.CustomDist(
        name,
        shares,
        logp=lambda sampled, shares: (sampled * pt.log(shares + 1e-300)).sum(),
        random=lambda shares, rng, size: 1.0 * rng.multinomial(sizes, shares),
        signature="(s,k)->(s,k)",
        observed=fish,
        dims=_dims(fish, *dims),
    )


def _dims(observed: Array, *names: str) -> tuple[str, ...]:
    """Give the model the dimensions of an observation that it lacks, and return their names."""
    model = pm.modelcontext(None)
    for name, size in zip(names, observed.shape, strict=True):
        if name not in model.coords:
            model.add_coord(name, range(size))
    return names


def _record(grid: Grid, fish: Fish) -> None:
    """Name the fish, with NaN in the years that no count informs."""
    spawning = grid.returned | grid.apart
    known = Fish(grid.returned, spawning, spawning, grid.is_state[:, 0])
    for name, values, wanted in zip(Fish._fields, fish, known, strict=True):
        pm.Deterministic(name, pt.where(wanted, values, np.nan), dims=("population", "year"))


def _freshwater_residual(design: Design, parameters: Arrays) -> Array:
    """Add the part of each cohort's residual that arises before its smolts are counted."""

    def named(sigma: Array, carry: Array) -> dict[str, Array]:
        return {RESIDUAL.marker: sigma, RESIDUAL.carry: carry}

    def random(sigma: Array, carry: Array, rng: np.random.Generator, size: object) -> Array:
        residuals = simulate.new_residuals(design, named(sigma[:, None], carry[:, None]), rng)
        return residuals[design.arrays["cohort_brood"], 0]

    return pm.CustomDist(
        smolts.FRESHWATER,
        *RESIDUAL.sd_and_carry(smolts.in_river(parameters, design.arrays)),
        logp=lambda values, sigma, carry: RESIDUAL.log_density(
            values, named(sigma, carry), design.arrays, "cohort"
        ),
        random=random,
        support_point=lambda *_: pt.zeros(design.data.sizes["cohort"]),
        signature=f"(p),(p)->({design.data.sizes['cohort']})",
        dims="cohort",
    )


def _random_states(design: Design, *values: Array, rng: np.random.Generator, size: object) -> Array:
    *named, terms, success, age_share, harvest_rate, phos = (each[..., None] for each in values)
    draws = dict(
        zip(("productivity", "capacity", RESIDUAL.marker, RESIDUAL.carry), named, strict=True)
    )
    offsets = terms + simulate.new_residuals(design, draws, rng)
    rates = Rates(age_share, harvest_rate, phos)
    return simulate.forward_states(design, draws | {HATCHERY_SUCCESS: success}, rates, offsets)[
        :, 0
    ]
