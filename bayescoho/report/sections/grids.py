"""What the sections' tables of populations by rules have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from bayescoho.pva.advice.question import standing
from bayescoho.report.focus import Focus, evenly, is_added
from bayescoho.report.parts import Cell, Table, Tone, lined, pivot
from bayescoho.report.words import ESTIMATES, percent
from bayescoho.results.rows import CaseRow, RiskRow, typed_rows

ADDED_MARK = "*"
ADDED_NOTE = f"{ADDED_MARK} Rates are added on top of past fishing, for lack of harvest data."
MOST_RULES = 12


def shown_rules(focus: Focus) -> list[str]:
    """Return as many rules as a table can hold, shared between constant rates and the others."""
    rates = [rule for rule in focus.rules if rule not in focus.named]
    named = focus.named[: max(MOST_RULES // 2, MOST_RULES - len(rates))]
    return [*evenly(rates, MOST_RULES - len(named)), *named]


def risk_tone(risk: float, ceilings: Sequence[float], error: float = 0.0) -> Tone:
    """Return whether a risk is clearly above the lowest ceiling, or the highest too."""
    above = [standing(risk, ceiling, error) == "above" for ceiling in ceilings]
    return "" if not any(above) else "bad" if all(above) else "doubtful"


def risk_cell(row: RiskRow, ceilings: Sequence[float], *details: str) -> Cell:
    """Return a row's `risk`, as far as its `mcse` lets it be known."""
    tone = risk_tone(row.risk, ceilings, row.mcse)
    return lined(percent(row.risk, ceilings, row.mcse), *details, tone=tone)


def fullest_first[Row: CaseRow](kind: type[Row], table: pd.DataFrame) -> list[Row]:
    """Return a table's rows with each population's together, and its fullest estimate first."""
    rows, order = typed_rows(kind, table), list(ESTIMATES)
    place = {name: place for place, name in enumerate(table["population"].unique())}
    return sorted(rows, key=lambda row: (place[row.population], -order.index(row.estimate)))


def estimate_label(row: CaseRow) -> str:
    """Return the name of a row's estimate, marked if its rates come on top of past fishing."""
    return ESTIMATES[row.estimate] + (ADDED_MARK if row.rate_basis == "added" else "")


def rule_table[Row: CaseRow](
    words: str,
    stem: str,
    kind: type[Row],
    rows: pd.DataFrame,
    focus: Focus,
    cell: Callable[[Row], Cell],
    under_name: Callable[[Row], str] = lambda row: "",
) -> Table:
    """Return some `rows` of `stem`.csv as populations and estimates by rules."""
    rules = shown_rules(focus)
    labels: dict[str, Callable[[Row], str | Cell]] = {
        "Population": lambda row: lined(row.population, under_name(row)),
        "Estimate": estimate_label,
    }
    columns = {rule: focus.label(rule) for rule in rules}
    table = pivot(words, fullest_first(kind, rows), labels, columns, lambda row: row.rule, cell)
    return replace(table, note=" ".join([table.note, *table_notes(rows, focus, rules, stem)]))


def table_notes(
    table: pd.DataFrame, focus: Focus, rules: Sequence[str], stem: str
) -> Iterator[str]:
    """Yield what a table of `stem`.csv leaves out, and what its marks mean."""
    counts = table[table["rule"].isin(rules)].groupby("rule").size()
    if counts.nunique() > 1:
        yield "A dash is a rule that does not fish that population."
    if len(rules) < len(focus.rules):
        yield f"These are {len(rules)} of {len(focus.rules)} rules; {stem}.csv has all."
    if is_added(table).any():
        yield ADDED_NOTE
