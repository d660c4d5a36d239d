"""What a report leads with: one horizon and threshold, and each population's fullest estimate."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.pva.advice.question import leading_horizon, on_leading_thresholds, standing
from bayescoho.report.parts import Cell, Table, Tone, lined, pivot
from bayescoho.report.words import ESTIMATES, exact_percent, number, percent
from bayescoho.results.result import Assessment
from bayescoho.study.schema import Study

_MOST_HORIZONS = 3
MOST_PANELS = 30
ADDED_NOTE = "* Rates are added on top of past fishing, for lack of harvest data."
MOST_RULES = 12

Wanted = str | Sequence[str] | None


@dataclass(frozen=True)
class CaseRow:
    """The keys that the results of a projection share."""

    population: str
    estimate: str
    rule: str
    units: str
    rate_basis: str


@dataclass(frozen=True)
class RiskRow(CaseRow):
    """A row of `risk.csv`."""

    level: float
    risk: float
    mcse: float
    lower: float
    upper: float
    risk_without_depensation: float


@dataclass(frozen=True)
class Focus:
    """One horizon, a threshold for each population, and the rows of `risk.csv` for them.

    Attributes
    ----------
    study, every
        The study, and the whole of its `risk.csv`.
    threshold
        The leading one. A population that lacks it may have the other.
    risk
        Every estimate, with the populations in order of concern.
    best
        Each population's fullest estimate: `bayes`, else `point`, else `given`.
    rules
        The rate of each rule: constant ones in rising order, then the others, which have NaN.
    named
        The study's own rules, as against its list of rates.
    reference
        The rule under which a figure or sentence with room for only one is made.
    added
        The populations whose rates come on top of past fishing.
    """

    study: Study
    every: pd.DataFrame
    horizon: int
    threshold: str
    risk: pd.DataFrame
    best: pd.DataFrame
    rules: dict[str, float]
    named: tuple[str, ...]
    reference: str
    added: tuple[str, ...]

    @cached_property
    def thresholds(self) -> dict[str, str]:
        """Each population's threshold, in order of concern."""
        return dict(zip(self.best["population"], self.best["threshold"], strict=True))

    @property
    def event(self) -> str:
        """What the risk is of."""
        if len(set(self.thresholds.values())) > 1:
            return "falling below a population's own threshold"
        if self.threshold == "critical":
            return "falling below the critical threshold"
        return self.threshold

    @property
    def measure(self) -> str:
        """Such as "100-year risk of quasi-extinction"."""
        return f"{self.horizon}-year risk of {self.event}"

    @property
    def sized(self) -> str:
        """The `measure` with the size of its threshold, if the populations have the same units."""
        rows = with_data(self.best)
        if rows["units"].nunique() > 1:
            return self.measure
        levels = " to ".join(dict.fromkeys(map(number, rows["level"].agg(["min", "max"]))))
        under = "under " if self.event == "quasi-extinction" else ""
        return f"{self.measure} ({under}{levels} {rows['units'].iloc[0]})"

    @property
    def by(self) -> str:
        """What the columns of a table of rules are."""
        if len(self.constant) == len(self.rules):
            return "by harvest rate"
        return "by harvest rate or rule" if self.constant else "by rule"

    @property
    def unfished(self) -> str:
        """What a rate of zero is."""
        return "no added fishing" if self.added else "no fishing"

    @property
    def populations(self) -> list[str]:
        """The populations, worst first. Beside a fit, those with no data come last."""
        return list(self.thresholds)

    @property
    def constant(self) -> list[str]:
        """The constant rules, in rising order of rate."""
        return [rule for rule, rate in self.rules.items() if not np.isnan(rate)]

    @property
    def ceilings(self) -> tuple[float, ...]:
        """The study's ceilings on risk."""
        return self.study.advice.ceilings

    @property
    def shown_rules(self) -> list[str]:
        """As many rules as a table can hold, shared between constant rates and the others."""
        rates = [rule for rule in self.rules if rule not in self.named]
        named = self.named[: max(MOST_RULES // 2, MOST_RULES - len(rates))]
        return [*evenly(rates, MOST_RULES - len(named)), *named]

    @property
    def other_threshold(self) -> str | None:
        """The threshold that some population has, and that this does not lead with."""
        risk = self.every[self.every["level"] > 0]
        unused = risk["threshold"] != risk["population"].map(self.thresholds)
        return next(iter(risk.loc[unused, "threshold"]), None)

    def on(self, horizon: int, threshold: str | None = None) -> "Focus":
        """Return the focus on another horizon or threshold."""
        return focus_on(self.study, self.every, horizon, threshold)

    def others(self) -> list["Focus"]:
        """Return the other thresholds and horizons, with only a few horizons if there are many."""
        horizons = shown_horizons(self.every["horizon"], self.horizon)
        others = [self.on(horizon) for horizon in horizons if horizon != self.horizon]
        if threshold := self.other_threshold:
            others += [self.on(horizon, threshold) for horizon in horizons]
        return others

    def label(self, rule: str) -> str:
        """Return a rule as a column's heading: its rate if it has no name of its own."""
        return rule if rule in self.named else exact_percent(self.rules[rule])

    def under(self, rule: str) -> str:
        """Return a rule as a phrase, such as "at a harvest rate of 13%"."""
        return f'under the rule "{rule}"' if rule in self.named else self.at(self.rules[rule])

    def at(self, rate: float) -> str:
        """Return a constant rate as a phrase."""
        if not rate:
            return f"with {self.unfished}"
        return f"at {'an added' if self.added else 'a'} harvest rate of {exact_percent(rate)}"

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return another table's rows for this horizon and these thresholds, worst population first."""
        table = table[table["horizon"] == self.horizon]
        if "population" not in table:
            return table[table["threshold"] == self.threshold]
        wanted = table["population"].map(self.thresholds)
        return in_order(table[table["threshold"] == wanted], self.populations)

    def cell(self, risk: float, error: float, *details: str) -> Cell:
        """Return a risk, as far as its Monte Carlo `error` lets it be known."""
        tone = risk_tone(risk, self.ceilings, error)
        return lined(percent(risk, self.ceilings, error), *details, tone=tone)

    def rule_table[Row: CaseRow](
        self,
        words: str,
        stem: str,
        rows: Sequence[Row],
        cell: Callable[[Row], Cell],
        under_name: Callable[[Row], str] = lambda row: "",
    ) -> Table:
        """Return some `rows` of `stem`.csv as populations and estimates by rules."""
        columns = {rule: self.label(rule) for rule in self.shown_rules}
        labels: dict[str, Callable[[Row], str | Cell]] = {
            "Population": lambda row: lined(row.population, under_name(row)),
            "Estimate": estimate_label,
        }
        table = pivot(words, fullest_first(rows), labels, columns, lambda row: row.rule, cell)
        notes = [table.note]
        if len(set(Counter(row.rule for row in rows if row.rule in columns).values())) > 1:
            notes.append("A dash is a rule that does not fish that population.")
        if len(columns) < len(self.rules):
            notes.append(
                f"These are {len(columns)} of {len(self.rules)} rules; {stem}.csv has all."
            )
        if any(row.rate_basis == "added" for row in rows):
            notes.append(ADDED_NOTE)
        return replace(table, note=" ".join(notes))


def focus_of(assessment: Assessment) -> Focus:
    """Return the focus of an assessment's report."""
    return focus_on(assessment.inputs.study, assessment.risk)


def focus_on(
    study: Study, risk: pd.DataFrame, horizon: int | None = None, threshold: str | None = None
) -> Focus:
    """Return the focus on what is asked for of `risk.csv`, or else on what the study asks."""
    horizons = sorted(map(int, risk["horizon"].unique()))
    if horizon is None:
        horizon = leading_horizon(study, horizons)
    elif horizon not in horizons:
        raise InputError(
            f"There is no horizon of {horizon} years. Choose from {listed(horizons, 30)}."
        )
    rows, thresholds = risk[risk["horizon"] == horizon], list(risk["threshold"].unique())
    if threshold is None:
        # A selection from a projection may hold only the other threshold.
        rows = leading if len(leading := on_leading_thresholds(rows, study)) else rows
    elif threshold in thresholds:
        rows = rows[rows["threshold"] == threshold]
        rows = rows[(rows["level"] > 0) | (rows["level"].max() == 0)]
    else:
        raise InputError(
            f'There is no threshold "{threshold}". {suggestion(threshold, thresholds)}'
        )

    place = {rule: i for i, rule in enumerate(study.rules)}
    rates = rows.drop_duplicates("rule")
    rates = rates.assign(place=rates["rule"].map(place)).sort_values(["rate", "place"])
    rules = dict(zip(rates["rule"], rates["rate"], strict=True))
    named = tuple(rule for rule in study.rules if rule in rules)
    reference = _reference(with_data(rows), rules, named, study)
    rows = in_order(rows, _by_concern(fullest(rows), reference))
    added = tuple(rows.loc[is_added(rows), "population"].unique())
    in_use = set(with_data(rows)["threshold"])
    threshold = in_use.pop() if len(in_use) == 1 else study.advice.threshold or "critical"
    return Focus(
        study, risk, horizon, threshold, rows, fullest(rows), rules, named, reference, added
    )


def shown_horizons(horizons: Iterable[int], leading: int) -> list[int]:
    """Return the horizons in order or, if there are many, the shortest, the leading and the longest."""
    every = sorted(set(map(int, horizons)))
    return every if len(every) <= _MOST_HORIZONS else sorted({every[0], leading, every[-1]})


def in_order(table: pd.DataFrame, populations: Sequence[str]) -> pd.DataFrame:
    """Return a table with its populations in this order, and any others after them."""
    place = {name: i for i, name in enumerate(populations)}
    return table.sort_values("population", key=lambda names: names.map(place), kind="stable")


def table_of(assessment: Assessment, name: str) -> pd.DataFrame | None:
    """Return one of the tables, or None if it is absent or has no rows."""
    table = assessment.tables.get(name)
    return None if table is None or table.empty else table


def fullest(table: pd.DataFrame, by: str = "population") -> pd.DataFrame:
    """Return the rows of each population's fullest estimate."""
    rank = table["estimate"].map({estimate: place for place, estimate in enumerate(ESTIMATES)})
    return table[rank == rank.groupby(table[by]).transform("max")]


def with_data(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the given estimates, unless there are no others."""
    fitted = table["estimate"] != "given"
    return table[fitted] if fitted.any() else table


def is_added(table: pd.DataFrame) -> pd.Series:
    """Return whether each row's rate comes on top of past fishing."""
    return (
        table["rate_basis"] == "added" if "rate_basis" in table else pd.Series(False, table.index)
    )


def evenly[T](items: Sequence[T], most: int) -> list[T]:
    """Return at most so many items, evenly spread, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, most)]


def panel_populations(
    available: Sequence[str], focus: Focus | None, wanted: Wanted
) -> tuple[list[str], str]:
    """Return the populations that get a panel, and a sentence if some do not."""
    if wanted is not None:
        names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
        if not names:
            raise InputError("`populations` is empty. Name at least one, or leave it out.")
        for name in names:
            if name not in available:
                raise InputError(
                    f'There is no population "{name}" to draw. {suggestion(str(name), available)}'
                )
        return names, ""
    concern = [] if focus is None else [name for name in focus.populations if name in available]
    names = list(dict.fromkeys([*concern, *available]))
    if len(names) <= MOST_PANELS:
        return names, ""
    which = f"{MOST_PANELS} most at risk" if concern else f"first {MOST_PANELS}"
    rest = f"Of {len(names)} populations, these are the {which}; the tables list all."
    return names[:MOST_PANELS], rest


def risk_tone(risk: float, ceilings: Sequence[float], error: float = 0.0) -> Tone:
    """Return whether a risk is clearly above the lowest ceiling, or the highest too."""
    above = [standing(risk, ceiling, error) == "above" for ceiling in ceilings]
    return "" if not any(above) else "bad" if all(above) else "doubtful"


def fullest_first[Row: CaseRow](rows: Sequence[Row]) -> list[Row]:
    """Return rows with each population's together, and its fullest estimate first."""
    order, names = list(ESTIMATES), dict.fromkeys(row.population for row in rows)
    place = {name: place for place, name in enumerate(names)}
    return sorted(rows, key=lambda row: (place[row.population], -order.index(row.estimate)))


def estimate_label(row: CaseRow) -> str:
    """Return the name of a row's estimate, marked if its rates come on top of past fishing."""
    return starred(ESTIMATES[row.estimate], row.rate_basis == "added")


def starred(text: str, added: bool) -> str:
    """Return a row's name, with the mark of `ADDED_NOTE` if its rates are `added`."""
    return f"{text}*" if added else text


def _reference(
    rows: pd.DataFrame, rules: dict[str, float], named: Sequence[str], study: Study
) -> str:
    """Return the first named rule that fishes every population, unless a rate is asked for."""
    fished = rows.groupby("rule")["population"].nunique()
    widest = [rule for rule in (*named, *rules) if fished.get(rule) == fished.max()]
    if widest[0] in named and study.advice.reference_rate is None:
        return widest[0]
    return nearest_rate({rule: rules[rule] for rule in widest}, named, study) or widest[0]


def nearest_rate(rules: dict[str, float], named: Sequence[str], study: Study) -> str | None:
    """Return the constant rule nearest to the study's reference rate, if there is one."""
    gaps = {
        rule: abs(rate - study.reference_rate) for rule, rate in rules.items() if not np.isnan(rate)
    }
    return min(gaps, key=lambda rule: (gaps[rule], rule in named), default=None)


def _by_concern(best: pd.DataFrame, reference: str) -> list[str]:
    """Order populations by their risk under the reference rule, and ties by that under all rules."""
    keys = best.assign(
        fitted=best["estimate"] != "given", first=best["risk"].where(best["rule"] == reference)
    )
    order = ["fitted", "first", "risk"]
    means = keys.groupby("population", sort=False)[order].mean()
    return list(means.sort_values(order, ascending=False, kind="stable").index)
