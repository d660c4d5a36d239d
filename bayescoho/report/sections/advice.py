"""Harvest advice: each model's answer for each population, and the highest rates of the study's own."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from bayescoho.pva.advice.answer import ModelRow
from bayescoho.pva.advice.question import standing
from bayescoho.report import answer
from bayescoho.report.focus import Focus, fullest, risk_tone, starred, table_of, with_data
from bayescoho.report.parts import Cell, Finding, Fold, Part, Table, Terms, lined, pivot
from bayescoho.report.words import Wording, exact_percent, percent, rate_range
from bayescoho.results.result import Assessment, typed_rows

_MOST_QUESTIONS = 6

say = Wording("details")


@dataclass(frozen=True)
class AdviceRow:
    """A row of `advice.csv`."""

    population: str
    estimate: str
    kind: str
    ceiling: float
    status: str
    advised_rate: float
    rate_lower: float
    rate_upper: float
    unfished_risk: float
    unfished_mcse: float
    umsy: float
    highest_past_rate: float
    set_by_error: bool
    rate_basis: str


def _advice_rows(assessment: Assessment, focus: Focus) -> list[AdviceRow]:
    if (advice := table_of(assessment, "advice")) is None:
        return []
    rows = fullest(focus.rows(advice))
    umsy = rows["population"].map(answer.umsy_of(assessment, rows)).astype(float)
    return typed_rows(AdviceRow, rows.assign(umsy=umsy))


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield who is over the ceiling by the threshold that the answer does not use."""
    if not (focus.ceilings and (threshold := focus.other_threshold)):
        return
    other, ceiling = focus.on(focus.horizon, threshold), focus.ceilings[0]
    judged = set(with_data(focus.best)["population"])
    standings = {
        row.population: standing(row.unfished_risk, ceiling, row.unfished_mcse)
        for row in _advice_rows(assessment, other)
        if row.population in judged
    }
    if standings:
        over = [name for name in standings if standings[name] == "above"]
        text = say.other_threshold(other, over, len(standings), ceiling)
        yield Finding(text, "The other threshold")


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the answer by population and model, then the highest rates by each horizon and threshold."""
    if (case := answer.case_of(assessment, focus)) is None:
        return
    if len(case.models) > 1:
        yield _robustness_table(case)
    yield _rates_table(assessment, focus)
    others = focus.others()
    shown = [row for each in (focus, *others) for row in _advice_rows(assessment, each)]
    terms = dict.fromkeys(word for row in shown for word in (_rate_text(row), *_marks(row)))
    yield Terms([(term, meaning) for term in terms if (meaning := say.rate_term(term, focus))])
    for other in others:
        yield Fold(f"By the {other.sized}", [replace(_rates_table(assessment, other), caption="")])


def _robustness_table(case: answer.Case) -> Table:
    def cell(row: ModelRow) -> Cell:
        rate = row.ceiling_rate if case.overall.lead == "ceiling" else row.added_rate
        tone = risk_tone(row.unfished_risk, case.focus.ceilings, row.unfished_mcse)
        if row.ruled_out:
            tone = "quiet"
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
    ceilings, rows = focus.ceilings, _advice_rows(assessment, focus)

    def cell(row: AdviceRow) -> Cell:
        has_range = not math.isnan(row.advised_rate) and row.rate_lower < row.rate_upper
        span = rate_range(row.rate_lower, row.rate_upper) if has_range else ""
        return lined(_rate_text(row), span, *_marks(row))

    questions = sorted({(row.kind, row.ceiling) for row in rows})
    columns = {question: say.limit(*question) for question in questions[:_MOST_QUESTIONS]}
    labels: dict[str, Callable[[AdviceRow], str]] = {
        "Population": lambda row: starred(row.population, row.rate_basis == "added"),
        f"Risk with {focus.unfished}": lambda row: percent(
            row.unfished_risk, ceilings, row.unfished_mcse
        ),
    }
    words = say.rates_table(focus, rows, len(columns), len(questions))
    return pivot(words, rows, labels, columns, lambda row: (row.kind, row.ceiling), cell)
