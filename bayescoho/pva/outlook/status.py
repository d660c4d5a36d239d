"""Status: natural-origin spawners, their trend, and how they stand against their benchmarks.

Each measure is worked out draw by draw from the fitted states, up to a population's last count.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr, stdtrit

from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags, sample_paths
from bayescoho.pva.outlook.benchmarks import Benchmarks, benchmarks_of
from bayescoho.pva.projection import plan_of
from bayescoho.pva.risk.outcomes import GEOMETRIC_MEAN_YEARS
from bayescoho.pva.scenario.assumptions import as_fitted
from bayescoho.pva.scenario.estimates import typical_ages
from bayescoho.pva.scenario.thresholds import level_of
from bayescoho.results.draws import (
    by_population,
    counted_years,
    evenly_spaced,
    interval,
    past_of,
    thinned,
)
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import BENCHMARKS

TREND_YEARS = 15
GENERATIONS_OF_CHANGE = 3
FALLS = (0.3, 0.5, 0.7)
# A count that equals its benchmark meets it, whatever single precision makes of it.
_ROUNDING = 1e-6
# Evenly spaced chances that stand for a whole distribution. They include the interval's ends.
_CHANCES = np.linspace(0.02, 0.98, 25)
# Fifteen years cannot show a higher correlation, at which the trend's error would have no bound.
_MOST_CORRELATION = 0.8
_COLUMNS = [
    *("population", "measure", "median", "lower", "upper", "probability"),
    *("units", "first_year", "last_year", "reason"),
]


class Recent(NamedTuple):
    """One population's last years."""

    log_spawners: pd.DataFrame
    """Natural-origin, by year and draw. A year with no count has the fit's own state."""
    counted: pd.Index
    """All the years that have a count."""
    generation: int

    @property
    def spans(self) -> dict[str, int]:
        """The years that each measure of the counts needs."""
        return {
            "generation_mean": self.generation,
            "twelve_year_mean": GEOMETRIC_MEAN_YEARS,
            "trend": TREND_YEARS,
            "change": (GENERATIONS_OF_CHANGE + 1) * self.generation,
        }

    def last(self, years: int, before: int = 0) -> pd.DataFrame:
        """Return so many years of `log_spawners`, which end `before` years short of the last."""
        end = self.counted[-1] - before
        return self.log_spawners.loc[end - years + 1 : end]

    def measures(self) -> dict[str, Floats]:
        """Return the draws of each measure that the series is long enough for."""
        now = self.last(self.generation).mean()
        years, logs = self._within_lines()
        then = self.last(self.generation, GENERATIONS_OF_CHANGE * self.generation).mean()
        found = {
            "generation_mean": np.exp(now),
            "twelve_year_mean": np.exp(self.last(GEOMETRIC_MEAN_YEARS).mean()),
            "trend": years @ logs / (years @ years or np.nan),
            "change": np.expm1(now - then),
        }
        length = self.counted[-1] - self.counted[0] + 1
        if len(years) < self.last(TREND_YEARS).groupby(self._line).ngroups + 2:
            del found["trend"]  # there would be no scatter to judge it by
        return {key: np.asarray(own) for key, own in found.items() if self.spans[key] <= length}

    def trend(self, slopes: Floats) -> dict[str, float]:
        """Return the trend's interval and the chance that it is downward, from each draw's slope.

        A slope's error is that of a regression, from the scatter of the years about it. Runs of
        good and bad years, with a lag-1 correlation r, widen it by sqrt((1 + r) / (1 - r)).
        """
        years, logs = self._within_lines()
        freedom = len(years) - self.last(TREND_YEARS).groupby(self._line).ngroups - 1
        scatter = logs - np.outer(years, slopes)
        squares = (scatter**2).sum(axis=0) + _ROUNDING**4
        carry = np.clip((scatter[1:] * scatter[:-1]).sum(axis=0) / squares, 0, _MOST_CORRELATION)
        error = np.sqrt(squares / freedom / (years @ years) * (1 + carry) / (1 - carry))
        ends = interval(slopes + np.outer(stdtrit(freedom, _CHANCES), error))
        return ends | {"probability": float(stdtr(freedom, -(slopes + _ROUNDING) / error).mean())}

    def _line(self, year: int) -> int:
        return year % self.generation

    def _within_lines(self) -> tuple[Floats, Floats]:
        """Return the trend's years and log spawners, less the means of their own brood lines.

        A year's line is the years that lie whole generations from it. So a strong line that
        happens to come first or last cannot pass for a trend.
        """
        span = self.last(TREND_YEARS)
        both = pd.concat([span.index.to_series(), span], axis=1)
        apart = np.asarray(both - both.groupby(self._line).transform("mean"), float)
        return apart[:, 0], apart[:, 1:]


def status_table(
    draws: xr.Dataset,
    study: Study,
    with_phos: Container[str] = (),
    benchmarks: Mapping[str, Benchmarks] | None = None,
) -> pd.DataFrame:
    """Return `status.csv` for a fit's draws. The populations `with_phos` have hatchery data.

    The `benchmarks` are by default those of these draws, if they are a Ricker's.
    """
    benchmarks = benchmarks or benchmarks_of(draws, study)
    draws, recent = recent_years(draws, study)
    units = plan_of({"bayes": draws}, study, 1).units
    rows = [
        {"population": name, "last_year": own.counted[-1], "units": units[name]} | row
        for name, own in recent.items()
        for row in _rows(
            own,
            draws.sel(population=name),
            name in with_phos,
            _levels(draws, study, name, benchmarks[name]),
        )
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"first_year": "Int64"})
    return table.fillna({"reason": ""})


def recent_years(draws: xr.Dataset, study: Study) -> tuple[xr.Dataset, dict[str, Recent]]:
    """Return the draws that are used, and the last years of each population that has counts."""
    ages, years = typical_ages(draws, as_fitted(study)), draws["year"].to_numpy()
    draws = thinned(draws, sample_paths(len(ages), 4 * TREND_YEARS))
    cycles, natural = by_population(draws, "cycle", 1), past_of(draws, "natural_spawners")
    recent = {}
    for p, (name, known) in enumerate(zip(ages, counted_years(draws), strict=True)):
        if not known.any():
            continue
        counted, states = years[known], natural[p].astype(float)
        # In a year of hatchery fish alone, the natural ones were too few to be seen.
        least = states[known].min(axis=0, where=states[known] > 0, initial=np.inf)
        limit = study.setting(name, "detection_limit") or np.where(least < np.inf, least / 2, 0)
        logs = np.log(np.maximum(np.where(states == 0, limit, states), 1e-20))
        used = (years >= counted[0]) & ((years - counted[-1]) % cycles[p] == 0)
        logs_by_year = pd.DataFrame(logs[used], years[used]).dropna()
        recent[name] = Recent(logs_by_year, pd.Index(counted), generation_years(ages[name]))
    return draws, recent


def _rows(
    recent: Recent, draws: xr.Dataset, has_phos: bool, levels: Mapping[str, tuple[Any, str]]
) -> Iterator[dict[str, Any]]:
    found, last = recent.measures(), recent.counted[-1]

    def about(measure: str, basis: str) -> dict[str, Any]:
        """Return a row's name and years, with the reason if it is blank or rests on gaps."""
        span = recent.spans[basis]
        if basis not in found:
            length = last - recent.counted[0] + 1
            length = length if length < span else len(recent.last(span))
            return {"measure": measure, "reason": f"It needs {span} years, and there are {length}."}
        gaps = ", ".join(map(str, recent.last(span).index.difference(recent.counted)))
        reason = f"Estimated by the model, for lack of a count: {gaps}." if gaps else ""
        return {"measure": measure, "first_year": last - span + 1, "reason": reason}

    def chance(event: Flags | None) -> dict[str, float]:
        return {} if event is None else {"probability": float(np.mean(event))}

    for measure in ("generation_mean", "twelve_year_mean"):
        yield about(measure, measure) | interval(found.get(measure, np.nan))
    trend = recent.trend(found["trend"]) if "trend" in found else {}
    yield about("trend", "trend") | trend | {"units": "log change per year"}
    falling = found["change"] < -_ROUNDING if "change" in found else None
    change = interval(found.get("change", np.nan)) | chance(falling)
    yield about("change", "change") | change | {"units": "share"}
    for fall in FALLS:
        fell = found["change"] <= _ROUNDING - fall if "change" in found else None
        yield about(f"fall_{100 * fall:.0f}", "change") | chance(fell) | {"units": ""}
    share = interval(_hatchery_share(recent, draws)) if has_phos else {}
    reason = "" if has_phos else "The data give no pHOS."
    yield about("hatchery_share", "generation_mean") | share | {"units": "share", "reason": reason}

    met = {}
    for name, (level, remark) in levels.items():
        row = about(f"above_{name}", "generation_mean")
        if level is None:
            yield row | {"reason": remark}
            continue
        if "generation_mean" in found:
            met[name] = found["generation_mean"] * (1 + _ROUNDING) >= level
        row["reason"] = f"{row['reason']} {remark}".strip()
        yield row | interval(np.where(np.isinf(level), np.nan, level)) | chance(met.get(name))
    zones = {}
    if "sgen" in met:
        lower, upper = met["sgen"], met["smsy_80"]
        zones = {"red": ~lower, "amber": lower & ~upper, "green": lower & upper}
    for zone in ("red", "amber", "green"):
        row = about(zone, "generation_mean") | chance(zones.get(zone)) | {"units": ""}
        yield row | {"reason": levels["sgen"][1]} if levels["sgen"][0] is None else row


def _levels(
    draws: xr.Dataset, study: Study, name: str, benchmarks: Benchmarks
) -> dict[str, tuple[Any, str]]:
    """Return the spawners that a population is held against, or None, each with a remark on it."""

    def of_study(key: str) -> tuple[Any, str]:
        if (value := study.setting(name, key)) is None:
            return None, "None is set in the study."
        return level_of(draws, study, name, value).by_draw, ""

    def of_ricker(benchmark: str) -> tuple[Any, str]:
        # These are the draws' own if the fit is the Ricker, and are thinned as they were.
        level = benchmarks.level(benchmark)
        paired = None if level is None else level[evenly_spaced(len(level), draws.sizes["draw"])]
        return paired, benchmarks.reason(BENCHMARKS[benchmark][0])

    ricker = {benchmark: of_ricker(benchmark) for benchmark in BENCHMARKS}
    return {"critical": of_study("critical_threshold"), **ricker, "goal": of_study("recovery_goal")}


def _hatchery_share(recent: Recent, draws: xr.Dataset) -> Floats:
    """Return the hatchery fish among all the spawners of the last generation's counted years."""
    own = draws[["spawners", "natural_spawners"]]
    sums = own.sel(year=recent.counted[recent.counted > recent.counted[-1] - recent.generation])
    share = 1 - sums["natural_spawners"].sum("year") / sums["spawners"].sum("year")
    return share.to_numpy()
