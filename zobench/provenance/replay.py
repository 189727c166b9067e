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
USUAL_SAMPLES, SAMPLES_IN_DOUBT = 2, 10
_TRIES = 2  # of a sample that differs
# Counts can tie by chance, and an object with a calendar gives equal days. Neither must pass for a change.
_TRIES_WHERE_TIES_ARE_LIKELY = 8


class ReplayResult(Enum):
    """Each value goes on from the simulator's name."""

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
        """Return a replay of at most `count` of the log's calls, or None if none can be made again."""
        calls = [
            call for call in log.calls if np.isfinite(call.points).all() and np.isfinite(call.losses).any()
        ]
        # Older logs lack the points that a slow population felt, and split the calls of a vectorized function.
        usable = [
            call
            for call in calls
            if (call.step == FREE or call.felt is not None or not problem.inertia)
            and not (problem.vectorized and call.is_converted)
        ]
        if not (usable := [call for call in usable if call.step != FREE] or usable):
            return None
        if not problem.vectorized:
            usable = [call.only(i) for call in usable for i in np.flatnonzero(np.isfinite(call.losses))]
        may_tie = _has_ties(calls) or problem.on_failure == "skip" or problem.may_have_state
        return cls(
            problem, seed, _most_telling(usable, count), _TRIES_WHERE_TIES_ARE_LIKELY if may_tie else _TRIES
        )

    def __call__(self) -> ReplayResult:
        watch, problem = watching.current(), self.problem
        watch.begin_run(self.named)
        instances = problem.instances([problem], [self.seed])
        instances.files, instances.longest_call = watch, self.max_time or math.inf
        verdicts = (self._verdict_on(call, instances) for call in self.calls)
        return next((each for each in verdicts if each is not ReplayResult.SAME), ReplayResult.SAME)

    def _verdict_on(self, call: Call, instances: Any) -> ReplayResult:
        answers: list[Array] = []
        for _ in range(self.tries):
            made = instances.call(call.points, call.points if call.felt is None else call.felt, call.keys[:1])
            if isinstance(made.failure, OutOfTime):
                raise _failed(str(made.failure))
            losses = np.array(made.losses)
            if np.isnan(losses).all() and self.problem.on_failure != "avoid":
                continue
            if _agree(losses, call.losses):
                return ReplayResult.UNREPEATABLE if answers else ReplayResult.SAME
            if answers and not _agree(losses, answers[0]):
                return ReplayResult.UNREPEATABLE
            answers.append(losses)
        if len(answers) < _TRIES:
            raise _failed(str(made.failure))
        return ReplayResult.CHANGED


def _most_telling(calls: list[Call], count: int) -> list[Call]:
    """Return the middle call, the one that went farthest from the start, and others spread over the run.

    At x₀ or at the optimum, many a change makes no difference. The worst sample would often be a rare accident that
    no seed repeats.
    """
    distances = [np.linalg.norm(call.points - calls[0].points[0], axis=1).max() for call in calls]
    distances[middle := (len(calls) - 1) // 2] = -math.inf
    spread = np.linspace(0, len(calls) - 1, count - 2).astype(int).tolist()
    return [calls[i] for i in dict.fromkeys([middle, int(np.argmax(distances)), *spread])]


def _agree(new: Array, old: Array) -> bool:
    return bool(np.allclose(new, old, rtol=_ROUNDING, atol=0, equal_nan=True))


def _has_ties(calls: list[Call]) -> bool:
    """True if the noise takes few values: of the losses at one point, some are equal and some are not."""
    at_point: dict[bytes, list[float]] = {}
    for call in calls:
        for point, loss in zip(call.points, call.losses.tolist(), strict=True):
            at_point.setdefault(point.tobytes(), []).append(loss)
    return any(1 < len(set(losses)) < len(losses) for losses in at_point.values())


def _failed(cause: str) -> UserCodeError:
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
    """Take `count` samples of the first log that has any, where the runs would be made. `rows` are their runs."""
    for path in logs:
        log = SampleLog(path)
        if log.is_outdated:
            from zobench.compat.logs import calls_at_answers

            log.calls = calls_at_answers(path, rows, problem.d)
        if replay := Replay.from_log(cast(Custom, problem), int(path.stem.split("-")[1]), log, count):
            ((_, verdict),) = workers.map(
                [replace(replay, named=scope.named, max_time=max_time)], may_crash=True
            )
            if isinstance(verdict, Crash):
                raise _failed(verdict.message)
            return verdict
    return ReplayResult.NO_SAMPLE
