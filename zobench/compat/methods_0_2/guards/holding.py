"""`hold`, for every method: deploy each point k times, pay for all, and use the last."""

import math
from typing import Any

import numpy as np

from zobench.compat.methods_0_2.guards import inertia
from zobench.compat.methods_0_2.guards.around import Around
from zobench.compat.methods_0_2.method import KnownFunctions, Method, Observed, Query, Run, State, X
from zobench.core.arrays import Array


class Holding(Around):
    """`hold=None` first measures the inertia, and takes the k that it suggests."""

    def __init__(self, inner: Method, hold: int | None) -> None:
        super().__init__(inner)
        self._hold, self.lockstep = hold, inner.lockstep and hold is not None

    def least_budget(self, d: int) -> int:
        least = self.inner.least_budget(d)
        return self._hold * least if self._hold else 2 * max(least, inertia.LEAST_SAMPLES)

    def step_samples(self, d: int, budget: int) -> int:
        hold = self._hold or 1
        return hold * self.inner.step_samples(d, budget // hold)

    def share(self, samples: int, state: State) -> int:
        return (samples - int(state["hold/spent_before"])) // int(state["hold/k"])

    def init(self, run: Run) -> State:
        if self._hold is None:
            return {X: run.x0.copy()}
        state = {"hold/k": np.array(self._hold), "hold/spent_before": np.array(0)}
        return self.inner.init(self.view(run, state)) | state

    def ask(self, run: Run, state: State) -> Query | None:
        if "hold/k" not in state:
            return Query(inertia.design(run, state), 1, np.arange(len(state["inertia/sides"])))
        query = self.inner.ask(self.view(run, state), state)
        if query is None:
            return None
        state["hold/m"], each = np.array(query.m), query.one_by_one()
        return Query(each.points, int(state["hold/k"]), each.groups)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        if "hold/k" not in state:
            self._begin(run, state, inertia.estimate(state.pop("inertia/sides"), observed))
            return
        runs, m = len(observed.points), int(state["hold/m"])

        def last(values: Array) -> Array:
            return values[:, :, -1].reshape(runs, -1, m, *values.shape[3:])

        draws = None if observed.draws is None else last(observed.draws)
        self.pass_on(run, state, Observed(observed.points[:, ::m], last(observed.losses), draws))

    def _begin(self, run: Run, state: State, measured: float) -> None:
        affordable = (run.budget - run.spent) // self.inner.least_budget(run.x0.shape[1])
        hold = min(math.ceil(math.log(inertia.SETTLED) / math.log(measured)) if measured else 1, affordable)
        state |= {"hold/k": np.array(hold), "hold/spent_before": np.array(run.spent)}
        state |= self.inner.init(self.view(run, state)) | {"hold/inertia": np.array(measured)}

    def current(self, state: State) -> Array:
        return self.inner.current(state) if "hold/k" in state else state[X]

    def output(self, state: State) -> Array:
        return self.inner.output(state) if "hold/k" in state else state[X]

    def estimated_loss(self, state: State) -> Array | None:
        return self.inner.estimated_loss(state) if "hold/k" in state else None

    def reads_draws(self, known: KnownFunctions) -> bool:
        return self._hold is None or self.inner.reads_draws(known)

    def findings(self, state: State, r: int) -> dict[str, Any]:
        found = self.inner.findings(state, r) if "hold/k" in state else {}
        if "hold/inertia" not in state:
            return found
        measured, hold = float(state["hold/inertia"]), int(state["hold/k"])
        said = f"The inertia measures {measured:.2f}, which suggests hold={hold}."
        return found | {
            "inertia": measured,
            "hold": hold,
            "message": f"{said} {found.get('message', '')}".strip(),
        }
