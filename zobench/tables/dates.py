"""Dates as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.tables.numerals import is_gap

_EPOCH, _EXCELS_EPOCH = date(1970, 1, 1), -25569
_MONTHS = "jan|ene feb|fév mar|mär|mrz apr|avr|abr may|mai jun|juin jul|juil aug|aoû|ago sep oct|okt nov de[cz]|déc|dic"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TIME = re.compile(r"t?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)? ?(?:z|utc|[+-]\d\d:?\d\d$)?")
_DAY_FIRST, _MONTH_FIRST = "day first", "month first"


def parse_days(cells: Iterable[object]) -> Array:
    """Days since 1970-01-01 by the local clock, with the time of day as a fraction. A gap is NaN.

    Whether 3/1/2026 is in March is settled by the whole column.
    """
    texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip() for cell in cells]
    options = {text: _readings(text) for text in texts if not is_gap(text) and text != "NaT"}
    for text in (text for text, days in options.items() if not days):
        raise InputError(f"{text!r} is not a date. Write it like 2026-03-01.")
    order = _order(options)
    return np.array([options[text][order] if text in options else np.nan for text in texts], float)


def is_date(cell: object) -> bool:
    """A bare number does not count, though `parse_days` takes 46082 and 20260301 for dates."""
    return not re.fullmatch(r"[\d,]*\.?[\d,]*", str(cell)) and bool(_readings(str(cell)))


def date_text(day: float) -> str:
    return str(np.datetime64(int(day // 1), "D"))


def _order(options: dict[str, dict[str, float]]) -> str:
    orders = [
        order for order in (_DAY_FIRST, _MONTH_FIRST) if all(order in days for days in options.values())
    ]
    if not orders:
        one, other = (
            next(text for text, days in options.items() if order not in days)
            for order in (_MONTH_FIRST, _DAY_FIRST)
        )
        raise InputError(f"{one!r} has the day first, and {other!r} the month. Write all like 2026-03-01.")
    doubtful = [text for text, days in options.items() if len(set(days.values())) > 1]
    if len(orders) == 1 or not doubtful:
        return orders[0]
    steps = {order: np.diff([days[order] for days in options.values()]) for order in orders}
    in_order = [order for order in orders if (steps[order] >= 0).all() or (steps[order] <= 0).all()]
    if re.search(r"\d\. ?\d+\.", doubtful[0]):  # no country writes 03.01. for the first of March
        return _DAY_FIRST
    if len(in_order) == 1:
        return in_order[0]
    either = " or ".join(map(date_text, options[doubtful[0]].values()))
    raise InputError(
        f"{doubtful[0]!r} may be {either}, and no other date settles it. Write the year first, as here."
    )


def _readings(text: str) -> dict[str, float]:
    """The day under each order that makes the text a date."""
    text, fraction = unicodedata.normalize("NFKC", text).casefold().lstrip("'"), 0.0
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return dict.fromkeys((_DAY_FIRST, _MONTH_FIRST), float(text) + _EXCELS_EPOCH)
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        fraction = (hour + int(time[2]) / 60 + float(time[3] or 0) / 3600) / 24
        text = text.replace(time[0], " ")
    weekday = next((i for i, name in enumerate(_WEEKDAYS) if name in text), None)
    found = {}
    for order in (_DAY_FIRST, _MONTH_FIRST):
        with suppress(ValueError, OverflowError):
            found[order] = _date(text.strip(), order)
    found = {order: day for order, day in found.items() if day.weekday() == weekday} or found
    return {order: (day - _EPOCH).days + fraction for order, day in found.items()}


def _date(text: str, order: str) -> date:
    if re.fullmatch(r"\d{8}|\d{4}-?w\d\d(-?\d)?", text):
        return date.fromisoformat(text.upper())
    parts = re.findall(r"\d+", text)
    words = reversed(re.findall(r"[^\W\d]+", text))  # a weekday such as mardi comes before the month
    months = (i for word in words for i, name in enumerate(_MONTHS.split(), 1) if re.match(name, word))
    if len(parts) < 3 and (named := next(months, None)):
        parts = ["1", *parts] if [len(part) for part in parts] == [4] else parts
        parts.insert(1, str(named))
        order = _DAY_FIRST
    elif re.fullmatch(r"\d{4}-\d\d", text):
        parts.append("1")
    first, second, third = map(int, parts)
    if len(parts[0]) == 4:
        return date(first, second, third)
    if len(parts[2]) not in (2, 4):
        raise ValueError(text)
    year = third if third > 99 else 1970 + (third - 70) % 100
    return date(year, second, first) if order == _DAY_FIRST else date(year, first, second)
