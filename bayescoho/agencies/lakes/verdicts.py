"""Reference points and escapement goals by the lakes method, with their posterior beside them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayescoho.agencies.lakes import wording
from bayescoho.agencies.lakes.broods import gather, other_fish
from bayescoho.agencies.lakes.escapement import error_and_total_variance
from bayescoho.agencies.lakes.goals import (
    LakeResult,
    assess_lake,
    coefficient_table,
    years_against_goal,
)
from bayescoho.agencies.lakes.posterior import inputs_to_fit, mean_curve, posterior_points
from bayescoho.agencies.lakes.regression import REFERENCE_POINTS
from bayescoho.agencies.populations import own_units
from bayescoho.agencies.posterior import fit_or_say_why
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.outlook.benchmarks import profile_table
from bayescoho.pva.scenario.thresholds import FISH, measure_of
from bayescoho.results.criteria import (
    NOT_ASSESSED,
    Measure,
    Verdicts,
    criteria_rows,
    not_assessed,
    with_interval,
)
from bayescoho.results.inputs import Inputs
from bayescoho.study.agencies.lakes import Lakes
from bayescoho.study.schema import Study
from bayescoho.study.sections.model import USUAL_OBSERVATION_SD
from bayescoho.tables.tidy.reconstruction import RECRUIT_CODES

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
    notes = [*broods.notes, *wording.notes(results, paths)]
    fit = draws = None
    if results:
        fit, draws = fit_or_say_why(inputs_to_fit(inputs, results), notes)
    if draws is not None:
        notes.append(wording.posterior_note(results))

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
    findings = list(wording.findings(criteria))
    measures = {measure_of(own_units(name, rows, study)) for name, rows in lakes.items()}
    if len(results) == len(lakes) > 1 and measures == {FISH}:
        smsp = (
            None
            if draws is None
            else sum(posterior_points(draws, name)["smsp"] for name in results)
        )
        findings[1:1] = wording.combined_finding(results, smsp)
    superseded = () if broods.run is None else RECRUIT_CODES
    headline = ("overall", "goal_lower", "goal_upper", "smsy", "smsp")
    return Verdicts(
        TITLE,
        tuple(findings),
        criteria,
        DESCRIPTIONS,
        tables,
        tuple(notes),
        fit,
        superseded,
        headline,
    )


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
