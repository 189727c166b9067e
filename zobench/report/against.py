"""The figure and the table of the final metric against one numeric key."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from zobench.core.arrays import Array
from zobench.report import summaries
from zobench.report.ablations import Ablation, Point, Series
from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.curves import MOST_LINES, MOST_NOTES, MOST_PANELS
from zobench.report.grouping import slug
from zobench.report.protocol import caveats
from zobench.report.rounding import csv_number
from zobench.report.slopes import Slope, fit_slope
from zobench.report.table import Table
from zobench.store.labels import group_by, is_method_key

_UNSPLIT_LINES = 6  # more lines are spread over several panels
_MOST_SPLIT = 6  # panels that they are spread over
_THINNED_LINES = 8  # that are kept where they cannot be spread
_MOST_OUTLIERS = 2  # that a note names for one line
_LOG_RATIO = 4  # a method's key or a budget that spans this factor gets a log axis
_OUTLIER_FACTOR = 10  # on a log axis, an outlier is beyond this multiple of the worst typical value
_OUTLIER_RANGES = 3  # on a linear axis, it is beyond that value by so many times the range of typical values
_FIT_NOTE = (
    "A slope is fitted by least squares on log axes, and its 95% interval comes from resampling the seeds. "
    "It does not say that the points lie on a line. A slope needs positive figures, and its interval two seeds."
)
LegendLabels = dict[Series, str]  # the lines of a panel, with their labels in the legend


def chart_and_table(ablation: Ablation, palette: Palette, log_x: bool, fit: bool) -> Iterator[Chart | Table]:
    """Yield the chart and the table of the metric against one key that varied.

    `fit` adds each series' log-log slope to both.
    """
    metric, average = ablation.metric, ablation.cases[0].average
    slopes = {each: fit_slope(each.x, each.by_seed(metric), average) for each in ablation.series if fit}
    name = f"{slug(ablation.problem)}_against_{slug(ablation.key, keep_case=True)}"
    title = f"{ablation.problem}: {metric} against {ablation.key}"
    remarks = [f"{key} varies with {ablation.key}." for key in ablation.companions]
    if fit:
        remarks.append(_FIT_NOTE)
    panels, omissions = _panels(ablation, palette, log_x or fit, slopes)
    entries = [point.entry for point in ablation.points]
    caption = [f"{average.name.capitalize()}s with {average.band} intervals.", *remarks, caveats(entries)]
    yield Chart(name, title, " ".join(filter(None, caption + omissions)), panels)
    table = _table(name, title, ablation, slopes)
    # The main table has already shown a method's settings.
    in_terminal = fit or not is_method_key(ablation.column)
    yield replace(table, note=" ".join([table.note, *remarks]), in_terminal=in_terminal)


def _table(name: str, title: str, ablation: Ablation, slopes: dict[Series, Slope]) -> Table:
    """Return the table of the metric, with the varied key's values along one side and the series along the other."""
    metric, key = ablation.metric, ablation.key
    places = ablation.cases[0].average.places(point.entry.figures(metric) for point in ablation.points)
    cells = {
        e: cell for case in ablation.cases for e, cell in summaries.metric_cells(case, metric, places).items()
    }
    by_place = sorted(ablation.series, key=lambda series: series.points[0].entry.place)
    labels = list(dict.fromkeys(series.label for series in by_place))
    grid, listed = [["case", *labels]], []
    for panel, own in group_by(ablation.series, lambda series: series.panel).items():
        prefix = f"{panel}, " if panel else ""
        points = [(point, series) for series in own for point in series.points]
        points.sort(key=lambda each: float(each[0].value))
        listed += points
        for value, at_value in group_by(points, lambda each: each[0].value).items():
            row = {series.label: cells[point.entry] for point, series in at_value}
            grid.append([f"{prefix}{key}={value}", *(row.get(label, "") for label in labels)])
        if slopes:
            row = {series.label: str(slopes[series]) for series in own}
            grid.append([f"{prefix}slope", *(row.get(label, "") for label in labels)])
    shown = [summaries.CellSource(point.case, point.entry, metric) for point, _ in listed]
    data = summaries.csv_rows(shown)
    data[0].append("key_value")
    if slopes:
        data[0] += ["slope", "slope_low", "slope_high"]
    for line, (point, series) in zip(data[1:], listed, strict=True):
        line.append(point.value)
        if fit := slopes.get(series):
            line += map(csv_number, (fit.slope, fit.low, fit.high))
    header, *rows = summaries.transpose_if_wide(grid)
    return Table(name, title, header, rows, summaries.table_note(shown), data=data)


def _panels(
    ablation: Ablation, palette: Palette, log_x: bool, slopes: dict[Series, Slope]
) -> tuple[list[Panel], list[str]]:
    """Return the figure's panels, and sentences on what they leave out."""
    groups = group_by(ablation.series, lambda series: series.panel)
    drawn_groups = list(groups.items())[:MOST_PANELS]
    room = min(_MOST_SPLIT, MOST_PANELS // len(groups))
    layouts = [_split_into_panels(title, own, ablation.metric, room) for title, own in drawn_groups]
    lines = [line for layout in layouts for own in layout.values() for line in own.items()]
    by_name = palette.styles((series.estimator, label) for series, label in lines)
    styles = {series: by_name[series.estimator, label] for series, label in lines}
    panels = []
    if ablation.metric.endswith("regret"):  # which, unlike obj, has one scale in all cases
        layouts = [{title: own for layout in layouts for title, own in layout.items()}]
    for layout in layouts:
        drawn = [series for own in layout.values() for series in own]
        axes = _empty_panel(ablation, drawn, log_x, bool(slopes))
        for title, own in layout.items():
            panel = replace(axes, title=title, shares_y=title != next(iter(layout)))
            panels.append(_with_lines(panel, own, styles, slopes))
    omissions = []
    if len(groups) > MOST_PANELS:
        omissions.append(f"Only the first {MOST_PANELS} panels are drawn.")
    if len(lines) < sum(len(own) for _, own in drawn_groups):
        omissions.append(
            f"Of many lines, only those are drawn that come near the best at some {ablation.key}."
        )
    if any(panel.y_range for panel in panels):
        omissions.append("A point far beyond the others is named in its panel.")
    if log_x and any("x" not in panel.log for panel in panels):
        omissions.append("An axis that reaches 0 stays linear.")
    return panels, omissions


def _split_into_panels(title: str, series: list[Series], metric: str, room: int) -> dict[str, LegendLabels]:
    """Return the series with their legend labels, by the title of the panel that each is drawn in.

    Many series are spread over at most `room` panels, by the last key that they hold fixed. Where that fails, only the
    best are kept.
    """
    split = group_by(series, lambda each: each.held[-1] if each.held else "")
    can_split = "" not in split and len(split) <= room and 1 < max(map(len, split.values())) <= MOST_LINES
    if len(series) > _UNSPLIT_LINES and can_split:
        return {
            f"{title}, {held}".removeprefix(", "): {
                each: " ".join([each.method, *each.held[:-1]]) for each in own
            }
            for held, own in split.items()
        }
    return {title: {each: each.label for each in _thin_out(series, metric)}}


def _thin_out(series: list[Series], metric: str) -> list[Series]:
    """Return the series to draw in one panel: all if they are few, or else each estimator's best and the next best."""
    if len(series) <= MOST_LINES:
        return series
    places = dict.fromkeys(series, math.inf)  # its best at any value of the key
    points = ((point, each) for each in series for point in each.points)
    for rivals in group_by(points, lambda pair: pair[0].value).values():
        owner = {point.entry: each for point, each in rivals}
        for place, entry in enumerate(rivals[0][0].case.ranking(metric, list(owner)).order):
            places[owner[entry]] = min(places[owner[entry]], place)
    best_first = sorted(series, key=places.__getitem__)
    kept = {own[0] for own in group_by(best_first, lambda each: each.estimator).values()}
    kept.update([each for each in best_first if each not in kept][: max(0, _THINNED_LINES - len(kept))])
    return [each for each in series if each in kept]


def _empty_panel(ablation: Ablation, series: list[Series], log_x: bool, fit: bool) -> Panel:
    """Return an empty panel whose axes suit these series."""
    metric = ablation.metric
    panel = Panel("", ablation.key, metric, x_ticks=sorted({x for each in series for x in each.x.tolist()}))
    least, greatest = panel.x_ticks[0], panel.x_ticks[-1]
    spans_magnitudes = not ablation.column.startswith("problem.") and greatest >= _LOG_RATIO * least
    if least > 0 and (log_x or spans_magnitudes):
        panel.log += "x"
    centres = np.concatenate([each.centres(metric) for each in series])
    if (fit or metric.endswith("regret")) and (centres > 0).any() and not (centres <= 0).any():
        panel.log += "y"
    points = [point for each in series for point in each.points if len(point.entry.values(metric))]
    panel.y_range = _range_without_outliers(points, metric, "y" in panel.log) if points else None
    return panel


def _with_lines(
    panel: Panel, lines: LegendLabels, styles: dict[Series, Style], slopes: dict[Series, Slope]
) -> Panel:
    """Return a copy of `panel` with these series, their fitted lines, and a note on outliers, failures and slopes."""
    metric, (low, high) = panel.y_label, panel.y_range or (-math.inf, math.inf)
    drawn, notes = [], []
    for series, label in lines.items():
        entries, y = [point.entry for point in series.points], series.centres(metric)
        band = np.array([entry.average.reach(entry.values(metric)) for entry in entries]).T
        is_outside = (y < low) | (y > high)
        drawn.append(Line(label, series.x, y, styles[series], np.where(is_outside, np.nan, band)))
        remarks = _describe_outliers(series, metric, is_outside)
        if failed := [point.value for point in series.points if point.entry.omission_note(metric)]:
            remarks.append(f"failed runs at {', '.join(failed)}")
        if (fit := slopes.get(series)) and not math.isnan(fit.slope):
            remarks.append(f"slope {fit}")
            if panel.log == "xy":
                ends, thin = series.x[~np.isnan(y)][[0, -1]], Style(styles[series].colour, width=0.5)
                drawn.append(Line("", ends, np.exp(fit.intercept) * ends**fit.slope, thin))
        if remarks:
            notes.append(f"{label}: {', '.join(remarks)}")
    return replace(panel, lines=drawn, note="\n".join(notes[:MOST_NOTES]))


def _describe_outliers(series: Series, metric: str, is_outside: Array) -> list[str]:
    """Return remarks on the first few points that lie outside the panel, or whose average a few extreme runs dominate.

    A last remark counts the rest.
    """
    remarks = []
    for (value, _, entry), is_out in zip(series.points, is_outside, strict=True):
        typical = f" (median {median(entry.values(metric)):.3g})" if entry.is_wild(metric) else ""
        if is_out or typical:
            remarks.append(f"{entry.centre(metric):.3g}{typical} at {value}")
    rest = len(remarks) - _MOST_OUTLIERS
    return remarks if rest <= 0 else [*remarks[:_MOST_OUTLIERS], f"and {rest} more"]


def _range_without_outliers(points: list[Point], metric: str, is_log: bool) -> tuple[float, float] | None:
    """Return a range for the y-axis that leaves out outlying averages, or None if there are none.

    An average is an outlier if it lies far beyond the median run of every point, or far beyond the start.
    """
    sign = points[0].case.sign(metric)
    if is_log and sign < 0:
        return None
    medians = [sign * median(point.entry.values(metric)) for point in points]
    centres = [sign * point.entry.centre(metric) for point in points]
    best, worst = min(centres if is_log else centres + medians), max(medians)
    one_of_each_case = {point.case: point.entry for point in points}.values()
    starts = [
        sign * trace[metric][0] for e in one_of_each_case for trace in e.traces.values() if metric in trace
    ]
    if starts and best < max(starts) < worst:
        worst = max(starts)
    limit = _OUTLIER_FACTOR * worst if is_log else worst + _OUTLIER_RANGES * (worst - best)
    if limit <= best or max(centres) <= limit:
        return None
    top = max([worst, *(centre for centre in centres if centre <= limit)])
    low, high = (best / 2, 3 * top) if is_log else (best - 0.2 * (top - best), top + 0.5 * (top - best))
    return (low, high) if sign > 0 else (-high, -low)
