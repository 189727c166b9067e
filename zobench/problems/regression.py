"""Miller, Perdomo and Zrnic (2021): ξ = (a, y) with a ~ N(0, Σ) and y = β·a + μ·x + noise, and f = (y − x·a)²/2.

F = ((x − β)ᵀΣ(x − β) + (μ·x)² + σ²)/2. The optimum is (Σ + μμᵀ)⁻¹Σβ, and the stable point β.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Le

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Count, NonNegative
from zobench.core.streams import Streams
from zobench.problems.known import StandardProblem, least_in_box, offers_at_noise


@dataclass(frozen=True, kw_only=True)
class Regression(StandardProblem):
    """Linear regression whose outcomes y shift with the deployed weights x.

    The top of this file states the model.
    """

    source = "Miller et al."
    location_family = True

    dimension: Annotated[Count, Le(1000)] = 5
    strength: NonNegative = 1.0  # ‖μ‖
    sigma: NonNegative = 0.5

    @property
    def offers(self) -> tuple[str, ...]:
        """The names of what methods may use beside sampled losses, without "score" if there is no noise."""
        return offers_at_noise(super().offers, self.sigma)

    def draw_instance(self, rng: np.random.Generator) -> Arrays:
        """Return one run's random regression model, with its optimum and the point where retraining settles.

        The model is a root of the features' covariance Σ, whose eigenvalues are in [0.5, 1.5], the true weights β, and
        the effect μ of x on the outcomes.
        """
        d = self.d
        root = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.sqrt(rng.uniform(0.5, 1.5, d))
        beta = rng.normal(size=d)
        mu = beta + rng.normal(size=d) / 2  # it leans towards β, so that it matters
        beta, mu = 2 * beta / np.linalg.norm(beta), self.strength * mu / np.linalg.norm(mu)
        return {
            "root": root,
            "beta": beta,
            "mu": mu,
            "optimum": least_in_box(np.vstack([root.T, mu]), np.append(root.T @ beta, 0), self.space),
            "stable": least_in_box(root.T, root.T @ beta, self.space),
        }

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m draws at each point, (R, K, m, d + 1): Gaussian features, and then an outcome that shifts with x."""
        root, beta, mu = (self.instance[name] for name in ("root", "beta", "mu"))
        normal = rng.normal(x.shape[1], m, x.shape[2] + 1)
        a = np.vecdot(normal[..., None, :-1], root[:, None])
        y = np.vecdot(a, beta[:, None]) + np.vecdot(x, mu)[..., None] + self.sigma * normal[..., -1]
        return np.concatenate([a, y[..., None]], axis=3)

    def _errors(self, x: Array, draws: Array) -> Array:
        """Return each draw's prediction by the weights x minus its outcome, (R, K, m)."""
        return np.vecdot(x[:, :, None], draws[..., :-1]) - draws[..., -1]

    def loss(self, x: Array, draws: Array) -> Array:
        """Return half the squared prediction error of each draw, (R, K, m)."""
        return self._errors(x, draws) ** 2 / 2

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf, the prediction error times the features, (R, K, m, d)."""
        return self._errors(x, draws)[..., None] * draws[..., :-1]

    def score(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓ log Pr(ξ | x), (R, K, m, d), which comes from the outcome's Gaussian noise."""
        beta, mu = self.instance["beta"], self.instance["mu"]
        noise = -self._errors(beta, draws) - np.vecdot(x, mu)[..., None]
        return noise[..., None] * mu[:, None] / self.sigma**2

    def objective(self, x: Array) -> Array:
        """Return the exact F, half the expected squared prediction error, (R, K)."""
        root, beta, mu = (self.instance[name] for name in ("root", "beta", "mu"))
        return ((((x - beta) @ root[:, 0]) ** 2).sum(axis=2) + np.vecdot(x, mu) ** 2 + self.sigma**2) / 2

    def optimum(self) -> Array:
        """Return the weights that minimise F within the bounds, (R, 1, d)."""
        return self.instance["optimum"]

    def stable(self) -> Array:
        """Return the weights within the bounds at which repeated retraining settles, (R, 1, d)."""
        return self.instance["stable"]
