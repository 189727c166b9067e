"""Whether the answer beats x₀. It rests on the losses observed at both, and on no model."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.record import ANSWER, FINAL, OK, PROBE, START, Record, is_near
from zobench.core.saving import saveable

_LEAST_AT_THE_ANSWER = 4


@saveable
class Level(NamedTuple):
    """A mean loss."""

    mean: float
    variance: float  # of that mean
    freedom: float  # the degrees of freedom of that variance

    @classmethod
    def of(cls, losses: Array) -> Self | None:
        if len(losses) < 2:
            return None
        return cls(float(losses.mean()), float(losses.var(ddof=1)) / len(losses), len(losses) - 1)


class Evidence(NamedTuple):
    """The sound samples of one run, oldest first. Each is (n,)."""

    steps: Array
    roles: Array
    losses: Array

    @classmethod
    def of(cls, record: Record, answer: Array) -> Self:
        """A sample is evidence only of the point at which it was really taken."""
        roles = np.where(record["is_moved"], PROBE, record["role"])
        is_sound = record["status"] == OK
        is_final = (record["role"] == FINAL) & (record["step"] == record.last_step)
        roles[roles == FINAL] = ANSWER  # of a run that got more budget
        if (is_final & is_sound).any():
            is_then = record["step"] == record.last_step
            if (record["role"][is_then] == START).any():  # time cannot come between samples of one step
                roles[~is_then] = PROBE
            roles[roles == ANSWER] = PROBE
            roles[is_final] = np.where(is_near(record["point"][is_final], answer), FINAL, PROBE)
        return cls(record["step"][is_sound], roles[is_sound], record["loss"][is_sound])

    @property
    def at_start(self) -> Array:
        return self.losses[self.roles == START]

    @property
    def at_final(self) -> Array:
        return self.losses[self.roles == FINAL]

    @property
    def at_answer(self) -> Array:
        """While the answer still moves, the steps that hold the latest half of its samples stand for it."""
        if len(self.at_final):
            return self.at_final
        steps, losses = self.steps[self.roles == ANSWER], self.losses[self.roles == ANSWER]
        wanted = min(len(steps), max(_LEAST_AT_THE_ANSWER, len(steps) // 2))
        return losses[steps >= steps[-wanted]] if wanted else losses

    def paired(self) -> Array:
        """x₀'s loss less the answer's, from the steps that took both with common random numbers."""
        differences = [np.zeros(0)]
        for step in np.unique(self.steps[self.roles == START]):
            start, answer = (self.losses[(self.steps == step) & (self.roles == k)] for k in (START, ANSWER))
            if len(start) == len(answer):
                differences.append(start - answer)
        return np.concatenate(differences)


def gain(start: Level, answer: Level) -> tuple[float, float]:
    """The mean gain, and the half width of its 95% interval: Welch's, or Student's for samples of one size."""
    from scipy.special import stdtrit

    variance = start.variance + answer.variance
    if not 0 < variance < math.inf:
        return start.mean - answer.mean, variance
    freedom = 1 / sum((level.variance / variance) ** 2 / level.freedom for level in (start, answer))
    if abs(start.freedom - answer.freedom) <= 1 and answer.variance:  # Student's holds too, and is narrower
        freedom = start.freedom + answer.freedom
    return start.mean - answer.mean, float(stdtrit(freedom, 0.975)) * math.sqrt(variance)


def verdict(
    evidence: Evidence, is_at_start: bool, is_common: bool, earlier: list[Level] | None = None
) -> dict[str, Any]:
    """Nothing for a method that never samples at x₀. `earlier` are the two levels in a file that has no rows."""
    if not len(evidence.at_start) and earlier is None:
        return {}
    if is_at_start:
        return {"improved": False, "message": "The answer is x0: other points are not shown to beat x0."}
    unit = float(np.ldexp(1.0, np.frexp(np.abs(evidence.losses).max(initial=0))[1]))  # keeps squares finite
    unit = 1.0 if earlier else unit
    start, answer = Level.of(evidence.at_start / unit), Level.of(evidence.at_answer / unit)
    if earlier:
        start, answer = earlier[0], answer or earlier[1]
    if is_common and (paired := Level.of(evidence.paired() / unit)):
        start, answer = paired, Level(0.0, 0.0, 1)
    if start is None or answer is None:
        said = "The answer is not shown to beat x0: too few samples were taken at one of them."
        return {"improved": False, "message": said}
    mean, reach = (unit * value for value in gain(start, answer))
    found = {"gain": mean, "gain_low": mean - reach, "gain_high": mean + reach, "improved": mean > reach}
    if mean + reach < 0:
        return found | {"message": "The answer is not shown to beat x0: its losses were higher."}
    said = "The answer is not shown to beat x0: the difference is within the noise."
    return found if found["improved"] else found | {"message": said}
