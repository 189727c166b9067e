"""One-point estimators: g = (f̄(x + μu) − c) / μ · u, with one direction u ~ N(0, I).

f̄ is the mean loss of m draws at a point. The estimators differ in the baseline c.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Le

from zobench.core.arrays import Array
from zobench.core.keys import Count, NonNegative
from zobench.core.method import Observed
from zobench.methods.estimator import Estimator, Step


class OnePoint(Estimator):
    """ZO-OG, which estimates ∇F from the mean loss at one point x + μu, with u Gaussian and no baseline (c = 0)."""

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples a single point."""
        return 1

    def points(self, step: Step) -> Array:
        """Draw and store a Gaussian direction u, and return the point x + μu."""
        u = step.state["u"] = step.rng.normal(1, step.d)
        return step.x + step.mu * u

    def baseline(self, step: Step) -> Array | float:
        """Return the baseline c that is subtracted from the loss, which is 0 here. A subclass may return (R, 1, 1)."""
        return 0.0

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the gradient estimate (mean loss − baseline) / μ · u, (R, d), for the stored direction u."""
        return ((observed.mean - self.baseline(step)) / step.mu * step.state["u"])[:, 0]


class OnSphere(OnePoint):
    """The one-point estimator g = d/μ · (mean loss at x + μs) · s, with s uniform on the unit sphere.

    With `hold` it is Ray et al.'s (2022).
    """

    def points(self, step: Step) -> Array:
        """Draw a direction s on the unit sphere, store d·s for `gradient`, and return the point x + μs."""
        u = step.rng.normal(1, step.d)
        s = u / np.sqrt(np.vecdot(u, u))[..., None]
        step.state["u"] = step.d * s
        return step.x + step.mu * s


@dataclass(frozen=True, kw_only=True)
class VarianceReduced(OnePoint):
    """ZO-OGVR, a one-point estimator that subtracts a baseline c, an estimate of F(x) from recent draws.

    It is Algorithm 1 of Hikima and Takeda (AAAI 2025).
    c = Σᵢ aᵢ · meanⱼ f(x, ξᵢʲ) over the last `s_max` steps i, with query points yᵢ and weights
    aᵢ ∝ 1 / (M‖x − yᵢ‖² + 1/mᵢ). The first c is the mean of `c0_samples` draws at x₀.
    """

    needs = ("loss",)

    s_max: Annotated[Count, Le(1000)] = 10
    M: NonNegative = 0.1
    c0_samples: Count = 20

    @property
    def warm_up_samples(self) -> int:
        """The number of draws at x₀ that give the first baseline."""
        return self.c0_samples

    def warm_up(self, step: Step, observed: Observed) -> None:
        """Store the mean loss of the draws at x₀ as the first baseline."""
        step.state["c0"] = observed.mean

    def baseline(self, step: Step) -> Array:
        """Return an estimate of F(x), (R, 1, 1), from the stored draws, with more weight on those drawn near x."""
        if step.t == 0:
            return step.state["c0"]
        y, draws = step.state["y"][:, : step.t], step.state["draws"][:, : step.t]
        gap = step.x - y
        m = self._draws_by_slot(step.t)
        weights = 1 / (self.M * np.vecdot(gap, gap) + 1 / m)  # (R, s)
        # One point with s·m draws, in place of s points with m each.
        losses = step.known.loss(step.x, draws.reshape(len(y), 1, -1, *draws.shape[3:]))
        losses = losses.reshape(draws.shape[:3])
        if self.m_growth:
            losses = np.where(np.arange(draws.shape[2]) < np.reshape(m, (-1, 1)), losses, 0)
        return (np.vecdot(weights, losses.sum(axis=2) / m) / weights.sum(axis=1))[:, None, None]

    def _draws_by_slot(self, t: int) -> Array | int:
        """Return the number of draws of each stored step before step t, or just m if that does not grow.

        Step i is stored in slot i mod `s_max`.
        """
        if not self.m_growth:
            return self.m
        return np.roll([self.m_at(i) for i in range(max(0, t - self.s_max), t)], t)

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the gradient estimate, and store the step's point and draws for later baselines."""
        g = super().gradient(step, observed)
        assert observed.draws is not None
        if step.t and self.m_growth:
            # Earlier steps are padded with their last draw, which `baseline` leaves out.
            step.state["draws"] = step.state["draws"].take(range(self.m_at(step.t)), axis=2, mode="clip")
        for name, latest in (("y", observed.points), ("draws", observed.draws)):
            if step.t == 0:
                step.state[name] = np.repeat(latest, self.s_max, axis=1)
            step.state[name][:, step.t % self.s_max] = latest[:, 0]
        return g
