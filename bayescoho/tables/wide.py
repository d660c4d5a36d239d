"""Judge whether the headings of a table name populations."""

import re

import numpy as np
import pandas as pd

from bayescoho.tables.blocks import Block
from bayescoho.tables.cells import number_text, year_of
from bayescoho.tables.headings import (
    COUNTS,
    FRACTIONS,
    LABELS,
    ORIGINS,
    QUANTITIES,
    SURVIVAL,
    age_of,
    meaning,
    names_place,
    role_of,
    says_summary,
    word_set,
    words,
)

# Never a population, even where the user says that the columns are.
_SURROUNDINGS = word_set(
    "flow discharge cfs temp temperature sst pdo npgo mei enso upwelling rainfall precipitation"
)
_BOUNDS = word_set("lower upper low high lo hi lwr upr l u q quantile limit bound percent th")
_LETTER_PAIRS = ({"s": "spawners", "r": "recruits"}, {"w": "wild", "h": "hatchery"})
# A heading with one of these words names a measurement, unless it also names a place.
_MEASURES = _SURROUNDINGS | word_set(
    "survival sar smolt smolts fry parr eggs jack jacks adlt male males female females rate "
    "ratio index effort ci cl lcl ucl var variance "
    "id code lat latitude lon longitude weir snorkel auc peak redd redds carcass carcasses live"
    " dead harvest catch releases month day week age spawner spawners escapement recruit "
    "recruits wild hatchery phos se cv sd log ln per goal target forecast predicted modeled modelled "
    "expanded unexpanded adjusted unadjusted corrected raw revised effective parent progeny ssb biomass yield"
)


def population_columns(
    block: Block, claimed: set[str], quantity: str, asked: bool, alone: bool
) -> list[str]:
    """Return the headings that name populations, or nothing if the table is long."""
    names, measures, totals, shared = [], [], [], bool(claimed & set(block.cells))
    for heading in block.cells.columns.difference([*claimed, str(block.year)], sort=False):
        role, numeric = role_of(heading), block.is_numeric(heading)
        if role in ("year", "use", SURVIVAL, *FRACTIONS) or not numeric:
            shared |= numeric and role in (SURVIVAL, *FRACTIONS)
            if role == "population" and block.sample(heading) and not asked:
                return []
        elif says_summary(heading) and role in (None, "spawners"):
            totals.append(heading)
        elif asked:
            if names_place(heading) or _SURROUNDINGS.isdisjoint(words(heading)):
                names.append(heading)
        elif role not in (None, *LABELS):
            return []
        elif is_measure(block, heading, counts=role_of(quantity) in COUNTS):
            measures.append(heading)
        else:
            names.append(heading)
    if asked:
        return names
    years = [year for text in block.cells[str(block.year)].iloc[:1000] if (year := year_of(text))]
    is_long = (
        len(set(years)) < 0.6 * len(years)
        or 3 * len(measures) > len(names)
        or (shared and not alone)
        or (len(names) == 1 and (shared or any(map(role_of, totals))))
        or any(not _adds_up(block, names, total) for total in totals if _is_surely_spawners(total))
    )
    return [] if is_long else names


def _is_surely_spawners(heading: str) -> bool:
    return (meaning(heading) or ())[:2] == ("spawners", 0)


def is_measure(block: Block, heading: str, counts: bool) -> bool:
    """Return whether a column seems to be a measurement, not a population. `counts` are of fish."""
    parts = set(words(heading))
    if names_place(heading):
        return False
    if re.fullmatch(r"column \d+", heading) or not _MEASURES.isdisjoint(parts):
        return True
    if parts & _BOUNDS and all(part.isdecimal() for part in parts - _BOUNDS):
        return True
    values = rough_numbers(pd.Series(block.sample(heading, 20)))
    unlike_counts = bool((values < -1).sum() > 1 or (values.max() <= 1 and (values % 1 > 0).any()))
    return (age_of(heading) is not None and not heading.isdecimal()) or (counts and unlike_counts)


def rough_numbers(texts: pd.Series) -> pd.Series:
    """Return numbers well enough to judge a layout by. They are read with care later."""
    read = [number_text(text) or number_text(text, ",") or "nan" for text in texts]
    return pd.Series([float(text.removesuffix("%")) for text in read])


def _adds_up(block: Block, parts: list[str], total: str) -> bool:
    head = block.cells.iloc[:10]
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


def compound_columns(block: Block, claimed: set[str]) -> dict[str, tuple[str, str]]:
    """Split headings such as "Alsea spawners" and "Alsea pHOS", each into a population and a quantity."""
    columns, has_total = {}, False
    for heading in block.cells.columns.difference(list(claimed), sort=False):
        found = meaning(heading)
        if found and (found[0] == "population" and not block.is_numeric(heading)):
            return {}
        if found and found[0] in ORIGINS and not says_summary(heading):
            return {}
        has_total |= bool(found and found[0] in ORIGINS)
        gaps = list(re.finditer(r"[\s_.:-]+", heading[:100])) if found is None else []
        splits = [(heading[: gap.start()], heading[gap.end() :]) for gap in gaps]
        for name, part in [*splits, *((after, before) for before, after in reversed(splits))]:
            role, tier, _ = meaning(part) or ("", 1, 0)
            is_place = names_place(name) or _MEASURES.isdisjoint(words(name))
            is_sure = not tier or role in ("spawners_se", "spawners_cv")
            if role in QUANTITIES and is_sure and len(part) > 1 and is_place:
                columns[heading] = (name, part.casefold())
                break
    columns |= _lettered([h for h in block.cells.columns if h not in claimed])
    # Beside "Alsea wild", "Alsea total" is all of its spawners, not a sum of populations.
    parted = {
        (*words(name), "total"): name
        for name, part in columns.values()
        if role_of(part) in ORIGINS[1:]
    }
    columns |= {
        h: (parted[words(h)], "spawners") for h in block.cells.columns if words(h) in parted
    }
    # Beside "Alsea SE", a bare "Alsea" is the count itself, and so are its neighbours.
    bare = [
        h
        for h in block.cells.columns
        if h not in columns and h not in claimed and role_of(h) in (None, "population")
    ]
    if any(name in bare for name, _ in columns.values()):
        names = [h for h in bare if block.is_numeric(h) and not is_measure(block, h, True)]
        columns |= {name: (name, "spawners") for name in names}
    counted = {name for name, part in columns.values() if role_of(part) in ORIGINS[:2]}
    columns = {
        h: columns[h] for h in block.cells.columns if h in columns and columns[h][0] in counted
    }
    is_clear = len(counted) > 1 or (len(columns) > 1 and not has_total)
    return columns if is_clear and len(set(columns.values())) == len(columns) else {}
