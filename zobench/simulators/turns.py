"""Calls of a program that writes into the working folder would read each other's files, so they take turns.

Calls hold a lock until one has succeeded and left the folder as it was. What a call showed is kept in a file,
which every worker and the command can read.
"""

import contextlib
import os
import tempfile
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from zobench.store.files import write_bytes
from zobench.store.locks import locked

_MOST_ENTRIES = 50_000  # the nearest ones; the working folder may be a whole home folder
_BYTECODE = "__pycache__"


@dataclass(frozen=True)
class Turns:
    folder: Path  # for the lock, which all programs of a command share, and for the findings
    name: str  # of this program's findings
    waits: bool  # False: the user chose the number of workers, so calls are only watched
    ignored: frozenset[tuple[int, int]]  # device and inode of what zobench and others write to

    @property
    def written(self) -> Path:
        """Once it exists, it names something that the program wrote to."""
        return self.folder / f"{self.name}.written"

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Around one call, which raises if it fails."""
        folder = self.folder
        if not folder.parent.is_dir():  # on another machine of a cluster
            (folder := Path(tempfile.gettempdir(), folder.name)).mkdir(exist_ok=True)
        clean, written = folder / f"{self.name}.clean", folder / self.written.name
        with contextlib.ExitStack() as lock:
            if self.waits and (written.exists() or not clean.exists()):
                lock.enter_context(locked(folder / "lock", Path.cwd(), waits=True))
            if written.exists():
                yield
            elif clean.exists():
                lock.close()
                yield
            else:
                before = self._stamps()
                try:
                    yield
                finally:
                    changed = {path for path, _ in before.items() ^ self._stamps().items()}
                    # Python's first import changes a folder, and so hides what else did. The next call will tell.
                    cached = {path for path in changed if path.name == _BYTECODE}
                    if suspects := changed - cached - {path.parent for path in cached}:
                        deepest = max(sorted(suspects), key=lambda path: len(path.parts))
                        write_bytes(written, os.fsencode(deepest))
                if not changed:
                    clean.touch()

    def _stamps(self) -> dict[Path, tuple[int, ...]]:
        """Of the working folder and what is in it. A folder's own stamp shows a file that was deleted again."""
        stamps: dict[Path, tuple[int, ...]] = {}
        waiting, seen = deque([Path()]), set(self.ignored)
        while waiting:
            path = waiting.popleft()
            with contextlib.suppress(OSError):
                status = path.stat()
                if path.name == _BYTECODE:
                    stamps[path] = ()
                elif not path.name or not (identity(status) in seen or _is_bookkeeping(path)):
                    seen.add(identity(status))
                    stamps[path] = status.st_mtime_ns, status.st_ctime_ns, status.st_size
                    if path.is_dir() and len(stamps) + len(waiting) < _MOST_ENTRIES:
                        waiting += sorted(path.iterdir())[:_MOST_ENTRIES]
        return stamps


def _is_bookkeeping(path: Path) -> bool:
    """Git's folder, or a results folder: that of this command, or of another that runs beside it."""
    return path.name == ".git" or ((path / "traces").exists() and (path / "manifest.json").exists())


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
