"""Small multiples: lay panels out as one figure, draw it once, and cut it into tiles for the page.

Every panel has the same size and fixed margins, so there is no layout to solve, and a tile is as
legible on a phone as on paper.
"""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from bayescoho.report import style
from bayescoho.report.parts import Key, Picture, Tile
from bayescoho.report.style import drawable, line_style, text_style

# Inches.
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


@dataclass(frozen=True)
class Chart:
    """A figure that is yet to be drawn. `left` is the margin for the y axis, in inches."""

    name: str
    title: str
    caption: str
    keys: Sequence[Key]
    panels: Sequence[Panel]
    converged: bool = True
    left: float = 0.68
    height: float | None = None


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
    """Return a chart as one figure, with its title, caption and legend."""
    layout = _layout(chart)
    figure = style.new_figure(layout.width, layout.height)

    def at(x: float, y: float) -> tuple[float, float]:
        return x / layout.width, 1 - y / layout.height

    def write(lines: list[str], x: float, y: float, size: float, colour: str, weight: str) -> None:
        look = text_style("".join(lines), size, colour)
        figure.text(*at(x, y), "\n".join(map(drawable, lines)), va="top", weight=weight, **look)

    write(layout.title, _EDGE, _EDGE, 13, style.INK, "bold")
    write(layout.caption, _EDGE, layout.caption_top, 9, style.MUTED, "normal")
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
        for text, key in zip(legend.get_texts(), chart.keys, strict=True):
            text.set(**text_style(key.label, 9))
    width = layout.panel_width - chart.left - _RIGHT
    height = layout.panel_height - _TOP - _BOTTOM
    for panel, (x, y) in zip(chart.panels, layout.corners, strict=True):
        heading = shortened(panel.heading, int(10 * (width + _RIGHT)))
        write([heading], x + chart.left, y - 0.2, 10.5, style.INK, "bold")
        corner = at(x + chart.left, y + _TOP + height)
        axes = figure.add_axes((*corner, width / layout.width, height / layout.height))
        axes.set_label(panel.heading)
        style.style_axes(axes, panel.x_label, shortened(panel.y_label, int(13.5 * height) + 4))
        # Left to itself, matplotlib measures every tick label again to place each of these.
        axes.set_title("", y=1)
        axes.xaxis.set_label_coords(0.5, -0.25 / height)
        axes.yaxis.set_label_coords(-(chart.left - 0.19) / width, 0.5 - 0.1 / height)
        panel.draw(axes)
        if not chart.converged:
            look = text_style(size=12, colour=style.ALARM, ha="center", weight="bold")
            axes.text(0.5, 0.5, "NOT CONVERGED", transform=axes.transAxes, alpha=0.7, **look)
    return figure


def picture_of(chart: Chart) -> Picture:
    """Draw a chart, and cut out each of its panels."""
    layout, image = _layout(chart), _image(figure_of(chart))
    size = layout.panel_width, layout.panel_height
    tiles = []
    for panel, (x, y) in zip(chart.panels, layout.corners, strict=True):
        left, top, width, height = (round(style.DPI * inches) for inches in (x, y, *size))
        png = _png(image.crop((left, top, left + width, top + height)))
        tiles.append(
            Tile(panel.heading, panel.alt, png, *_on_page(*size, lone=len(chart.panels) == 1))
        )
    return Picture(chart.name, chart.title, chart.caption, chart.keys, tiles, _png(image))


def whole_picture(name: str, figure: Figure) -> Picture:
    """Draw a figure that has its own layout. Its label, or else its titles, are its alt text."""
    titles = [axes.get_title(side) for axes in figure.axes for side in ("left", "center")]
    alt = figure.get_label() or ". ".join(filter(None, [figure.get_suptitle(), *titles])) or name
    figure.set_dpi(style.DPI)
    png = _png(_image(figure))
    return Picture(
        name, "", "", (), [Tile("", str(alt), png, *_on_page(*figure.get_size_inches()))], png
    )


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
    panel_height = chart.height or panel_height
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


def _on_page(width: float, height: float, *, lone: bool = False) -> tuple[int, int]:
    scale = _PIXELS_PER_INCH * (1.2 if lone else 1)
    return round(scale * width), round(scale * height)


def _image(figure: Figure) -> Image.Image:
    """Return a figure's pixels with a palette, which makes a PNG smaller and quicker to write."""
    canvas = FigureCanvasAgg(figure)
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
    image.save(stream, "PNG", dpi=(style.DPI, style.DPI))
    return stream.getvalue()
