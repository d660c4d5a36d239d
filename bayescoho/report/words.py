"""Numbers and names as every page and the terminal write them, and the templates of their sentences."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayescoho.errors import listed
from bayescoho.pva.advice.question import standing
from bayescoho.results.draws import INTERVAL, LOWER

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
    "smsp": "Smsp",
    "esus": "ESUs",
    **{word: word.upper() for word in ("se", "sd", "cv", "mcse", "crps", "ess")},
}


def percent(risk: float, ceilings: Sequence[float] = (), error: float = 0.0) -> str:
    """Return a simulated probability, with no digit that its Monte Carlo `error` does not support.

    It is never shown as impossible or as certain. One that is clearly above a ceiling gets as many
    digits as it takes to show that.
    """
    if math.isnan(risk):
        return BLANK
    passed = max((each for each in ceilings if standing(risk, each, error) == "above"), default=-1)
    digits = 1 if risk < 0.0995 and not error > 0.001 else 0
    if risk < 0.95 * 0.01 * 0.1**digits and passed < 0:
        return "<0.1%" if digits else "<1%"
    if risk >= 0.995 and passed <= 0.99:
        return ">99%"
    if error > 0.025 and max(passed, 0) < (rough := round(risk, 1)) < 1:
        return f"~{rough:.0%}"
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


def rate_range(lower: float, upper: float) -> str:
    """Return the range of a highest rate, rounded outward."""
    return f"{math.floor(100 * lower + 1e-6)}\N{EN DASH}{math.ceil(100 * upper - 1e-6)}%"


def points(difference: float, error: float = 0.0) -> str:
    """Return a difference between two risks in percentage points, with tenths if its `error` allows."""
    digits = 0 if error > 0.001 else 1
    if math.isnan(difference):
        return BLANK
    return f"{shown:+.{digits}f}" if (shown := round(100 * difference, digits)) else "0"


def added_points(risk: float, limit: float = math.inf) -> str:
    """Return an added risk in whole points, or with tenths if only they show it to be over a `limit`."""
    shown = round(100 * risk)
    if shown < 1:
        return "under 1 point"
    if shown <= 100 * limit < 100 * risk:
        return f"{math.ceil(1000 * risk) / 10:g} points"
    return counted(shown, "point")


def number(value: float) -> str:
    """Return three significant figures, or a whole number from 100 up."""
    if math.isnan(value):
        return BLANK
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 1e-6 <= abs(value) < 1e-4:
        return f"{value:.6f}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"


def estimated(value: float) -> float:
    """Return an estimate to three significant figures, which is all that its draws support."""
    return float(f"{value:.3g}")


def abundance(value: float, units: str) -> str:
    """Return an estimate of fish, or of an index."""
    return number(estimated(round(value, 0) if units == "fish" else value))


def rough(value: float, units: str) -> str:
    """Return a catch to the two digits that the median of a few thousand futures supports."""
    return abundance(float(f"{value:.2g}"), units)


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
    words = [_SPELLINGS.get(first, capitalised(first))]
    return " ".join(words + [_SPELLINGS.get(word, word) for word in rest])


def capitalised(text: str) -> str:
    """Return a phrase as the start of a sentence, with any names in it left as they are."""
    return text[:1].upper() + text[1:]


def printable(text: object) -> str:
    """Return a user's text on one line, with no character that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+", " ", str(text))


class Wording:
    """The sentences of one template, each a macro that is called by its name and returns plain text.

    A line break in a macro is a space, or nothing before a stop. A line `---` parts a title from
    its caption, or a caption from its note.
    """

    def __init__(self, template: str) -> None:
        self._template = f"{template}.jinja"

    def __getattr__(self, macro: str) -> Callable[..., str]:
        def say(*facts: object, **named: object) -> str:
            text = getattr(_templates().get_template(self._template).module, macro)(*facts, **named)
            pieces = (re.sub(r" *\n\s*(?=[,;:.)])", "", piece) for piece in text.split("\n---\n"))
            return "\n".join(re.sub(r" *\n\s*", " ", piece).strip() for piece in pieces)

        return say


@cache
def _templates() -> Environment:
    # The page escapes all text where it shows it.
    environment = Environment(loader=PackageLoader("bayescoho.report"), undefined=StrictUndefined)
    filters = (
        abundance,
        added_points,
        capitalised,
        counted,
        curve_name,
        exact_percent,
        listed,
        number,
        percent,
        rough,
    )
    environment.filters |= {each.__name__: each for each in filters}
    environment.globals |= {"interval": f"{INTERVAL:.0%}", "lower_tail": f"{LOWER:.0%}"}
    return environment
