"""The `[data]` and `[covariates.NAME]` sections: the files of counts and of measured conditions."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from bayescoho.study.base import Count, Number, Settings, Whole


def _check_span(years: Any) -> Any:
    if years is None:
        return None
    if not isinstance(years, list | tuple) or [type(year) for year in years] != [int, int]:
        raise ValueError(f"{years!r} is not a span. Give its first and last year, as [2012, 2019]")
    if years[1] < years[0]:
        raise ValueError(f"{years[1]} comes before {years[0]}. Put the earlier year first")
    return years


class Covariate(Settings):
    """A column of the data that shifts log recruits. It is scaled to mean 0 and SD 1 over the fitted broods."""

    year: Literal["brood", "ocean-entry", "return"]
    """Which year of a brood's life the column's year is. Required, since a wrong guess would be a silent error."""
    ocean_entry_age: Annotated[Whole, Field(ge=0, le=5)] | None = None
    """Years from spawning to ocean entry. Default: 2, where at least 90% return at age 3, as coho do."""
    side: Literal["freshwater", "marine"] | None = None
    """Whether it acts before or after the smolts are counted. Default: unknown, so it moves adults alone and its variation is reported as unassigned."""
    log: bool = False
    """Take the log first, as suits a survival rate."""
    varies: bool = False
    """Give each population its own effect, around a common one."""
    future: Literal["resample", "cycle"] = "resample"
    """Resample past years in blocks, or run through them in order from a random start."""
    years: Annotated[tuple[int, int] | None, BeforeValidator(_check_span)] = None
    """The first and last year that futures are drawn from, as the data date the column: `[2012, 2019]`. Default: the years of the fitted broods."""
    block: Count = 5
    """Years in a resampled block."""
    shift: Number = 0.0
    """Added to every future value, in SDs: -1 is a poor ocean if more is better."""
    trend: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """Added again in each projected year, in SDs, until `[projection] trend_years`: -0.02 is one SD lower after 50 years."""


YearOffset = Annotated[Whole, Field(ge=-50, le=50)]
Label = str | Whole
Where = dict[str, Label | Annotated[tuple[Label, ...], Field(min_length=1)]]


class DataFile(Settings):
    """One of several data files, written `{ path = "catch.csv", year_offset = -1 }`."""

    path: Path
    """The file, relative to the study."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Which heading fills which column of the tidy table, in this file."""
    sheet: str | None = None
    """The workbook's sheet."""
    where: Where = Field(default_factory=dict)
    """Keep only this file's rows that have these labels."""
    year_offset: YearOffset | dict[str, YearOffset] | None = None
    """Added to the file's years, or to those of each population named. 0 vouches for the years as they are."""
    names: dict[str, str] = Field(default_factory=dict)
    """New names for the file's populations, as `{ "Scott R." = "Scott" }`."""
    population: str | None = None
    """The population that the file is about, if it has no column for that."""


class Data(Settings):
    """The counts."""

    file: Path | tuple[Path | DataFile, ...] | None = None
    """The data file, relative to the study, or a list of files to join on population and year."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Which heading fills which column of the tidy table, in each file that has the heading."""
    sheet: str | None = None
    """The sheet of each workbook that names none of its own."""
    where: Where = Field(default_factory=dict)
    """Keep only the rows that have these labels, as `{ Species = "Coho" }`, in each file that has the heading. A list keeps any of several."""
    missing: tuple[str, ...] = ()
    """More codes for an unknown value, such as `["DNS"]`."""
    through: Whole | None = None
    """Ignore what was learned after this year."""
    populations: tuple[str, ...] = ()
    """The populations to use. Default: all."""
    keep: tuple[str, ...] = ()
    """Further columns of numbers to carry into the tidy table."""
    population_table: Path | None = None
    """A table of thresholds, habitat, region, stratum or units, with a row for each population."""
    overlap: Literal["ask", "first"] = "ask"
    """What to do when two files give different values: stop, or take that of the `first` listed."""
    missing_harvest: Literal["ask", "unknown", "interpolate", "zero"] = "unknown"
    """What a year with no harvest figure means, among years that have one. The fit estimates an `unknown` one from the nearest years."""
    missing_phos: Literal["unknown", "interpolate", "zero"] = "unknown"
    """What a year with no pHOS means, among years that have one. The fit estimates an `unknown` one from the nearest years."""
    smolt_year: Literal["ask", "brood", "ocean-entry", "return", "unused"] = "ask"
    """Which year of their life a column of smolts is dated by. With `ask`, the headings must say. Format 1: `unused`."""
    smolt_age: Annotated[Whole, Field(ge=0, le=5)] | None = None
    """Years from spawning until the smolts leave. Default: 2 for coho, and 1 where all return at age 2."""

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, data: Any) -> Any:
        """Move the settings that a study of format 1 or 2 could give among its columns."""
        if not (isinstance(data, dict) and isinstance(data.get("columns"), dict)):
            return data
        data = data | {"columns": dict(data["columns"])}
        for key in ("missing_harvest", "missing_phos", "smolt_year", "smolt_age"):
            if (value := data["columns"].pop(key, None)) is not None:
                data[key] = int(value) if str(value).isdecimal() else value
        return data

    def files(self) -> tuple[DataFile, ...]:
        """Return each data file with its own settings."""
        named = (self.file,) if isinstance(self.file, Path) else self.file or ()
        return tuple(DataFile(path=file) if isinstance(file, Path) else file for file in named)
