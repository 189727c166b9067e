"""Miller, Perdomo and Zrnic (2021): ξ = (a, y) with a ~ N(0, Σ) and y = β·a + μ·x + noise, and f = (y − x·a)²/2.

F = ((x − β)ᵀΣ(x − β) + (μ·x)² + σ²)/2. The optimum is (Σ + μμᵀ)⁻¹Σβ, and the stable point β.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from annotated_types import Le

from zobench.core.arrays import Array
from zobench.core.keys import Count, NonNegative
from zobench.core.problem import BaseProblem
from zobench.core.streams import Streams, generator
from zobench.problems.known import METRICS, Solved, gaussian_offers, least_in_box


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(BaseProblem):
    described_metrics = METRICS
    source = "Miller et al."

    dimension: Annotated[Count, Le(1000)] = 5
    strength: NonNegative = 1.0  # ‖μ‖
    sigma: NonNegative = 0.5

    @property
    def offers(self) -> tuple[str, ...]:
        return gaussian_offers(self.sigma)

    def drawn(self, seed: int) -> tuple[Array, Array, Array]:
        """A root of Σ, with eigenvalues of Σ in [0.5, 1.5]; β; and μ, which leans towards β so that it matters."""
        rng, d = generator(seed, "instance"), self.d
        root = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.sqrt(rng.uniform(0.5, 1.5, d))
        beta = rng.normal(size=d)
        mu = beta + rng.normal(size=d) / 2
        return root, 2 * beta / np.linalg.norm(beta), self.strength * mu / np.linalg.norm(mu)

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Solved:
        return _Instances(problems[0], *map(np.array, zip(*map(problems[0].drawn, seeds), strict=True)))


class _Instances(Solved):
    def __init__(self, problem: Regression, root: Array, beta: Array, mu: Array) -> None:
        self.root, self.beta, self.mu, self.sigma = root, beta[:, None], mu[:, None], problem.sigma
        fits = list(zip(root.swapaxes(1, 2), beta, mu, strict=True))
        self.stable = np.array([[least_in_box(half, half @ b, problem.space)] for half, b, _ in fits])
        with_shift = [(np.vstack([half, m]), np.append(half @ b, 0)) for half, b, m in fits]
        self.optimum = np.array([[least_in_box(*system, problem.space)] for system in with_shift])

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        normal = rng.normal(x.shape[1], m, x.shape[2] + 1)
        a = np.vecdot(normal[..., None, :-1], self.root[:, None, None])
        y = np.vecdot(a, self.beta[:, None]) + np.vecdot(x, self.mu)[..., None] + self.sigma * normal[..., -1]
        return np.concatenate([a, y[..., None]], axis=3)

    def _errors(self, x: Array, draws: Array) -> Array:
        return np.vecdot(x[:, :, None], draws[..., :-1]) - draws[..., -1]

    def loss(self, x: Array, draws: Array) -> Array:
        return self._errors(x, draws) ** 2 / 2

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return self._errors(x, draws)[..., None] * draws[..., :-1]

    def score(self, x: Array, draws: Array) -> Array:
        noise = -self._errors(self.beta, draws) - np.vecdot(x, self.mu)[..., None]
        return noise[..., None] * self.mu[:, None] / self.sigma**2

    def objective(self, x: Array) -> Array:
        return (
            (((x - self.beta) @ self.root) ** 2).sum(axis=2) + np.vecdot(x, self.mu) ** 2 + self.sigma**2
        ) / 2
