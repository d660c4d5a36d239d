"""Lay out the hidden states of each population, so that every count is used once.

A *state* is the log of a number of fish: a brood's recruits, or spawners that no fitted brood
explains. A *total* is the log of a weighted sum of states, such as the return from several broods.
Spawners are a total plus a known offset, which holds harvest, broodstock and hatchery fish.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

# The prior SD of a log abundance that no count and no parent brood pins down.
VAGUE_SD = 1.0
# Roughly the posterior SD of a state that is not counted directly; it only scales the sampler.
_HIDDEN_SD = 0.4


class State(NamedTuple):
    """A log abundance, `centre + scale * u`. If `anchored`, u is standard normal, else flat."""

    centre: float
    scale: float
    anchored: bool


class Total(NamedTuple):
    """The sum of `parents`' states by a population's age shares, or one state if `mixed` is false."""

    population: int
    parents: dict[int, int]
    mixed: bool


class Brood(NamedTuple):
    """The state that holds a brood's recruits. If `fitted`, the curve explains it."""

    population: int
    year: int
    state: int
    fitted: bool


class Spawning(NamedTuple):
    """One year's log spawners: `total + offset`. If `linked`, the total is of earlier broods."""

    population: int
    year: int
    total: int
    offset: float
    linked: bool


class Count(NamedTuple):
    """A log count of a total, or its detection limit if `censored`.

    A `direct` count is the centre of its state. A `scored` one is of fitted broods alone, so the
    model can be judged by it.
    """

    population: int
    year: int
    total: int
    log_count: float
    sd: float
    censored: bool
    direct: bool
    scored: bool


class AgeSample(NamedTuple):
    """The fish of one age in one year's sample of a total."""

    total: int
    age: int
    fish: float


@dataclass(frozen=True)
class Series:
    """One population's counts, as the fit takes them.

    `rows` is indexed by year and has `spawners`, `phos`, `returns` (natural-origin, before
    harvest), `recruits`, `spawners_sd` and `recruits_sd`. `samples` has a column for each age.
    """

    rows: pd.DataFrame
    ages: dict[int, float]
    by_return: bool
    linked: bool
    exact: bool
    spawner_limit: float
    recruit_limit: float
    samples: pd.DataFrame | None


@dataclass
class Layout:
    """The states of all populations, and the counts that observe them."""

    states: list[State] = field(default_factory=list)
    totals: list[Total] = field(default_factory=list)
    broods: list[Brood] = field(default_factory=list)
    spawnings: list[Spawning] = field(default_factory=list)
    counts: list[Count] = field(default_factory=list)
    age_samples: list[AgeSample] = field(default_factory=list)


def lay_out(populations: list[Series]) -> Layout:
    """Return the states and counts of the populations, in their order."""
    layout = Layout()
    for population, series in enumerate(populations):
        add_recruits = _add_returns if series.by_return else _add_broods
        returns = add_recruits(layout, population, series)
        _add_spawners(layout, population, series, returns)
    return layout


# For each year that fitted broods explain: the total of its natural return, and that return as counted.
_Returns = dict[int, tuple[int, float]]


def _add_broods(layout: Layout, population: int, series: Series) -> _Returns:
    """Observe each brood's recruits directly."""
    rows = series.rows.dropna(subset=["spawners", "recruits"])
    recruits, states = dict(rows["recruits"].items()), {}
    for year, count, sd in zip(rows.index, rows["recruits"], rows["recruits_sd"], strict=True):
        if count > 0:
            sd = 0.0 if series.exact else sd
            state = State(np.log(count), sd, anchored=True)
        else:
            state = State(np.log(series.recruit_limit), _HIDDEN_SD, anchored=False)
        states[year] = _append(layout.states, state)
        layout.broods.append(Brood(population, year, states[year], fitted=True))
        total = _lone_total(layout, population, states[year])
        layout.counts.append(
            Count(population, year, total, state.centre, sd, count == 0, count > 0, scored=True)
        )

    returns: _Returns = {}
    for year in series.rows.index if series.linked else ():
        counts = [recruits.get(year - age, np.nan) for age in series.ages]
        # A censored brood has no count with which to weigh it against the others.
        if all(count > 0 for count in counts) or counts == [0]:
            parents = {age: states[year - age] for age in series.ages}
            total = _append(layout.totals, Total(population, parents, mixed=True))
            returns[year] = total, float(np.dot(counts, list(series.ages.values())))
    return returns


def _add_returns(layout: Layout, population: int, series: Series) -> _Returns:
    """Observe each year's return, which several broods feed."""
    counted = series.rows["returns"].dropna()
    logs = np.log(counted.where(counted > 0, series.recruit_limit))
    spawned = set(series.rows["spawners"].dropna().index)
    states = {}
    for year in range(
        counted.index[0] - max(series.ages), counted.index[-1] - min(series.ages) + 1
    ):
        if year in spawned:
            later = [logs.get(year + age, logs.mean()) for age in series.ages]
            state = State(np.dot(later, list(series.ages.values())), _HIDDEN_SD, anchored=False)
        else:
            state = State(logs.mean(), VAGUE_SD, anchored=True)
        states[year] = _append(layout.states, state)
        layout.broods.append(Brood(population, year, states[year], fitted=year in spawned))

    returns: _Returns = {}
    for year in range(counted.index[0], counted.index[-1] + 1):
        parents = {age: states[year - age] for age in series.ages}
        total = _append(layout.totals, Total(population, parents, mixed=True))
        if year in counted.index:
            returns[year] = total, counted[year]
            scored = all(year - age in spawned for age in series.ages)
            sd, censored = series.rows["spawners_sd"][year], counted[year] == 0
            layout.counts.append(
                Count(population, year, total, logs[year], sd, censored, False, scored)
            )
        if series.samples is not None and year in series.samples.index:
            fish = {age: series.samples[age][year] for age in series.ages}
            layout.age_samples += [AgeSample(total, *pair) for pair in fish.items() if pair[1] > 0]
    return returns


def _add_spawners(layout: Layout, population: int, series: Series, returns: _Returns) -> None:
    """Tie each year's spawners to its return, or else give them a state of their own."""
    rows = series.rows.dropna(subset="spawners")
    for year, count, phos, sd in zip(
        rows.index, rows["spawners"], rows["phos"], rows["spawners_sd"], strict=True
    ):
        total, returned = returns.get(year, (-1, np.nan))
        linked, offset = True, 0.0
        if count > 0 and phos < 1 and returned > 0:
            offset = np.log(count / returned)
        elif count == 0 and returned == 0:
            offset = np.log(series.spawner_limit / series.recruit_limit)
        else:
            linked = False
            if count > 0:
                state = State(np.log(count), 0.0 if series.exact else sd, anchored=True)
            else:
                state = State(np.log(series.spawner_limit), VAGUE_SD, anchored=True)
            total = _lone_total(layout, population, _append(layout.states, state))
            layout.counts.append(
                Count(
                    population, year, total, state.centre, sd, count == 0, count > 0, scored=False
                )
            )
        layout.spawnings.append(Spawning(population, year, total, offset, linked))


def _lone_total(layout: Layout, population: int, state: int) -> int:
    return _append(layout.totals, Total(population, {0: state}, mixed=False))


def _append[T](items: list[T], item: T) -> int:
    items.append(item)
    return len(items) - 1
