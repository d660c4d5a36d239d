"""From the many ways of reporting wild and hatchery fish to `spawners` and `phos`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Notes
from bayescoho.tables.columns.headings import KEYS
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.tidy.form import in_population, years_by_population
from bayescoho.tables.tidy.reconstruction import interpolated

# Published parts and totals are rounded separately.
_ROUNDING = 0.02


def tidy_counts(table: pd.DataFrame, missing_phos: str, place: str, notes: Notes) -> pd.DataFrame:
    """Fill `spawners`, `phos`, `harvest_rate` and the CVs from whatever the files gave instead."""

    def column(role: str) -> pd.Series:
        return table[role] if role in table else pd.Series(np.nan, index=table.index)

    spawners, phos = _total_and_phos(table, column, place, missing_phos, notes)
    tidy = {"spawners": spawners, "phos": phos, "recruits": column("recruits")}
    tidy["harvest_rate"] = column("harvest_rate")
    # A count of wild fish is kept only where no total holds it, so that none is fitted twice.
    tidy["wild_spawners"] = column("wild_spawners").where(spawners.isna() & phos.isna())
    is_sampled = column("wild_sampled") + column("hatchery_sampled") > 0
    for role in ("wild_sampled", "hatchery_sampled"):
        tidy[role] = column(role).where(is_sampled)
    if "run" in table:
        escaped = spawners + column("broodstock").fillna(0)
        is_over = escaped > table["run"] * (1 + _ROUNDING)
        _refuse(table, is_over, place, "the run is smaller than its spawners", "run")
        implied = (1 - escaped / table["run"]).clip(lower=0)
        tidy["harvest_rate"] = tidy["harvest_rate"].fillna(implied.where(implied < 1))
        notes.add(
            "rate_from_run", "The harvest rate is the share of each year's run that did not spawn."
        )
    for role in ("spawners", "recruits"):
        counts = tidy[role] if role == "recruits" else column(role).fillna(column("wild_spawners"))
        cv = column(f"{role}_cv").fillna(column(f"{role}_se") / counts.where(counts > 0))
        tidy[f"{role}_cv"] = cv
    return table.assign(**tidy)


def _total_and_phos(
    table: pd.DataFrame,
    column: Callable[[str], pd.Series],
    place: str,
    missing_phos: str,
    notes: Notes,
) -> tuple[pd.Series, pd.Series]:
    total, wild, hatchery = column("spawners"), column("wild_spawners"), column("hatchery_spawners")
    # Rounding keeps 1 - 0.65 from being 0.35000000000000003.
    opposite = (1 - column("wild_fraction")).round(12)
    differs = (column("phos") - opposite).abs() > _ROUNDING
    _refuse(table, differs, place, "pHOS and the wild fraction do not add up to 1", "phos")
    for role, part in [("wild_spawners", wild), ("hatchery_spawners", hatchery)]:
        is_over = part > total * (1 + _ROUNDING) + 0.5
        _refuse(table, is_over, place, f"there are more {role} than spawners in all", role)
    both = wild + hatchery
    phos = column("phos").fillna(opposite).fillna(hatchery / both.where(both > 0))
    sampled = column("wild_sampled") + column("hatchery_sampled")
    phos = phos.fillna(column("hatchery_sampled") / sampled.where(sampled > 0))
    for share in (hatchery / total.where(total > 0), 1 - wild / total.where(total > 0)):
        phos = phos.fillna(share.clip(0, 1))
    unequal = (both - total).abs() > _ROUNDING * total + 1
    if 2 * unequal.sum() > (both + total).count():
        fault = "wild and hatchery spawners do not add up to the total, as in most years"
        _refuse(table, unequal, place, fault, "spawners")
    if unequal.any():
        notes.add(
            "origins_unequal",
            "Wild and hatchery spawners do not always add up to the total, which was used as "
            "given.",
        )

    has_phos = in_population(table, phos.notna())
    blank = has_phos & phos.isna() & (total.fillna(wild) > 0)
    if missing_phos != "unknown":
        phos = phos.mask(blank, 0.0 if missing_phos == "zero" else interpolated(table, phos))
    spawners = total.fillna(both).fillna((wild / (1 - phos.where(phos < 1))).mask(~has_phos, wild))
    if blank.any():
        reading = {
            "zero": "It was taken as 0.",
            "interpolate": "It was interpolated.",
            "unknown": "The fit estimates it, centred on the population's nearest years, and still "
            "uses the count.",
        }
        finding = (
            f"Some years have no pHOS: {years_by_population(table, blank)}. {reading[missing_phos]}"
        )
        notes.add("missing_phos", finding)
    only_wild = ~has_phos & total.isna() & wild.notna()
    if only_wild.any():
        notes.add(
            "only_wild",
            f"Only wild spawners are given for {listed(table['population'][only_wild].unique())}.",
            "If hatchery fish spawned too, their offspring are credited to wild parents, and "
            "productivity is too high.",
        )
    return spawners, phos


def _refuse(table: pd.DataFrame, wrong: pd.Series, place: str, fault: str, role: str) -> None:
    """Refuse the first row that is `wrong`, for which the column of `role` may be to blame."""
    if wrong.any():
        name, year = table.loc[wrong, KEYS].iloc[0]
        raise InputError(
            f"{place}, {quoted(name)} in {year}: {fault}. Correct the numbers, or do without a "
            f"column, as with --column {role}=none."
        )
