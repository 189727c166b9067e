"""Performative gradient descent, after Izzo, Ying and Zou (2021)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge

from zobench.core.arrays import Array, Arrays
from zobench.core.method import Observed
from zobench.methods.estimator import Estimator, Step
from zobench.methods.rivals.rgd import direct_gradient


def _add_outer(state: Arrays, name: str, left: Array, right: Array) -> Array:
    """Add Σᵢ leftᵢ·rightᵢᵀ, over the middle axis, to the running sum `state[name]`, and return that sum."""
    state[name] = state.get(name, 0.0) + left.swapaxes(1, 2) @ right
    return state[name]


def _solve(gram: Array, right: Array) -> Array:
    """Return the pseudo-inverse of `gram` times `right`, for each run.

    Entries of `gram` that are not finite, as after divergence, count as 0.
    """
    return np.linalg.pinv(np.nan_to_num(gram, posinf=0, neginf=0), hermitian=True) @ right


@dataclass(frozen=True, kw_only=True)
class PerformativeGradient(Estimator):
    """PerfGD (Izzo, Ying and Zou, 2021), for Gaussian draws whose mean follows x.

    g = ∇ₓf + Jᵀ·E[f·Σ⁻¹(ξ − Eξ)]. J = dEξ/dx is fitted to all points deployed so far, and Σ is pooled over
    the steps. The points are x + μu, as the iterates alone need not span every direction.
    """

    needs = ("loss", "loss_gradient", "location_family")

    m: Annotated[int, Ge(2)] = 20

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples a single point."""
        return 1

    def least_steps(self, d: int) -> int:
        """Return 2d + 1, the number of steps after which it fits how the mean draw follows x."""
        return 2 * d + 1  # up to then it is `rgd`

    def points(self, step: Step) -> Array:
        """Return the point x + μu, for a new Gaussian direction u."""
        return step.x + step.mu * step.rng.normal(1, step.d)

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Add the draws to a linear fit of their mean on x, and return ∇ₓf plus the effect of x through that mean.

        Until there are enough points for the fit, return the mean of ∇ₓf alone.
        """
        assert observed.draws is not None
        state, m = step.state, self.m_at(step.t)
        xi = observed.draws.reshape(len(step.x), m, -1)
        mean = xi.mean(axis=1, keepdims=True)
        y = np.concatenate([observed.points, np.ones((len(xi), 1, 1))], axis=2)  # with an intercept
        weighted = m / self.m * y
        yy, y_xi = _add_outer(state, "yy", weighted, y), _add_outer(state, "y_xi", weighted, mean)
        # A step's scatter is about (m − 1)Σ. The pooled one is brought to the size of this step's.
        mean_m = (self.m + m) / 2
        scatter = _add_outer(state, "scatter", xi - mean, xi - mean) / ((step.t + 1) * (mean_m - 1) / (m - 1))
        direct = direct_gradient(step, observed)
        if step.t + 1 < self.least_steps(step.d):  # too few points to fit J
            return direct
        losses = step.known.loss(step.x, observed.draws).swapaxes(1, 2)
        by_mean = _solve(scatter, (xi - mean).swapaxes(1, 2) @ losses)
        return direct + (_solve(yy, y_xi)[:, :-1] @ by_mean)[..., 0]
