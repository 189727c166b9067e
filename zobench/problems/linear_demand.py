"""Izzo, Ying and Zou (2021): demand ξ ~ N(μ₀ − εx, σ²I) and f = −x·ξ. The optimum is μ₀/2ε, the stable point μ₀/ε."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import Dimension, NonNegative, Positive
from zobench.core.problem import BaseProblem
from zobench.core.streams import Streams, generator
from zobench.problems.known import METRICS, Solved, gaussian_offers


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearDemand(BaseProblem):
    described_metrics = METRICS
    source = "Izzo et al."

    dimension: Dimension = 5
    epsilon: Positive = 1.5
    sigma: NonNegative = 1.0

    @property
    def offers(self) -> tuple[str, ...]:
        return gaussian_offers(self.sigma)

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Solved:
        mu0 = [generator(seed, "instance").uniform(6, 7, (1, problems[0].d)) for seed in seeds]
        return _Instances(problems[0], np.array(mu0))


class _Instances(Solved):
    def __init__(self, problem: LinearDemand, mu0: Array) -> None:
        self.mu0, self.epsilon, self.sigma = mu0, problem.epsilon, problem.sigma
        self.optimum = problem.inside(mu0 / (2 * self.epsilon))
        self.stable = problem.inside(mu0 / self.epsilon)

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        return (self.mu0 - self.epsilon * x)[:, :, None] + self.sigma * rng.normal(x.shape[1], m, x.shape[2])

    def loss(self, x: Array, draws: Array) -> Array:
        return -np.vecdot(x[:, :, None], draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return -draws

    def score(self, x: Array, draws: Array) -> Array:
        return -self.epsilon * (draws - (self.mu0 - self.epsilon * x)[:, :, None]) / self.sigma**2

    def objective(self, x: Array) -> Array:
        return -np.vecdot(x, self.mu0 - self.epsilon * x)
