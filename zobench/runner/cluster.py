"""A Dask cluster, as an executor."""

import contextlib
import logging
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from zobench.errors import InputError, ZobenchError
from zobench.provenance.engine import source_digest
from zobench.runner import isolation
from zobench.store.files import append, read_log, write_text

_RELAY_SECONDS, _COUNTING_SECONDS = 0.1, 0.5


@contextlib.contextmanager
def _blaming_cluster() -> Iterator[None]:
    """Turn any error that is not zobench's into one that says that the cluster has failed."""
    try:
        yield
    except ZobenchError:
        raise
    except (Exception, CancelledError) as error:
        raise ZobenchError(
            f"the Dask cluster failed ({type(error).__name__}: {error}). Check its scheduler and workers."
        ) from None


class Cluster:
    """A connection to a Dask scheduler whose workers have this version of zobench."""

    def __init__(self, address: str, timeout: float) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("parallel=dask needs Dask. Run: pip install 'dask[distributed]'") from None
        self._address, self._timeout, self._last_worker_seen = address, timeout, time.monotonic()
        # It logs tracebacks for what it also raises.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ZobenchError(
                f"no Dask scheduler answers at {address} ({error}). Start one, or correct parallel.address."
            ) from None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise
        self._executor: Any = self._client.get_executor(pure=False)
        self._topic, self._logs = f"zobench-{uuid.uuid4().hex}", dict[Future[Any], Path]()
        self._open_logs, self._writing = set[str](), threading.Lock()
        self._client.subscribe_topic(self._topic, self._take_lines)
        self._places, self._next_count = 1, 0.0

    @property
    @_blaming_cluster()
    def places(self) -> int:
        """The total number of threads of the cluster's workers, at least 1, counted anew as workers come and go."""
        if time.monotonic() > self._next_count:
            self._places = max(1, sum(self._client.nthreads().values()))
            self._next_count = time.monotonic() + _COUNTING_SECONDS
        return self._places

    def _check_workers(self) -> None:
        """Wait for a worker, and refuse workers that have another version of zobench."""
        try:
            self._client.wait_for_workers(1, timeout=self._timeout)
        except TimeoutError:
            raise self._no_worker_error() from None
        try:
            is_same = set(self._client.run(source_digest).values()) == {source_digest()}
        except Exception:  # whatever the worker's failed import raised
            is_same = False
        if not is_same:
            raise ZobenchError(
                "the Dask workers do not have this version of zobench. Install it on each of them."
            )

    def _no_worker_error(self) -> ZobenchError:
        """Return the error that says that the scheduler had no worker within the timeout."""
        return ZobenchError(
            f"the Dask scheduler at {self._address} had no worker within {self._timeout:g} s. "
            "Start one, or raise parallel.timeout."
        )

    @_blaming_cluster()
    def submit(self, runner: Callable[[Any], Any], task: Callable[[], Any], may_crash: bool) -> Future[Any]:
        """Have a worker call `runner(task)`, in a separate process if `may_crash` is set, and return the future."""
        if not may_crash:
            return self._executor.submit(partial(runner, task))
        log = getattr(task, "log", None)
        future = self._executor.submit(
            _run_supervised, runner, task, self._topic, log and str(log), log and read_log(log)
        )
        if log:
            self._logs[future] = log
            self._open_logs.add(str(log))
        return future

    def _take_lines(self, event: tuple[float, list[str]]) -> None:
        """Append the lines that a worker has sent to their sample log on this machine."""
        log, lines = event[1]
        with self._writing, contextlib.suppress(ZobenchError):  # the task's result has them again
            if log in self._open_logs:
                append(Path(log), lines)

    @_blaming_cluster()
    def result(self, future: Future[Any]) -> Any:
        """Return a finished task's result, and write its whole sample log if it has one."""
        if (log := self._logs.pop(future, None)) is None:
            return future.result()
        answer, whole_log = future.result()
        with self._writing:  # lines may still be on their way
            self._open_logs.discard(str(log))
            write_text(log, whole_log, durable=False)
        return answer

    @_blaming_cluster()
    def check(self) -> None:
        """Raise an error if the scheduler is gone, or has had no worker for too long. Dask would wait for ever."""
        if self._client.status != "running":
            raise ConnectionError("the scheduler is gone")
        if self._client.nthreads():
            self._last_worker_seen = time.monotonic()
        elif time.monotonic() > self._last_worker_seen + self._timeout:
            raise self._no_worker_error()

    def close(self) -> None:
        """Disconnect from the scheduler, which goes on running."""
        self._client.close()


@cache
def _feeder(thread: int) -> ThreadPoolExecutor:
    """Return the helper thread through which this thread of a Dask worker runs its isolated tasks."""
    return ThreadPoolExecutor(1)


def _run_supervised(
    runner: Callable[[Any], Any], task: Any, topic: str, log: str | None, text: str | None
) -> Any:
    """On a Dask worker, call `runner(task)` in a separate process, and return the result, paired with the sample log's
    final text if `log` is given.

    The task appends to a copy of `log`, which starts as `text`, and new lines are sent home under `topic`. The
    process is killed once nobody waits for it, which Dask cannot do.
    """
    from distributed import get_worker

    worker, feeder = get_worker(), _feeder(threading.get_ident())
    status = worker.state.tasks[worker.get_current_task()]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "log.jsonl")
        sent = copy.write_bytes((text or "").encode())
        thread = feeder.submit(threading.get_ident).result()
        future = feeder.submit(
            isolation.run_isolated, partial(runner, replace(task, log=copy) if log else task)
        )
        while wait([future], _RELAY_SECONDS).not_done:
            with copy.open("rb") as file:
                file.seek(sent)
                whole_lines, newline, _ = file.read().rpartition(b"\n")
            lines = whole_lines + newline
            if lines:
                worker.log_event(topic, [log, lines.decode()])
                sent += len(lines)
            if status.state == "cancelled":
                isolation.kill_all([thread])
        return (future.result(), read_log(copy)) if log else future.result()
