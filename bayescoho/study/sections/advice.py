"""The `[advice]` section: how much risk is too much."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, Strict, model_validator

from bayescoho.study.base import Fraction, Number, Section
from bayescoho.study.sections.projection import Years

MAX_CEILINGS = 20


def _check_risks(risks: tuple[float, ...]) -> tuple[float, ...]:
    if outside := [risk for risk in risks if not 0 < risk < 1]:
        raise ValueError(
            f"{outside[0]:g} is not a risk between 0 and 1. Give a fraction, such as 0.05 for 5%"
        )
    return tuple(sorted(set(risks)))


Risks = Annotated[tuple[Number, ...], Field(max_length=MAX_CEILINGS), AfterValidator(_check_risks)]


class Advice(Section):
    """What the findings lead with, and the search for the highest harvest rate. With no `ceilings` and no `added_risks` the search is skipped."""

    threshold: Literal["critical", "quasi-extinction"] | None = None
    """The threshold that the findings lead with. Default: `critical` for each population that has one."""
    horizon: Years | None = None
    """The one of `[projection] horizons` that they lead with. Default: the longest up to 100 years."""
    ceilings: Risks = (0.05, 0.2)
    """Risks that a rate may not pass."""
    added_risks: Risks = (0.05,)
    """The most that a de minimis rate may add to the risk with no fishing."""
    lead: Literal["auto", "added", "ceiling"] = "auto"
    """The rate in the first sentence. `auto`: the one that stays under the ceiling, if every model gives one, and else the one that adds little risk."""
    alternatives: Annotated[bool, Strict()] = True
    """Have `assess` fit the other curves, and drift the other way, and give the answer that holds on all. `false` saves three fits."""
    attribution: Annotated[bool, Strict()] = True
    """Work out why point and Bayesian risk differ. `false` saves the time."""
    benchmarks_from: Literal["median", "mean"] = "median"
    """The Ricker curve that benchmarks and escapement goals belong to. The `mean` curve adds half the variance of log recruits to ln alpha."""
    reference_rate: Fraction | None = None
    """The harvest rate at which that is done. Default: the middle one of `[projection] rates`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for lead, key in (("ceiling", "ceilings"), ("added", "added_risks")):
            if self.lead == lead and not getattr(self, key):
                raise ValueError(
                    f'lead = "{lead}" needs a risk in "{key}". Give one, or remove "lead"'
                )
        return self

    @property
    def searches(self) -> bool:
        """Whether there is a limit on risk, and so a highest rate to search for."""
        return bool(self.ceilings or self.added_risks)
