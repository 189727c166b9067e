"""How a worker's process ended in the middle of a task."""

import signal
from typing import NamedTuple

from zobench.errors import ZobenchError


class Crash(NamedTuple):
    """The result of a task whose process ended abruptly."""

    message: str


def crash_of(exit_code: int | None) -> Crash:
    """Return the `Crash` for a worker's exit code, in which a negative number is a signal.

    A signal from outside is no fault of the task. It raises `ZobenchError`, which stops the command.
    """
    signals = {-number: number.name for number in signal.Signals}
    if exit_code is None or signals.get(exit_code) in ("SIGKILL", "SIGTERM"):
        raise ZobenchError(
            "a worker process died: it was killed, or ran out of memory. If memory is short, use fewer workers."
        ) from None
    how = signals.get(exit_code, f"exit code {exit_code}")
    return Crash(f"its process ended abruptly ({how}): the code called exit, or crashed in compiled code.")
