"""One process at a time on a results folder or a checkpoint."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import filelock

from zobench.errors import ZobenchError
from zobench.store.files import writing


@contextlib.contextmanager
def locked(lock: Path, guarded: Path) -> Iterator[None]:
    """Lock the file `lock` during the block, or raise at once if another process has locked it.

    Messages speak of `guarded`.
    """
    if lock.parent.is_dir() and not os.access(lock.parent, os.W_OK):  # what is there can still be read
        yield
        return
    with writing(guarded):
        lock.parent.stat()  # filelock would create a mistyped folder
        try:
            held = filelock.FileLock(lock, blocking=False, thread_local=False).acquire()
        except filelock.Timeout:
            raise ZobenchError(
                f"another zobench process is using {guarded}. Wait for it to end, or use another path."
            ) from None
    with held:
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # filelock leaves its file behind, and allows for its removal
                lock.unlink()
