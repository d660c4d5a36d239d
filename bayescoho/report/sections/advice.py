"""Harvest advice: each model's answer for each population, and the highest rates of the study's own."""

import math
from collections.abc import Iterator
from dataclasses import replace

from bayescoho.pva.advice.answer import ModelRow
from bayescoho.pva.advice.question import standing
from bayescoho.report import answer
from bayescoho.report.focus import (
    ADDED_MARK,
    Focus,
    focus_of,
    fullest,
    other_focuses,
    other_threshold,
    risk_tone,
    table_of,
    with_data,
)
from bayescoho.report.parts import Cell, Finding, Fold, Part, Table, Terms, lined, pivot
from bayescoho.report.words import Wording, exact_percent, percent, rate_range
from bayescoho.results.result import Assessment
from bayescoho.results.rows import AdviceRow, typed_rows

_MOST_QUESTIONS = 6

say = Wording("details")


def _advice_rows(assessment: Assessment, focus: Focus) -> list[AdviceRow]:
    if (advice := table_of(assessment, "advice")) is None:
        return []
    rows = fullest(focus.rows(advice))
    umsy = rows["population"].map(answer.umsy_of(assessment, rows)).astype(float)
    return typed_rows(AdviceRow, rows.assign(umsy=umsy))


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield who is over the ceiling by the threshold that the answer does not use."""
    ceilings, threshold = (
        assessment.inputs.study.advice.ceilings,
        other_threshold(assessment, focus),
    )
    if ceilings and threshold:
        other = focus_of(assessment, focus.horizon, threshold)
        judged = set(with_data(focus.best)["population"])
        rows = [row for row in _advice_rows(assessment, other) if row.population in judged]
        if risks := {row.population: (row.unfished_risk, row.unfished_mcse) for row in rows}:
            over = [
                name
                for name, (risk, error) in risks.items()
                if standing(risk, ceilings[0], error) == "above"
            ]
            yield Finding(
                say.other_threshold(other, over, len(risks), ceilings[0]), "The other threshold"
            )


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the answer by population and model, then the highest rates by each horizon and threshold."""
    if (case := answer.case_of(assessment, focus)) is None:
        return
    if len(case.models) > 1:
        yield _robustness_table(case)
    yield _rates_table(assessment, focus)
    others = other_focuses(assessment, focus)
    shown = [row for each in (focus, *others) for row in _advice_rows(assessment, each)]
    terms = dict.fromkeys(word for row in shown for word in (_rate_text(row), *_marks(row)))
    yield Terms([(term, meaning) for term in terms if (meaning := say.rate_term(term, focus))])
    for other in others:
        yield Fold(f"By the {other.sized}", [replace(_rates_table(assessment, other), caption="")])


def _robustness_table(case: answer.Case) -> Table:
    def cell(row: ModelRow) -> Cell:
        rate = row.ceiling_rate if case.overall.lead == "ceiling" else row.added_rate
        ceilings = case.assessment.inputs.study.advice.ceilings
        tone = (
            "quiet" if row.ruled_out else risk_tone(row.unfished_risk, ceilings, row.unfished_mcse)
        )
        below = "no rate" if math.isnan(rate) else f"rate {exact_percent(rate)}"
        return lined(case.risk(row.unfished_risk, row.unfished_mcse), below, tone=tone)

    place = {row.population: place for place, row in enumerate(case.answer.populations)}
    rows = [row for row in case.answer.models if row.horizon == case.overall.horizon]
    rows.sort(key=lambda row: place[row.population])
    columns = {name: say.model_heading(row) for name, row in case.models.items()}
    return pivot(
        say.robustness_table(case),
        rows,
        {"Population": lambda row: row.population},
        columns,
        lambda row: row.model,
        cell,
    )


def _rate_text(row: AdviceRow) -> str:
    """Return a rate, or the word for why there is none."""
    if row.status == "saturated":
        return "moot"
    if (
        row.kind == "absolute"
        and standing(row.unfished_risk, row.ceiling, row.unfished_mcse) == "at"
    ):
        return "at ceiling"
    if math.isnan(row.advised_rate):
        return "none"
    return exact_percent(row.advised_rate) + ("+" if row.status == "unreached" else "")


def _marks(row: AdviceRow) -> list[str]:
    applies = {
        "rests on the prior": row.status == "prior",
        "above Umsy": row.advised_rate > row.umsy,
        "above past rates": row.advised_rate > row.highest_past_rate,
        "set by fishery error": row.advised_rate > 0 and row.set_by_error,
    }
    return [mark for mark, holds in applies.items() if holds]


def _rates_table(assessment: Assessment, focus: Focus) -> Table:
    """Return each population's highest rate under each limit, by its fullest estimate."""
    ceilings, rows = assessment.inputs.study.advice.ceilings, _advice_rows(assessment, focus)

    def cell(row: AdviceRow) -> Cell:
        has_range = not math.isnan(row.advised_rate) and row.rate_lower < row.rate_upper
        span = rate_range(row.rate_lower, row.rate_upper) if has_range else ""
        return lined(_rate_text(row), span, *_marks(row))

    questions = sorted({(row.kind, row.ceiling) for row in rows})
    columns = {question: say.limit(*question) for question in questions[:_MOST_QUESTIONS]}
    return pivot(
        say.rates_table(focus, rows, len(columns), len(questions)),
        rows,
        {
            "Population": lambda row: (
                row.population + (ADDED_MARK if row.rate_basis == "added" else "")
            ),
            f"Risk with {focus.unfished}": lambda row: percent(
                row.unfished_risk, ceilings, row.unfished_mcse
            ),
        },
        columns,
        lambda row: (row.kind, row.ceiling),
        cell,
    )
