"""Directions that lean towards the known part of the gradient, after Hikima, Sawada and Fujino (2025)."""

from dataclasses import dataclass

import numpy as np

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Count, Fraction, Share, Whole, omit_if_default


@dataclass(frozen=True, kw_only=True)
class Guided(Estimator):
    """A two-point estimator whose random directions lean towards the mean of the known gradient ∇ₓf.

    g = 1/N · Σᵢ Δ(vᵢ)·vᵢ, with the slope Δ along v = √(α/d)·w + √(1 − α)·r·h, w ~ N(0, I) and r ~ N(0, 1).
    h is the mean of ∇ₓf(x, ξ), scaled to length 1. It is taken over `guide_samples` fresh draws at x, or if that is
    0, over the last step's draws. α is `alpha` at the first step that has an h, and then α ← 1 − γ(1 − α).
    """

    needs = ("loss_gradient",)

    N: Count = 10
    alpha: Fraction = 0.5
    gamma: Share = 0.99
    guide_samples: Whole = omit_if_default(0)

    def point_count(self, d: int) -> int:
        """Return 2N, a pair of points for each direction."""
        return 2 * self.N

    def samples_at_x(self, t: int) -> int:
        """Return the number of draws at x over which step t averages ∇ₓf, or 0 if the last step's draws are used."""
        return self.guide_samples + self.m_growth * t if self.guide_samples else 0

    def observe_x(self, step: Step, observed: Observed) -> None:
        """Store the draws at x, over which `points` averages ∇ₓf."""
        assert observed.draws is not None
        step.state["draws"] = observed.draws

    def _alpha_at(self, t: int) -> float:
        """Return α, the weight of the purely random part of the directions at step t; 1 until there are draws
        for ∇ₓf.
        """
        guided_steps = t if self.guide_samples else t - 1  # before this one
        return 1 - self.gamma**guided_steps * (1 - self.alpha) if guided_steps >= 0 else 1.0

    def points(self, step: Step) -> Array:
        """Draw and store N directions v that lean towards the mean of ∇ₓf, and return the points x ± μv."""
        alpha = self._alpha_at(step.t)
        v = np.sqrt(alpha / step.d) * step.rng.normal(self.N, step.d)
        if alpha < 1:
            h = step.known.loss_gradient(step.x, step.state["draws"]).mean(axis=2)  # (R, 1, d)
            length = np.sqrt(np.vecdot(h, h))[..., None]
            v += step.rng.normal(self.N, 1) * (np.sqrt(1 - alpha) * h / np.where(length > 0, length, 1))
        step.state["v"] = v
        return step.x + step.mu * np.concatenate([v, -v], axis=1)

    def point_groups(self, step: Step) -> Array:
        """Return a group number for each point, which pairs x + μv with x − μv."""
        return np.arange(2 * self.N) % self.N

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the mean of slope times direction as the gradient estimate, and store the draws for the next step."""
        draws = observed.draws
        assert draws is not None
        step.state["draws"] = draws.reshape(len(draws), 1, -1, *draws.shape[3:])  # as if of one point
        slopes = (observed.mean[:, : self.N] - observed.mean[:, self.N :]) / (2 * step.mu)
        return (slopes.swapaxes(1, 2) @ step.state["v"])[:, 0] / self.N
