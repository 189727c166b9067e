"""What the two searches of `auto` share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.core.arrays import Array, State
from zobench.core.method import Observed, Run

TINY = 1e-300
_MEMORY = 5  # an average gives its latest value the weight 5 / (age + 5)
_CREDIBLE_RATIO = 10


def unit_of(run: Run) -> Array:
    """A first guess at each coordinate's scale, (R, d): the typical size of x₀'s entries.

    A coordinate far from that size keeps to its own, and none is wider than its bounds. At x₀ = 0 it is the
    width of the bounds, or 1.
    """
    size = np.abs(run.x0)
    is_set = size > 0
    logs = np.log(np.where(is_set, size, 1))
    typical = np.exp(logs.sum(axis=1, keepdims=True) / np.maximum(1, is_set.sum(axis=1, keepdims=True)))
    unit = np.where(is_set, np.clip(typical, size / 2, size * _CREDIBLE_RATIO), typical)
    if run.box is None:
        return unit
    width = run.box.upper - run.box.lower
    return np.where(np.isfinite(width) & ~is_set.any(axis=1, keepdims=True), width, np.minimum(unit, width))


def averaged(mean: Array, latest: Array, age: Array) -> Array:
    """A running mean that forgets its early values, so it needs no end date."""
    return mean + (latest - mean) * _MEMORY / (age + _MEMORY)


@dataclass(kw_only=True)
class Search(ABC):
    """Every field is (R, d) or (R, 1), and is replaced, never changed in place."""

    x: Array
    average: Array  # of the iterates: the search's answer
    level: Array  # the mean of its recent losses
    noise: Array  # their sd
    steps: Array

    @abstractmethod
    def learn(self, run: Run, observed: Observed) -> None: ...

    def note_level(self, losses: Array) -> None:
        latest = losses.mean(axis=1, keepdims=True)
        self.level = np.where(self.steps == 0, latest, averaged(self.level, latest, self.steps))
        self.steps = self.steps + 1

    def packed(self, name: str) -> State:
        return {f"{name}/{key}": value for key, value in vars(self).items()}

    @classmethod
    def unpacked(cls, name: str, state: State) -> Self:
        return cls(**{key: state[f"{name}/{key}"] for key in cls.__dataclass_fields__})
