"""The allowed region, the width of the part that is worth a look, and the points that come before there is a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from zobench.core.arrays import Array

REACH = 0.3  # of the width: how far the design, and each later step, may go
_LOOSE = 1000  # bounds that are this many times the start's size may be no more than a formality
_RUNGS = 4
_OPTIONS = 8  # random points for each one of the design


@dataclass(frozen=True)
class Region:
    """Where points may lie. The arrays are (d,). `nearest` maps points (n, d) to the nearest allowed ones."""

    x0: Array
    lower: Array
    upper: Array
    increment: Array  # 0 where continuous
    nearest: Callable[[Array], Array]

    @property
    def span(self) -> Array:
        return self.upper - self.lower

    @property
    def narrow(self) -> Array:
        """The width if no point says otherwise: the span, or three times the start's size within loose bounds."""
        size = np.maximum(np.where(self.x0 == 0, 1, abs(self.x0)), self.increment / REACH)
        return np.where(self.span > _LOOSE * size, 3 * size, self.span)

    def around(self, centre: Array, radius: Array) -> tuple[Array, Array]:
        """A box within the bounds, of at least one increment to each side."""
        radius = np.maximum(radius, self.increment)
        return np.maximum(centre - radius, self.lower), np.minimum(centre + radius, self.upper)

    def holds(self, points: Array, width: Array) -> bool:
        """Whether all are allowed, but for rounding."""
        return bool((abs(self.nearest(points) - points) <= 1e-9 * width).all())

    def part(self, free: Array) -> "Region":
        """The region of these coordinates, with the others at the start."""

        def nearest(points: Array) -> Array:
            return self.nearest(self.whole(points, free))[:, free]

        return Region(self.x0[free], self.lower[free], self.upper[free], self.increment[free], nearest)

    def entered(self) -> "Region":
        """With the start moved inside, in case the bounds have changed since."""
        start = self.x0[None]
        return self if self.holds(start, abs(start)) else replace(self, x0=self.nearest(start)[0])

    def whole(self, points: Array, free: Array) -> Array:
        filled = np.tile(self.x0, (len(points), 1))
        filled[:, free] = points
        return filled


def _no_worse(region: Region, points: Array, losses: Array) -> Array:
    """The other points that did as well as the start's worst sample, or as the median if it has none."""
    points, losses = points[np.isfinite(losses)], losses[np.isfinite(losses)]
    at_start = (points == region.x0).all(1)
    if at_start.all():
        return points[:0]
    return points[~at_start & (losses <= (losses[at_start].max() if at_start.any() else np.median(losses)))]


def width_of(region: Region, points: Array, losses: Array) -> Array:
    """(d,). Wide enough to reach every point that did as well as the start."""
    farthest = abs(_no_worse(region, points, losses) - region.x0).max(0, initial=0)
    return np.clip(farthest / REACH, region.narrow, region.span)


def crowding(points: Array, losses: Array, width: Array) -> float:
    """The share of the width that is worth a look, if most points were forbidden.

    It reaches well past those that were not, or most of the way to the nearest one that was.
    """
    allowed, forbidden = points[np.isfinite(losses)], points[np.isposinf(losses)]
    if not 0 < 2 * len(allowed) < len(forbidden):
        return 1
    good, bad = (abs((rows - allowed[0]) / (REACH * width)).max(1) for rows in (allowed, forbidden))
    return min(1, max(1.5 * good.max(), 0.7 * bad.min())) or 1


def _ladder(region: Region, points: Array, losses: Array) -> Array:
    """What is left of pairs of probes at falling distances, until one does as well as the start.

    A start of 1e-6 in (0, 1) is one of 1 in (0, 1e6) in other units, so only losses can tell which width is meant.
    """
    loose = np.isfinite(region.span) & (region.narrow < region.span)
    if not loose.any() or len(_no_worse(region, points, losses)):
        return points[:0]
    ratio = np.divide(region.span, region.narrow, out=np.ones(len(loose)), where=loose)
    steps = loose * REACH * region.narrow * ratio ** np.linspace(1, 0, _RUNGS, endpoint=False)[:, None]
    low, high = region.around(region.x0, steps)
    # A side that a bound cuts short gives way to a third of the other.
    down = np.where(region.x0 - low < steps / 3, region.x0 + steps / 3, low)
    up = np.where(high - region.x0 < steps / 3, region.x0 - steps / 3, high)
    probes = np.where(loose, np.stack([up, down], 1), region.x0).reshape(-1, len(loose))
    return np.vstack([region.x0, region.x0, probes])[len(points) :]


def design_size(d: int, budget: int) -> int:
    """The start, and a tenth of the budget, or two points a coordinate if a quarter of it pays for them."""
    return 1 + max(6, min(budget // 10, 10 * d), min(2 * d, budget // 4))


def design(
    region: Region, points: Array, losses: Array, size: int, count: int, rng: np.random.Generator
) -> Array:
    """The start, the ladder, and then points that are each the farthest of a few random ones from all before.

    Two of them move all coordinates together, since prices, stocks and capacities are often all too high or too low.
    """
    first, d = points.shape
    opening = _ladder(region, points, losses)
    if not len(opening) and not (points == region.x0).all(1).any():
        opening = region.x0[None]
    if len(opening):
        points = np.vstack([points, region.nearest(opening[:count])])
    # Farther if there are points to spare, or if the design has shown nothing.
    allowed = np.isfinite(losses).sum()
    width = width_of(region, points[:first], losses)
    spare = max(1, (size - 1) / (2 * d))
    width = np.where(
        np.isinf(region.span), region.narrow, width * np.where(width < region.span / 2, 1, spare)
    )
    centre = region.x0
    if allowed and np.isposinf(losses).any():  # the start may be at the edge of what is allowed, or past it
        centre = region.nearest(points[:first][np.isfinite(losses)].mean(0, keepdims=True))[0]
    width *= max(1, (allowed or np.isposinf(losses).sum()) / size)
    low, high = region.around(centre, REACH * width * crowding(points[:first], losses, width))
    while len(points) < first + count:
        options = region.nearest(rng.uniform(low, high, (_OPTIONS, d)))
        if d > 2 and len(points) in (1, 2):
            options = region.nearest(low + np.array([[0.15], [0.85]]) * (high - low))
        gaps = cdist(options / (high - low), points / (high - low)).min(1)
        points = np.vstack([points, options[gaps.argmax()]])
    return points[first:]
