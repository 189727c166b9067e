"""Seeing which files a user's code reads, runs and writes.

audit_hook.py reports each of them. A `Watch` keeps their checksums, and tells an edited input from the code's output.
"""

import contextlib
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from zobench.errors import InputError
from zobench.provenance.audit_hook import OPENS, RUNS, WRITES, report_opened_files
from zobench.provenance.files import (
    MIXED,
    OUTPUT,
    Checksums,
    Stamp,
    checksum,
    is_installed,
    name_of,
    path_of,
    stamp,
)

_FILE_CLOCK_LAG = 20_000_000  # nanoseconds; a file's times come from a clock that ticks coarsely


class InputEditedError(InputError):
    """The error for an input file that was changed during a run.

    That is no failure of one sample, whatever `on_failure` says.
    """

    exit_status = 1

    @classmethod
    def for_file(cls, name: object) -> Self:
        """Return the error that names this file."""
        return cls(f"{name} was changed during the run. Run it again, for the files as they are.")


class Scope(NamedTuple):
    """The modules and named files of one simulator or method, which tell its inputs from those of the others."""

    modules: frozenset[str] = frozenset()  # the top-level names of its Python code
    named: frozenset[str] = frozenset()  # the files that its keys or its command name


@dataclass
class WatchedFile:
    """What is known of one file that the code has used."""

    path: str
    checksum: str
    stamp: Stamp | None
    readers: set[str] = field(default_factory=set)  # the modules that were on the stack
    is_code: bool = False
    is_named: bool = False
    is_database: bool = False  # it was opened for both reading and writing
    is_settled: bool = False  # it has outlasted a call unchanged, so the simulator does not write it
    is_recent: bool = False  # the call that first read it may have written it, and so does not settle it


class Watch:
    """Records the files that the user's code uses within a `with` block, by their names (see `files.name_of`)."""

    def __init__(self, is_command: bool = False) -> None:
        """Start with no files. A command's watch unloads the user's modules that an earlier command has loaded."""
        self.id, self.folder = f"{os.getpid()}-{uuid.uuid4().hex}", str(Path.cwd())
        self.is_command, self.is_paused = is_command, False
        self.files: dict[str, WatchedFile] = {}
        self.noted: set[str] = set()  # the paths that zobench itself has read for the user
        self.ran: set[str] = set()  # the paths of the user's code
        self.written: set[str] = set()  # names
        self.change_count = 0  # grows whenever `files` does, or changes
        self._located = lru_cache(4096)(self._locate)
        self._due: set[str] = set()  # the names that the next `check` looks at
        self._first_folder, self._checked_at = self.folder, time.time_ns()

    def __enter__(self) -> Self:
        if self.is_command and self not in _latest:
            for earlier in _latest:
                earlier._unload_code()
            _latest[:] = [self]
        _active.append(self)
        return self

    def __exit__(self, *details: object) -> None:
        _active.remove(self)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Record no file within a `with` block."""
        was_paused, self.is_paused = self.is_paused, True
        try:
            yield
        finally:
            self.is_paused = was_paused

    def record(self, given: str, action: str, readers: set[str]) -> None:
        """Record that code in the modules `readers` does `action` to the file at the path `given`."""
        if self.is_paused:
            return
        path, name = self._located(os.getcwd(), given)  # noqa: PTH109
        if name and action == RUNS:
            self.ran.add(path)
        if not (name and readers):
            return
        file = self.files.get(name)
        if action == WRITES or (not file and action != RUNS and self._is_fresh(name, path)):
            self._set_output(name)
            return
        file = file or self._add(name, path, action == RUNS)
        file.is_database |= action == OPENS
        self._due.add(name)
        if not readers <= file.readers:
            file.readers, self.change_count = file.readers | readers, self.change_count + 1

    def _is_fresh(self, name: str, path: str) -> bool:
        """True if the file counts as output: the user's code has written it, or it has changed since the last check."""
        version = stamp(path)
        return name in self.written or (version is not None and version.changed_ns > self._checked_at)

    def _locate(self, working_folder: str, given: str) -> tuple[str, str]:
        """Return a file's full path and its name in the manifest, which is "" for an installed file."""
        path = Path(working_folder, given)
        if is_installed(os.path.normpath(path)):
            return str(path), ""
        # A worker on another machine names a file as the command would.
        return str(path), name_of(given if working_folder == self._first_folder else path, self.folder)

    def _add(self, name: str, path: str, is_code: bool) -> WatchedFile:
        """Start to watch a file, and return its entry with its present checksum."""
        version = stamp(path)  # before the checksum, so that no edit can fall between the two unseen
        file = WatchedFile(
            path, OUTPUT if name in self.written else checksum(path, is_code), version, is_code=is_code
        )
        file.is_recent = version is not None and version.changed_ns > self._checked_at - _FILE_CLOCK_LAG
        self.files[name], self.change_count = file, self.change_count + 1
        return file

    def _set_output(self, name: str) -> None:
        """Mark a file as the code's own output. It gets no entry if it has none, as it may be a temporary one."""
        self.written.add(name)
        if (file := self.files.get(name)) and file.checksum != OUTPUT:
            file.checksum, self.change_count = OUTPUT, self.change_count + 1

    def begin_run(self, names: Iterable[str]) -> None:
        """Start to watch the files `names`, and note the time at which a run begins.

        Keys name these files, and a program or a library may open them unseen.
        """
        for name in names:
            if stamp(path := str(path_of(name).absolute())):
                (self.files.get(name) or self._add(name, path, name.endswith(".py"))).is_named = True
                self._due.add(name)
        self._checked_at = time.time_ns()

    def check(self) -> None:
        """Raise `InputEditedError` if a file that the latest calls used has changed since it was first read.

        A file that changes during the first call that uses it, or a database, is taken to be the code's own output.
        """
        self._checked_at = time.time_ns()
        for name in list(self._due):
            file = self.files[name]
            if file.checksum != OUTPUT and (version := stamp(file.path)) != file.stamp:
                if file.is_database or not (file.is_settled or file.is_code):
                    self._set_output(name)
                elif checksum(file.path, file.is_code) != file.checksum:
                    raise InputEditedError.for_file(name)
                file.stamp = version
            if file.checksum == OUTPUT and not (file.is_settled or file.is_named or stamp(file.path)):
                del self.files[name]  # a temporary one
            file.is_settled, file.is_recent = not file.is_recent, False
            if name not in self.files or not (file.is_named or file.is_database):
                self._due.discard(name)

    def inputs(self, scope: Scope) -> Checksums:
        """Return the checksums of the files that one simulator or method, given by `scope`, has used, by name.

        What its code has read once counts for all its runs, as it may be cached.
        """
        return {
            name: file.checksum
            for name, file in list(self.files.items())
            if (name in scope.named if file.is_named else not scope.modules.isdisjoint(file.readers))
        }

    def add_from_worker(self, report: "WorkerFiles") -> None:
        """Add the files that a worker has used to those of this watch."""
        for name, theirs in report.files.items():
            ours = self.files.setdefault(name, theirs)
            ours.readers, ours.is_named = ours.readers | theirs.readers, ours.is_named or theirs.is_named
            if ours.checksum != theirs.checksum and ours.is_code == theirs.is_code:
                is_output = ours.is_database or OUTPUT in (ours.checksum, theirs.checksum)
                ours.checksum = OUTPUT if is_output else MIXED
            self.change_count += 1
        for name in report.written | (self.written & report.files.keys()):
            self._set_output(name)

    def _unload_code(self) -> None:
        """Remove the user's modules from `sys.modules`, as they may hold data that has since been edited."""
        for name, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get("__file__") in self.ran:
                del sys.modules[name]


class WorkerFiles(NamedTuple):
    """The files that a worker has used and written during one task."""

    files: dict[str, WatchedFile]
    written: set[str]


_latest: list[Watch] = []  # the watch of this process's latest command, if any
_active: "list[Watch]" = []  # those whose `with` block is open, the innermost last
_on_worker: list[Watch] = []  # and the one for whose process it has last worked


def install_audit_hook() -> None:
    """Have the active watches told of each file that the user's code opens from now on.

    A hook cannot be removed, so call this only when a user's code is about to run.
    """
    report_opened_files(_active_watches)


def _active_watches() -> list[Watch]:
    """Return a copy of the list of open watches, as another thread may change the list itself."""
    return list(_active)


def current() -> Watch:
    """Return the `Watch` of the innermost open `with` block, or else a new, inactive one."""
    return _active[-1] if _active else Watch()


def run_watched(
    watch_id: str, folder: str, is_command: bool, task: Callable[[], Any]
) -> tuple[Any, WorkerFiles]:
    """Run a task on a worker while recording the files that it uses, and return its result with those files.

    `watch_id` names the watch, usually of another process, for which it does so.
    """
    is_same_process = watch_id.startswith(f"{os.getpid()}-") and any(each.id == watch_id for each in _active)
    if is_same_process:
        return task(), WorkerFiles({}, set())
    if not is_command:
        install_audit_hook()
    if not _on_worker or _on_worker[0].id != watch_id:
        _on_worker[:] = [Watch(is_command)]
        _on_worker[0].id, _on_worker[0].folder = watch_id, folder
    with _on_worker[0] as watch:
        news, written = watch.change_count, set(watch.written)
        answer = task()
        watch.check()
    files = {name: replace(file) for name, file in watch.files.items()} if watch.change_count != news else {}
    return answer, WorkerFiles(files, watch.written - written)


def note(*paths: str | Path) -> None:
    """Record that zobench reads these files for the user, so that the results folder keeps them."""
    for watch in _active_watches():
        watch.noted.update(() if watch.is_paused else map(str, paths))
