"""Tell the rows of data from notes and totals, and give each its population and year."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.cells import (
    PLAIN_NUMBER,
    UNCALCULATED,
    clean_name,
    is_missing,
    is_number,
    is_words,
    number_text,
    quoted,
    year_of,
)
from bayescoho.tables.header import SEPARATE_TABLES
from bayescoho.tables.headings import role_of, says_summary, squeezed
from bayescoho.tables.sheets import RawTable, first_row, row_numbers, uncalculated

_MOST_OTHER_ROWS = 5_000
_SPAN = re.compile(r"\d{4} ?[-\u2013] ?(\d\d){1,2}")
_DITTOS = ('"', "''", "\u201d", "\u3003", "ditto", "do.")
_NOT_COUNTED = re.compile("forecast|project|predict|partial|incomplete", re.IGNORECASE)


def read_labels(raw: RawTable, heading: str) -> pd.Series:
    """Return a column of names, with "" for a blank."""
    codes, texts = _distinct_texts(raw, heading)
    names = np.array(list(map(clean_name, texts)), object)
    return pd.Series(names[codes], index=raw.cells.index, dtype=object)


def _distinct_texts(raw: RawTable, heading: str) -> tuple[np.ndarray, pd.Index]:
    if (is_formula := raw.cells[heading] == UNCALCULATED).any():
        raise uncalculated(raw.at(first_row(is_formula), heading))
    return pd.factorize(raw.cells[heading])


def read_populations(raw: RawTable, headings: Sequence[str]) -> pd.Series:
    """Return each row's population, carrying down a name that is given on its first row only."""
    parts = []
    for heading in headings:
        names = read_labels(raw, heading)
        if (is_ditto := names.isin(_DITTOS)).any():
            names = names.mask(is_ditto).ffill().fillna("")
        listed_once = names[~raw.rows.duplicated()]
        named = listed_once != ""
        if not named.all() and not (named & (listed_once == listed_once.shift())).any():
            is_total = _labelled_as_totals(raw, heading) & (names == "")
            names = names.mask(names == "").ffill().fillna("").mask(is_total, "Total")
            raw.note("carried_down.names", heading=quoted(heading))
        parts.append(names)
    joined = parts[0]
    for part in parts[1:]:
        joined = (joined + " " + part).str.strip()
    return joined


def carried_to_neighbours(
    raw: RawTable, labels: pd.Series, populations: pd.Series, role: str
) -> pd.Series:
    """Carry down a region or stratum that is given once, beside the first of its populations."""
    given = labels[(labels != "") & ~raw.rows.duplicated()]
    is_unlabelled = ~populations.isin(populations[given.index])
    if len(given) < 2 or given.duplicated().any() or not is_unlabelled.any():
        return labels
    raw.note("carried_down.labels", role=role)
    return labels.mask(labels == "").ffill().fillna("")


def _labelled_as_totals(raw: RawTable, heading: str) -> pd.Series:
    """Return the rows that say "total" to the left of a column, as under a stratum's name."""
    found = pd.Series(False, raw.cells.index)
    for other in raw.cells.columns[: list(raw.cells.columns).index(heading)][:5]:
        texts = raw.cells[other]
        found |= texts.isin([text for text in texts.unique()[:2000] if "total" in text.lower()])
    return found


def with_years_carried(raw: RawTable, year: str, population: str) -> RawTable:
    """Carry down a year that is given once for a run of populations, as in a pivot table."""
    years = raw.cells[year]
    blank = years == ""
    is_pivot = blank.mean() > 0.4 and not (~blank & (years == years.shift())).any()
    if not is_pivot or (raw.cells[population][blank] == "").mean() > 0.2:
        return raw
    raw.note("carried_down.years", heading=quoted(year))
    return replace(raw, cells=raw.cells.assign(**{year: years.mask(blank).ffill().fillna("")}))


def selected(raw: RawTable, where: Mapping[str, Sequence[str]], names: Sequence[str]) -> RawTable:
    """Keep the rows that have, under each heading of `where`, one of its labels.

    What is written on a first row only is carried down first, in these columns and in `names`.
    """
    if raw.year and names:
        raw = with_years_carried(raw, raw.year, names[0])
    labels = {heading: read_populations(raw, [heading]) for heading in (*names, *where)}
    raw = replace(raw, cells=raw.cells.assign(**labels))

    def plain(text: str) -> str:
        return str(float(text)) if re.fullmatch(PLAIN_NUMBER, text) else clean_name(text).casefold()

    for heading, wanted in where.items():
        found = raw.cells[heading].unique()
        if lacking := [label for label in wanted if plain(label) not in map(plain, found)]:
            raise InputError(
                f"{raw.place}: no row that is kept has {quoted(lacking[0])} under {quoted(heading)}. "
                f"Give --where one of {listed(map(quoted, found), 20)}."
            )
        kept = [label for label in found if plain(label) in map(plain, wanted)]
        raw = raw.only(raw.cells[heading].isin(kept))
    return raw


def read_years(raw: RawTable, heading: str, values: Sequence[str]) -> pd.Series:
    """Return each row's year, or NaN for a row that is a note, a total or a repeated heading.

    `values` are the headings of the numbers that will be read. A row that has any must have a year.
    """
    codes, distinct = _distinct_texts(raw, heading)
    texts = [str(text) for text in distinct[: 4 * _MOST_OTHER_ROWS]]
    found = list(map(year_of, texts))
    if not any(found):
        found = _counted_years(raw, heading, texts)
    dated = {text: year[1] for text, year in zip(texts, found, strict=True) if year}
    for kind, entry in {"season": "year_from_date.season", "date": "year_from_date.date"}.items():
        if example := next((text for text in dated if dated[text] == kind), None):
            raw.note(entry, example=quoted(example))
    if guess := next(filter(_NOT_COUNTED.search, dated), None):
        raw.note("partial_year", year=quoted(guess))
    known = np.full(len(distinct), np.nan)
    known[: len(found)] = [year[0] if year else np.nan for year in found]
    years = pd.Series(known[codes], index=raw.cells.index)
    _check_other_rows(raw, heading, values, years.isna())
    if years.isna().all():
        raise InputError(f"{raw.place}: there are no years under {quoted(heading)}. Add them.")
    return years


def _counted_years(raw: RawTable, heading: str, texts: list[str]) -> list[tuple[int, str] | None]:
    """Read years that are numbered 1, 2, 3, as in simulated data."""
    digits = [text.strip().removesuffix(".0") for text in texts]
    years = [int(text) if text.isdecimal() and len(text) < 4 else None for text in digits]
    known = sorted({year for year in years if year is not None})
    if known and known[-1] < 100 and np.diff(known).max(initial=0) > 20:
        raise InputError(
            f"{raw.place}, column {quoted(heading)}: the years seem to have two digits and to "
            "cross a century. Write each with four."
        )
    if known:
        raw.note("numbered_years", first=known[0], last=known[-1])
    return [None if year is None else (year, "year") for year in years]


def _check_other_rows(raw: RawTable, year: str, values: Sequence[str], other: pd.Series) -> None:
    """Refuse a row with numbers and no year, unless it is a total. Note those that are left out."""
    left_out = []
    position = {heading: j for j, heading in enumerate(raw.headings())}
    rows = raw.cells[other].iloc[: 30 * _MOST_OTHER_ROWS if raw.sources else _MOST_OTHER_ROWS]
    judged: dict[int, bool] = {}
    for row, cells in zip(rows.index, rows.to_numpy(), strict=True):
        own = [cells[position[heading]] for heading in values]
        label = cells[position[year]]
        if role_of(label) == "year":
            _refuse_second_table(raw, row, values, own)
        elif any(map(is_number, own)):
            number = int(raw.rows[row])
            if number not in judged:
                judged[number] = _is_summary_row(raw, row, values, is_missing(label))
            if not judged[number]:
                fault = (
                    "the year is blank" if is_missing(label) else f"{quoted(label)} is not a year"
                )
                raise InputError(
                    f"{raw.at(row, year)}: {fault}. Give it in four digits, or delete the row."
                )
        if any(map(is_words, raw.sheet.rows[raw.rows[row] - 1][:20])) or any(map(is_number, own)):
            left_out.append(int(raw.rows[row]))
    if len(rows) < other.sum():
        rest = raw.cells.loc[other, list(values)].iloc[len(rows) :]
        if (filled := (rest != "").any(axis=1)).any():
            raise InputError(
                f"{raw.at(first_row(filled), year)}: this is not a year. Give it in four digits."
            )
    if left_out:
        raw.note("other_rows", rows=row_numbers(left_out))


def _is_summary_row(raw: RawTable, row: int, values: Sequence[str], unlabelled: bool) -> bool:
    labels = [text for text in raw.sheet.rows[raw.rows[row] - 1][:50] if is_words(text)]
    if any(says_summary(text) or _SPAN.fullmatch(text.strip()) for text in labels[:2]):
        return True
    if labels or not unlabelled or raw.rows[row] != raw.rows.max():
        return False
    # A last row with no label at all is a total if it adds up.
    same = raw.cells.index <= row
    if raw.sources:
        same &= raw.cells["population"] == raw.cells["population"][row]
    for heading in values:
        texts = raw.cells.loc[same, heading]
        *parts, whole = (float((number_text(text) or "0").removesuffix("%")) for text in texts)
        if len(parts) > 1 and whole and np.isclose(sum(parts), whole, rtol=1e-3):
            return True
    return False


def _refuse_second_table(
    raw: RawTable, row: int, values: Sequence[str], own: Sequence[str]
) -> None:
    """Refuse repeated headings that differ, or whose own title is all that names the population."""
    for heading, text in zip(values, own, strict=True):
        above = raw.sources[heading][row] if heading in raw.sources else heading
        if is_words(text) and squeezed(text) not in squeezed(above):
            raise InputError(
                f"{raw.at(row, heading)}: a second table starts here, headed {quoted(text)}. {SEPARATE_TABLES}"
            )
    number = raw.rows[row]
    title = [text for text in raw.sheet.rows[number - 2] if text.strip()]
    is_named = "population" in map(role_of, raw.cells.columns) and not raw.sources
    if len(title) == 1 and is_words(title[0]) and not is_named:
        raise InputError(
            f"{raw.place}, row {number}: a second table starts here, under {quoted(title[0])}. {SEPARATE_TABLES}"
        )
