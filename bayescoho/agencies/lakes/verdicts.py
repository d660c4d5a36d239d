"""Reference points and escapement goals by the lakes method, with their posterior beside them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayescoho.agencies.criteria import (
    BY_BROOD,
    NOT_ASSESSED,
    Measure,
    criteria_rows,
    fit_or_say_why,
    not_assessed,
    note_on,
    own_units,
    with_interval,
    with_model,
)
from bayescoho.agencies.lakes.broods import gather, other_fish
from bayescoho.agencies.lakes.goals import (
    REFERENCE_POINTS,
    LakeResult,
    assess_lake,
    coefficient_table,
    combined_goal,
    lake_reference_points,
    sampling_variance,
    years_against_goal,
)
from bayescoho.agencies.lakes.surveys import error_and_total_variance
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats, ricker_beta
from bayescoho.lifecycle.reference_points import ricker_points
from bayescoho.model.terms import total_sigma
from bayescoho.notes import Note
from bayescoho.pva.outlook.benchmarks import profile_table
from bayescoho.pva.scenario.thresholds import FISH, measure_of
from bayescoho.results.draws import LOWER, UPPER
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Lakes
from bayescoho.study.sections.model import USUAL_OBSERVATION_SD
from bayescoho.tables.reconstruction import RECRUIT_CODES

_SURVIVAL = "survival"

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

TITLE = "Escapement goals by the coastal lakes method (Zhou 2000)"
RECENT_YEARS = 3
DESCRIPTIONS = {
    "smsy": "Spawners that give the most yield, at mean marine survival.",
    "umsy": "The harvest rate that takes that yield.",
    "smsp": "Spawners that give the most recruits.",
    "umsp": "The harvest rate that leaves those spawners.",
    "goal_lower": "The low end of the escapement goal: the bootstrap's 5th percentile of Smsp. "
    "The probability is that Smsp is no lower.",
    "goal_upper": "The high end: the 95th percentile. The probability is that Smsp is no higher.",
    "reaches_smsp": f"Mean spawners of the last {RECENT_YEARS} counts. They pass if they reach Smsp itself.",
    "overall": "The same spawners. They pass if they reach the low end of the goal. The probability "
    "allows for their counting error, and takes the goal as set.",
}

Row = dict[str, Any]


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's reference points and goal, as published and over the posterior."""
    study, refusals, broods = inputs.study, other_fish(inputs), gather(inputs)
    settings, paths = study.lakes or Lakes(), study.projection.paths
    lakes = {str(name): rows for name, rows in broods.table.groupby("population", sort=False)}
    results = {}
    for name in [name for name in lakes if name not in refusals]:
        try:
            results[name] = assess_lake(name, lakes[name], settings, paths, study.seed)
        except InputError as error:
            refusals[name] = str(error)
    notes = [*broods.notes, *_notes(results, paths)]
    fit = draws = None
    if results:
        fit, draws = fit_or_say_why(inputs_to_fit(inputs, results), notes)
    if draws is not None:
        notes.append(posterior_note(results))

    found = []
    for name, rows in lakes.items():
        point, bayes = dict.fromkeys(DESCRIPTIONS, not_assessed(refusals.get(name, ""))), {}
        if name in results:
            posterior = {} if draws is None else posterior_points(draws, name)
            point = _point_measures(results[name], posterior, study)
            fault = results[name].favoured.fault
            bayes = {key: _posterior_measure(values, fault) for key, values in posterior.items()}
        own = criteria_rows(name, point=point, bayes=bayes)
        rates = own["criterion"].isin(["umsy", "umsp"])
        found.append(
            own.assign(units=np.where(rates, "harvest rate", own_units(name, rows, study)))
        )
    criteria = pd.concat(found, ignore_index=True)
    tables = _tables(results) | ({} if broods.run is None else {"run_reconstruction": broods.run})
    curved = [name for name, result in results.items() if not result.favoured.fault]
    if draws is not None and curved:
        profiles = (profile_table(name, mean_curve(draws, name)) for name in curved)
        tables["profiles"] = pd.concat(profiles, ignore_index=True)
    findings = list(_findings(criteria))
    measures = {measure_of(own_units(name, rows, study)) for name, rows in lakes.items()}
    if len(results) == len(lakes) > 1 and measures == {FISH}:
        smsp = (
            None
            if draws is None
            else sum(posterior_points(draws, name)["smsp"] for name in results)
        )
        findings[1:1] = combined_finding(results, smsp)
    superseded = () if broods.run is None else RECRUIT_CODES
    headline = ("overall", "goal_lower", "goal_upper", "smsy", "smsp")
    return Verdicts(
        TITLE,
        tuple(findings),
        tuple(notes),
        tables,
        fit=fit,
        criteria=criteria,
        descriptions=DESCRIPTIONS,
        superseded=superseded,
        headline=headline,
    )


def uses_survival(results: Mapping[str, LakeResult]) -> bool:
    """Return whether survival enters the Bayesian fit, as it does if any lake's regression has it."""
    return any(_SURVIVAL in result.broods for result in results.values())


def inputs_to_fit(inputs: Inputs, results: Mapping[str, LakeResult]) -> Inputs:
    """Return the broods that the regressions used, for one Ricker fit to all the lakes.

    Survival enters as its departure from each lake's own mean, so the fitted curves are those at
    mean survival. It is zero throughout for a lake whose regression leaves it out.
    """
    study, parts = inputs.study, []
    for name, result in results.items():
        broods = result.broods
        last = broods["year"].max() + min(study.ages(name))
        rows = result.years[result.years["year"].between(broods["year"].min(), last)].copy()
        # A brood with no recruits has no place in a regression on logs, but it does here.
        without = (study.lakes or Lakes()).lake(name).without_broods
        used = (rows["year"] <= broods["year"].max()) & ~rows["year"].isin(without)
        if _SURVIVAL in broods:
            rows[_SURVIVAL] -= broods[_SURVIVAL].mean()
            used &= rows[_SURVIVAL].notna()
        else:
            rows[_SURVIVAL] = 0.0
        rows["recruits"] = rows.pop("adult_recruits").where(used)
        parts.append(rows.assign(recruits_rebuilt=rows["recruits_rebuilt"] & used))
    covariates = {_SURVIVAL: BY_BROOD} if uses_survival(results) else {}
    return with_model(inputs, pd.concat(parts), covariates, curve="ricker")


def posterior_points(draws: xr.Dataset, name: str) -> dict[str, Floats]:
    """Return a lake's reference points in each draw, by the paper's formulas, at any drift's long-run level."""
    return lake_reference_points(*_curve(draws, name))


def mean_curve(draws: xr.Dataset, name: str) -> dict[str, Floats]:
    """Return the `ricker_points` of a lake's mean curve, to which the paper's Smsy belongs."""
    ln_alpha, beta, variance = _curve(draws, name)
    return ricker_points(ln_alpha + variance / 2, beta)


def _curve(draws: xr.Dataset, name: str) -> tuple[Floats, Floats, Floats]:
    """Return a lake's ln alpha at its mean survival, its beta, and the variance of its log recruits."""
    own = draws.sel(population=name)
    variance = total_sigma(draws).sel(population=name) ** 2
    ln_alpha = np.log(own["productivity"].to_numpy())
    if "covariate_effect" in own:
        at_mean = -own["covariate_mean"] / own["covariate_sd"]
        ln_alpha = ln_alpha + (own["covariate_effect"] * at_mean).sum("covariate").to_numpy()
    beta = ricker_beta(own["productivity"], own["capacity"])
    return ln_alpha, beta, variance.to_numpy()


def _point_measures(
    result: LakeResult, posterior: Mapping[str, Floats], study: Study
) -> dict[str, Measure]:
    values, fault = result.favoured.values, result.favoured.fault
    no_surplus = "The median curve leaves no surplus at those spawners."
    measures = {
        point: _estimated(values[point], fault or (no_surplus if values[point] == 0 else ""))
        for point in REFERENCE_POINTS
    }
    lower, upper = result.goal
    counts = result.years.dropna(subset="spawners").tail(RECENT_YEARS)
    recent = counts["spawners"].mean()
    reaches = Measure(recent, "pass" if recent >= values["smsp"] else "fail")
    unbounded = fault or "Too many bootstrap refits show no density dependence to set this limit."
    low, high = (_estimated(limit, unbounded if np.isnan(limit) else "") for limit in result.goal)
    overall = Measure(recent, NOT_ASSESSED, unbounded)
    if not np.isnan(lower):
        place = "below" if recent < lower else "above" if recent > upper else "within"
        status = "fail" if recent < lower else "pass"
        # The fit's own default stands for a count that has no standard error.
        default = study.model.observation_sd
        cv = counts["spawners_cv"].fillna(
            USUAL_OBSERVATION_SD if isinstance(default, str) else default
        )
        error = np.hypot.reduce((cv * counts["spawners"]).to_numpy()) / len(counts)
        chance = ndtr(np.log(recent / lower) * recent / error) if error else float(recent >= lower)
        overall = Measure(
            recent, status, f"Recent spawners are {place} the goal.", probability=chance
        )
    if posterior and not np.isnan(lower):
        smsp = posterior["smsp"]
        low = replace(low, probability=np.mean(smsp >= lower))
        high = replace(high, probability=np.nan if np.isnan(upper) else np.mean(smsp <= upper))
        reaches = replace(reaches, probability=np.mean(smsp <= recent))
    tests = {"reaches_smsp": not_assessed(fault) if fault else reaches, "overall": overall}
    return measures | {"goal_lower": low, "goal_upper": high} | tests


def _estimated(value: float, reason: str) -> Measure:
    return Measure(value, NOT_ASSESSED if np.isnan(value) else "estimated", reason)


def _posterior_measure(draws: Floats, fault: str | None) -> Measure:
    """Summarise every draw. One whose curve never exceeds replacement has no surplus to take."""
    reasons = []
    if fault:
        reasons.append("The regression finds no such point, so this one may come from the prior.")
    if (barren := np.isnan(draws).mean()) >= 0.005:
        reasons.append(f"It is 0 in the {barren:.0%} of draws that never exceed replacement.")
    draws = np.nan_to_num(draws)
    return with_interval(_estimated(float(np.median(draws)), " ".join(reasons)), draws)


def _tables(results: Mapping[str, LakeResult]) -> dict[str, pd.DataFrame]:
    fits, refits, goals = [], [], []
    for name, result in results.items():
        for (weighted, jacks), fit in result.fits.items():
            model: Row = {
                "population": name,
                "recruits": "total" if jacks else "adult",
                "weighted": weighted,
            }
            model |= {"favoured": fit is result.favoured, "broods": fit.regression.rows}
            errors = coefficient_table(fit)["se"].add_suffix("_se")
            measures = {
                "r_squared": fit.regression.r_squared,
                "jack_ratio": fit.jack_ratio,
                "process_variance": fit.process_variance,
                "reason": fit.fault or "",
            }
            fits.append(model | fit.values | errors.to_dict() | measures)
        summary = result.refits.rename_axis("quantity").reset_index()
        summary.insert(0, "population", name)
        summary.insert(2, "fitted", summary["quantity"].map(result.favoured.values))
        refits.append(summary)
        spawners = result.years["spawners"]
        error, total = error_and_total_variance(spawners, result.years["spawners_cv"])
        goal: Row = {"population": name, "goal_lower": result.goal[0], "goal_upper": result.goal[1]}
        if not np.isnan(result.goal[0]):
            goal |= years_against_goal(spawners, result.goal)
        goals.append(
            goal
            | {
                "log_spawner_variance": total,
                "measurement_variance": error,
                "residual_autocorrelation": result.autocorrelation,
            }
        )
    if not results:
        return {}
    return {
        "ricker_fits": pd.DataFrame(fits),
        "bootstrap": pd.concat(refits, ignore_index=True),
        "goals": pd.DataFrame(goals),
        "residuals": pd.concat([lake.residuals for lake in results.values()], ignore_index=True),
        "escapements": pd.concat(
            lake.years[["population", "year", "spawners"]] for lake in results.values()
        ),
    }


def _findings(criteria: pd.DataFrame) -> Iterator[str]:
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


def _notes(results: Mapping[str, LakeResult], draws: int) -> Iterator[Note]:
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
