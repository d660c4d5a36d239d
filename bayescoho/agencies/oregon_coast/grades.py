"""The five criteria's thresholds, and their roll-up to populations, strata and the ESU."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayescoho.agencies.sets import NOT_ASSESSED, Measure
from bayescoho.errors import listed
from bayescoho.study.sections.criteria import Basin, OregonCoast

GREEN, YELLOW, RED = "green", "yellow", "red"
PASS, FAIL, INCOMPLETE = "pass", "fail", "incomplete"
TOO_FEW_YEARS = "too few years"

# Green below the first limit, and red above the second. A value on a limit is yellow.
_LIMITS = {"1": (0.25, 0.5), "2": (0.25, 0.5), "3": (0.01, 0.05)}
PAPER_DIVERSITY = 600.0
# Mean ages at spawning, jacks included.
GENERATIONS = {"stream": 2.94, "lake": 2.78}
_OCCUPANCY_NEEDED, _OCCUPANCY_IN_DOUBT = 0.5, 0.4

DESCRIPTIONS = {
    "1": "Productivity in the poor ocean: the probability that recruits per spawner average under "
    "1.1, in broods of under 5 spawners a mile. Green below 0.25, red above 0.5.",
    "2": "The same over all broods, adjusted to the poor ocean, with under 15 spawners a mile "
    "(75 in lakes). Green below 0.25, red above 0.5.",
    "3": "Persistence: the risk of quasi-extinction in 100 years. Green below 0.01, red above 0.05.",
    "4": "Distribution: the share of sub-basins that are occupied. Red below 0.5.",
    "5": "Diversity: the harmonic mean of spawners over 100 years. Red below 600, or below what gives the study's effective_size. Green above twice that.",
    "overall": "A population passes if nothing is red. A stratum needs two or half of its "
    "populations, one of them functionally independent. The ESU needs every stratum and enough "
    "populations. The value is the number of populations that pass.",
}
CRITERIA = ("1", "2", "3", "4", "5")

Passes = Mapping[str, NDArray[np.bool_]]
_HETEROZYGOSITY_KEPT = 0.95
_YEARS = 100
_EFFECTIVE_SHARE = 0.212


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
