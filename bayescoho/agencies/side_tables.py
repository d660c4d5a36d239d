"""The small tables that a set of criteria reads beside the counts, such as the agency's own results."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path
from typing import Literal

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Note, noted, notes_on
from bayescoho.results.result import Verdicts
from bayescoho.tables.cells import clean_name, quoted
from bayescoho.tables.columns import SURVIVAL
from bayescoho.tables.header import small_table
from bayescoho.tables.headings import says_percent, squeezed
from bayescoho.tables.numbers import decimal_mark, read_numbers, refuse_any
from bayescoho.tables.sheets import RawTable

Kind = Literal["name", "text", "year", "date", "count", "positive", "signed", "rate", "percent"]
_YEARS = (1000, 3000)


def read_side_table(
    path: Path,
    columns: Mapping[str, Kind],
    required: Sequence[str],
    notes: list[Note],
    unique: Sequence[str] = (),
) -> pd.DataFrame:
    """Return those of `columns` that a file has, indexed by its row numbers.

    Parameters
    ----------
    path
        A text file or workbook. Case, spaces and punctuation in its headings do not matter.
    columns
        The kind of value in each column. A date becomes a number of days.
    required
        The columns that it must have.
    notes
        Gains what was assumed.
    unique
        The columns, where present, that tell one row from another.
    """

    def is_header(row: Sequence[str]) -> bool:
        return all(any(_means(text, name) for text in row) for name in required)

    lack = f"no row has the headings {listed(map(quoted, required))}."
    raw = small_table(path, is_header, f"{lack} Head the columns with those names.")
    if raw.cells.empty:
        raise InputError(f"{raw.place}: there are no rows under the headings. Add them.")
    headings: dict[str, str] = {}
    for name, heading in product(columns, raw.headings()):
        if _means(heading.split(" #")[0], name) and headings.setdefault(name, heading) != heading:
            raise InputError(f"{raw.place}: two columns are headed {quoted(name)}. Remove one.")
    numeric = [headings[name] for name in headings if columns[name] not in ("name", "text", "date")]
    mark = decimal_mark(raw, numeric)
    table = pd.DataFrame(
        {name: _column(raw, heading, columns[name], mark) for name, heading in headings.items()}
    )
    if keys := [name for name in unique if name in table]:
        fault = f"repeats an earlier row. Give one row for each {listed(keys)}"
        refuse_any(raw, headings[keys[-1]], table.duplicated(keys), fault)
    notes += raw.sheet.notes
    return table.set_axis(pd.Index(raw.rows))


def read_survival(path: Path, notes: list[Note]) -> pd.DataFrame:
    """Return marine survival by brood year: its `index`, its `survival_percent` or both."""
    columns: dict[str, Kind] = {"brood_year": "year", "index": "signed", SURVIVAL: "percent"}
    table = read_side_table(path, columns, ["brood_year"], notes, ["brood_year"])
    if len(table.columns) == 1:
        raise InputError(f'{path.name}: no column is headed "index" or "{SURVIVAL}". Add one.')
    return table.set_index("brood_year").sort_index()


def require_known(table: pd.DataFrame, path: Path, names: Collection[str]) -> None:
    """Refuse a side table that names a population which the study does not hold."""
    if len(unknown := table["population"][~table["population"].isin(names)]):
        raise InputError(
            f"{path.name}, row {unknown.index[0]}: the study has no population "
            f"{quoted(unknown.iloc[0])}. {suggestion(unknown.iloc[0], names)}"
        )


def _means(heading: str, name: str) -> bool:
    return squeezed(heading) in (squeezed(name), squeezed(f"{name} %") if "rate" in name else None)


def _column(raw: RawTable, heading: str, kind: Kind, mark: str) -> pd.Series:
    if kind == "text":
        return raw.text(heading)
    if kind == "name":
        names = raw.text(heading).map(clean_name)
        refuse_any(raw, heading, names == "", "is blank. Give a name in every row")
        return names
    if kind == "date":
        days = raw.text(heading).map(_day_number).astype(float)
        wrong = days.isna() & (raw.text(heading) != "")
        refuse_any(raw, heading, wrong, "is not a date. Write it as 1998-11-23")
        return days

    power = -2 if kind == "rate" and says_percent(heading) else 0
    values = read_numbers(raw, heading, mark, power=power, signed=kind == "signed")
    match kind:
        case "year":
            wrong = ~values.between(*_YEARS) | (values % 1 != 0)
            refuse_any(raw, heading, wrong, "is not a year. Give one of four digits")
            return values.astype(int)
        case "positive":
            refuse_any(raw, heading, values == 0, "is not above zero. Correct it")
        case "rate":
            fault = "is not below 1. Give a fraction, or add (%) to the heading"
            refuse_any(raw, heading, values >= 1, fault)
        case "percent":
            values = values.mask(raw.text(heading).str.endswith("%"), values * 100)
            wrong = (values == 0) | (values > 100)
            refuse_any(raw, heading, wrong, "is not a percentage above zero. Correct it")
    return values


def _day_number(text: str) -> int | None:
    try:
        return date.fromisoformat(text[:10]).toordinal()
    except ValueError:
        return None


def with_published(verdicts: Verdicts, path: Path, *, whole: bool = True) -> Verdicts:
    """Add `published_value` and `published_status`, and say where our verdict is not the agency's.

    Unless the study is `whole`, results for other populations are expected, and go unremarked.
    """
    notes, keys = list(verdicts.notes), ["name", "criterion"]
    kinds: dict[str, Kind] = {"name": "name", "criterion": "name", "value": "signed"}
    theirs = read_side_table(path, kinds | {"status": "text", "remark": "text"}, keys, notes, keys)
    blanks: dict[str, float | str] = {"value": math.nan, "status": "", "remark": ""}
    theirs = theirs.assign(**{key: blank for key, blank in blanks.items() if key not in theirs})
    theirs["status"] = theirs["status"].str.lower()
    ours = verdicts.criteria[verdicts.criteria["estimate"] == "point"]
    both = theirs.merge(ours, how="left", on=keys, suffixes=("_published", ""))
    unused = both["estimate"].isna()
    notes += notes_on({"published_unused": both["name"][unused & whole].unique()}, file=path.name)
    both = both[~unused]
    for row in both[both["remark"] != ""].to_dict("records"):
        notes.append(noted("published_remark", [row["name"]], remark=row["remark"]))

    judged = both[(both["criterion"] == "overall") & (both["status_published"] != "")]
    differing = [
        f"{row['name']} ({row['status']} here, {row['status_published']} there)"
        for row in judged[judged["status"] != judged["status_published"]].to_dict("records")
    ]
    findings = list(verdicts.findings)
    if differing:
        findings.insert(
            1, f"Our verdict is not the published one for {listed(differing, most=20)}."
        )
    columns = theirs.set_index(keys)[["value", "status"]].add_prefix("published_")
    criteria = verdicts.criteria.join(columns, on=keys)
    return replace(verdicts, criteria=criteria, findings=tuple(findings), notes=tuple(notes))
