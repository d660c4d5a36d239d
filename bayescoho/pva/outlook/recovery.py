"""Recovery: whether the 12-year geometric mean of natural-origin spawners comes to stand at a goal."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle import curves
from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags, singles
from bayescoho.pva.engine.paths import Paths, paths_of
from bayescoho.pva.engine.sizes import sample_paths
from bayescoho.pva.plan import Plan, plan_of
from bayescoho.pva.risk.outcomes import GEOMETRIC_MEAN_YEARS
from bayescoho.pva.scenario.assumptions import rules_of
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.thresholds import level_of
from bayescoho.results.draws import thinned
from bayescoho.study.schema import Study

# A mean that equals its goal reaches it, whatever single precision makes of the sum.
_ROUNDING = 1e-5


def recovery_table(estimates: Mapping[str, xr.Dataset], study: Study) -> pd.DataFrame:
    """Return `recovery.csv`, which is empty if no population has a `recovery_goal`."""
    goals = {name: own.recovery_goal for name, own in study.populations.items()}
    if not any(goals.values()):
        return pd.DataFrame()
    plan = plan_of(estimates, study, 1)
    # The window sets how many past years the paths keep.
    plan = replace(plan, windows=dict.fromkeys(plan.windows, GEOMETRIC_MEAN_YEARS + 1))
    rows: list[dict[str, Any]] = []
    for estimate, draws in estimates.items():
        if own := {name: goal for name in names_of(draws) if (goal := goals.get(name))}:
            rows += _rows(plan, estimate, own)
    place = list(goals).index
    return pd.DataFrame(sorted(rows, key=lambda row: place(row["population"])))


def shortfall(draws: xr.Dataset, goal: float) -> dict[str, float]:
    """Return how one population's curve stands to a goal, with no fishing and no hatchery fish.

    `survival_factor` and `capacity_factor` are the medians of what each alone would have to be
    multiplied by to put the equilibrium at the goal. No capacity will do for a curve that never
    exceeds replacement, so that factor can be infinite.
    """
    curve = draws["curve"].item(), draws["productivity"].to_numpy(), draws["capacity"].to_numpy()
    equilibrium = np.nan_to_num(curves.equilibrium(*curve))
    with np.errstate(divide="ignore"):
        return {
            "equilibrium": float(np.median(equilibrium)),
            "beyond_curve": float(np.mean(equilibrium < goal)),
            "survival_factor": float(np.median(goal / curves.recruits(curve[0], goal, *curve[1:]))),
            "capacity_factor": float(np.median(goal / equilibrium)),
        }


def _rows(plan: Plan, estimate: str, wanted: Mapping[str, float | str]) -> Iterator[dict[str, Any]]:
    study, draws, scenario = plan.study, plan.estimates[estimate], plan.scenario(estimate)
    names, horizons = scenario.names, sorted(study.projection.horizons)
    count = min(sample_paths(len(names), horizons[-1]), plan.batches.paths)
    futures = futures_of(scenario, np.arange(count, dtype=np.uint32), horizons[-1])
    used = thinned(draws, plan.batches.number)
    goals = {name: level_of(used, study, name, goal) for name, goal in wanted.items()}
    shortfalls = {name: shortfall(draws.sel(population=name), goals[name].median) for name in goals}
    for title, rule in rules_of(study).items():
        policy = policy_of(rule, scenario)
        # The others are simulated only if the rule reads them.
        needed = np.isin(names, list(goals)) | policy.control.weights.any(axis=0)
        control = policy.control._replace(fished=policy.control.fished & needed)
        paths = paths_of(scenario, replace(policy, control=control), futures)
        for name in (name for name in goals if control.fished[names.index(name)]):
            met = _goal_met(paths, names.index(name), np.resize(goals[name].by_draw, count))
            reached, held = np.logical_or.accumulate(met).mean(axis=1), met.mean(axis=1)
            for horizon in horizons:
                years = np.argmax(reached >= 0.5) if reached[horizon] >= 0.5 else np.nan
                lasting = np.logical_and.accumulate(held[horizon::-1] >= 0.5).sum()
                yield (
                    {"population": name, "estimate": estimate, "rule": title, "horizon": horizon}
                    | {
                        "goal": goals[name].median,
                        "probability": reached[horizon],
                        "median_years": years,
                    }
                    | {"probability_at_horizon": held[horizon], "paths": count}
                    | shortfalls[name]
                    | {"years_to_hold": horizon + 1 - lasting if lasting else np.nan}
                )


def _goal_met(paths: Paths, p: int, goal: Floats) -> Flags:
    """Return whether the mean is at the goal, by (year, path). Year 0 is the last of the past."""
    scenario, last = paths.scenario, paths.futures.random.years
    years = np.arange(-GEOMETRIC_MEAN_YEARS, last)
    spawners = paths.output.natural[p, paths.rows.start - GEOMETRIC_MEAN_YEARS : paths.rows.stop]
    logs = np.log(np.maximum(spawners * singles(scenario.start.scale[p] / goal), 1e-20))
    back = np.arange(last + 1)[:, None] - years
    in_mean = (back > 0) & (back <= GEOMETRIC_MEAN_YEARS) & scenario.present(years[0], last)[p]
    return np.asarray(in_mean.astype(np.float32) @ logs >= -_ROUNDING)
