"""Run every path of a scenario under every rule, a block at a time, on all cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Counts, Flags, Workspace
from bayescoho.pva.engine.kernel import new_output
from bayescoho.pva.engine.sizes import Batches, block_paths
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import Policy
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.runtime.limits import thread_count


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
    """Means for one path, by (rule, population, `kernel.HARVEST` to `kernel.RATE`)."""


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
    advance: Callable[[int], None],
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
    off, risk_only = np.zeros(populations, np.float32), measures._replace(outcome_years=0)
    workspace = Workspace()
    counting = threading.Lock()  # whole numbers, so the order of blocks cannot matter

    def run_block(first: int) -> Floats:
        paths = np.arange(first, min(first + size, batches.paths), dtype=np.uint32)
        batch, one_batch = paths % np.uint32(batches.number), np.zeros_like(paths)
        futures = futures_of(scenario, paths, measures.years, workspace)
        spared = futures.life._replace(failure=off, depensation=off)
        output = new_output(
            populations, len(paths), scenario.depth, len(measures.horizons), workspace=workspace
        )
        totals = np.zeros((len(policies), populations, kernel.LAST_HARVEST))

        def count(batch: Counts, failures: Counts, members: Flags, together: Counts) -> None:
            with counting:
                kernel.count_failures(
                    output.lowest,
                    scenario.levels,
                    batch,
                    failures,
                    members,
                    together,
                    output.scratch[0],
                )

        for r, policy in enumerate(policies):
            if not policy.control.fished.any():
                continue
            control = policy.with_forecasts(scenario, futures)
            kernel.step_years(
                futures.life, futures.past, futures.conditions, control, measures, output
            )
            count(batch, sums.failures[r], members, sums.together[r])
            if measures.outcome_years:
                totals[r] = output.totals[:, : kernel.LAST_HARVEST].sum(axis=-1, dtype=float)
            if (again := affected & control.fished).any():
                control = control._replace(fished=again | control.weights.any(axis=0))
                kernel.step_years(
                    spared, futures.past, futures.conditions, control, risk_only, output
                )
                count(one_batch, sums.spared_failures[r], nobody, sums.together[r])
        return totals

    firsts = range(0, batches.paths, size)
    for first, totals in zip(firsts, in_order(run_block, firsts, thread_count()), strict=True):
        sums.totals[:] += totals / batches.paths
        advance(min(size, batches.paths - first))
    return sums
