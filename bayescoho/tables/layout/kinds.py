"""Tables in which a column says what each row counts, such as wild or hatchery fish."""

import re
from dataclasses import replace

import pandas as pd

from bayescoho.errors import listed
from bayescoho.tables.columns.choices import (
    NO_COLUMN,
    Choice,
    Choices,
    headings_in,
)
from bayescoho.tables.columns.headings import (
    ORIGINS,
    QUANTITIES,
    age_of,
    is_surely_spawners,
    meaning,
    role_of,
    says,
    squeezed,
    word_set,
    words,
)
from bayescoho.tables.files.cells import clean_name, is_missing, is_number, quoted
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.layout.header import SECTION
from bayescoho.tables.questions import Offer, ask

_ORIGIN_CODES = {
    **dict.fromkeys(["w", "n", "nor", "unmarked", "unclipped"], "wild"),
    **dict.fromkeys(["h", "hor", "marked", "clipped"], "hatchery"),
}
_KINDS = word_set("stage lifestage metric type parameter variable measure origin run")
_JUVENILES = re.compile(r"\b(smolts?|fry|parr|juveniles?|yoy|outmigrants?)\b", re.IGNORECASE)


def spread_kinds(raw: RawTable, choices: Choices, claimed: set[str]) -> tuple[RawTable, Choices]:
    """Spread the column of counts, which may be one that the user named as the spawners."""
    headings = [str(heading) for heading in raw.cells if heading not in {*claimed, raw.year}]
    raw = _with_origins_spelled(raw, headings)
    kinds = {heading: row_kinds(raw, heading) for heading in headings}
    labels = sorted(filter(kinds.get, headings), key=lambda heading: -len(kinds[heading]))
    if not raw.sources:
        labels = [heading for heading in labels if not _names_method(raw, heading, kinds[heading])]
    named = choices.get("spawners", Choice(()))
    if len(named.headings) == 1 and len(raw.sources) < 2:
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
    is_headed = any(map(is_surely_spawners, counts))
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
