"""Whether a column can be the past of one coordinate. A `start` of 0 says nothing about its size."""

import numpy as np

from zobench.core.arrays import Array

_FAR = 3  # times the start


def looks_like_logs(values: Array, start: float) -> bool:
    """True if `values` seem to be logarithms of prices near `start`: all are under half of it, and their median is near
    its log.
    """
    return start > 0 and np.nanmax(values) < start / 2 and abs(np.nanmedian(values) - np.log(start)) < 0.4


def distance_outside(values: Array, lower: float, upper: float) -> Array:
    """Return how far each value lies beyond the bounds, relative to their size; it is at most 0 for a value inside.

    The unit is half of the bounds' width, or half of the bound itself if that is larger.
    """
    width = upper - lower if np.isfinite(upper - lower) else 0.0
    distances = [0 * values]
    for sign, bound in ((-1, lower), (1, upper)):
        if np.isfinite(bound):
            unit = max(width, abs(bound)) / 2 or np.nanmax(np.abs(values)) / 2 or 1
            distances.append(sign * (values - bound) / unit)
    return np.max(distances, axis=0)


def describe_misfit(values: Array, start: float, lower: float, upper: float) -> str:
    """Return a phrase such as "far outside its bounds [1, 5]" if most `values` lie far from the bounds, or lacking a
    bound from `start`; otherwise "".
    """
    if np.nanmedian(distance_outside(values, lower, upper)) > 1:
        return f"far outside its bounds [{lower:g}, {upper:g}]"
    middle = np.nanmedian(values)
    is_high = upper == np.inf and middle > _FAR * start and np.nanmin(values) > start
    is_low = lower == -np.inf and middle < start / _FAR and np.nanmax(values) < start
    return f"far from its start, {start:g}" if start > 0 and (is_high or is_low) else ""
