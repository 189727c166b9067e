"""One point a step, with a high-pass filter on the losses, after Chen, Tang and Li (2022)."""

from dataclasses import dataclass

import numpy as np

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Share


@dataclass(frozen=True, kw_only=True)
class Residual(Estimator):
    """A one-point estimator that uses the change in the loss since the last step in place of the loss itself.

    g = d/μ · z · s, with s uniform on the unit sphere and z ← (1 − β)z + f̄(x + μs) − the last step's f̄.
    β is `cutoff`, and 1 is residual feedback. z starts at 0. Their low-pass filter is the rule `momentum`.
    """

    cutoff: Share = 0.3

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples a single point."""
        return 1

    def points(self, step: Step) -> Array:
        """Draw and store a direction s on the unit sphere, and return the point x + μs."""
        u = step.rng.normal(1, step.d)
        s = step.state["s"] = u / np.sqrt(np.vecdot(u, u))[..., None]
        return step.x + step.mu * s

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Update the decaying sum z of the loss's changes between steps, and return d/μ · z times the step's
        direction.
        """
        state, f = step.state, observed.mean
        state["z"] = (1 - self.cutoff) * state.get("z", 0.0) + f - state.get("f", f)
        state["f"] = f
        return (step.d / step.mu * state["z"] * state["s"])[:, 0]
