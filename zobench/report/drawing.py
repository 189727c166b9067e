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
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, font_manager, style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from zobench.core.arrays import Array
from zobench.errors import InputError, unknown
from zobench.report.charts import Chart, Panel
from zobench.report.drawing_maps import map_figure
from zobench.store.labels import group_by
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
    "font.size": 8,
    "legend.fontsize": "small",
    "legend.columnspacing": 1,
    "legend.borderpad": 0,
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
}
# Whatever a style sheet says: venues reject Type 3 fonts, and cropping would change the width.
_FIXED = {"pdf.fonttype": 42, "savefig.bbox": "standard"}
_FIXED |= {"figure.autolayout": False, "figure.constrained_layout.use": False}  # `draw` lays it out, once
_MOST_MARKERS = 12  # a longer line has one on every few points
_SIZES = {1: (7.0, 4.6), 2: (5.0, 3.8), 3: (4.0, 3.4), 5: (2.7, 2.4)}  # of a panel in inches, by the columns
_NARROW, _WIDE = 2, 4  # inches of a panel, below which it has less room for ticks and labels
_LEAST_PRINT_WIDTH = 1.6  # inches of a panel
_DENSE_Y_TICKS = 150  # a log y-axis that spans a smaller factor has ticks at 1, 2 and 5
_MOST_Y_TICKS = 9
_MOST_COVERED = 1 / 3  # of a panel by a filled band; a wider one would hide the other lines


@contextmanager
def report_style(more: dict[str, Any]) -> Iterator[None]:
    """Apply the report's Matplotlib settings and then `more` within a `with` block, and silence Matplotlib's
    warnings.
    """
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with mpl.rc_context(_SETTINGS | {"font.family": fonts} | more), warnings.catch_warnings(action="ignore"):
        yield


def read_sheet(name: str) -> dict[str, Any]:
    """Return the settings in a style sheet, which is a file or one of Matplotlib's own."""
    if name in style.library and not Path(name).is_file():
        return dict(style.library[name].items())
    sheet: Any = mpl.RcParams()
    for number, line in enumerate(decode(read_bytes(Path(name)), name).text.splitlines(), 1):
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
    """Draw the chart, and return the bytes of its PNG and its PDF.

    A paper has captions, so only a PNG of no given width shows the title.
    """
    count, png, pdf = len(chart.panels), io.BytesIO(), io.BytesIO()
    panels, title = chart.panels, chart.title
    if count == 1 and panels[0].title:
        panels, title = [replace(panels[0], title="")], f"{title} ({panels[0].title})"
    columns = _column_count(count)
    size = _SIZES[columns]
    if chart.width:
        columns = min(columns, max(1, int(chart.width / _LEAST_PRINT_WIDTH)))
        size = chart.width / columns, min(3.0, 0.8 + 0.45 * chart.width / columns)
    with report_style((_IN_PRINT if chart.width else {}) | chart.sheet | _FIXED):
        figure = map_figure(chart.maps) if chart.maps else panel_figure(panels, columns, *size)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # or each file would be drawn twice
        if chart.has_files:
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        frame = None
        if not chart.width:
            figure.text(0.5, 1.0, title, ha="center", va="bottom", size="large")
            frame = Bbox.from_bounds(0, 0, figure.get_figwidth(), figure.get_figheight() + 0.25)
        dpi = 300 if chart.width else 120
        figure.savefig(png, format="png", dpi=dpi, bbox_inches=frame, pil_kwargs={"compress_level": 3})
    return png.getvalue(), pdf.getvalue()


def _column_count(panels: int) -> int:
    """Return the number of columns for a figure with this number of `panels`."""
    if panels > 12:
        return 5
    return 2 if panels == 4 else min(3, max(1, panels))


def _tick_count(width: float) -> int:
    """Return the greatest number of ticks on an axis of a panel that is `width` inches wide."""
    if width < _NARROW:
        return 3
    return 5 if width < _WIDE else 6


def panel_figure(panels: list[Panel], columns: int, width: float, height: float) -> Figure:
    """Return a figure with the panels in a grid and one legend. The sizes are a panel's, in inches."""
    rows = math.ceil(len(panels) / columns)
    figure = Figure((columns * width, rows * height), layout="constrained")
    fullest = max((panel.lines for panel in panels), key=len, default=[])  # it sets the legend's order
    handles: dict[str, Any] = dict.fromkeys(line.label for line in fullest)
    for i, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, i + 1)
        handles |= draw_panel(axes, panel, _tick_count(width))
        if width < _NARROW and i % columns and panel.y_label == panels[i - 1].y_label:
            axes.set_ylabel("")
        axes.set_title(textwrap.fill(panel.title, int((width - 0.4) * 125 / mpl.rcParams["font.size"])))
    _share_y_ranges(figure.axes, panels)
    handles.pop("", None)
    if handles:
        legend_height = _add_legend(figure, handles)
        figure.set_figheight(rows * height + legend_height)
    return figure


def _add_legend(figure: Figure, handles: dict[str, Any]) -> float:
    """Put a legend below the panels, in as many columns as fit, and return its height in inches."""
    width, across = figure.get_figwidth(), len(handles)
    while True:
        legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=across)
        box = legend.get_window_extent()
        if box.width / figure.dpi < width or across == 1:
            return box.height / figure.dpi
        legend.remove()
        across = min(across - 1, math.ceil(across * width * figure.dpi / box.width))


def _share_y_ranges(axes: list[Axes], panels: list[Panel]) -> None:
    """Give each group of consecutive panels that share their y-axis one y-range that covers all their data."""
    leaders = np.cumsum([not panel.shares_y for panel in panels])
    for group in group_by(range(len(panels)), leaders.__getitem__).values():
        limits = [axes[i].get_ylim() for i in group if axes[i].dataLim.height > -np.inf]
        if len(group) == 1 or not limits:
            continue
        for i in group:
            axes[i].set_ylim(np.min(limits), np.max(limits))
            if "y" in panels[i].log:
                _set_log_ticks(axes[i].yaxis, _DENSE_Y_TICKS, _MOST_Y_TICKS)


def _set_log_ticks(axis: Axis, dense_span: float, most: int) -> None:
    """Put ticks on a log axis: at 1, 2 and 5 if it spans a factor below `dense_span`, and else at powers of ten."""
    low, high = axis.get_view_interval()
    subs: Any
    if high < 4 * low:
        subs = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)  # about evenly spaced on a log scale
    elif high < dense_span * low:
        subs = (1, 2, 5)
    elif high < 100 * low:  # there may be only one power of ten
        subs = (1, 3)
    else:
        subs = (1,)
    axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=most))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _marker_indices(panel: Panel, i: int) -> list[int] | None:
    """Return the indices of five evenly spaced points of line `i` that get a marker, or None if all points do.

    No line covers another's markers.
    """
    x, is_log, shift = panel.lines[i].x, "x" in panel.log, (i + 0.5) / len(panel.lines)
    if len(x) <= _MOST_MARKERS or 0 < len(panel.x_ticks) <= 2 * _MOST_MARKERS:
        return None
    place = np.log(x) if is_log else x
    wanted = place[0] + (place[-1] - place[0]) * (np.arange(5) + shift) / 5
    return [int(np.abs(place - each).argmin()) for each in wanted]


def draw_panel(axes: Axes, panel: Panel, ticks: int = 6) -> dict[str, Any]:
    """Draw the panel on these axes, and return the legend's handles by their labels."""
    handles = {}
    for i, (label, x, y, pen, _) in enumerate(panel.lines):
        marked = _marker_indices(panel, i) if pen.dashes else None
        options = {"ls": pen.dashes, "lw": pen.width, "marker": pen.marker, "markevery": marked}
        face = "white" if pen.is_hollow else pen.colour
        (handles[label],) = axes.plot(x, y, color=pen.colour, mfc=face, label=label, **options)
    _set_up_axes(axes, panel, ticks)
    _draw_bands(axes, panel)
    if panel.note:
        _add_note(axes, panel.note)
    return handles


def _set_up_axes(axes: Axes, panel: Panel, ticks: int) -> None:
    """Set the labels, scales, ticks and ranges of axes that already hold the panel's lines."""
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label, parse_math=False)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in panel.log and panel.lines:
            axes.set(**{f"{name}scale": "log"})
            if name == "x":  # labels need more room side by side
                _set_log_ticks(axis, 10 ** (ticks / 3), ticks + 1)
            else:
                axes.set_ylim(panel.y_range or axes.get_ylim(), auto=not panel.y_range)
                _set_log_ticks(axis, _DENSE_Y_TICKS, _MOST_Y_TICKS)
        elif name == "x" and panel.has_dates:
            axis.set_major_locator(
                ticker.MaxNLocator(ticks - 1, steps=[1, 1.4, 2.8, 4.2, 7, 10], integer=True)
            )
            axis.set_major_formatter(dates.DateFormatter("%d %b\n%Y"))
        else:
            is_whole = name == "x" and bool(panel.x_ticks) and all(x.is_integer() for x in panel.x_ticks)
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=is_whole))
    if 0 < len(panel.x_ticks) <= ticks + 2 and ("x" in panel.log or len(panel.x_ticks) == 2):
        axes.set_xticks(panel.x_ticks)
    if panel.x_ticks:
        for line in panel.lines:  # room for the tops of the error bars
            above = 0 if line.band is None else np.broadcast_to(line.band, (2, len(line.x)))[1]
            axes.update_datalim(np.c_[line.x, line.y + above])
            axes.autoscale_view()
    if panel.y_range or "y" in panel.log:  # on a log axis, a band that nears 0 would take all the room
        axes.set_ylim(panel.y_range or axes.get_ylim())


def _draw_bands(axes: Axes, panel: Panel) -> None:
    """Draw each line's error band: filled, or as bars if x takes few values or the band would hide the other lines."""
    for i, (_, x, y, pen, band) in enumerate(panel.lines):
        if band is None:
            continue
        below, above = np.broadcast_to(band, (2, len(x)))
        low, high = y - below, y + above
        is_wide = len(panel.lines) > 1 and _covered_share(axes, low, high) > _MOST_COVERED
        if panel.x_ticks or is_wide:
            marked = None if panel.x_ticks else _marker_indices(panel, i)
            at = marked or slice(None)
            axes.vlines(x[at], low[at], high[at], color=pen.colour, alpha=0.6, linewidth=0.8)
        else:
            alpha = min(0.18, 0.9 / len(panel.lines))
            axes.fill_between(x, low, high, color=pen.colour, alpha=alpha, linewidth=0)


def _add_note(axes: Axes, text: str) -> None:
    """Write the text into the corner where it hides the fewest lines."""
    space = {"facecolor": "white", "alpha": 0.8, "linewidth": 0}
    note = axes.text(0, 0, text, size="small", bbox=space, transform=axes.transAxes, parse_math=False)
    note.set_in_layout(False)
    axes.autoscale_view()
    paths = [axes.transData.transform_path(line.get_path()) for line in axes.lines]

    size, frame = note.get_window_extent(), axes.bbox

    def lines_under(corner: tuple[str, str]) -> int:
        """Count the lines that the note would hide in this corner."""
        level, side = corner
        left = frame.x1 - size.width if side == "right" else frame.x0
        bottom = frame.y1 - size.height if level == "top" else frame.y0
        box = Bbox.from_bounds(left, bottom, size.width, size.height).padded(0.02 * frame.height)
        return sum(path.intersects_bbox(box, filled=False) for path in paths)

    level, side = min(product(("top", "bottom"), ("right", "left")), key=lines_under)
    note.set(x=0.98 if side == "right" else 0.02, y=0.98 if level == "top" else 0.02, ha=side, va=level)


def _covered_share(axes: Axes, low: Array, high: Array) -> float:
    """Return the mean share of the axes' height that a band covers."""
    limits, scale = axes.get_ylim(), axes.yaxis.get_transform().transform
    heights = scale(np.clip(high, *limits)) - scale(np.clip(low, *limits))
    return float(np.nan_to_num(heights).mean() / np.ptp(scale(np.array(limits))))
