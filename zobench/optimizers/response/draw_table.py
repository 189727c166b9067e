"""The rows of the record and of a history, as the arrays that `response` and its trial fit their models to."""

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
    """Return the indices of the record's rows that hold a draw, even one with missing entries."""
    rows = np.flatnonzero(~np.isin(record["status"], (WAITING, FORBIDDEN)))
    return [row for row in rows.tolist() if record.draws[row] is not None]


def _fill_days(days: Array) -> Array:
    """Return the day numbers with each NaN filled in, as one day after the row before it."""
    place, is_known = np.arange(len(days)), ~np.isnan(days)
    if not is_known.any():
        return place.astype(float)
    source = np.maximum.accumulate(np.where(is_known, place, is_known.argmax()))
    return days[source] + place - source


class DrawTable(NamedTuple):
    """Decisions and their draws, a row for each sample."""

    x: Array  # (n, d); NaN: the product was not on sale
    draws: Array  # (n, k); NaN: a lost cell
    sold_out: Array  # (n, k): the draw is a lower bound
    time: Array  # (n,), in days or rows; it may skip and repeat
    covariates: Array  # (n, c); NaN: unknown
    steps: Array  # (n,)
    is_centre: Array  # (n,), drawn at the answer of its time
    losses: Array  # (n,); NaN unless the row is known exactly

    @classmethod
    def from_record(cls, record: Record, entries: int, names: Sequence[str] = ()) -> Self:
        """Return a table of the record's rows whose draws have `entries` numbers, with the covariates in `names`."""
        rows = [row for row in drawn_rows(record) if np.size(record.draws[row]) == entries]
        draws = np.array([np.ravel(record.draws[row]) for row in rows], float).reshape(-1, entries)
        sold_out, time = np.zeros((len(record), entries), bool), np.zeros(len(record))
        for row, marked in record.sold_out.items():
            sold_out[row] = np.isin(np.arange(entries), marked)
        for own in (record["step"] == FREE, record["step"] != FREE):
            time[own] = _fill_days(record["day"][own])
        known = [[record.covariates.get(row, {}).get(name, np.nan) for name in names] for row in rows]
        covariates, steps = np.reshape(known, (len(rows), len(names))), record["step"][rows]
        is_centre = ~np.isin(record["role"][rows], (PROBE, START, CONTROL)) | (steps == 0)
        is_exact = np.isin(rows, record.usable_rows()) & ~sold_out[rows].any(axis=1)
        losses = np.where(is_exact, record["loss"][rows], np.nan)
        return cls(
            record["point"][rows], draws, sold_out[rows], time[rows], covariates, steps, is_centre, losses
        )

    def with_history(self, history: History, has_dates: bool = False) -> "DrawTable":
        """Return a new table with the rows of `history` in front of these, or raise if their draws differ in size.

        The history's covariates must be the first of ours. Unless both have dates, the history is taken to end where
        the record begins.
        """
        (n, entries), time = history.values.shape, _fill_days(history.days)
        if entries != self.draws.shape[1]:
            raise InputError(
                f"estimator.history has {entries} columns for ξ, but a draw has {self.draws.shape[1]} entries. "
                "Leave out the others."
            )
        if not (history.has_dates and has_dates):
            time = time - time.max(initial=0) - 1 + min(self.time, default=0)
        width, unknown = self.covariates.shape[1], np.full(n, np.nan)
        covariates = np.column_stack([history.covariates, *[unknown] * width])[:, :width]
        past = DrawTable(
            x=history.points,
            draws=history.values,
            sold_out=history.sold_out,
            time=time,
            covariates=covariates,
            steps=np.full(n, PAST),
            is_centre=np.zeros(n, bool),
            losses=unknown,
        )
        return DrawTable(*map(np.concatenate, zip(past, self, strict=True)))

    def select(self, chosen: Array) -> "DrawTable":
        """Return the rows that a mask or an array of indices chooses."""
        return DrawTable(*(values[chosen] for values in self))

    def exact_rows(self) -> "DrawTable":
        """Return a table of only the rows whose loss is known exactly, with their steps renumbered from 0."""
        own = self.select(~np.isnan(self.losses))
        numbers = np.searchsorted(np.unique(own.steps[own.steps != PAST]), own.steps)
        return own._replace(steps=np.where(own.steps == PAST, PAST, numbers))

    def centre_losses(self, step: int) -> Array:
        """Return the losses that were observed at this step's centre, the point that its probes lie around."""
        return self.losses[self.is_centre & (self.steps == step)]

    def centre(self, step: int) -> Array:
        """Return the point that this step's probes lie around, (1, d), or an empty array if no sample was
        drawn there.
        """
        return self.x[self.is_centre & (self.steps == step)][:1]
