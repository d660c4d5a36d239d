"""Each population's thresholds and units, and the refusal to mix fish with an index of fish."""

import math
from collections.abc import Iterable, Mapping

from bayescoho.errors import InputError, listed
from bayescoho.study.schema import Study
from bayescoho.study.sections.rules import AbundanceRule

FISH = "fish"
THRESHOLDS = {"critical": "critical_threshold", "quasi-extinction": "quasi_extinction_threshold"}

_HEAD_COUNTS = {"", FISH, "adults", "spawners", "individuals", "number", "numbers", "count"}
_COUNTED_KEYS = (*THRESHOLDS.values(), "failure_threshold", "depensation_threshold")


def levels_of(study: Study, name: str) -> list[float]:
    """Return a population's `THRESHOLDS` in its own units; NaN for one that it lacks."""
    levels = (study.setting(name, key) for key in THRESHOLDS.values())
    return [math.nan if level is None else level for level in levels]


def depensation_of(study: Study, name: str) -> float:
    """Return the spawners at which depensation costs a population 5% of its recruits."""
    level = study.setting(name, "depensation_threshold")
    if level == "critical":
        level = study.setting(name, "critical_threshold")
    if level is None:
        raise InputError(
            f'Key "populations.{name}.critical_threshold": depensation_threshold is "critical", '
            f"but {name} has no such threshold. Give it one, or its own depensation_threshold."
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
            if general and general != "critical" and getattr(own, key) is None:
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
        if not isinstance(rule.levels, dict):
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
