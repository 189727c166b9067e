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
CLOCK = re.compile(
    r"t?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)? ?(z\b|utc|gmt)?([+-]\d\d?(?::?\d\d)?(?![\d/.-]))?",
    re.I,
)
_ORDERS = _DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "day first", "month first", "year first"


def parse_days(cells: Iterable[object], shift: float | None = None) -> Array:
    """Days since 1970-01-01 by the local clock, with the time of day as a fraction. A gap is NaN.

    Whether 3/1/2026 is in March is settled by the whole column. `shift`: hours to add to every time.
    """
    texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip() for cell in cells]
    stamps = {text: _split(text) for text in dict.fromkeys(texts) if not is_gap(text) and text != "NaT"}
    options = {day: _readings(day) for day in dict.fromkeys(day for day, _, _ in stamps.values())}
    for text in (text for text, (day, _, _) in stamps.items() if not options[day]):
        raise InputError(f"{text!r} is not a date. Write it like 2026-03-01.")
    order = _order(options)
    times = {
        text: options[day][order] + (hour + (shift or 0)) / 24 for text, (day, hour, _) in stamps.items()
    }
    days = np.array([times.get(text, np.nan) for text in texts], float)
    if shift is None and all(is_utc for _, _, is_utc in stamps.values()) and may_be_other_days(days):
        raise InputError(
            f"{next(iter(stamps))!r} is in UTC, so it may be another day by your clock. Write local dates."
        )
    return days


def hours_of(days: Array) -> Array:
    """The times of day that occur, to the minute."""
    return np.unique((days[np.isfinite(days)] % 1 * 1440).round()) / 60


def may_be_other_days(days: Array) -> bool:
    """Whether these are times in the small hours, or one that may be midnight further east, in winter and in summer."""
    hours = hours_of(days)
    return bool((hours >= 10).any() if len(hours) <= 2 else ((hours > 0) & (hours < 4)).any())


def is_date(cell: object) -> bool:
    """A bare number does not count, though `parse_days` takes 46082 and 20260301 for dates."""
    return not re.fullmatch(r"[\d,]*\.?[\d,]*", str(cell)) and bool(_readings(_split(str(cell))[0]))


def date_text(day: float) -> str:
    return str(np.datetime64(int(day // 1), "D"))


def _order(options: dict[str, dict[str, float]]) -> str:
    """Which part is the month. If the dates do not show it, the order of the rows may."""
    orders = [order for order in _ORDERS if all(order in days for days in options.values())]
    if not orders:
        one, other = (
            next(text for text, days in options.items() if order not in days)
            for order in (_MONTH_FIRST, _DAY_FIRST)
        )
        raise InputError(f"{one!r} has the day first, and {other!r} the month. Write all like 2026-03-01.")
    steps = {order: np.diff([days[order] for days in options.values()]) for order in orders}
    # Where 26/01/05 is read the wrong way round, each day is a year from the last.
    least = min(np.abs(steps[order]).sum() for order in orders)
    orders = [order for order in orders if np.abs(steps[order]).sum() <= 100 * least]
    doubtful = [text for text, days in options.items() if len({days[order] for order in orders}) > 1]
    if not doubtful or re.search(
        r"\d\. ?\d+\.", doubtful[0]
    ):  # no country writes 03.01. for the first of March
        return orders[0]
    in_order = [order for order in orders if (steps[order] >= 0).all() or (steps[order] <= 0).all()]
    if len(in_order) == 1:
        return in_order[0]
    either = " or ".join(dict.fromkeys(date_text(options[doubtful[0]][order]) for order in orders))
    raise InputError(
        f"{doubtful[0]!r} may be {either}, and no other date settles it. Write the year first, as here."
    )


def _split(text: str) -> tuple[str, float, bool]:
    """The date, the hour, and whether that is in UTC."""
    text = unicodedata.normalize("NFKC", text).lstrip("'")
    if re.fullmatch(r"1\d{9}(\d{3})?", text):  # seconds or milliseconds since 1970
        text = f"{np.datetime64(int(text[:10]), 's')}Z"
    if not (time := CLOCK.search(text)):
        return text, 0.0, False
    hours, minutes, seconds, half, zone, offset = time.groups("")
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    is_utc = bool(zone or offset) and not offset.strip("+-0:")
    return text.replace(time[0], " ").strip(), hour + int(minutes) / 60 + float(seconds or 0) / 3600, is_utc


def _readings(text: str) -> dict[str, float]:
    """The day under each order that makes the text a date."""
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return dict.fromkeys(_ORDERS, float(text) + _EXCELS_EPOCH)
    weekday = next((i for i, name in enumerate(_WEEKDAYS) if name in text.casefold()), None)
    found = {}
    for order in _ORDERS:
        with suppress(ValueError, OverflowError):
            found[order] = _date(text.casefold(), order)
    found = {order: day for order, day in found.items() if day.weekday() == weekday} or found
    return {order: (day - _EPOCH).days for order, day in found.items()}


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
    if order == _YEAR_FIRST and len(parts[0]) == 2 and third < 100:
        return date(2000 + first, second, third)
    if order == _YEAR_FIRST or len(parts[2]) not in (2, 4):
        raise ValueError(text)
    year = third if third > 99 else 1970 + (third - 70) % 100
    return date(year, second, first) if order == _DAY_FIRST else date(year, first, second)
