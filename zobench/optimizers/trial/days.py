"""The rows of a shop's record, and the columns that describe their calendar."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array

_NEVER_BY_CHANCE = 10  # a shop that sells this much a day was closed if it sold nothing


class Days(NamedTuple):
    prices: Array  # (n, d); NaN: the product was not on sale
    units: Array  # (n, k), not negative; NaN: a lost cell
    sold_out: Array  # (n, k): the units are a lower bound
    time: Array  # (n,), in days or rows; it may skip and repeat
    covariates: Array  # (n, c); NaN: unknown
    is_past: Array  # (n,): a history, whose prices were not set at random
    period: int | None = None

    def rows(self, chosen: Array) -> "Days":
        prices, units, sold_out, time, covariates, is_past = (np.asarray(each)[chosen] for each in self[:-1])
        return Days(prices, units, sold_out, time, covariates, is_past, self.period)

    @property
    def is_closed(self) -> Array:
        """(n,)."""
        is_seen, units = np.isfinite(self.units), np.nan_to_num(self.units)
        usual = is_seen @ (units.sum(0) / is_seen.sum(0).clip(1))
        return (units.sum(1) == 0) & (usual >= _NEVER_BY_CHANCE)


def ramps(age: Array, spacing: float, most: int) -> Array:
    """Columns that rise from 0 to 1, one after the other. Independent weights make them a random walk."""
    span = max(age.max(), 0)
    count = min(int(np.ceil(span / spacing)), most)
    width = max(spacing, span / most)
    return (age[:, None] / width - np.arange(count)).clip(0, 1) * np.sqrt(width / spacing)


def cycle(time: Array, period: int | None) -> Array:
    """A column for each day of the cycle that occurs."""
    if not period or period < 2:
        return np.zeros((len(time), 0))
    phase = np.floor(time) % period
    return (phase[:, None] == np.unique(phase)) - 1 / period


def standardised(covariates: Array) -> Array:
    """An unknown value counts as the mean."""
    known = np.ma.masked_invalid(covariates)
    return ((known - known.mean(0)) / known.std(0)).filled(0.0) if known.size else covariates
