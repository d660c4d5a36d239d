"""The five criteria on point estimates, as the paper applies them."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayescoho.agencies.oregon_coast.evidence import Evidence
from bayescoho.agencies.oregon_coast.grades import (
    RED,
    diversity_limit,
    grade,
    groups,
    population_verdict,
    roll_up,
)
from bayescoho.agencies.oregon_coast.productivity import criterion_1, criterion_2
from bayescoho.agencies.oregon_coast.viability import (
    FIT_COLUMNS,
    fit_recruitment,
    fitted_draws,
    viability_in_oceans,
)
from bayescoho.agencies.sets import NOT_ASSESSED, Measure, not_assessed

SIMULATED = {"3": "risk", "5": "harmonic_mean"}


@dataclass(frozen=True)
class Assessment:
    """The agency's result.

    Attributes
    ----------
    fits
        The Ricker regressions, by population.
    draws
        Those that could be simulated, as one draw; None if there are none.
    grades
        Each population's grade on each criterion.
    populations, strata, esus
        The verdicts.
    """

    fits: pd.DataFrame
    draws: xr.Dataset | None
    grades: dict[str, dict[str, Measure]]
    populations: dict[str, Measure]
    strata: dict[str, Measure]
    esus: dict[str, Measure]


def assess(evidence: Evidence, trials: int, seed: int) -> Assessment:
    """Fit, simulate and grade each population, and roll the grades up."""
    settings = evidence.settings
    fits = pd.DataFrame(
        [
            fit_recruitment(own, evidence.oceans.get(name), stand_in=name not in evidence.indexed)
            for name, own in evidence.broods.items()
        ],
        index=pd.Index(list(evidence.broods), name="population"),
        columns=FIT_COLUMNS,
    )
    draws = outcomes = None
    if len(sound := fits[fits["reason"] == ""]):
        draws = fitted_draws(sound, evidence.thresholds)
        outcomes = viability_in_oceans(draws, evidence.oceans, settings.harvest_rate, trials, seed)

    grades = {}
    for name, basin in evidence.basins.items():
        own = dict.fromkeys("1235", not_assessed("It needs a series of counts, in fish."))
        if name in evidence.broods:
            own["1"] = criterion_1(evidence.broods[name], settings)
            own["2"] = criterion_2(evidence.broods[name], settings, lake=basin.lake)
            for criterion, measure in SIMULATED.items():
                if outcomes is not None and fits["reason"][name] == "":
                    value = outcomes[measure].sel(population=name).item()
                    own[criterion] = simulated_grade(criterion, value, name, evidence)
                else:
                    own[criterion] = not_assessed(fits["reason"][name])
        if basin.occupancy is None:
            own["4"] = not_assessed("It needs the share of sub-basins occupied, or survey sites.")
        else:
            own["4"] = grade("4", basin.occupancy, occupancy_warning=settings.occupancy_warning)
        grades[name] = dict(sorted(own.items()))

    verdicts = {name: population_verdict(own) for name, own in grades.items()}
    strata: dict[str, Measure] = {}
    esus = {}
    for esu, members in groups(evidence.basins, "esu").items():
        own = {name: verdicts[name] for name in members}
        by_stratum, esus[esu] = roll_up(own, members, settings.populations_needed)
        strata |= by_stratum
    return Assessment(fits, draws, grades, verdicts, strata, esus)


def simulated_grade(criterion: str, value: float, name: str, evidence: Evidence) -> Measure:
    """Grade criterion 3 or 5. With no threshold the value is the best case, so only a red stands."""
    graded = grade(criterion, value, diversity_limit(evidence.settings, evidence.basins[name]))
    if name not in evidence.unset_thresholds:
        return graded
    best_case = (
        f"The value is the best case, with a threshold of {evidence.least_threshold:g} fish."
    )
    if graded.status == RED:
        return Measure(value, RED, best_case)
    lack = "It needs the miles of stream occupied, or a quasi-extinction threshold of its own."
    return Measure(value, NOT_ASSESSED, f"{lack} {best_case}")
