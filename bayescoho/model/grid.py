"""The grid of populations by years, on which every state lies and which every count observes.

A line of fish starts at its first count, and from then on has fish in every year. A blank cell
takes away one observation, or makes one rate latent, and never takes away a state.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.series import (
    PLAUSIBLE_ESCAPEMENT,
    Series,
    from_nearest_years,
    implied_returns,
    logit,
)

Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]

# The prior SD of the log of a founding brood, or of spawners that have no parents and a count of zero.
VAGUE_SD = 1.0
# A zero pins the log of what was counted down about this closely.
ZERO_SD = 0.7
# Beside an origin sample, the prior of pHOS need only say which years are alike.
_SAMPLED_PHOS_SD = 2.0


@dataclass(frozen=True)
class Grid:
    """What is known of each population and year. Arrays are over (population, year).

    Attributes
    ----------
    years, ages
        The years, up to the last count, and the ages at which any population returns.
    age_shares, free_ages
        By (population, age): the usual share of a brood, and whether that is estimated.
    fitted
        Broods that the curve explains. Those that no count can inform are left out.
    founding
        Broods that have returns and no parents on record.
    counted_brood
        Fitted broods whose parents and returns were both counted.
    returned
        Years whose run is in the model, as the sum of fitted and founding broods.
    apart
        Years whose spawners are a state of their own: founders, hatchery fish alone, or fish that
        cannot be tied to the supplied recruits.
    empty
        Years with a count of zero before the founders.
    harvest_rate, broodstock_rate, phos
        As given, or else a first guess. Where spawners are tied to the supplied recruits that were
        worked out from them, the harvest rate is the one that the two imply.
    log_recruits, log_spawners
        First guesses.
    age_samples
        The fish sampled, by (population, year, age).
    latent
        A row for each `rate` that is not known, at its `population` and `column`. Its logit has a
        prior `centre` and `sd`, and any origin sample had so many `hatchery` and `wild` fish.
    counts
        A row for each count of a `stage`, at its `population` and `column`. If `censored`, its
        `log_count` is the detection limit. Its `sd` holds `assumed` times the usual count error.
        `offset` is the log of the count's share of the run. A `scored` count is of fitted broods alone.
    """

    years: Integers
    ages: Integers
    age_shares: Floats
    free_ages: Flags
    fitted: Flags
    founding: Flags
    counted_brood: Flags
    returned: Flags
    apart: Flags
    empty: Flags
    harvest_rate: Floats
    broodstock_rate: Floats
    phos: Floats
    log_recruits: Floats
    log_spawners: Floats
    age_samples: Floats
    latent: pd.DataFrame
    counts: pd.DataFrame

    @cached_property
    def is_state(self) -> Flags:
        """What is sampled, by (population, kind, year). The kinds are recruits, and spawners apart."""
        return np.stack([self.fitted | self.founding, self.apart], axis=1)

    @cached_property
    def state(self) -> Integers:
        """The place of each of `is_state` among the states, and 0 for the rest."""
        return np.where(self.is_state, self.is_state.cumsum().reshape(self.is_state.shape) - 1, 0)

    @cached_property
    def first_guess(self) -> Floats:
        """Each state's log."""
        return np.stack([self.log_recruits, self.log_spawners], axis=1)[self.is_state]

    @cached_property
    def vague(self) -> Flags:
        """Whether each state has the vague prior, for want of both parents and a count of its own."""
        counted = np.zeros_like(self.is_state)
        for kind, stage in enumerate(("recruits", "spawners")):
            own = (self.counts["stage"] == stage) & ~self.counts["censored"]
            counted[:, kind][cells_of(self.counts[own])] = True
        return (np.stack([self.founding, self.apart], axis=1) & ~counted)[self.is_state]

    @cached_property
    def of_run(self) -> Flags:
        """Whether each count is of fish that come from a year's run, and not of one state."""
        stage = self.counts["stage"].to_numpy()
        is_apart = (stage == "spawners") & self.apart[cells_of(self.counts)]
        return np.asarray((stage != "recruits") & ~is_apart)

    @cached_property
    def varying_ages(self) -> Flags:
        """The age shares that can differ by brood, by (population, year, age)."""
        return self.is_state[:, 0, :, None] & self.free_ages[:, None]

    def fish_in(self, states: Any) -> tuple[Any, Any]:
        """Lay values by state out as the recruits and the spawners apart, with 0 where there are none."""
        laid_out = states[self.state] * self.is_state
        return laid_out[:, 0], laid_out[:, 1]

    def contents(self) -> list[Any]:
        """Return all that it holds, as arrays."""
        values = (getattr(self, field.name) for field in fields(self))
        return [np.asarray(each) for each in values]


def cells_of(rows: pd.DataFrame) -> tuple[Integers, Integers]:
    """Return the index of some counts or latent rates into an array over (population, year)."""
    return rows["population"].to_numpy(int), rows["column"].to_numpy(int)


def grid_of(populations: list[Series]) -> Grid:
    """Return the grid of the populations, in their order."""
    ages = np.array(sorted({age for series in populations for age in series.ages}))
    shares = np.array([[series.ages.get(age, 0.0) for age in ages] for series in populations])
    sampled = np.array([series.by_return and series.samples is not None for series in populations])
    # The commonest age is the reference against which the others are estimated.
    free = sampled[:, None] & (shares > 0)
    free[np.arange(len(shares)), shares.argmax(axis=1)] = False

    firsts, lasts = zip(*map(_span, populations), strict=True)
    years = np.arange(min(firsts), max(lasts) + 1)
    cells = [_cells(series, years, ages) for series in populations]

    def table(rows: list[pd.DataFrame]) -> pd.DataFrame:
        numbered = (own.assign(population=place) for place, own in enumerate(rows))
        return pd.concat(numbered, ignore_index=True)

    latent, counts = (table([own.pop(name) for own in cells]) for name in ("latent", "counts"))
    arrays = {name: np.array([own[name] for own in cells]) for name in cells[0]}
    return Grid(years, ages, shares, free, latent=latent, counts=counts, **arrays)


def _span(series: Series) -> tuple[int, int]:
    """Return the year of the earliest brood that a count can be of, and of the last count of any stage."""
    counted = series.rows["count"].dropna().index
    broods = [*series.rows["supplied"].dropna().index, *series.smolts.index]
    last = max([counted[-1], *broods]) if series.comparable else counted[-1]
    return counted[0] - max(series.ages) + min(series.ages), last


def _cells(series: Series, years: Integers, all_ages: Integers) -> dict[str, Any]:
    """Return one population's part of the grid."""
    rows, ages = series.rows.reindex(years), list(series.ages)
    count, supplied = rows["count"].to_numpy(), rows["supplied"].to_numpy()
    counted, has_recruits = ~np.isnan(count), ~np.isnan(supplied)
    aged = pd.DataFrame(series.samples if series.by_return else None, dtype=float)
    samples = aged.reindex(index=years, columns=all_ages).fillna(0.0).to_numpy()
    smolts = series.smolts["smolts"].reindex(years).notna().to_numpy()
    natural = count * (1 - rows["phos"].to_numpy())
    # A sample of hatchery fish alone does not show that there were no others.
    if not has_recruits.any():
        natural = np.where(rows["origin_sample"] > 0, np.maximum(natural, count / 100), natural)

    started = _started(count > 0, ages)
    gone = (count == 0) & series.zero_is_none
    has_run, tied, from_recruits = _ties(series, rows, started, gone, natural)
    implied = tied & from_recruits & counted
    run_counted = has_run & ~tied & ~from_recruits & counted
    has_spawners = started & (tied | counted) & ~(gone & (supplied > 0))

    # From the last year back, since a brood is informed by whatever informs its offspring.
    informed, returned = has_spawners & (has_recruits | smolts), run_counted.copy()
    for year in reversed(range(len(years))):
        returned[year] |= has_run[year] and samples[year].any()
        returned[year] |= tied[year] and (counted[year] or informed[year])
        if returned[year]:
            informed[[year - age for age in ages]] = True
    fitted, apart = informed & has_spawners, started & counted & ~tied
    seen = _shifted((tied | run_counted) & counted, [-age for age in ages]).any(axis=0)

    rates, latent = _rates(series, rows, tied & returned & ~implied, implied)
    escaping = (1 - rates["harvest_rate"]) * (1 - rates["broodstock_rate"])
    with np.errstate(divide="ignore"):
        log_spawners = np.log(np.where(count == 0, series.spawner_limit, count))
        log_wild = np.log(rows["wild_spawners"].replace(0, series.spawner_limit).to_numpy())
        to_spawners = np.log(escaping / (1 - rates["phos"] * tied))
        log_supplied = np.log(np.where(supplied == 0, series.recruit_limit, supplied))
        taken = rows["broodstock"].fillna(0).to_numpy() / (1 - rates["harvest_rate"])
        taken = np.where(rows["harvest_rate"].isna(), taken + rows["catch"].fillna(0), taken)
        log_run = np.log(np.where(taken > 0, taken, series.recruit_limit))

    wild_only = ~np.isnan(log_wild) & tied
    scored = _shifted(fitted, ages).all(axis=0) & (series.by_return or len(ages) == 1)
    kinds = [
        ("recruits", informed & has_recruits, log_supplied, supplied == 0, 0.0, fitted),
        ("spawners", apart, log_spawners, count == 0, 0.0, False),
        ("spawners", tied & counted & ~implied & ~wild_only, log_spawners, count == 0, to_spawners, scored),
        ("natural_spawners", wild_only & ~implied, log_wild, count == 0, np.log(escaping), scored),
        ("run", run_counted, log_run, taken == 0, 0.0, scored),
    ]  # fmt: skip
    counts = pd.concat([_counts(rows, *kind) for kind in kinds]).sort_values("column")

    runs = np.where(started & ~implied, log_spawners - to_spawners, np.nan)
    runs = np.where(apart & (natural == 0), np.where(run_counted, log_run, np.nan), runs)
    runs[wild_only] = (log_wild - np.log(escaping))[wild_only]
    return rates | {
        "fitted": fitted,
        "founding": informed & ~has_spawners,
        "counted_brood": fitted & counted & (has_recruits | seen),
        "returned": returned,
        "apart": apart,
        "empty": (count == 0) & ~started,
        "log_recruits": np.where(has_recruits, log_supplied, _brood_guess(runs, series.ages)),
        "log_spawners": log_spawners,
        "age_samples": samples * returned[:, None],
        "latent": latent,
        "counts": counts,
    }


def _started(fish: Flags, ages: list[int]) -> Flags:
    """Return the years from each line's first fish on. With several ages there is one line."""
    lines, started = ages[0] if len(ages) == 1 else 1, np.zeros_like(fish)
    for line in range(lines):
        started[line::lines] = np.logical_or.accumulate(fish[line::lines])
    return started


def _shifted(flags: Flags, lags: list[int]) -> Flags:
    """Return, for each lag and year, the flag of so many years before. It is False off the grid."""
    most = max(map(abs, lags))
    padded = np.pad(flags, most)
    return np.array([padded[most - lag :][: len(flags)] for lag in lags])


def _ties(
    series: Series, rows: pd.DataFrame, started: Flags, gone: Flags, natural: Floats
) -> tuple[Flags, Flags, Flags]:
    """Return the years with a run, with spawners that come from it, and whose run was supplied."""
    ages, count, supplied = list(series.ages), rows["count"].to_numpy(), rows["supplied"].to_numpy()
    from_recruits = _shifted(~np.isnan(supplied), ages).all(axis=0)
    parents = _shifted(started, ages)
    has_run = parents.any(axis=0) if np.isnan(supplied).all() else parents.all(axis=0)
    # Exact counts leave no room for a hidden state, so they are tied only to recruits that agree.
    has_run &= series.comparable | (series.exact & series.linked & from_recruits & ~np.isnan(count))
    # Fish that come when all their parents were gone are founders.
    has_run &= ~((natural > 0) & _shifted(gone | ~started, ages).all(axis=0))

    taken = (rows["catch"].where(rows["harvest_rate"].isna()) > 0) | (rows["broodstock"] > 0)
    no_natural_spawners = ((count > 0) & (natural == 0)) | ((count == 0) & taken.to_numpy())
    # Supplied recruits and the count that they were worked out from must agree on any zero.
    agrees = (natural > 0) & _shifted(supplied > 0, ages).all(axis=0)
    # Nor is a fall that the harvest rate does not explain to be taken for fishing.
    least = np.fmin(PLAUSIBLE_ESCAPEMENT[0], (1 - rows["harvest_rate"].to_numpy()) / 2)
    escaped = natural + rows["broodstock"].fillna(0).to_numpy()
    agrees &= escaped >= least * implied_returns(rows["supplied"], series.ages).to_numpy()
    if len(ages) == 1:
        agrees |= (count == 0) & _shifted(supplied == 0, ages)[0]
    is_tied = np.where(from_recruits, series.linked & agrees, ~no_natural_spawners)
    return has_run, has_run & (is_tied | np.isnan(count)), from_recruits


def _rates(
    series: Series, rows: pd.DataFrame, observed: Flags, implied: Flags
) -> tuple[dict[str, Floats], pd.DataFrame]:
    """Return each year's rates, and those of the `observed` years that are latent."""
    phos, latent = _phos(series, rows, observed)
    natural, taken = rows["count"].to_numpy() * (1 - phos), rows["broodstock"].fillna(0).to_numpy()
    escaped, run = natural + taken, implied_returns(rows["supplied"], series.ages).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        broodstock = np.where(natural > 0, taken / escaped, np.where(escaped == 0, 0.0, np.nan))
        by_catch = (rows["catch"] / (escaped + rows["catch"])).mask(rows["catch"] == 0, 0.0)
        by_recruits = 1 - np.where((natural > 0) & (run > 0), escaped / run, np.nan)
    broodstock = np.where(
        np.isnan(broodstock), from_nearest_years(pd.Series(broodstock))[0], broodstock
    )

    harvest = rows["harvest_rate"].fillna(by_catch.where(by_catch < 1)).to_numpy()
    harvest = np.where(np.isnan(harvest), by_recruits, harvest)
    centre, sd = from_nearest_years(pd.Series(harvest))
    # With no harvest figures at all, the fish are those that escaped past fishing.
    blank = observed & np.isnan(harvest) & ~np.isnan(harvest).all()
    latent.append(_latent("harvest_rate", blank, centre, sd))
    harvest = np.where(np.isnan(harvest), centre, harvest)
    # Spawners and the recruits that were worked out from them are one count, so their ratio is known.
    of_zeros = 1 - series.spawner_limit / series.recruit_limit
    harvest = np.where(implied, np.where(natural > 0, by_recruits, of_zeros), harvest)
    return {"harvest_rate": harvest, "broodstock_rate": broodstock, "phos": phos}, pd.concat(latent)


def _phos(series: Series, rows: pd.DataFrame, observed: Flags) -> tuple[Floats, list[pd.DataFrame]]:
    """Return each year's pHOS, and those of the `observed` years that are blank or from a sample."""
    given, has_fish = rows["given_phos"].to_numpy(), (rows["count"] != 0).to_numpy()
    centre, sd = from_nearest_years(rows["given_phos"])
    blank = observed & has_fish & np.isnan(given) & series.has_phos
    # No hatchery fish in a sample, nor in the years around it, is as good as none.
    sample = rows["origin_sample"].to_numpy()
    sampled = observed & has_fish & (sample > 0) & ((given > 0) | (centre > 0)) & ~blank
    latent = [
        _latent("phos", blank, centre, sd),
        _latent("phos", sampled, centre, _SAMPLED_PHOS_SD, sample, given),
    ]
    phos = np.where(np.isnan(given), centre, given) * has_fish
    return np.where(sampled, (given * sample + 0.5) / (sample + 1), phos), latent


def _latent(
    rate: str, wanted: Flags, centre: Floats, sd: Any, sample: Any = 0.0, phos: Any = 0.0
) -> pd.DataFrame:
    columns = {"rate": rate, "column": np.arange(len(wanted)), "centre": logit(centre), "sd": sd}
    return pd.DataFrame(columns | {"hatchery": sample * phos, "wild": sample * (1 - phos)})[wanted]


def _counts(
    rows: pd.DataFrame,
    stage: str,
    wanted: Flags,
    log_count: Floats,
    censored: Flags,
    offset: Any,
    scored: Any,
) -> pd.DataFrame:
    error = "recruits" if stage == "recruits" else "spawners"
    columns = {"stage": stage, "column": np.arange(len(wanted)), "log_count": log_count}
    columns |= {key: rows[f"{error}_{key}"].to_numpy(float) for key in ("sd", "assumed")}
    return pd.DataFrame(columns | {"censored": censored, "offset": offset, "scored": scored})[
        wanted
    ]


def _brood_guess(log_runs: Floats, ages: dict[int, float]) -> Floats:
    """Return the mean log run of the years in which each brood returns."""
    years, known = np.arange(len(log_runs)), np.flatnonzero(np.isfinite(log_runs))
    if not len(known):
        return np.zeros(len(log_runs))
    later = [np.interp(years + age, known, log_runs[known]) for age in ages]
    return np.asarray(np.dot(list(ages.values()), later))
