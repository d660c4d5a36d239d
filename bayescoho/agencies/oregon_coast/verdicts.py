"""Judge a study by the Oregon coast criteria, and give each verdict its probability."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.oregon_coast import wording
from bayescoho.agencies.oregon_coast.assessment import (
    SIMULATED,
    Assessment,
    assess,
    simulated_grade,
)
from bayescoho.agencies.oregon_coast.evidence import Evidence, gather
from bayescoho.agencies.oregon_coast.grades import (
    DESCRIPTIONS,
    INCOMPLETE,
    Grade,
    Passes,
    esu_passes,
    meets,
    strata,
    stratum_passes,
)
from bayescoho.agencies.oregon_coast.posterior import (
    inputs_to_fit,
    overall_passes,
    posterior_viability,
    simulated_passes,
)
from bayescoho.agencies.oregon_coast.recruitment import FEWEST_BROODS
from bayescoho.agencies.oregon_coast.sensitivity import sensitivity_runs
from bayescoho.agencies.oregon_coast.viability import PAPER_TRIALS
from bayescoho.errors import InputError
from bayescoho.results.criteria import CRITERIA_COLUMNS, Verdicts
from bayescoho.results.draws import posterior_draws
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import LOWER, UPPER

TITLE = "Oregon coast coho criteria (Chilcote, Nickelson and Moore 2004)"
_COLUMNS = [*CRITERIA_COLUMNS, "lower", "upper", "probability_3_and_5", "units", "reason"]
_UNITS = {"1": "probability", "2": "probability", "3": "probability", "4": "share", "5": "fish"}

Row = dict[str, Any]


def judge(inputs: Inputs) -> Verdicts:
    """Return the five criteria and their roll-up, as published and over the posterior."""
    evidence = gather(inputs)
    paths, seed = inputs.study.projection.paths, inputs.study.seed
    assessment = assess(evidence, paths, seed)
    notes = [*evidence.notes, *wording.notes(assessment, evidence, paths)]

    fit, draws = _posterior(inputs, evidence, assessment, notes)
    outcomes = None
    if draws is not None:
        outcomes = posterior_viability(draws, evidence, paths, seed)
        count = outcomes.sizes["draw"]
        notes.append(
            f"A probability is the share of {count:,} posterior draws, of {paths // count:,} trials "
            "each, in which the verdict is a pass. The draws come from one Ricker fit to all "
            "populations, with the survival index as its only covariate, and are rolled up one by "
            "one. Criteria 1, 2 and 4 keep their grades in every draw."
        )

    rows = [
        *_criterion_rows(assessment, evidence, outcomes),
        *_overall_rows(assessment, evidence, outcomes),
    ]
    criteria = pd.DataFrame(rows).reindex(columns=_COLUMNS)
    tables = {}
    if evidence.index is not None:
        thresholds = pd.Series(evidence.thresholds)
        tables["ricker_fits"] = assessment.fits.assign(threshold=thresholds).reset_index()
    if assessment.draws is not None:
        trials = min(paths, PAPER_TRIALS)
        tables["sensitivity_runs"] = sensitivity_runs(assessment.draws, evidence, trials, seed)
    findings = tuple(wording.findings(assessment, evidence, criteria))
    return Verdicts(TITLE, findings, criteria, DESCRIPTIONS, tables, tuple(notes), fit=fit)


def _posterior(
    inputs: Inputs, evidence: Evidence, assessment: Assessment, notes: list[str]
) -> tuple[xr.DataTree | None, xr.Dataset | None]:
    """Return the joint fit and its draws. The agency's verdicts stand if there can be none."""
    names = list(assessment.fits.index[assessment.fits["broods"] >= FEWEST_BROODS])
    if evidence.index is None or not names:
        return None, None
    from bayescoho.inference.fitting import fit_model

    try:
        fit = fit_model(inputs_to_fit(inputs, evidence.index, names))
    except InputError as error:
        notes.append(f"There are no probabilities, because the Bayesian fit was refused. {error}")
        return None, None
    return fit, posterior_draws(fit)


def _criterion_rows(
    assessment: Assessment, evidence: Evidence, outcomes: xr.Dataset | None
) -> Iterator[Row]:
    for name, grades in assessment.grades.items():
        for criterion, graded in grades.items():
            row = _row("population", name, criterion, graded) | {"units": _UNITS[criterion]}
            if outcomes is None or criterion not in SIMULATED or name not in outcomes["population"]:
                yield row
                continue
            values = outcomes[SIMULATED[criterion]].sel(population=name).to_numpy()
            if name not in evidence.unset_thresholds:
                row["probability"] = meets(criterion, values).mean()
            yield row
            # The mean of risks is itself a risk; abundance is too skewed for a mean.
            centre = float(np.mean(values) if criterion == "3" else np.median(values))
            posterior = simulated_grade(criterion, centre, name, evidence)
            lower, upper = np.quantile(values, [LOWER, UPPER])
            row = row | _row("population", name, criterion, posterior)
            yield row | {"estimate": "bayes", "lower": lower, "upper": upper}


def _overall_rows(
    assessment: Assessment, evidence: Evidence, outcomes: xr.Dataset | None
) -> Iterator[Row]:
    chances = {}
    if outcomes is not None:
        count = outcomes.sizes["draw"]
        simulated = simulated_passes(outcomes, evidence)
        overall = overall_passes(simulated, assessment.grades, count)
        chances["probability"] = _chances(overall, assessment, evidence, count)
        chances["probability_3_and_5"] = _chances(simulated, assessment, evidence, count)
    scopes = {
        "population": assessment.populations,
        "stratum": assessment.strata,
        "esu": {"ESU": assessment.esu},
    }
    for scope, verdicts in scopes.items():
        for name, verdict in verdicts.items():
            row = _row(scope, name, "overall", verdict)
            row["units"] = "" if scope == "population" else "populations"
            yield row | {column: own.get((scope, name), np.nan) for column, own in chances.items()}


def _chances(
    known: Passes, assessment: Assessment, evidence: Evidence, count: int
) -> Mapping[tuple[str, str], float]:
    """Return the share of draws in which each population, stratum and the ESU passes.

    A population that cannot be judged counts as not passing, so a group whose verdict turns on
    such populations gets no probability.
    """
    chances = {("population", name): float(passes.mean()) for name, passes in known.items()}
    passes = {name: known.get(name, np.zeros(count, bool)) for name in evidence.basins}
    for stratum, members in strata(evidence.basins).items():
        if assessment.strata[stratum].status != INCOMPLETE and known.keys() & members:
            chances["stratum", stratum] = float(stratum_passes(passes, members).mean())
    if assessment.esu.status != INCOMPLETE and known:
        needed = evidence.settings.populations_needed
        chances["esu", "ESU"] = float(esu_passes(passes, evidence.basins, needed).mean())
    return chances


def _row(scope: str, name: str, criterion: str, graded: Grade) -> Row:
    keys = {"scope": scope, "name": name, "criterion": criterion, "estimate": "point"}
    return keys | {"value": graded.value, "status": graded.status, "reason": graded.reason}
