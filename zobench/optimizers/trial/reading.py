"""The record and a history as days of a shop."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.roles import UNUSED
from zobench.core.world import WEEK, World
from zobench.optimizers.record import FORBIDDEN, FREE, WAITING, Record
from zobench.optimizers.trial.days import Days


def rows_with_units(record: Record) -> list[int]:
    """A lost cell fails its row, but the other cells still count."""
    rows = np.flatnonzero(~np.isin(record["status"], (WAITING, FORBIDDEN)) & (record["role"] != UNUSED))
    draws = ((row, record.draws[row]) for row in rows.tolist())
    return [
        row for row, draw in draws if draw is not None and not (is_numbers(draw) and np.isnan(draw).all())
    ]


def is_numbers(draw: object) -> bool:
    return isinstance(draw, np.ndarray | np.number | float) and np.asarray(draw).dtype.kind in "biuf"


def _continued(days: Array) -> Array:
    """A row without a date follows the one before it."""
    place, is_known = np.arange(len(days)), ~np.isnan(days)
    if not is_known.any():
        return place.astype(float)
    source = np.maximum.accumulate(np.where(is_known, place, is_known.argmax()))
    return days[source] + place - source


def has_dates(record: Record, past: History | None) -> bool:
    """Whether `days_of` counts from 1970."""
    return bool(np.isfinite(record["day"]).any() if rows_with_units(record) else past and past.has_dates)


def days_of(record: Record, past: History | None, world: World, entries: int) -> Days:
    """Rows that nobody asked for were not set at random, and neither was a history unless zobench made it."""
    rows, time = rows_with_units(record), np.zeros(len(record))
    for own in (record["step"] == FREE, record["step"] != FREE):
        time[own] = _continued(record["day"][own])
    names = list(dict.fromkeys([*world.covariates, *(past.covariate_names if past else ())]))
    known = [record.covariates.get(row, {}) for row in rows]
    days = Days(
        record["point"][rows],
        np.array([np.ravel(record.draws[row]) for row in rows], float).reshape(-1, entries),
        np.array([np.isin(np.arange(entries), record.sold_out.get(row, ())) for row in rows], bool).reshape(
            -1, entries
        ),
        time[rows],
        np.array([[own.get(name, np.nan) for name in names] for own in known]).reshape(len(rows), len(names)),
        record["step"][rows] == FREE,
        world.period or (WEEK if past and past.has_dates else None),
    )
    if past is None:
        return days
    earlier, covariates = _continued(past.days), np.full((len(past.days), len(names)), np.nan)
    covariates[:, [names.index(name) for name in past.covariate_names]] = past.covariates
    if not (past.has_dates and has_dates(record, past)):  # it is taken to end where the record begins
        earlier = earlier - earlier.max() - 1 + min(days.time, default=0)
    is_past = np.full(len(earlier), not past.is_randomised)
    before = past.points, past.values, past.sold_out, earlier, covariates, is_past
    return Days._make([*map(np.concatenate, zip(before, days[:-1], strict=True)), days.period])
