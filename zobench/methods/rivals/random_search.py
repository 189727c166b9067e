"""Random search, after Bergstra and Bengio (2012)."""

from dataclasses import dataclass

import numpy as np

from zobench import Solver
from zobench.core.arrays import Array
from zobench.core.keys import Count, Positive

_STEPS = 50  # that the budget is cut into, so that the trace shows the progress


@dataclass
class _Search:
    """The state of one run of `RandomSearch`."""

    x0: Array
    lower: Array
    upper: Array
    left: int  # the points that the budget still pays for
    at_once: int  # the points of one step
    rng: np.random.Generator
    best: Array
    least_loss: float = np.inf


@dataclass(frozen=True, kw_only=True)
class RandomSearch(Solver):
    """A solver that tries x₀ and random points within `radius` of it, and recommends the one of least mean loss.

    Without a radius, a coordinate with two bounds is uniform between them, and the others have max(1, ‖x₀‖)/2.
    """

    m: Count = 25
    radius: Positive | None = None

    def start(self, x0: Array, lower: Array, upper: Array, budget: int, rng: np.random.Generator) -> _Search:
        """Return a new search from x0, which tries about a fiftieth of its `budget` of points in each step."""
        return _Search(x0, lower, upper, budget, min(1000, max(1, budget // _STEPS)), rng, x0)

    def ask(self, search: _Search) -> Array:
        """Return the next uniformly random points; the very first is x₀."""
        count = search.left if 0 < search.left < search.at_once else search.at_once
        points = np.tile(search.x0, (count, 1))
        boxed = np.isfinite(search.upper - search.lower) & (self.radius is None)
        points[:, boxed] = search.rng.uniform(search.lower[boxed], search.upper[boxed], (count, boxed.sum()))
        # Uniform on a sphere of two more dimensions is uniform in the ball.
        u = search.rng.normal(size=(count, (~boxed).sum() + 2))
        radius = self.radius or max(1.0, float(np.linalg.norm(search.x0[~boxed]))) / 2
        points[:, ~boxed] += radius * u[:, :-2] / np.linalg.norm(u, axis=1, keepdims=True)
        if search.least_loss == np.inf:
            points[0] = search.x0
        return points

    def tell(self, search: _Search, points: Array, losses: Array) -> None:
        """Count the points as tried, and keep the one with the least loss if it is the best so far."""
        search.left -= len(points)
        if losses.min() < search.least_loss:
            search.best, search.least_loss = points[losses.argmin()], losses.min()

    def recommend(self, search: _Search) -> Array:
        """Return the point with the least loss so far."""
        return search.best
