"""Our results beside those of Zhou (2000)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoho.agencies.lakes.broods import chosen_broods, from_run, gather, reconstruct_run
from bayescoho.agencies.lakes.goals import (
    LakeResult,
    assess_lake,
    coefficient_table,
    combined_goal,
    fit_lake,
    usable_broods,
    years_against_goal,
)
from bayescoho.agencies.lakes.surveys import error_and_total_variance
from bayescoho.agencies.lakes.verdicts import TITLE
from bayescoho.errors import listed
from bayescoho.papers.cells import (
    Cell,
    Reproduction,
    compared,
    gaps,
    printed_step,
    published,
    reason_of,
    records,
    tally,
    unrounded,
    with_errors,
)
from bayescoho.results.result import Inputs
from bayescoho.study.files import DATA_FOLDER
from bayescoho.study.sections.criteria import Lake, Lakes

_PAPER_DRAWS = 1000
_DRAWS = 20_000


class _Model(NamedTuple):
    weighted: bool
    jacks: bool = True
    lake: Lake = Lake()


_TENMILE_LATELY = Lake(first_brood=1974, use_survival=False)
_MODELS = {
    ("Siltcoos", "1"): _Model(weighted=True),
    ("Siltcoos", "1a"): _Model(weighted=True, lake=Lake(without_broods=(1989, 1991))),
    ("Siltcoos", "2"): _Model(weighted=False),
    ("Siltcoos", "2a"): _Model(weighted=False, lake=Lake(first_brood=1973)),
    ("Siltcoos", "3"): _Model(weighted=False, jacks=False),
    ("Tahkenitch", "1"): _Model(weighted=True),
    ("Tahkenitch", "2"): _Model(weighted=False),
    ("Tahkenitch", "2a"): _Model(
        weighted=False, lake=Lake(use_survival=False, without_broods=(1973, 1976))
    ),
    ("Tahkenitch", "3"): _Model(weighted=False, jacks=False),
    ("Tenmile", "1"): _Model(weighted=True),
    ("Tenmile", "2"): _Model(weighted=True, lake=_TENMILE_LATELY),
    ("Tenmile", "3"): _Model(weighted=True, jacks=False, lake=_TENMILE_LATELY),
}
_PRINTED = [
    "adults",
    "adults_se",
    "jacks",
    "jacks_se",
    "adult_catch",
    "adult_catch_se",
    "ocean_rate",
]
_RUN_TABLES = {
    "terminal_run": ("jack_catch", "adult_run", "jack_run", "freshwater_rate"),
    "recruitment": ("adult_recruits", "total_recruits"),
}
# In the paper's discussion.
_COMBINED_GOAL = (5500, 11_400)


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Recompute the paper's tables from its escapements and catches.

    `paths` sets the bootstrap refits: by default 20,000, where the paper made 1,000.
    """
    study, broods = inputs.study, gather(inputs)
    run, settings, draws = broods.run, study.lakes, paths or _DRAWS
    assert run is not None
    assert settings is not None

    def rebuilt(generator: np.random.Generator) -> Iterator[Cell]:
        again = reconstruct_run(unrounded(run, _PRINTED, generator))
        survival = unrounded(broods.table, ["survival"], generator)["survival"]
        return _rebuilt_cells(again, from_run(again).assign(survival=survival))

    def resampled(generator: np.random.Generator) -> Iterator[Cell]:
        seed = int(generator.integers(2**31))
        return _bootstrap_cells(_assessed(broods.table, settings, _PAPER_DRAWS, seed))

    results = _assessed(broods.table, settings, draws, study.seed)
    cells = compared(
        [
            *with_errors(_rebuilt_cells(run, broods.table), rebuilt, study.seed),
            *with_errors(_bootstrap_cells(results), resampled, study.seed, _PAPER_DRAWS / draws),
            *_text_cells(results, run),
        ],
        "lakes",
    )
    return Reproduction(TITLE, cells, tuple(_findings(cells)))


def _assessed(
    broods: pd.DataFrame, settings: Lakes, draws: int, seed: int
) -> dict[str, LakeResult]:
    lakes = broods.groupby("population", sort=False)
    return {str(name): assess_lake(str(name), rows, settings, draws, seed) for name, rows in lakes}


def _rebuilt_cells(run: pd.DataFrame, broods: pd.DataFrame) -> Iterator[Cell]:
    """Yield the run reconstruction, and the regressions on it."""
    ours = {(row["population"], row["year"]): row for row in records(run)}
    for row in records(pd.read_csv(DATA_FOLDER / "lakes" / "ocean_harvest.csv")):
        rate = ours["Siltcoos", row["year"]]["jack_ocean_rate"]
        yield Cell("3", "", "jack_ocean_rate", str(row["year"]), row["jack_rate"], rate)
    for stem, measures in _RUN_TABLES.items():
        for row in records(published("lakes", stem)):
            name, year = row["population"], row["year"]
            for key in (f"{measure}{suffix}" for measure in measures for suffix in ("", "_se")):
                if pd.notna(row[key]):
                    yield Cell(row["table"], name, key, str(year), row[key], ours[name, year][key])
    printed = published("lakes", "fits").query("quantity != 'f'")
    for (name, number), model in _MODELS.items():
        rows = printed[(printed["population"] == name) & (printed["model"] == number)]
        chosen = chosen_broods(broods[broods["population"] == name], model.lake)
        yield from _fit_cells(rows, usable_broods(chosen), model)


def _fit_cells(printed: pd.DataFrame, broods: pd.DataFrame, model: _Model) -> Iterator[Cell]:
    fit = fit_lake(broods, weighted=model.weighted, jacks=model.jacks)
    ours = fit.values | {
        "r2": fit.regression.r_squared,
        "adj_r2": fit.regression.adjusted_r_squared,
    }
    beta = printed["value"][printed["quantity"] == "beta"].item()
    for row in records(printed):
        name, number, key = row["population"], row["model"], row["quantity"]
        cell = Cell(row["table"], name, key, f"model {number}", row["value"], ours[key])
        if key == "beta":
            cell = replace(cell, step=printed_step(beta))
        elif key in ("smsy", "smsp"):
            # The paper works these out from its rounded beta.
            cell = replace(cell, error=ours[key] * printed_step(beta) / math.sqrt(12) / beta)
        yield cell
        if pd.notna(row["se"]):
            error = coefficient_table(fit)["se"][key]
            yield replace(cell, quantity=f"{key}_se", published=row["se"], ours=error)


def _bootstrap_cells(results: Mapping[str, LakeResult]) -> Iterator[Cell]:
    statistics = {"mean": "value", "sd": "se", "lower_90": "lower90", "upper_90": "upper90"}
    for row in records(published("lakes", "fits").query("model == 'simulation'")):
        name, key = row["population"], row["quantity"]
        step = printed_step([row[column] for column in statistics.values()])
        for statistic, column in statistics.items():
            setting, ours = f"bootstrap {statistic}", results[name].refits[statistic][key]
            yield Cell(row["table"], name, key, setting, row[column], ours, step=step)
    text = published("lakes", "text_results").set_index(["population", "quantity"])["value"]
    goals = {name: (text[name, "smsp_goal_low"], text[name, "smsp_goal_high"]) for name in results}
    ours = {name: result.goal for name, result in results.items()} | {"all": combined_goal(results)}
    for name, goal in (goals | {"all": _COMBINED_GOAL}).items():
        for key, printed, limit in zip(("goal_lower", "goal_upper"), goal, ours[name], strict=True):
            yield Cell("text", name, key, "", printed, limit, step=100)


def _text_cells(results: Mapping[str, LakeResult], run: pd.DataFrame) -> Iterator[Cell]:
    text = published("lakes", "text_results").set_index(["population", "quantity"])["value"]
    for name, result in results.items():
        own = run[run["population"] == name]
        error, total = error_and_total_variance(own["adults"], own["adults_se"] / own["adults"])
        for key, ours in [("var_ln_adults", total), ("sigma2_u_adults", error)]:
            yield Cell(
                "text", name, key, "", text[name, key], ours, step=printed_step(text[name, key])
            )
        goal = text[name, "smsp_goal_low"], text[name, "smsp_goal_high"]
        for key, years in years_against_goal(result.years["spawners"], goal).items():
            yield Cell("text", name, key, "the paper's goal", text[name, key], years)


def _findings(cells: pd.DataFrame) -> Iterator[str]:
    fits, refits = (cells[cells["setting"].str.startswith(each)] for each in ("model", "bootstrap"))
    yield (
        f"Of the regressions' values, {tally(fits)} agree, and of the bootstrap's, {tally(refits)}. "
        f"The median gaps are {gaps(fits, relative=True).median():.2%} and "
        f"{gaps(refits, relative=True).median():.1%}."
    )
    yearly = cells[cells["setting"].str.isdigit()]
    yield f"Of the run reconstruction's yearly values, which are plain arithmetic, {tally(yearly)} agree."
    lower, upper = (
        records(cells[cells["quantity"] == key]) for key in ("goal_lower", "goal_upper")
    )
    goals = (
        f"{low['ours']:,.0f} to {high['ours']:,.0f} for {low['population']} (published: "
        f"{low['published']:,.0f} to {high['published']:,.0f})"
        for low, high in zip(lower, upper, strict=True)
    )
    yield f"The goals, in spawners, are {listed(goals)}."
    smsy = records(fits.query("population == 'Siltcoos' & quantity == 'smsy'"))[0]
    yield f"Siltcoos's Smsy is {smsy['ours']:,.0f} where the paper prints {smsy['published']:,.0f}. {reason_of('lakes', 'weighted mean square')}"
    yield (
        "Fed in: the paper's escapements and catches with their standard errors, since it prints no "
        "survey counts; its ocean harvest rates and marine survival; and its choice of model for each lake."
    )
    yield (
        "Several rules that the paper omits were chosen by looking at its results, so agreement is "
        "partly a fit. The manual lists them."
    )
