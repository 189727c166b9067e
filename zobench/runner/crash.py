"""How a worker's process ended in the middle of a task."""

import signal
from typing import NamedTuple

from zobench.errors import ZobenchError


class Crash(NamedTuple):
    """The result of a task whose process ended abruptly."""

    message: str


def crash_of(exit_code: int | None) -> Crash:
    """Return the `Crash` that describes a worker's exit code, or raise `ZobenchError` if the worker was killed from
    outside.

    A negative code is a signal. One from outside is no fault of the task, so it stops the command.
    """
    signals = {-number: number.name for number in signal.Signals}
    if exit_code is None or signals.get(exit_code) in ("SIGKILL", "SIGTERM"):
        raise ZobenchError(
            "a worker process died: it was killed, or ran out of memory. If memory is short, use fewer workers."
        ) from None
    how = signals.get(exit_code, f"exit code {exit_code}")
    return Crash(f"its process ended abruptly ({how}): the code called exit, or crashed in compiled code.")
