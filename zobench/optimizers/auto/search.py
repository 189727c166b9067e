"""The state of `auto`, which its rules read and replace."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import State
from zobench.core.saving import saveable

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


class Losses(NamedTuple):
    """What a step has shown."""

    odd: Array  # (R, n), half the difference of each pair: the slope
    lifts: Array  # (R, n), by how much each pair's mean is worse than the answer: the curvature
    centres: Array  # (R, c), at the answer
    u: Array  # (R, n, d), the directions as they were deployed
    lift: Array | None = None  # (R, d), where coordinates have pairs of their own
    muting: Array | float = 1.0  # (R, d), the factor on the losses of those pairs


@saveable
@dataclass(kw_only=True, eq=False)
class Search(State):
    """Every field is (R, d) or (R, 1) unless it says otherwise, and is replaced, never changed in place."""

    phase: Array
    steps: Array  # of this phase
    loss_unit: Array  # a power of two that losses are divided by, so that their squares stay finite

    x: Array  # the centre of the probes
    average: Array  # of the centres
    radius: Array
    turn: Array  # (R, d, d) with unit rows, which correlates the probes; empty in many dimensions
    u: Array  # (R, n, d), the directions that were last asked for
    unit: Array  # the first guess at each coordinate's scale
    widening: Array  # a running mean of the wish to widen
    stiffness_shift: Array  # how far ∇ₓf has changed log r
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
    level_variance: Array
    long_level: Array  # over about the last half of the steps
    long_variance: Array
    start_level: Array
    start_variance: Array
    best: Array  # the average whose level was surest to be low
    best_level: Array
    best_variance: Array
    best_noise: Array
    anchor: Array  # the answer that the probing has to beat
    anchor_level: Array
    anchor_variance: Array

    pressure: Array  # the part of the gradient that the space's sides bear
    lean: Array  # what is added to the average before it is rounded
    lowest: Array  # the best point that was measured, if losses are exact
    lowest_loss: Array
    ties: Array  # the share of losses that equal the one before

    def take(self, other: Self, runs: Array) -> None:
        """Take over the other's fields for these runs, (R, 1)."""
        for name, theirs in vars(other).items():
            if theirs is not (ours := getattr(self, name)):
                setattr(self, name, np.where(runs[..., None] if theirs.ndim == 3 else runs, theirs, ours))
