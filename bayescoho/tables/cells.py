"""What the text of a cell means: a name, a year, a number, or nothing."""

import re
import unicodedata
from functools import lru_cache

from ftfy import fix_encoding

from bayescoho.results.writing import unguarded

_NO_VALUE = (
    "na, n/a, n.a., n.a, <na>, nan, nat, null, none, nd, n.d., n/d, ns, no data, no survey, no "
    "count, no estimate, not surveyed, not inspected, n/i, n/s, tbd, not available, missing, unk, unknown, ?, ., .., ..., *, #n/a, #na, "
    "#div/0!, #value!, #ref!, #num!, #name?, #null!"
)
MISSING = frozenset(["", *_NO_VALUE.split(", ")])
MISSING_CODE = re.compile(r"-[89]{2,}(\.9+|\.0+)?")
FOOTNOTE = re.compile(r"(?<=[\d%]) ?([*\u2020]+|[a-z]/)$")
# Stands in a workbook's cell for a formula with no result. It counts as a number, so that its column
# is read, and then refused, and is not passed over as text.
UNCALCULATED = "=uncalculated"
PLAIN_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"

_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff\ud800-\udfff]")
_PLAIN = re.compile(PLAIN_NUMBER)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '\u2019{group}]\d{{3}})+(\{mark}\d*)?")
    for mark, group in [(".", ","), (",", ".")]
}
_YEAR = r"([12]\d{3})"
_ONE_YEAR = re.compile(
    rf"(?:(?:[a-z]{{1,5}}|spawners|escapement|recruits|harvest)[ _.]?)?[\[(]?{_YEAR}[\])]?(?:[.,]0+)?"
    r"(?: ?(?:[*\u2020]+|[a-z]/?|\([a-z. ]+\)))?"
)
_SEASON = re.compile(rf"{_YEAR} ?[{_DASHES}/_] ?(\d{{2}}|\d{{4}})\**")
_TIME = r"(?:[ t]\d\d?:[\d:.+\-z apm]*)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_PART_OF_YEAR = rf"{_MONTH}|winter|spring|summer|fall|autumn|season|\bto\b|through"
# As "Oct 2010 - Mar 2011", "Winter 2010/11" or "2010-10-01 to 2011-03-31".
_PERIOD = re.compile(
    rf"(?=.*(?:{_PART_OF_YEAR}|\d{{4}}\D.*\D\d{{4}}))(?:{_PART_OF_YEAR}|[{_DASHES}\d/., ]){{5,40}}+"
)
_DATES = [
    re.compile(rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?{_TIME}"),
    re.compile(rf"\d\d?[-/.]\d\d?[-/.]{_YEAR}{_TIME}"),
    re.compile(rf"(?:\d\d?[- ])?{_MONTH}\.?(?:[- ]\d\d?)?,?[- ]{_YEAR}"),
]


def clean_name(text: str) -> str:
    """Return a name with one form for each accent and space, and nothing invisible."""
    return unguarded(" ".join(unicodedata.normalize("NFC", _legible(text)).split()))


def _legible(text: str) -> str:
    """Drop invisible characters, and mend accents that a program has garbled."""
    return _INVISIBLE.sub("", text if text.isascii() else fix_encoding(text))


def is_missing(text: str) -> bool:
    """Return whether a cell is blank, a dash, or a word for no value."""
    return _plain(text).strip(_DASHES) in MISSING


def number_text(text: str, mark: str = ".") -> str | None:
    """Return a number as Python writes it, with any percent sign kept, or None if it is not one.

    `mark` is the decimal mark. The other of point and comma, or a space, may group thousands.
    """
    text = _plain(text).replace("\u2212", "-")
    sign = "%" if text.endswith("%") else ""
    text = text.removesuffix("%").strip()
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return text + sign if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Return whether a cell is a number under either decimal mark, with or without a footnote."""
    text = FOOTNOTE.sub("", text.rstrip())
    return text == UNCALCULATED or bool(number_text(text) or number_text(text, ","))


def is_words(text: str) -> bool:
    """Return whether a cell holds something other than a number or a missing value."""
    return not is_missing(text) and not is_number(text)


@lru_cache(maxsize=4096)
def year_of(text: str) -> tuple[int, str] | None:
    """Return the year in a cell, and whether the cell is a "year", a "season" or a "date"."""
    text = _plain(text)
    if found := _SEASON.fullmatch(text):
        first, second = found.groups()
        return (int(first), "season") if str(int(first) + 1).endswith(second) else None
    if found := next(filter(None, (date.fullmatch(text) for date in _DATES)), None):
        return int(found[1]), "date"
    if _PERIOD.fullmatch(text) and (ends := re.findall(r"(?<!\d)[12]\d{3}(?!\d)", text)):
        if len(ends) == 1 and (season := _SEASON.search(text)) and (year := year_of(season[0])):
            return year
        # In "Oct-Mar 2011" the one year may be that of either end.
        is_dated = len(ends) == 2 or (len(ends) == 1 and len(re.findall(_MONTH, text)) < 2)
        return (
            (int(ends[0]), "season")
            if is_dated and int(ends[-1]) - int(ends[0]) in (0, 1)
            else None
        )
    if (found := _ONE_YEAR.fullmatch(text)) and not text.startswith(("total", "mean", "sum")):
        return int(found[1]), "year"
    # A spreadsheet may give a year the format of the counts, as in 2,001.
    number = number_text(text)
    if number and "%" not in number and 1000 <= float(number) < 3000 and float(number) % 1 == 0:
        return int(float(number)), "year"
    return None


def quoted(text: str) -> str:
    """Return a cell or heading as one short line of a message."""
    text = clean_name(text[:200])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def _plain(text: str) -> str:
    # Not NFKC throughout: it would turn a footnote's raised digit into part of the number.
    if not text.isascii():
        text = "".join(
            unicodedata.normalize("NFKC", letter) if letter >= "\uff00" else letter
            for letter in _legible(text[:200])
        )
    return " ".join(text.split()).casefold()
