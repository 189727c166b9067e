"""Momentum with variance reduction, after Huang, Gao, Pei and Huang (2022)."""

from dataclasses import dataclass

import numpy as np

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Count, Share


@dataclass(frozen=True, kw_only=True)
class Storm(Estimator):
    """A two-point estimator with momentum, corrected by sampling the same directions at x and at the last x.

    The estimate is v ← g(x) + (1 − α)(v − g(the last x)), where both g are ZO-SPH's along the same N directions.
    α = cη², where c is such that α starts at `alpha`. The first v is g(x₀) along `first_batch`·N directions.
    """

    N: Count = 10
    alpha: Share = 0.9
    first_batch: Count = 4

    def point_count(self, d: int) -> int:
        """Return 4N: for each direction, a pair of points around x and a pair around the last x."""
        return 4 * self.N

    def point_count_at(self, t: int, d: int) -> int:
        """Return the number of points of step t: 2N·`first_batch` at the first step, and then 4N."""
        return self.point_count(d) if t else 2 * self.first_batch * self.N

    def points(self, step: Step) -> Array:
        """Draw and store unit directions s, and return x ± μs and, after the first step, the last x ± μs."""
        u = step.rng.normal(self.N if step.t else self.first_batch * self.N, step.d)
        s = step.state["s"] = u / np.sqrt(np.vecdot(u, u))[..., None]
        offsets = step.mu * np.concatenate([s, -s], axis=1)
        centres = [step.x, step.state["last_x"]] if step.t else [step.x]
        return np.concatenate([centre + offsets for centre in centres], axis=1)

    def point_groups(self, step: Step) -> Array:
        """Return a group number for each point, equal for all points of one direction.

        So the correction is free of their shared noise.
        """
        return np.arange(self.point_count_at(step.t, step.d)) % step.state["s"].shape[1]

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Update and return the running gradient estimate, (R, d), and store x for the next step."""
        state, (runs, N, d) = step.state, step.state["s"].shape
        f = observed.mean.reshape(runs, -1, 2, N)  # by centre and side
        g = d / N * (f[:, :, 0] - f[:, :, 1]) / (2 * step.mu) @ state["s"]  # (R, centres, d)
        if step.t:
            alpha = self.alpha * (step.step_size / state["first_eta"])[:, 0] ** 2
            state["v"] = g[:, 0] + (1 - alpha) * (state["v"] - g[:, 1])
        else:
            state["v"], state["first_eta"] = g[:, 0], step.step_size
        state["last_x"] = step.x.copy()
        return state["v"]
