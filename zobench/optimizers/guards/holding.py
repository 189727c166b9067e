"""`hold`, for every method: deploy each point k times, pay for all, and use the last."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Known, Method, Observed, Query, Run
from zobench.core.record import PROBE, UNUSED
from zobench.core.saving import saveable
from zobench.optimizers.guards import inertia
from zobench.optimizers.guards.around import Around, AroundState


@saveable
@dataclass(kw_only=True, eq=False)
class HoldingState(AroundState):
    hold: int = 1
    m: int = 1  # of the inner method's open query
    sides: Array | None = None  # of the experiment that measures the inertia
    inertia: float | None = None
    spent_measuring: int = 0


class Holding(Around[HoldingState]):
    """`hold=None` first measures the inertia, and takes the k that it suggests."""

    def __init__(self, inner: Method[Any], hold: int | None) -> None:
        super().__init__(inner)
        self._hold, self.lockstep = hold, inner.lockstep and hold is not None

    def least_budget(self, d: int) -> int:
        least = self.inner.least_budget(d)
        return self._hold * least if self._hold else 2 * max(least, inertia.LEAST_SAMPLES)

    def step_samples(self, d: int, budget: int) -> int:
        hold = self._hold or 1
        return hold * self.inner.step_samples(d, budget // hold)

    def view(self, run: Run, state: HoldingState) -> Run:
        budget, spent = (
            (samples - state.spent_measuring) // state.hold for samples in (run.budget, run.spent)
        )
        batch = run.batch and run.batch // math.gcd(run.batch, state.hold)
        return replace(run, budget=budget, spent=spent, batch=batch)

    def init(self, run: Run) -> HoldingState:
        state = HoldingState(x=run.x0.copy())
        if self._hold:
            state.hold = self._hold
            state.inner = self.inner.init(self.view(run, state))
        return state

    def ask(self, run: Run, state: HoldingState) -> Query | None:
        if state.inner is None:
            state.sides, points = inertia.design(run)
            return Query(points, 1, np.arange(len(state.sides)), np.full(points.shape[:2], UNUSED))
        query = self.inner.ask(self.view(run, state), state.inner)
        if query is None:
            return None
        state.m, each, roles = query.m, query.one_by_one(), query.roles
        if roles is None and self.needs_record:
            roles = np.full((1, query.samples), PROBE)
        if roles is not None:
            roles = np.where(np.arange(state.hold) < state.hold - 1, UNUSED, roles[..., None])
            roles = roles.reshape(len(roles), -1)
        return Query(each.points, state.hold, each.groups, roles, query.places)

    def tell(self, run: Run, state: HoldingState, observed: Observed) -> None:
        def last(values: Array) -> Array:
            return values[:, :, -1].reshape(len(values), -1, state.m, *values.shape[3:])

        if state.inner is None:
            assert state.sides is not None
            self._begin(run, state, inertia.estimate(state.sides, observed))
            return
        draws = None if observed.draws is None else last(observed.draws)
        self.pass_on(run, state, Observed(observed.points[:, :: state.m], last(observed.losses), draws))

    def _begin(self, run: Run, state: HoldingState, measured: float) -> None:
        affordable = (run.budget - run.spent) // self.inner.least_budget(run.x0.shape[1])
        settled = math.ceil(math.log(inertia.SETTLED) / math.log(measured)) if measured else 1
        state.hold, state.inertia, state.spent_measuring = (
            max(1, min(settled, affordable)),
            measured,
            run.spent,
        )
        state.inner = self.inner.init(self.view(run, state))

    def reads_draws(self, known: Known) -> bool:
        return self._hold is None or self.inner.reads_draws(known)

    def findings(self, run: Run, state: HoldingState, r: int) -> dict[str, Any]:
        found = super().findings(run, state, r)
        if state.inertia is None:
            return found
        said = f"The inertia measures {state.inertia:.2f}, which suggests hold={state.hold}."
        message = f"{said} {found.get('message', '')}".strip()
        return found | {"inertia": state.inertia, "hold": state.hold, "message": message}
