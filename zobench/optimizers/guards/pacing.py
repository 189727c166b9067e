"""Points that people can use: with few digits, and each within `max_change` of the row before."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Observed, Query, Run
from zobench.core.record import FREE, PROBE, UNUSED
from zobench.core.saving import saveable
from zobench.optimizers.guards.around import Around, AroundState


@saveable
@dataclass(kw_only=True, eq=False)
class PacingState(AroundState):
    grain: Array  # (d,), a power of ten that continuous coordinates are rounded to, or 0


def last_row(run: Run) -> Array:
    """The point that was tried last, or x₀."""
    record, start = run.record, (run.x0 if run.first is None else run.first)[0]
    rows = np.flatnonzero(record["step"] != FREE) if record else np.zeros(0, int)
    return record["point"][rows[-1]] if record and len(rows) else start


def _power_of_ten(sizes: Array) -> Array:
    return np.where(sizes > 0, 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1))), 0)


def _three_digits(run: Run, start: Array) -> Array:
    size = np.where(start == 0, np.inf, np.abs(start))
    if run.space:
        size = np.where(run.space.stepped, 0, np.minimum(size, run.space.upper - run.space.lower))
    return _power_of_ten(np.where(np.isfinite(size) & run.world.live, size, 0) / 100)


def _rounded(x: Array, grain: Array, start: Array) -> Array:
    """x₀ stays as the user gave it."""
    step = np.where(grain > 0, grain, 1)
    nearest = np.where(step < 1, np.round(x / step) / np.round(1 / step), np.round(x / step) * step)
    return np.where((grain > 0) & (x != start), nearest, x)


class Pacing(Around[PacingState]):
    """Rounding stays below the spread of a step's points, and far below it for a method that needs its own back."""

    lockstep, needs_record = False, True

    def view(self, run: Run, state: PacingState) -> Run:
        return run

    def init(self, run: Run) -> PacingState:
        start = run.x0 if run.first is None else run.first
        return PacingState(x=start, inner=self.inner.init(run), grain=_three_digits(run, start[0]))

    def ask(self, run: Run, state: PacingState) -> Query | None:
        if (query := self.inner.ask(run, state.inner)) is None:
            return None
        fine = _power_of_ten(
            np.ptp(query.points[0], axis=0) / (5 if self.at_work(state)[0].fits_record else 20)
        )
        grain = state.grain = np.where(
            fine > 0, np.minimum(_three_digits(run, state.x[0]), fine), state.grain
        )
        goals = run.nearest(_rounded(query.points[0], grain, state.x[0]))
        if not run.world.max_change:
            return query._replace(points=goals[None])
        rows = [last_row(run)]
        for goal in goals:
            rows.append(self._towards(run, rows[-1], goal, grain))
        points, roles = np.array(rows[1:]), query.roles
        if roles is not None:  # a sample on the way is no evidence of its goal
            is_short = (points != goals).any(axis=1).repeat(query.m)
            roles = np.where(is_short & (roles != UNUSED), PROBE, roles)
        return query._replace(points=points[None], roles=roles)

    @staticmethod
    def _towards(run: Run, row: Array, goal: Array, grain: Array) -> Array:
        limit, step = (
            run.world.limit(row) * (1 + 1e-12),
            np.maximum(grain, run.space.increment if run.space else 0),
        )
        most = np.where(
            (step > 0) & (step <= limit), np.floor(limit / step + 1e-9) * step, limit / (1 + 2e-12)
        )
        for share in (1, 0.5, 0.25):  # constraints may push the nearest allowed point too far
            is_in_reach = np.abs(goal - row) <= share * limit
            moved = _rounded(row + np.sign(goal - row) * share * most, grain * (step <= limit), row)
            point = run.nearest(np.where(is_in_reach, goal, moved))
            if (np.abs(point - row) <= limit).all():
                return point
        return run.nearest(row)

    def tell(self, run: Run, state: PacingState, observed: Observed) -> None:
        self.inner.tell(run, state.inner, observed)

    def current(self, state: PacingState) -> Array:
        return _rounded(super().current(state), state.grain, state.x)

    def output(self, state: PacingState) -> Array:
        return _rounded(super().output(state), state.grain, state.x)
