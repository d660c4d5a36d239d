"""Judge a study by the Oregon coast criteria, and give each verdict its probability."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.agencies.criteria import (
    FAIL,
    NOT_ASSESSED,
    PASS,
    SETS,
    Measure,
    criteria_rows,
    fit_or_say_why,
    not_assessed,
    with_interval,
)
from bayescoho.agencies.oregon_coast import grades, viability
from bayescoho.agencies.oregon_coast.evidence import Evidence, gather, is_implied
from bayescoho.agencies.oregon_coast.grades import INCOMPLETE, RED, Passes, groups
from bayescoho.agencies.oregon_coast.viability import PAPER_TRIALS, sensitivity_runs
from bayescoho.errors import listed
from bayescoho.lifecycle.curves import FORMS
from bayescoho.notes import Note, noted, notes_on
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study

SIMULATED = {"3": "risk", "5": "harmonic_mean"}

_ESU = {
    PASS: "The {} passes: it is not at risk by these criteria.",
    FAIL: "The {} fails: it is at risk by these criteria.",
    INCOMPLETE: "The verdict on the {} is incomplete.",
}
_SHORT_SERIES = 10
_SHORT_CYCLE = 30
_IN_DOUBT = 0.8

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
    paths, seed, notes = study.paths, study.seed, list(evidence.notes)
    fit = draws = posterior = given = None
    if viability.fittable(evidence):
        fit, draws = fit_or_say_why(viability.inputs_to_fit(inputs, evidence), notes)
    if draws is not None:
        evidence = viability.with_year_effects(evidence, draws)
        posterior = viability.posterior_viability(draws, evidence, paths, seed)
        notes.extend(posterior_notes(evidence, study, posterior.sizes["draw"]))
    grading = assess(evidence, paths, seed)
    notes.extend(_notes(grading, evidence, paths))
    if (typed := given_draws(study)) and typed["population"].isin(list(evidence.thresholds)).any():
        typed = viability.with_thresholds(typed, evidence.thresholds)
        given = viability.viability_in_oceans(
            typed, {}, evidence.settings.harvest_rate, paths, seed
        )
        notes.append(noted("given_trials"))

    rows = [_criterion_rows(name, grading, evidence, posterior, given) for name in evidence.basins]
    rows += _overall_rows(grading, evidence, posterior, seed)
    criteria = pd.concat(rows, ignore_index=True)
    tables = _tables(grading, evidence, min(paths, PAPER_TRIALS), seed)
    return SETS["oregon-coast"].verdicts(
        criteria, _findings(evidence, criteria), notes, tables, fit
    )


def assess(evidence: Evidence, trials: int, seed: int) -> Grading:
    """Fit, simulate and grade each population, and roll the grades up."""
    settings = evidence.settings
    fits = pd.DataFrame(
        [
            viability.fit_recruitment(
                own, evidence.oceans.get(name), stand_in=name not in evidence.indexed
            )
            for name, own in evidence.broods.items()
        ],
        index=pd.Index(list(evidence.broods), name="population"),
        columns=viability.FIT_COLUMNS,
    )
    draws = outcomes = None
    if len(sound := fits[fits["reason"] == ""]):
        draws = viability.fitted_draws(sound, evidence.thresholds)
        outcomes = viability.viability_in_oceans(
            draws, evidence.oceans, settings.harvest_rate, trials, seed
        )

    graded = {}
    for name, basin in evidence.basins.items():
        own = dict.fromkeys("1235", not_assessed("It needs a series of counts, in fish."))
        if name in evidence.broods:
            own["1"] = grades.criterion_1(evidence.broods[name], settings)
            own["2"] = grades.criterion_2(evidence.broods[name], settings, lake=basin.lake)
            for criterion, measure in SIMULATED.items():
                if outcomes is not None and fits["reason"][name] == "":
                    value = outcomes[measure].sel(population=name).item()
                    own[criterion] = simulated_grade(criterion, value, name, evidence)
                else:
                    own[criterion] = not_assessed(fits["reason"][name])
        if basin.occupancy is None:
            own["4"] = not_assessed("It needs the share of sub-basins occupied, or survey sites.")
        else:
            own["4"] = grades.grade(
                "4", basin.occupancy, occupancy_warning=settings.occupancy_warning
            )
        graded[name] = dict(sorted(own.items()))

    verdicts = {name: grades.population_verdict(own) for name, own in graded.items()}
    strata: dict[str, Measure] = {}
    esus = {}
    for esu, members in groups(evidence.basins, "esu").items():
        own = {name: verdicts[name] for name in members}
        by_stratum, esus[esu] = grades.roll_up(own, members, settings.populations_needed)
        strata |= by_stratum
    return Grading(fits, draws, graded, verdicts, strata, esus)


def simulated_grade(criterion: str, value: float, name: str, evidence: Evidence) -> Measure:
    """Grade criterion 3 or 5. With no threshold the value is the best case, so only a red stands."""
    graded = grades.grade(
        criterion, value, grades.diversity_limit(evidence.settings, evidence.basins[name])
    )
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
    grading: Grading,
    evidence: Evidence,
    posterior: xr.Dataset | None,
    given: xr.Dataset | None,
) -> pd.DataFrame:
    point, bayes, typed = dict(grading.grades[name]), {}, {}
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
    limit = grades.diversity_limit(evidence.settings, evidence.basins[name])
    return grades.meets(criterion, posterior[SIMULATED[criterion]].sel(population=name), limit)


def _overall_rows(
    grading: Grading, evidence: Evidence, posterior: xr.Dataset | None, seed: int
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
        possible = _with_observed(passes, grading.grades, count, seed)
        passes = {
            name: own for name, own in passes.items() if name not in evidence.unset_thresholds
        }
        observed = [
            name
            for name, own in grading.grades.items()
            if all(own[key].status != NOT_ASSESSED for key in "124")
        ]
        known = {
            name: own
            for name, own in possible.items()
            if not own.any() or (name in passes and name in observed)
        }
        whole, simulated = (_chances(each, grading, evidence, count) for each in (known, passes))
        at_best = {("population", name): float(own.mean()) for name, own in possible.items()}
    scopes = {
        "population": grading.populations,
        "stratum": grading.strata,
        "esu": grading.esus,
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
    simulated: Passes, graded: Mapping[str, Mapping[str, Measure]], count: int, seed: int
) -> Passes:
    """Return the draws in which each population fails no criterion that can be assessed.

    Criteria 1 and 2 each pass in their probability's share of draws. They test many of the same
    broods, so they fail together as far as they can. Occupancy is taken as exact.
    """
    generator, passes = np.random.default_rng(seed), {}
    for name, own in graded.items():
        chance = np.nanmin([own["1"].probability, own["2"].probability, own["4"].status != RED])
        levels = (generator.permutation(count) + 0.5) / count
        passes[name] = (levels < chance) & simulated.get(name, True)
    return passes


def _chances(known: Passes, grading: Grading, evidence: Evidence, count: int) -> Chances:
    """Return the share of draws in which each population, stratum and ESU passes.

    A population that cannot be judged counts as not passing, so a group whose verdict turns on
    such populations gets no probability.
    """
    chances = {("population", name): float(passes.mean()) for name, passes in known.items()}
    passes = {name: known.get(name, np.zeros(count, bool)) for name in evidence.basins}
    for stratum, members in groups(evidence.basins, "stratum").items():
        if grading.strata[stratum].status != INCOMPLETE and known.keys() & members:
            chances["stratum", stratum] = float(grades.stratum_passes(passes, members).mean())
    for esu, members in groups(evidence.basins, "esu").items():
        if grading.esus[esu].status != INCOMPLETE and known.keys() & members:
            needed = evidence.settings.populations_needed
            chances["esu", esu] = float(grades.esu_passes(passes, members, needed).mean())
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
    grading: Grading, evidence: Evidence, trials: int, seed: int
) -> dict[str, pd.DataFrame]:
    if not evidence.broods:
        return {}
    oceans = dict.fromkeys(evidence.oceans, "year effect") | dict.fromkeys(
        evidence.indexed, "survival index"
    )
    fits = grading.fits.assign(
        threshold=pd.Series(evidence.thresholds), ocean=pd.Series(oceans, dtype=str)
    )
    ranks = {
        name: grades.spawner_ranks(own, evidence.settings) for name, own in evidence.broods.items()
    }
    tables = {
        "ricker_fits": fits.fillna({"ocean": "steady"}).reset_index(),
        "spawner_ranks": pd.concat(ranks, names=["population"]).reset_index(),
        "long_and_short": viability.long_and_short(evidence),
    }
    if grading.draws is not None:
        tables["sensitivity_runs"] = sensitivity_runs(grading.draws, evidence, trials, seed)
    return {name: table for name, table in tables.items() if len(table)}


def _findings(evidence: Evidence, criteria: pd.DataFrame) -> Iterator[str]:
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
        yield noted("finding.stand_ins", stand_ins)
    yield from _lacking(evidence)


def _notes(grading: Grading, evidence: Evidence, trials: int) -> Iterator[Note]:
    """Yield what was assumed, and what should make a reader wary."""
    settings, index, broods = evidence.settings, evidence.index, evidence.broods
    fitted = grading.fits[grading.fits["reason"] == ""]
    divisor = "n - 1, as the paper's results do" if settings.standard_error == "paper" else "n"
    yield noted("poor_ocean", settings=settings, divisor=divisor)
    if index is not None and is_implied(index):
        yield noted("implied_index")
    partly = [
        n for n in evidence.indexed if grades.complete_broods(broods[n])["index"].isna().any()
    ]
    steady = [name for name in fitted.index if name not in evidence.oceans]
    yield from notes_on({"broods_without_index": partly, "steady_ocean": steady})
    if grading.draws is None:
        return
    cycle = (
        "" if index is None else f" The index repeats broods {index.index[0]}-{index.index[-1]}."
    )
    scale = "scale" if settings.scale_threshold else "do not scale"
    yield noted("viability_trials", trials=trials, settings=settings, cycle=cycle, scale=scale)
    if trials < PAPER_TRIALS:
        yield noted("few_paths.oregon_coast", trials=PAPER_TRIALS)
    if index is not None and len(index) < _SHORT_CYCLE:
        yield noted("short_index", years=len(index))
    concerned: dict[str, Iterable[object]] = {
        "negative_survival_effect": fitted.index[fitted["c"] < 0],
        "short_series.oregon_coast": fitted.index[fitted["broods"] < _SHORT_SERIES],
        "failed_broods.oregon_coast": [
            n for n in fitted.index if (broods[n]["recruits"] == 0).any()
        ],
    }
    yield from notes_on(concerned, broods=_SHORT_SERIES)


def posterior_notes(evidence: Evidence, study: Study, draws: int) -> Iterator[Note]:
    """Yield what a probability is the probability of, and which fit it comes from."""
    source = "one Ricker fit, with the survival index as its only covariate where it has one"
    if viability.is_own_fit(evidence):
        source = f"the study's own {FORMS[study.model.curve].title} fit"
        if evidence.indexed:
            source += ", whose good and bad years are regressed on the survival index where it covers them"
    trials = study.paths // draws
    yield noted("criteria_posterior.oregon_coast", draws=draws, trials=trials, source=source)
    if study.covariates:
        yield noted("covariates_unused.criteria", covariates=list(study.covariates))


def _chance(share: Any) -> str:
    """Return a share of draws, which shows nothing to be impossible or certain."""
    return "under 0.01" if share < 0.01 else "over 0.99" if share > 0.99 else f"{share:.2f}"


def _lacking(evidence: Evidence) -> Iterator[str]:
    basins, broods, settings = evidence.basins, evidence.broods, evidence.settings
    if evidence.index is None:
        yield noted("finding.lacks_index")
    miles = {name: grades.poor_ocean_miles(own, settings) for name, own in broods.items()}
    poor = {name: len(grades.spawner_ranks(own, settings)) for name, own in broods.items()}
    concerned = {
        "finding.lacks_miles": [name for name in broods if pd.isna(miles[name])],
        "finding.lacks_broods": [name for name in broods if poor[name] < grades.FEWEST_BROODS],
        "finding.lacks_threshold": [name for name in basins if name in evidence.unset_thresholds],
        "finding.lacks_occupancy": [name for name in basins if basins[name].occupancy is None],
        "finding.lacks_stratum": [name for name in basins if basins[name].stratum is None],
        "finding.lacks_independence": [name for name in basins if not basins[name].independence],
        "finding.lacks_counts": [name for name in basins if name not in broods],
    }
    for entry, names in concerned.items():
        if len(names) == len(basins) > 1:
            concerned[entry] = ["every population"]
    yield from notes_on(concerned, fewest=grades.FEWEST_BROODS, years=settings.poor_ocean)
