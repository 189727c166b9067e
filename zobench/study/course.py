"""How far a study's method has come: all that is not in the record."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.descent import Checkpoint, Descent, checkpoint_marks
from zobench.core.method import Known, Method, Observed, Query, Run
from zobench.core.record import Record
from zobench.core.saving import packed, saveable, unpacked
from zobench.core.streams import Streams
from zobench.core.verdict import Level
from zobench.optimizers.guards.handover import Later
from zobench.space.space import Space
from zobench.study.task import Task


@saveable
@dataclass(frozen=True, eq=False)
class Terms:
    """What can change midway."""

    budget: int
    space: Space | None
    batch: int | None


@saveable
@dataclass(kw_only=True, eq=False)
class Snapshot:
    """A course as it was. Without a state, its method begins anew from the last checkpoint."""

    terms: Terms
    checkpoints: list[Checkpoint]
    levels: list[float]  # the loss at each of them
    spent: int = 0
    iteration: int = 0
    step: int = 0
    changes: int = 0  # those of the study that it has taken in
    state: Any = None  # packed, so that a method whose state has changed since can do without it
    is_restarted: bool = False
    query: Query | None = None
    streams: dict[str, Any] = field(default_factory=dict)
    diverged_at: int = 0
    recent_losses: list[float] = field(default_factory=lambda: [0.0, 0])  # their sum and their count
    failed_lately: Array = field(default_factory=lambda: np.zeros(0, bool))
    has_given_up: bool = False
    earlier_levels: list[Level] | None = None

    @classmethod
    def at_the_start(cls, task: Task) -> "Snapshot":
        terms = Terms(task.budget, task.space, task.batch)
        return cls(terms=terms, checkpoints=[Checkpoint(0, 0, task.x0[None])], levels=[np.nan])


class Course(Descent):
    """A descent of one run. It notes a loss at each checkpoint, and gives up when nearly all samples fail."""

    _WINDOW, _NEARLY_ALL = 60, 0.95

    def __init__(
        self, method: Method[Any], task: Task, known: Known, record: Record, since: Snapshot
    ) -> None:
        terms, self._task = since.terms, task
        run = Run(task.x0[None], terms.budget, terms.space, known, Streams([task.seed], "directions"))
        run.is_common, run.batch, run.record = task.common_random_numbers, terms.batch, record
        run.sign, run.world = task.sign, task.world
        self.is_restarted = since.is_restarted or (since.state is None and since.spent > 0)
        super().__init__(Later(method) if self.is_restarted else method, run, np.zeros(0), task.later_budgets)
        run.spent, run.iteration = since.spent, since.iteration
        self.set_terms(terms)
        self.checkpoints, self.levels = list(since.checkpoints), list(since.levels)
        self.step, self.changes, self.query = since.step, since.changes, since.query
        self.diverged_at[0], self.lost = since.diverged_at, int(since.diverged_at > 0)
        self._recent_sum, self._recent_count = since.recent_losses
        self.failed_lately, self.has_given_up = since.failed_lately, since.has_given_up
        self.earlier_levels = since.earlier_levels
        run.rng.seek(since.streams)
        if since.state is not None:
            self.state = unpacked(since.state)
            return
        if isinstance(self.method, Later):
            self.state = self.method.from_here(run, self.checkpoints[-1].x)
        self.look_ahead()

    @property
    def terms(self) -> Terms:
        return Terms(self.run.budget, self.run.space, self.run.batch)

    def set_terms(self, terms: Terms) -> None:
        self.run.budget, self.run.space, self.run.batch = terms.budget, terms.space, terms.batch
        last_budget = max([terms.budget, *self._task.later_budgets])
        self.marks = checkpoint_marks(last_budget, self._task.checkpoints, self._task.spacing)

    def snapshot(self) -> Snapshot:
        """From which the course goes on exactly."""
        return replace(
            self.outline(),
            checkpoints=list(self.checkpoints),
            levels=list(self.levels),
            state=packed(self.state),
            query=self.query,
            recent_losses=[self._recent_sum, self._recent_count],
        )

    def outline(self) -> Snapshot:
        """From which any method can go on: the trace, up to the answer so far."""
        return Snapshot(
            terms=self.terms,
            checkpoints=list(self.trace()),
            levels=self.trace_levels(),
            spent=self.run.spent,
            iteration=self.run.iteration,
            step=self.step,
            changes=self.changes,
            is_restarted=self.is_restarted,
            streams=self.run.rng.positions(),
            diverged_at=int(self.diverged_at[0]),
            failed_lately=self.failed_lately,
            has_given_up=self.has_given_up,
            earlier_levels=self.earlier_levels,
        )

    def look_ahead(self) -> None:
        """Set `query`, which is None once the run is over."""
        failed = self.failed_lately
        is_failing = len(failed) > 0 and int(np.count_nonzero(failed)) >= self._NEARLY_ALL * len(failed)
        self.query = None if is_failing and len(failed) >= self._WINDOW else self.ask()
        self.has_given_up = is_failing and self.query is None

    def take_step(self, observed: Observed, failed: Array) -> None:
        count, sound = len(self.checkpoints), observed.losses[np.isfinite(observed.losses)]
        self.tell(observed)
        self._recent_sum, self._recent_count = self._recent_sum + sound.sum(), self._recent_count + len(sound)
        if len(self.checkpoints) > count:
            self.levels.append(self.level())
            self._recent_sum, self._recent_count = 0.0, 0
        self.failed_lately = np.concatenate([self.failed_lately, failed])[
            -max(self._WINDOW, 3 * len(failed)) :
        ]
        self.step += 1
        self.look_ahead()

    def level(self) -> float:
        """The method's estimate of F at the answer, or else the mean loss since the last checkpoint."""
        is_at_work = self.run.spent > (self.state.spent if self.is_restarted else 0)
        if is_at_work and (estimate := self.method.estimated_loss(self.state)) is not None:
            return float(estimate[0])
        return float(self._recent_sum / self._recent_count) if self._recent_count else self.levels[-1]

    def trace_levels(self) -> list[float]:
        """One for each entry of `trace()`."""
        is_latest = self.checkpoints[-1].samples == self.run.spent
        return [*self.levels[: -1 if is_latest else None], self.level()]
