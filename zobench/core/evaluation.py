"""Measuring runs. It follows the descent, on streams of its own, so it never changes a trajectory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Descent
from zobench.core.method import Observed
from zobench.core.problem import Simulator
from zobench.core.streams import Streams

_NUMBERS_AT_ONCE = 2**18


class Evaluation(NamedTuple):
    samples: int
    checkpoints: int
    spacing: str
    checkpoint_samples: int


def sampled_objective(simulator: Simulator, x: Array, count: int, seeds: Sequence[int], stream: str) -> Array:
    """The mean loss of `count` fresh draws at each of the points x (R, K, d), as (R, K)."""
    rng, size = Streams(seeds, stream), max(1, _NUMBERS_AT_ONCE // x[:, 0].size)
    means = np.empty(x.shape[:2])
    for k in range(x.shape[1]):
        parts = [
            simulator.sample(x[:, k : k + 1], min(size, count - done), rng)[0]
            for done in range(0, count, size)
        ]
        means[:, k] = np.concatenate(parts, axis=2)[:, 0].mean(axis=1)
    return means


class GradientWatch:
    """Where ∇F is known: the means over the steps of ‖∇F(x)‖² and ‖g − ∇F(x)‖², which the theory bounds."""

    def __init__(self, simulator: Simulator, descent: Descent) -> None:
        self._simulator, self._descent, self._steps = simulator, descent, 0
        self._sums = np.zeros((2, len(descent.run.x0)))

    def __call__(self, observed: Observed) -> None:
        state = self._descent.state
        if "loop/g" not in state:
            return
        slope = self._simulator.objective_gradient(state["loop/g_at"][:, None])
        assert slope is not None
        error = state["loop/g"] - slope[:, 0]
        self._sums += [np.vecdot(slope, slope)[:, 0], np.vecdot(error, error)]
        self._steps += 1

    def means(self) -> dict[str, Array]:
        if not self._steps:
            return {}
        return dict(
            zip(("mean_grad_norm_sq", "grad_error"), self._sums[..., None] / self._steps, strict=True)
        )
