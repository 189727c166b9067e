"""The variables and signals that a new process inherits.

zobench's own processes hold BLAS to one thread, and a user's program gets the variables that the user set.
"""

import contextlib
import json
import os
import signal
from collections.abc import Iterable, Iterator

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_SET_BY_IMPORTS = {"KMP_INIT_AT_FORK": "FALSE", "KMP_DUPLICATE_LIB_OK": "True"}  # joblib, threadpoolctl
_CHANGED = _ONE_THREAD | _SET_BY_IMPORTS
_REPLACED = "ZOBENCH_REPLACED_VARIABLES"  # a variable itself, so that workers inherit it


def one_thread_variables() -> dict[str, str]:
    """Return the environment variables that limit BLAS to one thread, and one that stores the user's values."""
    users = users_environment()
    return _ONE_THREAD | {_REPLACED: json.dumps({name: users.get(name) for name in _CHANGED})}


def users_environment() -> dict[str, str]:
    """Return the environment as the user had it, before zobench and its imports changed any variable."""
    variables = dict(os.environ)
    for name, value in json.loads(variables.pop(_REPLACED, "{}")).items():
        if variables.get(name) == _CHANGED.get(name):  # or else the user's code has set it since
            variables[name] = value
    return {name: value for name, value in variables.items() if value is not None}


@contextlib.contextmanager
def signals_blocked(numbers: Iterable[int]) -> Iterator[None]:
    """Block exactly these signals within a `with` block, in this thread and in any process that it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_SETMASK, numbers)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
