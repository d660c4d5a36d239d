"""Counts that contradict the fit: one alone, the last few, or a pattern over the years."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, stdtr

from bayescoho.errors import listed
from bayescoho.inference.groups import OBSERVED, by_count
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.priors import OBSERVATION_SD
from bayescoho.model.series import PLAUSIBLE_ESCAPEMENT, Series, escapement_shares
from bayescoho.model.simulate import Draws, count_sds, true_counts
from bayescoho.model.smolts import FRESHWATER
from bayescoho.model.terms import random_terms
from bayescoho.results.checks import Check

# Among the populations that one check flags, the share that chance alone may put there.
FALSE_DISCOVERY_RATE = 0.1
FEWEST_COUNTS = 8

_CHECKS = ("autocorrelation", "trend", "lowest_generation", "count_error")

# The chance that sound, log-normal counts draw a warning: in one population, and in any.
_FALSE_ALARMS = 0.01, 0.05
# An outlier is at least so many times off its prediction, and off the years on each side of it.
_FROM_PREDICTION, _FROM_NEIGHBOURS = 5.0, 2.5
_NEIGHBOURS = 3
_TOO_MANY_TO_VANISH = 100
# Recent broods are far below the curve if they give less than this share of its recruits.
_FAR_BELOW = 0.5
_MOST_GENERATIONS = 3
# A smolt trap shows a brood years before its adults return, so two poor ones are enough.
_FEWEST_SMOLT_BROODS = 2
# A pair lays a few thousand eggs, and most of them die. In adults, the best stocks give a few tens.
_MOST_SMOLTS_PER_SPAWNER, _MOST_PRODUCTIVITY = 1000, 100


def count_checks(design: Design, fit: xr.DataTree, draws: Draws) -> Iterator[Check]:
    """Run each of these checks on every population that has the counts for it."""
    observed = fit["observed_data"].to_dataset()
    predicted = by_count(fit, "posterior_predictive")
    scored = observed.to_dataframe().assign(
        error=observed[OBSERVED].values - predicted.mean(axis=0)
    )
    scored = scored.assign(sd=predicted.std(axis=0))[~scored["censored"]].set_index("observed_year")
    chance = min(_FALSE_ALARMS[0], _FALSE_ALARMS[1] / len(design.series))
    broods = _broods(design, draws)
    for population, (name, own) in enumerate(design.series.items()):
        counts = scored[scored["observed_population"] == name]
        is_smolts = counts["observed_stage"] == "smolts"
        yield from _outlier(name, own, counts[~is_smolts], chance)
        yield from _smolt_outlier(name, counts[is_smolts], chance)
        yield from _lone_zero(name, own)
        last = design.grid.years.searchsorted(own.rows["count"].dropna().index[-_NEIGHBOURS:])
        ends_apart = bool(
            (design.grid.apart[population] & (design.grid.phos[population] < 1))[last].any()
        )
        own_broods = broods[broods["population"] == population]
        yield from _recent_broods(name, own, own_broods, ends_apart, chance)
        if design.constants["units"].item(population) == "fish":
            yield _productivity(name, own, float(np.median(draws["productivity"][population])))
        yield from _recruits(name, own)


def pattern_checks(
    design: Design, fit: xr.DataTree, draws: Draws, replicates: Draws
) -> Iterator[Check]:
    """Set each population among replicates that were simulated forward with new process noise.

    The value is the p-value: the share of replicates that are as extreme. Autocorrelation and the
    lowest generation are tested on the side that would make the risk too low, and trend on both.
    """
    from scipy.stats import false_discovery_control

    found = {name: _p_values(design, fit, draws, replicates, name) for name in design.series}
    for check in _CHECKS:
        tested = {name: each[check] for name, each in found.items() if check in each}
        p_values = [p_value for p_value, _ in tested.values()]
        adjusted = np.atleast_1d(false_discovery_control(p_values) if tested else [])
        for (name, (p_value, fault)), chance in zip(tested.items(), adjusted, strict=True):
            yield Check(check, name, p_value, "" if chance > FALSE_DISCOVERY_RATE else fault)


def _outlier(name: str, series: Series, scored: pd.DataFrame, chance: float) -> Iterator[Check]:
    """Name the counts that are far outside what the others predict.

    A count that the fit does not predict, such as one of the first, is held against the median.
    """
    spawners = np.log(series.rows["count"].where(lambda counts: counts > 0)).dropna()
    if len(spawners) < FEWEST_COUNTS:
        return
    stray_spawners = _outliers(spawners, spawners - spawners.median(), 1.0, chance)
    found, predicted = {}, set()
    stray_scored = _outliers(scored[OBSERVED], scored["error"], scored["sd"], chance)
    for year in scored.index:
        # The fit observes a year's return, or a brood's recruits, which may be one later count.
        is_count = series.by_return or pd.isna(series.rows["supplied"].get(year))
        counted = year if series.by_return else year + min(series.ages)
        predicted |= {counted} if is_count else set()
        if year in stray_scored:
            label = f"count of {counted}" if is_count else f"recruitment from the brood of {year}"
            found[label] = stray_scored[year]
    found |= {
        f"count of {year}": error for year, error in stray_spawners.items() if year not in predicted
    }
    factor = np.exp(max(found.values(), default=scored["error"].abs().max()))
    facts = {"counts": f"{listed(found)} {'are' if len(found) > 1 else 'is'}"}
    yield Check("outlier", name, factor, "outlier" if found else "", facts)


def _smolt_outlier(name: str, scored: pd.DataFrame, chance: float) -> Iterator[Check]:
    """Name the smolt counts that are far outside what the other counts predict."""
    if len(scored) >= FEWEST_COUNTS:
        found = _outliers(scored[OBSERVED], scored["error"], scored["sd"], chance)
        factor = np.exp(max(found.values(), default=scored["error"].abs().max()))
        facts = {
            "counts": f"smolts from the brood{'s' if len(found) > 1 else ''} of {listed(found)} are"
        }
        yield Check("smolt_outlier", name, factor, "outlier" if found else "", facts)


def _outliers(
    logs: pd.Series, errors: pd.Series, sd: pd.Series | float, chance: float
) -> dict[int, float]:
    """Return the size of each outlying error, by year.

    An outlier inflates the fitted sigma, so it is measured against the other errors alone. The
    largest are taken out in turn, so that one cannot hide another (Rosner's test).
    """
    sizes, count = (errors / sd).abs().sort_values(ascending=False), 0
    for rank in range(len(sizes) // 4 if len(sizes) >= FEWEST_COUNTS else 0):
        others = sizes.iloc[rank + 1 :]
        t = sizes.iloc[rank] / max(np.sqrt((others**2).mean()), 1e-9)
        if 2 * stdtr(len(others) - 1, -t) * len(sizes) < chance:
            count = rank + 1

    def stands_alone(year: int) -> bool:
        # The first count after a lasting change is unexpected too, but the next ones bear it out.
        sides = logs[logs.index < year].tail(_NEIGHBOURS), logs[logs.index > year].head(_NEIGHBOURS)
        gaps = [abs(logs[year] - side.median()) for side in sides if len(side)]
        is_far = abs(errors[year]) > np.log(_FROM_PREDICTION)
        return bool(is_far and min(gaps) > np.log(_FROM_NEIGHBOURS))

    return {year: abs(errors[year]) for year in sorted(sizes.index[:count]) if stands_alone(year)}


def _lone_zero(name: str, series: Series) -> Iterator[Check]:
    """Name zeros among large counts. One whose parents or offspring are zero too is a lost line."""
    counts, generation = series.rows["count"].dropna(), generation_years(series.ages)
    zeros, seen, typical = counts.index[counts == 0], counts[counts > 0], {}
    for year in zeros:
        sides = seen[seen.index < year].tail(_NEIGHBOURS), seen[seen.index > year].head(_NEIGHBOURS)
        is_lost = {year - generation, year + generation} & set(zeros)
        has_ended = not len(sides[1]) and (counts.index > seen.index[-1]).sum() > 1
        least = min(side.median() for side in sides if len(side))
        if least >= _TOO_MANY_TO_VANISH and not is_lost and not has_ended:
            typical[year] = pd.concat(sides).median()
    if len(zeros):
        usual = float(f"{min(typical.values(), default=0):.2g}")
        facts = {"years": listed(typical), "typical": usual}
        yield Check("lone_zero", name, len(typical), "lone_zero" if typical else "", facts)


def _broods(design: Design, draws: Draws) -> pd.DataFrame:
    """Return each fitted brood's mean log `recruits`, and their `departure` from the long-run curve.

    That holds every random term together: drift, the year effect and the brood's own residual.
    `smolt_departure` is that of its smolts, where they were counted.
    """
    data, grid = design.arrays, design.grid
    broods = pd.DataFrame({key: data[f"brood_{key}"] for key in ("population", "year")})
    broods["recruits"] = np.log(draws["recruits"][grid.fitted]).mean(axis=-1)
    broods["departure"] = sum(
        term.by_brood(draws, data).mean(axis=-1) for term in random_terms(draws)
    )
    broods["smolt_departure"] = np.nan
    if FRESHWATER in draws:
        counted = data["smolt_cohort"]
        departures = draws[FRESHWATER][counted].mean(axis=-1)
        broods.loc[data["cohort_brood"][counted], "smolt_departure"] = departures
    return broods.set_index("year")


def _recent_broods(
    name: str, series: Series, broods: pd.DataFrame, ends_apart: bool, chance: float
) -> Iterator[Check]:
    """Check the last one to four generations against the earlier ones: in adults, and in smolts.

    Counts that the fit cannot use are checked as they stand. Those are spawners that come from no
    brood, if the series `ends_apart`, and the last recruits if their parents are unknown.
    """
    generation = max(generation_years(series.ages), _NEIGHBOURS)
    lengths = range(generation, (_MOST_GENERATIONS + 1) * generation)
    short, rows = range(_FEWEST_SMOLT_BROODS, lengths.stop), series.rows
    # Broods that only their smolts have shown would hide a collapse at sea among the others.
    returned = broods.index + min(series.ages) <= rows["count"].dropna().index[-1]
    adults = broods[returned | broods.index.isin(rows["supplied"].dropna().index)]
    smolts = broods["smolt_departure"].dropna()
    of_recruits = ("few_smolts", short) if series.in_smolts else ("below_curve", lengths)
    falls = [
        (*of_recruits, adults["departure"], adults["recruits"]),
        ("few_smolts", short, smolts, smolts),
    ]

    def as_they_stand(counts: pd.Series, limit: float) -> tuple[pd.Series, pd.Series]:
        logs = pd.Series(np.log(counts.dropna().clip(lower=limit)))
        return logs, logs

    if ends_apart:
        natural = rows["count"] * (1 - rows["phos"])
        falls.append(("few_spawners", lengths, *as_they_stand(natural, series.spawner_limit)))
    if (rows["supplied"].dropna().index > broods.index[-1]).any():
        falls.append((*of_recruits, *as_they_stand(rows["supplied"], series.recruit_limit)))
    found = [check for fall in falls for check in _falls(name, *fall, chance)]
    if found:
        yield min(found, key=lambda check: (not check.fault, check.facts["t"]))


def _falls(
    name: str, fault: str, lengths: range, departures: pd.Series, levels: pd.Series, chance: float
) -> Iterator[Check]:
    """Check the last few log `departures` against the earlier ones, for each of the `lengths`.

    A collapse drags the fitted curve down, and inflates the variances until the model can produce
    it. So both level and scatter are those of this population's earlier years.
    """
    for length in lengths:
        recent, earlier = departures.tail(length), departures.head(-length)
        if len(earlier) < max(FEWEST_COUNTS, length):
            break
        change = recent.mean() - earlier.mean()
        t = change / max(earlier.std(), 1e-9) / np.sqrt(1 / lengths.start + 1 / len(earlier))
        still_low = levels.tail(lengths.start).mean() - levels.head(-length).mean()
        fell = (
            np.exp(max(change, still_low)) < _FAR_BELOW and stdtr(len(earlier) - 1, t) < chance / 10
        )
        years = {"first": int(recent.index[0]), "last": int(recent.index[-1]), "t": t}
        yield Check("recent_broods", name, np.exp(change), fault if fell else "", years)


def _productivity(name: str, series: Series, productivity: float) -> Check:
    """Check that no brood has more smolts, and the curve no more adults, than eggs could give."""
    parents = series.rows["count"].where(series.rows["count"] > 0)
    smolts = series.rows.reindex(columns=["brood_smolts"])["brood_smolts"] / parents
    if len(years := smolts.index[smolts > _MOST_SMOLTS_PER_SPAWNER]):
        return Check(
            "productivity", name, smolts.max(), "too_many_smolts", {"years": listed(years)}
        )
    if series.in_smolts or productivity <= _MOST_PRODUCTIVITY:
        return Check("productivity", name, productivity)
    years = (series.rows["recruits"] / parents).nlargest(_NEIGHBOURS).index.sort_values()
    return Check("productivity", name, productivity, "too_many_recruits", {"years": listed(years)})


def _recruits(name: str, series: Series) -> Iterator[Check]:
    """Check that supplied recruits are the adults that later spawn, as the projection takes them."""
    low, high = PLAUSIBLE_ESCAPEMENT
    shares = escapement_shares(series.rows, series.ages)
    supplied = series.rows["recruits"].notna() & ~series.rows["recruits_rebuilt"]
    if supplied.any() and len(shares) and not (series.by_return or series.in_smolts):
        share = float(shares.median())
        yield Check("recruits", name, share, "" if low <= share <= high**2 else "other_units")


def _p_values(
    design: Design, fit: xr.DataTree, draws: Draws, replicates: Draws, name: str
) -> dict[str, tuple[float, str]]:
    """Return each check's p-value, and the fault that a small one points to."""
    found = {}
    broods = design.data["brood_population"].to_numpy() == list(design.series).index(name)
    if broods.sum() >= FEWEST_COUNTS:
        years = design.data["brood_year"].to_numpy()[broods]
        real, new = (_departures(design, each, broods) for each in (draws, replicates))
        runs = _share(_autocorrelation(new, years) >= _autocorrelation(real, years))
        steeper = _share((new - real) @ (years - years.mean()) >= 0)
        found["autocorrelation"] = runs, "runs"
        found["trend"] = 2 * min(steeper, 1 - steeper), "rising" if steeper < 0.5 else "falling"

    observed = fit["observed_data"].to_dataset()
    counts = (
        (observed["observed_population"] == name) & (observed["observed_stage"] == "recruits")
    ).values
    if counts.sum() >= FEWEST_COUNTS:
        logs = np.vstack(
            [observed[OBSERVED].to_numpy()[counts], by_count(fit, "forward_predictive", counts)]
        )
        generation = min(generation_years(design.series[name].ages), FEWEST_COUNTS)
        windows = np.lib.stride_tricks.sliding_window_view(np.exp(logs), generation, axis=1)
        lowest = windows.sum(axis=-1).min(axis=1)
        found["lowest_generation"] = _share(lowest[1:] <= lowest[0]), "crash"

        if design.series[name].by_return:
            found["count_error"] = (
                _count_error(design, draws, name),
                "still_rough" if OBSERVATION_SD in draws else "rough",
            )
    return found


def _count_error(design: Design, draws: Draws, name: str) -> float:
    """Return the chance of counts as far from the fitted returns as these are.

    Several ages smooth the returns. If the counts are rougher than that, the fit must strain both
    their error and the differences among broods.
    """
    counts = design.grid.counts
    own = counts["population"] == list(design.series).index(name)
    counts = counts[own & design.grid.of_run & ~counts["censored"]]
    errors = true_counts(draws, counts).T - counts["log_count"].to_numpy()
    squares = ((errors / count_sds(design, draws, counts).T) ** 2).sum(axis=-1)
    return float(chdtrc(len(counts), squares).mean())


def _departures(design: Design, draws: Draws, broods: np.ndarray) -> Floats:
    """Return how far log recruits lie from the curve, by draw and brood."""
    own = {
        f"brood_{key}": design.arrays[f"brood_{key}"][broods]
        for key in ("population", "region", "step")
    }
    return np.transpose(sum(term.by_brood(draws, own) for term in random_terms(draws)))


def _autocorrelation(values: Floats, years: np.ndarray) -> Floats:
    centred, gaps = values - values.mean(axis=1, keepdims=True), np.diff(years)
    neighbours = (centred[:, 1:] * centred[:, :-1])[:, gaps == gaps.min()]
    return np.asarray(neighbours.sum(axis=1) / (centred**2).sum(axis=1))


def _share(events: np.ndarray) -> float:
    """Return the share of events, kept off 0 and 1, which finitely many draws cannot show."""
    return float((events.sum() + 0.5) / (events.size + 1))
