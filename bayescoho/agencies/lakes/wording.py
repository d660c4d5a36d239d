"""The lakes' results, and what they assumed, in sentences."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.agencies.lakes.goals import LakeResult, combined_goal
from bayescoho.agencies.lakes.posterior import uses_survival
from bayescoho.agencies.lakes.regression import sampling_variance
from bayescoho.agencies.populations import note_on
from bayescoho.notes import Note
from bayescoho.results.intervals import LOWER, UPPER

_MOST_FINDINGS = 12
_NOTES = {
    "weighted_fit": "Reference points come from the fit weighted by measurement error for {}.",
    "no_standard_errors": "Standard errors are lacking for {}, so the fit is unweighted. With none "
    "at all, the process variance includes measurement error, which raises Smsy.",
    "no_process_variance": "Measurement error accounts for all the scatter of {}, so the process "
    "variance is set to zero.",
    "survival_unused": "Marine survival is left out of the fit for {}.",
    "broods_without_survival": "Broods with no marine survival are left out for {}.",
    "failed_broods": "Broods with no spawners or no recruits have no log, and are left out of the "
    "regression for {}.",
    "smsp_extrapolated": "Smsp lies beyond any escapement that was fitted for {}, so it is an "
    "extrapolation.",
    "correlated_residuals": "The residuals of {} run in streaks. The bootstrap takes them as "
    "independent, so the goal is too narrow.",
    "influential_brood": "One brood sways the fit of {} (Cook's distance over 0.5). residuals.csv "
    "names it, and without_broods leaves it out.",
    "refits_without_smsy": "Some bootstrap refits have no Smsy for {}. bootstrap.csv gives their share.",
}


def findings(criteria: pd.DataFrame) -> Iterator[str]:
    """Yield how many populations meet their goals, then each one's goal and reference points."""
    statuses = criteria[criteria["criterion"] == "overall"]["status"]
    assessed, passed = (statuses != "not assessed").sum(), (statuses == "pass").sum()
    if assessed == 1:
        yield f"Recent spawners {'reach' if passed else 'do not reach'} the escapement goal."
    elif assessed:
        yield (
            f"Recent spawners reach the escapement goal in {passed} of the {assessed} populations "
            "that have one."
        )
    else:
        yield "No population could be given an escapement goal."
    for name, rows in list(criteria.groupby("name", sort=False))[:_MOST_FINDINGS]:
        point, bayes = (
            rows[rows["estimate"] == kind].set_index("criterion") for kind in ("point", "bayes")
        )
        value = point["value"]
        if pd.isna(value["goal_lower"]):
            yield f"{name} has no goal. {point['reason']['goal_lower']}"
            continue
        upper = "or more" if pd.isna(value["goal_upper"]) else f"to {_number(value['goal_upper'])}"
        sentence = (
            f"{name}: the goal is {_number(value['goal_lower'])} {upper} spawners, and recent years "
            f"average {_number(value['overall'])}. Smsy is {_number(value['smsy'])} and Smsp "
            f"{_number(value['smsp'])}"
        )
        if len(bayes):
            middle, low, high = (_number(bayes[key]["smsp"]) for key in ("value", "lower", "upper"))
            sentence += f" (posterior {middle}, with an 80% interval of {low} to {high})"
        yield f"{sentence}."


def combined_finding(results: Mapping[str, LakeResult], smsp: ArrayLike | None) -> Iterator[str]:
    """Yield the goal of all lakes together, if each has both limits, and the posterior of their summed `smsp`."""
    if np.isfinite([lake.goal for lake in results.values()]).all():
        lower, upper = map(_number, combined_goal(results))
        sentence = f"Their limits add up to a combined goal of {lower} to {upper} spawners."
        if smsp is not None:
            low, high = map(_number, np.quantile(np.asarray(smsp), [LOWER, UPPER]))
            sentence += f" The posterior's 80% interval for their summed Smsp is {low} to {high}."
        yield sentence


def notes(results: Mapping[str, LakeResult], draws: int) -> Iterator[Note]:
    """Yield which fit each population's results come from, and what should make a reader wary."""
    if results:
        yield Note(
            "bootstrap",
            f"Each goal spans the middle 90% of Smsp in {draws:,} unweighted bootstrap refits. They "
            "add measurement error to counts that already hold it, which flattens the curve and "
            "raises the goal, so bootstrap.csv shows the fitted values beside their means.",
        )
    holding = {name: _conditions(lake) for name, lake in results.items()}
    for code, finding in _NOTES.items():
        yield from note_on((name for name in results if holding[name][code]), code, finding)


def _conditions(lake: LakeResult) -> dict[str, object]:
    """Return whether each of `_NOTES` holds for a lake."""
    years, broods, fit = lake.years, lake.broods, lake.favoured
    return {
        "weighted_fit": fit.weighted,
        "no_standard_errors": sampling_variance(broods).isna().any(),
        "no_process_variance": fit.process_variance == 0,
        "survival_unused": "survival" in years and "survival" not in broods,
        "broods_without_survival": "survival" in broods
        and (years["recruits"].notna() & years["survival"].isna()).any(),
        "failed_broods": (years[["spawners", "adult_recruits"]] == 0).any(axis=None),
        "smsp_extrapolated": fit.values["smsp"] > broods["spawners"].max(),
        "correlated_residuals": lake.autocorrelation > 2 / len(broods) ** 0.5,
        "influential_brood": lake.residuals["cooks_distance"].max() > 0.5,
        "refits_without_smsy": lake.refits["undefined"]["smsy"] >= 0.005,
    }


def posterior_note(results: Mapping[str, LakeResult]) -> Note:
    """Return what the posterior was fitted to."""
    covariate = "marine survival as its only" if uses_survival(results) else "no"
    return Note(
        "criteria_posterior",
        "The posterior comes from one Bayesian Ricker fit to the adult recruits of the same broods, "
        f"with {covariate} covariate. Its intervals are central 80%; the paper's are 90%.",
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
