"""Errors that are the user's to fix. The command line prints them without a traceback."""

import difflib
import traceback
from collections.abc import Iterable
from typing import Any

_SHORT_LIST = 30  # names
OUR_WORDS = {"method": "estimator", "lr": "step_size", "learning_rate": "step_size"}
USER_FAULTS = (Exception, SystemExit)  # a user's code that calls sys.exit must not end ours in silence


class ZobenchError(Exception):
    """The base class of all errors that zobench raises on purpose. Its message names the cause and the cure.

    An error about a setting or a file is also a `ValueError`.

    Attributes
    ----------
    result : Result or None
        The answer so far, if the error ended a run of `minimize` that had begun.
    exit_status : int
        What the command line exits with: 2 for refused input, and otherwise 1.

    Examples
    --------
    >>> import zobench
    >>> try:
    ...     zobench.theory.location_M(beta=-1, A_norm=1)
    ... except zobench.ZobenchError as error:
    ...     print(error)
    beta must be at least 0, but is -1.
    """

    exit_status = 1
    result: Any = None  # of a run that had begun: the answer so far


class InputError(ZobenchError, ValueError):
    """A setting or a file was refused before anything ran."""

    exit_status = 2


class UserCodeError(ZobenchError):
    """The user's own function or class failed."""

    is_overflow = False  # True if it gave inf or NaN, or its arithmetic overflowed


def is_overflow(error: BaseException | None) -> bool:
    """True for the error of a simulator whose sample was not finite, as after a step that was far too large."""
    return isinstance(error, UserCodeError) and error.is_overflow


def unknown(kind: str, name: object, valid: Iterable[str], see: str = "", origin: str = "") -> InputError:
    """Return the error for a misspelt name, which suggests the nearest valid ones.

    `origin` says where the name stands, as in " in conf/quick.yaml".
    """
    return InputError(f"unknown {kind} {name!r}{origin}. {suggest_names(name, valid, see)}")


def suggest_names(name: object, valid: Iterable[str], see: str = "") -> str:
    """Return sentences that offer the `valid` names that are nearest to a misspelt `name`.

    A short list of them is shown whole, unless `see` says where to find it.
    """
    last_part = str(name).rpartition(".")[2]
    names = {each: each.rpartition(".")[2] for each in sorted(valid)}  # a key's group says little about it
    nearest = (
        [each for each, last in names.items() if last == last_part]
        or [each for each, last in names.items() if last.lower() == last_part.lower()]
        or [each for each, last in names.items() if last == f"history_{last_part}"]
        or [each for each, last in names.items() if last == OUR_WORDS.get(last_part)]
        or difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    )
    hint = f"Did you mean {' or '.join(map(repr, nearest))}? " if nearest else ""
    if see or len(names) > _SHORT_LIST:
        alike = difflib.get_close_matches(last_part, set(names.values()), n=4, cutoff=0.6 if see else 0)
        close = [each for last in alike for each in names if names[each] == last and each not in nearest][:3]
        others = f"Similar: {', '.join(close)}. " if close else ""
        others += see or f"There are {len(names):,} in all."
    else:
        others = f"Valid: {', '.join(names) or 'none'}."
    return hint + others


def describe(error: BaseException, filename: str | None = None) -> str:
    """Return an exception's type and text, with the last line of its traceback that is in `filename`.

    If none is in that file, the last line of all is shown.
    """
    frames = traceback.extract_tb(error.__traceback__)
    passed = [frame for frame in frames if frame.filename == filename] or frames
    text = f"{type(error).__name__}: {error}"
    if not passed or isinstance(error, SyntaxError):
        return text
    return (
        f"{text}\n  {passed[-1].filename}, line {passed[-1].lineno}, in {passed[-1].name}: {passed[-1].line}"
    )
