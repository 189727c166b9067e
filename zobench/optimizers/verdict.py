"""Whether the answer beats x₀. A run's last samples try both side by side, and no model has a say."""

import math
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Query, Run
from zobench.core.roles import FINAL, START
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import FORBIDDEN, is_near

LEAST = 4  # two samples at each point give an interval
NOT_SHOWN = "The answer is not shown to beat x0"


def gain_interval(at_start: Array, at_answer: Array, is_paired: bool = False) -> tuple[float, float]:
    """The fall in the mean loss, and the half width of its 95% interval. Each side has two losses or more.

    The interval is Welch's, or Student's for samples of one size, which then holds too and is narrower.
    """
    from scipy.special import stdtrit

    unit = float(np.ldexp(1.0, np.frexp(np.abs(np.r_[at_start, at_answer]).max())[1]))  # keeps squares finite
    start, answer = at_start / unit, at_answer / unit
    sides, gain = [start - answer] if is_paired else [start, answer], float(start.mean() - answer.mean())
    counts = np.array([len(side) for side in sides])
    variances = np.array([side.var(ddof=1) for side in sides]) / counts
    if not variances.any():
        return unit * gain, 0.0
    freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
    if np.ptp(counts) <= 1 and variances[-1]:
        freedom = (counts - 1).sum()
    return unit * gain, unit * float(stdtrit(freedom, 0.975)) * math.sqrt(variances.sum())


def _share(budget: int) -> int:
    """8% of a small budget. Beyond 600 samples it grows only as fast as the answer gains precision."""
    return max(LEAST if budget < 50 else 6, 2 * round(min(0.04 * budget, math.sqrt(budget))))


def kept_back(budget: int, spent: int, batch: int, least_search: int) -> int:
    """The comparison's samples. They are whole rounds, and none if the search could not spare them."""
    usable = budget - spent % batch  # a budget that was raised may begin in the middle of a round
    rounds = min(round((usable - _share(budget)) / batch), (usable - LEAST) // batch)
    return usable - rounds * batch if rounds * batch >= max(least_search, 2 * usable / 3) else 0


class Baseline(Recommender[bool]):
    """Under `max_change` a run cannot come back to x₀, so it takes that half of the comparison first."""

    def least_budget(self, d: int) -> int:
        return 0

    def init(self, run: Run) -> bool:
        return True

    def _samples(self, run: Run) -> int:
        count = _share(run.budget) // 2
        return count + -count % (run.batch or 1)

    def propose(self, run: Run, state: bool) -> Query:
        count = self._samples(run)
        return Query(run.x0[None].repeat(count, axis=1), 1, np.arange(count), np.full(count, START))

    def answer(self, run: Run, state: bool) -> Answer:
        return Answer(run.x0)

    def resignation(self, run: Run, state: bool) -> str:
        is_dear = 4 * self._samples(run) > run.budget
        return "x0 is measured" if run.iteration or run.first is not None or is_dear else ""


class Verdict(NamedTuple):
    answer: Answer  # x₀ in place of one that proved worse
    findings: dict[str, Any]


class Comparison:
    """The last phase. It takes all samples that are left."""

    def propose(self, run: Run, answer: Array, count: int) -> Query | None:
        if count < LEAST:
            return None
        start = run.start
        is_in_reach = (np.abs(answer - start) <= run.world.limit(np.minimum(abs(answer), abs(start)))).all()
        is_start, places = (np.arange(count) % 2 == 1) & is_in_reach, np.arange(count)
        points, roles = np.where(is_start[:, None], start, answer), np.where(is_start, START, FINAL)
        # With common random numbers, the rows stay in their pairs.
        return Query(points[None], 1, places // 2, roles, places if run.is_common else None)

    def verdict(self, run: Run, answer: Array, step: int) -> Verdict | None:
        """None unless this step was a comparison. A sample counts only for the point at which it was really taken."""
        record = run.record
        rows = record.of_step(step)
        finals, starts = (rows[record["role"][rows] == role] for role in (FINAL, START))
        if not len(finals):
            return None
        is_side_by_side, is_forbidden = bool(len(starts)), (record["status"][finals] == FORBIDDEN).all()
        at_answer = record.losses_of(finals[is_near(record["point"][finals], answer)])
        at_start = record.losses_of(starts) if is_side_by_side else record.at_start()
        is_paired = (
            run.is_common and is_side_by_side and len(at_start) + len(at_answer) == len(starts) + len(finals)
        )
        found = judged(at_start, at_answer[: len(at_start)] if is_paired else at_answer, is_paired)
        if (answer == run.start).all():
            found = {"improved": False, "message": "The answer is x0: other points are not shown to beat x0."}
        elif (
            is_forbidden or found.get("gain_high", 0) < 0 or (not found["improved"] and _has_been_worse(run))
        ):
            said = {"improved": False, "message": "Its answer did worse than x0, so x0 is kept."}
            return Verdict(Answer(run.start, _mean(at_start)), said)
        elif found["improved"] and not is_side_by_side:
            found["message"] = "x0 was measured only at the start, so any drift since then counts as a gain."
        return Verdict(Answer(answer, _mean(at_answer)), found)


def _has_been_worse(run: Run) -> bool:
    """The answer's many earlier samples show rare large losses, which a comparison can miss. Time would bias them."""
    return (
        not run.world.has_time
        and judged(run.record.at_start(), run.record.at_answer()).get("gain_high", 0) < 0
    )


def judged(at_start: Array, at_answer: Array, is_paired: bool = False) -> dict[str, Any]:
    if min(len(at_start), len(at_answer)) < 2:
        return {"improved": False, "message": f"{NOT_SHOWN}: too few samples were taken at one of them."}
    gain, reach = gain_interval(at_start, at_answer, is_paired)
    found = {"gain": gain, "gain_low": gain - reach, "gain_high": gain + reach, "improved": gain > reach}
    return found if gain > reach else found | {"message": f"{NOT_SHOWN}: the difference is within the noise."}


def _mean(losses: Array) -> float:
    """Exact if they are all equal."""
    return float(losses[0] + (losses - losses[0]).mean()) if len(losses) else math.nan
