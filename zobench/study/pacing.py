"""Points that people can use: with few digits, and each within `max_change` of the row before.

A *grain*, (d,), holds the power of ten that each coordinate is rounded to, or 0 for one that is not rounded.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Query, Run
from zobench.core.roles import PROBE, UNUSED

# So many grains at least fit into the spread of a step's points: for a phase that fits the record, and for any other.
_GRAINS_FITTING, _GRAINS_STEPPING = 5, 20
_SLACK = 1e-12  # relative; it keeps a move of exactly `max_change` allowed after rounding errors


def _power_of_ten(sizes: Array) -> Array:
    """Return the largest power of ten that is at most each size, or 0 for a size of 0."""
    return np.where(sizes > 0, 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1))), 0)


def three_digit_grain(run: Run) -> Array:
    """Return for each coordinate the power of ten to round to, so that about three digits of x₀ or of its range are
    left; or 0, for no rounding, unless the run is live and the coordinate continuous.
    """
    size = np.where(run.x0[0] == 0, np.inf, np.abs(run.x0[0]))
    if run.space:
        size = np.where(run.space.stepped, 0, np.minimum(size, run.space.upper - run.space.lower))
    return _power_of_ten(np.where(np.isfinite(size) & run.live_settings.live, size, 0) / 100)


def grain_for(run: Run, query: Query, before: Array, fits_record: bool) -> Array:
    """Return for each coordinate the power of ten to round a step's points to: finer than their spread, or the value in
    `before` where they do not differ.

    It is far below for a method that needs its own points back.
    """
    grains = _GRAINS_FITTING if fits_record else _GRAINS_STEPPING
    fine = _power_of_ten(np.ptp(query.points[0], axis=0) / grains)
    return np.where(fine > 0, np.minimum(three_digit_grain(run), fine), before)


def round_to_grain(x: Array, grain: Array, start: Array) -> Array:
    """Return x with each coordinate rounded to a multiple of its `grain`, unless that is 0.

    A coordinate that equals the start's stays as the user gave it.
    """
    step = np.where(grain > 0, grain, 1)
    nearest = np.where(step < 1, np.round(x / step) / np.round(1 / step), np.round(x / step) * step)
    return np.where((grain > 0) & (x != start), nearest, x)


def pace(run: Run, query: Query, grain: Array) -> Query:
    """Return the query with its points rounded, and each cut short to lie within `max_change` of the one before."""
    goals = run.nearest(round_to_grain(query.points[0], grain, run.x0[0]))
    if not run.live_settings.max_change:
        return query._replace(points=goals[None])
    rows = [run.record.last_point(run.x0[0])]
    for goal in goals:
        rows.append(_towards(run, rows[-1], goal, grain))
    points, roles = np.array(rows[1:]), query.roles
    if roles is not None:  # a sample on the way is no evidence of its goal
        is_short = (points != goals).any(axis=1).repeat(query.m)
        roles = np.where(is_short & (roles != UNUSED), PROBE, roles)
    return query._replace(points=points[None], roles=roles)


def _towards(run: Run, row: Array, goal: Array, grain: Array) -> Array:
    """Return the allowed point that goes from `row` as far towards `goal` as `max_change` lets it."""
    limit = run.live_settings.limit(row) * (1 + _SLACK)
    step = np.maximum(grain, run.space.increment if run.space else 0)
    in_whole_steps = np.floor(limit / step + 1e-9) * step
    most = np.where((step > 0) & (step <= limit), in_whole_steps, limit / (1 + 2 * _SLACK))
    for share in (1, 0.5, 0.25):  # constraints may push the nearest allowed point too far
        is_in_reach = np.abs(goal - row) <= share * limit
        moved = round_to_grain(row + np.sign(goal - row) * share * most, grain * (step <= limit), row)
        point = run.nearest(np.where(is_in_reach, goal, moved))
        if (np.abs(point - row) <= limit).all():
            return point
    return run.nearest(row)
