"""Rare large losses. A fit of the usual ones leaves them out, so here they are put back into the mean."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.repeats import Repeats

WALL = 10  # the height, in spreads of the usual losses, that is enough to turn a search away
_GAP = 4  # a large deviation is so many times the largest usual one
_EVIDENCE = 20  # the Bayes factor at which their rate is taken to depend on x
_MOST_ROWS, _MOST_DIMENSIONS = 1000, 100


def middle(losses: Array) -> float:
    """A median that cannot overflow."""
    return float(np.partition(losses, len(losses) // 2)[len(losses) // 2])


def mean(losses: Array) -> float:
    """It cannot overflow, is exact if all are equal, and is NaN of none."""
    return float(losses[0] + ((losses - losses[0]) / len(losses)).sum()) if len(losses) else math.nan


def usual_limit(deviations: Array, losses: Array) -> float:
    """The size beyond which a deviation is large, as a gap sets the few larger ones apart. Or inf.

    A long tail has no such gap. A penalty counts as one value however often it is met, and so do losses that tie.
    """
    sizes = np.sort(np.abs(deviations))[len(deviations) // 2 :]
    for last in np.flatnonzero(sizes[1:] / _GAP > sizes[:-1]):
        is_usual = np.abs(deviations) <= sizes[last]
        usual, large = losses[is_usual], losses[~is_usual]
        if large.min() > usual.max():  # a penalty may come on top of the usual loss
            large = np.round(100 * ((large - large.min()) / (large.min() - usual.max())).clip(max=1e15))
        if len(np.unique(usual)) >= 5 * len(np.unique(large)):
            return 2 * float(sizes[last])
    return np.inf


def large_among(losses: Array, is_common: bool = False) -> tuple[Array, Array]:
    """Without a model: each loss's excess over those of its time, or 0; and the least excess that would show."""
    excess, limits = np.zeros(len(losses)), np.zeros(len(losses))
    parts = np.clip(len(losses) // (300 if is_common else 30), 1, 30)  # shared noise counts only once
    for rows in np.array_split(np.arange(len(losses)), parts) if len(losses) else ():
        excess[rows] = losses[rows] - middle(losses[rows])
        limits[rows] = min(usual_limit(excess[rows], losses[rows]), 2 * np.abs(excess[rows]).max())
    return np.where(np.abs(excess) > limits, excess, 0), limits


def _chance(log_odds: Array) -> Array:
    return np.exp(-np.logaddexp(0, -log_odds))


def _terms(z: Array) -> Array:
    return np.column_stack([np.ones(len(z)), z, z * z / 8])


@dataclass(frozen=True, eq=False)
class Risk:
    """size × the chance of a hit at x. The log odds are linear in each standardised coordinate and in its square."""

    size: float
    centre: Array
    scale: Array
    coefficients: Array  # (1 + 2d,)
    is_wall: bool  # whether x alone decides, as with a penalty

    @classmethod
    def fitted(cls, points: Array, is_hit: Array, size: float, evidence: float = _EVIDENCE) -> Self | None:
        """None unless the rows show that the chance depends on x. Until then, hits strike everywhere alike."""
        if is_hit.all() or not is_hit.any() or points.shape[1] > _MOST_DIMENSIONS:
            return None
        centre = points.mean(axis=0)
        scale = np.abs(points - centre).mean(axis=0)
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, np.inf)
        columns = _terms((points - centre) / scale)
        log_factor, coefficients = _logistic_by_evidence(columns, is_hit)
        if math.exp(min(log_factor, 99)) < evidence:
            return None
        odds = columns @ coefficients
        spared = (odds[~is_hit] >= np.median(odds[is_hit])).sum()
        # The fit may blur a wall that the search leans on. But then repeats at one point would sometimes differ.
        repeats = Repeats(points, is_hit)
        is_sharp = repeats.agree and _chance(odds[repeats.are_later & ~is_hit]).sum() > 4
        return cls(size, centre, scale, coefficients, bool(spared < is_hit.sum() / 4 or is_sharp))

    def at(self, points: Array) -> Array:
        return self.size * _chance(_terms((points - self.centre) / self.scale) @ self.coefficients)

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        """The same where the chance is small. Beyond a wall it goes on rising, so that its slope leads back."""
        z = (point - self.centre) / self.scale
        linear, square = self.coefficients[1:].reshape(2, -1)
        odds = self.coefficients[0] + z @ (linear + square * z / 8)
        slope = _chance(odds) * (linear + square * z / 4) / self.scale
        return self.size * float(np.logaddexp(0, odds)), self.size * slope


def risks(points: Array, excess: Array, limits: Array, unit: float) -> list[Risk]:
    """Of large losses and of large gains, as far as they depend on x. `unit` is the spread of the usual losses.

    No risk counts for more than so many rows could rule out.
    """
    found = []
    for sign in 1, -1:
        if len(sizes := sign * excess[is_hit := sign * excess > 0]) > 1:
            could_show = is_hit | (limits < middle(sizes))
            if risk := Risk.fitted(points[could_show], is_hit[could_show], mean(sizes)):
                most = WALL * unit * (1 if risk.is_wall else len(points))
                found.append(replace(risk, size=sign * min(risk.size, most)))
    return found


def _logistic_by_evidence(columns: Array, is_hit: Array) -> tuple[float, Array]:
    """The log Bayes factor against a constant chance, and the coefficients. The prior widens while that grows."""
    sides = [np.flatnonzero(side) for side in (is_hit, ~is_hit)]
    kept = [rows[:: -1 - len(rows) // _MOST_ROWS] for rows in sides]
    weights = np.repeat(
        [len(rows) / len(few) for rows, few in zip(sides, kept, strict=True)], [*map(len, kept)]
    )
    rows, start = np.concatenate(kept), np.zeros(columns.shape[1])
    start[0] = math.log(len(sides[0]) / len(sides[1]))
    constant, start = _logistic(columns[rows], is_hit[rows], weights, 1e-6, start)
    best = -math.inf, start
    for spread in 3.0 ** np.arange(-1, 6):
        if (fit := _logistic(columns[rows], is_hit[rows], weights, spread, best[1]))[0] < best[0]:
            break
        best = fit
    return best[0] - constant, best[1]


def _logistic(
    columns: Array, is_hit: Array, weights: Array, spread: float, start: Array
) -> tuple[float, Array]:
    """Laplace's log evidence under a normal prior, and the most probable coefficients, by Newton's method."""
    precision = np.r_[1e-4, np.full(len(start) - 1, spread**-2)]

    def cost(coefficients: Array) -> float:
        odds = columns @ coefficients
        return float(weights @ (np.logaddexp(0, odds) - is_hit * odds) + precision @ coefficients**2 / 2)

    best, least, gain = start, cost(start), math.inf
    while gain > 0.01:
        chances = _chance(columns @ best)
        hessian = (columns.T * (weights * chances * (1 - chances))) @ columns + np.diag(precision)
        step = np.linalg.solve(hessian, (weights * (is_hit - chances)) @ columns - precision * best)
        while (lower := cost(best + step)) > least + 1e-6:
            step /= 2
        best, least, gain = best + step, lower, least - lower
    return -least - (np.linalg.slogdet(hessian)[1] - np.log(precision).sum()) / 2, best
