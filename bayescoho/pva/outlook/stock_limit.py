"""A limit for a whole stock: the total spawners at which all its populations are above their Sgen.

It is read off the projected paths, as Canada's projection-based limit reference points are.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import isotonic_regression

from bayescoho.errors import listed
from bayescoho.pva.advice.question import leading_horizon
from bayescoho.pva.engine.arrays import Flags, Singles
from bayescoho.pva.engine.paths import paths_of
from bayescoho.pva.engine.sizes import sample_paths
from bayescoho.pva.outlook.benchmarks import Benchmarks
from bayescoho.pva.outlook.forecast import regions_of
from bayescoho.pva.plan import plan_of
from bayescoho.pva.risk.stock import stocks_of
from bayescoho.pva.scenario.assumptions import rules_of
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.results.draws import evenly_spaced
from bayescoho.results.intervals import interval
from bayescoho.study.schema import Study

CHANCES = (0.5, 0.66, 0.9)
# The years are ranked by their total, and the chance is counted within each of so many equal parts.
_PARTS = 100
_COLUMNS = ["group", "rule", "horizon", "chance", "spawners", "all_above", "total_above", "reason"]


def stock_limit_table(
    draws: xr.Dataset, study: Study, benchmarks: Mapping[str, Benchmarks]
) -> pd.DataFrame:
    """Return `stock_limit.csv`, for each region that has several populations in one unit.

    It is counted over the years up to the shortest horizon, and again up to the leading one.
    """
    plan, rules, regions = (
        plan_of({"bayes": draws}, study, 1),
        rules_of(study),
        regions_of(draws, study),
    )
    groups = {own: [name for name in regions if regions[name] == own] for own in regions.values()}
    stocks = {stock: own for stock, own in stocks_of(groups, plan.units).items() if len(own) > 1}
    horizons = sorted({min(study.projection.horizons), leading_horizon(study)})
    rows: list[dict[str, Any]] = []
    for stock, members in list(stocks.items()):
        if lacking := [name for name in members if benchmarks[name].level("sgen") is None]:
            reason = (
                f"There is no Sgen for {listed(lacking)}. {benchmarks[lacking[0]].reason('sgen')}"
            )
            rows += [
                {
                    "group": stock,
                    "rule": rule,
                    "horizon": horizon,
                    "chance": chance,
                    "reason": reason,
                }
                for rule in rules
                for horizon in horizons
                for chance in CHANCES
            ]
            del stocks[stock]
    if not stocks:
        return pd.DataFrame(rows, columns=_COLUMNS)

    scenario, years = plan.scenario("bayes"), horizons[-1]
    count = min(sample_paths(len(scenario.names), years), plan.batches.paths)
    futures = futures_of(scenario, np.arange(count, dtype=np.uint32), years)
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
