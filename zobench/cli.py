"""The `zobench` command. It imports only what the chosen subcommand needs."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from types import FrameType

import zobench
from zobench.errors import ZobenchError, unknown

_COMMANDS = {
    "run": ("zobench.run", "run methods on problems, and write a results folder"),
    "report": ("zobench.report.command", "make tables, figures and an HTML page from a results folder"),
    "plan": ("zobench.theory.command", "turn the paper's theorems into parameters for a run"),
    "data": ("zobench.data.command", "download the paper's real data, and show what is present"),
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled like Ctrl-C."""


def _stop(number: int, frame: FrameType | None) -> None:
    raise Terminated if number == signal.SIGTERM else KeyboardInterrupt


def guarded(command: Callable[[Sequence[str]], int], arguments: Sequence[str]) -> int:
    """Run a command, and turn what stops it into a message and an exit status."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    atexit.register(gc.freeze)  # a last collection, with Numba loaded, would take half a second
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has ± and μ
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    try:
        return command(arguments)
    except ZobenchError as error:
        print("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]), file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt as stop:
        print("\n".join(["Interrupted.", *getattr(stop, "__notes__", [])]), file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT)
    except BrokenPipeError:  # as in `zobench report DIR | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _dispatch(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] in _COMMANDS:
        return int(import_module(_COMMANDS[arguments[0]][0]).main(arguments[1:]))
    if arguments and arguments[0] == "--version":
        print(f"zobench {zobench.__version__}")
        return 0
    if arguments and arguments[0] not in ("-h", "--help", "help"):
        raise unknown("command", arguments[0], _COMMANDS)
    from zobench.run import EXAMPLES, groups_text

    print(
        "usage: zobench COMMAND [--help] ...\n\nZeroth-order methods for decision-dependent distributions.\n"
    )
    print("\n".join(f"  {name:8}{summary}" for name, (_, summary) in _COMMANDS.items()))
    print(f"\n{groups_text(None)}\n\n{EXAMPLES}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    return guarded(_dispatch, sys.argv[1:] if arguments is None else arguments)
