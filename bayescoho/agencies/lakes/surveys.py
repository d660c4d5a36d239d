"""Escapement and its variance from spawning surveys (Zhou 2000)."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.agencies.criteria import by_population
from bayescoho.agencies.side_tables import Kind, read_side_table
from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.least_squares import linear_regression
from bayescoho.notes import Note, noted
from bayescoho.study.sections.criteria import Factor, Lake, Lakes

_PAPER = Lakes()
_SIGNIFICANCE = 0.05
_LEAST_FREEDOM = 3

Fish = Literal["adults", "jacks"]
_FISH: tuple[Fish, ...] = ("adults", "jacks")
_COLUMNS: dict[str, Kind] = {
    "population": "name",
    "year": "year",
    "segment": "name",
    "size": "positive",
    "day": "signed",
    "date": "date",
    "adults": "count",
    "jacks": "count",
    "peak_adults": "count",
    "peak_jacks": "count",
}
# Days of the year that start again in January would stretch a season over most of a year.
_LONGEST_GAP = 120


class Estimate(NamedTuple):
    """A number of fish, or a density, and its variance. An unknown variance is NaN."""

    value: float
    variance: float


def area_under_curve(
    days: ArrayLike,
    counts: ArrayLike,
    stream_life: Factor = _PAPER.stream_life,
    efficiency: Factor = _PAPER.adult_efficiency,
) -> Estimate:
    """Return the fish that spawned in one segment: fish-days / (stream life x efficiency).

    Parameters
    ----------
    days
        The day of each survey, counted from any date.
    counts
        Live fish seen. They are joined by straight lines, and none are assumed before the first
        survey or after the last.
    stream_life
        Days that a spawner lives in the stream.
    efficiency
        Share of the fish present that are seen.
    """
    when, seen = np.asarray(days, dtype=float), _counts(counts)
    if when.shape != seen.shape or not np.isfinite(when).all():
        raise InputError("Each count needs its day. Give as many days as counts.")
    if when.size < 2 or np.unique(when).size < when.size:
        raise InputError(
            "The area under the curve needs two or more counts, each on a different day. "
            "Add surveys, or give a peak count."
        )
    order = np.argsort(when)
    fish = float(np.trapezoid(seen[order], when[order])) / (stream_life.value * efficiency.value)
    return Estimate(fish, fish**2 * _squared_cv(stream_life, efficiency))


def from_peak_count(
    peak: float,
    fish_per_peak: float = _PAPER.adults_per_peak,
    prediction_variance: float = _PAPER.peak_variance,
    stream_life: Factor = _PAPER.stream_life,
    efficiency: Factor = _PAPER.adult_efficiency,
) -> Estimate:
    """Return the fish that spawned in one segment, from its peak count of live and dead fish.

    `fish_per_peak` comes from a regression on estimates by `area_under_curve`, so their relative
    error carries over and is added to the regression's `prediction_variance` (fish squared).
    """
    fish = fish_per_peak * float(_counts(peak))
    return Estimate(fish, prediction_variance + fish**2 * _squared_cv(stream_life, efficiency))


def missed_segment(fish: pd.DataFrame, year: int, segment: str) -> Estimate | None:
    """Predict a segment in a year that it was not surveyed; None if no other predicts it.

    `fish` is by year and segment. Of the segments surveyed that year, the best predictor joins the
    regression for as long as its slope is significant. The variance is that of the prediction.
    """
    others = list(fish.loc[[year]].dropna(axis="columns").columns)
    chosen: list[str] = []
    best = None
    while True:
        trials = {}
        for other in others:
            with suppress(InputError):  # too few years in common, or no variation
                fit = linear_regression(fish[segment], fish[[*chosen, other]])
                if fit.degrees_of_freedom >= _LEAST_FREEDOM and fit.p_values[-1] < _SIGNIFICANCE:
                    trials[other] = fit
        if not trials:
            break
        chosen.append(min(trials, key=lambda other: trials[other].p_values[-1]))
        best = trials[chosen[-1]]
    if best is None:
        return None
    known = np.array([1.0, *fish.loc[[year], chosen].to_numpy()[0]])
    variance = best.residual_sd**2 + known @ best.covariance @ known
    return Estimate(max(float(known @ best.coefficients), 0.0), float(variance))


def basin_total(
    segments: Sequence[Estimate], sizes: ArrayLike, basin_size: float, correction: float = 1.0
) -> Estimate:
    """Return a basin's fish: the segments' pooled density x `basin_size` x `correction`.

    Parameters
    ----------
    segments
        The fish in each surveyed segment.
    sizes, basin_size
        The spawning habitat of each segment and of the whole basin, in one unit.
    correction
        The basin's density over that of the surveyed segments.
    """
    density = _density(segments, sizes, basin_size)
    scale = basin_size * correction
    return Estimate(density.value * scale, density.variance * scale**2)


def expanded_total(
    peaks: Sequence[Estimate], sizes: ArrayLike, expansion: Factor, basin_size: float = np.inf
) -> Estimate:
    """Return a basin's fish as peak count per unit of size x `expansion`, as at Tenmile Lakes.

    The variance is the unbiased one of a product, v^2 V[d] + d^2 V[v] - V[d] V[v].
    """
    density = _density(peaks, sizes, basin_size)
    variance = (
        expansion.value**2 * density.variance
        + density.value**2 * expansion.variance
        - density.variance * expansion.variance
    )
    return Estimate(density.value * expansion.value, float(np.maximum(variance, 0.0)))


def error_and_total_variance(fish: ArrayLike, cv: ArrayLike) -> tuple[float, float]:
    """Return the measurement variance of a series' log counts, and their whole variance."""
    counts, errors = np.asarray(fish, dtype=float), np.asarray(cv, dtype=float)
    logs, errors = np.log(counts[counts > 0]), errors[np.isfinite(errors)]
    return (
        float(np.mean(errors**2)) if errors.size else np.nan,
        float(np.var(logs, ddof=1)) if logs.size > 1 else np.nan,
    )


def _density(segments: Sequence[Estimate], sizes: ArrayLike, basin_size: float) -> Estimate:
    """Apply the ratio estimator. One segment that is not the whole basin gives no variance."""
    size = np.asarray(sizes, dtype=float)
    if not len(segments) or size.shape != (len(segments),) or not (size > 0).all():
        raise InputError("Each segment needs a size above zero. Give one for each.")
    unsurveyed = 1 - size.sum() / basin_size
    if unsurveyed < -1e-9:
        raise InputError(
            f"The segments' sizes sum to {size.sum():g}, more than the basin's {basin_size:g}. "
            "Give both in the same unit."
        )
    fish, variances = np.array(segments, dtype=float).T
    density, n = fish.sum() / size.sum(), len(size)
    if unsurveyed < 1e-9:
        between = 0.0
    elif n == 1:
        between = np.nan
    else:
        scatter = np.sum((fish - density * size) ** 2)
        between = unsurveyed * scatter / (size.mean() ** 2 * n * (n - 1))
    return Estimate(float(density), float(between + np.mean(variances / size**2)))


def _squared_cv(*factors: Factor) -> float:
    return sum(factor.variance / factor.value**2 for factor in factors)


def _counts(counts: ArrayLike) -> Floats:
    values = np.asarray(counts, dtype=float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("A count is negative or unknown. Correct it, or leave that survey out.")
    return values


def read_surveys(path: Path, notes: list[Note]) -> pd.DataFrame:
    """Read a row for each visit to a segment, or for each peak count. Dates become a `day`."""
    surveys = read_side_table(path, _COLUMNS, ["population", "year", "segment"], notes)
    if "date" in surveys:
        surveys["day"] = surveys.pop("date")
    if not {"adults", "peak_adults"} & set(surveys):
        raise InputError(f'{path.name}: no column is headed "adults" or "peak_adults". Add one.')
    return surveys


def survey_escapement(
    surveys: pd.DataFrame, settings: Lakes, notes: list[Note], place: str = "The surveys"
) -> pd.DataFrame:
    """Return `adults` and, if they were counted, `jacks`, with their `_se`, by population and year.

    A segment's live counts give the area under the curve. With none, its peak count is used.
    """
    counted = [fish for fish in _FISH if fish in surveys or f"peak_{fish}" in surveys]
    sized = "size" in surveys
    surveys = surveys.reindex(columns=list(_COLUMNS))
    totals: dict[tuple[str, int], dict[str, float]] = {}
    for name, rows in by_population(surveys).items():
        totals |= {(name, year): {} for year in rows["year"].unique()}
        for fish in counted:
            subject = f"{place}, {fish} of {name}"
            for year, total in _totals(rows, fish, settings, subject, notes, sized=sized):
                totals[name, year] |= {fish: total.value, f"{fish}_se": total.variance**0.5}
    notes += _cautions(surveys, settings, place, sized=sized)
    years = [{"population": name, "year": year} | own for (name, year), own in totals.items()]
    columns = [f"{fish}{end}" for fish in counted for end in ("", "_se")]
    return pd.DataFrame(years).reindex(columns=["population", "year", *columns])


def _totals(
    rows: pd.DataFrame, fish: Fish, settings: Lakes, subject: str, notes: list[Note], *, sized: bool
) -> Iterator[tuple[int, Estimate]]:
    """Yield one lake's fish in each year whose segments were all surveyed, or could be filled in."""
    name, peak = rows["population"].iloc[0], f"peak_{fish}"
    lake = settings.lake(name)
    expansion = lake.adult_expansion if fish == "adults" else lake.jack_expansion
    seasons, sizes = {}, {}
    for year, season in rows.dropna(subset=[fish, peak], how="all").groupby("year"):
        with _blamed(f"{subject} in {year}"):
            segments = season.groupby("segment", sort=False)
            if (segments["size"].nunique() != 1).any() if sized else lake.basin_size:
                raise InputError("each segment needs one size. Give it in the size column.")
            if (segments[peak].count() > 1).any():
                raise InputError("a segment has two peak counts. Keep the higher.")
            if expansion and (not sized or (segments[peak].count() == 0).any()):
                raise InputError(
                    f"the expansion applies to peak counts. Give each segment's size and {peak}."
                )
            if sized and not (expansion or lake.basin_size):
                raise InputError(f"set basin_size or an expansion in [lakes.populations.{name}].")
            sizes[int(str(year))] = segments["size"].first().fillna(1.0)
            seasons[int(str(year))] = {
                str(segment): Estimate(visits[peak].max(), 0.0)
                if expansion
                else _segment_total(visits, fish, settings)
                for segment, visits in segments
            }
    usual = pd.DataFrame(sizes).ffill(axis="columns").bfill(axis="columns")
    for year, found in _filled(seasons, lake, subject, name, notes):
        estimates, size = list(found.values()), usual[year][list(found)]
        with _blamed(f"{subject} in {year}"):
            if expansion:
                yield year, expanded_total(estimates, size, expansion, lake.basin_size or np.inf)
            else:
                basin = lake.basin_size or len(size)
                yield year, basin_total(estimates, size, basin, lake.density_correction)


def _filled(
    seasons: dict[int, dict[str, Estimate]], lake: Lake, subject: str, name: str, notes: list[Note]
) -> Iterator[tuple[int, dict[str, Estimate]]]:
    """Yield the seasons with their missed segments filled in, leaving out those that cannot be.

    Standard segments differ in density, so a total without one is not comparable with the rest.
    """
    fish = pd.DataFrame(
        {year: {key: each.value for key, each in own.items()} for year, own in seasons.items()}
    ).T
    fresh = lake.random_sites or (fish.count() == 1).all()
    filled, unknown = [], []
    for year, own in seasons.items():
        missed = [] if fresh else [segment for segment in fish.columns if segment not in own]
        guesses = {key: guess for key in missed if (guess := missed_segment(fish, year, key))}
        if len(guesses) < len(missed):
            unknown.append(f"{year} ({listed(key for key in missed if key not in guesses)})")
            continue
        if missed:
            filled.append(f"{year} ({listed(missed)})")
        yield year, own | guesses
    if filled:
        notes.append(noted("segments_filled", [name], subject=subject, years=filled))
    if unknown:
        notes.append(noted("segments_missed", [name], subject=subject, years=unknown))


@contextmanager
def _blamed(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _segment_total(visits: pd.DataFrame, fish: Fish, settings: Lakes) -> Estimate:
    adults = fish == "adults"
    efficiency = settings.adult_efficiency if adults else settings.jack_efficiency
    live, peak = visits.dropna(subset=fish), visits[f"peak_{fish}"].max()
    if len(live) < 2 and pd.notna(peak):
        factor = settings.adults_per_peak if adults else settings.jacks_per_peak
        return from_peak_count(
            peak, factor, settings.peak_variance, settings.stream_life, efficiency
        )
    try:
        if live["day"].sort_values().diff().max() > _LONGEST_GAP:
            raise InputError(
                f"Two surveys are over {_LONGEST_GAP} days apart. Count days on through the new "
                "year, and give a whole season the year in which it began."
            )
        return area_under_curve(live["day"], live[fish], settings.stream_life, efficiency)
    except InputError as error:
        raise InputError(f'segment "{visits["segment"].iloc[0]}". {error}') from None


def _cautions(surveys: pd.DataFrame, settings: Lakes, place: str, *, sized: bool) -> Iterator[Note]:
    if not sized:
        yield noted("unsized_segments", place=place)
    live = surveys.dropna(subset=["adults", "day"]).sort_values("day")
    ends = live.groupby(["population", "year", "segment"])["adults"].agg(["first", "last"])
    if len(open_ended := ends[(ends > 0).any(axis=1)]):
        seasons = dict.fromkeys(f"{name} {year}" for name, year, _ in open_ended.index)
        yield noted("open_ended_surveys", place=place, seasons=list(seasons))
    if surveys["peak_adults"].notna().any() and not settings.peak_variance:
        yield noted("no_peak_variance", place=place)
