"""Taking logged samples again. That shows a change in what no list sees: the environment, or a program's files."""

import math
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any, cast

import numpy as np

from zobench.core.arrays import Array
from zobench.core.problem import BaseProblem
from zobench.errors import UserCodeError
from zobench.optimizers.record import FREE
from zobench.provenance import watching
from zobench.runner.crash import Crash
from zobench.runner.workers import Workers
from zobench.simulators import Custom
from zobench.simulators.calling import OutOfTime
from zobench.store.columns import Row
from zobench.study.log import Call, SampleLog

_ROUNDING = 1e-9  # relative; another processor changes the last digits
USUAL_SAMPLES, SAMPLES_IN_DOUBT = 2, 10  # to take again; the second number is for a sign of a change
_TRIES = 2  # of a sample that differs
# Counts can tie by chance, and an object with a calendar gives equal days. Neither must pass for a change.
_TRIES_WHERE_TIES_ARE_LIKELY = 8


class ReplayResult(Enum):
    """What taking a simulator's logged samples again has shown, such as that they are the same or have changed.

    Each value is the rest of a sentence that starts with the simulator's name.
    """

    SAME = "gives the same sample again"
    CHANGED = "gives another value for a sample that it gave before"
    UNREPEATABLE = "does not repeat a sample with the same seed"
    NO_SAMPLE = "has left no sample to take again"


@dataclass(frozen=True, eq=False)
class Replay:
    """A task that takes the samples of some logged calls again, until one differs."""

    problem: Custom
    seed: int
    calls: list[Call]
    tries: int = _TRIES
    named: frozenset[str] = frozenset()  # the files that the problem's keys name
    max_time: float | None = None

    @classmethod
    def from_log(cls, problem: Custom, seed: int, log: SampleLog, count: int) -> "Replay | None":
        """Return a task that repeats at most `count` of the logged simulator calls, or None if none can be repeated."""
        calls = [
            call for call in log.calls if np.isfinite(call.points).all() and np.isfinite(call.losses).any()
        ]
        # Older logs lack the points that a slow population responded to, and split the calls of a vectorized function.
        usable = [
            call
            for call in calls
            if (call.step == FREE or call.lagged is not None or not problem.inertia)
            and not (problem.vectorized and call.is_converted)
        ]
        methods_own = [call for call in usable if call.step != FREE]
        usable = methods_own or usable
        if not usable:
            return None
        if not problem.vectorized:
            usable = [call.only(i) for call in usable for i in np.flatnonzero(np.isfinite(call.losses))]
        may_tie = _has_ties(calls) or problem.on_failure == "skip" or problem.may_have_state
        tries = _TRIES_WHERE_TIES_ARE_LIKELY if may_tie else _TRIES
        return cls(problem, seed, _most_telling(usable, count), tries)

    def __call__(self) -> ReplayResult:
        """Take the samples again, and return the first result that is not `SAME`, if there is one."""
        watch, problem = watching.current(), self.problem
        watch.begin_run(self.named)
        instances = problem.instances([problem], [self.seed])
        instances.files, instances.longest_call = watch, self.max_time or math.inf
        verdicts = (self._repeat_call(call, instances) for call in self.calls)
        return next((each for each in verdicts if each is not ReplayResult.SAME), ReplayResult.SAME)

    def _repeat_call(self, call: Call, instances: Any) -> ReplayResult:
        """Repeat one logged call, and return whether its losses are the `SAME`, `CHANGED` or `UNREPEATABLE`; raise if
        the simulator now fails.

        They are `CHANGED` only if all tries give the same new value.
        """
        answers: list[Array] = []
        for _ in range(self.tries):
            made = instances.call(
                call.points, call.points if call.lagged is None else call.lagged, call.keys[:1]
            )
            if isinstance(made.failure, OutOfTime):
                raise _replay_error(str(made.failure))
            losses = np.array(made.losses)
            if np.isnan(losses).all() and self.problem.on_failure != "avoid":
                continue
            if _agree(losses, call.losses):
                return ReplayResult.UNREPEATABLE if answers else ReplayResult.SAME
            if answers and not _agree(losses, answers[0]):
                return ReplayResult.UNREPEATABLE
            answers.append(losses)
        if len(answers) < _TRIES:
            raise _replay_error(str(made.failure))
        return ReplayResult.CHANGED


def _most_telling(calls: list[Call], count: int) -> list[Call]:
    """Return at most `count` calls that are likely to reveal a changed simulator: the middle one, the one farthest from
    the start, and others spread over the run.

    At x₀ or at the optimum, many a change makes no difference. The worst sample would often be a rare accident that
    no seed repeats.
    """
    distances = [np.linalg.norm(call.points - calls[0].points[0], axis=1).max() for call in calls]
    middle = (len(calls) - 1) // 2
    distances[middle] = -math.inf
    spread = np.linspace(0, len(calls) - 1, count - 2).astype(int).tolist()
    return [calls[i] for i in dict.fromkeys([middle, int(np.argmax(distances)), *spread])]


def _agree(new: Array, old: Array) -> bool:
    """True if the losses are equal, apart from rounding."""
    return bool(np.allclose(new, old, rtol=_ROUNDING, atol=0, equal_nan=True))


def _has_ties(calls: list[Call]) -> bool:
    """True if, at some point, some of the logged losses are equal and some are not, as with noise that takes few
    values.
    """
    at_point: dict[bytes, list[float]] = {}
    for call in calls:
        for point, loss in zip(call.points, call.losses.tolist(), strict=True):
            at_point.setdefault(point.tobytes(), []).append(loss)
    return any(1 < len(set(losses)) < len(losses) for losses in at_point.values())


def _replay_error(cause: str) -> UserCodeError:
    """Return the error for a simulator that fails during a replay."""
    return UserCodeError(
        f"the simulator fails at a sample that it gave before, so its stored samples cannot be checked: {cause}\n"
        "Mend it, or store the new version's runs elsewhere. To go on unchecked, set problem.verify=false "
        "(verify=False in Python)."
    )


def replay_logs(
    problem: BaseProblem,
    scope: watching.Scope,
    logs: list[Path],
    rows: list[Row],
    workers: Workers,
    max_time: float | None,
    count: int,
) -> ReplayResult:
    """Take up to `count` samples of the first usable log again, and return whether the simulator still gives the same.

    They are taken on the workers. `rows` are the logs' runs.
    """
    for path in logs:
        log = SampleLog(path)
        if log.is_outdated:
            from zobench.compat.logs import calls_at_answers

            log.calls = calls_at_answers(path, rows, problem.d)
        _, seed, *_ = path.stem.split("-")
        if replay := Replay.from_log(cast(Custom, problem), int(seed), log, count):
            ((_, verdict),) = workers.map(
                [replace(replay, named=scope.named, max_time=max_time)], may_crash=True
            )
            if isinstance(verdict, Crash):
                raise _replay_error(verdict.message)
            return verdict
    return ReplayResult.NO_SAMPLE
