"""How often rare large losses strike near x₀ and near the candidate, and what that does to the gain."""

import math
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.intervals import LOWER_QUANTILE, UPPER_QUANTILE, gain_interval
from zobench.optimizers.large_losses import Risk, find_large_losses, mean, upper_median
from zobench.optimizers.recommender import Evidence
from zobench.optimizers.record import Record
from zobench.optimizers.repeats import Repeats

_START, _CANDIDATE = 0, 1  # the places of the two sides in an array
_RATE_RATIO = 3  # rates of large losses that differ by less than this factor may be the same
_LEAST_EXPECTED = 0.1  # large losses, among as many samples at the candidate as were taken near it


class LargeLossRates(NamedTuple):
    """The rates of rare large losses, or of large gains, near x₀ and near the candidate.

    A comparison is too short to meet them, so the run's rows near each point give the rates.
    """

    size: float  # their mean excess, which is negative for gains
    limit: float  # a loss beyond this is one of them
    seen: Array  # (2,), how many were met near x₀ and near the candidate
    rows: Array  # (2,), how many samples were taken there
    expected: Array  # (2,), how many are to be expected in so many samples at the very point

    @property
    def description(self) -> str:
        """A sentence for the user on how often the large losses or gains occurred near the candidate and near x₀."""
        kind, side = ("large losses", "worse") if self.size > 0 else ("large gains", "better")
        return (
            f"{self.seen[_CANDIDATE]:,} of the {self.rows[_CANDIDATE]:,} samples near the candidate were {kind}, about "
            f"{abs(self.size):.3g} {side} than the usual. So were {self.seen[_START]:,} of the "
            f"{self.rows[_START]:,} nearer to x0."
        )

    def evidence(self, record: Record, at_start: Array, at_answer: Array) -> Evidence:
        """Return the candidate's gain over x₀ and its interval, counting both the usual losses and the expected cost of
        the rare large ones.

        The rates have Poisson's exact intervals.
        """
        from scipy.special import gammaincinv

        cost_per_hit = self.size / np.maximum(self.rows, 1)
        costs = cost_per_hit * self.expected
        fewest, most = (
            gammaincinv(self.expected, LOWER_QUANTILE),
            gammaincinv(self.expected + 1, UPPER_QUANTILE),
        )
        ends = cost_per_hit * np.nan_to_num([fewest, most])
        below, above = costs - ends.min(axis=0), ends.max(axis=0) - costs

        # What is large at the candidate may be usual at x₀, so x₀'s losses are judged by themselves.
        excess_at_start, _ = find_large_losses(at_start)
        is_rare = excess_at_start * self.size > 0
        usual_start, usual_answer = at_start[~is_rare], self._usual_losses(at_answer)
        gain, half_width = gain_interval(usual_start, usual_answer)
        gain += float(costs[_START] - costs[_CANDIDATE])
        low = gain - math.hypot(half_width, below[_START], above[_CANDIDATE])
        high = gain + math.hypot(half_width, above[_START], below[_CANDIDATE])

        # A long tail may grow towards the answer. A t-test is too hopeful of one, so the largest loss counts twice.
        late = record.at_answer()
        plain_gain, plain_half_width = gain_interval(record.at_start(), np.r_[late, late.max()])
        return Evidence(
            gain=gain,
            low=min(low, plain_gain - plain_half_width),
            high=high,
            at_candidate=mean(usual_answer) + float(costs[_CANDIDATE]),
            at_start=mean(usual_start) + float(costs[_START]),
            weakness="large figures are too rare to tell",
            note=self.description,
            figures=[("large_losses", int(self.seen.sum()))],
        )

    def _usual_losses(self, losses: Array) -> Array:
        """Return the losses without the large ones, or all of them if fewer than two would be left."""
        usual = losses[(losses < self.limit) == (self.size > 0)]
        return usual if len(usual) > 1 else losses


def rates_against(run: Run, candidate: Array) -> LargeLossRates | None:
    """Return how often rare large losses (or else large gains) occur near x₀ and near the candidate, or None unless
    they count against the candidate.
    """
    return _rates_of_one_sign(run, candidate, 1) or _rates_of_one_sign(run, candidate, -1)


def _rates_of_one_sign(run: Run, answer: Array, sign: int) -> LargeLossRates | None:
    """Return how often rare large losses (`sign` 1) or gains (`sign` −1) occur near x₀ and near the candidate `answer`,
    if they count against the candidate.

    Losses do so near the candidate, and gains near x₀. Otherwise return None.
    """
    rows = run.record.rows(None, run.sign)
    rows = rows.take(np.isfinite(rows.losses))
    points, losses = rows.points, rows.losses
    excess, limits = find_large_losses(losses, run.is_common)
    at_start = (points == run.start).all(axis=1)
    if at_start.any():  # late in a run, x₀'s usual losses look large
        own = losses[at_start] - upper_median(losses[at_start])
        excess[at_start] = np.where(np.abs(own) > limits[at_start], own, 0)
    is_hit = sign * excess > 0
    sides = _nearer_to_each(points, run.start, answer)
    threat = _CANDIDATE if sign > 0 else _START  # the side on which they speak against the candidate
    is_threat = is_hit & sides[threat]
    if not is_threat.any() or Repeats(points, losses).are_exact:
        return None

    # All count with the threats' size, so far smaller ones must not. Where they are frequent, no gap shows them.
    limit = sign * float((sign * (losses - excess / 2))[is_threat].min())
    if sign > 0:
        is_hit |= sides[_CANDIDATE]
    is_hit &= sign * (losses - limit) > 0
    seen, counts = (sides & is_hit).sum(axis=1), sides.sum(axis=1)

    # Rows on the way to the other side do not speak for its point, so only those at the very point give its rate.
    is_opposite = at_start if sign > 0 else (points == answer).all(axis=1)
    expected = counts * is_hit[is_opposite].sum() / max(is_opposite.sum(), 1)
    risk = Risk.fit(points, is_hit, 1.0)
    if risk and risk.is_wall:  # x alone decides, so the comparison's own samples tell
        return None
    strike_everywhere_alike = not risk and _RATE_RATIO * expected[threat] > seen[threat]
    if strike_everywhere_alike:
        expected = counts * seen.sum() / counts.sum()
    else:
        fitted = risk.at(np.vstack([run.start, answer])) * counts if risk else seen
        if fitted[threat] < _LEAST_EXPECTED:
            return None
        expected = np.minimum(expected, fitted) if risk else expected
        # The search came to rest where it happened to meet few, so they count one standard error more.
        expected[threat] = fitted[threat] + np.sqrt(fitted[threat])
    return LargeLossRates(mean(excess[is_threat]), limit, seen, counts, expected)


def _nearer_to_each(points: Array, start: Array, candidate: Array) -> Array:
    """Return two masks (2, n): of the `points` that are nearer to `start`, and of those nearer to `candidate`.

    Each coordinate counts in units of its range.
    """
    ranges = np.ptp(np.vstack([points, start]), axis=0) + 1e-300
    to_start = (((points - start) / ranges) ** 2).sum(axis=1)
    to_candidate = (((points - candidate) / ranges) ** 2).sum(axis=1)
    return np.array([to_start < to_candidate, to_candidate < to_start])
