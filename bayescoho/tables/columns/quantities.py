"""Read each column in the units of the tidy table. Its values may refuse a reading, never choose one."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.tables.columns.choices import NO_COLUMN, POWERS, Choices
from bayescoho.tables.columns.headings import (
    COUNTS,
    CVS,
    ERRORS,
    FRACTIONS,
    LABELS,
    ORIGINS,
    SURVIVAL,
    says_percent,
    stated_power,
    words,
)
from bayescoho.tables.files.cells import is_missing, is_number, quoted
from bayescoho.tables.files.numbers import read_numbers, refuse_any
from bayescoho.tables.files.sheets import RawTable, first_row, row_numbers
from bayescoho.tables.layout.rows import carried_to_neighbours, read_labels, read_populations
from bayescoho.tables.questions import Doubt
from bayescoho.tables.tidy.form import VOUCHED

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
        finding = f"the rates {listed(map(quoted, rates))} were added."
        raw.note("rates_added", finding, "Each must be a share of the whole run before fishing.")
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
            finding = f"{raw.at(first_row(nines), heading)}: {code:.0f} was read as a count."
            raw.sheet.notes.add("nines", finding, f"If it is a code, give --missing {code:.0f}.")
    if power > 0:
        raw.note("scaled", f"{quoted(heading)} was multiplied by {10**power:,}.")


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
        plain = [
            r
            for r in plain
            if r not in chosen and 0 < 100 * values[r].median() < values[scaled].median()
        ]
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
    for role in (role for role in ERRORS if role in roles and not roles[role].unit):
        count = "wild_spawners" if role == "spawners_se" and "spawners" not in roles else role[:-3]
        if count in roles and role not in chosen:
            heading, cv = (
                str(roles[role]),
                (values[role] / values[count]).replace(np.inf, np.nan).dropna(),
            )
            if (
                len(cv)
                and 0 < cv.median() < _SMALLEST_CV
                and (powers[count] or values[role].max() < 1)
            ):
                name = role.removeprefix("brood_")
                answer = {f"{name[:-3]}_cv": heading}
                raise Doubt(
                    f"{quoted(heading)} is only {cv.median():.2%} of the count, which would make that all but exact.",
                    {name: f"{heading}:{_UNITS[powers[count]]}"} if powers[count] else answer,
                )


def _check_together(values: pd.DataFrame, roles: Choices, chosen: Collection[str]) -> None:
    """Ask about a column that the counts of spawners tell against."""
    spawners = next((values[role] for role in ORIGINS[:2] if role in values), None)
    if spawners is None or not (spawners > 0).any():
        return

    def typical(numbers: pd.Series) -> float:
        return float(np.median(known)) if len(known := numbers.dropna()) else np.nan

    spawners = spawners.where(spawners > 0)
    if set(ORIGINS) <= set(roles):
        wild, hatchery = (str(roles[role]) for role in ORIGINS[1:])
        if (
            typical((values["wild_spawners"] + values["hatchery_spawners"]) / spawners)
            < _LARGEST_SAMPLE
        ):
            raise Doubt(
                f"{quoted(wild)} and {quoted(hatchery)} add up to only part of the spawners.",
                dict.fromkeys(ORIGINS[1:], NO_COLUMN)
                | {"wild_sampled": wild, "hatchery_sampled": hatchery},
            )
    if {"catch", "harvest_rate"} <= roles.keys() - chosen and "recruits" not in values:
        natural = (spawners, spawners * (1 - values.get("phos", 0)))
        rates = (values["catch"] / (values["catch"] + fish) for fish in natural)
        if all(typical((rate - values["harvest_rate"]).abs()) > 0.05 for rate in rates):
            both = listed(quoted(str(roles[role])) for role in ("harvest_rate", "catch"))
            raise Doubt(
                f"{both} could each be the harvest, and they disagree.", {"catch": NO_COLUMN}
            )
    if (
        "recruits" in roles.keys() - chosen
        and (ratios := values["recruits"] / spawners).count() > 4
    ):
        heading, ratio = str(roles["recruits"]), typical(ratios)
        if ratio > _MOST_PER_SPAWNER:
            raise Doubt(
                f"{quoted(heading)} is typically {ratio:,.0f} times the spawners, which is more like smolts than adults.",
                {"recruits": NO_COLUMN}
                | ({} if "brood_smolts" in roles else {"brood_smolts": heading}),
            )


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
                rows = row_numbers(raw.rows[truths == 0])
                finding = f"the flag {quoted(str(roles[role]))} leaves out counts in {rows}."
                raw.note(f"{role}_flag", finding, f"To ignore it, give --column {role}=none.")
    return table


def _truths(raw: RawTable, roles: Choices, role: str) -> pd.Series:
    texts = raw.text(heading := roles[role].headings[0]).str.lower()
    unknown = [
        text for text in texts.unique()[:1000] if text not in _TRUTHS and not is_missing(text)
    ]
    fault = f"is not true or false. Write one, or give --column {role}=none"
    refuse_any(raw, heading, texts.isin(unknown), fault)
    return texts.map(_TRUTHS).astype(float)
