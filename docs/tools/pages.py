"""Write the reference pages that come from the code: `python docs/tools/pages.py`."""

import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

import bayescoho
from bayescoho.results.result import Assessment, Summary, Verdicts
from bayescoho.study.schema import Study, alternatives
from bayescoho.study.sections.criteria import Factor
from bayescoho.study.sections.model import CapacityPrior, LogNormal
from bayescoho.tables.headings import SYNONYMS
from bayescoho.tables.populations import THRESHOLDS

REFERENCE = Path(__file__).parents[1] / "reference"
MADE_BY = "<!-- Made by docs/tools/pages.py. -->"

STUDY = """\
# The study file

One TOML file holds all that a result depends on. `bayescoho init` writes one to start from. Paths are relative to the study,
and an unknown key is an error. Each key is shown with its default, if it has a fixed one.

A study keeps every value that it spells out. A key that it leaves out takes today's default. Only `format = 1` keeps three
older ones: no drift, normal implementation error, and unused smolts."""

API = """\
# Python

Each function is `bayescoho.NAME`. A DataFrame serves wherever a data file does, and a `dict` wherever a study does.
The records at the end are what the functions return."""

HEADINGS = """\
# Headings

Case, punctuation, the order of words and fillers such as "number of" do not matter. "Percent" and "proportion" stand for
"fraction", and "SD" for "SE". Headings before a semicolon name their role outright. Those after it are vague, and get
[a question](../guide/your-file.md#answer-the-question), with four exceptions:

- A vague count is the spawners if it is the only column of numbers, and nothing suggests that it counts something else.
- A vague year is the year if the table has no other.
- `wild` and `hatchery` are origins when both are there.
- `returns` beside a brood year are recruits.

A bare `harvest` is a catch, unless it says percent. A `run` gives the harvest rate as the share that did not spawn.
A `kind` says what each row counts. Columns by age are headed `age3`, `Age 3 recruits` or `1.1`. They are recruits if the
heading says so or they stand beside a brood year, and otherwise samples."""

POPULATION_TABLE = "A `population_table` may hold `habitat`, `region`, `stratum`, `units` and these. The study's own values win over it."

type Keys = tuple[str, ...]


def pages() -> dict[str, str]:
    """Return the text of each page, by its file's name."""
    public = [getattr(bayescoho, name) for name in sorted(bayescoho.__all__, key=str.casefold)]
    entries = (part for each in (*public, Summary, Assessment, Verdicts) for part in _entry(each))
    parts = {
        "study.md": [STUDY, *_sections(Study, (), {})],
        "api.md": [API, *entries],
        "headings.md": [HEADINGS, _table(SYNONYMS), POPULATION_TABLE, _table(THRESHOLDS)],
    }
    return {name: "\n\n".join([*each, MADE_BY]) + "\n" for name, each in parts.items()}


def _table(headings: dict[str, str]) -> str:
    rows = (f"| `{role}` | {synonyms} |" for role, synonyms in headings.items())
    return "\n".join(["| role | headings |", "|---|---|", *rows])


def _entry(thing: type) -> Iterator[str]:
    yield f"## {thing.__name__}"
    if inspect.isfunction(thing):
        plain = [
            each.replace(annotation=each.empty)
            for each in inspect.signature(thing).parameters.values()
        ]
        yield f"```text\n{thing.__name__}{inspect.Signature(plain)}\n```"
    documented = (inspect.getdoc(thing) or "").replace("``", "`")
    summary, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", documented)
    yield summary
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        rows = re.findall(r"^(\S.*)((?:\n {4}.*)*)", text, re.MULTILINE)
        if title == "Attributes":
            own = (each for each in vars(thing).items() if isinstance(each[1], property))
            rows += [(name, inspect.getdoc(value) or "") for name, value in own]
        before = {"Returns": "**Returns** ", "Raises": "**Raises** "}.get(title, "- ")
        yield "\n".join(f"{before}`{name}`: {' '.join(meaning.split())}" for name, meaning in rows)


def _sections(
    section: type[BaseModel], keys: Keys, listed: dict[tuple[str, str], str]
) -> Iterator[str]:
    """Yield a section and those within it. `listed` has the heading of each key already given."""
    heading = _heading(section, keys)
    lines, inner = [], []
    repeated: dict[str, list[str]] = {}
    for key, field in section.model_fields.items():
        # A compared model takes the keys of [model] and [covariates], which are listed once.
        if keys[:1] != ("compare",):
            inner += _nested(field.annotation, (*keys, key))
        if field.description:
            first = listed.setdefault((key, field.description), heading)
            if first == heading:
                lines.append(_line(key, field))
            else:
                repeated.setdefault(first, []).append(f"`{key}`")
    # A section with nothing of its own is a shape that was given before.
    if lines:
        lines += [f"- {', '.join(names)}: As in {first}." for first, names in repeated.items()]
        yield from (f"## {heading}", section.__doc__ or "", "\n".join(lines))
    for nested_section, nested_keys in inner:
        yield from _sections(nested_section, nested_keys, listed)


def _heading(section: type[BaseModel], keys: Keys) -> str:
    if not keys:
        return "Top level"
    name = f"[{'.'.join(keys)}]"
    if get_origin(Study.model_fields[keys[0]].annotation) is tuple:
        name = f"[{name}]"
    if kind := section.model_fields.get("kind"):
        return f"`{name}` of kind `{get_args(kind.annotation)[0]}`"
    return f"`{name}`"


def _nested(annotation: Any, keys: Keys) -> Iterator[tuple[Any, Keys]]:
    for kind in alternatives(annotation):
        if get_origin(kind) is dict:
            yield from _nested(get_args(kind)[1], (*keys, "NAME"))
        elif get_origin(kind) is tuple:
            yield from _nested(get_args(kind)[0], keys)
        elif (
            isinstance(kind, type)
            and issubclass(kind, BaseModel)
            and kind not in (LogNormal, CapacityPrior)
        ):
            yield kind, keys


def _line(key: str, field: FieldInfo) -> str:
    meaning = " ".join((field.description or "").split())
    if field.is_required():
        line = f"- `{key}` (required): {meaning}"
    else:
        line = f"- `{key}{_default(field)}`: {meaning}"
    literals = [kind for kind in alternatives(field.annotation) if get_origin(kind) is Literal]
    choices = [choice for kind in literals for choice in get_args(kind)]
    if any(not re.search(f'[`"]{choice}[`"]', line) for choice in choices):
        line += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
    return line


def _default(field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    if isinstance(value, LogNormal | CapacityPrior | Factor):
        numbers = value.model_dump(exclude_none=True, exclude={"default_for"})
        pairs = (f"{key} = {each:g}" for key, each in numbers.items())
        return f" = {{ {', '.join(pairs)} }}"
    if isinstance(value, BaseModel) or value in (None, (), {}):
        return ""
    return f" = {json.dumps(value, default=str)}"


if __name__ == "__main__":
    for name, page in pages().items():
        (REFERENCE / name).write_text(page, encoding="utf-8")
