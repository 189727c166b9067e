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


def merge_options(options: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords merged with `options`, under zobench's names. Warn of SciPy's that are of no use here."""
    if not isinstance(options, dict | None):
        raise InputError(f"options must be a dict, but is {options!r}.")
    given = {_SYNONYMS.get(key, key): value for key, value in ((options or {}) | keywords).items()}
    for key in ("jac", "hess", "hessp", "tol"):
        if given.pop(key, None):
            warnings.warn(
                f"zobench does not use {key}: it samples until the budget is spent.", RuntimeWarning, 3
            )
    return given


def unclaimed_arguments(method: Any, keywords: dict[str, Any], **ours: Any) -> dict[str, Any]:
    """Return zobench's own arguments such as `batch`, without those that a user's method claims for itself.

    A method or an update rule claims an argument by having a field of that name. Its value then moves into `keywords`,
    which is changed in place. Any other of `ours` that `keywords` holds is taken out of it, and wins.
    """
    fields = [getattr(part, "__dataclass_fields__", {}) for part in (method, keywords.get("optimizer"))]
    for key, value in ours.items():
        unset = False if key == "live" else None
        is_claimed = any(key in own for own in fields)
        if not is_claimed:
            ours[key] = keywords.pop(key, value)
        elif value is not unset:
            keywords[key], ours[key] = value, unset
    return ours


def scipy_callback(callback: Callable[..., Any]) -> Callable[[OptimizeResult], Any]:
    """Return a function of the result so far that calls the user's callback as SciPy would.

    The callback gets x, or the whole result if its only parameter is called `intermediate_result`.
    """
    with contextlib.suppress(TypeError, ValueError):
        if list(inspect.signature(callback).parameters) == ["intermediate_result"]:
            return lambda result: callback(intermediate_result=result)
    if not callable(callback):
        raise InputError(f"callback must be a function, but is {callback!r}.")
    return lambda result: callback(result.x)


def without_gradient(fun: Any, jac: Any) -> Any:
    """Return a function that gives only the loss, where `jac=True` says that `fun` gives (loss, gradient).

    SciPy wraps such a function in a cache, which is removed, as it would repeat a noisy loss.
    """
    if type(fun).__name__ == "MemoizeJac":
        fun, jac = fun.fun, True
    if jac is not True or not callable(fun):
        return fun

    @wraps(fun)
    def loss(*arguments: Any, **named: Any) -> Any:
        """Call `fun`, and return only the loss if it gives a pair (loss, gradient)."""
        answer = fun(*arguments, **named)
        return answer[0] if isinstance(answer, tuple | list) and len(answer) == 2 else answer

    return loss
