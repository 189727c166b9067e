"""Dates as people and spreadsheets write them. pandas parses them; this module settles which part is the month."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError
from zobench.tables.numerals import is_gap

CLOCK = re.compile(
    r"t?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)? ?(z\b|utc|gmt)?([+-]\d\d?(?::?\d\d)?(?![\d/.-]))?",
    re.I,
)
_EXCEL_DAY = re.compile(r"[2-7]\d{4}(\.\d+)?")  # a spreadsheet's count of days
_EXCELS_EPOCH = -25569  # its day 0, in days since 1970
_EPOCH = datetime.date(1970, 1, 1)
_SWAPPED_DETOUR = 5  # how many times as far the dates must jump about as they would when swapped back
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")  # seconds or milliseconds since 1970
# Each month in English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
_SHORTEST_MONTH = 3  # letters
_WEEKDAYS = ("thu", "fri", "sat", "sun", "mon", "tue", "wed")  # from 1970-01-01 on

# The formats of a date after `_bare_date`. The first ones can be read in one way only.
_CLEAR_FORMATS = ("%Y %m %d", "%Y%m%d", "%G W%V %u", "%d M%m %Y", "%d M%m %y", "%Y M%m %d")
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "day first", "month first", "year first"
_FORMATS = {
    _DAY_FIRST: ("%d %m %Y", "%d %m %y"),
    _MONTH_FIRST: ("%m %d %Y", "%m %d %y"),
    _YEAR_FIRST: ("%y %m %d",),
}

DayByOrder = dict[str, float]  # the day that a text stands for, under each order that makes it a date


class UtcDatesError(InputError):
    """The times are in UTC, and some may fall on another day by the user's clock."""


class _Timestamp(NamedTuple):
    """A date's unparsed text, its time of day in hours, and whether that time is marked as UTC."""

    date: str
    hour: float
    is_utc: bool


def parse_days(cells: Iterable[object], shift: float | None = None) -> Array:
    """Parse the cells as dates, and return them as days since 1970-01-01, with the time of day as a fraction and NaN
    for a missing one.

    Whether 3/1/2026 is in March is settled by the whole column. `shift`: hours to add to every time. A cell that is no
    date is refused.
    """
    texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip() for cell in cells]
    stamps = {text: _split_time(text) for text in dict.fromkeys(texts) if not is_gap(text) and text != "NaT"}
    options = _possible_days(list(dict.fromkeys(stamp.date for stamp in stamps.values())))
    for text, stamp in stamps.items():
        if not options[stamp.date]:
            raise InputError(f"{text!r} is not a date. Write it like 2026-03-01.")
    order = _settle_order(options)
    _refuse_swapped({date: days[order] for date, days in options.items()})
    times = {
        text: options[stamp.date][order] + (stamp.hour + (shift or 0)) / 24 for text, stamp in stamps.items()
    }
    days = np.array([times.get(text, np.nan) for text in texts], float)
    if shift is None and all(stamp.is_utc for stamp in stamps.values()) and may_be_other_days(days):
        raise UtcDatesError(
            f"{next(iter(stamps))!r} is in UTC, so it may be another day by your clock. Write local dates."
        )
    return days


def hours_of(days: Array) -> Array:
    """Return the distinct times of day, in hours and to the minute."""
    return np.unique((days[np.isfinite(days)] % 1 * 1440).round()) / 60


def may_be_other_days(days: Array) -> bool:
    """True if the times suggest that the user's day does not end at midnight by the file's clock.

    One or two times of day, for winter and summer, may be midnight further east. Among many, the small hours tell.
    """
    hours = hours_of(days)
    if len(hours) <= 2:
        return bool((hours >= 10).any())
    return bool(((hours > 0) & (hours < 4)).any())


def is_date(cell: object) -> bool:
    """True if the cell is written as a date. A bare number is not, though `parse_days` takes 46082 and 20260301."""
    return not re.fullmatch(r"[\d,]*\.?[\d,]*", str(cell)) and _can_be_parsed(_split_time(str(cell)).date)


@lru_cache(10_000)
def _can_be_parsed(date: str) -> bool:
    """True if the text is a date under some order of day, month and year."""
    return bool(_possible_days([date])[date])


def date_text(day: float) -> str:
    """Return a day since 1970-01-01 in the form 2026-03-01."""
    return str(np.datetime64(int(day // 1), "D"))


def _settle_order(options: dict[str, DayByOrder]) -> str:
    """Return the order ("day first", "month first" or "year first") that fits all the dates, or raise if none does or
    it stays ambiguous.

    If the dates themselves do not show it, the order of the rows may.
    """
    orders = [order for order in _FORMATS if all(order in days for days in options.values())]
    if not orders:
        one = next(text for text, days in options.items() if _MONTH_FIRST not in days)
        other = next(text for text, days in options.items() if _DAY_FIRST not in days)
        raise InputError(f"{one!r} has the day first, and {other!r} the month. Write all like 2026-03-01.")
    steps = {order: np.diff([days[order] for days in options.values()]) for order in orders}
    # Where 26/01/05 is read the wrong way round, each day is a year from the last.
    least = min(np.abs(steps[order]).sum() for order in orders)
    orders = [order for order in orders if np.abs(steps[order]).sum() <= 100 * least]
    ambiguous = [text for text, days in options.items() if len({days[order] for order in orders}) > 1]
    # No country writes 03.01. for the first of March.
    if not ambiguous or re.search(r"\d\. ?\d+\.", ambiguous[0]):
        return orders[0]
    monotonic = [order for order in orders if _is_monotonic(steps[order])]
    if len(monotonic) == 1:
        return monotonic[0]
    either = " or ".join(dict.fromkeys(date_text(options[ambiguous[0]][order]) for order in orders))
    raise InputError(
        f"{ambiguous[0]!r} may be {either}, and no other date settles it. Write all like 2026-03-01."
    )


def _refuse_swapped(days: dict[str, float]) -> None:
    """Raise `InputError` if the dates jump about, but follow each other once day and month are swapped where they can
    be.

    A spreadsheet of another country leaves them so: it turns 9/3 into September, and keeps 13/3 as text.
    """
    written = np.array(list(days.values()))
    swapped = np.array([_swap_day_and_month(day) for day in written])
    steps, mended_steps = np.diff(written), np.diff(swapped)
    is_far_shorter = _SWAPPED_DETOUR * np.abs(mended_steps).sum() < np.abs(steps).sum()
    if is_far_shorter and _is_monotonic(mended_steps) and not _is_monotonic(steps):
        i = np.flatnonzero(swapped != written)[0]
        raise InputError(
            f"{list(days)[i]!r} fits the other dates only as {date_text(swapped[i])}, so a spreadsheet seems to have "
            "swapped days and months. Write all like 2026-03-01."
        )


def _swap_day_and_month(day: float) -> float:
    """Return the day since 1970-01-01 on which day and month are the other way round, or `day` if there is none."""
    date = _EPOCH + datetime.timedelta(int(day // 1))
    return (date.replace(month=date.day, day=date.month) - _EPOCH).days + day % 1 if date.day <= 12 else day


def _is_monotonic(steps: Array) -> bool:
    """True if all `steps` go one way."""
    return bool((steps >= 0).all() or (steps <= 0).all())


def _split_time(text: str) -> _Timestamp:
    """Split a text into its date, its time of day in hours, and whether it is marked as UTC.

    The hour stays that of the writer's clock, whatever its zone.
    """
    text = unicodedata.normalize("NFKC", text).lstrip("'")
    if _UNIX_TIME.fullmatch(text):
        text = f"{np.datetime64(int(text[:10]), 's')}Z"
    time = CLOCK.search(text)
    if not time:
        return _Timestamp(text, 0.0, False)
    hours, minutes, seconds, am_or_pm, zone, offset = time.groups("")
    hour = int(hours)
    if am_or_pm:
        hour = hour % 12 + (12 if am_or_pm in "pP" else 0)
    is_utc = bool(zone or offset) and not offset.strip("+-0:")
    date = text.replace(time[0], " ").strip()
    return _Timestamp(date, hour + int(minutes) / 60 + float(seconds or 0) / 3600, is_utc)


def _possible_days(dates: Sequence[str]) -> dict[str, DayByOrder]:
    """Return for each date text the day since 1970-01-01 that it means under each order of day, month and year that
    fits.

    An English weekday beside it rules out the others.
    """
    bare = [_bare_date(date) for date in dates]
    days = {order: _parse(bare, (*_CLEAR_FORMATS, *formats)) for order, formats in _FORMATS.items()}
    options = {}
    for i, date in enumerate(dates):
        if _EXCEL_DAY.fullmatch(date):
            options[date] = dict.fromkeys(_FORMATS, float(date) + _EXCELS_EPOCH)
            continue
        possible = {order: float(days[order][i]) for order in _FORMATS if np.isfinite(days[order][i])}
        on_weekday = {
            order: day for order, day in possible.items() if _WEEKDAYS[int(day) % 7] in date.casefold()
        }
        options[date] = on_weekday or possible
    return options


def _bare_date(text: str) -> str:
    """Return a date's numbers alone, with M before a month that had a name: "March 1st, 2026" gives "1 M3 2026".

    A month or a week without a day gets its first. Returns "" for what cannot be a date.
    """
    text = text.casefold()
    if year_last := re.fullmatch(r"(\d\d?)(\d\d)((?:19|20)\d\d)", text):
        return " ".join(year_last.groups())
    if re.fullmatch(r"\d{8}", text):
        return text
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?(\d))?", text):
        return f"{week[1]} W{week[2]} {week[3] or 1}"
    parts = re.findall(r"\d+", text)
    words = reversed(re.findall(r"[^\W\d]+", text))  # a weekday such as mardi comes before the month
    if len(parts) < 3 and (month := next(filter(None, map(_month_number, words)), None)):
        if len(parts) == 1 and len(parts[0]) == 4:
            parts.insert(0, "1")
        parts.insert(1, f"M{month}")
    elif re.fullmatch(r"\d{4}-\d\d", text):
        parts.append("1")
    return " ".join(parts) if len(parts) == 3 else ""


@lru_cache(1000)
def _month_number(word: str) -> int | None:
    """Return the number of the month that `word` names or abbreviates, or None if it fits none or several."""
    found = [i for i, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= _SHORTEST_MONTH else None


def _parse(texts: Sequence[str], formats: Sequence[str]) -> Array:
    """Return each text's day since 1970-01-01, by the first format that fits it, or NaN."""
    days = np.full(len(texts), np.nan)
    for form in formats:
        left = [i for i, text in enumerate(texts) if text and np.isnan(days[i])]
        if not left:
            break
        import pandas as pd  # slow to import, and most tables have no dates

        parsed = pd.to_datetime([texts[i] for i in left], format=form, errors="coerce")
        days[left] = (parsed.to_numpy("datetime64[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return days
