"""Multiproduct pricing (the paper's appendix A.1): x are prices, and ξ counts the units sold."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.problem import Problem, Simulator
from zobench.core.streams import generator


@dataclass(frozen=True, eq=False, kw_only=True)
class Pricing(Problem):
    kind = "pricing"

    prices: Array  # (n,), in their own units; θ is these over their maximum
    names: tuple[str, ...] = ()  # given for a user's list, whose prices the report then recommends
    buyers: int = 120
    cost_ratio: tuple[float, float] = (0.25, 0.5)

    @property
    def tuning_metrics(self) -> tuple[str, ...]:
        return (*super().tuning_metrics, "regret")

    @property
    def shape(self) -> Hashable:
        return self.dimension, self.buyers

    @classmethod
    def simulator(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Simulator:
        from zobench.problems.market import Market  # Numba loads only where runs are made

        first = problems[0]
        theta = np.array([problem.prices / problem.prices.max() for problem in problems])
        shares = {seed: generator(seed, "instance").random(first.dimension) for seed in set(seeds)}
        low, high = np.array([problem.cost_ratio for problem in problems]).T[..., None]
        rho = low + (high - low) * np.array([shares[seed] for seed in seeds])
        return Market(theta, rho * theta, first.buyers, first.box)


def synthetic_prices(count: int, seed: int) -> Array:
    """A stand-in for a week's list: log-normal around 220, with a few dear items."""
    spread = generator(seed, "synthetic prices").standard_normal(count)
    return np.round(220 * np.exp(math.log(1.8) * spread))
