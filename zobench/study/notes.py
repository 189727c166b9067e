"""What the user's own columns say of each row: its day, its covariates, and what was sold out."""

from collections.abc import Sequence

import numpy as np

from zobench.core.record import Record
from zobench.errors import InputError
from zobench.tables.dates import parse_days
from zobench.tables.numerals import NO, YES, is_gap, readings
from zobench.tables.sold_out import SOLD_OUT
from zobench.tables.table import normalised

_MONTHS = 60


def _column(record: Record, name: str) -> dict[int, str]:
    headings = {heading for cells in record.notes.values() for heading in cells}
    own = {heading for heading in headings if normalised(heading) == normalised(name)}
    found = {row: cells[heading] for row, cells in record.notes.items() for heading in own & cells.keys()}
    return {row: text for row, text in sorted(found.items()) if not is_gap(text)}


def _number(text: str) -> float:
    """A lone comma is a decimal mark here, as a covariate's scale does not matter."""
    if normalised(text) in (*YES, *NO):
        return float(normalised(text) in YES)
    return readings(text).get("," if "," in text and "." not in text else ".", np.nan)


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
    for name in covariates:
        values = {row: _number(text) for row, text in _column(record, name).items()}
        for row, value in values.items():
            record.covariates.setdefault(row, {})[name] = value
        if unread := [row for row, value in values.items() if np.isnan(value)]:
            text = _column(record, name)[unread[-1]]
            doubts.append(
                f"{name} is {text!r}, which counts as unknown. A covariate is a number, or yes or no."
            )
    for row, text in _column(record, SOLD_OUT).items():
        names = [normalised(name) for name in text.split(",")]
        entries = draws or [
            f"xi{j + 1}" for j in range(max(len(record["point"][row]), np.size(record.draws[row])))
        ]
        if found := [j for j, entry in enumerate(entries) if normalised(entry) in names]:
            record.sold_out[row] = found
    return doubts
