"""A projection as the tables `risk.csv`, `outcomes.csv`, `joint_risk.csv` and `stock.csv`."""

import pandas as pd
import xarray as xr

EVERYONE = "all"
"""The group of all populations."""

_CASE = ["population", "estimate", "rule"]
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


def risk_table(projection: xr.Dataset) -> pd.DataFrame:
    """Return a row for each population, estimate, rule, horizon and threshold that applies."""
    return _rows(projection[_RISK], [*_CASE, "horizon", "threshold"], "risk")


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


def _tier_columns(frequency: xr.DataArray, stem: str) -> dict[str, xr.DataArray]:
    tiers = frequency["tier"].values
    return {f"{stem}_{tier}": frequency.sel(tier=tier, drop=True) for tier in tiers}


def _rows(variables: xr.Dataset, keys: list[str], required: str) -> pd.DataFrame:
    table = variables.to_dataframe(dim_order=keys).dropna(subset=required).reset_index()
    return table[[*keys, *variables.data_vars]]
