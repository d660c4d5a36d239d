"""Columns of text as numbers in the units of the tidy table. Values may refuse a reading, never choose one."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.cells import (
    FOOTNOTE,
    MISSING_CODE,
    PLAIN_NUMBER,
    is_missing,
    is_number,
    number_text,
    quoted,
)
from bayescoho.tables.columns import (
    COUNTS,
    CVS,
    ERRORS,
    FRACTIONS,
    LABELS,
    ORIGINS,
    SURVIVAL,
    VOUCHED,
)
from bayescoho.tables.headings import NO_COLUMN, POWERS, Choices, says_percent, stated_power, words
from bayescoho.tables.rows import carried_to_neighbours, read_labels, read_populations
from bayescoho.tables.sheets import Doubt, RawTable, first_row, row_numbers, uncalculated

_LARGEST = 1e15
_MOST_JUDGED = 500
_SMALL_CODES = (-1, -9)
# Some versions of pandas hand a pattern to an engine whose \s knows only ASCII.
_SPACES = "\\s\u00a0\u2007\u2009\u202f"

_UNITS = {power: unit for unit, power in POWERS.items()}
_LARGEST_CV = 5
# A CV under this is more likely a slip of units.
_SMALLEST_CV = 0.003
_LARGEST_SAMPLE = 0.8
# Over a whole series, the median of adult recruits per spawner is seldom above this.
_MOST_PER_SPAWNER = 15
_HEAD_COUNTS = ("fish", "number", "numbers", "count", "individuals", "adults", "spawners")
_TRUTHS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False),
}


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
            raw.note("decimal_mark", example=quoted(example), number=number_text(example, chosen))
            return chosen
    return "."


def read_numbers(
    raw: RawTable, heading: str, mark: str, *, power: int = 0, signed: bool = False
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
        raw.note("footnotes", heading=quoted(heading), rows=row_numbers(raw.rows[marked]))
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
    found = [code for code in negative[negative <= -88] if MISSING_CODE.fullmatch(f"{code:.15g}")]
    if not signed:
        found += [code for code in _SMALL_CODES if code in negative]
    if found:
        values = values.mask(values.isin(found))
        raw.note("missing_code", codes=[f"{code:.15g}" for code in found], heading=quoted(heading))
    if (errors := original[odd].str.fullmatch(r"#[A-Z/0]+[!?]")).any():
        raw.note("cell_error", place=raw.at(first_row(errors), heading))
    refuse_any(raw, heading, values.abs() > _LARGEST, "is too large to be real. Correct it")
    if not signed:
        fault = "is negative. Correct it, or leave it empty if it is unknown"
        refuse_any(raw, heading, values < 0, fault)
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


def read_quantities(
    raw: RawTable, roles: Choices, chosen: Collection[str], extras: Collection[str], mark: str
) -> pd.DataFrame:
    """Return a column for each role: counts in fish, and shares and rates as fractions.

    `chosen` are the roles that the user settled, and `extras` those that may be negative.
    """
    values, powers = pd.DataFrame(index=raw.cells.index), {}
    for role, choice in roles.items():
        parts = []
        for heading in choice.headings:
            said = f"{heading} {raw.units.get(heading, '')}"
            power = stated_power(said) if role in (*COUNTS, *ERRORS) else 0
            power = -2 if role in FRACTIONS and says_percent(said) else power
            powers[role] = power = POWERS[choice.unit] if choice.unit else power
            part = read_numbers(raw, heading, mark, power=power, signed=role in extras)
            if role == SURVIVAL:  # This one stays in percent, however it was written.
                is_fraction = raw.text(heading).str.endswith("%") | bool(choice.unit)
                part = part.mask(is_fraction, (100 * part).round(12))
                refuse_any(raw, heading, part > 100, "is above 100%. Correct it")
            if not choice.unit and role in FRACTIONS:
                _check_percent(raw, role, str(choice), heading, part, power)
            _check_range(raw, role, heading, part, power)
            parts.append(part)
        values[role] = sum(parts[1:], parts[0])
    if "harvest_rate" in roles and len(rates := roles["harvest_rate"].headings) > 1:
        fault = "and the other rates would leave no spawners. Correct them"
        refuse_any(raw, rates[0], values["harvest_rate"] >= 1, fault)
        raw.note("rates_added", rates=list(map(quoted, rates)))
    _check_scales(raw, values, roles, chosen, powers)
    _check_together(values, roles, chosen)
    return values


def _check_percent(
    raw: RawTable, role: str, choice: str, heading: str, values: pd.Series, power: int
) -> None:
    if power and 0 < values.max() <= 0.01 and not raw.text(heading).str.endswith("%").any():
        finding = f"{quoted(heading)} is headed as a percentage, but no value is above 1."
        raise Doubt(finding, {role: f"{choice}:fraction"})
    is_over = values > (_LARGEST_CV if role in CVS else 1)
    if not power and is_over.sum() > 0.5 * (values > 0).sum() and values.max() <= 100:
        raise Doubt(f"{quoted(heading)} is too large for a fraction.", {role: f"{choice}:percent"})


def _check_range(raw: RawTable, role: str, heading: str, values: pd.Series, power: int) -> None:
    cure = f"Give a fraction, or head the column {quoted(heading + ' (%)')}"
    if role in ("phos", "wild_fraction", "harvest_rate"):
        over = "is above 100%. Correct it" if power else f"is above 1. {cure}"
        refuse_any(raw, heading, values > 1, over)
    if role == "harvest_rate":
        refuse_any(raw, heading, values == 1, "would leave no spawners. Give a rate below that")
    if role in CVS and values.median() > _LARGEST_CV:
        refuse_any(raw, heading, values > _LARGEST_CV, f"is too large for a CV. {cure}")
    if role == "habitat":
        refuse_any(raw, heading, values == 0, "is no habitat. Give its size, or leave it empty")
    if role in COUNTS:
        is_share = raw.text(heading).str.endswith("%")
        refuse_any(raw, heading, is_share, "is a percentage, not a count. Give a number of fish")
        nines = values.isin([9_999, 99_999, 999_999])
        if nines.any() and (code := values[nines].min()) > 3 * values[~nines].max():
            raw.note("nines", place=raw.at(first_row(nines), heading), code=code)
    if power > 0:
        raw.note("scaled", heading=quoted(heading), factor=10**power)


def _check_scales(
    raw: RawTable,
    values: pd.DataFrame,
    roles: Choices,
    chosen: Collection[str],
    powers: dict[str, int],
) -> None:
    """Ask about numbers that may be thousands, by a title, a footnote or the columns beside them."""
    adults = [role for role in roles if role in COUNTS and role != "brood_smolts"]
    plain = [role for role in adults if not powers[role] and not roles[role].unit]
    if scaled := next((role for role in adults if powers[role] > 0), None):
        power, source = powers[scaled], quoted(roles[scaled].headings[0])
        small = (
            role for role in plain if 0 < 100 * values[role].median() < values[scaled].median()
        )
        plain = [role for role in small if role not in chosen]
    else:
        ends = [
            row for row in raw.sheet.rows[raw.rows.min() :][-20:] if not any(map(is_number, row))
        ]
        power = stated_power(" ".join([raw.title, *(text for row in ends for text in row)]))
        source = "A title or footnote"
    if power and plain:
        finding = (
            f"{source} speaks of {_UNITS[power]}. If the counts are fish, end each with :fish."
        )
        raise Doubt(
            finding, {r: f"{'*' if raw.sources else roles[r]}:{_UNITS[power]}" for r in plain}
        )
    for role in ERRORS:
        count = "wild_spawners" if role == "spawners_se" and "spawners" not in roles else role[:-3]
        if not {role, count} <= roles.keys() or roles[role].unit or role in chosen:
            continue
        heading, name = str(roles[role]), role.removeprefix("brood_")
        cv = _typical((values[role] / values[count]).replace(np.inf, np.nan))
        if 0 < cv < _SMALLEST_CV and (powers[count] or values[role].max() < 1):
            finding = f"{quoted(heading)} is only {cv:.2%} of the count, which would make that all but exact."
            if powers[count]:
                raise Doubt(finding, {name: f"{heading}:{_UNITS[powers[count]]}"})
            raise Doubt(finding, {f"{name[:-3]}_cv": heading})


def _typical(numbers: pd.Series) -> float:
    return float(np.median(known)) if len(known := numbers.dropna()) else np.nan


def _check_together(values: pd.DataFrame, roles: Choices, chosen: Collection[str]) -> None:
    """Ask about a column that the counts of spawners tell against."""
    spawners = next((values[role] for role in ORIGINS[:2] if role in values), None)
    if spawners is None or not (spawners > 0).any():
        return

    spawners = spawners.where(spawners > 0)
    if set(ORIGINS) <= set(roles):
        wild, hatchery = (str(roles[role]) for role in ORIGINS[1:])
        both = values["wild_spawners"] + values["hatchery_spawners"]
        if _typical(both / spawners) < _LARGEST_SAMPLE:
            raise Doubt(
                f"{quoted(wild)} and {quoted(hatchery)} add up to only part of the spawners.",
                dict.fromkeys(ORIGINS[1:], NO_COLUMN)
                | {"wild_sampled": wild, "hatchery_sampled": hatchery},
            )
    if {"catch", "harvest_rate"} <= roles.keys() - chosen and "recruits" not in values:
        natural = (spawners, spawners * (1 - values.get("phos", 0)))
        rates = (values["catch"] / (values["catch"] + fish) for fish in natural)
        if all(_typical((rate - values["harvest_rate"]).abs()) > 0.05 for rate in rates):
            rivals = listed(quoted(str(roles[role])) for role in ("harvest_rate", "catch"))
            finding = f"{rivals} could each be the harvest, and they disagree."
            raise Doubt(finding, {"catch": NO_COLUMN})
    if "recruits" in roles.keys() - chosen:
        heading, ratios = str(roles["recruits"]), values["recruits"] / spawners
        if ratios.count() > 4 and (ratio := _typical(ratios)) > _MOST_PER_SPAWNER:
            finding = f"{quoted(heading)} is typically {ratio:,.0f} times the spawners, which is more like smolts than adults."
            smolts = {} if "brood_smolts" in roles else {"brood_smolts": heading}
            raise Doubt(finding, {"recruits": NO_COLUMN} | smolts)


def with_text_columns(
    raw: RawTable, table: pd.DataFrame, roles: Choices, is_tidy: bool
) -> pd.DataFrame:
    """Add the columns of text, and obey the flags that say which numbers to use."""
    for role in LABELS[1:]:
        if role in roles:
            labels = read_labels(raw, roles[role].headings[0])
            if role in ("region", "stratum") and not is_tidy:
                labels = carried_to_neighbours(raw, labels, table["population"], role)
            blanks = [""] if is_tidy else list(filter(is_missing, labels.unique()))
            table[role] = labels.mask(labels.isin(blanks))
    if "units" in table and not is_tidy:
        table["units"] = table["units"].mask(table["units"].str.lower().isin(_HEAD_COUNTS), "fish")
    if "sum_over" in roles:
        table["sum_over"] = read_populations(raw, roles["sum_over"].headings)
    recruits = [column for column in map(str, table) if "recruits" in words(column)]
    if "recruits_rebuilt" in roles:
        if "recruits" in table:
            table["recruits"] = table["recruits"].mask(_truths(raw, roles, "recruits_rebuilt") == 1)
        table[VOUCHED] = 1.0
    counts = [*recruits, *(role for role in ORIGINS if role in table)]
    for role, columns in [("recruits_complete", recruits), ("use", counts)]:
        if role in roles:
            truths = _truths(raw, roles, role)
            table.loc[truths == 0, columns] = np.nan
            if role == "recruits_complete":
                table[VOUCHED] = truths.where(truths == 1)
            if (truths == 0).any():
                entry = "use_flag" if role == "use" else "recruits_complete_flag"
                rows = row_numbers(raw.rows[truths == 0])
                raw.note(entry, heading=quoted(str(roles[role])), rows=rows)
    return table


def _truths(raw: RawTable, roles: Choices, role: str) -> pd.Series:
    texts = raw.text(heading := roles[role].headings[0]).str.lower()
    unknown = [
        text for text in texts.unique()[:1000] if text not in _TRUTHS and not is_missing(text)
    ]
    fault = f"is not true or false. Write one, or give --column {role}=none"
    refuse_any(raw, heading, texts.isin(unknown), fault)
    return texts.map(_TRUTHS).astype(float)
