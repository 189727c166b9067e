"""How units answer to prices, and what a fit holds.

With r = x/x₀, entry j's appeal is uⱼ = −eⱼ (r^λⱼ − 1)/λⱼ: λ = 0 is a constant elasticity e, λ = 1 an exponential
curve, and λ = 1 + e nearly a straight line. Its log units move by uⱼ − γ log Σᵢ shareᵢ exp uᵢ, so γ is the part of
a product's lost customers that the shop keeps. The parameters are θ = (e₁…eₖ, λ₁…λₖ, γ).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from zobench.core.arrays import Array


def size_of(x: Array, fallback: Array | float = 1.0) -> Array:
    """What a percentage of each price is a percentage of."""
    return np.where(x != 0, np.abs(x), fallback)


@dataclass(frozen=True)
class Demand:
    x0: Array  # (d,)
    owners: Array  # (k,)
    shares: Array  # (k,)

    def log_ratio(self, x: Array) -> Array:
        """log r of each entry's price, (..., k). Near a price of 0 it goes on as a line."""
        ratio = 1 + np.nan_to_num((x - self.x0) / size_of(self.x0))[..., self.owners]
        return np.log(ratio.clip(0.2)) + (ratio - 0.2).clip(max=0) / 0.2

    def _parts(self, theta: Array, x: Array) -> tuple[Array, Array, Array]:
        k, log_ratio = len(self.owners), self.log_ratio(x)
        bent = log_ratio * exprel((theta[..., k:-1] * log_ratio).clip(-20, 20))
        appeal = (-theta[..., :k] * bent).clip(-20, 20)
        return bent, appeal, np.log(np.exp(appeal) @ self.shares)[..., None]

    def response(self, theta: Array, x: Array) -> Array:
        """Log units at x less those at x₀, (..., k). θ (..., 2k + 1) and x (..., d) broadcast."""
        _, appeal, whole = self._parts(theta, x)
        return appeal - theta[..., -1:].clip(max=0.95) * whole

    def jacobian(self, theta: Array, x: Array) -> Array:
        """Of the response in θ, (n, k, 2k + 1)."""
        k, (bent, appeal, whole) = len(self.owners), self._parts(theta, x)
        by_shape = (self._parts(theta + 1e-5, x)[0] - bent) / 1e-5
        passed = np.eye(k) - min(theta[-1], 0.95) * (self.shares * np.exp(appeal - whole))[:, None]
        by_gamma = np.broadcast_to(whole[:, None], (len(x), k, 1))
        return -np.concatenate(
            [passed * bent[:, None], passed * (theta[:k] * by_shape)[:, None], by_gamma], 2
        )


@dataclass(frozen=True)
class Fit:
    demand: Demand
    theta: Array  # (2k + 1,), as of the last day
    covariance: Array  # of θ
    wary: tuple[Array, Array]  # both again, with a level so free that only nearby days are compared
    usual: Array  # (d,), the mean of the recent prices
    level: Array  # (k,), the mean units at those prices, over the recent days, closed ones included
    scatter: Array  # (k,), the variance of log units beyond Poisson's and the day's shock
    shock: float  # the variance of the shock that all entries share
    is_whole: bool
    is_trial: bool  # False: there is only a history
    time: Array  # (n,), of the rows that were fitted
    prices: Array  # (n, d)
    sold: Array  # (n,), the total of the cells that are known
    calendar: Array  # (n,), what those cells would have sold at x₀, by weekday, level and covariates
    busy: Array  # (n,), each day's size against an average day; 0 if closed
    history: "tuple[int, Fit] | None" = None  # its checksum and its own fit

    def mean(self, x: Array, theta: Array | None = None) -> Array:
        """Units on an average day, (..., k). Whatever θ is, they are known at the usual prices."""
        theta = self.theta if theta is None else theta
        return self.level * np.exp(self.demand.response(theta, x) - self.demand.response(theta, self.usual))

    def plausible(self, count: int, rng: np.random.Generator) -> Array:
        """Mirrored draws of θ from its posterior, (count, 2k + 1)."""
        values, vectors = np.linalg.eigh(self.covariance)
        offsets = rng.standard_normal((count // 2, len(values))) * np.sqrt(values.clip(0)) @ vectors.T
        return self.theta + np.vstack([offsets, -offsets])

    def noise(self, x: Array) -> Array:
        """The variance of each entry's log units on one day, apart from the shared shock, (k,)."""
        return self.scatter + self.is_whole / self.mean(x).clip(1e-3)

    def elasticities(self, theta: Array) -> Array:
        """Of the units that each price owns, (..., d), as a log-log line through the tried prices has them."""
        logs = np.log(np.abs(self.prices).clip(1e-300))
        off = logs - logs.mean(0)
        # Such a line is parallel to a parabola at this point.
        x = np.sign(self.usual) * np.exp(logs.mean(0) + (off**3).sum(0) / (2 * (off**2).sum(0) + 1e-12))
        theta, response = theta[..., None, :], self.demand.response
        moved = response(theta, x + 1e-5 * np.diag(x)) - response(theta, x)
        weights = (self.demand.owners == np.arange(len(x))[:, None]) * self.demand.shares
        return (moved * weights).sum(-1) / weights.sum(-1).clip(1e-300) / 1e-5
