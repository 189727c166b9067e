"""The width of the part of the space that is worth a look, and the points that come before there is a model.

Throughout the surrogate, the space's origin is the start.
"""

import numpy as np
from scipy.spatial.distance import cdist

from zobench.core.arrays import Array
from zobench.space.space import Space

REACH = 0.3  # of the width: how far the design, and each later step, may go
_LOOSE = 1000  # bounds that are this many times the start's size may be no more than a formality
_LOOSE_WIDTH = 3  # times the start's size: the width within such bounds
_RUNGS = 4  # the distances that the ladder tries
_PAST_ALLOWED = 1.5  # times the distance to the farthest allowed point
_TOWARDS_FORBIDDEN = 0.7  # times the distance to the nearest forbidden point
_LEAST_DESIGN, _MOST_PER_COORDINATE = 6, 10  # points
_DIAGONAL = 0.15, 0.85  # of the way from the design's lowest corner to its highest
_OPTIONS = 8  # random points for each one of the design


def default_width(space: Space) -> Array:
    """Return the width (d,) of the region to search, judged from the bounds and the start, without any losses.

    It is the span, or three times the start's size within loose bounds.
    """
    size = np.maximum(np.where(space.origin == 0, 1, abs(space.origin)), space.increment / REACH)
    return np.where(space.span > _LOOSE * size, _LOOSE_WIDTH * size, space.span)


def _points_no_worse(space: Space, points: Array, losses: Array) -> Array:
    """Return the points, the start aside, whose loss is at most the start's worst loss.

    If the start has no finite loss, the median of all finite losses is the limit.
    """
    points, losses = points[np.isfinite(losses)], losses[np.isfinite(losses)]
    at_start = (points == space.origin).all(1)
    if at_start.all():
        return points[:0]
    limit = losses[at_start].max() if at_start.any() else np.median(losses)
    return points[~at_start & (losses <= limit)]


def width_of(space: Space, points: Array, losses: Array) -> Array:
    """Return the width (d,) of the region to search, enlarged to reach every point that did as well as the start."""
    farthest = abs(_points_no_worse(space, points, losses) - space.origin).max(0, initial=0)
    return np.clip(farthest / REACH, default_width(space), space.span)


def allowed_share(points: Array, losses: Array, width: Array) -> float:
    """Return the factor that shrinks the search's width if most losses are +inf (forbidden points), and else 1.

    It reaches well past those that were not, or most of the way to the nearest one that was.
    """
    allowed, forbidden = points[np.isfinite(losses)], points[np.isposinf(losses)]
    if not 0 < 2 * len(allowed) < len(forbidden):
        return 1
    good, bad = (abs((rows - allowed[0]) / (REACH * width)).max(1) for rows in (allowed, forbidden))
    return min(1, max(_PAST_ALLOWED * good.max(), _TOWARDS_FORBIDDEN * bad.min())) or 1


def _ladder(space: Space, points: Array, losses: Array) -> Array:
    """Return the trial points that remain for finding the search's width, where the bounds are far wider than the
    start's size.

    They are pairs at falling distances, and end once one does as well as the start. A start of 1e-6 in (0, 1) is
    one of 1 in (0, 1e6) in other units, so only losses can tell which width is meant.
    """
    loose = np.isfinite(space.span) & (default_width(space) < space.span)
    if not loose.any() or len(_points_no_worse(space, points, losses)):
        return points[:0]
    ratio = np.divide(space.span, default_width(space), out=np.ones(len(loose)), where=loose)
    steps = loose * REACH * default_width(space) * ratio ** np.linspace(1, 0, _RUNGS, endpoint=False)[:, None]
    low, high = space.around(space.origin, steps)
    # A side that a bound cuts short gives way to a third of the other.
    down = np.where(space.origin - low < steps / 3, space.origin + steps / 3, low)
    up = np.where(high - space.origin < steps / 3, space.origin - steps / 3, high)
    probes = np.where(loose, np.stack([up, down], 1), space.origin).reshape(-1, len(loose))
    return np.vstack([space.origin, space.origin, probes])[len(points) :]


def design_size(d: int, budget: int) -> int:
    """Return how many samples to take before the first model is fitted.

    They are the start, and a tenth of the budget, or two points a coordinate if a quarter of it pays for them.
    """
    return 1 + max(_LEAST_DESIGN, min(budget // 10, _MOST_PER_COORDINATE * d), min(2 * d, budget // 4))


def design(
    space: Space, points: Array, losses: Array, size: int, count: int, rng: np.random.Generator
) -> Array:
    """Return the next `count` points of the initial design: the `size` spread-out samples that precede the first model.

    It is the start, the ladder, and then points that are each the farthest of a few random ones from all before.
    Two of them move all coordinates together, since prices, stocks and capacities are often all too high or too
    low.
    """
    first, d = points.shape
    opening = _ladder(space, points, losses)
    if not len(opening) and not (points == space.origin).all(1).any():
        opening = space.origin[None]
    if len(opening):
        points = np.vstack([points, space.nearest(opening[:count])])
    # Farther if there are points to spare, or if the design has shown nothing.
    allowed = np.isfinite(losses).sum()
    width = width_of(space, points[:first], losses)
    spare = max(1, (size - 1) / (2 * d))
    width = np.where(
        np.isinf(space.span), default_width(space), width * np.where(width < space.span / 2, 1, spare)
    )
    centre = space.origin
    if allowed and np.isposinf(losses).any():  # the start may be at the edge of what is allowed, or past it
        centre = space.nearest(points[:first][np.isfinite(losses)].mean(0, keepdims=True))[0]
    width *= max(1, (allowed or np.isposinf(losses).sum()) / size)
    low, high = space.around(centre, REACH * width * allowed_share(points[:first], losses, width))
    while len(points) < first + count:
        options = space.nearest(rng.uniform(low, high, (_OPTIONS, d)))
        if d > 2 and len(points) in (1, 2):
            options = space.nearest(low + np.array(_DIAGONAL)[:, None] * (high - low))
        gaps = cdist(options / (high - low), points / (high - low)).min(1)
        points = np.vstack([points, options[gaps.argmax()]])
    return points[first:]
