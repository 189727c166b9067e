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

_MONTHS = 60
_normalised, _listed_entries = cache(normalise), cache(sold_out_entries)  # the rows repeat themselves


def _column(record: Record, name: str) -> dict[int, str]:
    found = {
        row: text
        for row, cells in sorted(record.notes.items())
        for heading, text in cells.items()
        if _normalised(heading) == _normalised(name)
    }
    return {row: text for row, text in found.items() if not is_gap(text)}


def _read_covariate(record: Record, name: str) -> str:
    """Into the record, as a column of a table is read. Gives the last doubt about a cell."""
    cells = {row: truth_as_number(text) for row, text in _column(record, name).items()}
    options = {cell: values_by_mark(cell) for cell in cells.values()}
    mark, doubt = decimal_mark(options), ""
    for row, cell in cells.items():
        values = options[cell]  # rounds may come from sheets with different marks, so a clear cell stands
        value = (
            values.get(mark or "", np.nan) if is_ambiguous(values) else next(iter(values.values()), np.nan)
        )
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


def _mistyped(record: Record) -> list[int]:
    """Rows whose dates leave the course that those before and after them keep to."""
    rows = np.flatnonzero(np.isfinite(record["day"]) & (record["round"] > 0))
    if len(rows) < 5:
        return []
    days = record["day"][rows]
    usual = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(days, 2, "reflect"), 5), axis=1)
    return rows[np.abs(days - usual) > _MONTHS + 5 * np.median(np.abs(np.diff(days)))].tolist()


def read_notes(record: Record, covariates: Sequence[str], draws: Sequence[str]) -> list[str]:
    """Into the record. All dates are read anew, as a later one may settle which part is the month.

    Gives what could not be read.
    """
    doubts, dates = [], _column(record, "date")
    record["day"][:], record.covariates, record.sold_out = np.nan, {}, {}
    try:
        record["day"][list(dates)] = parse_days(dates.values())
    except InputError as error:
        doubts.append(f"the dates are kept as text, and the rows taken to follow each other: {error}")
    for row in _mistyped(record):
        record["day"][row] = np.nan
        doubts.append(
            f"the date {dates[row]!r} is months from those around it, so it is not used. Mend it, and tell it again."
        )
    doubts += filter(None, [_read_covariate(record, name) for name in covariates])
    for row, text in _column(record, SOLD_OUT).items():
        entries = draws or [
            f"xi{j + 1}" for j in range(max(len(record["point"][row]), np.size(record.draws[row])))
        ]
        found, unknown = _listed_entries(text, tuple(entries))
        record.sold_out |= {row: list(found)} if found else {}
        doubts += [
            f"{word!r}, under {SOLD_OUT!r}, is none of {join_names(entries)}, so it is only kept as a note."
            for word in unknown
        ]
    return list(dict.fromkeys(doubts))
