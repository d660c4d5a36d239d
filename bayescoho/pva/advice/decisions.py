"""Choose among rules for a whole stock: which are beaten, which is best, and what each is worth.

Each function takes the *options* of one scenario: a row for each rule, with its `rate` (NaN unless
it is constant), its `catch`, and its `risk` with that risk's `mcse`.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayescoho.results.intervals import STANDARD_ERRORS

# Outside these, too few futures fail, or last, for a risk to be matched to a rate.
_LEAST_RISK, _MOST_RISK = 0.001, 0.995


class Equivalent(NamedTuple):
    """The constant rate with a rule's risk, and that rate's catch.

    If the rule is `safer` or `riskier` than every rate that was run, they are the nearest one's.
    """

    status: Literal["found", "safer", "riskier", "unclear"]
    rate: float = np.nan
    catch: float = np.nan


def beaten(options: pd.DataFrame) -> pd.Series:
    """Return whether another rule catches more than each one, at a clearly lower risk."""
    catch, risk, error = (options[key].to_numpy() for key in ("catch", "risk", "mcse"))
    safer = risk[:, None] - risk > STANDARD_ERRORS * np.hypot(error[:, None], error)
    return pd.Series((safer & (catch > catch[:, None])).any(axis=1), options.index)


def best(options: pd.DataFrame, limit: float) -> tuple[str | None, bool]:
    """Return the rule with the most catch within a limit on risk, and whether it is at the limit.

    A risk that cannot be told from the limit is at it. With no rule within it, the rule is None.
    """
    within = options[options["risk"] - STANDARD_ERRORS * options["mcse"] <= limit]
    if within.empty:
        return None, False
    chosen = within.iloc[within["catch"].argmax()]
    return str(chosen["rule"]), bool(chosen["risk"] + STANDARD_ERRORS * chosen["mcse"] > limit)


def equal_risk(constants: pd.DataFrame, risk: float) -> Equivalent:
    """Return the lowest constant rate that has a `risk`, by monotone cubics between those run."""
    # Every report imports this module, and that of a cached fit does without SciPy.
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtri

    tried = constants.drop_duplicates("rate").sort_values("rate")
    rates, risks, catches = (tried[key].to_numpy() for key in ("rate", "risk", "catch"))
    if len(rates) < 2 or not _LEAST_RISK <= risk <= _MOST_RISK:
        return Equivalent("unclear")
    if risk < risks[0]:
        return Equivalent("safer", rates[0], catches[0])
    if risk > risks.max():
        return Equivalent("riskier", rates[-1], catches[-1])
    if np.ptp(risks) <= STANDARD_ERRORS * tried["mcse"].max():
        return Equivalent("unclear")
    between = np.union1d(np.linspace(rates[0], rates[-1], 1001), rates)
    probits = PchipInterpolator(rates, ndtri(np.clip(risks, 1e-5, 1 - 1e-5)))(between)
    rate = between[np.argmax(probits >= ndtri(risk) - 1e-9)]
    return Equivalent("found", float(rate), float(PchipInterpolator(rates, catches)(rate)))
