"""Few and short tick labels: each tick costs time, and a small panel has little room."""

import math

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from bayescoho.report.words import exact_percent


def compact(value: float) -> str:
    """Return 500, 2.5k or 1M."""
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"


def round_ticks(low: float, high: float, most: int = 4) -> list[float]:
    """Return round numbers from `low` to `high`, with at most so many steps."""
    if high <= low:
        return [low]
    slack = 1e-9 * (high - low)
    ticks = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    return [float(tick) for tick in ticks if low - slack <= tick <= high + slack]


def percent_ticks(axis: Axis, low: float, high: float) -> None:
    """Label an axis of fractions in percent."""
    ticks = round_ticks(low, high, 5 if axis.axis_name == "x" else 4)  # type: ignore[attr-defined]
    axis.set_ticks(ticks, [exact_percent(tick) for tick in ticks])


def count_ticks(axis: Axis, high: float) -> None:
    """Label an axis of fish from zero."""
    ticks = round_ticks(0, high)
    axis.set_ticks(ticks, [compact(tick) for tick in ticks])


def log_ticks(low: float, high: float) -> list[float]:
    """Return up to five powers of ten, with numbers between them if the range is short."""
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5))[:: 1 if high > 30 * low else 2]:
        ticks = [
            float(tick) for tick in np.outer(10.0**powers, steps).ravel() if low <= tick <= high
        ]
        if len(ticks) >= 3:
            return ticks[:: math.ceil(len(ticks) / 5)]
    return round_ticks(low, high, 3)
