"""The process of one call of a program. Nothing that it starts outlives the call."""

import contextlib
import math
import os
import signal
import subprocess
import threading
import time
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import IO, Any, Self

from zobench.runner.environment import signals_blocked, users_environment

_ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)
]
_WAKING_SECONDS = 0.05
_running: set[int] = set()
DEADLINE = ContextVar("deadline", default=math.inf)  # the `time.time()` at which a program under way is ended


class Process:
    """A context manager that runs one program, and puts off Ctrl-C and other ending signals until its block is over.

    Within its `with` block, a signal that would end zobench kills the program, and takes effect after the block.

    So no signal falls between starting a program and knowing its id, or into the tidying up. And a signal that has
    a handler here starts at its default in the program, even if a worker otherwise ignores it.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._held: list[int] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other may set handlers
            for number in _ENDING_SIGNALS:
                handler = signal.getsignal(number)
                if handler is not None:  # None: it was not set from Python, and could not be put back
                    self._handlers[number] = handler
                    signal.signal(number, self._hold)
        return self

    def __exit__(self, *details: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in self._held:
            signal.raise_signal(number)

    def _hold(self, number: int, frame: FrameType | None) -> None:
        """Record a signal so that it is raised again after the `with` block, unless it was being ignored before the
        block.
        """
        if self._handlers[number] != signal.SIG_IGN:
            self._held.append(number)

    def run(
        self, words: list[str], folder: Path | None, output: IO[bytes], errors: IO[bytes], limit: float
    ) -> int | None:
        """Run the command, and return its exit status, or None if it ran for more than `limit` seconds.

        Whatever it has started is killed before this returns.
        """
        with signals_blocked([]):
            child = subprocess.Popen(
                words,
                cwd=folder,
                env=users_environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
        _running.add(child.pid)
        deadline = time.monotonic() + limit
        try:
            # A plain wait would sleep through a signal that another thread happened to receive.
            waiter = threading.Thread(target=child.wait, daemon=True)
            waiter.start()
            while waiter.is_alive() and not self._held:
                left = deadline - time.monotonic()
                if left <= 0:
                    return None
                waiter.join(min(left, _WAKING_SECONDS))
        finally:
            _kill_session(child.pid)
            _running.discard(child.pid)
            child.wait()
        return child.returncode


def kill_programs() -> None:
    """Kill the programs that any thread of this process is running."""
    for pid in list(_running):
        _kill_session(pid)


def _kill_session(leader: int) -> None:
    """Kill a program and every process that it has started."""
    import psutil

    if not hasattr(os, "killpg"):  # Windows has no sessions
        with contextlib.suppress(psutil.Error):
            for process in [*psutil.Process(leader).children(recursive=True), psutil.Process(leader)]:
                process.kill()
        return
    with contextlib.suppress(OSError):
        os.killpg(leader, signal.SIGKILL)
    for pid in psutil.pids():  # `timeout`, `mpirun` and shells with job control start further process groups
        with contextlib.suppress(OSError):
            if os.getsid(pid) == leader:
                os.killpg(os.getpgid(pid), signal.SIGKILL)
