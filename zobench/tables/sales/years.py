"""Finding a date with the wrong year among those of a history."""

from itertools import pairwise

import numpy as np

from zobench.core.arrays import Array

_YEAR = 365.25  # days
_LEAST_DATES = 10  # among which one can stand out
_JUMP = 300  # days from one date to the next, which a wrong year exceeds
_LONGEST_SLIP = 7  # dates in a row, as when January begins with the old year
_ORDERED_SHARE = 0.8  # of the steps between dates, which go one way in a file that is sorted by date


def find_mistyped_year(days: Array) -> float | None:
    """Return a day among `days` (since 1970, in the file's order) that seems to have the wrong year, or None."""
    dates = np.array(list(dict.fromkeys(np.floor(days[np.isfinite(days)]))))
    if len(dates) < _LEAST_DATES:
        return None
    out_of_line = _date_out_of_line(dates)
    return _stray_latest_date(dates) if out_of_line is None else out_of_line


def _date_out_of_line(dates: Array) -> float | None:
    """Return the first of a few sorted dates that fit between their neighbours only in another year, or None."""
    steps = np.diff(dates)
    if max(np.mean(steps > 0), np.mean(steps < 0)) < _ORDERED_SHARE:
        return None
    for before, last in pairwise(np.flatnonzero(np.abs(steps) > _JUMP)):
        earlier, later = sorted(dates[[before, last + 1]])
        stray = dates[before + 1 : last + 1]
        mended = stray - _YEAR * np.round((stray - earlier) / _YEAR)
        fits_between = earlier - 1 <= mended.min() and mended.max() <= later + 1  # a day for leap years
        if fits_between and len(stray) <= _LONGEST_SLIP and later - earlier < _YEAR - _JUMP:
            return float(stray[0])
    return None


def _stray_latest_date(dates: Array) -> float | None:
    """Return the latest date if it stands alone, over a year after all others, or None.

    A model weighs the latest months most, so it would rest on that day. A seasonal shop reopens within a year.
    """
    *earlier_gaps, last_gap = np.diff(np.sort(dates))
    return float(dates.max()) if last_gap > max(_YEAR, 2 * max(earlier_gaps)) else None
