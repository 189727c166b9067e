"""A task in a process of its own, from joblib's executor. If the process dies, it takes only that task along."""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import re
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple, TypeVar

from zobench.errors import ZobenchError
from zobench.runner.command_line import free_memory_seldom
from zobench.runner.environment import blocking, one_thread

T = TypeVar("T")

_LEFT_TO_PARENT = [getattr(signal, name) for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)]
_TIDYING_SECONDS = 2.0  # for a worker to end by itself, which it cannot while in compiled code
_executors: dict[int, Any] = {}  # one for each thread that calls `isolated`
_starting = threading.Lock()  # so that `kill_all` misses no worker


class Crash(NamedTuple):
    """What a task gives whose process ended by itself."""

    message: str


def isolated(task: Callable[[], T]) -> T | Crash:
    thread = threading.get_ident()
    try:
        # New processes inherit the block, so Ctrl-C while they start prints nothing.
        with _starting, blocking(_LEFT_TO_PARENT):
            if thread not in _executors:
                _executors[thread] = _executor()
            with blocking(_LEFT_TO_PARENT):  # again, as starting a resource tracker lifts it
                future = _executors[thread].submit(task)
        return future.result()
    except BrokenProcessPool as error:
        _executors.pop(thread, None)
        how = re.search(r"\{(.*)\}", str(error))
        if how and "SIGKILL" not in how[1] and "SIGTERM" not in how[1]:
            return Crash(
                f"its process ended abruptly ({how[1]}): the code called exit, or crashed in compiled code."
            )
        raise ZobenchError(
            "a worker process died: it was killed, or ran out of memory. If memory is short, use fewer workers."
        ) from None


def kill_all(threads: Collection[int] = ()) -> None:
    """The workers of these threads, or of all."""
    with _starting:
        executors = [_executors.pop(thread, None) for thread in threads or list(_executors)]
    executors = [executor for executor in executors if executor]
    if os.name == "posix":  # asked first, a worker kills its program and removes the call's folder
        workers = [worker for executor in executors for worker in list(executor._processes.values())]
        for worker in workers:
            worker.terminate()
        deadline = time.monotonic() + _TIDYING_SECONDS
        for worker in workers:
            with contextlib.suppress(OSError, ValueError):  # it is gone already
                multiprocessing.connection.wait([worker.sentinel], max(0, deadline - time.monotonic()))
    for executor in executors:
        executor.shutdown(wait=False, kill_workers=True)
    if process := sys.modules.get("zobench.simulators.process"):
        process.kill_programs()


def _executor() -> Any:
    variables = one_thread()  # before joblib's import adds to the environment
    from joblib.externals.loky import ProcessPoolExecutor

    multiprocessing.current_process()._config["daemon"] = False  # type: ignore[attr-defined]  # Dask's may have no children
    warnings.filterwarnings(
        "ignore", "A worker stopped while"
    )  # loky replaces one that has grown, and loses nothing
    threading.excepthook = _report_thread_error
    return ProcessPoolExecutor(1, initializer=_follow_parent, initargs=(os.getpid(),), env=variables)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C and hang-ups to the parent, and end when it does, even if it was killed."""
    from joblib.externals.loky.backend.utils import kill_process_tree

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)  # a call of a program holds it back until it has tidied up
        time.sleep(_TIDYING_SECONDS)
        end()

    def end(*details: object) -> None:
        try:
            kill_process_tree(multiprocessing.current_process())
        finally:
            signal.raise_signal(signal.SIGKILL) if hasattr(signal, "SIGKILL") else os._exit(1)

    for number in _LEFT_TO_PARENT:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, end)
    multiprocessing.set_start_method(
        multiprocessing.get_all_start_methods()[0], force=True
    )  # as in plain Python
    threading.Thread(target=watch, daemon=True).start()
    free_memory_seldom()


def _report_thread_error(failure: threading.ExceptHookArgs) -> None:
    """Once loky has killed its worker, its manager may trip over a task that it has already dropped."""
    if getattr(failure.thread, "name", "") != "ExecutorManagerThread":
        threading.__excepthook__(failure)
