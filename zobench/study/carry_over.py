"""Whether a sample depends on the points that were tried before it, as the samples that a run takes anyway show.

The points of a step are tried in a random order. So unless the world carries something over, a point's offset from its
step's mean says nothing of the later losses, whatever F looks like and however the world drifts. The test multiplies
each offset with the later residuals, discounted by an inertia λ, and sets the sum against its own spread.
"""

from itertools import combinations_with_replacement

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.record import FREE, LARGEST, OK, Record

_INERTIAS = np.array([0.3, 0.65, 0.85])
_CHANCE = 2e-5  # of a false alarm, for each feature and inertia at each look
_GROWTH = 1.2  # of the samples between looks
_LEAST_ROWS = 24  # sound ones, for a test
_MOST_NUMBERS = 2**19  # in the points that a test looks at
_MOST_SPREADS = 4  # that a residual counts with
_MOST_DIMENSIONS = 100  # in which each coordinate is a feature
_FEW_DIMENSIONS = 4  # in which the fit of a point's own effect has all terms of second order


def is_due(before: int, after: int) -> bool:
    """True if the test for carry-over is due again: the sample count passed a power of 1.2 from `before` to `after`."""
    return before > 0 and int(np.log(after) / np.log(_GROWTH)) > int(np.log(before) / np.log(_GROWTH))


def shown_inertia(record: Record, steps: int) -> float:
    """Return roughly how strongly earlier points affect later losses (the inertia λ), or 0 if no test shows it.

    Only the first `steps` steps count. Of `_INERTIAS`, it is the one with the least p-value.
    """
    d = record["point"].shape[1]
    is_own = (record["step"] != FREE) & (record["step"] < steps) & ~np.isnan(record["point"][:, 0])
    rows = np.flatnonzero(is_own)[-_MOST_NUMBERS // d :]
    is_sound = record["status"][rows] == OK
    if is_sound.sum() < _LEAST_ROWS:
        return 0.0
    points = record["point"][rows]
    step = np.unique(record["step"][rows], return_inverse=True)[1]  # each row's, numbered from 0
    residuals = np.zeros(len(rows))
    residuals[is_sound] = _residuals(points[is_sound], record["loss"][rows[is_sound]], step[is_sound])
    offsets = _standardise(points, step)
    together = _standardise(offsets.sum(1, keepdims=True), step)
    distance = _standardise((offsets**2).sum(1, keepdims=True), step)
    features = [together, distance, offsets] if 1 < d <= _MOST_DIMENSIONS else [together, distance]
    p_values = [min(_p_value(own, residuals, step, inertia) for own in features) for inertia in _INERTIAS]
    return float(_INERTIAS[np.argmin(p_values)]) if min(p_values) < _CHANCE else 0.0


def _step_sums(values: Array, step: Array) -> Array:
    """Return for each row of values (n, k) the sum over its step, (n, k). The rows are in the order of steps."""
    is_first = np.diff(step, prepend=-1) > 0
    return np.add.reduceat(values, np.flatnonzero(is_first))[is_first.cumsum() - 1]


def _centre(values: Array, step: Array) -> Array:
    """Return the values less the mean of their step. What is only rounding error becomes 0."""
    offsets = values - _step_sums(values, step) / np.bincount(step)[step, None]
    return np.where(np.abs(offsets) > 1e-12 * np.abs(values), offsets, 0)


def _standardise(values: Array, step: Array) -> Array:
    """Return the values with a mean of 0 and a mean square of 1 in each step."""
    offsets = _centre(values, step)
    sizes = np.sqrt(_step_sums(offsets**2, step) / np.bincount(step)[step, None])
    return offsets / np.where(sizes > 0, sizes, 1)


def _polynomial_terms(points: Array) -> Array:
    """Return the columns of a polynomial in the standardised points."""
    z = _standardise(points, np.zeros(len(points), int))
    if z.shape[1] > _FEW_DIMENSIONS:
        return np.column_stack([z, z.sum(1) ** 2, (z**2).sum(1)])
    return np.column_stack([z, z**3, *(a * b for a, b in combinations_with_replacement(z.T, 2))])


def _residuals(points: Array, losses: Array, step: Array) -> Array:
    """Return the losses' residuals from a polynomial in the points and a mean for each step, scaled and clipped.

    It fits a few steps at a time, and divides their residuals by their mean absolute value.
    """
    size = max(2 * _LEAST_ROWS, 4 * _polynomial_terms(points[:1]).shape[1])
    window = np.searchsorted(step, step) * max(1, len(step) // size) // len(step)  # never splits a step
    found = np.zeros(len(losses))
    for rows in np.split(np.arange(len(step)), np.flatnonzero(np.diff(window)) + 1):
        own = losses[rows].clip(-LARGEST, LARGEST)
        own = _centre(own[:, None] / (np.abs(own).max() or 1), step[rows])[:, 0]
        terms = _centre(_polynomial_terms(points[rows]), step[rows])
        left = own - terms @ np.linalg.lstsq(terms, own)[0]
        spread = np.abs(left).mean()
        if spread > 1e-9 * np.abs(own).mean():
            found[rows] = (left / spread).clip(-_MOST_SPREADS, _MOST_SPREADS)
    return found


def _p_value(features: Array, residuals: Array, step: Array, inertia: float) -> float:
    """Return Hotelling's p-value for the hypothesis that `features` do not predict later residuals, which are
    discounted by the factor `inertia` for each row in between.

    The features, (n, k), sum to 0 in each step.
    """
    from scipy.linalg import solve_banded
    from scipy.special import chdtrc

    count, sizes = len(step), np.bincount(step)[step]
    bands = np.array([np.full(count, -inertia), np.ones(count)])
    later = solve_banded((0, 1), bands, np.append(residuals[1:], 0))  # Σ λᵏ⁻¹·rₜ₊ₖ
    # Each point leaves its step's other points to follow it, so a misfit at that point shows in them too.
    pairs = (sizes - (1 - inertia**sizes) / (1 - inertia)) / (1 - inertia)
    terms = features * (later + residuals * pairs / np.maximum(sizes * (sizes - 1), 1))[:, None]
    weights, _, rank, _ = np.linalg.lstsq(terms, np.ones(count), 1e-9)
    return float(chdtrc(rank, max(terms.sum(0) @ weights, 0))) if rank else 1.0
