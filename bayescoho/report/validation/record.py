"""The forecast's record in words, for `backtest` and for the report of `assess`."""

from collections.abc import Iterator

import pandas as pd

from bayescoho.inference.validation.forecast_record import PARENT_BROOD
from bayescoho.inference.validation.holdout import LAST_GENERATION
from bayescoho.report.words import counted
from bayescoho.results.intervals import INTERVAL, STANDARD_ERRORS

_NAIVE = {LAST_GENERATION: "last generation's mean", PARENT_BROOD: "the parent brood's return"}
_SUBJECTS = {"population": "each population's run", "total": "the total run"}


def on_record(record: pd.DataFrame) -> Iterator[str]:
    """Say how the forecast of next year's run did, whether or not it won."""
    for kind, rows in record.groupby("kind"):
        own = rows.set_index("model")
        ours, naive = own.loc["bayes"], own.loc[list(_NAIVE)]
        beaten = (naive["difference"] > 0).sum()
        verdict = ("beat neither", "beat only one", "beat both")[beaten]
        unclear = ~(naive["difference"].abs() > STANDARD_ERRORS * naive["difference_se"])
        others = " and ".join(
            f"{naive.loc[key, 'crps']:.2f} for {name}"
            + " (a gap within chance)" * int(unclear[key])
            for key, name in _NAIVE.items()
        )
        chance = ""
        if pd.notna(ours["coverage_lower"]):
            chance = (
                f"; binomial interval {ours['coverage_lower']:.0%} to {ours['coverage_upper']:.0%}"
            )
        yield (
            f"In {counted(int(ours['years']), 'past year')}, the forecast of {_SUBJECTS[str(kind)]} "
            f"one year ahead {verdict} of the naive forecasts. Its error (CRPS) was "
            f"{ours['crps']:.2f}, against {others}. Its {INTERVAL:.0%} intervals "
            f"held {ours['inside']} of {counted(int(ours['cases']), 'run')} "
            f"({ours['coverage']:.0%}{chance})."
        )
