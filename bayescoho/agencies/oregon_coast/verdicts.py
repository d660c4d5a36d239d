"""Judge a study by the Oregon coast criteria, and give each verdict its probability."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.agencies.criteria import (
    NOT_ASSESSED,
    Measure,
    criteria_rows,
    fit_or_say_why,
    not_assessed,
    note_on,
    with_interval,
)
from bayescoho.agencies.oregon_coast.evidence import Evidence, gather, is_implied
from bayescoho.agencies.oregon_coast.grades import (
    DESCRIPTIONS,
    FAIL,
    FEWEST_BROODS,
    INCOMPLETE,
    PASS,
    RED,
    Passes,
    complete_broods,
    criterion_1,
    criterion_2,
    diversity_limit,
    esu_passes,
    grade,
    groups,
    meets,
    poor_ocean_miles,
    population_verdict,
    roll_up,
    spawner_ranks,
    stratum_passes,
)
from bayescoho.agencies.oregon_coast.viability import (
    FIT_COLUMNS,
    PAPER_TRIALS,
    fit_recruitment,
    fittable,
    fitted_draws,
    inputs_to_fit,
    is_own_fit,
    long_and_short,
    posterior_viability,
    sensitivity_runs,
    viability_in_oceans,
    with_thresholds,
    with_year_effects,
)
from bayescoho.errors import listed
from bayescoho.lifecycle.curves import FORMS
from bayescoho.notes import Note
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study

SIMULATED = {"3": "risk", "5": "harmonic_mean"}

IMPLIED_NOTE = Note(
    "implied_index",
    "The survival index is a stand-in that was solved from the paper's Table 6, so that table is "
    "an input, not a test. The paper only plots its own index.",
    "Give a measured series with --survival FILE.",
)
GIVEN_NOTE = Note(
    "given_trials",
    "The given parameters go through the trials of criteria 3 and 5 with their own SD and "
    "autocorrelation, and with no survival index or hatchery fish. The agency that estimated them "
    "did not run this test.",
)
_ESU = {
    PASS: "The {} passes: it is not at risk by these criteria.",
    FAIL: "The {} fails: it is at risk by these criteria.",
    INCOMPLETE: "The verdict on the {} is incomplete.",
}
_SHORT_SERIES = 10
_SHORT_CYCLE = 30
_IN_DOUBT = 0.8

TITLE = "Oregon coast coho criteria (Chilcote, Nickelson and Moore 2004)"
_UNITS = {"1": "probability", "2": "probability", "3": "probability", "4": "share", "5": "fish"}

Chances = dict[tuple[str, str], float]


@dataclass(frozen=True)
class Grading:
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
        notes.extend(posterior_notes(evidence, study, posterior.sizes["draw"]))
    assessment = assess(evidence, paths, seed)
    notes.extend(_notes(assessment, evidence, paths))
    if (typed := given_draws(study)) and typed["population"].isin(list(evidence.thresholds)).any():
        typed = with_thresholds(typed, evidence.thresholds)
        given = viability_in_oceans(typed, {}, evidence.settings.harvest_rate, paths, seed)
        notes.append(GIVEN_NOTE)

    rows = [
        _criterion_rows(name, assessment, evidence, posterior, given) for name in evidence.basins
    ]
    rows += _overall_rows(assessment, evidence, posterior, seed)
    criteria = pd.concat(rows, ignore_index=True)
    findings = tuple(_findings(assessment, evidence, criteria))
    tables = _tables(assessment, evidence, min(paths, PAPER_TRIALS), seed)
    headline = ("overall", *SIMULATED)
    return Verdicts(
        TITLE,
        findings,
        tuple(notes),
        tables,
        fit=fit,
        criteria=criteria,
        descriptions=DESCRIPTIONS,
        headline=headline,
    )


def assess(evidence: Evidence, trials: int, seed: int) -> Grading:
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
    return Grading(fits, draws, grades, verdicts, strata, esus)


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


def _criterion_rows(
    name: str,
    assessment: Grading,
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
    assessment: Grading, evidence: Evidence, posterior: xr.Dataset | None, seed: int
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


def _chances(known: Passes, assessment: Grading, evidence: Evidence, count: int) -> Chances:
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
    assessment: Grading, evidence: Evidence, trials: int, seed: int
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


def _findings(assessment: Grading, evidence: Evidence, criteria: pd.DataFrame) -> Iterator[str]:
    """Yield the verdicts, the inputs that are lacking, and how sure the posterior is."""
    overall = criteria.query("criterion == 'overall' & estimate == 'point'")
    esus = overall[overall["scope"] == "esu"].to_dict("records")
    for row in sorted(esus, key=lambda row: row["status"] == INCOMPLETE):
        title = f"{row['name'].removesuffix('ESU').strip()} ESU".strip()
        sentence = f"{_ESU[row['status']].format(title)} {row['reason']}"
        if pd.notna(row["probability"]):
            sentence += (
                " Allowing for what the data leave uncertain, it passes with a probability of "
                f"{_chance(row['probability'])}, or {_chance(row['probability_3_and_5'])} on criteria 3 and 5 alone."
            )
        yield sentence
    overall = overall[overall["scope"] == "population"]
    doubtful = overall[(overall["status"] == PASS) & (overall["probability"] < _IN_DOUBT)]
    if len(doubtful):
        chances = (f"{row.name} ({_chance(row.probability)})" for row in doubtful.itertuples())
        yield f"These pass, but with a probability under {_IN_DOUBT}: {listed(chances, most=20)}."
    if len(failing := overall["name"][overall["status"] == FAIL]):
        yield f"These fail: {listed(failing, most=20)}."
    if stand_ins := [name for name in evidence.oceans if name not in evidence.indexed]:
        yield (
            f"No marine survival index covers {listed(stand_ins)}, so in criteria 3 and 5 the "
            "fitted year effect stands in for it. That takes the years of the data as typical."
        )
    yield from _lacking(evidence)


def _notes(assessment: Grading, evidence: Evidence, trials: int) -> Iterator[Note]:
    """Yield what was assumed, and what should make a reader wary."""
    settings, index, fits = evidence.settings, evidence.index, assessment.fits
    divisor = "n - 1, as the paper's results do" if settings.standard_error == "paper" else "n"
    yield Note(
        "poor_ocean",
        f"Criteria 1 and 2 take broods {settings.poor_ocean[0]}-{settings.poor_ocean[1]} as the poor "
        f"ocean, and divide the standard deviation by the root of {divisor}. A criterion with too "
        "few years at low density does not fail a population.",
    )
    if index is not None and is_implied(index):
        yield IMPLIED_NOTE
    yield from note_on(
        (
            name
            for name in evidence.indexed
            if complete_broods(evidence.broods[name])["index"].isna().any()
        ),
        "broods_without_index",
        "The survival index does not cover every brood of {}. The rest are left out of the "
        "regression and of criterion 2.",
    )
    yield from note_on(
        (name for name in fits.index[fits["reason"] == ""] if name not in evidence.oceans),
        "steady_ocean",
        "With no survival index and no year effect, the trials of {} have no runs of poor years.",
        "Give --survival FILE.",
    )
    if assessment.draws is None:
        return
    cycle = (
        "" if index is None else f" The index repeats broods {index.index[0]}-{index.index[-1]}."
    )
    yield Note(
        "viability_trials",
        f"Criteria 3 and 5 rest on {trials:,} trials of each population, at a harvest rate of "
        f"{settings.harvest_rate:g}, with all fish returning at age 3 and no hatchery fish.{cycle} "
        f"The sensitivity runs on capacity {'scale' if settings.scale_threshold else 'do not scale'} "
        "the quasi-extinction threshold with it.",
    )
    if trials < PAPER_TRIALS:
        few = f"With fewer trials than the paper's {PAPER_TRIALS:,}, chance may decide criteria 3 and 5."
        yield Note("few_paths", few, "Raise --paths before relying on them.", "caution")
    if index is not None and len(index) < _SHORT_CYCLE:
        yield Note(
            "short_index",
            f"The index spans only {len(index)} years, against the paper's 43. Criteria 3 and 5 "
            "depend strongly on how much of the cycle is poor.",
        )
    fitted = fits[fits["reason"] == ""]
    yield from note_on(
        fitted.index[fitted["c"] < 0],
        "negative_survival_effect",
        "The fit has recruits falling as the ocean improves, which is implausible, for {}.",
    )
    short = f"The fit rests on fewer than {_SHORT_SERIES} broods for {{}}."
    yield from note_on(fitted.index[fitted["broods"] < _SHORT_SERIES], "short_series", short)
    yield from note_on(
        (name for name in fitted.index if (evidence.broods[name]["recruits"] == 0).any()),
        "failed_broods",
        "Broods with no recruits have no log, and are left out of the regression for {}. That "
        "flatters its criteria 3 and 5; the posterior counts them.",
    )


def posterior_notes(evidence: Evidence, study: Study, draws: int) -> Iterator[Note]:
    """Yield what a probability is the probability of, and which fit it comes from."""
    source = "one Ricker fit, with the survival index as its only covariate where it has one"
    if is_own_fit(evidence):
        source = f"the study's own {FORMS[study.model.curve].title} fit"
        source += (
            ", whose good and bad years are regressed on the survival index where it covers them"
            * bool(evidence.indexed)
        )
    yield Note(
        "criteria_posterior",
        f"A probability is the share of {draws:,} posterior draws, of "
        f"{study.projection.paths // draws:,} trials each, in which the verdict is a pass. The draws "
        f"come from {source}. They are rolled up one by one. Criteria 1 and 2 pass in one less "
        "their value of the draws, and occupancy is taken as exact.",
    )
    if study.covariates:
        finding = (
            f"The fit leaves out the study's covariates ({listed(study.covariates)}), so what they "
            "would explain stays in the trials as chance."
        )
        yield Note("covariates_unused", finding)


def _chance(share: Any) -> str:
    """Return a share of draws, which shows nothing to be impossible or certain."""
    return "under 0.01" if share < 0.01 else "over 0.99" if share > 0.99 else f"{share:.2f}"


def _lacking(evidence: Evidence) -> Iterator[str]:
    basins, settings = evidence.basins, evidence.settings

    def among(names: Iterable[str]) -> str:
        found = list(names)
        return "every population" if len(found) == len(basins) > 1 else listed(found)

    if evidence.index is None:
        yield (
            "Lacking: a marine survival index, for criterion 2. Give --survival FILE, with "
            "the columns brood_year and index."
        )
    no_miles = (
        name
        for name, broods in evidence.broods.items()
        if pd.isna(poor_ocean_miles(broods, settings))
    )
    for names, what in [
        (
            no_miles,
            "miles of stream occupied in the poor-ocean years, for criteria 1 and 2, for {}. Add a "
            "miles_occupied column, or set `miles` in [oregon_coast.populations.NAME].",
        ),
        (
            (
                name
                for name, own in evidence.broods.items()
                if len(spawner_ranks(own, settings)) < FEWEST_BROODS
            ),
            f"{FEWEST_BROODS} broods from the poor ocean of {settings.poor_ocean[0]}-{settings.poor_ocean[1]}, "
            "for criteria 1 and 2, for {}. Check [oregon_coast] poor_ocean.",
        ),
        (
            (name for name in basins if name in evidence.unset_thresholds),
            "a threshold for criteria 3 and 5, for {}. Give its miles, or set "
            "quasi_extinction_threshold in [populations.NAME].",
        ),
        (
            (name for name, basin in basins.items() if basin.occupancy is None),
            "sub-basin occupancy, for criterion 4, for {}. Set `occupancy` in "
            "[oregon_coast.populations.NAME], or name a `sites` file in [oregon_coast].",
        ),
        (
            (name for name, basin in basins.items() if basin.stratum is None),
            "a stratum for {}. Add a stratum column.",
        ),
        (
            (name for name, basin in basins.items() if basin.independence is None),
            "independence, for the verdicts on strata, for {}. Set `independence` in "
            "[oregon_coast.populations.NAME], and `lake = true` for a lake.",
        ),
        (
            (name for name in basins if name not in evidence.broods),
            "counts of fish for {}. A population that is not assessed never counts as passing.",
        ),
    ]:
        if who := among(names):
            yield f"Lacking: {what.format(who)}"
