"""Drawing a chart with matplotlib."""

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, IdentityTransform

from zobench.core.arrays import Array
from zobench.report.charts import Chart, HeatMap, Panel
from zobench.store.labels import grouped

_FALLBACK_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "Arial Unicode MS")
_SETTINGS: Any = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
}
_SIZES = {1: (7.0, 4.6), 2: (5.0, 3.8), 3: (4.0, 3.4), 5: (2.7, 2.4)}  # of a panel in inches, by the columns
_CHARACTER = 0.075  # inches


@contextmanager
def styled(more: dict[str, Any]) -> Iterator[None]:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with mpl.rc_context(_SETTINGS | {"font.family": fonts} | more), warnings.catch_warnings(action="ignore"):
        yield


def draw(chart: Chart) -> tuple[bytes, bytes]:
    """The chart's PNG and its PDF."""
    count, png, pdf = len(chart.panels), io.BytesIO(), io.BytesIO()
    columns = 5 if count > 12 else 2 if count == 4 else min(3, count)
    with styled({}):
        figure = (
            _map_figure(chart.maps) if chart.maps else panel_figure(chart.panels, columns, *_SIZES[columns])
        )
        figure.suptitle(chart.title, fontsize=11)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # or each file would be drawn twice
        figure.savefig(png, format="png", dpi=120, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def panel_figure(panels: list[Panel], columns: int, width: float, height: float) -> Figure:
    """The sizes are a panel's, in inches."""
    rows = math.ceil(len(panels) / columns)
    figure, handles = Figure((columns * width, rows * height), layout="constrained"), dict[str, Any]()
    for i, panel in enumerate(panels):
        handles |= _draw_panel(figure.add_subplot(rows, columns, i + 1), panel, 5 if width < 4 else 6)
    handles.pop("", None)
    if handles:
        for across in range(len(handles), 0, -1):  # the most columns that fit
            legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=across)
            box = legend.get_window_extent()
            if box.width / figure.dpi < columns * width or across == 1:
                break
            legend.remove()
        figure.set_figheight(rows * height + box.height / figure.dpi)
    return figure


def _draw_panel(axes: Axes, panel: Panel, ticks: int) -> dict[str, Any]:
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
def _outline(text: str) -> Outline:
    """In points, and centred on the origin."""
    outline = TextPath((0, -2.7), text, size=7.5)
    return outline.transformed(Affine2D().translate(-np.asarray(outline.vertices)[:, 0].max() / 2, 0))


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


def _map_figure(maps: list[HeatMap]) -> Figure:
    left = 0.3 + _CHARACTER * max(len(label) for each in maps for label in each.rows)
    longest = max(len(label.partition("\n")[0]) for each in maps for label in each.columns)
    cell_width, heights = max(0.62, _CHARACTER * min(longest, 14) + 0.2), [len(each.rows) for each in maps]
    width = max(7.0, left + cell_width * max(len(each.columns) for each in maps) + 0.3)
    figure = Figure((width, 0.4 + 0.32 * sum(heights) + 0.8 * len(maps)), layout="constrained")
    ranked = np.sort(np.concatenate([each.values[np.isfinite(each.values)] for each in maps]))
    for each, axes in zip(
        maps, figure.subplots(len(maps), squeeze=False, height_ratios=heights).flat, strict=True
    ):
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
        for label, group in grouped(
            range(len(outer)), outer.__getitem__
        ).items():  # named once, and set apart
            axes.annotate(
                label,
                (np.mean(group) + 0.5, len(each.rows)),
                (0, -26),
                textcoords="offset points",
                ha="center",
            )
            axes.axvline(group[0], color="white", linewidth=4)
        axes.set_yticks(np.arange(len(each.rows)) + 0.5, each.rows)
        axes.set_xlabel(
            each.x_label, x=len(inner) * cell_width / (width - left) / 2, labelpad=22 if any(outer) else 4
        )
        axes.set(xlim=(0, (width - left) / cell_width), ylim=(len(each.rows), 0), frame_on=False)
        axes.tick_params(length=0)
    return figure
