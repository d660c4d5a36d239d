"""The lakes' results, and what they assumed, in sentences."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd

from bayescoho.agencies.lakes.goals import LakeResult
from bayescoho.agencies.lakes.posterior import uses_survival
from bayescoho.agencies.lakes.regression import sampling_variance
from bayescoho.errors import listed

_MOST_FINDINGS = 12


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


def notes(results: Mapping[str, LakeResult], draws: int) -> Iterator[str]:
    """Yield which fit each population's results come from, and what should make a reader wary."""
    cautions: list[tuple[Callable[[LakeResult], object], str]] = [
        (
            lambda lake: any(
                fit is lake.favoured and weighted for (weighted, _), fit in lake.fits.items()
            ),
            "Reference points come from the fit weighted by measurement error for {}.",
        ),
        (
            lambda lake: sampling_variance(lake.broods).isna().any(),
            "Standard errors are lacking for {}, so the fit is unweighted. With none at all, the "
            "process variance includes measurement error, which raises Smsy.",
        ),
        (
            lambda lake: lake.favoured.process_variance == 0,
            "Measurement error accounts for all the scatter of {}, so the process variance is set to zero.",
        ),
        (
            lambda lake: "survival" in lake.years and "survival" not in lake.broods,
            "Marine survival is left out of the fit for {}.",
        ),
        (
            lambda lake: (
                "survival" in lake.broods
                and (lake.years["recruits"].notna() & lake.years["survival"].isna()).any()
            ),
            "Broods with no marine survival are left out for {}.",
        ),
        (
            lambda lake: (lake.years[["spawners", "adult_recruits"]] == 0).any(axis=None),
            "Broods with no spawners or no recruits have no log, and are left out of the regression for {}.",
        ),
        (
            lambda lake: lake.favoured.values["smsp"] > lake.broods["spawners"].max(),
            "Smsp lies beyond any escapement that was fitted for {}, so it is an extrapolation.",
        ),
        (
            lambda lake: lake.refits["undefined"]["smsy"] >= 0.005,
            "Some bootstrap refits have no Smsy for {}. bootstrap.csv gives their share.",
        ),
    ]
    if results:
        yield (
            f"Each goal spans the middle 90% of Smsp in {draws:,} unweighted bootstrap refits. They "
            "add measurement error to counts that already hold it, which flattens the curve and "
            "raises the goal, so bootstrap.csv shows the fitted values beside their means."
        )
    for holds, sentence in cautions:
        if names := [name for name, result in results.items() if holds(result)]:
            yield sentence.format(listed(names))


def posterior_note(results: Mapping[str, LakeResult]) -> str:
    """Return what the posterior was fitted to."""
    covariate = "marine survival as its only" if uses_survival(results) else "no"
    return (
        "The posterior comes from one Bayesian Ricker fit to the adult recruits of the same broods, "
        f"with {covariate} covariate. Its intervals are central 80%; the paper's are 90%."
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
