"""Read and write study files."""

import codecs
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from bayescoho.errors import InputError
from bayescoho.runtime.limits import MAX_FILE_BYTES
from bayescoho.study.schema import STUDY_FORMAT, Study
from bayescoho.study.validation import validate


def read_study(path: Path) -> Study:
    """Read a study file. The paths in it become absolute."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: too large for a study file. Name a TOML file.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the name of the study.") from None
    study = parse_study(_decode(content), str(path))
    return with_paths(study, lambda file: (path.parent / file.expanduser()).resolve())


def parse_study(text: str, place: str) -> Study:
    """Return the study in TOML `text`. `place` names its source in a message."""
    try:
        settings = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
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


def _decode(content: bytes) -> str:
    """Decode as editors save: UTF-8 or UTF-16, with or without a mark, or Windows Latin."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
