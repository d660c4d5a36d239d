"""Harvest advice in sentences and as a table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoho.errors import listed
from bayescoho.report.focus import (
    Focus,
    fullest,
    is_added,
    other_focuses,
    records,
    table_of,
    with_data,
)
from bayescoho.report.parts import Cell, Finding, Fold, Part, Table
from bayescoho.report.sections.grids import ADDED_MARK, ADDED_NOTE
from bayescoho.report.words import BLANK, ESTIMATES, exact_percent, percent, safe_rate
from bayescoho.results.assessment import Assessment

_MOST_QUESTIONS = 6
_MOST_NAMED = 6
# For each status with no rate: its word in a table, and what that means.
_WITHHELD = {
    "exceeded": ("none", "the risk is above the ceiling even with {unfished}"),
    "prior": ("unclear", "the prior decides the answer more than the counts do"),
    "saturated": ("moot", "the risk is already so near certain that it can hardly rise"),
}

Question = tuple[str, float]


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield the answer at the strictest ceiling, then at the loosest, and the de minimis rate.

    Where there is a fit, only the populations with data count: the others may be mere examples.
    """
    if (advice := table_of(assessment, "advice")) is None:
        return
    answers = _by_question(with_data(fullest(focus.rows(advice))))
    absolute = [question for question in answers if question[0] == "absolute"]
    added = [question for question in answers if question[0] == "added"]
    said: list[str] = []
    for question in dict.fromkeys([*absolute[:1], *absolute[-1:], *added[:1]]):
        lead, *rest = _answer(answers[question], question, focus, first=not said)
        rest = [each for each in rest if each not in said or not each.startswith("No rate is")]
        topic = (
            "De minimis rate" if question in added else f"Ceiling of {exact_percent(question[1])}"
        )
        # The first sentence of all stands alone, as the headline.
        for sentences in [[lead, *rest]] if said else [[lead], rest]:
            if sentences:
                yield Finding(" ".join(sentences), topic)
        said += [lead, *rest]


def _answer(rows: pd.DataFrame, question: Question, focus: Focus, *, first: bool) -> Iterator[str]:
    several = len(rows) > 1
    exceeded, unclear, moot = (
        list(rows.loc[rows["status"] == key, "population"]) for key in _WITHHELD
    )
    advised = records(rows.dropna(subset="max_rate").sort_values("max_rate", kind="stable"))
    limiting = [
        name for name in rows.loc[rows["limiting"].astype(bool), "population"] if name in unclear
    ]
    rate = "added harvest rate" if is_added(rows).any() else "harvest rate"
    goal = _goal(question, focus, first=first)
    everyone = ""
    if several:
        fitted = " with data" * (len(rows) < len(focus.populations))
        everyone = f" for {'both' if len(rows) == 2 else f'all {len(rows)}'} populations{fitted}"

    if exceeded:
        risk, limit = focus.measure if first else "risk", exact_percent(question[1])
        if several:
            who = "every population" + " with data" * (len(rows) < len(focus.populations))
            if len(exceeded) < len(rows):
                many = len(exceeded) > _MOST_NAMED
                who = (
                    f"{len(exceeded)} of the {len(rows)} populations" if many else listed(exceeded)
                )
            so = f", so no {rate} is advised under that ceiling" * first
            yield f"Even with {focus.unfished}, the {risk} is above {limit} for {who}{so}."
        else:
            unfished = percent(rows["unfished_risk"].iloc[0], [question[1]])
            yield f"Even with {focus.unfished} the {risk} is {unfished}, so no {rate} is advised under a ceiling of {limit}."
        yield from _next_in_line(advised, unclear)
    elif limiting or (unclear and not advised):
        withheld = limiting or unclear
        where = f" for {listed(withheld)}, which would limit the fishery" * several
        yield f"The counts cannot say what {rate} keeps {goal}: the prior decides the answer{where}."
        unclear = [name for name in unclear if name not in withheld]
        yield from _next_in_line(advised, unclear)
    elif advised:
        lowest, article = advised[0], "An" if rate.startswith("added") else "A"
        whom = (
            everyone
            if len(advised) == len(rows)
            else f" for {len(advised)} of the {len(rows)} populations"
        )
        limit = f" {lowest.population} limits the fishery." * several
        limit = " No higher rate was tried." if lowest.status == "unreached" else limit
        yield f"{article} {rate} of up to {safe_rate(lowest.max_rate)} keeps {goal}{whom}.{limit}"
    else:
        yield f"The risk is so near certain with {focus.unfished} that added risk cannot show the harm of fishing."
        return
    if unclear:
        yield f"No rate is advised for {listed(unclear)}, where the prior decides the answer."
    if moot:
        yield f"This test says nothing of {listed(moot)}, whose risk is already near certain."


def _goal(question: Question, focus: Focus, *, first: bool) -> str:
    kind, ceiling = question
    risk = focus.measure if first else "risk"
    if kind == "added":
        return f"the {risk} within {_points(ceiling, 'percentage point')} of what it is with {focus.unfished}"
    return f"the {risk} at or below {exact_percent(ceiling)}"


def _next_in_line(advised: list[Any], unclear: list[str]) -> Iterator[str]:
    for lowest in advised[:1]:
        highest = safe_rate(lowest.max_rate) + " or more" * (lowest.status == "unreached")
        others = "the others with an answer" if unclear else "the others"
        yield (
            f"{lowest.population} can bear a rate of {highest}."
            if len(advised) == 1
            else f"Of {others}, {lowest.population} can bear the least: a rate of {highest}."
        )


def advice_table(advice: pd.DataFrame, focus: Focus, *, others: bool = True) -> Table:
    """Return each population's highest rate under each ceiling, with the `others` estimates below it."""
    rows = focus.rows(advice) if others else fullest(focus.rows(advice))
    everything = list(_by_question(rows))
    questions = everything[:_MOST_QUESTIONS]
    found = {(row.population, row.estimate, row.kind, row.ceiling): row for row in records(rows)}
    ceilings = [ceiling for kind, ceiling in questions if kind == "absolute"]
    best = fullest(rows)
    real = set(with_data(best)["population"])

    def cell(name: str, estimate: str, question: Question) -> Cell:
        if (row := found.get((name, estimate, *question))) is None:
            return Cell(BLANK, tone="quiet")
        beside = [
            f"{ESTIMATES[other]}: {_rate(found[name, other, *question])}"
            for other in reversed(ESTIMATES)
            if other != estimate and (name, other, *question) in found
        ]
        limits = row.limiting and name in real and len(real) > 1
        tone: Any = "bad" if row.status == "exceeded" else "doubtful" if limits else ""
        return Cell(_rate(row), beside, tone)

    first = best.drop_duplicates("population")
    grid = [
        [
            Cell(row.population),
            Cell(ESTIMATES[row.estimate] + ADDED_MARK * row.added),
            Cell(percent(row.unfished_risk, ceilings)),
            *(cell(row.population, row.estimate, question) for question in questions),
        ]
        for row in records(first.assign(added=is_added(first)))
    ]
    header = [
        f"Risk at most {exact_percent(ceiling)}"
        if kind == "absolute"
        else f"Adds at most {_points(ceiling)}"
        for kind, ceiling in questions
    ]
    notes = [
        f'"{word}": {meaning.format(unfished=focus.unfished)}.'
        for status, (word, meaning) in _WITHHELD.items()
        if (rows["status"] == status).any()
    ]
    if (rows["status"] == "unreached").any():
        notes.append('"+": no higher rate was tried.')
    if len(questions) < len(everything):
        notes.append(
            f"These are {len(questions)} of {len(everything)} ceilings; advice.csv has all."
        )
    notes += [ADDED_NOTE] * bool(is_added(rows).any())
    return Table(
        f"Highest constant harvest rate, by the {focus.measure}",
        ["Population", "Estimate", f"Risk with {focus.unfished}", *header],
        grid,
        labels=2,
        note=" ".join(notes),
    )


def _by_question(rows: pd.DataFrame) -> dict[Question, pd.DataFrame]:
    """Return the rows of each kind and ceiling, the absolute ceilings first, in rising order."""
    groups: Any = rows.groupby(["kind", "ceiling"], sort=True)
    return dict(list(groups))


def _rate(row: Any) -> str:
    if row.status in _WITHHELD:
        return _WITHHELD[row.status][0]
    return safe_rate(row.max_rate) + ("+" if row.status == "unreached" else "")


def _points(risk: float, noun: str = "point") -> str:
    return f"{100 * risk:.6g} {noun}{'s' * (risk != 0.01)}"


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the highest rates, by each horizon and threshold."""
    if (advice := table_of(assessment, "advice")) is None:
        return
    yield (
        "The ceilings on risk are a choice of policy, set in the study. Each rate is the "
        "highest before the risk first passes its ceiling. Shading marks what limits the fishery."
    )
    yield advice_table(advice, focus)
    for other in other_focuses(assessment, focus):
        table = replace(advice_table(advice, other), caption="")
        yield Fold(f"By the {other.measure}", [table])
