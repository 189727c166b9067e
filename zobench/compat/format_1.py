"""The search that `auto` was in saved optimisers of format 1, so that those continue exactly. Never change its sums.

No new run uses it. It takes mirrored probes x ± r·u, with a radius r for each coordinate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Method, Observed, Query, Run, State
from zobench.core.saving import saveable
from zobench.methods.two_point import antithetic, weighted_sum

TINY = 1e-300
CENTRES = 2  # a step's draws at the average
# Fitted on synthetic problems.
_FIRST_RADIUS = 0.16  # in units of x₀
_STRIDE = 1.1  # in radii
_LIFT_IN_NOISE, _LIFT_IN_SLOPE = 2.0, 0.6
_SIZE_RATE, _SHAPE_RATE = 0.125, 0.2


def unit_of(run: Run) -> Array:
    """A first guess at each coordinate's scale, (R, d): the typical size of x₀'s entries.

    A coordinate far from that size keeps to its own, and none is wider than its bounds. At x₀ = 0 it is the
    width of the bounds, or 1.
    """
    size = np.abs(run.x0)
    is_set = size > 0
    logs = np.log(np.where(is_set, size, 1))
    typical = np.exp(logs.sum(axis=1, keepdims=True) / np.maximum(1, is_set.sum(axis=1, keepdims=True)))
    unit = np.where(is_set, np.clip(typical, size / 2, size * 10), typical)
    if run.space is None:
        return unit
    width = run.space.upper - run.space.lower
    return np.where(np.isfinite(width) & ~is_set.any(axis=1, keepdims=True), width, np.minimum(unit, width))


def averaged(mean: Array, latest: Array, age: Array) -> Array:
    """A running mean that forgets its early values, so it needs no end date."""
    return mean + (latest - mean) * 5 / (age + 5)


def pair_count(budget: int) -> int:
    return max(2, round(0.28 * math.sqrt(budget)))


def _density(d: int) -> float:
    """The share of a direction's entries that are ±1. The few zeros show what each coordinate adds."""
    return 1 - 1.5 / (d + 6)


def _mean(values: Array) -> Array:
    return values.mean(axis=1, keepdims=True)


def _size(values: Array) -> Array:
    """The root mean square. Scaling by a power of two is exact, and keeps the squares from overflowing."""
    exponent = np.frexp(np.abs(values).max(axis=1, keepdims=True))[1]
    return np.ldexp(np.sqrt(_mean(np.ldexp(values, -exponent) ** 2)), exponent) + TINY


def _sd(values: Array) -> Array:
    return _size(values - _mean(values)) * math.sqrt(values.shape[1] / (values.shape[1] - 1))


class _Losses(NamedTuple):
    odd: Array  # (R, n), half the difference of each pair: the slope
    even: Array  # (R, n), the mean of each pair: the level and the curvature
    centres: Array  # (R, CENTRES)


@saveable
@dataclass(kw_only=True, eq=False)
class Probing(State):
    average: Array
    level: Array
    noise: Array
    steps: Array
    radius: Array
    age: Array  # grows when the slope turns back, so nothing slows down while the search travels
    slope: Array
    u: Array  # the directions that were last asked for, (R, n·d)
    is_zooming: Array
    zoom: Array  # the sign of the last zoom

    @classmethod
    def start(cls, run: Run) -> Self:
        zero = np.zeros((len(run.x0), 1))
        zeros = dict.fromkeys(("level", "steps", "noise", "age", "u", "zoom"), zero)
        radius = _FIRST_RADIUS * unit_of(run)
        return cls(x=run.x0, average=run.x0, radius=radius, slope=0 * radius, is_zooming=zero == 0, **zeros)

    def points(self, run: Run) -> Array:
        runs, d = self.x.shape
        w, p = run.rng.uniform(pair_count(run.budget), d), _density(d)
        u = (1.0 * (w < p / 2) - (w > 1 - p / 2)) / math.sqrt(p)
        self.u = u.reshape(runs, -1)
        # The first step stays at x₀, to measure the noise.
        probes = antithetic(self.x[:, None], self.radius[:, None] * u * (run.iteration > 0))
        return np.concatenate([probes, self.average[:, None].repeat(CENTRES, axis=1)], axis=1)

    def learn(self, run: Run, observed: Observed) -> None:
        y, n = observed.losses[..., 0], pair_count(run.budget)
        if run.iteration == 0:
            self.noise = _sd(y)
            self.note_level(y)
            return
        plus, minus = y[:, :n], y[:, n : 2 * n]
        losses = _Losses((plus - minus) / 2, (plus + minus) / 2, y[:, 2 * n :])
        u = self.u.reshape(len(y), n, -1)
        is_ready = self._zoom(run, losses) if self.is_zooming.any() else ~self.is_zooming
        spread = np.maximum(_size(losses.even - _mean(losses.even)), _size(losses.odd) / 2)
        slope = is_ready * weighted_sum((losses.odd / spread)[..., None], u) / n
        self.x = run.project(self.x - _STRIDE / (1 + self.age) ** 0.125 * self.radius * slope)
        self.noise = self.noise + is_ready * (_sd(losses.centres) - self.noise) / 5
        self.radius = self.radius * np.exp(is_ready * (self._resizing(losses) + _reshaping(losses, u)))
        if run.space:
            self.radius = np.minimum(self.radius, (run.space.upper - run.space.lower) / 2)
        self.age = self.age + 2 * (np.vecdot(slope, self.slope)[:, None] < 0)
        self.slope = slope
        self.average = run.project(averaged(self.average, self.x, self.age))
        self.note_level(np.where(is_ready, losses.centres, self.level))

    def note_level(self, losses: Array) -> None:
        latest = losses.mean(axis=1, keepdims=True)
        self.level = np.where(self.steps == 0, latest, averaged(self.level, latest, self.steps))
        self.steps = self.steps + 1

    def _zoom(self, run: Run, losses: _Losses) -> Array:
        """At x₀, widen probes that are lost in the noise, and narrow those that feel only curvature.

        Returns the runs whose probes had a radius to keep.
        """
        lift, odd = losses.even - self.level, _size(losses.odd)
        is_lost = np.hypot(_size(lift), odd) <= 2 * (self.noise + TINY)
        is_steep = _mean(lift) > (odd + 2 * self.noise) * math.sqrt(max(1, self.x.shape[1] / 10))
        zoom = 1.0 * is_lost - is_steep
        # A start at or near 0 may say nothing of the scale, so it gets more widenings.
        most = np.where(run.x0.any(axis=1, keepdims=True), 6, 15)
        is_hopeless = is_lost & (self.steps > most) & (self.radius.max(axis=1, keepdims=True) > 1)
        is_over = is_hopeless | (run.spent > run.budget / 4)
        goes_on = self.is_zooming & (zoom != 0) & (zoom * self.zoom >= 0) & ~is_over
        # Wider probes are kept if they took two zooms or more and found a clear slope, not just scatter.
        is_worth_it = (self.steps > 2) & ~is_lost & (odd > 2 * _size(lift - _mean(lift)))
        backs_off = self.is_zooming & ~goes_on & (self.zoom > 0) & ~is_worth_it
        narrower = np.maximum(~is_lost * self.radius / 10, _FIRST_RADIUS * unit_of(run))
        self.radius = np.where(backs_off, narrower, self.radius * 3.0 ** (zoom * goes_on))
        self.is_zooming, self.zoom = goes_on, zoom
        return ~goes_on & ~backs_off

    def _resizing(self, losses: _Losses) -> Array:
        """The change in log r that brings the lift, by which probes are worse than the average, to its target.

        The power −1/3 balances the smoothing bias against the noise as samples add up.
        """
        lift = _mean(losses.even) - _mean(losses.centres)
        target = _LIFT_IN_NOISE * self.noise / np.cbrt(1 + self.age) + _LIFT_IN_SLOPE * _size(losses.odd)
        target = target * (self.x.shape[1] / 30) ** 0.3
        doubt = _size(losses.even - _mean(losses.even)) / math.sqrt(CENTRES)
        return _SIZE_RATE / (1 + self.age / 10) * (target - lift) / (target + np.abs(lift) + doubt)


def _reshaping(losses: _Losses, u: Array) -> Array:
    """The change in log r that narrows the coordinates which add most to the lift, and widens the rest."""
    _, n, d = u.shape
    excess = losses.even - _mean(losses.even)
    correlation = (
        weighted_sum((excess / _size(excess))[..., None], u * u - 1) / n / math.sqrt(1 / _density(d) - 1)
    )
    evidence = np.clip(correlation, -1, 1) ** 3  # the cube mutes correlations that are mere chance
    return _SHAPE_RATE * 2 * n / (n + d) * (_mean(evidence) - evidence)


@dataclass(frozen=True, kw_only=True)
class AutoOfFormat1(Method[Probing]):
    use_gradient: bool = True  # without effect: those optimisers were told losses only

    def least_budget(self, d: int) -> int:
        return 2 * (2 * pair_count(0) + CENTRES)

    def init(self, run: Run) -> Probing:
        return Probing.start(run)

    def ask(self, run: Run, state: Probing) -> Query | None:
        is_over = run.spent + 2 * pair_count(run.budget) + CENTRES > run.budget
        return None if is_over else Query(state.points(run))

    def tell(self, run: Run, state: Probing, observed: Observed) -> None:
        state.learn(run, observed)
        run.iteration += 1

    def answer(self, state: Probing, is_final: bool) -> Array:
        return state.average

    def estimated_loss(self, state: Probing) -> float:
        return float(state.level.item())
