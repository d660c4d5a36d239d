"""The forecast: each year's natural run before harvest, for the next generation.

It is the fitted model run on from the last counts, so no setting of `[projection]` bears on it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.ages import generation_years
from bayescoho.model.terms import random_terms
from bayescoho.pva.engine.hindcast import as_fitted
from bayescoho.pva.engine.paths import Paths, paths_of
from bayescoho.pva.engine.sizes import sample_paths
from bayescoho.pva.plan import plan_of
from bayescoho.pva.risk.joint import groups_of
from bayescoho.pva.scenario.estimates import by_population, names_of, typical_ages
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.scenario import scenario_of
from bayescoho.pva.scenario.thresholds import summed_as
from bayescoho.results.draws import thinned
from bayescoho.results.intervals import interval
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
    paths = min(paths, study.projection.paths)
    fitted = fitted.model_copy(update={"populations": populations})
    scenario = scenario_of(thinned(draws, paths), fitted, dict.fromkeys(names, 1))
    futures = futures_of(scenario, np.arange(paths, dtype=np.uint32), years)
    return paths_of(scenario, policy_of(Constant(kind="constant", rate=removal), scenario), futures)


def forecast_tables(draws: xr.Dataset, study: Study) -> dict[str, pd.DataFrame]:
    """Return `forecast.csv` and, if the study names any rules, `forecast_rules.csv`."""
    ages = typical_ages(draws, as_fitted(study))
    generations = {name: generation_years(own) for name, own in ages.items()}
    paths = forecast_paths(draws, study, max(generations.values()))
    runs, first = dict(zip(ages, paths.run, strict=True)), draws["year"].item(-1) + 1
    units = plan_of({"bayes": draws}, study, 1).units

    rows = [
        {"population": name, "year": first + ahead, **interval(runs[name][ahead])}
        | {"units": units[name], "kind": "population"}
        | _basis(draws.sel(population=name), first + ahead, ages[name])
        for p, name in enumerate(ages)
        for ahead in np.flatnonzero(paths.simulated[p, : generations[name]]).tolist()
    ]
    for group, members in groups_of({"bayes": draws}, study).items():
        # An index cannot be added to fish. The sum is of paths, so shared years widen it.
        if len(members) > 1 and len({summed_as(name, units[name]) for name in members}) == 1:
            total = np.nansum([runs[name] for name in members], axis=0)
            rows += [
                {"population": f"{group} (total)" if group in ages else group}
                | {"year": first + ahead, **interval(total[ahead])}
                | {"units": units[members[0]], "kind": "total"}
                for ahead in range(min(generations[name] for name in members))
            ]
    tables = {"forecast": pd.DataFrame(rows).fillna({"carried": "", "covariates_measured": ""})}
    if rules := list(_rule_rows(paths, study, first, generations)):
        tables["forecast_rules"] = pd.DataFrame(rules)
    return tables


def _basis(draws: xr.Dataset, year: int, ages: dict[int, float]) -> dict[str, Any]:
    """Return what one population's forecast for a year rests on."""

    def share_known(state: str) -> float:
        known = draws[state].isel(draw=0).dropna("year")["year"] if state in draws else []
        return sum((share for age, share in ages.items() if year - age in known), 0.0)

    measured: list[str] = []
    brood = year - max(ages, key=ages.__getitem__)
    if "covariate_value" in draws and brood in draws["year"]:
        measured = draws["covariate_value"].sel(year=brood).to_series().dropna().index.tolist()
    return {
        "parents_counted": share_known("natural_spawners"),
        "broods_seen": share_known("recruits"),
        "carried": ", ".join(term.name for term in random_terms(draws) if term.carry in draws),
        "covariates_measured": ", ".join(measured),
    } | ({"smolts_counted": share_known("smolts")} if "smolts" in draws else {})


def _rule_rows(
    forecast: Paths, study: Study, first: int, generations: dict[str, int]
) -> Iterator[dict[str, Any]]:
    """Yield the rate that each rule would set if it read the true run, and each tier's chance."""
    scenario = forecast.scenario
    for title, rule in study.rules.items():
        policy = policy_of(rule.model_copy(update={"forecast_cv": 0.0}), scenario)
        paths = paths_of(scenario, policy, forecast.futures)
        rates = paths.rate
        for p, name in enumerate(scenario.names):
            for ahead in np.flatnonzero(paths.simulated[p, : generations[name]]).tolist():
                lower_to_upper = interval(rates[p, ahead].astype(float).round(6))
                row = {"population": name, "year": first + ahead, "rule": title} | lower_to_upper
                if policy.tier_count:
                    tiers = paths.tiers(p)[0][ahead]
                    shares = np.bincount(tiers, minlength=policy.tier_count) / len(tiers)
                    row |= {f"tier_{tier}": share for tier, share in enumerate(shares, 1)}
                yield row
