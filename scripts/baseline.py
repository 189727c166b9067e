"""The benchmark's baseline: ZO-GA as research scripts write it, with one oracle call a sample.

It takes its prices and agents from zobench, and nothing else. Only the descent is timed.
"""

import time
from collections.abc import Callable

import numpy as np

from zobench.core.arrays import Array

Oracle = Callable[[Array, np.random.Generator], float]


def pricing_oracle(prices: Array, buyers: int = 120) -> Oracle:
    n, theta = len(prices), prices / prices.max()
    gamma, w = 2 * np.pi / (np.sqrt(6) * theta), 0.375 * theta
    low, high = 0.5 * buyers / n, 1.5 * buyers / n
    weights = np.full(n + 1, 0.1 * n)  # the last is that of no purchase

    def sample(x: Array, rng: np.random.Generator) -> float:
        weights[:n] = np.exp(np.minimum(gamma * (theta - x), 600))
        sold = rng.multinomial(buyers, weights / weights.sum())[:n]
        cost = 2 * sold - np.maximum(sold - low, 0) + 2 * np.maximum(sold - high, 0)
        return float(w @ cost - x @ sold)

    return sample


def strategic_oracle(agents: Array) -> Oracle:
    def sample(x: Array, rng: np.random.Generator) -> float:
        agent, w = agents[rng.integers(len(agents))], x[:-1]
        z = w @ agent[:-1] + x[-1]
        if z < 0 and z * z < 2 * (w @ w):
            z = 0.0
        return float(np.logaddexp(0, z) - agent[-1] * z)

    return sample


def samples_a_second(oracle: Oracle, x0: Array, mu: float, step_size: float, budget: int = 5000) -> float:
    """Over runs with N = 1, 10 and 100, as in the benchmark's grid."""
    rng, started = np.random.default_rng(0), time.perf_counter()
    for N in (1, 10, 100) * 3:
        x = x0.copy()
        for _ in range(budget // (2 * N)):
            g = np.zeros(len(x))
            for _ in range(N):
                u = rng.standard_normal(len(x))
                g += (oracle(x + mu * u, rng) - oracle(x - mu * u, rng)) / (2 * mu) * u
            x -= step_size * g / N
    return 9 * budget / (time.perf_counter() - started)
