"""The checkpoint of `minimize`: a log of samples, which is checked against the call's arguments and its function."""

import contextlib
import hashlib
import inspect
import json
import numbers
import os
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.history import History
from zobench.errors import InputError
from zobench.provenance import files
from zobench.provenance.engine import normalized_ast
from zobench.provenance.replay import SAMPLES_IN_DOUBT, USUAL_SAMPLES, Replay, ReplayResult
from zobench.provenance.watching import Scope, Watch, install_audit_hook
from zobench.simulators import Custom
from zobench.store.locks import locked
from zobench.study.choice import Choice
from zobench.study.files import to_json_data
from zobench.study.log import SampleLog

_DEPTH = 8  # the levels of nested values in `args` that are compared
_REVISION = ""  # a checkpoint has only one, as it refuses any change
# What a log means if its identity lacks the key, as those of earlier releases do.
_DEFAULTS: dict[str, Any] = {
    "batch": None,
    "live": False,
    "period": None,
    "max_change": None,
    "history": None,
    "bounds": None,
    "increment": [],
    "constraints": [],
    "m_growth": 0,
    "guide_samples": 0,
    "max_loss": None,
}


@contextlib.contextmanager
def open_checkpoint(path: str | os.PathLike[str] | None) -> Iterator[SampleLog | None]:
    """Yield the checkpoint's log, locked, or None without a path.

    A second call on the same file is refused meanwhile, as both would pay for the same samples.
    """
    if path is None:
        yield None
        return
    file = Path(path).expanduser()
    install_audit_hook()
    with locked(Path(f"{file.resolve()}.zobench.lock"), file):
        yield SampleLog(file)


def _fingerprint(value: Any, depth: int = _DEPTH) -> Any:
    """Return a JSON fingerprint of a value's contents, in a form that no version of Python or NumPy changes.

    Code counts by its name and by the values that it has captured. Below `depth` levels only types count.
    """
    if isinstance(value, numbers.Real | np.bool_):
        return float(value) if abs(float(value)) < 2**53 else str(value)
    if isinstance(value, str | bytes | complex | os.PathLike | range | None) or hasattr(value, "isoformat"):
        return str(value)
    if not depth:
        return type(value).__name__
    if inspect.ismethod(value):
        return _fingerprint([value.__func__, value.__self__], depth - 1)
    if inspect.isfunction(value):
        held = inspect.getclosurevars(value).nonlocals if value.__closure__ else {}
        return [value.__qualname__, _fingerprint([held, value.__defaults__], depth - 1)]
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
        return [
            array.shape,
            _fingerprint(entries, depth - 1),
            _fingerprint(list(getattr(value, "columns", ()))),
        ]
    if isinstance(value, Mapping | set | frozenset):
        entries = value.items() if isinstance(value, Mapping) else value
        return sorted(json.dumps(_fingerprint(entry, depth - 1)) for entry in entries)
    if isinstance(value, list | tuple):
        return [_fingerprint(entry, depth - 1) for entry in value]
    public = {name: entry for name, entry in getattr(value, "__dict__", {}).items() if name[0] != "_"}
    with contextlib.suppress(Exception):  # whatever a user's object raises
        if not public or hasattr(value, "__slots__"):  # what it holds is then what pickle would write
            parts = value.__reduce_ex__(2)[1:]
            return [
                type(value).__name__,
                _fingerprint([[*p] if isinstance(p, Iterator) else p for p in parts], depth),
            ]
    return [type(value).__name__, _fingerprint(public, depth - 1)]


def _definition(function: Any) -> Any:
    """Return the function or class behind a simulator, with partials and decorators unwrapped; for an object, its
    class.
    """
    while isinstance(function, partial):
        function = function.func
    return (
        inspect.unwrap(function)
        if inspect.isroutine(function) or inspect.isclass(function)
        else type(function)
    )


def _code_checksum(function: Any) -> str:
    """Return a checksum of the simulator's own source, or else of its name."""
    definition = _definition(function)
    try:
        text = normalized_ast(textwrap.dedent(inspect.getsource(definition)))
    except (OSError, TypeError):
        text = getattr(definition, "__qualname__", "")
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _refusal(log: SampleLog, cause: str) -> InputError:
    """Return the error for a checkpoint of a different run. `cause` is, say, "another seed"."""
    return InputError(f"{log.path} is the checkpoint of a run with {cause}. Name another file, or delete it.")


def _scope(problem: Custom) -> Scope:
    """Return the `Scope` that says whose file reads count as the simulator's inputs: those of its top-level package."""
    module = str(getattr(_definition(problem.function), "__module__", ""))
    return Scope(frozenset({module.partition(".")[0]}))


def check_simulator(log: SampleLog, problem: Custom, seed: int, watch: Watch) -> None:
    """Raise an InputError if the simulator or its input files have changed since the log was written; to find out, it
    may take a few logged samples again.
    """
    stored = log.inputs.get(_REVISION, {})
    if edited := files.edited_names(stored):
        raise _refusal(log, f"another {edited[0]}")
    is_other_code = log.code not in ("", _code_checksum(problem.function))
    count = SAMPLES_IN_DOUBT if is_other_code else USUAL_SAMPLES
    replay = Replay.from_log(problem, seed, log, count) if problem.verify else None
    verdict = replay() if replay else None
    if verdict is ReplayResult.CHANGED or (verdict is ReplayResult.UNREPEATABLE and is_other_code):
        raise _refusal(log, "another function, or with other values in what the function reads")
    if changed := files.changed_or_gone(stored, watch.inputs(_scope(problem))):
        raise _refusal(log, f"another {changed[0]}")
    if verdict is ReplayResult.UNREPEATABLE:
        message = (
            f"the function {verdict.value}, so {log.path} cannot be checked against it. Draw from its `rng`."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=4)


def _identity(problem: Custom, choice: Choice, seed: int) -> dict[str, Any]:
    """Return the arguments that define the run, as JSON data."""
    facts: dict[str, Any] = {"x0": problem.start, "seed": seed}
    facts |= _DEFAULTS | (problem.space.facts if problem.space else {})
    facts |= {"method": choice.spec.name, **choice.options}
    facts |= {"maximize": problem.maximize, "common_random_numbers": problem.common_random_numbers}
    facts |= {"batch": problem.batch, **problem.live_settings._asdict()}
    if isinstance(facts["history"], History):
        facts["history"] = facts["history"].exact_rows()
    facts["args"] = [arg if isinstance(arg, int | float | str) else None for arg in problem.args]
    facts["value in args"] = hashlib.sha256(json.dumps(_fingerprint(problem.args)).encode()).hexdigest()
    return json.loads(json.dumps(to_json_data(facts), default=lambda value: type(value).__name__))


def _differs_by_float32(increment: Any, other: Any) -> bool:
    """True if `increment` and `other` differ, but are equal once rounded to float32."""
    texts = json.dumps(increment), json.dumps(other)
    first, second = (json.loads(text, parse_float=np.float32) for text in texts)
    return texts[0] != texts[1] and first == second


def _check_identity(log: SampleLog, identity: dict[str, Any]) -> None:
    """Raise an InputError if the log was made with other arguments than those in `identity`."""
    if not log.identity:
        return
    excused: tuple[str, ...] = ()
    if _differs_by_float32(identity.get("increment", []), log.identity.get("increment", [])):
        # A release took float32's increments and origin to the last digit, and moved the bounds onto that grid.
        excused = ("x0", "increment", "bounds", "constraints")
    for key, value in (_DEFAULTS | log.identity).items():
        if identity.get(key, value) != value and key not in excused:
            raise _refusal(log, f"another {key}")


def begin_log(
    log: SampleLog, problem: Custom, choice: Choice, seed: int, budget: int, watch: Watch
) -> list[int]:
    """Raise if the log is of another run; or else start logging, and return the run's budgets so far, up to
    this one.
    """
    identity = _identity(problem, choice, seed)
    if identity.get("hold", 1) is None and (log.identity or {}).get("hold") == 1:  # the default before 0.4
        identity["hold"] = 1
    _check_identity(log, identity)
    del identity["args"]  # they may be secret. Their checksum stays, but an earlier release had only these
    check_simulator(log, problem, seed, watch)
    budgets = log.begin(identity, budget)
    log.keep_code(_code_checksum(problem.function))
    log.follow(watch, {_REVISION: _scope(problem)})
    return budgets
