"""Where tasks run: in this process, on joblib's local workers, or on a Dask cluster."""

import atexit
import contextlib
import gc
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from zobench.engine import engine_digest
from zobench.errors import InputError, ZobenchError

T = TypeVar("T")
_WORTH_STARTING_SECONDS = 2.0
_LEAST_CLUSTER_PLACES = 64


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when the parent does, even if it was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    atexit.register(gc.freeze)  # see cli.guarded


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers inherit this, so that Ctrl-C while they start prints no tracebacks."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _report_thread_error(failure: threading.ExceptHookArgs) -> None:
    """Once loky has killed its workers, its manager may trip over a task that it has already dropped."""
    if not (failure.exc_type is KeyError and getattr(failure.thread, "name", "") == "ExecutorManagerThread"):
        threading.__excepthook__(failure)


class Workers:
    def __init__(self, n_jobs: int = 1, parallel: dict[str, Any] | None = None) -> None:
        self._n_jobs, self._parallel = n_jobs, parallel or {"backend": "local"}
        self._started = False
        self._client: Any = None

    @property
    def count(self) -> int:
        if self._parallel["backend"] == "dask":
            return max(1, sum(self._connect().nthreads().values()))
        if self._n_jobs > 0:
            return self._n_jobs
        import joblib

        return max(1, joblib.cpu_count() + 1 + self._n_jobs)

    def map(self, tasks: Sequence[Callable[[], T]], seconds: float) -> Generator[T, None, None]:
        """Each task's result as it finishes. `seconds` is a guess at all the work that lies ahead."""
        if not tasks:
            return
        if self._parallel["backend"] == "dask":
            yield from self._on_cluster(tasks)
        elif len(tasks) > 1 and (self._started or seconds > _WORTH_STARTING_SECONDS) and self.count > 1:
            yield from self._on_this_machine(tasks)
        else:
            yield from (task() for task in tasks)

    def _on_this_machine(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        from concurrent.futures.process import BrokenProcessPool

        from joblib import parallel_config

        starting = contextlib.nullcontext() if self._started else _deaf_to_ctrl_c()
        self._started = True
        threading.excepthook = _report_thread_error
        options = {"initializer": _follow_parent, "initargs": (os.getpid(),)}
        try:
            with parallel_config("loky", inner_max_num_threads=1, max_nbytes=None, **options):
                yield from _through_joblib(tasks, self.count, starting)
        except BrokenProcessPool:
            raise ZobenchError(
                "a worker process died: it was killed, ran out of memory, or crashed in compiled code. "
                "If memory is short, lower n_jobs."
            ) from None

    def _on_cluster(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker
        from joblib import parallel_config

        try:
            with parallel_config("dask", client=self._connect()) as config:
                # joblib counts the workers once. With one it would run the tasks here, and it would leave
                # those that join later idle.
                places = max(self.count, _LEAST_CLUSTER_PLACES)
                config["backend"].effective_n_jobs = lambda n_jobs: places
                yield from _through_joblib(tasks, -1, contextlib.nullcontext())
        except (KilledWorker, CancelledError, OSError) as error:
            raise ZobenchError(
                f"the Dask cluster failed ({type(error).__name__}: {error}). Check its scheduler and workers."
            ) from None

    def _connect(self) -> Any:
        if self._client is not None:
            return self._client
        try:
            from distributed import Client
        except ImportError:
            raise InputError("parallel=dask needs Dask. Install zobench with its extra: '.[dask]'.") from None
        address, timeout = self._parallel["address"], self._parallel["timeout"]
        # It logs tracebacks for what it also raises.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=timeout)
        except (OSError, ValueError) as error:
            raise ZobenchError(
                f"no Dask scheduler answers at {address} ({error}). Start one, or correct parallel.address."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=timeout)
        except TimeoutError:
            raise ZobenchError(
                f"the Dask scheduler at {address} had no worker within {timeout:g} s. "
                "Start one, or raise parallel.timeout."
            ) from None
        try:
            is_same = set(self._client.run(engine_digest).values()) == {engine_digest()}
        except Exception:  # whatever the worker's failed import raised
            is_same = False
        if not is_same:
            raise ZobenchError(
                "the Dask workers do not have this version of zobench. Install it on each of them."
            )
        return self._client

    def close(self) -> None:
        if self._client is not None:
            self._client.close()


def _through_joblib(tasks: Sequence[Callable[[], T]], n_jobs: int, starting: Any) -> Iterator[T]:
    from joblib import Parallel

    # A task takes no arguments, because Dask would scatter those, and lose them with a worker.
    pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1, pre_dispatch="2*n_jobs")
    with starting:
        results = pool((task, (), {}) for task in tasks)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close the generator outside the filter below)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # about the tasks that an interruption cancels
            results.close()
