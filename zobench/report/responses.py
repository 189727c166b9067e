"""What `response` learnt: the fitted means against the observations, and the gain over the start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from zobench.core.arrays import default_names
from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.grouping import Case, GroupedRuns, slug
from zobench.report.solutions import price_lists
from zobench.report.table import NumberCell, Table
from zobench.store.columns import FOUND, Row
from zobench.store.reading import number, read_details

_MOST_CASES, _MOST_PANELS, _MOST_RUNS = 6, 60, 60
_MOST_IN_TERMINAL = 12  # runs
_SEEN, FITTED, _CHOSEN = Style("#0072B2", "", "o"), Style("#000000"), Style("#D55E00", "--")
_TODAY, _CALENDAR = Style("#666666", ":"), Style("#000000", width=0.9)
LATEST = 182  # days; more cannot be told apart on a phone


def gain_table(results: GroupedRuns) -> Iterator[Table]:
    """Yield the table of each run's estimated gain over the start, if any run reports one."""
    header, rows = ["case", "method", "seed", "gain", "low", "high"], []
    for case, entry in results.entries:
        for run in entry.runs:
            if FOUND + "gain" in run:
                figures = (
                    NumberCell.of(number(run, FOUND + name)) for name in ("gain", "gain_low", "gain_high")
                )
                rows.append([case.label, entry.label, run["seed"], *figures])
    if rows:
        note = (
            "The expected gain of a sample over the start, with a 95% interval. A trial in time takes it from its "
            "model of prices and calendar. Otherwise it compares what was observed at the start and at the answer."
        )
        shown, data = rows[:_MOST_RUNS], [header, *rows]
        yield Table(
            "gain",
            "Gain over the start",
            header,
            shown,
            note,
            labels=2,
            data=data,
            in_terminal=len(rows) <= _MOST_IN_TERMINAL,
        )


def fit_charts(results: GroupedRuns) -> Iterator[Chart]:
    """Yield charts of the model that a method fitted to its samples, for each of the first few cases that have one."""
    lists = price_lists(results)
    fitted = ((case, found) for case in results.cases if (found := _first_fit(results, case)))
    for case, (run, details) in islice(fitted, _MOST_CASES):
        for chart in _charts(case, run, details, lists.get(case, [])):
            yield replace(chart, has_files=not case.is_swept)


def _first_fit(results: GroupedRuns, case: Case) -> tuple[Row, dict[str, Any]] | None:
    """Return the first of the case's runs that saved a fitted model, with its saved details, or None.

    Only each method's first run is looked at.
    """
    for entry in case.entries:
        run = entry.row
        if FOUND + "gain" in run or "message" in run:
            details = read_details(results.stored.folder_of(run), run)
            if "fit" in details:
                return run, details
    return None


def _coordinate_names(case: Case, products: list[Row]) -> list[str]:
    """Return the names of the coordinates of x: the products' names, or else those that the problem gives."""
    return [product["product"] for product in products] or case.described.coordinates


def response_panels(case: Case, details: dict[str, Any], products: list[Row]) -> list[Panel]:
    """Return a panel for each entry of ξ: its observed and fitted mean against one coordinate."""
    names = _coordinate_names(case, products)
    unit, panels = max((number(product, "list_price") for product in products), default=1.0), []
    for curve in details["fit"][:_MOST_PANELS]:
        i, j = curve["coordinate"], curve["entry"]
        x, mean, seen_x, seen = (np.array(curve[key]) for key in ("x", "mean", "seen_x", "seen"))
        lines = [
            Line("observed", unit * seen_x, seen, _SEEN),
            Line("fitted", unit * x, mean, FITTED),
            _upright("recommended", unit * curve["chosen"], [*seen, *mean], _CHOSEN),
        ]
        draw_names = details.get("draws") or ()
        if j < len(draw_names):
            y_label = draw_names[j]
        elif products:
            y_label = "units sold"
        else:
            y_label = f"entry {j + 1} of ξ"
        panels.append(Panel("", names[i] if i < len(names) else f"x{i + 1}", y_label, lines))
    return panels


def _upright(label: str, x: float, heights: Any, style: Style) -> Line:
    """Return a vertical line at x that spans these heights."""
    return Line(label, np.full(2, x), np.array([np.min(heights), np.max(heights)]), style)


def price_panels(fit: dict[str, Any], names: Sequence[str], sign: int, y_label: str) -> list[Panel]:
    """Return a panel for each price, with the fitted model's F against that price and its 95% band.

    `sign` is −1 where the user maximises.
    """
    panels = []
    for name, curve, today, chosen in zip(names, fit["curves"], fit["x0"], fit["x"], strict=False):
        price, expected = np.array(curve["price"]), sign * np.array(curve["loss"])
        ends = np.sort(sign * np.array([curve["low"], curve["high"]]), axis=0)
        style = Style(_SEEN.colour, marker="o" if len(price) == 1 else "", width=2)
        lines = [
            Line("expected", price, expected, style, np.array([expected - ends[0], ends[1] - expected])),
            _upright("today", today, ends, _TODAY),
            _upright("best guess", chosen, ends, _CHOSEN),
        ]
        panels.append(Panel(name, "price", y_label, lines))
    return panels


def sales_panel(fit: dict[str, Any]) -> Panel:
    """Return the panel of the units sold on the latest days, beside the sales that the model predicts from the date
    alone.

    Rows of one day, such as those of several stores, are added up.
    """
    time, day = np.unique(fit["days"]["time"], return_inverse=True)
    sold, calendar = (np.bincount(day, fit["days"][name])[-LATEST:] for name in ("sold", "calendar"))
    time = (time if fit["has_dates"] else time - time[0] + 1)[-LATEST:]
    lines = [Line("sold", time, sold, _SEEN), Line("the calendar's part", time, calendar, _CALENDAR)]
    return Panel("", "" if fit["has_dates"] else "row", "units sold", lines, has_dates=fit["has_dates"])


def _charts(case: Case, run: Row, details: dict[str, Any], products: list[Row]) -> Iterator[Chart]:
    """Yield the chart of the model that one run fitted and, for a price trial over days, the chart of its sales."""
    is_deployment = "problem.loss" in run
    suffix, which = ("", "") if is_deployment else (f"_{slug(case.label)}", f"(seed {run['seed']})")
    if isinstance(fit := details["fit"], dict):
        names = _coordinate_names(case, products) or default_names(len(fit["x"]))
        panels = price_panels(fit, names[:_MOST_PANELS], case.sign(), "profit" if case.sign() < 0 else "loss")
        caption = "The model's F against each price, with the others at the best guess, and a 95% band."
    else:
        panels = response_panels(case, details, products)
        caption = (
            "Each entry of ξ against the coordinate that moves it most. The line is the model's mean with the other "
            "coordinates at the recommendation. The dots are the draws that it was fitted to, in means of "
            "several where they are many."
        )
    yield Chart(f"response{suffix}", f"{case.label}: the fitted response {which}".strip(), caption, panels)
    if isinstance(fit, dict):
        caption = (
            "The units of all products together, and what the calendar alone would have sold at the start."
        )
        title = f"{case.label}: sales over time {which}".strip()
        yield Chart(f"sales{suffix}", title, caption, [sales_panel(fit)])
