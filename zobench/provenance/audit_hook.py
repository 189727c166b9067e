"""Python's audit hook reports each file that is opened, and the call stack tells whose code opened it."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, Protocol

from zobench.provenance.files import (
    is_installed,
    system_folders,
)

CONFINEMENT = "ZOBENCH_WRITES_ONLY_IN"  # `zobench rerun` lists folders in this variable, as in PATH
# What the code does to a file. After OPENS it may read or write it, and Python does not tell which.
READS, RUNS, OPENS, WRITES = "reads", "runs", "opens", "writes"


class Listener(Protocol):
    """What the hook needs of a `Watch`."""

    def record(self, given: str, action: str, readers: set[str]) -> None:
        """Note that the top-level modules `readers` have done `action` to the file at the path `given`."""


@cache
def report_opened_files(listeners: Callable[[], Sequence[Listener]]) -> None:
    """Report every file that the user's code opens to the `listeners()` from now on, and in a rerun refuse writes
    outside the rerun's folders.

    A second call changes nothing.
    """
    allowed = tuple(filter(None, os.environ.get(CONFINEMENT, "").split(os.pathsep)))

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        """Pass the files of one audit event to the active watches, and refuse a write that a rerun does not allow."""
        if event not in _ACTIONS or not (watches := listeners()):
            return
        for given, action in _ACTIONS[event](*arguments):
            path = os.fsdecode(given) if isinstance(given, str | bytes | os.PathLike) else ""
            if path[:1] in "<:" or path.startswith(system_folders()):  # as in <string> and :memory:
                continue
            readers = _readers(sys._getframe().f_back, event)
            if readers and allowed and action in (OPENS, WRITES):
                _confine(path, allowed)
            if not (readers or action == RUNS):
                continue
            for watch in watches:
                with contextlib.suppress(OSError, ValueError):  # no working folder, or no valid path
                    watch.record(path, action, readers)

    sys.addaudithook(hook)


def _open_actions(path: Any, mode: Any, flags: int) -> list[tuple[Any, str]]:
    """Return `[(path, action)]` for an `open` audit event, with READS, WRITES or OPENS (both) from its flags."""
    if flags & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL):
        return [(path, WRITES)]
    return [(path, OPENS if flags & os.O_RDWR else READS)]


def _connect_actions(database: Any) -> list[tuple[Any, str]]:
    """Return `[(path, action)]` for a `sqlite3.connect` audit event: READS for a read-only URI, or else OPENS (both
    reading and writing).
    """
    if not (isinstance(database, str) and database.startswith("file:")):
        return [(database, OPENS)]
    path, _, options = database.removeprefix("file:").partition("?")
    return [(path, READS if "mode=ro" in options else OPENS)]


# For each audit event: from its arguments to the files, and what is done to each.
_ACTIONS: dict[str, Callable[..., list[tuple[Any, str]]]] = {
    "open": _open_actions,
    "sqlite3.connect": _connect_actions,
    "exec": lambda code: [(getattr(code, "co_filename", None), RUNS)],
    "import": lambda name, compiled_file, *rest: [(compiled_file, RUNS)],
    "ctypes.dlopen": lambda library: [(library, RUNS)],
    "os.rename": lambda source, target, *rest: [(source, WRITES), (target, WRITES)],
    "os.remove": lambda path, folder: [(path, WRITES)] if folder == -1 else [],
    "os.truncate": lambda path, length: [(path, WRITES)],
    "shutil.rmtree": lambda path, *rest: [(path, WRITES)],
}


def _readers(frame: FrameType | None, event: str) -> set[str]:
    """Return the top-level modules on the call stack between `frame` and zobench's own code, leaving out the standard
    library.
    """
    modules: set[str] = set()
    while frame:
        module, code = str(frame.f_globals.get("__name__")), frame.f_code
        if event == "open" and not modules and module in _SOURCE_READERS:
            break
        if code.co_name == "<module>" and is_installed(code.co_filename):
            return set()  # a package reads its own settings and caches as it is imported
        if (top := module.partition(".")[0]) == "zobench":
            break
        if top not in sys.stdlib_module_names:
            modules.add(top)
        frame = frame.f_back
    return modules


# They open source code in order to run it, which is recorded as such, or to quote it in a warning.
_SOURCE_READERS = ("importlib._bootstrap_external", "runpy", "linecache")


def _confine(path: str, allowed: tuple[str, ...]) -> None:
    """Refuse a write outside the `allowed` folders, unless it is among the installed files, such as a cache."""
    real = Path(path).resolve()
    if not (is_installed(str(real)) or any(map(real.is_relative_to, allowed))):
        raise PermissionError(f"a rerun writes only inside its own folder, and {real} is outside it")
