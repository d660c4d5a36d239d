"""Read and write study files."""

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


def read_study(path: Path) -> Study:
    """Read a study file. The paths in it become absolute."""
    study = parse_study(decoded(file_content(path), str(path)), str(path))
    return with_paths(study, lambda file: (path.parent / file.expanduser()).resolve())


def parse_study(text: str, place: str) -> Study:
    """Return the study in TOML `text`. `place` names its source in a message."""
    try:
        settings = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{place}: not valid TOML: {error}. Correct that line.") from None
    if not settings:
        raise InputError(f"{place}: the study is empty. Write one with `bayescoho init FILE`.")
    return validate(settings, place)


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
