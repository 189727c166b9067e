"""Izzo, Ying and Zou (2021): ξ ~ N(√(1 + x), σ²) and f = xξ on [−1, 1]. The optimum is −2/3, the stable point −1."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import NonNegative
from zobench.core.streams import Streams
from zobench.errors import InputError
from zobench.problems.known import Standard


@dataclass(frozen=True, kw_only=True)
class SquareRoot(Standard):
    """A problem in one dimension whose draws follow x along a curve, so that it is no location family."""

    source = "Izzo et al."

    sigma: NonNegative = 1.0

    def resolved(self) -> dict[str, object]:
        if self.d != 1 or self.space is None or self.space.lower[0] < -1:
            raise InputError("this problem has one coordinate, and needs problem.lower of at least −1.")
        return {}

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        return np.sqrt(1 + x)[:, :, None] + self.sigma * rng.normal(x.shape[1], m, 1)

    def loss(self, x: Array, draws: Array) -> Array:
        return x * draws[..., 0]

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return draws

    def objective(self, x: Array) -> Array:
        return (x * np.sqrt(1 + x))[..., 0]

    def optimum(self) -> Array:
        return self.clip(np.full((len(self.seeds), 1, 1), -2 / 3))

    def stable(self) -> Array:
        return self.clip(np.full((len(self.seeds), 1, 1), -1.0))
