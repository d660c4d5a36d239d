"""Read and write study files, and find those that come with the package."""

import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel

from bayescoho.errors import InputError
from bayescoho.runtime.text import decoded, file_content
from bayescoho.study.schema import STUDY_FORMAT, Study, validate

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package; a checkout holds them beside it.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

DATA_FOLDER = _ROOT / "data"
_BACKSLASH = 'Write a path with forward slashes, as "C:/data/counts.csv".'
_FORMS = (
    'Write key = value, with text in straight quotation marks ("ricker"), a list in square brackets '
    "([0, 0.13]), and true or false in lower case."
)


def bundled_studies() -> dict[str, Path]:
    """Return the file of each bundled study, by name."""
    return {path.stem: path for path in sorted((_ROOT / "models").glob("*.toml"))}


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
    """Return the line at which the TOML parser stopped, its reason, and the cure."""
    lines = text.rstrip().split("\n")
    reason, _, place = complaint.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t").expandtabs()[:200]
    cure = _BACKSLASH if "\\" in line else _FORMS
    if not line.isprintable():
        line = "".join(letter if letter.isprintable() else "?" for letter in line)
        cure = "The ? stands for a special space or an invisible character. Type the line again."
    if reason.startswith(("Cannot", "Duplicate")):
        cure = "This key or section is given twice. Keep one."
    return f", line {number}: `{line[:60]}` is not valid TOML ({reason[:80]}). {cure}"


def study_text(study: Study) -> str:
    """Return a study as TOML, with every default written out."""
    return tomlkit.dumps(
        study.model_dump(mode="json", exclude_none=True) | {"format": STUDY_FORMAT}
    )


def inline(value: Any) -> tomlkit.items.Item:
    """Return a value as TOML on one line."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({str(key): inline(each) for key, each in value.items()})
        return table
    if isinstance(value, list | tuple):
        return tomlkit.item(list(map(inline, value)))
    return tomlkit.item(value.as_posix() if isinstance(value, Path) else value)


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


def named_files(study: Study) -> list[Path]:
    """Return every file that a study names."""
    files: list[Path] = []

    def note(file: Path) -> Path:
        files.append(file)
        return file

    with_paths(study, note)
    return files
