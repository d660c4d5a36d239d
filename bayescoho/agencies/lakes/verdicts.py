"""Reference points and escapement goals by the lakes method, with their posterior beside them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayescoho.agencies.criteria import (
    BY_BROOD,
    NOT_ASSESSED,
    PASS,
    SETS,
    Measure,
    by_population,
    criteria_rows,
    fit_or_say_why,
    is_head_count,
    not_assessed,
    own_units,
    tested,
    with_interval,
    with_model,
)
from bayescoho.agencies.lakes import goals
from bayescoho.agencies.lakes.broods import gather, other_fish
from bayescoho.agencies.lakes.goals import LakeResult
from bayescoho.agencies.lakes.surveys import error_and_total_variance
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats, ricker_beta
from bayescoho.lifecycle.reference_points import ricker_points
from bayescoho.model.terms import total_sigma
from bayescoho.notes import Note, noted, notes_on
from bayescoho.pva.outlook.benchmarks import profile_table
from bayescoho.results.draws import LOWER, UPPER
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Lakes
from bayescoho.study.sections.model import USUAL_OBSERVATION_SD
from bayescoho.tables.reconstruction import RECRUIT_CODES

_SURVIVAL = "survival"

_MOST_FINDINGS = 12

RECENT_YEARS = 3
_SET = SETS["lakes"]


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's reference points and goal, as published and over the posterior."""
    study, refusals, broods = inputs.study, other_fish(inputs), gather(inputs)
    settings, paths = study.lakes or Lakes(), study.paths
    lakes, results = by_population(broods.table), {}
    for name in [name for name in lakes if name not in refusals]:
        try:
            results[name] = goals.assess_lake(name, lakes[name], settings, paths, study.seed)
        except InputError as error:
            refusals[name] = str(error)
    notes = [*broods.notes, *_notes(results, paths)]
    fit, draws = fit_or_say_why(inputs_to_fit(inputs, results), notes) if results else (None, None)
    curves = {}
    if draws is not None:
        curves = {name: posterior_curve(draws, name) for name in results}
        notes.append(posterior_note(results))
    posteriors = {name: goals.lake_reference_points(*curve) for name, curve in curves.items()}

    found, units = [], {name: own_units(name, rows, study) for name, rows in lakes.items()}
    for name in lakes:
        point, bayes = dict.fromkeys(_SET.descriptions, not_assessed(refusals.get(name, ""))), {}
        if name in results:
            posterior, fault = posteriors.get(name, {}), results[name].favoured.fault
            point = _point_measures(results[name], posterior, study)
            bayes = {key: _posterior_measure(values, fault) for key, values in posterior.items()}
        own = criteria_rows(name, point=point, bayes=bayes)
        rates = own["criterion"].isin(["umsy", "umsp"])
        found.append(own.assign(units=np.where(rates, "harvest rate", units[name])))
    criteria = pd.concat(found, ignore_index=True)

    tables = _tables(results) if results else {}
    if broods.run is not None:
        tables["run_reconstruction"] = broods.run
    # The paper's Smsy belongs to the mean curve.
    if profiles := [
        profile_table(name, ricker_points(ln_alpha + variance / 2, beta))
        for name, (ln_alpha, beta, variance) in curves.items()
        if not results[name].favoured.fault
    ]:
        tables["profiles"] = pd.concat(profiles, ignore_index=True)
    findings = list(_findings(criteria))
    if len(results) == len(lakes) > 1 and all(map(is_head_count, units.values())):
        findings[1:1] = _combined_finding(results, [own["smsp"] for own in posteriors.values()])
    verdicts = _SET.verdicts(criteria, findings, notes, tables, fit)
    return replace(verdicts, superseded=() if broods.run is None else RECRUIT_CODES)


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


def posterior_curve(draws: xr.Dataset, name: str) -> tuple[Floats, Floats, Floats]:
    """Return a lake's ln alpha, its beta, and the variance of its log recruits, in each draw.

    The curve is that at its mean survival, and at any drift's long-run level.
    """
    own = draws.sel(population=name)
    variance = total_sigma(draws).sel(population=name) ** 2
    ln_alpha = np.log(own["productivity"].to_numpy())
    if "covariate_effect" in own:
        at_mean = -own["covariate_mean"] / own["covariate_sd"]
        ln_alpha = ln_alpha + (own["covariate_effect"] * at_mean).sum("covariate").to_numpy()
    return ln_alpha, ricker_beta(own["productivity"], own["capacity"]), variance.to_numpy()


def _estimated(value: float, reason: str) -> Measure:
    return Measure(value, NOT_ASSESSED if np.isnan(value) else "estimated", reason)


def _point_measures(
    result: LakeResult, posterior: Mapping[str, Floats], study: Study
) -> dict[str, Measure]:
    values, fault = result.favoured.values, result.favoured.fault
    no_surplus = "The median curve leaves no surplus at those spawners."
    measures = {
        point: _estimated(values[point], fault or (no_surplus if values[point] == 0 else ""))
        for point in goals.REFERENCE_POINTS
    }
    lower, upper = result.goal
    counts = result.years.dropna(subset="spawners").tail(RECENT_YEARS)
    recent = counts["spawners"].mean()
    reaches = tested(recent, recent >= values["smsp"])
    unbounded = fault or "Too many bootstrap refits show no density dependence to set this limit."
    low, high = (_estimated(limit, unbounded if np.isnan(limit) else "") for limit in result.goal)
    overall = Measure(recent, NOT_ASSESSED, unbounded)
    if not np.isnan(lower):
        place = "below" if recent < lower else "above" if recent > upper else "within"
        # The fit's own default stands for a count that has no standard error.
        default = study.model.observation_sd
        cv = counts["spawners_cv"].fillna(
            USUAL_OBSERVATION_SD if isinstance(default, str) else default
        )
        error = np.hypot.reduce((cv * counts["spawners"]).to_numpy()) / len(counts)
        chance = ndtr(np.log(recent / lower) * recent / error) if error else float(recent >= lower)
        reason = f"Recent spawners are {place} the goal."
        overall = tested(recent, recent >= lower, reason, probability=chance)
    if posterior and not np.isnan(lower):
        smsp = posterior["smsp"]
        low = replace(low, probability=np.mean(smsp >= lower))
        high = replace(high, probability=np.nan if np.isnan(upper) else np.mean(smsp <= upper))
        reaches = replace(reaches, probability=np.mean(smsp <= recent))
    tests = {"reaches_smsp": not_assessed(fault) if fault else reaches, "overall": overall}
    return measures | {"goal_lower": low, "goal_upper": high} | tests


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
    refits = {
        name: pd.DataFrame({"fitted": lake.favoured.values}).join(lake.refits, how="right")
        for name, lake in results.items()
    }
    years = pd.concat(lake.years for lake in results.values())
    return {
        "ricker_fits": pd.DataFrame(row for item in results.items() for row in _fit_rows(*item)),
        "bootstrap": pd.concat(refits, names=["population", "quantity"]).reset_index(),
        "goals": pd.DataFrame(_goal_row(name, lake) for name, lake in results.items()),
        "residuals": pd.concat([lake.residuals for lake in results.values()], ignore_index=True),
        "escapements": years[["population", "year", "spawners"]],
    }


def _fit_rows(name: str, lake: LakeResult) -> Iterator[dict[str, object]]:
    for (weighted, jacks), fit in lake.fits.items():
        yield {
            "population": name,
            "recruits": "total" if jacks else "adult",
            "weighted": weighted,
            "favoured": fit is lake.favoured,
            "broods": fit.regression.rows,
            **fit.values,
            **fit.standard_errors,
            "r_squared": fit.regression.r_squared,
            "jack_ratio": fit.jack_ratio,
            "process_variance": fit.process_variance,
            "reason": fit.fault or "",
        }


def _goal_row(name: str, lake: LakeResult) -> dict[str, object]:
    spawners, (lower, upper) = lake.years["spawners"], lake.goal
    error, total = error_and_total_variance(spawners, lake.years["spawners_cv"])
    return {
        "population": name,
        "goal_lower": lower,
        "goal_upper": upper,
        **({} if np.isnan(lower) else goals.years_against_goal(spawners, lake.goal)),
        "log_spawner_variance": total,
        "measurement_variance": error,
        "residual_autocorrelation": lake.autocorrelation,
    }


def _findings(criteria: pd.DataFrame) -> Iterator[str]:
    """Yield how many populations meet their goals, then each one's goal and reference points."""
    statuses = criteria[criteria["criterion"] == "overall"]["status"]
    assessed, passed = (statuses != NOT_ASSESSED).sum(), (statuses == PASS).sum()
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


def _combined_finding(results: Mapping[str, LakeResult], smsp: list[Floats]) -> Iterator[str]:
    """Yield the goal of all lakes together, if each has both limits, and the posterior of their summed `smsp`."""
    if np.isfinite([lake.goal for lake in results.values()]).all():
        lower, upper = map(_number, goals.combined_goal(results))
        sentence = f"Their limits add up to a combined goal of {lower} to {upper} spawners."
        if smsp:
            low, high = map(_number, np.quantile(sum(smsp), [LOWER, UPPER]))
            sentence += f" The posterior's 80% interval for their summed Smsp is {low} to {high}."
        yield sentence


def _notes(results: Mapping[str, LakeResult], draws: int) -> Iterator[Note]:
    """Yield which fit each population's results come from, and what should make a reader wary."""
    if results:
        yield noted("bootstrap", draws=draws)
    holding = pd.DataFrame(map(_conditions, results.values()), list(results), dtype=bool)
    yield from notes_on({str(entry): holding.index[holds] for entry, holds in holding.items()})


def _conditions(lake: LakeResult) -> dict[str, object]:
    """Return whether each of the catalogue's notes holds for a lake."""
    years, broods, fit = lake.years, lake.broods, lake.favoured
    return {
        "weighted_fit": fit.weighted,
        "no_standard_errors": goals.sampling_variance(broods).isna().any(),
        "no_process_variance": fit.process_variance == 0,
        "survival_unused": "survival" in years and "survival" not in broods,
        "broods_without_survival": "survival" in broods
        and (years["recruits"].notna() & years["survival"].isna()).any(),
        "failed_broods.lakes": (years[["spawners", "adult_recruits"]] == 0).any(axis=None),
        "smsp_extrapolated": fit.values["smsp"] > broods["spawners"].max(),
        "correlated_residuals": lake.autocorrelation > 2 / len(broods) ** 0.5,
        "influential_brood": lake.residuals["cooks_distance"].max() > 0.5,
        "refits_without_smsy": lake.refits["undefined"]["smsy"] >= 0.005,
    }


def posterior_note(results: Mapping[str, LakeResult]) -> Note:
    """Return what the posterior was fitted to."""
    covariate = "marine survival as its only" if uses_survival(results) else "no"
    return noted("criteria_posterior.lakes", covariate=covariate)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
