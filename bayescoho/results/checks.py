"""The result of a check."""

from typing import NamedTuple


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
