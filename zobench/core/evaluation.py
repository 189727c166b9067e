"""Measuring runs. It follows the descent, on streams of its own, so it never changes a trajectory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Trajectory
from zobench.core.method import Observed
from zobench.core.problem import BaseProblem, Instances
from zobench.core.streams import Streams, generator

_LEAST_AT_A_CHECKPOINT = 10  # samples
_EXACT_BUDGET = 1000  # up to this, a cumulative metric evaluates F at every sample
_STRETCHES = 80  # that a longer run is cut into
_POINTS_AT_ONCE = 40  # points in one call of F
CUMULATIVE_REGRET, CUMULATIVE_OBJ = "cumulative_regret", "cumulative_obj"


class Evaluation(NamedTuple):
    """How a run is measured: the config's section `evaluation`."""

    samples: int  # fresh ones, at the output
    checkpoints: int
    spacing: str  # of the checkpoints: "linear" or "log"
    checkpoint_samples: int  # fresh ones at each, where F is not known

    def cost(self, is_traced: bool) -> int:
        """Return the most samples that measuring one run takes, with those at its checkpoints if `is_traced`.

        A trace has a first and a last row beside its checkpoints.
        """
        return self.samples + (self.checkpoint_samples * (self.checkpoints + 2) if is_traced else 0)


FULL = Evaluation(1000, 50, "linear", 100)


def affordable_evaluation(budget: int) -> Evaluation:
    """Return settings for measuring a run with at most `budget` samples, up to half of them at its final point."""
    samples = min(FULL.samples, max(1, budget // 2))
    checkpoints = min(FULL.checkpoints, max(0, (budget - samples) // _LEAST_AT_A_CHECKPOINT - 2))
    at_each = min(FULL.checkpoint_samples, (budget - samples) // (checkpoints + 2))
    return Evaluation(samples, checkpoints, FULL.spacing, at_each)


class SampledObjective(NamedTuple):
    """Estimates of F from fresh samples, each (R, K). Failed samples are counted, and left out of the rest."""

    mean: Array
    standard_error: Array
    failures: Array


def sampled_objective(
    instances: Instances, x: Array, count: int, seeds: Sequence[int], stream: str
) -> SampledObjective:
    """Estimate F at each of the points x (R, K, d) from `count` fresh draws of the random stream named `stream`.

    Return the mean losses, their standard errors and the numbers of failed samples.
    """
    # The size of a part decides which random number goes where, so it must not depend on the batch.
    rng, size = Streams(seeds, stream), max(1, instances.numbers_at_once // x.shape[2])
    found = SampledObjective(*np.full((3, *x.shape[:2]), np.nan))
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


class CumulativeMetric:
    """The sum of the regret over a run's deployed samples, or that of F where no optimum is known.

    F can cost far more than a sample. So a long run is cut into stretches, short at first, where F falls fastest.
    One sample, picked at random, stands for each. The picks depend on the budget alone, and so not on the batch.
    """

    def __init__(self, problem: BaseProblem, instances: Instances, budget: int) -> None:
        has_regret = any(metric.name == "regret" for metric in problem.described_metrics)
        self.name = CUMULATIVE_REGRET if has_regret else CUMULATIVE_OBJ
        self._instances = instances
        is_costly = problem.has_costly_objective
        self._sums_losses = is_costly and not has_regret  # their noise would drown a regret, but not F
        if budget <= (_STRETCHES if is_costly else _EXACT_BUDGET):
            edges = np.arange(budget + 1)
        else:
            count = _STRETCHES if problem.lockstep else _EXACT_BUDGET
            edges = np.unique(np.ceil(budget * np.linspace(0, 1, count + 1) ** 2).astype(int))
        self._widths = np.diff(edges)
        self._picks = generator(0, "tally").integers(edges[:-1], edges[1:]).tolist()[::-1]
        self._at_once = max(1, min(_POINTS_AT_ONCE, 2**12 // problem.d))
        self._waiting: list[Array] = []
        self._sum: Array | float = 0.0
        self._samples = self._covered = 0

    def add(self, points: Array, losses: Array) -> None:
        """Count the next samples towards the sum, given their points (R, K, d) and losses (R, K, m)."""
        m = losses.shape[2]
        first, self._samples = self._samples, self._samples + points.shape[1] * m
        if self._sums_losses:
            self._count(losses.reshape(len(losses), -1), self._samples - first)
            return
        while self._picks and self._picks[-1] < self._samples:
            self._waiting.append(points[:, (self._picks.pop() - first) // m].copy())
            if len(self._waiting) == self._at_once:
                self._evaluate()

    def _evaluate(self) -> None:
        """Add F or the regret at the queued points to the sum, each times the number of samples that it stands for."""
        x, self._waiting = np.stack(self._waiting, axis=1), []
        values = self._instances.objective(x)
        if values is None:
            self._picks = []
            return
        if self.name == CUMULATIVE_REGRET:
            values = self._instances.trace_metrics(x, values)["regret"]
        widths, self._widths = np.split(self._widths, [x.shape[1]])
        self._count(values * widths, int(widths.sum()))

    def _count(self, values: Array, samples: int) -> None:
        """Add each run's `values` to its sum, and note that they stand for `samples` more samples.

        `cumsum` adds in one order, whatever the batch's shape.
        """
        self._sum, self._covered = self._sum + values.cumsum(axis=1)[:, -1:], self._covered + samples

    def total(self) -> Array | None:
        """Return each run's cumulative regret or F over all its samples, (R, 1), or None if F is not known."""
        if self._waiting:
            self._evaluate()
        return np.asarray(self._sum * (self._samples / self._covered)) if self._covered else None


class GradientWatch:
    """Averages ‖∇F(x)‖² and the gradient estimate's squared error ‖g − ∇F(x)‖² over a run's steps.

    The theory bounds both. It needs the exact ∇F.
    """

    def __init__(self, instances: Instances, descent: Trajectory) -> None:
        self._instances, self._descent, self._steps = instances, descent, 0
        self._iteration = 0  # of the last estimate, as a step may take several queries
        self._sums = np.zeros((2, len(descent.run.x0)))

    def __call__(self, observed: Observed) -> None:
        """Add ‖∇F‖² and the latest gradient estimate's squared error to the sums, if a step has just been completed."""
        state, iteration = self._descent.state, self._descent.run.iteration
        if getattr(state, "g", None) is None or iteration == self._iteration:
            return
        self._iteration = iteration
        slope = self._instances.objective_gradient(state.g_at[:, None])
        assert slope is not None
        error = state.g - slope[:, 0]
        self._sums += [np.vecdot(slope, slope)[:, 0], np.vecdot(error, error)]
        self._steps += 1

    def means(self) -> dict[str, Array]:
        """Return the means of ‖∇F‖² and of the gradient estimate's squared error by name, each (R, 1), or {}
        if none.
        """
        if not self._steps:
            return {}
        norm, error = self._sums[..., None] / self._steps
        return {"mean_grad_norm_sq": norm, "grad_error": error}
