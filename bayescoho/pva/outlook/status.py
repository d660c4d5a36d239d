"""Status: recent natural-origin spawners, their trend, and how they stand against benchmarks.

Each measure is worked out draw by draw from the fitted states, up to a population's last count.
"""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr, stdtrit

from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.reference_points import reference_points
from bayescoho.pva.engine.arrays import Flags
from bayescoho.pva.engine.hindcast import as_fitted
from bayescoho.pva.engine.paths import paths_of
from bayescoho.pva.engine.sizes import sample_paths
from bayescoho.pva.plan import plan_of
from bayescoho.pva.risk.outcomes import GEOMETRIC_MEAN_YEARS
from bayescoho.pva.scenario.estimates import past_of, typical_ages
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.scenario import scenario_of
from bayescoho.results.draws import thinned
from bayescoho.results.intervals import interval
from bayescoho.study.schema import Study
from bayescoho.study.sections.rules import Constant

TREND_YEARS = 15
GENERATIONS_OF_CHANGE = 3
FALLS = (0.3, 0.5, 0.7)
# Canada's upper benchmark, as a share of Smsy. The lower one is Sgen.
SHARE_OF_SMSY = 0.8
# A count that equals its benchmark meets it, whatever single precision makes of it.
_ROUNDING = 1e-6
# Evenly spaced chances that stand for a whole distribution. They include the interval's ends.
_CHANCES = np.linspace(0.02, 0.98, 25)
# Fifteen years cannot show a higher correlation, at which the trend's error would have no bound.
_MOST_CORRELATION = 0.8
_NO_RICKER = "Canada's benchmarks and zones are those of a Ricker fit, and there is none."
_COLUMNS = [
    *("population", "measure", "median", "lower", "upper", "probability"),
    *("units", "first_year", "last_year", "reason"),
]


class Recent(NamedTuple):
    """One population's last years."""

    log_spawners: pd.DataFrame
    """Natural-origin, by year and draw. A year with no count is simulated from its parents."""
    counted: pd.Index
    """All the years that have a count."""
    generation: int

    @property
    def spans(self) -> dict[str, int]:
        """The years that each measure of the counts needs."""
        return _spans(self.generation)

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


def counted_years(draws: xr.Dataset) -> Flags:
    """Return whether there is a count of spawners, by (population, year)."""
    if "counted" in draws:
        return draws["counted"].transpose("population", "year").to_numpy()
    return ~np.isnan(past_of(draws.isel(draw=[0]), "natural_spawners")[..., 0])


def status_table(draws: xr.Dataset, study: Study, with_phos: Container[str] = ()) -> pd.DataFrame:
    """Return `status.csv` for a fit's draws. The populations `with_phos` have hatchery data."""
    draws, recent = recent_years(draws, study)
    units = plan_of({"bayes": draws}, study, 1).units
    rows = [
        {"population": name, "last_year": own.counted[-1], "units": units[name]} | row
        for name, own in recent.items()
        for row in _rows(own, draws.sel(population=name), study, name in with_phos)
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"first_year": "Int64"})
    return table.fillna({"reason": ""})


def recent_years(draws: xr.Dataset, study: Study) -> tuple[xr.Dataset, dict[str, Recent]]:
    """Return the draws that are used, and the last years of each population that has counts.

    The kernel's lead-in fills the gaps, so a missing year is as uncertain as a forecast of it.
    """
    fitted, years = as_fitted(study), draws["year"].to_numpy()
    ages = typical_ages(draws, fitted)
    known = counted_years(draws)
    reach = {
        name: int(own[::-1].argmax()) + max(_spans(generation_years(ages[name])).values())
        for name, own in zip(ages, known, strict=True)
    }
    draws = thinned(draws, sample_paths(len(ages), 4 * max(reach.values())))
    natural = draws["natural_spawners"].transpose("population", "year", "draw")
    seen = draws.assign(natural_spawners=natural.where(natural > 0))
    scenario = scenario_of(seen, fitted, {name: back + 1 for name, back in reach.items()})
    futures = futures_of(scenario, np.arange(scenario.draws, dtype=np.uint32), 1)
    unfished = policy_of(Constant(kind="constant", rate=0.0), scenario)
    lead_years = years[-1] + np.arange(1 - max(reach.values()), 1)
    lead_in = paths_of(scenario, unfished, futures).past_spawners(len(lead_years)).astype(float)
    present = scenario.present(-len(lead_years), 0)

    recent = {}
    for p in np.flatnonzero(known.any(axis=1)):
        name, counted, states = scenario.names[p], years[known[p]], natural.to_numpy()[p]
        # In a year of hatchery fish alone, the natural ones were too few to be seen.
        unseen = np.isin(lead_years, years[states[:, 0] == 0])
        least = states.min(axis=0, where=states > 0, initial=np.inf)
        limit = study.setting(name, "detection_limit") or least / 2
        lead_in[p, unseen] = np.minimum(lead_in[p, unseen], limit)
        has_parents = present[p] & (lead_years >= counted[0] + max(ages[name]))
        used = (np.isin(lead_years, counted) | has_parents) & (lead_years > years[-1] - reach[name])
        logs = pd.DataFrame(np.log(np.maximum(lead_in[p, used], 1e-20)), lead_years[used])
        recent[name] = Recent(logs, pd.Index(counted), generation_years(ages[name]))
    return draws, recent


def _spans(generation: int) -> dict[str, int]:
    return {
        "generation_mean": generation,
        "twelve_year_mean": GEOMETRIC_MEAN_YEARS,
        "trend": TREND_YEARS,
        "change": (GENERATIONS_OF_CHANGE + 1) * generation,
    }


def _rows(
    recent: Recent, draws: xr.Dataset, study: Study, has_phos: bool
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
        reason = f"Simulated from the parents, for lack of a count: {gaps}." if gaps else ""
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
    for name, level in _benchmarks(draws, study).items():
        row = about(f"above_{name}", "generation_mean")
        if level is None:
            row["reason"] = _NO_RICKER if name.startswith("s") else "None is set in the study."
        elif "generation_mean" in found:
            met[name] = found["generation_mean"] * (1 + _ROUNDING) >= level
            if (none := np.isnan(level).mean()) >= 0.005:
                row["reason"] += (
                    f" In {none:.0%} of draws the curve never exceeds replacement, which counts as below."
                )
        row["reason"] = row["reason"].strip()
        yield row | interval(np.nan if level is None else level) | chance(met.get(name))
    zones = {}
    if "sgen" in met:
        lower, upper = met["sgen"], met["smsy_80"]
        zones = {"red": ~lower, "amber": lower & ~upper, "green": lower & upper}
    for zone in ("red", "amber", "green"):
        row = about(zone, "generation_mean") | chance(zones.get(zone)) | {"units": ""}
        yield row if draws["curve"].item() == "ricker" else row | {"reason": _NO_RICKER}


def _benchmarks(draws: xr.Dataset, study: Study) -> dict[str, Any]:
    """Return one population's benchmarks in spawners: those of its long-run curve by draw."""
    name = draws["population"].item()
    points = reference_points("ricker", draws["productivity"], draws["capacity"])
    is_ricker = draws["curve"].item() == "ricker"
    return {
        "critical": study.setting(name, "critical_threshold"),
        "sgen": points["sgen"] if is_ricker else None,
        "smsy_80": SHARE_OF_SMSY * points["smsy"] if is_ricker else None,
        "goal": study.population(name).recovery_goal,
    }


def _hatchery_share(recent: Recent, draws: xr.Dataset) -> Floats:
    """Return the hatchery fish among all the spawners of the last generation's counted years."""
    own = draws[["spawners", "natural_spawners"]]
    sums = own.sel(year=recent.counted[recent.counted > recent.counted[-1] - recent.generation])
    share = 1 - sums["natural_spawners"].sum("year") / sums["spawners"].sum("year")
    return share.to_numpy()
