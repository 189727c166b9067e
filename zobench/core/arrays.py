"""Array types, and the box that decisions stay in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zobench import checks, limits
from zobench.core.saving import saveable
from zobench.errors import InputError

Array = NDArray[Any]
Arrays = dict[str, Array]


def vector(key: str, value: Any, dimension: int | None, *, finite: bool = True) -> Array:
    """One number for all coordinates, or a list of them, as an array of shape (d,)."""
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


@saveable
@dataclass(frozen=True, eq=False)
class Box:
    lower: Array  # (d,)
    upper: Array  # (d,)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)


def box_around(
    x0: Array, lower: Any, upper: Any, prefix: str = "problem.", holds_x0: bool = True
) -> Box | None:
    """The box with these bounds (None is no bound). Those that are set midway need not hold x₀."""
    if lower is None and upper is None:
        return None

    def side(name: str, value: Any, missing: float) -> Array:
        if isinstance(value, list | tuple):
            value = [missing if entry is None else entry for entry in value]
        return vector(prefix + name, missing if value is None else value, len(x0), finite=False)

    box = Box(side("lower", lower, -np.inf), side("upper", upper, np.inf))
    for i, (low, start, high) in enumerate(zip(box.lower, x0, box.upper, strict=True)):
        if low > high:
            raise InputError(f"{prefix}lower ({low:g}) is above {prefix}upper ({high:g}) in coordinate {i}.")
        if holds_x0 and not low <= start <= high:
            raise InputError(
                f"{prefix}x0 is {start:g} in coordinate {i}, outside its bounds [{low:g}, {high:g}]. "
                "Start inside the box."
            )
    return box


def numbered(d: int) -> tuple[str, ...]:
    """The names of coordinates that the user has not named."""
    return tuple(f"x{i + 1}" for i in range(d))
