"""Errors that are the user's to fix. The command line prints them without a traceback."""

import difflib
import traceback
from collections.abc import Iterable
from typing import Any


class ZobenchError(Exception):
    """Something went wrong, and the message names the cause and the cure."""

    exit_status = 1
    result: Any = None  # of a run that had begun: the answer so far


class InputError(ZobenchError, ValueError):
    """A setting or a file was refused before anything ran."""

    exit_status = 2


class UserCodeError(ZobenchError):
    """The user's own function or class failed."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name: suggests the nearest valid one and lists them all."""
    names = sorted(set(valid))
    last_part = str(name).rpartition(".")[2]
    nearest = (
        [each for each in names if each.rpartition(".")[2] == last_part]
        or [each for each in names if each.rpartition(".")[2].lower() == last_part.lower()]
        or [each for each in names if each.endswith(f"history_{last_part}")]
        or difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    )
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def describe(error: BaseException, filename: str | None = None) -> str:
    """An exception's type and text, with the innermost line of `filename` (or of all) that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename == filename] or frames
    text = f"{type(error).__name__}: {error}"
    if not own or isinstance(error, SyntaxError):
        return text
    return f"{text}\n  {own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}: {own[-1].line}"
