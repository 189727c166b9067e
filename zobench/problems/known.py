"""What the standard problems of performative prediction share: an exact F, an optimum and a stable point."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from zobench.core.arrays import Array
from zobench.core.problem import REGRET, Instances, Metric

if TYPE_CHECKING:
    from zobench.space.space import Space

METRICS = (
    REGRET,
    Metric("to_optimum", "distance to the optimum"),
    Metric("to_stable", "distance to the stable point", tunable=False, shown=False),
)


class Solved(Instances):
    optimum: Array  # (R, 1, d)
    stable: Array  # (R, 1, d), where retraining comes to rest

    @abstractmethod
    def objective(self, x: Array) -> Array: ...

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        return {"regret": objective - self.objective(self.optimum)}

    def metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        points = {"to_optimum": self.optimum, "to_stable": self.stable}
        return self.trace_metrics(x, objective) | {
            name: np.linalg.norm(x - point, axis=2) for name, point in points.items()
        }


def gaussian_offers(sigma: float) -> tuple[str, ...]:
    """Return what a location family with Gaussian noise offers. Without noise it has no density, and so no score."""
    return ("loss", "loss_gradient", "location_family", *(["score"] if sigma else []))


def least_in_box(matrix: Array, target: Array, space: "Space | None") -> Array:
    """The x that minimises ‖matrix·x − target‖."""
    if space is None:
        return np.linalg.lstsq(matrix, target)[0]
    from scipy.optimize import lsq_linear

    return lsq_linear(matrix, target, (space.lower, np.nextafter(space.upper, np.inf)), "bvls").x
