"""From a text file, a workbook or a DataFrame to a table of text, before it is given any meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from itertools import filterfalse, islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd
import python_calamine as calamine

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Note, noted
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_FILE_BYTES, MAX_POPULATIONS
from bayescoho.runtime.text import decoded, file_content
from bayescoho.study.schema import Changes
from bayescoho.tables.cells import MISSING_CODE, UNCALCULATED, is_missing, is_number, quoted

# Room for a full table with its rows repeated or split three ways.
MAX_ROWS = 500_000
MAX_COLUMNS = 5_000
MAX_CELLS = 25_000_000
TOO_LARGE = (
    f"The limits are {MAX_POPULATIONS} populations and {MAX_DATA_YEARS} years. Keep only the part "
    "that you need."
)

_SAMPLED = 60
_YEAR = re.compile(r"\s*(19|20)\d\d\s*")

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PREVIEW_ROWS = 200
_FORMULA_END = rb"</(?:\w+:)?f>\s*"
_NO_RESULT = re.compile(_FORMULA_END + rb"</")
_BLANK_OR_ZERO = re.compile(_FORMULA_END + rb"(</|<(\w+:)?v ?/>|<(\w+:)?v>0?<)")
_REAL_RESULT = re.compile(_FORMULA_END + rb"<(\w+:)?v>(?!0?<)")
# A cell that has a formula or one of some styles, in the XML of a sheet.
_CELL = (
    rb'<(?:\w+:)?c\b(?=[^>]*(?: s="(?:%s)"|>\s*<(?:\w+:)?f\b))(?P<keys>[^>]*)(?<!/)>\s*'
    rb"(?P<formula><(?:\w+:)?f\b[^>]*>(?:[^<]*</(?:\w+:)?f>)?)?\s*"
    rb"(?:<(?:\w+:)?v\b[^>]*>(?P<value>[^<\s]*)(?:</(?:\w+:)?v>)?)?\s*</(?:\w+:)?c>"
)
_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Doubt(InputError):
    """Something that the reader cannot know, with the `answer` that it would propose, if any.

    The reader tries each answer and reads on, so that all doubts become one `Question`.
    """

    def __init__(
        self,
        finding: str,
        columns: Mapping[str, str] | None = None,
        settings: Changes | None = None,
    ) -> None:
        super().__init__(finding)
        chosen: Changes = {("data", "columns", role): h for role, h in (columns or {}).items()}
        self.answer = chosen | (settings or {})

    def in_file(self, number: int, place: str) -> "Doubt":
        """Return the doubt as one about the file that has this number in a study's list."""
        answer = {
            ("data", "file", str(number), *keys[1:])
            if keys[1] in ("columns", "sheet", "where")
            else keys: value
            for keys, value in self.answer.items()
        }
        return Doubt(str(self) if place in str(self) else f"{place}: {self}", settings=answer)


@dataclass(frozen=True)
class Sheet:
    """Rows of text, as the file holds them.

    Attributes
    ----------
    place
        The file and sheet, as a message names them.
    name
        The names of the file and sheet, which may say what the numbers are.
    rows
        Every row, empty ones too, so that a row's number is its position plus one.
    delimiter
        What separates the cells of a text file, or else nothing.
    notes
        What has been assumed in reading it so far.
    missing
        The user's own codes for an unknown value.
    """

    place: str
    name: str
    rows: Sequence[Sequence[str]]
    delimiter: str = ""
    notes: list[Note] = field(default_factory=list)
    missing: tuple[str, ...] = ()

    def lacks(self, text: str) -> bool:
        """Return whether a cell is blank, or holds a code for an unknown value."""
        text = text.strip()
        is_own = any(text.casefold() in (code.casefold(), f"{code}.0") for code in self.missing)
        return is_own or is_missing(text) or bool(MISSING_CODE.fullmatch(text))

    def note(self, entry: str, **facts: object) -> None:
        """Record something that was assumed in reading this sheet, which is the entry's `place`."""
        self.notes.append(noted(entry, **{"place": self.place} | facts))


@dataclass(frozen=True)
class RawTable:
    """A table of text under its headings.

    Attributes
    ----------
    sheet
        Where it was found.
    cells
        The text, with a distinct heading for each column.
    rows
        The number in the file of each row of `cells`.
    year
        The heading of the column of years, or None if the years run across.
    title
        The text above the headings.
    units
        What further rows of headings say of each column, such as "%".
    sources
        For a column gathered from many, the file's heading over each of its cells.
    kind
        The heading of the labels that said what each row counts, if any did.
    """

    sheet: Sheet
    cells: pd.DataFrame
    rows: pd.Series
    year: str | None
    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    sources: Mapping[str, pd.Series] = field(default_factory=dict)
    kind: str | None = None
    _distinct: dict[str, list[str]] = field(default_factory=dict, init=False)

    @property
    def place(self) -> str:
        """The file and sheet."""
        return self.sheet.place

    def note(self, entry: str, **facts: object) -> None:
        """Record something that was assumed in reading this table."""
        self.sheet.note(entry, **facts)

    def headings(self, but: Collection[str | None] = ()) -> list[str]:
        """Return the headings, in order, `but` for some."""
        return [heading for heading in map(str, self.cells) if heading not in but]

    def text(self, heading: str) -> pd.Series:
        """Return a column without stray spaces."""
        return self.cells[heading].astype("str").str.strip()

    def sample(self, heading: str, size: int = _SAMPLED) -> list[str]:
        """Return the first distinct values of a column, leaving out missing ones."""
        if heading not in self._distinct:
            texts = filterfalse(self.sheet.lacks, pd.unique(self.cells[heading].to_numpy()))
            self._distinct[heading] = list(dict.fromkeys(map(str.strip, islice(texts, _SAMPLED))))
        return self._distinct[heading][:size]

    def is_numeric(self, heading: str) -> bool:
        """Return whether a column has values, and at least half of them are numbers."""
        values = self.sample(heading, 20)
        return 2 * sum(map(is_number, values)) >= len(values) > 0

    def has_numbers(self, heading: str) -> bool:
        """Return whether a column has a number, or a formula, among its first values."""
        return any(is_number(text) or text.startswith("=") for text in self.sample(heading))

    def filled(self, heading: str) -> int:
        """Return how many cells of a column hold a value."""
        counts = self.text(heading).value_counts()
        return int(counts.drop(list(filter(self.sheet.lacks, counts.index))).sum())

    def only(self, wanted: pd.Series) -> "RawTable":
        """Return the rows that are `wanted`."""
        if wanted.all():
            return self
        return replace(self, cells=self.cells[wanted], rows=self.rows[wanted])

    def at(self, row: int, heading: str) -> str:
        """Name a cell for a message."""
        heading = self.sources[heading][row] if heading in self.sources else heading
        return f"{self.place}, row {self.rows[row]}, column {quoted(heading)}"


def first_row(holds: pd.Series) -> int:
    """Return the index of the first row in which something holds."""
    return int(holds.index[int(holds.to_numpy().argmax())])


def row_numbers(numbers: Sequence[int] | pd.Series) -> str:
    """Return "row 3" or "rows 3, 8 and 9"."""
    distinct = list(dict.fromkeys(numbers))
    return f"{'rows' if len(distinct) > 1 else 'row'} {listed(distinct)}"


def uncalculated(place: str) -> InputError:
    """Return the refusal of a formula that has no result."""
    return InputError(
        f"{place}: this formula was never calculated. Open the file in a spreadsheet, recalculate "
        "the formulas and save it, or type the value in."
    )


def open_sheet(path: Path, name: str | None, suits: Callable[[Sheet], int]) -> Sheet:
    """Return a text file, or a workbook's sheet: the one named, or else the only one that `suits`.

    Of several that do, the one that `suits` rates highest is proposed.
    """
    content = file_content(path)
    # A workbook is told from text by its first bytes, since file names mislead.
    if not content.startswith((_XLSX, _XLS)):
        sheet = text_sheet(path, content)
        if name is not None:
            sheet.note("unused_setting.sheet", sheet=quoted(name))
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
        sheet.note("one_sheet")
    return sheet


def text_sheet(path: Path, content: bytes) -> Sheet:
    """Split a text file into cells, whatever its encoding, line ends and delimiter."""
    text = decoded(content, path.name).replace("\x00", "").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path.name}: the file is empty. Give a table of years and spawners.")
    delimiter = _delimiter(text[:200_000])
    try:
        rows = limited(_split(text, delimiter), path.name)
    except csv.Error:
        raise InputError(
            f"{path.name}: a row runs on for over {csv.field_size_limit():,} characters. Close "
            "any open quotation mark, or save the table as CSV."
        ) from None
    if '"' in text and len(rows) < text.count("\n") + 1 - text.endswith("\n"):
        _refuse_swallowed_rows(rows, delimiter, path.name)
    return Sheet(path.name, path.stem, _with_row_names_headed(rows), delimiter)


def _with_row_names_headed(rows: list[Sequence[str]]) -> list[Sequence[str]]:
    """Head the row numbers that R's write.table leaves without a heading."""
    body = [row for row in rows[1:200] if row]
    if len(body) > 1 and all(
        len(row) == len(rows[0]) + 1 and row[0] == str(k) for k, row in enumerate(body, 1)
    ):
        return [("", *rows[0]), *rows[1:]]
    return rows


def limited(rows: Iterable[Sequence[str]], place: str) -> list[Sequence[str]]:
    """Collect rows, and stop as soon as there are more than any table within the limits has."""
    kept: list[Sequence[str]] = []
    width, remaining = 0, iter(rows)
    # The garbage collector soon stops visiting a tuple of strings, which halves the time.
    while batch := list(map(tuple, islice(remaining, 1000))):
        kept += batch
        width = max(width, *map(len, batch))
        if len(kept) > MAX_ROWS:
            raise InputError(f"{place}: it has over {MAX_ROWS:,} rows. {TOO_LARGE}")
        if width > MAX_COLUMNS or width * len(kept) > MAX_CELLS:
            raise InputError(f"{place}: it has too many columns, {width:,}. {TOO_LARGE}")
    return kept


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines: Iterable[str] = io.StringIO(text) if len(text) < 2**20 else _lines(text)
    if delimiter == " ":
        lines = (line.expandtabs().strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines(text: str) -> Iterator[str]:
    """Yield lines a megabyte at a time, since `StringIO` holds four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        if end - start > 2**21:
            raise csv.Error
        yield from io.StringIO(text[start:end])
        start = end


def _delimiter(head: str) -> str:
    """Choose the delimiter that gives the most rows of one width, and the most bare years."""

    def score(delimiter: str) -> float:
        try:
            rows = [row for row in islice(_split(head, delimiter), 200) if len(row) > 1]
        except csv.Error:
            return 0
        regular = max(Counter(map(len, rows)).values(), default=0)
        dated = sum(any(map(_YEAR.fullmatch, row)) for row in rows)
        # Spaces also split names and titles, so they must win by a wide margin.
        return (regular + dated) / (2.5 if delimiter == " " else 1)

    return max(["\t", ";", ",", "|", " "], key=score)


def _refuse_swallowed_rows(rows: Sequence[Sequence[str]], delimiter: str, place: str) -> None:
    """Refuse a quotation mark that is never closed, which would hide the rows after it."""
    gap = re.escape(delimiter)
    data_line = re.compile(rf"\n([^\n]*{gap})?\d{{4}}{gap}\d")
    for number, row in enumerate(rows, 1):
        if "\n" in "".join(row) and any(map(data_line.search, row)):
            raise InputError(
                f"{place}, row {number}: a quotation mark is not closed, so the rows after it "
                "fall into one cell. Close it or remove it."
            )


class _Tab(NamedTuple):
    """A sheet of a workbook that has yet to be read."""

    is_shown: bool
    rows: Callable[[], Iterator[list[str]]]


def _choose(
    tabs: dict[str, _Tab], name: str | None, suits: Callable[[Sheet], int], place: str
) -> str:
    if name is not None:
        alike = [known for known in tabs if known.strip().casefold() == name.strip().casefold()]
        if not alike:
            raise InputError(f'{place}: it has no sheet "{name}". {suggestion(name, tabs)}')
        return name if name in alike else alike[0]
    shown = [known for known, tab in tabs.items() if tab.is_shown] or list(tabs)
    if len(shown) == 1:
        return shown[0]
    previews = {known: islice(_trimmed(tabs[known].rows()), _PREVIEW_ROWS) for known in shown}
    merits = {known: suits(Sheet(place, known, list(rows))) for known, rows in previews.items()}
    tables = [known for known in shown if merits[known]]
    if len(tables) > 1:
        finding = f"{place}: the sheets {listed(map(quoted, tables), 20)} each hold a table."
        raise Doubt(finding, settings={("data", "sheet"): max(tables, key=merits.__getitem__)})
    return (tables or shown)[0]


_TOO_FAR = "it reaches to column "


def _xlsx_tabs(content: bytes, place: str) -> dict[str, _Tab]:
    book = calamine.load_workbook(_as_shown(content, place))

    def rows(name: str) -> Iterator[list[str]]:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        values = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        if len(values) == 1 and str(reach := values[0][0]).startswith(_TOO_FAR):
            raise InputError(
                f'{place}, sheet "{name}": {reach}. Delete any stray cells, name another sheet, or '
                "save the table that you need as CSV."
            )
        return ([cell if isinstance(cell, str) else _shown(cell) for cell in row] for row in values)

    return {
        tab.name: _Tab(tab.visible == calamine.SheetVisibleEnum.Visible, partial(rows, tab.name))
        for tab in book.sheets_metadata
        if tab.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _as_shown(content: bytes, place: str) -> io.BytesIO:
    """Return a workbook whose percentages and uncalculated formulas are text, since calamine reads only values."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{place}: unpacked, the workbook is over the limit of "
                f"{MAX_FILE_BYTES // 10**6} MB. Save the sheet that you need as CSV."
            )
        parts = {name: archive.read(name) for name in archive.namelist()}
    formats, placeholders = _percent_formats(parts), _placeholders(parts)

    def as_text(cell: re.Match[bytes]) -> bytes:
        keys, value = dict(re.findall(rb'(\w+)="(\w*)"', cell["keys"])), cell["value"]
        is_number = keys.get(b"t", b"n") == b"n"
        result = float(value) if value and is_number else value or (None if is_number else "")
        if cell["formula"] and result in placeholders:
            text = UNCALCULATED
        elif value and is_number and keys.get(b"s") in formats:
            text = _shown(result, formats[keys[b"s"]])
        else:
            return cell[0]
        reference = b' r="%s"' % keys[b"r"] if b"r" in keys else b""
        return b'<c%s t="str"><v>%s</v></c>' % (reference, text.encode())

    rewritten = io.BytesIO()
    with zipfile.ZipFile(rewritten, "w") as archive:
        for name, xml in parts.items():
            if "worksheets/" in name:
                xml = _within_reach(xml)
                if formats or placeholders:
                    xml = re.sub(_CELL % b"|".join(formats), as_text, xml)
            archive.writestr(name, xml)
    rewritten.seek(0)
    return rewritten


def _within_reach(xml: bytes) -> bytes:
    """Return a sheet or, if its rectangle of values would not fit in memory, one cell that says so."""
    filled = re.findall(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)', xml) or [(b"A", b"1")]
    columns, rows = map(set, zip(*filled, strict=True))
    last, depth = max(columns, key=lambda letters: (len(letters), letters)), max(map(int, rows))
    width = sum(26**power * (letter - 64) for power, letter in enumerate(reversed(last)))
    if width * depth <= 2 * MAX_CELLS:
        return xml
    cell = f'<c r="A1" t="str"><v>{_TOO_FAR}{last.decode()} and row {depth:,}</v></c>'
    return f'<worksheet><sheetData><row r="1">{cell}</row></sheetData></worksheet>'.encode()


def _percent_formats(parts: Mapping[str, bytes]) -> dict[bytes, str]:
    """Return the number format of each style of cell that shows a percent sign, by its number."""
    styles = ElementTree.fromstring(parts.get("xl/styles.xml", b"<none/>"))
    codes = {
        own.get("numFmtId"): own.get("formatCode", "") for own in styles.iterfind("{*}numFmts/*")
    }
    codes = {"9": "0%", "10": "0.00%", **codes}
    formats = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*"))
    return {b"%d" % number: code for number, code in enumerate(formats) if "%" in code}


def _placeholders(parts: Mapping[str, bytes]) -> Sequence[object]:
    """Return the results that, in this workbook, only stand in for those of formulas.

    Programs that write a formula without calculating it store nothing, empty text or 0. A
    spreadsheet stores the last two as real results.
    """
    xml = b"".join(parts[name] for name in parts if "worksheets/" in name or "workbook.xml" in name)
    if not _BLANK_OR_ZERO.search(xml):
        return ()
    was_calculated = "xl/calcChain.xml" in parts or _REAL_RESULT.search(xml)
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
        return _shown(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def rows(sheet: Any) -> Iterator[list[str]]:
        # Only a formula leaves empty text. A spreadsheet that calculated one signs the workbook.
        blank = UNCALCULATED if book.user_name.strip() in ("", "None") else ""
        for row in sheet.get_rows():
            yield [text(cell) or (blank if cell.ctype == xlrd.XL_CELL_TEXT else "") for cell in row]

    return {sheet.name: _Tab(not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()}


def _shown(value: object, number_format: str = "") -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    elif isinstance(value, calamine.CellError):
        return value.value
    # A percent format scales what is shown. A sign in quotes or after a backslash does not.
    if type(value) in (int, float) and "%" in number_format:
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
