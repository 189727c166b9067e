"""Checks of single settings. Each returns the value in its proper type, or refuses it by name."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from zobench.errors import InputError, unknown


def number(
    key: str, value: Any, *, above: float | None = None, least: float | None = None, most: float | None = None
) -> float:
    """A finite number. Text such as `1e-3` counts, because YAML and Hydra deliver some numbers as text."""
    try:
        if isinstance(value, bool):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must be a number, but is {value!r}.") from None
    if not math.isfinite(result):
        raise InputError(f"{key} must be a finite number, but is {value}.")
    if above is not None and result <= above:
        raise InputError(f"{key} must be greater than {above:g}, but is {result:g}.")
    if least is not None and result < least:
        raise InputError(f"{key} must be at least {least:g}, but is {result:g}.")
    if most is not None and result > most:
        raise InputError(f"{key} must be at most {most:g}, but is {result:g}.")
    return result


def integer(key: str, value: Any, *, least: int | None = None, most: int | None = None) -> int:
    """A whole number, also when written `1e5` or `08`."""
    real = number(key, value)
    if not real.is_integer():
        raise InputError(f"{key} must be a whole number, but is {value}.")
    result = int(value) if isinstance(value, numbers.Integral) else int(real)
    if least is not None and result < least:
        raise InputError(f"{key} must be at least {least:,}, but is {result:,}.")
    if most is not None and result > most:
        raise InputError(f"{key} must be at most {most:,}, but is {result:,}.")
    return result


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, but is {value!r}.")
    return value


def text(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise InputError(f"{key} must be a name, but is {value!r}.")
    return str(value)


def choice(key: str, value: Any, valid: Collection[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise unknown(key, value, valid)
    return value
