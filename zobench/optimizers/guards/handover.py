"""Beginning in the middle of a run, and one method after another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Known, Method, Observed, Query, Run, State
from zobench.core.record import ANSWER, PROBE, START
from zobench.core.saving import saveable
from zobench.optimizers.guards.around import Around, AroundState


@saveable
@dataclass(kw_only=True, eq=False)
class LaterState(AroundState):
    spent: int = 0  # before it began
    iteration: int = 0


class Later(Around[LaterState]):
    """The inner method takes the rest of the run for a whole one, from the state's x."""

    def view(self, run: Run, state: LaterState) -> Run:
        if not state.spent:
            return run
        return replace(
            run,
            x0=state.x,
            first=run.x0 if run.first is None else run.first,
            budget=run.budget - state.spent,
            spent=run.spent - state.spent,
            iteration=run.iteration - state.iteration,
        )

    def init(self, run: Run) -> LaterState:
        return self.from_here(run, run.x0)

    def from_here(self, run: Run, x: Array) -> LaterState:
        return LaterState(x=run.project(x).copy(), spent=run.spent, iteration=run.iteration)

    def ask(self, run: Run, state: LaterState) -> Query | None:
        view, d = self.view(run, state), run.x0.shape[1]
        if state.inner is None:
            if state.spent and view.budget < max(self.least_budget(d), self.step_samples(d, run.budget)):
                return None
            state.inner = self.inner.init(view)
        query = self.inner.ask(view, state.inner)
        if query is None or query.roles is None or not state.spent:
            return query
        at_its_start = PROBE if view.iteration else ANSWER  # which is not x₀
        is_elsewhere = (query.points != view.first[:, None]).any(axis=2).repeat(query.m, axis=1)  # type: ignore[index]
        return query._replace(
            roles=np.where((query.roles == START) & is_elsewhere, at_its_start, query.roles)
        )

    def tell(self, run: Run, state: LaterState, observed: Observed) -> None:
        self.pass_on(run, state, observed)


@saveable
@dataclass(kw_only=True, eq=False)
class HandoverState(State):
    first: Any
    second: LaterState
    reason: str = ""  # why the second has taken over


class Handover(Method[HandoverState]):
    """The first method, until it resigns; then the second, from the first one's output.

    `is_due` may give another reason before each step. With `opens_with_second` the first step is the second
    method's, so that nothing is lost if it takes over at once.
    """

    lockstep = False

    def __init__(
        self,
        first: Method[Any],
        second: Method[Any],
        second_name: str,
        is_due: Callable[[Run], str] = lambda run: "",
        opens_with_second: bool = False,
    ) -> None:
        self._is_due, self._opens_with_second, self.needs_record = (
            is_due,
            opens_with_second,
            first.needs_record,
        )
        self.first, self.second, self._second_name = first, Later(second), second_name
        self.needs, self.fits_record, self.sizes_steps = first.needs, first.fits_record, first.sizes_steps

    def least_budget(self, d: int) -> int:
        return self.first.least_budget(d)

    def step_samples(self, d: int, budget: int) -> int:
        return max(self.first.step_samples(d, budget), self.second.step_samples(d, budget))

    def init(self, run: Run) -> HandoverState:
        return HandoverState(x=run.x0, first=self.first.init(run), second=self.second.init(run))

    def _in_charge(self, state: HandoverState) -> tuple[Method[Any], Any]:
        return (self.second, state.second) if state.reason else (self.first, state.first)

    def ask(self, run: Run, state: HandoverState) -> Query | None:
        if not state.reason and (reason := self._is_due(run) or self.first.resignation(state.first)):
            state.reason, state.second = reason, self.second.from_here(run, self.first.output(state.first))
        if state.reason or (self._opens_with_second and not run.iteration):
            return self.second.ask(run, state.second)
        return self.first.ask(run, state.first)

    def tell(self, run: Run, state: HandoverState, observed: Observed) -> None:
        if state.reason:
            self.second.tell(run, state.second, observed)
            return
        is_first_step = self._opens_with_second and not run.iteration
        self.first.tell(run, state.first, observed)
        state.reason = self.first.resignation(state.first)
        if state.reason and is_first_step:
            run.iteration = 0
            self.second.tell(run, state.second, observed)
        elif state.reason:
            state.second = self.second.from_here(run, self.first.output(state.first))

    def at_work(self, state: HandoverState) -> tuple[Method[Any], Any]:
        method, its_state = self._in_charge(state)
        return method.at_work(its_state)

    def current(self, state: HandoverState) -> Array:
        method, its_state = self._in_charge(state)
        return method.current(its_state)

    def output(self, state: HandoverState) -> Array:
        method, its_state = self._in_charge(state)
        return method.output(its_state)

    def estimated_loss(self, state: HandoverState) -> Array | None:
        estimate = self.second.estimated_loss(state.second) if state.reason else None
        return self.first.estimated_loss(state.first) if estimate is None else estimate

    def reads_draws(self, known: Known) -> bool:
        return self.first.reads_draws(known) or self.second.reads_draws(known)

    def revise(self, run: Run, state: HandoverState, has_new_bounds: bool) -> None:
        self.second.revise(run, state.second, has_new_bounds)
        if not state.reason:
            self.first.revise(run, state.first, has_new_bounds)

    def findings(self, run: Run, state: HandoverState, r: int) -> dict[str, Any]:
        if not state.reason:
            return self.first.findings(run, state.first, r)
        when = f"after {state.second.spent:,} samples" if state.second.spent else "from the start"
        found = self.second.findings(run, state.second, r) if state.second.inner else {}
        said = f"{self._second_name} took over {when}: {state.reason}. {found.get('message', '')}"
        return found | {"message": said.strip()}
