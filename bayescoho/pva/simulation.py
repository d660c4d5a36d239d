"""The paths themselves, year by year, for measures that the projection does not count."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayescoho.pva.engine.arrays import Workspace
from bayescoho.pva.engine.paths import paths_of
from bayescoho.pva.engine.sizes import block_paths, outcome_years
from bayescoho.pva.plan import plan_of
from bayescoho.pva.scenario.assumptions import rules_of
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.thresholds import THRESHOLDS, levels_by_draw
from bayescoho.results.draws import thinned
from bayescoho.runtime.limits import require_memory
from bayescoho.study.schema import Study

_YEARLY = ("spawners", "run", "harvest")
_PATH = ("population", "estimate", "rule", "path")


def simulate_estimates(estimates: Mapping[str, xr.Dataset], study: Study) -> xr.Dataset:
    """Return every path that `project_estimates` counts. `bayescoho.simulate` describes them."""
    rules = rules_of(study)
    plan = plan_of(estimates, study, len(rules))
    years = max(*study.projection.horizons, outcome_years(study))
    past, count = max(plan.windows.values()) - 1, plan.batches.paths
    shape = (len(plan.units), len(estimates), len(rules), count)
    _require_room(4.0 * np.prod(shape[:-1]) * (len(_YEARLY) * years + past), count)

    found = {name: np.full((*shape, years), np.nan, np.float32) for name in _YEARLY}
    before = np.full((*shape, past), np.nan, np.float32)
    scenarios, workspace = {name: plan.scenario(name) for name in estimates}, Workspace()
    for e, (estimate, scenario) in enumerate(scenarios.items()):
        policies = [policy_of(rule, scenario) for rule in rules.values()]
        rows, size = plan.rows(estimate), block_paths(len(scenario.names))
        for first in range(0, count, size):
            block = slice(first, min(first + size, count))
            numbers = np.arange(block.start, block.stop, dtype=np.uint32)
            futures = futures_of(scenario, numbers, years, workspace)
            for r, policy in enumerate(policies):
                paths = paths_of(scenario, policy, futures)
                for name, values in found.items():
                    values[rows, e, r, block] = getattr(paths, name).swapaxes(1, 2)
                before[rows, e, r, block] = paths.past_spawners(past).swapaxes(1, 2)

    levels = np.full((*shape[:2], len(THRESHOLDS), count), np.nan, np.float32)
    for e, estimate in enumerate(scenarios):
        own = levels_by_draw(thinned(plan.estimates[estimate], plan.batches.number), study)
        levels[plan.rows(estimate), e] = own[..., np.arange(count) % own.shape[-1]]

    start_year = plan.start_year(scenarios)
    return (
        plan.dataset()
        .assign({name: ((*_PATH, "year"), values) for name, values in found.items()})
        .assign(past_spawners=((*_PATH, "past_year"), before))
        .assign(path_level=(("population", "estimate", "threshold", "path"), levels))
        .assign_coords(
            rule=list(rules),
            path=np.arange(count),
            draw=("path", np.resize(plan.draw, count)),
            year=np.arange(years) + 1 + (start_year or 0),
            past_year=np.arange(-past, 0) + 1 + (start_year or 0),
        )
        .assign_attrs({} if start_year is None else {"start_year": start_year})
    )


def _require_room(bytes_per_path: float, paths: int) -> None:
    fitting = float(f"{max(1e9 / bytes_per_path, 1):.1g}")
    require_memory(
        2 * bytes_per_path * paths,  # whatever is worked out from the paths takes as much again
        f"Keeping {paths:,} paths, with room to work on them,",
        f"Ask for fewer paths, rates or years: paths={fitting:.0f} would take about 1 GB.",
    )
