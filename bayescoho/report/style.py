"""The look of every figure. It is set on each figure, and never in matplotlib's global state."""

from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font

from bayescoho.report.parts import Key
from bayescoho.report.words import ESTIMATES, printable

INK = "#1c2733"
MUTED = "#566270"
GRID = "#e4e8ec"
ALARM = "#a8231b"
# They differ in lightness, marker and dash, so they survive grey print and colour blindness.
COLOURS = {"given": "#6f7780", "point": "#e08a00", "bayes": "#0b5394"}
MARKERS = {"given": "s", "point": "^", "bayes": "o"}
LINES = {"given": ":", "point": "--", "bayes": "-"}
BAND_OPACITY = 0.16
FONT_SIZE = 9.5
DPI = 170

_FONT = "DejaVu Sans"


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure, in inches, that pyplot does not know of."""
    figure = Figure((width, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    return figure


def style_axes(axes: Axes, x_label: str = "", y_label: str = "") -> None:
    """Give axes the report's look and their labels."""
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9aa4ae")
    axes.tick_params(colors=MUTED, labelsize=FONT_SIZE - 0.5, length=2.5, pad=2)
    axes.set_axisbelow(True)
    axes.grid(axis="y", color=GRID, linewidth=0.7)
    axes.set_xlabel(drawable(x_label), **text_style(x_label, colour=MUTED))
    axes.set_ylabel(drawable(y_label), **text_style(y_label, colour=MUTED))


def estimate_key(estimate: str) -> Key:
    """Return how `given`, `point` or `bayes` is drawn."""
    return Key(
        ESTIMATES[estimate],
        COLOURS[estimate],
        MARKERS[estimate],
        LINES[estimate],
        hollow=estimate == "given",
    )


def line_style(key: Key, **changes: Any) -> dict[str, Any]:
    """Return the arguments with which `Axes.plot` draws a key."""
    return {
        "color": key.colour,
        "marker": key.marker,
        "linestyle": key.line or "none",
        "linewidth": 1.7 if key.marker or key.colour in COLOURS.values() else 1.0,
        "markersize": 4.2,
        "markeredgewidth": 1.0,
        "markerfacecolor": "white" if key.hollow else key.colour,
        **changes,
    }


def drawable(text: object) -> str:
    """Return text with a box for each character that no installed font can draw."""
    return "".join(each if _font_with(each) else "\N{WHITE SQUARE}" for each in printable(text))


def text_style(
    text: str = "", size: float = FONT_SIZE, colour: str = INK, **changes: Any
) -> dict[str, Any]:
    """Return the arguments that draw `drawable(text)` as it stands, never as mathematics."""
    fonts = dict.fromkeys([_FONT, *filter(None, map(_font_with, printable(text)))])
    return {
        "family": list(fonts),
        "size": size,
        "color": colour,
        "parse_math": False,
        "usetex": False,
        **changes,
    }


@cache
def _font_with(character: str) -> str | None:
    if character.isascii():
        return _FONT
    upright = {
        font.name for font in fontManager.ttflist if font.style == "normal" and font.weight == 400
    }
    # Last Resort claims every character, and the TeX fonts put other shapes in their places.
    others = sorted(name for name in upright if not name.startswith(("Last Resort", "cm", "STIX")))
    return next((name for name in (_FONT, *others) if ord(character) in _characters(name)), None)


@cache
def _characters(family: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(findfont(FontProperties(family=[family]))).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
