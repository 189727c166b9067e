"""What the rows say without a model: which ones count, whether there is noise, and where samples fail."""

import numpy as np
from scipy.spatial.distance import cdist

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import Risk, find_large_losses, fit_risks, upper_median
from zobench.optimizers.repeats import Repeats
from zobench.optimizers.surrogate.opening import REACH
from zobench.space.space import Space

_FORBIDDING = 1e6  # times the range of the lower losses: a loss that high is a penalty
_LOWERED = 1e4  # times that range: what such a penalty is lowered to
_NEARNESS = 3  # a row's vote on safety falls with this power of the squared distance


def is_among(points: Array, others: Array) -> Array:
    """True for each point that equals one of the others."""
    return (cdist(points, others, "chebyshev") == 0).any(1)


def _lower_penalties(losses: Array) -> Array:
    """Return the losses with any huge penalty, such as 1e300, capped at about 10,000 times the range of the others.

    It stays as forbidding, but no longer rounds away the others' digits.
    """
    heights = np.unique(losses) - losses.min(initial=np.inf)
    upper = heights[max(1, len(heights) // 2 - 1) :]  # losses that converge have such gaps among the lowest
    below = upper[:-1][upper[1:] / _FORBIDDING > upper[:-1]]
    return np.minimum(losses, losses.min() + _LOWERED * below[-1]) if len(below) else losses


class Observations:
    """A run's samples, split into those with a finite loss, points that are not allowed (+inf) and lost samples (NaN).

    `points` and `losses` are the rows that the model gets. Among the losses that it is given, NaN is a lost sample,
    and +inf a forbidden point.
    """

    def __init__(self, space: Space, points: Array, losses: Array, width: Array) -> None:
        self.space, self.width = space, width
        # Rows from far beyond the width, such as the ladder's outer rungs, would drown the rest.
        used = np.isfinite(losses) & (abs(points - space.origin) <= width / REACH).all(1)
        self.points, self.losses = points[used], _lower_penalties(losses[used])
        self.forbidden, self.lost = points[np.isposinf(losses)], points[np.isnan(losses)]
        self.is_flat = len(np.unique(self.losses)) < 2
        self.repeats = Repeats(self.points, self.losses)
        self.is_exact = self.repeats.are_exact
        self.excess, self._limits = find_large_losses(self.losses)

    def risks(self) -> list[Risk]:
        """Return fitted models of the expected cost of rare large losses or gains that occur by chance, at a rate that
        depends on x.
        """
        spread = float(np.abs(self.losses[self.excess == 0] - upper_median(self.losses)).mean())
        return [
            risk for risk in fit_risks(self.points, self.excess, self._limits, spread) if not risk.is_wall
        ]

    def safety(self, candidates: Array, failed: Array) -> Array:
        """Return each candidate's estimated chance of giving a finite loss, judged by how near it is to the `failed`
        points.

        The rows that gave one vote against the `failed` points, and nearer ones count more.
        """
        if not len(failed):
            return np.ones(len(candidates))
        rows = np.vstack([self.points, failed])
        distances = cdist(candidates / self.width, rows / self.width, "sqeuclidean") + 1e-30
        votes = (distances.min(1, keepdims=True) / distances) ** _NEARNESS
        return votes[:, : len(self.points)].sum(1) / votes.sum(1)

    def first_allowed(self, ranked: Array) -> Array:
        """Return the first of the `ranked` points that is in the space and never gave +inf, as (1, d), or else (0, d).

        A history may hold points that are no longer allowed.
        """
        return ranked[self.space.allows(ranked) & ~is_among(ranked, self.forbidden)][:1]
