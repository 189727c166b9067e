"""Whether the answer beats x₀. A run's last samples try both side by side, and no model has a say."""

import math
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Query, Run
from zobench.core.roles import FINAL, START
from zobench.optimizers.large_losses import Risk, large_among, mean, middle
from zobench.optimizers.recommender import Answer, Recommender
from zobench.optimizers.record import FORBIDDEN, is_near
from zobench.optimizers.repeats import Repeats

LEAST = 4  # two samples at each point give an interval
NOT_SHOWN = "The answer is not shown to beat x0"


def gain_interval(at_start: Array, at_answer: Array, is_paired: bool = False) -> tuple[float, float]:
    """The fall in the mean loss, and the half width of its 95% interval. Each side has two losses or more.

    The interval is Welch's, or Student's for samples of one size, which then holds too and is narrower.
    """
    from scipy.special import stdtrit  # slow to load, and every simulator's run imports this file

    unit = float(np.ldexp(0.5, np.frexp(np.abs(np.r_[at_start, at_answer]).max())[1]))  # keeps squares finite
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

    def beside(self, fresh: float, error: float, sign: float) -> dict[str, Any]:
        """The findings, given the mean loss of later samples at the answer, with its standard error.

        If that contradicts the comparison, the interval spans both: what the comparison missed there, it may
        have missed at x₀ too.
        """
        found, surprise = self.findings, fresh - self.answer.loss
        if "gain" not in found:
            return found
        reach = math.hypot((found["gain_high"] - found["gain_low"]) / 2, 1.96 * error)
        if not abs(surprise) > reach + 1e-9 * abs(fresh):
            return found
        gain = found["gain"] - surprise
        low, high = min(found["gain_low"], gain - reach), max(found["gain_high"], gain + reach)
        said = f"The answer measured {sign * fresh:.4g} afterwards, and {sign * self.answer.loss:.4g} before."
        said += " The gain allows for both." if low > 0 else f" {NOT_SHOWN}."
        return found | {
            "gain": gain,
            "gain_low": low,
            "gain_high": high,
            "improved": low > 0,
            "message": said,
        }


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
        level, is_worse, counted = mean(at_answer), found.get("gain_high", 0) < 0, ""
        if "gain" in found and (large := _large_losses(run, answer, 1) or _large_losses(run, answer, -1)):
            found, level = large.judged(at_start, at_answer)
            is_worse, counted = found["gain" if large.depend_on_x else "gain_high"] < 0, f" {large.counted}"
        if (answer == run.start).all():
            found = {"improved": False, "message": "The answer is x0: other points are not shown to beat x0."}
        elif is_forbidden or is_worse:
            said = {"improved": False, "message": f"Its answer did worse than x0, so x0 is kept.{counted}"}
            return Verdict(Answer(run.start, mean(at_start)), said)
        elif found["improved"] and not is_side_by_side:
            found["message"] = "x0 was measured only at the start, so any drift since then counts as a gain."
        return Verdict(Answer(answer, level), found)


class _LargeLosses(NamedTuple):
    """A comparison is too short to meet a rare large loss or gain, so the rows near each point give their rates."""

    size: float  # their mean excess, which is negative for gains
    limit: float  # a loss beyond this is one of them
    seen: Array  # this and the next two are for x₀, and for the answer
    rows: Array
    expected: Array  # those seen; or, if they depend on x, those of so many rows at the very point
    depend_on_x: bool
    least_gain: float  # that the samples at the very points show, as a long tail may grow towards the answer

    @property
    def counted(self) -> str:
        return (
            f"Figures about {abs(self.size):.3g} {'worse' if self.size > 0 else 'better'} than the usual ones struck "
            f"{self.seen[1]:,} of the {self.rows[1]:,} samples near the answer, and {self.seen[0]:,} of the "
            f"{self.rows[0]:,} nearer to x0."
        )

    def judged(self, at_start: Array, at_answer: Array) -> tuple[dict[str, Any], float]:
        """The findings, and the estimate of F at the answer. The rates have Poisson's exact intervals."""
        from scipy.special import gammaincinv

        costs, hits = self.size / np.maximum(self.rows, 1), self.expected
        means, ends = (
            costs * hits,
            costs * np.nan_to_num([gammaincinv(hits, 0.025), gammaincinv(hits + 1, 0.975)]),
        )
        below, above = means - ends.min(axis=0), ends.max(axis=0) - means
        is_rare = large_among(at_start)[0] * self.size > 0  # what is large at the answer may be usual at x₀
        usual_start, usual_answer = at_start[~is_rare], self._usual(at_answer)
        gain, reach = gain_interval(usual_start, usual_answer)
        gain += float(means[0] - means[1])
        low, high = gain - math.hypot(reach, below[0], above[1]), gain + math.hypot(reach, above[0], below[1])
        low = min(low, self.least_gain)
        said = self.counted + ("" if low > 0 else f" {NOT_SHOWN}, given how often they may strike at each.")
        found = {"gain": gain, "gain_low": low, "gain_high": high, "improved": low > 0, "message": said}
        return found | {"large_losses": int(self.seen.sum())}, mean(usual_answer) + float(means[1])

    def _usual(self, losses: Array) -> Array:
        usual = losses[(losses < self.limit) == (self.size > 0)]
        return usual if len(usual) > 1 else losses


def _large_losses(run: Run, answer: Array, sign: int) -> _LargeLosses | None:
    """None unless they speak against the answer: losses near it, or with a `sign` of −1, gains near x₀."""
    rows = run.record.rows(None, run.sign)
    points, losses, *_ = rows.taken(np.isfinite(rows.losses))
    excess, limits = large_among(losses, run.is_common)
    if (at_start := (points == run.start).all(axis=1)).any():  # late in a run, x₀'s usual losses look large
        own = losses[at_start] - middle(losses[at_start])
        excess[at_start] = np.where(np.abs(own) > limits[at_start], own, 0)
    scale, is_hit = np.ptp(np.vstack([points, run.start]), axis=0) + 1e-300, sign * excess > 0
    to_start, to_answer = ((((points - x) / scale) ** 2).sum(axis=1) for x in (run.start, answer))
    sides = np.array([to_start < to_answer, to_answer < to_start])
    if not (is_threat := is_hit & sides[int(sign > 0)]).any() or Repeats(points, losses).are_exact:
        return None
    limit = sign * float((sign * (losses - excess / 2))[is_threat].min())
    # All count with the threats' size, so far smaller ones must not. Where they are frequent, no gap shows them.
    is_hit = (is_hit | sides[1] & (sign > 0)) & (sign * (losses - limit) > 0)
    seen, counts = (sides & is_hit).sum(axis=1), sides.sum(axis=1)
    expected = seen.astype(float)
    if risk := Risk.fitted(points, is_hit, 1.0):
        expected = risk.at(np.vstack([run.start, answer])) * counts * (not risk.is_wall)
    late = run.record.at_answer()  # their largest counts twice, as a t-test is too hopeful of a long tail
    least_gain = float(np.subtract(*gain_interval(run.record.at_start(), np.r_[late, late.max()])))
    found = _LargeLosses(mean(excess[is_threat]), limit, seen, counts, expected, risk is not None, least_gain)
    return found if expected[int(sign > 0)] > 0.1 else None


def judged(at_start: Array, at_answer: Array, is_paired: bool = False) -> dict[str, Any]:
    if min(len(at_start), len(at_answer)) < 2:
        return {"improved": False, "message": f"{NOT_SHOWN}: too few samples were taken at one of them."}
    gain, reach = gain_interval(at_start, at_answer, is_paired)
    found = {"gain": gain, "gain_low": gain - reach, "gain_high": gain + reach, "improved": gain > reach}
    return found if gain > reach else found | {"message": f"{NOT_SHOWN}: the difference is within the noise."}
