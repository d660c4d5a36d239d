"""Counts from known parameters, by a plain loop that shares no code with the package."""

from dataclasses import dataclass, field
from math import e, exp, log, sqrt

import numpy as np
import pandas as pd

from bayescoho.inference.fitting import design_for
from bayescoho.inference.groups import parameters
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.inference.sampler.sampling import sample
from bayescoho.model.simulate import on_natural_scales
from bayescoho.study.schema import validate
from bayescoho.workflows.sources import load_inputs

FIRST_YEAR = 1970
BURN_IN = 10
SHARED = {"sigma_shared": 0.5, "shared_autocorrelation": 0.5, "region_correlation": 0.6}
# For a test whose truths are far from real populations', or whose bounds were set under these priors.
WIDE_PRIORS = {
    "mean_productivity": {"median": 3, "log_sd": 1},
    "productivity_spread": {"median": 0.75, "log_sd": 0.4},
    "productivity": {"median": 3, "log_sd": 1.25},
    "sigma": {"median": 0.7, "log_sd": 0.5},
    "sigma_shared": {"median": 0.4, "log_sd": 0.7},
    "sigma_drift": {"median": 0.48, "log_sd": 0.6},
    "sigma_shared_drift": {"median": 0.3, "log_sd": 0.6},
    "observation_sd": {"median": 0.2, "log_sd": 0.5, "lower": 0.1},
    "correlation_sd": 0.55,
}
TRAPPED = {
    "model": {
        "curve": "beverton-holt",
        "drift": "auto",
        "observation_sd": "estimate",
        "hatchery_success": "estimate",
    },
    "covariates": {
        "flow": {"year": "brood", "side": "freshwater", "varies": True},
        "ocean": {"year": "brood", "side": "marine", "varies": True},
    },
}


@dataclass
class Stock:
    productivity: float = 3.0
    capacity: float = 1000.0
    sigma: float = 0.4
    autocorrelation: float = 0.0
    region: str = "coast"
    ages: dict = field(default_factory=lambda: {3: 1.0})
    effect: float = 0.0
    phos: float = 0.0
    phos_swing: float = 0.5
    hatchery_success: float = 1.0
    sigma_drift: float = 0.0
    sigma_age: float = 0.0
    broodstock_rate: float = 0.0
    # With a `survival`, smolts are counted. `sigma` and `effect` then act at sea, and these before it.
    survival: float = 0.0
    freshwater_sigma: float = 0.0
    flow_effect: float = 0.0


def median_recruits(curve, spawners, stock):
    unlimited = stock.productivity * spawners
    if curve == "hockey-stick":
        return min(unlimited, stock.capacity)
    if curve == "beverton-holt":
        return unlimited / (1 + unlimited / stock.capacity)
    return unlimited * exp(-unlimited / (e * stock.capacity))


def autoregression(innovations, carry):
    values = [innovations[0]]
    for innovation in innovations[1:]:
        values.append(carry * values[-1] + sqrt(1 - carry**2) * innovation)
    return np.array(values)


def brood_ages(stock, random):
    if not stock.sigma_age:
        return stock.ages
    commonest = max(stock.ages, key=stock.ages.get)
    odds = {
        age: share * (1 if age == commonest else random.lognormal(0, stock.sigma_age))
        for age, share in stock.ages.items()
    }
    return {age: own / sum(odds.values()) for age, own in odds.items()}


def counts(
    stocks,
    years=30,
    seed=0,
    curve="hockey-stick",
    sigma_shared=0.0,
    shared_autocorrelation=0.0,
    region_correlation=0.0,
    observation_sd=0.15,
    aged_fish=0,
):
    """Return a table of counts. Heavy fishing comes and goes, so the data show the whole curve."""
    random, span = np.random.default_rng(seed), years + BURN_IN
    common, ocean = random.standard_normal((2, span))
    shared = {}
    for region in dict.fromkeys(stock.region for stock in stocks.values()):
        own = random.standard_normal(span)
        innovations = sqrt(region_correlation) * common + sqrt(1 - region_correlation) * own
        shared[region] = sigma_shared * autoregression(innovations, shared_autocorrelation)

    rows = []
    for name, stock in stocks.items():
        residuals = stock.sigma * autoregression(
            random.standard_normal(span), stock.autocorrelation
        )
        if stock.sigma_drift:
            residuals += stock.sigma_drift * autoregression(random.standard_normal(span), 0.95)
        river, flow = np.zeros(span), np.cos(2.0 * np.arange(span))
        if stock.freshwater_sigma:
            normals = random.standard_normal(span)
            river = stock.freshwater_sigma * autoregression(normals, stock.autocorrelation)
        recruits = dict.fromkeys(range(-9, 0), stock.capacity)
        ages = {year: brood_ages(stock, random) for year in range(-9, span)}
        for year in range(span):
            by_age = {age: ages[year - age][age] * recruits[year - age] for age in stock.ages}
            run, rate = sum(by_age.values()), random.choice([0.0, 0.2, 0.85])
            taken = run * (1 - rate) * stock.broodstock_rate
            natural = run * (1 - rate) - taken
            phos = stock.phos * random.uniform(1 - stock.phos_swing, 1 + stock.phos_swing)
            hatchery = natural * phos / (1 - phos)
            median = median_recruits(curve, natural + stock.hatchery_success * hatchery, stock)
            median *= exp(river[year] + stock.flow_effect * flow[year])
            shift = shared[stock.region][year] + stock.effect * ocean[year] + residuals[year]
            recruits[year] = exp(log(median) + shift)
            error = exp(observation_sd * random.standard_normal())
            row = {
                "population": name,
                "region": stock.region,
                "year": FIRST_YEAR + year - BURN_IN,
                "spawners": (natural + hatchery) * error,
                "phos": phos,
                "harvest_rate": rate,
                "ocean": ocean[year],
            }
            if stock.broodstock_rate:
                row["broodstock"] = taken * error
            if stock.survival:
                row["brood_smolts"] = median / stock.survival * random.lognormal(0, 0.15)
            if stock.flow_effect:
                row["flow"] = flow[year]
            if aged_fish:
                sample = random.multinomial(aged_fish, np.array(list(by_age.values())) / run)
                row |= {f"age_{age}": fish for age, fish in zip(by_age, sample, strict=True)}
            if year >= BURN_IN:
                rows.append(row)
    return pd.DataFrame(rows)


def coast(populations, years):
    random = np.random.default_rng(3)
    habitat = np.geomspace(1, 300, populations)
    stocks = {
        f"creek {index}": Stock(
            productivity=(3, 5)[index % 2] * random.lognormal(0, 0.2),
            capacity=200 * habitat[index] * random.lognormal(0, 0.3),
            autocorrelation=0.6 * (index < populations / 2),
            region=("north", "south")[index % 2],
            effect=0.4,
        )
        for index in range(populations)
    }
    table = counts(stocks, years, **SHARED)
    table["habitat"] = table["population"].map(dict(zip(stocks, habitat, strict=True)))
    # The least count of the smallest creek goes unseen.
    table.loc[table[table["population"] == "creek 0"]["spawners"][3:].idxmin(), "spawners"] = 0
    return stocks, table


def trapped_coast(populations, years, seed=0):
    """Return hatchery-fed creeks with rough counts. All but the first count smolts, in most years."""
    stocks = {
        f"creek {index}": Stock(
            productivity=(1.5, 2)[index % 2],
            sigma=0.4,
            autocorrelation=0.3,
            effect=0.3,
            phos=0.47,
            phos_swing=1.0,
            hatchery_success=0.3,
            survival=(0.04, 0.08)[index % 2] * (index > 0),
            freshwater_sigma=0.3,
            flow_effect=0.3,
        )
        for index in range(populations)
    }
    table = counts(stocks, years, seed, "beverton-holt", sigma_shared=0.4, observation_sd=0.25)
    row = table["year"] - FIRST_YEAR
    # The last two broods have not yet left, and the one before them has not yet returned.
    table["brood_smolts"] = table["brood_smolts"].mask(
        (row % 7 == 1) & (row < years - 3) | (row > years - 3)
    )
    table["spawners_cv"] = np.where(row % 5 == 0, 0.254, np.nan)
    return stocks, table


def inputs_of(table, **settings):
    """These counts have no drift unless a test asks for it, so neither has their model."""
    settings["model"] = {"drift": "off"} | settings.get("model", {})
    if "covariates" not in settings:
        table = table.drop(columns="ocean", errors="ignore")
    return load_inputs(validate(settings, "test"), table)


def design_of(table, **settings):
    return design_for(inputs_of(table, **settings))


def short_posterior(table, **settings):
    """Return the parameters from two short chains, which is enough to locate them."""
    inputs = inputs_of(table, **settings)
    design = design_for(inputs)
    short = inputs.study.model.sampler.model_copy(
        update={"chains": 2, "tune": 300, "draws": 400, "target_accept": 0.9}
    )
    compiled = compile_design(design)
    ((positions, _),) = sample(compiled, short, 1, [1])
    return parameters(design, on_natural_scales(design, compiled.kept(positions)), short.chains)


def assert_recovered(draws, truth, precision, scale=np.log):
    """The truth lies within 3.5 posterior SDs, and the posterior is tight enough for that to count."""
    values = scale(draws.to_numpy().reshape(-1, *draws.shape[2:]))
    assert np.median(values.std(axis=0)) < precision
    assert np.all(np.abs(values.mean(axis=0) - scale(np.asarray(truth))) < 3.5 * values.std(axis=0))
