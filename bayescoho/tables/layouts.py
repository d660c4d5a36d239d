"""Turn wide tables into long ones, with one row for each population and year."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.runtime.limits import MAX_POPULATIONS
from bayescoho.tables.blocks import SEPARATE_TABLES, Block, run_of_years
from bayescoho.tables.cells import quoted, year_of
from bayescoho.tables.choices import EVERY_COLUMN, POWERS, Choice, Choices, flag
from bayescoho.tables.headings import (
    COUNTS,
    ORIGINS,
    QUANTITIES,
    role_of,
    says_percent,
    says_summary,
    stated_power,
    words,
)
from bayescoho.tables.kinds import row_kinds, spread_kinds
from bayescoho.tables.sheets import MAX_ROWS, TOO_LARGE
from bayescoho.tables.wide import compound_columns, population_columns

_TITLES = {
    "phos": r"\bphos\b|hatchery (fraction|proportion)|(percent|proportion) hatchery",
    "harvest_rate": r"(harvest|exploitation) rate",
    "spawners": r"spawn|escapement|\besc\b|abundance|\bcounts?\b",
    "recruits": r"\brecruit",
    "catch": r"\bcatch\b",
    "harvest": r"\bharvest",
}


def lengthen(
    block: Block, choices: Choices, extras: Collection[str], alone: bool, notes: list[str]
) -> tuple[Block, Choices]:
    """Return a table in the long layout, with the choices of column that apply to it.

    Parameters
    ----------
    block
        The table as the file has it.
    choices
        The user's columns.
    extras
        Headings of the covariates and kept columns.
    alone
        Whether this is the study's only file, which must then hold the spawners.
    notes
        Gains a note on the layout that was found.
    """
    asked = {role: c for role, c in choices.items() if c.headings == (EVERY_COLUMN,)}
    choices = {role: choice for role, choice in choices.items() if role not in asked}
    claimed = {*extras, *(heading for choice in choices.values() for heading in choice.headings)}
    named = {role for role, choice in choices.items() if choice.headings}
    quantity = _quantity(block, asked)
    if block.year is None:
        block, choices = _gather_years(block, choices, claimed, quantity, bool(asked), notes)
    elif asked or named.isdisjoint(["population", "spawners", "wild_spawners"]):
        columns = compound_columns(block, claimed) if not asked else {}
        if not columns:
            names = population_columns(block, claimed, quantity, bool(asked), alone)
            columns = {name: (name, quantity) for name in names}
        if columns:
            block = _gather_populations(block, columns, notes)
    for role, choice in asked.items():
        if quantity not in block.cells:
            raise InputError(
                f"{block.place}: no columns of numbers are left for {flag(role, '*')}. Remove it."
            )
        choices[role] = replace(choice, headings=(quantity,))
    return spread_kinds(block, choices, claimed, notes)


def _quantity(block: Block, asked: Choices) -> str:
    """Return a heading for the cells of a wide table, from the flag, the title or the file's name."""
    if len(asked) > 1:
        raise InputError(f'{block.place}: {listed(asked)} cannot both be "*". Keep one.')
    role = next(iter(asked), None)
    for text in (block.title, block.sheet.name):
        said = " ".join(words(text))
        role = role or next((key for key, word in _TITLES.items() if re.search(word, said)), None)
    role = role or "spawners"
    said = " ".join(words(block.title))
    wild, hatchery = bool(re.search("wild|natural origin", said)), "hatchery" in said
    if role == "spawners" and not asked and wild != hatchery:
        role = "wild_spawners" if wild else "hatchery_spawners"
    power = stated_power(block.title) if role in COUNTS else -2 * says_percent(block.title)
    return role + "".join(f" ({unit})" for unit, own in POWERS.items() if own == power != 0)


def _gather_populations(
    block: Block, columns: Mapping[str, tuple[str, str]], notes: list[str]
) -> Block:
    """Stack columns, given as each heading's population and quantity."""
    names = list(dict.fromkeys(name for name, _ in columns.values() if not says_summary(name)))
    if len(names) > MAX_POPULATIONS:
        raise InputError(f"{block.place}: it has {len(names):,} populations. {TOO_LARGE}")
    columns = {heading: pair for heading, pair in columns.items() if pair[0] in names}
    # A "total" harvest rate is over fisheries, not populations, so it belongs to each of them.
    has_rates = any(role_of(quantity) == "harvest_rate" for _, quantity in columns.values())
    totals = [
        heading
        for heading in block.cells.columns
        if says_summary(heading)
        and heading not in (block.year, *columns)
        and (has_rates or role_of(heading) != "harvest_rate")
    ]
    shared = block.cells.columns.difference([*columns, *totals, "population"], sort=False)
    size = len(block.cells)
    _refuse_too_many(block, size * len(names), len(shared))
    again = np.tile(np.arange(size), len(names))
    cells = block.cells[shared].iloc[again].reset_index(drop=True)
    cells["population"] = pd.Series(np.repeat(np.array(names, object), size), dtype=object)
    headings = {pair: heading for heading, pair in columns.items()}
    sources, units, blank = {}, dict(block.units), np.full(size, "", object)
    quantities = list(dict.fromkeys(quantity for _, quantity in columns.values()))
    for quantity in quantities:
        own = [headings.get((name, quantity), "") for name in names]
        texts = [block.cells[heading].to_numpy() if heading else blank for heading in own]
        cells[quantity] = pd.Series(np.concatenate(texts), dtype=object)
        sources[quantity] = pd.Series(np.repeat(own, size))
        said = {block.units.get(heading, "") for heading in own}
        units[quantity] = said.pop() if len(said) == 1 else ""
    notes.append(
        f"{block.place} was read as wide, with the {listed(quantities)} of {listed(map(quoted, names), 4)} "
        "in columns." + (f" Left out as a total: {listed(map(quoted, totals))}." if totals else "")
    )
    rows = block.rows.iloc[again].reset_index(drop=True)
    return replace(block, cells=cells, rows=rows, sources=sources, units=units, title="")


def _gather_years(
    block: Block, choices: Choices, claimed: set[str], quantity: str, asked: bool, notes: list[str]
) -> tuple[Block, Choices]:
    """Stack a table that has a column for each year."""
    years = [heading for heading in map(str, block.cells) if year_of(heading.split(" #")[0])]
    repeated = (block.cells[years[0]] == years[0]) & (block.cells[years[1]] == years[1])
    for row in block.cells.index[repeated]:
        if run_of_years(list(block.cells.loc[row, years])):
            raise InputError(
                f"{block.place}, row {block.rows[row]}: a second table starts here, under its own "
                f"row of years. {SEPARATE_TABLES}"
            )
    labels = block.cells.drop(columns=years)
    texts = [str(h) for h in labels if block.sample(str(h)) and not block.is_numeric(str(h))]
    free = [
        heading for heading in texts if heading not in claimed and not row_kinds(block, heading)
    ]
    is_named = "population" in choices or any(role_of(str(h)) == "population" for h in labels)
    unknown = [heading for heading in free if role_of(heading) in (None, "year")]
    # Here a heading such as "Year" or "Spawners" describes the cells to its right.
    corners = [heading for heading in texts if role_of(heading) in ("year", *QUANTITIES)]
    renamed = {heading: f"{heading} (labels)" for heading in {*corners, "year", quantity}}
    if not is_named and (first := next(iter(unknown or corners), None)) in free:
        choices = {**choices, "population": Choice((renamed.get(first, first),))}
    _refuse_too_many(block, len(labels) * len(years), labels.shape[1])
    again = np.repeat(np.arange(len(labels)), len(years))
    cells = labels.rename(columns=renamed).iloc[again].reset_index(drop=True)
    sources = pd.Series(np.tile(years, len(labels)))
    cells["year"] = pd.Series([year.split(" #")[0] for year in years] * len(labels), dtype=object)
    values = pd.Series(block.cells[years].to_numpy().ravel(), dtype=object)
    held = {year: quantity if asked else _held_under(year, quantity) for year in years}
    quantities = list(dict.fromkeys(held.values()))
    for each in quantities:
        cells[each] = values.where(sources.map(held) == each, "")
    notes.append(f"{block.place} was read as {listed(quantities)}, with a column for each year.")
    rows = block.rows.iloc[again].reset_index(drop=True)
    long = replace(
        block,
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


def _refuse_too_many(block: Block, rows: int, shared: int) -> None:
    if rows > MAX_ROWS or rows * shared > 50 * MAX_ROWS:
        raise InputError(f"{block.place}: it has {rows:,} values. {TOO_LARGE}")
