"""The sheets of an XLSX workbook as grids of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.runtime.limits import MAX_FILE_BYTES
from bayescoho.tables.files.sheets import Sheet, file_content, limited, text_sheet

_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_PREVIEW_ROWS = 200


def open_sheet(
    path: Path, name: str | None, suits: Callable[[Sheet], bool], notes: list[str]
) -> Sheet:
    """Return a text file, or a workbook's sheet: the one named, or else the only one that `suits`."""
    content = file_content(path)
    # A workbook is told from text by its first bytes, since file names mislead.
    if content.startswith((_ZIP, _OLD_OR_LOCKED)):
        return _workbook_sheet(path, content, name, suits, notes)
    return text_sheet(path, content, notes)


def _workbook_sheet(
    path: Path, content: bytes, name: str | None, suits: Callable[[Sheet], bool], notes: list[str]
) -> Sheet:
    """Return the named sheet, or else the only one that `suits`."""
    if content.startswith(_OLD_OR_LOCKED):
        raise InputError(
            f"{path.name}: this workbook is in the old XLS format or has a password. Save it as "
            "XLSX or CSV, with no password."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read(path, content, name, suits, notes)
    except InputError:
        raise
    except Exception:  # A damaged archive fails inside zipfile, XML or openpyxl in many ways.
        raise InputError(
            f"{path.name}: this binary file is not an XLSX workbook, or is damaged. Save it again "
            "as XLSX or CSV."
        ) from None


def _read(
    path: Path, content: bytes, name: str | None, suits: Callable[[Sheet], bool], notes: list[str]
) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name}: unpacked, the workbook is over the limit of "
                f"{MAX_FILE_BYTES // 10**6} MB. Save the sheet that you need as CSV."
            )
        parts = [part for part in archive.namelist() if "worksheets/" in part]
        uncalculated = any(_UNCALCULATED.search(archive.read(part)) for part in parts)

    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        name = _choose(book, name, suits, path.name)
        place = path.name
        if len(book.worksheets) > 1:
            place = f'{path.name}, sheet "{name}"'
            notes.append(f'{path.name}: only the sheet "{name}" was read.')
        rows = _rows(book[name])
        if not uncalculated:
            return Sheet(place, f"{path.stem} {name}", limited(rows, place))
        # A formula that was never calculated has no value. It must not pass for an empty cell.
        with closing(load_workbook(io.BytesIO(content), read_only=True)) as formulas:
            rows = _with_formulas(book[name], formulas[name])
            return Sheet(place, f"{path.stem} {name}", limited(rows, place))


def _choose(book: Any, name: str | None, suits: Callable[[Sheet], bool], place: str) -> str:
    names: list[str] = [sheet.title for sheet in book.worksheets]
    if name is not None:
        alike = [known for known in names if known.strip().casefold() == name.strip().casefold()]
        if not alike:
            raise InputError(f'{place}: it has no sheet "{name}". {suggestion(name, names)}')
        return name if name in alike else alike[0]
    shown = [known for known in names if book[known].sheet_state == "visible"] or names
    tables = [
        known
        for known in shown
        if suits(Sheet(place, known, list(islice(_rows(book[known]), _PREVIEW_ROWS))))
    ]
    if len(tables) > 1:
        flags = listed((f'--sheet "{known}"' for known in tables), most=12).replace(
            " and -", " or -"
        )
        raise InputError(f"{place}: {len(tables)} sheets hold a table. Choose one with {flags}.")
    return (tables or shown)[0]


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs record the wrong size.
    yield from sheet.iter_rows()


def _rows(sheet: Any) -> Iterator[list[str]]:
    return _trimmed([_text(cell) for cell in row] for row in _cells(sheet))


def _with_formulas(values: Any, formulas: Any) -> Iterator[list[str]]:
    return _trimmed(
        [
            _text(formula if cell.value is None and cell.data_type == "n" else cell)
            for cell, formula in zip(*rows, strict=True)
        ]
        for rows in zip(_cells(values), _cells(formulas), strict=True)
    )


def _trimmed(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """Leave out the empty cells and rows that formatting adds beyond the table."""
    empty_rows = 0
    for row in rows:
        while row and not row[-1]:
            row.pop()
        if row:
            yield from ([] for _ in range(empty_rows))
            yield row
        empty_rows = 0 if row else empty_rows + 1


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    # A percent format scales what is shown. A sign in quotes or after a backslash does not.
    if type(value) in (int, float) and "%" in (shown := cell.number_format or ""):
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", shown)
        return f"{Decimal(str(value)).scaleb(2 * scaled):f}%"
    return str(value)
