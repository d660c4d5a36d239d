"""One estimate under one study, as the arrays that the kernel takes.

The last axis of each array runs over draws. `bayescoho.pva.scenario.futures` turns draws into paths.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import CURVES, FORMS, Floats, equilibrium
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import NOTHING, Flags, Integers, Singles, singles
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.scenario import thresholds
from bayescoho.pva.scenario.estimates import age_shares, hatchery_success, in_adults
from bayescoho.pva.scenario.offsets import Offsets, offsets_of, years_at_sea
from bayescoho.results.draws import by_draw, by_population, last_years, names_of, past_of
from bayescoho.study.base import MAX_AGE
from bayescoho.study.schema import Study

# A mean that equals its threshold is not below it, whatever single precision makes of the sum.
_ROUNDING = 1e-6
# Beyond this a curve is flat from the first spawner, and a product could overflow.
_MOST_PRODUCTIVITY = 1e15


@dataclass(frozen=True)
class Start:
    """The last generation of every population and draw. Yearly arrays are over (series, year, draw)."""

    years: int
    past: kernel.Past
    scale: Floats
    """The number of fish that the kernel calls 1, by population."""
    recent: Flags
    """Whether it is the fit's own, by (population, draw)."""
    absent: Flags
    """Whether no fish return in odd and in even projected years, by (population, 2)."""


@dataclass(frozen=True)
class VaryingAges:
    """Each brood's departure from the usual log odds of each age. A row is a population's age."""

    names: list[str]
    """Of the rows that vary."""
    rows: Integers
    sd: Singles
    """By draw."""
    known: Singles
    """Those of the last generation, by (row that varies, year, draw); NaN where unknown."""

    def shares(self, usual: Singles, random: RandomNumbers, draws: Integers) -> Singles:
        """Return the shares by (row, brood year, path), from the `usual` by (population, age, path)."""
        deviations = random.normals("ages", self.names)
        deviations *= self.sd[draws]
        known = self.known[..., draws]
        np.copyto(deviations[:, : random.lead], known, where=~np.isnan(known))
        shares = random.workspace.array("brood ages", (*usual.shape[:2], random.rows, len(draws)))
        shares[:] = usual[:, :, None]
        by_row = shares.reshape(-1, random.rows, len(draws))
        for row, odds in zip(self.rows, exponentiate(deviations), strict=True):
            by_row[row] *= odds
        shares /= shares.sum(axis=1, keepdims=True)
        return by_row


@dataclass(frozen=True)
class Scenario:
    """All that the paths of one estimate share. Fish are in units of `start.scale`."""

    study: Study
    names: tuple[str, ...]
    life: kernel.Life
    start: Start
    offsets: Offsets
    window: Integers
    parent_age: Integers
    """The commonest age at return."""
    levels: Singles
    """By (population, threshold, draw)."""
    benchmarks: Mapping[tuple[str, str], float]
    """The medians that the study uses in place of numbers of fish, by population and benchmark."""
    hatchery_success: Floats
    """By draw."""
    varying_ages: VaryingAges | None
    draws: int
    """The number of parameter draws. The arrays repeat them, if each has several pasts."""

    @property
    def pasts(self) -> int:
        """The length of each array's last axis."""
        return int(self.life.productivity.shape[1])

    @property
    def depth(self) -> int:
        """The years of spawners and recruits that the kernel must remember."""
        return int(max(self.life.ages[-1] + 1, self.window.max()))

    def present(self, first: int, stop: int) -> Flags:
        """Return whether fish return, by (population, year), with projected year 1 as 0."""
        return ~self.start.absent[:, np.arange(first, stop) % 2]

    def measures(self, horizons: ArrayLike, outcome_years: int) -> kernel.Measures:
        """Return what the kernel is to measure. The running mean leaves out absent years."""
        ends = np.array(horizons, dtype=int)
        years = int(ends.max(initial=outcome_years))
        in_mean = np.where(self.start.absent.any(axis=1), (self.window + 1) // 2, self.window)
        weight = singles(self.present(0, years) / in_mean[:, None])
        return kernel.Measures(years, self.window, weight, ends, outcome_years)


def scenario_of(draws: xr.Dataset, study: Study, windows: Mapping[str, int]) -> Scenario:
    """Return the scenario of `draws`, all of which are used."""
    names, draws = names_of(draws), in_adults(draws, study)
    size = draws.sizes["draw"]
    if _may_replay(draws, study).any() and _lacks_last_years(draws):
        from bayescoho.model.unseen import with_many_pasts  # it brings SciPy

        draws = with_many_pasts(draws, study)
    shares, window = age_shares(draws, study), [windows[name] for name in names]
    start = _start(draws, study, shares, window)
    levels = thresholds.levels_by_draw(draws, study) / start.scale[:, None, None]
    life = _life(draws, study, shares, start.scale)
    return Scenario(
        study=study,
        names=names,
        life=life,
        start=start,
        offsets=offsets_of(draws, study, start.years, start.recent),
        window=np.array(window),
        parent_age=np.median(shares, axis=-1).argmax(axis=1),
        levels=singles(levels * (1 - _ROUNDING)),
        benchmarks={
            (name, benchmark): thresholds.level_of(draws, study, name, benchmark).median
            for _, name, benchmark in thresholds.benchmarks_used(study, names)
        },
        hatchery_success=hatchery_success(draws, study),
        varying_ages=_varying_ages(draws, study, life.ages, start),
        draws=size,
    )


def _may_replay(draws: xr.Dataset, study: Study) -> Flags:
    """Return whether the counts may give the start, by (population, draw)."""
    if study.projection.start != "equilibrium":
        return np.ones((draws.sizes["population"], draws.sizes["draw"]), bool)
    return np.isnan(_equilibria(draws, by_draw(draws, "capacity", "population")))


def _lacks_last_years(draws: xr.Dataset) -> bool:
    """Return whether a population has spawners in some year, and not in all of its latest ones."""
    if "spawners" not in draws:
        return False
    known = ~np.isnan(past_of(draws, "spawners")[..., 0])
    lacking = (np.logical_or.accumulate(known, axis=1) & ~known)[:, -MAX_AGE:]
    # One line of pink salmon has none in every other year.
    is_pink = by_population(draws, "cycle", 1) == 2
    return bool(np.where(is_pink, lacking[:, -2:].all(axis=1), lacking.any(axis=1)).any())


def _life(draws: xr.Dataset, study: Study, shares: Floats, scale: Floats) -> kernel.Life:
    names, curves = names_of(draws), draws["curve"].values
    productivity, capacity, sigma, typed = (
        by_draw(draws, name, "population")
        for name in ("productivity", "capacity", "sigma", "equilibrium")
    )
    if not ((productivity > 0) & (capacity > 0) & (sigma >= 0)).all():
        raise ValueError("productivity and capacity must be above 0, and sigma 0 or more")
    productivity = np.minimum(productivity, _MOST_PRODUCTIVITY)
    capacity = np.minimum(capacity / scale[:, None], float(kernel.LARGEST))
    basis = np.where(np.isnan(typed), capacity, typed / scale[:, None])

    def setting(key: str) -> Floats:
        return np.array([study.setting(name, key) for name in names], dtype=float)

    def cap(key: str) -> Singles:
        multiple = setting(key)[:, None]
        return singles(np.minimum(np.where(multiple > 0, multiple * basis, np.inf), kernel.LARGEST))

    limit = [
        FORMS[curve].coefficient(productivity[p], capacity[p]) for p, curve in enumerate(curves)
    ]
    ages, most = np.flatnonzero(shares.any(axis=(0, 2))), cap("spawner_cap")
    return kernel.Life(
        curve=np.array([kernel.CURVE_CODES[curve] for curve in curves]),
        productivity=singles(productivity),
        limit=singles(np.minimum(limit, 1 / float(kernel.SMALLEST))),
        spawner_range=np.stack([0 * most, most], axis=1)
        if setting("spawner_cap").any()
        else NOTHING,
        most_recruits=cap("recruit_cap"),
        ramp=NOTHING,
        failure=singles(setting("failure_threshold") / scale * (1 - _ROUNDING)),
        depensation=singles(
            np.array([thresholds.depensation_of(study, name) for name in names]) / scale
        ),
        left_by_hatchery=singles(1 - setting("broodstock_rate")),
        ages=ages,
        age_shares=singles(shares[:, ages]),
    )


def _start(draws: xr.Dataset, study: Study, shares: Floats, windows: list[int]) -> Start:
    """Return the last generation. `shares` is over (population, age, draw), from age 0."""
    names, success = names_of(draws), hatchery_success(draws, study)
    ages = [np.flatnonzero(own.any(axis=-1)) for own in shares]
    # The random terms go on from the year before the broods that are still at sea.
    oldest, at_sea = max(own[-1] for own in ages), years_at_sea(draws)
    may_replay = _may_replay(draws, study)
    # Counts that end early were then not carried forward, and must not move the others' random years.
    if not may_replay.any():
        at_sea = min(at_sea, oldest)
    years = max(oldest, max(windows) - 1, at_sea + 1)
    years = int(years + years % 2)
    natural, effective, recruits = (
        past_of(draws, name, least=years)
        for name in ("natural_spawners", "effective_spawners", "recruits")
    )
    counted = ~np.isnan(natural).any(axis=-1)
    capacity = by_draw(draws, "capacity", "population")
    scale = np.array([_scale(*each) for each in zip(natural, capacity, strict=True)])

    balance = _equilibria(draws, capacity)
    typed = np.array([[study.population(name).initial_spawners] for name in names], dtype=float)
    recent = may_replay & counted.any(axis=1, keepdims=True) & np.isnan(typed)
    settled = ~recent & np.isnan(typed)
    level = np.where(np.isnan(typed), np.where(np.isnan(balance), capacity, balance), typed)

    absent = _absent_years(draws, natural, ages)
    gone = absent[:, np.arange(-years, 0) % 2]

    def last_generation(history: Floats, otherwise: Floats | float) -> Singles:
        values = np.where(recent[:, None], history[:, -years:], otherwise) / scale[:, None, None]
        values[gone] = 0
        return singles(np.minimum(values, kernel.LARGEST))

    # A series can be shorter than a generation at the ages of a scenario.
    last = natural[:, -years:].copy()
    for p in np.flatnonzero(counted.any(axis=1) & ~(counted[:, -years:] | gone).all(axis=1)):
        last[p] = np.where(np.isnan(last[p]), np.median(natural[p, counted[p]], axis=0), last[p])

    strays = [study.population(name).strays for name in names]
    coming = [own if own and own.stop_after != 0 else None for own in strays]
    phos = ~recent * np.array([[own.phos or 0 if own else 0] for own in coming])
    count = np.array([own.from_brood if own else 0 for own in coming]) / scale
    past = kernel.Past(
        natural=last_generation(last, level[:, None]),
        effective=last_generation(effective, np.nan),
        recruits=last_generation(recruits, np.nan),
        settled=singles(settled),
        stray_odds=singles(success * phos / (1 - phos)),
        stray_count=singles(success * count[:, None] * ~recent),
    )
    return Start(years, past, scale, recent, absent)


def _scale(natural: Floats, capacity: Floats) -> float:
    """Return a typical abundance, so that the size of the counts never touches their rounding."""
    seen = natural[natural > 0]
    return float(seen.mean(dtype=float) if seen.size else np.median(capacity))


def _equilibria(draws: xr.Dataset, capacity: Floats) -> Floats:
    """Return the unfished equilibria. The hockey stick's is its capacity, as in PFMC (2021)."""
    productivity, balance = by_draw(draws, "productivity", "population"), capacity.copy()
    for curve in CURVES:
        if curve != "hockey-stick":
            own = draws["curve"].values == curve
            balance[own] = equilibrium(curve, productivity[own], capacity[own])
    return balance


def _absent_years(draws: xr.Dataset, natural: Floats, ages: list[Integers]) -> Flags:
    absent = np.zeros((len(natural), 2), bool)
    for p in np.flatnonzero(by_population(draws, "cycle", 1) == 2):
        if (ages[p] % 2).any():
            raise InputError(
                f'Key "projection.ages": {names_of(draws)[p]} returns only every other year, so an '
                "odd age is impossible. Remove the key."
            )
        if len(seen := np.flatnonzero((natural[p] > 0).any(axis=-1))):
            absent[p, (seen[-1] - natural.shape[1] + 1) % 2] = True
    return absent


def _varying_ages(
    draws: xr.Dataset, study: Study, ages: Integers, start: Start
) -> VaryingAges | None:
    """Return how the draws' `ages` vary. They do not if the study gives the projection its own."""
    if not {"sigma_age", "age_varies"} <= set(draws) or study.projection.ages:
        return None
    own = draws if "year" in draws.dims else draws.assign_coords(year=[0])
    own = own.isel(year=slice(-start.years, None))
    own = own.reindex(age=ages, fill_value={"age_varies": False}, copy=False)
    varies = own["age_varies"].transpose("population", "age").to_numpy()
    if not varies.any():
        return None
    known = by_draw(own, "age_deviation", "population", "age", "year")
    known = np.where(start.recent[:, None, None], known, np.nan)[varies]
    names = np.array([[f"{name} at age {age}" for age in ages] for name in names_of(draws)])
    sd = by_draw(draws, "sigma_age") * (study.projection.noise != "off")
    rows = np.flatnonzero(varies)
    return VaryingAges(
        names[varies].tolist(), rows, singles(sd), singles(last_years(known, start.years))
    )
