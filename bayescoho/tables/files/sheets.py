"""Sheets and tables as text, before any meaning is given to them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse, islice
from pathlib import Path

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Notes
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_POPULATIONS
from bayescoho.runtime.text import decoded
from bayescoho.tables.files.cells import MISSING_CODE, is_missing, is_number, quoted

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
    notes: Notes = field(default_factory=Notes)
    missing: tuple[str, ...] = ()

    def lacks(self, text: str) -> bool:
        """Return whether a cell is blank, or holds a code for an unknown value."""
        text = text.strip()
        is_own = any(text.casefold() in (code.casefold(), f"{code}.0") for code in self.missing)
        return is_own or is_missing(text) or bool(MISSING_CODE.fullmatch(text))

    def note(self, code: str, finding: str, cure: str = "") -> None:
        """Record something that was assumed in reading this sheet."""
        self.notes.add(code, f"{self.place}: {finding}", cure)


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

    def note(self, code: str, finding: str, cure: str = "") -> None:
        """Record something that was assumed in reading this table."""
        self.sheet.note(code, finding, cure)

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
