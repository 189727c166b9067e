"""What the rows say without a model: which ones count, whether there is noise, and where samples fail."""

import numpy as np
from scipy.spatial.distance import cdist

from zobench.core.arrays import Array
from zobench.optimizers.surrogate.opening import REACH
from zobench.space.space import Space

_COINCIDENCE = 0.01  # repeats show that there is no noise if they would agree by chance less often than this
_NEARNESS = 3  # a row's vote on safety falls with this power of the squared distance


def among(points: Array, others: Array) -> Array:
    return (cdist(points, others, "chebyshev") == 0).any(1)


class Evidence:
    """`points` and `losses` are the rows that the model gets. NaN is a lost sample, and +inf a forbidden point."""

    def __init__(self, space: Space, points: Array, losses: Array, width: Array) -> None:
        self.space, self.width = space, width
        # Rows from far beyond the width, such as the ladder's outer rungs, would drown the rest.
        used = np.isfinite(losses) & (abs(points - space.origin) <= width / REACH).all(1)
        self.points, self.losses = points[used], losses[used]
        self.forbidden, self.lost = points[np.isposinf(losses)], points[np.isnan(losses)]
        self.is_flat = len(np.unique(self.losses)) < 2
        _, firsts, place = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        self.repeats = len(self.losses) - len(firsts)
        self.repeats_agree = bool((self.losses == self.losses[firsts][place.ravel()]).all())
        # Counts and 0/1 losses may agree by chance, as often as those of different points do.
        ties = np.unique(self.losses[firsts], return_counts=True)[1]
        chance = ties @ (ties - 1) / max(1, len(firsts) * (len(firsts) - 1))
        self.is_exact = self.repeats_agree and chance**self.repeats < _COINCIDENCE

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
