"""The fitted model run on from its last counts: the forecast, and the hindcast that tests it.

No setting of `[projection]` bears on either.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import ONE_REGION
from bayescoho.model.terms import random_terms
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Singles, sample_paths, singles
from bayescoho.pva.engine.paths import Paths, paths_of
from bayescoho.pva.projection import plan_of
from bayescoho.pva.risk.outcomes import groups_of, labels_of
from bayescoho.pva.scenario.assumptions import as_fitted
from bayescoho.pva.scenario.estimates import typical_ages
from bayescoho.pva.scenario.futures import Futures, futures_of
from bayescoho.pva.scenario.harvest import Policy, policy_of
from bayescoho.pva.scenario.scenario import Scenario, scenario_of
from bayescoho.pva.scenario.thresholds import summed_as
from bayescoho.results.draws import by_population, counted_years, interval, names_of, thinned
from bayescoho.study.schema import Study
from bayescoho.study.sections.populations import Strays
from bayescoho.study.sections.rules import Constant

# A forecast is a few years long, so it can have this many times the paths of a fan chart.
_MORE_PATHS = 5
_MOST_SHARE = 0.99

# The kernel fishes strays too, so some must be left for their number to be met.
_MOST_REMOVAL = 0.999


class Hindcast(NamedTuple):
    """Futures by (population, year, path), from the year after the draws'."""

    spawners: Floats
    """Natural-origin spawners."""
    growth: Floats
    """The recruits of that year's brood, as a multiple of what its curve gives."""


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
    units, regions = (
        plan_of({"bayes": draws}, study, 1).units,
        labels_of(draws, study, "region", ONE_REGION),
    )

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


def hindcast(draws: xr.Dataset, study: Study, conditions: xr.Dataset, paths: int) -> Hindcast:
    """Project draws under the conditions that really came.

    Only the fitted model is run: no setting of `[projection]` applies.

    Parameters
    ----------
    draws
        Parameters and past states. Paths are shared out evenly over them.
    study
        The study that was fitted.
    conditions
        `removal` (the share of the natural run kept from spawning) and `strays` (hatchery-origin
        spawners) by population and year. With covariates, `covariate_value` by population,
        `brood_year` and covariate, in the draws' SDs; where it is NaN, past years are resampled.
    paths
        Futures to simulate.
    """
    names, years = names_of(draws), conditions.sizes["year"]
    conditions = conditions.sel(population=list(names)).transpose("population", ...)
    scenario = scenario_of(thinned(draws, paths), as_fitted(study), dict.fromkeys(names, 1))
    futures = futures_of(scenario, np.arange(paths, dtype=np.uint32), years)
    lead, rows, scale = futures.random.lead, futures.random.rows, scenario.start.scale

    removal = np.clip(conditions["removal"].to_numpy(), 0, _MOST_REMOVAL)
    coming = conditions["strays"].to_numpy() / scale[:, None] / (1 - removal)
    strays = np.zeros((len(names), rows, paths), np.float32)
    strays[:, lead : lead + years] = coming[..., None] * np.resize(scenario.hatchery_success, paths)
    known = futures.conditions._replace(
        survival=_survival(scenario, futures, conditions),
        stray_kind=np.full(len(names), kernel.STRAY_COUNT),
        strays=strays,
    )
    lived = paths_of(
        scenario, Policy(kernel.rates_by_year(removal)), replace(futures, conditions=known)
    )
    natural = lived.output.natural[:, lived.rows] * scale[:, None, None]
    return Hindcast(natural, known.survival[:, lived.rows].astype(float))


def _survival(scenario: Scenario, futures: Futures, conditions: xr.Dataset) -> Singles:
    """Return the block's good and bad years, with real covariates in place of resampled ones."""
    first = int(conditions["year"][0]) - futures.random.lead
    draws, survival = futures.random.paths.astype(int) % scenario.draws, futures.conditions.survival
    for name, covariate in scenario.offsets.covariates.items():
        real = conditions["covariate_value"].sel(covariate=name)
        real = real.reindex(brood_year=first + np.arange(futures.random.rows))
        change = np.nan_to_num(real.to_numpy()[..., None] - futures.covariates[name])
        survival = survival * np.exp(covariate.effect[:, None, draws] * change)
    return singles(survival)
