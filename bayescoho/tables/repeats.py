"""Count each fish once: leave out duplicates and totals, and add up the parts of a count."""

import re
import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.study.base import MAX_AGE
from bayescoho.study.schema import Changes
from bayescoho.tables.cells import quoted, year_of
from bayescoho.tables.columns import (
    AGE_COLUMNS,
    BROOD_COLUMNS,
    COUNTS,
    KEYS,
    LABELS,
    NEGLIGIBLE_SHARE,
    QUANTITIES,
    SURVIVAL,
)
from bayescoho.tables.headings import (
    REMARKS,
    Choices,
    age_of,
    headings_in,
    headings_of,
    is_summary,
    says,
    says_summary,
    words,
)
from bayescoho.tables.proposals import plain_label
from bayescoho.tables.sheets import Doubt, RawTable, row_numbers

_BY_AGE = (*AGE_COLUMNS.values(), *BROOD_COLUMNS.values())
_ADDED = (*COUNTS, *_BY_AGE, "habitat", "miles_occupied", "wild_sampled", "hatchery_sampled")
_MOST_SEARCHED = 100
_SHORT_FORMS = {"r": "river", "riv": "river", "cr": "creek", "ck": "creek", "crk": "creek"}
_PARTS = r"\b(ages?|sex|reach|section|disposition|month|week|day|date)\b"
_WHOLE = r"\b(whole|entire|all|both|total|combined)\b"
_TOTAL_AGE = r"^(total |return |european |brood )?age( class| group| at return| total| years)?$"
_STOCKS = r"stock|pop|species|\bcu\b|\brun\b|site|river|stream"
_VERSIONS = r"best|method|source|version|estimat|model|metric|type|variable|stage|status"


def one_spelling(raw: RawTable, names: pd.Series) -> pd.Series:
    """Spell names that differ only in case, width of letters or a last full stop as they are first spelled."""
    first: dict[str, str] = {}
    spelling = {
        name: first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        for name in names.unique()
    }
    changed = [f"{quoted(old)} as {quoted(new)}" for old, new in spelling.items() if old != new]
    in_full: dict[tuple[str, ...], str] = {}
    for name in first.values():
        other = in_full.setdefault(tuple(_SHORT_FORMS.get(w, w) for w in words(name)), name)
        if other != name:
            raw.note("similar_names", one=quoted(other), other=quoted(name))
    if not changed:
        return names
    raw.note("names_merged", changes=changed)
    return names.map(spelling)


def merge_rows(raw: RawTable, table: pd.DataFrame, roles: Choices) -> pd.DataFrame:
    """Drop repeated rows, refuse conflicting ones, and add up those that `sum_over` tells apart."""
    keys = [*KEYS, "sum_over"] if "sum_over" in table else KEYS
    for label in LABELS[1:]:
        if label in table:
            _refuse_two_labels(raw, table, label, roles)
    if "sum_over" in table:
        table = _parts_by_age(raw, _without_whole(raw, table), roles)
    if table.duplicated(keys).any():
        repeated = table.duplicated()
        groups = table[~repeated].groupby(keys, sort=False)
        conflicts = groups.nunique() > 1
        if conflicts.to_numpy().any():
            raise _conflict(raw, table, keys, conflicts, roles)
        if repeated.any() and not raw.rows[repeated].isin(raw.rows[~repeated]).all():
            raw.note("duplicates", rows=row_numbers(raw.rows[repeated]))
        table = groups.first().reset_index()
    if "sum_over" in table:
        table = _add_parts(raw, table, str(roles["sum_over"]))
    return table.reset_index(drop=True)


def _refuse_two_labels(raw: RawTable, table: pd.DataFrame, label: str, roles: Choices) -> None:
    labelled = table.dropna(subset=label).drop_duplicates(["population", label])
    twice = labelled[labelled.duplicated("population", keep=False)]
    if len(twice) and label in roles:
        pair = twice[twice["population"] == twice["population"].iloc[0]].iloc[:2]
        heading = roles[label].headings[0]
        joined = "+".join([*headings_of(roles, "population"), heading])
        raise Doubt(
            f"{_subject(pair)} has two values under {quoted(heading)}, {listed(map(quoted, pair[label]))}. "
            f"If it is one population, give --column {label}=none.",
            {"population": joined},
        )


def _subject(rows: pd.DataFrame) -> str:
    name = rows["population"].iloc[0]
    return quoted(name) if name else "the series"


def _conflict(
    raw: RawTable, table: pd.DataFrame, keys: list[str], conflicts: pd.DataFrame, roles: Choices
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
    headings = _telling_apart(raw, clashing, keys, roles)
    if not headings:
        column = "that tells them apart" if "population" in roles else "that names each population"
        return InputError(f"{fault} Keep one row, or add a column {column}.")
    columns: dict[str, str] = {}
    where: Changes = {}
    for heading in headings:
        labels = raw.text(heading)[table.index]
        best = _best_label(labels)
        kept = table["population"][labels == best]
        if best and kept.nunique() == table["population"].nunique() and says(heading, _VERSIONS):
            where["data", "where", heading] = best
            continue
        role = "sum_over" if _are_parts(raw, heading, clashing, keys) else "population"
        if role == "population" and not says(heading, _STOCKS):
            columns, where = {}, {}
            break
        earlier = [columns[role]] if role in columns else headings_of(roles, role)
        columns[role] = "+".join([*earlier, heading])
    return Doubt(
        f"{fault} They are told apart by {listed(map(quoted, headings))}. Keep some rows with "
        "--where, add them up with --column sum_over=..., or keep them apart with --column population=A+B.",
        columns,
        where,
    )


def _best_label(labels: pd.Series) -> str | None:
    """Return the label of the rows to keep: a yes, the one plain label, or the first of numbered methods."""
    found = set(labels.unique())
    yes = found & {"Yes", "Y", "yes", "TRUE"}
    return min(yes) if yes else "1" if "1" in found else plain_label(found)


def _are_parts(raw: RawTable, heading: str, clashing: pd.DataFrame, keys: list[str]) -> bool:
    """Return whether a column's labels are parts of one count, with no whole and no young among them."""
    labels = [label for label in raw.sample(heading, 50) if not is_summary(label)]
    if all(map(year_of, labels)):
        return True
    if says(heading, r"\bages?\b"):
        return all(
            re.fullmatch(r"\D*[1-9][\d.]*|\D*0\.[1-9]|(?i:adults?|jacks?)", x) for x in labels
        )
    rows = clashing[raw.text(heading)[clashing.index].isin(labels)]
    fish = rows[next((role for role in COUNTS if role in rows), "year")]
    years = fish.groupby([rows[key] for key in keys])
    is_sum = np.isclose(2 * fish, years.transform("sum"), rtol=0.01) & (
        years.transform("count") > 2
    )
    has_whole = is_sum.sum() > years.ngroups / 2 or any(says(x, _WHOLE) for x in labels)
    return says(heading, _PARTS) and not has_whole


def _telling_apart(
    raw: RawTable, clashing: pd.DataFrame, keys: list[str], roles: Choices
) -> tuple[str, ...]:
    """Return the fewest unused columns of labels that tell all of the clashing rows apart."""
    cells = raw.cells.loc[clashing.index].drop(columns=headings_in(roles)).iloc[:, :200]
    # A record's key tells any rows apart, and says nothing of what they are.
    most = max(0.6 * len(cells), clashing.groupby(keys).size().max())
    known = f"{_PARTS}|{_STOCKS}|{_VERSIONS}"
    sizes = {str(heading): size for heading, size in cells.nunique().items()}

    def rank(heading: str) -> tuple[object, ...]:
        is_best, is_known = says(heading, "best"), says(heading, known)
        return not is_best, not is_known, raw.is_numeric(heading), sizes[heading], heading

    candidates = [
        heading
        for heading, size in sizes.items()
        if 1 < size <= most
        and not (says_summary(heading) or says(heading, REMARKS))
        and (says(heading, _STOCKS) or not says(heading, "id$|key$"))
        and (says(heading, known) or not raw.is_numeric(heading) or size < 0.5 * len(cells))
    ]
    candidates.sort(key=rank)
    for size in (1, 2, 3):
        for headings in combinations(candidates[: 200 if size == 1 else 8], size):
            labels = cells[list(headings)].add_prefix("label ")
            if not clashing.join(labels).drop_duplicates().duplicated([*keys, *labels]).any():
                return headings
    return ()


def _without_whole(raw: RawTable, table: pd.DataFrame) -> pd.DataFrame:
    """Drop a row of totals that stands among its parts."""
    is_whole = table["sum_over"].isin(list(filter(is_summary, table["sum_over"].unique())))
    is_whole &= (~is_whole).groupby([table[key] for key in KEYS]).transform("any")
    if is_whole.any():
        raw.note("totals.of_parts", rows=row_numbers(raw.rows[table.index[is_whole]]))
    return table[~is_whole]


def _parts_by_age(raw: RawTable, table: pd.DataFrame, roles: Choices) -> pd.DataFrame:
    """Put recruits that have a row for each age into columns by age, which show unfinished broods."""
    if "recruits" not in table or _is_repeated(table["recruits"], [table[key] for key in KEYS]):
        return table

    def years(heading: str) -> pd.Series:
        texts = raw.text(heading)[table.index]
        return texts.map({t: (year_of(t) or [np.nan])[0] for t in texts.unique()[:1000]})

    parts = roles["sum_over"].headings
    for heading in [*parts, *raw.cells.columns.difference(headings_in(roles), sort=False)[:50]]:
        texts = raw.text(heading)[table.index]
        if texts.str.endswith(".0").all():
            texts = texts.str.removesuffix(".0")
        if says(heading, _TOTAL_AGE) or texts.str.contains("age", case=False).all():
            ages = texts.map({text: age_of(text) for text in texts.unique()[:100]})
        else:  # It may be the year of return.
            ages = years(heading) - years(roles["year"].headings[0])
        ages = ages[table["recruits"].notna()]
        if ages.isin(list(BROOD_COLUMNS)).all() and ages.nunique() > 1:
            by_age = {
                BROOD_COLUMNS[age]: table["recruits"].where(ages == age) for age in ages.unique()
            }
            return table.assign(**by_age)
    return _without_late_broods(raw, table)


def _without_late_broods(raw: RawTable, table: pd.DataFrame) -> pd.DataFrame:
    """Make unknown the last broods that lack a usual part, which may be an age yet to return."""
    names, fish = table["population"], table["recruits"]
    years = table["year"].where(fish > 0)

    parts = [names, table["sum_over"]]
    last, seen = years.groupby(parts).transform("max"), years.groupby(parts).transform("count")
    share = fish.groupby(parts).transform("sum") / fish.groupby(names).transform("sum")
    is_usual = (share > NEGLIGIBLE_SHARE) & (2 * seen > years.groupby(names).transform("nunique"))
    is_usual &= last > years.groupby(names).transform("max") - MAX_AGE // 2
    late = fish.notna() & (table["year"] > last.where(is_usual).groupby(names).transform("min"))
    if late.any():
        raw.note("unfinished_broods.parts", rows=row_numbers(raw.rows[table.index[late]]))
    return table.assign(recruits=fish.mask(late))


def _add_parts(raw: RawTable, table: pd.DataFrame, parts: str) -> pd.DataFrame:
    """Add counts, add their errors in quadrature, and weigh shares and rates by the fish."""
    keys = [table[key] for key in KEYS]

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(keys, sort=False).sum(min_count=1)

    count = next((table[role] for role in COUNTS if role in table), pd.Series(1.0, table.index))
    summed = table.drop(columns="sum_over").groupby(KEYS, sort=False).first()
    for role in map(str, summed):
        values = table[role]
        if role in _ADDED and _is_repeated(values, keys):
            raw.note("repeated_parts", role=role)
        elif role in _ADDED:
            summed[role] = total(values)
        elif role in QUANTITIES and role.endswith("_se"):
            summed[role] = total(values**2) ** 0.5
        elif role in QUANTITIES and role.endswith("_cv"):
            fish = table.get(role.removesuffix("_cv"), count)
            summed[role] = total((values * fish) ** 2) ** 0.5 / total(fish).replace(0, np.nan)
        elif role in ("phos", "wild_fraction", "harvest_rate", SURVIVAL):
            fish = count / (1 - values) if role == "harvest_rate" else count
            mean = total(values * fish) / total(fish.where(values.notna()))
            summed[role] = mean.fillna(summed[role])
    if not set(BROOD_COLUMNS.values()).isdisjoint(table) and "recruits" in table:
        # With an age left blank, the ages decide later whether the brood is whole.
        summed["recruits"] = summed["recruits"].mask(total(table["recruits"].isna()) > 0)
    partial = int(((total(count.isna()) > 0) & total(count).notna()).sum())
    raw.note("parts_added.blank" if partial else "parts_added", parts=quoted(parts), sums=partial)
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
        raw.note("possible_total.named", names=list(map(quoted, kept)))
    return _without(raw, table, totals)


def _note_unlabelled_totals(
    raw: RawTable, table: pd.DataFrame, counts: pd.DataFrame, role: str
) -> None:
    years = table.groupby("year")[role]
    excess = (years.transform("sum") - 2 * table[role]).abs()
    is_sum = (excess <= 0.01 * table[role]) & (years.transform("count") > 2)
    matches = is_sum[table[role] > 0].groupby(table["population"]).agg(["mean", "size"])
    whole = list(matches.index[(matches["mean"] > 0.8) & (matches["size"] > 2)])
    sums = dict.fromkeys(whole, "the other populations")
    for name in map(str, counts.columns[2:_MOST_SEARCHED]):
        parts = [part for part in sums if part not in whole]
        if name not in whole and counts[name].count() > 2 and _is_subtotal(counts, name, parts):
            sums[name] = "the populations just before it"
    for name, others in sums.items():
        raw.note("possible_total.sum", name=quoted(name), others=others)


def _is_subtotal(counts: pd.DataFrame, name: str, suspects: list[str]) -> bool:
    """Return whether a column adds up two or more of those that stand just before it."""
    before = counts.loc[:, :name].iloc[:, :-1].drop(columns=suspects, errors="ignore")
    known = counts[name] > 0
    sums = before[known].iloc[:, ::-1].fillna(0).cumsum(axis=1).to_numpy()[:, 1:]
    whole = counts.loc[known, [name]].to_numpy()
    # Rounding may put a sum out by one fish, but that is no small error in an index.
    matches = np.abs(sums - whole) <= 0.002 * whole + np.minimum(1, 0.01 * whole)
    return bool(known.sum() > 1 and (matches.mean(axis=0) > 0.8).any())


def _without(raw: RawTable, table: pd.DataFrame, totals: list[str]) -> pd.DataFrame:
    if not totals:
        return table
    raw.note("totals.of_populations", names=list(map(quoted, totals)))
    return table[~table["population"].isin(totals)]
