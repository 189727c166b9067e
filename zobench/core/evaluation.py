"""Measuring runs. It follows the descent, on streams of its own, so it never changes a trajectory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Descent
from zobench.core.method import Observed
from zobench.core.problem import Instances
from zobench.core.streams import Streams

_NUMBERS_AT_ONCE = 2**18
_LEAST_AT_A_CHECKPOINT = 10


class Evaluation(NamedTuple):
    samples: int
    checkpoints: int
    spacing: str
    checkpoint_samples: int

    def cost(self, is_traced: bool) -> int:
        """The most samples that it takes. A trace has a first and a last row beside its checkpoints."""
        return self.samples + (self.checkpoint_samples * (self.checkpoints + 2) if is_traced else 0)


FULL = Evaluation(1000, 50, "linear", 100)


def affordable(budget: int) -> Evaluation:
    """For samples that cost something: at most `budget` in all, half of them at the output."""
    samples = min(FULL.samples, max(1, budget // 2))
    checkpoints = min(FULL.checkpoints, max(0, (budget - samples) // _LEAST_AT_A_CHECKPOINT - 2))
    at_each = min(FULL.checkpoint_samples, (budget - samples) // (checkpoints + 2))
    return Evaluation(samples, checkpoints, FULL.spacing, at_each)


class Sampled(NamedTuple):
    """Each is (R, K). Failed samples are left out."""

    mean: Array
    standard_error: Array
    failures: Array


def sampled_objective(
    instances: Instances, x: Array, count: int, seeds: Sequence[int], stream: str
) -> Sampled:
    """From `count` fresh draws at each of the points x (R, K, d)."""
    rng, size = Streams(seeds, stream), max(1, _NUMBERS_AT_ONCE // x[:, 0].size)
    found = Sampled(*np.full((3, *x.shape[:2]), np.nan))
    for k in range(x.shape[1] if count else 0):
        parts = [
            instances.sample(x[:, k : k + 1], min(size, count - done), rng)[0]
            for done in range(0, count, size)
        ]
        losses = np.concatenate(parts, axis=2)[:, 0]
        is_sound = ~np.isnan(losses)
        n = is_sound.sum(axis=1)
        found.mean[:, k] = np.where(is_sound, losses, 0).sum(axis=1) / n
        squares = np.where(is_sound, losses - found.mean[:, k, None], 0) ** 2
        found.standard_error[:, k] = np.sqrt(squares.sum(axis=1) / (n - 1) / n)
        found.failures[:, k] = count - n
    return found


class GradientWatch:
    """Where ∇F is known: the means over the steps of ‖∇F(x)‖² and ‖g − ∇F(x)‖², which the theory bounds."""

    def __init__(self, instances: Instances, descent: Descent) -> None:
        self._instances, self._descent, self._steps = instances, descent, 0
        self._sums = np.zeros((2, len(descent.run.x0)))

    def __call__(self, observed: Observed) -> None:
        state = self._descent.method.at_work(self._descent.state)[1]
        if getattr(state, "g", None) is None:
            return
        slope = self._instances.objective_gradient(state.g_at[:, None])
        assert slope is not None
        error = state.g - slope[:, 0]
        self._sums += [np.vecdot(slope, slope)[:, 0], np.vecdot(error, error)]
        self._steps += 1

    def means(self) -> dict[str, Array]:
        if not self._steps:
            return {}
        return dict(
            zip(("mean_grad_norm_sq", "grad_error"), self._sums[..., None] / self._steps, strict=True)
        )
