"""A trial's candidate, how sure that is, and what the owner's page shows."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.live_settings import WEEK
from zobench.core.method import Run
from zobench.optimizers.trial import checking
from zobench.optimizers.trial.fitting import HALF_YEAR
from zobench.optimizers.trial.sales_model import SalesModel

HORIZON = 365  # the days after the trial on which its answer is taken to earn
MORE_DAYS = 28  # the extension of a trial that the owner's page weighs
_STEP, _WEEKLY_STEP = 0.1, 0.15  # the centre's longest in a week, as a share of each price
_SHARES = 1, 0.85, 0.7, 0.55  # of the way from x₀ to the model's best prices: the options for the candidate
_TAILS = 0.025, 0.975  # of a 95% interval
_LASTING_TAIL = 0.1  # the chance of a loss that is put up with, were slow leavers as likely as not
_WIDEST_PROBE = 0.15  # as a share of each price
_PRIOR_DAYS = 28  # what the prior is worth, when probes are sized
_POSTERIOR_DRAWS = 200  # of θ, for the bias of the answer and the bands of the curves
_CURVE_POINTS = 9


def price_step(run: Run, x: Array, share: Array | float) -> Array:
    """Return a change for each price, (d,): `share` of the price in `x`, but at least the smallest allowed change.

    Tiny prices count as a tenth of x₀.
    """
    return np.maximum(share * np.maximum(x, run.start[0] / 10), run.space.increment if run.space else 0)


def is_weekly(run: Run) -> bool:
    """True if the trial keeps each price for a whole week.

    Customers take a while to notice a price, and some remember the last.
    """
    return run.may_hold and run.live_settings.live and run.live_settings.has_days


def longest_step(run: Run) -> float:
    """Return the largest weekly move of the prices that the trial probes around, as a share of each price.

    A weekly trial is faster, as its last weeks are at x₀.
    """
    return _WEEKLY_STEP if is_weekly(run) else _STEP


class Option(NamedTuple):
    """Prices (d,) that might be recommended, with their gain over x₀ and its 95% interval.

    The interval reaches lower while customers who slowly leave may explain the gain.
    """

    x: Array
    gain: float
    low: float
    high: float


@dataclass
class TrialAnalysis:
    """What a fitted sales model says about a price trial: the best prices, their gain, and where to probe next.

    A gain is a fall in the expected loss, on an average day.
    """

    run: Run  # with a generator of its own, so that to look changes nothing
    model: SalesModel
    centre: Array
    like: Array  # a draw, for its shape
    is_tested: bool  # False: there is only a history

    def __post_init__(self) -> None:
        self._quadratic = self.model.local_quadratic(self.run, self.centre, self.like)

    def _approximate_loss(self, x: Array, theta: Array | None = None) -> Array:
        """Return a quadratic approximation of the expected loss, (n,), at the prices `x` (n, d).

        With B sets of model parameters `theta` (B, p), it is (B, n).
        """
        return self._quadratic.at(x / self.model.radius, self.model.mean(x / self.model.radius, theta))

    def _approximate_gain(self, x: Array, theta: Array | None = None) -> Array:
        """Return how much lower the approximate expected loss is at the prices `x` (d,) than at x₀.

        With B sets of model parameters `theta` (B, p), it is (B,).
        """
        return np.diff(self._approximate_loss(np.array([x, self.run.start[0]]), theta))[..., 0]

    def _losses(self, x: Array, means: Array | None = None) -> Array:
        """Return the user's own loss, averaged over the model's draws, at prices (n, d), however far they are."""
        y = x / self.model.radius
        means = self.model.mean(y) if means is None else means
        draws = self.model.draw(means[:, None], self._quadratic.u)
        return self._quadratic.expected.losses(y, draws).mean(axis=1)

    def _derivatives(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """Return the first and second derivative of the approximate loss in each price at `x`, each (B, d), for B sets
        of model parameters `theta`.
        """
        step = 1e-3 * self.model.radius
        values = self._approximate_loss(np.vstack([x, x + np.diag(step), x - np.diag(step)]), theta)
        up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        return (up - down) / (2 * step), (up + down) / step**2

    def _curvatures(self, x: Array) -> Array:
        """Return the second derivative of the fitted loss in each price, (d,), at x."""
        return self._derivatives(x, self.model.theta[None])[1][0]

    def _minimizer(self, low: Array, high: Array) -> Array:
        """Return the allowed prices between `low` and `high` at which the approximate expected loss is least."""
        radius, space = self.model.radius, self.run.space
        low, high = (low, high) if space is None else (space.clip(low), space.clip(high))
        return self._quadratic.minimizer(low / radius, high / radius) * radius

    @cached_property
    def _region(self) -> tuple[Array, Array]:
        """The lowest and highest prices that may be recommended: near the trial's current ones, and in the range tried.

        They lie at most two steps from the centre. A history alone gets half a step.
        """
        step = price_step(self.run, self.centre, 2 * longest_step(self.run) if self.is_tested else _STEP / 2)
        tried = np.vstack([self.model.days.x, self.centre])
        return np.maximum(self.centre - step, tried.min(0)), np.minimum(self.centre + step, tried.max(0))

    @cached_property
    def _best_prices(self) -> Array:
        """The prices at which the model's loss is least, among those that may be recommended."""
        return self._minimizer(*self._region)

    @cached_property
    def _corrections(self) -> dict[str, checking.GainCorrection]:
        """Estimates from the observed losses of how far the model's gain is off, by the name of each check.

        There are none before the trial has results.
        """
        hold = self.run.live_settings.week if is_weekly(self.run) else self.run.hold
        if not self.is_tested:
            return {}
        return checking.gain_corrections(self.model, self._quadratic, self._best_prices, hold)

    @cached_property
    def doubt(self) -> str:
        """The name of the check by which the observed losses contradict the model's gain, or "" if none does."""
        return checking.find_contradiction(
            self._corrections, float(self._approximate_gain(self._best_prices))
        )

    @cached_property
    def _options(self) -> list[Option]:
        """The prices that might be recommended, on the line from x₀ to the model's best, the furthest from x₀ first."""
        shares = _SHARES if self.is_tested and is_weekly(self.run) else _SHARES[:1]
        return [self._option(share) for share in shares]

    @cached_property
    def candidate(self) -> Option:
        """The `Option` to put forward: the furthest from x₀ whose gain's interval is above 0, or else the model's best.

        The last part of the way adds little to the gain, and as much to the doubt as any other.
        """
        return next((option for option in self._options if option.low > 0), self._options[0])

    @property
    def x(self) -> Array:
        """The prices that the trial puts forward, (d,)."""
        return self.candidate.x

    @property
    def days_to_proof(self) -> int | None:
        """A guess at the further days until a gain's 95% interval is above 0; None if it already is, or is not in
        sight.

        An interval narrows with the root of the days.
        """
        ratios = [(gain - low) / gain for _, gain, low, _ in self._options if gain > 0]
        if self.doubt or not self.is_tested or not ratios or min(ratios) < 1:
            return None
        return math.ceil(len(self.model.days.x) * (min(*ratios, 1000) ** 2 - 1))

    @cached_property
    def loss(self) -> float:
        """The expected loss on an average day, at the prices that the trial puts forward."""
        return float(self._losses(self.x[None])[0])

    @cached_property
    def loss_at_start(self) -> float:
        """The expected loss at x₀, on an average day."""
        return float(self._losses(self.run.start)[0])

    def next_centre(self, step: Array) -> Array:
        """Return the prices to probe around next: the model's best within `step` (d,) of the current ones, or a move
        back towards x₀ if the observed losses contradict the model.

        In doubt it heads for the point half way back to x₀, which shows whether customers return.
        """
        low, high = self.centre - step, self.centre + step
        back = (self._best_prices + self.run.start[0]) / 2
        return self.run.project(back.clip(low, high) if self.doubt else self._minimizer(low, high))

    def probe_shares(self, left: int) -> Array:
        """Return how far to vary each price, as a share of it, so that the cost of probing balances what is learnt.

        `left` is the number of days that remain.
        With curvature h, a probe δ costs hδ²/2. After n of them the best price is known to a variance of v/nδ², which
        costs hv/2nδ² on each of the T days to come. So δ⁴ = Tv/n².
        """
        model, x = self.model, self.centre
        mean = model.mean(x[None] / model.radius)[0]
        curvature = self._curvatures(x) * x**2
        noise = mean**2 * (model.scatter + model.shock / len(x)) + model.is_whole * mean
        v = np.bincount(model.demand.owners, self._quadratic.derivatives.by_mean**2 * noise, len(x))
        n, days = min(len(model.busy), HALF_YEAR) + _PRIOR_DAYS, min(left, HALF_YEAR) + HORIZON
        return np.minimum(
            (days * v / n**2 / np.maximum(curvature**2 * (curvature > 0), 1e-100)) ** 0.25, _WIDEST_PROBE
        )

    @cached_property
    def _bias_and_regret(self) -> tuple[float, float]:
        """By how much the model overrates the gain of its best prices, and how much more the truly best ones would
        gain.

        The answer was chosen where the fit's error flatters it. Both figures come from repeating that choice under each
        plausible θ.
        """
        slopes, curvatures = self._derivatives(
            self._best_prices, np.vstack([self.model.theta, self.model.plausible[:_POSTERIOR_DRAWS]])
        )
        curvature = np.maximum(curvatures[0], np.abs(slopes).mean(0) / self.centre + 1e-300)
        low, high = self._region if self.run.space is None else map(self.run.space.clip, self._region)
        moves = (self._best_prices - slopes[1:] / curvature).clip(low, high) - self._best_prices
        errors = slopes[1:] - slopes[1:].mean(0)
        bias, regret = -np.vecdot(errors, moves), -np.vecdot(slopes[1:] + curvature * moves / 2, moves)
        return max(bias.mean(), 0), max(regret.mean(), 0)

    def _option(self, share: float) -> Option:
        """Return the prices at this share of the way from x₀ to the model's best, with their gain and interval."""
        x0 = self.run.start[0]
        x = self._best_prices + (1 - share) * (self.run.project(x0) - self._best_prices)
        if self.run.space:
            x = self.run.space.nearest(x, self.model.radius)
        if (x == x0).all():
            return Option(x, 0.0, 0.0, 0.0)
        gain, bias = self.loss_at_start - self._losses(x[None])[0], share * self._bias_and_regret[0] / 2
        plausible, wary = (
            gain + self._approximate_gain(x, theta) - self._approximate_gain(x)
            for theta in (self.model.plausible, self.model.wary)
        )
        low, high = np.quantile(plausible, _TAILS) - [bias, 0]
        low = min(low, np.quantile(wary, _LASTING_TAIL) - bias)
        gain = np.clip(gain - bias, low, high)
        if self.doubt:
            low = min(low, gain + self._corrections[self.doubt].value, -abs(gain))
        if self.is_tested and checking.hints_at_threshold(self._corrections, gain):
            low = min(low, gain + self._corrections["controls"].value)
        if not self.is_tested:  # prices that were not set at random prove nothing
            low, high = min(low, -abs(gain)), max(high, abs(gain))
        return Option(x, float(gain), float(low), float(high))

    def _worth_of_more_days(self) -> tuple[float, float]:
        """Return what extending the trial by `MORE_DAYS` days would earn in the year after, and what it would cost."""
        x, regret = self.x, self._bias_and_regret[1]
        n = len(self.model.days.x) if self.is_tested else 0
        # The answer stays among the prices tried, so more days also let it get further.
        reach = _STEP * MORE_DAYS / WEEK * x
        ends = np.array([self._minimizer(x - reach, x + reach), self._best_prices])
        further = max(np.diff(self._approximate_loss(ends))[0], 0)
        earns = HORIZON * (regret * MORE_DAYS / (n + MORE_DAYS) + further)
        probes = price_step(self.run, x, self.probe_shares(MORE_DAYS))
        return earns, MORE_DAYS * self._curvatures(x).clip(0) @ probes**2 / 2

    def findings(self) -> dict[str, Any]:
        """Return the figures for the shop owner's page and the report, as a dictionary that is stored as JSON.

        They are in the loss's units, for an average day unless a comment says otherwise.
        """
        model, days = self.model, self.model.days
        x, x0 = self.x, self.run.start[0]
        _, gain, low, high = self.candidate
        earns, costs = self._worth_of_more_days()
        given_away = self._losses(days.x, model.level * np.exp(model.effects)) - self._losses(x0[None])
        cost = float(model.busy @ given_away) if self.is_tested else 0.0
        sold, calendar = np.nansum(days.draws, axis=1), (model.calendar * np.isfinite(days.draws)).sum(1)
        return {
            "x": x.tolist(),
            "x0": x0.tolist(),
            "loss": self.loss,
            "gain": gain,
            "gain_low": low,
            "gain_high": high,
            "doubt": self.doubt,
            "has_memory": model.has_memory,
            "is_tested": self.is_tested,
            "cost": cost,  # of all days together, against staying at x₀
            "more_earns": float(earns),  # what MORE_DAYS more would add to the gain, over HORIZON days
            "more_costs": float(costs),  # what their probes would give away
            "is_more_worthwhile": bool(earns > costs or not self.is_tested),
            "elasticities": model.elasticities(model.theta).tolist(),
            "elasticity_errors": model.elasticities(model.plausible).std(0).tolist(),
            "curves": [self._curve(i) for i in range(len(x))],
            "days": {"time": days.time.tolist(), "sold": sold.tolist(), "calendar": calendar.tolist()},
        }

    def _curve(self, i: int) -> dict[str, list[float]]:
        """Return the expected loss and its 95% band as price `i` runs over the range tried, with the other prices at
        `x`.
        """
        x, space, points = self.x, self.run.space, np.tile(self.x, (_CURVE_POINTS, 1))
        tried = np.r_[self.model.days.x[:, i], x[i], self.run.start[0, i]]
        points[:, i] = np.linspace(tried.min(), tried.max(), _CURVE_POINTS)
        if space is not None:
            step = space.increment[i]
            if step:
                points[:, i] = x[i] + np.round((points[:, i] - x[i]) / step) * step
            points = np.unique(space.clip(points), axis=0)
        values = self._losses(points)
        plausible = self._approximate_loss(points, self.model.plausible[:_POSTERIOR_DRAWS])
        low, high = values + np.quantile(plausible - self._approximate_loss(points), _TAILS, axis=0)
        return {
            "price": points[:, i].tolist(),
            "loss": values.tolist(),
            "low": low.tolist(),
            "high": high.tolist(),
        }
