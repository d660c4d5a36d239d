"""The forecast's record in words, for `backtest` and for the report of `assess`."""

from collections.abc import Iterator

import pandas as pd

from bayescoho.inference.validation.forecast_record import PARENT_BROOD
from bayescoho.inference.validation.holdout import LAST_GENERATION
from bayescoho.report.focus import records
from bayescoho.report.words import counted
from bayescoho.results.intervals import INTERVAL, STANDARD_ERRORS

_NAIVE = {LAST_GENERATION: "last generation's mean", PARENT_BROOD: "the parent brood's return"}
_SUBJECTS = {"population": "each population's run", "total": "the total run"}


def on_record(record: pd.DataFrame) -> Iterator[str]:
    """Say how the forecast of next year's run did, whether or not it won."""
    rows = {(row.kind, row.model): row for row in records(record)}
    for kind in record["kind"].unique():
        ours, naive = rows[kind, "bayes"], [rows[kind, model] for model in _NAIVE]
        beaten = sum(row.difference > 0 for row in naive)
        verdict = ("beat neither", "beat only one", "beat both")[beaten]
        others = " and ".join(
            f"{row.crps:.2f} for {_NAIVE[row.model]}"
            + (
                ""
                if abs(row.difference) > STANDARD_ERRORS * row.difference_se
                else " (a gap within chance)"
            )
            for row in naive
        )
        chance = ""
        if pd.notna(ours.coverage_lower):
            chance = f"; binomial interval {ours.coverage_lower:.0%} to {ours.coverage_upper:.0%}"
        yield (
            f"In {counted(ours.years, 'past year')}, the forecast of {_SUBJECTS[kind]} "
            f"one year ahead {verdict} of the naive forecasts. Its error (CRPS) was "
            f"{ours.crps:.2f}, against {others}. Its {INTERVAL:.0%} intervals "
            f"held {ours.inside} of {counted(ours.cases, 'run')} "
            f"({ours.coverage:.0%}{chance})."
        )
