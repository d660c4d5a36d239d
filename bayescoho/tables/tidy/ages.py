"""The ages at return, as the study sets them or the data show them, and unfinished broods."""

import re
from collections.abc import Mapping
from itertools import islice

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.columns.headings import (
    AGE_COLUMNS,
    BROOD_COLUMNS,
    NEGLIGIBLE_SHARE,
    says,
    words,
)
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.tidy.form import VOUCHED, in_population, years_by_population

# The oldest age at which each species commonly returns, and shares to show how to set them.
_SPECIES = {
    "chinook": (6, "3=0.2,4=0.6,5=0.2"),
    "chum": (5, "3=0.3,4=0.6,5=0.1"),
    "sockeye": (6, "4=0.6,5=0.4"),
    "steelhead": (6, "4=0.5,5=0.4,6=0.1"),
    "pink": (2, "2=1"),
}
_NAMES = {
    "coho": "kisutch",
    "chinook": "tshawytscha|king salmon|spch|fach",
    "chum": "keta",
    "sockeye": "nerka|red salmon",
    "steelhead": "mykiss|sthd",
    "pink": "gorbuscha",
}
# Too short to trust outside a column of species.
_CODES = {
    **dict.fromkeys(["CK", "CN", "CHIN", "CHK", "King", "king"], "chinook"),
    **dict.fromkeys(["SK", "SX", "SOCK", "SEL", "SER"], "sockeye"),
    **dict.fromkeys(["PK", "PKE", "PKO"], "pink"),
    **dict.fromkeys(["ST", "SH"], "steelhead"),
    "CM": "chum",
    "CO": "coho",
}
_PINK = {2: 1.0}
# An age that is rarer than this is left out of the ages that are learned.
RAREST_SHARE = 0.005


def species_in(text: str) -> str | None:
    """Return the species that a name or title speaks of. That of "Chinook River" is only a place."""
    said = re.sub(r"\b\w+ (river|r|creek|cr|ck|lake|bay|brook|slough)\b", "", " ".join(words(text)))
    return next(
        (name for name, others in _NAMES.items() if says(said, rf"\b({name}|{others})\b")), None
    )


def species_of(raw: RawTable, table: pd.DataFrame, title: str) -> pd.Series:
    """Return each row's species, from a column, its population's name or the title. Coho is blank."""
    labelled = (
        raw.text(heading)[table.index]
        for heading in map(str, raw.cells)
        if (texts := raw.sample(heading, 20)) and all(map(species_in, texts))
    )
    species = pd.Series(None, table.index, object)
    coded = table.get("species", species).replace(_CODES)
    for texts in [coded, *islice(labelled, 1), table["population"]]:
        species = species.fillna(
            texts.map({text: species_in(text) for text in texts.dropna().unique()[:1000]})
        )
    species = species.groupby(table["population"]).transform("first")
    species = species.where(species.notna(), species_in(title))
    return species.mask(species == "coho")


def clean_samples(table: pd.DataFrame) -> pd.DataFrame:
    """Make an all-zero sample no sample, and a blank within a sample a zero."""
    columns = [name for name in AGE_COLUMNS.values() if name in table]
    samples = table[columns].fillna(0.0)
    seen = [name for name in columns if samples[name].any()]
    samples = samples[seen].where(samples.sum(axis=1) > 0, axis=0)
    return table.drop(columns=columns).join(samples)


def learn_ages(table: pd.DataFrame, study: Study, notes: list[Note]) -> Study:
    """Return the study with ages filled in where the user set none and the data show them."""
    sampled, broods = _mean_shares(table, AGE_COLUMNS), _mean_shares(table, BROOD_COLUMNS)
    counted = table[table["spawners"].notna()]
    species = _species(table)
    learned: dict[str, dict[int, float]] = {}
    said: dict[str, list[str]] = {}
    for key, years in counted["year"].groupby(counted["population"], sort=False):
        name, spawned = str(key), years[counted["spawners"] > 0]
        if study.setting(name, "ages"):
            continue
        if name in sampled.index:
            shares = sampled.loc[[name]].iloc[0]
            if study.model.estimate_ages is False or (sampled > 0).any().sum() == 1:
                learned[name] = _rounded(shares)
            reason = "samples"
        elif name in broods.index:
            learned[name], reason = _rounded(broods.loc[[name]].iloc[0]), "broods"
        elif (
            len(spawned) > 3
            and (spawned % 2).nunique() == 1
            and species.get(name, "pink") == "pink"
        ):
            learned[name], reason = _PINK, "alternate"
        elif species.get(name) == "pink":
            learned[name], reason = _PINK, "pink"
        elif len(sampled) and len(set(species.values())) < 2:
            learned[name], reason = _rounded(sampled.mean()), "borrowed"
        else:
            reason = species.get(name, "default")
        said.setdefault(reason, []).append(name)
    notes.extend(_note(reason, names, learned) for reason, names in said.items())
    everyone = counted["population"].nunique()
    first = next(iter(learned.values()), None)
    if list(learned.values()) == [first] * everyone and set(study.populations) <= set(learned):
        return changed(study, {("model", "ages"): first}, "the data")
    changes: dict[tuple[str, ...], object] = {
        ("populations", name, "ages"): own for name, own in learned.items()
    }
    return changed(study, changes, "the data") if changes else study


def _note(reason: str, names: list[str], learned: Mapping[str, Mapping[int, float]]) -> Note:
    who = listed(names)
    if reason in _SPECIES and names[0] not in learned:
        return Note(
            "ages_not_coho",
            f"The data say that {who} {'is' if len(names) == 1 else 'are'} {reason}, but no ages are "
            "set, so every fish is taken to return at age 3, as coho do. Rebuilt recruits and risks "
            "will be wrong.",
            f"Set your own ages, in the form --ages {_SPECIES[reason][1]}.",
            "warning",
            names,
        )
    shown = ""
    if len(names) == 1 and names[0] in learned:
        shown = (
            " (" + ", ".join(f"{age}={share:g}" for age, share in learned[names[0]].items()) + ")"
        )
    finding = {
        "samples": f"The ages of {who} come from the age samples{shown}. A year with no sample takes their mean.",
        "broods": f"The ages of {who} are the mean shares of the complete broods{shown}.",
        "alternate": f"Only every second year is counted for {who}, so all fish return at age 2, as pink salmon do.",
        "pink": f"The data say that {who} is pink salmon, so all fish return at age 2.",
        "borrowed": f"There are no age samples for {who}, so the others' mean ages are used{shown}.",
        "default": f"No ages are set for {who}, so all fish return at age 3, as most coho do.",
    }[reason]
    cure = "Set others with --ages." * (reason == "default")
    return Note(f"ages_{reason}", finding, cure, populations=names)


def return_shares(table: pd.DataFrame, study: Study) -> dict[int, pd.Series]:
    """Return, for each age, its share of each row's return: sampled if possible, or else fixed."""
    names = table["population"]
    ages = {name: study.ages(name) for name in names.unique()}
    fixed = (
        pd.DataFrame.from_dict(ages, orient="index").reindex(columns=list(AGE_COLUMNS)).fillna(0.0)
    )
    shares = fixed.loc[names].set_axis(table.index)
    means = _mean_shares(table, AGE_COLUMNS)
    sampled = [n for n in means.index if study.model.estimate_ages or not study.setting(n, "ages")]
    if sampled:
        own = _shares(table, AGE_COLUMNS).fillna(means.reindex(names).set_axis(table.index))
        shares = shares.mask(names.isin(sampled), own, axis=0)
    return {age: shares[age] for age in AGE_COLUMNS if shares[age].any()}


def oldest_ages(table: pd.DataFrame, study: Study) -> pd.Series:
    """Return, for each row, the oldest age at which fish of its population are known to return."""
    means = pd.concat([_mean_shares(table, AGE_COLUMNS), _mean_shares(table, BROOD_COLUMNS)])
    shown = ((means >= RAREST_SHARE) * means.columns.to_numpy()).max(axis=1).groupby(level=0).max()
    species, oldest = _species(table), {}
    for name in table["population"].unique():
        known = [*(study.setting(name, "ages") or ()), *([shown[name]] if name in shown else [])]
        usual = _SPECIES[species[name]][0] if name in species else max(study.ages(name))
        oldest[name] = max(known, default=usual)
    return table["population"].map(oldest)


def as_known_in(
    year: int | None, table: pd.DataFrame, study: Study, notes: list[Note]
) -> pd.DataFrame:
    """Make unknown the recruits of broods that were still to return in `year`."""
    if year is None:
        return table
    unreturned = table["year"] + oldest_ages(table, study) > year
    later = ["recruits", "recruits_cv", "adult_recruits", *BROOD_COLUMNS.values()]
    notes.append(
        Note(
            "through",
            f"Years after {year} were left out, with the recruits of broods that return after it.",
        )
    )
    return table.assign(**{name: table[name].mask(unreturned) for name in later if name in table})


def _species(table: pd.DataFrame) -> dict[str, str]:
    named = table.groupby("population")["species"].first().dropna()
    return {str(name): species for name, species in named.items()}


def _shares(table: pd.DataFrame, columns: Mapping[int, str]) -> pd.DataFrame:
    fish = table.reindex(columns=list(columns.values())).set_axis(list(columns), axis=1)
    totals = fish.sum(axis=1)
    return fish.fillna(0.0).div(totals.where(totals > 0), axis=0)


def _mean_shares(table: pd.DataFrame, columns: Mapping[int, str]) -> pd.DataFrame:
    """Return the mean share of each age (columns) in each population that has any (rows)."""
    if not any(name in table for name in columns.values()):
        return pd.DataFrame(columns=list(columns), dtype=float)
    return _shares(table, columns).groupby(table["population"], sort=False).mean().dropna()


def _rounded(shares: pd.Series) -> dict[int, float]:
    """Return shares to three decimals that sum to 1, without ages too rare to matter."""
    common = shares[shares >= RAREST_SHARE]
    parts = np.round(1000 * common.to_numpy() / common.sum())
    parts[parts.argmax()] += 1000 - parts.sum()
    return {int(age): float(part / 1000) for age, part in zip(common.index, parts, strict=True)}


def complete_broods(table: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Sum recruits by age, and make unknown each brood whose fish had not all returned."""
    vouched = table[VOUCHED].notna() if VOUCHED in table else pd.Series(False, table.index)
    columns = {age: name for age, name in BROOD_COLUMNS.items() if name in table}
    ages, years = np.array(list(columns), int), table["year"].to_numpy()
    fish = table[list(columns.values())].to_numpy(float, copy=True)
    recruits = table["recruits"].to_numpy(float, copy=True)
    counted = table["spawners"].notna().to_numpy()
    unfinished, doubtful = [], []
    for name, found in table.groupby("population", sort=False).indices.items():
        rows = np.asarray(found)
        if np.nansum(fish[rows]) > 0:
            partial = _lacks_ages(years[rows], ages, fish[rows], np.isnan(recruits[rows]))
            totals = np.where(
                np.isnan(recruits[rows]), np.nansum(fish[rows], axis=1), recruits[rows]
            )
            has_ages = ~np.isnan(fish[rows]).all(axis=1)
            recruits[rows] = np.where(has_ages, totals, recruits[rows])
            partial &= has_ages
        else:
            last = years[rows][counted[rows]].max()
            partial = _trailing_zeros(recruits[rows]) & (years[rows] + min(DEFAULT_AGES) > last)
            partial &= ~vouched.to_numpy()[rows]
            if _ends_low(
                table["spawners"].to_numpy()[rows],
                np.where(partial, np.nan, recruits[rows]),
                years[rows] + min(DEFAULT_AGES) > last,
            ):
                doubtful.append(name)
        recruits[rows[partial]] = fish[rows[partial]] = np.nan
        if partial.any():
            unfinished.append(f"{name} ({listed(years[rows][partial])})")
    if unfinished:
        notes.append(
            Note(
                "unfinished_broods",
                f"Broods that have not all returned were taken as unknown: {listed(unfinished)}.",
            )
        )
    if doubtful:
        notes.append(
            Note(
                "last_brood_low",
                f"The last brood of {listed(doubtful)} is its poorest, and is too recent for these "
                "counts to cover its return.",
                "If it is incomplete, leave its recruits empty.",
            )
        )
    return table.assign(recruits=recruits, **dict(zip(columns.values(), fish.T, strict=True)))


def without_unreturned(table: pd.DataFrame, study: Study, notes: list[Note]) -> pd.DataFrame:
    """Make unknown the supplied totals of broods whose older ages return after the last count.

    A table that ends with its last recruits may have been cut there, so nothing follows for it.
    """
    names, years, supplied = table["population"], table["year"], table["recruits"].notna()
    last_count, last_brood = (
        years.where(known).groupby(names).transform("max")
        for known in (table["spawners"].notna(), supplied)
    )
    shares = return_shares(table, study)
    to_come = sum((share * (years + age > last_count) for age, share in shares.items()), 0 * years)
    is_current = last_brood + min(shares) <= last_count
    is_settled = table.reindex(columns=[VOUCHED, *BROOD_COLUMNS.values()]).notna().any(axis=1)
    unreturned = supplied & is_current & ~is_settled & (to_come > NEGLIGIBLE_SHARE)
    unreturned &= ~in_population(table, supplied & np.isclose(to_come, 1))
    if unreturned.any():
        broods = years_by_population(table, unreturned)
        finding = (
            f"Broods whose older ages return after the last count were taken as unknown: {broods}."
        )
        cure = 'If their recruits are whole, say so in a column "recruits_complete".'
        notes.append(
            Note("unfinished_broods", finding, cure, populations=names[unreturned].unique())
        )
    return table.assign(recruits=table["recruits"].mask(unreturned))


def _lacks_ages(
    years: np.ndarray, ages: np.ndarray, fish: np.ndarray, no_total: np.ndarray
) -> np.ndarray:
    """Return whether each brood lacks ages that matter. A zero in a year to come is no count."""
    returned = years[:, None] + ages
    first, last = returned[fish > 0].min(), returned[fish > 0].max()
    shares = np.nansum(fish, axis=0) / np.nansum(fish)
    blank = np.isnan(fish) & (no_total[:, None] | (returned < first))
    lacking = (blank | (returned > last)) @ shares > NEGLIGIBLE_SHARE
    # Where the file gives no total, we are slower to make one up.
    return np.asarray(lacking | (no_total & ((returned > last) @ shares > RAREST_SHARE)))


def _trailing_zeros(recruits: np.ndarray) -> np.ndarray:
    nothing_later = np.cumsum(np.nan_to_num(recruits)[::-1])[::-1] == 0
    return np.asarray(nothing_later & ~np.isnan(recruits))


def _ends_low(spawners: np.ndarray, recruits: np.ndarray, too_recent: np.ndarray) -> bool:
    known = (spawners > 0) & ~np.isnan(recruits)
    ratios = recruits[known] / spawners[known]
    return bool(len(ratios) > 3 and too_recent[known][-1] and ratios[-1] < ratios[:-1].min())
