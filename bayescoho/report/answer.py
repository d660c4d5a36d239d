"""The answer to the study's question, in sentences of which the first can be quoted alone.

Where there is a fit, only the populations with data count: the others may be mere examples.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayescoho.errors import listed
from bayescoho.report.focus import (
    Focus,
    focus_of,
    fullest,
    other_threshold,
    records,
    table_of,
    with_data,
)
from bayescoho.report.parts import Finding
from bayescoho.report.sections.advice import Question, answers, marks, percentage_points
from bayescoho.report.words import counted, exact_percent, percent, rate_range, safe_rate, standing
from bayescoho.results.assessment import Assessment

Rows = list[Any]

_MOST_NAMED = 3
# Two thresholds tell the same story if their rates are nearer than this.
_SAME_RATE = 0.05
# Years before the latest count of any population.
_OLD_COUNTS = 10


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield the verdict on the study's own rules, the highest rate, and what other questions give."""
    if not (found := _fullest_answers(assessment, focus)):
        return
    (question, first), *others = found.items()
    on_rules = list(_on_rules(assessment, focus, first)) if question[0] == "absolute" else []
    verdict, *rest = _on_rate(first, question, focus, "risk" if on_rules else focus.sized)
    # The verdict on the rules has already said who is above the ceiling with no fishing.
    said = on_rules and any(row.standing == "above" for row in first)
    lead, *rest = [*on_rules, *[verdict] * (not said), *rest]
    yield Finding(f"{lead[:-1]}{_on_old_counts(assessment, first)}.")
    if rest:
        yield Finding(" ".join(rest), "Highest rate")
    aside = list(_on_other_threshold(assessment, focus, first, question))
    yield from aside
    absolute = [each for each in others if each[0][0] == "absolute" and _differ(first, each[1])]
    # A de minimis rate is for a fishery that the ceiling would close.
    closed = any(row.standing != "within" for row in first)
    added = [each for each in others if each[0][0] == "added" and closed]
    for place, (key, rows) in enumerate([*absolute[-1:], *added[:1]]):
        risk = f"risk of {focus.event}" if aside and not place else "risk"
        topic = "De minimis fishing" if key[0] == "added" else "A looser ceiling"
        yield Finding(next(_on_rate(rows, key, focus, risk)), topic)


def _fullest_answers(assessment: Assessment, focus: Focus) -> dict[Question, Rows]:
    found = answers(assessment, focus)
    return {question: records(with_data(fullest(rows))) for question, rows in found.items()}


def _on_old_counts(assessment: Assessment, rows: Rows) -> str:
    """Return a clause on the populations whose counts are too old to tell how they stand today."""
    if (table := assessment.inputs.table) is None:
        return ""
    ends = table.dropna(subset="spawners").groupby("population")["year"].max()
    old = [row for row in rows if ends.get(row.population, ends.max()) <= ends.max() - _OLD_COUNTS]
    last = max((ends[row.population] for row in old), default=None)
    return f" (there are no counts after {last}{_for(old, rows)})" * bool(old)


def _on_rules(assessment: Assessment, focus: Focus, advice: Rows) -> Iterator[str]:
    """Yield which of the study's own rules stay within the ceiling of this `advice`."""
    best, ceiling = with_data(focus.best), advice[0].ceiling
    best = best.assign(standing=[standing(row.risk, ceiling, row.mcse) for row in records(best)])
    by_rule = {rule: own for rule in focus.named if (own := records(best[best["rule"] == rule]))}
    if not by_rule:
        return
    sentence = (_on_one_rule if len(by_rule) == 1 else _on_several_rules)(by_rule, advice, focus)
    passing = [rule for rule, rows in by_rule.items() if _worst_standing(rows) == "within"]
    if unsure := _resting_on_prior(assessment, advice, passing):
        sentence += f", though for {listed(unsure, _MOST_NAMED)} that rests on the prior"
    yield f"{sentence}{' (rates are on top of past fishing)' * bool(focus.added)}."


def _on_one_rule(by_rule: dict[str, Rows], advice: Rows, focus: Focus) -> str:
    ((rule, rows),) = by_rule.items()
    verdict, worst = _worst_standing(rows), max(rows, key=lambda row: row.risk)
    those = [row for row in rows if row.standing == verdict]
    value = percent(worst.risk, [advice[0].ceiling], worst.mcse)
    state = f"{verdict} {_ceiling(advice)}"
    if len(those) == 1:
        name = f" for {those[0].population}" * (len(advice) > 1)
        state = f"{state}{name}" if verdict == "at" else f"{value}{name}, {state}"
    else:
        state += _for(those, rows) + " that it fishes" * (len(rows) < len(advice))
        state += f", and highest for {worst.population}, at {value}" * (verdict != "at")
    if lost := {row.population for row in advice if row.standing == "above"}:
        failing = {row.population for row in those if verdict == "above"}
        who = counted(len(lost), "population") if len(lost) > 1 else min(lost)
        if lost == failing:
            who = "it" if len(lost) == 1 else "both" if len(lost) == 2 else f"all {len(lost)}"
        state += f"; {who} would be above the ceiling even with {focus.unfished}"
    return f'Under the rule "{rule}", the {focus.sized} is {state}'


def _on_several_rules(by_rule: dict[str, Rows], advice: Rows, focus: Focus) -> str:
    passing, doubtful = (
        [rule for rule, rows in by_rule.items() if _worst_standing(rows) == verdict]
        for verdict in ("within", "at")
    )
    rules, lost = (
        f"the study's {len(by_rule)} rules",
        [row for row in advice if row.standing == "above"],
    )
    if lost and not passing and not doubtful:
        state = _above(lost, advice, _ceiling(advice))
        return f"Even with {focus.unfished}, the {focus.sized} is {state}, so none of {rules} meets that ceiling"
    sentence = f"None of {rules} {'clearly ' * bool(doubtful)}keeps"
    if len(passing) == len(by_rule):
        sentence = f"Each of {rules} keeps"
    elif passing:
        sentence = f"Of {rules}, only {_quoted(passing)} {'keep' if passing[1:] else 'keeps'}"
    sentence += f" the {focus.sized} within {_ceiling(advice)}"
    sentence += " for every population fished" * (len(advice) > 1)
    if doubtful:
        sentence += f"; under {_quoted(doubtful)} it is at the ceiling"
    if lost:
        sentence += f"; even with {focus.unfished} it is {_above(lost, advice, 'the ceiling')}"
    return sentence


def _worst_standing(rows: Rows) -> str:
    return next(
        each for each in ("above", "at", "within") if any(row.standing == each for row in rows)
    )


def _resting_on_prior(assessment: Assessment, advice: Rows, rules: list[str]) -> list[str]:
    """Return the populations whose rate the prior decides, and that `rules` fish past its cautious end."""
    if (outcomes := table_of(assessment, "outcomes")) is None:
        return []
    fished = (
        fullest(outcomes[outcomes["rule"].isin(rules)]).groupby("population")["mean_rate"].max()
    )
    return [
        row.population
        for row in advice
        if row.status == "prior" and fished.get(row.population, 0) > row.rate
    ]


def _on_rate(rows: Rows, question: Question, focus: Focus, risk: str) -> Iterator[str]:
    """Yield the highest constant rate for all of these populations, then what qualifies it."""
    above, at, moot = (
        [row for row in rows if word in (row.standing, row.status)]
        for word in ("above", "at", "saturated")
    )
    others = [row for row in rows if row.standing == "within" and row.status != "saturated"]
    goal = f"keeps the {risk} within {_ceiling(rows)}"
    if question[0] == "added":
        goal = f"adds at most {percentage_points(question[1], 'percentage point')} to the {risk}"
    rest = f" for {others[0].population}" if len(others) == 1 else f" for the other {len(others)}"
    if above or at:
        state = (
            _above(above, rows, _ceiling(rows)) if above else f"at {_ceiling(rows)}{_for(at, rows)}"
        )
        so = (
            ", so no harvest rate is advised"
            if above
            else ", which leaves no clear room for harvest"
        )
        yield f"Even with {focus.unfished}, the {risk} is {state}{so * (len(above) < 2)}."
        if above and at:
            yield f"For {listed((row.population for row in at), _MOST_NAMED)}, the risk with {focus.unfished} is at the ceiling."
        if others:
            yield from _bearable(others, f"keeps the risk within the ceiling{rest}", rows)
    elif not others:
        yield f"The {risk} is so near certain with {focus.unfished} that no rate can be called harmless."
    elif moot:
        sentence, *more = _bearable(others, goal + rest, rows)
        names = listed((row.population for row in moot), _MOST_NAMED)
        yield f"The risk is already near certain for {names}; {sentence[0].lower()}{sentence[1:]}"
        yield from more
    else:
        yield from _bearable(others, goal + _for(others, rows, "each of the"), rows)


def _bearable(rows: Rows, goal: str, everyone: Rows) -> Iterator[str]:
    """Yield the lowest of some populations' rates, with its marks, and then its range."""
    weakest = min(rows, key=lambda row: (row.rate, row.rate_upper))
    rate, name = safe_rate(weakest.rate), weakest.population
    extra = " on top of past fishing" * any(row.added for row in rows)
    sentence = f"A harvest rate of up to {rate}{extra} {goal}"
    if weakest.status == "unreached":
        sentence = f"Every harvest rate tried, up to {rate}{extra}, {goal}"
    elif not weakest.rate:
        sentence = f"No harvest rate of 1% or more{extra} surely {goal}"
    if but := list(_caveats(rows, weakest)):
        sentence += f", but that rate {listed(but)}"
    yield f"{sentence}."
    span = rate_range(weakest.rate_lower, min(row.rate_upper for row in rows))
    if weakest.status == "prior":
        whose = f"the counts of {name}" if everyone[1:] else "the counts"
        yield f"That is the cautious end of a range, {span}, which {whose} cannot narrow."
    elif weakest.status != "unreached":
        sets = f"{name} sets that limit. " * (len(rows) > 1)
        prior = "the prior and for " * weakest.prior_tested
        yield f"{sets}Allowing for {prior}simulation error, the limit is {span}."


def _caveats(rows: Rows, weakest: Any) -> Iterator[str]:
    past = {key: [row for row in rows if key in marks(row, weakest.rate)] for key in "UD"}
    if those := past["U"]:
        value = f", {those[0].umsy:.0%}" * (len(those) == 1)
        yield f"is above the one that gives the most yield (Umsy{value}){_for(those, rows)}"
    if those := past["D"]:
        yield f"is above any in the data{_for(those, rows) * (len(those) < len(rows))}"
    if "E" in marks(weakest):
        yield "is set by the fishery's error in hitting its target rather than by the fish"
    if "P" in marks(weakest) and weakest.rate:
        yield "rests on the prior more than on the counts"
    elif weakest.rate_lower < weakest.rate / 2:
        yield f"could be as low as {safe_rate(weakest.rate_lower)}"


def _on_other_threshold(
    assessment: Assessment, focus: Focus, rows: Rows, question: Question
) -> Iterator[Finding]:
    if (threshold := other_threshold(assessment, focus)) is None:
        return
    other = focus_of(assessment, focus.horizon, threshold)
    theirs = _fullest_answers(assessment, other)[question]
    names = {row.population for row in theirs}
    # Only some populations may have the other threshold, and they may all be mere examples.
    if (ours := [row for row in rows if row.population in names]) and _differ(ours, theirs):
        sentence = next(_on_rate(theirs, question, other, other.sized))
        some = " where it is set" * (len(ours) < len(rows))
        yield Finding(f"The other threshold tells a different story{some}. {sentence}", "Threshold")


def _differ(rows: Rows, others: Rows) -> bool:
    """Return whether two answers close the fishery for other populations, or give clearly other rates."""
    closed = [
        {row.population for row in each if row.standing != "within"} for each in (rows, others)
    ]
    rates = [pd.Series([row.rate for row in each]).min() for each in (rows, others)]
    return bool(closed[0] != closed[1] or abs(rates[0] - rates[1]) >= _SAME_RATE)


def _ceiling(rows: Rows) -> str:
    return f"the {exact_percent(rows[0].ceiling)} ceiling"


def _above(those: Rows, rows: Rows, ceiling: str) -> str:
    """Return for whom the unfished risk is above a ceiling, and how high it gets."""
    worst = max(those, key=lambda row: row.unfished_risk)
    value = percent(worst.unfished_risk, [worst.ceiling], worst.unfished_mcse)
    if len(those) == 1:
        return f"{value}{_for(those, rows)}, above {ceiling}"
    return f"above {ceiling}{_for(those, rows)}, and highest for {worst.population}, at {value}"


def _for(those: Rows, rows: Rows, every: str = "all") -> str:
    """Return which of the populations these are, such as " for 4 of the 6 populations"."""
    if len(rows) == 1:
        return ""
    if len(those) == len(rows):
        return f" for {'both' if len(rows) == 2 else f'{every} {len(rows)}'} populations"
    if len(those) == 1:
        return f" for {those[0].population}"
    return f" for {len(those)} of the {len(rows)} populations"


def _quoted(rules: list[str]) -> str:
    return listed((f'"{rule}"' for rule in rules), _MOST_NAMED + 1)
