"""Turn a table of any layout into a long one, with a column for each quantity."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.runtime.limits import MAX_POPULATIONS
from bayescoho.tables import proposals
from bayescoho.tables.cells import clean_name, quoted, year_of
from bayescoho.tables.columns import COUNTS, FRACTIONS, ORIGINS, QUANTITIES, SURVIVAL
from bayescoho.tables.header import SEPARATE_TABLES, run_of_years
from bayescoho.tables.headings import (
    EVERY_COLUMN,
    JUVENILES,
    PLACES,
    POWERS,
    REMARKS,
    SPAWNERS,
    Choice,
    Choices,
    age_of,
    headings_in,
    headings_of,
    is_plain,
    role_named,
    role_of,
    says,
    says_percent,
    says_summary,
    stated_power,
    words,
)
from bayescoho.tables.numbers import rough_numbers
from bayescoho.tables.sheets import MAX_ROWS, TOO_LARGE, Doubt, RawTable, first_row

# Heads the cells of a wide table until something says what they are.
_UNSAID = "value"
_TITLES = {
    "phos": r"\bphos\b|hatchery (fraction|proportion)|(percent|proportion) hatchery",
    "harvest_rate": r"(harvest|exploitation) rate",
    "spawners": SPAWNERS,
    "recruits": r"\brecruit",
    "smolts": r"\bsmolts\b",
    "catch": r"\bcatch\b",
    "harvest": r"\bharvest(?! rate)",
    _UNSAID: rf"(?!smolts)({JUVENILES})|\b(redds?|jacks?|goals?|per|log|ln|index|forecasts?)\b",
}
_ORIGIN_LABELS = {
    "wild spawners": r"^(w|n|nor|wild|natural( origin)?|unmarked|unclipped)$",
    "hatchery spawners": r"^(h|hor|hatchery( origin)?|marked|clipped)$",
}


def lengthen(
    raw: RawTable, choices: Choices, extras: Collection[str], alone: bool
) -> tuple[RawTable, Choices]:
    """Return a table in the long layout, with the choices of column that apply to it.

    Parameters
    ----------
    raw
        The table as the file has it.
    choices
        The user's columns.
    extras
        Headings of the covariates and kept columns.
    alone
        Whether this is the study's only file, which must then hold the spawners.
    """
    starred = {role: c for role, c in choices.items() if c.headings == (EVERY_COLUMN,)}
    if len(starred) > 1:
        raise InputError(f'{raw.place}: {listed(starred)} cannot both be "*". Keep one.')
    choices = {role: choice for role, choice in choices.items() if role not in starred}
    claimed = {*extras, *headings_in(choices)}
    is_compound = bool(starred.pop("population", None))
    quantity = next(iter(starred), None) or _said(raw)
    named = {role for role, choice in choices.items() if choice.headings}
    texts = [h for h in raw.headings(but=claimed) if not raw.is_numeric(h) and raw.sample(h)]
    named |= {role_named(heading) or "" for heading in texts}
    if raw.year is None:
        raw, choices = _gather_years(raw, choices, claimed, quantity, bool(starred))
    elif starred or is_compound or named.isdisjoint(["population", *ORIGINS[:2]]):
        free = [h for h in raw.headings(but=[*claimed, raw.year]) if raw.has_numbers(h)]
        free = [h for h in free if role_of(h) != "year" and not says(h, REMARKS)]
        if starred:
            columns = {h: (h, quantity) for h in free if _may_be_one(raw, h)}
        elif not (columns := _compound_columns(free, is_compound)) and (alone or not claimed):
            columns = {h: (h, quantity) for h in _population_columns(raw, free, quantity)}
        if columns:
            raw = _gather_populations(raw, columns, claimed)
        elif starred or is_compound:
            raise InputError(
                f'{raw.place}: no columns of numbers are left for "*". Name a heading.'
            )
    choices |= {role: replace(choice, headings=(quantity,)) for role, choice in starred.items()}
    raw, choices = _spread_kinds(raw, choices, claimed)
    if _UNSAID in raw.sources:
        raise _unsaid(raw, [])
    return raw, choices


def _said(raw: RawTable) -> str:
    """Return a heading for the cells of a wide table, if its title or its name says one thing."""
    corner = raw.headings()[0] if raw.year is None else ""
    corner = corner if says(corner, "|".join(_TITLES.values())) else ""
    for text in (f"{raw.title} {corner}", raw.sheet.name):
        if said := [role for role, pattern in _TITLES.items() if says(text, pattern)]:
            role = said[0] if len(said) == 1 or said == ["phos", "spawners"] else _UNSAID
            if role == "spawners" and not (is_plain(text) and is_plain(raw.title)):
                return _UNSAID
            wild, hatchery = says(text, r"\bwild\b|natural origin"), says(text, "hatchery")
            if role == "spawners" and wild != hatchery:
                role = "wild_spawners" if wild else "hatchery_spawners"
            power = stated_power(text) if role in COUNTS else -2 if says_percent(text) else 0
            units = [unit for unit, own in POWERS.items() if own == power != 0 and role != _UNSAID]
            return f"{role} ({units[0]})" if units else role
    return _UNSAID


def _unsaid(raw: RawTable, others: list[str]) -> Doubt:
    finding = "It has a column for each population or year, and nothing says what the cells count."
    reason = proposals.contrary(raw, "each cell", _dated(raw))
    labels = [] if raw.sources else proposals.label_columns(raw, [str(raw.year)])
    if labels := [heading for heading in labels if not _kinds(raw, heading)]:
        return Doubt(
            f"No heading names the spawners. Beside {quoted(labels[0])}, the columns may not be "
            'populations. Give --column spawners=HEADING, or "spawners=*" if each column is one.'
        )
    if reason:
        return Doubt(f'{finding} {reason}. If they are spawners, give --column "spawners=*".')
    answer = {"spawners": EVERY_COLUMN} | ({"unused": "+".join(others)} if others else {})
    return Doubt(f"{finding} The proposal holds only if they are adult spawners.", answer)


def _dated(raw: RawTable) -> Choices:
    return {"year": Choice((str(raw.year),))}


def _may_be_one(raw: RawTable, heading: str) -> bool:
    """Return whether a column may be a population, where the user says that the columns are."""
    is_other = role_named(heading) not in (None, "population", "spawners")
    is_other |= says(heading, proposals.SURROUNDINGS) and not says(heading, PLACES)
    return not is_other and not says(heading, r"\b(er|hr|phos|harvest|exploitation)\b")


def _population_columns(raw: RawTable, free: list[str], quantity: str) -> list[str]:
    """Return the headings that name populations, or nothing if the table is long."""
    columns = [h for h in free if not (says_summary(h) or role_named(h) in (*FRACTIONS, SURVIVAL))]
    if any(role_named(heading) not in (None, "population") for heading in columns):
        return []
    is_count = role_of(quantity) in COUNTS or quantity == _UNSAID

    def is_population(heading: str) -> bool:
        is_name = (
            proposals.is_like_a_name(heading)
            if quantity == _UNSAID
            else not proposals.is_measure(heading)
        )
        if not is_name or role_of(heading) in (*ORIGINS, "population"):
            return False
        is_judged = is_count and (rough_numbers(raw, heading) > 0).sum() > 5
        return not is_judged or proposals.is_like_counts(raw, heading)

    names = list(filter(is_population, columns))
    others = [heading for heading in columns if heading not in names and _may_be_one(raw, heading)]
    years = raw.cells[str(raw.year)].iloc[:1000]
    is_repeated = years.nunique() < 0.6 * len(years) and not any(
        _kinds(raw, h) for h in raw.headings()
    )
    symbols = [name for name in names if not proposals.is_like_a_name(name)]
    is_long = is_repeated or len(names) <= len(others) + sum(map(str.islower, symbols))
    if is_long or (len(names) < 2 and quantity == _UNSAID):
        return []
    if totals := [heading for heading in free if role_named(heading) in ORIGINS]:
        parts = pd.concat([rough_numbers(raw, name) for name in names], axis=1).sum(axis=1)
        if len(names) < 2 or not (parts / rough_numbers(raw, totals[0]) - 1).abs().median() < 0.02:
            return []
        finding = f"{quoted(totals[0])} adds up the columns before it, which may be populations."
        raise Doubt(finding, {"spawners": EVERY_COLUMN})
    if quantity == _UNSAID:
        raise _unsaid(raw, others)
    if others:
        finding = (
            f"{listed(map(quoted, others))} may not be a population, as the other columns are."
        )
        raise Doubt(finding, {"unused": "+".join(others)})
    if symbols:
        finding = f"Headings such as {quoted(symbols[0])} may not name populations."
        unit = "".join(f":{unit}" for unit in POWERS if unit in quantity)
        raise Doubt(finding, {str(role_of(quantity)): EVERY_COLUMN + unit})
    return names


def _compound_columns(free: list[str], is_sure: bool) -> dict[str, tuple[str, str]]:
    """Split headings such as "Alsea spawners" and "Alsea pHOS", each into a population and a quantity."""
    totals = [heading for heading in free if role_named(heading) in ORIGINS]
    if not is_sure and not all(map(says_summary, totals)):
        return {}
    columns, is_plain = {}, not totals
    for heading in (h for h in free if not role_of(h)):
        gaps = list(re.finditer(r"[\s_.:-]+", heading[:100]))
        splits = [(heading[: gap.start()], heading[gap.end() :]) for gap in gaps]
        for name, part in [*splits, *((after, before) for before, after in reversed(splits))]:
            origin = next((key for key, label in _ORIGIN_LABELS.items() if says(part, label)), "")
            role = role_of(origin or part)
            is_name = not says_summary(name) and (is_sure or proposals.is_like_a_name(name))
            if role in QUANTITIES and is_name:
                is_outright = bool(role_named(part) or (origin and len(part) > 3))
                columns[heading] = name, (origin or part.casefold()) if is_outright else str(role)
                is_plain &= is_outright and name[:1].isupper() and len(name) > 1
                break
    # Beside "Alsea SE", a bare "Alsea" is the count itself, and so are its neighbours.
    if any(name in free for name, _ in columns.values()):
        columns |= {
            h: (h, "spawners") for h in free if h not in columns and proposals.is_like_a_name(h)
        }
    counted = {name for name, part in columns.values() if role_of(part) in ORIGINS[:2]}
    columns = {h: columns[h] for h in free if h in columns and columns[h][0] in counted}
    if len(set(columns.values())) < len(columns) or not (is_sure or len(columns) > 1):
        return {}
    if not (is_plain or is_sure):
        finding = f"Headings such as {listed(map(quoted, columns), 3)} may each name a population and a quantity."
        raise Doubt(finding, {"population": EVERY_COLUMN})
    return columns


def _gather_populations(
    raw: RawTable, columns: Mapping[str, tuple[str, str]], claimed: set[str]
) -> RawTable:
    """Stack columns, given as each heading's population and quantity."""
    names = list(dict.fromkeys(name for name, _ in columns.values() if not says_summary(name)))
    if len(names) > MAX_POPULATIONS:
        raise InputError(f"{raw.place}: it has {len(names):,} populations. {TOO_LARGE}")
    # A count that names no population belongs to none of them. A rate belongs to each.
    shared = [
        heading
        for heading in raw.headings(but=[*columns, "population"])
        if heading in (raw.year, *claimed)
        or role_of(heading) in FRACTIONS
        or not (says_summary(heading) or role_named(heading) in (*COUNTS, "harvest"))
    ]
    size = len(raw.cells)
    _refuse_too_many(raw, size * len(names), len(shared))
    again = np.tile(np.arange(size), len(names))
    cells = raw.cells[shared].iloc[again].reset_index(drop=True)
    cells["population"] = pd.Series(np.repeat(np.array(names, object), size), dtype=object)
    headings = {pair: heading for heading, pair in columns.items()}
    sources, units, blank = {}, dict(raw.units), np.full(size, "", object)
    for quantity in dict.fromkeys(quantity for _, quantity in columns.values()):
        own = [headings.get((name, quantity), "") for name in names]
        texts = [raw.cells[heading].to_numpy() if heading else blank for heading in own]
        cells[quantity] = pd.Series(np.concatenate(texts), dtype=object)
        sources[quantity] = pd.Series(np.repeat(own, size))
        said = {raw.units.get(heading, "") for heading in own}
        units[quantity] = said.pop() if len(said) == 1 else ""
    rows = raw.rows.iloc[again].reset_index(drop=True)
    return replace(raw, cells=cells, rows=rows, sources=sources, units=units)


def _gather_years(
    raw: RawTable, choices: Choices, claimed: set[str], quantity: str, is_chosen: bool
) -> tuple[RawTable, Choices]:
    """Stack a table that has a column for each year."""
    years = [heading for heading in raw.headings() if year_of(heading.split(" #")[0])]
    if named := [heading for heading in years if heading in claimed]:
        raise InputError(
            f"{raw.place}: its years run across, so {quoted(named[0])} is one year and cannot fill "
            'a role. Say what the cells are, as with --column "spawners=*".'
        )
    repeated = (raw.cells[years[0]] == years[0]) & (raw.cells[years[1]] == years[1])
    for row in raw.cells.index[repeated]:
        if run_of_years(list(raw.cells.loc[row, years])):
            raise InputError(
                f"{raw.place}, row {raw.rows[row]}: a second table starts here, under its own "
                f"row of years. {SEPARATE_TABLES}"
            )
    labels = raw.cells.drop(columns=years)
    texts = proposals.label_columns(raw, years)
    # Here a heading such as "Year" or "Spawners" describes the cells to its right, not those below.
    corners = [h for h in texts if role_of(h) in ("year", *QUANTITIES) or says(h, r"^column \d")]
    renamed = {
        h: "variable" if _kinds(raw, h) else "population" for h in corners[:1] if h not in claimed
    }
    renamed = {old: new for old, new in renamed.items() if new not in labels}
    unknown = [
        h for h in texts if not (role_named(h) or h in (*claimed, *renamed) or _kinds(raw, h))
    ]
    settled = {*choices, *renamed.values(), *map(role_named, labels.columns)}
    if unknown and "population" not in settled:
        names = proposals.population(raw, years) or unknown[0]
        raise Doubt(f"{quoted(names)} may name populations.", {"population": names})
    _refuse_too_many(raw, len(labels) * len(years), labels.shape[1])
    again = np.repeat(np.arange(len(labels)), len(years))
    cells = labels.rename(columns=renamed).iloc[again].reset_index(drop=True)
    sources = pd.Series(np.tile(years, len(labels)))
    cells["year"] = pd.Series([year.split(" #")[0] for year in years] * len(labels), dtype=object)
    values = pd.Series(raw.cells[years].to_numpy().ravel(), dtype=object)
    held = dict.fromkeys(years, quantity)
    for year in years:  # "Catch2013" says what its cells are.
        role = role_named(prefix := words(year)[0])
        is_vaguer = role == "spawners" and role_of(quantity) in ORIGINS[1:]
        if role in QUANTITIES and not (is_chosen or is_vaguer):
            held[year] = quantity if role == role_named(quantity) else prefix
    quantities = {each: sources.where(sources.map(held) == each, "") for each in held.values()}
    for each, own in quantities.items():
        cells[each] = values.where(own != "", "")
    rows = raw.rows.iloc[again].reset_index(drop=True)
    long = replace(raw, cells=cells, rows=rows, year="year", sources=quantities)
    return long, {**choices, "year": Choice(("year",))}


def _refuse_too_many(raw: RawTable, rows: int, shared: int) -> None:
    if rows > MAX_ROWS or rows * shared > 50 * MAX_ROWS:
        raise InputError(f"{raw.place}: it has {rows:,} values. {TOO_LARGE}")


def _kinds(raw: RawTable, heading: str) -> dict[str, str]:
    """Return a heading for each of a column's labels, if they say what each row counts."""
    kinds = {label: clean_name(label) for label in raw.sample(heading, 20)}
    for origin, pattern in _ORIGIN_LABELS.items():
        kinds |= {label: origin for label in kinds if says(label, pattern)}
    roles = [
        role_named(kind) or ("recruits" if says(kind, "age") and age_of(kind) else None)
        for kind in kinds.values()
    ]
    known = [role for role in roles if role in QUANTITIES]
    is_varied = len(set(known)) > 1 or (len(kinds) == 1 and role_named(heading) == "kind")
    return (
        kinds if is_varied and {*known} & {*ORIGINS} and 20 > len(kinds) <= 2 * len(known) else {}
    )


def _spread_kinds(raw: RawTable, choices: Choices, claimed: set[str]) -> tuple[RawTable, Choices]:
    """Give each quantity its own column, where a column of labels says what each row counts."""
    free = raw.headings(but=claimed)
    labels = headings_of(choices, "kind")
    if "kind" not in choices:
        labels = [h for h in free if h != raw.year and _kinds(raw, h)]
    counts = choices["spawners"].headings if "spawners" in choices else list(raw.sources)
    counts = counts or [h for h in free if role_of(h) in ORIGINS and raw.has_numbers(h)]
    if not labels or len(counts) != 1 or not (kinds := _kinds(raw, heading := labels[0])):
        if headings_of(choices, "kind"):
            raise InputError(
                f"{raw.place}: {quoted(labels[0])} cannot say what each row counts. It needs labels "
                'such as "wild" and "hatchery", or "spawners" and "catch", beside one column of counts.'
            )
        return raw, choices
    count = counts[0]
    is_origin = set(kinds.values()) <= _ORIGIN_LABELS.keys()
    is_said = "spawners" in choices or role_named(count) == "spawners"
    if "kind" not in choices:
        is_settled = is_said and len(kinds) == 1 and not is_origin
        if is_settled or role_named(count) not in (None, "spawners"):
            return raw, choices
        if role_named(heading) != "kind":
            raise Doubt(f"{quoted(heading)} may say what each row counts.", {"kind": heading})
    if is_origin and not is_said:  # Wild and hatchery fish need not be spawners.
        others = proposals.label_columns(raw, [*claimed, heading, *filter(role_named, free)])
        if count == _UNSAID and raw.sources:
            return raw, choices
        if others or proposals.contrary(raw, count, _dated(raw)):
            raise proposals.no_spawners(raw, _dated(raw))
    texts, cells = raw.text(heading), raw.cells.drop(columns=[heading, count])
    if (unlabelled := ~texts.isin(kinds) & (raw.text(count) != "")).any():
        place = raw.at(first_row(unlabelled), heading)
        raise InputError(
            f"{place}: it does not say what this row counts. Fill it in, or use --where."
        )
    names = list(dict.fromkeys(kinds.values()))
    for name in names:
        cells[name] = raw.cells[count].where(texts.map(kinds) == name, "")
    source = raw.sources.get(count, pd.Series(count, index=cells.index))
    unit = choices.get("spawners", Choice(())).unit or f"{count} {raw.units.get(count, '')}"
    units = {**raw.units, **dict.fromkeys(names, unit)}
    spread = replace(
        raw, cells=cells, sources=dict.fromkeys(names, source), units=units, kind=heading
    )
    return spread, {role: c for role, c in choices.items() if role not in ("spawners", "kind")}
