"""One process at a time on a results folder, a checkpoint or a program's working folder."""

import contextlib
import os
import platform
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from zobench.errors import ZobenchError
from zobench.store.files import writing

_POLL_SECONDS = 0.005

Release = Callable[[], None]


class Busy(ZobenchError):
    """Another process or thread holds the lock."""


@contextlib.contextmanager
def locked(lock: Path, guarded: Path, waits: bool = False) -> Iterator[None]:
    """Holds the file `lock`, which exists only meanwhile. Messages speak of `guarded`."""
    if lock.parent.is_dir() and not os.access(lock.parent, os.W_OK):  # what is there can still be read
        yield
        return
    while True:
        try:
            with writing(guarded):
                release = _by_system(lock, guarded) or _by_name(lock.with_suffix(".owner"), guarded)
            break
        except Busy:
            if not waits:
                raise
            time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # its folder may be gone
            release()


def _by_system(lock: Path, guarded: Path) -> Release | None:
    """With `flock`, which ends with its process. None where the system or the file system has none."""
    try:
        import fcntl
    except ImportError:
        return None
    with contextlib.ExitStack() as held:
        file = held.enter_context(lock.open("ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Busy(
                f"another zobench process is using {guarded}. Wait for it to end, or use another path."
            ) from None
        except OSError:
            lock.unlink(missing_ok=True)
            return None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                held.callback(lock.unlink)
                return held.pop_all().close
    return _by_system(lock, guarded)  # its last holder removed the file after we had opened it


def _by_name(lock: Path, guarded: Path) -> Release:
    """With a file that names its holder, and is taken over once that process is known to be gone."""
    import psutil

    with contextlib.suppress(FileNotFoundError, ValueError):  # the holder may not have written its name yet
        pid, host = lock.read_text("utf-8").split(" on ", 1)
        if host == platform.node() and not psutil.pid_exists(int(pid)):
            lock.unlink()
    try:
        with lock.open("x", encoding="utf-8") as file:
            file.write(f"{os.getpid()} on {platform.node()}")
    except FileExistsError:
        raise Busy(
            f"another zobench process is using {guarded}, or was killed while it did. Wait for it to end. "
            f"If the process that {lock} names is gone, delete that file."
        ) from None
    return lock.unlink
