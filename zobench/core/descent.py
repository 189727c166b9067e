"""The one descent loop, for sweeps, `minimize` and ask/tell alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.findings import Findings
from zobench.core.layout import Layout
from zobench.core.method import Method, Observed, Query, Run
from zobench.core.oracle import Oracle
from zobench.core.saving import saveable

DIVERGENCE_FACTOR = 1e9  # a run has diverged when a coordinate passes this many times max(1, ‖x₀‖∞)


@saveable
class Checkpoint(NamedTuple):
    """A snapshot of R runs: the samples and steps spent so far, and the point that each run recommends."""

    samples: int
    iteration: int
    x: Array  # (R, d)
    diagnostics: Arrays | None = None  # the method's own figures, each (R,)


def diagnostics_of(checkpoints: list[Checkpoint]) -> Arrays:
    """Return the checkpoints' diagnostics by name, each (R, checkpoints), with NaN where the method gave none."""
    given = [each.diagnostics or {} for each in checkpoints]
    missing = np.full(len(checkpoints[0].x), np.nan)
    names = dict.fromkeys(name for each in given for name in each)
    return {name: np.stack([each.get(name, missing) for each in given], axis=1) for name in names}


class Trajectory(ABC):
    """The base class of R runs that are driven by `ask` and `tell`, which notices divergence and takes checkpoints."""

    state: Any  # of the method that makes the steps

    def __init__(self, run: Run, marks: Array) -> None:
        """Start the runs. `marks` are ascending sample counts; the first step to reach each is a checkpoint."""
        self.run, self.marks = run, marks
        self.checkpoints = [Checkpoint(0, 0, run.x0.copy())]
        self._next_mark = 0.0
        self.diverged_at = np.zeros(len(run.x0), dtype=np.int64)  # samples spent by then; 0 while sound
        self.lost = 0  # the runs that have diverged
        self._limit = DIVERGENCE_FACTOR * np.maximum(1.0, np.abs(run.x0).max(axis=1))
        self._least_limit = self._limit.min()

    @abstractmethod
    def ask(self) -> Query | None:
        """Return the next query (the points to sample at), or None when the runs are over."""

    @abstractmethod
    def tell(self, observed: Observed) -> None:
        """Advance the runs with the samples that were `observed` for the last query."""

    @abstractmethod
    def answer(self, is_final: bool = False) -> Array:
        """Return each run's recommended point (R, d): the current one or, if `is_final`, the one that the run
        returns.
        """

    def findings(self, fresh: tuple[Array, Array] | None = None) -> list[Findings]:
        """Return each run's `Findings` (the method's figures, message and fitted model), which are empty by default.

        `fresh` holds the mean of later samples at each answer, and its standard error.
        """
        return [Findings()] * len(self.diverged_at)

    def trace(self) -> list[Checkpoint]:
        """Return the checkpoints, from 0 samples to the last iterate."""
        is_latest = self.checkpoints[-1].samples == self.run.spent
        return self.checkpoints if is_latest else [*self.checkpoints, self._checkpoint()]

    def _checkpoint(self) -> Checkpoint:
        """Return a new checkpoint of the runs as they stand, without storing it."""
        diagnostics = getattr(self.state, "diagnostics", None) or None
        return Checkpoint(self.run.spent, self.run.iteration, self.answer().copy(), diagnostics)

    def _after_step(self, x: Array) -> None:
        """Mark the runs that have diverged, reset their rows of x (R, d) to x₀ in place, and take a
        checkpoint if due.
        """
        run = self.run
        if not np.abs(x).max() <= self._least_limit:
            lost = ~(np.abs(x).max(axis=1) <= self._limit)  # written so that NaN counts as lost
            self.diverged_at[lost & (self.diverged_at == 0)] = run.spent
            self.lost = int(np.count_nonzero(self.diverged_at))
            x[lost] = run.x0[lost]  # a lost run idles on, harmlessly, until its batch ends
        if run.spent >= self._next_mark:
            following = self.marks.searchsorted(self.checkpoints[-1].samples, side="right")
            self._next_mark = self.marks[following] if following < len(self.marks) else 0.0
            if 0 < self._next_mark <= run.spent:
                self.checkpoints.append(self._checkpoint())


class Descent(Trajectory):
    """R runs of one method that advance together, at allowed points only.

    Each sample is deployed `hold` times in a row, and the method is told the last.
    """

    def __init__(self, method: Method[Any], run: Run, marks: Array, hold: int = 1) -> None:
        super().__init__(run, marks)
        self.method, self._hold = method, hold
        self._methods_run = replace(run, budget=run.budget // hold)  # counts only the samples that it is told
        self.state = method.init(self._methods_run)

    def ask(self) -> Query | None:
        """Return the method's next query, moved to allowed points and with each sample repeated `hold` times.

        Return None if the method is done, or all runs have diverged.
        """
        if self.lost == len(self.diverged_at):
            return None
        with np.errstate(all="ignore"):
            query = self.method.ask(self._methods_run, self.state)
        if query is None:
            return None
        if self.run.space is not None:
            query = query._replace(points=self.run.space.nearest(query.points))
        self._layout = Layout(query.samples, query.m, query.samples * self._hold, self._hold)
        return self._layout.to_rows(query)

    def tell(self, observed: Observed) -> None:
        """Count the samples as spent, pass them to the method, check for divergence, and take a checkpoint if due."""
        self.run.spent += self._layout.rows
        self._methods_run.spent += self._layout.samples
        with np.errstate(all="ignore"):
            self.method.tell(self._methods_run, self.state, self._layout.to_samples(observed))
        self.run.iteration = self._methods_run.iteration
        self._after_step(self.state.x)

    def answer(self, is_final: bool = False) -> Array:
        """Return the allowed points (R, d) nearest to those that the method recommends."""
        return self.run.nearest(self.method.answer(self.state, is_final))


def checkpoint_marks(budget: int, count: int, spacing: str = "linear") -> Array:
    """Return the sample counts of up to `count` checkpoints, spaced evenly on a "linear" or a "log" scale."""
    if spacing == "log":
        return np.unique(np.geomspace(1, budget, count).round())
    return np.arange(1, count + 1) * budget / max(count, 1)


def descend(
    descent: Trajectory,
    oracle: Oracle,
    watch: Callable[[Observed], None] | None = None,
    until: Callable[[], bool] = lambda: False,
) -> bool:
    """Ask, sample and tell until the method is done, and return True; or return False once `until()` is true.

    `watch` is called with what each query has observed.
    """
    while (query := descent.ask()) is not None:
        if until():
            return False
        observed = oracle.sample(query)
        descent.tell(observed)
        if watch:
            watch(observed)
    return True
