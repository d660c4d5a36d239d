"""Run every path of a scenario under every rule, a block at a time, on all cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import batched
from typing import NamedTuple

import numpy as np

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Batches, Counts, Flags, Workspace, block_paths
from bayescoho.pva.engine.kernel import new_output
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import Policy
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.runtime.limits import thread_count

# Each run of a team holds its lowest means by horizon, so this bounds their memory.
_HORIZONS_IN_A_TEAM = 32


@dataclass(frozen=True)
class Sums:
    """Counts and sums over all paths."""

    failures: Counts
    """Paths that fell below, by (rule, population, horizon, threshold, batch)."""
    spared_failures: Counts
    """The same with no depensation or recruitment failure, with all batches as one."""
    together: Counts
    """Paths in which exactly k fell, by (rule, group, horizon, threshold, k, batch)."""
    totals: Floats
    """Means for one path, by (rule, population, `kernel.HARVEST` to `kernel.RATE`), if it is fished."""

    def at_least(self) -> Counts:
        """Return the paths in which k or more fell, from k = 1, on the axes of `together`."""
        return np.cumsum(self.together[..., :0:-1, :], axis=-2, dtype=np.uint32)[..., ::-1, :]


class _Run(NamedTuple):
    """A rule's pass through a block. One that `is_spared` has no depensation or recruitment failure."""

    rule: int
    is_spared: bool
    policy: Policy

    def spared(self, affected: Flags) -> "_Run":
        control = self.policy.control
        needed = (affected & control.fished) | control.weights.any(axis=0)
        return _Run(self.rule, True, self.policy.only(needed))


class _Team(NamedTuple):
    """Runs that take `turns` in the kernel: each a run's place, and its rule for some populations."""

    runs: list[_Run]
    turns: list[tuple[int, Policy]]


def _teams(runs: list[_Run], horizons: int) -> list[_Team]:
    """Take rules that read nothing a population at a time, whose years then stay in the CPU's cache."""
    teams = [_Team([run], [(0, run.policy)]) for run in runs if run.policy.rule]
    plain = [run for run in runs if not run.policy.rule]
    for team in batched(plain, max(_HORIZONS_IN_A_TEAM // horizons, 1)):
        turns = [
            (place, run.policy.only(alone))
            for alone in np.eye(len(team[0].policy.control.fished), dtype=bool)
            for place, run in enumerate(team)
            if run.policy.control.fished[alone]
        ]
        teams.append(_Team(list(team), turns))
    return teams


def _own_results(shared: kernel.Output, place: int, workspace: Workspace) -> kernel.Output:
    """Return an output with results of its own, in which a population that is not run never falls."""
    lowest = workspace.array(f"lowest {place}", shared.lowest.shape)
    lowest[:] = np.inf
    totals = workspace.array(f"totals {place}", shared.totals.shape)
    return shared._replace(lowest=lowest, totals=totals)


def in_order[T, R](work: Callable[[T], R], jobs: Iterable[T], threads: int) -> Iterator[R]:
    """Yield the result of each job in turn, with only a few waiting, so memory stays flat."""
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[R]] = deque()
        for job in jobs:
            waiting.append(pool.submit(work, job))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def depensatory(scenario: Scenario) -> Flags:
    """Return which populations have depensation or recruitment failure."""
    return (scenario.life.failure > 0) | (scenario.life.depensation > 0)


def run_paths(
    scenario: Scenario,
    policies: Sequence[Policy],
    batches: Batches,
    measures: kernel.Measures,
    groups: Flags | None,
    advance: Callable[[int], None] = lambda _: None,
) -> Sums:
    """Run all paths, and tell `advance` how many each block added.

    `groups` is over (group, population). Without it, only `failures` is filled in.
    """
    populations, size = len(scenario.names), block_paths(len(scenario.names))
    nobody = np.zeros((0, populations), bool)
    members = nobody if groups is None else groups
    cell = (len(measures.horizons), scenario.levels.shape[1])
    most = members.sum(axis=1).max(initial=0)
    sums = Sums(
        failures=np.zeros((len(policies), populations, *cell, batches.number), np.uint32),
        spared_failures=np.zeros((len(policies), populations, *cell, 1), np.uint32),
        together=np.zeros(
            (len(policies), len(members), *cell, most + 1, batches.number), np.uint32
        ),
        totals=np.zeros((len(policies), populations, kernel.LAST_HARVEST)),
    )
    affected = depensatory(scenario) & (groups is not None)
    runs = [_Run(r, False, policy) for r, policy in enumerate(policies)]
    runs += [run.spared(affected) for run in runs if (affected & run.policy.control.fished).any()]
    teams = _teams([run for run in runs if run.policy.control.fished.any()], cell[0])
    off, risk_only = np.zeros(populations, np.float32), measures._replace(outcome_years=0)
    workspace = Workspace()
    counting = threading.Lock()  # whole numbers, so the order of blocks cannot matter

    def run_block(first: int) -> Floats:
        paths = np.arange(first, min(first + size, batches.paths), dtype=np.uint32)
        batch, one_batch = paths % np.uint32(batches.number), np.zeros_like(paths)
        futures = futures_of(scenario, paths, measures.years, workspace)
        levels = scenario.levels.take(paths % scenario.draws, axis=-1)
        spared = futures.life._replace(failure=off, depensation=off)
        totals = np.zeros((len(policies), populations, kernel.LAST_HARVEST))
        shared = new_output(populations, len(paths), scenario.depth, cell[0], workspace=workspace)
        for team in teams:
            outputs = [_own_results(shared, place, workspace) for place in range(len(team.runs))]
            for place, policy in team.turns:
                is_spared = team.runs[place].is_spared
                life, measured = (spared, risk_only) if is_spared else (futures.life, measures)
                control = policy.with_forecasts(scenario, futures)
                kernel.step_years(
                    life, futures.past, futures.conditions, control, measured, outputs[place]
                )
            for (r, is_spared, _), output in zip(team.runs, outputs, strict=True):
                counted = (batch, sums.failures[r], members)
                if is_spared:
                    counted = (one_batch, sums.spared_failures[r], nobody)
                elif measures.outcome_years:
                    totals[r] = output.totals[:, : kernel.LAST_HARVEST].sum(axis=-1, dtype=float)
                with counting:
                    kernel.count_failures(
                        output.lowest,
                        levels,
                        *counted,
                        sums.together[r],
                        shared.scratch[0],
                    )
        return totals

    firsts = range(0, batches.paths, size)
    for first, totals in zip(firsts, in_order(run_block, firsts, thread_count()), strict=True):
        sums.totals[:] += totals / batches.paths
        advance(min(size, batches.paths - first))
    return sums
