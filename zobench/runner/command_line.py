"""What every command shares: its environment, and how it ends."""

import atexit
import contextlib
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any, TextIO

from zobench.errors import ZobenchError
from zobench.runner.environment import one_thread_variables

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # parameters of glibc's `mallopt`
_SIGHUP = getattr(signal, "SIGHUP", None)


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, handled like Ctrl-C. Its argument is the signal."""


def _raise_interrupt(number: int, frame: FrameType | None) -> None:
    """Handle a signal by raising `KeyboardInterrupt`, or `Terminated` if it is not Ctrl-C's."""
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    if number == _SIGHUP:  # a closing terminal and its shell send one each
        signal.signal(number, lambda *details: None)
    raise Terminated(number)


class _ExpendableStream:
    """A wrapper of an output stream that discards the text, and raises no error, once the reader has gone, as after
    `2>&1 | head` or a hang-up.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write the text, and discard it and all that follows if the reader has gone."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            _discard(self._stream.fileno())
        return len(text)


def _discard(descriptor: int) -> None:
    """Point a file descriptor at the null device."""
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    os.set_inheritable(descriptor, True)


def _prepare_streams() -> None:
    """Reopen any standard stream that is closed, and let output replace the characters that it cannot show."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:  # closed, as by 2>&-; the next file to be opened would take its place
            _discard(descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w" if descriptor else "r", closefd=False))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has ± and μ


def free_memory_seldom() -> None:
    """Tune Python's garbage collector and glibc's allocator to free memory less often, which is faster.

    Imports make many objects and no garbage. A full collection of them can take half a second.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # Or else glibc gives each step's arrays back to the system, and has their pages cleared again.
        libc.mallopt(_M_TRIM_THRESHOLD, 2**26)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**24)


def run_command(command: Callable[[Sequence[str]], int], arguments: Sequence[str]) -> int:
    """Set up this process's signals, streams and thread limits, run `command(arguments)`, and return its exit status.

    A `ZobenchError` or an interruption is printed as a message, and gives a status of its own.
    """
    os.environ.update(one_thread_variables())
    free_memory_seldom()
    _prepare_streams()
    signal.signal(signal.SIGINT, _raise_interrupt)
    signal.signal(signal.SIGTERM, _raise_interrupt)
    if _SIGHUP and signal.getsignal(_SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signal.signal(_SIGHUP, _raise_interrupt)
    with contextlib.redirect_stderr(_ExpendableStream(sys.stderr)):
        try:
            status = command(arguments)
            sys.stdout.flush()
            return status
        except ZobenchError as error:
            print("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]), file=sys.stderr)
            return error.exit_status
        except KeyboardInterrupt as stop:
            print("\n".join(["Interrupted.", *getattr(stop, "__notes__", [])]), file=sys.stderr)
            return 128 + (stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT)
        except BrokenPipeError:  # as in `zobench report DIR | head`
            return 1
        finally:
            _ExpendableStream(sys.stdout).write("")  # or Python's own last flush fails, with status 120
