"""Harvest rules in the kernel's form, and the tiers that they put a year in."""

from dataclasses import dataclass

import numpy as np

from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.blocks import rates_by_year
from bayescoho.pva.engine.kernel import Integers, Singles
from bayescoho.pva.engine.randomness import singles
from bayescoho.pva.scenario.futures import Block, errors
from bayescoho.pva.scenario.rule_names import forecast_cv
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.study.rules import Rule

_KINDS = {
    "ramp": kernel.RAMP,
    "steps": kernel.STEPS,
    "escapement": kernel.ESCAPEMENT,
    "matrix": kernel.MATRIX,
}


@dataclass(frozen=True)
class Policy:
    """A rule, ready for the populations of one scenario."""

    control: kernel.Control
    forecast_cv: float = 0.0
    covariate: str | None = None


def policy_of(rule: Rule, scenario: Scenario) -> Policy:
    """Return a rule's policy. It fishes none if the estimate lacks something that the rule reads."""
    names, scale, cells = scenario.names, scenario.start.scale, np.array(rule.cells)
    fished = np.isin(names, rule.fished(names))
    if not set(rule.reads or ()) <= set(names) or rule.covariate not in (
        None,
        *scenario.covariates,
    ):
        fished[:] = False
    usual = scenario.study.projection.starting_rate
    if rule.kind in ("constant", "schedule"):
        control = rates_by_year(np.where(fished[:, None], cells.T, np.nan))
        if usual is not None and np.ptp(cells) > 0:
            control = control._replace(starting_rate=singles(usual, fished.shape))
        return Policy(control)

    # A rule with one rate throughout is a constant one, and starts like it.
    starting = cells.min() if usual is None or np.ptp(cells) == 0 else usual
    levels = np.zeros((len(names), len(cells)))
    for p in np.flatnonzero(fished):
        own = rule.levels[names[p]] if isinstance(rule.levels, dict) else rule.levels
        levels[p] = (0, own) if rule.kind == "escapement" else own
    weights = scale * np.isin(names, rule.reads or ())
    unit = np.full_like(scale, weights.sum()) if weights.any() else scale
    control = kernel.Control(
        kind=_KINDS[rule.kind],
        fished=fished,
        starting_rate=singles(starting, fished.shape),
        rates=singles(cells),
        levels=singles(np.minimum(levels / unit[:, None], 1e30)),
        columns=singles([-np.inf, *np.clip((rule.survival or (0,))[1:], -1e30, 1e30)]),
        weights=singles(weights / unit if rule.reads else []),
        parent_age=scenario.parent_age,
        forecast=singles(0, (0, 0, 0)),
    )
    return Policy(control, forecast_cv(rule, scenario.study), rule.covariate)


def control_of(policy: Policy, scenario: Scenario, block: Block) -> kernel.Control:
    """Return a policy with the forecasts of a block's paths."""
    control = policy.control
    forecast = _survival(policy, scenario, block) if control.kind == kernel.MATRIX else None
    if policy.forecast_cv:
        read = list(scenario.names)
        if len(control.weights):
            read = ["\0".join(sorted(read[p] for p in np.flatnonzero(control.weights)))]
        error = errors(block.chance, "forecast", read, policy.forecast_cv)
        forecast = error if forecast is None else forecast * error
    return control if forecast is None else control._replace(forecast=forecast)


def tier_count(control: kernel.Control) -> int:
    """Return how many tiers a rule has: its steps, its stretches of ramp, or its cells."""
    if control.kind == kernel.BY_YEAR:
        return 0
    starts_above_zero = bool(control.levels[control.fished, 0].any())
    return control.rates.size + starts_above_zero


def tiers(
    policy: Policy,
    control: kernel.Control,
    scenario: Scenario,
    block: Block,
    state: kernel.State,
    p: int,
) -> tuple[Integers, Integers]:
    """Return the true tier and the forecast one by (year, path), from whole trajectories."""
    summed, matrix = len(control.weights) > 0, control.kind == kernel.MATRIX
    source = 0 if summed else p
    reading = np.zeros_like(state.run[p])
    for q in np.flatnonzero(control.weights) if summed else [p]:
        read = np.roll(state.natural[q], control.parent_age[q], axis=0) if matrix else state.run[q]
        reading += control.weights[q] * read if summed else read
    edges = control.levels[p, int(tier_count(control) == control.rates.size) :]
    true = _passed(reading, edges)
    if matrix:
        row, columns = true * len(control.columns), control.columns[1:]
        survival = _survival(policy, scenario, block, p)[0]
        return row + _passed(survival, columns), row + _passed(control.forecast[source], columns)
    return true, _passed(reading * control.forecast[source], edges) if policy.forecast_cv else true


def _passed(values: Singles, edges: Singles) -> Integers:
    count = np.zeros(values.shape, np.int16)
    for edge in edges:
        count += values >= edge
    return count  # type: ignore[return-value]


def _survival(policy: Policy, scenario: Scenario, block: Block, only: int | None = None) -> Singles:
    """Return the parent brood's true survival by (population, return year, path).

    A rule that reads several populations has one row: their mean, which is geometric for the
    default measure and for a covariate that is logged.
    """
    summed = len(policy.control.weights) > 0
    read = range(len(scenario.names)) if only is None else [only]
    by_brood = block.covariates[policy.covariate] if policy.covariate else block.future.growth
    values = np.stack(
        [
            np.roll(by_brood[p], scenario.parent_age[p], axis=0)
            for p in (np.flatnonzero(policy.control.weights) if summed else read)
        ]
    )
    if policy.covariate:
        values = values.mean(axis=0, keepdims=True) if summed else values
        return scenario.covariates[policy.covariate].in_own_units(values)
    return np.exp(np.log(values).mean(axis=0, keepdims=True)) if summed else values
