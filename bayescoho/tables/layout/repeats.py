"""Count each fish once: leave out totals and duplicates, and add up the parts of a count."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Note
from bayescoho.tables.columns.choices import Choice, flag
from bayescoho.tables.columns.headings import (
    AGE_COLUMNS,
    BROOD_COLUMNS,
    COUNTS,
    KEYS,
    LABELS,
    SURVIVAL,
    is_summary,
    role_of,
    says_summary,
    words,
)
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.files.sheets import RawTable, row_numbers

_ADDED = (
    *COUNTS,
    "habitat",
    "miles_occupied",
    "wild_sampled",
    "hatchery_sampled",
    *AGE_COLUMNS.values(),
    *BROOD_COLUMNS.values(),
)
_SHORT_FORMS = {"r": "river", "riv": "river", "cr": "creek", "ck": "creek", "crk": "creek"}
_MOST_SEARCHED = 100


def one_spelling(raw: RawTable, names: pd.Series) -> pd.Series:
    """Spell names that differ only in case as they are first spelled."""
    first: dict[str, str] = {}
    spelling = {name: first.setdefault(name.casefold(), name) for name in names.unique()}
    changed = [f"{quoted(old)} as {quoted(new)}" for old, new in spelling.items() if old != new]
    in_full: dict[tuple[str, ...], str] = {}
    for name in first.values():
        other = in_full.setdefault(tuple(_SHORT_FORMS.get(w, w) for w in words(name)), name)
        if other != name:
            raw.sheet.notes.append(
                Note(
                    "similar_names",
                    f"{quoted(other)} and {quoted(name)} were kept as two populations.",
                    "If they are one, spell them alike.",
                )
            )
    if not changed:
        return names
    raw.sheet.notes.append(
        Note(
            "names_merged",
            f"Names that differ only in case are one population: read {listed(changed)}.",
        )
    )
    return names.map(spelling)


def merge_rows(raw: RawTable, table: pd.DataFrame, roles: Mapping[str, Choice]) -> pd.DataFrame:
    """Drop repeated rows, refuse conflicting ones, and add up those that `sum_over` tells apart."""
    keys = [*KEYS, "sum_over"] if "sum_over" in table else KEYS
    for label in LABELS[1:]:
        if label in table:
            _refuse_two_labels(raw, table, label, roles)
    if table.duplicated(keys).any():
        repeated = table.duplicated()
        groups = table[~repeated].groupby(keys, sort=False)
        conflicts = groups.nunique() > 1
        if conflicts.to_numpy().any():
            raise _conflict(raw, table, keys, conflicts, roles)
        if repeated.any() and not raw.rows[repeated].isin(raw.rows[~repeated]).all():
            raw.note("duplicates", f"dropped {row_numbers(raw.rows[repeated])}, as duplicates.")
        table = groups.first().reset_index()
    if "sum_over" in table:
        table = _add_parts(raw, table.drop(columns="sum_over"), str(roles["sum_over"]))
    return table.reset_index(drop=True)


def _refuse_two_labels(
    raw: RawTable, table: pd.DataFrame, label: str, roles: Mapping[str, Choice]
) -> None:
    labelled = table.dropna(subset=label).drop_duplicates(["population", label])
    twice = labelled[labelled.duplicated("population", keep=False)]
    if len(twice) and label in roles:
        pair = twice[twice["population"] == twice["population"].iloc[0]].iloc[:2]
        heading = roles[label].headings[0]
        joined = "+".join([*roles.get("population", Choice(())).headings, heading])
        raise InputError(
            f"{raw.place}, {row_numbers(raw.rows[pair.index])}: {_subject(pair)} has two values "
            f"under {quoted(heading)}, {listed(map(quoted, pair[label]))}. If these are two "
            f"populations, give {flag('population', joined)}. If not, give {flag(label, 'none')}."
        )


def _subject(rows: pd.DataFrame) -> str:
    name = rows["population"].iloc[0]
    return quoted(name) if name else "the series"


def _conflict(
    raw: RawTable,
    table: pd.DataFrame,
    keys: list[str],
    conflicts: pd.DataFrame,
    roles: Mapping[str, Choice],
) -> InputError:
    """Name the first rows that conflict, and any column that would tell all such rows apart."""
    key = conflicts.any(axis=1).idxmax()
    rows = table[(table[keys] == pd.Series(key, index=keys)).all(axis=1)]
    quantity = conflicts.loc[[key]].iloc[0].idxmax()
    fault = (
        f"{raw.place}, {row_numbers(raw.rows[rows.index])}: {_subject(rows)} has different "
        f"values of {quantity} for {rows['year'].iloc[0]}."
    )
    group = table.groupby(keys, sort=False).ngroup()
    clashing = table[group.isin(np.flatnonzero(conflicts.any(axis=1))[:2000])].iloc[:20_000]
    used = {heading for choice in roles.values() for heading in choice.headings}
    options = []
    for heading in raw.cells.columns.difference(list(used), sort=False)[:200]:
        labels = raw.cells[heading][clashing.index].rename("label")
        if (
            labels.nunique() > 1
            and not says_summary(heading)
            and (
                not raw.is_numeric(heading)
                or labels.nunique() < 0.5 * len(labels)
                or role_of(heading) == "population"
            )
        ):
            distinct = pd.concat([clashing, labels], axis=1).drop_duplicates()
            if not distinct.duplicated([*keys, "label"]).any():
                options.append((raw.is_numeric(heading), labels.nunique(), heading))
    if not options:
        return InputError(f"{fault} Keep one row, or add a column that tells them apart.")
    heading = min(options)[2]
    joined, parts = (
        "+".join([*roles.get(role, Choice(())).headings, heading])
        for role in ("population", "sum_over")
    )
    return InputError(
        f"{fault} The column {quoted(heading)} tells them apart. If they are separate populations, "
        f"give {flag('population', joined)}. If they are parts of one count, give "
        f"{flag('sum_over', parts)}."
    )


def _add_parts(raw: RawTable, table: pd.DataFrame, parts: str) -> pd.DataFrame:
    """Add counts, add their errors in quadrature, and weigh shares and rates by the fish."""
    keys = [table[key] for key in KEYS]

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(keys, sort=False).sum(min_count=1)

    count = next((table[role] for role in COUNTS if role in table), pd.Series(1.0, table.index))
    summed = table.groupby(KEYS, sort=False).first()
    for role in map(str, summed):
        values = table[role]
        if role in _ADDED and _is_repeated(values, keys):
            raw.note(
                "repeated_parts",
                f"{role} is the same in every part of a year, so it was taken once.",
            )
        elif role in _ADDED:
            summed[role] = total(values)
        elif role in ("spawners_se", "recruits_se"):
            summed[role] = total(values**2) ** 0.5
        elif role in ("spawners_cv", "recruits_cv"):
            fish = table.get(role.removesuffix("_cv"), count)
            summed[role] = total((values * fish) ** 2) ** 0.5 / total(fish).replace(0, np.nan)
        elif role in ("phos", "wild_fraction", "harvest_rate", SURVIVAL):
            fish = count / (1 - values) if role == "harvest_rate" else count
            mean = total(values * fish) / total(fish.where(values.notna()))
            summed[role] = mean.fillna(summed[role])
    partial = int(((total(count.isna()) > 0) & total(count).notna()).sum())
    blanks = f" In {partial} of the sums a blank part counted as none, so they may be too low."
    finding = f"the rows of each population and year were added up over {quoted(parts)}."
    raw.note("parts_added", finding + blanks * bool(partial))
    return summed.reset_index()


def _is_repeated(values: pd.Series, keys: list[pd.Series]) -> bool:
    """Return whether a year's whole figure is written again on each of its parts."""
    groups = values.groupby(keys)
    several = (groups.count() > 1) & (groups.max() > 0)
    return bool(several.sum() > 1 and (groups.nunique()[several] == 1).all())


def without_plain_totals(
    raw: RawTable, table: pd.DataFrame, wanted: tuple[str, ...]
) -> pd.DataFrame:
    """Drop rows named only "Total" or "Subtotal", which may recur, unless the study wants them."""
    names = list(table["population"].unique())
    totals = [name for name in names if is_summary(name) and name not in wanted]
    if all(map(says_summary, names)) or not any(role in table for role in COUNTS):
        return table
    return _without(raw, table, totals)


def without_totals(raw: RawTable, table: pd.DataFrame, wanted: tuple[str, ...]) -> pd.DataFrame:
    """Drop a "population" that is only the total of the others, unless the study wants it."""
    names = list(table["population"].unique())
    suspects = [name for name in names if says_summary(name) and name not in wanted]
    role = next((role for role in COUNTS if role in table), None)
    if len(suspects) == len(names) or role is None:
        return table
    counts = table.set_index(["year", "population"])[role].unstack()[names]
    if not suspects:
        _note_unlabelled_totals(raw, table, counts, role)
        return table
    others = table[~table["population"].isin(suspects)].groupby("year")[role].sum()
    matches = np.isclose(table[role], table["year"].map(others), rtol=0.02)
    adds_up = pd.Series(matches, table.index).groupby(table["population"]).mean() > 0.5
    totals = [name for name in suspects if adds_up[name] or _is_subtotal(counts, name, suspects)]
    if kept := [name for name in suspects if name not in totals]:
        raw.note(
            "possible_total",
            f"{listed(map(quoted, kept))} was kept as a population.",
            "If it is a total of others, leave it out of [data] populations.",
        )
    return _without(raw, table, totals)


def _note_unlabelled_totals(
    raw: RawTable, table: pd.DataFrame, counts: pd.DataFrame, role: str
) -> None:
    years = table.groupby("year")[role]
    excess = (years.transform("sum") - 2 * table[role]).abs()
    is_sum = (excess <= 0.01 * table[role]) & (years.transform("count") > 2)
    matches = is_sum[table[role] > 0].groupby(table["population"]).agg(["mean", "size"])
    whole = list(matches.index[(matches["mean"] > 0.8) & (matches["size"] > 2)])
    parts: list[str] = []
    for name in map(str, counts.columns[2:_MOST_SEARCHED]):
        if name not in whole and counts[name].count() > 2 and _is_subtotal(counts, name, parts):
            parts.append(name)
            raw.note(
                "possible_total",
                f"{quoted(name)} equals the sum of the populations just before it.",
                "If it is their total, leave it out of [data] populations.",
            )
    for name in whole:
        raw.note(
            "possible_total",
            f"{quoted(name)} equals the sum of the other populations.",
            "If it is their total, leave it out of [data] populations.",
        )


def _is_subtotal(counts: pd.DataFrame, name: str, suspects: list[str]) -> bool:
    """Return whether a column adds up two or more of those that stand just before it."""
    before = counts.loc[:, :name].iloc[:, :-1].drop(columns=suspects, errors="ignore")
    known = counts[name] > 0
    sums = before[known].iloc[:, ::-1].fillna(0).cumsum(axis=1).to_numpy()[:, 1:]
    matches = np.isclose(sums, counts.loc[known, [name]].to_numpy(), rtol=0.002, atol=1)
    return bool(known.sum() > 1 and (matches.mean(axis=0) > 0.8).any())


def _without(raw: RawTable, table: pd.DataFrame, totals: list[str]) -> pd.DataFrame:
    if not totals:
        return table
    raw.note("totals", f"left out {listed(map(quoted, totals))}, as a total of other populations.")
    return table[~table["population"].isin(totals)]
