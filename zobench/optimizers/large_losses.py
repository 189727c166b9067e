"""Rare large losses. A fit of the usual ones leaves them out, so here they are put back into the mean."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.repeats import Repeats

WALL = 10  # the height, in spreads of the usual losses, that is enough to turn a search away
_GAP = 4  # a large deviation is so many times the largest usual one
_LEAST_BAYES_FACTOR = 20  # the Bayes factor at which their rate is taken to depend on x
_MOST_ROWS = 1000  # of the hits, and of the other rows, in a logistic regression
_MOST_DIMENSIONS = 100  # in which a risk is fitted
_USUAL_PER_LARGE = 5  # distinct usual losses for each distinct large one, at least
_PENALTY_LEVELS = 100  # large losses count as one value if they differ by less than the gap over this
_BLOCK_ROWS = 30  # successive rows that are compared with one median
_COMMON_BLOCK_ROWS = 300  # the same under common random numbers, as shared noise counts only once
_MOST_BLOCKS = 30
_WALL_SPARED = 0.25  # beyond a wall, fewer rows than this are spared for each hit
_WALL_MISSED_HITS = 4  # so many hits expected among repeats that met none also show a wall
_PRIOR_SPREADS = 3.0 ** np.arange(-1, 6)  # the standard deviations that are tried for the coefficients
_NO_SPREAD = 1e-6  # one that leaves only the intercept free
_INTERCEPT_PRECISION = 1e-4
_NEWTON_TOLERANCE = 0.01  # in the log posterior


def upper_median(losses: Array) -> float:
    """Return the upper median, which cannot overflow as the mean of two losses can."""
    return float(np.partition(losses, len(losses) // 2)[len(losses) // 2])


def mean(losses: Array) -> float:
    """Return the mean without overflow. It is exact if all losses are equal, and NaN if there are none."""
    return float(losses[0] + ((losses - losses[0]) / len(losses)).sum()) if len(losses) else math.nan


def usual_limit(deviations: Array, losses: Array) -> float:
    """Return the size beyond which one of the `deviations` is an outlier, or inf if no wide gap sets a few large ones
    apart.

    A long tail has no such gap. A penalty counts as one value however often it is met, and so do losses that tie.
    """
    sizes = np.sort(np.abs(deviations))[len(deviations) // 2 :]
    for last in np.flatnonzero(sizes[1:] / _GAP > sizes[:-1]):
        is_usual = np.abs(deviations) <= sizes[last]
        usual, large = losses[is_usual], losses[~is_usual]
        if large.min() > usual.max():  # a penalty may come on top of the usual loss
            in_gaps = (large - large.min()) / (large.min() - usual.max())
            large = np.round(_PENALTY_LEVELS * in_gaps.clip(max=1e15))
        if len(np.unique(usual)) >= _USUAL_PER_LARGE * len(np.unique(large)):
            return 2 * float(sizes[last])
    return np.inf


def find_large_losses(losses: Array, is_common: bool = False) -> tuple[Array, Array]:
    """Find the outliers among the losses, and return each loss's excess (n,) and each row's threshold (n,).

    The excess is the distance from the median of the rows around it, or 0 for a usual loss. The threshold is the least
    excess that would have shown there. `is_common` says that the rows share random numbers.
    """
    excess, limits = np.zeros(len(losses)), np.zeros(len(losses))
    if not len(losses):
        return excess, limits
    blocks = np.clip(len(losses) // (_COMMON_BLOCK_ROWS if is_common else _BLOCK_ROWS), 1, _MOST_BLOCKS)
    for rows in np.array_split(np.arange(len(losses)), blocks):
        excess[rows] = losses[rows] - upper_median(losses[rows])
        limits[rows] = min(usual_limit(excess[rows], losses[rows]), 2 * np.abs(excess[rows]).max())
    return np.where(np.abs(excess) > limits, excess, 0), limits


def _chance(log_odds: Array) -> Array:
    """Return the logistic function 1 / (1 + exp(−log_odds))."""
    return np.exp(-np.logaddexp(0, -log_odds))


def _terms(z: Array) -> Array:
    """Return the features (n, 1 + 2d) of the logistic regression for large losses: 1, z and z² / 8."""
    return np.column_stack([np.ones(len(z)), z, z * z / 8])


@dataclass(frozen=True, eq=False)
class Risk:
    """The expected cost of large losses at x: their size times their chance there, by logistic regression.

        risk(x) = size / (1 + exp(−c₀ − a·z − b·z² / 8)),   z = (x − centre) / scale

    `coefficients` holds c₀, a and b.
    """

    size: float
    centre: Array
    scale: Array
    coefficients: Array  # (1 + 2d,)
    is_wall: bool  # whether x alone decides, as with a penalty

    @classmethod
    def fit(
        cls, points: Array, is_hit: Array, size: float, least_bayes_factor: float = _LEAST_BAYES_FACTOR
    ) -> Self | None:
        """Fit the chance of a large loss as a function of x, and return it as a `Risk`, or None if it does not clearly
        depend on x.

        `is_hit` marks the points whose loss was large. That takes a Bayes factor of `least_bayes_factor`. Until then,
        hits are taken to strike everywhere alike.
        """
        if is_hit.all() or not is_hit.any() or points.shape[1] > _MOST_DIMENSIONS:
            return None
        centre = points.mean(axis=0)
        scale = np.abs(points - centre).mean(axis=0)
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, np.inf)
        columns = _terms((points - centre) / scale)
        log_factor, coefficients = _fit_logistic_with_best_prior(columns, is_hit)
        if math.exp(min(log_factor, 99)) < least_bayes_factor:
            return None
        odds = columns @ coefficients
        spared = (odds[~is_hit] >= np.median(odds[is_hit])).sum()
        # The fit may blur a wall that the search leans on. But then repeats at one point would sometimes differ.
        repeats = Repeats(points, is_hit)
        is_sharp = repeats.agree and _chance(odds[repeats.are_later & ~is_hit]).sum() > _WALL_MISSED_HITS
        return cls(size, centre, scale, coefficients, bool(spared < _WALL_SPARED * is_hit.sum() or is_sharp))

    def at(self, points: Array) -> Array:
        """Return the expected cost (n,) of large losses at the points (n, d): their size times their chance."""
        return self.size * _chance(_terms((points - self.centre) / self.scale) @ self.coefficients)

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        """Return a smooth penalty for large losses at one point, size · log(1 + exp(log odds)), and its gradient.

        That is the risk where the chance is small. Beyond a wall it goes on rising, so that its slope leads back.
        """
        z = (point - self.centre) / self.scale
        linear, square = self.coefficients[1:].reshape(2, -1)
        odds = self.coefficients[0] + z @ (linear + square * z / 8)
        slope = _chance(odds) * (linear + square * z / 4) / self.scale
        return self.size * float(np.logaddexp(0, odds)), self.size * slope


def fit_risks(points: Array, excess: Array, limits: Array, unit: float) -> list[Risk]:
    """Return up to two fitted `Risk`s, one for the rare large losses and one for the large gains, each only if its
    chance depends on x.

    `excess` and `limits` are as `find_large_losses` returns them, and `unit` is the spread of the usual losses. No
    risk counts for more than so many rows could rule out.
    """
    found = []
    for sign in 1, -1:
        is_hit = sign * excess > 0
        sizes = sign * excess[is_hit]
        if len(sizes) > 1:
            could_show = is_hit | (limits < upper_median(sizes))
            if risk := Risk.fit(points[could_show], is_hit[could_show], mean(sizes)):
                most = WALL * unit * (1 if risk.is_wall else len(points))
                found.append(replace(risk, size=sign * min(risk.size, most)))
    return found


def _fit_logistic_with_best_prior(columns: Array, is_hit: Array) -> tuple[float, Array]:
    """Fit a logistic regression of `is_hit` on `columns`, and return (log Bayes factor against a constant chance,
    coefficients).

    The prior widens for as long as the marginal likelihood grows. Many rows are thinned, and weighted to make up
    for it.
    """
    sides = [np.flatnonzero(side) for side in (is_hit, ~is_hit)]
    kept = [rows[:: -1 - len(rows) // _MOST_ROWS] for rows in sides]  # evenly spaced, from the latest back
    weights = np.concatenate(
        [np.full(len(few), len(rows) / len(few)) for rows, few in zip(sides, kept, strict=True)]
    )
    rows, start = np.concatenate(kept), np.zeros(columns.shape[1])
    start[0] = math.log(len(sides[0]) / len(sides[1]))
    constant, start = _fit_logistic(columns[rows], is_hit[rows], weights, _NO_SPREAD, start)
    highest, best = -math.inf, start
    for spread in _PRIOR_SPREADS:
        log_likelihood, coefficients = _fit_logistic(columns[rows], is_hit[rows], weights, spread, best)
        if log_likelihood < highest:
            break
        highest, best = log_likelihood, coefficients
    return highest - constant, best


def _fit_logistic(
    columns: Array, is_hit: Array, weights: Array, spread: float, start: Array
) -> tuple[float, Array]:
    """Return Laplace's log marginal likelihood of a logistic regression, and its most probable coefficients.

    They have a normal prior with the standard deviation `spread`, and are found by Newton's method.
    """
    precision = np.r_[_INTERCEPT_PRECISION, np.full(len(start) - 1, spread**-2)]

    def cost(coefficients: Array) -> float:
        """Return the negative log posterior, up to a constant."""
        odds = columns @ coefficients
        return float(weights @ (np.logaddexp(0, odds) - is_hit * odds) + precision @ coefficients**2 / 2)

    best, least, gain = start, cost(start), math.inf
    while gain > _NEWTON_TOLERANCE:
        chances = _chance(columns @ best)
        hessian = (columns.T * (weights * chances * (1 - chances))) @ columns + np.diag(precision)
        step = np.linalg.solve(hessian, (weights * (is_hit - chances)) @ columns - precision * best)
        while (lower := cost(best + step)) > least + 1e-6:
            step /= 2
        best, least, gain = best + step, lower, least - lower
    return -least - (np.linalg.slogdet(hessian)[1] - np.log(precision).sum()) / 2, best
