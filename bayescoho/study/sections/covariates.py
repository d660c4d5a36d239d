"""The `[covariates.NAME]` sections: ocean conditions and the like, past and future."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bayescoho.study.base import Count, Number, Section, Whole


def _check_span(years: Any) -> Any:
    if years is None:
        return None
    if not isinstance(years, list | tuple) or [type(year) for year in years] != [int, int]:
        raise ValueError(f"{years!r} is not a span. Give its first and last year, as [2012, 2019]")
    if years[1] < years[0]:
        raise ValueError(f"{years[1]} comes before {years[0]}. Put the earlier year first")
    return years


class Covariate(Section):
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
