"""Harvest rules in the kernel's form, with the forecasts that they read."""

from dataclasses import dataclass

import numpy as np

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import NOTHING, Flags, Integers, Singles, singles
from bayescoho.pva.scenario.futures import Futures
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.study.sections.rules import (
    AbundanceRule,
    Constant,
    Escapement,
    Matrix,
    Rule,
    Schedule,
)

_KINDS = {
    "ramp": kernel.RAMP,
    "steps": kernel.STEPS,
    "escapement": kernel.ESCAPEMENT,
    "matrix": kernel.MATRIX,
}


@dataclass(frozen=True)
class Policy:
    """A rule, ready for the populations of one scenario.

    A *reading* is a number of fish that the rule looks up: one for each of its groups, or else one
    for each population.
    """

    control: kernel.Control
    rule: AbundanceRule | None = None
    """None for a rule that reads nothing."""

    @property
    def tier_count(self) -> int:
        """How many tiers the rule has: its steps, its stretches of ramp, or its cells."""
        if self.rule is None:
            return 0
        return self.control.rates.size + bool(self.control.levels[:, 0].any())

    def only(self, populations: Flags) -> "Policy":
        """Return the rule with only some of its populations simulated."""
        return Policy(self.control._replace(fished=self.control.fished & populations), self.rule)

    def read_by(self, reading: int) -> Integers:
        """Return the populations whose sum is a reading."""
        weights = self.control.weights
        return np.flatnonzero(weights[reading]) if len(weights) else np.array([reading])

    def with_forecasts(self, scenario: Scenario, futures: Futures) -> kernel.Control:
        """Return the rule with the forecasts of a block's paths."""
        control, rule = self.control, self.rule
        if rule is None:
            return control
        readings, forecast = range(len(control.levels)), None
        read = [[scenario.names[p] for p in self.read_by(reading)] for reading in readings]
        if isinstance(rule, Matrix):
            forecast = np.stack([self.survival(scenario, futures, each) for each in readings])
            if rule.groups:  # marine survival is forecast once for the whole fishery
                read = [list(set().union(*read))]
        if cv := rule.forecast_error(scenario.study.projection):
            error = futures.random.errors("forecast", ["\0".join(sorted(own)) for own in read], cv)
            forecast = error if forecast is None else forecast * error
        return control if forecast is None else control._replace(forecast=forecast)

    def survival(self, scenario: Scenario, futures: Futures, reading: int) -> Singles:
        """Return the true survival of a matrix's parent brood, by (return year, path).

        That of a group is its populations' mean, which is geometric for the default measure and
        for a covariate that is logged.
        """
        assert isinstance(self.rule, Matrix)
        name = self.rule.covariate
        by_brood = futures.covariates[name] if name else futures.conditions.survival
        values = np.stack(
            [np.roll(by_brood[p], scenario.parent_age[p], axis=0) for p in self.read_by(reading)]
        )
        if name:
            return scenario.offsets.covariates[name].in_own_units(values, self.read_by(reading))
        return singles(np.exp(np.log(values).mean(axis=0)) if self.rule.groups else values[0])


def policy_of(rule: Rule, scenario: Scenario) -> Policy:
    """Return a rule's policy. It fishes none if the estimate lacks something that the rule reads."""
    fished = np.isin(scenario.names, rule.fished(scenario.names))
    if isinstance(rule, Constant | Schedule):
        return _by_year(rule, scenario, fished)
    if isinstance(rule, Escapement):
        rule = _in_numbers(rule, scenario)
    names, scale, cells = scenario.names, scenario.start.scale, np.array(rule.cells)
    covariate, columns = (rule.covariate, rule.survival) if isinstance(rule, Matrix) else (None, ())
    read = set().union(*rule.groups.values())
    if not read <= set(names) or covariate not in (None, *scenario.offsets.covariates):
        fished[:] = False

    weights = np.array([scale * np.isin(names, own) for own in rule.groups.values()])
    weights = weights.reshape(-1, len(names))
    unit = weights.sum(axis=1) if rule.groups else scale
    levels = np.zeros((len(unit), len(cells)))
    for reading, name in enumerate(rule.groups or names):
        if fished.any() if rule.groups else fished[reading]:
            levels[reading] = np.divide(rule.tier_starts(name), unit[reading])
    control = kernel.Control(
        kind=_KINDS[rule.kind],
        fished=fished,
        starting_rate=singles(_starting_rate(scenario, cells, cells.min()), fished.shape),
        rates=singles(cells),
        levels=singles(np.minimum(levels, 1e30)),
        columns=singles([-np.inf, *np.clip(columns[1:], -1e30, 1e30)]),
        weights=singles(weights / unit[:, None] if rule.groups and fished.any() else weights),
        parent_age=scenario.parent_age,
        forecast=NOTHING,
    )
    return Policy(control, rule)


def _in_numbers(rule: Escapement, scenario: Scenario) -> Escapement:
    """Return the rule with the median of each benchmark, since a manager cannot know the true one."""
    goals = {}
    for reading, members in rule.readings(scenario.names).items():
        goals[reading] = goal = rule.levels_for(reading)
        if isinstance(goal, str):
            goals[reading] = sum(scenario.benchmarks.get((name, goal), 0) for name in members)
    return rule.model_copy(update={"goal": goals})


def _by_year(rule: Constant | Schedule, scenario: Scenario, fished: Flags) -> Policy:
    own = [rule.yearly_rates(name) for name in rule.fished(scenario.names)]
    rates = np.full((len(fished), max(map(len, own), default=1)), np.nan)
    rates[fished] = own or np.nan
    starting = [_starting_rate(scenario, row, row[0]) for row in rates]
    return Policy(kernel.rates_by_year(rates)._replace(starting_rate=singles(starting)))


def _starting_rate(scenario: Scenario, rates: Floats, default: float) -> float:
    """Return the rate before an equilibrium start. A rule with one rate starts like a constant one."""
    usual = scenario.study.projection.starting_rate
    return default if usual is None or np.ptp(rates) == 0 else usual
