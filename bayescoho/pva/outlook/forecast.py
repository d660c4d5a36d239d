"""The forecast of the next generation's runs, and the whole stock's limit that is read from it.

It is the fitted model run on from the last counts, so no setting of `[projection]` bears on it.

It is read off the projected paths, as Canada's projection-based limit reference points are.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import isotonic_regression

from bayescoho.errors import listed
from bayescoho.lifecycle.ages import generation_years
from bayescoho.model.design import ONE_REGION
from bayescoho.model.terms import random_terms
from bayescoho.pva.advice.question import leading_horizon
from bayescoho.pva.engine.arrays import Flags, Singles, sample_paths
from bayescoho.pva.engine.paths import Paths, as_fitted, paths_of
from bayescoho.pva.outlook.benchmarks import Benchmarks
from bayescoho.pva.outlook.status import counted_years
from bayescoho.pva.projection import plan_of
from bayescoho.pva.risk.joint import groups_of
from bayescoho.pva.risk.outcomes import stocks_of
from bayescoho.pva.scenario.assumptions import rules_of
from bayescoho.pva.scenario.estimates import by_population, names_of, typical_ages
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.scenario import scenario_of
from bayescoho.pva.scenario.thresholds import summed_as
from bayescoho.results.draws import evenly_spaced, interval, thinned
from bayescoho.study.schema import Study
from bayescoho.study.sections.populations import Strays
from bayescoho.study.sections.rules import Constant

# A forecast is a few years long, so it can have this many times the paths of a fan chart.
_MORE_PATHS = 5
_MOST_SHARE = 0.99


def forecast_paths(draws: xr.Dataset, study: Study, years: int) -> Paths:
    """Return the next `years`. Fish that spawn in them meet the recent harvest and hatchery share."""
    names, fitted = names_of(draws), as_fitted(study)
    removal, phos = (
        dict(zip(names, by_population(draws, key, 0).clip(0, _MOST_SHARE).tolist(), strict=True))
        for key in ("recent_removal", "recent_phos")
    )
    populations = {
        name: fitted.population(name).model_copy(update={"strays": Strays(phos=phos[name])})
        for name in names
    }
    paths = _MORE_PATHS * sample_paths(len(names), _MORE_PATHS * (draws.sizes["year"] + years))
    paths = min(paths, study.paths)
    fitted = fitted.model_copy(update={"populations": populations})
    scenario = scenario_of(thinned(draws, paths), fitted, dict.fromkeys(names, 1))
    futures = futures_of(scenario, np.arange(paths, dtype=np.uint32), years)
    return paths_of(scenario, policy_of(Constant(kind="constant", rate=removal), scenario), futures)


def forecast_tables(draws: xr.Dataset, study: Study) -> dict[str, pd.DataFrame]:
    """Return `forecast.csv` and, if the study names any rules, `forecast_rules.csv`.

    A population has a forecast if it was counted within two generations of the study's last count.
    """
    ages = typical_ages(draws, as_fitted(study))
    generations = {
        name: generation
        for name, counted in zip(ages, counted_years(draws), strict=True)
        if counted[-2 * (generation := generation_years(ages[name])) - 1 :].any()
    }
    if not generations:
        return {}
    paths = forecast_paths(draws, study, max(generations.values()))
    runs, first = dict(zip(ages, paths.run, strict=True)), draws["year"].item(-1) + 1
    units, regions = plan_of({"bayes": draws}, study, 1).units, regions_of(draws, study)

    rows = [
        {"population": name, "year": first + ahead, **interval(runs[name][ahead])}
        | {"units": units[name], "kind": "population"}
        | _basis(draws.sel(population=[name]), first + ahead, ages[name])
        | {"region": regions[name], "left_out": ""}
        for p, name in enumerate(ages)
        for ahead in np.flatnonzero(paths.simulated[p, : generations.get(name, 0)]).tolist()
    ]
    for group, everyone in groups_of({"bayes": draws}, study).items():
        members = [name for name in everyone if name in generations]
        # Regions are separate stocks, and an index cannot be added to fish.
        kinds = {(regions[name], summed_as(name, units[name])) for name in members}
        if len(members) > 1 and len(kinds) == len({regions[name] for name in everyone}) == 1:
            # The sum is of paths, so shared years widen it.
            total = np.nansum([runs[name] for name in members], axis=0)
            left_out = ", ".join(name for name in everyone if name not in members)
            rows += [
                {"population": f"{group} (total)" if group in ages else group}
                | {"year": first + ahead, **interval(total[ahead])}
                | {"units": units[members[0]], "kind": "total"}
                | {"carried": "", "covariates_measured": ""}
                | {"region": regions[members[0]], "left_out": left_out}
                for ahead in range(min(generations[name] for name in members))
            ]
    tables = {"forecast": pd.DataFrame(rows)}
    if rules := list(_rule_rows(paths, study, first, generations)):
        tables["forecast_rules"] = pd.DataFrame(rules)
    return tables


def regions_of(draws: xr.Dataset, study: Study) -> dict[str, str]:
    """Return each population's region."""
    names = names_of(draws)
    in_data = names_of(draws, "population_region") if "population_region" in draws else ()
    regions = dict(zip(names, in_data, strict=False))
    return {name: study.population(name).region or regions.get(name, ONE_REGION) for name in names}


def _basis(draws: xr.Dataset, year: int, ages: dict[int, float]) -> dict[str, Any]:
    """Return what one population's forecast for a year rests on."""
    counted, draws = draws["year"][counted_years(draws)[0]], draws.isel(population=0)

    def share_of(broods: xr.DataArray) -> float:
        return sum((share for age, share in ages.items() if year - age in broods), 0.0)

    seen = draws["year"][draws["counted_brood"]] if "counted_brood" in draws else counted[:0]
    measured: list[str] = []
    brood = year - max(ages, key=ages.__getitem__)
    if "covariate_value" in draws and brood in draws["year"]:
        measured = draws["covariate_value"].sel(year=brood).to_series().dropna().index.tolist()
    basis = {
        "parents_counted": share_of(counted),
        "broods_seen": share_of(seen),
        "carried": ", ".join(term.name for term in random_terms(draws) if term.carry in draws),
        "covariates_measured": ", ".join(measured),
    }
    if "smolts" in draws:
        basis["smolts_counted"] = share_of(draws["smolts"].isel(draw=0).dropna("year")["year"])
    return basis


def _rule_rows(
    forecast: Paths, study: Study, first: int, generations: dict[str, int]
) -> Iterator[dict[str, Any]]:
    """Yield the rate that each rule would set if it read the true run, and each tier's chance."""
    scenario = forecast.scenario
    for title, rule in study.rules.items():
        policy = policy_of(rule.model_copy(update={"forecast_cv": 0.0}), scenario)
        if not generations.keys() >= set(
            np.compress(policy.control.weights.any(0), scenario.names)
        ):
            continue  # it reads a run that has no forecast
        paths = paths_of(scenario, policy, forecast.futures)
        rates = paths.rate
        for p, name in enumerate(scenario.names):
            for ahead in np.flatnonzero(paths.simulated[p, : generations.get(name, 0)]).tolist():
                lower_to_upper = interval(rates[p, ahead].astype(float).round(6))
                row = {"population": name, "year": first + ahead, "rule": title} | lower_to_upper
                if policy.tier_count:
                    tiers = paths.tiers(p)[0][ahead]
                    shares = np.bincount(tiers, minlength=policy.tier_count) / len(tiers)
                    row |= {f"tier_{tier}": share for tier, share in enumerate(shares, 1)}
                yield row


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
