"""The one object behind `minimize`, `Optimizer`, `problem=custom` and `zobench ask`.

It hands out rounds of rows, writes what it is told into the record, and tells the method each step that is complete.
The state of its scheduler follows from a snapshot and the record's later rows. That is how it goes on after a file is
opened, and how a step is taken anew after a correction.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.method import KnownFunctions, Observed
from zobench.core.saving import saveable
from zobench.errors import InputError, ZobenchError
from zobench.methods.solver import SolverMethod
from zobench.methods.spec import MethodSpec
from zobench.optimizers.record import FAILED, FORBIDDEN, FREE, OK, WAITING, WITHDRAWN, Record, is_near
from zobench.study.phase_plan import plan_phases
from zobench.study.phase_scheduler import PhaseScheduler
from zobench.study.snapshot import Snapshot, Terms
from zobench.study.task import Task

Notes = Sequence[dict[str, str]]  # of each row, by column
_TOLD_COLUMNS = "status", "is_moved", "point", "loss"  # of a row in `record.replaced`, before its draw
_ADVICE = (
    "To go on after a failed sample, set on_failure to skip (the measurement was lost) or to avoid "
    "(the point is not allowed). On the command line that is problem.on_failure=skip."
)


@saveable
class Change(NamedTuple):
    """A new budget, bounds or batch, or a correction, noted with its `step` so that a replay applies it at
    that time.
    """

    step: int
    terms: Terms
    revises: bool = False  # whether the method's past is out of date
    has_new_bounds: bool = False
    asks_anew: bool = False  # whether the query of `step` is made again


class Study:
    """One optimisation run, which hands out rows (points to sample), records their losses, and tells the method."""

    told_by_hand = False  # True: it keeps a snapshot, to be saved and corrected
    scheduler: PhaseScheduler
    base: Snapshot  # that the scheduler can be made anew from

    def __init__(
        self, task: Task, spec: MethodSpec, mu: float, step_size: float, known: KnownFunctions
    ) -> None:
        if budget_fault := spec.budget_fault(len(task.x0), task.budget):
            raise InputError(budget_fault)
        spec.check_suits(len(task.x0), task.space, task.live_settings)
        self.spec, self.scales = spec, (mu, step_size)
        self.has_step_size = spec.rule is not None
        self.task, self.known = task, known
        self.record = Record(len(task.x0))
        self.changes: list[Change] = []
        self.round = np.zeros(0, int)  # the rows that were handed out last
        self.make_plan()
        self.resume(Snapshot.initial(task))

    def make_plan(self) -> None:
        """Set `plan` to the method's phases for the present task."""
        self.plan = plan_phases(self.spec, self.task.make_run(self.known, self.record), *self.scales)

    @property
    def waiting(self) -> Array:
        """The indices of the rows that were handed out and have no value yet."""
        return self.round[self.record["status"][self.round] == WAITING]

    @property
    def done(self) -> bool:
        """True if there is nothing more to ask, and no row waits."""
        return self.scheduler.query is None and not len(self.waiting)

    @property
    def spent(self) -> int:
        """The number of samples handed out so far, without a round that still waits for values."""
        handed_out = self.scheduler.run.spent + len(self.record.of_step(self.scheduler.step))
        return handed_out - (len(self.round) if len(self.waiting) else 0)

    @property
    def fits_record(self) -> bool:
        """True if the current phase can learn from any recorded row, and not only from the points that it asked for."""
        return self.scheduler.fits_record

    def ask(self) -> Array:
        """Return the indices of the rows that wait for a value, after adding the next round to the record if
        none does.
        """
        scheduler, query = self.scheduler, self.scheduler.query
        if len(waiting := self.waiting) or query is None:
            return waiting
        first = len(self.record.of_step(scheduler.step))
        if not first:
            self._keep_base()
        self.round = scheduler.hand_out(slice(first, first + (scheduler.run.batch or query.samples)))
        if first:
            self._keep_within_bounds(self.round)
        return self.round

    def rows_to_ask(self) -> Array:
        """Return the row indices that `ask` would return now, without changing the record."""
        query = self.scheduler.query
        if len(self.waiting) or query is None:
            return self.waiting
        left = query.samples - len(self.record.of_step(self.scheduler.step))
        return len(self.record) + np.arange(min(left, self.scheduler.run.batch or left))

    def tell(
        self,
        rows: Array,
        losses: Array,
        draws: Sequence[Any] | None = None,
        points: Array | None = None,
        *,
        on_failure: str | None = None,
        cause: ZobenchError | None = None,
        notes: Notes = (),
    ) -> None:
        """Write new values into any rows, and tell the method each step that is then complete.

        A loss that is not finite has failed, as `cause` says; or it withdraws what the row held. `points` are where
        the rows were really tried. A refused call changes nothing.
        """
        record, scheduler = self.record, self.scheduler
        status = OK if np.isfinite(losses).all() else self._statuses(rows, losses, on_failure, cause)
        if any(notes):
            self.annotate(rows, notes)
        steps = record["step"][rows]
        is_past = steps < scheduler.step
        is_settled = (steps != FREE) & (steps < max(self.base.step, record.last_step))
        # Later steps rest on a settled row, so a replay needs the values that the method was first told.
        settled = rows[is_settled & (record["status"][rows] != WAITING)] if is_past.any() else ()
        for row in settled:
            first_told = (record[name][row].copy() for name in _TOLD_COLUMNS)
            record.replaced.setdefault(int(row), [*first_told, record.draws[row]])
        record.fill(rows, status, losses if status is OK else np.where(status == OK, losses, np.nan), draws)
        if points is not None:
            self.place(rows, points)
        if len(settled) or ((steps == FREE).any() and self.fits_record):
            asks_anew = self.fits_record and record.last_step < scheduler.step
            self.changes.append(Change(scheduler.step, scheduler.terms, revises=True, asks_anew=asks_anew))
        if is_past.any() and record.last_step < scheduler.step:  # nothing rests on the latest step yet
            self.resume(self.base)
        else:
            self._advance()

    def annotate(self, rows: Array, notes: Notes) -> None:
        """Add the cells that are not empty to the notes of these rows."""
        for row, cells in zip(rows.tolist(), notes, strict=True):
            if cells := {name: text for name, text in cells.items() if text}:
                self.record.notes[row] = self.record.notes.get(row, {}) | cells

    def add(
        self, points: Array, losses: Array, draws: Sequence[Any] | None = None, notes: Notes = ()
    ) -> Array:
        """Record samples that the method did not ask for, and return their row indices. They are free of charge."""
        rows = self.record.append(points)
        self.tell(rows, losses, draws, on_failure=self.task.lenient_policy, notes=notes)
        return rows

    def _statuses(
        self, rows: Array, losses: Array, on_failure: str | None, cause: ZobenchError | None
    ) -> Array:
        """Return the status of each row that is told these losses. Raise if one fails under on_failure=raise."""
        on_failure = on_failure or self.task.on_failure
        is_failed = ~np.isfinite(losses)
        is_withdrawn = is_failed & (self.record["status"][rows] != WAITING)
        if on_failure == "raise" and (is_failed & ~is_withdrawn).any():
            cause = cause or InputError("a sample has failed.")
            error = copy.copy(cause)  # with its attributes, such as `is_overflow`
            error.args = (f"{cause}\n{_ADVICE}",)
            raise error from cause.__cause__
        failed = FORBIDDEN if on_failure == "avoid" else FAILED
        stays_lost = is_failed & (self.record["status"][rows] == FAILED)
        return np.select([stays_lost, is_withdrawn, is_failed], [FAILED, WITHDRAWN, failed], OK)

    def place(self, rows: Array, points: Array) -> None:
        """Record the points that `rows` were or will be tried at, and flag those far from the asked ones as moved."""
        record, query = self.record, self.scheduler.query
        record["point"][rows] = points
        for step in np.unique(record["step"][rows]).tolist():
            of_step = record.of_step(step)
            asked = query.points[0] if query and step == self.scheduler.step else record["asked"][of_step]
            if step != FREE:
                is_little = is_near(record["point"][of_step], record["asked"][of_step], np.ptp(asked, axis=0))
                record["is_moved"][of_step] = ~is_little

    def _keep_within_bounds(self, rows: Array) -> None:
        """Move these rows to the nearest allowed points."""
        self.place(rows, self.scheduler.run.nearest(self.record["point"][rows]))

    def change(self, terms: Terms) -> None:
        """Set a new budget, space or batch, and withdraw or move waiting rows that are no longer allowed; raise if the
        budget is lower.

        A round that is out stays if it can. Otherwise it is withdrawn, or moved inside if it has begun.
        """
        scheduler, record = self.scheduler, self.record
        if terms.budget < scheduler.run.budget:
            raise InputError(
                f"the budget is {scheduler.run.budget}. It can be raised, but not lowered. "
                "To end sooner, just stop asking."
            )
        has_new_bounds = terms.space is not scheduler.run.space
        rows = record.of_step(scheduler.step)
        points = record["point"][rows]
        if terms.space and not terms.space.allows(points).all() and (record["status"][rows] == WAITING).all():
            record["status"][rows], record["step"][rows] = WITHDRAWN, FREE
            rows = rows[:0]
        asks_anew = not len(rows) and (has_new_bounds or terms.batch != scheduler.run.batch)
        self.changes.append(
            Change(
                scheduler.step,
                terms,
                revises=has_new_bounds,
                has_new_bounds=has_new_bounds,
                asks_anew=asks_anew,
            )
        )
        self._advance()
        self._keep_within_bounds(self.waiting)

    def resume(self, base: Snapshot, restart_point: Snapshot | None = None) -> None:
        """Make the scheduler anew from a snapshot, and replay the record's later steps.

        Where today's method cannot follow them, it begins anew from `restart_point`.
        """
        restart_point = restart_point or (self.scheduler.restart_point() if len(self.record) else base)
        try:
            self._make_scheduler(base)
        except (KeyError, TypeError):  # the phase's state has changed since it was saved
            if base.phase is None:
                raise
            self.restart(restart_point)
        if not self._advance():
            self.restart(restart_point)

    def restart(self, restart_point: Snapshot) -> None:
        """Have the method begin anew from the answer in `restart_point`, a snapshot that holds the progress but no
        method's state.

        All rows still count against the budget, and a method that fits the record learns from them.
        """
        paid = int((self.record["step"] >= restart_point.step).sum())
        step = max(restart_point.step, self.record.last_step + 1)
        base = replace(restart_point, spent=restart_point.spent + paid, step=step, changes=len(self.changes))
        self._make_scheduler(base)

    def _make_scheduler(self, base: Snapshot) -> None:
        """Replace the scheduler by one that goes on from this snapshot."""
        self.scheduler = PhaseScheduler(self.plan, self.task, self.known, self.record, base)
        self.base = base

    def _advance(self) -> bool:
        """Apply pending changes and tell the method each complete step; return False if the recorded points are not
        those that it asks for, and else True.
        """
        scheduler, record = self.scheduler, self.record
        while True:
            while (
                scheduler.changes < len(self.changes)
                and self.changes[scheduler.changes].step <= scheduler.step
            ):
                self._apply(self.changes[scheduler.changes])
            rows, query = record.of_step(scheduler.step), scheduler.query
            if len(rows) and self.told_by_hand and not self._was_asked(rows):
                return False
            if query is None or len(rows) < query.samples or (record["status"][rows] == WAITING).any():
                return True
            scheduler.take_step(*self._read_observed(rows, query.m))

    def _apply(self, change: Change) -> None:
        """Apply a new budget, bounds, batch or correction to the scheduler, and have it prepare its query anew if
        needed.
        """
        scheduler = self.scheduler
        if change.terms.budget > scheduler.run.budget and scheduler.query is None:
            scheduler.reopen()
        scheduler.changes += 1
        is_over = scheduler.query is None
        scheduler.set_terms(change.terms)
        if change.revises:
            scheduler.revise(change.has_new_bounds)
        if is_over or change.asks_anew:
            scheduler.prepare_query()
        if len(self.record.of_step(scheduler.step)):  # later rows must not reach this revision in a replay
            self._keep_base()

    def _keep_base(self) -> None:
        """Store a snapshot of the scheduler in `base`, for a correction or a saved file to go on from, if told by hand.

        A solver can only be replayed.
        """
        if self.told_by_hand and not isinstance(self.plan.method, SolverMethod):
            self.base = self.scheduler.snapshot()

    def _was_asked(self, rows: Array) -> bool:
        """True if these rows were asked for at the points that the scheduler's query has now."""
        query, asked = self.scheduler.query, self.record["asked"][rows]
        if query is None or len(rows) > query.samples:
            return False
        return bool(np.allclose(query.points[0].repeat(query.m, axis=0)[: len(rows)], asked, 1e-9, 0))

    def _read_observed(self, rows: Array, m: int) -> tuple[Observed, Array]:
        """Return the recorded `rows` of a step as an `Observed` for the method, and a mask of those that failed."""
        record = self.record
        status, is_moved, points, losses = (record[c][rows] for c in _TOLD_COLUMNS)
        draws = [record.draws[row] for row in rows] if hasattr(self.known, "loss") else [None]
        for i, row in enumerate(rows.tolist() if record.replaced else ()):
            if row in record.replaced:
                status[i], is_moved[i], points[i], losses[i], draw = record.replaced[row]
                draws[i % len(draws)] = draw  # without a known loss, one entry stands for all
        is_lost = status != OK
        if is_moved.any() and not self.fits_record:
            losses[is_moved], points[is_moved] = np.nan, record["asked"][rows][is_moved]
        losses[status == FORBIDDEN] = np.inf
        drawn = None if all(draw is None for draw in draws) else stacked_draws(draws, losses)
        draws_by_point = None if drawn is None else drawn.reshape(1, -1, m, *drawn.shape[1:])
        is_failed = is_lost & (status != WITHDRAWN)
        return Observed(points[None, ::m], losses.reshape(1, -1, m), draws_by_point), is_failed
