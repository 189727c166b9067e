"""How often rare large losses strike near x₀ and near the candidate, and what that does to the gain."""

import math
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.intervals import LOWER_QUANTILE, UPPER_QUANTILE, gain_interval
from zobench.optimizers.large_losses import Risk, find_large_losses, mean, middle
from zobench.optimizers.recommender import Evidence
from zobench.optimizers.record import Record
from zobench.optimizers.repeats import Repeats

_RATE_RATIO = 3  # rates of large losses that differ by less than this factor may be the same
_LEAST_EXPECTED = 0.1  # large losses, among as many samples at the candidate as were taken near it


class LargeLossRates(NamedTuple):
    """The rates of rare large losses, or of large gains, near x₀ and near the candidate.

    A comparison is too short to meet them, so the run's rows near each point give the rates.
    """

    size: float  # their mean excess, which is negative for gains
    limit: float  # a loss beyond this is one of them
    seen: Array  # this and the next two are for x₀, and for the answer
    rows: Array
    expected: Array  # in so many rows at the very point

    @property
    def description(self) -> str:
        """A sentence for the user on how often the large losses or gains occurred near the candidate and near x₀."""
        return (
            f"Figures about {abs(self.size):.3g} {'worse' if self.size > 0 else 'better'} than the usual ones struck "
            f"{self.seen[1]:,} of the {self.rows[1]:,} samples near the candidate, and {self.seen[0]:,} of the "
            f"{self.rows[0]:,} nearer to x0."
        )

    def evidence(self, record: Record, at_start: Array, at_answer: Array) -> Evidence:
        """Return the candidate's gain over x₀ and its interval, counting both the usual losses and the expected cost of
        the rare large ones.

        The rates have Poisson's exact intervals.
        """
        from scipy.special import gammaincinv

        costs, hits = self.size / np.maximum(self.rows, 1), self.expected
        means = costs * hits
        ends = costs * np.nan_to_num(
            [gammaincinv(hits, LOWER_QUANTILE), gammaincinv(hits + 1, UPPER_QUANTILE)]
        )
        below, above = means - ends.min(axis=0), ends.max(axis=0) - means
        is_rare = (
            find_large_losses(at_start)[0] * self.size > 0
        )  # what is large at the answer may be usual at x₀
        usual_start, usual_answer = at_start[~is_rare], self._usual_losses(at_answer)
        gain, half_width = gain_interval(usual_start, usual_answer)
        gain += float(means[0] - means[1])
        low, high = (
            gain - math.hypot(half_width, below[0], above[1]),
            gain + math.hypot(half_width, above[0], below[1]),
        )
        # A long tail may grow towards the answer. A t-test is too hopeful of one, so the largest loss counts twice.
        late = record.at_answer()
        plain_gain, plain_half_width = gain_interval(record.at_start(), np.r_[late, late.max()])
        return Evidence(
            gain=gain,
            low=min(low, plain_gain - plain_half_width),
            high=high,
            at_candidate=mean(usual_answer) + float(means[1]),
            at_start=mean(usual_start) + float(means[0]),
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
        own = losses[at_start] - middle(losses[at_start])
        excess[at_start] = np.where(np.abs(own) > limits[at_start], own, 0)
    is_hit = sign * excess > 0
    scale = np.ptp(np.vstack([points, run.start]), axis=0) + 1e-300
    to_start, to_answer = ((((points - x) / scale) ** 2).sum(axis=1) for x in (run.start, answer))
    sides = np.array([to_start < to_answer, to_answer < to_start])
    threat = int(sign > 0)  # the side on which they speak against the candidate
    is_threat = is_hit & sides[threat]
    if not is_threat.any() or Repeats(points, losses).are_exact:
        return None
    limit = sign * float((sign * (losses - excess / 2))[is_threat].min())
    # All count with the threats' size, so far smaller ones must not. Where they are frequent, no gap shows them.
    is_hit = (is_hit | (sides[1] & (sign > 0))) & (sign * (losses - limit) > 0)
    seen, counts = (sides & is_hit).sum(axis=1), sides.sum(axis=1)
    is_opposite = at_start if sign > 0 else (points == answer).all(axis=1)  # at the other side's very point
    # Rows on the way there do not speak for that point, so only its own give its rate.
    expected = counts * is_hit[is_opposite].sum() / max(is_opposite.sum(), 1)
    risk = Risk.fit(points, is_hit, 1.0)
    if not risk and _RATE_RATIO * expected[threat] > seen[threat]:  # they strike everywhere alike
        expected = counts * seen.sum() / counts.sum()
    else:
        if risk and risk.is_wall:  # x alone decides, so the comparison's own samples tell
            return None
        fitted = risk.at(np.vstack([run.start, answer])) * counts if risk else seen
        if fitted[threat] < _LEAST_EXPECTED:
            return None
        expected = np.minimum(expected, fitted) if risk else expected
        # The search came to rest where it happened to meet few, so they count one standard error more.
        expected[threat] = fitted[threat] + np.sqrt(fitted[threat])
    return LargeLossRates(mean(excess[is_threat]), limit, seen, counts, expected)
