"""What a response model is. A new family is a subclass in a file of its own, and an entry in method.FAMILIES."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array


class Data(NamedTuple):
    """Decisions are measured from the centre, in radii, so no unit reaches a model."""

    y: Array  # (n, d)
    draws: Array  # (n, k)
    owners: Array  # (k,), the coordinate that moves each entry most
    effects: Array  # (k,), that coordinate's effect in standard errors
    log_level: Array  # (d,), log of each radius over the size of its coordinate


class Model(ABC):
    """Of ξ at each decision. It is all that the expected loss needs."""

    @abstractmethod
    def mean(self, y: Array) -> Array:
        """Eξ, (n, k), at decisions (n, d)."""

    def mean_with_slope(self, y: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Eξ at one decision (d,), and what takes weights (k,) to the gradient of weights·Eξ."""
        means = self.mean(np.vstack([y, y + 1e-7 * np.eye(len(y))]))
        return means[0], lambda weights: (means[1:] - means[0]) @ weights / 1e-7

    @abstractmethod
    def sd(self, mean: Array) -> Array:
        """Of each entry, (k,), where its mean is this."""

    @abstractmethod
    def draw(self, mean: Array, u: Array) -> Array:
        """Draws with these means (..., k), as a function of uniform numbers (..., k) that broadcast with them."""


class Family(Model):
    described: str  # for messages

    @staticmethod
    @abstractmethod
    def suits(draws: Array) -> bool:
        """Whether draws (n, k) are of the kind that it can model."""

    @classmethod
    @abstractmethod
    def fit(cls, data: Data) -> Self: ...

    @abstractmethod
    def radii(self, d: int) -> Array:
        """For each coordinate, the radius over which the model is well measured yet still local. It may be inf."""

    def activity(self, d: int) -> Array:
        """For each coordinate, from 0 to 1: how much the model could have missed of its effect.

        The price of a product that does not sell moves nothing, and must not follow the noise in the losses.
        """
        return np.ones(d)

    def fading(self, d: int) -> Array:
        """For each coordinate, the side (±1) beyond which nothing more can be learnt of it, or 0.

        A price that has all but ended its sales goes no higher, so that the probes still see the edge.
        """
        return np.zeros(d)


def least_by_owner(values: Array, owners: Array, d: int) -> Array:
    least = np.full(d, np.inf)
    np.minimum.at(least, owners, values)
    return least
