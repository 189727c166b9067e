"""Statistics on plain arrays."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache
from statistics import fmean
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy

from zobench.core.arrays import Array
from zobench.core.ranking import RankKey, rank_key

K = TypeVar("K", bound=Hashable)


def mean_and_sd(values: Array) -> tuple[float, float]:
    """Return the mean and the sample standard deviation, each NaN if the values are too few for it."""
    mean = values.mean() if len(values) else math.nan
    sd = values.std(ddof=1) if len(values) > 1 else math.nan
    return mean, sd


@cache
def t_quantile(degrees_of_freedom: int, level: float = 0.95) -> float:
    """Return how many standard errors Student's two-sided interval reaches to each side."""
    return float(scipy.stats.t.interval(level, degrees_of_freedom)[1])


def half_width(values: Array, level: float = 0.95) -> Array:
    """Return half the width of Student's interval for the mean along the first axis, or NaN for a single value."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return t_quantile(len(values) - 1, level) * scipy.stats.sem(values)


@dataclass(frozen=True)
class Ranking(Generic[K]):
    """Methods from the best to the worst."""

    order: list[K]
    best: list[K]  # several at a tie, and none without a result
    seeds: list[int]  # that the methods share
    remark: str  # if their seeds differ


def rank_methods(
    values: dict[K, dict[int, float]], average: Callable[[list[float]], float] = fmean
) -> Ranking[K]:
    """Rank methods by their values on the seeds that they share. Lower is better, and NaN is a failed run.

    A mean over survivors flatters, so fewer failures rank first. Methods with equally many failures are compared on
    the seeds on which all of them survived.
    """
    sets = [set(own) for own in values.values() if own]
    shared = sorted(set.intersection(*sets)) if sets else []
    failed = {
        key: {seed for seed in shared if math.isnan(own.get(seed, math.nan))} for key, own in values.items()
    }
    lost_by_equals: dict[int, set[int]] = {}
    for seeds in failed.values():
        lost_by_equals.setdefault(len(seeds), set()).update(seeds)

    def score(key: K) -> RankKey:
        """Return a method's share of failed runs, and its average on the seeds where no method with as many failures
        failed.
        """
        own = values[key]
        compared = set(shared) - lost_by_equals[len(failed[key])] or set(shared) - failed[key]
        on_all = rank_key([own.get(seed, math.nan) for seed in shared])
        on_compared = rank_key([own[seed] for seed in compared], average=average)
        return RankKey(on_all.failed_share, on_compared.average)

    scores = {key: score(key) for key in values}
    order, remark = sorted(scores, key=scores.__getitem__), ""
    if any(len(own) > len(shared) for own in sets):
        remark = "The methods' seeds differ. " + (
            f"They are ranked, and the best is marked, on the {len(shared)} that all share."
            if shared
            else "They share none, so they are not ranked."
        )
    best = [key for key in order if scores[key] == scores[order[0]] and scores[key].average < math.inf]
    return Ranking(order, best, shared, remark)


def first_reach(samples: Array, values: Array, target: float) -> float:
    """Return the number of samples spent when `values` is first at or below `target`, or infinity if it never is."""
    reached = np.flatnonzero(values <= target)
    return float(samples[reached[0]]) if len(reached) else math.inf


def performance_profile(costs: Array, weights: Array, factors: Array) -> Array:
    """Return the weighted share of instances on which each method's cost is within each factor of the least.

    This is the profile of Dolan and Moré (2002). Costs are (methods, instances), with NaN for not run; the result
    is (methods, factors).
    """
    least = np.where(np.isnan(costs), np.inf, costs).min(axis=0)
    within = np.isfinite(costs)[..., None] & (costs[..., None] <= least[:, None] * factors)
    return (within * weights[:, None]).sum(axis=1) / (~np.isnan(costs) * weights).sum(axis=1, keepdims=True)


class Exponent(NamedTuple):
    """The fitted exponent of a power law."""

    value: float
    half_width: float  # of the 95% interval

    def __str__(self) -> str:
        return "–" if math.isnan(self.value) else f"{self.value:.2f} ± {self.half_width:.2f}"


def fit_exponent(x: Array, y: Array) -> Exponent:
    """Return the least-squares slope of log y on log x, with the half-width of its 95% interval.

    Only points where y is finite and positive count.
    """
    usable = np.isfinite(y) & (y > 0)
    if usable.sum() < 3 or not np.ptp(x[usable]):
        return Exponent(math.nan, math.nan)
    log_x, log_y = np.log(x[usable]), np.log(y[usable])
    fit = scipy.stats.linregress(log_x, log_y)
    error = fit.stderr if np.ptp(log_y) else 0.0  # SciPy gives NaN for a level line
    return Exponent(fit.slope, t_quantile(len(log_x) - 2) * error)
