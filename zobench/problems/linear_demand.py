"""Izzo, Ying and Zou (2021): demand ξ ~ N(μ₀ − εx, σ²I) and f = −x·ξ. The optimum is μ₀/2ε, the stable point μ₀/ε."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Dimension, NonNegative, Positive
from zobench.core.streams import Streams
from zobench.problems.known import StandardProblem, offers_at_noise


@dataclass(frozen=True, kw_only=True)
class LinearDemand(StandardProblem):
    """Pricing d goods, each with a demand that falls by ε for each unit of its price x."""

    source = "Izzo et al."
    location_family = True

    dimension: Dimension = 5
    epsilon: Positive = 1.5
    sigma: NonNegative = 1.0

    @property
    def offers(self) -> tuple[str, ...]:
        """The names of what methods may use beside sampled losses, without "score" if there is no noise."""
        return offers_at_noise(super().offers, self.sigma)

    def draw_instance(self, rng: np.random.Generator) -> Arrays:
        """Return `mu0`, each good's mean demand at the price 0, drawn between 6 and 7."""
        return {"mu0": rng.uniform(6, 7, self.d)}

    def _mean_demand(self, x: Array) -> Array:
        """Return each good's mean demand at the prices x, (R, K, d)."""
        return self.instance["mu0"] - self.epsilon * x

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m Gaussian draws of the demands at each point x, (R, K, m, d)."""
        return self._mean_demand(x)[:, :, None] + self.sigma * rng.normal(x.shape[1], m, x.shape[2])

    def loss(self, x: Array, draws: Array) -> Array:
        """Return minus the revenue, −x·ξ, (R, K, m)."""
        return -np.vecdot(x[:, :, None], draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf = −ξ, (R, K, m, d)."""
        return -draws

    def score(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓ log Pr(ξ | x) of the Gaussian demands, (R, K, m, d)."""
        return -self.epsilon * (draws - self._mean_demand(x)[:, :, None]) / self.sigma**2

    def objective(self, x: Array) -> Array:
        """Return the exact F, minus the expected revenue, (R, K)."""
        return -np.vecdot(x, self._mean_demand(x))

    def optimum(self) -> Array:
        """Return the prices with the highest expected revenue within the bounds, (R, 1, d)."""
        return self.clip(self.instance["mu0"] / (2 * self.epsilon))

    def stable(self) -> Array:
        """Return the prices at which repeated retraining settles: those of zero mean demand, clipped to the bounds."""
        return self.clip(self.instance["mu0"] / self.epsilon)
