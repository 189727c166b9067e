"""All that `response` has seen, as arrays in its state, and what the observed losses alone say."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from zobench.compat.methods_0_2.method import State
from zobench.core.arrays import Array

PAST = -1  # the round of a history's rows
_MOST_ROWS = 6000
_RECENT = 0.6


class Record(NamedTuple):
    x: Array  # (n, d)
    draws: Array  # (n, k)
    losses: Array  # (n,)
    rounds: Array  # (n,); 0 is at x₀
    is_centre: Array  # (n,), drawn at the answer of its time

    @classmethod
    def of(cls, state: State) -> Self:
        return cls(*(state[f"response/{name}"] for name in cls._fields))

    def packed(self) -> State:
        return {f"response/{name}": values for name, values in self._asdict().items()}

    def joined(self, other: "Record") -> "Record":
        return Record(*map(np.concatenate, zip(self, other, strict=True)))

    def rows(self, chosen: Array) -> "Record":
        return Record(*(values[chosen] for values in self))

    def window(self, centre: Array, radius: Array) -> "Record":
        """What a model is fitted to: the latest 60%, whatever lies near, and a history until it is outnumbered."""
        is_past, latest = self.rounds == PAST, self.rounds.max()
        distance = np.abs(np.nan_to_num((self.x - centre) / radius)).max(axis=1)
        is_recent = self.rounds >= (0 if latest < 4 else (1 - _RECENT) * latest)
        chosen = is_recent | (distance <= 2.5) | (is_past & (is_past.sum() >= (~is_past).sum()))
        return self.rows(np.flatnonzero(chosen)[-_MOST_ROWS:])

    def at_centres(self, first: int, last: int) -> Array:
        return self.losses[self.is_centre & (first <= self.rounds) & (self.rounds <= last)]


def gain(at_start: Array, at_answer: Array) -> dict[str, Any]:
    """The mean gain with Welch's 95% interval. The answer was fixed before its samples, so nothing flatters it."""
    parts = [own.var(ddof=1) / len(own) for own in (at_start, at_answer)]
    spread = sum(part**2 / (len(own) - 1) for part, own in zip(parts, (at_start, at_answer), strict=True))
    reach = float(stdtrit(sum(parts) ** 2 / spread, 0.975) * math.sqrt(sum(parts))) if spread else 0.0
    mean = float(at_start.mean() - at_answer.mean())
    return {"gain": mean, "gain_low": mean - reach, "gain_high": mean + reach, "improved": mean > reach}
