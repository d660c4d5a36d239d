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
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Curve, Floats, equilibrium
from bayescoho.lifecycle.least_squares import fit_curve
from bayescoho.papers.cells import (
    Cell,
    Reproduction,
    compared,
    gaps,
    published,
    records,
    risk_error,
    risk_finding,
    tally,
    unrounded,
    with_errors,
)
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.scenario.assumptions import constant_name
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.result import Inputs
from bayescoho.study.files import DATA_FOLDER
from bayescoho.study.schema import Study, changed

_MEAN_VARIANCE = 100
_GAMMA = 0.001
_WIDEST_SD = 30
_CHAINS, _WARM_UP, _STEPS = 64, 1000, 3000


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


PAPER_PATHS = 1000
BAYESIAN = "beverton-holt, Bayesian"
_FIT_QUANTITIES = {
    "prod": "productivity",
    "cap": "capacity",
    "neq": "equilibrium",
    "sd": "sigma",
    "acor": "autocorrelation",
    "smax": "most spawners",
    "rmax": "most recruits",
}
_SHARED_SD = 0.31  # in the paper's text


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Return our value beside each published one, from the bundled `soncc` study and its data."""
    study = inputs.study
    cells = compared(
        [*fit_cells(study.seed), *bayesian_cells(study.seed), *projection_cells(study)], "soncc"
    )
    title = "SONCC coho: agreement with the Council's 2021 risk assessment"
    return Reproduction(title, cells, tuple(_findings(cells)))


def projection_cells(study: Study) -> Iterator[Cell]:
    """Yield Tables 7 and 8, projected from the study's `given` parameters."""

    def rerun(generator: np.random.Generator) -> Iterator[Cell]:
        changes = {("seed",): int(generator.integers(2**31)), ("projection", "paths"): PAPER_PATHS}
        return _projected(changed(study, changes, "soncc"))

    return with_errors(_projected(study), rerun, study.seed, PAPER_PATHS / study.projection.paths)


def _projected(study: Study) -> Iterator[Cell]:
    given = given_draws(study)
    assert given is not None
    projection = project_estimates({"given": given}, study).sel(estimate="given")
    # The paper's Neq: the equilibrium, or a hockey stick's capacity.
    sizes = given["equilibrium"].fillna(given["capacity"]).isel(draw=0).to_series()
    for stem in ("table7_constant_rates", "table8_results"):
        table = published("soncc", stem)
        rules = (
            table["rate"].map(constant_name)
            if "rate" in table
            else table["hcr"].map("Rule {}".format)
        )
        for _, rows in table.assign(rule=rules).groupby(["population", "rule"], sort=False):
            name, rule = rows["population"].iloc[0], rows["rule"].iloc[0]
            case = projection.sel(population=name, rule=rule)
            for row in records(rows):
                quantity, ours = _measured(case, row["measure"], sizes[name])
                cell = Cell(f"Table {row['table']}", name, quantity, rule, row["value"], ours)
                if row["measure"].startswith("risk"):
                    error = risk_error(row["value"], ours, PAPER_PATHS, study.projection.paths)
                    cell = replace(cell, error=error, kind="risk")
                yield cell


def _measured(case: xr.Dataset, measure: str, size: float) -> tuple[str, float]:
    """Return the name of one of the paper's measures, and our value."""
    match measure.split("_"):
        case ["risk", years]:
            risk = case["risk"].sel(horizon=int(years), threshold="critical")
            return f"risk in {years} years", risk.item()
        case ["tier", tier]:
            share = case["tier_frequency"].sel(tier=int(tier))
            return f"share of years in tier {tier}", share.item()
        case ["mean", "er"]:
            return "catch-weighted rate", case["catch_weighted_rate"].item()
        case ["mean", "harvest"]:
            return "mean harvest", case["mean_harvest"].item()
        case _:
            # The paper's medians are the lower edges of a histogram's bins, rounded to tens.
            width = size // 50
            edge = case["median_spawners"].item() // width * width
            return "median spawners, binned", 10.0 * math.floor(edge / 10 + 0.5)


def fit_cells(seed: int) -> Iterator[Cell]:
    """Yield the least-squares fits of Table 3."""
    data = pd.read_csv(DATA_FOLDER / "soncc" / "data.csv")
    return with_errors(
        _least_squares(data),
        lambda generator: _least_squares(unrounded(data, ["spawners", "recruits"], generator)),
        seed,
    )


def _least_squares(data: pd.DataFrame) -> Iterator[Cell]:
    table = published("soncc", "table3_fits").query("method != 'bayesian'")
    for _, rows in table.groupby(["population", "function"], sort=False):
        name, curve = rows["population"].iloc[0], rows["function"].iloc[0].replace("_", "-")
        values = _fitted(curve, data[data["population"] == name])
        for key, value in zip(rows["parameter"], rows["value"], strict=True):
            names = "Table 3", name, _FIT_QUANTITIES[key], f"{curve}, least squares"
            yield Cell(*names, value, values[key])


def _fitted(curve: Curve, data: pd.DataFrame) -> dict[str, float | str]:
    fit = fit_curve(curve, data["spawners"], data["recruits"])
    balance: float | str = float(equilibrium(curve, fit.productivity, fit.capacity))
    if fit.productivity <= 1:
        # The paper prints 0 for a hockey stick that never reaches replacement.
        balance = 0.0 if curve == "hockey-stick" else "none"
    return {
        "prod": "unbounded" if math.isinf(fit.productivity) else fit.productivity,
        "cap": "unbounded" if math.isinf(fit.capacity) else fit.capacity,
        "neq": balance,
        "sd": fit.sigma,
        "acor": fit.autocorrelation,
        "smax": float(data["spawners"].max()),
        "rmax": float(data["recruits"].max()),
    }


def bayesian_cells(seed: int) -> Iterator[Cell]:
    """Yield the medians of Table 3's Bayesian Beverton-Holt fit to the five California populations."""
    draws = sample(
        pd.read_csv(DATA_FOLDER / "soncc" / "data.csv").query("population != 'Rogue'"), seed
    )
    medians = draws.median(["chain", "draw"])
    eighths = [
        draws.isel(chain=slice(first, None, 8)).median(["chain", "draw"]) for first in range(8)
    ]
    errors = xr.concat(eighths, "part").std("part", ddof=1) / math.sqrt(8)
    table = published("soncc", "table3_fits").query(
        "method == 'bayesian' & function == 'beverton_holt'"
    )
    quantities = {"prod": "productivity", "cap": "capacity", "sd_resid": "sigma"}
    for row in records(table[table["parameter"].isin(quantities)]):
        name, key = row["population"], quantities[row["parameter"]]
        value, error = (each[key].sel(population=name).item() for each in (medians, errors))
        yield Cell("Table 3", name, key, BAYESIAN, row["value"], value, error)
    value, error = (each["sigma_shared"].item(0) for each in (medians, errors))
    yield Cell("Table 3", "", "sigma_shared", BAYESIAN, _SHARED_SD, value, error)


def _findings(cells: pd.DataFrame) -> Iterator[str]:
    projected = cells[cells["table"] != "Table 3"]
    outcomes = projected[projected["kind"] == "estimate"]
    smooth, hockey = (
        cells[cells["setting"] == f"{curve}, least squares"]
        for curve in ("beverton-holt", "hockey-stick")
    )
    bayesian = cells[cells["setting"] == BAYESIAN]
    worst = {key: gaps(rows, relative=True).max() for key, rows in bayesian.groupby("quantity")}
    yield risk_finding(projected, "Tables 7 and 8")
    yield (
        f"Of their harvests, median abundances, tier frequencies and rates, {tally(outcomes)} agree. "
        f"The median gap is {gaps(outcomes, relative=True).median():.1%}."
    )
    yield (
        f"In Table 3's least-squares fits, {tally(smooth)} Beverton-Holt values agree, and "
        f"{tally(hockey)} hockey-stick values. The hockey sticks seem to rest on a recruit series "
        "that the paper does not print."
    )
    yield (
        f"In its Bayesian Beverton-Holt fit, {tally(bayesian)} medians agree. Capacities are within "
        f"{worst['capacity']:.0%}, residual SDs within {worst['sigma']:.0%} and productivities "
        f"within {worst['productivity']:.0%}."
    )
    yield (
        "Fed in: Table 2's counts for the fits; and for the projection, Table 6's parameters, "
        "Table 5's settings, Table 8's breakpoints and Figure 23's rates and caps. No fit of ours "
        "enters Tables 7 and 8."
    )
    yield (
        "Where the paper's text is silent or at odds with its results, the settings were chosen by "
        "looking at these same cells. The agreement is a fit, not a validation."
    )
