"""Where tasks run: in this process, in local worker processes, on a Dask cluster, or through a user's `map`."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from zobench.core import checks
from zobench.errors import InputError, UserCodeError, ZobenchError
from zobench.provenance.watching import taken_in, watched
from zobench.runner.crash import Crash

if TYPE_CHECKING:
    from zobench.runner.cluster import Cluster
    from zobench.simulators.simulator import Samples

T = TypeVar("T")

_WORTH_STARTING_SECONDS = 2.0
_LEAST_CLUSTER_PLACES = 64  # tasks on their way, so that workers that join later find some
# Each thread feeds one process. They outlive a command, so that a script with several starts them once.
_pools: dict[tuple[int, Path], ThreadPoolExecutor] = {}


class Workers:
    _mapper: Callable[..., Iterable[Any]] | None = None

    def __init__(self, n_jobs: int = 1, parallel: dict[str, Any] | None = None) -> None:
        self._n_jobs, self._parallel = n_jobs, parallel or {"backend": "local"}
        self._cluster: Cluster | None = None
        self._is_stopped = False
        self.is_remote = self._parallel["backend"] == "dask"

    @classmethod
    def of_python(cls, workers: Any) -> "Workers":
        """From a function like `map`, or a count. Inside `joblib.parallel_config`, its backend does the work."""
        pool = cls()
        if callable(workers):
            pool._mapper = workers
        elif workers is not None:
            pool._n_jobs = checks.integer("workers", workers, least=-4096, most=4096)
        if pool._n_jobs == 0:
            raise InputError("workers must not be 0. Give their number, or -1 for all cores.")
        if pool._n_jobs != 1:
            from joblib.parallel import LokyBackend, get_active_backend

            if not isinstance(get_active_backend()[0], LokyBackend):
                pool._mapper = partial(_through_joblib, pool._n_jobs)
        return pool

    @property
    def is_parallel(self) -> bool:
        return bool(self._mapper) or self.count > 1

    @property
    def count(self) -> int:
        if self.is_remote:
            from zobench.runner.cluster import Cluster

            self._cluster = self._cluster or Cluster(self._parallel["address"], self._parallel["timeout"])
            return self._cluster.places
        if self._n_jobs < 0:
            import joblib

            self._n_jobs = max(1, joblib.cpu_count() + 1 + self._n_jobs)
        return self._n_jobs

    def map(
        self, tasks: Sequence[Callable[[], T]], seconds: float
    ) -> Generator[tuple[int, T | Crash], None, None]:
        """Each task's index and result, as it ends. Several threads may call it at once.

        `seconds` is a guess at all the work that lies ahead. It is infinite for a user's code, which may crash.
        A task that appends to a file names it in its attribute `log`.
        """
        if self._mapper:
            yield from self._mapper(_numbered, list(enumerate(tasks)))
            return
        is_worth_it = seconds == math.inf or (
            len(tasks) > 1 and (_pools or seconds > _WORTH_STARTING_SECONDS)
        )
        if not tasks or not (self.is_remote or (is_worth_it and self.count > 1)):
            yield from ((i, task()) for i, task in enumerate(tasks))
            return
        places = max(2 * self.count, _LEAST_CLUSTER_PLACES if self.is_remote else 0)
        waiting, pending = enumerate(tasks), dict[Future[Any], int]()
        while pending := pending | {
            self._submit(task, seconds): i for i, task in islice(waiting, places - len(pending))
        }:
            done = wait(pending, 1, FIRST_COMPLETED).done
            if self._is_stopped:
                raise ZobenchError("the command was stopped.")
            if not done and self._cluster:
                self._cluster.check()
            for future in done:
                answer = self._cluster.result(future) if self._cluster else future.result()
                yield pending.pop(future), answer if isinstance(answer, Crash) else taken_in(*answer)

    def samples(self, tasks: Sequence[Callable[[], "Samples"]]) -> Iterator[tuple[int, "Samples"]]:
        """A sample whose process ends has failed."""
        from zobench.simulators.calling import Failure
        from zobench.simulators.simulator import Samples

        try:
            for i, made in self.map(tasks, math.inf):
                if isinstance(made, Crash):
                    made = Samples([math.nan], [None], Failure(made.message))
                yield i, made
        except ZobenchError:
            raise
        except Exception as error:
            raise UserCodeError(
                f"a worker failed ({type(error).__name__}: {str(error).strip().partition(chr(10))[0]}) It must be "
                "possible to pickle the simulator and its draws. Otherwise use one worker."
            ) from error

    def _submit(self, task: Callable[[], T], seconds: float) -> Future[Any]:
        if self._is_stopped:
            raise ZobenchError("the command was stopped.")
        if self._cluster:
            return self._cluster.submit(task, seconds == math.inf)
        from zobench.runner.isolation import isolated

        if (key := (self.count, Path.cwd())) not in _pools:
            _stop_pools()
            _pools[key] = ThreadPoolExecutor(self.count)
        return _pools[key].submit(isolated, partial(watched, task))

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._is_stopped = True
        if kind is not None:
            _stop_pools()
        if self._cluster:
            self._cluster.close()


def _numbered(entry: tuple[int, Callable[[], T]]) -> tuple[int, T]:
    return entry[0], entry[1]()


def _through_joblib(count: int, function: Callable[[Any], T], entries: list[Any]) -> Iterable[T]:
    from joblib import Parallel

    # A task takes no arguments, because Dask would scatter those, and lose them with a worker.
    calls: list[Any] = [(partial(function, entry), (), {}) for entry in entries]
    return Parallel(count, return_as="generator_unordered", max_nbytes=None, batch_size=1)(calls)


def _stop_pools() -> None:
    from zobench.runner.isolation import kill_all

    while _pools:
        _pools.popitem()[1].shutdown(wait=False, cancel_futures=True)
    kill_all()
