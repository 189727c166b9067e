"""The known loss under a fitted model. Calls of f cost no samples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.response.family import Model

NUMBERS_AT_ONCE = 2**21
_FEW_DRAWS, _SCANNED = 6, 10


class Correction(NamedTuple):
    """What the observed losses add to the model's: slope·y + bend·y²."""

    slope: Array
    bend: Array

    def at(self, y: Array) -> Array:
        return y @ self.slope + y**2 @ self.bend


def stratified(run: Run, *shape: int) -> Array:
    """Latin hypercubes (..., m, k). For a loss that is a sum over the entries of ξ, their mean is nearly exact."""
    strata, within = run.rng.uniform(2, *shape)[0]
    return (strata.argsort(axis=-2) + within.clip(1e-6, 1 - 1e-6)) / shape[-2]


@dataclass
class Expected:
    """Points y are measured from the centre, in radii."""

    run: Run
    model: Model
    centre: Array
    radius: Array
    like: Array  # a draw, for its type and shape

    def x(self, y: Array) -> Array:
        x = self.centre + self.radius * y
        return self.run.space.clip(x) if self.run.space else x  # the step itself keeps to the constraints

    def f(self, y: Array, draws: Array, name: str = "loss") -> Array:
        """At points (K, d) and draws (K, m, k), either of which may have K = 1."""
        count, function = max(len(y), len(draws)), getattr(self.run.known, name)
        x, draws = (
            np.broadcast_to(self.x(y), (count, y.shape[1])),
            np.broadcast_to(draws, (count, *draws.shape[1:])),
        )
        size, shape = max(1, NUMBERS_AT_ONCE // draws[0].size), (draws.shape[1], *self.like.shape)
        parts = [
            function(
                x[None, i : i + size], draws[i : i + size].astype(self.like.dtype).reshape(1, -1, *shape)
            )[0]
            for i in range(0, count, size)
        ]
        return np.concatenate(parts)

    def at(self, y: Array, u: Array | None = None) -> Array:
        """E f at points (K, d), (K,), over the draws that the numbers u (m, k) give, or a few of each point's own."""
        shape, values = (_FEW_DRAWS, self.like.size) if u is None else u.shape, []
        for own in np.array_split(y, min(len(y), -(-len(y) * shape[0] * shape[1] // NUMBERS_AT_ONCE))):
            numbers = stratified(self.run, len(own), *shape) if u is None else u
            values.append(self.f(own, self.model.draw(self.model.mean(own)[:, None], numbers)).mean(axis=1))
        return np.concatenate(values)

    def leap(self, y: Array, reach: Array, u: Array, correction: Correction) -> Array:
        """A better valley of E f within `reach` radii, sought one coordinate at a time; or y."""
        far = y.copy()
        for i in range(len(y)):
            points = y + np.outer(np.linspace(-1, 1, 2 * _SCANNED + 1), np.eye(len(y))[i]) * reach[i]
            points = (self.x(points) - self.centre) / (self.radius + 1e-300)
            values = self.at(points, u) + correction.at(points)
            best = int(values.argmin())
            if (
                values[min(best, _SCANNED) : max(best, _SCANNED) + 1].max() > values[_SCANNED]
            ):  # a hill lies between
                far[i] = points[best, i]
        if self.run.space and self.run.space.texts:
            far = (self.run.project(self.x(far)) - self.centre) / (self.radius + 1e-300)
        both = np.array([y, far])
        return both[(self.at(both, u) + correction.at(both)).argmin()]
