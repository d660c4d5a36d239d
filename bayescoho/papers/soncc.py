"""Recompute Tables 3, 7 and 8 of the Council's SONCC coho risk assessment (PFMC 2021).

    log R[p, y] = log f(S[p, y]) + z[y] + w[p, y],   z sums to zero

Log productivity and log capacity are each normal across populations, about a mean that is
normal(0, 100), with 100 as the variance. Every precision is gamma(0.001, 0.001). Those priors make
a funnel that the No-U-Turn sampler crosses only slowly, so this is a Gibbs sampler.

One bound is ours. A flat line fits every population tolerably, so without a limit on the SD among
populations the posterior of productivity runs off to infinity.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.criteria import by_population
from bayescoho.lifecycle.curves import Curve, Floats, equilibrium
from bayescoho.lifecycle.least_squares import fit_curve
from bayescoho.notes import noted
from bayescoho.papers.cells import (
    Ours,
    Tally,
    compared,
    published,
    records,
    reproduction,
    unrounded,
    with_errors,
)
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.result import Inputs, Summary
from bayescoho.study.files import DATA_FOLDER
from bayescoho.study.schema import Study, changed

PAPER_PATHS = 1000
BAYESIAN = "beverton-holt, Bayesian"
_MEAN_VARIANCE = 100
_GAMMA = 0.001
_WIDEST_SD = 30
_CHAINS, _WARM_UP, _STEPS = 64, 1000, 3000


def reproduce(inputs: Inputs, paths: int | None) -> Summary:
    """Return our value beside each published one, from the bundled `soncc` study and its data."""
    study, data = inputs.study, pd.read_csv(DATA_FOLDER / "soncc" / "data.csv")

    def refitted(generator: np.random.Generator) -> Iterator[Ours]:
        return _least_squares(unrounded(data, ["spawners", "recruits"], generator))

    def rerun(generator: np.random.Generator) -> Iterator[Ours]:
        changes = {("seed",): int(generator.integers(2**31)), ("projection", "paths"): PAPER_PATHS}
        return projected(changed(study, changes, "soncc"))

    ours = [
        *with_errors(_least_squares(data), refitted, study.seed),
        *_medians(sample(data.query("population != 'Rogue'"), study.seed)),
        *with_errors(projected(study), rerun, study.seed, PAPER_PATHS / study.paths),
    ]
    cells = compared(published("soncc"), ours, PAPER_PATHS)
    title = "SONCC coho: agreement with the Council's 2021 risk assessment"
    return reproduction(title, cells, _findings(Tally(cells)))


def projected(study: Study) -> Iterator[Ours]:
    """Yield Tables 7 and 8, projected from the study's `given` parameters."""
    given = given_draws(study)
    assert given is not None
    projection = project_estimates({"given": given}, study).sel(estimate="given")
    # The paper's medians are the lower edges of a histogram's bins, rounded to tens. A bin is a
    # fiftieth of its Neq: the equilibrium, or a hockey stick's capacity.
    width = given["equilibrium"].fillna(given["capacity"]).isel(draw=0) // 50
    edges = projection["median_spawners"] // width * width
    risks, tiers = projection["risk"].sel(threshold="critical"), projection["tier_frequency"]
    quantities = {
        **{f"risk in {years} years": risks.sel(horizon=years) for years in risks["horizon"].values},
        **{f"share of years in tier {tier}": tiers.sel(tier=tier) for tier in tiers["tier"].values},
        "catch-weighted rate": projection["catch_weighted_rate"],
        "mean harvest": projection["mean_harvest"],
        "median spawners, binned": 10.0 * ((edges / 10 + 0.5) // 1),
    }
    for quantity, values in quantities.items():
        paths = study.paths if quantity.startswith("risk") else math.nan
        for row in records(values.to_dataframe("value").reset_index()):
            yield Ours(row["population"], quantity, row["rule"], row["value"], paths=paths)


def _least_squares(data: pd.DataFrame) -> Iterator[Ours]:
    """Yield the least-squares fits of Table 3."""
    curves: tuple[Curve, ...] = ("beverton-holt", "hockey-stick")
    for (name, rows), curve in product(by_population(data).items(), curves):
        fit = fit_curve(curve, rows["spawners"], rows["recruits"])
        balance: float | str = float(equilibrium(curve, fit.productivity, fit.capacity))
        if fit.productivity <= 1:
            # The paper prints 0 for a hockey stick that never reaches replacement.
            balance = 0.0 if curve == "hockey-stick" else "none"
        values: dict[str, float | str] = {
            "productivity": "unbounded" if math.isinf(fit.productivity) else fit.productivity,
            "capacity": "unbounded" if math.isinf(fit.capacity) else fit.capacity,
            "equilibrium": balance,
            "sigma": fit.sigma,
            "autocorrelation": fit.autocorrelation,
            "most spawners": float(rows["spawners"].max()),
            "most recruits": float(rows["recruits"].max()),
        }
        yield from (Ours(name, key, f"{curve}, least squares", values[key]) for key in values)


def _medians(draws: xr.Dataset) -> Iterator[Ours]:
    """Yield the medians of Table 3's Bayesian Beverton-Holt fit to the five California populations."""
    medians = draws.median(["chain", "draw"])
    eighths = [draws.isel(chain=slice(k, None, 8)).median(["chain", "draw"]) for k in range(8)]
    errors = xr.concat(eighths, "part").std("part", ddof=1) / math.sqrt(8)
    for k, name in enumerate(draws["population"].values):
        for key in ("productivity", "capacity", "sigma"):
            yield Ours(name, key, BAYESIAN, medians[key].item(k), errors[key].item(k))
    shared = "sigma_shared"
    yield Ours("", shared, BAYESIAN, medians[shared].item(0), errors[shared].item(0))


def _findings(tally: Tally) -> str:
    projections, bayesian = tally.of(table="Table [78]"), tally.of(setting=BAYESIAN)
    return noted(
        "found.soncc",
        risks=projections.risks("Tables 7 and 8"),
        outcomes=projections.of(kind="estimate"),
        smooth=tally.of(setting="beverton-holt, least squares"),
        hockey=tally.of(setting="hockey-stick, least squares"),
        bayesian=bayesian,
        capacity=bayesian.of(quantity="capacity"),
        sigma=bayesian.of(quantity="sigma"),
        productivity=bayesian.of(quantity="productivity"),
    )


def sample(broods: pd.DataFrame, seed: int) -> xr.Dataset:
    """Return draws of `productivity`, `capacity`, `sigma` and `sigma_shared`, by chain and draw."""
    table = broods.dropna(subset=["spawners", "recruits"]).pivot(index="population", columns="year")
    seen = np.array(table["recruits"].notna(), dtype=float)
    populations, span = len(table), table["recruits"].shape[1]
    spawners, recruits = (table[key].fillna(1).to_numpy(float) for key in ("spawners", "recruits"))
    generator = np.random.default_rng(seed)

    def residuals(logs: Floats) -> Floats:
        """Return log recruits less the curve, by chain, population and year."""
        productivity, capacity = np.exp(logs[..., None].clip(-300, 300))
        return np.asarray(seen * np.log(recruits * (1 / (productivity * spawners) + 1 / capacity)))

    def variance(squares: Floats, count: Floats | int) -> Floats:
        return (_GAMMA + squares / 2) / generator.gamma(_GAMMA + count / 2, size=squares.shape)

    def misfit(logs: Floats) -> Floats:
        return np.asarray(((residuals(logs) - seen * shared) ** 2).sum(axis=-1) / (2 * own))

    def jump(like: Floats) -> Floats:
        """Return steps of many sizes, since the posterior is both narrow and very wide."""
        return generator.normal(size=like.shape) * generator.lognormal(-0.7, 1, like.shape)

    # Log productivity and log capacity, by chain and population.
    logs = generator.normal([[[1.0]], [[6.0]]], 1, (2, _CHAINS, populations))
    shared, own = np.zeros((_CHAINS, 1, span)), np.ones((_CHAINS, populations))
    mean, shared_variance, kept = logs.mean(axis=-1, keepdims=True), np.ones((_CHAINS, 1)), []
    spread = np.ones_like(mean)
    for _ in range(_WARM_UP + _STEPS):
        drawn = variance(((logs - mean) ** 2).sum(axis=-1, keepdims=True), populations)
        spread = np.where(drawn < _WIDEST_SD**2, drawn, spread)
        precision = populations / spread + 1 / _MEAN_VARIANCE
        mean = generator.normal(
            logs.sum(axis=-1, keepdims=True) / spread / precision, precision**-0.5
        )

        # Metropolis steps: each population's curve alone, then all with their mean, then with their spread.
        tried = logs + jump(logs)
        cost = (
            misfit(tried)
            - misfit(logs)
            + (((tried - mean) ** 2 - (logs - mean) ** 2) / (2 * spread)).sum(axis=0)
        )
        logs = np.where(generator.exponential(size=cost.shape) > cost, tried, logs)
        shift = jump(mean) * [[[3.0]], [[0.1]]]
        cost = (misfit(logs + shift) - misfit(logs)).sum(axis=-1, keepdims=True)
        cost += (((mean + shift) ** 2 - mean**2) / (2 * _MEAN_VARIANCE)).sum(axis=0)
        shift *= generator.exponential(size=cost.shape) > cost
        logs, mean = logs + shift, mean + shift
        stretch = np.exp(jump(mean).clip(-2, 2) * [[[1.0]], [[0.05]]])
        tried, wider = mean + stretch * (logs - mean), spread * stretch**2
        cost = (misfit(tried) - misfit(logs)).sum(axis=-1, keepdims=True)
        cost += _GAMMA * (np.log(wider / spread) + 1 / wider - 1 / spread).sum(axis=0)
        taken = (generator.exponential(size=cost.shape) > cost) & (wider < _WIDEST_SD**2).all(
            axis=0
        )
        logs, spread = np.where(taken, tried, logs), np.where(taken, wider, spread)

        gaps = residuals(logs)
        doubt = 1 / ((seen / own[..., None]).sum(axis=1) + 1 / shared_variance)
        years = generator.normal(doubt * (gaps / own[..., None]).sum(axis=1), doubt**0.5)
        years -= doubt * years.sum(axis=1, keepdims=True) / doubt.sum(axis=1, keepdims=True)
        shared = years[:, None]
        shared_variance = variance((shared**2).sum(axis=-1), span - 1)
        own = variance(((gaps - seen * shared) ** 2).sum(axis=-1), seen.sum(axis=1))
        kept.append([*np.exp(logs), own**0.5, shared_variance**0.5 + 0 * own])

    draws = np.array(kept[_WARM_UP:]).transpose(1, 2, 0, 3)
    names, dims = (
        ("productivity", "capacity", "sigma", "sigma_shared"),
        ("chain", "draw", "population"),
    )
    return xr.Dataset(
        {name: (dims, own) for name, own in zip(names, draws, strict=True)},
        {"population": list(table.index)},
    )
