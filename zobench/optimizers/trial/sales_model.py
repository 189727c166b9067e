"""The shop as a trial has learnt it: a model of the sales on an average day, and the user's loss under it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.response.draw_table import DrawTable
from zobench.optimizers.response.expected_loss import Correction, ExpectedLoss, latin_hypercube
from zobench.optimizers.response.family import DrawModel
from zobench.optimizers.response.local_quadratic import LocalQuadratic
from zobench.optimizers.trial.demand import Demand

RADIUS = 0.2  # as a share of x₀. Points y are prices in this unit.
_DRAWS = 24  # the days that an expected loss is averaged over


@dataclass(frozen=True)
class SalesModel(DrawModel):
    """A fitted model of the units that a shop sells on an average day, as a function of its prices.

    E units = level·exp((design(x) − usual)·θ), with the design of `Demand`. Their variance is Poisson's, if they are
    whole, plus (scatter + Var busy)·(E units)².
    """

    demand: Demand
    theta: Array  # (p,), the posterior's mean
    plausible: Array  # (B, p), draws from the posterior
    wary: Array  # the same, were a lasting memory as likely as none before the trial
    has_memory: bool  # whether the days show an effect of earlier prices
    usual: Array  # (k, p), the mean of the days' designs
    level: Array  # (k,), the mean units at that design, closed days included
    scatter: Array  # (k,), the variance of log units beyond Poisson's and the day's shock
    shock: float  # the variance of the shock that all entries share
    has_calendar: bool  # False: the days differ by no more than the entries' own noise
    days: DrawTable  # those that were fitted
    effects: Array  # (n, k), each day's log units at its prices, less those at the usual ones
    forecast: Array  # (n, k), its units by prices, weekday and covariates, were the level steady
    calendar: Array  # (n, k), its units at x₀, by weekday, covariates and the level as it wandered
    busy: Array  # (n,), its size against an average day; 0 if closed

    @cached_property
    def radius(self) -> Array:
        """The scale that each price is divided by, (d,), to give the model's points y: a fixed share of x₀."""
        return RADIUS * self.demand.x0

    @cached_property
    def is_whole(self) -> bool:
        """True if only whole units were sold."""
        return not (np.nan_to_num(self.days.draws) % 1).any()

    def mean(self, y: Array, theta: Array | None = None) -> Array:
        """Return the mean units sold, (n, k), at the scaled prices `y`, once customers are used to them.

        With B sets of parameters `theta` (B, p), it is (B, n, k).
        """
        design = self.demand.design(y * self.radius) - self.usual
        logs = design @ self.theta if theta is None else np.tensordot(theta, design, (1, 2))
        return self.level * np.exp(logs.clip(-20, 20))

    def sd(self, mean: Array) -> Array:
        """Return the standard deviation of each product's daily units at these means, busy and quiet days included."""
        return np.sqrt(self.is_whole * mean.clip(0.1) + (self.scatter + self.busy.var()) * mean**2)

    def draw(self, mean: Array, u: Array) -> Array:
        """Return simulated daily sales, made from the uniform numbers `u`, that vary like the observed days and average
        to `mean`.

        Their mean is exact, so that a profit has no luck in it.
        """
        busy = np.sort(self.busy)[((np.arange(u.shape[-2]) + 0.5) / u.shape[-2] * len(self.busy)).astype(int)]
        mean = mean.clip(0)
        rates = mean * (busy[:, None] + 1e-9)
        units = (rates + np.sqrt(self.is_whole * rates + self.scatter * rates**2) * ndtri(u)).clip(1e-300)
        units = units * mean / units.mean(axis=-2, keepdims=True)
        # Rounding the running total keeps the mean.
        return np.diff(units.cumsum(axis=-2).round(), axis=-2, prepend=0) if self.is_whole else units

    def local_quadratic(self, run: Run, x: Array, like: Array) -> LocalQuadratic:
        """Return an approximation of the expected loss near the prices x. `like` is a draw, for its shape."""
        expected = ExpectedLoss(run, self, 0 * x, self.radius, like.astype(int if self.is_whole else float))
        u = latin_hypercube(run, _DRAWS, like.size)
        return LocalQuadratic(expected, Correction(0 * x, 0 * x), self.demand.owners, x / self.radius, u)

    def elasticities(self, theta: Array) -> Array:
        """Return for each price the elasticity of its own product's sales, (..., d), under the parameters `theta` (...,
        p).

        It is the slope that a log-log line through the tried prices would have.
        """
        logs = np.log(self.days.x.clip(1e-300))
        off = logs - logs.mean(0)
        # Such a line is parallel to a parabola at this point.
        x = np.exp(logs.mean(0) + (off**3).sum(0) / (2 * (off**2).sum(0) + 1e-12))
        slopes = (self.demand.design(x + 1e-5 * np.diag(x)) - self.demand.design(x[None])) / 1e-5
        weights = (self.demand.owners == np.arange(len(x))[:, None]) * self.demand.shares
        return theta @ np.einsum("ik,ikp->pi", weights, slopes) / weights.sum(1).clip(1e-300)
