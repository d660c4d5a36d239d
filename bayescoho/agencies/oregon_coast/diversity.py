"""Where criterion 5's threshold of 600 spawners comes from."""

_HETEROZYGOSITY_KEPT = 0.95
_YEARS = 100
_EFFECTIVE_SHARE = 0.212


def effective_size_needed(generation: float) -> float:
    """Return the effective size that keeps 95% of heterozygosity for 100 years."""
    return float(1 / (2 * (1 - _HETEROZYGOSITY_KEPT ** (generation / _YEARS))))


def spawners_needed(generation: float) -> float:
    """Return the yearly spawners that give that effective size, for a generation in years."""
    return effective_size_needed(generation) / (_EFFECTIVE_SHARE * generation)
