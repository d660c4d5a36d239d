"""From the many ways of reporting wild and hatchery fish to `spawners` and `phos`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Note
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.tidy.reconstruction import in_population, interpolated, years_by_population

# Published parts and totals are rounded separately.
_ROUNDING = 0.02


def tidy_counts(
    table: pd.DataFrame, missing_phos: str, place: str, notes: list[Note]
) -> pd.DataFrame:
    """Fill `spawners`, `phos`, `harvest_rate` and the CVs from whatever the files gave instead."""

    def column(role: str) -> pd.Series:
        return table[role] if role in table else pd.Series(np.nan, index=table.index)

    def refuse(wrong: pd.Series, fault: str) -> None:
        if wrong.any():
            name, year = table.loc[wrong, ["population", "year"]].iloc[0]
            raise InputError(f"{place}, {quoted(name)} in {year}: {fault}.")

    spawners, phos = _total_and_phos(table, column, refuse, missing_phos, notes)
    tidy = {"spawners": spawners, "phos": phos, "recruits": column("recruits")}
    tidy["harvest_rate"] = column("harvest_rate")
    if "run" in table:
        escaped = spawners + column("broodstock").fillna(0)
        refuse(
            escaped > table["run"] * (1 + _ROUNDING),
            "the run is smaller than its spawners. Correct it, or give --column run=none",
        )
        implied = (1 - escaped / table["run"]).clip(lower=0)
        tidy["harvest_rate"] = tidy["harvest_rate"].fillna(implied.where(implied < 1))
        notes.append(
            Note(
                "rate_from_run",
                "The harvest rate is the share of each year's run that did not spawn.",
            )
        )
    for role in ("spawners", "recruits"):
        counts = tidy[role] if role == "recruits" else column(role).fillna(column("wild_spawners"))
        cv = column(f"{role}_cv").fillna(column(f"{role}_se") / counts.where(counts > 0))
        tidy[f"{role}_cv"] = cv
    return table.assign(**tidy)


def _total_and_phos(
    table: pd.DataFrame,
    column: Callable[[str], pd.Series],
    refuse: Callable[[pd.Series, str], None],
    missing_phos: str,
    notes: list[Note],
) -> tuple[pd.Series, pd.Series]:
    total, wild, hatchery = column("spawners"), column("wild_spawners"), column("hatchery_spawners")
    # Rounding keeps 1 - 0.65 from being 0.35000000000000003.
    opposite = (1 - column("wild_fraction")).round(12)
    refuse(
        (column("phos") - opposite).abs() > _ROUNDING,
        "pHOS and the wild fraction do not add up to 1. Leave one out with --column "
        "wild_fraction=none or --column phos=none",
    )
    for role, part in [("wild_spawners", wild), ("hatchery_spawners", hatchery)]:
        refuse(
            part > total * (1 + _ROUNDING) + 0.5,
            f"there are more {role} than spawners in all. If the spawners are wild fish only, give "
            f"--column wild_spawners=HEADING. To ignore this part, give --column {role}=none",
        )
    both = wild + hatchery
    phos = column("phos").fillna(opposite).fillna(hatchery / both.where(both > 0))
    sampled = column("wild_sampled") + column("hatchery_sampled")
    phos = phos.fillna(column("hatchery_sampled") / sampled.where(sampled > 0))
    for share in (hatchery / total.where(total > 0), 1 - wild / total.where(total > 0)):
        phos = phos.fillna(share.clip(0, 1))
    unequal = (both - total).abs() > _ROUNDING * total + 1
    if 2 * unequal.sum() > (both + total).count():
        refuse(
            unequal,
            "wild and hatchery spawners do not add up to the total, as in most years. Use their sum "
            "with --column spawners=none, or the total with --column hatchery_spawners=none",
        )
    if unequal.any():
        notes.append(
            Note(
                "origins_unequal",
                "Wild and hatchery spawners do not always add up to the total, which was used as "
                "given.",
            )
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
            "unknown": "Their natural-origin return is unknown, so no brood is rebuilt from it, and "
            "nor is a total known from wild fish alone. As parents they take an interpolated pHOS.",
        }
        finding = (
            f"Some years have no pHOS: {years_by_population(table, blank)}. {reading[missing_phos]}"
        )
        cure = "To use them in full, give --column missing_phos=interpolate (or zero)."
        notes.append(Note("missing_phos", finding, cure * (missing_phos == "unknown")))
    only_wild = ~has_phos & total.isna() & wild.notna()
    if only_wild.any():
        notes.append(
            Note(
                "only_wild",
                "Only wild spawners are given for "
                f"{listed(table['population'][only_wild].unique())}.",
                "If hatchery fish spawned too, their offspring are credited to wild parents, and "
                "productivity is too high.",
            )
        )
    return spawners, phos
