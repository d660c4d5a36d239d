"""Columns of text as numbers: decimal marks, percentages, and codes for no value."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.files.cells import (
    FOOTNOTE,
    MISSING_CODE,
    PLAIN_NUMBER,
    is_missing,
    number_text,
    quoted,
)
from bayescoho.tables.files.sheets import RawTable, first_row, row_numbers, uncalculated
from bayescoho.tables.questions import Offer, Question

_LARGEST = 1e15
_FEWEST_JUDGED, _MOST_JUDGED = 6, 500
_SMALL_CODES = (-1, -9)
# Some versions of pandas hand a pattern to an engine whose \s knows only ASCII.
_SPACES = "\\s\u00a0\u2007\u2009\u202f"


def decimal_mark(raw: RawTable, headings: Iterable[str]) -> str:
    """Return the decimal mark of these columns. Only "1,234" and "1.234" leave it in doubt."""
    columns = {heading: _unmarked(raw.text(heading)) for heading in headings}
    if not columns:
        return "."
    texts = pd.concat(columns)
    has_commas = texts.str.contains(",", regex=False).any()
    if not has_commas and raw.sheet.delimiter != ";" and not texts.str.contains(r"\.\d{3}\.").any():
        return "."
    sure, doubtful = {}, {}
    for mark, group in [(".", ","), (",", ".")]:
        either = texts.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}")
        decimal = rf"[+-]?[\d{_SPACES}\{group}']*\{mark}\d+([eE][+-]?\d+)?\s?%?|\d+(\{group}\d{{3}}){{2,}}"
        # A code such as -99.9 is written one way whatever the mark.
        shown = texts.str.fullmatch(decimal) & ~either & ~texts.str.fullmatch(MISSING_CODE.pattern)
        sure[mark], doubtful[mark] = texts[shown], texts[either]
    # Outside a file of semicolons, a lone "1,23" among many "1,234" is a slip, not a decimal.
    against = sure["."]
    if against.empty and raw.sheet.delimiter != ";" and len(doubtful[","]) > len(sure[","]):
        against = doubtful[","]
    if len(sure[","]) and len(against):
        heading, row = sure[","].index[0]
        raise InputError(
            f"{raw.at(row, heading)}: {quoted(sure[','].iloc[0])} has a decimal comma, but "
            f"{quoted(against.iloc[0])} in row {raw.rows[against.index[0][1]]} does not. Write "
            "every number the same way."
        )
    if len(sure[","]) or len(sure["."]) or raw.sheet.delimiter != ";":
        return "," if len(sure[","]) else "."
    for mark, other in [(".", ","), (",", ".")]:
        if len(doubtful[mark]):
            example = doubtful[mark].iloc[0]
            # Beside whole numbers of fish, it is a whole number too.
            chosen = other if texts.str.fullmatch(r"[1-9]\d{1,2}").any() else mark
            raw.note(
                "decimal_mark",
                f"{quoted(example)} could be a decimal or thousands, and was read as "
                f"{number_text(example, chosen)}.",
                "If that is wrong, save it without separators.",
            )
            return chosen
    return "."


def read_numbers(
    raw: RawTable,
    heading: str,
    mark: str,
    *,
    power: int = 0,
    signed: bool = False,
) -> pd.Series:
    """Return a column as floats, with NaN for each missing value.

    Parameters
    ----------
    raw, heading
        The column.
    mark
        The decimal mark.
    power
        The power of ten to multiply by. A cell with a percent sign takes -2 instead.
    signed
        Whether a negative number is a value, as it is in a covariate.
    """
    original = raw.text(heading)
    texts = _unmarked(original)
    if (marked := texts != original).any():
        raw.note(
            "footnotes",
            f"footnote marks under {quoted(heading)} were ignored, in "
            f"{row_numbers(raw.rows[marked])}.",
            "Check that the footnotes do not change the numbers.",
        )
    odd = ~texts.str.fullmatch(PLAIN_NUMBER if mark == "." else r"[+-]?[0-9]+")
    if odd.any():
        read = {}
        for text in texts[odd].unique():
            code = MISSING_CODE.fullmatch(text)
            read[text] = "nan" if is_missing(text) else text if code else number_text(text, mark)
            if read[text] is None:
                if text.startswith("="):
                    raise uncalculated(raw.at(first_row(texts == text), heading))
                fault = "is not a number. Give a number, or leave the cell empty if it is unknown"
                refuse_any(raw, heading, texts == text, fault)
        texts = texts.mask(odd, texts[odd].map(read))
    percent = texts.str.endswith("%")
    texts = texts.str.removesuffix("%")
    values = pd.Series(texts.to_numpy(object).astype(float), index=texts.index)
    negative = values[values < 0].unique()
    codes = [
        value for value in negative[negative <= -88] if MISSING_CODE.fullmatch(f"{value:.15g}")
    ]
    codes += [] if signed else [value for value in _SMALL_CODES if value in negative]
    if codes:
        values = values.mask(values.isin(codes))
        shown = listed(f"{code:.15g}" for code in codes)
        raw.note("missing_code", f"{shown} under {quoted(heading)} was read as missing.")
    if (errors := original[odd].str.fullmatch(r"#[A-Z/0]+[!?]")).any():
        raw.sheet.notes.add(
            "cell_error",
            f"{raw.at(first_row(errors), heading)}: a spreadsheet error was read as missing.",
        )
    for wrong, fault in [
        (values.abs() > _LARGEST, "is too large to be real. Correct it"),
        (
            (values < 0) & (not signed),
            "is negative. Correct it, or leave it empty if it is unknown",
        ),
    ]:
        refuse_any(raw, heading, wrong, fault)
    powers = pd.Series(np.where(percent, -2, power), index=texts.index)[values.notna()]
    powers = powers[powers != 0]
    # Moving the point in the text gives exactly the float of the same number written out.
    values.loc[powers.index] = np.fromiter(
        map(_shifted, texts[powers.index], powers.tolist()), np.float64
    )
    return values + 0.0  # No negative zero.


def _unmarked(texts: pd.Series) -> pd.Series:
    """Return cells without the footnote marks of a printed table, as in "950*" and "950 b/"."""
    marked = texts.str.endswith(("*", "\u2020", "/"))
    if not marked.any():
        return texts
    return texts.mask(marked, texts[marked].map(lambda text: FOOTNOTE.sub("", text)))


def refuse_any(raw: RawTable, heading: str, wrong: pd.Series, fault: str, *offers: Offer) -> None:
    """Refuse the first cell of a column that is `wrong`, saying that it has this `fault`."""
    if wrong.any():
        row = first_row(wrong)
        finding = f"{raw.at(row, heading)}: {quoted(raw.cells[heading][row])} {fault}."
        raise Question(finding, *offers) if offers else InputError(finding)


def _shifted(text: str, power: float) -> float:
    digits, _, exponent = text.lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) + int(power)}")


def rough_numbers(texts: pd.Series) -> pd.Series:
    """Return numbers well enough to judge a layout by. They are read with care later."""
    read = [number_text(text) or number_text(text, ",") or "nan" for text in texts]
    return pd.Series([float(text.removesuffix("%")) for text in read])


def only_labels_rows(raw: RawTable, heading: str) -> bool:
    """Return whether a column's numbers are a constant or the numbers of its rows."""
    values = rough_numbers(raw.cells[heading].iloc[:_MOST_JUDGED]).dropna()
    return len(values) >= _FEWEST_JUDGED and set(values.diff().dropna()) in ({0}, {1})
