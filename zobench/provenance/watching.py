"""Which files a stretch of code uses. zobench's readers note theirs, and Python tells of those of a user's code."""

import contextlib
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

_READING_EVENTS = ("open", "ctypes.dlopen", "sqlite3.connect")


@dataclass(eq=False)
class Used:
    """Absolute paths, with their links and `..` as they were given. Not all of them exist."""

    noted: set[str] = field(default_factory=set)
    read: set[str] = field(default_factory=set)  # but not what it wrote first
    ran: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


_watches: list[Used] = []


@contextlib.contextmanager
def watching() -> Iterator[Used]:
    _watches.append(used := Used())
    try:
        yield used
    finally:
        _watches.remove(used)


def note(*paths: str | Path) -> None:
    for path in paths:
        _add("noted", path)


@cache
def listen() -> None:
    """From now on, hear of every file that Python opens. That cannot be undone, so it waits for a user's code."""

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT):
            _add("written", arguments[0])
        elif event in _READING_EVENTS:
            _add("read", arguments[0])
        elif event == "import":  # only a compiled module comes with its file
            _add("read", arguments[1])
        elif event == "exec":
            _add("ran", getattr(arguments[0], "co_filename", None))

    sys.addaudithook(hear)


def _add(kind: str, given: Any) -> None:
    if _watches and isinstance(given, str | bytes | os.PathLike):
        with contextlib.suppress(OSError, RuntimeError):  # no working folder, or no such user's home
            path = str(Path(os.fsdecode(given)).expanduser().absolute())
            if not path.startswith(_system_folders()):
                for used in list(_watches):
                    if kind != "read" or path not in used.written:
                        getattr(used, kind).add(path)


@cache
def _system_folders() -> tuple[str, ...]:
    shared = [
        f"{prefix}/{name}" for prefix in ("", "/usr", "/usr/local", sys.prefix) for name in ("lib", "share")
    ]
    pythons = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders = [*shared, *pythons, str(Path(__file__).parents[1]), "/dev", "/etc", "/proc", "/sys"]
    return tuple(f"{Path(folder)}{os.sep}" for folder in folders)


def watched(task: Callable[[], Any]) -> tuple[Any, Used]:
    """In a worker: the task's answer, and what it used."""
    with watching() as used:
        return task(), used


def taken_in(answer: Any, there: Used) -> Any:
    """The answer of `watched`. What the worker used counts as used here."""
    for used in list(_watches):
        for kind, paths in vars(there).items():
            getattr(used, kind).update(paths)
    return answer
