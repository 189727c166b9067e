"""The samples of one run of a user's simulator: from its log if they are there, and else here or on workers."""

import math
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.problem import Instances
from zobench.core.streams import Shared, Shuffled, Streams, generator
from zobench.errors import UserCodeError
from zobench.provenance.watching import Watch, current
from zobench.simulators.calling import OutOfTime
from zobench.simulators.process import DEADLINE
from zobench.simulators.randomness import all_seeded
from zobench.simulators.simulator import Samples, Simulator

_PIECE_SECONDS = 0.02  # the most work that is not yet logged
_MOST_RUNS_ON_A_WORKER = 8  # whose simulators it keeps, as it takes their samples in turns
_on_worker = threading.local()

Spread = Callable[[Sequence[Callable[[], Samples]]], Iterable[tuple[int, Samples]]]


class Log(Protocol):
    def recall(self, keys: Array, points: Array, felt: Array | None) -> dict[int, tuple[float, Any]]: ...

    def keep(self, rows: Array, made: Samples) -> None:
        """`rows` index the samples of the latest `recall`."""


def built(make: Callable[[], Simulator], seed: int) -> Simulator:
    with all_seeded(int(generator(seed, "global generators").integers(2**32))):
        return make()


class TimeIsUp(BaseException):
    """`max_time` is reached. No Exception, so that nothing takes it for a fault of the simulator."""


def _samples_until(
    deadline: float, simulator: Simulator, points: Array, felt: Array, keys: list[int]
) -> Samples:
    """Take the samples, and end a program that is still at one at the `time.time()` of the deadline."""
    before = DEADLINE.set(deadline)
    try:
        return simulator.samples(points, felt, keys)
    finally:
        DEADLINE.reset(before)


@dataclass(frozen=True)
class _RemoteRun:
    """What a worker needs to take single samples of one run."""

    name: str
    make: Callable[[], Simulator]
    named: frozenset[str]  # the files that keys name
    keeps_draws: bool
    seconds: float  # for a sample, from its start
    deadline: float

    def sample(self, point: Array, felt: Array, key: int) -> Samples:
        simulators = vars(_on_worker).setdefault("simulators", {})
        if self.name not in simulators:
            if len(simulators) >= _MOST_RUNS_ON_A_WORKER:
                del simulators[next(iter(simulators))]
            current().begin_run(self.named)
            simulators[self.name] = self.make()
        deadline = min(self.deadline, time.time() + self.seconds)
        made = _samples_until(deadline, simulators[self.name], point, felt, [key])
        return made if self.keeps_draws else made._replace(draws=[None])


class Simulated(Instances):
    """Losses leave it negated if the user maximises. Whoever drives the run may set the attributes."""

    log: Log | None = None
    spread: Spread | None = None  # runs tasks elsewhere, and gives each one's index and result as it ends
    watch: Callable[[int, float], None] | None = None  # gets a count of samples, and their seconds
    files: Watch | None = None  # is checked after each call, so that no sample of an edited input is logged
    named: frozenset[str] = frozenset()  # the files that keys name
    longest_call = deadline = math.inf  # a program is ended after so many seconds, or at this `time.time()`
    keeps_draws = False
    stops_at_failure = False  # True: the samples after a failed one are not paid for, and are NaN too

    def __init__(self, make: Callable[[], Simulator], seed: int, maximize: bool) -> None:
        self._make = partial(built, make, seed)
        self._simulator = self._make()
        self._sign, self._piece, self._name = -1.0 if maximize else 1.0, 1, uuid.uuid4().hex
        self._least: float | None = None  # F at the optimum, in the user's sign
        self.last_failure: UserCodeError | None = None

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        raise NotImplementedError("a user's draw may fail, which only `sample` can say")

    def sample(self, x: Array, m: int, rng: Streams, felt: Array | None = None) -> tuple[Array, Array | None]:
        keys, points = rng.bits(x.shape[1], m).ravel(), x[0].repeat(m, axis=0)
        felt = None if felt is None else felt[0].repeat(m, axis=0)
        losses, draws, due = np.full(len(keys), np.nan), [None] * len(keys), np.arange(len(keys))
        keeps_draws = self.keeps_draws and self._simulator.shows_draws
        if self.log and (recalled := self.log.recall(keys, points, felt)):
            for i, (loss, draw) in recalled.items():
                losses[i], draws[i] = loss, draw
            due = np.setdiff1d(due, list(recalled))
            if self.watch:
                self.watch(len(recalled), 0.0)
        started = time.perf_counter()
        is_time_up = False
        for rows, made in self._made(points, points if felt is None else felt, keys, due, m, rng):
            seconds = time.perf_counter() - started
            if isinstance(made.failure, OutOfTime):  # the last of them was ended; others may still come in
                is_time_up, rows, made = True, rows[:-1], Samples(made.losses[:-1], made.draws[:-1])
            losses[rows], self.last_failure = made.losses, made.failure or self.last_failure
            if keeps_draws:
                for i, draw in zip(rows, made.draws, strict=True):
                    draws[i] = draw
            if self.log:
                self.log.keep(rows, made if keeps_draws else made._replace(draws=[None] * len(rows)))
            if self.watch:
                self.watch(len(rows), seconds)
            self._piece = max(1, min(4 * self._piece, 2**20, int(_PIECE_SECONDS * len(rows) / seconds)))
            started = time.perf_counter()
        if is_time_up:
            raise TimeIsUp
        signed = self._sign * losses.reshape(1, -1, m)
        drawn = stacked_draws(draws, losses) if keeps_draws else None
        return signed, None if drawn is None else drawn.reshape(*signed.shape, *drawn.shape[1:])

    def call(self, points: Array, felt: Array, keys: list[int]) -> Samples:
        """Take samples in this process, without the log."""
        if self.longest_call == math.inf:
            made = self._simulator.samples(points, felt, keys)
        else:
            deadline = min(self.deadline, time.time() + self.longest_call)
            made = _samples_until(deadline, self._simulator, points, felt, keys)
        if self.files:
            self.files.check()
        return made

    def _made(
        self, points: Array, felt: Array, keys: Array, due: Array, m: int, rng: Streams
    ) -> Iterator[tuple[Array, Samples]]:
        if self._simulator.vectorized:  # one call, or one a point where points must get equal generators
            calls = np.arange(len(keys)).reshape(-1, m)
            calls = calls[np.argsort(rng.places)] if isinstance(rng, Shuffled) else calls
            for rows in calls if isinstance(rng, Shared) else [calls.ravel()]:
                if len(due) == len(keys) or np.isin(rows, due).any():
                    yield rows, self.call(points[rows], felt[rows], [int(keys[rows[0]])])
        elif self.spread:
            run = _RemoteRun(
                self._name, self._make, self.named, self.keeps_draws, self.longest_call, self.deadline
            )
            for i, made in self.spread(
                [partial(run.sample, points[[i]], felt[[i]], int(keys[i])) for i in due]
            ):
                yield due[[i]], made
        else:
            while len(due):
                rows = due[: self._piece]
                made = self.call(points.take(rows, 0), felt.take(rows, 0), keys[rows].tolist())
                yield due[: len(made.losses)], made
                is_over = made.failure and (self.stops_at_failure or isinstance(made.failure, OutOfTime))
                due = due[:0] if is_over else due[len(made.losses) :]

    def loss(self, x: Array, draws: Array) -> Array:
        return self._sign * self._simulator.on_draws("loss", x, draws, ())

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return self._sign * self._simulator.on_draws("loss_gradient", x, draws, x.shape[2:])

    def objective(self, x: Array) -> Array | None:
        values = [self._simulator.objective(point) for point in x[0]]
        return None if values[0] is None else self._sign * np.array([values])

    def objective_gradient(self, x: Array) -> Array | None:
        slopes = [self._simulator.objective_gradient(point) for point in x[0]]
        return None if slopes[0] is None else self._sign * np.array([slopes])

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        if self._least is None:
            self._least = self._simulator.least_objective(x.shape[2])
        figures = {} if self._least is None else {"regret": objective - self._sign * self._least}
        slope = self.objective_gradient(x)
        return figures if slope is None else figures | {"grad_norm_sq": np.vecdot(slope, slope)}

    def metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        own = {name: np.array([[value]]) for name, value in self._simulator.metrics(x[0, 0]).items()}
        return self.trace_metrics(x, objective) | own
