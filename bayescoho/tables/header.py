"""Find the table in a sheet, among its titles, notes and extra rows of headings."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.tables.cells import (
    UNCALCULATED,
    clean_name,
    is_missing,
    is_number,
    is_words,
    quoted,
    year_of,
)
from bayescoho.tables.columns import ORIGINS
from bayescoho.tables.headings import (
    role_named,
    role_of,
    says,
    says_summary,
    squeezed,
    stated_power,
    words,
)
from bayescoho.tables.sheets import (
    Doubt,
    RawTable,
    Sheet,
    limited,
    open_sheet,
    row_numbers,
    uncalculated,
)

SEPARATE_TABLES = (
    "Put each table in a file or sheet of its own, and list them in a study's [data] file."
)

SECTION = "section"

_SEARCHED_ROWS = 200
_MOST_HEADING_ROWS = 5
_YEARS_MARGIN = 0.8
_SPLIT_NUMBER = re.compile(r",[1-9]\d{0,2},\d{3}(\.\d+)?,")


def merit_as_counts(sheet: Sheet) -> int:
    """Return 0 for a sheet with no table of years, and the more the surer that it holds spawners."""
    if (found := _find_header(sheet.rows, None)) is None:
        return 0
    texts = [sheet.name, *(text for row in sheet.rows[: found[0] + 1] for text in row)]
    is_named = any(role_named(text) in ORIGINS or says(text, "spa?wn|esc") for text in texts)
    is_counted = any(says(text, "count|abund|adult") for text in texts)
    is_stale = says(sheet.name, r"\b(old|copy|summary|chart|draft)\b")
    return 1 + 4 * is_named + 2 * (is_named or is_counted) + (not is_stale)


def find_table(sheet: Sheet, year: str | None) -> RawTable:
    """Return the table in a sheet. `year` is the heading of its years, if the user named one."""
    found = _find_header(sheet.rows, year) or _find_header(sheet.rows, None)
    # Formulas that have no result may be the years or the headings that were sought.
    for number, row in enumerate(sheet.rows[: found[0] + 1 if found else _SEARCHED_ROWS], 1):
        if UNCALCULATED in row and (not found or number > found[0]):
            raise uncalculated(f"{sheet.place}, row {number}, column {row.index(UNCALCULATED) + 1}")
    if found is None:
        raise InputError(_why_no_table(sheet, year))
    top, column = found
    start = top + 1 if column is None else _first_data_row(sheet.rows, top, column)
    raw = table_under(sheet, top, start, column)
    if column is not None:
        _check_widths(sheet, top, start, column)
        raw = _with_sections(raw, top)
    return raw


def _with_sections(raw: RawTable, top: int) -> RawTable:
    """Add a column for labels that stand alone on a row, each over its own run of years."""
    if SECTION in raw.cells or "population" in map(role_named, raw.cells.columns):
        return raw
    labels = {}
    rows = raw.sheet.rows
    for k in range(top + 1, len(rows) - 1):
        row = rows[k]
        is_label = row and not any(row[1:]) and is_words(row[0]) and not year_of(row[0])
        if is_label and any(map(year_of, rows[k + 1])):
            labels[k + 1] = clean_name(row[0])
    if len(set(labels.values())) < 2:
        return raw
    sections = pd.Series(labels).reindex(raw.rows, method="ffill").fillna("")
    column = pd.Series(sections.to_numpy(), index=raw.cells.index, dtype=object)
    return replace(raw, cells=raw.cells.assign(**{SECTION: column}))


def table_under(sheet: Sheet, top: int, start: int, year: int | None) -> RawTable:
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
    rows, years = pd.Series(numbers, dtype=int) + 1, None if year is None else names[year]
    return RawTable(sheet, cells, rows, years, title, dict(zip(names, units, strict=True)))


def small_table(path: Path, is_header: Callable[[Sequence[str]], bool], lack: str) -> RawTable:
    """Return the table under a file's first row that `is_header`, or refuse the file for that `lack`."""

    def top(sheet: Sheet) -> int | None:
        return next((k for k, row in enumerate(sheet.rows[:50]) if is_header(row)), None)

    try:
        sheet = open_sheet(path, None, lambda one: top(one) is not None)
    except Doubt as doubt:
        raise InputError(f"{doubt} Keep one.") from None
    if (found := top(sheet)) is None:
        raise InputError(f"{sheet.place}: {lack}")
    return table_under(sheet, found, found + 1, None)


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
            if _heads_years(text, named):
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


def _heads_years(text: str, named: str | None) -> bool:
    return squeezed(text) == squeezed(named) if named else role_of(text) == "year"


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
    return list(accumulate(row, lambda before, text: str(text or before), initial=""))[1:]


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


def _check_widths(sheet: Sheet, top: int, start: int, year: int) -> None:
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
        sheet.note("short_rows", rows=row_numbers(short))


def _why_no_table(sheet: Sheet, named: str | None) -> str:
    rows = [row for row in sheet.rows[:_SEARCHED_ROWS] if "".join(row).strip()]
    if not rows:
        return f"{sheet.place}: it is empty. Give a table of years and spawners."
    for k, row in enumerate(rows):
        for column, text in enumerate(row if len(row) > 1 else ()):
            if _heads_years(text, named):
                below = next(filter(None, _column(rows[k + 1 :], column)), None)
                example = f", for {quoted(below)} is not a year" if below else ""
                return (
                    f"{sheet.place}: there are no years under {quoted(text)}{example}. Give a row "
                    "for each year, with the year in four digits."
                )
    first = max(rows[:10], key=len)
    if any(map(year_of, rows[0])) and any(map(is_number, rows[0])):
        return f'{sheet.place}: it has no headings. Add a first row such as "year,spawners".'
    if named:
        return f"{sheet.place}: there is no column {quoted(named)} to take as year. {suggestion(named, first)}"
    return (
        f"{sheet.place}: no column of years was found among {listed(map(quoted, first))}. Head it "
        '"year", and give each year in four digits.'
    )


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Return a DataFrame as the sheet that it would be saved as."""
    frame = _with_index_as_columns(frame)
    columns = [
        np.where(column.isna(), "", column.astype(str).to_numpy(object))
        for _, column in frame.items()
    ]
    place = "the DataFrame"
    return Sheet(place, "", [list(frame.columns), *limited(zip(*columns, strict=True), place)])


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Make a column of each level of the index that has a name, or holds years or populations."""
    headings = [" ".join(map(str, h)) if isinstance(h, tuple) else str(h) for h in frame.columns]
    roles = set(map(role_of, headings))
    is_across = any(map(year_of, headings))
    levels = {}
    for k, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(k)
        texts = [str(value) for value in level[:1000].unique()]
        if name:
            if name not in frame.columns:
                levels[str(name)] = level
        elif texts and all((found := year_of(text)) and found[0] >= 1800 for text in texts):
            if "year" not in roles:
                levels["year"] = level
        # Labels that never repeat down a column of years only name the rows.
        elif (
            (is_across or not level.is_unique)
            and "population" not in roles
            and any(map(is_words, texts))
        ):
            levels["population"] = level
    flat = frame.set_axis(headings, axis=1).reset_index(drop=True)
    return pd.concat([pd.DataFrame(levels), flat], axis=1) if levels else flat
