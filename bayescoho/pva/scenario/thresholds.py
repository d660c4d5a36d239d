"""Each population's thresholds and units, and the refusal to mix fish with an index of fish."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Floats, ricker_beta
from bayescoho.lifecycle.reference_points import ricker_points
from bayescoho.model.terms import total_sigma
from bayescoho.results.draws import by_draw, interval, names_of
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import BENCHMARKS
from bayescoho.study.sections.rules import AbundanceRule, Escapement

FISH = "fish"
THRESHOLDS = {"critical": "critical_threshold", "quasi-extinction": "quasi_extinction_threshold"}
RICKER_MEDIAN = "ricker_median"
"""The medians of the benchmarks that a study uses, as a fit records them and its draws hold them, by population and benchmark."""

_HEAD_COUNTS = {"", FISH, "adults", "spawners", "individuals", "number", "numbers", "count"}
_COUNTED_KEYS = (*THRESHOLDS.values(), "failure_threshold", "depensation_threshold")


class Level(NamedTuple):
    """A threshold or a goal, in spawners."""

    median: float
    by_draw: Floats | float


def benchmarks_used(study: Study, names: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    """Yield the key, the population and the benchmark, wherever one stands for a number."""
    names = list(names)
    for name in names:
        for key in (*THRESHOLDS.values(), "recovery_goal"):
            if isinstance(value := study.setting(name, key), str):
                section = (
                    f"populations.{name}" if getattr(study.population(name), key) else "projection"
                )
                yield f"{section}.{key}", name, value
    for title, rule in study.rules.items():
        if isinstance(rule, Escapement):
            for reading, members in rule.readings(names).items():
                if isinstance(value := rule.levels_for(reading), str):
                    yield from (
                        (f"rules.{title}.goal", own, value) for own in members if own in names
                    )


def ricker_curves(draws: xr.Dataset, study: Study) -> tuple[Floats, Floats]:
    """Return ln alpha and beta by (population, draw), of the long-run curve that benchmarks belong to."""
    alpha, capacity = (by_draw(draws, name, "population") for name in ("productivity", "capacity"))
    log_alpha = np.log(alpha)
    if study.advice.benchmarks_from == "mean":
        log_alpha += by_draw(draws.assign(total=total_sigma(draws)), "total", "population") ** 2 / 2
    return log_alpha, ricker_beta(alpha, capacity)


def median_label(benchmark: str, study: Study) -> str:
    """Return a benchmark's label in `RICKER_MEDIAN`."""
    return f"{benchmark} of the {study.advice.benchmarks_from} curve"


def level_of(draws: xr.Dataset, study: Study, name: str, value: float | str | None) -> Level:
    """Return a threshold or goal of one population in spawners. It is NaN if there is none.

    A benchmark is each draw's own where the draws are those of a Ricker fit, and infinite in a draw
    that has none. Other draws take the median of the Ricker fit.
    """
    if not isinstance(value, str):
        return Level(math.nan, math.nan) if value is None else Level(value, value)
    own, label, median = draws.sel(population=[name]), median_label(value, study), math.nan
    if RICKER_MEDIAN in own and label in own["benchmark"]:
        median = own[RICKER_MEDIAN].sel(benchmark=label).item()
    is_fitted = "population_region" in own
    if own["curve"].item() == "ricker" and (is_fitted or math.isnan(median)):
        point, share = BENCHMARKS[value]
        levels = share * ricker_points(*ricker_curves(own, study))[point][0]
        median = interval(levels)["median"] if math.isnan(median) else median
        if not math.isnan(median):
            return Level(median, np.nan_to_num(levels, nan=np.inf))
    if math.isnan(median):
        key = next(key for key, _, used in benchmarks_used(study, [name]) if used == value)
        raise InputError(
            f'Key "{key}": {name} has no "{value}" here, which takes a Ricker curve that exceeds '
            'replacement. Give a number, or curve = "ricker". With counts, `assess` fits a Ricker '
            "among its alternatives, and its fit.nc then holds the level."
        )
    return Level(median, median)


def levels_of(draws: xr.Dataset, study: Study, name: str) -> list[Level]:
    """Return a population's `THRESHOLDS` in its own units."""
    return [level_of(draws, study, name, study.setting(name, key)) for key in THRESHOLDS.values()]


def levels_by_draw(draws: xr.Dataset, study: Study) -> Floats:
    """Return the thresholds by (population, threshold, draw)."""
    levels = np.empty((draws.sizes["population"], len(THRESHOLDS), draws.sizes["draw"]))
    for p, name in enumerate(names_of(draws)):
        for t, level in enumerate(levels_of(draws, study, name)):
            levels[p, t] = level.by_draw
    return levels


def depensation_of(study: Study, name: str) -> float:
    """Return the spawners at which depensation costs a population 5% of its recruits."""
    level = study.setting(name, "depensation_threshold")
    if level == "critical":
        level = study.setting(name, "critical_threshold")
    if level is None or isinstance(level, str):
        raise InputError(
            f'Key "populations.{name}.critical_threshold": depensation_threshold is "critical", '
            f"but {name} has no such threshold in numbers of fish. Give it one, or its own depensation_threshold."
        )
    return float(level)


def units_of(study: Study, names: Iterable[str], in_data: Mapping[str, str]) -> dict[str, str]:
    """Return what each population's counts measure: by the study, else by the data, else fish."""
    return {name: study.population(name).units or in_data.get(name) or FISH for name in names}


def check_units(study: Study, units: Mapping[str, str]) -> None:
    """Refuse a number of fish that is set for an index, and a rule that mixes units."""
    measures = {name: measure_of(unit) for name, unit in units.items()}
    for name in (name for name in units if measures[name] != FISH):
        own = study.population(name)
        for key in _COUNTED_KEYS:
            general = getattr(study.projection, key)
            if general and not isinstance(general, str) and getattr(own, key) is None:
                raise InputError(
                    f'Key "projection.{key}": {general:g} is a number of fish, but {name} is '
                    f'counted in {units[name]}. Set {key} in those units under [populations."{name}"].'
                )
        if own.strays and own.strays.releases is not None:
            raise InputError(
                f'Key "populations.{name}.strays": releases give a number of fish, but {name} is '
                f'counted in {units[name]}. Give "spawners" in those units, or "phos".'
            )
    for title, rule in study.rules.items():
        if not isinstance(rule, AbundanceRule):
            continue
        alike = [
            (rule.group_key(group), own, "Read populations of one unit")
            for group, own in rule.groups.items()
        ]
        if not isinstance(rule.levels, dict | str):
            read = tuple(name for own in rule.groups.values() for name in own)
            cure = f"Give a table by {'group' if read else 'population'}"
            alike.append((rule.levels_key, read or tuple(rule.fished(units)), cure))
        for key, members, cure in alike:
            if len({measures[name] for name in members if name in units}) > 1:
                kinds = listed(dict.fromkeys(units[name] for name in members if name in units))
                raise InputError(f'Key "rules.{title}.{key}": it would mix {kinds}. {cure}.')


def summed_as(population: str, unit: str) -> str:
    """Return what a population's counts may be added to: their unit's, but a density to no other."""
    measure = measure_of(unit)
    return population if "per" in measure.split() or "/" in measure else measure


def measure_of(unit: str) -> str:
    """Return units in a plain form, in which every name for a head count is `FISH`."""
    words = " ".join(unit.lower().replace("_", " ").split())
    return FISH if words in _HEAD_COUNTS else words
