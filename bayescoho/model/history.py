"""What the projection must know of the past, apart from the fitted states."""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import effective_share
from bayescoho.model.grid import Grid
from bayescoho.model.series import Series, data_place, escapement_shares
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study

ONE_REGION = "all"
RECENT_YEARS = 6


def history(series: dict[str, Series], grid: Grid, study: Study) -> xr.Dataset:
    """Return the constants of a fit, as `bayescoho.results.draws` describes them."""
    counted = [own.rows.dropna(subset="count") for own in series.values()]
    phos = np.array([rows["phos"].reindex(grid.years) for rows in counted])
    effective = effective_share(phos, study.model.usual("hatchery_success"))
    regions = {name: _label(own, "region") for name, own in series.items()}
    if any(regions.values()) and not all(regions.values()):
        raise InputError(
            f"{data_place(study)}: no region for {listed(name for name in regions if not regions[name])}. "
            "Give every population a region, or none."
        )
    constants = xr.Dataset(
        {
            "curve": ("population", [study.model.curve] * len(series)),
            "population_region": (
                "population",
                [region or ONE_REGION for region in regions.values()],
            ),
            "population_stratum": (
                "population",
                [_label(own, "stratum") for own in series.values()],
            ),
            "units": ("population", [_label(own, "units") or "fish" for own in series.values()]),
            "habitat": ("population", [_habitat(own) for own in series.values()]),
            "cycle": ("population", [_cycle(own) for own in series.values()]),
            "recent_removal": ("population", [_recent_removal(own) for own in series.values()]),
            "recent_phos": ("population", [_recent_phos(rows) for rows in counted]),
            "fitted_brood": (("population", "year"), grid.fitted),
            "counted_brood": (("population", "year"), grid.counted_brood),
            "natural_share": (("population", "year"), 1 - phos),
            "effective_share": (("population", "year"), effective),
            "usual_hatchery_success": study.model.usual("hatchery_success"),
        },
        coords={"population": list(series), "year": grid.years},
    )
    if any(own.in_smolts for own in series.values()):
        constants[IN_SMOLTS] = True
    return constants


def _label(series: Series, column: str) -> str:
    labels = series.rows[column].dropna() if column in series.rows else pd.Series([])
    return str(labels.iloc[0]) if len(labels) else ""


def _habitat(series: Series) -> float:
    return float(series.rows["habitat"].mean()) if "habitat" in series.rows else np.nan


def _cycle(series: Series) -> int:
    years = series.rows["count"].dropna().index
    return 2 if list(series.ages) == [2] and len(set(years % 2)) == 1 else 1


def _recent_phos(rows: pd.DataFrame) -> float:
    recent = rows[rows["count"] > 0].tail(RECENT_YEARS)
    return float(np.average(recent["phos"], weights=recent["count"]))


def _recent_removal(series: Series) -> float:
    rows = series.rows
    if series.in_smolts:
        return 0.0
    kept = escapement_shares(rows, series.ages)
    if series.by_return or rows["harvest_rate"].notna().any():
        kept = (
            (rows["spawners"] * (1 - rows["phos"]) / rows["returns"]).combine_first(kept).dropna()
        )
    return float(np.clip(1 - kept.tail(RECENT_YEARS).median(), 0, 1)) if len(kept) else 0.0
