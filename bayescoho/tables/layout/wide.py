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
    NO_COLUMN,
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
    age_of,
    meaning,
    names_place,
    role_of,
    says,
    says_percent,
    says_summary,
    squeezed,
    stated_power,
    word_set,
    words,
)
from bayescoho.tables.columns.roles import is_measure
from bayescoho.tables.files.cells import clean_name, is_missing, is_number, quoted, year_of
from bayescoho.tables.files.numbers import rough_numbers
from bayescoho.tables.files.sheets import MAX_ROWS, TOO_LARGE, RawTable
from bayescoho.tables.layout.header import SECTION, SEPARATE_TABLES, run_of_years
from bayescoho.tables.questions import Offer, ask, flag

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
_ORIGIN_CODES = {
    **dict.fromkeys(["w", "n", "nor", "unmarked", "unclipped"], "wild"),
    **dict.fromkeys(["h", "hor", "marked", "clipped"], "hatchery"),
}
_KINDS = word_set("stage lifestage metric type parameter variable measure origin run")
_JUVENILES = re.compile(r"\b(smolts?|fry|parr|juveniles?|yoy|outmigrants?)\b", re.IGNORECASE)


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
            raw = _gather_populations(raw, columns)
    for role, choice in asked.items():
        if quantity not in raw.cells:
            raise InputError(
                f"{raw.place}: no columns of numbers are left for {flag(role, '*')}. Remove it."
            )
        choices[role] = replace(choice, headings=(quantity,))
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


def _gather_populations(raw: RawTable, columns: Mapping[str, tuple[str, str]]) -> RawTable:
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
        and heading not in (raw.year, *columns)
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
        or any(not _adds_up(raw, names, total) for total in totals if _is_surely_spawners(total))
    )
    return [] if is_long else names


def _is_surely_spawners(heading: str) -> bool:
    return (meaning(heading) or ())[:2] == ("spawners", 0)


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


def spread_kinds(raw: RawTable, choices: Choices, claimed: set[str]) -> tuple[RawTable, Choices]:
    """Spread the column of counts, which may be one that the user named as the spawners."""
    headings = [str(heading) for heading in raw.cells if heading not in {*claimed, raw.year}]
    raw = _with_origins_spelled(raw, headings)
    kinds = {heading: row_kinds(raw, heading) for heading in headings}
    labels = sorted(filter(kinds.get, headings), key=lambda heading: -len(kinds[heading]))
    if not raw.sources:
        labels = [heading for heading in labels if not _names_method(raw, heading, kinds[heading])]
    named = choices.get("spawners", Choice(()))
    if len(named.headings) == 1 and not raw.sources:
        labels = [heading for heading in labels if len(kinds[heading]) > 1]
        counts = named.headings[0]
        units = {**raw.units, counts: named.unit or raw.units.get(counts, "")}
        if spread := _spread(replace(raw, units=units), counts, labels):
            return spread, {role: c for role, c in choices.items() if role != "spawners"}
        return raw, choices
    values = list(raw.sources) or [h for h in headings if role_of(h) == "spawners"]
    if len(values) != 1 or values[0] in claimed:
        return raw, choices
    return _spread(raw, values[0], labels) or raw, choices


def _names_method(raw: RawTable, heading: str, kinds: list[str]) -> bool:
    """Return whether labels such as "NOSA" only say how a row was estimated, as in StreamNet."""
    counts = [h for h in map(str, raw.cells) if role_of(h) in ORIGINS and raw.is_numeric(h)]
    if any(role_of(h) != "spawners" or squeezed(h).startswith("tsa") for h in counts):
        return True  # The headings of the counts say which fish they are.
    is_headed = any(map(_is_surely_spawners, counts))
    return (
        is_headed
        and says(heading, "method|estimate")
        and "hatchery_spawners" not in map(role_of, kinds)
    )


def _with_origins_spelled(raw: RawTable, headings: list[str]) -> RawTable:
    """Spell out a column that holds only codes of origin, such as W and H."""
    for heading in headings:
        codes = {code: _ORIGIN_CODES.get(code.casefold()) for code in raw.sample(heading, 8)}
        if set(codes.values()) == {"wild", "hatchery"}:
            spelled = raw.text(heading).replace(codes).astype(object)
            raw = replace(raw, cells=raw.cells.assign(**{heading: spelled}))
    return raw


def row_kinds(raw: RawTable, heading: str) -> list[str]:
    """Return a column's values, if they are themselves headings, such as "wild" and "hatchery"."""
    values = [value for value in raw.sample(heading, 20) if not is_number(value)]
    roles = [found[0] for found in map(meaning, values) if found and not found[1]]
    roles = [role for role in roles if role in QUANTITIES]
    roles += ["recruits" for value in values if age_of(value)]
    roles += ["smolts" for value in values if says(value, "^smolts?$")]
    if not set(roles) & set(ORIGINS) or 2 * len(roles) < len(values) or len(values) >= 20:
        return []
    return list(raw.text(heading).unique()[:40]) if len(set(roles)) > 1 or len(values) == 1 else []


def _spread(raw: RawTable, counts: str, headings: list[str]) -> RawTable | None:
    """Give each quantity its own column, if one of `headings` tells the rows of `counts` apart."""
    for heading in headings:
        kinds = [kind for kind in row_kinds(raw, heading) if kind and kind not in raw.cells]
        if kinds and heading != counts:
            labels, cells = raw.text(heading), raw.cells.drop(columns=[heading, counts])
            refused = ~labels.isin(kinds) & (raw.text(counts) != "")
            if refused.any() and (labels[refused] != counts).any():
                return None
            kinds += [counts] * bool(refused.any())
            for kind in kinds:
                cells[clean_name(kind)] = raw.cells[counts].where(labels == kind, "")
            raw.note("row_kinds", f"{quoted(heading)} says what each row counts.")
            source = raw.sources.get(counts, pd.Series(counts, index=cells.index))
            unit = f"{counts} {raw.units.get(counts, '')}"
            names = list(map(clean_name, kinds))
            units = {**raw.units, **dict.fromkeys(names, unit)}
            return replace(raw, cells=cells, sources=dict.fromkeys(names, source), units=units)
    return None


def check_kinds(raw: RawTable, populations: pd.Series, roles: Choices, chosen: Choices) -> None:
    """Ask or warn where an unused column says that one series counts different things."""
    used = set(headings_in(roles))
    for heading in (h for h in map(str, raw.cells) if h not in used):
        if (heading != SECTION and _KINDS.isdisjoint(words(heading))) or raw.is_numeric(heading):
            continue
        labels = raw.text(heading)
        labels = labels.mask(labels.isin(list(filter(is_missing, labels.unique()[:1000]))))
        mixed = labels[labels.groupby(populations).transform("nunique") > 1].dropna().unique()
        if not len(mixed):
            continue
        names = listed(map(quoted, mixed), 4)
        apart = {"population": "+".join([*roles.get("population", Choice(())).headings, heading])}
        if heading == SECTION and "population" not in {*roles, *chosen}:
            raise ask(
                raw,
                f"the rows are in sections, under {names}.",
                Offer(apart, "If these are populations"),
                Offer({"population": NO_COLUMN}, "If they are one series"),
            )
        fault = f"one series has rows of {names} under {quoted(heading)}"
        if any(map(_JUVENILES.search, mixed)):
            offer = Offer(apart, "To choose the adults in [data] populations")
            raise ask(
                raw,
                f"{fault}.",
                offer,
                cure="Keep only the rows of adults, with any smolts in a column of their own.",
            )
        raw.note("mixed_rows", f"{fault}.", "Check that they count the same fish.")
