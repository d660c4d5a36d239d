"""The yearly paths of a block of futures under one rule, kept whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Flags, Integers, Singles, singles
from bayescoho.pva.scenario.futures import Futures
from bayescoho.pva.scenario.harvest import Policy
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.study.sections.rules import Matrix


@dataclass(frozen=True)
class Paths:
    """Natural-origin fish in the populations' own units, by (population, projected year, path).

    They are NaN for a population that the rule does not fish, and in the years that a line of pink
    salmon is absent. Read them before the next rule is run on the same `futures` in this thread.
    """

    scenario: Scenario
    policy: Policy
    futures: Futures
    control: kernel.Control
    output: kernel.Output
    """The kernel's own arrays: with the last generation, and in units of `scenario.start.scale`."""

    @property
    def rows(self) -> slice:
        """The rows of `output` that are projected years."""
        return slice(self.futures.random.lead, self.futures.random.lead + self.futures.random.years)

    @cached_property
    def simulated(self) -> Flags:
        """Whether there are fish to count, by (population, projected year)."""
        return self.control.fished[:, None] & self.scenario.present(0, self.futures.random.years)

    @property
    def run(self) -> Singles:
        """Adults before harvest."""
        return self._in_fish(self.output.run)

    @property
    def rate(self) -> Singles:
        """The realised harvest rate."""
        return (
            self.output.rate[:, self.rows] * singles(np.where(self.simulated, 1, np.nan))[..., None]
        )

    @property
    def harvest(self) -> Singles:
        """The run times the realised rate."""
        return self.run * self.output.rate[:, self.rows]

    @property
    def spawners(self) -> Singles:
        """Natural-origin spawners."""
        return self._in_fish(self.output.natural)

    def past_spawners(self, years: int) -> Singles:
        """Return the spawners of the last `years` before the projection, NaN before its last generation."""
        counted = self.control.fished[:, None] & self.scenario.present(-years, 0)
        scale = np.where(counted, self.scenario.start.scale[:, None], np.nan)
        rows = np.arange(-years, 0) + self.futures.random.lead
        scale[:, rows < 0] = np.nan
        return self.output.natural[:, np.maximum(rows, 0)] * singles(scale)[..., None]

    def tiers(self, p: int) -> tuple[Integers, Integers]:
        """Return the true tier of a population and the forecast one, by (projected year, path).

        Tiers count from 0, and a matrix's cells row by row. Under `weakest_of` the tier is that of
        the group which sets the rate, or the lowest among groups that set the same rate.
        """
        return self._shared_tiers if len(self.control.weights) else self._looked_up(p)[0]

    def _in_fish(self, values: Singles) -> Singles:
        scale = np.where(self.simulated, self.scenario.start.scale[:, None], np.nan)
        return values[:, self.rows] * singles(scale)[..., None]

    @cached_property
    def _shared_tiers(self) -> tuple[Integers, Integers]:
        rule, scenario = self.policy.rule, self.scenario
        assert rule is not None
        if len(rule.groups) == 1:
            return self._looked_up(0)[0]
        tiers, rates = [], []
        for reading, group in enumerate(rule.groups):
            own, seen = self._looked_up(reading)
            unit = scenario.start.scale[self.policy.read_by(reading)].sum()
            tiers.append(own)
            rates.append([rule.target(group, unit * fish, survival) for fish, survival in seen])
        weakest = np.array(rates) == np.min(rates, axis=0)
        true, forecast = np.where(weakest, tiers, self.policy.tier_count).min(axis=0)
        return true, forecast

    def _looked_up(
        self, reading: int
    ) -> tuple[tuple[Integers, Integers], list[tuple[Singles, Singles]]]:
        """Return a reading's true and forecast tiers, and the fish and survival behind each."""
        policy, control, rows = self.policy, self.control, self.rows
        matrix = isinstance(policy.rule, Matrix)
        fish = np.zeros_like(self.output.run[0, rows])
        for p in policy.read_by(reading):
            parents = self.output.natural[p], control.parent_age[p]
            own = (np.roll(*parents, axis=0) if matrix else self.output.run[p])[rows]
            fish += control.weights[reading, p] * own if len(control.weights) else own
        if matrix:
            survival = policy.survival(self.scenario, self.futures, reading)[rows]
            seen = [(fish, survival), (fish, control.forecast[reading, rows])]
        else:
            forecast = fish * control.forecast[reading, rows] if len(control.forecast) else fish
            seen = [(fish, fish), (forecast, fish)]
        edges = control.levels[reading, int(policy.tier_count == control.rates.size) :]
        true, forecast_tier = (
            _passed(fish, edges) * len(control.columns) + _passed(survival, control.columns[1:])
            for fish, survival in seen
        )
        return (true, forecast_tier), seen


def paths_of(scenario: Scenario, policy: Policy, futures: Futures) -> Paths:
    """Run a block of `futures` under a rule, and keep every year."""
    control, random = policy.control, futures.random
    if control.fished.any():
        control = policy.with_forecasts(scenario, futures)
    world = futures.life, futures.past, futures.conditions
    output = kernel.every_year(*world, control, random.years, random.workspace)
    return Paths(scenario, policy, futures, control, output)


def _passed(values: Singles, edges: Singles) -> Integers:
    count = np.zeros(values.shape, np.int16)
    for edge in edges:
        count += values >= edge
    return count  # type: ignore[return-value]
