"""The report of a set of criteria: verdicts as grids, and the figures that each paper leans on."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoho.agencies.criteria import SETS
from bayescoho.report import parts, plotting
from bayescoho.report.cautions import check_parts, recorded_checks
from bayescoho.report.figures import ENDS, REPLACEMENT, Mark, Scale, estimate_key, grid, level
from bayescoho.report.focus import MOST_PANELS
from bayescoho.report.page import page_of
from bayescoho.report.parts import NO_CELL, Cell, Key, Part, Section, Table
from bayescoho.report.plotting import Chart
from bayescoho.report.words import BLANK, ESTIMATES, Wording, heading, number, number_range, percent
from bayescoho.results.checks import failed_notes
from bayescoho.results.draws import INTERVAL
from bayescoho.results.result import Verdicts, typed_rows

Tables = Mapping[str, pd.DataFrame]
_POINT = plotting.COLOURS["point"]
_DOTS, _JOINED = Key("Broods", plotting.INK, "o"), Key("Spawners", plotting.INK, "o", "-")
_FITTED = Key("Least squares", _POINT, line="-")
_LIMIT = Key("Limit", plotting.ALARM, line="-.")
_YEAR, _BROOD_YEAR = Scale("Year", "whole"), Scale("Brood year", "whole")
_SPAWNERS, _PRODUCTIVITY = Scale("Spawners", "count"), Scale("Log productivity")

say = Wording("criteria")

_TONES: dict[str, parts.Tone] = {
    **dict.fromkeys(("pass", "green", "viable"), "good"),
    **dict.fromkeys(("yellow", "incomplete", "not viable", "threatened"), "doubtful"),
    **dict.fromkeys(("fail", "red", "endangered"), "bad"),
    **dict.fromkeys(("not assessed", "too few years"), "quiet"),
}
# A value that nothing is judged by has this status, or none.
_UNJUDGED = ("", "estimated")
_PASS_OR_FAIL = ("pass", "fail", "incomplete", "green", "yellow", "red")


@dataclass(frozen=True)
class _Row:
    """A row of `criteria.csv`. Only some sets have the columns that have a default."""

    name: str
    criterion: str
    estimate: str
    value: float
    status: str
    probability: float
    units: str
    reason: str
    lower: float = math.nan
    upper: float = math.nan
    published_value: float = math.nan
    published_status: str = ""
    probability_3_and_5: float = math.nan


def criteria_page(verdicts: Verdicts) -> parts.Page:
    """Return the page of a set of criteria."""
    rows = _with_every_column(verdicts.criteria)
    populations, groups = rows.query("scope == 'population'"), _group_table(rows)
    inputs, fit, checks = verdicts.inputs, verdicts.fit, recorded_checks(verdicts.fit)
    meanings = [(_heading(key), text) for key, text in verdicts.descriptions.items()]
    supporting = (
        parts.Fold(heading(name), [parts.frame_table(name, table)])
        for name, table in verdicts.tables.items()
        if len(table)
    )
    sections = [
        Section("Verdicts", _verdict_parts(verdicts, populations, groups)),
        Section("Figures", criteria_charts(verdicts)),
        Section("What each criterion measures", [parts.Terms(meanings)]),
        Section("Supporting tables", supporting),
        Section("Checks", check_parts(checks)),
    ]
    used = ["data", "populations", *(each.section for each in SETS.values())]
    if fit is not None:
        used.insert(1, "model")
    page = page_of(verdicts, sections, used, notes=() if checks is None else failed_notes(checks))
    brief = _population_grids(verdicts, populations, brief=True)[:1]
    if groups:
        short = [row[:3] for row in groups.rows]
        brief.append(replace(groups, header=groups.header[:3], rows=short))
    subtitle = "" if inputs is None else f"Applied to {inputs.title}"
    return replace(page, subtitle=subtitle, tables=brief)


def _verdict_parts(verdicts: Verdicts, rows: pd.DataFrame, groups: Table | None) -> Iterator[Part]:
    yield from filter(None, [_side_by_side(rows, verdicts.headline), groups])
    yield from _population_grids(verdicts, rows)
    if reasons := _reasons(rows):
        yield parts.Bullets([f"[{mark}] {reason}" for reason, mark in reasons.items()])
    yield parts.Fold("Every value, with its interval and its reason", [_detail_table(rows)])


def _with_every_column(table: pd.DataFrame) -> pd.DataFrame:
    """Return `criteria.csv` with every column that a grid reads, and no missing text."""
    blanks: dict[str, Any] = {
        own.name: own.default for own in fields(_Row) if own.name not in table
    }
    return table.assign(**blanks).fillna({"published_status": ""})


def _heading(criterion: str) -> str:
    """Return a criterion's name as a heading."""
    return f"Criterion {criterion}" if criterion.isdigit() else heading(criterion)


def _reasons(rows: pd.DataFrame) -> dict[str, int]:
    """Number each distinct reason for a lacking result, so that a grid can point to it."""
    lacking = rows["status"].isin(["", "not assessed"]) & rows["value"].isna()
    rows = rows[lacking & (rows["estimate"] != "bayes")]
    return {reason: i for i, reason in enumerate(filter(None, rows["reason"].unique()), 1)}


def _side_by_side(rows: pd.DataFrame, headline: Iterable[str]) -> Table | None:
    """Return the headline criteria: the agency's result, the point estimate's and the Bayesian one."""
    found = {(row.name, row.criterion, row.estimate): row for row in typed_rows(_Row, rows)}
    names, columns = list(rows["name"].unique()), {}
    for criterion in headline:
        by_name = []
        for name in names:
            given, bayes = (found.get((name, criterion, each)) for each in ("given", "bayes"))
            by_name.append(_three_cells(given, found[name, criterion, "point"], bayes))
        for label, *cells in zip(("agency", "point", "Bayesian"), *by_name, strict=True):
            if any(cell.text != BLANK for cell in cells):
                columns[f"{_heading(criterion)}: {label}"] = cells
    grid = [[Cell(name), *cells] for name, *cells in zip(names, *columns.values(), strict=True)]
    caption = "The agency, the point estimate and the posterior"
    return (
        Table(caption, ["Population", *columns], grid, note=say.side_by_side()) if columns else None
    )


def _three_cells(given: _Row | None, point: _Row, bayes: _Row | None) -> tuple[Cell, Cell, Cell]:
    """Return the agency's result, the point estimate's and the Bayesian one, from their rows."""
    typed = "" if given is None else f"given: {number(given.value)}"
    agency = _shown(point.published_value, point.published_status, typed)
    if given is not None and pd.isna(point.published_value):
        agency = _shown(given.value, given.status, "given")
    posterior = _shown(math.nan, "", _chance(point))
    if bayes is not None:
        chance = _chance(bayes)
        if not chance and pd.notna(bayes.probability_3_and_5):
            chance = f"{_share(bayes.probability_3_and_5)} to pass 3 and 5"
        posterior = _shown(
            bayes.value, bayes.status, chance or number_range(bayes.lower, bayes.upper)
        )
    return agency, _shown(point.value, point.status), posterior


def _shown(value: float, status: str, *details: str) -> Cell:
    """Return a value in the colour of its status, or else the status itself."""
    status = "" if status in _UNJUDGED else status
    texts = list(filter(None, ["" if pd.isna(value) else number(value), status, *details]))
    return Cell(texts[0], texts[1:], _TONES.get(status, "")) if texts else NO_CELL


def _group_table(criteria: pd.DataFrame) -> Table | None:
    """Return the verdicts on strata and the ESU, if there are any."""
    groups = criteria.query("scope != 'population' & estimate == 'point'")
    if groups.empty:
        return None
    rows = [
        [
            Cell(str(row.name)),
            Cell(row.status, tone=_TONES.get(row.status, "")),
            Cell(_share(row.probability)),
            Cell(row.reason or f"{number(row.value)} {row.units}", prose=True),
        ]
        for row in typed_rows(_Row, groups)
    ]
    return Table("Groups of populations", ["Group", "Verdict", "Chance of passing", "Why"], rows)


def _population_grids(
    verdicts: Verdicts, rows: pd.DataFrame, *, brief: bool = False
) -> list[Table]:
    """Return the population-by-criterion grid, then any measures that nothing is judged by.

    `brief` grids have one line to a cell.
    """
    order = dict.fromkeys([*verdicts.descriptions, *rows["criterion"]])
    # The verdict stands next to the name, where a narrow screen shows it without scrolling.
    criteria = sorted(order, key=lambda each: each != "overall")
    measures = set(rows.loc[rows["status"].isin(_UNJUDGED), "criterion"])
    measures -= set(rows.loc[~rows["status"].isin([*_UNJUDGED, "not assessed"]), "criterion"])
    judged = [each for each in criteria if each not in measures]
    caption = "Each population against each criterion"
    if len(judged) <= 1 or not measures:
        return [_grid(caption, rows, criteria, brief)]
    others = [each for each in criteria if each in measures]
    return [_grid(caption, rows, judged, brief), _grid("Other measures", rows, others, brief)]


def _grid(caption: str, rows: pd.DataFrame, criteria: list[str], brief: bool) -> Table:
    reasons = _reasons(rows)
    rows = rows[rows["criterion"].isin(criteria)]
    units = {each: set(rows.loc[rows["criterion"] == each, "units"]) - {""} for each in criteria}

    cells: dict[str, dict[str, list[_Row]]] = {}
    for row in typed_rows(_Row, rows):
        cells.setdefault(row.name, {}).setdefault(row.criterion, []).append(row)

    def cell(own: list[_Row], criterion: str) -> Cell:
        return _cell(own, reasons, with_units=len(units[criterion]) > 1, brief=brief)

    grid = [
        [Cell(name), *(cell(own.get(each, []), each) for each in criteria)]
        for name, own in cells.items()
    ]
    header = ["Population"]
    for each in criteria:
        unit = f" ({min(units[each])})" if len(units[each]) == 1 and not brief else ""
        header.append(each if brief and each.isdigit() else _heading(each) + unit)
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
    return Table(caption, header, grid, note=" ".join(notes))


def _cell(rows: list[_Row], reasons: dict[str, int], *, with_units: bool, brief: bool) -> Cell:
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


def _detail_table(populations: pd.DataFrame) -> Table:
    """Return every row on a population."""
    rows, last = [], None
    for row in typed_rows(_Row, populations):
        details = list(filter(None, [number_range(row.lower, row.upper), row.units]))
        rows.append(
            [
                Cell("" if row.name == last else str(row.name)),
                Cell(_heading(row.criterion), [ESTIMATES.get(row.estimate, row.estimate)]),
                Cell(number(row.value), details),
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


def _chance(row: _Row) -> str:
    """Return a row's probability, with a word on what it is the probability of."""
    if pd.isna(row.probability):
        return ""
    meaning = "to pass" if row.status in _PASS_OR_FAIL else "likely"
    return f"{_share(row.probability)} {meaning}"


def criteria_charts(verdicts: Verdicts) -> Iterator[Chart]:
    """Yield the headline risks of every estimate, then the figures of each table that has any."""
    for criterion in verdicts.headline:
        rows = verdicts.criteria[verdicts.criteria["criterion"] == criterion]
        if rows["value"].notna().any() and (rows["units"] == "probability").all():
            yield _risks(criterion, rows, verdicts)
    for name, charts in _CHARTS.items():
        if len(verdicts.tables.get(name, ())):
            yield from charts(verdicts.tables)


def _risks(criterion: str, rows: pd.DataFrame, verdicts: Verdicts) -> Chart:
    point = rows[rows["estimate"] == "point"]
    names = list(point.sort_values("value", ascending=False)["name"][: 2 * MOST_PANELS])
    series = {estimate_key(str(each)): own for each, own in rows.groupby("estimate", sort=False)}
    if "published_value" in point and point["published_value"].notna().any():
        series[Key("Published", plotting.INK, "v")] = point.assign(
            value=point["published_value"], lower=np.nan
        )
    marks = []
    for offset, (key, own) in zip(
        np.linspace(-0.24, 0.24, len(series)), series.items(), strict=True
    ):
        placed = own.set_index("name").reindex(names).assign(row=np.arange(len(names)) + offset)
        marks += [
            Mark(Key("", key.colour), placed, ENDS, "row"),
            Mark(replace(key, line=""), placed, "value", "row"),
        ]
    words = say.risks(_heading(criterion), verdicts.descriptions[criterion])
    scales = Scale("Risk", "percent", 0, 1), Scale(names=names)
    return grid(f"risk_{criterion}", words, marks, *scales, height=0.9 + 0.24 * len(names))


def _spawner_ranks(tables: Tables) -> Iterator[Chart]:
    ranks = tables["spawner_ranks"].assign(population="All populations")
    means = ranks.groupby("rank", as_index=False)[["log_ratio"]].mean()
    marks = [
        Mark(Key("Broods", plotting.MUTED, "o", hollow=True), ranks, "rank", "log_ratio", 3),
        Mark(Key("Mean", _POINT, line="-"), means, "rank", "log_ratio"),
        level(REPLACEMENT, 0),
    ]
    scales = Scale("Rank of spawners (1 is the fewest)", "whole"), Scale("Log recruits per spawner")
    yield grid("spawner_ranks", say.spawner_ranks(), marks, *scales)


def _sensitivity(tables: Tables) -> Iterator[Chart]:
    runs = tables["sensitivity_runs"]
    keys = {
        "survival": Key("Survival", _POINT, "^", "-"),
        "capacity": Key("Capacity", plotting.INK, "s", ":"),
    }
    marks = [
        Mark(key, runs[runs["varied"] == what], "multiplier", "risk", 3)
        for what, key in keys.items()
    ]
    scales = Scale("Multiple of the fitted value"), Scale("Risk in 100 years", "percent", 0, 1)
    yield grid("sensitivity", say.sensitivity(), [*marks, level(_LIMIT, 0.05)], *scales)


def _lakes(tables: Tables) -> Iterator[Chart]:
    broods = tables["residuals"]
    goal = Key("Limits of the goal", plotting.COLOURS["bayes"], line=":")
    marks = [Mark(goal, tables["goals"], None, limit) for limit in ("goal_lower", "goal_upper")]
    marks.insert(0, Mark(_JOINED, tables["escapements"], "year", "spawners", 3))
    yield grid("escapements", say.escapements(), marks, _YEAR, _SPAWNERS)

    curves = pd.concat(
        pd.DataFrame({"population": name, "spawners": np.linspace(0, top, 60)})
        for name, top in broods.groupby("population")["spawners"].max().items()
    ).merge(tables["ricker_fits"].query("favoured")[["population", "ln_alpha", "beta"]])
    curves["recruits"] = curves["spawners"] * np.exp(
        curves["ln_alpha"] - curves["beta"] * curves["spawners"]
    )
    marks = [
        Mark(_DOTS, broods, "spawners", "recruits", 3),
        Mark(_FITTED, curves, "spawners", "recruits"),
        Mark(REPLACEMENT, curves, "spawners", "spawners"),
    ]
    yield grid("curves", say.lake_curves(), marks, _SPAWNERS, Scale("Recruits", "count"))

    scales = {"year": _BROOD_YEAR, "spawners": _SPAWNERS, "survival": Scale("Marine survival")}
    residual = Scale("Residual of log recruits")
    for x, scale in scales.items():
        if x in broods:
            marks = [Mark(_DOTS, broods.dropna(subset=x), x, "residual", 3), level(_FITTED, 0)]
            yield grid(f"residuals_by_{x}", say.residuals(scale.label), marks, scale, residual)


def _moving_fits(tables: Tables) -> Iterator[Chart]:
    fits = Mark(
        Key("Moving fits", _POINT, "o", "-"), tables["moving_fits"], "code_year", "alpha", 3
    )
    scales = Scale("Middle brood year", "whole"), _PRODUCTIVITY
    yield grid("moving_fits", say.moving_fits(), [fits, level(REPLACEMENT, 0)], *scales)


def _hatchery_regressions(tables: Tables) -> Iterator[Chart]:
    points, lines = tables["moving_fits"].query("in_regression"), tables["hatchery_regressions"]
    lines = lines.merge(points[["code_year", "phos"]]).sort_values(["code_year", "phos"])
    lines["alpha"] = lines["intercept"] + lines["slope"] * lines["phos"]
    points = points[points["code_year"].isin(lines["code_year"])]
    dots = Mark(replace(_DOTS, label="Populations"), points, "phos", "alpha", 3)
    marks, scales = [Mark(_FITTED, lines, "phos", "alpha"), dots], (Scale("pHOS"), _PRODUCTIVITY)
    yield grid("hatchery_regressions", say.hatchery_regressions(), marks, *scales, by="code_year")


def _mortality(tables: Tables) -> Iterator[Chart]:
    marks = [
        Mark(estimate_key(str(estimate)), rows, "mortality_rate", "extinction_50", 3)
        for estimate, rows in tables["mortality_risk"].groupby("estimate", sort=False)
    ]
    scales = Scale("Adult mortality rate", "percent"), Scale("Risk in 50 years", "percent", 0, 1)
    yield grid("mortality_risk", say.mortality(), [*marks, level(_LIMIT, 0.2)], *scales)


def _abundance(tables: Tables) -> Iterator[Chart]:
    marks = [
        Mark(_JOINED, tables["abundance"], "year", "spawners", 3),
        Mark(replace(_LIMIT, label="Quasi-extinction"), tables["growth"], None, "threshold"),
    ]
    yield grid("abundance", say.counts(), marks, _YEAR, Scale("Natural-origin spawners", "count"))


def _replacement(tables: Tables) -> Iterator[Chart]:
    rates = tables["replacement"].assign(log_rate=np.log(tables["replacement"]["rate"]))
    marks = [Mark(_DOTS, rates, "brood_year", "log_rate", 3), level(REPLACEMENT, 0)]
    scales = _BROOD_YEAR, Scale("Log spawners per spawner")
    yield grid("replacement", say.replacement(), marks, *scales)


_CHARTS: dict[str, Callable[[Tables], Iterator[Chart]]] = {
    "spawner_ranks": _spawner_ranks,
    "sensitivity_runs": _sensitivity,
    "residuals": _lakes,
    "moving_fits": _moving_fits,
    "hatchery_regressions": _hatchery_regressions,
    "mortality_risk": _mortality,
    "abundance": _abundance,
    "replacement": _replacement,
}
