"""A task in a process of its own, from joblib's executor. If the process dies, it takes only that task along."""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from zobench.errors import UserCodeError
from zobench.runner.command_line import free_memory_seldom
from zobench.runner.crash import Crash, crash_of
from zobench.runner.environment import one_thread_variables, signals_blocked

T = TypeVar("T")

_LEFT_TO_PARENT = [getattr(signal, name) for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)]
_TIDYING_SECONDS = 2.0  # for a worker to end by itself, which it cannot while in compiled code
_workers: dict[int, "_Worker"] = {}  # one for each thread that calls `run_isolated`
_starting = threading.Lock()  # so that `kill_all` misses no worker
_silencing = threading.RLock()  # so that two threads cannot restore each other's hook


class _Worker:
    """One worker process, behind a joblib executor that replaces the process now and then."""

    process: Any = None

    def __init__(self) -> None:
        variables = one_thread_variables()  # before joblib's import adds to the environment
        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.externals.loky.backend.context import LokyContext

        def new_process(**options: Any) -> Any:
            """Create and return the executor's process, and remember it as `self.process`."""
            self.process = LokyContext.Process(**options)
            return self.process

        context = LokyContext()
        context.Process = new_process
        multiprocessing.current_process()._config["daemon"] = False  # type: ignore[attr-defined]  # Dask's may have no children
        warnings.filterwarnings("ignore", "A worker stopped while")  # it had grown, and nothing is lost
        self.executor = ProcessPoolExecutor(
            1, context=context, initializer=_follow_parent, initargs=(os.getpid(),), env=variables
        )


def run_isolated(task: Callable[[], T]) -> T | Crash:
    """Run a task in this thread's worker process, and return its result, or a `Crash` if the process dies."""
    thread = threading.get_ident()
    try:
        # New processes inherit the block, so Ctrl-C while they start prints nothing.
        with _starting, signals_blocked(_LEFT_TO_PARENT):
            worker = _workers[thread] = _workers.get(thread) or _Worker()
            with signals_blocked(_LEFT_TO_PARENT):  # again, as starting a resource tracker lifts it
                future = worker.executor.submit(task)
        return future.result()
    except BrokenProcessPool as error:
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        _workers.pop(thread, None)
        if not isinstance(error, TerminatedWorkerError):
            raise UserCodeError(
                "the simulator, a draw or an error cannot be unpickled in another process. Use one worker."
            ) from error
        worker.process.join(_TIDYING_SECONDS)
        return crash_of(worker.process.exitcode)


def kill_all(threads: Collection[int] = ()) -> None:
    """Kill the worker processes of these threads, or of all, and the users' programs that are running."""
    with _starting:
        workers = [_workers.pop(thread) for thread in threads or list(_workers) if thread in _workers]
    if os.name == "posix":  # asked first, a worker kills its program and removes the call's folder
        processes = [worker.process for worker in workers if worker.process]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + _TIDYING_SECONDS
        for process in processes:
            with contextlib.suppress(OSError, ValueError):  # it is gone already
                multiprocessing.connection.wait([process.sentinel], max(0, deadline - time.monotonic()))
    with _managers_silenced():
        for worker in workers:
            worker.executor.shutdown(kill_workers=True)
    if programs := sys.modules.get("zobench.simulators.process"):
        programs.kill_programs()


def _follow_parent(parent: int) -> None:
    """Make this worker process ignore Ctrl-C and hang-ups, and end when the process `parent` ends or is killed."""
    from joblib.externals.loky.backend.utils import kill_process_tree

    def watch() -> None:
        """Wait until the parent process is gone, and then end this one."""
        while os.getppid() == parent:
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGTERM)  # a call of a program holds it back until it has tidied up
        time.sleep(_TIDYING_SECONDS)
        end()

    def end(*details: object) -> None:
        """Kill this process and all that it has started."""
        try:
            kill_process_tree(multiprocessing.current_process())
        finally:
            if hasattr(signal, "SIGKILL"):
                signal.raise_signal(signal.SIGKILL)
            os._exit(1)

    for number in _LEFT_TO_PARENT:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, end)
    usual, *_ = multiprocessing.get_all_start_methods()
    multiprocessing.set_start_method(usual, force=True)
    threading.Thread(target=watch, daemon=True).start()
    free_memory_seldom()


@contextlib.contextmanager
def _managers_silenced() -> Iterator[None]:
    """Within a `with` block, hide uncaught errors in the threads that manage the processes of loky, joblib's executor.

    Once loky has killed its worker, the manager may trip over a task that it has already dropped.
    """

    def report(failure: threading.ExceptHookArgs) -> None:
        """Pass a thread's uncaught error to the usual hook, unless the thread is one of loky's managers."""
        if getattr(failure.thread, "name", "") != "ExecutorManagerThread":
            usual(failure)

    with _silencing:
        usual, threading.excepthook = threading.excepthook, report
        try:
            yield
        finally:
            threading.excepthook = usual
