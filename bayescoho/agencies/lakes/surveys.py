"""Each year's escapement from a file of spawning surveys."""

from collections.abc import Iterator
from contextlib import contextmanager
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
    missed_segment,
)
from bayescoho.agencies.side_tables import Kind, read_side_table
from bayescoho.errors import InputError, listed
from bayescoho.notes import Note
from bayescoho.study.agencies.lakes import Lake, Lakes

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
    totals: dict[tuple[str, int], dict[str, float]] = {}
    for name, rows in surveys.groupby("population", sort=False):
        totals |= {(str(name), year): {} for year in rows["year"].unique()}
        for fish in counted:
            subject = f"{place}, {fish} of {name}"
            for year, total in _totals(rows, fish, settings, subject, notes, sized=sized):
                totals[str(name), year] |= {fish: total.value, f"{fish}_se": total.variance**0.5}
    cautions = _cautions(surveys, settings, sized=sized)
    notes.extend(Note(code, f"{place}: {finding}") for code, finding in cautions)
    table = pd.DataFrame(
        [{"population": name, "year": year} | own for (name, year), own in totals.items()]
    )
    return table.reindex(
        columns=["population", "year", *(f"{fish}{end}" for fish in counted for end in ("", "_se"))]
    )


def _totals(
    rows: pd.DataFrame, fish: Fish, settings: Lakes, subject: str, notes: list[str], *, sized: bool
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
    seasons: dict[int, dict[str, Estimate]], lake: Lake, subject: str, name: str, notes: list[str]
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
        filled += [f"{year} ({listed(missed)})"] * bool(missed)
        yield year, own | guesses
    if filled:
        finding = f"{subject}: missed segments are filled in by regression on the others in {listed(filled)}."
        notes.append(Note("segments_filled", finding, populations=[name]))
    if unknown:
        finding = (
            f"{subject}: no other segment predicts those missed in {listed(unknown)}, so the surveys "
            "give no total there. The year is unknown, unless the returns have it."
        )
        cure = f"If each year's segments are a fresh sample, set random_sites = true in [lakes.populations.{name}]."
        notes.append(Note("segments_missed", finding, cure, "caution", [name]))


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
