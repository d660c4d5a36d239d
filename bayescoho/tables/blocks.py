"""Find the table in a sheet, among its titles, notes and extra rows of headings."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse, islice, pairwise

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.cells import (
    MISSING_CODE,
    clean_name,
    is_missing,
    is_number,
    is_words,
    quoted,
    year_of,
)
from bayescoho.tables.headings import ORIGINS, role_of, says_summary, squeezed, stated_power, words
from bayescoho.tables.sheets import Sheet

SEPARATE_TABLES = (
    "Put each table in a file or sheet of its own, and list them in a study's [data] file."
)

SECTION = "section"

_SEARCHED_ROWS = 200
_MOST_HEADING_ROWS = 5
_YEARS_MARGIN = 0.8
_SPLIT_NUMBER = re.compile(r",[1-9]\d{0,2},\d{3}(\.\d+)?,")


@dataclass(frozen=True)
class Block:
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
    """

    sheet: Sheet
    cells: pd.DataFrame
    rows: pd.Series
    year: str | None
    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    sources: Mapping[str, pd.Series] = field(default_factory=dict)

    @property
    def place(self) -> str:
        """The file and sheet."""
        return self.sheet.place

    def text(self, heading: str) -> pd.Series:
        """Return a column without stray spaces."""
        return self.cells[heading].astype("str").str.strip()

    def sample(self, heading: str, size: int = 60) -> list[str]:
        """Return the first distinct values of a column, leaving out missing ones."""
        column = self.cells[heading].to_numpy()
        for part in (column[: 5 * size], column):
            texts = (text.strip() for text in pd.unique(part) if not is_missing(text))
            if values := list(islice(filterfalse(MISSING_CODE.fullmatch, texts), size)):
                return values
        return []

    def is_numeric(self, heading: str) -> bool:
        """Return whether a column has values, and at least half of them are numbers."""
        values = self.sample(heading, 20)
        return 2 * sum(map(is_number, values)) >= len(values) > 0

    def only(self, wanted: pd.Series) -> "Block":
        """Return the rows that are `wanted`."""
        if wanted.all():
            return self
        return replace(self, cells=self.cells[wanted], rows=self.rows[wanted])

    def at(self, row: int, heading: str) -> str:
        """Name a cell for a message."""
        heading = self.sources[heading][row] if heading in self.sources else heading
        return f"{self.place}, row {self.rows[row]}, column {quoted(heading)}"


def holds_table(sheet: Sheet) -> bool:
    """Return whether a sheet has headings over years, or years as headings."""
    return _find_header(sheet.rows, None) is not None


def find_block(sheet: Sheet, year: str | None, notes: list[str]) -> Block:
    """Return the table in a sheet. `year` is the heading of its years, if the user named one."""
    found = _find_header(sheet.rows, year) or _find_header(sheet.rows, None)
    if found is None:
        raise InputError(_why_no_table(sheet))
    top, column = found
    start = top + 1 if column is None else _first_data_row(sheet.rows, top, column)
    block = block_under(sheet, top, start, column)
    if column is not None:
        _check_widths(sheet, top, start, column, notes)
        block = _with_sections(block, top)
    if block.title:
        notes.append(
            f"{sheet.place}: the headings are in row {top + 1}, under {quoted(block.title)}."
        )
    return block


def _with_sections(block: Block, top: int) -> Block:
    """Add a column for labels that stand alone on a row, each over its own run of years."""
    if SECTION in block.cells or "population" in map(role_of, block.cells.columns):
        return block
    labels = {}
    rows = block.sheet.rows
    for k in range(top + 1, len(rows) - 1):
        row = rows[k]
        is_label = row and not any(row[1:]) and is_words(row[0]) and not year_of(row[0])
        if is_label and any(map(year_of, rows[k + 1])):
            labels[k + 1] = clean_name(row[0])
    if len(set(labels.values())) < 2:
        return block
    sections = pd.Series(labels).reindex(block.rows, method="ffill").fillna("")
    column = pd.Series(sections.to_numpy(), index=block.cells.index, dtype=object)
    return replace(block, cells=block.cells.assign(**{SECTION: column}))


def block_under(sheet: Sheet, top: int, start: int, year: int | None) -> Block:
    """Return the rows from `start` on, under the headings in row `top`. Both count from 0."""
    width = max(map(len, sheet.rows[top:]))

    def padded(row: Sequence[str]) -> Sequence[str]:
        return row if len(row) == width else (*row, *[""] * width)[:width]

    def cleaned(row: Sequence[str]) -> list[str]:
        return [clean_name(text) for text in padded(row)]

    headings, units = _headings(
        cleaned(sheet.rows[top - 1] if top else ()),
        cleaned(sheet.rows[top]),
        [cleaned(row) for row in sheet.rows[top + 1 : start]],
    )
    numbers = [number for number in range(start, len(sheet.rows)) if any(sheet.rows[number])]
    grid = np.array([padded(sheet.rows[number]) for number in numbers], object).reshape(-1, width)
    kept = [j for j, heading in enumerate(headings) if heading or any(grid[:, j])]
    names = _distinct([heading or f"column {j + 1}" for j, heading in enumerate(headings)])
    cells = pd.DataFrame(grid, columns=names, dtype=object, copy=False).iloc[:, kept]
    title = clean_name(" ".join(text for row in sheet.rows[:top] for text in row)[:2000])
    return Block(
        sheet,
        cells,
        pd.Series(numbers, dtype=int) + 1,
        None if year is None else names[year],
        title,
        dict(zip(names, units, strict=True)),
    )


def run_of_years(texts: Sequence[str]) -> bool:
    """Return whether cells are years that mostly rise or fall in even steps, as counts never do."""
    years = [found[0] for found in map(year_of, texts) if found]
    steps = Counter(after - before for before, after in pairwise(years) if after != before)
    regular = max(steps[1] + steps[2], steps[-1] + steps[-2])
    filled = sum(not is_missing(text) and not is_words(text) for text in texts)
    return regular > 0.6 * steps.total() and len(years) >= _YEARS_MARGIN * filled


def _find_header(rows: Sequence[Sequence[str]], named: str | None) -> tuple[int, int | None] | None:
    """Return the row of headings and the column of years, which is None if years run across."""
    head = rows[:_SEARCHED_ROWS]
    found: list[tuple[int, int, int, int]] = []
    for top, row in enumerate(head):
        if found and top >= min(found)[0]:
            break
        filled = sum(bool(text.strip()) for text in row)
        for column, text in enumerate(row if filled > 1 else ()):
            if squeezed(text) == squeezed(named) if named else role_of(text) == "year":
                below = _column(rows[top + 1 : top + _SEARCHED_ROWS], column)
                first = next((k for k, cell in enumerate(below) if _is_period(cell)), None)
                if first is not None:
                    found.append((top + 1 + first, -filled, -top, column))
        if not found and sum(year_of(text) is not None for text in row) > 1 and run_of_years(row):
            label = next((text for text in row if text.strip()), "")
            if year_of(label) is None or not row[0].strip():
                return top, None
    if found:
        _, _, top, column = min(found)
        return -top, column
    return None if named else _unheaded_years(head)


def _unheaded_years(head: Sequence[Sequence[str]]) -> tuple[int, int] | None:
    """Find a column of years by its values, under a heading that is blank or unknown."""
    for column in range(min(max(map(len, head), default=0), 20)):
        texts = _column(head, column)
        if run_of_years(texts):
            first = next(k for k, text in enumerate(texts) if year_of(text))
            above = [k for k in range(first) if any(map(is_words, head[k]))]
            if above:
                return above[-1], column
    return None


def _is_period(text: str) -> bool:
    return year_of(text) is not None or text.strip().removesuffix(".0").isdecimal()


def _column(rows: Sequence[Sequence[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


def _first_data_row(rows: Sequence[Sequence[str]], top: int, year: int) -> int:
    """Skip further rows of headings: those with words over columns of numbers."""
    start = top + 1
    body = rows[start : start + 60]
    width = max(map(len, body))
    columns = [[text for text in _column(body, j) if not is_missing(text)] for j in range(width)]
    numeric = [sum(map(is_number, texts)) > len(texts) / 2 for texts in columns]
    for k, row in enumerate(body[:_MOST_HEADING_ROWS]):
        worded = [j for j, text in enumerate(row) if numeric[j] and is_words(text)]
        period = columns[year] and year < len(row) and row[year]
        if not period or not _is_period(period):
            summary = any(says_summary(text) for text in row) and any(map(is_number, row))
            is_heading = bool(worded) and not summary and not (k == 0 and any(map(is_number, row)))
        else:
            # A row of settings may start with a year, which the data then give again.
            is_heading = len(worded) > 1 and _column(body[k + 1 :], year)[:1] != [period]
            is_heading &= not any(map(_is_period, _column(body[k + 1 : k + 2], year)))
            is_heading &= k + 1 < len(body)
            if not is_heading:
                break
        if is_heading:
            start = top + k + 2
    return start


def _headings(
    above: list[str], own: list[str], below: list[list[str]]
) -> tuple[list[str], list[str]]:
    """Join each heading to the group above or the parts below it, and return the units apart."""
    units = [" ".join(filter(None, texts)) for texts in zip(*below, strict=True)] or [""] * len(own)
    if len(below) == 1 and any(role_of(b) and not a for a, b in zip(own, below[0], strict=True)):
        pairs = zip(_carried(own), below[0], own, strict=True)
        return [f"{group} {part}".strip() if part else alone for group, part, alone in pairs], units
    repeated = {heading for heading, count in Counter(own).items() if heading and count > 1}
    is_row_of_groups = sum(map(bool, above)) > 1
    headings = []
    for heading, over, group in zip(own, above, _carried(above), strict=True):
        if not is_row_of_groups:
            headings.append(heading)
        elif heading in repeated and role_of(heading) != "year":
            headings.append(f"{group} {heading}".strip())
        elif _is_part_of_harvest(group, heading) and not above[0]:
            headings.append(f"{group} {heading}")
        elif stated_power(over) and above[0] and role_of(f"{above[0]} {own[0]}") != "year":
            headings.append(heading)  # The rest of a title, split at its comma.
        else:
            whole = f"{over} {heading}".strip()
            headings.append(whole if role_of(whole) and role_of(whole) != "population" else heading)
    return headings, units


def _is_part_of_harvest(group: str, heading: str) -> bool:
    """Return whether a heading such as "Ocean", "River" or "Hatchery" needs the group above it."""
    is_bare = len(words(heading)) == 1 and role_of(heading) in (None, "population", *ORIGINS[1:])
    return is_bare and role_of(group) in ("harvest", "catch", "harvest_rate")


def _carried(row: list[str]) -> list[str]:
    """Carry each heading right, across the blanks that a merged cell leaves."""
    carried: list[str] = []
    for text in row:
        carried.append(text or (carried[-1] if carried else ""))
    return carried


def _distinct(headings: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for heading in headings:
        name = heading
        while seen[name]:
            seen[heading] += 1
            name = f"{heading} #{seen[heading]}"
        seen[name] = 1
        names.append(name)
    return names


def _check_widths(sheet: Sheet, top: int, start: int, year: int, notes: list[str]) -> None:
    """Refuse a row of a text file whose cells cannot be under the right headings."""
    width = len(sheet.rows[top])
    uneven = [k for k in range(start, len(sheet.rows)) if len(sheet.rows[k]) != width]
    short = []
    # Empty cells at the end of every row mean nothing. On a few, they may hide a split "1,300".
    is_mixed = sheet.delimiter == "," and any(
        len(row) == width and any(map(year_of, row)) for row in sheet.rows[start : start + 200]
    )
    for k in uneven if sheet.delimiter else ():
        row = sheet.rows[k]
        if not any(map(year_of, row[: year + 3])):
            continue
        is_split = is_mixed and len(row) > width and _SPLIT_NUMBER.search(",".join(row))
        if "".join(row[width:]).strip() or sheet.delimiter == " " or is_split:
            raise InputError(
                f"{sheet.place}, row {k + 1}: it has {len(row)} cells, under {width} headings. Give "
                "each column a heading and a value, and put quotation marks round a name or number "
                f"that holds a {'space' if sheet.delimiter == ' ' else repr(sheet.delimiter)}."
            )
        if len(row) < width:
            short.append(k + 1)
    if short:
        notes.append(
            f"{sheet.place}: cells are lacking in {row_numbers(short)}, and were taken as the last "
            "ones, left blank. Check that the others are under the right headings."
        )


def first_row(holds: pd.Series) -> int:
    """Return the index of the first row in which something holds."""
    return int(holds.index[int(holds.to_numpy().argmax())])


def row_numbers(numbers: Sequence[int] | pd.Series) -> str:
    """Return "row 3" or "rows 3, 8 and 9"."""
    distinct = list(dict.fromkeys(numbers))
    return f"{'rows' if len(distinct) > 1 else 'row'} {listed(distinct)}"


def _why_no_table(sheet: Sheet) -> str:
    rows = [row for row in sheet.rows[:_SEARCHED_ROWS] if "".join(row).strip()]
    if not rows:
        return f"{sheet.place}: it is empty. Give a table of years and spawners."
    for row in rows:
        if len(row) > 1 and (years := [text for text in row if role_of(text) == "year"]):
            return (
                f"{sheet.place}: there are no years under {quoted(years[0])}. Give a row for each "
                "year, with the year in four digits."
            )
    first = max(rows[:10], key=len)
    if any(map(year_of, rows[0])) and any(map(is_number, rows[0])):
        return f'{sheet.place}: it has no headings. Add a first row such as "year,spawners".'
    return (
        f"{sheet.place}: no column of years was found among {listed(map(quoted, first))}. Head it "
        '"year", or name it with --column year=HEADING.'
    )
