"""Zeroth-order methods for problems with decision-dependent distributions.

The names in `__all__` and in `zobench.theory.__all__` are the public Python interface. They load on first
use, so that `import zobench` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zobench.api.ask_tell import Optimizer
    from zobench.api.minimize import minimize
    from zobench.api.result import Result
    from zobench.core.method import Observed
    from zobench.errors import ZobenchError
    from zobench.methods.estimator import Estimator, Step
    from zobench.methods.solver import Solver
    from zobench.methods.updates import UpdateRule
    from zobench.problems.interface import Problem
    from zobench.store.frames import Results, load_results

__version__ = "0.4.0"
__all__ = [
    "Estimator",
    "Observed",
    "Optimizer",
    "Problem",
    "Result",
    "Results",
    "Solver",
    "Step",
    "UpdateRule",
    "ZobenchError",
    "load_results",
    "minimize",
]

_HOMES = {
    "Estimator": "methods.estimator",
    "Observed": "core.method",
    "Optimizer": "api.ask_tell",
    "Problem": "problems.interface",
    "Result": "api.result",
    "Results": "store.frames",
    "Solver": "methods.solver",
    "Step": "methods.estimator",
    "UpdateRule": "methods.updates",
    "ZobenchError": "errors",
    "load_results": "store.frames",
    "minimize": "api.minimize",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("zobench.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'zobench' has no attribute {name!r}")
    return getattr(import_module(f"zobench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "theory"]
