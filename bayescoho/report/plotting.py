"""Figures: their look, and small multiples that are cut into tiles for the page."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from bayescoho.report.parts import Key, Picture, Tile
from bayescoho.report.words import printable

INK = "#1c2733"
MUTED = "#566270"
GRID = "#e4e8ec"
ALARM = "#a8231b"
COLOURS = {"given": "#6f7780", "least-squares": "#2e7d5b", "point": "#e08a00", "bayes": "#0b5394"}
FONT_SIZE = 9.5
DPI = 170

# matplotlib brings the first. The others, where installed, draw the scripts that it lacks.
_WANTED_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Gadugi")
_FONTS = [name for name in _WANTED_FONTS if name in fontManager.get_font_names()]


def _style_axes(axes: Axes, x_label: str, y_label: str) -> None:
    """Give axes the report's look and their labels."""
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9aa4ae")
    axes.tick_params(colors=MUTED, labelsize=FONT_SIZE - 0.5, length=2.5, pad=2)
    axes.set_axisbelow(True)
    axes.grid(axis="y", color=GRID, linewidth=0.7)
    axes.set_xlabel(drawable(x_label), **text_style(colour=MUTED))
    axes.set_ylabel(drawable(y_label), **text_style(colour=MUTED))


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


def text_style(size: float = FONT_SIZE, colour: str = INK, **changes: Any) -> dict[str, Any]:
    """Return the arguments that draw text as it stands, never as mathematics."""
    return {
        "family": _FONTS,
        "size": size,
        "color": colour,
        "parse_math": False,
        "usetex": False,
        **changes,
    }


def drawable(text: str) -> str:
    """Return a user's text on one line, with a box for any character that no installed font has."""
    if text.isascii():
        return printable(text)
    fonts = [get_font(findfont(name)) for name in _FONTS]
    return "".join(
        each if any(font.get_char_index(ord(each)) for font in fonts) else "\N{WHITE SQUARE}"
        for each in printable(text)
    )


# Inches. Fixed margins let the page cut a figure into tiles, and spare matplotlib's slow layout.
_PANEL, _LONE_PANEL = (3.3, 2.45), (4.4, 2.9)
_HEADING, _TOP, _RIGHT, _BOTTOM, _EDGE = 0.3, 0.08, 0.2, 0.46, 0.12
_PIXELS_PER_INCH = 100
_COLOURS_KEPT = 200


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `alt` says in words what it shows."""

    heading: str
    alt: str
    draw: Callable[[Axes], None]
    x_label: str
    y_label: str = ""
    notes: Sequence[str] = ()
    """Lines of text under it on the page, which make it a card."""


@dataclass(frozen=True)
class Chart:
    """A figure that is yet to be drawn. `left` is the margin for the y axis; it and a panel's size are in inches."""

    name: str
    title: str
    caption: str
    keys: Sequence[Key]
    panels: Sequence[Panel]
    converged: bool = True
    left: float = 0.68
    height: float | None = None
    width: float | None = None

    def picture(self, converged: bool = True) -> Picture:
        """Draw it for the page, and cut out each of its panels."""
        chart = replace(self, converged=self.converged and converged)
        layout, image = _layout(chart), _image(figure_of(chart))
        size = layout.panel_width, layout.panel_height
        scale = _PIXELS_PER_INCH * (1.2 if len(chart.panels) == 1 and not chart.width else 1)
        tiles = []
        for panel, corner in zip(chart.panels, layout.corners, strict=True):
            x, y, width, height = (round(DPI * inches) for inches in (*corner, *size))
            png = _png(image.crop((x, y, x + width, y + height)))
            on_page = round(scale * size[0]), round(scale * size[1])
            tiles.append(Tile(panel.heading, panel.alt, png, *on_page, panel.notes))
        return Picture(chart.name, chart.title, chart.caption, chart.keys, tiles, _png(image))


@dataclass(frozen=True)
class _Layout:
    """Where things stand, in inches from the top left."""

    width: float
    height: float
    panel_width: float
    panel_height: float
    title: list[str]
    caption: list[str]
    key_columns: int
    caption_top: float
    keys_top: float
    corners: list[tuple[float, float]]


def figure_of(chart: Chart) -> Figure:
    """Return a chart as one figure, with its title, caption and legend. pyplot does not know of it."""
    layout = _layout(chart)
    figure = Figure((layout.width, layout.height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")

    def at(x: float, y: float) -> tuple[float, float]:
        return x / layout.width, 1 - y / layout.height

    def write(lines: list[str], x: float, y: float, size: float, colour: str, weight: str) -> None:
        look = text_style(size, colour)
        figure.text(*at(x, y), "\n".join(map(drawable, lines)), va="top", weight=weight, **look)

    write(layout.title, _EDGE, _EDGE, 13, INK, "bold")
    write(layout.caption, _EDGE, layout.caption_top, 9, MUTED, "normal")
    if chart.keys:
        legend = figure.legend(
            [_handle(key) for key in chart.keys],
            [drawable(key.label) for key in chart.keys],
            loc="upper left",
            bbox_to_anchor=at(_EDGE, layout.keys_top),
            ncols=layout.key_columns,
            frameon=False,
            borderaxespad=0,
            borderpad=0,
            columnspacing=1.4,
            handlelength=2.6,
            fontsize=9,
        )
        for text in legend.get_texts():
            text.set(**text_style(9))
    width = layout.panel_width - chart.left - _RIGHT
    height = layout.panel_height - _TOP - _BOTTOM
    for panel, (x, y) in zip(chart.panels, layout.corners, strict=True):
        indent = min(chart.left, Chart.left)
        heading = shortened(panel.heading, int(10.5 * (layout.panel_width - indent)))
        write([heading], x + indent, y - 0.2, 10.5, INK, "bold")
        corner = at(x + chart.left, y + _TOP + height)
        axes = figure.add_axes((*corner, width / layout.width, height / layout.height))
        axes.set_label(panel.heading)
        _style_axes(axes, panel.x_label, shortened(panel.y_label, int(13.5 * height) + 4))
        # Left to itself, matplotlib measures every tick label again to place each of these.
        axes.set_title("", y=1)
        axes.xaxis.set_label_coords(0.5, -0.25 / height)
        axes.yaxis.set_label_coords(-(chart.left - 0.19) / width, 0.5 - 0.1 / height)
        panel.draw(axes)
        if not chart.converged:
            look = text_style(12, ALARM, ha="center", weight="bold")
            axes.text(0.5, 0.5, "NOT CONVERGED", transform=axes.transAxes, alpha=0.7, **look)
    return figure


def shortened(text: str, most: int) -> str:
    """Cut the middle out of a long name, since names often differ only at the end."""
    if len(text) <= most:
        return text
    tail = most // 3
    return f"{text[: most - tail - 1]}\N{HORIZONTAL ELLIPSIS}{text[-tail:]}"


def _layout(chart: Chart) -> _Layout:
    count = len(chart.panels)
    columns = (
        2 if count == 4 else min(count, 3) if count <= 12 else math.ceil(math.sqrt(count) - 0.5)
    )
    panel_width, panel_height = _LONE_PANEL if count == 1 else _PANEL
    panel_width, panel_height = chart.width or panel_width, chart.height or panel_height
    width = columns * panel_width
    title = textwrap.wrap(chart.title, int(8.2 * (width - 2 * _EDGE)))
    caption = textwrap.wrap(chart.caption, int(14.8 * (width - 2 * _EDGE)))
    caption_top = _EDGE + 0.23 * len(title) + 0.04
    keys_top = caption_top + 0.155 * len(caption) + 0.08
    widths = sorted((0.6 + 0.068 * len(key.label) for key in chart.keys), reverse=True)
    key_columns = max(1, int((np.cumsum(widths) <= width - _EDGE).sum()))
    top = keys_top + 0.2 * math.ceil(len(widths) / key_columns)
    step = _HEADING + panel_height
    corners = [
        (i % columns * panel_width, top + _HEADING + i // columns * step) for i in range(count)
    ]
    height = top + math.ceil(count / columns) * step + 0.05
    return _Layout(
        width, height, panel_width, panel_height, title, caption, key_columns,
        caption_top, keys_top, corners,
    )  # fmt: skip


def _handle(key: Key) -> Patch | Line2D:
    if key.band:
        return Patch(facecolor=key.colour, alpha=key.band, linewidth=0)
    return Line2D([], [], **line_style(key))


def _image(figure: Figure) -> Image.Image:
    """Return a figure's pixels with a palette, which makes a PNG smaller and quicker to write."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        # Such a character is drawn as a box, and the page's own headings show it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas.draw()  # type: ignore[no-untyped-call]
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    image = pixels.quantize(_COLOURS_KEPT, Image.Quantize.FASTOCTREE)
    # White shares its entry with the palest greys, and would show as a tint against the page.
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 250] = 255
    image.putpalette(palette.ravel().tolist())
    return image


def _png(image: Image.Image) -> bytes:
    stream = io.BytesIO()
    image.save(stream, "PNG", dpi=(DPI, DPI))
    return stream.getvalue()
