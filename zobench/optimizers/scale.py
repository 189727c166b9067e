"""The size of each coordinate, before any sample has shown it."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run


def unit_of(run: Run) -> Array:
    """A first guess at each coordinate's scale, (R, d).

    It is |x₀ᵢ|, drawn towards the typical size of x₀'s entries, as one may be near 0 by chance. Bounds say
    more than a start does: they give half their range, unless that is over 20 times the largest entry. A
    start that is next to nothing within its bounds says nothing at all.
    """
    size = np.abs(run.start)
    is_set, largest = size > 0, size.max(axis=1, keepdims=True)
    logs = np.log(np.where(is_set, size, 1))
    typical = np.exp(logs.sum(axis=1, keepdims=True) / np.maximum(1, is_set.sum(axis=1, keepdims=True)))
    unit = np.where(is_set, np.clip(typical, size / 2, size * 4), typical)
    if run.space is None:
        return unit
    half = run.space.span / 2
    if run.space.texts:  # from 0, a shared budget is all that tells the scale
        unit = np.where((largest == 0) & run.space.rows.any(axis=0), run.space.scale / 4, unit)
    credible = np.where(largest > 0, np.maximum(2 * largest, unit), np.inf)
    return np.where(np.isfinite(half), np.where(half < 10 * credible, half, credible), unit)
