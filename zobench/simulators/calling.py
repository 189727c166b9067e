"""One call of a user's function: which arguments it gets, and what its answer may be."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import USER_FAULTS, InputError, UserCodeError, describe, is_overflow

Args = dict[str, Any] | tuple[Any, ...]


class Failure(UserCodeError):
    """An error in a user's simulator that makes only one sample fail.

    Other errors of a user's code, like a wrong shape, are faults in every sample.
    """

    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds  # the time-out that it ran into


class OutOfTime(Failure):
    """The error for a call of a program that was ended because `max_time` was reached.

    The sample has not failed, and is taken when the run goes on.
    """


def split_args(args: Args) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Return a user's `args` as positional and keyword arguments: a tuple gives the first, and a dict the second."""
    return ((), args) if isinstance(args, dict) else (args, {})


def with_generator(function: Callable[..., Any], args: Args) -> Callable[[Array, Any], Any]:
    """Wrap a user's function so that it is called as f(x, rng), with `args` filled in and the random generator passed
    on only if the function takes one.

    A parameter called `rng` gets it. So does the second one, if nothing else fills it and it is required or
    defaults to None.
    """
    extra, named = split_args(args)
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled callables have none
        return lambda x, rng: function(x, rng, *extra, **named)
    parameters = list(signature.parameters.values())
    slots = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    required = sum(p.default is p.empty and p.name not in named for p in slots)
    second = slots[0] if slots and slots[0].name not in named else None
    if second and second.name == "rng":
        way = "second"
    elif "rng" in list(signature.parameters)[1:]:
        way = "by name"
    elif extra:
        way = "second" if required > len(extra) else "not"
    elif second:
        way = "second" if second.default is second.empty or second.default is None else "not"
    elif not slots and any(p.kind == p.VAR_POSITIONAL for p in parameters):
        return _try_with_and_without_generator(
            function, named, parameters[0].kind == parameters[0].VAR_POSITIONAL
        )
    else:
        way = "not"
    leading = ["x", "rng"] if way == "second" else ["x"]
    more = {"rng": None} if way == "by name" else {}
    check_call(function, leading, extra, named | more)
    if way == "second":
        return (lambda x, rng: function(x, rng, *extra, **named)) if args else function
    if way == "by name":
        return lambda x, rng: function(x, *extra, rng=rng, **named)
    return lambda x, rng: function(x, *extra, **named)


def _try_with_and_without_generator(
    function: Callable[..., Any], named: dict[str, Any], tries_with: bool
) -> Callable[[Array, Any], Any]:
    """Wrap a function with *args as f(x, rng), which finds out at its first call whether to pass `rng` on.

    f(x, *a) may be SciPy's habit, and f(*a) a wrapper around any function. Only a call shows what they take.
    `tries_with` says which way is tried first.
    """
    ways = [lambda x, rng: function(x, **named), lambda x, rng: function(x, rng, **named)]
    if tries_with:
        ways.reverse()

    def call(x: Array, rng: Any) -> Any:
        """Call the user's function with or without `rng`, whichever has worked, or try both if neither has yet."""
        try:
            answer = ways[0](x, rng)
        except (TypeError, IndexError) as error:
            if len(ways) == 1:
                raise
            try:
                answer = ways[1](x, rng)
            except (TypeError, IndexError):
                raise error from None
            ways.reverse()
        del ways[1:]
        return answer

    return call


def check_call(target: Any, leading: list[str], extra: tuple[Any, ...], named: dict[str, Any]) -> None:
    """Refuse a target whose signature does not accept these arguments. `leading` names the first ones."""
    try:
        inspect.signature(target).bind(*leading, *extra, **named)
    except TypeError as error:
        call = f"{_origin(target).name}({', '.join([*leading, *(['*args'] if extra else []), *named])})"
        raise InputError(f"the simulator is called as {call}, which it does not accept: {error}.") from None
    except ValueError:  # compiled callables have no signature to check
        return


def _format_point(x: Array) -> str:
    """Return x as one line of text for a message, shortened if it has more than 40 entries."""
    return np.array2string(x, separator=", ", threshold=40, max_line_width=10_000, floatmode="unique")


class _Origin(NamedTuple):
    """Where a user's function is defined. A compiled one has only a name."""

    name: str
    file: str | None = None
    place: str = ""  # for a message: " (file, line 3)"


def _origin(function: Any) -> _Origin:
    """Return the name and the file of a user's function, and a text with its file and line for messages."""
    function = function.func if isinstance(function, partial) else function
    code = getattr(inspect.unwrap(function), "__code__", None)
    name = getattr(function, "__qualname__", type(function).__name__)
    if code is None:
        return _Origin(name)
    return _Origin(name, code.co_filename, f" ({code.co_filename}, line {code.co_firstlineno})")


def failure_for_exception(function: Any, x: Array, error: BaseException) -> Failure:
    """Return the failure that says which exception the function raised at x."""
    name, file, _ = _origin(function)
    cause = str(error) if isinstance(error, Failure) else describe(error, file)
    seconds = error.seconds if isinstance(error, Failure) else None
    kind = OutOfTime if isinstance(error, OutOfTime) else Failure
    failure = kind(f"{name} failed at x = {_format_point(x)} with {cause}", seconds)
    failure.__cause__ = error
    failure.is_overflow = isinstance(error, OverflowError | FloatingPointError) or is_overflow(error)
    return failure


def error_for_answer(
    function: Any, x: Array, what: str, kind: type[UserCodeError] = Failure
) -> UserCodeError:
    """Return the error that says that the function returned `what` at x, and not finite numbers."""
    name, _, place = _origin(function)
    hint = "; if it is defined only in a box, set bounds" if kind is Failure else ""
    error = kind(
        f"{name}{place} returned {what} at x = {_format_point(x)}. It must return finite numbers{hint}."
    )
    error.is_overflow = what in ("inf", "-inf", "nan")
    return error


def as_numbers(function: Any, x: Array, answer: Any, shape: tuple[int, ...]) -> Array:
    """Return `answer`, which `function` gave at x, as a float array of this shape, or raise if it is not numbers of
    that shape.

    Masked entries become NaN. Axes of length 1 may come and go.
    """
    if answer is None:
        raise error_for_answer(function, x, "None, which is not a number,")
    try:
        values = np.asanyarray(answer)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise error_for_answer(function, x, f"{answer!r:.60}, which is not a number,", UserCodeError)
    if values.shape != shape and values.squeeze().shape != tuple(n for n in shape if n != 1):
        wanted = f"shape {shape}" if shape else "one number"
        raise error_for_answer(function, x, f"shape {values.shape} in place of {wanted}", UserCodeError)
    return np.ma.filled(values.astype(float), np.nan).reshape(shape)


def call_for_finite(function: Any, x: Array, *rest: Any, shape: tuple[int, ...]) -> Any:
    """Return `function(x, *rest)`, called on a copy of x, or raise `UserCodeError` unless it gives finite numbers of
    this shape.
    """
    try:
        answer = function(x.copy(), *rest)
    except USER_FAULTS as error:
        raise failure_for_exception(function, x, error) from error
    if not shape and isinstance(answer, float) and math.isfinite(answer):
        return answer
    values = as_numbers(function, x, answer, shape)
    entries = np.atleast_1d(values)
    faulty = np.argwhere(~np.isfinite(entries))
    if len(faulty):
        first = tuple(faulty[0])
        raise error_for_answer(function, x[first[0]] if x.ndim == 2 else x, str(entries[first]))
    return values
