"""Izzo, Ying and Zou (2021): ξ ~ N(√(1 + x), σ²) and f = xξ on [−1, 1]. The optimum is −2/3, the stable point −1."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import NonNegative
from zobench.core.streams import Streams
from zobench.errors import InputError
from zobench.problems.known import StandardProblem


@dataclass(frozen=True, kw_only=True)
class SquareRoot(StandardProblem):
    """A problem in one dimension whose mean draw, √(1 + x), is not linear in x."""

    source = "Izzo et al."

    sigma: NonNegative = 1.0

    def resolve_keys(self) -> dict[str, object]:
        """Return {}, or raise unless there is exactly one coordinate, with a lower bound of at least −1."""
        if self.d != 1 or self.space is None or self.space.lower[0] < -1:
            raise InputError("this problem has one coordinate, and needs problem.lower of at least −1.")
        return {}

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m Gaussian draws around √(1 + x) at each point, (R, K, m, 1)."""
        return np.sqrt(1 + x)[:, :, None] + self.sigma * rng.normal(x.shape[1], m, 1)

    def loss(self, x: Array, draws: Array) -> Array:
        """Return f = xξ, (R, K, m)."""
        return x * draws[..., 0]

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf = ξ, (R, K, m, 1)."""
        return draws

    def objective(self, x: Array) -> Array:
        """Return the exact F = x·√(1 + x), (R, K)."""
        return (x * np.sqrt(1 + x))[..., 0]

    def optimum(self) -> Array:
        """Return the minimiser of F, −2/3 clipped to the bounds, (R, 1, 1)."""
        return self.clip(np.full((len(self.seeds), 1, 1), -2 / 3))

    def stable(self) -> Array:
        """Return the point where repeated retraining settles, −1 clipped to the bounds, (R, 1, 1)."""
        return self.clip(np.full((len(self.seeds), 1, 1), -1.0))
