"""Statistics on plain arrays."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from zobench.core.arrays import Array


def half_width(values: Array, level: float = 0.95) -> Array:
    """Of Student's interval for the mean along the first axis. NaN for a single value."""
    n = len(values)
    if n < 2:
        return np.full(values.shape[1:], np.nan)
    return stdtrit(n - 1, (1 + level) / 2) * values.std(axis=0, ddof=1) / math.sqrt(n)


def paired_p(differences: Array) -> float:
    """The two-sided p-value of the paired t-test."""
    n = len(differences)
    if n < 2:
        return math.nan
    mean, error = differences.mean(), differences.std(ddof=1) / math.sqrt(n)
    if error == 0:
        return float(mean == 0)
    return float(2 * stdtr(n - 1, -abs(mean) / error))


def holm(p: Array) -> Array:
    """Holm's adjusted p-values. A NaN stays one, and is not counted as a test."""
    adjusted = np.full(len(p), np.nan)
    ranks = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted[ranks] = np.minimum(1, np.maximum.accumulate(p[ranks] * np.arange(len(ranks), 0, -1)))
    return adjusted


def first_reach(samples: Array, values: Array, target: float) -> float:
    """The samples at the first checkpoint at or below the target; infinite if there is none."""
    reached = np.flatnonzero(values <= target)
    return float(samples[reached[0]]) if len(reached) else math.inf


def performance_profile(costs: Array, weights: Array, factors: Array) -> Array:
    """Dolan and Moré (2002): the weighted share of instances on which each method's cost is within each
    factor of the least. Costs are (methods, instances), with NaN for not run; the result is (methods, factors).
    """
    least = np.where(np.isnan(costs), np.inf, costs).min(axis=0)
    within = np.isfinite(costs)[..., None] & (costs[..., None] <= least[:, None] * factors)
    return (within * weights[:, None]).sum(axis=1) / (~np.isnan(costs) * weights).sum(axis=1, keepdims=True)


class Exponent(NamedTuple):
    value: float
    half_width: float  # of the 95% interval

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.half_width:.2f}"


def fit_exponent(x: Array, y: Array) -> Exponent:
    """The least-squares slope of log y on log x, over the points where y is finite and positive."""
    usable = np.isfinite(y) & (y > 0)
    if usable.sum() < 3:
        return Exponent(math.nan, math.nan)
    u, v = (np.log(values[usable]) - np.log(values[usable]).mean() for values in (x, y))
    slope = u @ v / (u @ u)
    error = math.sqrt(((v - slope * u) ** 2).sum() / (len(u) - 2) / (u @ u))
    return Exponent(slope, stdtrit(len(u) - 2, 0.975) * error)
