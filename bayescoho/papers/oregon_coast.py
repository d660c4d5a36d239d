"""Our results beside those of Chilcote, Nickelson and Moore (2004)."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.criteria import Measure, not_assessed
from bayescoho.agencies.oregon_coast.evidence import AGE, Evidence, gather, is_implied
from bayescoho.agencies.oregon_coast.grades import (
    CRITERIA,
    FAIL,
    GENERATIONS,
    INCOMPLETE,
    PASS,
    TOO_FEW_YEARS,
    criterion_1,
    criterion_2,
    effective_size_needed,
    grade,
    meets,
    poor_ocean_miles,
    population_verdict,
    roll_up,
    spawner_ranks,
    spawners_needed,
)
from bayescoho.agencies.oregon_coast.verdicts import IMPLIED_NOTE, SIMULATED, TITLE, Grading, assess
from bayescoho.agencies.oregon_coast.viability import (
    NARROW_STEPS,
    PAPER_TRIALS,
    WIDE_STEPS,
    Varied,
    fit_recruitment,
    fitted_draws,
    varied,
    viability_in_oceans,
)
from bayescoho.errors import InputError, listed
from bayescoho.papers.cells import (
    Cell,
    Kind,
    Reproduction,
    compared,
    gaps,
    published,
    reason_of,
    records,
    risk_error,
    risk_finding,
    tally,
    unrounded,
    with_errors,
)
from bayescoho.results.result import Inputs
from bayescoho.tables.columns import later
from bayescoho.tables.reconstruction import natural_returns

_PAPER = "oregon-coast"
_TRIALS = 10_000
_PRINTED = ["spawners", "phos", "recruits", "miles_occupied"]
_TABLE_4 = {
    "1": "c1_probability",
    "2": "c2_probability",
    "3": "c3_extinction",
    "4": "c4_occupancy",
    "5": "c5_harmonic_mean",
}
# Table 12's values fit the steps of Table 7, extended, far better than those in its heading.
_TABLE_12_STEPS = dict(zip(WIDE_STEPS, (0.1, 0.2, *NARROW_STEPS, 2.4, 3.0), strict=True))
_SENSITIVITY_TABLES: dict[str, tuple[str, Varied]] = {
    "7": ("table07_a", "survival"),
    "8": ("table08_smax", "capacity"),
    "9": ("table09_c", "exp_c"),
    "10": ("table10_survival", "survival"),
    "11": ("table11_capacity", "capacity"),
    "12": ("table12_diversity", "survival"),
}


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Recompute the paper's tables, with the study's survival index.

    `paths` sets the trials of each simulation: by default 10,000, where the paper ran 3,000, so
    that little of a gap is our own chance error.
    """
    evidence, seed, trials, table = (
        gather(inputs),
        inputs.study.seed,
        paths or _TRIALS,
        inputs.table,
    )
    assert table is not None
    assert evidence.index is not None
    if not set(range(1990, 2001)) <= set(evidence.index.index):
        raise InputError("--survival: the paper's fits need broods 1990-2000. Add them.")
    assessment, implied = assess(evidence, trials, seed), is_implied(evidence.index)

    def rerun(generator: np.random.Generator) -> Iterator[Cell]:
        return _counted_cells(replace(inputs, table=unrounded(table, _PRINTED, generator)), implied)

    cells = compared(
        [
            *with_errors(_counted_cells(inputs, implied), rerun, seed),
            *_text_cells(evidence),
            *_simulated_cells(assessment, evidence, trials, seed),
            *_roll_up_cells(assessment, evidence),
            *_sensitivity_cells(evidence, trials, seed),
        ],
        _PAPER,
    )
    return Reproduction(TITLE, cells, tuple(_findings(cells, assessment, implied=implied)))


def published_grades() -> dict[str, dict[str, Measure]]:
    """Return the grades that the values in the paper's Table 4 earn."""
    grades = {}
    for names, row in published(_PAPER, "table04_criteria").set_index("population").iterrows():
        assessed = pd.notna(row["c3_extinction"])
        blank = Measure(np.nan, TOO_FEW_YEARS) if assessed else not_assessed("")
        for name in str(names).split("/"):
            values = {criterion: row[_TABLE_4[criterion]] for criterion in CRITERIA}
            grades[name] = {
                criterion: blank if np.isnan(value) else grade(criterion, value)
                for criterion, value in values.items()
            }
    return grades


def _counted_cells(inputs: Inputs, implied: bool) -> Iterator[Cell]:
    """Yield all that follows from Table 2 with no simulation."""
    table, evidence, grades = inputs.table, gather(inputs), published_grades()
    assert table is not None
    settings, phos = evidence.settings, table.groupby("population")["phos"].mean()
    rebuilt = table.assign(ours=later(table, natural_returns(table), AGE))
    for row in records(rebuilt[~table["recruits_rebuilt"]].dropna(subset=["recruits", "ours"])):
        name, brood = row["population"], f"brood {row['year']}"
        # The harvest rates were solved from the lakes' recruits.
        kind: Kind = "input" if evidence.basins[name].lake else "estimate"
        yield Cell("2", name, "recruits", brood, row["recruits"], row["ours"], kind=kind)
    for row in records(published(_PAPER, "table03_qet")):
        miles = poor_ocean_miles(evidence.broods[row["population"]], settings)
        kind = "input" if row["qet"] == evidence.least_threshold else "estimate"
        ours = max(evidence.least_threshold, miles)
        yield Cell("3", row["population"], "threshold", "", row["qet"], ours, kind=kind, step=10)
    for name, broods in evidence.broods.items():
        for criterion, measure in (
            ("1", criterion_1(broods, settings)),
            ("2", criterion_2(broods, settings, lake=evidence.basins[name].lake)),
        ):
            quantity, printed = f"criterion {criterion}", grades[name][criterion].value
            yield Cell("4", name, quantity, "", printed, measure.value)
    for row in records(published(_PAPER, "table05_hatchery")):
        if (name := row["population"]) in phos:
            yield Cell("5", name, "mean_phos", "", row["mean_phos"], phos[name])
    setting, kind = ("an input, not a test", "input") if implied else ("", "estimate")
    for row in records(
        published(_PAPER, "table06_ricker").rename(columns={"r2": "adjusted_r_squared"})
    ):
        name = row["population"]
        fit = fit_recruitment(evidence.broods[name], evidence.index)
        for key in ("a", "smax", "c", "sd", "adjusted_r_squared"):
            yield Cell("6", name, key, setting, row[key], fit[key], kind=kind)


def _text_cells(evidence: Evidence) -> Iterator[Cell]:
    text = published(_PAPER, "text_results").set_index("quantity")["value"]
    for kind, generation in GENERATIONS.items():
        size = effective_size_needed(generation)
        spawners = spawners_needed(size, generation)
        for quantity, key, ours in (("effective size", "ne", size), ("spawners", "nb", spawners)):
            # The generation time is printed to 0.01 of a year.
            error = ours * 0.01 / math.sqrt(12) / generation
            yield Cell(
                "text", "", f"{quantity} needed", kind, text[f"{key}_needed_{kind}"], ours, error
            )
    ranks = pd.concat(spawner_ranks(own, evidence.settings) for own in evidence.broods.values())
    for rank, side in ((1, "below"), (2, "below"), (7, "above")):
        ours = (ranks["replaced"][ranks["rank"] == rank] == (side == "above")).sum()
        quantity, printed = (
            f"populations {side} replacement",
            text[f"fig6_rank{rank}_{side}_replacement"],
        )
        yield Cell("text", "", quantity, f"spawner rank {rank}", printed, ours)


def _by_trial(draws: xr.Dataset, evidence: Evidence, trials: int, seed: int) -> xr.Dataset:
    """Return each trial's outcome as a draw of its own, so that their scatter can be measured."""
    repeated = draws.isel(draw=np.zeros(trials, int))
    return viability_in_oceans(repeated, evidence.oceans, evidence.settings.harvest_rate, 1, seed)


def _trial_cell(names: tuple[str, str, str, str], printed: float, outcomes: xr.DataArray) -> Cell:
    """Return a risk or a harmonic mean, with the chance error of our trials and the paper's."""
    values = outcomes.sel(population=names[1]).to_numpy()
    if outcomes.name == "risk":
        error = risk_error(printed, values.mean(), PAPER_TRIALS, len(values))
        return Cell(*names, printed, values.mean(), error, "risk")
    error = values.std() * math.sqrt(1 / PAPER_TRIALS + 1 / len(values))
    return Cell(*names, printed, values.mean(), error)


def _simulated_cells(
    assessment: Grading, evidence: Evidence, trials: int, seed: int
) -> Iterator[Cell]:
    """Yield criteria 3 and 5 of Table 4, from our own fits."""
    assert assessment.draws is not None
    grades, outcomes = published_grades(), _by_trial(assessment.draws, evidence, trials, seed)
    for name in map(str, outcomes["population"].values):
        for criterion, measure in SIMULATED.items():
            quantity, printed = f"criterion {criterion}", grades[name][criterion].value
            cell = _trial_cell(("4", name, quantity, ""), printed, outcomes[measure])
            yield cell
            theirs, ours = (
                PASS if meets(criterion, each) else FAIL for each in (printed, cell.ours)
            )
            yield Cell("4", name, f"{quantity} verdict", "", theirs, ours)


def _roll_up_cells(assessment: Grading, evidence: Evidence) -> Iterator[Cell]:
    combined = {
        name: INCOMPLETE if pd.isna(row["combined"]) else row["combined"].lower()
        for row in records(published(_PAPER, "table04_criteria"))
        for name in row["population"].split("/")
    }
    text = published(_PAPER, "text_results").set_index("quantity")["value"]
    from_table = {name: population_verdict(own) for name, own in published_grades().items()}
    for setting, verdicts in [
        ("from Table 4", from_table),
        ("from the data", assessment.populations),
    ]:
        strata, esu = roll_up(verdicts, evidence.basins, evidence.settings.populations_needed)
        for name, printed in combined.items():
            kind: Kind = "verdict" if name in evidence.broods else "input"
            yield Cell("4", name, "overall", setting, printed, verdicts[name].status, kind=kind)
        statuses = [verdict.status for verdict in verdicts.values()]
        for quantity, ours in {
            "populations_pass": statuses.count(PASS),
            "populations_fail": statuses.count(FAIL),
            "populations_unknown": statuses.count(INCOMPLETE),
            "strata_pass": sum(verdict.status == PASS for verdict in strata.values()),
        }.items():
            yield Cell("text", "", quantity, setting, text[quantity], ours)
        printed = PASS if text["esu_not_at_risk"] else FAIL
        yield Cell("text", "", "esu", setting, printed, esu.status, kind="verdict")


def _sensitivity_cells(evidence: Evidence, trials: int, seed: int) -> Iterator[Cell]:
    """Simulate from Table 6's printed parameters. A run that an earlier table holds is a repeat."""
    draws = fitted_draws(
        published(_PAPER, "table06_ricker").set_index("population"), evidence.thresholds
    )
    runs: dict[tuple[str, float], xr.Dataset] = {}
    seen = {(name, measure, "", 1.0) for name in evidence.broods for measure in SIMULATED.values()}
    for number, (stem, what) in _SENSITIVITY_TABLES.items():
        table = published(_PAPER, stem).rename(columns={"extinction": "risk"})
        measure = "risk" if "risk" in table else "harmonic_mean"
        for row in records(table.dropna(subset=measure)):
            name, step, printed = row["population"], row["multiplier"], row[measure]
            setting = f"{what} x {step:g}"
            if number == "12":
                step, setting = (
                    _TABLE_12_STEPS[step],
                    f"{what} x {_TABLE_12_STEPS[step]:g}, headed {step:g}",
                )
            if (what, step) not in runs:
                changed = varied(draws, what, step, evidence.least_threshold)
                runs[what, step] = _by_trial(changed, evidence, trials, seed)
            cell = _trial_cell((number, name, measure, setting), printed, runs[what, step][measure])
            if number == "12" and not meets("5", printed):
                cell = replace(cell, reason=reason_of(_PAPER, "So near the threshold"))
            run = (name, measure, what if step != 1 else "", step)
            yield replace(cell, kind="repeat") if run in seen else cell
            seen.add(run)


def _findings(cells: pd.DataFrame, assessment: Grading, *, implied: bool) -> Iterator[str]:
    def of(quantity: str) -> pd.DataFrame:
        return cells[cells["quantity"] == quantity]

    overall = of("overall").query("kind == 'verdict'")
    yield (
        f"From the paper's counts, {tally(overall)} verdicts on populations agree. They differ for "
        f"{listed(overall['population'][~overall['agrees']]) or 'none'}, so "
        f"{assessment.esus['ESU'].value:g} populations pass where the paper has "
        f"{of('populations_pass')['published'].iloc[0]:g}. The verdict on the ESU is: "
        f"{assessment.esus['ESU'].status}."
    )
    values = (f"{tally(of(f'criterion {number}'))} on criterion {number}" for number in "1235")
    yield f"The values behind those verdicts agree for {listed(values)}."
    yield risk_finding(of("risk"), "Tables 7 to 11")
    means = of("harmonic_mean")
    yield (
        f"In Table 12, {tally(means)} harmonic means agree, and the median gap is "
        f"{gaps(means, relative=True).median():.0%}."
    )
    yield (
        "Fed in: Table 2's counts, Table 3's thresholds, Table 1's strata and Table 4's occupancy. "
        "Tables 7 to 12 are simulated from Table 6's printed parameters, not from our fits. The "
        "harvest rates were solved from the lakes' recruits in Table 2."
    )
    if implied:
        yield IMPLIED_NOTE
    yield (
        "Several rules that the paper omits were chosen by looking at its results, so agreement "
        "is partly a fit. The manual lists them."
    )
