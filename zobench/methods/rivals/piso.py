"""Following the known part of the gradient, and probing for the rest: PISO, after Chayti, Mirrokni and Jaggi."""

from dataclasses import dataclass

import numpy as np

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Count, Fraction, Memory, NonNegative, Whole


@dataclass(frozen=True, kw_only=True)
class PISO(Estimator):
    """An estimator that follows the known gradient ∇ₓf, and learns the rest of ∇F from two-point differences.

    r tracks the residual ∇F − γk, where k is the mean of ∇ₓf over `guide_samples` fresh draws at x.
    With the two-point slope D along one direction u, and r = 0 at first, a step is

        R = r + (D − ⟨γk + r, u⟩)·u      r ← ρr + (1 − ρ)R      g = γk + λR + (1 − λ)r

    where λ is `fresh_weight`. With `guide_samples` = 0, k is taken over the draws of the step's two probes.
    """

    needs = ("loss_gradient",)

    m: Count = 5
    guide_samples: Whole = 10
    gamma: NonNegative = 2.0
    # r's squared error changes by the factor 1 − 2(1 − ρ) + (d + 2)(1 − ρ)² a step, so no ρ suits every d.
    rho: Memory | None = None  # None: 1 − 1/(d + 2), which makes that factor least
    fresh_weight: Fraction = 0.0
    cycle: Count | None = None  # u goes through so many orthogonal directions, at most d; None: u ~ N(0, I)

    def point_count(self, d: int) -> int:
        """Return 2, a pair of points along one direction."""
        return 2

    def samples_at_x(self, t: int) -> int:
        """Return the number of draws at x over which step t averages ∇ₓf, or 0 if its two points' draws are used."""
        return self.guide_samples + self.m_growth * t if self.guide_samples else 0

    def observe_x(self, step: Step, observed: Observed) -> None:
        """Store the mean of ∇ₓf at x over the `observed` draws."""
        assert observed.draws is not None
        draws = observed.draws.reshape(len(step.x), 1, -1, *observed.draws.shape[3:])  # as if of one point
        step.state["k"] = step.known.loss_gradient(step.x, draws).mean(axis=2)

    def _direction(self, step: Step) -> Array:
        """Return the step's direction u, (R, 1, d): Gaussian, or with `cycle` the next of a stored orthogonal set.

        E[uuᵀ] is the identity.
        """
        if self.cycle is None:
            return step.rng.normal(1, step.d)
        size = min(self.cycle, step.d)
        if step.t % size == 0:
            step.state["frame"] = np.linalg.qr(step.rng.normal(step.d, size))[0]
        return np.sqrt(step.d) * step.state["frame"][:, None, :, step.t % size]

    def points(self, step: Step) -> Array:
        """Choose and store a direction u, and return the points x ± μu."""
        u = step.state["u"] = self._direction(step)
        return step.x + step.mu * np.concatenate([u, -u], axis=1)

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Update the running estimate of what `gamma`·∇ₓf misses of ∇F, and return the sum of the two, (R, d)."""
        if not self.guide_samples:
            self.observe_x(step, observed)
        state, u = step.state, step.state["u"]
        known, r = self.gamma * state["k"], state.get("r", 0.0)
        D = (observed.mean[:, :1] - observed.mean[:, 1:]) / (2 * step.mu)
        R = r + (D - np.vecdot(known + r, u)[..., None]) * u
        rho = 1 - 1 / (step.d + 2) if self.rho is None else self.rho
        r = state["r"] = rho * r + (1 - rho) * R
        return (known + self.fresh_weight * R + (1 - self.fresh_weight) * r)[:, 0]
