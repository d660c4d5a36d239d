"""A projection's results as tables of populations by rules."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from bayescoho.report.focus import Focus, evenly, fullest, is_added, records
from bayescoho.report.parts import Cell, Table, Tone
from bayescoho.report.words import (
    BLANK,
    ESTIMATES,
    abundance,
    exact_percent,
    number,
    percent,
    percent_range,
)
from bayescoho.results.intervals import INTERVAL

ADDED_MARK = "*"
ADDED_NOTE = f"{ADDED_MARK} Rates are added on top of past fishing, for lack of harvest data."
MOST_RULES = 12


def shown_rules(focus: Focus) -> list[str]:
    """Return as many rules as a table can hold, shared between constant rates and the others."""
    named = [rule for rule in focus.rules if rule not in focus.constant]
    named = named[: max(MOST_RULES // 2, MOST_RULES - len(focus.constant))]
    return [*evenly(focus.constant, MOST_RULES - len(named)), *named]


def risk_tone(risk: float, ceilings: Sequence[float]) -> Tone:
    """Return how a risk stands against the lowest and the highest ceiling."""
    if not ceilings or risk <= ceilings[0]:
        return ""
    return "doubtful" if risk <= ceilings[-1] else "bad"


def labelled_rows(table: pd.DataFrame) -> Iterator[tuple[list[Cell], list[Any]]]:
    """Yield the labels and rows of each population and estimate, the fullest estimate first."""
    groups: dict[str, dict[str, list[Any]]] = {}
    for row in records(table.assign(added=is_added(table))):
        groups.setdefault(row.population, {}).setdefault(row.estimate, []).append(row)
    for name, own in groups.items():
        for place, estimate in enumerate(each for each in reversed(ESTIMATES) if each in own):
            label = ESTIMATES[estimate] + ADDED_MARK * bool(own[estimate][0].added)
            yield [Cell("" if place else name), Cell(label)], own[estimate]


def decision_table(
    focus: Focus, ceilings: Sequence[float], rules: Sequence[str], *, every_estimate: bool = True
) -> Table:
    """Return the risk for each population and estimate under each of some rules."""

    def cell(row: Any) -> Cell:
        interval = percent_range(row.lower, row.upper)
        return Cell(
            percent(row.risk, ceilings),
            [interval] if interval else [],
            risk_tone(row.risk, ceilings),
        )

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
            f"Dark cells are above {high}{f', and pale ones above {low}' * (low != high)}."
        )
    notes.append(
        f"The simulation's own standard error is at most {100 * risk['mcse'].max():.1f} points."
    )
    return Table(
        f"The {focus.measure}, {focus.by}",
        ["Population", "Estimate", *map(focus.label, rules)],
        rows,
        labels=2,
        note=" ".join([*notes, *_table_notes(risk, focus, rules, "risk")]),
    )


def outcomes_table(
    outcomes: pd.DataFrame, focus: Focus, beaten: set[tuple[str, str, str]]
) -> Table:
    """Return mean harvest and median spawners, marking each (population, estimate, rule) `beaten`."""

    def cell(row: Any) -> Cell:
        mark = "\N{DAGGER}" * ((row.population, row.estimate, row.rule) in beaten)
        return Cell(
            abundance(row.mean_harvest, row.units) + mark,
            [abundance(row.median_spawners, row.units)],
        )

    rules, best = shown_rules(focus), fullest(outcomes)
    rows = [
        [Cell(labels[0].text, [own[0].units]), labels[1], *by_rule(own, rules, cell)]
        for labels, own in labelled_rows(best)
    ]
    notes = [
        f"Natural-origin fish, over {outcomes['years'].max()} projected years. Where the data leave "
        "capacity open, a few very large runs lift the mean far above a typical year."
    ]
    if any(cell.text.endswith("\N{DAGGER}") for row in rows for cell in row[2:]):
        notes.append(f"\N{DAGGER} Another rule gives more harvest with a lower {focus.measure}.")
    return Table(
        f"Mean yearly harvest, with median spawners below, {focus.by}",
        ["Population", "Estimate", *map(focus.label, rules)],
        rows,
        labels=2,
        note=" ".join([*notes, *_table_notes(best, focus, rules, "outcomes")]),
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
        return Cell(percent(row.risk, ceilings), tone=risk_tone(row.risk, ceilings))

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
    return Table(f"The {focus.measure} for several populations", header, rows, 2, note)


def by_rule(rows: list[Any], rules: Sequence[str], cell: Callable[[Any], Cell]) -> list[Cell]:
    """Return a cell for each rule, with a dash where it has no row."""
    found = {row.rule: row for row in rows}
    return [cell(found[rule]) if rule in found else Cell(BLANK, tone="quiet") for rule in rules]


def _table_notes(
    table: pd.DataFrame, focus: Focus, rules: Sequence[str], stem: str
) -> Iterator[str]:
    counts = table[table["rule"].isin(rules)].groupby("rule").size()
    if counts.nunique() > 1:
        yield "A dash is a rule that does not fish that population."
    if len(rules) < len(focus.rules):
        yield f"These are {len(rules)} of {len(focus.rules)} rules; {stem}.csv has all."
    if is_added(table).any():
        yield ADDED_NOTE
