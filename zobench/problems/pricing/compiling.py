"""How the functions of kernels.py are compiled: by Numba, once, and then read from its cache."""

from collections.abc import Callable
from typing import Any

import numba


def compile_kernel(*argument_types: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function for these types at once, or loads it from Numba's cache.

    In a read-only install, Numba keeps that cache in the user's cache folder. If it cannot write there either,
    each process compiles for itself.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        """Return `function` compiled by Numba, through its disk cache if that can be written."""
        # NUMBA_DISABLE_JIT is meant for the user's own code. The kernels cannot run as Python.
        was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            return numba.njit(argument_types, cache=True, error_model="numpy", **options)(function)
        except (RuntimeError, OSError):  # it has found no folder for its cache, or the disk is full
            return numba.njit(argument_types, error_model="numpy", **options)(function)
        finally:
            numba.config.DISABLE_JIT = was_disabled

    return decorate
