"""A trial's candidate, how sure that is, and what the owner's page shows."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.trial import checking
from zobench.optimizers.trial.fitting import HALF_YEAR
from zobench.optimizers.trial.sales_model import SalesModel

HORIZON, MORE_DAYS = 365, 28  # the days after the trial on which its answer is taken to earn; a longer trial
_STEP, _WEEKLY_STEP = 0.1, 0.15  # the centre's longest in a week, as a share of each price
_WAYS = 1, 0.85, 0.7, 0.55  # from x₀ to the model's best prices: the options for the candidate
_LASTING_TAIL = 0.1  # the chance of a loss that is put up with, were slow leavers as likely as not
_WIDEST_PROBE, _PRIOR_DAYS = 0.15, 28
_MARKETS, _CURVE_POINTS, _TAILS = 200, 9, (0.025, 0.975)


def price_step(run: Run, x: Array, share: Array | float) -> Array:
    """That share of each price, and at least an increment."""
    return np.maximum(share * np.maximum(x, run.start[0] / 10), run.space.increment if run.space else 0)


def is_weekly(run: Run) -> bool:
    """Whether each price stays for a week: customers take a while to notice one, and some remember the last."""
    return run.may_hold and run.world.live and run.world.has_days


def longest_step(run: Run) -> float:
    """Of the centre in a week, as a share of each price. A weekly trial is faster, as its last weeks are at x₀."""
    return _WEEKLY_STEP if is_weekly(run) else _STEP


class Option(NamedTuple):
    """Prices (d,), their gain over x₀, and its 95% interval. That reaches lower while slow leavers may explain it."""

    x: Array
    gain: float
    low: float
    high: float


@dataclass
class TrialAnalysis:
    """The expected loss around the trial's centre. A gain is a fall in that loss, on an average day."""

    run: Run  # with a generator of its own, so that to look changes nothing
    market: SalesModel
    centre: Array
    like: Array  # a draw, for its shape
    is_tested: bool  # False: there is only a history

    def __post_init__(self) -> None:
        self._here = self.market.local_quadratic(self.run, self.centre, self.like)

    def _modelled(self, x: Array, theta: Array | None = None) -> Array:
        """The stand-in at prices (n, d), up to a constant. With θ (B, p), it is (B, n)."""
        return self._here.at(x / self.market.radius, self.market.mean(x / self.market.radius, theta))

    def _modelled_gain(self, x: Array, theta: Array | None = None) -> Array:
        """Of prices (d,) over x₀. With θ (B, p), it is (B,)."""
        return np.diff(self._modelled(np.array([x, self.run.start[0]]), theta))[..., 0]

    def _losses(self, x: Array, means: Array | None = None) -> Array:
        """The user's own loss at prices (n, d), however far."""
        y = x / self.market.radius
        means = self.market.mean(y) if means is None else means
        return self._here.expected.losses(y, self.market.draw(means[:, None], self._here.u)).mean(axis=1)

    def _derivatives(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """The first and second in each price, (B, d)."""
        step = 1e-3 * self.market.radius
        values = self._modelled(np.vstack([x, x + np.diag(step), x - np.diag(step)]), theta)
        up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        return (up - down) / (2 * step), (up + down) / step**2

    def _least(self, low: Array, high: Array) -> Array:
        radius, space = self.market.radius, self.run.space
        low, high = (low, high) if space is None else (space.clip(low), space.clip(high))
        return self._here.minimizer(low / radius, high / radius) * radius

    @cached_property
    def _region(self) -> tuple[Array, Array]:
        """Two steps from the centre, among the prices that were tried. A history alone gets half a step."""
        step = price_step(self.run, self.centre, 2 * longest_step(self.run) if self.is_tested else _STEP / 2)
        tried = np.vstack([self.market.days.x, self.centre])
        return np.maximum(self.centre - step, tried.min(0)), np.minimum(self.centre + step, tried.max(0))

    @cached_property
    def _best(self) -> Array:
        return self._least(*self._region)

    @cached_property
    def _evidence(self) -> dict[str, checking.GainCorrection]:
        hold = self.run.world.week if is_weekly(self.run) else self.run.hold
        return checking.evidence(self.market, self._here, self._best, hold) if self.is_tested else {}

    @cached_property
    def doubt(self) -> str:
        return checking.doubt(self._evidence, float(self._modelled_gain(self._best)))

    @cached_property
    def _options(self) -> list[Option]:
        return [self._option(way) for way in (_WAYS if self.is_tested and is_weekly(self.run) else _WAYS[:1])]

    @cached_property
    def candidate(self) -> Option:
        """The furthest prices towards the model's best whose gain is shown, or else those best ones.

        The last part of the way adds little to the gain, and as much to the doubt as any other.
        """
        return next((option for option in self._options if option.low > 0), self._options[0])

    @property
    def x(self) -> Array:
        return self.candidate.x

    @property
    def days_to_proof(self) -> int | None:
        """A guess at the further days until a gain is shown, as an interval narrows with their root. None: no hope."""
        ratios = [(gain - low) / gain for _, gain, low, _ in self._options if gain > 0]
        if self.doubt or not self.is_tested or not ratios or min(ratios) < 1:
            return None
        return math.ceil(len(self.market.days.x) * (min(*ratios, 1000) ** 2 - 1))

    @cached_property
    def loss(self) -> float:
        return float(self._losses(self.x[None])[0])

    @cached_property
    def loss_at_start(self) -> float:
        return float(self._losses(self.run.start)[0])

    def next_centre(self, step: Array) -> Array:
        """In doubt it goes half way back to x₀, which shows whether customers return."""
        low, high, back = self.centre - step, self.centre + step, (self._best + self.run.start[0]) / 2
        return self.run.project(back.clip(low, high) if self.doubt else self._least(low, high))

    def probe_shares(self, left: int) -> Array:
        """The size of probe at which one more day of it costs what it earns back, as a share of each price.

        With curvature h, a probe δ costs hδ²/2. After n of them the best price is known to a variance of v/nδ², which
        costs hv/2nδ² on each of the T days to come. So δ⁴ = Tv/n².
        """
        market, x = self.market, self.centre
        mean, bend = (
            market.mean(x[None] / market.radius)[0],
            self._derivatives(x, market.theta[None])[1][0] * x**2,
        )
        noise = mean**2 * (market.scatter + market.shock / len(x)) + market.is_whole * mean
        v = np.bincount(market.demand.owners, self._here.derivatives.by_mean**2 * noise, len(x))
        n, days = min(len(market.busy), HALF_YEAR) + _PRIOR_DAYS, min(left, HALF_YEAR) + HORIZON
        return np.minimum((days * v / n**2 / np.maximum(bend**2 * (bend > 0), 1e-100)) ** 0.25, _WIDEST_PROBE)

    @cached_property
    def _choices(self) -> tuple[float, float]:
        """The answer was chosen where the fit's error flatters it. Each plausible market repeats that choice.

        Gives by how much such a market overrates its own answer, were the fit true; and what it would gain by it.
        """
        slopes, bends = self._derivatives(
            self._best, np.vstack([self.market.theta, self.market.plausible[:_MARKETS]])
        )
        bend = np.maximum(bends[0], np.abs(slopes).mean(0) / self.centre + 1e-300)
        low, high = self._region if self.run.space is None else map(self.run.space.clip, self._region)
        moves = (self._best - slopes[1:] / bend).clip(low, high) - self._best
        errors = slopes[1:] - slopes[1:].mean(0)
        bias, regret = -np.vecdot(errors, moves), -np.vecdot(slopes[1:] + bend * moves / 2, moves)
        return max(bias.mean(), 0), max(regret.mean(), 0)

    def _option(self, way: float) -> Option:
        """At this share of the way from x₀ to the model's best prices."""
        space, x = self.run.space, self._best + (1 - way) * (self.run.project(self.run.start[0]) - self._best)
        if ((x := space.nearest(x, self.market.radius) if space else x) == self.run.start[0]).all():
            return Option(x, 0.0, 0.0, 0.0)
        gain, bias = self.loss_at_start - self._losses(x[None])[0], way * self._choices[0] / 2
        plausible, wary = (
            gain + self._modelled_gain(x, theta) - self._modelled_gain(x)
            for theta in (self.market.plausible, self.market.wary)
        )
        low, high = np.quantile(plausible, _TAILS) - [bias, 0]
        low = min(low, np.quantile(wary, _LASTING_TAIL) - bias)
        gain = np.clip(gain - bias, low, high)
        if self.doubt:
            low = min(low, gain + self._evidence[self.doubt].value, -abs(gain))
        if self.is_tested and checking.hints_at_threshold(self._evidence, gain):
            low = min(low, gain + self._evidence["controls"].value)
        if not self.is_tested:  # prices that were not set at random prove nothing
            low, high = min(low, -abs(gain)), max(high, abs(gain))
        return Option(x, float(gain), float(low), float(high))

    def findings(self) -> dict[str, Any]:
        """Plain numbers in the loss's units, for an average day unless their names say otherwise."""
        market, x, x0, days = self.market, self.x, self.run.start[0], self.market.days
        (_, gain, low, high), regret = self.candidate, self._choices[1]
        # The answer stays among the prices tried, so more days also let it get further.
        n, way = len(days.x) * self.is_tested, _STEP * MORE_DAYS / 7 * x
        further = max(np.diff(self._modelled(np.array([self._least(x - way, x + way), self._best])))[0], 0)
        earns = HORIZON * (regret * MORE_DAYS / (n + MORE_DAYS) + further)
        bend = self._derivatives(x, market.theta[None])[1][0].clip(0)
        costs = MORE_DAYS * bend @ price_step(self.run, x, self.probe_shares(MORE_DAYS)) ** 2 / 2
        given_away = self._losses(days.x, market.level * np.exp(market.effects)) - self._losses(x0[None])
        sold, calendar = np.nansum(days.draws, axis=1), (market.calendar * np.isfinite(days.draws)).sum(1)
        return {
            "x": x.tolist(),
            "x0": x0.tolist(),
            "loss": self.loss,
            "gain": gain,
            "gain_low": low,
            "gain_high": high,
            "doubt": self.doubt,
            "has_memory": market.has_memory,
            "is_tested": self.is_tested,
            "cost": float(market.busy @ given_away)
            if n
            else 0.0,  # of all days together, against staying at x₀
            "more_earns": float(earns),  # what MORE_DAYS more would add to the gain, over HORIZON days
            "more_costs": float(costs),  # what their probes would give away
            "is_more_worthwhile": bool(earns > costs or not n),
            "elasticities": market.elasticities(market.theta).tolist(),
            "elasticity_errors": market.elasticities(market.plausible).std(0).tolist(),
            "curves": [self._curve(i) for i in range(len(x))],
            "days": {"time": days.time.tolist(), "sold": sold.tolist(), "calendar": calendar.tolist()},
        }

    def _curve(self, i: int) -> dict[str, list[float]]:
        """The loss over the prices that were tried, with the others at the answer."""
        x, space, points = self.x, self.run.space, np.tile(self.x, (_CURVE_POINTS, 1))
        tried = np.r_[self.market.days.x[:, i], x[i], self.run.start[0, i]]
        points[:, i] = np.linspace(tried.min(), tried.max(), _CURVE_POINTS)
        if space is not None:
            step = space.increment[i]
            points[:, i] = x[i] + np.round((points[:, i] - x[i]) / step) * step if step else points[:, i]
            points = np.unique(space.clip(points), axis=0)
        values, errors = self._losses(points), self._modelled(points, self.market.plausible[:_MARKETS])
        low, high = values + np.quantile(errors - self._modelled(points), _TAILS, axis=0)
        return {
            "price": points[:, i].tolist(),
            "loss": values.tolist(),
            "low": low.tolist(),
            "high": high.tolist(),
        }
