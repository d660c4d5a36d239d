"""What a page is made of. All text here is plain, and is escaped where it is shown."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayescoho.notes import Note
from bayescoho.report.words import BLANK, heading, number

if TYPE_CHECKING:
    from bayescoho.report.plotting import Chart

Tone = Literal["", "good", "doubtful", "bad", "quiet"]


@dataclass(frozen=True)
class Cell:
    """A value, with smaller `details` under it. `prose` wraps, and is set to the left."""

    text: str
    details: Sequence[str] = ()
    tone: Tone = ""
    prose: bool = False

    def in_one_line(self) -> str:
        """Return the value with its details in brackets."""
        details = ", ".join(filter(None, self.details))
        return f"{self.text} ({details})" if details else self.text


@dataclass(frozen=True)
class Table:
    """Rows whose first `labels` cells name them. A blank first label continues the row above."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    note: str = ""

    @property
    def groups(self) -> list[list[Sequence[Cell]]]:
        """The rows, gathered under their first labels."""
        groups: list[list[Sequence[Cell]]] = []
        for row in self.rows:
            if row[0].text or not groups:
                groups.append([])
            groups[-1].append(row)
        return groups

    def frame(self) -> pd.DataFrame:
        """Return the table as text, with its caption as the name of its columns."""
        texts = [[cell.in_one_line() for cell in row] for row in self.rows]
        frame = pd.DataFrame(texts, columns=list(self.header)).set_index(self.header[0])
        return frame.rename_axis(columns=self.caption)


@dataclass(frozen=True)
class Bullets:
    """Sentences in a list."""

    items: Sequence[str]
    cautionary: bool = False


@dataclass(frozen=True)
class Terms:
    """Terms, each with its meaning."""

    entries: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Key:
    """One entry of a legend. `marker` and `line` are as matplotlib writes them."""

    label: str
    colour: str
    marker: str = ""
    line: str = ""
    hollow: bool = False
    band: float = 0.0
    """The opacity of a band, if it is one."""


@dataclass(frozen=True)
class Tile:
    """One panel of a figure as a PNG, with its size on the page in CSS pixels."""

    heading: str
    alt: str
    png: bytes
    width: int
    height: int
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Picture:
    """A figure: whole in `png` for the file `name`, and as tiles that flow to fit the page."""

    name: str
    title: str
    caption: str
    keys: Sequence[Key]
    tiles: Sequence[Tile]
    png: bytes


@dataclass(frozen=True)
class Fold:
    """Detail that opens on a click. Unless it is `printed`, paper shows it only if it was opened."""

    summary: str
    parts: Sequence["Part"]
    printed: bool = False


type Part = str | Table | Bullets | Terms | Chart | Picture | Fold


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. One with no parts is left out."""

    heading: str
    parts: Iterable[Part]
    new_page: bool = False


@dataclass(frozen=True)
class Finding:
    """A sentence or a few, with a `topic` for the reader who skims."""

    text: str
    topic: str = ""


@dataclass(frozen=True)
class Page:
    """A report. `cautions` qualify the findings, and if it has not `converged` none can be relied on."""

    title: str
    subtitle: str
    findings: Sequence[Finding]
    sections: Sequence[Section]
    cautions: Sequence[str] = ()
    converged: bool = True
    notes: Sequence[Note] = ()
    file: str = "report.html"
    for_council: bool = False
    """Whether its findings are one answer, with no list of contents."""
    tables: Sequence[Table] = ()
    """What the terminal prints under the findings."""
    footnote: str = ""
    """What the terminal prints last, however little room there is."""


READ_HEADING = "What was read"
NO_CELL = Cell(BLANK, tone="quiet")


def lined(text: str, *details: str, tone: Tone = "") -> Cell:
    """Return a cell with those of its `details` that are not empty."""
    return Cell(text, tuple(filter(None, details)), tone)


def pivot[Row, Column](
    words: str,
    rows: Iterable[Row],
    labels: Mapping[str, Callable[[Row], str | Cell]],
    columns: Mapping[Column, str],
    column: Callable[[Row], Column],
    cell: Callable[[Row], Cell],
) -> Table:
    """Return a table with a cell for each of some records, and a dash where there is none.

    Parameters
    ----------
    words
        Its caption and its note, on a line each.
    rows
        The records, in the order of the table's rows.
    labels
        The heading of each column that names the rows, with what it says of a record.
    columns, column
        The heading of each other column, and the one that a record belongs in.
    cell
        What a record's cell holds.
    """
    lines: dict[tuple[str, ...], tuple[list[Cell], dict[Column, Cell]]] = {}
    for row in rows:
        if (place := column(row)) in columns:
            named = [
                each if isinstance(each := label(row), Cell) else Cell(each)
                for label in labels.values()
            ]
            lines.setdefault(tuple(each.text for each in named), (named, {}))[1][place] = cell(row)
    body, above = [], None
    for (first, *rest), cells in lines.values():
        shown = Cell("") if rest and first.text == above else first
        body.append([shown, *rest, *(cells.get(place, NO_CELL) for place in columns)])
        above = first.text
    return table(words, [*labels, *columns.values()], body, len(labels))


type Line = Sequence[Cell | str]


def table(words: str, header: Sequence[str], rows: Iterable[Line], labels: int = 1) -> Table:
    """Return a table whose `words` are its caption and its note, on a line each."""
    caption, _, note = words.partition("\n")
    cells = [[Cell(each) if isinstance(each, str) else each for each in row] for row in rows]
    return Table(caption, header, cells, labels, note)


MOST_ROWS = 200
_LONGEST_UNWRAPPED = 28
_VERDICTS = ("agrees", "passed", "converged")


def frame_table(name: str, frame: pd.DataFrame, most: int = MOST_ROWS, caption: str = "") -> Table:
    """Return the rows of `name`.csv. If they are too many, those that failed a test come first."""
    note, total = "", len(frame)
    if total > most:
        verdicts = [column for column in _VERDICTS if column in frame]
        failed = frame[verdicts].eq(False).any(axis=1).to_numpy()
        frame = frame.iloc[np.argsort(~failed, kind="stable")[:most]]
        which = ", with any that did not pass first" if failed.any() else ""
        note = f"These are {most} of {total:,} rows{which}; {name}.csv has all."
    columns = {
        str(column): [_cell(str(column), value) for value in values.tolist()]
        for column, values in frame.items()
        if not _says_nothing(str(column), values)
    }
    for column, cells in columns.items():
        if frame[column].map(lambda value: isinstance(value, str) and value != "").all() or any(
            len(cell.text) > _LONGEST_UNWRAPPED for cell in cells
        ):
            columns[column] = [Cell(cell.text, tone=cell.tone, prose=True) for cell in cells]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(caption, [heading(column) for column in columns], rows, note=note)


def _says_nothing(column: str, values: pd.Series) -> bool:
    if column in ("converged", "rate_basis"):
        return bool(values.isin([True, "total"]).all())
    return bool(len(values)) and bool((values.isna() | (values == "")).all())


def _cell(column: str, value: Any) -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell(
            "yes" if value else "no", tone="bad" if column in _VERDICTS and not value else ""
        )
    if pd.isna(value):
        return NO_CELL
    if isinstance(value, int | float | np.number):
        if "year" in column or column in ("seed", "brood", "first", "last"):
            return Cell(f"{value:.0f}" if float(value).is_integer() else number(float(value)))
        return Cell(f"{value:.3f}" if "r_hat" in column else number(float(value)))
    return Cell(str(value))
