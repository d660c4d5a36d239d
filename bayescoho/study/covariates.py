"""The `[covariates.NAME]` sections: ocean conditions and the like, past and future."""

from typing import Annotated, Literal

from pydantic import Field

from bayescoho.study.base import Count, Number, Section, Whole


class Covariate(Section):
    """A column of the data that shifts log recruits. It is scaled to mean 0 and SD 1 over the fitted broods."""

    year: Literal["brood", "ocean-entry", "return"]
    """Which year of a brood's life the column's year is. Required, since a wrong guess would be a silent error."""
    ocean_entry_age: Annotated[Whole, Field(ge=0, le=5)] | None = None
    """Years from spawning to ocean entry. Default: 2, where at least 90% return at age 3, as coho do."""
    log: bool = False
    """Take the log first, as suits a survival rate."""
    varies: bool = False
    """Give each population its own effect, around a common one."""
    future: Literal["resample", "cycle"] = "resample"
    """Resample the fitted years in blocks, or run through them in order from a random start."""
    block: Count = 5
    """Years in a resampled block."""
    shift: Number = 0.0
    """Added to every future value, in SDs: -1 is a poor ocean if more is better."""
