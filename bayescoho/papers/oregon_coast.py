"""Our results beside those of Chilcote, Nickelson and Moore (2004)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.criteria import FAIL, PASS, SETS, Measure, not_assessed
from bayescoho.agencies.oregon_coast import grades
from bayescoho.agencies.oregon_coast.evidence import AGE, Evidence, gather, is_implied
from bayescoho.agencies.oregon_coast.verdicts import SIMULATED, assess
from bayescoho.agencies.oregon_coast.viability import (
    PAPER_TRIALS,
    fit_recruitment,
    fitted_draws,
    varied,
    viability_in_oceans,
)
from bayescoho.errors import InputError
from bayescoho.notes import noted
from bayescoho.papers.cells import (
    Ours,
    Tally,
    compared,
    published,
    records,
    reproduction,
    unrounded,
    with_errors,
)
from bayescoho.results.result import Inputs, Summary
from bayescoho.tables.columns import later
from bayescoho.tables.reconstruction import natural_returns

_TRIALS = 10_000
_PRINTED = ["spawners", "phos", "recruits", "miles_occupied"]


def reproduce(inputs: Inputs, paths: int | None) -> Summary:
    """Recompute the paper's tables, with the study's survival index.

    `paths` sets the trials of each simulation: by default 10,000, where the paper ran 3,000, so
    that little of a gap is our own chance error.
    """
    evidence, printed = gather(inputs), published("oregon-coast")
    seed, trials = inputs.study.seed, paths or _TRIALS
    if evidence.index is None or not set(range(1990, 2001)) <= set(evidence.index.index):
        raise InputError("--survival: the paper's fits need broods 1990-2000. Add them.")
    grading = assess(evidence, trials, seed)
    assert grading.draws is not None

    def rerun(generator: np.random.Generator) -> Iterator[Ours]:
        return _counted(replace(inputs, table=unrounded(inputs.counts, _PRINTED, generator)))

    ours = [
        *with_errors(_counted(inputs), rerun, seed),
        *_in_the_text(evidence),
        *_criteria_3_and_5(grading.draws, evidence, trials, seed),
        *_rolled_up(_table_4(printed, evidence), "from Table 4", evidence),
        *_rolled_up(grading.populations, "from the data", evidence),
        *_sensitivity(printed, evidence, trials, seed),
    ]
    cells = compared(printed, ours, PAPER_TRIALS)
    if implied := is_implied(evidence.index):
        cells.loc[cells["table"] == "6", ["setting", "kind"]] = "an input, not a test", "input"
    findings = _findings(Tally(cells), grading.esus["ESU"], implied=implied)
    return reproduction(SETS["oregon-coast"].title, cells, findings)


def _counted(inputs: Inputs) -> Iterator[Ours]:
    """Yield all that follows from Table 2 with no simulation."""
    table, evidence = inputs.counts, gather(inputs)
    settings, phos = evidence.settings, table.groupby("population")["phos"].mean()
    for row in records(table.assign(recruits=later(table, natural_returns(table), AGE))):
        yield Ours(row["population"], "recruits", f"brood {row['year']}", row["recruits"])
    for name, broods in evidence.broods.items():
        values = fit_recruitment(broods, evidence.index) | {
            "threshold": max(evidence.least_threshold, grades.poor_ocean_miles(broods, settings)),
            "criterion 1": grades.criterion_1(broods, settings).value,
            "criterion 2": grades.criterion_2(
                broods, settings, lake=evidence.basins[name].lake
            ).value,
            "mean_phos": phos[name],
        }
        yield from (Ours(name, quantity, "", value) for quantity, value in values.items())


def _in_the_text(evidence: Evidence) -> Iterator[Ours]:
    for kind, generation in grades.GENERATIONS.items():
        size = grades.effective_size_needed(generation)
        spawners = grades.spawners_needed(size, generation)
        for quantity, ours in {"effective size needed": size, "spawners needed": spawners}.items():
            # The generation time is printed to 0.01 of a year.
            yield Ours("", quantity, kind, ours, ours * 0.01 / math.sqrt(12) / generation)
    ranks = pd.concat(
        grades.spawner_ranks(own, evidence.settings) for own in evidence.broods.values()
    )
    for rank, replaced in ranks.groupby("rank")["replaced"]:
        yield Ours("", "populations above replacement", f"spawner rank {rank}", replaced.sum())
        yield Ours("", "populations below replacement", f"spawner rank {rank}", (~replaced).sum())


def _simulated(draws: xr.Dataset, evidence: Evidence, trials: int, seed: int) -> Iterator[Ours]:
    """Yield each population's `risk` and `harmonic_mean`, with the chance error of the trials."""
    # Each trial is a draw of its own, so that their scatter can be measured.
    repeated, rate = draws.isel(draw=np.zeros(trials, int)), evidence.settings.harvest_rate
    outcomes = viability_in_oceans(repeated, evidence.oceans, rate, 1, seed)
    for name in map(str, outcomes["population"].values):
        lost, means = (outcomes[key].sel(population=name).to_numpy() for key in SIMULATED.values())
        yield Ours(name, "risk", "", lost.mean(), paths=trials)
        error = means.std() * math.sqrt(1 / PAPER_TRIALS + 1 / trials)
        yield Ours(name, "harmonic_mean", "", means.mean(), error)


def _criteria_3_and_5(
    draws: xr.Dataset, evidence: Evidence, trials: int, seed: int
) -> Iterator[Ours]:
    for ours in _simulated(draws, evidence, trials, seed):
        criterion = "3" if ours.quantity == "risk" else "5"
        yield ours._replace(quantity=f"criterion {criterion}")
        verdict = PASS if grades.meets(criterion, ours.value) else FAIL
        yield Ours(ours.population, f"criterion {criterion} verdict", "", verdict)


def _sensitivity(
    printed: pd.DataFrame, evidence: Evidence, trials: int, seed: int
) -> Iterator[Ours]:
    """Simulate each run of Tables 7 to 12 from Table 6's printed parameters."""
    fits = printed.query("table == '6'").pivot(
        index="population", columns="quantity", values="published"
    )
    draws = fitted_draws(fits.loc[list(evidence.broods)].astype(float), evidence.thresholds)
    # Table 12's steps are those of `found_at`, which fit its values far better than its heading's.
    runs = printed["setting"].mask(printed["found_at"] != "", printed["found_at"])
    for run in runs[printed["quantity"].isin(SIMULATED.values())].unique():
        what, step = run.split(" x ")
        changed = varied(draws, what, float(step), evidence.least_threshold)
        yield from (
            ours._replace(setting=run) for ours in _simulated(changed, evidence, trials, seed)
        )


def _table_4(printed: pd.DataFrame, evidence: Evidence) -> dict[str, Measure]:
    """Return the verdicts that the paper's own values earn. Its occupancy is the study's."""
    values = printed.query("table == '4' & setting == ''").set_index(["population", "quantity"])
    verdicts = {}
    for name, basin in evidence.basins.items():
        own = dict.fromkeys(grades.CRITERIA, not_assessed(""))
        for criterion in "1235" if name in evidence.broods else ():
            value = values["published"][name, f"criterion {criterion}"]
            own[criterion] = Measure() if np.isnan(value) else grades.grade(criterion, value)
        own["4"] = grades.grade("4", basin.occupancy or 0)
        verdicts[name] = grades.population_verdict(own)
    return verdicts


def _rolled_up(verdicts: Mapping[str, Measure], setting: str, evidence: Evidence) -> Iterator[Ours]:
    strata, esu = grades.roll_up(verdicts, evidence.basins, evidence.settings.populations_needed)
    yield from (Ours(name, "overall", setting, own.status) for name, own in verdicts.items())
    statuses = [verdict.status for verdict in verdicts.values()]
    yield Ours("", "populations_pass", setting, statuses.count(PASS))
    yield Ours("", "populations_fail", setting, statuses.count(FAIL))
    yield Ours("", "populations_unknown", setting, statuses.count(grades.INCOMPLETE))
    yield Ours("", "strata_pass", setting, sum(own.status == PASS for own in strata.values()))
    yield Ours("", "esu", setting, esu.status)


def _findings(tally: Tally, esu: Measure, *, implied: bool) -> str:
    return noted(
        "found.oregon_coast",
        overall=tally.of(quantity="overall", kind="verdict"),
        esu=esu,
        published=tally.of(quantity="populations_pass").cells["published"].iloc[0],
        values=[f"{tally.of(quantity=f'criterion {key}')} on criterion {key}" for key in "1235"],
        risks=tally.of(quantity="risk").risks("Tables 7 to 11"),
        means=tally.of(quantity="harmonic_mean"),
        implied=noted("implied_index") if implied else "",
    )
