"""Judge a study by the Oregon coast criteria, and give each verdict its probability."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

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
    FAIL,
    INCOMPLETE,
    PASS,
    RED,
    Passes,
    diversity_limit,
    esu_passes,
    groups,
    meets,
    stratum_passes,
)
from bayescoho.agencies.oregon_coast.posterior import (
    fittable,
    inputs_to_fit,
    posterior_viability,
    with_year_effects,
)
from bayescoho.agencies.oregon_coast.productivity import spawner_ranks
from bayescoho.agencies.oregon_coast.viability import (
    PAPER_TRIALS,
    long_and_short,
    sensitivity_runs,
    viability_in_oceans,
    with_thresholds,
)
from bayescoho.agencies.posterior import fit_or_say_why
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.criteria import NOT_ASSESSED, Measure, Verdicts, criteria_rows, with_interval
from bayescoho.results.inputs import Inputs

TITLE = "Oregon coast coho criteria (Chilcote, Nickelson and Moore 2004)"
_UNITS = {"1": "probability", "2": "probability", "3": "probability", "4": "share", "5": "fish"}

Chances = dict[tuple[str, str], float]


def judge(inputs: Inputs) -> Verdicts:
    """Return the five criteria and their roll-up, as published and over the posterior."""
    study, evidence = inputs.study, gather(inputs)
    paths, seed, notes = study.projection.paths, study.seed, list(evidence.notes)
    fit = draws = posterior = given = None
    if fittable(evidence):
        fit, draws = fit_or_say_why(inputs_to_fit(inputs, evidence), notes)
    if draws is not None:
        evidence = with_year_effects(evidence, draws)
        posterior = posterior_viability(draws, evidence, paths, seed)
        notes.extend(wording.posterior_notes(evidence, study, posterior.sizes["draw"]))
    assessment = assess(evidence, paths, seed)
    notes.extend(wording.notes(assessment, evidence, paths))
    if (typed := given_draws(study)) and typed["population"].isin(list(evidence.thresholds)).any():
        typed = with_thresholds(typed, evidence.thresholds)
        given = viability_in_oceans(typed, {}, evidence.settings.harvest_rate, paths, seed)
        notes.append(wording.GIVEN_NOTE)

    rows = [
        _criterion_rows(name, assessment, evidence, posterior, given) for name in evidence.basins
    ]
    rows += _overall_rows(assessment, evidence, posterior, seed)
    criteria = pd.concat(rows, ignore_index=True)
    findings = tuple(wording.findings(assessment, evidence, criteria))
    tables = _tables(assessment, evidence, min(paths, PAPER_TRIALS), seed)
    headline = ("overall", *SIMULATED)
    return Verdicts(
        TITLE, findings, criteria, DESCRIPTIONS, tables, tuple(notes), fit, headline=headline
    )


def _criterion_rows(
    name: str,
    assessment: Assessment,
    evidence: Evidence,
    posterior: xr.Dataset | None,
    given: xr.Dataset | None,
) -> pd.DataFrame:
    point, bayes, typed = dict(assessment.grades[name]), {}, {}
    for criterion, measure in SIMULATED.items():
        if given is not None and name in given["population"]:
            value = given[measure].sel(population=name).item()
            typed[criterion] = simulated_grade(criterion, value, name, evidence)
        if posterior is not None and name in posterior["population"]:
            values = posterior[measure].sel(population=name).to_numpy()
            # The mean of risks is itself a risk; abundance is too skewed for a mean.
            centre = float(np.mean(values) if criterion == "3" else np.median(values))
            graded = with_interval(simulated_grade(criterion, centre, name, evidence), values)
            passes = _meets(criterion, name, posterior, evidence)
            chance = np.nan if name in evidence.unset_thresholds else passes.mean()
            point[criterion] = replace(point[criterion], probability=chance)
            bayes[criterion] = replace(graded, probability=chance)
    rows = criteria_rows(name, point=point, bayes=bayes, given=typed)
    return rows.assign(units=rows["criterion"].map(_UNITS))


def _meets(
    criterion: str, name: str, posterior: xr.Dataset, evidence: Evidence
) -> NDArray[np.bool_]:
    limit = diversity_limit(evidence.settings, evidence.basins[name])
    return meets(criterion, posterior[SIMULATED[criterion]].sel(population=name), limit)


def _overall_rows(
    assessment: Assessment, evidence: Evidence, posterior: xr.Dataset | None, seed: int
) -> Iterator[pd.DataFrame]:
    whole: Chances = {}
    simulated: Chances = {}
    at_best: Chances = {}
    if posterior is not None:
        count = posterior.sizes["draw"]
        passes = {
            name: _meets("3", name, posterior, evidence) & _meets("5", name, posterior, evidence)
            for name in map(str, posterior["population"].values)
        }
        possible = _with_observed(passes, assessment.grades, count, seed)
        passes = {
            name: own for name, own in passes.items() if name not in evidence.unset_thresholds
        }
        known = {
            name: own
            for name, own in possible.items()
            if not own.any() or (name in passes and _observed_in_full(assessment.grades[name]))
        }
        whole, simulated = (_chances(each, assessment, evidence, count) for each in (known, passes))
        at_best = {("population", name): float(own.mean()) for name, own in possible.items()}
    scopes = {
        "population": assessment.populations,
        "stratum": assessment.strata,
        "esu": assessment.esus,
    }
    for scope, verdicts in scopes.items():
        for name, verdict in verdicts.items():
            chance, bayes = whole.get((scope, name), np.nan), {}
            if posterior is not None:
                bayes["overall"] = _likelier_verdict(chance, at_best.get((scope, name), 1.0))
            point = {"overall": replace(verdict, probability=chance)}
            yield criteria_rows(name, scope, point=point, bayes=bayes).assign(
                units="" if scope == "population" else "populations",
                probability_3_and_5=simulated.get((scope, name), np.nan),
            )


def _with_observed(
    simulated: Passes, grades: Mapping[str, Mapping[str, Measure]], count: int, seed: int
) -> Passes:
    """Return the draws in which each population fails no criterion that can be assessed.

    Criteria 1 and 2 each pass in their probability's share of draws. They test many of the same
    broods, so they fail together as far as they can. Occupancy is taken as exact.
    """
    generator, passes = np.random.default_rng(seed), {}
    for name, own in grades.items():
        chance = np.nanmin([own["1"].probability, own["2"].probability, own["4"].status != RED])
        levels = (generator.permutation(count) + 0.5) / count
        passes[name] = (levels < chance) & simulated.get(name, True)
    return passes


def _observed_in_full(grades: Mapping[str, Measure]) -> bool:
    return all(grades[criterion].status != NOT_ASSESSED for criterion in ("1", "2", "4"))


def _chances(known: Passes, assessment: Assessment, evidence: Evidence, count: int) -> Chances:
    """Return the share of draws in which each population, stratum and ESU passes.

    A population that cannot be judged counts as not passing, so a group whose verdict turns on
    such populations gets no probability.
    """
    chances = {("population", name): float(passes.mean()) for name, passes in known.items()}
    passes = {name: known.get(name, np.zeros(count, bool)) for name in evidence.basins}
    for stratum, members in groups(evidence.basins, "stratum").items():
        if assessment.strata[stratum].status != INCOMPLETE and known.keys() & members:
            chances["stratum", stratum] = float(stratum_passes(passes, members).mean())
    for esu, members in groups(evidence.basins, "esu").items():
        if assessment.esus[esu].status != INCOMPLETE and known.keys() & members:
            needed = evidence.settings.populations_needed
            chances["esu", esu] = float(esu_passes(passes, members, needed).mean())
    return chances


def _likelier_verdict(chance: float, at_best: float) -> Measure:
    """Return the Bayesian verdict. `at_best` is the chance if all that is not assessed would pass."""
    if not np.isnan(chance):
        return Measure(status=PASS if chance > 0.5 else FAIL, probability=chance)
    if at_best > 0.5:
        return Measure(status=INCOMPLETE, reason="It turns on what is not assessed.")
    reason = f"It passes what can be assessed with a probability of {at_best:.2f}."
    return Measure(status=FAIL, reason=reason)


def _tables(
    assessment: Assessment, evidence: Evidence, trials: int, seed: int
) -> dict[str, pd.DataFrame]:
    if not evidence.broods:
        return {}
    oceans = dict.fromkeys(evidence.oceans, "year effect") | dict.fromkeys(
        evidence.indexed, "survival index"
    )
    fits = assessment.fits.assign(
        threshold=pd.Series(evidence.thresholds), ocean=pd.Series(oceans, dtype=str)
    )
    ranks = {name: spawner_ranks(own, evidence.settings) for name, own in evidence.broods.items()}
    tables = {
        "ricker_fits": fits.fillna({"ocean": "steady"}).reset_index(),
        "spawner_ranks": pd.concat(ranks, names=["population"]).reset_index(),
        "long_and_short": long_and_short(evidence),
    }
    if assessment.draws is not None:
        tables["sensitivity_runs"] = sensitivity_runs(assessment.draws, evidence, trials, seed)
    return {name: table for name, table in tables.items() if len(table)}
