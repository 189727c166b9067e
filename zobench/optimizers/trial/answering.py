"""What a trial recommends, how sure that is, and what the owner's page shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.trial import checking
from zobench.optimizers.trial.fitting import HALF_YEAR
from zobench.optimizers.trial.market import Market

HORIZON, MORE_DAYS = 365, 28  # the days after the trial on which its answer is taken to earn; a longer trial
STEP = 0.1  # the centre's longest in a week, as a share of each price
_STEP_BACK = 0.25  # of the way to x₀. A season raises as much doubt as leavers do, so more would cost more.
_WIDEST_PROBE, _PRIOR_DAYS = 0.15, 28
_MARKETS, _CURVE_POINTS, _TAILS = 200, 9, (0.025, 0.975)


def reach(run: Run, x: Array, share: Array | float) -> Array:
    """That share of each price, and at least an increment."""
    return np.maximum(share * np.maximum(x, run.start[0] / 10), run.space.increment if run.space else 0)


@dataclass
class Outlook:
    """The expected loss around the trial's centre. A gain is a fall in that loss, on an average day."""

    run: Run  # with a generator of its own, so that to look changes nothing
    market: Market
    centre: Array
    like: Array  # a draw, for its shape
    is_tested: bool  # False: there is only a history

    def __post_init__(self) -> None:
        self._here = self.market.stand_in(self.run, self.centre, self.like)

    def _modelled(self, x: Array, theta: Array | None = None) -> Array:
        """The stand-in at prices (n, d), up to a constant. With θ (B, p), it is (B, n)."""
        return self._here.at(x / self.market.radius, self.market.mean(x / self.market.radius, theta))

    def _losses(self, x: Array, means: Array | None = None) -> Array:
        """The user's own loss at prices (n, d), however far."""
        y = x / self.market.radius
        means = self.market.mean(y) if means is None else means
        return self._here.expected.f(y, self.market.draw(means[:, None], self._here.u)).mean(axis=1)

    def _derivatives(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """The first and second in each price, (B, d)."""
        step = 1e-3 * self.market.radius
        values = self._modelled(np.vstack([x, x + np.diag(step), x - np.diag(step)]), theta)
        up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        return (up - down) / (2 * step), (up + down) / step**2

    def _least(self, low: Array, high: Array) -> Array:
        radius, space = self.market.radius, self.run.space
        low, high = (low, high) if space is None else (space.clip(low), space.clip(high))
        return self._here.least(low / radius, high / radius) * radius

    @cached_property
    def _region(self) -> tuple[Array, Array]:
        """Two steps from the centre, among the prices that were tried. A history alone gets half a step."""
        step = reach(self.run, self.centre, 2 * STEP if self.is_tested else STEP / 2)
        tried = np.vstack([self.market.days.x, self.centre])
        return np.maximum(self.centre - step, tried.min(0)), np.minimum(self.centre + step, tried.max(0))

    @cached_property
    def _best(self) -> Array:
        return self._least(*self._region)

    @cached_property
    def _evidence(self) -> dict[str, checking.Slope]:
        return checking.evidence(self.market, self._here, self._best, self.run.hold) if self.is_tested else {}

    @cached_property
    def doubt(self) -> str:
        return checking.doubt(
            self._evidence, np.diff(self._modelled(np.array([self._best, self.run.start[0]])))[0]
        )

    @cached_property
    def x(self) -> Array:
        """The recommendation. In doubt, it steps back from the model's best."""
        x = self._best + bool(self.doubt) * _STEP_BACK * (self.run.start[0] - self._best)
        return self.run.space.nearest(x, self.market.radius) if self.run.space else x

    @cached_property
    def loss(self) -> float:
        return float(self._losses(self.x[None])[0])

    def next_centre(self, step: Array) -> Array:
        """In doubt it goes back further than the answer does, which shows whether customers return."""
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

    def _choices(self) -> tuple[float, float]:
        """The answer was chosen where the fit's error flatters it. Each plausible market repeats that choice.

        Gives by how much such a market overrates its own answer, were the fit true; and what it would gain by it.
        """
        slopes, bends = self._derivatives(
            self.x, np.vstack([self.market.theta, self.market.plausible[:_MARKETS]])
        )
        bend = np.maximum(bends[0], np.abs(slopes).mean(0) / self.centre + 1e-300)
        low, high = self._region if self.run.space is None else map(self.run.space.clip, self._region)
        moves = (self.x - slopes[1:] / bend).clip(low, high) - self.x
        errors = slopes[1:] - slopes[1:].mean(0)
        bias, regret = -np.vecdot(errors, moves), -np.vecdot(slopes[1:] + bend * moves / 2, moves)
        return max(bias.mean(), 0), max(regret.mean(), 0)

    def findings(self) -> dict[str, Any]:
        """Plain numbers in the loss's units, for an average day unless their names say otherwise."""
        market, x, x0, days = self.market, self.x, self.run.start[0], self.market.days
        both, (selection_bias, regret) = np.array([x, x0]), self._choices()
        gain = float(np.diff(self._losses(both))[0])
        errors = np.diff(self._modelled(both, market.plausible) - self._modelled(both))
        low, high = gain + np.quantile(errors, _TAILS) - [selection_bias / 2, 0]
        gain = np.clip(gain - selection_bias / 2, low, high)
        if self.doubt:
            low = min(low, gain + self._evidence[self.doubt].value, -abs(gain))
        if (x == x0).all():
            gain = low = high = 0.0
        elif not self.is_tested:  # prices that were not set at random prove nothing
            low, high = min(low, -abs(gain)), max(high, abs(gain))

        # The answer stays among the prices tried, so more days also let it get further.
        n, way = len(days.x) * self.is_tested, STEP * MORE_DAYS / 7 * x
        further = max(np.diff(self._modelled(np.array([self._least(x - way, x + way), self._best])))[0], 0)
        earns = HORIZON * (regret * MORE_DAYS / (n + MORE_DAYS) + further)
        bend = self._derivatives(x, market.theta[None])[1][0].clip(0)
        costs = MORE_DAYS * bend @ reach(self.run, x, self.probe_shares(MORE_DAYS)) ** 2 / 2
        given_away = self._losses(days.x, market.level * np.exp(market.effects)) - self._losses(x0[None])
        sold, calendar = np.nansum(days.draws, axis=1), (market.calendar * np.isfinite(days.draws)).sum(1)
        return {
            "x": x.tolist(),
            "x0": x0.tolist(),
            "loss": self.loss,
            "gain": float(gain),
            "gain_low": float(low),
            "gain_high": float(high),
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
