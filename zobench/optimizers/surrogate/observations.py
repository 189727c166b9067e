"""What the rows say without a model: which ones count, whether there is noise, and where samples fail."""

import numpy as np
from scipy.spatial.distance import cdist

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import Risk, large_among, middle, risks
from zobench.optimizers.repeats import Repeats
from zobench.optimizers.surrogate.opening import REACH
from zobench.space.space import Space

_FORBIDDING = 1e6  # times the range of the lower losses
_NEARNESS = 3  # a row's vote on safety falls with this power of the squared distance


def among(points: Array, others: Array) -> Array:
    return (cdist(points, others, "chebyshev") == 0).any(1)


def _tamed(losses: Array) -> Array:
    """A penalty such as 1e300 is lowered to one that is as forbidding, and leaves the others' digits."""
    heights = np.unique(losses) - losses.min(initial=np.inf)
    upper = heights[max(1, len(heights) // 2 - 1) :]  # losses that converge have such gaps among the lowest
    below = upper[:-1][upper[1:] / _FORBIDDING > upper[:-1]]
    return np.minimum(losses, losses.min() + _FORBIDDING / 100 * below[-1]) if len(below) else losses


class Observations:
    """`points` and `losses` are the rows that the model gets. NaN is a lost sample, and +inf a forbidden point."""

    def __init__(self, space: Space, points: Array, losses: Array, width: Array) -> None:
        self.space, self.width = space, width
        # Rows from far beyond the width, such as the ladder's outer rungs, would drown the rest.
        used = np.isfinite(losses) & (abs(points - space.origin) <= width / REACH).all(1)
        self.points, self.losses = points[used], _tamed(losses[used])
        self.forbidden, self.lost = points[np.isposinf(losses)], points[np.isnan(losses)]
        self.is_flat = len(np.unique(self.losses)) < 2
        self.repeats = Repeats(self.points, self.losses)
        self.is_exact = self.repeats.are_exact
        self.excess, self._limits = large_among(self.losses)

    def dangers(self) -> list[Risk]:
        """Large losses or gains that strike by chance, and more often in some places than in others."""
        spread = float(np.abs(self.losses[self.excess == 0] - middle(self.losses)).mean())
        return [risk for risk in risks(self.points, self.excess, self._limits, spread) if not risk.is_wall]

    def safety(self, candidates: Array, failed: Array) -> Array:
        """The chance of getting a loss, by a vote of the rows that gave one against those that failed."""
        if not len(failed):
            return np.ones(len(candidates))
        rows = np.vstack([self.points, failed])
        distances = cdist(candidates / self.width, rows / self.width, "sqeuclidean") + 1e-30
        votes = (distances.min(1, keepdims=True) / distances) ** _NEARNESS
        return votes[:, : len(self.points)].sum(1) / votes.sum(1)

    def first_allowed(self, ranked: Array) -> Array:
        """The first of these points that may be deployed today, as (1, d), or none. A history may hold others."""
        return ranked[self.space.allows(ranked) & ~among(ranked, self.forbidden)][:1]
