"""Our results beside those of Chilcote, Nickelson and Moore (2004)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayescoho.agencies.oregon_coast.assessment import SIMULATED, Assessment, assess
from bayescoho.agencies.oregon_coast.evidence import AGE, Evidence, gather, is_implied
from bayescoho.agencies.oregon_coast.grades import (
    CRITERIA,
    FAIL,
    INCOMPLETE,
    PASS,
    TOO_FEW_YEARS,
    effective_size_needed,
    grade,
    meets,
    population_verdict,
    roll_up,
    spawners_needed,
)
from bayescoho.agencies.oregon_coast.productivity import poor_ocean_miles
from bayescoho.agencies.oregon_coast.verdicts import TITLE
from bayescoho.agencies.oregon_coast.viability import (
    NARROW_STEPS,
    WIDE_STEPS,
    Varied,
    fitted_draws,
    sensitivity_runs,
)
from bayescoho.agencies.oregon_coast.wording import IMPLIED_NOTE
from bayescoho.errors import InputError, listed
from bayescoho.papers.cells import Cell, Reproduction
from bayescoho.results.criteria import (
    Measure,
    not_assessed,
)
from bayescoho.results.inputs import Inputs
from bayescoho.study.bundled import DATA_FOLDER
from bayescoho.tables.tidy.reconstruction import later, natural_returns

_TRIALS = 10_000
_GENERATIONS = {"stream": 2.94, "lake": 2.78}
_TABLE_4 = {
    "1": "c1_probability",
    "2": "c2_probability",
    "3": "c3_extinction",
    "4": "c4_occupancy",
    "5": "c5_harmonic_mean",
}
# Table 12's values fit the steps of Table 7, extended, far better than those in its heading.
_TABLE_12_STEPS = dict(zip(WIDE_STEPS, (0.1, 0.2, *NARROW_STEPS, 2.4, 3.0), strict=True))
_RISK_TABLES: dict[str, tuple[str, Varied]] = {
    "7": ("table07_a", "survival"),
    "8": ("table08_smax", "capacity"),
    "9": ("table09_c", "exp_c"),
    "10": ("table10_survival", "survival"),
    "11": ("table11_capacity", "capacity"),
}
_NO_CUT_OFF = "No cut-off of density gives the printed value from the paper's own Table 2."
_KNOWN_MISSES = {
    (
        "Nehalem",
        "criterion 1",
    ): "The paper gives a value, though no year in its Table 2 has under 5 spawners a mile.",
    ("Nehalem", "criterion 2"): "The printed value does not follow from the paper's Table 2.",
    ("Salmon", "criterion 2"): _NO_CUT_OFF,
    ("Siltcoos", "criterion 2"): _NO_CUT_OFF,
    ("Nehalem", "criterion 5"): "The paper's Table 12 has 4,783 for the same run.",
    (
        "Salmon",
        "adjusted_r_squared",
    ): "The fit that matches its other four values has about twice the printed R2.",
}
_ON_CRITERION_2 = (
    "Recomputed from Table 2, Nehalem and Siltcoos fail criterion 2, which the paper has them pass."
)


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Recompute the paper's tables, with the study's survival index.

    `paths` sets the trials of each simulation: by default 10,000, where the paper ran 3,000, so
    that little of a gap is our own chance error.
    """
    evidence, seed = gather(inputs), inputs.study.seed
    assert inputs.table is not None
    assert evidence.index is not None
    if not set(range(1990, 2001)) <= set(evidence.index.index):
        raise InputError("--survival: the paper's fits need broods 1990-2000. Add them.")
    assessment = assess(evidence, paths or _TRIALS, seed)
    implied = is_implied(evidence.index)
    cells = (
        *_data_cells(inputs.table, evidence),
        *_criterion_cells(assessment),
        *_roll_up_cells(assessment, evidence),
        *_fit_cells(assessment, implied=implied),
        *_sensitivity_cells(evidence, paths or _TRIALS, seed),
    )
    return Reproduction(TITLE, cells, tuple(_findings(cells, assessment, implied=implied)))


def published_grades() -> dict[str, dict[str, Measure]]:
    """Return the grades that the values in the paper's Table 4 earn."""
    grades = {}
    for names, row in _published("table04_criteria").set_index("population").iterrows():
        assessed = pd.notna(row["c3_extinction"])
        blank = Measure(np.nan, TOO_FEW_YEARS) if assessed else not_assessed("")
        for name in str(names).split("/"):
            values = {criterion: row[_TABLE_4[criterion]] for criterion in CRITERIA}
            grades[name] = {
                criterion: blank if np.isnan(value) else grade(criterion, value)
                for criterion, value in values.items()
            }
    return grades


def _data_cells(table: pd.DataFrame, evidence: Evidence) -> Iterator[Cell]:
    rebuilt = table.assign(ours=later(table, natural_returns(table), AGE))
    for row in _records(rebuilt[~table["recruits_rebuilt"]].dropna(subset=["recruits", "ours"])):
        printed, brood = row["recruits"], f"brood {row['year']}"
        yield Cell("2", row["population"], "recruits", brood, printed, row["ours"], 0.02 * printed)
    for row in _records(_published("table03_qet")):
        miles = poor_ocean_miles(evidence.broods[row["population"]], evidence.settings)
        ours = max(evidence.least_threshold, round(miles, -1))
        yield Cell("3", row["population"], "threshold", "", row["qet"], ours, 10)
    phos = table.groupby("population")["phos"].mean()
    for row in _records(_published("table05_hatchery")):
        if (name := row["population"]) in phos:
            yield Cell("5", name, "mean_phos", "", row["mean_phos"], phos[name], 0.005)
    text = _published("text_results").set_index("quantity")["value"]
    for kind, generation in _GENERATIONS.items():
        for quantity, printed, ours in [
            ("effective size needed", text[f"ne_needed_{kind}"], effective_size_needed(generation)),
            (
                "spawners needed",
                text[f"nb_needed_{kind}"],
                spawners_needed(effective_size_needed(generation), generation),
            ),
        ]:
            yield Cell("text", "", quantity, kind, printed, ours, 1)


def _criterion_cells(assessment: Assessment) -> Iterator[Cell]:
    published = published_grades()
    for name in assessment.fits.index:
        # Criterion 4's value is an input, so it is no test.
        for criterion in ("1", "2", "3", "5"):
            printed, ours = (
                published[name][criterion].value,
                assessment.grades[name][criterion].value,
            )
            tolerance = {"1": 0.002, "5": max(0.3 * printed, 4)}.get(criterion, 0.05)
            quantity = f"criterion {criterion}"
            reason = _KNOWN_MISSES.get((name, quantity), "")
            yield Cell("4", name, quantity, "", printed, ours, tolerance, reason)
            if criterion in SIMULATED:
                theirs, mine = (
                    PASS if meets(criterion, value) else FAIL for value in (printed, ours)
                )
                yield Cell("4", name, f"{quantity} verdict", "", theirs, mine)


def _roll_up_cells(assessment: Assessment, evidence: Evidence) -> Iterator[Cell]:
    combined = {
        name: INCOMPLETE if pd.isna(row["combined"]) else row["combined"].lower()
        for row in _records(_published("table04_criteria"))
        for name in row["population"].split("/")
    }
    text = _published("text_results").set_index("quantity")["value"]
    from_table = {name: population_verdict(own) for name, own in published_grades().items()}
    for setting, verdicts in [
        ("from Table 4", from_table),
        ("from the data", assessment.populations),
    ]:
        strata, esu = roll_up(verdicts, evidence.basins, evidence.settings.populations_needed)
        known = _ON_CRITERION_2 if verdicts is not from_table else ""
        for name, printed in combined.items():
            reason = known if (name, "criterion 2") in _KNOWN_MISSES else ""
            yield Cell("4", name, "overall", setting, printed, verdicts[name].status, 0, reason)
        statuses = [verdict.status for verdict in verdicts.values()]
        for quantity, ours in {
            "populations_pass": statuses.count(PASS),
            "populations_fail": statuses.count(FAIL),
            "populations_unknown": statuses.count(INCOMPLETE),
            "strata_pass": sum(verdict.status == PASS for verdict in strata.values()),
        }.items():
            reason = known if quantity in ("populations_pass", "populations_fail") else ""
            yield Cell("text", "", quantity, setting, text[quantity], ours, 0, reason)
        yield Cell(
            "text", "", "esu", setting, PASS if text["esu_not_at_risk"] else FAIL, esu.status
        )


def _fit_cells(assessment: Assessment, *, implied: bool) -> Iterator[Cell]:
    setting = "an input, not a test" if implied else ""
    for row in _records(_published("table06_ricker").rename(columns={"r2": "adjusted_r_squared"})):
        name = row["population"]
        tolerances = {
            "a": 0.02,
            "smax": 0.03 * row["smax"],
            "c": 0.02,
            "sd": 0.01,
            "adjusted_r_squared": 0.01,
        }
        for quantity, tolerance in tolerances.items():
            ours, reason = assessment.fits[quantity][name], _KNOWN_MISSES.get((name, quantity), "")
            yield Cell("6", name, quantity, setting, row[quantity], ours, tolerance, reason)


def _sensitivity_cells(evidence: Evidence, trials: int, seed: int) -> Iterator[Cell]:
    """Simulate from Table 6's printed parameters, as the paper did."""
    tables = {number: _published(stem) for number, (stem, _) in _RISK_TABLES.items()}
    steps: dict[Varied, set[float]] = {"survival": set(_TABLE_12_STEPS.values())}
    for number, (_, what) in _RISK_TABLES.items():
        steps.setdefault(what, set()).update(tables[number]["multiplier"])
    draws = fitted_draws(_published("table06_ricker").set_index("population"), evidence.thresholds)
    runs = sensitivity_runs(
        draws, evidence, trials, seed, {what: sorted(steps[what]) for what in steps}
    )
    ours = {(row["population"], row["varied"], row["multiplier"]): row for row in _records(runs)}

    for number, (_, what) in _RISK_TABLES.items():
        for row in _records(tables[number].dropna(subset="extinction")):
            name, multiplier = row["population"], row["multiplier"]
            reason = ""
            if (number, name, multiplier) == ("11", "Tillamook", 2):
                reason = "A misprint: the paper has 0.02 between 0.15 and 0.16."
            elif number == "11" and multiplier <= 0.5:
                reason = (
                    "With capacity halved or worse, risk turns on how the threshold scales and how "
                    "trials start, and the paper states neither. Only the direction agrees."
                )
            risk = ours[name, what, multiplier]["risk"]
            yield Cell(
                number,
                name,
                "risk",
                f"{what} x {multiplier:g}",
                row["extinction"],
                risk,
                0.1,
                reason,
            )
    for row in _records(_published("table12_diversity")):
        name, printed, step = (
            row["population"],
            row["harmonic_mean"],
            _TABLE_12_STEPS[row["multiplier"]],
        )
        setting = f"survival x {step:g}, headed {row['multiplier']:g}"
        reason = (
            ""
            if meets("5", printed)
            else (
                "Far below the threshold of 600, the mean turns on how trials start and how years "
                "without fish are counted. The paper states neither."
            )
        )
        mean = ours[name, "survival", step]["harmonic_mean"]
        yield Cell(
            "12", name, "harmonic_mean", setting, printed, mean, max(0.4 * printed, 4), reason
        )


def _findings(cells: tuple[Cell, ...], assessment: Assessment, *, implied: bool) -> Iterator[str]:
    def agreeing(quantity: str, setting: str = "") -> str:
        found = [
            cell.agrees for cell in cells if (cell.quantity, cell.setting) == (quantity, setting)
        ]
        return f"{sum(found)} of {len(found)}"

    yield (
        f"The published verdicts agree for {agreeing('criterion 3 verdict')} populations on "
        f"criterion 3, and {agreeing('criterion 5 verdict')} on criterion 5."
    )
    yield f"Rolled up, the paper's own Table 4 gives {agreeing('overall', 'from Table 4')} of its verdicts."
    differing = (
        cell.population for cell in cells if cell.quantity == "overall" and not cell.agrees
    )
    printed = next(cell.published for cell in cells if cell.quantity == "populations_pass")
    yield (
        f"Recomputed from the data, {assessment.esus['ESU'].value:g} populations pass where the paper has "
        f"{printed:g}. The verdict differs for {listed(differing) or 'none'}. On the ESU it is: "
        f"{assessment.esus['ESU'].status}."
    )
    if implied:
        yield IMPLIED_NOTE
    yield (
        "Several rules that the paper omits were chosen by looking at its results, so agreement "
        "is partly a fit. The manual lists them."
    )


def _published(stem: str) -> pd.DataFrame:
    return pd.read_csv(DATA_FOLDER / "oregon-coast" / "published" / f"{stem}.csv")


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")
