"""Write results so that nothing is lost and nothing half-written looks finished."""

import json
import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock

from bayescoho.errors import InputError
from bayescoho.runtime.cache import write_whole

# A spreadsheet runs a cell that starts so as a formula, and shows it as text after an apostrophe.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV: numbers in full, booleans as true and false, and text kept as text."""
    cells = table.copy()
    for name, column in table.items():
        if pd.api.types.is_bool_dtype(column) or not pd.api.types.is_numeric_dtype(column):
            cells[name] = column.astype(object).map(_cell, na_action="ignore")
    return cells.rename(columns=_cell).to_csv(index=False, lineterminator="\n")


def unguarded(text: str) -> str:
    """Take off the apostrophe that `csv_text` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cell(value: object) -> object:
    if pd.api.types.is_bool(value):
        return "true" if value else "false"
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


Content = str | bytes

MANIFEST = ".bayescoho-files.json"
_LOCK = ".bayescoho-lock"
_INCOMING = ".bayescoho-incoming"
_PREVIOUS = ".bayescoho-previous"


def safe_name(text: str) -> str:
    """Return text as the name of one file or folder."""
    return re.sub(r"[^\w.-]+", "-", text).strip(".-")[:80] or "study"


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse a folder in which a run would replace an input, or any file that no run wrote."""
    with _writing_to(folder):
        if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
            raise NotADirectoryError(0, "A file has that name")
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if not os.access(nearest, os.W_OK):
            raise PermissionError(0, "Permission denied")
        ours = {*_listed(folder), *_listed(folder / _PREVIOUS), *_listed(folder / _INCOMING)}
        read = {file.resolve() for file in inputs}
        for name in (*names, *ours):
            file = folder / name
            if file.resolve() in read:
                raise InputError(
                    f"{file} is an input, and this run would replace it. Choose another --out."
                )
            if name not in ours and (file.exists() or file.is_symlink()):
                raise InputError(
                    f"{file} was not written by bayescoho, so it is kept. Choose another --out."
                )


def write_results(folder: Path, files: Mapping[str, Content], inputs: Iterable[Path] = ()) -> None:
    """Replace the files of the last run in `folder` with `files`, and touch no other.

    All are first written aside. Then the old files move out before any new one moves in, so the
    folder never mixes two runs. A swap that was killed part-way is undone by the next run.
    """
    incoming, previous = folder / _INCOMING, folder / _PREVIOUS
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK):
            _undo_unfinished(folder)
            if (
                previous.exists()
            ):  # this swap, if it failed, would take what is left there for its own
                raise PermissionError(0, f"{_PREVIOUS} there cannot be deleted")
            check_folder(folder, files, inputs)
            try:
                for name, content in {**files, MANIFEST: json.dumps(list(files))}.items():
                    (incoming / name).parent.mkdir(parents=True, exist_ok=True)
                    write_whole(incoming / name, content)
                previous.mkdir()
                # The report moves out first and in last: a folder that has one is complete.
                _move(_report_last(_listed(folder))[::-1], folder, previous)
                _move([MANIFEST], folder, previous)
                (previous / _INCOMING).touch()
                _move([*_report_last(files), MANIFEST], incoming, folder)
            finally:
                _undo_unfinished(folder)


def _undo_unfinished(folder: Path) -> None:
    """Put the last whole run back if a swap did not finish, and clear away what was set aside."""
    incoming, previous = folder / _INCOMING, folder / _PREVIOUS
    if (incoming / MANIFEST).exists() and previous.exists():
        if (previous / _INCOMING).exists():  # new files had begun to move in
            _move(_report_last(_listed(incoming))[::-1], folder, incoming)
            (previous / _INCOMING).unlink()
        _move([MANIFEST], previous, folder)
        _move(_report_last(_listed(folder)), previous, folder)
    for aside in (previous, incoming):
        shutil.rmtree(aside, onexc=_delete_read_only)


def _delete_read_only(_: object, name: str, error: BaseException) -> None:
    """Try again on a file that is read-only, which Windows will rename but not delete."""
    file = Path(name)
    if isinstance(error, PermissionError) and not file.is_symlink():
        with suppress(OSError):
            file.chmod(file.stat().st_mode | stat.S_IWUSR)
            file.unlink()


def _move(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        if (source / name).exists():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(target / name)
            if (source / name).parent != source:
                with suppress(OSError):  # it still holds other files
                    (source / name).parent.rmdir()


def _report_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: name.endswith(".html"))


def _listed(folder: Path) -> list[str]:
    """Return the files that a folder's manifest lists, keeping only those inside the folder."""
    try:
        names = [str(name) for name in json.loads((folder / MANIFEST).read_text())]
    except (OSError, ValueError, TypeError):
        return []
    inside = folder.resolve()
    return [
        name
        for name in names
        if inside in (folder / name).resolve().parents and not (folder / name).is_dir()
    ]


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the results ({error.strerror}). Earlier results are unchanged. "
            "Free some space, close any file that is open there, or choose another --out."
        ) from None
