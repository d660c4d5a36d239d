"""Judge a study by the Oregon coast criteria, and give each verdict its probability."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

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
from bayescoho.agencies.oregon_coast.viability import FEWEST_BROODS, PAPER_TRIALS, sensitivity_runs
from bayescoho.agencies.posterior import fit_or_say_why
from bayescoho.results.criteria import (
    Verdicts,
    criteria_rows,
    with_interval,
)
from bayescoho.results.inputs import Inputs

TITLE = "Oregon coast coho criteria (Chilcote, Nickelson and Moore 2004)"
_UNITS = {"1": "probability", "2": "probability", "3": "probability", "4": "share", "5": "fish"}


def judge(inputs: Inputs) -> Verdicts:
    """Return the five criteria and their roll-up, as published and over the posterior."""
    evidence = gather(inputs)
    paths, seed = inputs.study.projection.paths, inputs.study.seed
    assessment = assess(evidence, paths, seed)
    notes = [*evidence.notes, *wording.notes(assessment, evidence, paths)]

    names = list(assessment.fits.index[assessment.fits["broods"] >= FEWEST_BROODS])
    fit = draws = outcomes = None
    if evidence.index is not None and names:
        fit, draws = fit_or_say_why(inputs_to_fit(inputs, evidence.index, names), notes)
    if draws is not None:
        outcomes = posterior_viability(draws, evidence, paths, seed)
        notes.append(wording.posterior_note(outcomes.sizes["draw"], paths))

    rows = [_population_rows(name, assessment, evidence, outcomes) for name in assessment.grades]
    criteria = pd.concat([*rows, *_overall_rows(assessment, evidence, outcomes)], ignore_index=True)
    tables = {}
    if evidence.index is not None:
        thresholds = pd.Series(evidence.thresholds)
        tables["ricker_fits"] = assessment.fits.assign(threshold=thresholds).reset_index()
    if assessment.draws is not None:
        trials = min(paths, PAPER_TRIALS)
        tables["sensitivity_runs"] = sensitivity_runs(assessment.draws, evidence, trials, seed)
    findings = tuple(wording.findings(assessment, evidence, criteria))
    return Verdicts(TITLE, findings, criteria, DESCRIPTIONS, tables, tuple(notes), fit=fit)


def _population_rows(
    name: str, assessment: Assessment, evidence: Evidence, outcomes: xr.Dataset | None
) -> pd.DataFrame:
    point, bayes = dict(assessment.grades[name]), {}
    if outcomes is not None and name in outcomes["population"]:
        for criterion, measure in SIMULATED.items():
            values = outcomes[measure].sel(population=name).to_numpy()
            chance = (
                np.nan if name in evidence.unset_thresholds else meets(criterion, values).mean()
            )
            # The mean of risks is itself a risk; abundance is too skewed for a mean.
            centre = float(np.mean(values) if criterion == "3" else np.median(values))
            graded = with_interval(simulated_grade(criterion, centre, name, evidence), values)
            point[criterion] = replace(point[criterion], probability=chance)
            bayes[criterion] = replace(graded, probability=chance)
    rows = criteria_rows(name, point=point, bayes=bayes)
    return rows.assign(units=rows["criterion"].map(_UNITS))


def _overall_rows(
    assessment: Assessment, evidence: Evidence, outcomes: xr.Dataset | None
) -> Iterator[pd.DataFrame]:
    chances: dict[str, Mapping[tuple[str, str], float]] = {
        "probability": {},
        "probability_3_and_5": {},
    }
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
            yield criteria_rows(name, scope, point={"overall": verdict}).assign(
                units="" if scope == "population" else "populations",
                **{column: own.get((scope, name), np.nan) for column, own in chances.items()},
            )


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
