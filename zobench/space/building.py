"""From a user's bounds, increments and constraints to a checked space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array, as_decimals, default_names, vector
from zobench.errors import InputError
from zobench.space.constraints import read_constraints
from zobench.space.grid import Grid
from zobench.space.space import FLOAT32_ERROR, Space

# The most coordinates in constraints. A projection's time grows with the cube of their number.
MOST_TIED = 1_000


def with_bounds(
    space: Space | None, x0: Array, lower: Any, upper: Any, names: Sequence[str], prefix: str
) -> Space | None:
    """Return a new space with the bounds `lower` and `upper`, and the increments and constraints of `space`, or None if
    nothing restricts it.

    Bounds set midway need not hold x₀.
    """
    increment, constraints = (space.increment, space.constraints) if space else (None, None)
    return space_around(x0, lower, upper, increment, constraints, names, prefix, check_start=False)


def _increments(x0: Array, increment: Any, integrality: Any, names: Sequence[str], prefix: str) -> Array:
    """Return each coordinate's increment (0 if continuous, 1 if only `integrality` is set), or raise `InputError` for a
    bad one.
    """
    steps = _vector_with_default(prefix + "increment", increment, 0.0, len(x0))
    for step in steps:
        checks.number(prefix + "increment", step, least=0)
    flags = np.array(False if integrality is None else integrality, object)
    if not all(flag in (0, 1) for flag in flags.flat):
        raise InputError(f"{prefix}integrality must hold booleans, or 0 and 1, but is {integrality!r}.")
    whole = vector(prefix + "integrality", flags.astype(float), len(x0)) > 0
    for key, values in (("x0", x0), ("increment", steps)):
        fractional = np.flatnonzero(whole & (values % 1 != 0))
        if len(fractional):
            i = fractional[0]
            raise InputError(
                f"{prefix}{key} is {values[i]:.15g} for {names[i]}, which {prefix}integrality keeps whole. "
                "Give a whole number."
            )
    return np.where(whole & (steps == 0), 1.0, steps)


def _vector_with_default(key: str, value: Any, missing: float, d: int) -> Array:
    """Return `value` as d numbers, with `missing` in place of None.

    `key` names it in error messages.
    """
    if isinstance(value, list | tuple):
        value = [missing if entry is None else entry for entry in value]
    return vector(key, missing if value is None else value, d, finite=False)


def space_around(
    x0: Array,
    lower: Any = None,
    upper: Any = None,
    increment: Any = None,
    constraints: Any = None,
    names: Sequence[str] | None = None,
    prefix: str = "problem.",
    *,
    integrality: Any = None,
    check_start: bool = True,
) -> Space | None:
    """Build a `Space` from the user's bounds, increments and constraints, or return None if there are none; raise
    `InputError` if they are invalid.

    It is not empty, and it holds x₀ unless `check_start` is False. `prefix` stands before the keys in messages.
    Python's arguments have none, and may have passed through float32: the origin is then the x₀ that they meant.
    """
    x0, d = np.array(x0, float), len(x0)
    is_from_python = not prefix
    names = default_names(d) if names is None else tuple(names)
    steps = _increments(x0, increment, integrality, names, prefix)
    linear = read_constraints(constraints, names, prefix + "constraints")
    if lower is None and upper is None and not steps.any() and not linear:
        return None
    lower = _vector_with_default(prefix + "lower", lower, -np.inf, d)
    upper = _vector_with_default(prefix + "upper", upper, np.inf, d)
    rows = np.array([each.row for each in linear]).reshape(-1, d)
    least, most = np.array([each.least for each in linear]), np.array([each.most for each in linear])
    if is_from_python and steps.any():  # or else the grid would miss the bounds and the constraints
        x0, steps, lower, upper, rows, least, most = map(
            as_decimals, (x0, steps, lower, upper, rows, least, most)
        )
    if is_from_python and check_start:
        clipped = x0.clip(lower, upper)
        x0 = np.where(np.abs(clipped - x0) <= FLOAT32_ERROR * np.abs(x0), clipped, x0)
    lowest, highest = Grid(x0, steps).tighten_bounds(lower, upper)
    for i, (low, start, high) in enumerate(zip(lower, x0, upper, strict=True)):
        if low > high:
            raise InputError(f"{prefix}lower ({low:g}) is above {prefix}upper ({high:g}) in coordinate {i}.")
        if check_start and not low <= start <= high:
            raise InputError(
                f"{prefix}x0 is {start:g} in coordinate {i}, outside its bounds [{low:g}, {high:g}]. "
                "Start inside them."
            )
        if lowest[i] > highest[i] or low == np.inf or high == -np.inf:
            grid = f" in increments of {steps[i]:g} from {start:g}" if steps[i] else ""
            raise InputError(
                f"no point satisfies the bounds [{low:g}, {high:g}] of {names[i]}{grid}. Widen them."
            )
    space = Space(lowest, highest, steps, x0, rows, least, most, tuple(each.text for each in linear), names)
    tied = int(rows.any(axis=0).sum())
    if tied > MOST_TIED:
        raise InputError(f"{prefix}constraints may tie {MOST_TIED:,} coordinates, but tie {tied:,}.")
    if conflict := space.conflict(prefix + "constraints"):
        raise InputError(conflict)
    if is_from_python and check_start and linear:
        space = replace(space, origin=space.undo_float32(x0))
    if check_start and (faults := space.faults(space.clip(space.origin))):
        allowed = ", ".join(f"{value:.15g}" for value in space.nearest(x0))
        raise InputError(
            f"{prefix}x0 is not allowed: {'; '.join(faults)}. Start at a point that is, such as [{allowed}]."
        )
    return space
