"""A projection as tables: risk, outcomes, joint risk, the whole stock, and rule against rule."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Integers, Singles
from bayescoho.results.draws import STANDARD_ERRORS

EVERYONE = "all"
"""The group of all populations."""
_CASE = ["population", "estimate", "rule"]
_CELL = [*_CASE, "horizon", "threshold"]
_RISK = ["rate", "level", "risk", "mcse", "lower", "upper", "risk_without_depensation", "units"]
_OUTCOMES = [
    "rate",
    "units",
    "median_spawners",
    "mean_harvest",
    "mean_rate",
    "catch_weighted_rate",
    "harvest_variation",
    "geometric_mean_spawners",
    "mean_run",
    "wrong_tier_frequency",
    "median_harvest",
]
STOCK_OUTCOMES = (
    *("median_harvest", "mean_harvest", "median_spawners", "mean_rate"),
    *("little_fishing_frequency", "out_of"),
)

MOST_RULES_IN_ALL_PAIRS = 10


def risk_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return a row for each population, estimate, rule, horizon and threshold that applies."""
    return _rows(projection[_RISK], _CELL, "risk")


def outcomes_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return a row for each population, estimate and rule that applies.

    Columns `tier_1`, `tier_2` and so on hold the share of years in each tier of a rule.
    """
    tiers = _tier_columns(projection["tier_frequency"], "tier")
    table = _rows(projection[_OUTCOMES].assign(tiers), _CASE, "mean_run")
    return table.assign(years=projection.attrs["outcome_years"])


def joint_risk_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return the chance that `at_least` so many populations fall below, `out_of` those counted."""
    columns = {"joint_risk": "risk", "joint_mcse": "mcse", "joint_size": "out_of"}
    keys = ["group", "estimate", "rule", "horizon", "threshold", "at_least"]
    table = _rows(projection[[*columns, "rate"]], keys, "joint_risk")
    return table.rename(columns=columns).astype({"out_of": int})


def stock_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return a row for each group, estimate and rule, summed over the `out_of` populations it fishes.

    Columns `used_tier_1` and so on hold the share of years in which each tier sets the rate.
    """
    columns = {name: projection[f"stock_{name}"] for name in STOCK_OUTCOMES}
    columns |= {"rate": projection["rate"], "units": projection["stock_units"]}
    columns |= _tier_columns(projection["stock_used_tier_frequency"], "used_tier")
    table = _rows(xr.Dataset(columns), ["stock", "estimate", "rule"], "out_of")
    table = table.rename(columns={"stock": "group"}).astype({"out_of": int})
    return table.assign(years=projection.attrs["outcome_years"])


def tradeoff_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return each rule's risk beside its harvest, marking those that another beats on both.

    `dominated` goes by the mean harvest, and `median_dominated` by that of the median future.
    """
    columns = projection[["rate", "risk", "mcse", "mean_harvest", "units"]]
    for prefix, harvest in (("", "mean_harvest"), ("median_", "median_harvest")):
        better = _better_rules(projection, projection[harvest].values)
        columns[harvest] = projection[harvest]
        columns[f"{prefix}dominated"] = _CELL, better != ""
        columns[f"{prefix}dominated_by"] = _CELL, better
    return _rows(columns, _CELL, "risk")


def difference_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return the risk and harvest of `rule` less those of `baseline`, over the same futures.

    Up to 10 rules are compared in every pair. With more, each is compared with the first and with
    the one before it.
    """
    earlier, later = _pairs(projection.sizes["rule"])
    risk, harvest = projection["risk"].values, projection["mean_harvest"].values
    draw_risk, rules = projection["draw_risk"].values, projection["rule"].values
    difference = risk[:, :, later] - risk[:, :, earlier]
    error = np.full_like(difference, np.nan)
    for p, e in np.ndindex(risk.shape[:2]):
        error[p, e] = _error(draw_risk[p, e, later] - draw_risk[p, e, earlier], projection, e)
    # Other medians would move both of a point estimate's risks the same way, but not as far.
    of_paths = risk * (1 - risk) / projection.attrs["paths"]
    of_medians = np.sqrt(np.maximum(projection["mcse"].values ** 2 - of_paths, 0))
    of_medians[:, projection["estimate"].values != "point"] = 0
    error = np.hypot(error, of_medians[:, :, later] - of_medians[:, :, earlier])
    axes = ["population", "estimate", "pair", "horizon", "threshold"]
    columns = xr.Dataset(
        {
            "rule": ("pair", rules[later]),
            "baseline": ("pair", rules[earlier]),
            "risk_difference": (axes, difference),
            "mcse": (axes, error),
            "harvest_difference": (axes[:3], harvest[:, :, later] - harvest[:, :, earlier]),
            "units": projection["units"],
        },
        coords={axis: projection[axis] for axis in axes if axis != "pair"},
    )
    keys = [*_CELL[:3], "baseline", *_CELL[3:]]
    table = _rows(columns, axes, "risk_difference")
    return table[[*keys, "risk_difference", "mcse", "harvest_difference", "units"]]


def _tier_columns(frequency: xr.DataArray, stem: str) -> dict[str, xr.DataArray]:
    tiers = frequency["tier"].values
    return {f"{stem}_{tier}": frequency.sel(tier=tier, drop=True) for tier in tiers}


def _rows(variables: xr.Dataset, keys: list[str], required: str) -> pd.DataFrame:
    table = variables.to_dataframe(dim_order=keys).dropna(subset=required).reset_index()
    return table[[*keys, *variables.data_vars]]


def _better_rules(projection: xr.Dataset, harvest: Floats) -> NDArray[np.object_]:
    """Name the safest of the rules that catch more, if it is safer by more than Monte Carlo error."""
    risk, draw_risk = projection["risk"].values, projection["draw_risk"].values
    better = np.full(risk.shape, "", dtype=object)
    for p, e in np.ndindex(risk.shape[:2]):
        catches_more = harvest[p, e] > harvest[p, e, :, None]
        rivals = np.where(catches_more[..., None, None], risk[p, e], np.inf)
        r, h, t = np.nonzero(rivals.min(axis=1) < risk[p, e])
        rival = rivals.argmin(axis=1)[r, h, t]
        error = _error(draw_risk[p, e, r, h, t] - draw_risk[p, e, rival, h, t], projection, e)
        beaten = risk[p, e, r, h, t] - risk[p, e, rival, h, t] > STANDARD_ERRORS * error
        better[p, e, r, h, t] = np.where(beaten, projection["rule"].values[rival], "")
    return better


def _pairs(rules: int) -> tuple[Integers, Integers]:
    pairs = [
        (earlier, later)
        for earlier, later in combinations(range(rules), 2)
        if rules <= MOST_RULES_IN_ALL_PAIRS or earlier in (0, later - 1)
    ]
    ends = np.array(pairs, dtype=int).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]


def _error(differences: Singles, projection: xr.Dataset, estimate: int) -> Floats:
    """Return the error of the mean over draws. Only posterior draws are autocorrelated."""
    # This brings SciPy, which the refusal of a study should not wait for.
    from bayescoho.pva.risk.uncertainty import error_of_mean

    count = differences.shape[-1]
    if projection["estimate"].values[estimate] == "bayes" or count == 1:
        return error_of_mean(differences, projection["chain"].values)
    return np.asarray(differences.std(axis=-1, ddof=1) / np.sqrt(count), dtype=float)
