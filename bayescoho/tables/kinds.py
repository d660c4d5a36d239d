"""Tables in which a column of labels says what each row counts."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.blocks import SECTION, Block
from bayescoho.tables.cells import clean_name, is_missing, is_number, quoted
from bayescoho.tables.choices import NO_COLUMN, Choice, Choices, flag
from bayescoho.tables.headings import ORIGINS, QUANTITIES, meaning, role_of, word_set, words

_ORIGIN_CODES = {
    **dict.fromkeys(["w", "n", "nor", "unmarked", "unclipped"], "wild"),
    **dict.fromkeys(["h", "hor", "marked", "clipped"], "hatchery"),
}
_KINDS = word_set("stage lifestage metric type parameter variable measure origin run")
_JUVENILES = re.compile(r"\b(smolts?|fry|parr|juveniles?|yoy|outmigrants?)\b", re.IGNORECASE)


def spread_kinds(
    block: Block, choices: Choices, claimed: set[str], notes: list[str]
) -> tuple[Block, Choices]:
    """Spread the column of counts, which may be one that the user named as the spawners."""
    headings = [str(heading) for heading in block.cells if heading not in {*claimed, block.year}]
    block = _with_origins_spelled(block, headings)
    kinds = {heading: row_kinds(block, heading) for heading in headings}
    labels = sorted(filter(kinds.get, headings), key=lambda heading: -len(kinds[heading]))
    named = choices.get("spawners", Choice(()))
    if len(named.headings) == 1 and not block.sources:
        labels = [heading for heading in labels if len(kinds[heading]) > 1]
        counts = named.headings[0]
        units = {**block.units, counts: named.unit or block.units.get(counts, "")}
        if spread := _spread(replace(block, units=units), counts, labels, notes):
            return spread, {role: c for role, c in choices.items() if role != "spawners"}
        return block, choices
    values = list(block.sources) or [h for h in headings if role_of(h) == "spawners"]
    if len(values) != 1 or values[0] in claimed:
        return block, choices
    return _spread(block, values[0], labels, notes) or block, choices


def _with_origins_spelled(block: Block, headings: list[str]) -> Block:
    """Spell out a column that holds only codes of origin, such as W and H."""
    for heading in headings:
        codes = {code: _ORIGIN_CODES.get(code.casefold()) for code in block.sample(heading, 8)}
        if set(codes.values()) == {"wild", "hatchery"}:
            spelled = block.text(heading).replace(codes).astype(object)
            block = replace(block, cells=block.cells.assign(**{heading: spelled}))
    return block


def row_kinds(block: Block, heading: str) -> list[str]:
    """Return a column's values, if they are themselves headings, such as "wild" and "hatchery"."""
    values = [value for value in block.sample(heading, 20) if not is_number(value)]
    roles = [found[0] for found in map(meaning, values) if found and not found[1]]
    roles = [role for role in roles if role in QUANTITIES]
    if not set(roles) & set(ORIGINS) or 2 * len(roles) < len(values) or len(values) >= 20:
        return []
    return (
        list(block.text(heading).unique()[:40]) if len(set(roles)) > 1 or len(values) == 1 else []
    )


def _spread(block: Block, counts: str, headings: list[str], notes: list[str]) -> Block | None:
    """Give each quantity its own column, if one of `headings` tells the rows of `counts` apart."""
    for heading in headings:
        kinds = [kind for kind in row_kinds(block, heading) if kind and kind not in block.cells]
        if kinds and heading != counts:
            labels, cells = block.text(heading), block.cells.drop(columns=[heading, counts])
            refused = ~labels.isin(kinds) & (block.text(counts) != "")
            if refused.any() and (labels[refused] != counts).any():
                return None
            kinds += [counts] * bool(refused.any())
            for kind in kinds:
                cells[clean_name(kind)] = block.cells[counts].where(labels == kind, "")
            notes.append(f"{block.place}: {quoted(heading)} says what each row counts.")
            source = block.sources.get(counts, pd.Series(counts, index=cells.index))
            unit = f"{counts} {block.units.get(counts, '')}"
            names = list(map(clean_name, kinds))
            units = {**block.units, **dict.fromkeys(names, unit)}
            return replace(block, cells=cells, sources=dict.fromkeys(names, source), units=units)
    return None


def check_kinds(
    block: Block,
    populations: pd.Series,
    roles: Mapping[str, Choice],
    chosen: Mapping[str, Choice],
    notes: list[str],
) -> None:
    """Ask or warn where an unused column says that one series counts different things."""
    used = {heading for choice in roles.values() for heading in choice.headings}
    for heading in (h for h in map(str, block.cells) if h not in used):
        if (heading != SECTION and _KINDS.isdisjoint(words(heading))) or block.is_numeric(heading):
            continue
        labels = block.text(heading)
        labels = labels.mask(labels.isin(list(filter(is_missing, labels.unique()[:1000]))))
        mixed = labels[labels.groupby(populations).transform("nunique") > 1].dropna().unique()
        if not len(mixed):
            continue
        names = listed(map(quoted, mixed), 4)
        apart = flag(
            "population", "+".join([*roles.get("population", Choice(())).headings, heading])
        )
        is_long = "population" not in block.cells or not block.sources
        if heading == SECTION and "population" not in {*roles, *chosen}:
            raise InputError(
                f"{block.place}: the rows are in sections, under {names}. If these are populations, "
                f"give {apart}. If they are one series, give {flag('population', NO_COLUMN)}."
            )
        fault = f"{block.place}: one series has rows of {names} under {quoted(heading)}"
        if any(map(_JUVENILES.search, mixed)):
            cure = f", or give {apart} and list the adults in [data] populations" * is_long
            raise InputError(f"{fault}. Keep only the rows of adults{cure}.")
        notes.append(f"{fault}. Check that they count the same fish.")
