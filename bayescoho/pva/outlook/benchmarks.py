"""Benchmarks and escapement goals as the agencies define them, from the long-run Ricker curve.

Canada's Wild Salmon Policy takes Sgen and 80% of Smsy for its lower and upper benchmarks. Alaska
sets a goal from profiles: the chance, at each escapement, of nearly the most yield.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.reference_points import SHARES, ricker_points, ricker_profiles
from bayescoho.pva.scenario import thresholds
from bayescoho.results.draws import LOWER, interval, names_of
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import BENCHMARKS
from bayescoho.study.variants import variants_of
from bayescoho.tables.reconstruction import rates_are_added

POINTS = ("sgen", "smsy", "umsy", "smax", "msy", "alpha", "beta")
GOAL = ("goal_lower", "goal_upper")
GOAL_CHANCE = 0.8
"""A goal holds the escapements that have this chance of the highest of `SHARES` of the most yield."""
NO_RICKER = "No Ricker curve was fitted."
RULED_OUT = "The counts rule the Ricker curve out."
_ADDED = (
    "With no harvest data, the recruits are what past fishing left. So the yield and its rate come "
    "on top of that fishing, and Smsy is too low."
)
# The counts show a bend if recruits per spawner surely fall by this share up to the largest of them.
_LEAST_FALL = 0.2
_NEED_A_BEND = ("sgen", "smsy", "umsy", "smax", "msy", "beta")
_NEED_A_SURPLUS = ("sgen", "smsy", "umsy", "msy")
_PROFILE_STEPS, _GOAL_STEPS = 120, 300


@dataclass(frozen=True)
class Benchmarks:
    """One population's benchmarks."""

    points: dict[str, Floats] = field(default_factory=dict)
    """Each of `POINTS` by draw, with NaN in a draw that has none."""
    withheld: Mapping[str, str] = field(default_factory=lambda: dict.fromkeys(POINTS, NO_RICKER))
    """The reason for each that is not to be given."""
    remark: str = ""
    """What a reader of the others must know."""

    def level(self, benchmark: str) -> Floats | None:
        """Return the spawners of one of `BENCHMARKS` by draw, or None if it is withheld."""
        point, share = BENCHMARKS[benchmark]
        return None if point in self.withheld else share * self.points[point]

    def reason(self, point: str) -> str:
        """Return why a point is withheld, or else whatever qualifies it."""
        if point in self.withheld:
            return self.withheld[point]
        if (barren := np.isnan(self.points[point]).mean()) < 0.005:
            return self.remark
        lacking = (
            f"In {barren:.0%} of draws the curve never exceeds replacement, and there is none."
        )
        return f"{lacking} {self.remark}".strip()


def benchmarks_of(
    draws: xr.Dataset, study: Study, ricker: xr.Dataset | None = None
) -> dict[str, Benchmarks]:
    """Return each population's benchmarks: from its own `draws` if they are a Ricker's, or else `ricker`'s."""
    found = dict.fromkeys(names_of(draws), Benchmarks())
    source = draws if ricker is None else ricker
    log_alpha, beta = thresholds.ricker_curves(source, study)
    remark = RULED_OUT if source.attrs.get("ruled_out") else ""
    for p in np.flatnonzero(source["curve"] == "ricker").tolist():
        own, points = source.isel(population=p), ricker_points(log_alpha[p], beta[p])
        withheld = _unseen(points, own)
        if not source.attrs.get("converged", True):
            withheld = dict.fromkeys(POINTS, "The Ricker fit did not converge.")
        found[own["population"].item()] = Benchmarks(points, withheld, remark)
    return found


def _on_record(draws: xr.Dataset, state: str, known: str) -> Floats:
    """Return the medians of one population's state, in the years that are `known`."""
    if state not in draws or known not in draws:
        return np.empty(0)
    values = draws[state].isel(year=draws[known].to_numpy())
    return np.asarray(values.median("draw") if "draw" in values.dims else values, float)


def _unseen(points: Mapping[str, Floats], draws: xr.Dataset) -> dict[str, str]:
    """Return the points that the counts cannot show, since the prior would be setting them."""
    counts = _on_record(draws, "effective_spawners", "counted")
    withheld: dict[str, str] = {}
    least, most = (np.nanmin(counts), np.nanmax(counts)) if len(counts) else (0, np.inf)
    if np.quantile(points["beta"], LOWER) * most < -math.log1p(-_LEAST_FALL):
        withheld |= dict.fromkeys(
            _NEED_A_BEND,
            "The counts show no bend: recruits per spawner do not clearly fall as spawners rise.",
        )
    parents, recruits = (
        _on_record(draws, state, "counted_brood") for state in ("effective_spawners", "recruits")
    )
    never = len(recruits) > 0 and not (recruits > parents).any()
    if never or np.median(points["alpha"] * np.exp(-points["beta"] * least)) <= 1:
        withheld |= dict.fromkeys(
            _NEED_A_SURPLUS,
            "The stock does not exceed replacement at any escapement on record, so it shows no surplus.",
        )
    return withheld


def uses_benchmarks(study: Study, names: Sequence[str]) -> list[tuple[str, str, str]]:
    """Return the `benchmarks_used` by a study, or by any of its scenarios and sensitivity runs."""
    studies = [study, *(variant.study for variant in variants_of(study))]
    return list(
        dict.fromkeys(used for own in studies for used in thresholds.benchmarks_used(own, names))
    )


def ricker_medians(benchmarks: Mapping[str, Benchmarks], study: Study) -> xr.Dataset:
    """Return the fixed levels that stand for a study's thresholds and goals, or refuse one that is withheld."""
    medians = {}
    for key, name, benchmark in uses_benchmarks(study, list(benchmarks)):
        if (level := benchmarks[name].level(benchmark)) is None:
            cure = "Give it a number instead"
            if not benchmarks[name].points:
                cure += ', set curve = "ricker", or let `assess` fit its alternatives'
            reason = benchmarks[name].reason(BENCHMARKS[benchmark][0])
            raise InputError(f'Key "{key}": "{benchmark}" is withheld for {name}. {reason} {cure}.')
        medians[name, thresholds.median_label(benchmark, study)] = interval(level)["median"]
    if not medians:
        return xr.Dataset()
    levels = pd.Series(medians).rename_axis(["population", "benchmark"]).to_xarray()
    return xr.Dataset({thresholds.RICKER_MEDIAN: levels.reindex(population=list(benchmarks))})


def benchmark_tables(
    benchmarks: Mapping[str, Benchmarks], study: Study, table: pd.DataFrame | None = None
) -> dict[str, pd.DataFrame]:
    """Return `benchmarks.csv` and, if any population has them, `profiles.csv`. `table` has the counts."""
    added = [] if table is None else rates_are_added(table)
    rows = pd.DataFrame(
        {"population": name} | row | {"curve": study.advice.benchmarks_from}
        for name, own in benchmarks.items()
        for row in _rows(
            replace(own, remark=f"{own.remark} {_ADDED}".strip()) if name in added else own
        )
    )
    counts = pd.DataFrame(columns=["population", "spawners"]) if table is None else table
    record = counts.groupby("population")["spawners"].agg(
        least_count="min", median_count="median", most_count="max"
    )
    tables = {"benchmarks": rows.join(record.astype(float), on="population")}
    profiles = [
        profile_table(name, own.points, yields="smsy" not in own.withheld)
        for name, own in benchmarks.items()
        if "smax" not in own.withheld
    ]
    if profiles:
        tables["profiles"] = pd.concat(profiles, ignore_index=True)
    return tables


def profile_table(name: str, points: Mapping[str, Floats], yields: bool = True) -> pd.DataFrame:
    """Return one population's rows of `profiles.csv`, at round escapements up to about 2.5 Smax."""
    least_step = 2.5 * np.median(points["smax"]) / _PROFILE_STEPS
    steps = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** math.floor(math.log10(least_step))
    step = steps[steps >= least_step][0]
    spawners = step * np.arange(math.ceil(_PROFILE_STEPS * least_step / step) + 1)
    return pd.concat(
        pd.DataFrame(
            {"population": name, "profile": profile, "share": share}
            | {"spawners": spawners, "probability": chances}
        )
        for profile, by_share in ricker_profiles(points, spawners).items()
        for share, chances in zip(SHARES, by_share, strict=True)
        if yields or profile == "recruitment"
    )


def _rows(own: Benchmarks) -> Iterator[dict[str, Any]]:
    for point in POINTS:
        draws = np.nan if point in own.withheld else own.points[point]
        yield {"benchmark": point, **interval(draws), "reason": own.reason(point)}
    ends, reason = (np.nan, np.nan), own.withheld.get("smsy")
    if reason is None:
        ends, reason = _goal(own.points)
        reason = f"{reason} {own.remark}".strip()
    for benchmark, end in zip(GOAL, ends, strict=True):
        yield {"benchmark": benchmark, **interval(np.nan), "median": end, "reason": reason}


def _goal(points: Mapping[str, Floats]) -> tuple[tuple[float, float], str]:
    """Return the ends of the goal, to three figures, or else how near any escapement comes."""
    # No draw keeps 70% of its yield beyond twice its Smsy.
    spawners = np.linspace(0, 2 * np.nanmedian(points["smsy"]), _GOAL_STEPS + 1)
    by_share = dict(zip(SHARES, ricker_profiles(points, spawners)["yield"], strict=True))
    ranges = {
        share: (float(f"{within[0]:.3g}"), float(f"{within[-1]:.3g}"))
        for share, chances in by_share.items()
        if len(within := spawners[chances >= GOAL_CHANCE])
    }
    if (wanted := max(SHARES)) in ranges:
        return ranges[wanted], ""
    best = by_share[wanted].argmax()
    reason = (
        f"No escapement has an {GOAL_CHANCE:.0%} chance of {wanted:.0%} of the most yield. The best "
        f"chance is {math.floor(100 * by_share[wanted][best])}%, at {_shown(spawners[best])}."
    )
    if ranges:
        lower, upper = map(_shown, ranges[max(ranges)])
        reason += f" From {lower} to {upper} there is an {GOAL_CHANCE:.0%} chance of {max(ranges):.0%} of it."
    return (np.nan, np.nan), reason


def _shown(spawners: float) -> str:
    return f"{float(f'{spawners:.3g}'):,.12g}"
