"""Reference points and escapement goals by the lakes method, with their posterior beside them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.lakes import wording
from bayescoho.agencies.lakes.bootstrap import years_against_goal
from bayescoho.agencies.lakes.broods import gather
from bayescoho.agencies.lakes.escapement import error_and_total_variance
from bayescoho.agencies.lakes.goals import LakeResult, assess_lake, coefficient_table
from bayescoho.agencies.lakes.posterior import inputs_to_fit, posterior_points
from bayescoho.agencies.lakes.regression import REFERENCE_POINTS
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.criteria import CRITERIA_COLUMNS, Verdicts
from bayescoho.results.draws import posterior_draws
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import LOWER, UPPER
from bayescoho.study.lakes import Lakes
from bayescoho.tables.tidy.reconstruction import recruit_notes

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
    "overall": f"Mean spawners of the last {RECENT_YEARS} counts. They pass if they reach the low end "
    "of the goal. The probability is that they reach Smsp itself, which is a stricter test.",
}
_COLUMNS = [*CRITERIA_COLUMNS, "lower", "upper", "units", "reason"]

Row = dict[str, Any]


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's reference points and goal, as published and over the posterior."""
    study, broods = inputs.study, gather(inputs)
    settings, paths = study.lakes or Lakes(), study.projection.paths
    lakes = {str(name): rows for name, rows in broods.table.groupby("population", sort=False)}
    results, refusals = {}, {}
    for name, rows in lakes.items():
        try:
            results[name] = assess_lake(name, rows, settings, paths, study.seed)
        except InputError as error:
            refusals[name] = str(error)
    notes = [*broods.notes, *wording.notes(results, paths)]
    fit, draws = _posterior(inputs, results, notes)

    found: list[Row] = []
    for name, rows in lakes.items():
        if name in results:
            own = list(
                _rows(results[name], None if draws is None else posterior_points(draws, name))
            )
        else:
            own = [_row(criterion, np.nan, refusals[name]) for criterion in DESCRIPTIONS]
        stated = next(iter(rows["units"].dropna()), None) if "units" in rows else None
        units = study.population(name).units or stated or "fish"
        for row in own:
            rate = row["criterion"] in ("umsy", "umsp")
            found.append(row | {"name": name, "units": "harvest rate" if rate else units})
    criteria = pd.DataFrame(found).assign(scope="population").reindex(columns=_COLUMNS)
    tables = _tables(results) | ({} if broods.run is None else {"run_reconstruction": broods.run})
    findings = tuple(wording.findings(criteria))
    superseded = [] if broods.run is None or inputs.table is None else recruit_notes(inputs.table)
    return Verdicts(
        TITLE, findings, criteria, DESCRIPTIONS, tables, tuple(notes), fit, tuple(superseded)
    )


def _posterior(
    inputs: Inputs, results: Mapping[str, LakeResult], notes: list[str]
) -> tuple[xr.DataTree | None, xr.Dataset | None]:
    if not results:
        return None, None
    from bayescoho.inference.fitting import fit_model

    try:
        fit = fit_model(inputs_to_fit(inputs, results))
    except InputError as error:
        notes.append(f"There is no posterior, because the Bayesian fit was refused. {error}")
        return None, None
    notes.append(wording.posterior_note(results))
    return fit, posterior_draws(fit)


def _rows(result: LakeResult, posterior: Mapping[str, Floats] | None) -> Iterator[Row]:
    values, fault = result.favoured.values, result.favoured.fault
    for point in REFERENCE_POINTS:
        surplus = (
            "The median curve leaves no surplus at those spawners." if values[point] == 0 else ""
        )
        yield _row(point, values[point], fault or surplus)
        if posterior is not None:
            yield _posterior_row(point, posterior[point], fault)

    lower, upper = result.goal
    recent = result.years["spawners"].dropna().tail(RECENT_YEARS).mean()
    unbounded = fault or "Too many bootstrap refits show no density dependence to set this limit."
    low, high = (
        _row(criterion, limit, unbounded if np.isnan(limit) else "")
        for criterion, limit in [("goal_lower", lower), ("goal_upper", upper)]
    )
    overall = _row("overall", recent, unbounded) | {"status": "not assessed"}
    if not np.isnan(lower):
        place = "below" if recent < lower else "above" if recent > upper else "within"
        status = "fail" if recent < lower else "pass"
        overall |= {"status": status, "reason": f"Recent spawners are {place} the goal."}
    if posterior is not None and not np.isnan(lower):
        smsp = posterior["smsp"]
        low["probability"] = np.mean(smsp >= lower)
        high["probability"] = np.nan if np.isnan(upper) else np.mean(smsp <= upper)
        overall["probability"] = np.mean(smsp <= recent)
    yield from (low, high, overall)


def _row(criterion: str, value: float, reason: str) -> Row:
    status = "not assessed" if np.isnan(value) else "estimated"
    return {
        "criterion": criterion,
        "estimate": "point",
        "value": value,
        "status": status,
        "reason": reason,
    }


def _posterior_row(point: str, draws: Floats, fault: str | None) -> Row:
    known = draws[~np.isnan(draws)]
    lower, median, upper = np.quantile(known, [LOWER, 0.5, UPPER]) if len(known) else [np.nan] * 3
    reasons = []
    if fault:
        reasons.append("The regression finds no such point, so this one may come from the prior.")
    if (lost := 1 - len(known) / len(draws)) >= 0.005:
        reasons.append(f"It leaves out {lost:.0%} of draws, whose curves never exceed replacement.")
    return _row(point, median, " ".join(reasons)) | {
        "estimate": "bayes",
        "lower": lower,
        "upper": upper,
    }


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
        goals.append(goal | {"log_spawner_variance": total, "measurement_variance": error})
    if not results:
        return {}
    return {
        "ricker_fits": pd.DataFrame(fits),
        "bootstrap": pd.concat(refits, ignore_index=True),
        "goals": pd.DataFrame(goals),
    }
