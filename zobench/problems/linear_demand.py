"""Izzo, Ying and Zou (2021): demand ξ ~ N(μ₀ − εx, σ²I) and f = −x·ξ. The optimum is μ₀/2ε, the stable point μ₀/ε."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Dimension, NonNegative, Positive
from zobench.core.streams import Streams
from zobench.problems.known import Standard, offers_at_noise


@dataclass(frozen=True, kw_only=True)
class LinearDemand(Standard):
    """Pricing d goods, each with a demand that falls by ε for each unit of its price x."""

    source = "Izzo et al."
    location_family = True

    dimension: Dimension = 5
    epsilon: Positive = 1.5
    sigma: NonNegative = 1.0

    @property
    def offers(self) -> tuple[str, ...]:
        return offers_at_noise(super().offers, self.sigma)

    def draw_instance(self, rng: np.random.Generator) -> Arrays:
        return {"mu0": rng.uniform(6, 7, self.d)}

    def _mean_demand(self, x: Array) -> Array:
        return self.instance["mu0"] - self.epsilon * x

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        return self._mean_demand(x)[:, :, None] + self.sigma * rng.normal(x.shape[1], m, x.shape[2])

    def loss(self, x: Array, draws: Array) -> Array:
        return -np.vecdot(x[:, :, None], draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return -draws

    def score(self, x: Array, draws: Array) -> Array:
        return -self.epsilon * (draws - self._mean_demand(x)[:, :, None]) / self.sigma**2

    def objective(self, x: Array) -> Array:
        return -np.vecdot(x, self._mean_demand(x))

    def optimum(self) -> Array:
        return self.clip(self.instance["mu0"] / (2 * self.epsilon))

    def stable(self) -> Array:
        return self.clip(self.instance["mu0"] / self.epsilon)
