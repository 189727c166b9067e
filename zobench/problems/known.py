"""What the standard problems of performative prediction share: an exact F, an optimum and a stable point."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.problem import Metric
from zobench.problems.interface import Problem

if TYPE_CHECKING:
    from zobench.space.space import Space


class StandardProblem(Problem):
    """The base class of problems that know F, its optimum, and the stable point (where repeated retraining settles).

    Its results hold the distances to both points.
    """

    own_metrics = (
        Metric("to_optimum", "distance to the optimum"),
        Metric("to_stable", "distance to the stable point", tunable=False, shown=False),
    )

    @abstractmethod
    def stable(self) -> Array:
        """Return the stable point, (R, 1, d): the x that minimises the loss if the distribution stays fixed at D(x)."""

    def metrics(self, x: Array) -> Arrays:
        """Return the distances from x to the optimum and to the stable point by name, each (R, K)."""
        points = {"to_optimum": self.optimum(), "to_stable": self.stable()}
        return {name: np.linalg.norm(x - point, axis=2) for name, point in points.items()}


def offers_at_noise(offers: tuple[str, ...], sigma: float) -> tuple[str, ...]:
    """Return `offers` without "score" if the noise `sigma` is 0, as a Gaussian then has no density."""
    return tuple(name for name in offers if sigma or name != "score")


def least_in_box(matrix: Array, target: Array, space: "Space | None") -> Array:
    """Return the x within the space's bounds that minimises ‖matrix·x − target‖."""
    if space is None:
        return np.linalg.lstsq(matrix, target)[0]
    from scipy.optimize import lsq_linear

    return lsq_linear(matrix, target, (space.lower, np.nextafter(space.upper, np.inf)), "bvls").x
