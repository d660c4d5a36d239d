"""The result of a check."""

from typing import NamedTuple

import pandas as pd

from bayescoho.notes import Note


class Check(NamedTuple):
    """One row of `checks.csv`. A check of the whole fit has no population."""

    check: str
    population: str
    value: float
    passed: bool
    message: str


def checked(name: str, population: str, value: float, passed: object, good: str, bad: str) -> Check:
    """Return a check with the message that fits its outcome."""
    return Check(name, population, float(value), bool(passed), good if passed else bad)


def failed_notes(checks: pd.DataFrame) -> list[Note]:
    """Return a note for each failed row of `checks.csv`."""
    failed = checks.loc[~checks["passed"].astype(bool), ["check", "population", "message"]]
    return [
        Note(code, message, "", "caution", filter(None, [population]))
        for code, population, message in failed.fillna("").to_numpy()
    ]
