"""Directions that lean towards the known part of the gradient, after Hikima, Sawada and Fujino (2025)."""

from dataclasses import dataclass

import numpy as np

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Count, Fraction, Share, Whole, omit_if_default


@dataclass(frozen=True, kw_only=True)
class Guided(Estimator):
    """g = 1/N · Σᵢ Δ(vᵢ)·vᵢ, with v = √(α/d)·w + √(1 − α)·r·h, w ~ N(0, I) and r ~ N(0, 1).

    h is the mean of ∇ₓf(x, ξ), scaled to length 1. It is taken over `guide_samples` fresh draws at x, or if that is
    0, over the last step's draws. α is `alpha` at the first step that has an h, and then α ← 1 − γ(1 − α).
    """

    needs = ("loss_gradient",)

    N: Count = 10
    alpha: Fraction = 0.5
    gamma: Share = 0.99
    guide_samples: Whole = omit_if_default(0)

    def point_count(self, d: int) -> int:
        return 2 * self.N

    def samples_at_x(self, t: int) -> int:
        return self.guide_samples + self.m_growth * t if self.guide_samples else 0

    def observe_x(self, step: Step, observed: Observed) -> None:
        assert observed.draws is not None
        step.state["draws"] = observed.draws

    def _alpha_at(self, t: int) -> float:
        """Return α at step t. It is 1, for no guidance, until there is an h."""
        guided_steps = t if self.guide_samples else t - 1  # before this one
        return 1 - self.gamma**guided_steps * (1 - self.alpha) if guided_steps >= 0 else 1.0

    def points(self, step: Step) -> Array:
        alpha = self._alpha_at(step.t)
        v = np.sqrt(alpha / step.d) * step.rng.normal(self.N, step.d)
        if alpha < 1:
            h = step.known.loss_gradient(step.x, step.state["draws"]).mean(axis=2)  # (R, 1, d)
            length = np.sqrt(np.vecdot(h, h))[..., None]
            v += step.rng.normal(self.N, 1) * (np.sqrt(1 - alpha) * h / np.where(length > 0, length, 1))
        step.state["v"] = v
        return step.x + step.mu * np.concatenate([v, -v], axis=1)

    def point_groups(self, step: Step) -> Array:
        return np.arange(2 * self.N) % self.N

    def gradient(self, step: Step, observed: Observed) -> Array:
        draws = observed.draws
        assert draws is not None
        step.state["draws"] = draws.reshape(len(draws), 1, -1, *draws.shape[3:])  # as if of one point
        slopes = (observed.mean[:, : self.N] - observed.mean[:, self.N :]) / (2 * step.mu)
        return (slopes.swapaxes(1, 2) @ step.state["v"])[:, 0] / self.N
