"""One direction for a whole epoch, for a population that adapts slowly: DFO(λ), after Liu, Li and Wai (2024)."""

import math
from dataclasses import dataclass

import numpy as np

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array
from zobench.core.keys import Memory, NonNegative


@dataclass(frozen=True, kw_only=True)
class DFO(Estimator):
    """A one-point estimator that keeps one random direction for a whole epoch of steps, for slow populations.

    Epoch k = 0, 1, … keeps one s on the unit sphere for τ = max(1, ⌈τ₀·log(1 + k)⌉) steps, of one point each.
    Its j-th step samples at x + μₖs, and moves x by −ηₖ·λ^(τ − j)·(d/μₖ)·f·s, where λ is `forgetting`.
    ηₖ = η/(1 + k)^`eta_power` and μₖ = μ/(1 + k)^`mu_power` fall by the epoch, which no schedule of a rule does.
    """

    tau0: NonNegative = 2.0
    forgetting: Memory = 0.25
    eta_power: NonNegative = 2 / 3
    mu_power: NonNegative = 1 / 6

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples a single point."""
        return 1

    def _place(self, step: Step) -> tuple[int, int, Array]:
        """Return the number of the current epoch, the number of the step within it, and that epoch's μ."""
        k, j = map(int, step.state.get("place", (0, 1)))
        return k, j, step.mu / (1 + k) ** self.mu_power

    def points(self, step: Step) -> Array:
        """Return the point x + μs, after drawing a new unit direction s if an epoch begins."""
        _, j, mu = self._place(step)
        if j == 1:
            u = step.rng.normal(1, step.d)
            step.state["s"] = u / np.sqrt(np.vecdot(u, u))[..., None]
        return step.x + mu * step.state["s"]

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the one-point gradient estimate, scaled down early in an epoch, and advance the epoch's step
        counter.
        """
        k, j, mu = self._place(step)
        tau = max(1, math.ceil(self.tau0 * math.log(1 + k)))
        step.state["place"] = np.array((k, j + 1) if j < tau else (k + 1, 1))
        weight = self.forgetting ** (tau - j) / (1 + k) ** self.eta_power
        return (weight * step.d / mu * observed.mean * step.state["s"])[:, 0]
