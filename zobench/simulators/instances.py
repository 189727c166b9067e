"""The samples of one run of a user's simulator: from its log if they are there, and else here or on workers."""

import math
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.problem import Instances
from zobench.core.streams import SharedStreams, ShuffledStreams, Streams, generator
from zobench.errors import UserCodeError
from zobench.provenance.watching import Watch, current
from zobench.simulators.calling import OutOfTime
from zobench.simulators.process import DEADLINE
from zobench.simulators.randomness import seed_everything
from zobench.simulators.simulator import Samples, Simulator

_PIECE_SECONDS = 0.02  # the most work that is not yet logged
_PIECE_GROWTH = 4  # the most by which one piece of samples is larger than the last
_LARGEST_PIECE = 2**20
_MOST_RUNS_ON_A_WORKER = 8  # whose simulators it keeps, as it takes their samples in turns
_on_worker = threading.local()

Spread = Callable[[Sequence[Callable[[], Samples]]], Iterable[tuple[int, Samples]]]


class Log(Protocol):
    """What a run needs of its sample log."""

    def recall(self, keys: Array, points: Array, lagged: Array | None) -> dict[int, tuple[float, Any]]:
        """Return the loss and the draw of each requested sample that is already in the log, by its index in `keys`."""

    def keep(self, rows: Array, made: Samples) -> None:
        """Write new samples to the log. `rows` index the samples of the latest `recall`."""


def build_seeded(make: Callable[[], Simulator], seed: int) -> Simulator:
    """Build a simulator with all global generators seeded, so that every process builds the same one."""
    with seed_everything(int(generator(seed, "global generators").integers(2**32))):
        return make()


class TimeIsUp(BaseException):
    """Raised when `max_time` is reached. It is no Exception, so that nothing takes it for a fault of the simulator."""


def _samples_until(
    deadline: float, simulator: Simulator, points: Array, lagged: Array, keys: list[int]
) -> Samples:
    """Return the simulator's samples, and stop an external program that still runs at `deadline`, a `time.time()`."""
    before = DEADLINE.set(deadline)
    try:
        return simulator.samples(points, lagged, keys)
    finally:
        DEADLINE.reset(before)


@dataclass
class _GlobalGenerators:
    """What the threads that take one run's samples share: `random` and `numpy.random` exist once in a process."""

    are_used: bool | None = None  # by the simulator; its first call shows it
    lock: threading.Lock = field(default_factory=threading.Lock)


_global_generators: dict[str, _GlobalGenerators] = {}  # by the run's name


@dataclass(frozen=True)
class _RemoteRun:
    """What a worker needs to take single samples of one run."""

    name: str
    make: Callable[[], Simulator]
    named: frozenset[str]  # the files that keys name
    keeps_draws: bool
    seconds: float  # for a sample, from its start
    deadline: float

    def sample(self, point: Array, lagged: Array, key: int) -> Samples:
        """Take one sample on a worker. Workers that are threads take turns if the simulator uses global generators."""
        shared = _global_generators.setdefault(self.name, _GlobalGenerators())
        with shared.lock:
            simulator = self._own_simulator()
            if shared.are_used is not False:
                simulator.uses_globals = shared.are_used
                made = self._take(simulator, point, lagged, key)
                shared.are_used = simulator.uses_globals
                return made
        simulator.uses_globals = False
        return self._take(simulator, point, lagged, key)

    def _own_simulator(self) -> Simulator:
        """Return this worker's simulator of the run, and build it first if the worker does not have it yet."""
        simulators: dict[str, Simulator] = vars(_on_worker).setdefault("simulators", {})
        if self.name not in simulators:
            if len(simulators) >= _MOST_RUNS_ON_A_WORKER:
                del simulators[next(iter(simulators))]
            current().begin_run(self.named)
            simulators[self.name] = self.make()
        return simulators[self.name]

    def _take(self, simulator: Simulator, point: Array, lagged: Array, key: int) -> Samples:
        """Return one sample of `simulator`, within the time limits, and without its draw unless the run keeps them."""
        deadline = min(self.deadline, time.time() + self.seconds)
        made = _samples_until(deadline, simulator, point, lagged, [key])
        return made if self.keeps_draws else made._replace(draws=[None])


class SimulatorInstances(Instances):
    """One run's access to a user's simulator, which takes each sample from the log if it is there.

    Losses leave it negated if the user maximises. Whoever drives the run may set the attributes.
    """

    log: Log | None = None
    spread: Spread | None = None  # runs tasks elsewhere, and gives each one's index and result as it ends
    watch: Callable[[int, float], None] | None = None  # gets a count of samples, and their seconds
    files: Watch | None = None  # is checked after each call, so that no sample of an edited input is logged
    named: frozenset[str] = frozenset()  # the files that keys name
    longest_call = deadline = math.inf  # a program is ended after so many seconds, or at this `time.time()`
    keeps_draws = False
    stops_at_failure = False  # True: the samples after a failed one are not paid for, and are NaN too

    def __init__(self, make: Callable[[], Simulator], seed: int, maximize: bool) -> None:
        self._make = partial(build_seeded, make, seed)
        self._simulator = self._make()
        self._sign = -1.0 if maximize else 1.0
        self._piece = 1  # how many samples are taken before they are logged
        self._name = uuid.uuid4().hex  # by which a worker knows this run
        self._least: float | None = None  # F at the optimum, in the user's sign
        self.last_failure: UserCodeError | None = None

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Raise NotImplementedError, as a user's simulator is sampled only through `sample`."""
        raise NotImplementedError("a user's draw may fail, which only `sample` can say")

    def sample(
        self, x: Array, m: int, rng: Streams, lagged: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Return m losses at each point of x (1, K, d) and any kept draws, from the log or else simulated and logged.

        The draws are made at `lagged`, where inertia makes that differ from x. New samples are logged as they come in.
        A failed sample's loss is NaN. Raise `TimeIsUp` if a program was stopped at its deadline.
        """
        keys, points = rng.bits(x.shape[1], m).ravel(), x[0].repeat(m, axis=0)
        lagged = None if lagged is None else lagged[0].repeat(m, axis=0)
        losses, draws = np.full(len(keys), np.nan), [None] * len(keys)
        due = np.arange(len(keys))  # the samples that the log does not have
        keeps_draws = self.keeps_draws and self._simulator.shows_draws
        if self.log and (recalled := self.log.recall(keys, points, lagged)):
            for i, (loss, draw) in recalled.items():
                losses[i], draws[i] = loss, draw
            due = np.setdiff1d(due, list(recalled))
            if self.watch:
                self.watch(len(recalled), 0.0)
        started = time.perf_counter()
        is_time_up = False
        for rows, made in self._take_in_pieces(
            points, points if lagged is None else lagged, keys, due, m, rng
        ):
            seconds = time.perf_counter() - started
            if isinstance(made.failure, OutOfTime):  # the last of them was ended; others may still come in
                is_time_up = True
                rows, made = rows[:-1], Samples(made.losses[:-1], made.draws[:-1])
            losses[rows], self.last_failure = made.losses, made.failure or self.last_failure
            if keeps_draws:
                for i, draw in zip(rows, made.draws, strict=True):
                    draws[i] = draw
            if self.log:
                self.log.keep(rows, made if keeps_draws else made._replace(draws=[None] * len(rows)))
            if self.watch:
                self.watch(len(rows), seconds)
            affordable = int(_PIECE_SECONDS * len(rows) / seconds)
            self._piece = max(1, min(_PIECE_GROWTH * self._piece, _LARGEST_PIECE, affordable))
            started = time.perf_counter()
        if is_time_up:
            raise TimeIsUp
        signed = self._sign * losses.reshape(1, -1, m)
        drawn = stacked_draws(draws, losses) if keeps_draws else None
        return signed, None if drawn is None else drawn.reshape(*signed.shape, *drawn.shape[1:])

    def call(self, points: Array, lagged: Array, keys: list[int]) -> Samples:
        """Return samples taken in this process without the log, or raise if an input file was edited."""
        if self.longest_call == math.inf:
            made = self._simulator.samples(points, lagged, keys)
        else:
            deadline = min(self.deadline, time.time() + self.longest_call)
            made = _samples_until(deadline, self._simulator, points, lagged, keys)
        if self.files:
            self.files.check()
        return made

    def _take_in_pieces(
        self, points: Array, lagged: Array, keys: Array, due: Array, m: int, rng: Streams
    ) -> Iterator[tuple[Array, Samples]]:
        """Simulate the samples with the indices `due`, a few at a time, and yield each lot as (indices, samples)."""
        if self._simulator.vectorized:  # one call, or one a point where points must get equal generators
            calls = np.arange(len(keys)).reshape(-1, m)
            calls = calls[np.argsort(rng.places)] if isinstance(rng, ShuffledStreams) else calls
            if not isinstance(rng, SharedStreams):
                calls = calls.reshape(1, -1)
            for rows in calls:
                if len(due) == len(keys) or np.isin(rows, due).any():
                    yield rows, self.call(points[rows], lagged[rows], [int(keys[rows[0]])])
        elif self.spread:
            run = _RemoteRun(
                self._name, self._make, self.named, self.keeps_draws, self.longest_call, self.deadline
            )
            tasks = [partial(run.sample, points[[i]], lagged[[i]], int(keys[i])) for i in due]
            for i, made in self.spread(tasks):
                yield due[[i]], made
        else:
            while len(due):
                rows = due[: self._piece]
                made = self.call(points.take(rows, 0), lagged.take(rows, 0), keys[rows].tolist())
                yield due[: len(made.losses)], made
                is_over = made.failure and (self.stops_at_failure or isinstance(made.failure, OutOfTime))
                due = due[:0] if is_over else due[len(made.losses) :]

    def loss(self, x: Array, draws: Array) -> Array:
        """Return the simulator's losses at x for these draws, negated if the user maximises."""
        return self._sign * self._simulator.on_draws("loss", x, draws, ())

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return the gradients in x of the losses for these draws, negated if the user maximises."""
        return self._sign * self._simulator.on_draws("loss_gradient", x, draws, x.shape[2:])

    def objective(self, x: Array) -> Array | None:
        """Return the expected loss F (1, K) at x, negated if the user maximises, or None if the simulator has no F."""
        values = [self._simulator.objective(point) for point in x[0]]
        return None if values[0] is None else self._sign * np.array([values])

    def objective_gradient(self, x: Array) -> Array | None:
        """Return the gradient (1, K, d) of `objective` at x, or None if the simulator does not give it."""
        slopes = [self._simulator.objective_gradient(point) for point in x[0]]
        return None if slopes[0] is None else self._sign * np.array([slopes])

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Return the regret and the squared norm of F's gradient at x, by name, each only if it can be known."""
        if self._least is None:
            self._least = self._simulator.least_objective(x.shape[2])
        figures = {} if self._least is None else {"regret": objective - self._sign * self._least}
        slope = self.objective_gradient(x)
        return figures if slope is None else figures | {"grad_norm_sq": np.vecdot(slope, slope)}

    def metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Return the regret and ‖∇F‖², where known, and the simulator's own metrics at the single point x, by name."""
        own = {name: np.array([[value]]) for name, value in self._simulator.metrics(x[0, 0]).items()}
        return self.trace_metrics(x, objective) | own
