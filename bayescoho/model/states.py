"""Lay out the hidden states of each population, so that every count is used once.

A *state* is the log of a number of fish: a brood's recruits, or spawners that no fitted brood
explains. A *total* is the log of a weighted sum of states, such as the return from several broods.
Spawners are a total plus a known offset, which holds harvest, broodstock and hatchery fish.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import effective_share
from bayescoho.model.priors import HATCHERY_SUCCESS, OBSERVATION_SD, Array, Normal
from bayescoho.model.series import Series

# The prior SD of a log abundance that no count and no parent brood pins down.
VAGUE_SD = 1.0
# Roughly the posterior SD of a state that is not counted directly; it only scales the sampler.
_HIDDEN_SD = 0.4
# A zero pins the log of what was counted down about this closely.
ZERO_SD = 0.7
# The log of an age's share over the commonest age's, about that ratio in the pooled samples.
AGE_LOG_ODDS = Normal("age_log_odds", ("free_age",), sd=2.0)


class State(NamedTuple):
    """A log abundance, with a first guess at it and that guess's SD.

    The guess is its own `count`, its `prior`, or only a `start` for the sampler. `assumed` is as
    for a `Count`.
    """

    population: int
    centre: float
    scale: float
    guess: Literal["count", "prior", "start"]
    assumed: float = 0.0


class Total(NamedTuple):
    """The sum of `parents`' states by a population's age shares, or one state if not `by_age`."""

    population: int
    parents: dict[int, int]
    by_age: bool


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
    model can be judged by it. Its `sd` holds `assumed` times the usual `observation_sd`.
    """

    population: int
    year: int
    total: int
    log_count: float
    sd: float
    censored: bool
    direct: bool
    scored: bool
    assumed: float = 0.0


class AgeSample(NamedTuple):
    """The fish of each age in one year's sample of a total."""

    total: int
    fish: dict[int, float]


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


def layout_arrays(layout: Layout, populations: list[Series]) -> xr.Dataset:
    """Return the states, totals and counts as the arrays that the model is built on."""
    ages = sorted({age for series in populations for age in series.ages})
    shares = np.array([[series.ages.get(age, 0.0) for age in ages] for series in populations])
    sampled = np.array([series.by_return and series.samples is not None for series in populations])
    # The commonest age is the reference against which the others are estimated.
    free = sampled[:, None] & (shares > 0)
    free[np.arange(len(shares)), shares.argmax(axis=1)] = False

    totals, samples = layout.totals, layout.age_samples
    parents = [
        [each.parents.get(age, min(each.parents.values())) for age in ages] for each in totals
    ]
    fish = np.reshape(
        [[each.fish.get(age, 0.0) for age in ages] for each in samples], (-1, len(ages))
    )
    arrays = xr.Dataset(
        {
            "state_population": ("state", [state.population for state in layout.states]),
            "state_centre": ("state", [state.centre for state in layout.states]),
            "state_scale": ("state", [state.scale for state in layout.states]),
            "state_assumed": ("state", [state.assumed for state in layout.states]),
            "state_counted": ("state", [1.0 * (each.guess == "count") for each in layout.states]),
            "state_vague": ("state", [1.0 * (each.guess == "prior") for each in layout.states]),
            "total_states": (("total", "age"), parents),
            "total_population": ("total", [total.population for total in totals]),
            "usual_age_shares": (("population", "age"), shares),
            "share_is_free": (("population", "age"), 1.0 * free),
            "share_free_age": (
                ("population", "age"),
                free * (free.cumsum() - 1).reshape(free.shape),
            ),
            "sample_total": ("age_sample", np.array([each.total for each in samples], dtype=int)),
            "sample_fish": (("age_sample", "age"), fish),
        },
        coords={"age": ages, "free_age": np.arange(free.sum())},
    )
    for kind, censored in (("count", False), ("zero", True)):
        counts = [count for count in layout.counts if count.censored == censored]
        arrays[f"{kind}_total"] = kind, np.array([count.total for count in counts], dtype=int)
        arrays[f"log_{kind}"] = kind, np.array([count.log_count for count in counts])
        arrays[f"{kind}_sd"] = kind, np.array([count.sd for count in counts])
        arrays[f"{kind}_assumed"] = kind, np.array([count.assumed for count in counts])
    return arrays


def age_shares(parameters: Mapping[str, Array], data: Mapping[str, Array]) -> Array:
    """Return the share of a brood that returns at each age, by population and age."""
    shares, is_free = data["usual_age_shares"], data["share_is_free"]
    if parameters["sigma"].ndim > 1:  # NumPy draws
        shares, is_free = shares[..., None], is_free[..., None]
    if AGE_LOG_ODDS.name not in parameters:
        return shares
    shares = shares * np.exp(is_free * parameters[AGE_LOG_ODDS.name][data["share_free_age"]])
    return shares / shares.sum(axis=1, keepdims=True)


def fish_by_age(
    states: Array, shares: Array, data: Mapping[str, Array], which: Array = slice(None)
) -> Array:
    """Return the fish of each age in some totals, by total and age.

    A total of one state has that state at every age, so its shares add up to the whole of it.
    """
    parents = data["total_states"][which]
    # With few totals it is quicker to pick their states first.
    fish = np.exp(states)[parents] if isinstance(which, slice) else np.exp(states[parents])
    return shares[data["total_population"][which]] * fish


def log_totals(
    states: Array, shares: Array, data: Mapping[str, Array], which: Array = slice(None)
) -> Array:
    """Return the log of some totals."""
    return np.log(fish_by_age(states, shares, data, which).sum(axis=1))


def log_parents(
    totals: Array, parameters: Mapping[str, Array], data: Mapping[str, Array], of: str = "brood"
) -> Array:
    """Return the log effective spawners of each brood, from the log `totals` behind them.

    The offset holds the usual success of hatchery fish, so an estimated one takes its place.
    """
    offset = data[f"{of}_offset"]
    if HATCHERY_SUCCESS not in parameters:
        return totals + (offset[:, None] if totals.ndim > 1 else offset)
    phos = data[f"{of}_phos"]
    if totals.ndim > 1:  # NumPy draws
        offset, phos = offset[:, None], phos[:, None]
    usual = effective_share(phos, data["usual_hatchery_success"])
    return totals + offset + np.log(effective_share(phos, parameters[HATCHERY_SUCCESS]) / usual)


def count_sd(
    sd: Array, assumed: Array, parameters: Mapping[str, Array], data: Mapping[str, Array]
) -> Array:
    """Return counts' SDs, with an estimated `observation_sd` in place of the usual one."""
    if OBSERVATION_SD not in parameters:
        return sd
    return sd + assumed * (parameters[OBSERVATION_SD] - data["usual_observation_sd"])


# For each year that fitted broods explain: the total of its natural return, and that return as counted.
_Returns = dict[int, tuple[int, float]]


def _add_broods(layout: Layout, population: int, series: Series) -> _Returns:
    """Observe each brood's recruits directly."""
    rows = series.rows.dropna(subset=["spawners", "recruits"])
    recruits, states = dict(rows["recruits"].items()), {}
    for year, count, sd in zip(rows.index, rows["recruits"], rows["recruits_sd"], strict=True):
        assumed = rows["recruits_assumed"][year]
        if count > 0:
            sd = 0.0 if series.exact else sd
            state = State(population, np.log(count), sd, "count", assumed)
        else:
            state = State(population, np.log(series.recruit_limit), _HIDDEN_SD, "start")
        states[year] = _append(layout.states, state)
        layout.broods.append(Brood(population, year, states[year], fitted=True))
        total = _lone_total(layout, population, states[year])
        layout.counts.append(
            Count(population, year, total, state.centre, sd, count == 0, count > 0, True, assumed)
        )

    returns: _Returns = {}
    for year in series.rows.index if series.linked else ():
        counts = [recruits.get(year - age, np.nan) for age in series.ages]
        # A censored brood has no count with which to weigh it against the others.
        if all(count > 0 for count in counts) or counts == [0]:
            parents = {age: states[year - age] for age in series.ages}
            total = _append(layout.totals, Total(population, parents, by_age=True))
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
            state = State(
                population, np.dot(later, list(series.ages.values())), _HIDDEN_SD, "start"
            )
        else:
            state = State(population, logs.mean(), VAGUE_SD, "prior")
        states[year] = _append(layout.states, state)
        layout.broods.append(Brood(population, year, states[year], fitted=year in spawned))

    returns: _Returns = {}
    for year in range(counted.index[0], counted.index[-1] + 1):
        parents = {age: states[year - age] for age in series.ages}
        total = _append(layout.totals, Total(population, parents, by_age=True))
        if year in counted.index:
            returns[year] = total, counted[year]
            scored = all(year - age in spawned for age in series.ages)
            sd, censored = series.rows["spawners_sd"][year], counted[year] == 0
            assumed = series.rows["spawners_assumed"][year]
            layout.counts.append(
                Count(population, year, total, logs[year], sd, censored, False, scored, assumed)
            )
        if series.samples is not None and year in series.samples.index:
            fish = {age: series.samples[age][year] for age in series.ages}
            layout.age_samples.append(AgeSample(total, fish))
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
            linked, assumed = False, rows["spawners_assumed"][year]
            if count > 0:
                scale = 0.0 if series.exact else sd
                state = State(population, np.log(count), scale, "count", assumed)
            else:
                state = State(population, np.log(series.spawner_limit), VAGUE_SD, "prior")
            total = _lone_total(layout, population, _append(layout.states, state))
            layout.counts.append(
                Count(
                    population, year, total, state.centre, sd, count == 0, count > 0, False, assumed
                )
            )
        layout.spawnings.append(Spawning(population, year, total, offset, linked))


def _lone_total(layout: Layout, population: int, state: int) -> int:
    return _append(layout.totals, Total(population, {0: state}, by_age=False))


def _append[T](items: list[T], item: T) -> int:
    items.append(item)
    return len(items) - 1
