"""Checks of single settings. Each returns the value in its proper type, or refuses it by name."""

import math
import numbers
import operator
from collections.abc import Collection
from typing import Any, TypeVar, cast

from zobench.errors import InputError, unknown

T = TypeVar("T")
_BOUNDS = {
    "above": (operator.gt, "greater than"),
    "least": (operator.ge, "at least"),
    "below": (operator.lt, "less than"),
    "most": (operator.le, "at most"),
}


def _check_bounds(key: str, value: float, bounds: dict[str, float | None]) -> None:
    """Raise an `InputError` that names `key` if `value` breaks one of the `bounds`."""
    form = "," if isinstance(value, int) else "g"
    for name, bound in bounds.items():
        holds, words = _BOUNDS[name]
        if bound is not None and not holds(value, bound):
            raise InputError(f"{key} must be {words} {bound:{form}}, but is {value:{form}}.")


def number(key: str, value: Any, **bounds: float | None) -> float:
    """Return `value` as a float, or raise if it is not finite or breaks a bound `above`, `least`, `below` or `most`.

    Text such as `1e-3` counts, because YAML and Hydra deliver some numbers as text.
    """
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must be a number, but is {value!r}.") from None
    if not math.isfinite(result):
        raise InputError(f"{key} must be a finite number, but is {value}.")
    _check_bounds(key, result, bounds)
    return result


def integer(key: str, value: Any, **bounds: float | None) -> int:
    """Return `value` as an int, or raise if it is not whole or out of bounds.

    `1e5` and `08` count as whole. The bounds are those of `number`.
    """
    real = number(key, value)
    if not real.is_integer():
        raise InputError(f"{key} must be a whole number, but is {value}.")
    result = int(value) if isinstance(value, numbers.Integral) else int(real)
    _check_bounds(key, result, bounds)
    return result


def flag(key: str, value: Any) -> bool:
    """Return `value` if it is True or False, and otherwise raise an `InputError`."""
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, but is {value!r}.")
    return value


def text(key: str, value: Any) -> str:
    """Return `value` as a string, or raise an `InputError` unless it is a number or non-empty text."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real) or value == "":
        raise InputError(f"{key} must be a name, but is {value!r}.")
    return str(value)


def choice(key: str, value: Any, valid: Collection[T]) -> T:
    """Return `value` if it is in `valid`, and otherwise raise an error that suggests the nearest valid one."""
    if not isinstance(value, str | int | None) or value not in valid:
        raise unknown(key, value, map(str, valid))
    return cast(T, value)
