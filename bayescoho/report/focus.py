"""What a report leads with: one horizon and threshold, and each population's fullest estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.report.words import ESTIMATES, exact_percent
from bayescoho.results.assessment import Assessment

# The horizon of the agencies' viability criteria.
_CONVENTIONAL_HORIZON = 100
_MOST_HORIZONS = 3
MOST_PANELS = 30

Wanted = str | Sequence[str] | None


@dataclass(frozen=True)
class Focus:
    """One horizon and threshold, and the rows of `risk.csv` for them.

    Attributes
    ----------
    risk
        Every estimate.
    best
        Each population's fullest estimate: `bayes`, else `point`, else `given`.
    rules
        The rate of each rule: constant ones in rising order, then the others, which have NaN.
    reference
        The rule under which a figure or sentence with room for only one is made.
    added
        The populations whose rates come on top of past fishing.
    """

    horizon: int
    threshold: str
    risk: pd.DataFrame
    best: pd.DataFrame
    rules: dict[str, float]
    reference: str
    added: tuple[str, ...]

    @property
    def event(self) -> str:
        """What the risk is of."""
        return (
            "quasi-extinction"
            if self.threshold == "quasi-extinction"
            else "falling below the critical threshold"
        )

    @property
    def measure(self) -> str:
        """Such as "100-year risk of quasi-extinction"."""
        return f"{self.horizon}-year risk of {self.event}"

    @property
    def by(self) -> str:
        """What the columns of a table of rules are."""
        kinds = ["harvest rate"] * bool(self.constant) + ["rule"] * (
            len(self.constant) < len(self.rules)
        )
        return f"by {' or '.join(kinds)}"

    @property
    def unfished(self) -> str:
        """What a rate of zero is."""
        return "no added fishing" if self.added else "no fishing"

    @property
    def populations(self) -> list[str]:
        """The populations, in the study's order."""
        return list(self.best["population"].unique())

    @property
    def constant(self) -> list[str]:
        """The constant rules, in rising order of rate."""
        return [rule for rule, rate in self.rules.items() if not np.isnan(rate)]

    def label(self, rule: str) -> str:
        """Return a rule as a column's heading: its rate if it has no name of its own."""
        rate = self.rules[rule]
        return exact_percent(rate) if rule.startswith("constant ") and not np.isnan(rate) else rule

    def under(self, rule: str) -> str:
        """Return a rule as a phrase, such as "at a harvest rate of 13%"."""
        rate = self.rules[rule]
        return f'under the rule "{rule}"' if np.isnan(rate) else self.at(rate)

    def at(self, rate: float) -> str:
        """Return a constant rate as a phrase."""
        if not rate:
            return f"with {self.unfished}"
        return f"at {'an added' if self.added else 'a'} harvest rate of {exact_percent(rate)}"

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return another table's rows for this horizon and threshold."""
        return table[(table["horizon"] == self.horizon) & (table["threshold"] == self.threshold)]


def focus_of(
    assessment: Assessment, horizon: int | None = None, threshold: str | None = None
) -> Focus:
    """Return the focus. By default it is quasi-extinction, at the longest horizon up to 100 years."""
    if "risk" not in assessment.tables:
        raise InputError("This assessment has no projection. Make it with `assess`.")
    risk = assessment.risk
    thresholds = list(risk["threshold"].unique())
    if threshold is None:
        in_use = set(risk.loc[risk["level"] > 0, "threshold"]) or set(thresholds)
        threshold = "quasi-extinction" if "quasi-extinction" in in_use else "critical"
    elif threshold not in thresholds:
        raise InputError(
            f'There is no threshold "{threshold}". {suggestion(threshold, thresholds)}'
        )
    horizons = sorted(map(int, risk["horizon"].unique()))
    if horizon is None:
        horizon = max(
            (each for each in horizons if each <= _CONVENTIONAL_HORIZON), default=horizons[0]
        )
    elif horizon not in horizons:
        raise InputError(
            f"There is no horizon of {horizon} years. Choose from {listed(horizons, 30)}."
        )

    rows = risk[(risk["horizon"] == horizon) & (risk["threshold"] == threshold)]
    place = {rule: i for i, rule in enumerate(assessment.inputs.study.rules)}
    rates = rows.drop_duplicates("rule")
    rates = rates.assign(place=rates["rule"].map(place)).sort_values(["rate", "place"])
    rules = dict(zip(rates["rule"], rates["rate"], strict=True))
    added = tuple(rows.loc[is_added(rows), "population"].unique())
    reference = _reference(rules, assessment.inputs.study.advice.reference_rate)
    return Focus(horizon, threshold, rows, fullest(rows), rules, reference, added)


def other_focuses(assessment: Assessment, main: Focus) -> list[Focus]:
    """Return the other thresholds and horizons, with only a few of the horizons if there are many."""
    risk = assessment.risk
    horizons = sorted(map(int, risk["horizon"].unique()))
    if len(horizons) > _MOST_HORIZONS:
        horizons = sorted({horizons[0], main.horizon, horizons[-1]})
    return [
        focus_of(assessment, horizon, threshold)
        for threshold in sorted(risk.loc[risk["level"] > 0, "threshold"].unique(), reverse=True)
        for horizon in horizons
        if (horizon, threshold) != (main.horizon, main.threshold)
    ]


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


def records(table: pd.DataFrame) -> list[Any]:
    """Return a table's rows as objects with an attribute for each column."""
    columns = list(table.columns)
    # Several times quicker than `itertuples` on the many small tables of a report.
    return [
        SimpleNamespace(**dict(zip(columns, row, strict=True))) for row in table.to_numpy(object)
    ]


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
    if len(available) <= MOST_PANELS:
        return list(available), ""
    which, names = f"first {MOST_PANELS}", list(available)
    if focus is not None:
        risk = focus.best.groupby("population")["risk"].mean()
        which = f"{MOST_PANELS} most at risk"
        names.sort(key=lambda name: -risk.get(name, 0.0))
    return names[
        :MOST_PANELS
    ], f" Of {len(names)} populations, these are the {which}; the tables list all."


def _reference(rules: dict[str, float], rate: float | None) -> str:
    constant = [rule for rule, own in rules.items() if not np.isnan(own)]
    if not constant:
        return next(iter(rules))
    if rate is None:
        return constant[(len(constant) - 1) // 2]
    return min(constant, key=lambda rule: abs(rules[rule] - rate))
