"""The user's own choice of columns, from `--column ROLE=HEADING` or `columns` in the study."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from bayescoho.errors import InputError, suggestion
from bayescoho.tables.columns.headings import AGE_COLUMNS, COUNTS, SYNONYMS, role_of, squeezed
from bayescoho.tables.files.cells import clean_name, quoted

EVERY_COLUMN = "*"
NO_COLUMN = "none"
POWERS = {"percent": -2, "fish": 0, "fraction": 0, "thousands": 3, "millions": 6}
AGE_KINDS = ("samples", "recruits", NO_COLUMN)

# Smolts of any dating fill these columns, and are moved to their broods when the ages are known.
SMOLT_ROLES = {role: f"brood_{role}" for role in ("smolts", "smolts_cv", "smolts_se")}

_ROLES = (*SYNONYMS, *AGE_COLUMNS.values(), "sum_over", "ages", "unused", *SMOLT_ROLES.values())
_JOINABLE = ("population", "sum_over", "unused", "harvest_rate", "smolts", *COUNTS)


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
