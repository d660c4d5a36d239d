"""The answer in sentences, of which the first can be quoted alone, and the tables that stand beside it.

Nothing is decided here: every rate and verdict is read from `answer.csv` and the files behind it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayescoho.pva.advice.answer import CAPPED, COLLAPSE, Answer, AnswerRow, ModelRow, answer_of
from bayescoho.pva.advice.decisions import RuleRow, rules_in
from bayescoho.pva.advice.question import HIGHEST_RATE
from bayescoho.report.focus import Focus, shown_horizons, table_of, with_data
from bayescoho.report.parts import Cell, Finding, Table, Tone, lined, pivot, table
from bayescoho.report.words import (
    Wording,
    added_points,
    counted,
    exact_percent,
    number,
    percent,
    rough,
)
from bayescoho.results.result import Assessment
from bayescoho.study.sections.projection import BASE

# Years before the latest count of any population.
_OLD_COUNTS = 10
_EMPTY_YEARS = 3
# A threshold that every count passes by this factor says little of a run's health.
_REMNANT = 100
_TONES: dict[str, Tone] = {"within": "good", "at": "doubtful", "prior": "doubtful", "above": "bad"}
# The notes that name the populations which a scenario fails to reach.
UNREACHED = ("variant_unreached", "variant_unmoved")

say = Wording("answer")


@dataclass(frozen=True)
class Case:
    """An assessment's answer, with the facts that its sentences need."""

    assessment: Assessment
    focus: Focus
    answer: Answer

    @property
    def overall(self) -> AnswerRow:
        """The row `all`."""
        return self.answer.overall

    @property
    def ceiling(self) -> float | None:
        """The strictest ceiling, if there is one."""
        return min(self.assessment.inputs.study.advice.ceilings, default=None)

    @property
    def allowed(self) -> float | None:
        """The most that fishing may add to a risk, if the study says."""
        return min(self.assessment.inputs.study.advice.added_risks, default=None)

    @property
    def is_capped(self) -> bool:
        """Whether the share of some population's fish that may be taken is limited, in place of its risk."""
        rows = (row for row in self.answer.models if not row.ruled_out)
        return self.overall.lead == "added" and any(row.added_status == CAPPED for row in rows)

    @cached_property
    def last_counts(self) -> dict[str, int]:
        """The last year in which each population was counted."""
        if (counts := self.assessment.inputs.table) is None:
            return {}
        ends = counts.dropna(subset="spawners").groupby("population")["year"].max()
        return {str(name): int(year) for name, year in ends.items()}

    @property
    def old_counts(self) -> dict[str, int]:
        """Those of `last_counts` that are too old to tell how a population stands beside the others."""
        latest = max(self.last_counts.values(), default=0)
        return {
            name: year for name, year in self.last_counts.items() if year <= latest - _OLD_COUNTS
        }

    @cached_property
    def last_seen(self) -> dict[str, int]:
        """The last year with any spawners, of each population whose last counts are all zero."""
        if (counts := self.assessment.inputs.table) is None:
            return {}
        seen = counts[counts["spawners"] > 0].groupby("population")["year"].max()
        years = {str(name): int(year) for name, year in seen.items()}
        return {
            name: year
            for name, year in years.items()
            if year <= self.last_counts[name] - _EMPTY_YEARS
        }

    @cached_property
    def falls(self) -> dict[str, tuple[float, float]]:
        """The last and the median count of each population whose counts themselves show a collapse."""
        if (counts := self.assessment.inputs.table) is None:
            return {}
        ends = counts.sort_values("year").groupby("population")["spawners"].agg(["last", "median"])
        return {
            str(name): (last, usual)
            for name, last, usual in ends.itertuples()
            if last < COLLAPSE * usual
        }

    @cached_property
    def recent(self) -> dict[str, float]:
        """The natural-origin spawners of each population's last counted generation."""
        if (status := table_of(self.assessment, "status")) is None:
            return {}
        means = status[status["measure"] == "generation_mean"].dropna(subset="median")
        return dict(zip(means["population"], means["median"], strict=True))

    @property
    def already_below(self) -> list[AnswerRow]:
        """The populations whose last counted generation was below their level."""
        rows = self.answer.populations
        return [row for row in rows if self.recent.get(row.population, row.level) < row.level]

    @property
    def lowest_count(self) -> float | None:
        """The lowest count, if the threshold is far below it."""
        return far_above_threshold(self.assessment, self.focus)

    @cached_property
    def units(self) -> dict[str, str]:
        """What each population's counts measure, with fish called spawners."""
        assert self.assessment.projection is not None
        units = self.assessment.projection["units"].to_series()
        return {str(name): "spawners" if unit == "fish" else unit for name, unit in units.items()}

    @property
    def levels(self) -> list[str]:
        """The lowest and highest threshold, the last with its units; nothing if the units differ."""
        rows = self.answer.populations
        if len(units := {self.units[row.population] for row in rows}) > 1:
            return []
        ends = [number(end(row.level for row in rows)) for end in (min, max)]
        *lower, upper = dict.fromkeys(ends)
        return [*lower, f"{upper} {units.pop()}"]

    @property
    def left_out(self) -> list[str]:
        """The populations with only given values, beside others that have counts."""
        judged = {row.population for row in self.answer.populations}
        return [name for name in self.assessment.risk["population"].unique() if name not in judged]

    @cached_property
    def models(self) -> dict[str, ModelRow]:
        """A row of each model, the study's own first."""
        return {row.model: row for row in self.answer.models}

    @cached_property
    def scenarios(self) -> dict[str, list[RuleRow]]:
        """The verdict on each rule, by scenario."""
        return rules_in(table_of(self.assessment, "answer_rules"))

    @property
    def rules(self) -> list[RuleRow]:
        """The verdicts on the study's named rules, in its own scenario."""
        return [row for row in self.scenarios.get(BASE, ()) if row.rule in self.focus.named]

    def failing_scenarios(self, rules: Sequence[RuleRow]) -> list[str]:
        """Return the scenarios in which any of these rules fails the test of the first sentence."""
        names = {row.rule for row in rules}
        return [
            scenario
            for scenario, rows in self.scenarios.items()
            if any(row.rule in names and not self.holds(row) for row in rows)
        ]

    def holds(self, row: RuleRow) -> bool:
        """Return whether a rule passes with no help from its scenario's laxer test, or from a loss there."""
        base = self.scenarios[BASE][0]
        is_laxer = (base.lead, row.lead) == ("ceiling", "added") and row.risk > base.limit
        return row.passes and not is_laxer and row.given_up in ("", base.given_up)

    @property
    def above_umsy(self) -> bool:
        """Whether the answer's rate is above the one that gives some population its most yield."""
        rows = with_data(self.assessment.tables["advice"])
        return any(self.overall.rate > umsy for umsy in umsy_of(self.assessment, rows).values())

    @property
    def above_past_rates(self) -> bool:
        """Whether the answer's rate is above every harvest rate in the data."""
        past = with_data(self.assessment.tables["advice"])["highest_past_rate"]
        return bool(self.overall.rate > past.max())

    def risk(self, risk: float, error: float) -> str:
        """Return a risk, with the digits that show how it stands against the ceiling."""
        shown = percent(risk, self.assessment.inputs.study.advice.ceilings[:1], error)
        if self.ceiling and shown == exact_percent(self.ceiling):
            shown = f"{risk:.1%}"
        return shown.replace(">", "over ").replace("<", "under ")

    def span(self, row: AnswerRow) -> list[str]:
        """Return a population's lowest and highest risk with no fishing, or one if they read alike."""
        ends = (
            self.risk(end, row.unfished_mcse) for end in (row.unfished_lower, row.unfished_upper)
        )
        return list(dict.fromkeys(ends))


def far_above_threshold(assessment: Assessment, focus: Focus) -> float | None:
    """Return the lowest count, if every count is so far above quasi-extinction that its risk says little."""
    if (table := assessment.inputs.table) is None or "critical" in focus.thresholds.values():
        return None
    levels = with_data(focus.best).groupby("population")["level"].max()
    lowest = table.groupby("population")["spawners"].min()
    return float(lowest.min()) if (lowest > _REMNANT * levels.reindex(lowest.index)).all() else None


def umsy_of(assessment: Assessment, advice: pd.DataFrame) -> dict[str, float]:
    """Return the Umsy of each population in some rows of advice: a fit's benchmark, or that of given values."""
    given = advice[advice["estimate"] == "given"]
    found = dict(zip(given["population"], given["umsy"], strict=True))
    if (benchmarks := table_of(assessment, "benchmarks")) is not None:
        rows = benchmarks[benchmarks["benchmark"] == "umsy"]
        found |= dict(zip(rows["population"], rows["median"], strict=True))
    return found


def case_of(assessment: Assessment, focus: Focus) -> Case | None:
    """Return an assessment's answer, or None if it searched for no rate."""
    answer = answer_of(assessment.tables)
    return None if answer is None else Case(assessment, focus, answer)


def findings(case: Case) -> Iterator[Finding]:
    """Yield the sentence that can be quoted alone, then what a reader must know with it."""
    yield Finding(say.lead(case))
    if rest := say.rest(case):
        yield Finding(rest, "Across the models" if len(case.models) > 1 else "")
    if len(case.scenarios) > 1:
        by_choice: dict[str, list[str]] = {}
        for scenario, rows in case.scenarios.items():
            best = next((row for row in rows if row.best), None)
            by_choice.setdefault(say.best_rule(case, best, rows), []).append(scenario)
        notes = case.assessment.inputs.notes
        unreached = dict.fromkeys(
            name for note in notes if note.code in UNREACHED for name in note.populations
        )
        yield Finding(say.scenarios(case, by_choice, list(unreached)), "Scenarios")


def model_table(case: Case) -> Table:
    """Return what each model says at each horizon: the highest rate, and who is over the ceiling."""
    overall, found = case.overall, dict[tuple[str, int], list[ModelRow]]()
    for row in case.answer.models:
        found.setdefault((row.model, row.horizon), []).append(row)

    def rate(rows: list[ModelRow]) -> str:
        if overall.lead == "added":
            rates = [row.added_rate for row in rows if not math.isnan(row.added_rate)]
        else:
            rates = [row.ceiling_rate for row in rows]
        if not rates or any(map(math.isnan, rates)):
            return "none" if rates else "risk too high to tell"
        return exact_percent(min(rates)) + (" or more" if min(rates) == HIGHEST_RATE else "")

    def cell(rows: list[ModelRow]) -> Cell:
        worst = max(rows, key=lambda row: row.unfished_risk)
        unfished = f"risk {case.risk(worst.unfished_risk, worst.unfished_mcse)}"
        if len(rows) > 1 and case.ceiling is not None:
            unfished = (
                f"{sum(row.unfished_risk > case.ceiling for row in rows)} of {len(rows)} over"
            )
        texts = [unfished] if overall.condition else [rate(rows), unfished]
        return lined(*texts, tone="quiet" if worst.ruled_out else "")

    def label(rows: list[ModelRow]) -> Cell:
        return lined(say.model_title(rows[0]), say.model_standing(case, rows[0]))

    horizons = shown_horizons((row.horizon for row in case.answer.models), overall.horizon)
    columns = {years: f"Within {counted(years, 'year')}" for years in horizons}
    return pivot(
        say.model_table(case),
        found.values(),
        {"Model": label},
        columns,
        lambda rows: rows[0].horizon,
        cell,
    )


def rule_table(case: Case, rules: Sequence[str], most_scenarios: int) -> Table:
    """Return whether each of some rules passes, and what it catches, in the first scenarios."""

    def cell(row: RuleRow) -> Cell:
        value = (
            case.risk(row.risk, row.mcse)
            if row.lead == "ceiling"
            else added_points(row.added_risk, row.limit)
        )
        catch = "" if math.isnan(row.catch) else rough(row.catch, row.units)
        tone = _TONES.get(row.verdict, "")
        if tone == "good" and not (case.holds(row) and row.fished == row.out_of):
            tone = "doubtful"
        return lined(say.verdict(case, row), say.harm(row, value, catch), tone=tone)

    def label(row: RuleRow) -> Cell:
        if row.rule in place:
            return lined(row.rule, say.fishes(row))
        return lined(
            row.rule.removeprefix("constant "),
            "the answer" if 0 < row.rate == case.overall.rate else "",
        )

    shown = list(case.scenarios)[:most_scenarios]
    every = [row for scenario in shown for row in case.scenarios[scenario]]
    place = {rule: place for place, rule in enumerate(case.focus.named, 1)}
    wanted = {*rules, *(row.rule for row in every if row.best or row.rate == case.overall.rate)}
    rows = [row for row in every if row.rule in wanted]
    rows.sort(key=lambda row: place.get(row.rule, row.rate))
    left = len({row.rule for row in every}) - len({row.rule for row in rows})
    columns = {name: name if len(case.scenarios) > 1 else "Verdict" for name in shown}
    words = say.rule_table(case, rows, left, len(case.scenarios) - len(shown))
    return pivot(words, rows, {"Rule or rate": label}, columns, lambda row: row.scenario, cell)


def population_table(case: Case) -> Table:
    """Return each population's risk with no fishing and its own rate, worst first."""
    several = len(case.answer.fitting) > 1
    rows = [
        [
            row.population,
            " to ".join(case.span(row)),
            row.condition or ("none" if math.isnan(row.rate) else exact_percent(row.rate)),
        ]
        for row in case.answer.populations
    ]
    risk = "Risk as fished before" if case.focus.added else "Risk unfished"
    return table("", ["Population", f"{risk}, by model" if several else risk, "Its own rate"], rows)
