"""Account for the columns that no role took, so that none is passed over in silence."""

import re
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.blocks import Block
from bayescoho.tables.cells import quoted
from bayescoho.tables.choices import NO_COLUMN, Choice, flag
from bayescoho.tables.headings import (
    SYNONYMS,
    age_of,
    meaning,
    role_of,
    says_percent,
    squeezed,
    word_set,
    words,
)
from bayescoho.tables.roles import HARVESTS
from bayescoho.tables.wide import is_measure, rough_numbers

# Headings that are not known, but too close to a role to pass over.
_HINTS = {
    "harvest_rate": r"exploit|\b(er|hr)\b|(harvest|impact|fishing|catch)\w* (rate|percent|mort)",
    "catch": r"catch(?!ment)|harvest|landing",
    "recruits": r"recruit",
    "hatchery_spawners": r"\bphos(?!ph)|hatch|\b(marked|clipped)\b",
    "wild_spawners": r"wild|pnos|unmarked|unclipped",
    "spawners": r"spawn|escap|abund|count(?!y|ry)|\b(adults?|auc|peak|weir|redds?)\b",
}
_AS_SHARE = {"catch": "harvest_rate", "hatchery_spawners": "phos", "wild_spawners": "wild_fraction"}
_SHARES = ("phos", "wild_fraction")
_NOT_COUNTS = word_set("log ln goal target forecast broodstock")
_OTHER_THINGS = _NOT_COUNTS | word_set("cv se sd ci var per year yr")


def account_for_columns(
    block: Block,
    roles: Mapping[str, Choice],
    chosen: Mapping[str, Choice],
    ages: list[str],
    notes: list[str],
) -> None:
    """Say how each column was read and which were not used. Ask about a likely harvest or pHOS."""
    used = {*ages, *(heading for choice in roles.values() for heading in choice.headings)}
    renamed = [
        f"{'+'.join(map(quoted, choice.headings))} as {role}"
        for role, choice in roles.items()
        if words(str(choice)) != words(role) and role not in chosen
    ]
    if renamed:
        notes.append(f"{block.place}: read {listed(renamed, len(SYNONYMS))}.")
    if re.search(r"female|redd|^efs$", " ".join(words(str(roles.get("spawners"))))):
        notes.append(
            f"{block.place}: {quoted(str(roles['spawners']))} counts females or redds, not all "
            "spawners. Recruits and thresholds must be in the same units."
        )
    if "hatchery_spawners" in roles and not re.search(
        "spawn|hos|stray", str(roles["hatchery_spawners"]).lower()
    ):
        notes.append(
            f"{block.place}: {quoted(str(roles['hatchery_spawners']))} was taken as hatchery fish that "
            f"spawned in the river. If they returned to a hatchery, give {flag('hatchery_spawners', NO_COLUMN)}."
        )
    unused = [h for h in map(str, block.cells) if h not in used and block.sample(h, 1)]
    hinted = defaultdict(list)
    for heading in unused:
        # A plain rival of a column that was used already has its note.
        if (role := _hinted_role(block, heading)) and not _lost_to_exact(heading, roles):
            hinted[role].append(heading)
    settled = {*roles, *chosen}
    for role, headings in hinted.items():
        if role in HARVESTS:
            is_open = settled.isdisjoint([*HARVESTS, "recruits"])
        else:
            is_open = role in _SHARES and settled.isdisjoint(
                [*_SHARES, "wild_spawners", "hatchery_spawners", "hatchery_sampled"]
            )
        first = headings[0]
        is_percent = (
            role == "harvest_rate" and not says_percent(first) and _largest(block, first) > 1
        )
        names, cure = listed(map(quoted, headings)), flag(role, first + ":percent" * is_percent)
        if is_open and len(headings) > 1 and role in HARVESTS:
            cure += f", add them up with {flag(role, '+'.join(headings) + ':percent' * is_percent)}"
        if is_open:
            raise InputError(
                f"{block.place}: {names} may be the {role}, or only part of it. Use it with {cure}, "
                f"or go without with {flag(role, NO_COLUMN)}."
            )
        if role not in (*HARVESTS, *chosen):
            notes.append(
                f"{block.place}: {names} may be {role}, but went unused. To use it, give {cure}."
            )
            unused = [heading for heading in unused if heading not in headings]
    if unused:
        notes.append(f"{block.place}: not used: {listed(map(quoted, unused), 30)}.")


def _lost_to_exact(heading: str, roles: Mapping[str, Choice]) -> bool:
    role, tier, _ = meaning(heading) or ("", 1, 0)
    return not tier and role in roles and squeezed(str(roles[role])) == squeezed(role)


def _hinted_role(block: Block, heading: str) -> str | None:
    said = " ".join(words(heading))
    role = next((role for role, hint in _HINTS.items() if re.search(hint, said)), None)
    if (
        not role
        or age_of(heading)
        or _OTHER_THINGS & set(words(heading))
        or not block.is_numeric(heading)
    ):
        return None
    is_share = says_percent(heading) or 0 < _largest(block, heading) <= 1
    return _AS_SHARE.get(role, role) if is_share else role


def _largest(block: Block, heading: str) -> float:
    return float(rough_numbers(pd.Series(block.sample(heading))).max())


def no_spawners(block: Block, roles: Mapping[str, Choice]) -> InputError:
    """Return the refusal of a table in which no spawners were found."""
    headings = list(map(str, block.cells))
    for heading in headings:
        if role_of(heading) == "spawners" and not block.sample(heading):
            return InputError(
                f"{block.place}, column {quoted(heading)}: it has no counts. Fill it in."
            )
    used = {heading for choice in roles.values() for heading in choice.headings}
    free = [h for h in headings if h not in used and role_of(h) != "year" and block.is_numeric(h)]
    logs = [heading for heading in free if {"log", "ln"} & set(words(heading))]
    free = [h for h in free if not {*_NOT_COUNTS, "jack", "jacks"} & set(words(h))]
    likely = [
        heading for heading in free if re.search(_HINTS["spawners"], " ".join(words(heading)))
    ]
    sexes = [heading for heading in free if re.fullmatch("(fe)?males?", squeezed(heading))]
    possible = (
        likely or sexes or [heading for heading in free if not is_measure(block, heading, True)]
    )
    fault = f"{block.place}: no column of spawners was found"
    if block.sources:
        return InputError(
            f"{fault}, for its title, name or headings say that it holds {next(iter(block.sources))}. If "
            f"the cells are spawners, give {flag('spawners', '*')}."
        )
    if logs and not possible:
        return InputError(f"{fault}, for {quoted(logs[0])} holds logarithms. Give numbers of fish.")
    if not possible:
        return InputError(
            f"{fault} among {listed(map(quoted, headings))}. Name one with --column "
            "spawners=HEADING, or list this file beside the counts in a study's [data] file."
        )
    example = "+".join(sexes) if possible is sexes else possible[0]
    cure = f"Name it, as with {flag('spawners', example)}"
    if len(possible) > 1 and "population" not in roles and not (likely or sexes):
        cure += f", or give {flag('spawners', '*')} if each is a population"
    return InputError(f"{fault} among {listed(map(quoted, possible))}. {cure}.")
