"""The five criteria's thresholds, and their roll-up to populations, strata and the ESU."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtr

from bayescoho.agencies.criteria import FAIL, NOT_ASSESSED, PASS, Measure, not_assessed
from bayescoho.errors import listed
from bayescoho.study.sections.criteria import Basin, OregonCoast

GREEN, YELLOW, RED = "green", "yellow", "red"
INCOMPLETE = "incomplete"
TOO_FEW_YEARS = "too few years"

# Green below the first limit, and red above the second. A value on a limit is yellow.
_LIMITS = {"1": (0.25, 0.5), "2": (0.25, 0.5), "3": (0.01, 0.05)}
PAPER_DIVERSITY = 600.0
# Mean ages at spawning, jacks included.
GENERATIONS = {"stream": 2.94, "lake": 2.78}
_OCCUPANCY_NEEDED, _OCCUPANCY_IN_DOUBT = 0.5, 0.4

CRITERIA = ("1", "2", "3", "4", "5")

Passes = Mapping[str, NDArray[np.bool_]]
_HETEROZYGOSITY_KEPT = 0.95
_YEARS = 100
_EFFECTIVE_SHARE = 0.212

# Above 1, to cover the least harvest that can be managed.
REPLACEMENT = 1.1
FEWEST_BROODS = 3
_SPARSE = 5.0
_LOW_IN_STREAMS, _LOW_IN_LAKES = 15.0, 75.0


def meets(
    criterion: str, value: ArrayLike, diversity: float = PAPER_DIVERSITY
) -> NDArray[np.bool_]:
    """Return whether values of criterion 1, 2, 3 or 5 are short of red."""
    if criterion == "5":
        return np.asarray(np.greater_equal(value, diversity))
    return np.asarray(np.less_equal(value, _LIMITS[criterion][1]))


def grade(
    criterion: str,
    value: float,
    diversity: float = PAPER_DIVERSITY,
    *,
    occupancy_warning: bool = False,
) -> Measure:
    """Return the colour of a criterion's value. Criterion 5 is green above twice `diversity`."""
    if criterion == "4":
        doubtful = occupancy_warning and value >= _OCCUPANCY_IN_DOUBT
        return Measure(value, GREEN if value >= _OCCUPANCY_NEEDED else YELLOW if doubtful else RED)
    green = value > 2 * diversity if criterion == "5" else value < _LIMITS[criterion][0]
    return Measure(value, GREEN if green else YELLOW if meets(criterion, value, diversity) else RED)


def population_verdict(grades: Mapping[str, Measure]) -> Measure:
    """Return a fail for any red; else incomplete if a criterion is not assessed; else a pass."""
    for status, verdict, words in (
        (RED, FAIL, "Red on"),
        (NOT_ASSESSED, INCOMPLETE, "Not assessed on"),
        (YELLOW, PASS, "A warning on"),
    ):
        if found := [criterion for criterion in CRITERIA if grades[criterion].status == status]:
            noun = "criterion" if len(found) == 1 else "criteria"
            return Measure(np.nan, verdict, f"{words} {noun} {listed(found)}.")
    return Measure(np.nan, PASS)


def groups(basins: Mapping[str, Basin], scope: str) -> dict[str, dict[str, Basin]]:
    """Return the populations of each `stratum` or `esu`."""
    members: dict[str, dict[str, Basin]] = {}
    for name, basin in basins.items():
        if (group := getattr(basin, scope)) is not None:
            members.setdefault(group, {})[name] = basin
    return members


def stratum_passes(
    passes: Passes, members: Mapping[str, Basin], *, hopeful: bool = False
) -> NDArray[np.bool_]:
    """Return whether a stratum passes, in each draw of `passes`.

    It needs two populations or half of them, and one that is functionally independent, unless it
    has no such population. Independence that is not stated counts against it, unless `hopeful`.
    """
    count = _count(passes, members)
    enough = (count >= 2) | (2 * count >= len(members))
    functional = [name for name, basin in members.items() if basin.independence == "functionally"]
    unstated = [name for name, basin in members.items() if basin.independence is None]
    if hopeful:
        anchored = (_count(passes, functional + unstated) > 0) | (not functional)
    elif functional:
        anchored = _count(passes, functional) > 0
    else:
        # Whichever of the unstated ones is functionally independent, it must be one that passes.
        anchored = _count(passes, unstated) == len(unstated)
    return np.asarray(enough & anchored)


def esu_passes(
    passes: Passes, basins: Mapping[str, Basin], needed: int, *, hopeful: bool = False
) -> NDArray[np.bool_]:
    """Return whether every stratum and at least `needed` populations pass, in each draw."""
    result = _count(passes, basins) >= needed
    for members in groups(basins, "stratum").values():
        result = result & stratum_passes(passes, members, hopeful=hopeful)
    return np.asarray(result)


def roll_up(
    verdicts: Mapping[str, Measure], basins: Mapping[str, Basin], needed: int
) -> tuple[dict[str, Measure], Measure]:
    """Return the verdict on each stratum and on the ESU, whose values count the passes.

    A verdict is incomplete if it would turn on something that is not known.
    """
    sure = {name: np.array(verdict.status == PASS) for name, verdict in verdicts.items()}
    possible = {name: np.array(verdict.status != FAIL) for name, verdict in verdicts.items()}
    by_stratum = {}
    for stratum, members in groups(basins, "stratum").items():
        status = _status(
            stratum_passes(sure, members), stratum_passes(possible, members, hopeful=True)
        )
        reason = tally(verdicts[name] for name in members)
        if status == INCOMPLETE and any(basin.independence is None for basin in members.values()):
            reason += " Their independence is not all stated."
        elif status == FAIL and _count(possible, members) >= min(2, len(members) / 2):
            reason += " Every functionally independent population fails."
        by_stratum[stratum] = Measure(float(_count(sure, members)), status, reason)

    status = _status(
        esu_passes(sure, basins, needed), esu_passes(possible, basins, needed, hopeful=True)
    )
    reason = f"{tally(verdicts.values())} It needs {needed}."
    if unplaced := [name for name, basin in basins.items() if basin.stratum is None]:
        status = FAIL if _count(possible, basins) < needed else INCOMPLETE
        reason += f" No stratum is given for {listed(unplaced)}."
    elif failed := [name for name, verdict in by_stratum.items() if verdict.status == FAIL]:
        reason += f" Strata that fail: {listed(failed)}."
    if len(basins) < needed:
        status = INCOMPLETE
        reason += " If these are the whole ESU, lower [oregon_coast] populations_needed."
    return by_stratum, Measure(float(_count(sure, basins)), status, reason)


def tally(verdicts: Iterable[Measure]) -> str:
    """Return a sentence that counts populations by verdict."""
    counts = pd.Series([verdict.status for verdict in verdicts]).value_counts()
    words = {PASS: "passing", FAIL: "failing", INCOMPLETE: "incomplete"}
    parts = [f"{counts.get(key, 0)} {words[key]}" for key in words if key == PASS or key in counts]
    return f"Populations: {listed(parts)}."


def _count(passes: Passes, names: Iterable[str]) -> NDArray[np.int_]:
    return np.asarray(sum(passes[name].astype(int) for name in names))


def _status(surely: NDArray[np.bool_], possibly: NDArray[np.bool_]) -> str:
    return PASS if surely else INCOMPLETE if possibly else FAIL


def effective_size_needed(generation: float) -> float:
    """Return the effective size that keeps 95% of heterozygosity for 100 years."""
    return float(1 / (2 * (1 - _HETEROZYGOSITY_KEPT ** (generation / _YEARS))))


def spawners_needed(effective_size: float, generation: float) -> float:
    """Return the yearly spawners that give an effective size: Ne / (0.212 g), with g in years."""
    return effective_size / (_EFFECTIVE_SHARE * generation)


def diversity_limit(settings: OregonCoast, basin: Basin) -> float:
    """Return the harmonic mean of spawners below which criterion 5 is red."""
    if settings.effective_size is None:
        return PAPER_DIVERSITY
    return spawners_needed(settings.effective_size, GENERATIONS["lake" if basin.lake else "stream"])


def probability_below_replacement(log_ratios: pd.Series, *, textbook: bool = False) -> float:
    """Return the one-tailed t probability that the mean of ln(R / S) is under ln 1.1.

    The paper's results divide the sample SD by the root of n - 1; the `textbook` divides by that of n.
    """
    n, gap = len(log_ratios), np.log(REPLACEMENT) - log_ratios.mean()
    error = log_ratios.std() / np.sqrt(n if textbook else n - 1)
    return float(stdtr(n - 1, gap / error) if error > 0 else (1 + np.sign(gap)) / 2)


def complete_broods(broods: pd.DataFrame) -> pd.DataFrame:
    """Return the broods that had spawners and whose recruits are known."""
    return broods[(broods["spawners"].to_numpy() > 0) & pd.notna(broods["recruits"].to_numpy())]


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


def _in_poor_ocean(broods: pd.DataFrame, settings: OregonCoast) -> NDArray[np.bool_]:
    years, (first, last) = broods.index.to_numpy(), settings.poor_ocean
    return np.asarray((first <= years) & (years <= last))
