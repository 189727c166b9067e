"""One call of a user's function: which arguments it gets, and what its answer may be."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import USER_FAULTS, InputError, UserCodeError, describe

Args = dict[str, Any] | tuple[Any, ...]


class Failure(UserCodeError):
    """A sample is lost. Other errors of a user's code, like a wrong shape, are faults in every sample."""

    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds  # the time-out that it ran into


def split(args: Args) -> tuple[tuple[Any, ...], dict[str, Any]]:
    return ((), args) if isinstance(args, dict) else (args, {})


def with_generator(function: Callable[..., Any], args: Args) -> Callable[[Array, Any], Any]:
    """The function as f(x, rng), however it takes the generator, if at all.

    A parameter called `rng` gets it. So does the second one, if nothing else fills it and it is required or
    defaults to None.
    """
    extra, named = split(args)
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
        return _with_or_without(function, named, parameters[0].kind == parameters[0].VAR_POSITIONAL)
    else:
        way = "not"
    leading, more = ["x", "rng"] if way == "second" else ["x"], {"rng": None} if way == "by name" else {}
    check_call(function, leading, extra, named | more)
    if way == "second":
        return (lambda x, rng: function(x, rng, *extra, **named)) if args else function
    if way == "by name":
        return lambda x, rng: function(x, *extra, rng=rng, **named)
    return lambda x, rng: function(x, *extra, **named)


def _with_or_without(
    function: Callable[..., Any], named: dict[str, Any], tries_with: bool
) -> Callable[[Array, Any], Any]:
    """f(x, *a) may be SciPy's habit, and f(*a) a wrapper around any function. Only a call shows what they take."""
    ways = [lambda x, rng: function(x, **named), lambda x, rng: function(x, rng, **named)]
    if tries_with:
        ways.reverse()

    def call(x: Array, rng: Any) -> Any:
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
    try:
        inspect.signature(target).bind(*leading, *extra, **named)
    except TypeError as error:
        call = f"{_origin(target)[0]}({', '.join([*leading, *(['*args'] if extra else []), *named])})"
        raise InputError(f"the simulator is called as {call}, which it does not accept: {error}.") from None
    except ValueError:  # compiled callables have no signature to check
        return


def _show(x: Array) -> str:
    return np.array2string(x, separator=", ", threshold=40, max_line_width=10_000, floatmode="unique")


def _origin(function: Any) -> tuple[str, str | None, str]:
    """The name, the file and the place of a user's function."""
    function = function.func if isinstance(function, partial) else function
    code = getattr(inspect.unwrap(function), "__code__", None)
    name = getattr(function, "__qualname__", type(function).__name__)
    if code is None:
        return name, None, ""
    return name, code.co_filename, f" ({code.co_filename}, line {code.co_firstlineno})"


class OutOfTime(Failure):
    """`max_time` has ended a program's call. The sample has not failed, and is taken when the run goes on."""


def raised(function: Any, x: Array, error: BaseException) -> Failure:
    name, file, _ = _origin(function)
    cause = str(error) if isinstance(error, Failure) else describe(error, file)
    seconds = error.seconds if isinstance(error, Failure) else None
    kind = OutOfTime if isinstance(error, OutOfTime) else Failure
    failure = kind(f"{name} failed at x = {_show(x)} with {cause}", seconds)
    failure.__cause__ = error
    return failure


def returned(function: Any, x: Array, what: str, kind: type[UserCodeError] = Failure) -> UserCodeError:
    name, _, place = _origin(function)
    cure = "; if it is defined only in a box, set bounds" if kind is Failure else ""
    return kind(f"{name}{place} returned {what} at x = {_show(x)}. It must return finite numbers{cure}.")


def numbers(function: Any, x: Array, answer: Any, shape: tuple[int, ...]) -> Array:
    """The answer in this shape, with NaN where it is masked. Axes of length 1 may come and go."""
    if answer is None:
        raise returned(function, x, "None, which is not a number,")
    try:
        values = np.asanyarray(answer)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise returned(function, x, f"{answer!r:.60}, which is not a number,", UserCodeError)
    if values.shape != shape and values.squeeze().shape != tuple(n for n in shape if n != 1):
        wanted = f"shape {shape}" if shape else "one number"
        raise returned(function, x, f"shape {values.shape} in place of {wanted}", UserCodeError)
    return np.ma.filled(values.astype(float), np.nan).reshape(shape)


def finite(function: Any, x: Array, *rest: Any, shape: tuple[int, ...]) -> Any:
    """Call the function on a copy of x, and insist on finite numbers of this shape."""
    try:
        answer = function(x.copy(), *rest)
    except USER_FAULTS as error:
        raise raised(function, x, error) from error
    if not shape and isinstance(answer, float) and answer - answer == 0:
        return answer
    values = numbers(function, x, answer, shape)
    for first in np.argwhere(~np.isfinite(np.atleast_1d(values))):
        raise returned(function, x[first[0]] if x.ndim == 2 else x, str(np.atleast_1d(values)[tuple(first)]))
    return values
