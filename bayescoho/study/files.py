"""Read and write study files."""

import re
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from bayescoho.errors import InputError
from bayescoho.runtime.text import decoded, file_content
from bayescoho.study.schema import STUDY_FORMAT, Study
from bayescoho.study.validation import validate

_BACKSLASH = 'Write a path with forward slashes, as "C:/data/counts.csv".'
# The usual slips in a line of TOML, the surest first, each with its cure.
_SLIPS = {
    r'"[^"]*\\': f"Between double quotation marks, a backslash has a meaning of its own. {_BACKSLASH}",
    "[\u2018\u2019\u201c\u201d]": 'Use straight quotation marks, as ", not curly ones.',
    "[\u00a0\u200b\u2013\u2014\u2212]": "Type its spaces and minus signs again: one is a special character.",
    "^```": "Remove this line, which marks the text as code in a message or web page.",
    r"^\s*(//|;|%|--)": "Start a comment with #.",
    r'^[^"]*("[^"]*"[^"]*)*"[^"]*$': "Close the quotation marks.",
    r"^\s*\[[^\]]*$|^\s*\[\[[^\]]*\]?$": "Close the brackets of the heading.",
    r"^\s*\[": 'Put a name with spaces or accents in quotation marks, as [populations."Elk River"].',
    r"^[^=]*$": "Write a setting as key = value, with a comma between the items of a list.",
    r"=\s*(#|$)": "Give a value after the equals sign, or remove the line.",
    r'^\s*[\w.]+ +\w[^="]*=': "Join the words of a key with underscores, or put a name in quotation marks.",
    r"=\s*(True|TRUE|False|FALSE|T|F|[Yy]es|[Nn]o)\s*(#|$)": "Write true or false, in lower case.",
    r"=\s*(NA|NULL|None|null)\s*(#|$)": "Remove the line to leave the key unset.",
    r"\d\s*%": "Write a percentage as a fraction: 0.13 for 13%.",
    r"[\s=\[,-]\.\d|\d\.(?![\d\w])": "Put a digit on each side of a decimal point, as 0.5.",
    r"=\s*c?\(|=\s*\d+:\d": "Write a list in square brackets, with every item, as [1, 2, 3].",
    r"=\s*-?[\d.]+[, ]+\d": "Write a number as 1200 or 0.5, and a list in square brackets.",
    r"\{[^}]*:": "Write a table with equals signs, as { 3 = 0.9, 4 = 0.1 }.",
    r"=\s*\[?\s*(?!true|false)[^\s\d\"'\[{+-]": "Put text in quotation marks.",
    r"=\s*[\[{]": "Close the brackets, and put a comma between the items.",
}


def read_study(path: Path) -> Study:
    """Read a study file. The paths in it become absolute."""
    study = parse_study(decoded(file_content(path), str(path)), str(path))

    def absolute(file: Path) -> Path:
        if re.search(r"[\x00-\x1f]", str(file)):  # In "data\new.csv", TOML sees a new line.
            raise InputError(f"{path}: a file's name has a backslash in it. {_BACKSLASH}")
        return (path.parent / (file.expanduser() if file.parts[:1] == ("~",) else file)).resolve()

    return with_paths(study, absolute)


def parse_study(text: str, place: str) -> Study:
    """Return the study in TOML `text`. `place` names its source in a message."""
    try:
        settings = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{place}{_typing_fault(text, str(error))}") from None
    if not settings:
        raise InputError(f"{place}: the study is empty. Write one with `bayescoho init FILE`.")
    return validate(settings, place)


def _typing_fault(text: str, complaint: str) -> str:
    """Return the line at which the TOML parser stopped, and the likely cure."""
    lines = text.split("\n")
    found = re.search(r"at line (\d+)", complaint)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    # A list that is never closed is noticed only at the next setting, or at the end.
    if re.search("array|end of document", complaint):
        opened = [
            k for k, line in enumerate(lines[:number], 1) if re.search(r"=\s*\[[^\]]*$", line)
        ]
        if opened and "]" not in "".join(lines[opened[-1] : number - 1]):
            number = (
                opened[-1]
                if not found or re.match(r"\s*\[[a-z]|[^{]*=", lines[number - 1])
                else number
            )
    line = lines[number - 1].strip()[:200]
    cures = (cure for slip, cure in _SLIPS.items() if re.search(slip, line))
    cure = next(cures, "Write it as key = value, with one setting on each line.")
    if re.search("Cannot|Duplicate", complaint):
        cure = "This key or section is given twice. Keep one."
    shown = "".join(filter(str.isprintable, line))[:60]
    return f", line {number}: `{shown}` is not valid TOML. {cure}"


def study_text(study: Study) -> str:
    """Return a study as TOML, with every default written out."""
    return tomli_w.dumps(
        study.model_dump(mode="json", exclude_none=True) | {"format": STUDY_FORMAT}
    )


def with_paths[T](value: T, change: Callable[[Path], Path]) -> T:
    """Return a study, or a part of one, with `change` applied to every path in it."""
    result: Any = value
    if isinstance(value, Path):
        result = change(value)
    elif isinstance(value, BaseModel):
        update = {key: with_paths(getattr(value, key), change) for key in value.model_fields_set}
        result = value.model_copy(update=update)
    elif isinstance(value, dict):
        result = {key: with_paths(item, change) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        result = type(value)(with_paths(item, change) for item in value)
    return result  # type: ignore[no-any-return]


def named_files(study: Study) -> Iterator[Path]:
    """Yield every file that a study names."""
    files: list[Path] = []

    def note(file: Path) -> Path:
        files.append(file)
        return file

    with_paths(study, note)
    yield from files
