"""The columns that have no role: name them, and ask about any that look as if they should have one."""

import re
from collections import defaultdict

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.columns.choices import (
    EVERY_COLUMN,
    NO_COLUMN,
    SMOLT_ROLES,
    Choices,
    headings_in,
)
from bayescoho.tables.columns.headings import (
    MEASURES,
    ORIGINS,
    SYNONYMS,
    age_of,
    is_loose,
    meaning,
    names_place,
    role_of,
    says,
    says_percent,
    squeezed,
    word_set,
    words,
)
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.files.numbers import only_labels_rows, rough_numbers
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.questions import Offer, ask, doubt, flag

HARVESTS = ("harvest_rate", "catch", "harvest", "run")
_BOUNDS = word_set("lower upper low high lo hi lwr upr l u q quantile limit bound percent th")
_AS_SHARE = {"catch": "harvest_rate", "hatchery_spawners": "phos", "wild_spawners": "wild_fraction"}
_SHARES = ("phos", "wild_fraction")
# Headings that are not known, but too close to a role to pass over.
_HINTS = {
    "harvest_rate": r"exploit|\b(er|hr)\b|(harvest|impact|fishing|catch)\w* (rate|percent|mort)",
    "catch": r"catch(?!ment)|harvest|landing",
    "recruits": r"recruit|\b(recr|recs)\b|\brec\b.*\b(nat|natural|wild|nor)\b|\b(nat|natural|wild|nor)\b.*\brec\b",
    "hatchery_spawners": r"\bphos(?!ph)|hatch|\b(marked|clipped)\b",
    "wild_spawners": r"wild|pnos|unmarked|unclipped",
    "spawners": r"spa?wn|esca?p|escm|abund|count(?!y|ry)|cnt|estimate|\b(adults?|auc|peak|weir|redds?|esc)\b",
}
# These roles are of natural-origin fish. The words are those of a column that holds the same thing.
OF_NATURAL_FISH = {
    "recruits": r"recruit|\b(r|rec|recr|recs|returns?)\b",
    "run": r"\b(run|returns?)\b",
    **dict.fromkeys(["catch", "harvest"], _HINTS["catch"]),
    "harvest_rate": _HINTS["harvest_rate"],
}
NATURAL = r"\b(wild|natural|nat|nor|unmarked|unclipped)\b"
HATCHERY = r"hatch|\b(hat|hor|marked|clipped)\b"
_NOT_COUNTS = word_set(
    "log ln goal target forecast broodstock jack jacks smolt smolts fry parr juvenile juveniles id "
    "km miles length cv se sd ci lcl ucl lower upper var per year yr surveys visits"
)


def unused_numbers(raw: RawTable, roles: Choices) -> list[str]:
    """Return the columns of numbers that have no role, and that their headings do not rule out."""
    used = headings_in(roles)
    return [
        heading
        for heading in map(str, raw.cells)
        if heading not in used
        and role_of(heading) != "year"
        and (names_place(heading) or _NOT_COUNTS.isdisjoint(words(heading)))
        and raw.is_numeric(heading)
    ]


def is_measure(raw: RawTable, heading: str, counts: bool) -> bool:
    """Return whether a column seems to be a measurement, not a population. `counts` are of fish."""
    parts = set(words(heading))
    if names_place(heading):
        return False
    if re.fullmatch(r"column \d+", heading) or not MEASURES.isdisjoint(parts):
        return True
    if only_labels_rows(raw, heading) and len(raw.sample(heading, 2)) > 1:
        return True
    if parts & _BOUNDS and all(part.isdecimal() for part in parts - _BOUNDS):
        return True
    values = rough_numbers(pd.Series(raw.sample(heading, 20)))
    unlike_counts = bool((values < -1).sum() > 1 or (values.max() <= 1 and (values % 1 > 0).any()))
    return (age_of(heading) is not None and not heading.isdecimal()) or (counts and unlike_counts)


def account_for_columns(raw: RawTable, roles: Choices, chosen: Choices, ages: list[str]) -> None:
    """Say how each column was read and which were not used. Ask about a likely harvest or pHOS."""
    used = {*ages, *headings_in(roles)}
    renamed = [
        f"{'+'.join(map(quoted, choice.headings))} as {role}"
        for role, choice in roles.items()
        if words(str(choice)) != words(role) and role not in (*chosen, *SMOLT_ROLES.values())
    ]
    if renamed:
        raw.note("headings_read", f"read {listed(renamed, len(SYNONYMS))}.")
    if says(str(roles.get("spawners")), r"female|redd|^efs$"):
        raw.note(
            "females",
            f"{quoted(str(roles['spawners']))} counts females or redds, not all spawners.",
            "Recruits and thresholds must be in the same units.",
        )
    if "hatchery_spawners" in roles and not re.search(
        "spawn|hos|stray", str(roles["hatchery_spawners"]).lower()
    ):
        raw.note(
            "hatchery_in_river",
            f"{quoted(str(roles['hatchery_spawners']))} was taken as hatchery fish that spawned in "
            "the river.",
            f"If they returned to a hatchery, give {flag('hatchery_spawners', NO_COLUMN)}.",
        )
    unused = [h for h in map(str, raw.cells) if h not in used and raw.sample(h, 1)]
    hinted = defaultdict(list)
    for heading in (h for h in unused_numbers(raw, roles) if h not in ages):
        # A plain rival of a column that was used already has its note.
        if (role := hinted_role(raw, heading)) and not _lost_to_exact(heading, roles):
            hinted[role].append(heading)
    settled = {*roles, *chosen}
    for role, headings in hinted.items():
        if role in HARVESTS:
            is_open = settled.isdisjoint([*HARVESTS, "recruits"])
        else:
            is_open = role in _SHARES and settled.isdisjoint(
                [*_SHARES, "wild_spawners", "hatchery_spawners", "hatchery_sampled"]
            )
        unit = ":percent" * (role == "harvest_rate" and largest(raw, headings[0]) > 1)
        names = listed(map(quoted, headings))
        offers = [
            Offer({role: h + unit * (not says_percent(h))}, "To use it") for h in headings[:3]
        ]
        if is_open and len(headings) > 1 and role in HARVESTS:
            offers.append(Offer({role: "+".join(headings) + unit}, "To add them up"))
        if is_open:
            finding = f"{names} may be the {role}, or only part of it."
            raise ask(raw, finding, *offers, Offer({role: NO_COLUMN}, "To go without"))
        if role not in (*HARVESTS, *chosen) and not (role in ORIGINS and "spawners" in chosen):
            is_filled = role in roles and not is_loose(str(roles[role]))
            fullest = (
                [] if is_filled else [Offer({role: max(headings, key=raw.filled)}, "To use one")]
            )
            doubt(raw, "likely_column", f"{names} may be {role}, but went unused.", *fullest)
            unused = [heading for heading in unused if heading not in headings]
    if unused:
        raw.note("unused_columns", f"not used: {listed(map(quoted, unused), 30)}.")


def _lost_to_exact(heading: str, roles: Choices) -> bool:
    role, tier, _ = meaning(heading) or ("", 1, 0)
    return not tier and role in roles and squeezed(str(roles[role])) == squeezed(role)


def hinted_role(raw: RawTable, heading: str) -> str | None:
    """Return the role that an unknown heading and its values come close to."""
    role = next((role for role, hint in _HINTS.items() if says(heading, hint)), None)
    if not role or age_of(heading) or (role in OF_NATURAL_FISH and says(heading, HATCHERY)):
        return None
    is_share = says_percent(heading) or 0 < largest(raw, heading) <= 1
    return _AS_SHARE.get(role, role) if is_share else role


def largest(raw: RawTable, heading: str) -> float:
    """Return the largest of a column's first values."""
    return float(rough_numbers(pd.Series(raw.sample(heading))).max())


def no_spawners(raw: RawTable, roles: Choices, alone: bool) -> InputError:
    """Return the refusal of a table in which no spawners were found. It may be the study's only one."""
    headings = list(map(str, raw.cells))
    if empty := [h for h in headings if role_of(h) == "spawners" and not raw.sample(h)]:
        return InputError(f"{raw.place}, column {quoted(empty[0])}: it has no counts. Fill it in.")
    fault, every = "no column of spawners was found", {"spawners": EVERY_COLUMN}
    if raw.sources:
        held, sources = next(iter(raw.sources.items()))
        fault += f", for its title, name or labels say that it holds {held}."
        cells = every if sources.nunique() > 1 else {"spawners": sources.iloc[0]}
        return ask(raw, fault, Offer(cells, "If the cells are spawners"))
    free = sorted(unused_numbers(raw, roles)[:50], key=raw.filled, reverse=True)
    likely = [h for h in free if hinted_role(raw, h) == "spawners"]
    sexes = [h for h in free if says(h, "^(fe)?males?$")]
    possible = likely or ["+".join(sexes)] * bool(sexes)
    possible = possible or [h for h in free if not is_measure(raw, h, True)]
    if not possible and (logs := [h for h in headings if says(h, r"\b(log|ln)\b")]):
        return ask(
            raw, f"{fault}, for {quoted(logs[0])} holds logarithms.", cure="Give numbers of fish."
        )
    offers = [Offer({"spawners": h}, "If the column counts them") for h in possible[:4]]
    if len(possible) > 1 and "population" not in roles and not likely:
        offers.append(Offer(every, "If each column is a population"))
    cure = 'Head the column of counts "spawners", or ' + (
        "list this file beside the counts in a study's [data] file."
        if alone
        else "name one of its columns in [covariates] or [data] keep, or remove the file."
    )
    finding = f"{fault} among {listed(map(quoted, headings))}."
    return ask(raw, finding, *offers, cure=cure * (not likely))
