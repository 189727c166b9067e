"""What bench.py times under several versions of zobench. It prints the seconds, and the calls of f."""

import sys
import time

import numpy as np

import zobench


class Market:
    """Logit demand, with four buyers a product and costs that bend."""

    def __init__(self, products: int) -> None:
        self.theta, self.calls = np.random.default_rng(0).uniform(0.3, 1, products), 0

    def draw(self, x, rng):
        weights = np.exp(2.565 * (1 - x / self.theta))
        weights = np.concatenate([weights, 0.1 * len(self.theta) + 0 * weights[..., :1]], axis=-1)
        return rng.multinomial(4 * len(self.theta), weights / weights.sum(axis=-1, keepdims=True))[..., :-1]

    def loss(self, x, xi):
        self.calls += x.size // len(self.theta)
        cost = xi + np.minimum(xi, 2) + 2 * np.maximum(xi - 6, 0)
        return (0.375 * self.theta * cost - x * xi).sum(axis=-1)


def market(products: str, form: str) -> tuple[float, int]:
    def run(size: int, budget: int) -> int:
        model = Market(size)
        zobench.minimize(
            model, model.theta, budget=budget, method="response", vectorized=form == "vectorized"
        )
        return model.calls

    run(2, 20)  # the imports
    started = time.perf_counter()
    calls = run(int(products), 200)
    return time.perf_counter() - started, calls


def bowl(method: str) -> tuple[float, int]:
    times = []
    for _ in range(7):
        started = time.perf_counter()
        result = zobench.minimize(lambda x, rng: x @ x + rng.normal(), np.ones(5), budget=5000, method=method)
        times.append(time.perf_counter() - started)
    return min(times), result.nfev


if __name__ == "__main__":
    print(*{"market": market, "bowl": bowl}[sys.argv[1]](*sys.argv[2:]))
