"""Run every path of a scenario under every rule, a block at a time, on all cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.blocks import new_state
from bayescoho.pva.engine.kernel import Flags
from bayescoho.pva.engine.room import Room
from bayescoho.pva.engine.sizes import Batches, block_paths, thread_count
from bayescoho.pva.scenario.futures import block_of
from bayescoho.pva.scenario.harvest import Policy, control_of
from bayescoho.pva.scenario.scenario import Scenario

Counts = NDArray[np.uint32]


@dataclass(frozen=True)
class Tally:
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
    watch: kernel.Watch,
    groups: Flags | None,
    advance: Callable[[int], None],
) -> Tally:
    """Run all paths, and tell `advance` how many each block added.

    `groups` is over (group, population). Without it, only `failures` is filled in.
    """
    populations, size = len(scenario.names), block_paths(len(scenario.names))
    nobody = np.zeros((0, populations), bool)
    members = nobody if groups is None else groups
    cell = (len(watch.horizons), scenario.levels.shape[1])
    most = members.sum(axis=1).max(initial=0)
    tally = Tally(
        failures=np.zeros((len(policies), populations, *cell, batches.number), np.uint32),
        spared_failures=np.zeros((len(policies), populations, *cell, 1), np.uint32),
        together=np.zeros(
            (len(policies), len(members), *cell, most + 1, batches.number), np.uint32
        ),
        totals=np.zeros((len(policies), populations, kernel.LAST_HARVEST)),
    )
    affected = depensatory(scenario) & (groups is not None)
    off, risk_only = np.zeros(populations, np.float32), watch._replace(outcome_years=0)
    room = Room()
    counting = threading.Lock()  # whole numbers, so the order of blocks cannot matter

    def run_block(first: int) -> Floats:
        paths = np.arange(first, min(first + size, batches.paths), dtype=np.uint32)
        batch, one_batch = paths % np.uint32(batches.number), np.zeros_like(paths)
        block = block_of(scenario, paths, watch.years, room)
        spared = block.life._replace(failure=off, depensation=off)
        state = new_state(populations, len(paths), scenario.depth, len(watch.horizons), room=room)
        totals = np.zeros((len(policies), populations, kernel.LAST_HARVEST))

        def count(batch: Counts, failures: Counts, members: Flags, together: Counts) -> None:
            with counting:
                kernel.count_failures(
                    state.lowest,
                    scenario.levels,
                    batch,
                    failures,
                    members,
                    together,
                    state.scratch[0],
                )

        for r, policy in enumerate(policies):
            if not policy.control.fished.any():
                continue
            control = control_of(policy, scenario, block)
            kernel.step_years(block.life, block.past, block.future, control, watch, state)
            count(batch, tally.failures[r], members, tally.together[r])
            if watch.outcome_years:
                totals[r] = state.totals[:, : kernel.LAST_HARVEST].sum(axis=-1, dtype=float)
            if (again := affected & control.fished).any():
                control = control._replace(fished=again | _read(control))
                kernel.step_years(spared, block.past, block.future, control, risk_only, state)
                count(one_batch, tally.spared_failures[r], nobody, tally.together[r])
        return totals

    firsts = range(0, batches.paths, size)
    for first, totals in zip(firsts, in_order(run_block, firsts, thread_count()), strict=True):
        tally.totals[:] += totals / batches.paths
        advance(min(size, batches.paths - first))
    return tally


def _read(control: kernel.Control) -> Flags:
    return control.weights > 0 if len(control.weights) else np.zeros_like(control.fished)
