"""The `[analytic]` section: the closed-form viability measures."""

from typing import Annotated

from pydantic import Field

from bayescoho.runtime.limits import MAX_PROJECTED_YEARS
from bayescoho.study.base import Count, Fraction, NonNegative, Positive, Section


class Analytic(Section):
    """Settings of `bayescoho criteria analytic`."""

    horizon: Annotated[Count, Field(le=MAX_PROJECTED_YEARS)] = 50
    """Years over which the risk of quasi-extinction is taken."""
    acceptable_risk: Fraction = 0.1
    """The most risk that passes the delisting test."""
    running_sums: bool = True
    """Estimate growth from sums over a generation. Single counts cycle, which inflates the variance."""
    effective_ratio: Annotated[Fraction, Field(gt=0)] = 0.2
    """Effective breeders per spawner."""
    catastrophe_rate: Fraction = 0.0
    """Catastrophes a year, beyond any that the counts already show."""
    catastrophe_survival: Annotated[Fraction, Field(gt=0)] = 0.5
    """The share of a population that each catastrophe leaves."""
    demographic_variance: NonNegative = 0.0
    """Variance in one fish's yearly contribution. Over the number of fish, it adds to the variance of growth."""
    ceilings: dict[str, Positive] = Field(default_factory=dict)
    """The most natural-origin spawners a year, by population. Default: its highest generation mean."""
