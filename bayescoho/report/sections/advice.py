"""Harvest advice: each population's highest rate, with its range and its marks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoho.report.focus import Focus, fullest, is_added, other_focuses, records, table_of
from bayescoho.report.parts import Cell, Fold, Part, Table, Terms
from bayescoho.report.sections.grids import ADDED_MARK, ADDED_NOTE
from bayescoho.report.words import (
    BLANK,
    ESTIMATES,
    exact_percent,
    percent,
    rate_range,
    safe_rate,
    standing,
)
from bayescoho.results.assessment import Assessment

_MOST_QUESTIONS = 6
# Each mark's letter, its words in a table, and their meaning.
MARKS = {
    "P": ("rests on the prior", "The prior decides the rate more than the counts do, so this is the cautious end of its range."),
    "U": ("above Umsy", "A lower rate would catch more in the long run, so this is a limit and not a target."),
    "D": ("above past rates", "The data hold no year with a rate this high."),
    "E": ("set by fishery error", "If the fishery always hit its target, the rate would be at least 10 points higher."),
}  # fmt: skip
_NO_RATE = {
    "none": "The risk is above the ceiling even with {unfished}.",
    "at ceiling": "With {unfished}, the risk cannot be told from the ceiling.",
    "moot": "The risk is so near certain that it can hardly rise. That does not make fishing safe.",
}

Question = tuple[str, float]


def answers(assessment: Assessment, focus: Focus) -> dict[Question, pd.DataFrame]:
    """Return the rows of `advice.csv` for each kind and ceiling, the strictest absolute one first.

    They gain `standing`, of the unfished risk against its ceiling, and `rate`, which is what may be
    advised: the cautious end where the prior decides, and 0 where there is no clear room.
    """
    if (advice := table_of(assessment, "advice")) is None:
        return {}
    rows = focus.rows(advice)
    stands = [
        standing(row.unfished_risk, row.ceiling, row.unfished_mcse) if row.kind == "absolute" else "within"
        for row in records(rows)
    ]  # fmt: skip
    has_prior = assessment.fit is not None and "log_prior" in assessment.fit.children
    tested = has_prior & rows["estimate"].isin(["point", "bayes"])
    rows = rows.assign(standing=stands, added=is_added(rows), prior_tested=tested)
    rate = rows["max_rate"].fillna(rows["rate_lower"]).where(rows["standing"] == "within", 0.0)
    rate = ((100 * rate + 1e-6) // 1 / 100).mask(rows["status"] == "saturated")
    groups: Any = rows.assign(rate=rate).groupby(["kind", "ceiling"], sort=True)
    return dict(list(groups))


def marks(row: Any, rate: float | None = None) -> str:
    """Return the letters of the `MARKS` that a population's rate has, or that another `rate` has there."""
    own, rate = rate is None, row.rate if rate is None else rate
    applies = {
        "P": own and row.status == "prior" and row.standing == "within",
        "U": rate > row.umsy,
        "D": rate > row.highest_past_rate,
        "E": own and rate > 0 and row.set_by_error,
    }
    return "".join(letter for letter in MARKS if applies[letter])


def rate_text(row: Any) -> str:
    """Return a rate, or the word for why there is none."""
    if row.status == "saturated":
        return "moot"
    if row.standing != "within":
        return "none" if row.standing == "above" else "at ceiling"
    return safe_rate(row.rate) + ("+" if row.status == "unreached" else "")


def rate_details(row: Any) -> list[str]:
    """Return a rate's range, unless that has no width or no meaning, and the words of its marks."""
    has_range = row.status != "saturated" and row.rate_lower < row.rate_upper
    span = [rate_range(row.rate_lower, row.rate_upper)] * has_range
    return span + [MARKS[letter][0] for letter in marks(row)]


def percentage_points(risk: float, noun: str = "point") -> str:
    """Return an added risk, such as "5 points"."""
    return f"{100 * risk:.6g} {noun}{'s' * (risk != 0.01)}"


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the highest rates, by each horizon and threshold."""
    if not (found := answers(assessment, focus)):
        return
    tested = any(rows["prior_tested"].any() for rows in found.values())
    yield (
        "Each rate is the highest before the risk passes a ceiling. The ceilings are a choice of "
        "policy, set in the study. Under each rate is its range, which allows for the "
        f"simulation's own error{' and for a lighter or a heavier prior' * tested}. Other estimates follow where they differ."
    )
    yield _table(found, focus)
    others = [(other, answers(assessment, other)) for other in other_focuses(assessment, focus)]
    every = [found, *(own for _, own in others)]
    rows = [row for own in every for each in own.values() for row in records(each)]
    words, letters = set(map(rate_text, rows)), "".join(map(marks, rows))
    terms = [(word, meaning.format(unfished=focus.unfished)) for word, meaning in _NO_RATE.items()]
    yield Terms(
        [term for term in terms if term[0] in words]
        + [MARKS[key] for key in MARKS if key in letters]
    )
    for other, own in (each for each in others if each[1]):
        yield Fold(f"By the {other.sized}", [replace(_table(own, other), caption="")])


def _table(found: dict[Question, pd.DataFrame], focus: Focus) -> Table:
    """Return each population's highest rate under each ceiling, with its other estimates below it."""
    questions = list(found)[:_MOST_QUESTIONS]
    rows = {
        (row.population, row.estimate, each): row
        for each in questions
        for row in records(found[each])
    }
    ceilings = [ceiling for kind, ceiling in questions if kind == "absolute"]

    def cell(name: str, estimate: str, question: Question) -> Cell:
        if (row := rows.get((name, estimate, question))) is None:
            return Cell(BLANK, tone="quiet")
        others = [
            f"{ESTIMATES[other]}: {rate_text(own)}{f' ({marks(own)})' * bool(marks(own))}"
            for other in reversed(ESTIMATES)
            if (own := rows.get((name, other, question))) and rate_text(own) != rate_text(row)
        ]
        tone: Any = {"above": "bad", "at": "doubtful", "within": ""}[row.standing]
        return Cell(rate_text(row), [*rate_details(row), *others], tone)

    best = records(fullest(found[questions[0]]))
    grid = [
        [
            Cell(row.population),
            Cell(ESTIMATES[row.estimate] + ADDED_MARK * row.added),
            Cell(percent(row.unfished_risk, ceilings, row.unfished_mcse)),
            *(cell(row.population, row.estimate, question) for question in questions),
        ]
        for row in best
    ]
    header = [
        f"Risk at most {exact_percent(ceiling)}"
        if kind == "absolute"
        else f"Fishing adds at most {percentage_points(ceiling)}"
        for kind, ceiling in questions
    ]
    shown = {(row.population, row.estimate) for row in best}
    notes = [legend([row for key, row in rows.items() if key[:2] not in shown])]
    notes += ["+ No higher rate was tried."] * any(
        row.status == "unreached" for row in rows.values()
    )
    if len(questions) < len(found):
        notes.append(f"These are {len(questions)} of {len(found)} ceilings; advice.csv has all.")
    notes += [ADDED_NOTE] * any(row.added for row in best)
    return Table(
        f"Highest constant harvest rate, by the {focus.sized}",
        ["Population", "Estimate", f"Risk with {focus.unfished}", *header],
        grid,
        labels=2,
        note=" ".join(filter(None, notes)),
    )


def legend(rows: list[Any]) -> str:
    """Return what the letters on these rows' rates stand for."""
    letters = "".join(map(marks, rows))
    return " ".join(f"{key}: {words}." for key, (words, _) in MARKS.items() if key in letters)
