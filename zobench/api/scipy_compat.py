"""SciPy's arguments, so that `scipy.optimize.minimize(f, x0, method=zobench.minimize)` works too."""

import contextlib
import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

from scipy.optimize import OptimizeResult

from zobench.errors import InputError

_SYNONYMS = {"maxfev": "budget", "maxfun": "budget", "disp": "progress"}


def as_ours(options: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords with the entries of `options`, under our names."""
    if not isinstance(options, dict | None):
        raise InputError(f"options must be a dict, but is {options!r}.")
    given = {_SYNONYMS.get(key, key): value for key, value in ((options or {}) | keywords).items()}
    for key in ("jac", "hess", "hessp", "tol"):
        if given.pop(key, None):
            warnings.warn(
                f"zobench does not use {key}: it samples until the budget is spent.", RuntimeWarning, 3
            )
    return given


def unclaimed(method: Any, keywords: dict[str, Any], **ours: Any) -> dict[str, Any]:
    """Arguments that came later than a user's own method. One that it has a field for goes to the keywords."""
    fields = [getattr(part, "__dataclass_fields__", {}) for part in (method, keywords.get("optimizer"))]
    for key, value in ours.items():
        unset = False if key == "live" else None
        if not any(key in own for own in fields):
            ours[key] = keywords.pop(key, value)
        elif value is not unset:
            keywords[key], ours[key] = value, unset
    return ours


def scipy_callback(callback: Callable[..., Any]) -> Callable[[OptimizeResult], Any]:
    """It gets x, or the result so far if its only parameter is called `intermediate_result`."""
    with contextlib.suppress(TypeError, ValueError):
        if list(inspect.signature(callback).parameters) == ["intermediate_result"]:
            return lambda result: callback(intermediate_result=result)
    if not callable(callback):
        raise InputError(f"callback must be a function, but is {callback!r}.")
    return lambda result: callback(result.x)


def without_gradient(fun: Any, jac: Any) -> Any:
    """With `jac=True` the function returns a pair. SciPy wraps it in a cache, which would repeat a noisy loss."""
    if type(fun).__name__ == "MemoizeJac":
        fun, jac = fun.fun, True
    if jac is not True or not callable(fun):
        return fun

    @wraps(fun)
    def loss(*arguments: Any, **named: Any) -> Any:
        answer = fun(*arguments, **named)
        return answer[0] if isinstance(answer, tuple | list) and len(answer) == 2 else answer

    return loss
