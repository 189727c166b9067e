"""The state of `auto`, which its rules read and replace."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.compat.methods_0_2.method import State
from zobench.core.arrays import Array

TINY = 1e-150
FOLLOWING, OPENING, PROBING = range(3)


def mean(values: Array) -> Array:
    """Of each run's row, (R, 1)."""
    return np.add.reduce(values, axis=1, keepdims=True) / values.shape[1]


def rms(values: Array) -> Array:
    return np.sqrt(np.vecdot(values, values)[:, None] / values.shape[1]) + TINY


def variance(values: Array) -> Array:
    deviations = values - mean(values)
    return np.vecdot(deviations, deviations)[:, None] / (values.shape[1] - 1)


def clip(values: Array, low: Array | float, high: Array | float) -> Array:
    """As np.clip, which takes several times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high)


@dataclass(kw_only=True)
class Search:
    """Every field is (R, d) or (R, 1) unless it says otherwise, and is replaced, never changed in place."""

    phase: Array
    steps: Array  # of this phase
    confirms: Array  # whether the step that was last asked for only compares the answer with x₀
    loss_unit: Array  # a power of two that losses are divided by, so that their squares stay finite

    x: Array  # the centre of the probes
    average: Array  # of the centres
    radius: Array
    turn: Array  # (R, d, d) with unit rows, which correlates the probes; empty in many dimensions
    u: Array  # (R, n, d), the directions that were last asked for
    unit: Array  # the first guess at each coordinate's scale
    pull: Array  # a running mean of the wish to widen
    bent: Array  # how far ∇ₓf has changed log r
    zoom: Array  # the sign of the opening's last zoom

    focus: Array  # the coordinates that the opening tries by themselves

    ray_path: Array
    ray_gain: Array
    ray_spread: Array
    path: Array  # a running mean of the slopes
    gain: Array
    age: Array
    spread: Array  # of the differences
    lift: Array
    trust: Array
    noise: Array  # the variance of a loss at the average
    common_noise: Array  # what common random numbers leave of it
    squares: Array  # the sum of the mean squares of ∇ₓf

    # Levels of the loss, with the variances of their estimates.
    level: Array  # at the average
    doubt: Array
    long_level: Array  # over about the last half of the steps
    long_doubt: Array
    start_level: Array
    start_doubt: Array
    best: Array  # the average whose level was surest to be low
    best_level: Array
    best_doubt: Array
    best_noise: Array
    anchor: Array  # the answer that the probing has to beat
    anchor_level: Array
    anchor_doubt: Array

    def packed(self) -> State:
        return {key: getattr(self, name) for name, key in _KEYS.items()}

    @classmethod
    def unpacked(cls, state: State) -> Self:
        return cls(**{name: state[key] for name, key in _KEYS.items()})

    def take(self, other: Self, runs: Array) -> None:
        """Take over the other's fields for these runs, (R, 1)."""
        for name, theirs in vars(other).items():
            if theirs is not (ours := getattr(self, name)):
                setattr(self, name, np.where(runs[..., None] if theirs.ndim == 3 else runs, theirs, ours))


_KEYS = {name: f"auto/{name}" for name in Search.__dataclass_fields__}
