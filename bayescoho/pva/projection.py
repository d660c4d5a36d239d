"""From parameter draws to risk, or to the paths themselves.

A projection is an `xarray.Dataset`, whose variables `docs/reference/results.md` lists. A *cell* is
(population, estimate, rule, horizon, threshold) and a *case* is (population, estimate, rule).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.terms import random_terms
from bayescoho.pva.engine import arrays
from bayescoho.pva.engine.arrays import Batches, Flags, Integers, Workspace
from bayescoho.pva.engine.paths import paths_of
from bayescoho.pva.engine.runs import Sums, depensatory, run_paths
from bayescoho.pva.risk.medians import errors_of_medians
from bayescoho.pva.risk.outcomes import (
    PERCENTILES,
    groups_of,
    mean_outcomes,
    outcomes_of,
    stocks_of,
)
from bayescoho.pva.risk.uncertainty import risk_interval, share_and_error
from bayescoho.pva.scenario import thresholds
from bayescoho.pva.scenario.assumptions import no_year_effect, rules_of
from bayescoho.pva.scenario.estimates import typical_ages, with_given_past
from bayescoho.pva.scenario.futures import Futures, futures_of
from bayescoho.pva.scenario.harvest import Policy, policy_of
from bayescoho.pva.scenario.scenario import Scenario, scenario_of
from bayescoho.results.draws import evenly_spaced, names_of, thinned
from bayescoho.runtime.limits import require_memory
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.sections.rules import Constant, Rule

_TAKEN = "catch_weighted_rate"
_YEARLY = ("spawners", "run", "harvest")
_PATH = ("population", "estimate", "rule", "path")

# The axes that follow (population, estimate) or, for joint risk, (group, estimate).
_CELL = ("rule", "horizon", "threshold")
_AXES = {
    **dict.fromkeys(("risk", "mcse", "lower", "upper", "risk_without_depensation"), _CELL),
    "draw_risk": (*_CELL, "draw"),
    "no_equilibrium": (),
    "recent_start": (),
    "tier_frequency": ("rule", "tier"),
    "used_tier_frequency": ("rule", "tier"),
    "stock_used_tier_frequency": ("rule", "tier"),
    "spawners": ("rule", "percentile", "year"),
    "joint_risk": (*_CELL, "at_least"),
    "joint_mcse": (*_CELL, "at_least"),
    "joint_size": _CELL,
}
# The first axis of the variables whose names start so. The others are by population.
_FIRST_AXES = {"joint": "group", "stock": "stock"}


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

    def sample(self, scenario: Scenario, years: int) -> Futures:
        """Return the first paths, as many as can be kept whole."""
        count = min(arrays.sample_paths(len(scenario.names), years), self.batches.paths)
        return futures_of(scenario, np.arange(count, dtype=np.uint32), years)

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
            [float(level.median) for level in thresholds.levels_of(fullest[name], self.study, name)]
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
                "threshold": list(thresholds.THRESHOLDS),
            },
            {"paths": self.batches.paths, "paths_per_draw": self.batches.size},
        )


def plan_of(estimates: Mapping[str, xr.Dataset], study: Study, rules: int) -> Plan:
    """Return the plan for so many `rules`. `given` takes its past from the other estimates."""
    fitted = [draws for estimate, draws in estimates.items() if estimate != "given"]
    complete = with_given_past(estimates)
    windows: dict[str, int] = {}
    counted_in: dict[str, str] = {}
    for draws in (*fitted, *complete.values()):
        if not set(names_of(draws)) <= windows.keys():
            for name, ages in typical_ages(draws, study).items():
                windows.setdefault(name, study.setting(name, "window") or generation_years(ages))
        if "units" in draws:
            own = dict(zip(names_of(draws), names_of(draws, "units"), strict=True))
            counted_in = own | counted_in
    units = thresholds.units_of(study, windows, counted_in)
    thresholds.check_units(study, units)
    if study.projection.hold_year_effect and fitted and not random_terms(fitted[0], "region"):
        raise no_year_effect()
    arrays.require_projection_memory(study, len(units), len(estimates), rules)

    sampled = [draws for draws in estimates.values() if draws.sizes["draw"] > 1]
    batches = arrays.batches_of(
        study, min((draws.sizes["draw"] for draws in sampled), default=None)
    )
    draw = evenly_spaced(sampled[0].sizes["draw"] if sampled else batches.number, batches.number)
    chained = sampled and "chain" in sampled[0].coords
    chain = sampled[0]["chain"].values[draw] if chained else 0 * draw
    return Plan(study, complete, units, windows, batches, draw, chain)


def project_estimates(
    estimates: Mapping[str, xr.Dataset], study: Study, *, outcomes: bool = True
) -> xr.Dataset:
    """Project each estimate under each of the study's rules, through the same random years.

    Parameters
    ----------
    estimates
        Draws by name: `given`, `point` or `bayes`. `given` takes its past spawners, ages and units
        from the others; to project it alone, pass it through `with_past`.
    study
        The scenario.
    outcomes
        Whether to work out spawners and harvest, besides risk.

    Returns
    -------
    xarray.Dataset
        As this module describes.
    """
    rules, years = rules_of(study), arrays.outcome_years(study)
    plan = plan_of(estimates, study, len(rules))
    groups = groups_of(estimates, study)
    stocks = stocks_of(groups_of(estimates, study, repeats=True), plan.units)
    found, scenarios = {}, {estimate: plan.scenario(estimate) for estimate in estimates}
    with _progress(plan) as advance:
        for estimate, scenario in scenarios.items():
            policies = [policy_of(rule, scenario) for rule in rules.values()]
            members = _members(groups, scenario)
            measures = scenario.measures(sorted(study.projection.horizons), years * outcomes)
            sums = run_paths(scenario, policies, plan.batches, measures, members, advance)

            by_rule = _risks(plan, scenario, sums)
            by_rule |= _uncertainties(plan, scenario, sums)
            _blank(by_rule, scenario, policies)
            by_rule |= _joint_risks(plan, scenario, sums, members, by_rule["risk"])
            if estimate == "point" and "bayes" in scenarios and scenarios["bayes"].draws > 1:
                draws, paths = plan.estimates["bayes"], plan.batches.paths
                errors = errors_of_medians(scenario, draws, rules.values(), members, paths)
                by_rule |= {key: np.hypot(by_rule[key], own) for key, own in errors.items()}
            if outcomes:
                summed = _members(stocks, scenario)
                by_rule |= outcomes_of(scenario, policies, plan.batches, sums.totals, years, summed)
            found[estimate] = {name: values.swapaxes(0, 1) for name, values in by_rule.items()}
            found[estimate]["no_equilibrium"] = (scenario.life.productivity <= 1).mean(axis=1)
            found[estimate]["recent_start"] = scenario.start.recent.mean(axis=1)

    projection, start_year = _dataset(plan, found, rules), plan.start_year(scenarios)
    stock_units = [plan.units[members[0]] for members in stocks.values()]
    projection = projection.assign(stock_units=("stock", stock_units))
    projection = projection.assign_coords(
        group=list(groups),
        stock=list(stocks),
        at_least=np.arange(projection.sizes["at_least"]) + 1,
        tier=np.arange(projection.sizes.get("tier", 0)) + 1,
        percentile=list(PERCENTILES),
        year=np.arange(years) + 1 + (start_year or 0),
    )
    return projection.assign_attrs(
        {"outcome_years": years} | ({} if start_year is None else {"start_year": start_year})
    )


def project_risk(
    estimates: Mapping[str, xr.Dataset],
    study: Study,
    rules: Sequence[float] | Mapping[Any, Rule] | None = None,
    *,
    catch: bool = False,
) -> xr.Dataset:
    """Return only `risk`, `mcse`, `draw_risk`, `rate` and `level`, as `project_estimates` gives them.

    The `mcse` of `point` is that of its paths alone. Other `rules` can take the place of the study's:
    by name, or as a list of constant rates, which `rule` then numbers from 0. With `catch`, there is
    `catch_weighted_rate` too.
    """
    rules = rules_of(study) if rules is None else rules
    if not isinstance(rules, Mapping):
        rules = {place: Constant(kind="constant", rate=rate) for place, rate in enumerate(rules)}
    plan, found = plan_of(estimates, study, len(rules)), {}
    years = arrays.outcome_years(study) if catch else 0
    with _progress(plan) as advance:
        for estimate in plan.estimates:
            scenario = plan.scenario(estimate)
            policies = [policy_of(rule, scenario) for rule in rules.values()]
            measures = scenario.measures(sorted(study.projection.horizons), years)
            sums = run_paths(scenario, policies, plan.batches, measures, None, advance)
            by_rule = _risks(plan, scenario, sums)
            if catch:
                by_rule[_TAKEN] = mean_outcomes(scenario, sums.totals, years)[_TAKEN]
            _blank(by_rule, scenario, policies)
            found[estimate] = {name: values.swapaxes(0, 1) for name, values in by_rule.items()}
    return _dataset(plan, found, rules)


def risk_under(
    rules: Mapping[str, Rule],
    estimates: Mapping[str, xr.Dataset],
    study: Study,
    projection: xr.Dataset | None = None,
    *,
    catch: bool = False,
) -> xr.Dataset:
    """Return the `risk` and `draw_risk` of some rules, running only those that the study's `projection` lacks.

    `catch` is as for `project_risk`.
    """
    parts, missing = [], dict(rules)
    kept = ["risk", "draw_risk", _TAKEN] if catch else ["risk", "draw_risk"]
    if projection is not None:
        own = rules_of(study)
        if held := [name for name in rules if own.get(name) == rules[name]]:
            names = list(
                dict.fromkeys(name for draws in estimates.values() for name in names_of(draws))
            )
            parts.append(
                projection[kept].sel(population=names, estimate=list(estimates), rule=held)
            )
            missing = {name: rule for name, rule in rules.items() if name not in held}
    if missing:
        parts.append(project_risk(estimates, study, missing, catch=catch)[kept])
    return xr.concat(parts, "rule", coords="minimal", compat="override", join="exact").sel(
        rule=list(rules)
    )


def simulate_estimates(estimates: Mapping[str, xr.Dataset], study: Study) -> xr.Dataset:
    """Return every path that `project_estimates` counts. `bayescoho.simulate` describes them."""
    rules = rules_of(study)
    plan = plan_of(estimates, study, len(rules))
    years = max(*study.projection.horizons, arrays.outcome_years(study))
    past, count = max(plan.windows.values()) - 1, plan.batches.paths
    shape = (len(plan.units), len(estimates), len(rules), count)
    _require_room(4.0 * np.prod(shape[:-1]) * (len(_YEARLY) * years + past), count)

    found = {name: np.full((*shape, years), np.nan, np.float32) for name in _YEARLY}
    before = np.full((*shape, past), np.nan, np.float32)
    scenarios, workspace = {name: plan.scenario(name) for name in estimates}, Workspace()
    for e, (estimate, scenario) in enumerate(scenarios.items()):
        policies = [policy_of(rule, scenario) for rule in rules.values()]
        rows, size = plan.rows(estimate), arrays.block_paths(len(scenario.names))
        for first in range(0, count, size):
            block = slice(first, min(first + size, count))
            numbers = np.arange(block.start, block.stop, dtype=np.uint32)
            futures = futures_of(scenario, numbers, years, workspace)
            for r, policy in enumerate(policies):
                paths = paths_of(scenario, policy, futures)
                for name, values in found.items():
                    values[rows, e, r, block] = getattr(paths, name).swapaxes(1, 2)
                before[rows, e, r, block] = paths.past_spawners(past).swapaxes(1, 2)

    levels = np.full((*shape[:2], len(thresholds.THRESHOLDS), count), np.nan, np.float32)
    for e, estimate in enumerate(scenarios):
        own = thresholds.levels_by_draw(
            thinned(plan.estimates[estimate], plan.batches.number), study
        )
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


@contextmanager
def _progress(plan: Plan) -> Iterator[Callable[[int], None]]:
    done = 0
    with progress("Projecting", len(plan.estimates) * plan.batches.paths) as show:

        def advance(paths: int) -> None:
            nonlocal done
            done += paths
            show(done)

        yield advance


def _members(groups: Mapping[str, list[str]], scenario: Scenario) -> Flags:
    return np.array([np.isin(scenario.names, members) for members in groups.values()])


def _sampling(plan: Plan, scenario: Scenario) -> tuple[Batches, Integers | None]:
    return plan.batches, plan.chain if scenario.draws > 1 else None


def _risks(plan: Plan, scenario: Scenario, sums: Sums) -> dict[str, Any]:
    risk, error = share_and_error(sums.failures, *_sampling(plan, scenario))
    draw_risk = np.divide(sums.failures, plan.batches.size, dtype=np.float32)
    return {"risk": risk, "mcse": error, "draw_risk": draw_risk}


def _uncertainties(plan: Plan, scenario: Scenario, sums: Sums) -> dict[str, Floats]:
    spared = sums.spared_failures[..., 0] / plan.batches.paths
    spared[:, ~depensatory(scenario)] = np.nan
    ends = np.full((*spared.shape, 2), np.nan)
    if scenario.draws > 1:
        ends = risk_interval(sums.failures, plan.batches.size)
    return {"lower": ends[..., 0], "upper": ends[..., 1], "risk_without_depensation": spared}


def _joint_risks(
    plan: Plan, scenario: Scenario, sums: Sums, members: Flags, risk: Floats
) -> dict[str, Floats]:
    """Return the chance that at least k of a group fall. A member counts wherever it has a `risk`."""
    size = np.einsum("gp,rpht->rght", members.astype(float), ~np.isnan(risk))
    joint, error = share_and_error(sums.at_least(), *_sampling(plan, scenario))
    impossible = np.arange(1, joint.shape[-1] + 1) > size[..., None]
    joint[impossible] = error[impossible] = size[size == 0] = np.nan
    return {"joint_risk": joint, "joint_mcse": error, "joint_size": size}


def _blank(by_rule: dict[str, Floats], scenario: Scenario, policies: list[Policy]) -> None:
    """Set NaN where a rule does not fish a population, or a population lacks a threshold."""
    unfished = ~np.array([policy.control.fished for policy in policies])
    for name, values in by_rule.items():
        values[unfished] = np.nan
        if "threshold" in _AXES.get(name, ()):
            np.moveaxis(values, (1, 3), (0, 1))[np.isnan(scenario.levels[..., 0])] = np.nan


def _dataset(
    plan: Plan, found: dict[str, dict[str, Floats]], rules: Mapping[Any, Rule]
) -> xr.Dataset:
    """Lay each estimate's arrays, by (population or group, ...), into one Dataset."""
    variables: dict[str, Any] = {}
    for name, example in next(iter(found.values())).items():
        first = _FIRST_AXES.get(name.split("_")[0], "population")
        joint = first != "population"
        shape = np.max([own[name].shape for own in found.values()], axis=0)
        size = (shape[0] if joint else len(plan.units), len(found), *shape[1:])
        values = np.full(size, np.nan, example.dtype)
        for e, (estimate, own) in enumerate(found.items()):
            ends = tuple(slice(length) for length in own[name].shape[1:])
            values[(np.arange(shape[0]) if joint else plan.rows(estimate), e, *ends)] = own[name]
        variables[name] = ((first, "estimate", *_AXES.get(name, ("rule",))), values)
    variables["rate"] = "rule", list(map(_one_rate, rules.values()))
    coords: dict[str, Any] = {
        "rule": list(rules),
        "horizon": sorted(plan.study.projection.horizons),
    }
    coords |= {"draw": plan.draw, "chain": ("draw", plan.chain)}
    return plan.dataset().assign(variables).assign_coords(coords)


def _require_room(bytes_per_path: float, paths: int) -> None:
    fitting = float(f"{max(1e9 / bytes_per_path, 1):.1g}")
    require_memory(
        2 * bytes_per_path * paths,  # whatever is worked out from the paths takes as much again
        f"Keeping {paths:,} paths, with room to work on them,",
        f"Ask for fewer paths, rates or years: paths={fitting:.0f} would take about 1 GB.",
    )


def _one_rate(rule: Rule) -> float:
    """Return the rate of a constant rule that has one for all its populations, or else NaN."""
    if not isinstance(rule, Constant):
        return np.nan
    rates = {rule.yearly_rates(name)[0] for name in rule.named() or [""]}
    return rates.pop() if len(rates) == 1 else np.nan
