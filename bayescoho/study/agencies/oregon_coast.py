"""The `[oregon_coast]` section: the viability criteria of Chilcote, Nickelson and Moore (2004)."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bayescoho.study.base import Count, Fraction, Number, Positive, Section, Whole


class Basin(Section):
    """What the criteria need to know of one population. It need not have counts."""

    stratum: str | None = None
    """Its stratum, in place of that in `[populations]` or the data."""
    esu: str = "ESU"
    """The ESU that it is rolled up to, in a study that holds more than one."""
    independence: Literal["functionally", "potentially"] | None = None
    """How independent it is. A stratum that has functionally independent populations needs one to pass."""
    lake: bool = False
    """Whether it rears in a lake, which raises criterion 2's low density from 15 to 75 spawners a mile."""
    miles: Positive | None = None
    """Miles of stream occupied, for the years with no `miles_occupied` in the data."""
    occupancy: Fraction | None = None
    """Share of its sub-basins that are occupied, for criterion 4, in place of `sites`."""


class OregonCoast(Section):
    """Settings of `bayescoho criteria oregon-coast`. The defaults are the paper's."""

    survival: Path | None = None
    """The marine survival index by brood year, `brood_year,index`: the log of survival over a long-term mean."""
    sites: Path | None = None
    """Wild spawners a mile at each survey site, `population,sub_basin,density`, for criterion 4."""
    poor_ocean: tuple[Whole, Whole] = (1990, 1996)
    """The first and last brood of the spell of poor marine survival that criteria 1 and 2 test."""
    harvest_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.08
    """The harvest rate in the simulations."""
    standard_error: Literal["paper", "textbook"] = "paper"
    """Criteria 1 and 2 divide the SD by the root of n - 1, as the paper's results do, or by the textbook root of n."""
    occupancy_warning: bool = False
    """Make an occupancy of 40% to 50% yellow, not red. The paper leaves this to judgement."""
    scale_threshold: bool = True
    """Whether the sensitivity runs on capacity scale the quasi-extinction threshold too, as the paper's results do."""
    effective_size: Positive | None = None
    """The effective size that criterion 5 requires of a generation. Default: the paper's limit of 600 spawners a year."""
    posterior: Literal["auto", "ricker", "study"] = "auto"
    """The fit behind the probabilities: a Ricker with the survival index, or the study's own. `auto`: the Ricker if the index covers every population."""
    published: Path | None = None
    """The agency's own results, `name,criterion,value,status`, to set beside ours."""
    populations_needed: Count = 10
    """Populations that must pass for the ESU to pass."""
    populations: dict[str, Basin] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _poor_ocean_is_in_order(self) -> Self:
        if self.poor_ocean[0] > self.poor_ocean[1]:
            raise ValueError(
                "poor_ocean ends before it starts. Give the first brood, then the last"
            )
        return self

    def basin(self, name: str) -> Basin:
        """Return what is set for a population, which is nothing if it has no section."""
        return self.populations.get(name, Basin())
