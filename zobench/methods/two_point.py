"""Two-point estimators: g = scale · Σᵢ (f̄(x + μvᵢ) − f̄(x − μvᵢ)) / 2μ · vᵢ.

Hikima and Takeda (arXiv:2510.24929), section 4. f̄ is the mean loss of m draws at a point. The estimators differ in
the N directions vᵢ and the scale alone.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import Count
from zobench.core.method import Observed
from zobench.methods.estimator import Estimator, Step


def antithetic(x: Array, offsets: Array) -> Array:
    """Return the points x + offsets, then x − offsets: (R, 2N, d) from (R, 1, d) and (R, N, d)."""
    runs, count, d = offsets.shape
    points = np.empty((runs, 2 * count, d))
    x = x.repeat(count, axis=1) if count > 1 else x  # broadcasting would loop over d numbers at a time
    np.add(x, offsets, out=points[:, :count])
    np.subtract(x, offsets, out=points[:, count:])
    return points


def weighted_sum(weights: Array, vectors: Array) -> Array:
    """Return Σᵢ weightᵢ · vectorᵢ: (R, d) from (R, N, 1) and (R, N, d)."""
    if vectors.shape[1] == 1:
        return weights[:, 0] * vectors[:, 0]
    return (weights.swapaxes(1, 2) @ vectors)[:, 0]


class TwoPoint(Estimator):
    """The base class of estimators that sum the slopes between x + μv and x − μv along several directions v.

    A subclass gives the directions and the scale.
    """

    @abstractmethod
    def directions(self, step: Step) -> Array:
        """Return the step's directions v, (R, N, d)."""

    @abstractmethod
    def scale(self, d: int) -> float:
        """Return the factor on the sum over the directions vᵢ, which makes scale · Σᵢ vᵢvᵢᵀ the identity on average."""

    def points(self, step: Step) -> Array:
        """Choose and store the step's directions v, and return the points x + μv and then x − μv."""
        v = step.state["v"] = self.directions(step)
        return antithetic(step.x, step.mu * v)

    def point_groups(self, step: Step) -> Array:
        """Return a group number for each point, which pairs x + μv with x − μv."""
        N = step.state["v"].shape[1]
        return np.arange(2 * N) % N

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the gradient estimate (R, d): the scaled sum of each direction times the loss's slope along it."""
        v, mean = step.state["v"], observed.mean
        N = v.shape[1]
        slopes = (mean[:, :N] - mean[:, N:]) / (2 * step.mu)
        return weighted_sum(self.scale(step.d) * slopes, v)


class Coordinate(TwoPoint):
    """ZO-CO, the two-point estimator along each of the d coordinate axes, with the scale 1."""

    def point_count(self, d: int) -> int:
        """Return 2d, a pair of points for each coordinate."""
        return 2 * d

    def directions(self, step: Step) -> Array:
        """Return the d coordinate axes for each run, (R, d, d)."""
        return np.broadcast_to(np.eye(step.d), (len(step.x), step.d, step.d))

    def scale(self, d: int) -> float:
        """Return 1, as the slopes along the axes need no scaling."""
        return 1.0


@dataclass(frozen=True, kw_only=True)
class RandomDirections(TwoPoint):
    """A two-point estimator that draws N new directions at each step."""

    N: Count = 10

    def point_count(self, d: int) -> int:
        """Return 2N, a pair of points for each direction."""
        return 2 * self.N


class Sphere(RandomDirections):
    """ZO-SPH, the two-point estimator along N directions that are uniform on the unit sphere, with the scale d/N."""

    def directions(self, step: Step) -> Array:
        """Return N new directions that are uniform on the unit sphere, (R, N, d)."""
        u = step.rng.normal(self.N, step.d)
        return u / np.sqrt(np.vecdot(u, u))[..., None]

    def scale(self, d: int) -> float:
        """Return d/N, the factor on the sum over N unit directions."""
        return d / self.N


class Gaussian(RandomDirections):
    """ZO-GA, the two-point estimator along N standard Gaussian directions, with the scale 1/N."""

    def directions(self, step: Step) -> Array:
        """Return N new standard Gaussian directions, (R, N, d)."""
        return step.rng.normal(self.N, step.d)

    def scale(self, d: int) -> float:
        """Return 1/N, which averages over the directions."""
        return 1 / self.N


class Rademacher(RandomDirections):
    """The two-point estimator along N directions whose entries are randomly ±1, with the scale 1/N.

    With N = 1 this is the gradient of SPSA (Spall, 1992).
    """

    def directions(self, step: Step) -> Array:
        """Return N new directions whose entries are randomly ±1, (R, N, d)."""
        return np.where(step.rng.uniform(self.N, step.d) < 0.5, -1.0, 1.0)

    def scale(self, d: int) -> float:
        """Return 1/N, which averages over the directions."""
        return 1 / self.N


class Orthogonal(Sphere):
    """The two-point estimator along N random unit directions, of which each block of d is orthogonal."""

    def directions(self, step: Step) -> Array:
        """Return N new random unit directions, (R, N, d), of which each block of d is orthogonal."""
        size = min(self.N, step.d)
        frames, _ = np.linalg.qr(step.rng.normal(math.ceil(self.N / size), step.d, size))
        # QR biases each column's sign, which is harmless: v and −v give the same estimate.
        return frames.swapaxes(2, 3).reshape(len(step.x), -1, step.d)[:, : self.N]
