"""Harvest advice in sentences and as a table."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayescoho.errors import listed
from bayescoho.report.focus import Focus, fullest, is_added, records, with_data
from bayescoho.report.parts import Cell, Table
from bayescoho.report.risk_tables import ADDED_MARK, ADDED_NOTE
from bayescoho.report.words import BLANK, ESTIMATES, exact_percent, percent, safe_rate

_MOST_QUESTIONS = 6
# For each status with no rate: its word in a table, and what that means.
_WITHHELD = {
    "exceeded": ("none", "the risk is above the ceiling even with {unfished}"),
    "prior": ("unclear", "the prior decides the answer more than the counts do"),
    "saturated": ("moot", "the risk is already so near certain that it can hardly rise"),
}

Question = tuple[str, float]


def advice_findings(advice: pd.DataFrame, focus: Focus) -> Iterator[str]:
    """Yield the answer at the strictest ceiling, then at the loosest, and the de minimis rate.

    Where there is a fit, only the populations with data count: the others may be mere examples.
    """
    answers = _by_question(with_data(fullest(focus.rows(advice))))
    absolute = [question for question in answers if question[0] == "absolute"]
    added = [question for question in answers if question[0] == "added"]
    for place, question in enumerate(dict.fromkeys([*absolute[:1], *absolute[-1:], *added[:1]])):
        lead, *rest = _answer(answers[question], question, focus, first=not place)
        yield from (
            (lead, " ".join(rest))[: 1 + bool(rest)] if not place else [" ".join([lead, *rest])]
        )


def _answer(rows: pd.DataFrame, question: Question, focus: Focus, *, first: bool) -> Iterator[str]:
    kind, ceiling = question
    several, limit = len(rows) > 1, exact_percent(ceiling)
    exceeded, unclear, moot = (
        list(rows.loc[rows["status"] == key, "population"]) for key in _WITHHELD
    )
    advised = rows.dropna(subset="max_rate").sort_values("max_rate", kind="stable")
    lowest = records(advised)[0] if len(advised) else None
    limiting = list(rows.loc[rows["limiting"].astype(bool), "population"])

    whose = "every population's" if several else "the"
    if several and len(rows) < len(focus.populations):
        whose = "every fitted population's" if first else whose
    risk = f"{whose} {focus.measure if first else 'risk'}"
    goal = f"{risk} at or below {limit}"
    if kind == "added":
        goal = f"{risk} within {_points(ceiling)} of what it is with {focus.unfished}"
    rate = "added harvest rate" if is_added(rows).any() else "harvest rate"

    if exceeded:
        why = f"{listed(exceeded)} {'is' if len(exceeded) == 1 else 'are'} above that"
        if not several:
            why = f"it is {percent(rows['unfished_risk'].iloc[0])}"
        elif len(exceeded) == len(rows):
            why = f"all {len(rows)} are above that"
        yield f"No {rate} keeps {goal}: {why} even with {focus.unfished}."
    elif lowest is None and not unclear:
        yield f"{'Every' if several else 'The'} risk is so near certain with {focus.unfished} that added risk cannot show the harm of fishing."
        return
    elif lowest is None or set(limiting) & set(unclear):
        where = f" for {listed(limiting or unclear)}, which would limit the fishery" * several
        yield f"The counts cannot say what {rate} keeps {goal}: the prior decides the answer{where}."
        unclear = [name for name in unclear if name not in (limiting or unclear)]
    else:
        article = "An" if rate.startswith("added") else "A"
        sentence = f"{article} {rate} of up to {safe_rate(lowest.max_rate)} keeps {goal}."
        if lowest.status == "unreached":
            sentence += " No higher rate was tried."
        elif several:
            sentence += f" {lowest.population} limits the fishery."
        yield sentence
        lowest = None

    if lowest is not None:
        others = "Of those with an answer" if unclear else "Of the others"
        highest = safe_rate(lowest.max_rate) + " or more" * (lowest.status == "unreached")
        yield (
            f"{lowest.population} could bear {highest}."
            if len(advised) == 1
            else f"{others}, {lowest.population} can bear the least: {highest}."
        )
    if unclear:
        yield f"No rate is advised for {listed(unclear)}, where the prior decides the answer."
    if moot:
        yield f"This test says nothing of {listed(moot)}, whose risk is already near certain."


def advice_table(advice: pd.DataFrame, focus: Focus, *, others: bool = True) -> Table:
    """Return each population's highest rate under each ceiling, with the `others` estimates below it."""
    rows = focus.rows(advice) if others else fullest(focus.rows(advice))
    everything = list(_by_question(rows))
    questions = everything[:_MOST_QUESTIONS]
    found = {(row.population, row.estimate, row.kind, row.ceiling): row for row in records(rows)}
    best = fullest(rows)
    real = set(with_data(best)["population"])

    def cell(name: str, estimate: str, question: Question) -> Cell:
        if (row := found.get((name, estimate, *question))) is None:
            return Cell(BLANK, tone="quiet")
        beside = [
            f"{ESTIMATES[other]} {_rate(found[name, other, *question])}"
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
            Cell(percent(row.unfished_risk)),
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
    return safe_rate(row.max_rate) + "+" * (row.status == "unreached")


def _points(risk: float) -> str:
    return f"{100 * risk:.6g} point{'s' * (risk != 0.01)}"
