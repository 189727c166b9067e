"""The pricing model (the paper's appendix A.1): demand, loss, exact F and the best known optimum.

There are n products, with the prices x, the usual prices θ and the unit costs w. Each buyer picks product i with
probability pᵢ, or else nothing, and ξᵢ counts the units sold:

    pᵢ = exp(γᵢ(θᵢ − xᵢ)) / (a₀ + Σⱼ exp(γⱼ(θⱼ − xⱼ)))        γᵢ = 2π/(√6·θᵢ)        a₀ = n/10
    f(x, ξ) = Σᵢ wᵢ·cost(ξᵢ) − xᵢξᵢ

In cost(ξᵢ), a unit counts 2 up to 0.5·buyers/n units, 1 up to 1.5·buyers/n, and 3 beyond. kernels.py has the loops.
"""

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from zobench.core.arrays import Array
from zobench.core.streams import SharedStreams, Streams, generator
from zobench.problems.pricing import kernels

if TYPE_CHECKING:
    from zobench.space.space import Space

_KERNEL_BUYERS = 1024  # the kernel's time grows with the buyers; above this NumPy's sampler is quicker
_FEW_TERMS = 30  # up to so many, a binomial mean is summed as a polynomial
_STARTS, _SEARCH_STEPS = 12, 100
_best_known: dict[bytes, Array] = {}  # by instance: many batches of a sweep meet the same ones


@cache
def _log_choose(trials: int) -> Array:
    """Return the logarithms of the binomial coefficients C(trials, k), for k = 0 … trials."""
    log_factorial = np.array([math.lgamma(k + 1) for k in range(trials + 1)])
    return log_factorial[-1] - log_factorial - log_factorial[::-1]


def _binomial_mean(values: Array, trials: int, p: Array) -> Array:
    """Return E values[ξ] for ξ ~ Binomial(trials, p), for each entry of p. `values` is 0 beyond its end."""
    means = np.empty(p.shape)
    if len(values) <= min(_FEW_TERMS, trials) and trials <= _KERNEL_BUYERS:
        terms = values * [float(math.comb(trials, k)) for k in range(len(values))]
        kernels.binomial_polynomial(p.ravel(), trials, terms, means.reshape(-1))
    else:
        kernels.binomial_means(p.ravel(), _log_choose(trials), values, means.reshape(-1))
    return means


class Market:
    """The pricing model of R runs, from the products' usual prices `theta` and unit costs `w`, each (R, n).

    Prices x are (R, K, n).
    """

    def __init__(self, theta: Array, w: Array, buyers: int, space: "Space | None" = None) -> None:
        n = theta.shape[1]
        self.theta, self.w = np.ascontiguousarray(theta, float), np.ascontiguousarray(w, float)
        self.buyers, self.space = buyers, space
        self.gamma = 2 * np.pi / (np.sqrt(6) * self.theta)
        self.a0 = 0.1 * n
        low, high = self._kinks = 0.5 * buyers / n, 1.5 * buyers / n
        sold = np.arange(math.ceil(high))
        # cost(ξ) = 3ξ + offset + excess(ξ), and the excess ends at `high`, so E cost(ξ) is a short sum.
        self._offset = low - 2 * high
        self._excess = np.minimum(sold, low) - 2 * sold - self._offset

    def probabilities(self, x: Array) -> Array:
        """Return p, the chance that a buyer picks each product, (R, K, n)."""
        weights, rest = np.empty(x.shape), np.empty(x.shape[:2])
        kernels.choice_weights(np.ascontiguousarray(x, float), self.theta, self.gamma, self.a0, weights, rest)
        return weights / (weights.sum(axis=2) + rest)[..., None]

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m draws of the units sold, ξ ~ Multinomial(buyers, p), at each point, (R, K, m, n)."""
        if self.buyers > _KERNEL_BUYERS and not isinstance(rng, SharedStreams):
            return self._draw_with_numpy(x, m, rng)
        (runs, points, n), x = x.shape, np.ascontiguousarray(x, float)
        parts = []
        for served in range(0, self.buyers, kernels.MOST_BUYERS):
            buyers = min(kernels.MOST_BUYERS, self.buyers - served)
            keys, sold = np.ascontiguousarray(rng.bits(points, m)), np.empty((runs, points, m, n), np.int32)
            kernels.draw_sales(x, self.theta, self.gamma, self.a0, buyers, keys, sold)
            parts.append(sold)
        return sum(parts[1:], parts[0])

    def _draw_with_numpy(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m draws of the units sold, (R, K, m, n), from NumPy's multinomial, which is quicker for many
        buyers.
        """
        runs, points, n = x.shape
        sold = np.empty((runs, points, m, n), np.int32)
        chances = np.nan_to_num(self.probabilities(x))
        chances = np.pad(chances, ((0, 0), (0, 0), (0, 1)))  # NumPy gives the remainder to the last
        for r, source in enumerate(rng.generators):
            sold[r] = source.multinomial(self.buyers, chances[r, :, None], size=(points, m))[..., :n]
        return sold

    def loss(self, x: Array, draws: Array) -> Array:
        """Return f(x, ξ), the production cost minus the revenue, (R, K, m)."""
        x, sold = np.ascontiguousarray(x, float), np.ascontiguousarray(draws)
        losses = np.empty(draws.shape[:3])
        kernels.loss_kernel(sold.dtype)(x, sold, self.w, *self._kinks, losses)
        return losses

    def objective(self, x: Array) -> Array:
        """Return the exact F, (R, K). It needs only each product's own sales, which are binomial."""
        p = self.probabilities(x)
        sold = self.buyers * p
        cost = 3 * sold + self._offset + _binomial_mean(self._excess, self.buyers, p)
        return (self.w[:, None] * cost - x * sold).sum(axis=2)

    def mean_sales(self, x: Array) -> Array:
        """Return the expected units sold of each product at the prices x, (R, K, n)."""
        return self.buyers * self.probabilities(x)

    def best_known(self) -> Array:
        """Return the prices with the least F that a local search from several starts finds, (R, n), cached by
        instance.
        """
        shared = [np.array([self.buyers]), *([self.space.lower, self.space.upper] if self.space else [])]
        keys = [
            np.concatenate([*instance, *shared]).tobytes()
            for instance in zip(self.theta, self.w, strict=True)
        ]
        new = {key: r for r, key in enumerate(keys) if key not in _best_known}
        if new:
            rows = list(new.values())
            found = Market(self.theta[rows], self.w[rows], self.buyers, self.space)._search()
            _best_known.update(zip(new, found, strict=True))
        return np.array([_best_known[key] for key in keys])

    def _search(self) -> Array:
        """Return the best prices (R, n) of local descents from several starts. F is not convex, so it may have better.

        ∂F/∂xᵢ has the sign of xᵢ − (marginal costᵢ + 1/γᵢ + mean margin), so each price moves toward that
        markup rule, by a share that halves whenever it overshoots.
        """
        theta, w, gamma = self.theta[:, None], self.w[:, None], self.gamma[:, None]
        x = theta * generator(0, "optimum starts").uniform(0.8, 2.2, (_STARTS, theta.shape[2]))
        excess_of_one_more = np.diff(self._excess, append=0.0)
        share, previous = np.full(x.shape, 0.5), np.zeros(x.shape)
        for _ in range(_SEARCH_STEPS):
            p = self.probabilities(x)
            margin = x - w * (3 + _binomial_mean(excess_of_one_more, self.buyers - 1, p))
            surplus = margin - 1 / gamma - np.vecdot(p, margin)[..., None]
            share = np.where(surplus * previous < 0, share / 2, np.minimum(1.2 * share, 1))
            x, previous = x - share * surplus, surplus
            x = self.space.clip(x) if self.space else x
        return x[np.arange(len(x)), self.objective(x).argmin(axis=1)]
