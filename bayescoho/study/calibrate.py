"""The `[calibrate]` section: how many data sets are simulated, and how each is refitted."""

from typing import Annotated

from pydantic import Field

from bayescoho.lifecycle.curves import Curve
from bayescoho.study.base import Fraction, Section, Whole

MAX_DATASETS = 10_000


class Calibrate(Section):
    """Simulated data sets, each refitted with the study's model and priors."""

    datasets: Annotated[Whole, Field(ge=2, le=MAX_DATASETS)] = 200
    """Data sets to simulate and refit."""
    truth_curve: Curve | None = None
    """The curve that makes the data. Default: the one that is fitted."""
    rate: Fraction | None = None
    """The constant harvest rate at which risk is scored. Default: the middle one of `[projection] rates`."""
    paths: Annotated[Whole, Field(ge=100, le=10_000_000)] = 20_000
    """Futures behind each refit's Bayesian risk. Its point risk and the true risk have a fifth as many."""
    chains: Annotated[Whole, Field(ge=2, le=64)] = 2
    """Chains in each refit."""
    tune: Annotated[Whole, Field(ge=10, le=100_000)] = 400
    """Tuning steps in each chain."""
    draws: Annotated[Whole, Field(ge=20, le=100_000)] = 500
    """Draws from each chain, with no thinning."""
    workers: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """Local processes. Default: one for each core."""
