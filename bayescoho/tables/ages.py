"""The ages at return, as the study sets them or the data show them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Note, noted
from bayescoho.study.flags import age_shares
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.tables.columns import AGE_COLUMNS, BROOD_COLUMNS, optional_column
from bayescoho.tables.headings import says, words
from bayescoho.tables.sheets import Doubt

# The oldest age at which each species commonly returns, and rough shares to propose.
_SPECIES = {
    "chinook": (6, {3: 0.2, 4: 0.6, 5: 0.2}),
    "chum": (5, {3: 0.3, 4: 0.6, 5: 0.1}),
    "sockeye": (6, {4: 0.6, 5: 0.4}),
    "steelhead": (6, {4: 0.5, 5: 0.4, 6: 0.1}),
    "pink": (2, {2: 1.0}),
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
# The ages of more populations than this would make too long a command.
_MOST_PROPOSED = 12
# An age that is rarer than this is left out of the ages that are learned.
RAREST_SHARE = 0.005


def species_in(text: str) -> str | None:
    """Return the species that a name or title speaks of. That of "Chinook River" is only a place."""
    said = re.sub(r"\b\w+ (river|r|creek|cr|ck|lake|bay|brook|slough)\b", "", " ".join(words(text)))
    return next(
        (name for name, others in _NAMES.items() if says(said, rf"\b({name}|{others})\b")), None
    )


def species_labels(table: pd.DataFrame, title: str) -> pd.Series:
    """Return each row's label of species, or else the species that its name or the title gives."""
    names = table["population"]
    labels = table.get("species", pd.Series(None, table.index, object))
    known = [label for label in labels.dropna().unique() if _CODES.get(label) or species_in(label)]
    said = {name: species_in(name) or species_in(title) for name in names.unique()}
    labels = labels.where(labels.isin(known)).groupby(names).transform("first")
    return labels.astype(object).where(labels.notna(), names.map(said))


def species_of(table: pd.DataFrame) -> dict[str, str]:
    """Return the species of each population that the data say is not coho."""
    labels = table.groupby("population")["species"].first().dropna()
    named = {str(name): _CODES.get(label) or species_in(label) for name, label in labels.items()}
    return {name: species for name, species in named.items() if species in _SPECIES and species}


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
    species = species_of(table)
    is_one_species = len({species.get(name) for name in counted["population"].unique()}) == 1
    stated = optional_column(table, "age_shares").groupby(table["population"]).first().dropna()
    learned: dict[str, dict[int, float]] = {}
    said: dict[str, list[str]] = {}
    for key, years in counted["year"].groupby(counted["population"], sort=False):
        name, spawned = str(key), years[counted["spawners"] > 0]
        if study.setting(name, "ages"):
            continue
        if name in stated.index:
            learned[name], reason = _stated(name, stated[name]), "column"
        elif name in sampled.index:
            shares = sampled.loc[[name]].iloc[0]
            if study.model.estimate_ages is False or (sampled > 0).any().sum() == 1:
                learned[name] = _rounded(shares)
            reason = "samples"
        elif name in broods.index:
            learned[name], reason = _rounded(broods.loc[[name]].iloc[0]), "broods"
        elif species.get(name) == "pink":
            learned[name], reason = {2: 1.0}, "pink"
        elif len(spawned) > 3 and (spawned % 2).nunique() == 1 and name not in species:
            learned[name], reason = {2: 1.0}, "alternate"
        elif len(sampled) and is_one_species:
            learned[name], reason = _rounded(sampled.mean()), "borrowed"
        else:
            reason = species.get(name, "default")
        said.setdefault(reason, []).append(name)
    notes.extend(_note(reason, names, learned) for reason, names in said.items())
    everyone = counted["population"].nunique()
    first = next(iter(learned.values()), None)
    if list(learned.values()) == [first] * everyone and set(study.populations) <= set(learned):
        return changed(study, {("model", "ages"): first}, "the data")
    changes: Changes = {("populations", name, "ages"): own for name, own in learned.items()}
    return changed(study, changes, "the data") if changes else study


def _stated(name: str, text: str) -> dict[int, float]:
    try:
        return _rounded(pd.Series(age_shares(text)))
    except ValueError:
        raise InputError(f'The ages of {name} are "{text}". Write them as 3=0.9,4=0.1.') from None


def check_ages(table: pd.DataFrame, notes: list[Note], to_fit: bool, heading: str | None) -> None:
    """Ask for the ages of fish that are not coho, where neither the study nor the data give them.

    Unless the table is `to_fit`, only rebuilt recruits need them. `heading` is that of the species.
    """
    species, labels = species_of(table), table.groupby("population", sort=False)["species"].first()
    needy = set(table["population"][table["recruits_rebuilt"] | to_fit])
    usual = {
        name: _SPECIES[species.get(name, "pink")][1]
        for note in notes
        if note.code in ("ages_not_coho", "ages_alternate")
        for name in note.populations
        if name in needy
    }
    if not usual:
        return
    is_mixed = len({species.get(name) for name in labels.index}) > 1
    if is_mixed and heading and labels.notna().all() and (to_fit or len(usual) > _MOST_PROPOSED):
        label = next((labels[name] for name in labels.index if name not in species), labels.iloc[0])
        finding = f"It holds {listed(labels.unique())}, which return at different ages. Take one at a time."
        raise Doubt(finding, settings={("data", "where", heading): label})
    answer: Changes = {("populations", name, "ages"): ages for name, ages in usual.items()}
    if not is_mixed and len(usual) == len(labels):
        answer = {("model", "ages"): usual[labels.index[0]]}
    kinds = listed(
        dict.fromkeys(species.get(name, "pink, by the odd or even years") for name in usual)
    )
    raise Doubt(
        f"Nothing gives the ages at return of {listed(usual, 4)} ({kinds}). Those proposed are only "
        "rough ones for the species: give your own with --ages.",
        settings=answer,
    )


def _note(reason: str, names: list[str], learned: Mapping[str, Mapping[int, float]]) -> Note:
    if reason in _SPECIES and names[0] not in learned:
        return noted("ages_not_coho", names, species=reason)
    shares = learned.get(names[0], {}) if len(names) == 1 else {}
    ages = ", ".join(f"{age}={share:g}" for age, share in shares.items())
    facts = {"ages": f" ({ages})" if ages else ""}
    return noted(f"ages_{reason}", names, **facts)


def return_shares(table: pd.DataFrame, study: Study) -> dict[int, pd.Series]:
    """Return, for each age, its share of each row's return: sampled if possible, or else fixed."""
    names = table["population"]
    ages = {name: study.ages(name) for name in names.unique()}
    fixed = pd.DataFrame.from_dict(ages, orient="index").reindex(columns=list(AGE_COLUMNS))
    shares = fixed.fillna(0.0).loc[names].set_axis(table.index)
    means = _mean_shares(table, AGE_COLUMNS)
    sampled = [n for n in means.index if study.model.estimate_ages or not study.setting(n, "ages")]
    if sampled:
        own = _shares(table, AGE_COLUMNS).fillna(means.reindex(names).set_axis(table.index))
        shares = shares.mask(names.isin(sampled), own, axis=0)
    return {age: shares[age] for age in AGE_COLUMNS if shares[age].any()}


def oldest_ages(table: pd.DataFrame, study: Study) -> pd.Series:
    """Return, for each row, the oldest age at which fish of its population are known to return."""
    means = pd.concat([_mean_shares(table, AGE_COLUMNS), _mean_shares(table, BROOD_COLUMNS)])
    common = np.where(means >= RAREST_SHARE, means.columns, 0).max(axis=1, initial=0)
    shown = pd.Series(common, means.index).groupby(level=0).max()
    species, oldest = species_of(table), {}
    for name in table["population"].unique():
        known = [*(study.setting(name, "ages") or ()), *([shown[name]] if name in shown else [])]
        usual = _SPECIES[species[name]][0] if name in species else max(study.ages(name))
        oldest[name] = max(known, default=usual)
    return table["population"].map(oldest)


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
