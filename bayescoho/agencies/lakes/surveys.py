"""Each year's escapement from a file of spawning surveys."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bayescoho.agencies.lakes.escapement import (
    Estimate,
    area_under_curve,
    basin_total,
    expanded_total,
    from_peak_count,
)
from bayescoho.agencies.side_tables import Kind, read_side_table
from bayescoho.errors import InputError, listed
from bayescoho.notes import Note
from bayescoho.study.lakes import Lakes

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


def read_surveys(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read a row for each visit to a segment, or for each peak count. Dates become a `day`."""
    surveys = read_side_table(path, _COLUMNS, ["population", "year", "segment"], notes)
    if "date" in surveys:
        surveys["day"] = surveys.pop("date")
    if not {"adults", "peak_adults"} & set(surveys):
        raise InputError(f'{path.name}: no column is headed "adults" or "peak_adults". Add one.')
    return surveys


def survey_escapement(
    surveys: pd.DataFrame, settings: Lakes, notes: list[str], place: str = "The surveys"
) -> pd.DataFrame:
    """Return `adults` and, if they were counted, `jacks`, with their `_se`, by population and year.

    A segment's live counts give the area under the curve. With none, its peak count is used.
    """
    counted = [fish for fish in _FISH if fish in surveys or f"peak_{fish}" in surveys]
    sized = "size" in surveys
    surveys = surveys.reindex(columns=list(_COLUMNS))
    rows = []
    for (name, year), season in surveys.groupby(["population", "year"], sort=False):
        row = {"population": name, "year": year}
        for fish in counted:
            try:
                total = _season_total(season, fish, settings, str(name), sized=sized)
            except InputError as error:
                raise InputError(f"{place}, {fish} of {name} in {year}: {error}") from None
            row |= {fish: total.value, f"{fish}_se": np.sqrt(total.variance)}
        rows.append(row)
    cautions = _cautions(surveys, settings, sized=sized)
    notes.extend(Note(code, f"{place}: {finding}") for code, finding in cautions)
    return pd.DataFrame(rows)


def _season_total(
    season: pd.DataFrame, fish: Fish, settings: Lakes, name: str, *, sized: bool
) -> Estimate:
    lake, peak = settings.lake(name), f"peak_{fish}"
    season = season.dropna(subset=[fish, peak], how="all")
    if season.empty:
        return Estimate(np.nan, np.nan)
    segments = season.groupby("segment", sort=False)
    if (segments["size"].nunique() != 1).any() if sized else lake.basin_size:
        raise InputError("each segment needs one size. Give it in the size column.")
    if (segments[peak].count() > 1).any():
        raise InputError("a segment has two peak counts. Keep the higher.")
    sizes = segments["size"].first().fillna(1.0)

    if expansion := lake.adult_expansion if fish == "adults" else lake.jack_expansion:
        if not sized or (segments[peak].count() == 0).any():
            raise InputError(
                f"the expansion applies to peak counts. Give each segment's size and {peak}."
            )
        return expanded_total(segments[peak].first(), sizes, expansion, lake.basin_size or np.inf)
    if sized and lake.basin_size is None:
        raise InputError(f"set basin_size or an expansion in [lakes.populations.{name}].")
    totals = [_segment_total(visits, fish, settings) for _, visits in segments]
    return basin_total(totals, sizes, lake.basin_size or len(sizes), lake.density_correction)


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


def _cautions(surveys: pd.DataFrame, settings: Lakes, *, sized: bool) -> Iterator[tuple[str, str]]:
    if not sized:
        yield (
            "unsized_segments",
            ("there is no size column, so each year's segments are taken as the whole basin."),
        )
    live = surveys.dropna(subset=["adults", "day"]).sort_values("day")
    ends = live.groupby(["population", "year", "segment"])["adults"].agg(["first", "last"])
    if len(open_ended := ends[(ends > 0).any(axis=1)]):
        seasons = dict.fromkeys(f"{name} {year}" for name, year, _ in open_ended.index)
        yield (
            "open_ended_surveys",
            (
                f"adults were present on the first or last survey in {listed(seasons)}, so the area "
                "under the curve is too low."
            ),
        )
    if surveys["peak_adults"].notna().any() and not settings.peak_variance:
        yield (
            "no_peak_variance",
            (
                "[lakes] peak_variance is 0, so the errors leave out how loosely a peak count predicts "
                "a segment's total."
            ),
        )
