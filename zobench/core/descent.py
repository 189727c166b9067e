"""The one descent loop, for sweeps, `minimize` and ask/tell alike."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Query, Run
from zobench.core.oracle import Oracle
from zobench.core.record import ANSWER, OK, PROBE, START, Record
from zobench.core.saving import saveable
from zobench.core.verdict import Evidence, Level, verdict

DIVERGENCE_FACTOR = 1e9  # a run has diverged when a coordinate passes this many times max(1, ‖x₀‖∞)
_EVIDENT_STEPS = 1000


@saveable
class Checkpoint(NamedTuple):
    samples: int
    iteration: int
    x: Array  # (R, d)


class Descent:
    """R runs of one method in lockstep. Keeps them in the space, notices divergence, takes checkpoints."""

    earlier_levels: list[Level] | None = None  # at x₀ and at the answer, of samples that have no rows

    def __init__(
        self, method: Method[Any], run: Run, marks: Array, later_budgets: Sequence[int] = ()
    ) -> None:
        """`marks`: ascending sample counts; the first step to reach each one is a checkpoint.

        `later_budgets` take the place of the run's, one after the other, when the method has no more to ask.
        """
        self.method, self.run, self.marks, self._later_budgets = method, run, marks, list(later_budgets)
        if method.needs_record and run.record is None:
            run.record = Record(run.x0.shape[1])
        self.state = method.init(run)
        self.checkpoints = [Checkpoint(0, 0, run.x0.copy())]
        self._next_mark = 0.0
        self.diverged_at = np.zeros(len(run.x0), dtype=np.int64)  # samples spent by then; 0 while sound
        self.lost = 0  # the runs that have diverged
        self._limit = DIVERGENCE_FACTOR * np.maximum(1.0, np.abs(run.x0).max(axis=1))
        self._least_limit = self._limit.min()
        # Runs in lockstep have no record. The verdict needs only their first step and their latest ones.
        self._first_evidence: list[tuple[Array, Array]] = []
        self._latest_evidence = deque[tuple[Array, Array]](maxlen=_EVIDENT_STEPS)

    def ask(self) -> Query | None:
        if self.lost == len(self.diverged_at):
            return None
        with np.errstate(all="ignore"):
            query = self.method.ask(self.run, self.state)
        if query is None and self._later_budgets:
            self.run.budget = self._later_budgets.pop(0)
            return self.ask()
        if query is None or self.run.space is None:
            return query
        return Query(self.run.space.nearest(query.points), *query[1:])

    def tell(self, observed: Observed) -> None:
        run = self.run
        run.spent += observed.losses[0].size
        with np.errstate(all="ignore"):
            self.method.tell(run, self.state, observed)
        self._notice_divergence()
        if run.spent >= self._next_mark:
            following = self.marks.searchsorted(self.checkpoints[-1].samples, side="right")
            self._next_mark = self.marks[following] if following < len(self.marks) else 0.0
            if 0 < self._next_mark <= run.spent:
                self.checkpoints.append(self._checkpoint())

    def note(self, query: Query, observed: Observed) -> None:
        """Keep what the method and the verdict need of a step whose samples are all sound."""
        losses, roles = observed.losses.reshape(len(observed.losses), -1), query.roles
        if (record := self.run.record) is not None:
            points, draws = query.points[0].repeat(query.m, axis=0), observed.draws
            rows = record.append(points, record.last_step + 1, PROBE if roles is None else roles[0])
            record.fill(rows, OK, losses[0], None if draws is None else [*np.concatenate(draws[0])])
        elif roles is not None and (is_evident := ((roles == START) | (roles == ANSWER)).any(axis=0)).any():
            kept = self._latest_evidence if self._first_evidence else self._first_evidence
            kept.append((roles[:, is_evident], losses[:, is_evident]))

    def current(self) -> Array:
        return self.run.nearest(self.method.current(self.state))

    def output(self) -> Array:
        return self.run.nearest(self.method.output(self.state))

    def findings(self) -> list[dict[str, Any]]:
        """Of each run: what the method says, and the verdict."""
        answers, found = self.output(), []
        for r, evidence in enumerate(self._evidence(answers)):
            said, is_at_start = (
                self.method.findings(self.run, self.state, r),
                (answers[r] == self.run.x0[r]).all(),
            )
            judged = verdict(evidence, bool(is_at_start), self.run.is_common, self.earlier_levels)
            if "improved" in said:
                judged = {}
            elif not len(evidence.at_final):  # the answer never stood still to be measured
                judged = {name: value for name, value in judged.items() if not name.startswith("gain")}
            message = " ".join(part["message"] for part in (said, judged) if "message" in part)
            found.append(said | judged | ({"message": message} if message else {}))
        return found

    def _evidence(self, answers: Array) -> list[Evidence]:
        if self.run.record is not None:
            return [Evidence.of(self.run.record, answers[0])]
        empty = np.zeros((len(answers), 0))
        kept = [(empty, empty), *self._first_evidence, *self._latest_evidence]
        steps = np.arange(len(kept)).repeat([losses.shape[1] for _, losses in kept])
        roles = np.hstack([np.broadcast_to(roles, losses.shape) for roles, losses in kept])
        losses = np.hstack([losses for _, losses in kept])
        return [Evidence(steps, *of_run) for of_run in zip(roles, losses, strict=True)]

    def trace(self) -> list[Checkpoint]:
        """The checkpoints, from 0 samples to the last iterate."""
        is_latest = self.checkpoints[-1].samples == self.run.spent
        return self.checkpoints if is_latest else [*self.checkpoints, self._checkpoint()]

    def _checkpoint(self) -> Checkpoint:
        return Checkpoint(self.run.spent, self.run.iteration, self.current().copy())

    def _notice_divergence(self) -> None:
        x = self.method.at_work(self.state)[1].x
        if np.abs(x).max() <= self._least_limit:
            return
        lost = ~(np.abs(x).max(axis=1) <= self._limit)  # written so that NaN counts as lost
        self.diverged_at[lost & (self.diverged_at == 0)] = self.run.spent
        self.lost = int(np.count_nonzero(self.diverged_at))
        x[lost] = self.run.x0[lost]  # a lost run idles on, harmlessly, until its batch ends


def checkpoint_marks(budget: int, count: int, spacing: str = "linear") -> Array:
    if spacing == "log":
        return np.unique(np.geomspace(1, budget, count).round())
    return np.arange(1, count + 1) * budget / max(count, 1)


def descend(
    descent: Descent,
    oracle: Oracle,
    watch: Callable[[Observed], None] | None = None,
    until: Callable[[], bool] = lambda: False,
) -> bool:
    """Run until the method is done, or `until` says so, which gives False. `watch` sees each step's answer."""
    while (query := descent.ask()) is not None:
        if until():
            return False
        observed = oracle.sample(query)
        descent.note(query, observed)
        descent.tell(observed)
        if watch:
            watch(observed)
    return True
