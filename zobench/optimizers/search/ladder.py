"""The scale of coordinates whose start is next to nothing within their bounds.

A start of 1e-6 in (0, 1) is one of 1 in (0, 1e6) in other units, so only losses can tell which scale is meant. Each
such coordinate moves alone, ever further, until the loss is worse than at x₀. Each distance is a rung of its ladder.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Query, Run
from zobench.core.roles import UNUSED
from zobench.optimizers.large_losses import mean
from zobench.optimizers.search.adaptation import space_of

_RUNG, _REPEATS = 10, 2  # the factor from one move to the next, and the samples of each
_PLANNED_RUNGS = 10  # that the budget should pay for in each group
_LOOSE = 100  # bounds that are so many times the guessed scale say that it may be wrong
_SHARE = 0.15  # of the budget, at the most
_WORSE = 3  # standard deviations of the losses at x₀


def loose_coordinates(run: Run, unit: Array) -> Array | None:
    """Return a mask (d,) of the coordinates whose bounds span over 100 times their guessed scale `unit`, or None if no
    scale is to be found by trial.

    A run in the real world stays near its start, so it has none.
    """
    span = space_of(run).span
    is_loose = np.isfinite(span) & (span > _LOOSE * unit)
    is_fresh = run.first is None and not len(run.record)
    return is_loose if is_loose.any() and is_fresh and not run.live_settings.live else None


def _next_moves(run: Run, unit: Array) -> Array:
    """Return each coordinate's next move from x₀, towards its farther bound, (d,)."""
    space, x0 = space_of(run), run.x0[0]
    return np.minimum(_RUNG * unit, space.span / 2) * np.where(space.upper - x0 >= x0 - space.lower, 1, -1)


def _groups(run: Run, is_climbing: Array) -> list[Array]:
    """Split the indices of the coordinates whose scale is still sought into as many groups as the budget pays for.

    The coordinates of a group move together.
    """
    most = max(1, int(_SHARE * run.budget / _PLANNED_RUNGS / _REPEATS))
    return np.array_split(np.flatnonzero(is_climbing), min(most, is_climbing.sum()))


def next_rungs(run: Run, unit: Array, is_climbing: Array) -> Query:
    """Return a query that moves each group of coordinates from x₀ by up to ten times its scale so far, to test that
    larger scale.

    No model reads these rows, as a loss that far out would drown the others.
    """
    moves, groups = _next_moves(run, unit), _groups(run, is_climbing)
    points = run.x0 + [moves * np.isin(np.arange(len(unit)), group) for group in groups]
    count = _REPEATS * len(points)
    return Query(points.repeat(_REPEATS, axis=0)[None], 1, np.arange(count), np.full(count, UNUSED))


def update_scales(run: Run, unit: Array, is_climbing: Array) -> tuple[Array, Array | None]:
    """Return the scales, raised where the latest trial move did no worse than x₀, and a mask of the coordinates to move
    further still, or None.
    """
    record, at_start, moves = run.record, run.record.at_start(), _next_moves(run, unit)
    rows = record.of_step(record.last_step)
    has_moved = record["asked"][rows] != run.x0
    limit = mean(at_start) + _WORSE * at_start.std() if len(at_start) else -np.inf
    is_no_worse = is_climbing & (has_moved & (record["loss"][rows, None] <= limit)).any(axis=0)
    unit = np.where(is_no_worse, np.abs(moves), unit)
    goes_on = is_no_worse & (unit < space_of(run).span / 2) & (run.spent < _SHARE * run.budget)
    return unit, goes_on if goes_on.any() else None
