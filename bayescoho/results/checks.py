"""The checks of a fit: found as numbers, and worded last, so that new words need no new fit."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayescoho.notes import Note, noted


class Check(NamedTuple):
    """What a check found. A check of the whole fit has no population.

    `fault` says how it failed, and is empty if it passed. `facts` are what its sentence quotes.
    """

    check: str
    population: str
    value: float
    fault: str = ""
    facts: Mapping[str, object] = {}


# These say that the results are probably wrong. Any other fault says that they could change.
_WARNINGS = ("outlier", "smolt_outlier", "lone_zero", "recent_broods", "productivity")
# Too small a count error brings these faults too. Each then has an entry that ends in `_when_rough`.
FROM_ROUGH_COUNTS = ("diverged", "chains_disagree", "few_draws", "too_narrow", "swayed")


def worded(checks: pd.DataFrame) -> pd.DataFrame:
    """Return `checks.csv` for a table of `Check`s. A `message` is the finding and then the `cure`."""
    rows = []
    for check, name, value, fault, facts in checks.itertuples(index=False):
        note = noted(
            f"fault.{fault}" if fault else f"passed.{check}", name=name, value=value, **facts
        )
        rows.append((check, name, value, not fault, note.text, note.cure))
    return pd.DataFrame(rows, columns=["check", "population", "value", "passed", "message", "cure"])


def failed_notes(checks: pd.DataFrame) -> list[Note]:
    """Return a note for each failed row of `checks.csv`, with the check's name as its code."""
    failed = checks.loc[
        ~checks["passed"].astype(bool), ["check", "population", "message", "cure"]
    ].astype(object)
    return [
        Note(
            check,
            message.removesuffix(cure).strip(),
            cure,
            "warning" if check in _WARNINGS else "caution",
            filter(None, [name]),
        )
        for check, name, message, cure in failed.fillna("").itertuples(index=False)
    ]
