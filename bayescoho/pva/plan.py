"""What the estimates of one projection share: their populations, draws and paths."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from bayescoho.lifecycle.ages import generation_years
from bayescoho.model.terms import random_terms
from bayescoho.pva.engine.arrays import Integers
from bayescoho.pva.engine.sizes import Batches, batches_of, require_projection_memory
from bayescoho.pva.scenario.assumptions import no_year_effect
from bayescoho.pva.scenario.estimates import names_of, typical_ages, with_past
from bayescoho.pva.scenario.scenario import Scenario, scenario_of
from bayescoho.pva.scenario.thresholds import THRESHOLDS, check_units, levels_of, units_of
from bayescoho.results.draws import evenly_spaced, thinned
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class Plan:
    """The estimates of a study, ready to run through the same paths."""

    study: Study
    estimates: dict[str, xr.Dataset]
    units: dict[str, str]
    """What each population's counts measure. It holds the populations of every estimate."""
    windows: dict[str, int]
    batches: Batches
    draw: Integers
    """The position in the fit of each batch's draw."""
    chain: Integers

    def scenario(self, estimate: str) -> Scenario:
        """Return one estimate as the arrays that the kernel takes."""
        draws = thinned(self.estimates[estimate], self.batches.number)
        return scenario_of(draws, self.study, self.windows)

    def rows(self, estimate: str) -> list[int]:
        """Return the places of an estimate's populations among all."""
        return list(map(list(self.units).index, names_of(self.estimates[estimate])))

    def start_year(self, scenarios: Mapping[str, Scenario]) -> int | None:
        """Return the last year of the past, or None if no estimate starts from the counts."""
        recent = [name for name, scenario in scenarios.items() if scenario.start.recent.any()]
        if not recent or self.study.projection.start == "equilibrium":
            return None
        return int(self.estimates[recent[-1]]["year"][-1])

    def dataset(self) -> xr.Dataset:
        """Return each population's `level`, `units` and `window`, for results to be added to."""
        fullest = {name: draws for draws in self.estimates.values() for name in names_of(draws)}
        levels = [
            [float(level.median) for level in levels_of(fullest[name], self.study, name)]
            for name in self.units
        ]
        return xr.Dataset(
            {
                "level": (("population", "threshold"), levels),
                "units": ("population", list(self.units.values())),
                "window": ("population", list(self.windows.values())),
            },
            {
                "population": list(self.units),
                "estimate": list(self.estimates),
                "threshold": list(THRESHOLDS),
            },
            {"paths": self.batches.paths, "paths_per_draw": self.batches.size},
        )


def plan_of(estimates: Mapping[str, xr.Dataset], study: Study, rules: int) -> Plan:
    """Return the plan for so many `rules`. `given` takes its past from the other estimates."""
    fitted = [draws for estimate, draws in estimates.items() if estimate != "given"]
    complete = dict(estimates)
    if fitted and "given" in estimates:
        complete["given"] = with_past(estimates["given"], estimates.get("point", fitted[0]))
    windows: dict[str, int] = {}
    counted_in: dict[str, str] = {}
    for draws in (*fitted, *complete.values()):
        if not set(names_of(draws)) <= windows.keys():
            for name, ages in typical_ages(draws, study).items():
                windows.setdefault(name, study.setting(name, "window") or generation_years(ages))
        if "units" in draws:
            own = dict(zip(names_of(draws), names_of(draws, "units"), strict=True))
            counted_in = own | counted_in
    units = units_of(study, windows, counted_in)
    check_units(study, units)
    if study.projection.hold_year_effect and fitted and not random_terms(fitted[0], "region"):
        raise no_year_effect()
    require_projection_memory(study, len(units), len(estimates), rules)

    sampled = [draws for draws in estimates.values() if draws.sizes["draw"] > 1]
    batches = batches_of(study, min((draws.sizes["draw"] for draws in sampled), default=None))
    draw = evenly_spaced(sampled[0].sizes["draw"] if sampled else batches.number, batches.number)
    chained = sampled and "chain" in sampled[0].coords
    chain = sampled[0]["chain"].values[draw] if chained else 0 * draw
    return Plan(study, complete, units, windows, batches, draw, chain)
