"""What a trial in time found, as panels: profit against each price, and sales over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zobench.report.charts import Line, Panel, Style

SEEN, FITTED, CHOSEN = Style("#0072B2", "", "o"), Style("#000000"), Style("#D55E00", "--")
_TODAY, _CALENDAR = Style("#666666", ":"), Style("#000000", width=0.9)
LATEST = 182  # days; more cannot be told apart on a phone


def upright(label: str, x: float, heights: Any, style: Style) -> Line:
    return Line(label, np.full(2, x), np.array([np.min(heights), np.max(heights)]), style)


def price_panels(fit: dict[str, Any], names: Sequence[str], sign: int, y_label: str) -> list[Panel]:
    """`sign` is −1 where the user maximises."""
    panels = []
    for name, curve, today, chosen in zip(names, fit["curves"], fit["x0"], fit["x"], strict=False):
        price, expected = np.array(curve["price"]), sign * np.array(curve["loss"])
        ends = np.sort(sign * np.array([curve["low"], curve["high"]]), axis=0)
        style = Style(SEEN.colour, marker="o" if len(price) == 1 else "", width=2)
        lines = [
            Line("expected", price, expected, style, np.array([expected - ends[0], ends[1] - expected])),
            upright("today", today, ends, _TODAY),
            upright("recommended", chosen, ends, CHOSEN),
        ]
        panels.append(Panel(name, "price", y_label, lines))
    return panels


def sales_panel(fit: dict[str, Any]) -> Panel:
    """Rows of one day, such as those of several stores, are added up."""
    time, day = np.unique(fit["days"]["time"], return_inverse=True)
    sold, calendar = (np.bincount(day, fit["days"][name])[-LATEST:] for name in ("sold", "calendar"))
    time = (time if fit["has_dates"] else time - time[0] + 1)[-LATEST:]
    lines = [Line("sold", time, sold, SEEN), Line("the calendar's part", time, calendar, _CALENDAR)]
    return Panel("", "" if fit["has_dates"] else "row", "units sold", lines, has_dates=fit["has_dates"])
