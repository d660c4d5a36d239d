"""Verdicts as grids: a row for each population or group, and a column for each criterion."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoho.agencies.sets import SETS
from bayescoho.report.cautions import check_parts, recorded_checks
from bayescoho.report.focus import records
from bayescoho.report.page import page_of
from bayescoho.report.parts import (
    NO_CELL,
    Bullets,
    Cell,
    Fold,
    Page,
    Part,
    Section,
    Table,
    Terms,
    Tone,
    frame_table,
)
from bayescoho.report.words import BLANK, ESTIMATES, heading, number, number_range, percent
from bayescoho.results.checks import failed_notes
from bayescoho.results.criteria import Verdicts
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import INTERVAL

_TONES: dict[str, Tone] = {
    **dict.fromkeys(("pass", "green", "viable"), "good"),
    **dict.fromkeys(("yellow", "incomplete", "not viable", "threatened"), "doubtful"),
    **dict.fromkeys(("fail", "red", "endangered"), "bad"),
    **dict.fromkeys(("not assessed", "too few years"), "quiet"),
}
# A value that nothing is judged by has this status, or none.
_UNJUDGED = ("", "estimated")
_PASS_OR_FAIL = ("pass", "fail", "incomplete", "green", "yellow", "red")
_OPTIONAL: dict[str, float | str] = {
    **dict.fromkeys(("lower", "upper", "published_value", "probability_3_and_5"), math.nan),
    **dict.fromkeys(("units", "reason", "published_status"), ""),
}


def criteria_page(verdicts: Verdicts, inputs: Inputs | None = None) -> Page:
    """Return the page of a set of criteria."""

    def charts() -> Iterator[Part]:
        # This brings matplotlib, which the terminal's tables should not wait for.
        from bayescoho.report.criteria.figures import criteria_charts

        yield from criteria_charts(verdicts)

    fit, checks = verdicts.fit, recorded_checks(verdicts.fit)
    meanings = [(criterion_heading(key), text) for key, text in verdicts.descriptions.items()]
    supporting = (
        Fold(heading(name), [frame_table(name, table)])
        for name, table in verdicts.tables.items()
        if len(table)
    )
    sections = [
        Section("Verdicts", _verdict_parts(verdicts)),
        Section("Figures", charts()),
        Section("What each criterion measures", [Terms(meanings)]),
        Section("Supporting tables", supporting),
        Section("Checks", check_parts(checks)),
    ]
    used = [
        "data",
        *(() if fit is None else ["model"]),
        "populations",
        *(each.section for each in SETS.values()),
    ]
    page = page_of(
        verdicts,
        sections,
        inputs,
        used,
        fit=fit,
        notes=() if checks is None else failed_notes(checks),
    )
    brief = population_grids(verdicts, brief=True)[:1]
    if groups := group_table(verdicts):
        brief.append(
            replace(groups, header=groups.header[:3], rows=[row[:3] for row in groups.rows])
        )
    subtitle = "" if inputs is None else f"Applied to {inputs.study.title or inputs.name}"
    return replace(page, subtitle=subtitle, tables=brief)


def _verdict_parts(verdicts: Verdicts) -> Iterator[Part]:
    yield from filter(None, [side_by_side(verdicts), group_table(verdicts)])
    yield from population_grids(verdicts)
    if reasons := reasons_of(criteria_rows(verdicts).query("scope == 'population'")):
        yield Bullets([f"[{mark}] {reason}" for reason, mark in reasons.items()])
    yield Fold("Every value, with its interval and its reason", [detail_table(verdicts)])


def criteria_rows(verdicts: Verdicts) -> pd.DataFrame:
    """Return `criteria.csv` with every column that a grid reads, and no missing text."""
    table = verdicts.criteria
    table = table.assign(**{key: blank for key, blank in _OPTIONAL.items() if key not in table})
    texts = {
        key: table[key].astype(object).fillna("").astype(str)
        for key in ("criterion", "status", "units", "reason", "published_status")
    }
    return table.assign(**texts)


def criterion_heading(criterion: str) -> str:
    """Return a criterion's name as a heading."""
    return f"Criterion {criterion}" if criterion.isdigit() else heading(criterion)


def reasons_of(rows: pd.DataFrame) -> dict[str, int]:
    """Number each distinct reason for a lacking result, so that a grid can point to it."""
    lacking = rows["status"].isin(["", "not assessed"]) & rows["value"].isna()
    rows = rows[lacking & (rows["estimate"] != "bayes")]
    return {reason: i for i, reason in enumerate(filter(None, rows["reason"].unique()), 1)}


def population_grids(verdicts: Verdicts, *, brief: bool = False) -> list[Table]:
    """Return the population-by-criterion grid, then any measures that nothing is judged by.

    `brief` grids have one line to a cell.
    """
    rows = criteria_rows(verdicts).query("scope == 'population'")
    present = list(rows["criterion"].unique())
    order = dict.fromkeys([*verdicts.descriptions, *present])
    # The verdict stands next to the name, where a narrow screen shows it without scrolling.
    criteria = sorted(
        (each for each in order if each in present), key=lambda each: each != "overall"
    )
    measures = set(rows.loc[rows["status"].isin(_UNJUDGED), "criterion"])
    measures -= set(rows.loc[~rows["status"].isin([*_UNJUDGED, "not assessed"]), "criterion"])
    judged = [each for each in criteria if each not in measures]
    caption = "Each population against each criterion"
    if len(judged) <= 1 or not measures:
        return [_grid(caption, rows, criteria, brief)]
    others = [each for each in criteria if each in measures]
    return [_grid(caption, rows, judged, brief), _grid("Other measures", rows, others, brief)]


def _grid(caption: str, rows: pd.DataFrame, criteria: list[str], brief: bool) -> Table:
    reasons = reasons_of(rows)
    rows = rows[rows["criterion"].isin(criteria)]
    units = {each: set(rows.loc[rows["criterion"] == each, "units"]) - {""} for each in criteria}

    cells: dict[str, dict[str, list[Any]]] = {}
    for row in records(rows):
        cells.setdefault(row.name, {}).setdefault(row.criterion, []).append(row)
    grid = [
        [
            Cell(str(name)),
            *(
                _cell(own.get(each, []), reasons, with_units=len(units[each]) > 1, brief=brief)
                for each in criteria
            ),
        ]
        for name, own in cells.items()
    ]
    header = [
        each
        if brief and each.isdigit()
        else criterion_heading(each)
        + (f" ({min(units[each])})" if len(units[each]) == 1 and not brief else "")
        for each in criteria
    ]
    notes = [] if brief else ["Each cell leads with the result of the published method."]
    shown = rows[rows["criterion"] == "overall"] if brief else rows
    if shown["probability"].notna().any():
        notes.append(
            "A percentage is the Bayesian chance, which allows for what the data leave uncertain."
        )
    if brief and any(cell.text == BLANK for row in grid for cell in row):
        notes.append("A dash could not be judged; the report says why.")
    if not brief and rows.loc[rows["status"].isin(_UNJUDGED), "upper"].notna().any():
        notes.append(f"Ranges are {INTERVAL:.0%} intervals.")
    return Table(
        caption,
        ["Population", *header],
        grid,
        note=" ".join(notes),
    )


def side_by_side(verdicts: Verdicts) -> Table | None:
    """Return the headline criteria: the agency's result, the point estimate's and the Bayesian one."""
    rows = criteria_rows(verdicts).query("scope == 'population'")
    found = {(row.name, row.criterion, row.estimate): row for row in records(rows)}
    names, columns = list(rows["name"].unique()), {}
    for criterion in verdicts.headline:
        for label, cell_of in (
            ("agency", _agency_cell),
            ("point", _point_cell),
            ("Bayesian", _bayes_cell),
        ):
            cells = [
                cell_of(
                    {
                        each: found.get((name, criterion, each))
                        for each in ("given", "point", "bayes")
                    }
                )
                for name in names
            ]
            if any(cell.text != BLANK for cell in cells):
                columns[f"{criterion_heading(criterion)}: {label}"] = cells
    if not columns:
        return None
    note = (
        "The agency's value is the one that it published. One marked as given comes from running "
        "its parameters through this test. A percentage is the probability of the verdict or test "
        f"that it stands under, and a range is an {INTERVAL:.0%} interval. A Bayesian risk is a mean over "
        "the draws, so a few bad ones can put it over a limit that most of them meet."
    )
    grid = [
        [Cell(str(name)), *cells] for name, *cells in zip(names, *columns.values(), strict=True)
    ]
    return Table(
        "The agency, the point estimate and the posterior",
        ["Population", *columns],
        grid,
        note=note,
    )


def _shown(value: float, status: str, *details: str) -> Cell:
    """Return a value in the colour of its status, or else the status itself."""
    status = "" if status in _UNJUDGED else status
    parts = list(filter(None, ["" if pd.isna(value) else number(value), status, *details]))
    return Cell(parts[0], parts[1:], _TONES.get(status, "")) if parts else NO_CELL


def _agency_cell(own: dict[str, Any]) -> Cell:
    point, given = own["point"], own["given"]
    if given is not None and pd.isna(point.published_value):
        return _shown(given.value, given.status, "given")
    typed = "" if given is None else f"given: {number(given.value)}"
    return _shown(point.published_value, point.published_status, typed)


def _point_cell(own: dict[str, Any]) -> Cell:
    return _shown(own["point"].value, own["point"].status)


def _bayes_cell(own: dict[str, Any]) -> Cell:
    if (row := own["bayes"]) is None:
        return _shown(math.nan, "", _chance(own["point"]))
    chance = _chance(row)
    if not chance and pd.notna(row.probability_3_and_5):
        chance = f"{_share(row.probability_3_and_5)} to pass 3 and 5"
    return _shown(row.value, row.status, chance or number_range(row.lower, row.upper))


def group_table(verdicts: Verdicts) -> Table | None:
    """Return the verdicts on strata and the ESU, if there are any."""
    groups = criteria_rows(verdicts).query("scope != 'population' & estimate == 'point'")
    if groups.empty:
        return None
    rows = [
        [
            Cell(str(row.name)),
            Cell(row.status, tone=_TONES.get(row.status, "")),
            Cell(_share(row.probability)),
            Cell(row.reason or f"{number(row.value)} {row.units}", prose=True),
        ]
        for row in records(groups)
    ]
    return Table("Groups of populations", ["Group", "Verdict", "Chance of passing", "Why"], rows)


def detail_table(verdicts: Verdicts) -> Table:
    """Return every row on a population."""
    rows, last = [], None
    for row in records(criteria_rows(verdicts).query("scope == 'population'")):
        rows.append(
            [
                Cell("" if row.name == last else str(row.name)),
                Cell(criterion_heading(row.criterion), [ESTIMATES.get(row.estimate, row.estimate)]),
                Cell(
                    number(row.value),
                    list(filter(None, [number_range(row.lower, row.upper), row.units])),
                ),
                Cell(row.status, tone=_TONES.get(row.status, "")),
                Cell(_chance(row)),
                Cell(row.reason, prose=True),
            ]
        )
        last = row.name
    header = ["Population", "Criterion", "Value", "Status", "Chance", "Reason"]
    return Table("", header, rows, labels=2, note=f"Ranges are {INTERVAL:.0%} intervals.")


def _share(probability: float) -> str:
    """Return a share of a few hundred draws, to no more digits than they can show."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else percent(probability)


def _chance(row: Any) -> str:
    """Return a row's probability, with a word on what it is the probability of."""
    if pd.isna(row.probability):
        return ""
    meaning = "to pass" if row.status in _PASS_OR_FAIL else "likely"
    return f"{_share(row.probability)} {meaning}"


def _cell(rows: list[Any], reasons: dict[str, int], *, with_units: bool, brief: bool) -> Cell:
    if not rows:
        return NO_CELL
    main, *others = sorted(rows, key=lambda row: row.estimate != "point")
    value = "" if pd.isna(main.value) else number(main.value)
    units = main.units if value and with_units else ""
    status = "" if main.status in _UNJUDGED else main.status
    tone, chance = _TONES.get(status, ""), _chance(main)
    if brief:
        text = BLANK if tone == "quiet" else status or f"{value} {units}".strip() or BLANK
        return Cell(
            f"{text} ({chance})" if chance and main.criterion == "overall" else text, tone=tone
        )

    details = [f"{value} {units}".strip() if status else units]
    if not status:
        # With no verdict to give a chance for, the uncertainty is shown as it is.
        details.append(number_range(main.lower, main.upper))
        for row in (row for row in others if pd.notna(row.value)):
            details.append(f"{ESTIMATES.get(row.estimate, row.estimate)}: {number(row.value)}")
            details.append(number_range(row.lower, row.upper))
    mark = f" [{reasons[main.reason]}]" if main.reason in reasons and not value else ""
    return Cell((status or value or BLANK) + mark, list(filter(None, [*details, chance])), tone)
