"""Where ∇ₓf is known, `auto` first follows it. That ignores how the distribution moves, but costs little."""

import math
from dataclasses import dataclass, field

import numpy as np

from zobench.core.arrays import Array, stacked_draws
from zobench.core.method import KnownFunctions, Query, Run
from zobench.core.roles import ANSWER, START, UNUSED
from zobench.core.saving import saveable
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.scale import unit_of

_SHARE = 0.35  # of the budget, at most
_STRIDE = 0.38  # AdaGrad's, in units of each coordinate's scale
_LONGEST_MOVE = 1.5  # of a coordinate, in strides
_RESTING_MOVE = 0.02  # in strides: x rests once a move's root mean square is smaller
_LEAST_STEP = 6  # samples
_RISE = 3  # standard errors, and the log of the number of steps more, by which the losses must rise
_RECENCY = 4  # the average weighs the iterate of step t about as t to this power


@saveable
@dataclass(kw_only=True, eq=False)
class FollowingState:
    """The state of `KnownGradientDescent`. Its name and its fields are part of the saved formats."""

    x: Array  # (1, d)
    average: Array  # of the later iterates
    squares: float = 0.0  # the sum of the mean squares of ∇ₓf, in units of the first
    first_slope: float = 0.0  # the largest entry of the first gradient that was not 0
    steps: list[int] = field(default_factory=list)  # of the record
    stop_reason: str = ""  # the reason to stop, once there is one


class KnownGradientDescent(Recommender[FollowingState]):
    """AdaGrad along the mean of ∇ₓf over each step's draws, with one step size for all coordinates.

        g = unit · mean ∇ₓf(x, ξ),   x ← x − stride · unit · clip(g / √Σ mean(g²))

    The sum is over the steps so far, and `unit` is each coordinate's scale. The phase ends when the losses rise,
    when x rests, or with its share of the budget.
    """

    title = "the descent along the known gradient"

    def least_budget(self, d: int) -> int:
        """Return the samples that two of the smallest steps take."""
        return 2 * _LEAST_STEP

    def reads_draws(self, known: KnownFunctions) -> bool:
        """Return True, as ∇ₓf is computed from the draws ξ."""
        return True

    def init(self, run: Run) -> FollowingState:
        """Return the first state, with the iterate and its running average both at x₀."""
        return FollowingState(x=run.x0, average=run.x0)

    def propose(self, run: Run, state: FollowingState) -> Query | None:
        """Return a query for about √budget / 2 samples at the current iterate, or None if the budget is spent."""
        count = max(_LEAST_STEP, round(math.sqrt(run.budget) / 2))
        count = min(count + -count % (run.batch or 1), run.budget - run.spent)
        roles = np.full(count, ANSWER if run.iteration else START)
        return Query(state.x[None].repeat(count, axis=1), 1, np.arange(count), roles) if count > 0 else None

    def answer(self, run: Run, state: FollowingState) -> Answer:
        """Take a gradient step if there are new samples, and return the average of the later iterates.

        If the losses have risen, return the best iterate instead, and mark the phase as ended.
        """
        if run.iteration > len(state.steps):
            state.steps = [*state.steps, run.record.last_step]
            self._move(run, state)
        steps = [rows for step in state.steps if len(rows := _usable_rows_of(run, step)) > 1]
        if len(steps) < 2:
            return Answer(run.x0)
        losses = [run.record["loss"][rows] for rows in steps]
        size = max(np.abs(each).max() for each in losses) or 1.0
        means = np.array([(each / size).mean() for each in losses])
        errors = np.array([(each / size).std(ddof=1) / math.sqrt(len(each)) for each in losses])
        best = (means + errors).argmin()
        margins = (_RISE + math.log(len(steps))) * np.hypot(errors[-2:], errors[best])
        has_risen = means[-2:] - means[best] > margins
        if has_risen.all():  # one rise may be an overshoot
            state.stop_reason = "the losses rose along it"
            return Answer(run.record["point"][steps[best][:1]], size * means[best])
        last_third = means[len(means) * 2 // 3 :]
        return Answer(run.project(state.average), size * last_third.mean())

    @staticmethod
    def _move(run: Run, state: FollowingState) -> None:
        """Update `state` by one step of AdaGrad on the latest draws, and store in it any reason to stop."""
        record, unit, rows = run.record, unit_of(run), _usable_rows_of(run, state.steps[-1])
        draws = [record.draws[row] for row in rows]
        asked = np.count_nonzero(record["role"][record.of_step(state.steps[-1])] != UNUSED)
        if 2 * len(rows) < asked or any(draw is None for draw in draws):
            state.stop_reason = "too many samples failed"
            return
        drawn = stacked_draws(draws, record["loss"][rows])
        slopes = run.known.loss_gradient(record["point"][None, rows], drawn[None, :, None])
        g = unit * slopes[0, :, 0].mean(axis=0)
        state.first_slope = state.first_slope or float(np.abs(g).max())
        g = g / (state.first_slope or 1)
        state.squares += float((g * g).mean())
        move = (g / math.sqrt(state.squares or 1)).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        weight = (_RECENCY + 1) / (len(state.steps) + _RECENCY)
        state.average = state.average + weight * (state.x - state.average)
        state.x = run.project(state.x - _STRIDE * unit * move)
        if (move * move).mean() < _RESTING_MOVE**2 or run.spent > _SHARE * run.budget:
            state.stop_reason = "the descent had done what it could"

    def stop_reason(self, run: Run, state: FollowingState) -> str:
        """Return the reason to stop that is stored in `state`, or "" while the descent should go on."""
        return state.stop_reason


def _usable_rows_of(run: Run, step: int) -> Array:
    """Return the indices of a step's rows that a model can learn from."""
    return np.intersect1d(run.record.of_step(step), run.record.usable_rows())
