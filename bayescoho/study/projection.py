"""The `[projection]` section: the futures that are simulated."""

from bayescoho.study.base import Count, Fraction, Section


class Projection(Section):
    """The futures that are simulated."""

    rates: tuple[Fraction, ...] = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
    """Constant harvest rates to try."""
    paths: Count = 64_000
    """Futures in all, for each population, rule and estimate."""
