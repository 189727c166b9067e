"""What the user's own columns say of each row: its day, its covariates, and what was sold out."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from zobench.errors import InputError
from zobench.optimizers.record import Record
from zobench.tables.cells import join_names, normalise
from zobench.tables.dates import parse_days
from zobench.tables.numerals import decimal_mark, is_ambiguous, is_gap, truth_as_number, values_by_mark
from zobench.tables.sales.sold_out import SOLD_OUT, sold_out_entries

_NEIGHBOURS = 5  # rows whose median date the middle one is set against
# A date is mistyped if it is off by so many days, plus so many usual gaps between rows.
_FAR_DAYS, _FAR_GAPS = 60, 5
_normalised, _listed_entries = cache(normalise), cache(sold_out_entries)  # the rows repeat themselves


def _cells_under(record: Record, name: str) -> dict[int, str]:
    """Return {row: text} for the user's column `name`, without the cells that hold no value."""
    found = {
        row: text
        for row, cells in sorted(record.notes.items())
        for heading, text in cells.items()
        if _normalised(heading) == _normalised(name)
    }
    return {row: text for row, text in found.items() if not is_gap(text)}


def _read_covariate(record: Record, name: str) -> str:
    """Parse the user's column `name` into the record's covariates; return a warning of the last bad cell, or ""."""
    cells = {row: truth_as_number(text) for row, text in _cells_under(record, name).items()}
    options = {cell: values_by_mark(cell) for cell in cells.values()}
    mark, doubt = decimal_mark(options), ""
    for row, cell in cells.items():
        values = options[cell]  # rounds may come from sheets with different marks, so a clear cell stands
        value = next(iter(values.values()), np.nan)
        if is_ambiguous(values):
            value = values.get(mark or "", np.nan)
        record.covariates.setdefault(row, {})[name] = value
        if not values:
            doubt = f"{name} is {cell!r}, which counts as unknown. A covariate is a number, or yes or no."
        elif np.isnan(value):
            small, large = sorted(values.values(), key=abs)
            doubt = (
                f"{name} is {cell!r}, which is ambiguous and counts as unknown. "
                f"Tell it again as {large:.0f} or {small:.4f}."
            )
    return doubt


def _rows_with_mistyped_dates(record: Record) -> list[int]:
    """Return the rows whose dates lie months from those of the rows before and after them."""
    rows = np.flatnonzero(np.isfinite(record["day"]) & (record["round"] > 0))
    if len(rows) < _NEIGHBOURS:
        return []
    days = record["day"][rows]
    padded = np.pad(days, _NEIGHBOURS // 2, "reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS), axis=1)
    usual_gap = np.median(np.abs(np.diff(days)))
    return rows[np.abs(days - usual) > _FAR_DAYS + _FAR_GAPS * usual_gap].tolist()


def read_notes(record: Record, covariates: Sequence[str], draws: Sequence[str]) -> list[str]:
    """Parse the user's notes into the record's days, covariates and sold-out entries, and return warnings of what could
    not be read.

    All dates are read anew, as a later one may settle which part is the month. `draws` names the entries of ξ.
    """
    record["day"][:] = np.nan
    record.covariates, record.sold_out = {}, {}
    doubts = _read_dates(record)
    doubts += filter(None, [_read_covariate(record, name) for name in covariates])
    doubts += _read_sold_out(record, draws)
    return list(dict.fromkeys(doubts))


def _read_dates(record: Record) -> list[str]:
    """Parse the user's dates into the record's days, and return warnings of those that are unreadable or
    implausible.
    """
    doubts, dates = [], _cells_under(record, "date")
    try:
        record["day"][list(dates)] = parse_days(dates.values())
    except InputError as error:
        doubts.append(f"the dates are kept as text, and the rows taken to follow each other: {error}")
    for row in _rows_with_mistyped_dates(record):
        record["day"][row] = np.nan
        doubts.append(
            f"the date {dates[row]!r} is months from those around it, so it is not used. Mend it, and tell it again."
        )
    return doubts


def _read_sold_out(record: Record, draws: Sequence[str]) -> list[str]:
    """Write into the record which entries of ξ were sold out, and return a warning for each unknown name."""
    doubts = []
    for row, text in _cells_under(record, SOLD_OUT).items():
        entries = draws
        if not entries:
            size = max(len(record["point"][row]), np.size(record.draws[row]))
            entries = [f"xi{j + 1}" for j in range(size)]
        found, unknown = _listed_entries(text, tuple(entries))
        if found:
            record.sold_out[row] = list(found)
        doubts += [
            f"{word!r}, under {SOLD_OUT!r}, is none of {join_names(entries)}, so it is only kept as a note."
            for word in unknown
        ]
    return doubts
