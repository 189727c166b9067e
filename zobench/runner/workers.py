"""Where tasks run: in this process, in local worker processes, on a Dask cluster, or through a user's `map`."""

import math
import operator
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from zobench.core import checks
from zobench.core.problem import BaseProblem
from zobench.errors import InputError, UserCodeError, ZobenchError
from zobench.provenance.watching import Watch, run_watched
from zobench.runner.crash import Crash

if TYPE_CHECKING:
    from zobench.runner.cluster import Cluster
    from zobench.simulators.simulator import Samples

T = TypeVar("T")

_WORTH_STARTING_SECONDS = 2.0
_MOST_WORKERS = 4096
LARGE_CLUSTER = 64  # the workers to have tasks ready for, as they may join later
# Each thread feeds one process. They outlive a command, so that a script with several starts them once.
_pools: dict[tuple[int, Path], ThreadPoolExecutor] = {}


class Workers:
    """Runs tasks in parallel where that pays. A task is a function without arguments.

    Processes are started, and a cluster is joined, only when they are needed. Leaving a `with` block stops the
    work.
    """

    # A user's function like `map`, which then runs all tasks.
    _mapper: Callable[..., Iterable[Any]] | None = None

    def __init__(
        self,
        n_jobs: int = 1,
        parallel: dict[str, Any] | None = None,
        watch: Watch | None = None,  # it is told of the files that tasks use
        is_n_jobs_set: bool = True,  # by the user
    ) -> None:
        self._n_jobs, self._parallel, self.watch = n_jobs, parallel or {"backend": "local"}, watch
        self._is_n_jobs_set, self._is_one_process = is_n_jobs_set, False
        self._one_process: Workers | None = None
        self._cluster: Cluster | None = None
        self._is_stopped = False
        self.is_remote = self._parallel["backend"] == "dask"

    @classmethod
    def from_argument(cls, workers: Any) -> "Workers":
        """Return the workers for `minimize(workers=…)`, which is a count or a function like `map`.

        Inside `joblib.parallel_config`, its backend does the work.
        """
        pool = cls()
        if callable(workers):
            pool._mapper = workers
        elif workers is not None:
            pool._n_jobs = checks.integer("workers", workers, least=-_MOST_WORKERS, most=_MOST_WORKERS)
        if pool._n_jobs == 0:
            raise InputError("workers must not be 0. Give their number, or -1 for all cores.")
        if pool._n_jobs != 1:
            from joblib.parallel import LokyBackend, get_active_backend

            if not isinstance(get_active_backend()[0], LokyBackend):
                pool._mapper = partial(_through_joblib, pool._n_jobs)
        return pool

    def for_simulator(self, problem: BaseProblem) -> "Workers":
        """Return these workers if the problem's simulator may be called in parallel, and otherwise a single worker
        process.

        It may be if that is known to be safe, or if the user has set `n_jobs` or chosen a cluster.
        """
        if problem.is_parallel_safe or self._is_n_jobs_set or self.is_remote:
            return self
        if self._one_process is None:
            self._one_process = Workers(1, watch=self.watch)
            self._one_process._is_one_process = True  # and not this one, which a crash would end
        return self._one_process

    @property
    def is_parallel(self) -> bool:
        """True if several tasks can run at once."""
        return bool(self._mapper) or self.count > 1

    @property
    def count(self) -> int:
        """The number of workers. On a cluster, the first look at it connects to the scheduler."""
        if self.is_remote:
            from zobench.runner.cluster import Cluster

            self._cluster = self._cluster or Cluster(self._parallel["address"], self._parallel["timeout"])
            return self._cluster.places
        if self._n_jobs < 0:
            import joblib

            self._n_jobs = max(1, joblib.cpu_count() + 1 + self._n_jobs)
        return self._n_jobs

    def map(
        self, tasks: Sequence[Callable[[], T]], seconds: float = 0.0, *, may_crash: bool = False
    ) -> Generator[tuple[int, T | Crash], None, None]:
        """Run the tasks, and yield the index and the result of each as it ends. Several threads may call it at once.

        `seconds` is a guess at all the work, which tells whether processes are worth starting. `may_crash` is for a
        user's code, which goes to the workers however quick it is. A task that appends to a file names it in its
        attribute `log`.
        """
        if self._mapper:
            for i, answer in self._mapper(_run_numbered, list(enumerate(map(self._with_watch, tasks)))):
                yield i, self._unwrap(answer)
            return
        is_worth_it = may_crash or (len(tasks) > 1 and (_pools or seconds > _WORTH_STARTING_SECONDS))
        if tasks and (self.is_remote or self._is_one_process or (is_worth_it and self.count > 1)):
            yield from self._map_on_workers(tasks, may_crash)
            return
        for i, task in enumerate(tasks):
            answer = task()
            if self.watch:
                self.watch.check()
            yield i, answer

    def _map_on_workers(
        self, tasks: Sequence[Callable[[], T]], may_crash: bool
    ) -> Iterator[tuple[int, T | Crash]]:
        """Keep the workers supplied with tasks, and yield the index and the result of each as it ends."""
        waiting = enumerate(tasks)
        pending: dict[Future[Any], int] = {}
        while True:
            room = max(0, self._places(may_crash) - len(pending))
            for i, task in islice(waiting, room):
                pending[self._submit(task, may_crash)] = i
            if not pending:
                return
            done = wait(pending, timeout=1, return_when=FIRST_COMPLETED).done
            if self._is_stopped:
                raise ZobenchError("the command was stopped.")
            if not done and self._cluster:
                self._cluster.check()
            for future in done:
                answer = self._cluster.result(future) if self._cluster else future.result()
                yield pending.pop(future), self._unwrap(answer)

    def _places(self, may_crash: bool) -> int:
        """Return how many tasks may be submitted and unfinished at once.

        A long one must not queue behind another as workers join.
        """
        if not self.is_remote:
            return 2 * self.count
        return self.count if may_crash else max(2 * self.count, LARGE_CLUSTER)

    def _with_watch(self, task: Callable[[], Any]) -> Callable[[], Any]:
        """Return the task wrapped so that it also returns the files that it uses, if files are watched."""
        return partial(self._runner(), task)

    def _runner(self) -> Callable[[Callable[[], Any]], Any]:
        """Return the function with which a worker calls a task, and records its files if they are watched."""
        watch = self.watch
        return partial(run_watched, watch.id, watch.folder, watch.is_command) if watch else operator.call

    def _unwrap(self, answer: Any) -> Any:
        """Return the task's result out of a worker's `answer`, and record the files it used in `self.watch`."""
        if not self.watch or isinstance(answer, Crash):
            return answer
        result, used = answer
        self.watch.add_from_worker(used)
        return result

    def samples(self, tasks: Sequence[Callable[[], "Samples"]]) -> Iterator[tuple[int, "Samples"]]:
        """Run tasks that call a simulator, and yield the index and the samples of each. A crash is a failed sample."""
        from zobench.simulators.calling import Failure
        from zobench.simulators.simulator import Samples

        try:
            for i, made in self.map(tasks, may_crash=True):
                if isinstance(made, Crash):
                    made = Samples([math.nan], [None], Failure(made.message))
                yield i, made
        except ZobenchError:
            raise
        except Exception as error:
            first_line = str(error).strip().partition("\n")[0]
            raise UserCodeError(
                f"a worker failed ({type(error).__name__}: {first_line}) It must be "
                "possible to pickle the simulator and its draws. Otherwise use one worker."
            ) from error

    def _submit(self, task: Callable[[], T], may_crash: bool) -> Future[Any]:
        """Hand one task to the cluster or to a local process, and return its future."""
        if self._is_stopped:
            raise ZobenchError("the command was stopped.")
        if self._cluster:
            return self._cluster.submit(self._runner(), task, may_crash)
        from zobench.runner.isolation import run_isolated

        key = (self.count, Path.cwd())
        if key not in _pools:
            _stop_pools()
            _pools[key] = ThreadPoolExecutor(self.count)
        return _pools[key].submit(run_isolated, self._with_watch(task))

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._is_stopped = True
        if self._one_process:
            self._one_process._is_stopped = True
        if kind is not None:
            _stop_pools()
        if self._cluster:
            self._cluster.close()


def _run_numbered(entry: tuple[int, Callable[[], T]]) -> tuple[int, T]:
    """Run a task, and return its index with its result, as a user's `map` need not keep the order."""
    index, task = entry
    return index, task()


def _through_joblib(count: int, function: Callable[[Any], T], entries: list[Any]) -> Iterable[T]:
    """Map the function over the entries on joblib's active backend, and yield the results in any order."""
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    # A task takes no arguments, because Dask would scatter those, and lose them with a worker.
    calls: list[Any] = [(partial(function, entry), (), {}) for entry in entries]
    streams = get_active_backend()[0].supports_return_generator  # the backend `multiprocessing` does not
    return Parallel(
        count, return_as="generator_unordered" if streams else "list", max_nbytes=None, batch_size=1
    )(calls)


def _stop_pools() -> None:
    """Cancel the local tasks, and kill their processes."""
    from zobench.runner.isolation import kill_all

    while _pools:
        _pools.popitem()[1].shutdown(wait=False, cancel_futures=True)
    kill_all()
