"""Turn a table of any layout into a long one, with a column for each quantity."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.runtime.limits import MAX_POPULATIONS
from bayescoho.tables.columns.choices import (
    EVERY_COLUMN,
    POWERS,
    Choice,
    Choices,
    headings_in,
)
from bayescoho.tables.columns.headings import (
    COUNTS,
    FRACTIONS,
    LABELS,
    MEASURES,
    ORIGINS,
    QUANTITIES,
    SURROUNDINGS,
    SURVIVAL,
    is_surely_spawners,
    meaning,
    names_place,
    role_of,
    says,
    says_percent,
    says_summary,
    stated_power,
    words,
)
from bayescoho.tables.columns.unused import is_measure
from bayescoho.tables.files.cells import quoted, year_of
from bayescoho.tables.files.numbers import rough_numbers
from bayescoho.tables.files.sheets import MAX_ROWS, TOO_LARGE, RawTable
from bayescoho.tables.layout.header import SEPARATE_TABLES, run_of_years
from bayescoho.tables.layout.kinds import row_kinds, spread_kinds
from bayescoho.tables.questions import flag

_TITLES = {
    "phos": r"\bphos\b|hatchery (fraction|proportion)|(percent|proportion) hatchery",
    "harvest_rate": r"(harvest|exploitation) rate",
    "spawners": r"spawn|escapement|\besc\b|abundance|\bcounts?\b",
    "recruits": r"\brecruit",
    "smolts": r"\bsmolts\b",
    "catch": r"\bcatch\b",
    "harvest": r"\bharvest",
}
_LETTER_PAIRS = ({"s": "spawners", "r": "recruits"}, {"w": "wild", "h": "hatchery"})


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
    asked = {role: c for role, c in choices.items() if c.headings == (EVERY_COLUMN,)}
    choices = {role: choice for role, choice in choices.items() if role not in asked}
    claimed = {*extras, *headings_in(choices)}
    named = {role for role, choice in choices.items() if choice.headings}
    quantity = _quantity(raw, asked)
    if raw.year is None:
        raw, choices = _gather_years(raw, choices, claimed, quantity, bool(asked))
    elif asked or named.isdisjoint(["population", "spawners", "wild_spawners"]):
        columns = compound_columns(raw, claimed) if not asked else {}
        if not columns:
            names = population_columns(raw, claimed, quantity, bool(asked), alone)
            columns = {name: (name, quantity) for name in names}
        if columns:
            raw = _gather_populations(raw, columns, claimed)
    for role, choice in asked.items():
        if quantity not in raw.cells:
            raise InputError(
                f"{raw.place}: no columns of numbers are left for {flag(role, '*')}. Remove it."
            )
        choices[role] = replace(choice, headings=(quantity,))
        claimed.add(quantity)
    return spread_kinds(raw, choices, claimed)


def _quantity(raw: RawTable, asked: Choices) -> str:
    """Return a heading for the cells of a wide table, from the flag, the title or the file's name."""
    if len(asked) > 1:
        raise InputError(f'{raw.place}: {listed(asked)} cannot both be "*". Keep one.')
    role = next(iter(asked), None)
    for text in (raw.title, raw.sheet.name):
        said = " ".join(words(text))
        role = role or next((key for key, word in _TITLES.items() if re.search(word, said)), None)
    role = role or "spawners"
    said = " ".join(words(raw.title))
    wild, hatchery = bool(re.search("wild|natural origin", said)), "hatchery" in said
    if role == "spawners" and not asked and wild != hatchery:
        role = "wild_spawners" if wild else "hatchery_spawners"
    power = stated_power(raw.title) if role in COUNTS else -2 * says_percent(raw.title)
    return role + "".join(f" ({unit})" for unit, own in POWERS.items() if own == power != 0)


def _gather_populations(
    raw: RawTable, columns: Mapping[str, tuple[str, str]], claimed: set[str]
) -> RawTable:
    """Stack columns, given as each heading's population and quantity."""
    names = list(dict.fromkeys(name for name, _ in columns.values() if not says_summary(name)))
    if len(names) > MAX_POPULATIONS:
        raise InputError(f"{raw.place}: it has {len(names):,} populations. {TOO_LARGE}")
    columns = {heading: pair for heading, pair in columns.items() if pair[0] in names}
    # A "total" harvest rate is over fisheries, not populations, so it belongs to each of them.
    has_rates = any(role_of(quantity) == "harvest_rate" for _, quantity in columns.values())
    totals = [
        heading
        for heading in raw.cells.columns
        if says_summary(heading)
        and heading not in (raw.year, *columns, *claimed)
        and (has_rates or role_of(heading) != "harvest_rate")
    ]
    shared = raw.cells.columns.difference([*columns, *totals, "population"], sort=False)
    size = len(raw.cells)
    _refuse_too_many(raw, size * len(names), len(shared))
    again = np.tile(np.arange(size), len(names))
    cells = raw.cells[shared].iloc[again].reset_index(drop=True)
    cells["population"] = pd.Series(np.repeat(np.array(names, object), size), dtype=object)
    headings = {pair: heading for heading, pair in columns.items()}
    sources, units, blank = {}, dict(raw.units), np.full(size, "", object)
    quantities = list(dict.fromkeys(quantity for _, quantity in columns.values()))
    for quantity in quantities:
        own = [headings.get((name, quantity), "") for name in names]
        texts = [raw.cells[heading].to_numpy() if heading else blank for heading in own]
        cells[quantity] = pd.Series(np.concatenate(texts), dtype=object)
        sources[quantity] = pd.Series(np.repeat(own, size))
        said = {raw.units.get(heading, "") for heading in own}
        units[quantity] = said.pop() if len(said) == 1 else ""
    raw.note(
        "wide",
        f"it was read as wide, with the {listed(quantities)} of {listed(map(quoted, names), 4)} in "
        "columns." + (f" Left out as a total: {listed(map(quoted, totals))}." if totals else ""),
    )
    rows = raw.rows.iloc[again].reset_index(drop=True)
    return replace(raw, cells=cells, rows=rows, sources=sources, units=units, title="")


def _gather_years(
    raw: RawTable, choices: Choices, claimed: set[str], quantity: str, asked: bool
) -> tuple[RawTable, Choices]:
    """Stack a table that has a column for each year."""
    years = [heading for heading in map(str, raw.cells) if year_of(heading.split(" #")[0])]
    if named := [heading for heading in years if heading in claimed]:
        raise InputError(
            f"{raw.place}: its years run across, so {quoted(named[0])} is one year and cannot fill "
            f"a role. Say what the cells are, as with {flag('spawners', EVERY_COLUMN)}."
        )
    repeated = (raw.cells[years[0]] == years[0]) & (raw.cells[years[1]] == years[1])
    for row in raw.cells.index[repeated]:
        if run_of_years(list(raw.cells.loc[row, years])):
            raise InputError(
                f"{raw.place}, row {raw.rows[row]}: a second table starts here, under its own "
                f"row of years. {SEPARATE_TABLES}"
            )
    labels = raw.cells.drop(columns=years)
    texts = [str(h) for h in labels if raw.sample(str(h)) and not raw.is_numeric(str(h))]
    free = [heading for heading in texts if heading not in claimed and not row_kinds(raw, heading)]
    is_named = "population" in choices or any(role_of(str(h)) == "population" for h in labels)
    unknown = [heading for heading in free if role_of(heading) in (None, "year")]
    # Here a heading such as "Year" or "Spawners" describes the cells to its right.
    corners = [heading for heading in texts if role_of(heading) in ("year", *QUANTITIES)]
    renamed = {heading: f"{heading} (labels)" for heading in {*corners, "year", quantity}}
    if not is_named and (first := next(iter(unknown or corners), None)) in free:
        choices = {**choices, "population": Choice((renamed.get(first, first),))}
    _refuse_too_many(raw, len(labels) * len(years), labels.shape[1])
    again = np.repeat(np.arange(len(labels)), len(years))
    cells = labels.rename(columns=renamed).iloc[again].reset_index(drop=True)
    sources = pd.Series(np.tile(years, len(labels)))
    cells["year"] = pd.Series([year.split(" #")[0] for year in years] * len(labels), dtype=object)
    values = pd.Series(raw.cells[years].to_numpy().ravel(), dtype=object)
    held = {year: quantity if asked else _held_under(year, quantity) for year in years}
    quantities = list(dict.fromkeys(held.values()))
    for each in quantities:
        cells[each] = values.where(sources.map(held) == each, "")
    raw.note("wide", f"it was read as {listed(quantities)}, with a column for each year.")
    rows = raw.rows.iloc[again].reset_index(drop=True)
    long = replace(
        raw,
        cells=cells,
        rows=rows,
        year="year",
        sources=dict.fromkeys(quantities, sources),
        title="",
    )
    return long, {**choices, "year": Choice(("year",))}


def _held_under(year: str, quantity: str) -> str:
    """Return what a heading such as "Catch2013" says that its cells are, or else `quantity`."""
    prefix = words(year)[0]
    role = role_of(prefix)
    if role == "spawners":
        return quantity if role_of(quantity) in ORIGINS else role
    return prefix if role in QUANTITIES else quantity


def _refuse_too_many(raw: RawTable, rows: int, shared: int) -> None:
    if rows > MAX_ROWS or rows * shared > 50 * MAX_ROWS:
        raise InputError(f"{raw.place}: it has {rows:,} values. {TOO_LARGE}")


def population_columns(
    raw: RawTable, claimed: set[str], quantity: str, asked: bool, alone: bool
) -> list[str]:
    """Return the headings that name populations, or nothing if the table is long."""
    names, measures, totals, shared = [], [], [], bool(claimed & set(raw.cells))
    for heading in raw.cells.columns.difference([*claimed, str(raw.year)], sort=False):
        role, numeric = role_of(heading), raw.is_numeric(heading)
        if role in ("year", "use", SURVIVAL, *FRACTIONS) or not numeric:
            shared |= numeric and role in (SURVIVAL, *FRACTIONS)
            if role == "population" and raw.sample(heading) and not asked:
                return []
        elif says_summary(heading) and role in (None, "spawners"):
            totals.append(heading)
        elif asked:
            if names_place(heading) or SURROUNDINGS.isdisjoint(words(heading)):
                names.append(heading)
        elif role not in (None, *LABELS):
            return []
        elif is_measure(raw, heading, counts=role_of(quantity) in COUNTS):
            measures.append(heading)
        else:
            names.append(heading)
    if asked:
        return names
    years = [year for text in raw.cells[str(raw.year)].iloc[:1000] if (year := year_of(text))]
    is_long = (
        len(set(years)) < 0.6 * len(years)
        or 3 * len(measures) > len(names)
        or (shared and not alone)
        or (len(names) == 1 and (shared or any(map(role_of, totals))))
        or any(not _adds_up(raw, names, total) for total in totals if is_surely_spawners(total))
    )
    return [] if is_long else names


def _adds_up(raw: RawTable, parts: list[str], total: str) -> bool:
    head = raw.cells.iloc[:10]
    sums = sum(
        (rough_numbers(head[part]).clip(lower=0).fillna(0) for part in parts),
        pd.Series(0.0, range(len(head))),
    )
    return bool(np.isclose(sums, rough_numbers(head[total]), rtol=0.02).mean() > 0.5)


def _lettered(headings: list[str]) -> dict[str, tuple[str, str]]:
    """Split headings that come in pairs, such as "Elk W" and "Elk H". A lone "Elk R" is a river."""
    ends = {
        (found[1], found[2].casefold()): heading
        for heading in headings
        if (found := re.fullmatch(r"(.{0,98}[^\s_.-])[\s_.-]+([A-Za-z])", heading))
    }
    return {
        ends[name, letter]: (name, pair[letter])
        for name, letter in ends
        for pair in _LETTER_PAIRS
        if letter in pair and all((name, other) in ends for other in pair)
    }


def compound_columns(raw: RawTable, claimed: set[str]) -> dict[str, tuple[str, str]]:
    """Split headings such as "Alsea spawners" and "Alsea pHOS", each into a population and a quantity."""
    columns, has_total = {}, False
    for heading in raw.cells.columns.difference(list(claimed), sort=False):
        found = meaning(heading)
        if found and (found[0] == "population" and not raw.is_numeric(heading)):
            return {}
        if found and found[0] in ORIGINS and not says_summary(heading):
            return {}
        has_total |= bool(found and found[0] in ORIGINS)
        gaps = list(re.finditer(r"[\s_.:-]+", heading[:100])) if found is None else []
        splits = [(heading[: gap.start()], heading[gap.end() :]) for gap in gaps]
        for name, part in [*splits, *((after, before) for before, after in reversed(splits))]:
            role, tier, _ = meaning(part) or ("", 1, 0)
            is_place = names_place(name) or MEASURES.isdisjoint(words(name))
            is_sure = not tier or role in ("spawners_se", "spawners_cv")
            is_smolts = says(part, r"^(brood )?smolts?( cv| se)?$")
            if ((role in QUANTITIES and is_sure) or is_smolts) and len(part) > 1 and is_place:
                columns[heading] = (name, part.casefold())
                break
    columns |= _lettered([h for h in raw.cells.columns if h not in claimed])
    # Beside "Alsea wild", "Alsea total" is all of its spawners, not a sum of populations.
    parted = {
        (*words(name), "total"): name
        for name, part in columns.values()
        if role_of(part) in ORIGINS[1:]
    }
    columns |= {h: (parted[words(h)], "spawners") for h in raw.cells.columns if words(h) in parted}
    # Beside "Alsea SE", a bare "Alsea" is the count itself, and so are its neighbours.
    bare = [
        h
        for h in raw.cells.columns
        if h not in columns and h not in claimed and role_of(h) in (None, "population")
    ]
    if any(name in bare for name, _ in columns.values()):
        names = [h for h in bare if raw.is_numeric(h) and not is_measure(raw, h, True)]
        columns |= {name: (name, "spawners") for name in names}
    counted = {name for name, part in columns.values() if role_of(part) in ORIGINS[:2]}
    columns = {
        h: columns[h] for h in raw.cells.columns if h in columns and columns[h][0] in counted
    }
    is_clear = len(counted) > 1 or (len(columns) > 1 and not has_total)
    return columns if is_clear and len(set(columns.values())) == len(columns) else {}
