"""Columns of text as numbers: decimal marks, percentages, and codes for no value."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.files.cells import (
    FOOTNOTE,
    MISSING_CODE,
    PLAIN_NUMBER,
    is_missing,
    is_number,
    number_text,
    quoted,
)
from bayescoho.tables.files.sheets import RawTable, first_row, row_numbers, uncalculated
from bayescoho.tables.questions import Doubt

_LARGEST = 1e15
_MOST_JUDGED = 500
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
    if raw.sheet.missing:
        codes = [text for text in original.unique() if raw.sheet.lacks(text)]
        original = original.mask(original.isin(codes), "")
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
    if mark == "." and not signed and texts.str.fullmatch(r"[1-9]\d\d").any():
        dotted = texts[texts.str.contains(".", regex=False)]
        if len(dotted) and dotted.str.fullmatch(r"[1-9]\d?\.\d{3}").all():
            fault = (
                "could be a decimal or thousands, among whole hundreds. Write it without the point"
            )
            refuse_any(raw, heading, texts.isin(dotted), fault)
    percent = texts.str.endswith("%")
    texts = texts.str.removesuffix("%")
    values = pd.Series(texts.to_numpy(object).astype(float), index=texts.index)
    negative = values[values < 0].unique()
    found = [
        value for value in negative[negative <= -88] if MISSING_CODE.fullmatch(f"{value:.15g}")
    ]
    found += [] if signed else [value for value in _SMALL_CODES if value in negative]
    if found:
        values = values.mask(values.isin(found))
        shown = listed(f"{code:.15g}" for code in found)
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


def refuse_any(raw: RawTable, heading: str, wrong: pd.Series, fault: str) -> None:
    """Refuse the first cell of a column that is `wrong`, saying that it has this `fault`."""
    if wrong.any():
        row = first_row(wrong)
        raise InputError(f"{raw.at(row, heading)}: {quoted(raw.cells[heading][row])} {fault}.")


def check_codes(raw: RawTable, headings: Iterable[str]) -> None:
    """Ask at once about all the text that stands where numbers should."""
    counts: Counter[str] = Counter()
    places = []
    for heading in headings:
        texts = raw.text(heading)
        odd = texts[~texts.str.fullmatch(PLAIN_NUMBER)].value_counts(sort=False)
        codes = [t for t in odd.index if not (raw.sheet.lacks(t) or is_number(t) or t[0] == "=")]
        counts.update({code: int(odd[code]) for code in codes})
        places += [(first_row(texts == code), heading) for code in codes[:1]]
    if counts:
        row, heading = places[0]
        shown = listed((f"{quoted(code)} ({count:,})" for code, count in counts.most_common()), 60)
        finding = (
            f"{raw.at(row, heading)}: {quoted(raw.cells[heading][row])} is not a number. The cells "
            f"of text, with how many of each, are {shown}. Correct them, or give --missing CODE for "
            "each that means unknown. A code for no fish must be changed to 0."
        )
        # "<10" and "1O5" tell something of a count, so they are not for us to pass over.
        if len(counts) > 60 or any(re.search(r"[\d,]", code) for code in counts):
            raise InputError(finding)
        raise Doubt(finding, settings={("data", "missing"): [*raw.sheet.missing, *counts]})


def _shifted(text: str, power: float) -> float:
    digits, _, exponent = text.lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) + int(power)}")


def rough_numbers(raw: RawTable, heading: str) -> pd.Series:
    """Return a column's first numbers, well enough to doubt or propose by. Codes are NaN."""
    texts = raw.cells[heading][raw.cells[str(raw.year)] != ""].iloc[:_MOST_JUDGED]
    read = (number_text(text) or number_text(text, ",") or "nan" for text in texts)
    values = pd.Series([float(text.removesuffix("%")) for text in read], dtype=float)
    return values.where(values >= 0)
