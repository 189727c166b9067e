"""The interfaces of a model of the draws ξ, and the data that one is fitted to.

A new family is a subclass of `Family` in a file of its own, and an entry in `method.FAMILIES`. Throughout, there are
n samples, d coordinates and k entries in a draw. An entry's owner is the coordinate that moves it most.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array

_DIFFERENCE_STEP = 1e-7  # in radii


class FitData(NamedTuple):
    """The samples that a family is fitted to, with y = (x − centre) / radius, so that no unit reaches a model."""

    y: Array  # (n, d)
    draws: Array  # (n, k)
    owners: Array  # (k,), the coordinate that moves each entry most
    effects: Array  # (k,), that coordinate's effect in standard errors
    log_level: Array  # (d,), log of each radius over the size of its coordinate


class DrawModel(ABC):
    """A model of the distribution of ξ at each decision, which is all that the expected loss needs."""

    @abstractmethod
    def mean(self, y: Array) -> Array:
        """Return Eξ, (n, k), at decisions (n, d)."""

    def mean_with_slope(self, y: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return Eξ at the decision `y` (d,), and a function that gives the gradient there of any weighted sum of Eξ.

        That function takes the weights, (k,).
        """
        means = self.mean(np.vstack([y, y + _DIFFERENCE_STEP * np.eye(len(y))]))
        return means[0], lambda weights: (means[1:] - means[0]) @ weights / _DIFFERENCE_STEP

    @abstractmethod
    def sd(self, mean: Array) -> Array:
        """Return the standard deviation of each entry, (k,), where the entries have these means."""

    @abstractmethod
    def draw(self, mean: Array, u: Array) -> Array:
        """Return draws with these means (..., k), made from uniform numbers (..., k) that broadcast with them."""


class Family(DrawModel):
    """A model of ξ that can be fitted to samples, and that says how far from the centre to probe."""

    description: str  # for messages

    @staticmethod
    @abstractmethod
    def suits(draws: Array) -> bool:
        """True if draws (n, k) are of the kind that this family can model."""

    @classmethod
    @abstractmethod
    def fit(cls, data: FitData) -> Self:
        """Return the model of this family that fits the data."""

    @abstractmethod
    def radii(self, d: int) -> Array:
        """Return each coordinate's next probing radius, (d,), as a multiple of the present one. It may be inf.

        Over that radius the model is well measured, yet still local.
        """

    def activity(self, d: int) -> Array:
        """Return a weight from 0 to 1 for each coordinate, (d,), that scales how far observed losses may correct the
        model along it; by default all 1.

        The price of a product that does not sell moves nothing, and must not follow the noise in the losses.
        """
        return np.ones(d)

    def blocked_sides(self, d: int) -> Array:
        """Return for each coordinate, (d,), the direction (±1) in which it must not move, or 0; by default all 0.

        A price that has all but ended its sales goes no higher, so that the probes still see the edge.
        """
        return np.zeros(d)


def min_by_owner(values: Array, owners: Array, d: int) -> Array:
    """Return for each coordinate i the least of the `values` (k,) where `owners` is i, or inf if there are none."""
    least = np.full(d, np.inf)
    np.minimum.at(least, owners, values)
    return least
