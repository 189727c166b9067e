"""Calling a part of a method, which may be a user's, and checking what it returns."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.errors import USER_FAULTS, UserCodeError, ZobenchError, describe

_TRACE_COLUMNS = ("run_id", "samples", "iteration", "obj", "x", "regret", "grad_norm_sq")


def call_user_code(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return function(*arguments). An exception becomes a `UserCodeError` that shows the user's line."""
    try:
        return function(*arguments)
    except ZobenchError:
        raise
    except USER_FAULTS as error:
        where = describe(error, inspect.unwrap(function).__code__.co_filename)
        raise UserCodeError(f"{function.__qualname__} raised {where}") from error


def call_for_array(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> Array:
    """Return function(*arguments) as an array of floats, or raise a `UserCodeError` if its shape is not `shape`."""
    answer = np.asarray(call_user_code(function, *arguments), dtype=float)
    if answer.shape != shape:
        raise UserCodeError(f"{function.__qualname__} must return shape {shape}, but gave {answer.shape}.")
    return answer


def call_for_groups(function: Callable[..., Any], count: int, *arguments: Any) -> Array | None:
    """Return function(*arguments), or raise unless it is None or one group number for each of `count` points."""
    if (answer := call_user_code(function, *arguments)) is None:
        return None
    groups = np.asarray(answer)
    is_whole = groups.shape == (count,) and groups.dtype.kind in "iu"
    if not (is_whole and groups.min() >= 0 and groups.max() < count):
        raise UserCodeError(
            f"{function.__qualname__} must return None, or {count} whole numbers from 0 to {count - 1}: one a point."
        )
    return groups


def call_for_columns(function: Callable[..., Any], runs: int, *arguments: Any) -> Arrays:
    """Return function(*arguments) as a dict of new arrays (R,), or raise if a name or shape is unfit for a trace.

    One number stands for all runs.
    """
    answer = call_user_code(function, *arguments)
    try:
        columns = {name: np.full(runs, np.ravel(values), float) for name, values in answer.items()}
    except (AttributeError, TypeError, ValueError):
        raise UserCodeError(
            f"{function.__qualname__} must return a dict of names and arrays of shape ({runs},), one number a run."
        ) from None
    for name in columns:
        if not (isinstance(name, str) and name.isidentifier()) or name in _TRACE_COLUMNS:
            raise UserCodeError(
                f"{function.__qualname__} cannot call a column {name!r}. Use letters, digits and _, "
                f"and none of {', '.join(_TRACE_COLUMNS)}."
            )
    return columns
