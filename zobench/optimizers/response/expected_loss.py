"""The known loss under a fitted model. Calls of f cost no samples."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.response.family import DrawModel

NUMBERS_AT_ONCE = 2**21  # in the draws of one call of f, which bounds the memory
_FEW_DRAWS = 6  # for each point, where the points share no draws
_SCANNED = 10  # the points on each side in a scan along a coordinate


class Correction(NamedTuple):
    """A term, slope·y + bend·y², that is added to the model's expected loss so that it matches the observed losses."""

    slope: Array
    bend: Array

    def at(self, y: Array) -> Array:
        """Return the correction at points (..., d)."""
        return y @ self.slope + y**2 @ self.bend


def count_chunks(numbers: int) -> int:
    """Return how many chunks an array of `numbers` values must be split into, to bound the memory of a call of f."""
    return math.ceil(numbers / NUMBERS_AT_ONCE)


def latin_hypercube(run: Run, *shape: int) -> Array:
    """Return uniform numbers (..., m, k) whose m rows form a Latin hypercube.

    For a loss that is a sum over the entries of ξ, the mean over such draws is nearly exact.
    """
    strata, within = run.rng.uniform(2, *shape)[0]
    return (strata.argsort(axis=-2) + within.clip(1e-6, 1 - 1e-6)) / shape[-2]


@dataclass
class ExpectedLoss:
    """E f(x, ξ), with ξ drawn from a fitted model. Its points are y = (x − centre) / radius."""

    run: Run
    model: DrawModel
    centre: Array
    radius: Array
    like: Array  # a draw, for its type and shape

    def decision(self, y: Array) -> Array:
        """Return the decisions x that the points y stand for, clipped to the bounds."""
        x = self.centre + self.radius * y
        return self.run.space.clip(x) if self.run.space else x  # the step itself keeps to the constraints

    def losses(self, y: Array, draws: Array, name: str = "loss") -> Array:
        """Return the user's loss f, (K, m), at the scaled points `y` (K, d) and the `draws` (K, m, k).

        Either may have K = 1. With the name "loss_gradient" it returns ∇ₓf, (K, m, d).
        """
        count, function = max(len(y), len(draws)), getattr(self.run.known, name)
        x = np.broadcast_to(self.decision(y), (count, y.shape[1]))
        draws = np.broadcast_to(draws, (count, *draws.shape[1:]))
        size = max(1, NUMBERS_AT_ONCE // draws[0].size)
        shape = (1, -1, draws.shape[1], *self.like.shape)
        parts = []
        for i in range(0, count, size):
            users_draws = draws[i : i + size].astype(self.like.dtype).reshape(shape)
            parts.append(function(x[None, i : i + size], users_draws)[0])
        return np.concatenate(parts)

    def at(self, y: Array, u: Array | None = None) -> Array:
        """Return the loss averaged over draws from the model, (K,), at the scaled points `y` (K, d).

        All points share the draws that the uniform numbers u (m, k) give. Without u, each gets a few of its own.
        """
        m, k = (_FEW_DRAWS, self.like.size) if u is None else u.shape
        values = []
        for own in np.array_split(y, min(len(y), count_chunks(len(y) * m * k))):
            numbers = latin_hypercube(self.run, len(own), m, k) if u is None else u
            values.append(
                self.losses(own, self.model.draw(self.model.mean(own)[:, None], numbers)).mean(axis=1)
            )
        return np.concatenate(values)

    def better_valley(self, y: Array, reach: Array, u: Array, correction: Correction) -> Array:
        """Return a point near another local minimum, if the corrected E f is lower there than at `y`, or else `y`.

        It scans one coordinate at a time, up to `reach` radii from y.
        """
        far = y.copy()
        for i in range(len(y)):
            points = y + np.outer(np.linspace(-1, 1, 2 * _SCANNED + 1), np.eye(len(y))[i]) * reach[i]
            points = (self.decision(points) - self.centre) / (self.radius + 1e-300)
            values = self.at(points, u) + correction.at(points)
            best = int(values.argmin())
            on_the_way = values[min(best, _SCANNED) : max(best, _SCANNED) + 1]
            if on_the_way.max() > values[_SCANNED]:  # a hill lies between
                far[i] = points[best, i]
        if self.run.space and self.run.space.has_constraints:
            far = (self.run.project(self.decision(far)) - self.centre) / (self.radius + 1e-300)
        both = np.array([y, far])
        return both[(self.at(both, u) + correction.at(both)).argmin()]
