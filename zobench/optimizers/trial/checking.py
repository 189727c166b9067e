"""Evidence that does not rest on the model: the losses that were made, set against those that it foretold."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.live_settings import WEEK
from zobench.optimizers.response.local_quadratic import LocalQuadratic
from zobench.optimizers.trial.demand import price_memories
from zobench.optimizers.trial.sales_model import SalesModel

# In standard errors. The model has seen the mirrored days too, so by chance it misses them by less than one.
_CLEAR = {"mirrored": 1.5, "forecast": 2.5}
_LEAST_FREE = 3
_THRESHOLD_ERRORS, _THRESHOLD_GAINS = 0.75, 1.5


class GainCorrection(NamedTuple):
    """What the days add to the model's gain."""

    value: float
    error: float

    def is_below(self, errors: float, gain: float) -> bool:
        """Whether it takes away more than so many standard errors, and more than this gain."""
        return self.value < -max(errors * self.error, gain)


def _slope(way: Array, surplus: Array, free: int) -> GainCorrection:
    """Through the origin, with this many degrees of freedom."""
    size = way @ way
    if free < _LEAST_FREE or size < 1e-12:
        return GainCorrection(0.0, np.inf)
    value = way @ surplus / size
    return GainCorrection(value, np.sqrt(((surplus - value * way) ** 2).sum() / free / size))


def evidence(market: SalesModel, here: LocalQuadratic, x: Array, hold: int) -> dict[str, GainCorrection]:
    """Regressions of each day's surplus over its forecast on how far its prices went from x₀ towards x.

    Within a week, a coin chose which of two mirrored days went further, so that slope is unbiased whatever demand
    looks like. Between weeks, a slope is the season's doing, or an effect that no change from day to day reveals.
    A third regression is on whether the day's prices left x₀ at all.
    """
    days, x0 = market.days, market.demand.x0
    forecast = market.forecast
    units = np.where(days.sold_out, np.fmax(days.draws, forecast), days.draws)
    both = np.stack([forecast, np.where(np.isnan(units), forecast, units)], axis=1)
    losses, is_open = (
        here.expected.losses(days.x / market.radius, both.round() if market.is_whole else both),
        market.busy > 0,
    )
    # Each as if it were an average day, which is what a gain is counted for.
    size = (forecast / np.exp(market.effects)).sum(1)
    surplus = (losses[:, 0] - losses[:, 1])[is_open] * size.mean() / size[is_open]
    surplus = surplus - np.median(surplus)
    surplus = surplus.clip(*np.array([-4, 4]) * np.median(np.abs(surplus)))  # a typo must not hide the rest
    day, move = np.unique(days.time, return_inverse=True)[1], x / x0 - 1
    ways = (
        (np.array([days.x, price_memories(days.x, day, x0)[1]])[:, is_open] / x0 - 1)
        @ move
        / (move @ move or 1)
    )
    block = np.unique(day[is_open] // max(WEEK, 2 * hold), return_inverse=True)[1]
    is_away = (days.x != x0).any(axis=1)[is_open]
    *weekly_ways, weekly_away, weekly = (
        np.bincount(block, each) / np.bincount(block) for each in (*ways, is_away, surplus)
    )
    between = [_slope(way - way.mean(), weekly - weekly.mean(), len(weekly) - 2) for way in weekly_ways]
    return {
        "mirrored": _slope(
            ways[0] - weekly_ways[0][block], surplus - weekly[block], len(block) - len(weekly) - 1
        ),
        "controls": _slope(
            is_away - weekly_away[block], surplus - weekly[block], len(block) - len(weekly) - 1
        ),
        "forecast": min(between, key=lambda slope: slope.value / (slope.error or 1e-300)),
    }


def doubt(slopes: dict[str, GainCorrection], gain: float) -> str:
    """The name of the evidence, if any, that clearly falls short of the model and leaves nothing of its gain."""
    return next(
        (name for name, clear in _CLEAR.items() if name in slopes and slopes[name].is_below(clear, gain)), ""
    )


def hints_at_threshold(slopes: dict[str, GainCorrection], gain: float) -> bool:
    """Whether the days at x₀ did so much better than the model says that a small gain may be its smoothness alone."""
    return slopes["controls"].is_below(_THRESHOLD_ERRORS, _THRESHOLD_GAINS * gain)
