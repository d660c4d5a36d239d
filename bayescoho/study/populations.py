"""The `[populations.NAME]` sections: what is set for one population."""

from bayescoho.study.base import Ages, NonNegative, Positive, Section


class Population(Section):
    """One population. What is left out comes from `[model]` or `[projection]`."""

    region: str | None = None
    """Its region, in place of the data's `region` column."""
    stratum: str | None = None
    """Its stratum, in place of the data's `stratum` column."""
    units: str | None = None
    """What its counts measure, in place of the data's `units` column. Default: fish."""
    habitat: Positive | None = None
    """Its area or stream length, in any unit that all populations share."""
    ages: Ages | None = None
    """Share of a brood that returns at each age."""
    detection_limit: Positive | None = None
    """A count of zero means fewer spawners than this."""
    quasi_extinction_threshold: NonNegative | None = None
    """Natural-origin spawners below which it counts as lost."""
    critical_threshold: NonNegative | None = None
    """Natural-origin spawners below which it is at critical risk."""
