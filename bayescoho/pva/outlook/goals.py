"""How the projected paths stand to goals: each population's recovery, and the whole stock's limit.

The limit is read off the paths, as Canada's projection-based limit reference points are.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import isotonic_regression

from bayescoho.errors import listed
from bayescoho.lifecycle import curves
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import ONE_REGION
from bayescoho.pva.advice.question import leading_horizon
from bayescoho.pva.engine.arrays import Flags, Singles, singles
from bayescoho.pva.engine.paths import Paths, paths_of
from bayescoho.pva.outlook.benchmarks import Benchmarks
from bayescoho.pva.projection import Plan, plan_of
from bayescoho.pva.risk.outcomes import GEOMETRIC_MEAN_YEARS, labels_of, stocks_of
from bayescoho.pva.scenario.assumptions import rules_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.thresholds import level_of
from bayescoho.results.draws import evenly_spaced, interval, names_of, thinned
from bayescoho.study.schema import Study

CHANCES = (0.5, 0.66, 0.9)
# The years are ranked by their total, and the chance is counted within each of so many equal parts.
_PARTS = 100
_COLUMNS = ["group", "rule", "horizon", "chance", "spawners", "all_above", "total_above", "reason"]

# A mean that equals its goal reaches it, whatever single precision makes of the sum.
_SUM_ROUNDING = 1e-5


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
            rows += _recovery_rows(plan, estimate, own)
    place = list(goals).index
    return pd.DataFrame(sorted(rows, key=lambda row: place(row["population"])))


def _recovery_rows(
    plan: Plan, estimate: str, wanted: Mapping[str, float | str]
) -> Iterator[dict[str, Any]]:
    study, draws, scenario = plan.study, plan.estimates[estimate], plan.scenario(estimate)
    names, horizons = scenario.names, sorted(study.projection.horizons)
    futures = plan.sample(scenario, horizons[-1])
    count = len(futures.random.paths)
    used = thinned(draws, plan.batches.number)
    goals = {name: level_of(used, study, name, goal) for name, goal in wanted.items()}
    shortfalls = {name: shortfall(draws.sel(population=name), goals[name].median) for name in goals}
    by_path = {name: np.resize(goal.by_draw, count) for name, goal in goals.items()}
    for title, rule in rules_of(study).items():
        policy = policy_of(rule, scenario)
        # The others are simulated only if the rule reads them.
        needed = np.isin(names, list(goals)) | policy.control.weights.any(axis=0)
        paths = paths_of(scenario, policy.only(needed), futures)
        for name in (name for name in goals if policy.control.fished[names.index(name)]):
            met = _goal_met(paths, names.index(name), by_path[name])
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
    return np.asarray(in_mean.astype(np.float32) @ logs >= -_SUM_ROUNDING)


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


def stock_limit_table(
    draws: xr.Dataset, study: Study, benchmarks: Mapping[str, Benchmarks]
) -> pd.DataFrame:
    """Return `stock_limit.csv`, for each region that has several populations in one unit.

    It is counted over the years up to the shortest horizon, and again up to the leading one.
    """
    plan = plan_of({"bayes": draws}, study, 1)
    rules, regions = rules_of(study), labels_of(draws, study, "region", ONE_REGION)
    groups = {own: [name for name in regions if regions[name] == own] for own in regions.values()}
    stocks = {stock: own for stock, own in stocks_of(groups, plan.units).items() if len(own) > 1}
    horizons = sorted({min(study.projection.horizons), leading_horizon(study)})
    rows: list[dict[str, Any]] = []
    for stock, members in list(stocks.items()):
        if lacking := [name for name in members if benchmarks[name].level("sgen") is None]:
            reason = (
                f"There is no Sgen for {listed(lacking)}. {benchmarks[lacking[0]].reason('sgen')}"
            )
            cases = product([stock], rules, horizons, CHANCES)
            rows += [dict(zip(_COLUMNS[:4], case, strict=True), reason=reason) for case in cases]
            del stocks[stock]
    if not stocks:
        return pd.DataFrame(rows, columns=_COLUMNS)

    scenario = plan.scenario("bayes")
    futures = plan.sample(scenario, horizons[-1])
    count = len(futures.random.paths)
    drawn = np.resize(evenly_spaced(draws.sizes["draw"], scenario.draws), count)

    def sgen(name: str) -> Singles:
        own = benchmarks[name].points["sgen"]
        is_own = draws["curve"].sel(population=name) == "ricker"
        return np.asarray(
            own[drawn] if is_own else np.full(count, interval(own)["median"]), np.float32
        )

    levels = {stock: np.array([sgen(name) for name in own]) for stock, own in stocks.items()}
    for title, rule in rules.items():
        paths = paths_of(scenario, policy_of(rule, scenario), futures)
        spawners = paths.spawners
        for stock, members in stocks.items():
            places = list(map(scenario.names.index, members))
            if paths.control.fished[places].all():
                # A line of pink salmon has no part in its absent years, and no Sgen counts as below.
                present, own = paths.simulated[places], spawners[places]
                above = ((own >= levels[stock][:, None]) | ~present[..., None]).all(axis=0)
                total = np.nansum(own, axis=0)
                for horizon in horizons:
                    if len(used := np.flatnonzero(present.any(axis=0)[:horizon])):
                        limits = _limits(total[used].ravel(), above[used].ravel())
                        rows += [
                            {"group": stock, "rule": title, "horizon": horizon} | row
                            for row in limits
                        ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _limits(total: Singles, above: Flags) -> Iterator[dict[str, Any]]:
    """Yield the least total at which the share of years with all `above` reaches each chance."""
    parts = np.array_split(np.argsort(total), min(_PARTS, len(total)))
    middles = np.array([total[part[len(part) // 2]] for part in parts], float)
    shares = isotonic_regression([above[part].mean() for part in parts]).x
    for chance in CHANCES:
        row: dict[str, Any] = {"chance": chance, "all_above": above.mean()}
        if shares[-1] < chance:
            yield row | {"reason": "Even the largest totals do not give that chance."}
        elif shares[0] >= chance:
            yield row | {"reason": "The total hardly ever falls low enough to show the limit."}
        else:
            first = int(np.argmax(shares >= chance))
            limit = np.interp(chance, shares[first - 1 : first + 1], middles[first - 1 : first + 1])
            yield row | {"spawners": limit, "total_above": np.mean(total >= limit), "reason": ""}
