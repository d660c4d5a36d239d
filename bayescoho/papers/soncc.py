"""Recompute Tables 3, 7 and 8 of the Council's SONCC coho risk assessment (PFMC 2021)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Curve, equilibrium
from bayescoho.lifecycle.least_squares import fit_curve
from bayescoho.papers.cells import Cell, Reproduction
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.scenario.assumptions import constant_name
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.inputs import Inputs
from bayescoho.study.bundled import DATA_FOLDER
from bayescoho.study.schema import Study

_FOLDER = DATA_FOLDER / "soncc"
# The tolerances allow for the paper's 1,000 paths, and presume at least this many of ours.
_ENOUGH_PATHS = 10_000
_RISK_TOLERANCE = {20: 0.09, 100: 0.06}
# Here the population is collapsing, so its median falls steeply with the rate.
_STEEP_MEDIANS = {("Freshwater", constant_name(0.5)), ("Generic C", constant_name(0.4))}
_FIT_QUANTITIES = {
    "prod": "productivity",
    "cap": "capacity",
    "neq": "equilibrium",
    "sd": "sigma",
    "acor": "autocorrelation",
    "smax": "most spawners",
    "rmax": "most recruits",
}


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Return our value beside each published one, from the bundled `soncc` study and its data."""
    study = inputs.study
    cells = (*fit_cells(), *projection_cells(study))
    return Reproduction(
        "SONCC coho: agreement with the Council's 2021 risk assessment",
        cells,
        tuple(_findings(cells, study.projection.paths)),
    )


def projection_cells(study: Study) -> Iterator[Cell]:
    """Yield Tables 7 and 8, projected from the study's `given` parameters."""
    given = given_draws(study)
    assert given is not None
    projection = project_estimates({"given": given}, study).sel(estimate="given")
    # The paper's Neq: the equilibrium, or a hockey stick's capacity.
    sizes = given["equilibrium"].fillna(given["capacity"]).isel(draw=0).to_series()
    for file in ("table7_constant_rates.csv", "table8_results.csv"):
        for row in pd.read_csv(_FOLDER / "published" / file).to_dict("records"):
            name, published = row["population"], row["value"]
            rule = constant_name(row["rate"]) if "rate" in row else f"Rule {row['hcr']}"
            case = projection.sel(population=name, rule=rule)
            quantity, ours, tolerance = _measured(case, row["measure"], published, sizes[name])
            yield Cell(f"Table {row['table']}", name, quantity, rule, published, ours, tolerance)


def _measured(
    case: xr.Dataset, measure: str, published: float, size: float
) -> tuple[str, float, float]:
    """Return the name of one of the paper's measures, our value, and the tolerance."""
    name, rule = case["population"].item(), case["rule"].item()
    match measure.split("_"):
        case ["risk", years]:
            risk = case["risk"].sel(horizon=int(years), threshold="critical").item()
            return f"risk in {years} years", risk, _RISK_TOLERANCE[int(years)]
        case ["tier", tier]:
            return (
                f"share of years in tier {tier}",
                case["tier_frequency"].sel(tier=int(tier)).item(),
                0.03,
            )
        case ["mean", "er"]:
            return "catch-weighted rate", case["catch_weighted_rate"].item(), 0.007
        case ["mean", "harvest"]:
            share = 0.08 if name in ("Trinity", "Generic C") else 0.05
            return "mean harvest", case["mean_harvest"].item(), max(share * published, 3)
        case _:
            # The paper's medians are the lower edges of a histogram's bins, rounded to tens.
            width = size // 50
            binned = 10.0 * math.floor(case["median_spawners"].item() // width * width / 10 + 0.5)
            return (
                "median spawners, binned",
                binned,
                50 if (name, rule) in _STEEP_MEDIANS else width + 10,
            )


def fit_cells() -> Iterator[Cell]:
    """Yield the least-squares fits of Table 3."""
    data = pd.read_csv(_FOLDER / "data.csv")
    table = pd.read_csv(_FOLDER / "published" / "table3_fits.csv").query("method != 'bayesian'")
    for _, rows in table.groupby(["population", "function"], sort=False):
        name, curve = rows["population"].iloc[0], rows["function"].iloc[0].replace("_", "-")
        values = _fitted(curve, data[data["population"] == name])
        for key, published in zip(rows["parameter"], rows["value"], strict=True):
            tolerance, reason = _fit_tolerance(name, key, published), _why_not(name, curve, key)
            yield Cell(
                "Table 3",
                name,
                _FIT_QUANTITIES[key],
                f"{curve}, least squares",
                published,
                values[key],
                tolerance,
                reason,
            )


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


def _fit_tolerance(name: str, key: str, published: float) -> float:
    """Allow for printed rounding, which counts for more in Shasta's few fish."""
    slope, size, spread = (0.15, 0.03, 0.05) if name == "Shasta" else (0.01, 0.005, 0.01)
    match key:
        case "prod":
            return max(slope * published, 0.05)
        case "cap" | "neq":
            return max(size * published, 0.5)
        case "sd" | "acor":
            return spread
        case _:
            return 1


def _why_not(name: str, curve: Curve, key: str) -> str:
    if curve == "hockey-stick":
        return (
            "The paper's hockey sticks seem to rest on a recruit series that it does not print: "
            "beside them, the most recruits differ from Table 2's."
        )
    if name == "Rogue":
        return "The data put no upper limit on productivity, and the paper gives round figures in place of a fit."
    if (name, key) == ("Trinity", "neq"):
        return "Productivity is below 1, so there is no equilibrium. The formula gives a negative number, printed without its sign."
    return ""


def _findings(cells: Sequence[Cell], paths: int) -> Iterator[str]:
    def tally(chosen: Sequence[Cell]) -> str:
        return f"{sum(cell.agrees for cell in chosen)} of {len(chosen)}"

    risks = [cell for cell in cells if cell.quantity.startswith("risk")]
    errors = [abs(float(cell.ours) - float(cell.published)) for cell in risks]
    outcomes = [
        cell for cell in cells if cell.table != "Table 3" and not cell.quantity.startswith("risk")
    ]
    smooth, hockey = (
        [cell for cell in cells if cell.setting.startswith(curve)]
        for curve in ("beverton-holt", "hockey-stick")
    )
    yield (
        f"Over the {len(risks)} risks of Tables 7 and 8, ours differ from the paper's by "
        f"{np.mean(errors):.3f} on average and by {max(errors):.3f} at most; {tally(risks)} are "
        "within tolerance."
    )
    yield f"Of their harvests, median abundances, tier frequencies and rates, {tally(outcomes)} agree."
    yield (
        f"In Table 3's least-squares fits, {tally(smooth)} Beverton-Holt values agree, and "
        f"{tally(hockey)} hockey-stick values. The hockey sticks seem to rest on a recruit series "
        "that the paper does not print."
    )
    yield (
        "Where the paper's text is silent or at odds with its results, the settings were chosen by "
        "looking at these same cells, and so were the tolerances. The agreement is a fit, not a "
        "validation."
    )
    if paths < _ENOUGH_PATHS:
        yield f"The tolerances presume {_ENOUGH_PATHS:,} paths or more. With {paths:,}, chance alone may fail some cells."
