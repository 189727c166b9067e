"""What `response` learnt: the fitted means against the observations, and the gain over the start."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from zobench.core.arrays import numbered
from zobench.report import trials
from zobench.report.charts import Chart, Line, Panel
from zobench.report.grouping import Case, GroupedRuns, slug
from zobench.report.rounding import rounded
from zobench.report.solutions import price_lists
from zobench.report.table import Table
from zobench.store.columns import FOUND, Row
from zobench.store.reading import number, read_details

_MOST_CASES, _MOST_PANELS, _MOST_RUNS = 6, 60, 60


def gains(results: GroupedRuns) -> Iterator[Table]:
    found = [
        (
            [case.label, entry.label, run["seed"]],
            [number(run, FOUND + name) for name in ("gain", "gain_low", "gain_high")],
        )
        for case in results.cases
        for entry in case.entries
        for run in entry.runs
        if FOUND + "gain" in run
    ]
    if found:
        header = ["case", "method", "seed", "gain", "low", "high"]
        note = (
            "The expected gain of a sample over the start, with a 95% interval. A trial in time takes it from its "
            "model of prices and calendar. Otherwise it compares what was observed at the start and at the answer."
        )
        rows = [[*labels, *map(rounded, figures)] for labels, figures in found[:_MOST_RUNS]]
        data = [header, *([*labels, *map(repr, figures)] for labels, figures in found)]
        yield Table("gain", "Gain over the start", header, rows, note, 2, data, len(found) <= 12)


def fits(results: GroupedRuns) -> Iterator[Chart]:
    lists, count = price_lists(results), 0
    for case in results.cases:
        runs = (entry.row for entry in case.entries if FOUND + "gain" in entry.row or "message" in entry.row)
        found = next(
            ((run, own) for run in runs if "fit" in (own := read_details(results.folder, run))), None
        )
        if found and (count := count + 1) <= _MOST_CASES:
            yield from _charts(case, *found, lists.get(case.row["case_id"], []))


def response_panels(case: Case, details: dict[str, Any], products: list[Row]) -> list[Panel]:
    names = [product["product"] for product in products] or case.described.coordinates
    unit, panels = max((number(product, "list_price") for product in products), default=1.0), []
    for curve in details["fit"][:_MOST_PANELS]:
        i, j = curve["coordinate"], curve["entry"]
        x, mean, seen_x, seen = (np.array(curve[key]) for key in ("x", "mean", "seen_x", "seen"))
        lines = [
            Line("observed", unit * seen_x, seen, trials.SEEN),
            Line("fitted", unit * x, mean, trials.FITTED),
            trials.upright("recommended", unit * curve["chosen"], [*seen, *mean], trials.CHOSEN),
        ]
        entry = (details.get("draws") or ())[j : j + 1] or [
            "units sold" if products else f"entry {j + 1} of ξ"
        ]
        panels.append(Panel("", names[i] if i < len(names) else f"x{i + 1}", entry[0], lines))
    return panels


def _charts(case: Case, run: Row, details: dict[str, Any], products: list[Row]) -> Iterator[Chart]:
    is_deployment = "problem.loss" in run
    suffix, which = ("", "") if is_deployment else (f"_{slug(case.label)}", f"(seed {run['seed']})")
    if isinstance(fit := details["fit"], dict):
        names = (
            [product["product"] for product in products]
            or case.described.coordinates
            or numbered(len(fit["x"]))
        )
        panels = trials.price_panels(
            fit, names[:_MOST_PANELS], case.sign(), "profit" if case.sign() < 0 else "loss"
        )
        caption = "The model's F against each price, with the others at the recommendation, and a 95% band."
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
        yield Chart(f"sales{suffix}", title, caption, [trials.sales_panel(fit)])
