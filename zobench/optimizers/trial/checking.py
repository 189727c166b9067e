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
_LEAST_FREE = 3  # degrees of freedom, for a regression to count
# What the days at x₀ must take away to hint at a threshold: in standard errors, and as a multiple of the gain.
_THRESHOLD_ERRORS, _THRESHOLD_GAINS = 0.75, 1.5
_LARGEST_SURPLUS = 4  # in median absolute deviations, so that a typo does not hide the rest


class GainCorrection(NamedTuple):
    """An estimate from the observed losses of how much must be added to the model's gain, with its standard error."""

    value: float
    error: float

    def is_below(self, errors: float, gain: float) -> bool:
        """True if this correction is negative by more than `errors` standard errors, and by more than `gain`."""
        return self.value < -max(errors * self.error, gain)


def _regress(way: Array, surplus: Array, free: int) -> GainCorrection:
    """Return the least-squares slope of `surplus` on `way` through the origin, with its standard error.

    `free` counts the degrees of freedom. With too few, the slope is 0 and its error infinite.
    """
    size = way @ way
    if free < _LEAST_FREE or size < 1e-12:
        return GainCorrection(0.0, np.inf)
    value = way @ surplus / size
    return GainCorrection(value, np.sqrt(((surplus - value * way) ** 2).sum() / free / size))


def _surplus(model: SalesModel, quadratic: LocalQuadratic) -> Array:
    """Return by how much the loss was below its forecast on each day that the shop was open.

    The values are scaled to an average day and centred, and outliers are clipped.
    """
    days, forecast, is_open = model.days, model.forecast, model.busy > 0
    units = np.where(days.sold_out, np.fmax(days.draws, forecast), days.draws)
    both = np.stack([forecast, np.where(np.isnan(units), forecast, units)], axis=1)
    losses = quadratic.expected.losses(days.x / model.radius, both.round() if model.is_whole else both)
    size = (forecast / np.exp(model.effects)).sum(1)
    surplus = (losses[:, 0] - losses[:, 1])[is_open] * size.mean() / size[is_open]
    surplus = surplus - np.median(surplus)
    limit = _LARGEST_SURPLUS * np.median(np.abs(surplus))
    return surplus.clip(-limit, limit)


def gain_corrections(
    model: SalesModel, quadratic: LocalQuadratic, x: Array, hold: int
) -> dict[str, GainCorrection]:
    """Return by name three estimates of how far the model's gain at the prices `x` is off, from how each day's loss
    differed from its forecast.

    "mirrored" regresses it, within weeks, on how far the day's prices went from x₀ towards x. A coin chose which of
    two mirrored days went further, so that slope is unbiased whatever demand looks like.
    "controls" regresses it, within weeks, on whether the day's prices left x₀ at all.
    "forecast" is the worse of the slopes between weeks, on the prices and on their lasting mean. It is the season's
    doing, or an effect that no change from day to day reveals.
    """
    days, x0, is_open = model.days, model.demand.x0, model.busy > 0
    surplus = _surplus(model, quadratic)
    day, move = np.unique(days.time, return_inverse=True)[1], x / x0 - 1
    prices = np.array([days.x, price_memories(days.x, day, x0)[1]])[:, is_open]
    way, lasting_way = (prices / x0 - 1) @ move / (move @ move or 1)
    is_away = (days.x != x0).any(axis=1)[is_open]

    week = np.unique(day[is_open] // max(WEEK, 2 * hold), return_inverse=True)[1]
    weekly_way, weekly_lasting_way, weekly_away, weekly_surplus = (
        np.bincount(week, each) / np.bincount(week) for each in (way, lasting_way, is_away, surplus)
    )
    weeks = len(weekly_surplus)
    within, free = surplus - weekly_surplus[week], len(week) - weeks - 1
    between = [
        _regress(each - each.mean(), weekly_surplus - weekly_surplus.mean(), weeks - 2)
        for each in (weekly_way, weekly_lasting_way)
    ]
    return {
        "mirrored": _regress(way - weekly_way[week], within, free),
        "controls": _regress(is_away - weekly_away[week], within, free),
        "forecast": min(between, key=lambda slope: slope.value / (slope.error or 1e-300)),
    }


def find_contradiction(corrections: dict[str, GainCorrection], gain: float) -> str:
    """Return the name of a check whose correction is clearly negative and wipes out `gain`, or "" if there is none."""
    for name, errors in _CLEAR.items():
        if name in corrections and corrections[name].is_below(errors, gain):
            return name
    return ""


def hints_at_threshold(corrections: dict[str, GainCorrection], gain: float) -> bool:
    """True if the days at x₀ beat the model's forecast by so much that any change of price may put customers off.

    The gain may then be due to the model's smoothness alone.
    """
    return corrections["controls"].is_below(_THRESHOLD_ERRORS, _THRESHOLD_GAINS * gain)
