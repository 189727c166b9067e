"""The size of each coordinate, before any sample has shown it."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run

_LEAST_FACTOR, _MOST_FACTOR = 0.5, 4  # the scale stays between these multiples of |x₀ᵢ|
_LOOSE = 10  # bounds whose half range is so many times a credible scale are no guide
_ROOM_SHARE = 0.25  # of the room that the constraints leave a coordinate that starts at 0


def unit_of(run: Run) -> Array:
    """Return a first guess at each coordinate's scale, from x₀ and the bounds, with one row for each run: (R, d).

    It is |x₀ᵢ|, drawn towards the typical size of x₀'s entries, as one may be near 0 by chance. Bounds say more
    than a start does: they give half their range, unless that is over 20 times the largest entry. A start of all
    zeros says nothing. One that is merely tiny is believed here, and search/ladder.py tests it with samples.
    """
    size = np.abs(run.start)
    is_set, largest = size > 0, size.max(axis=1, keepdims=True)
    logs = np.log(np.where(is_set, size, 1))
    typical = np.exp(logs.sum(axis=1, keepdims=True) / np.maximum(1, is_set.sum(axis=1, keepdims=True)))
    unit = np.where(is_set, np.clip(typical, _LEAST_FACTOR * size, _MOST_FACTOR * size), typical)
    if run.space is None:
        return unit
    half = run.space.span / 2
    if run.space.has_constraints:  # from 0, only a constraint such as x1 + x2 <= 100 tells the scale
        unit = np.where((largest == 0) & run.space.rows.any(axis=0), _ROOM_SHARE * run.space.scale, unit)
    credible = np.where(largest > 0, np.maximum(2 * largest, unit), np.inf)
    from_bounds = np.where(half < _LOOSE * credible, half, credible)
    return np.where(np.isfinite(half), from_bounds, unit)
