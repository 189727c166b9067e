"""The record and a history, as `response` and its trial read them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.roles import CONTROL, PROBE, START
from zobench.errors import InputError
from zobench.optimizers.record import FORBIDDEN, FREE, WAITING, Record

PAST = FREE  # the step of a history's rows, and of added ones


def drawn_rows(record: Record) -> list[int]:
    """Those that hold a draw. A lost cell fails its row, but the other cells still count."""
    rows = np.flatnonzero(~np.isin(record["status"], (WAITING, FORBIDDEN)))
    return [row for row in rows.tolist() if record.draws[row] is not None]


def _continued(days: Array) -> Array:
    """A row without a date follows the one before it."""
    place, is_known = np.arange(len(days)), ~np.isnan(days)
    if not is_known.any():
        return place.astype(float)
    source = np.maximum.accumulate(np.where(is_known, place, is_known.argmax()))
    return days[source] + place - source


class Seen(NamedTuple):
    x: Array  # (n, d); NaN: the product was not on sale
    draws: Array  # (n, k); NaN: a lost cell
    sold_out: Array  # (n, k): the draw is a lower bound
    time: Array  # (n,), in days or rows; it may skip and repeat
    covariates: Array  # (n, c); NaN: unknown
    steps: Array  # (n,)
    is_centre: Array  # (n,), drawn at the answer of its time
    losses: Array  # (n,); NaN unless the row is known exactly

    @classmethod
    def of(cls, record: Record, entries: int, names: Sequence[str] = ()) -> Self:
        """The rows whose draws have this many entries, with the covariates of these names."""
        rows = [row for row in drawn_rows(record) if np.size(record.draws[row]) == entries]
        draws = np.array([np.ravel(record.draws[row]) for row in rows], float).reshape(-1, entries)
        sold_out, time = np.zeros((len(record), entries), bool), np.zeros(len(record))
        for row, marked in record.sold_out.items():
            sold_out[row] = np.isin(np.arange(entries), marked)
        for own in (record["step"] == FREE, record["step"] != FREE):
            time[own] = _continued(record["day"][own])
        known = [[record.covariates.get(row, {}).get(name, np.nan) for name in names] for row in rows]
        covariates, steps = np.reshape(known, (len(rows), len(names))), record["step"][rows]
        is_centre = ~np.isin(record["role"][rows], (PROBE, START, CONTROL)) | (steps == 0)
        is_exact = np.isin(rows, record.usable_rows()) & ~sold_out[rows].any(axis=1)
        losses = np.where(is_exact, record["loss"][rows], np.nan)
        return cls(
            record["point"][rows], draws, sold_out[rows], time[rows], covariates, steps, is_centre, losses
        )

    def after(self, history: History, has_dates: bool = False) -> "Seen":
        """With a history in front, whose covariates are the first. Without dates it ends where the record begins."""
        (n, entries), time = history.values.shape, _continued(history.days)
        if entries != self.draws.shape[1]:
            raise InputError(
                f"estimator.history has {entries} columns for ξ, but a draw has {self.draws.shape[1]} entries. "
                "Leave out the others."
            )
        if not (history.has_dates and has_dates):
            time = time - time.max(initial=0) - 1 + min(self.time, default=0)
        width, unknown = self.covariates.shape[1], np.full(n, np.nan)
        covariates = np.column_stack([history.covariates, *[unknown] * width])[:, :width]
        past = *history[:3], time, covariates, np.full(n, PAST), np.zeros(n, bool), unknown
        return Seen(*map(np.concatenate, zip(past, self, strict=True)))

    def rows(self, chosen: Array) -> "Seen":
        return Seen(*(values[chosen] for values in self))

    def exact(self) -> "Seen":
        """The rows that have a loss, with their steps counted from 0."""
        own = self.rows(~np.isnan(self.losses))
        numbers = np.searchsorted(np.unique(own.steps[own.steps != PAST]), own.steps)
        return own._replace(steps=np.where(own.steps == PAST, PAST, numbers))

    def at_centre(self, step: int) -> Array:
        return self.losses[self.is_centre & (self.steps == step)]

    def centre(self, step: int) -> Array:
        return self.x[self.is_centre & (self.steps == step)][:1]
