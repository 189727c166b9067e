"""Drawing a chart with matplotlib. Margins are set by hand, as automatic layout would draw each figure twice."""

import io
import logging
import math
import warnings
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.transforms import IdentityTransform

from zobench.core.arrays import Array
from zobench.report.charts import Chart, HeatMap, Panel

_FALLBACK_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "Arial Unicode MS")
_SETTINGS: Any = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "pdf.fonttype": 3,
}
_CHARACTER = 0.075  # inches


def draw(chart: Chart) -> tuple[bytes, bytes]:
    """The chart's PNG and its PDF."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with mpl.rc_context(_SETTINGS | {"font.family": fonts}), warnings.catch_warnings(action="ignore"):
        figure = _draw_maps(chart.maps) if chart.maps else _draw_panels(chart.panels)
        figure.suptitle(chart.title, y=1 - 0.12 / figure.get_figheight(), fontsize=11)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=120, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def svg(panel: Panel, width: float) -> str:
    """One panel, to stand inside a page. The browser sets its text, so it is sharp at any size and in any script."""
    settings = _SETTINGS | {"font.size": 11, "svg.fonttype": "none", "svg.hashsalt": "zobench"}
    with mpl.rc_context(settings), warnings.catch_warnings(action="ignore"):
        figure, text = Figure((width, 3.0), layout="constrained"), io.StringIO()
        axes = figure.add_subplot()
        handles = _draw_panel(axes, panel, 5 if width < 5 else 7)
        axes.ticklabel_format(axis="y", useOffset=False)
        spacing = {"handlelength": 1.3, "columnspacing": 0.9, "handletextpad": 0.4}
        figure.legend(
            handles.values(), handles, loc="outside upper center", ncols=3, frameon=False, **spacing
        )
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + text.getvalue().partition("<svg")[2]


def _axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Placed in inches from the top left corner."""
    across, down = figure.get_size_inches()
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def _draw_panels(panels: list[Panel]) -> Figure:
    columns = min(3, len(panels)) if len(panels) != 4 else 2
    columns = 5 if len(panels) > 12 else columns
    rows = math.ceil(len(panels) / columns)
    width, height = {1: (7.0, 4.2), 2: (5.0, 3.6), 3: (4.0, 3.2), 5: (2.7, 2.3)}[columns]
    labels = list(dict.fromkeys(line.label for panel in panels for line in panel.lines if line.label))
    entry_width = 0.7 + _CHARACTER * max(map(len, labels), default=0)
    legend_rows = max(1, math.ceil(len(labels) / max(1, int(columns * width / entry_width))))
    legend_columns = max(1, math.ceil(len(labels) / legend_rows))
    figure = Figure((columns * width, 0.55 + rows * height + 0.22 * legend_rows))
    handles: dict[str, Any] = {}
    for i, panel in enumerate(panels):
        axes = _axes(
            figure, i % columns * width + 0.8, 0.7 + i // columns * height, width - 1.0, height - 0.9
        )
        handles |= _draw_panel(axes, panel)
    if labels:
        shown = [handles[label] for label in labels]
        figure.legend(
            shown, labels, loc="lower center", ncols=legend_columns, frameon=False, handlelength=2.6
        )
    return figure


def _draw_panel(axes: Axes, panel: Panel, ticks: int = 6) -> dict[str, Any]:
    handles = {}
    for label, x, y, style, band in panel.lines:
        options: dict[str, Any] = {"ls": style.dashes, "marker": style.marker, "ms": 4, "lw": style.width}
        (handles[label],) = axes.plot(x, y, color=style.colour, **options)
        if band is not None:
            below, above = np.broadcast_to(band, (2, len(x)))
            axes.fill_between(x, y - below, y + above, color=style.colour, alpha=0.18, linewidth=0)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in panel.log and panel.lines:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,), numticks=9)
            )
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_locator(ticker.NullLocator())
        elif name == "x" and panel.has_dates:
            axis.set_major_locator(
                ticker.MaxNLocator(ticks - 1, steps=[1, 1.4, 2.8, 4.2, 7, 10], integer=True)
            )
            axis.set_major_formatter(dates.DateFormatter("%d %b\n%Y"))
        else:
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    axes.grid(alpha=0.25, linewidth=0.5)
    if panel.note:
        space = {"facecolor": "white", "alpha": 0.8, "linewidth": 0}
        axes.text(
            0.98, 0.98, panel.note, transform=axes.transAxes, ha="right", va="top", size=7.5, bbox=space
        )
    return handles


@cache
def _glyph(sign: str) -> tuple[Outline, float]:
    """A character's outline and width, in points."""
    font = font_manager.FontProperties(family="DejaVu Sans", size=7.5)
    return TextPath((0, 0), sign, prop=font), text_to_path.get_text_width_height_descent(sign, font, False)[0]


def _outline(text: str) -> Outline:
    """Centred on the origin."""
    outlines, widths = zip(*map(_glyph, text), strict=True)
    starts = np.cumsum([0, *widths[:-1]]) - sum(widths) / 2
    vertices = [np.add(own.vertices, (start, -2.7)) for own, start in zip(outlines, starts, strict=True)]
    return Outline(np.concatenate(vertices), np.concatenate([np.asarray(own.codes) for own in outlines]))


def _label_cells(axes: Axes, texts: list[list[str]], is_dark: Array) -> None:
    """As one collection of outlines: hundreds of text objects would take most of a report's time."""
    cells = [(i, j) for i, j in np.ndindex(is_dark.shape) if texts[i][j]]
    labels = PathCollection(
        [_outline(texts[i][j]) for i, j in cells],
        sizes=[1],
        offsets=[(j + 0.5, i + 0.5) for i, j in cells],
        offset_transform=axes.transData,
        transform=IdentityTransform(),
        facecolors=["white" if is_dark[cell] else "black" for cell in cells],
        linewidths=0,
    )
    axes.add_collection(labels, autolim=False)


def _label_groups(axes: Axes, labels: Sequence[str]) -> None:
    """Columns with one value of the outer key are set apart, and named once."""
    start = 0
    for label, group in groupby(labels):
        width = len(list(group))
        if label:
            place = {
                "xycoords": axes.get_xaxis_transform(),
                "textcoords": "offset points",
                "ha": "center",
                "va": "top",
            }
            axes.annotate(label, (start + width / 2, 0), (0, -17), **place)  # type: ignore[arg-type]
            axes.axvline(start, color="white", linewidth=4)
        start += width


def _draw_maps(maps: list[HeatMap]) -> Figure:
    left = 0.3 + _CHARACTER * max(len(label) for each in maps for label in each.rows)
    longest = max(len(label.partition("\n")[0]) for each in maps for label in each.columns)
    cell_width, cell_height, below = max(0.62, _CHARACTER * min(longest, 14) + 0.2), 0.32, 0.95
    width = max(7.0, left + cell_width * max(len(each.columns) for each in maps) + 0.3)
    figure = Figure((width, 0.5 + sum(cell_height * len(each.rows) + below for each in maps)))
    ranked = np.sort(np.concatenate([each.values[np.isfinite(each.values)] for each in maps]))
    top = 0.5
    for each in maps:
        axes = _axes(figure, left, top, cell_width * len(each.columns), cell_height * len(each.rows))
        top += cell_height * len(each.rows) + below
        # Colour by rank: the values of a grid often span many orders of magnitude.
        shade = 1 - ranked.searchsorted(each.values) / max(1, len(ranked) - 1)
        shade[~np.isfinite(each.values)] = np.nan
        axes.pcolormesh(shade, cmap=mpl.colormaps["viridis"].with_extremes(bad="#e6e6e6"), vmin=0, vmax=1)
        _label_cells(axes, each.texts, shade < 0.55)
        for i, j in each.chosen:
            axes.add_patch(
                Rectangle((j, i), 1, 1, fill=False, edgecolor="#CC3311", linewidth=2, clip_on=False)
            )
        inner, outer = zip(*(label.partition("\n")[::2] for label in each.columns), strict=True)
        axes.set_xticks(np.arange(len(inner)) + 0.5, inner, size=8)
        _label_groups(axes, outer)
        axes.set_yticks(np.arange(len(each.rows)) + 0.5, each.rows)
        axes.set_xlabel(each.x_label, labelpad=22 if any(outer) else 4)
        axes.set(ylim=(len(each.rows), 0), frame_on=False)
        axes.tick_params(length=0)
    return figure
