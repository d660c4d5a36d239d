"""Numbers and names as the report, the figures and the terminal all write them."""

import math
import re
from collections.abc import Sequence

# From the least that is known about the parameters' uncertainty to the most.
ESTIMATES = {
    "given": "Given",
    "least-squares": "Least squares",
    "point": "Point",
    "bayes": "Bayesian",
}
BLANK = "\N{EN DASH}"
_SPELLINGS = {
    "phos": "pHOS",
    **{word: word.upper() for word in ("se", "sd", "cv", "mcse", "crps", "ess")},
}


def percent(risk: float, ceilings: Sequence[float] = ()) -> str:
    """Return a simulated probability, which is never shown as impossible or as certain.

    One that is above a ceiling gets as many digits as it takes to show that.
    """
    if math.isnan(risk):
        return BLANK
    passed = max((ceiling for ceiling in ceilings if ceiling < risk), default=-1.0)
    if risk < 0.00095 and passed < 0:
        return "<0.1%"
    if risk >= 0.995 and passed <= 0.99:
        return ">99%"
    digits = 1 if risk < 0.0995 else 0
    while digits < 4 and round(risk, digits + 2) <= passed:
        digits += 1
    return f"{risk:.{digits}%}"


def percent_range(lower: float, upper: float) -> str:
    """Return an interval of probabilities, or nothing if there is none."""
    if math.isnan(lower) or math.isnan(upper):
        return ""
    low, high = round(100 * lower), round(100 * upper)
    return f"near {low}%" if low == high else f"{low}\N{EN DASH}{high}%"


def exact_percent(fraction: float) -> str:
    """Return a setting, such as a rate or a ceiling, with all the digits that it was given."""
    return f"{100 * fraction:.6g}%"


def safe_rate(rate: float) -> str:
    """Return a highest rate, rounded down so that the printed one is no riskier."""
    return f"{math.floor(1000 * rate + 1e-6) / 10:.1f}%"


def points(difference: float) -> str:
    """Return a difference between two risks, in percentage points."""
    return BLANK if math.isnan(difference) else f"{round(100 * difference, 1) + 0.0:+.1f}"


def number(value: float) -> str:
    """Return three significant figures, or a whole number from 100 up."""
    if math.isnan(value):
        return BLANK
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 1e-6 <= abs(value) < 1e-4:
        return f"{value:.6f}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"


def abundance(value: float, units: str) -> str:
    """Return whole fish, or three significant figures of an index."""
    return number(round(value, 0) if units == "fish" else value)


def number_range(lower: float, upper: float) -> str:
    """Return an interval. A missing end is a draw in which the quantity does not exist."""
    if math.isnan(lower) and math.isnan(upper):
        return ""
    return " to ".join("none" if math.isnan(end) else number(end) for end in (lower, upper))


def counted(count: int, noun: str) -> str:
    """Return "1 population" or "2 populations"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def curve_name(curve: str) -> str:
    """Return a curve's name as it is written in a sentence."""
    return curve if curve == "hockey-stick" else curve.title()


def heading(key: object) -> str:
    """Return the name of a column, table or criterion as a heading."""
    first, *rest = str(key).split("_")
    words = [_SPELLINGS.get(first, first[:1].upper() + first[1:])]
    return " ".join(words + [_SPELLINGS.get(word, word) for word in rest])


def printable(text: object) -> str:
    """Return a user's text on one line, with no character that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+", " ", str(text))
