"""Array types, and a user's list of numbers as an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zobench.core import checks, limits
from zobench.errors import InputError

Array = NDArray[Any]
Arrays = dict[str, Array]


def vector(key: str, value: Any, dimension: int | None, *, finite: bool = True) -> Array:
    """Return a setting's `value`, one number for all coordinates or a list, as an array (d,); errors name it `key`."""
    entries = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(entries, list | tuple):
        entries = [entries] * (dimension or 1)
    if dimension is not None and len(entries) != dimension:
        raise InputError(
            f"{key} has {len(entries)} entries, but the problem has {dimension} coordinates. "
            f"Give {dimension}, or one number for all."
        )
    checks.integer(f"the length of {key}", len(entries), least=1, most=limits.DIMENSION)
    infinities = () if finite else (np.inf, -np.inf)
    return np.array([entry if entry in infinities else checks.number(key, entry) for entry in entries])


def as_decimals(values: Array) -> Array:
    """Return the values with float32's rounding undone, so 0.10000000149… becomes 0.1.

    A number that is short in binary or in decimals stays as it is.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        is_long = (values % 1 > 0) & (np.frexp(values)[0] * 2**12 % 1 > 0)
        is_rounded = is_long & (values.astype(np.float32) == values)
    decimals = values.astype(float)
    decimals[is_rounded] = [
        value if float(f"{value:.12g}") == value else float(str(np.float32(value)))
        for value in values[is_rounded]
    ]
    return decimals


def default_names(d: int) -> tuple[str, ...]:
    """Return x1, x2, …: the names of d coordinates that the user has not named."""
    return tuple(f"x{i + 1}" for i in range(d))


def stacked_draws(draws: list[Any], losses: Array) -> Array:
    """Return the draws as one array, with each whose loss is not finite replaced by the first whose loss is.

    Numbers and arrays of one shape are stacked; any other kind of draw is kept as an object.
    """
    is_sound = np.isfinite(losses)
    if not is_sound.all():
        stand_in = draws[is_sound.argmax()]
        draws = [draw if keeps else stand_in for draw, keeps in zip(draws, is_sound, strict=True)]
    numeric = all(isinstance(draw, int | float | np.number | np.ndarray) for draw in draws)
    if numeric and len({np.shape(draw) for draw in draws}) == 1:
        return np.array(draws)
    return np.fromiter(draws, dtype=object, count=len(draws))
