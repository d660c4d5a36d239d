"""The ages at return, as the study sets them or the data show them."""

import re
from collections.abc import Mapping
from itertools import islice

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.notes import Note, Notes
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.columns.headings import (
    AGE_COLUMNS,
    BROOD_COLUMNS,
    says,
    words,
)
from bayescoho.tables.files.sheets import RawTable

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
        if (labels := raw.sample(heading, 20)) and all(map(species_in, labels))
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


def learn_ages(table: pd.DataFrame, study: Study, notes: Notes) -> Study:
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
