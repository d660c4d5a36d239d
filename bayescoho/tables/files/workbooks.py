"""Open a file's sheet: a text file, or one sheet of an XLSX or XLS workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.runtime.limits import MAX_FILE_BYTES
from bayescoho.runtime.text import file_content
from bayescoho.tables.files.cells import UNCALCULATED, quoted
from bayescoho.tables.files.sheets import Sheet, limited, text_sheet
from bayescoho.tables.questions import Doubt

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PREVIEW_ROWS = 200
_FORMULA_END = rb"</(?:\w+:)?f>\s*"
_NO_RESULT = re.compile(_FORMULA_END + rb"</")
_BLANK_OR_ZERO = re.compile(_FORMULA_END + rb"(</|<(\w+:)?v ?/>|<(\w+:)?v>0?<)")
_REAL_RESULT = re.compile(_FORMULA_END + rb"<(\w+:)?v>(?!0?<)")
_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class _Tab(NamedTuple):
    """A sheet of a workbook that has yet to be read."""

    is_shown: bool
    rows: Callable[[], Iterator[list[str]]]


def open_sheet(path: Path, name: str | None, suits: Callable[[Sheet], int]) -> Sheet:
    """Return a text file, or a workbook's sheet: the one named, or else the only one that `suits`.

    Of several that do, the one that `suits` rates highest is proposed.
    """
    content = file_content(path)
    # A workbook is told from text by its first bytes, since file names mislead.
    if not content.startswith((_XLSX, _XLS)):
        sheet = text_sheet(path, content)
        if name is not None:
            sheet.note(
                "unused_setting", f"it is not a workbook, so it has no sheet {quoted(name)}."
            )
        return sheet
    try:
        with warnings.catch_warnings(action="ignore"):
            tabs = (
                _xls_tabs(content) if content.startswith(_XLS) else _xlsx_tabs(content, path.name)
            )
            name = _choose(tabs, name, suits, path.name)
            place = f'{path.name}, sheet "{name}"' if len(tabs) > 1 else path.name
            sheet = Sheet(place, f"{path.stem} {name}", limited(_trimmed(tabs[name].rows()), place))
    except InputError:
        raise
    except Exception:  # A damaged workbook fails inside zipfile, XML or its reader in many ways.
        raise InputError(
            f"{path.name}: this binary file is not an XLSX workbook or an XLS one, or is damaged, "
            "or has a password. Save it again as XLSX or CSV, with no password."
        ) from None
    if len(tabs) > 1:
        sheet.note("one_sheet", "the workbook's other sheets were not read.")
    return sheet


def _choose(
    tabs: dict[str, _Tab], name: str | None, suits: Callable[[Sheet], int], place: str
) -> str:
    if name is not None:
        alike = [known for known in tabs if known.strip().casefold() == name.strip().casefold()]
        if not alike:
            raise InputError(f'{place}: it has no sheet "{name}". {suggestion(name, tabs)}')
        return name if name in alike else alike[0]
    shown = [known for known, tab in tabs.items() if tab.is_shown] or list(tabs)
    previews = {known: islice(_trimmed(tabs[known].rows()), _PREVIEW_ROWS) for known in shown}
    merits = {known: suits(Sheet(place, known, list(rows))) for known, rows in previews.items()}
    tables = [known for known in shown if merits[known]]
    if len(tables) > 1:
        finding = f"{place}: the sheets {listed(map(quoted, tables), 20)} each hold a table."
        raise Doubt(finding, settings={("data", "sheet"): max(tables, key=merits.__getitem__)})
    return (tables or shown)[0]


def _xlsx_tabs(content: bytes, place: str) -> dict[str, _Tab]:
    from openpyxl import load_workbook

    placeholders = _placeholders(content, place)
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if placeholders else book

    def cells(sheet: Any) -> Any:
        sheet.reset_dimensions()  # Some programs record the wrong size.
        return sheet.iter_rows()

    def text(cell: Any, is_formula: bool = False) -> str:
        if is_formula:
            result = "" if cell.value is None and cell.data_type == "str" else cell.value
            if result in placeholders:
                return UNCALCULATED
        return "" if cell.value is None else _shown(cell.value, cell.number_format)

    def rows(name: str) -> Iterator[list[str]]:
        if not placeholders:
            return (list(map(text, row)) for row in cells(book[name]))
        both = zip(cells(book[name]), cells(formulas[name]), strict=True)
        return ([text(a, b.data_type == "f") for a, b in zip(*row, strict=True)] for row in both)

    return {
        s.title: _Tab(s.sheet_state == "visible", partial(rows, s.title)) for s in book.worksheets
    }


def _placeholders(content: bytes, place: str) -> Sequence[object]:
    """Return the results that, in this workbook, only stand in for those of formulas.

    Programs that write a formula without calculating it store nothing, empty text or 0. A
    spreadsheet stores the last two as real results.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{place}: unpacked, the workbook is over the limit of "
                f"{MAX_FILE_BYTES // 10**6} MB. Save the sheet that you need as CSV."
            )
        names = archive.namelist()
        xml = b"".join(archive.read(n) for n in names if "worksheets/" in n or "workbook.xml" in n)
    if not _BLANK_OR_ZERO.search(xml):
        return ()
    was_calculated = "xl/calcChain.xml" in names or _REAL_RESULT.search(xml)
    if _TO_CALCULATE.search(xml) or not was_calculated:
        return None, "", 0
    return (None, "") if _NO_RESULT.search(xml) else (None,)


def _xls_tabs(content: bytes) -> dict[str, _Tab]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer():
            value = int(value)
        return _shown(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def rows(sheet: Any) -> Iterator[list[str]]:
        # Only a formula leaves empty text. A spreadsheet that calculated one signs the workbook.
        blank = UNCALCULATED if book.user_name.strip() in ("", "None") else ""
        for row in sheet.get_rows():
            yield [text(cell) or (blank if cell.ctype == xlrd.XL_CELL_TEXT else "") for cell in row]

    return {sheet.name: _Tab(not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}


def _shown(value: object, number_format: str | None) -> str:
    # A percent format scales what is shown. A sign in quotes or after a backslash does not.
    if type(value) in (int, float) and number_format and "%" in number_format:
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
        return f"{Decimal(str(value)).scaleb(2 * scaled):f}%"
    return str(value)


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
