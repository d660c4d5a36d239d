"""Our results beside those of Zhou (2000)."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoho.agencies.criteria import SETS, by_population
from bayescoho.agencies.lakes import goals
from bayescoho.agencies.lakes.broods import (
    FISH_COLUMNS,
    chosen_broods,
    from_run,
    gather,
    reconstruct_run,
)
from bayescoho.agencies.lakes.goals import LakeResult
from bayescoho.agencies.lakes.surveys import error_and_total_variance
from bayescoho.notes import noted
from bayescoho.papers.cells import (
    Ours,
    Tally,
    compared,
    published,
    reason,
    records,
    reproduction,
    unrounded,
    with_errors,
)
from bayescoho.results.result import Inputs, Summary
from bayescoho.study.sections.criteria import Lake, Lakes

_PAPER_DRAWS = 1000
_DRAWS = 20_000
# The rows of `values.csv`, by population, quantity and setting.
_Printed = Mapping[tuple[str, str, str], Mapping[str, float]]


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
_PRINTED = [*FISH_COLUMNS, "ocean_rate"]
_STATISTICS = ("mean", "sd", "lower_90", "upper_90")


def reproduce(inputs: Inputs, paths: int | None) -> Summary:
    """Recompute the paper's tables from its escapements and catches.

    `paths` sets the bootstrap refits: by default 20,000, where the paper made 1,000.
    """
    study, broods, printed = inputs.study, gather(inputs), published("lakes")
    run, settings, draws = broods.run, study.lakes or Lakes(), paths or _DRAWS
    assert run is not None
    theirs = {(row["population"], row["quantity"], row["setting"]): row for row in records(printed)}

    def assessed(draws: int, seed: int) -> dict[str, LakeResult]:
        lakes = by_population(broods.table).items()
        return {name: goals.assess_lake(name, rows, settings, draws, seed) for name, rows in lakes}

    def rebuilt(generator: np.random.Generator) -> Iterator[Ours]:
        again = reconstruct_run(unrounded(run, _PRINTED, generator))
        survival = unrounded(broods.table, ["survival"], generator)["survival"]
        return _rebuilt(again, from_run(again).assign(survival=survival), theirs)

    def resampled(generator: np.random.Generator) -> Iterator[Ours]:
        return _bootstrapped(assessed(_PAPER_DRAWS, int(generator.integers(2**31))))

    results = assessed(draws, study.seed)
    ours = [
        *with_errors(_rebuilt(run, broods.table, theirs), rebuilt, study.seed),
        *with_errors(_bootstrapped(results), resampled, study.seed, _PAPER_DRAWS / draws),
        *_in_the_text(results, run, theirs),
    ]
    cells = compared(printed, ours)
    return reproduction(SETS["lakes"].title, cells, _findings(Tally(cells)))


def _rebuilt(run: pd.DataFrame, broods: pd.DataFrame, theirs: _Printed) -> Iterator[Ours]:
    """Yield the run reconstruction, and the regressions on it."""
    for row in records(run):
        name, year = row.pop("population"), str(row.pop("year"))
        yield from (Ours(name, quantity, year, value) for quantity, value in row.items())
        if name == "Siltcoos":  # The ocean rates are those of every lake.
            yield Ours("", "jack_ocean_rate", year, row["jack_ocean_rate"])
    for (name, number), model in _MODELS.items():
        chosen = goals.usable_broods(
            chosen_broods(broods[broods["population"] == name], model.lake)
        )
        fit, setting = (
            goals.fit_lake(chosen, weighted=model.weighted, jacks=model.jacks),
            f"model {number}",
        )
        values = fit.values | fit.standard_errors
        values |= {"r2": fit.regression.r_squared, "adj_r2": fit.regression.adjusted_r_squared}
        beta = theirs[name, "beta", setting]
        for quantity, value in values.items():
            # The paper works these two out from its rounded beta.
            step = beta["step"] if quantity in ("smsy", "smsp") else 0
            yield Ours(
                name, quantity, setting, value, value * step / math.sqrt(12) / beta["published"]
            )


def _bootstrapped(results: Mapping[str, LakeResult]) -> Iterator[Ours]:
    for name, result in results.items():
        for statistic in _STATISTICS:
            for quantity, value in result.refits[statistic].items():
                yield Ours(name, str(quantity), f"bootstrap {statistic}", value)
    limits = {name: result.goal for name, result in results.items()}
    for name, (lower, upper) in (limits | {"all": goals.combined_goal(results)}).items():
        yield Ours(name, "goal_lower", "", lower)
        yield Ours(name, "goal_upper", "", upper)


def _in_the_text(
    results: Mapping[str, LakeResult], run: pd.DataFrame, theirs: _Printed
) -> Iterator[Ours]:
    for name, own in by_population(run).items():
        error, total = error_and_total_variance(own["adults"], own["adults_se"] / own["adults"])
        yield Ours(name, "var_ln_adults", "", total)
        yield Ours(name, "sigma2_u_adults", "", error)
        lower, upper = (theirs[name, key, ""]["published"] for key in ("goal_lower", "goal_upper"))
        for key, years in goals.years_against_goal(
            results[name].years["spawners"], (lower, upper)
        ).items():
            yield Ours(name, key, "the paper's goal", years)


def _findings(tally: Tally) -> str:
    lower, upper = (records(tally.of(quantity=key).cells) for key in ("goal_lower", "goal_upper"))
    ranges = [
        f"{low['ours']:,.0f} to {high['ours']:,.0f} for {low['population']} (published: "
        f"{low['published']:,.0f} to {high['published']:,.0f})"
        for low, high in zip(lower, upper, strict=True)
    ]
    return noted(
        "found.lakes",
        fits=tally.of(setting="model.*"),
        refits=tally.of(setting="bootstrap.*"),
        yearly=tally.of(setting=r"\d+"),
        goals=ranges,
        smsy=tally.of(population="Siltcoos", quantity="smsy", setting="model 1").cells.iloc[0],
        why=reason("weighted_mean_square"),
    )
