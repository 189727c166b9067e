"""The course of a run: a design around x₀, then small steps that each fit the model to the whole record."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Outlook, Query, Run, State
from zobench.core.record import FAILED, FORBIDDEN, OK, UNUSED
from zobench.core.saving import saveable
from zobench.optimizers.auto.geometry import unit_of
from zobench.optimizers.guards.checking import Checking
from zobench.optimizers.history import WithHistory
from zobench.optimizers.surrogate import search
from zobench.optimizers.surrogate.model import Memory
from zobench.optimizers.surrogate.opening import Region
from zobench.space.space import Space

_FIRST_STEP, _STEPS, _LIVE_REACH = 8, 30, 0.2


@saveable
@dataclass(kw_only=True, eq=False)
class Fitting(State):
    memory: Memory | None = None
    level: float = math.nan  # the model's F at x


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _region(run: Run, low: Array | float = -np.inf, high: Array | float = np.inf) -> Region:
    x0 = (run.x0 if run.first is None else run.first)[0]
    space = (run.space or Space.box(np.full(len(x0), -np.inf), np.full(len(x0), np.inf))).within(low, high)
    return Region(space.nearest(x0), space.lower, space.upper, space.increment, space.nearest)


@dataclass(frozen=True, kw_only=True)
class Surrogate(WithHistory, Method[Fitting]):
    lockstep = False
    fits_record = needs_record = sizes_steps = True

    def least_budget(self, d: int) -> int:
        return _FIRST_STEP

    def step_samples(self, d: int, budget: int) -> int:
        return max(_FIRST_STEP, budget // _STEPS)

    def composed(self, guard: Callable[[Method[Any]], Method[Any]], outlook: Outlook) -> Method[Any]:
        return Checking(self)

    def init(self, run: Run) -> Fitting:
        return Fitting(x=run.x0.copy())

    def _rows(self, run: Run) -> tuple[Array, Array]:
        """Points (n, d) and losses (n,), where NaN is a lost sample and inf a forbidden point."""
        record = run.record
        assert record is not None
        is_used = np.isin(record["status"], (OK, FAILED, FORBIDDEN)) & (record["role"] != UNUSED)
        is_used &= ~np.isnan(record["point"][:, 0])
        losses = np.where(record["status"] == FORBIDDEN, np.inf, record["loss"])
        x, values = self.history.whole() if self.history else (run.x0[:0], run.x0[:0])
        return np.vstack([x, record["point"][is_used]]), np.r_[run.sign * values[:, 0], losses[is_used]]

    def ask(self, run: Run, state: Fitting) -> Query | None:
        left, (points, losses) = run.budget - run.spent, self._rows(run)
        size = max(1, round(run.budget / _STEPS)) if run.spent and not run.world.live else _FIRST_STEP
        count = min(left, run.batch or size)
        if count <= 0:
            return None
        with _libraries().limit(limits=1):  # more threads would change the last digits, and so the points
            chosen, state.memory = search.propose(
                _region(run), points, losses, left, count, run.rng.generators[0], state.memory
            )
        if run.world.live:  # near the answer, and nearer as less time is left to profit from a probe
            unit = unit_of(run)[0]
            reach = (
                _LIVE_REACH
                * np.where(run.x0[0] > 0, np.minimum(unit, run.x0[0]), unit)
                * (left / run.budget) ** 0.25
            )
            reach = np.maximum(reach, run.space.increment if run.space else 0)
            chosen = state.x + (chosen - state.x).clip(-reach, reach)
        return Query(chosen[None], 1, np.arange(count))

    def tell(self, run: Run, state: Fitting, observed: Observed) -> None:
        run.iteration += 1
        self.revise(run, state, False)

    def revise(self, run: Run, state: Fitting, has_new_bounds: bool) -> None:
        assert run.record is not None
        state.memory = None if has_new_bounds else state.memory
        region = _region(run, *run.record.tried_range(rows := run.record.usable()))
        with _libraries().limit(limits=1):
            x, state.level = search.recommend(
                region, *self._rows(run), run.rng.generators[0], state.memory, run.spent >= run.budget
            )
        state.x = x[None]
        if (
            run.world.live or run.world.max_change
        ):  # the points were held back, so nothing is known beyond them
            tried = np.vstack([run.nearest(run.x0), run.record["point"][rows]])
            state.x = state.x.clip(tried.min(axis=0), tried.max(axis=0))
            state.level = state.level if (state.x == x).all() else math.nan

    def estimated_loss(self, state: Fitting) -> Array | None:
        return None if math.isnan(state.level) else np.array([state.level])

    def findings(self, run: Run, state: Fitting, r: int) -> dict[str, Any]:
        return {"message": "It used the surrogate, a model of all losses."}
