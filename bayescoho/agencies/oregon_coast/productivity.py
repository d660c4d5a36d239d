"""Criteria 1 and 2: whether sparse spawners replace themselves in a poor ocean.

A population's `broods` are a table by brood year of `spawners`, `recruits`, occupied `miles` and
the marine survival `index`.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayescoho.agencies.oregon_coast.grades import RED, TOO_FEW_YEARS, YELLOW, grade
from bayescoho.agencies.sets import Measure, not_assessed
from bayescoho.errors import listed
from bayescoho.study.sections.criteria import OregonCoast

# Above 1, to cover the least harvest that can be managed.
REPLACEMENT = 1.1
FEWEST_BROODS = 3
_SPARSE = 5.0
_LOW_IN_STREAMS, _LOW_IN_LAKES = 15.0, 75.0


def probability_below_replacement(log_ratios: pd.Series, *, textbook: bool = False) -> float:
    """Return the one-tailed t probability that the mean of ln(R / S) is under ln 1.1.

    The paper's results divide the sample SD by the root of n - 1; the `textbook` divides by that of n.
    """
    n, gap = len(log_ratios), np.log(REPLACEMENT) - log_ratios.mean()
    error = log_ratios.std() / np.sqrt(n if textbook else n - 1)
    return float(stdtr(n - 1, gap / error) if error > 0 else (1 + np.sign(gap)) / 2)


def complete_broods(broods: pd.DataFrame) -> pd.DataFrame:
    """Return the broods that had spawners and whose recruits are known."""
    return broods[(broods["spawners"] > 0) & broods["recruits"].notna()]


def poor_ocean_miles(broods: pd.DataFrame, settings: OregonCoast) -> float:
    """Return the mean miles occupied in the poor-ocean years, or NaN if they are not known."""
    return float(broods["miles"][_in_poor_ocean(broods, settings)].mean())


def criterion_1(broods: pd.DataFrame, settings: OregonCoast) -> Measure:
    """Test the poor-ocean broods that had under 5 spawners on each mile occupied that year."""
    poor = complete_broods(broods[_in_poor_ocean(broods, settings)])
    if lack := _lack(poor, poor["miles"].notna().all(), settings):
        return lack
    return _test("1", poor[poor["spawners"] / poor["miles"] < _SPARSE], 0.0, settings)


def criterion_2(broods: pd.DataFrame, settings: OregonCoast, *, lake: bool) -> Measure:
    """Test all broods of low density, with recruits scaled to the poor ocean's mean log survival.

    Density is over the mean miles of the poor-ocean years. Broods outside the index are left out.
    """
    miles, poor = poor_ocean_miles(broods, settings), _in_poor_ocean(broods, settings)
    if lack := _lack(complete_broods(broods[poor]), not np.isnan(miles), settings):
        return lack
    if broods["index"][poor].isna().any():
        return not_assessed("It needs the marine survival index of the poor-ocean broods.")
    adjustment = (broods["index"][poor].mean() - broods["index"]).mask(poor, 0.0)
    low = broods["spawners"] / miles < (_LOW_IN_LAKES if lake else _LOW_IN_STREAMS)
    chosen = complete_broods(broods[low & adjustment.notna()])
    return _test("2", chosen, adjustment[chosen.index], settings)


def spawner_ranks(broods: pd.DataFrame, settings: OregonCoast) -> pd.DataFrame:
    """Return each poor-ocean brood's `rank` by spawners, 1 for the fewest, and its `log_ratio`, ln(R / S).

    Ranks put populations of any size on one axis (the paper's Figure 6).
    """
    poor = complete_broods(broods[_in_poor_ocean(broods, settings)])
    ratios = poor["recruits"] / poor["spawners"]
    ranks = poor["spawners"].rank(method="first").astype(int)
    table = pd.DataFrame({"rank": ranks, "log_ratio": ratios.where(ratios > 0).map(np.log)})
    return table.assign(replaced=ratios >= 1).rename_axis("brood_year")


def _lack(poor: pd.DataFrame, has_miles: bool | np.bool_, settings: OregonCoast) -> Measure | None:
    first, last = settings.poor_ocean
    if len(poor) < FEWEST_BROODS:
        return not_assessed(
            f"It needs spawners and recruits for {FEWEST_BROODS} of the poor-ocean broods, "
            f"{first}-{last}."
        )
    if not has_miles:
        return not_assessed(f"It needs the miles of stream occupied in {first}-{last}.")
    return None


def _test(
    criterion: str, chosen: pd.DataFrame, adjustment: pd.Series | float, settings: OregonCoast
) -> Measure:
    ratios = chosen["recruits"] / chosen["spawners"]
    log_ratios = (ratios.where(ratios > 0).map(np.log) + adjustment).dropna()
    value, status = np.nan, TOO_FEW_YEARS
    reason = f"Broods at low density: {len(log_ratios)}."
    if len(log_ratios) < FEWEST_BROODS:
        reason += f" The test needs {FEWEST_BROODS}."
    else:
        textbook = settings.standard_error == "textbook"
        value = probability_below_replacement(log_ratios, textbook=textbook)
        status = grade(criterion, value).status
    if len(failed := chosen.index[ratios == 0]):
        # The paper drops these broods. They are the worst, so the result cannot be a clean one.
        status = RED if status == RED else YELLOW
        reason += f" No recruits came from {listed(failed)}. The test cannot count that, so it is too kind."
    # The value is the chance that the true mean is below replacement, so the rest is that of a pass.
    return Measure(value, status, reason, probability=1 - value)


def _in_poor_ocean(broods: pd.DataFrame, settings: OregonCoast) -> pd.Series:
    return broods.index.to_series().between(*settings.poor_ocean)
