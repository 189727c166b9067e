"""Izzo, Ying and Zou (2021): ξ ~ N(√(1 + x), σ²) and f = xξ on [−1, 1]. The optimum is −2/3, the stable point −1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import NonNegative
from zobench.core.problem import BaseProblem
from zobench.core.streams import Streams
from zobench.errors import InputError
from zobench.problems.known import METRICS, Solved


@dataclass(frozen=True, eq=False, kw_only=True)
class SquareRoot(BaseProblem):
    offers = ("loss", "loss_gradient")
    described_metrics = METRICS
    source = "Izzo et al."

    sigma: NonNegative = 1.0

    def resolved(self) -> dict[str, object]:
        if self.d != 1 or self.space is None or self.space.lower[0] < -1:
            raise InputError("this problem has one coordinate, and needs problem.lower of at least −1.")
        return {}

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Solved:
        return _Instances(problems[0], len(seeds))


class _Instances(Solved):
    def __init__(self, problem: SquareRoot, runs: int) -> None:
        self.sigma = problem.sigma
        self.optimum, self.stable = (problem.inside(np.full((runs, 1, 1), x)) for x in (-2 / 3, -1.0))

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        return np.sqrt(1 + x)[:, :, None] + self.sigma * rng.normal(x.shape[1], m, 1)

    def loss(self, x: Array, draws: Array) -> Array:
        return x * draws[..., 0]

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return draws

    def objective(self, x: Array) -> Array:
        return (x * np.sqrt(1 + x))[..., 0]
