"""The checkpoint of `minimize`: a log of samples, which is checked against the call's arguments."""

import contextlib
import hashlib
import inspect
import json
import numbers
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.history import History
from zobench.errors import InputError
from zobench.simulators import Custom
from zobench.store.locks import locked
from zobench.study.choice import Choice
from zobench.study.files import plain
from zobench.study.log import SampleLog

_DEPTH = 8
_USUAL: dict[str, Any] = {"batch": None, "live": False, "period": None, "max_change": None, "history": None}
_USUAL |= {"bounds": None, "increment": [], "constraints": []}


@contextlib.contextmanager
def opened(path: str | os.PathLike[str] | None) -> Iterator[SampleLog | None]:
    """A second call on the same file is refused meanwhile, as both would pay for the same samples."""
    if path is None:
        yield None
        return
    file = Path(path).expanduser()
    with locked(Path(f"{file.resolve()}.zobench.lock"), file):
        yield SampleLog(file)


def _content(value: Any, depth: int = _DEPTH) -> Any:
    """What a value holds, in a form that no version of Python or NumPy changes. Code counts by its name
    and by the values that it has captured.
    """
    if isinstance(value, numbers.Real | np.bool_):
        return float(value) if abs(float(value)) < 2**53 else str(value)
    if isinstance(value, str | bytes | complex | os.PathLike | range | None) or hasattr(value, "isoformat"):
        return str(value)
    if not depth:
        return type(value).__name__
    if inspect.ismethod(value):
        return _content([value.__func__, value.__self__], depth - 1)
    if inspect.isfunction(value):
        held = inspect.getclosurevars(value).nonlocals if value.__closure__ else {}
        return [value.__qualname__, _content([held, value.__defaults__], depth - 1)]
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    if hasattr(value, "__array__") or hasattr(value, "tocoo"):
        array = (
            np.asarray(value)
            if hasattr(value, "__array__")
            else np.vstack([*value.tocoo().coords, value.tocoo().data])
        )
        is_plain = array.dtype.kind in "biuf"
        entries = hashlib.sha256(array.astype("<f8").tobytes()).hexdigest() if is_plain else array.tolist()
        return [array.shape, _content(entries, depth - 1), _content(list(getattr(value, "columns", ())))]
    if isinstance(value, Mapping | set | frozenset):
        entries = value.items() if isinstance(value, Mapping) else value
        return sorted(json.dumps(_content(entry, depth - 1)) for entry in entries)
    if isinstance(value, list | tuple):
        return [_content(entry, depth - 1) for entry in value]
    public = {name: entry for name, entry in getattr(value, "__dict__", {}).items() if name[0] != "_"}
    with contextlib.suppress(Exception):  # whatever a user's object raises
        if not public or hasattr(value, "__slots__"):  # what it holds is then what pickle would write
            parts = value.__reduce_ex__(2)[1:]
            return [
                type(value).__name__,
                _content([[*p] if isinstance(p, Iterator) else p for p in parts], depth),
            ]
    return [type(value).__name__, _content(public, depth - 1)]


def begin(log: SampleLog, problem: Custom, choice: Choice, seed: int, budget: int) -> list[int]:
    """The budgets that the run has had, up to this one."""
    facts: dict[str, Any] = {"x0": problem.start, "seed": seed}
    facts |= _USUAL | (problem.space.facts if problem.space else {})
    facts |= {"method": choice.spec.name, **choice.options}
    facts |= {"maximize": problem.maximize, "common_random_numbers": problem.common_random_numbers}
    facts |= {"batch": problem.batch, **problem.world._asdict()}
    facts["history"] = facts["history"].whole() if isinstance(facts["history"], History) else facts["history"]
    facts["args"] = [arg if isinstance(arg, int | float | str) else None for arg in problem.args]
    facts["value in args"] = hashlib.sha256(json.dumps(_content(problem.args)).encode()).hexdigest()
    identity = json.loads(json.dumps(plain(facts), default=lambda value: type(value).__name__))
    grids = [json.dumps(each.get("increment", [])) for each in (identity, log.identity or {})]
    singles = [json.loads(grid, parse_float=np.float32) for grid in grids]
    # A release took float32's increments and origin to the last digit, and moved the bounds onto that grid.
    excused = (
        ("x0", "increment", "bounds", "constraints")
        if grids[0] != grids[1] and singles[0] == singles[1]
        else ()
    )
    for key, value in (_USUAL | log.identity).items() if log.identity else ():
        if identity.get(key, value) != value and key not in excused:
            raise InputError(
                f"{log.path} is the checkpoint of a run with another {key}. Name another file, or delete it."
            )
    return log.begin(identity, budget)
