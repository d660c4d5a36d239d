"""Counts that contradict the fit: a stray one, a lone zero, the last few, or recruits in other units."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from bayescoho.errors import listed
from bayescoho.inference.checks.patterns import FEWEST_COUNTS
from bayescoho.inference.groups import OBSERVED, by_count
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import log_recruits
from bayescoho.model.series import PLAUSIBLE_ESCAPEMENT, Series, escapement_shares
from bayescoho.results.checks import Check

# The chance that sound, log-normal counts draw a warning: in one population, and in any.
_FALSE_ALARMS = 0.01, 0.05
# An outlier is at least so many times off its prediction, and off the years on each side of it.
_FROM_PREDICTION, _FROM_NEIGHBOURS = 5.0, 2.5
_NEIGHBOURS = 3
_TOO_MANY_TO_VANISH = 100
# Recent broods are far below the curve if they give less than this share of its recruits.
_FAR_BELOW = 0.5
_MOST_GENERATIONS = 3
_DRAWS_PER_CHAIN = 100


def count_checks(series: Mapping[str, Series], fit: xr.DataTree) -> Iterator[Check]:
    """Run each of these checks on every population that has the counts for it."""
    observed = fit["observed_data"].to_dataset()
    predicted = by_count(fit, "posterior_predictive")
    scored = observed.to_dataframe().assign(
        error=observed[OBSERVED].values - predicted.mean(axis=0)
    )
    scored = scored.assign(sd=predicted.std(axis=0))[~scored["censored"]].set_index("observed_year")
    chance = min(_FALSE_ALARMS[0], _FALSE_ALARMS[1] / len(series))
    broods = _broods(fit)
    for name, own in series.items():
        counts = scored[scored["observed_population"] == name]
        is_smolts = counts["observed_stage"] == "smolts"
        yield from _outlier(name, own, counts[~is_smolts], chance)
        yield from _smolt_outlier(name, counts[is_smolts], chance)
        yield from _lone_zero(name, own)
        yield from _recent_broods(name, own, broods.loc[[name]].droplevel("population"), chance)
        yield from _recruits(name, own)


def _outlier(name: str, series: Series, scored: pd.DataFrame, chance: float) -> Iterator[Check]:
    """Name the counts that are far outside what the others predict.

    A count that the fit does not predict, such as one of the first, is held against the median.
    """
    spawners = np.log(series.rows["spawners"].where(lambda counts: counts > 0)).dropna()
    if len(spawners) < FEWEST_COUNTS:
        return
    stray_spawners = _outliers(spawners, spawners - spawners.median(), 1.0, chance)
    found, predicted = {}, set()
    stray_scored = _outliers(scored[OBSERVED], scored["error"], scored["sd"], chance)
    for year in scored.index:
        # The fit observes a year's return, or a brood's recruits, which may be one later count.
        is_count = series.by_return or (
            len(series.ages) == 1 and series.rows["recruits_rebuilt"][year]
        )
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
    yield Check("outlier", name, factor, "outlier" * bool(found), facts)


def _smolt_outlier(name: str, scored: pd.DataFrame, chance: float) -> Iterator[Check]:
    """Name the smolt counts that are far outside what the other counts predict."""
    if len(scored) >= FEWEST_COUNTS:
        found = _outliers(scored[OBSERVED], scored["error"], scored["sd"], chance)
        factor = np.exp(max(found.values(), default=scored["error"].abs().max()))
        facts = {"counts": f"smolts from the brood{'s' * (len(found) > 1)} of {listed(found)} are"}
        yield Check("smolt_outlier", name, factor, "outlier" * bool(found), facts)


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
    counts, generation = series.rows["spawners"].dropna(), generation_years(series.ages)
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
        yield Check("lone_zero", name, len(typical), "lone_zero" * bool(typical), facts)


def _broods(fit: xr.DataTree) -> pd.DataFrame:
    """Return each fitted brood's mean log `recruits`, and their `departure` from the long-run curve.

    That holds every random term together: drift, the year effect and the brood's own residual.
    """
    constants = fit["constant_data"].to_dataset()
    draws = xr.merge(
        [fit["posterior"].to_dataset(), fit["states"].to_dataset()], compat="override", join="outer"
    )
    draws = draws.thin(draw=max(1, draws.sizes["draw"] // _DRAWS_PER_CHAIN))
    parents = draws["spawners"] * constants["effective_share"]
    with np.errstate(divide="ignore", invalid="ignore"):
        curve = np.log(draws["productivity"]), np.log(draws["capacity"])
        expected = log_recruits(constants["curve"].item(0), np.log(parents), *curve)
        recruits = np.log(draws["recruits"])
    if "covariate_effect" in draws:
        expected += (draws["covariate_effect"] * constants["covariate_value"]).sum("covariate")
    broods = xr.Dataset({"recruits": recruits, "departure": recruits - expected})
    broods = broods.mean(["chain", "draw"]).where(constants["fitted_brood"])
    return broods.to_dataframe(["population", "year"]).dropna()


def _recent_broods(
    name: str, series: Series, broods: pd.DataFrame, chance: float
) -> Iterator[Check]:
    """Check the last one to four generations against the curve of the earlier broods.

    A collapse drags the fitted curve down, and inflates the variances until the model can produce
    it. So both level and scatter are those of this population's earlier broods.
    """
    generation, found = max(generation_years(series.ages), _NEIGHBOURS), []
    for length in range(generation, (_MOST_GENERATIONS + 1) * generation):
        recent, earlier = broods.tail(length), broods.head(-length)
        if len(earlier) < max(FEWEST_COUNTS, length):
            break
        change = recent["departure"].mean() - earlier["departure"].mean()
        t = change / earlier["departure"].std() / np.sqrt(1 / generation + 1 / len(earlier))
        still_low = recent["recruits"].tail(generation).mean() - earlier["recruits"].mean()
        is_low = np.exp(max(change, still_low)) < _FAR_BELOW
        fault = "below_curve" * bool(is_low and stdtr(len(earlier) - 1, t) < chance / 10)
        years = {"first": int(recent.index[0]), "last": int(recent.index[-1]), "t": t}
        found.append(Check("recent_broods", name, np.exp(change), fault, years))
    if found:
        yield min(found, key=lambda check: (not check.fault, check.facts["t"]))


def _recruits(name: str, series: Series) -> Iterator[Check]:
    """Check that supplied recruits are the adults that later spawn, as the projection takes them."""
    low, high = PLAUSIBLE_ESCAPEMENT
    shares = escapement_shares(series.rows, series.ages)
    supplied = series.rows["recruits"].notna() & ~series.rows["recruits_rebuilt"]
    if supplied.any() and len(shares) and not (series.by_return or series.in_smolts):
        share = float(shares.median())
        yield Check("recruits", name, share, "other_units" * (not low <= share <= high**2))
