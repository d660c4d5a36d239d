"""Headings as the field writes them: the role that each names or hints at, or that the user gives it."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bayescoho.errors import InputError, suggestion
from bayescoho.study.base import MAX_AGE, MIN_AGE
from bayescoho.tables.cells import clean_name, quoted
from bayescoho.tables.columns import (
    AGE_COLUMNS,
    COUNTS,
    FRACTIONS,
    LABELS,
    QUANTITIES,
    SMOLT_ROLES,
    SURVIVAL,
)

SYNONYMS: dict[str, str] = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
PLACES = r"\b(river|creek|cr|ck|lake|fork|bay|brook|slough|stream|inlet)\b"
JUVENILES = r"smolt|outmigra|emigrant|\b(fry|parr|juv\w*|yoy|eggs?)\b"
SPAWNERS = r"spawner|escapement|\besc\b|spawning (abundance|pop)"
REMARKS = r"comment|remark|\bnotes?\b|citation|updated|entered"
_SPELLINGS = {
    "yr": "year",
    "sd": "se",
    "stderr": "se",
    "nat": "natural",
    **dict.fromkeys(["percent", "percentage", "pct", "perc", "proportion", "prop"], "fraction"),
    **dict.fromkeys(["frac", "share"], "fraction"),
    **{word: f"{word}s" for word in ["spawner", "recruit", "return", "adult", "smolt"]},
    **{f"{word}s": word for word in ["year", "count", "rate", "escapement", "population"]},
}
_THOUSANDS = r"thousands?|1,?000'?s|x ?1,?000|'?000'?s|'000"
_SCALES = {3: re.compile(rf"(?<![\w,])({_THOUSANDS})\b"), 6: re.compile(r"\bmillions?\b")}
# Words that add nothing to the heading of a quantity.
_FILLERS = re.compile(
    "number|numbers|num|no|n|of|the|in|total|tot|estimate|estimated|est|mean|median|fish|adults|"
    "count|abundance|annual|observed|obs|name|coho|chinook|chum|sockeye|pink|steelhead|salmon|actual"
)
# All that a title or a label may say of spawners, and leave them what they are.
_PLAIN = re.compile(
    rf"{_FILLERS.pattern}|\d+|spawners|spawning|escapement|esc|wild|natural|hatchery|origin|all|both|"
    r"and|at|by|each|for|from|to|table|sheet|data|frame|year|population|stocks?|rivers?|streams?|"
    r"sites?|basins?|estimates|thousands?|millions?|x|s|final|point|best"
)
_NAMED_PLACE = rf"\b(?!per\b)\w+ ({PLACES}|coast\b|basin\b|sound\b|island\b)"
_SUMMARY = "totals?|subtotal|sum|mean|average|avg|median|geomean|minimum|maximum|aggregate|combined|overall"
_AGE_WORDS = re.compile(
    r"\d+|ages?|a|x|r|rec|recruits?|returns?|n|p|prop|percent|at|yr|year|old|total|obs"
)
_VOCABULARY = {*_SPELLINGS, *re.findall(r"\w{3,}", f"{SYNONYMS.values()} {_FILLERS.pattern}")}

EVERY_COLUMN = "*"
NO_COLUMN = "none"
POWERS: dict[str, int] = {"percent": -2, "fish": 0, "fraction": 0, "thousands": 3, "millions": 6}
AGE_KINDS = ("samples", "recruits", NO_COLUMN)

_ROLES = (*SYNONYMS, *AGE_COLUMNS.values(), "sum_over", "ages", "unused", *SMOLT_ROLES.values())
_JOINABLE = ("population", "sum_over", "unused", "harvest_rate", "smolts", *COUNTS)


class Meaning(NamedTuple):
    """What a heading says: a role, whether only vaguely, and its place among the synonyms."""

    role: str
    is_vague: bool
    order: int


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """Split a heading into lower-case words, whatever its case and punctuation."""
    text = unicodedata.normalize("NFKD", heading[:200]).replace("%", " percent ")
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return tuple(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


def squeezed(heading: str) -> str:
    """Return a heading's letters and digits alone, by which two spellings are compared."""
    return "".join(words(heading))


def says(heading: str, pattern: str) -> bool:
    """Return whether a pattern is found in a heading's words, with one space between them."""
    return bool(re.search(pattern, " ".join(words(heading))))


def _keys(parts: tuple[str, ...]) -> list[str]:
    """Return the spellings to look up: as it stands, standardized, and in any order of words."""
    standard = [_SPELLINGS.get(word, word) for word in parts]
    return ["".join(parts), "".join(standard), " ".join(sorted(standard))]


def _index() -> dict[str, Meaning]:
    index: dict[str, Meaning] = {}
    for role, groups in SYNONYMS.items():
        for tier, group in enumerate(groups.split("; ")):
            for order, synonym in enumerate(group.split(", ")):
                for key in _keys(words(synonym)):
                    index.setdefault(key, Meaning(role, bool(tier), order))
    return index


_INDEX = _index()


@lru_cache(maxsize=4096)
def _unjoined(word: str) -> list[str]:
    """Split known words that were run together, as in FRACWILD, or else return nothing."""
    if word in _VOCABULARY or word in _INDEX:
        return [word]
    for end in range(min(len(word) - 3, 12), 2, -1) if len(word) < 40 else ():
        if word[:end] in _VOCABULARY and (rest := _unjoined(word[end:])):
            return [word[:end], *rest]
    return []


@lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning | None:
    """Return what a heading says, apart from its units and fillers."""
    heading = re.sub(r" #\d+$", "", heading)
    for pattern in _SCALES.values():
        if pattern.search(heading.casefold()):
            heading = pattern.sub(" ", heading.casefold())
    full = tuple(part for word in words(heading) for part in _unjoined(word) or [word])
    bare = tuple(word for word in full if not _FILLERS.fullmatch(_SPELLINGS.get(word, word)))
    # In a ratio no word is a filler, and the "CV of N" may be that of the run.
    if "/" in heading or says(heading, r"smolts? adult|^(cv|se|sd) n$"):
        bare = full
    unitless = tuple(word for word in bare if _SPELLINGS.get(word, word) != "fraction")
    for parts, roles in [
        (full, SYNONYMS),
        (tuple(word for word in full if word != "name"), LABELS),
        (bare, QUANTITIES),
        (unitless, FRACTIONS),
    ]:
        found = next((_INDEX[key] for key in _keys(parts) if key in _INDEX), None)
        if found and found.role == SURVIVAL and not says_percent(" ".join(full)):
            return None  # A survival that is headed as a proportion is in other units.
        if found and found.role in roles:
            return found
    # "Total adults" and the like are all filler, and still a count.
    if not bare and any(_INDEX.get(_SPELLINGS.get(w, w), [""])[0] == "spawners" for w in full):
        return Meaning("spawners", True, 0)
    return None


def role_of(heading: str) -> str | None:
    """Return the role that a heading names, outright or vaguely."""
    found = meaning(heading)
    return found.role if found else None


def role_named(heading: str) -> str | None:
    """Return the role that a heading names outright."""
    found = meaning(heading)
    return found.role if found and not found.is_vague else None


def is_plain(text: str) -> bool:
    """Return whether text says no more than which spawners, where and when, in words known to be safe."""
    parts = " ".join(word for piece in text.split() for word in words(piece))
    rest = re.sub(_NAMED_PLACE, "", parts).split()
    return all(_PLAIN.fullmatch(_SPELLINGS.get(word, word)) for word in rest)


def says_spawners(text: str) -> bool:
    """Return whether text says spawners outright, and nothing that may qualify them."""
    return says(text, SPAWNERS) and is_plain(text)


def says_percent(text: str) -> bool:
    """Return whether a heading says that its numbers are percentages."""
    return says(text, r"\b(percent(age)?|pct|perc)\b")


def stated_power(text: str) -> int:
    """Return 3 for a heading that says its numbers are thousands, 6 for millions, or else 0."""
    plain = text.casefold().replace("_", " ")
    return next((power for power, pattern in _SCALES.items() if pattern.search(plain)), 0)


def says_summary(text: str) -> bool:
    """Return whether a label has a word such as total or average."""
    is_short_form = says(text, r"\b(min|max|ave)\b") and not says(text, PLACES)
    return is_short_form or says(text, rf"\b({_SUMMARY})\b|^(all|esu|sd|n)$")


def is_summary(text: str) -> bool:
    """Return whether a label is nothing but a total or an average, as "ESU Total:" is."""
    whole = f"{_SUMMARY}|min|max|ave|all|grand|esu|dps"
    general = "of|the|populations|stocks|rivers|sites|streams|spawners|escapement"
    return says(text, rf"\b({whole})\b") and says(text, rf"^(({whole}|{general})\b ?)++$")


def age_of(heading: str) -> int | None:
    """Return the total age that heads a column: `age_3`, `r3`, `3`, or European `1.1`."""
    parts = words(heading)
    if says(heading, r"\brec"):  # Recruits are of natural origin, whether or not they say so.
        parts = tuple(word for word in parts if word not in ("nat", "natural", "wild", "nor"))
    if not all(map(_AGE_WORDS.fullmatch, parts)):
        return None
    digits = [int(word) for word in parts if word.isdecimal()]
    # European ages count the winters in fresh water and at sea, but not the one in the gravel.
    european = len(digits) == 2 and re.search(r"\d[._,]\d", heading)
    age = sum(digits) + 1 if european else digits[0] if len(digits) == 1 else 0
    return age if MIN_AGE <= age <= MAX_AGE else None


def says_brood(heading: str) -> bool:
    """Return whether a heading of years says that they are brood years."""
    return "brood" in squeezed(heading) or squeezed(heading) in ("by", "byr", "parentyear")


def says_return(heading: str) -> bool:
    """Return whether a heading of years says that they are the years in which adults returned."""
    return squeezed(heading).startswith(("return", "run"))


@dataclass(frozen=True)
class Choice:
    """The headings that fill one role, none if it is to stay empty, and their unit if stated."""

    headings: tuple[str, ...]
    unit: str | None = None

    def __str__(self) -> str:
        return ("+".join(self.headings) or NO_COLUMN) + (f":{self.unit}" if self.unit else "")


Choices = dict[str, Choice]


def by_role(columns: Mapping[str, str], extras: Collection[str]) -> dict[str, str]:
    """Return the user's columns under the roles' own names, or refuse an unknown role."""
    known = [*_ROLES, *extras]
    named = {}
    for key, value in columns.items():
        role = key if key in known else role_of(key)
        if role is None:
            raise InputError(f"--column {key}: there is no such column. {suggestion(key, known)}")
        if role == "ages" and value not in AGE_KINDS:
            raise InputError(f"--column ages={value} is unknown. {suggestion(value, AGE_KINDS)}")
        named[role] = value
    return named


def find_heading(name: str, headings: Iterable[str]) -> str | None:
    """Return the heading that `name` spells, exactly or else but for case and punctuation."""
    known = list(headings)
    if clean_name(name) in known:
        return clean_name(name)
    alike = [heading for heading in known if squeezed(heading) == squeezed(name) != ""]
    return alike[0] if len(alike) == 1 else None


def parse_choice(role: str, value: str, headings: Collection[str]) -> Choice | None:
    """Return what `value` asks for, or None if it names a heading that the file lacks."""
    if value in headings:
        return Choice((value,))
    if value.strip().lower() in (NO_COLUMN, ""):
        return Choice(())
    name, _, unit = value.rpartition(":")
    if unit not in POWERS:
        name, unit = value, ""
    if name == EVERY_COLUMN:
        return Choice((name,), unit or None)
    for parts in ([name], name.split("+") if role in _JOINABLE else [name]):
        found = [heading for part in parts if (heading := find_heading(part, headings))]
        if len(found) == len(parts):
            return Choice(tuple(found), unit or None)
    return None


def no_such_heading(role: str, value: str, headings: Collection[str], place: str) -> InputError:
    """Return the refusal of a choice that `parse_choice` could not find."""
    parts = value.split("+") if role in _JOINABLE else [value]
    lacking = next((part for part in parts if not find_heading(part, headings)), value)
    return InputError(
        f"{place}: there is no column {quoted(lacking)} to take as {role}. "
        + suggestion(lacking, [heading[:60] for heading in headings])
    )


def headings_in(choices: Mapping[str, Choice]) -> list[str]:
    """Return every heading that fills one of these roles."""
    return [heading for choice in choices.values() for heading in choice.headings]


def headings_of(choices: Mapping[str, Choice], *roles: str) -> list[str]:
    """Return the headings that fill some roles, of which any may be empty."""
    return headings_in({role: choices[role] for role in roles if role in choices})
