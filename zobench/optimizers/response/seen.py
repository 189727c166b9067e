"""The record as `response` reads it."""

from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.roles import PROBE, START
from zobench.optimizers.record import FREE, Record

PAST = -1  # the step of a history's rows, and of added ones
_MOST_ROWS = 6000
_RECENT = 0.6


class Seen(NamedTuple):
    x: Array  # (n, d)
    draws: Array  # (n, k)
    losses: Array  # (n,)
    steps: Array  # (n,); 0 is at x₀
    is_centre: Array  # (n,), drawn at the answer of its time

    @classmethod
    def of(cls, record: Record, entries: int) -> Self:
        """The sound rows whose draws have this many entries."""
        rows = [
            row for row in record.usable() if record.draws[row] is not None and row not in record.sold_out
        ]
        rows = [row for row in rows if np.size(record.draws[row]) == entries]
        draws = np.array([np.ravel(record.draws[row]) for row in rows], float).reshape(-1, entries)
        steps, is_free = record["step"][rows], record["step"][rows] == FREE
        steps = np.where(is_free, PAST, np.searchsorted(np.unique(steps[~is_free]), steps))
        is_centre = ~np.isin(record["role"][rows], (PROBE, START)) | (record["step"][rows] == 0)
        return cls(record["point"][rows], draws, record["loss"][rows], steps, is_centre)

    def joined(self, other: "Seen") -> "Seen":
        return Seen(*map(np.concatenate, zip(self, other, strict=True)))

    def window(self, centre: Array, radius: Array) -> "Seen":
        """What a model is fitted to: the latest 60%, whatever lies near, and a history until it is outnumbered."""
        is_past, latest = self.steps == PAST, self.steps.max()
        distance = np.abs(np.nan_to_num((self.x - centre) / radius)).max(axis=1)
        is_recent = self.steps >= (0 if latest < 4 else (1 - _RECENT) * latest)
        chosen = is_recent | (distance <= 2.5) | (is_past & (is_past.sum() >= (~is_past).sum()))
        return Seen(*(values[np.flatnonzero(chosen)[-_MOST_ROWS:]] for values in self))

    def at_centre(self, step: int) -> Array:
        return self.losses[self.is_centre & (self.steps == step)]

    def centre(self, step: int) -> Array:
        return self.x[self.is_centre & (self.steps == step)][:1]
