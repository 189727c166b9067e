"""The step that lowers the known loss under a fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from zobench.core.arrays import Array
from zobench.optimizers.response.derivatives import Differences
from zobench.optimizers.response.expected import Correction, Expected


@dataclass
class StandIn:
    """For E f near y: a quadratic in x and in the means of ξ, which keep the model's own dependence on x."""

    expected: Expected
    correction: Correction
    owners: Array
    y: Array
    u: Array  # (m, k), the uniform numbers behind the draws

    def __post_init__(self) -> None:
        self._mean = self.expected.model.mean(self.y[None])[0]
        self._sd = self.expected.model.sd(self._mean)
        self.derivatives = Differences(self.expected, self.y, self.u).cheapest(self.owners)

    def at(self, points: Array, means: Array | None = None) -> Array:
        by_x, bend_x, by_mean, bend_mean, mixed = self.derivatives
        dy, dm = points - self.y, (self.expected.model.mean(points) if means is None else means) - self._mean
        # A bend that is measured over half an sd says little beyond two.
        bent = 4 * self._sd**2 * (np.sqrt(1 + (dm / (2 * self._sd + 1e-300)) ** 2) - 1)
        own = dy @ by_x + dy**2 @ bend_x / 2 + dm @ by_mean + bent @ bend_mean
        return own + np.vecdot(dy @ mixed, dm) + self.correction.at(points)

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        by_x, bend_x, by_mean, bend_mean, mixed = self.derivatives
        means, slope_of = self.expected.model.mean_with_slope(point)
        dy, dm = point - self.y, means - self._mean
        weights = by_mean + dy @ mixed + bend_mean * dm / np.sqrt(1 + (dm / (2 * self._sd + 1e-300)) ** 2)
        corrected = self.correction.slope + 2 * point * self.correction.bend
        return float(self.at(point, means)), by_x + dy * bend_x + mixed @ dm + slope_of(weights) + corrected

    def step(self, low: Array, high: Array) -> Array:
        """To the least point in this box."""
        y, expected, move = self.y, self.expected, self.least(low, high) - self.y
        # The stand-in knows of no bend between two coordinates or two entries, so the model itself has the last word.
        line = y + np.outer([-1, 0, 1], move) / (np.abs(move).max() + 1e-300)
        modelled = expected.at(line, self.u) + self.correction.at(line)
        true, assumed = (np.diff(values, 2)[0] for values in (modelled, self.at(line)))
        is_inside = (expected.x(line) == expected.centre + expected.radius * line).all()
        return y + move * (assumed / true if is_inside and true > 1.3 * assumed > 0 else 1)

    def least(self, low: Array, high: Array) -> Array:
        """Each coordinate is stretched by its effect, as a dear product's is a hundred times a cheap one's."""
        here, axes = self.at(self.y[None])[0], np.eye(len(self.y))
        effects = np.abs(self.at(self.y + np.array([axes, -axes]).reshape(-1, len(axes))) - here)
        size = effects.mean() + 1e-300
        stretch = np.sqrt(effects.reshape(2, -1).sum(axis=0) / size + 1e-6)

        def stretched(point: Array) -> tuple[float, Array]:
            value, slope = self.with_gradient(point / stretch)
            return (value - here) / size, slope / (size * stretch)

        space, radius = self.expected.run.space, self.expected.radius / stretch
        how: dict[str, Any] = {"method": "L-BFGS-B", "options": {"maxiter": 60, "ftol": 1e-6, "gtol": 1e-3}}
        if space is not None and space.texts:
            how = {"method": "SLSQP", "options": {"maxiter": 60, "ftol": 1e-6}, "constraints": []}
            for row, least, most, _ in space.constraints:
                size, at = np.linalg.norm(row * radius) or 1.0, row @ self.expected.centre
                how["constraints"].append(
                    LinearConstraint(row * radius / size, (least - at) / size, (most - at) / size)
                )
        bounds = np.column_stack([low * stretch, high * stretch])
        return (minimize(stretched, self.y * stretch, jac=True, bounds=bounds, **how).x / stretch).clip(
            low, high
        )
