"""Risk: how it rises with harvest, for each population and for several at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescoho.report import plotting
from bayescoho.report.focus import (
    Focus,
    Wanted,
    evenly,
    fullest,
    other_focuses,
    panel_populations,
    records,
    table_of,
    with_data,
)
from bayescoho.report.parts import (
    Cell,
    Finding,
    Fold,
    Key,
    Part,
    Table,
    Terms,
)
from bayescoho.report.plotting import (
    Chart,
    Panel,
    estimate_key,
    line_style,
    percent_ticks,
    shortened,
    text_style,
)
from bayescoho.report.sections.grids import (
    by_rule,
    labelled_rows,
    risk_cell,
    shown_rules,
    table_notes,
)
from bayescoho.report.words import (
    ESTIMATES,
    capitalised,
    exact_percent,
    number,
    percent,
    percent_range,
)
from bayescoho.results.assessment import Assessment
from bayescoho.results.intervals import INTERVAL

_MOST_UNFOLDED_ROWS = 30
_MEANINGS = {
    "bayes": "Risk averaged over every spawner-recruit curve that the data allow. The findings use this.",
    "point": "Risk from the single best-fit curve, as if it were known exactly.",
    "least-squares": "Risk from each population's own least-squares curve, as the agencies first fitted it.",
    "given": "Risk from parameters typed into the study, such as an agency's, also taken as exact.",
}


_LEGEND = {
    "bayes": "Bayesian",
    "point": "Point (best-fit curve)",
    "least-squares": "Least squares",
    "given": "Given (typed in)",
}
_THRESHOLDS = {
    "critical": ("Critical threshold", "The spawners below which the study counts a population as at critical risk."),
    "quasi-extinction": ("Quasi-extinction", "So few spawners that the population counts as lost."),
}  # fmt: skip
CEILING = Key("Risk ceiling", plotting.ALARM, line="-.")
_MOST_MARKERS = 15


# A gap in risk that is smaller than this would not change a decision.
WORTH_TELLING = 0.01


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield where harvest matters most: from the lowest rate to the study's own rule, or its highest rate."""
    best, ceilings = with_data(focus.best), assessment.inputs.study.advice.ceilings
    found = {(row.population, row.rule): row for row in records(best)}
    rates = [rule for rule in focus.constant if rule not in focus.named]
    sizes = best["rule"].value_counts()
    last = max(focus.named, key=lambda rule: sizes.get(rule, 0), default=rates[-1] if rates else "")
    pairs = [
        (found[name, rates[0]], row)
        for (name, rule), row in found.items()
        if rates and rule == last != rates[0]
    ]

    def told(row: Any) -> str:
        return f"{percent(row.risk, ceilings, row.mcse)} {focus.under(row.rule)}"

    # With no search for rates, this is the first finding, and must stand alone.
    measure = "risk" if table_of(assessment, "advice") is not None else focus.sized
    if not pairs:
        rows = [row for row in found.values() if row.rule == focus.reference]
        worst = max(rows, key=lambda row: row.risk)
        text = f"The {measure} is {f'highest for {worst.population}: ' * (len(rows) > 1)}{told(worst)}."
    else:
        low, high = max(pairs, key=lambda pair: pair[1].risk - pair[0].risk)
        text = f"The {measure} is {told(low)}, and {told(high)}."
        if len(pairs) > 1:
            text = f"Harvest matters most for {low.population}, whose {measure} goes from {told(low)} to {told(high)}."
        if high.risk - low.risk < WORTH_TELLING and measure == "risk":
            text = f"The risk is less than one percentage point higher {focus.under(last)} than {focus.under(low.rule)}."
    yield Finding(text, "Effect of harvest")


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the figure and the tables of risk."""
    ceilings = assessment.inputs.study.advice.ceilings
    yield risk_chart(assessment, focus)
    yield Terms(list(_glossary(assessment, focus)))
    many = len(focus.risk.drop_duplicates(["population", "estimate"])) > _MOST_UNFOLDED_ROWS
    yield decision_table(focus, ceilings, shown_rules(focus), every_estimate=not many)
    if many and len(focus.best) < len(focus.risk):
        yield Fold(
            "The same with every estimate", [decision_table(focus, ceilings, shown_rules(focus))]
        )
    for other in other_focuses(assessment, focus):
        table = decision_table(other, ceilings, shown_rules(other), every_estimate=not many)
        yield Fold(f"The {other.sized}", [replace(table, caption="")], printed=True)
    if (joint := table_of(assessment, "joint_risk")) is not None:
        yield from filter(None, [joint_table(joint, focus, ceilings)])
        yield from joint_finding(joint, focus)


def _glossary(assessment: Assessment, focus: Focus) -> Iterator[tuple[str, str]]:
    yield from (_THRESHOLDS[key] for key in _THRESHOLDS if key in focus.thresholds.values())
    present = set(focus.risk["estimate"])
    yield from ((ESTIMATES[key], meaning) for key, meaning in _MEANINGS.items() if key in present)
    if assessment.fit is not None:
        yield "Prior", "What was assumed about a curve before the counts were seen."


def decision_table(
    focus: Focus, ceilings: Sequence[float], rules: Sequence[str], *, every_estimate: bool = True
) -> Table:
    """Return the risk for each population and estimate under each of some rules."""

    def cell(row: Any) -> Cell:
        return risk_cell(row, ceilings, [percent_range(row.lower, row.upper)])

    risk = focus.risk if every_estimate else focus.best
    risk = risk[risk["rule"].isin(rules)]
    rows = []
    for labels, own in labelled_rows(risk):
        if labels[0].text:
            labels[0] = Cell(labels[0].text, [f"under {number(own[0].level)} {own[0].units}"])
        rows.append([*labels, *by_rule(own, rules, cell)])
    notes = []
    if risk["upper"].notna().any():
        notes.append(
            f"Small figures are the {INTERVAL:.0%} interval over the plausible curves; the risk is "
            "their mean, which a few bad or good curves can pull outside it."
        )
    if ceilings:
        low, high = exact_percent(ceilings[0]), exact_percent(ceilings[-1])
        notes.append(
            f"Dark cells are clearly above {high}{f', and pale ones above {low}' * (low != high)}."
        )
    notes.append(
        f"The simulation's own standard error is at most {100 * risk['mcse'].max():.1f} points."
    )
    return Table(
        f"The {focus.measure}, {focus.by}",
        ["Population", "Estimate", *map(focus.label, rules)],
        rows,
        labels=2,
        note=" ".join([*notes, *table_notes(risk, focus, rules, "risk")]),
    )


def joint_table(joint: pd.DataFrame, focus: Focus, ceilings: Sequence[float]) -> Table | None:
    """Return the risk that one, half or all of each group's populations fall below."""
    joint = fullest(focus.rows(joint), by="group")
    # A rule that fishes only some of a group counts only those, so its risk is of something else.
    joint = joint[joint["out_of"] == joint.groupby("group")["out_of"].transform("max")]
    joint = joint[joint["out_of"] > 1]
    if joint.empty:
        return None

    def cell(row: Any) -> Cell:
        return risk_cell(row, ceilings)

    rules = [rule for rule in shown_rules(focus) if rule in set(joint["rule"])]
    rows = []
    for group, own in joint.groupby("group", sort=False):
        size = int(own["out_of"].max())
        for count in sorted({1, size // 2 + 1, size}):
            name = "" if count > 1 else "All together" if group == "all" else str(group)
            label = f"all {size}" if count == size else f"{count} or more of {size}"
            cells = by_rule(records(own[own["at_least"] == count]), rules, cell)
            rows.append([Cell(name), Cell(label), *cells])
    note = (
        "Given parameters have no shared years, so this assumes that populations fail independently."
        if set(joint["estimate"]) == {"given"}
        else "Bayesian estimates, for the populations with data. Each may fall below in a different year."
    )
    header = ["Group", "Populations", *map(focus.label, rules)]
    caption = (
        f"The {focus.horizon}-year risk that several fall below their {focus.threshold} thresholds"
    )
    return Table(caption, header, rows, 2, note)


def joint_finding(joint: pd.DataFrame, focus: Focus) -> Iterator[str]:
    """Yield the risk to the populations as a group, if several were fitted together."""
    joint = fullest(focus.rows(joint), by="group")
    joint = joint[(joint["group"] == "all") & (joint["rule"] == focus.reference)]
    if len(joint) < 2 or set(joint["estimate"]) == {"given"}:
        return
    size, risk = (
        len(joint),
        {row.at_least: percent(row.risk, error=row.mcse) for row in records(joint)},
    )
    half = size // 2 + 1
    many = "both do" if size == 2 else f"{half} or more do"
    yield (
        f"{capitalised(focus.under(focus.reference))}, the chance that at least one of {size} "
        f"populations falls below its {focus.threshold} threshold is {risk[1]}, and the chance that "
        f"{many} is {risk[half]}."
    )


def estimate_keys(rows: pd.DataFrame) -> list[Key]:
    """Return a legend's entry for each estimate in these rows."""
    present = set(rows["estimate"])
    return [
        replace(estimate_key(each), label=label)
        for each, label in _LEGEND.items()
        if each in present
    ]


def risk_chart(assessment: Assessment, focus: Focus, populations: Wanted = None) -> Chart:
    """Return risk against the constant harvest rates, or against the rules if there are none."""
    rates = [rule for rule in focus.constant if rule not in focus.named] or focus.constant
    rules = rates or evenly(list(focus.rules), 6)
    rows = focus.risk[focus.risk["rule"].isin(rules)]
    names, rest = panel_populations(list(rows["population"].unique()), focus, populations)
    rows = rows[rows["population"].isin(names)]
    places = focus.rules if focus.constant else {rule: i for i, rule in enumerate(rules)}
    rows = rows.assign(x=rows["rule"].map(places)).sort_values("x", kind="stable")
    ceilings = assessment.inputs.study.advice.ceilings
    highest = max(rows[["risk", "upper"]].max().max(), *ceilings, 0.01)
    top = next(end for end in (0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0) if highest <= end)

    ticks = (
        [] if rates else [plotting.drawable(shortened(rule, 30 // len(rules))) for rule in rules]
    )
    span = places[rules[0]], places[rules[-1]]
    panels = []
    for name in names:
        own = rows[rows["population"] == name]
        label = "Harvest rate added to past fishing" if name in focus.added else "Harvest rate"
        x_label = (
            label
            if focus.constant
            else "Rule, added to past fishing"
            if name in focus.added
            else "Rule"
        )
        alt = _risk_alt(name, own, focus)
        draw = partial(_draw_risk, own, ceilings, top, span, ticks)
        panels.append(Panel(name, alt, draw, x_label, f"Risk in {focus.horizon} years"))

    keys = estimate_keys(rows)
    if rows["upper"].notna().any():
        keys.insert(
            1,
            Key(f"{INTERVAL:.0%} interval", plotting.COLOURS["bayes"], band=plotting.BAND_OPACITY),
        )
    if ceilings:
        label = ", ".join(map(exact_percent, ceilings)) if len(ceilings) <= 3 else ""
        keys.append(
            Key(
                f"Risk ceiling{'s' * (len(ceilings) > 1)} {label}",
                CEILING.colour,
                line=CEILING.line,
            )
        )
    caption = (
        "The chance that natural-origin spawners, averaged over a generation, fall below the "
        f"threshold at any time within {focus.horizon} years.{rest}"
    )
    return Chart(
        "risk",
        f"How harvest changes the {focus.sized}",
        caption,
        keys,
        panels,
        assessment.converged,
    )


def _draw_risk(
    rows: pd.DataFrame,
    ceilings: Sequence[float],
    top: float,
    span: tuple[float, float],
    ticks: list[str],
    axes: Axes,
) -> None:
    """Draw one population's risks over a `span` of rates, or of rules that `ticks` name."""
    for ceiling in ceilings:
        axes.axhline(ceiling, **line_style(CEILING, linewidth=0.8))
    for estimate in ESTIMATES:
        if len(line := rows[rows["estimate"] == estimate]):
            _draw_estimate(axes, line, estimate, joined=not ticks)
    margin = 0.5 if ticks else 0.03 * (span[1] - span[0]) or 0.05
    axes.set(xlim=(span[0] - margin, span[1] + margin), ylim=(-0.03 * top, 1.03 * top))
    percent_ticks(axes.yaxis, 0, top)
    if ticks:
        axes.set_xticks(range(len(ticks)), ticks, **text_style(8, plotting.MUTED))
    else:
        percent_ticks(axes.xaxis, *span)


def _draw_estimate(axes: Axes, rows: pd.DataFrame, estimate: str, *, joined: bool) -> None:
    x, risk, lower, upper = (rows[key].to_numpy(float) for key in ("x", "risk", "lower", "upper"))
    look = line_style(estimate_key(estimate))
    if not np.isnan(upper).all():
        band = {"color": look["color"], "alpha": plotting.BAND_OPACITY}
        if joined and len(x) > 1:
            axes.fill_between(x, lower, upper, linewidth=0, **band)
        else:
            axes.vlines(x, lower, upper, linewidth=12, **band)
    if not joined:
        look["linestyle"] = "none"
    axes.plot(x, risk, markevery=math.ceil(len(x) / _MOST_MARKERS), **look)


def _risk_alt(name: str, rows: pd.DataFrame, focus: Focus) -> str:
    estimate = next(each for each in reversed(ESTIMATES) if each in set(rows["estimate"]))
    ends = evenly(records(rows[rows["estimate"] == estimate]), 2)
    values = " and ".join(
        f"{percent(row.risk, error=row.mcse)} {focus.under(row.rule)}" for row in ends
    )
    return f"{name}: the {focus.measure} is {values}."
