"""The evidence that ends a run: its last samples try the candidate and x₀ side by side, and no model has a say."""

import math

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Query, Run
from zobench.core.roles import FINAL, START
from zobench.optimizers.intervals import gain_interval, rise_z_score
from zobench.optimizers.large_loss_rates import rates_against
from zobench.optimizers.large_losses import mean
from zobench.optimizers.recommender import Answer, Evidence, Recommender
from zobench.optimizers.record import FORBIDDEN, FREE, LARGEST, OK, Record, is_near

LEAST = 4  # two samples at each point give an interval
_SMALL_BUDGET, _LEAST_BEYOND_SMALL = 50, 6  # from this budget on, it gets at least so many samples
_SHARE_OF_EACH = 0.04  # of the budget, that each of the two points usually gets
MOST_SHARE = 0.32  # of the budget
_MOST_BASELINE_SHARE = 0.25  # of the budget: a baseline that costs more is left out
_TIE_BREAKING_SHARE = 1 / 2  # of the recent rows, which stand for the candidate in a tie
_JUST_BEFORE_SHARE = 1 / 9  # of the recent rows, which stand for it in the test for a lag
_LEAST_NEAREST = 3  # rows, for either
_HITS_TO_TELL = 4  # the large losses that x₀ should meet if it is no safer
# A lag shows if both points shift by this share of the gain, and by so many standard errors, each and in sum.
_SHIFT_SHARE, _EACH_SHIFT, _BOTH_SHIFTS = 0.2, 1, 4
_FIRST_SAMPLES = 8  # of a run, which met the world before the run could change it


def _usual_samples(budget: int) -> int:
    """Return how many samples the final comparison of the candidate with x₀ usually gets.

    That is 8% of a small budget. Beyond 600 samples it grows only as fast as the answer gains precision.
    """
    least = LEAST if budget < _SMALL_BUDGET else _LEAST_BEYOND_SMALL
    return max(least, 2 * round(min(_SHARE_OF_EACH * budget, math.sqrt(budget))))


def kept_back(budget: int, spent: int, batch: int, least_search: int, wanted: int = 0) -> int:
    """Return how many samples to reserve for the final comparison with x₀: whole rounds, or 0 if none can be spared.

    `wanted` asks for more than the usual number, and is granted up to nearly a third of the budget.
    """
    usable = budget - spent % batch  # a budget that was raised may begin in the middle of a round
    # `rounds` are those that the search gets.
    rounds = min(round((usable - _usual_samples(budget)) / batch), (usable - LEAST) // batch)
    fewest = math.ceil(max(least_search, (1 - MOST_SHARE) * usable) / batch)
    rounds = min(rounds, max(fewest, (usable - wanted) // batch))
    return usable - rounds * batch if rounds * batch >= max(least_search, 2 * usable / 3) else 0


class Baseline(Recommender[bool]):
    """A first phase that only measures x₀.

    Under `max_change` a run cannot come back to x₀, so it takes that half of the comparison first.
    """

    def least_budget(self, d: int) -> int:
        """Return 0, as this phase is left out when the budget is too small for it."""
        return 0

    def init(self, run: Run) -> bool:
        """Return True as a placeholder, since this phase has no state."""
        return True

    def _samples(self, run: Run) -> int:
        """Return how many samples to take at x₀: half of the final comparison's, rounded up to whole rounds."""
        count = _usual_samples(run.budget) // 2
        return count + -count % (run.batch or 1)

    def propose(self, run: Run, state: bool) -> Query:
        """Return a query for all of this phase's samples, each at x₀."""
        count = self._samples(run)
        return Query(run.x0[None].repeat(count, axis=1), 1, np.arange(count), np.full(count, START))

    def answer(self, run: Run, state: bool) -> Answer:
        """Return x₀, as this phase never moves."""
        return Answer(run.x0)

    def stop_reason(self, run: Run, state: bool) -> str:
        """Return a reason to stop once x₀ is measured or if that would cost over a quarter of the budget, else ""."""
        is_dear = self._samples(run) > _MOST_BASELINE_SHARE * run.budget
        return "x0 is measured" if run.iteration or run.first is not None or is_dear else ""


class Comparison:
    """The last phase, which spends all samples that are left on the candidate and x₀ in turn."""

    def propose(self, run: Run, answer: Array, count: int) -> Query | None:
        """Return a query of `count` samples that alternate between the candidate `answer` and x₀, or None if `count` is
        below 4.

        If `max_change` puts x₀ out of reach, all are at the candidate.
        """
        if count < LEAST:
            return None
        start = run.start
        is_in_reach = (
            np.abs(answer - start) <= run.live_settings.limit(np.minimum(abs(answer), abs(start)))
        ).all()
        places = np.arange(count)
        is_start = (places % 2 == 1) & is_in_reach
        points, roles = np.where(is_start[:, None], start, answer), np.where(is_start, START, FINAL)
        # With common random numbers, the rows stay in their pairs.
        return Query(points[None], 1, places // 2, roles, places if run.is_common else None)

    def samples_wanted(self, run: Run, candidate: Array) -> int:
        """Return how many samples would show whether rare, very large losses or gains are as frequent at the candidate
        as at x₀.

        It is 0 unless there are some that speak against the candidate.
        """
        large = rates_against(run, candidate)
        return math.ceil(2 * _HITS_TO_TELL * large.rows.sum() / large.seen.sum()) if large else 0

    def evidence(self, run: Run, candidate: Array, step: int) -> Evidence:
        """Return by how much the candidate's mean loss is below x₀'s, with a 95% interval, from the samples of the
        comparison in `step`.

        A sample counts only for the point at which it was really taken.
        """
        record = run.record
        rows = record.of_step(step)
        finals, starts = (rows[record["role"][rows] == role] for role in (FINAL, START))
        is_side_by_side = bool(len(starts))
        at_candidate = record.losses_of(finals[is_near(record["point"][finals], candidate)])
        at_start = record.losses_of(starts) if is_side_by_side else record.at_start()
        found = Evidence(at_candidate=mean(at_candidate), at_start=mean(at_start))
        has_only_failed = len(at_start) > 1 and (record["status"][finals] != OK).all()
        if has_only_failed or (record["status"][finals] == FORBIDDEN).all():
            return found._replace(gain=-math.inf, low=-math.inf, high=-math.inf)
        if min(len(at_start), len(at_candidate)) < 2:
            return found._replace(weakness="too few samples were taken at one of them")
        is_whole = len(at_start) + len(at_candidate) == len(starts) + len(finals)
        is_paired = run.is_common and is_side_by_side and is_whole
        gain, half_width = gain_interval(
            at_start, at_candidate[: len(at_start)] if is_paired else at_candidate, is_paired
        )
        found = found._replace(gain=gain, low=gain - half_width, high=gain + half_width)
        if found.gain <= 0 < found.high and not run.live_settings.has_time:
            # So few samples often tie or err. The run's others then tip the balance, though they prove nothing.
            near = _recent_losses_near(record, candidate, step, _TIE_BREAKING_SHARE)
            pooled = mean(record.at_start()) - mean(np.r_[at_candidate, near])
            found = found._replace(gain=float(np.clip(pooled, found.gain, found.high)))
        if large := rates_against(run, candidate):
            found = large.evidence(record, at_start, at_candidate)
        if found.gain > 0 and is_side_by_side and not run.live_settings.has_time:
            found = _against_the_first_samples(run, step, at_start, at_candidate) or found
        if found.low > 0 and not is_side_by_side:
            drift = "x0 was measured only at the start, so any drift since then counts as a gain."
            found = found._replace(note=f"{found.note} {drift}".strip())
        return found

    def has_lagged(self, run: Run, candidate: Array, step: int) -> bool:
        """True if the comparison in `step` shows that losses depend on earlier points too, and not only on the current
        one.

        Such a lagging world stays between the candidate and x₀. So x₀ does clearly worse than
        at first, and the candidate better than just before, which no drift explains.
        """
        record, earlier, own = run.record, _rows_before(run.record, step), run.record.of_step(step)
        at_first = record.losses_of(earlier[(record["point"][earlier] == run.start).all(axis=1)])
        at_start, at_candidate = (
            record.losses_of(own[record["role"][own] == role]) for role in (START, FINAL)
        )
        if not len(at_first) or min(len(at_start), len(at_candidate)) < 2:
            return False
        just_before = _recent_losses_near(record, candidate, step, _JUST_BEFORE_SHARE)
        gain = mean(at_start) - mean(at_candidate)
        shifts = mean(at_start) - mean(at_first), mean(just_before) - mean(at_candidate)
        if not min(shifts) > _SHIFT_SHARE * gain > 0:
            return False
        scores = rise_z_score(at_first, at_start), rise_z_score(at_candidate, just_before)
        return min(scores) > _EACH_SHIFT and sum(scores) > _BOTH_SHIFTS


def _against_the_first_samples(run: Run, step: int, at_start: Array, at_candidate: Array) -> Evidence | None:
    """Return evidence against the candidate if it loses to the run's first samples and x₀ has worsened since, else
    None.

    The run has then spoilt the world, as by letting a queue grow. The candidate may then beat x₀ as it is now, and
    still lose to x₀ as it was. That shows if x₀ has worsened by more than the comparison's whole scatter, and the run's
    first samples beat the candidate. One lucky sample is not enough.
    """
    if (run.nearest(run.start) != run.start).any():  # new bounds have moved x₀
        return None
    record, earlier = run.record, _rows_before(run.record, step)
    if (record.losses_of(earlier[:_FIRST_SAMPLES]) < mean(at_candidate)).sum() < 2:
        return None
    first_step = earlier[record["step"][earlier] == record["step"][earlier[0]]]
    at_x0 = first_step[(record["point"][first_step] == run.start).all(axis=1)]
    at_first = float(np.median(record.losses_of(at_x0 if len(at_x0) else first_step)))
    scatter = np.ptp(np.r_[at_start - mean(at_start), at_candidate - mean(at_candidate)])
    if at_first > mean(at_candidate) or mean(at_start) - at_first <= scatter:
        return None
    note = (
        f"x0 gave {run.sign * at_first:.4g} at first and {run.sign * mean(at_start):.4g} at the end, so the run has "
        "changed the world. Let each sample start from a fresh state, or set hold."
    )
    gain, gain_now = at_first - mean(at_candidate), mean(at_start) - mean(at_candidate)
    return Evidence(gain, gain, gain_now, mean(at_candidate), at_first, note=note)


def _rows_before(record: Record, step: int) -> Array:
    """Return the indices of the rows before `step` that gave a usable loss and were charged to the budget."""
    rows = record.usable_rows()
    return rows[(record["step"][rows] < step) & (record["step"][rows] != FREE)]


def _recent_losses_near(record: Record, x: Array, step: int, share: float) -> Array:
    """Return the losses of the rows nearest to x, taking the fraction `share` of the last third of the rows before
    `step`.
    """
    if not len(rows := _rows_before(record, step)):
        return np.zeros(0)
    late = rows[-len(rows) // 3 :]
    offsets = (record["point"][late] - x) / (np.ptp(record["point"][rows], axis=0) + 1e-300)
    nearest = np.argsort((offsets**2).sum(axis=1))[: max(_LEAST_NEAREST, int(share * len(late)))]
    return record["loss"][late[nearest]].clip(-LARGEST, LARGEST)
