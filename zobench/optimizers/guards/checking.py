"""The end of a run: the answer and x₀ are tried side by side. The verdict rests on these samples alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Query, Run
from zobench.core.record import FINAL, FORBIDDEN, START
from zobench.core.saving import saveable
from zobench.core.verdict import Evidence, verdict
from zobench.optimizers.guards.around import Around, AroundState

_LEAST = 4  # two at each point give an interval


def _share(budget: int) -> int:
    """8% of a small budget. Beyond 600 samples it grows only as fast as the answer gains precision."""
    return max(_LEAST if budget < 50 else 6, 2 * round(min(0.04 * budget, math.sqrt(budget))))


@saveable
@dataclass(kw_only=True, eq=False)
class CheckingState(AroundState):
    withheld: int = 0  # the samples of comparisons so far
    is_checking: bool = False  # whether the latest query was a comparison
    is_checked: bool = False  # whether that was told
    has_start: bool = True  # False: `max_change` kept every sample from x₀
    keeps_start: bool = False
    level: float | None = None  # the comparison's mean loss at the point that is returned


class Checking(Around[CheckingState]):
    """An answer that proves worse than x₀ gives way to it. It needs the run's record."""

    lockstep, needs_record = False, True

    def __init__(self, inner: Method[Any], is_of_version_2: bool = False) -> None:
        """`is_of_version_2`: it takes what the inner method leaves, all at the answer."""
        super().__init__(inner)
        self._is_of_version_2 = is_of_version_2

    def _kept_back(self, run: Run) -> int:
        batch = run.batch or 1
        budget = run.budget - run.spent % batch  # a budget that was raised may begin in the middle of a round
        rounds = min(round((budget - _share(run.budget)) / batch), (budget - _LEAST) // batch)
        is_affordable = rounds * batch >= max(self.least_budget(run.x0.shape[1]), 2 * budget / 3)
        return budget - rounds * batch if is_affordable and not self._is_of_version_2 else 0

    def view(self, run: Run, state: CheckingState) -> Run:
        budget = run.budget - self._kept_back(run) - state.withheld
        return run.seen_with(budget, run.spent - state.withheld)

    def init(self, run: Run) -> CheckingState:
        state = CheckingState(x=run.x0 if run.first is None else run.first)
        state.inner = self.inner.init(self.view(run, state))
        return state

    def ask(self, run: Run, state: CheckingState) -> Query | None:
        query, left = self.inner.ask(self.view(run, state), state.inner), run.budget - run.spent
        if query is None and left < _LEAST:
            return None
        state.is_checking = query is None
        if query is not None:
            return query
        is_start = (np.arange(left) % 2 == 1) & (not self._is_of_version_2)
        points = np.where(is_start[:, None], state.x, self.inner.output(state.inner))
        return Query(
            points[None],
            1,
            np.arange(left) // (2 - self._is_of_version_2),
            np.where(is_start, START, FINAL)[None],
        )

    def tell(self, run: Run, state: CheckingState, observed: Observed) -> None:
        state.is_checked = state.is_checking
        if state.is_checking:
            state.withheld += observed.losses.size
            run.iteration += 1
        else:
            self.pass_on(run, state, observed)
        self.compare(run, state)

    def revise(self, run: Run, state: CheckingState, has_new_bounds: bool) -> None:
        super().revise(run, state, has_new_bounds)
        self.compare(run, state)

    def compare(self, run: Run, state: CheckingState) -> None:
        state.keeps_start, state.level = False, None
        if not state.is_checked or (record := run.record) is None:
            return
        evidence = Evidence.of(record, run.nearest(self.inner.output(state.inner))[0])
        rows = record.of_step(record.last_step)
        is_forbidden = record["status"][rows[record["role"][rows] == FINAL]] == FORBIDDEN
        state.has_start = bool(len(evidence.at_start) or not run.world.max_change)
        is_worse = verdict(evidence, False, run.is_common).get("gain_high", 0) < 0
        state.keeps_start = is_worse or bool(len(is_forbidden) and is_forbidden.all())
        if len(losses := evidence.at_start if state.keeps_start else evidence.at_final):
            state.level = float(losses[0] + (losses - losses[0]).mean())  # exact if they are all equal

    def current(self, state: CheckingState) -> Array:
        return self.output(state) if state.is_checked else super().current(state)

    def output(self, state: CheckingState) -> Array:
        return state.x if state.keeps_start else super().output(state)

    def estimated_loss(self, state: CheckingState) -> Array | None:
        return super().estimated_loss(state) if state.level is None else np.array([state.level])

    def findings(self, run: Run, state: CheckingState, r: int) -> dict[str, Any]:
        found = super().findings(run, state, r)
        if state.keeps_start:
            said = "Its answer did worse than x0, so x0 is kept."
        elif state.is_checked and state.has_start:
            return found
        elif self._kept_back(run) and run.budget - run.spent >= _LEAST:
            said = "The answer is not shown to beat x0: the last samples of a run compare them."
        else:
            said = "The answer is not shown to beat x0: too few samples could be spared to compare them."
        return found | {"improved": False, "message": f"{found.get('message', '')} {said}".strip()}
