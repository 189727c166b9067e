"""Drawing a chart with matplotlib."""

import io
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, font_manager, style, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform

from zobench.core.arrays import Array
from zobench.errors import InputError, unknown
from zobench.report.charts import Chart, HeatMap, Panel
from zobench.store.labels import grouped
from zobench.store.text import decode, read_bytes

_FALLBACK_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "Arial Unicode MS")
_SETTINGS: Any = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "axes.titley": 1.0,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
}
_IN_PRINT = {
    **{"font.size": 8, "legend.fontsize": "small", "legend.columnspacing": 1, "legend.borderpad": 0},
    **{"lines.linewidth": 1, "lines.markersize": 3.5, "lines.markeredgewidth": 0.7},
}
# Whatever a style sheet says: venues reject Type 3 fonts, and cropping would change the width.
_FIXED = {"pdf.fonttype": 42, "savefig.bbox": "standard"}
_MOST_MARKERS = 12  # a longer line has one on every few points
_SIZES = {1: (7.0, 4.6), 2: (5.0, 3.8), 3: (4.0, 3.4), 5: (2.7, 2.4)}  # of a panel in inches, by the columns
_CHARACTER = 0.075  # inches


@contextmanager
def styled(more: dict[str, Any]) -> Iterator[None]:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with mpl.rc_context(_SETTINGS | {"font.family": fonts} | more), warnings.catch_warnings(action="ignore"):
        yield


def read_sheet(name: str) -> dict[str, Any]:
    """The settings in a style sheet, which is a file or one of Matplotlib's own."""
    if name in style.library and not Path(name).is_file():
        return dict(style.library[name].items())
    sheet: Any = mpl.RcParams()
    for number, line in enumerate(decode(read_bytes(Path(name)), name).splitlines(), 1):
        # Matplotlib's own reader passes over what it cannot use. A # that is not in quotes starts a comment.
        key, colon, value = re.sub(r'("[^"]*")|#.*', r"\1", line).strip().partition(":")
        if key.strip() not in mpl.rcParams and (key or colon):
            raise unknown(f"setting in {name}, line {number}:", key.strip(), mpl.rcParams)
        try:
            sheet.update({key.strip(): value.strip().strip('"')} if key else {})
        except ValueError as error:
            raise InputError(f"{name}, line {number}: {error}. Mend or remove the line.") from None
    return {key: value for key, value in dict.items(sheet) if key != "backend"}


def draw(chart: Chart) -> tuple[bytes, bytes]:
    """The chart's PNG and its PDF. A paper has captions, so only a PNG of no given width shows the title."""
    count, png, pdf = len(chart.panels), io.BytesIO(), io.BytesIO()
    panels, title = chart.panels, chart.title
    if count == 1 and panels[0].title:
        panels, title = [replace(panels[0], title="")], f"{title} ({panels[0].title})"
    columns = 5 if count > 12 else 2 if count == 4 else min(3, max(1, count))
    size = _SIZES[columns]
    if chart.width:
        columns = min(columns, max(1, int(chart.width / 1.6)))
        size = chart.width / columns, min(3.0, 0.8 + 0.45 * chart.width / columns)
    with styled((_IN_PRINT if chart.width else {}) | chart.sheet | _FIXED):
        figure = _map_figure(chart.maps) if chart.maps else panel_figure(panels, columns, *size)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine("none")  # or each file would be drawn twice
        if chart.has_files:
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        frame = None
        if not chart.width:
            figure.text(0.5, 1.0, title, ha="center", va="bottom", size="large")
            frame = Bbox.from_bounds(0, 0, figure.get_figwidth(), figure.get_figheight() + 0.25)
        dpi = 300 if chart.width else 120
        figure.savefig(png, format="png", dpi=dpi, bbox_inches=frame, pil_kwargs={"compress_level": 3})
    return png.getvalue(), pdf.getvalue()


def panel_figure(panels: list[Panel], columns: int, width: float, height: float) -> Figure:
    """The sizes are a panel's, in inches."""
    rows = math.ceil(len(panels) / columns)
    figure = Figure((columns * width, rows * height), layout="constrained")
    fullest = max((panel.lines for panel in panels), key=len, default=[])  # it sets the legend's order
    handles: dict[str, Any] = dict.fromkeys(line.label for line in fullest)
    for i, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, i + 1)
        handles |= draw_panel(axes, panel, 3 if width < 2 else 5 if width < 4 else 6)
        if width < 2 and i % columns and panel.y_label == panels[i - 1].y_label:
            axes.set_ylabel("")
        axes.set_title(textwrap.fill(panel.title, int((width - 0.4) * 125 / mpl.rcParams["font.size"])))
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


def _marked(x: Array, is_log: bool, shift: float) -> list[int] | None:
    """Five points at even distances. Lines are shifted, so that none covers the markers of another."""
    if len(x) <= _MOST_MARKERS:
        return None
    place = np.log(x) if is_log else x
    wanted = place[0] + (place[-1] - place[0]) * (np.arange(5) + shift) / 5
    return [int(np.abs(place - each).argmin()) for each in wanted]


def draw_panel(axes: Axes, panel: Panel, ticks: int = 6) -> dict[str, Any]:
    """Gives the legend's handles by their labels."""
    handles = {}
    for i, (label, x, y, pen, _) in enumerate(panel.lines):
        marked = _marked(x, "x" in panel.log, (i + 0.5) / len(panel.lines)) if pen.dashes else None
        options = {"ls": pen.dashes, "lw": pen.width, "marker": pen.marker, "markevery": marked}
        face = "white" if pen.is_hollow else pen.colour
        (handles[label],) = axes.plot(x, y, color=pen.colour, mfc=face, label=label, **options)
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label, parse_math=False)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in panel.log and panel.lines:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            reach = 150 if name == "y" else 10 ** (ticks / 3)  # labels need more room side by side
            subs: Any = "all" if high < 4 * low else (1, 2, 5) if high < reach * low else (1,)
            if subs == (1,) and high < 100 * low:  # there may be only one power of ten
                subs = (1, 3)
            axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=9 if name == "y" else ticks + 1))
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_locator(ticker.NullLocator())
        elif name == "x" and panel.has_dates:
            axis.set_major_locator(
                ticker.MaxNLocator(ticks - 1, steps=[1, 1.4, 2.8, 4.2, 7, 10], integer=True)
            )
            axis.set_major_formatter(dates.DateFormatter("%d %b\n%Y"))
        else:
            is_whole = name == "x" and all(x.is_integer() for x in panel.x_ticks or [0.5])
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=is_whole))
    if "x" in panel.log and 0 < len(panel.x_ticks) <= ticks + 2:
        axes.set_xticks(panel.x_ticks)
    for line in panel.lines if panel.x_ticks else ():  # room for the tops of the error bars
        axes.update_datalim(np.c_[line.x, line.y + (0 if line.band is None else line.band)])
        axes.autoscale_view()
    if panel.y_range or "y" in panel.log:  # on a log axis, a band that nears 0 would take all the room
        axes.set_ylim(panel.y_range or axes.get_ylim())
    for _, x, y, pen, band in panel.lines:
        if band is not None:
            below, above = np.broadcast_to(band, (2, len(x)))
            if panel.x_ticks:
                axes.vlines(x, y - below, y + above, color=pen.colour, alpha=0.6, linewidth=0.8)
            else:
                alpha = min(0.18, 0.9 / len(panel.lines))
                axes.fill_between(x, y - below, y + above, color=pen.colour, alpha=alpha, linewidth=0)
    if panel.note:
        space = {"facecolor": "white", "alpha": 0.8, "linewidth": 0}
        note = axes.text(0.98, 0.98, panel.note, ha="right", va="top", size="small", bbox=space)
        note.set(transform=axes.transAxes, parse_math=False, in_layout=False)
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
    grid = figure.subplots(len(maps), squeeze=False, height_ratios=heights)
    for each, axes in zip(maps, grid.flat, strict=True):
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
        # Each group of columns is named once, and set apart.
        for label, group in grouped(range(len(outer)), outer.__getitem__).items():
            middle = np.mean(group) + 0.5, len(each.rows)
            axes.annotate(label, middle, (0, -26), textcoords="offset points", ha="center")
            axes.axvline(group[0], color="white", linewidth=4)
        axes.set_yticks(np.arange(len(each.rows)) + 0.5, each.rows)
        axes.set_xlabel(
            each.x_label, x=len(inner) * cell_width / (width - left) / 2, labelpad=22 if any(outer) else 4
        )
        axes.set(xlim=(0, (width - left) / cell_width), ylim=(len(each.rows), 0), frame_on=False)
        axes.tick_params(length=0)
        axes.grid(False)
    return figure
