"""A cheap approximation of the expected loss near one point, and the step that lowers it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from zobench.core.arrays import Array
from zobench.optimizers.response.derivatives import Differences
from zobench.optimizers.response.expected_loss import Correction, ExpectedLoss

_MOST_ITERATIONS = 60
_CLEARLY_MORE_CURVED = 1.3  # the ratio of the model's curvature to the quadratic's that shortens a step


@dataclass
class LocalQuadratic:
    """An approximation of the expected loss near the current point y, up to a constant: quadratic in the move from y,
    and in small changes of the means of ξ.

    With dy the move from y, and dm the change that the model gives the means for it, it is

        by_x·dy + bend_x·dy²/2 + by_mean·dm + bend_mean·h(dm) + dyᵀ·mixed·dm + the correction.

    h(dm) = 4σ²(√(1 + (dm/2σ)²) − 1) is dm²/2 near 0, and linear beyond two standard deviations σ.
    """

    expected: ExpectedLoss
    correction: Correction
    owners: Array
    y: Array
    u: Array  # (m, k), the uniform numbers behind the draws

    def __post_init__(self) -> None:
        self._mean = self.expected.model.mean(self.y[None])[0]
        self._sd = self.expected.model.sd(self._mean)
        self.derivatives = Differences(self.expected, self.y, self.u).derivatives(self.owners)

    def at(self, points: Array, means: Array | None = None) -> Array:
        """Return the approximation at points (..., d). `means` replaces the model's Eξ there."""
        by_x, bend_x, by_mean, bend_mean, mixed = self.derivatives
        if means is None:
            means = self.expected.model.mean(points)
        dy, dm = points - self.y, means - self._mean
        # A bend that is measured over half an sd says little beyond two.
        bent = 4 * self._sd**2 * (np.sqrt(1 + (dm / (2 * self._sd + 1e-300)) ** 2) - 1)
        own = dy @ by_x + dy**2 @ bend_x / 2 + dm @ by_mean + bent @ bend_mean
        return own + np.vecdot(dy @ mixed, dm) + self.correction.at(points)

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """Return the approximation and its gradient at one point (d,)."""
        by_x, bend_x, by_mean, bend_mean, mixed = self.derivatives
        means, slope_of = self.expected.model.mean_with_slope(point)
        dy, dm = point - self.y, means - self._mean
        weights = by_mean + dy @ mixed + bend_mean * dm / np.sqrt(1 + (dm / (2 * self._sd + 1e-300)) ** 2)
        corrected = self.correction.slope + 2 * point * self.correction.bend
        return float(self.at(point, means)), by_x + dy * bend_x + mixed @ dm + slope_of(weights) + corrected

    def step(self, low: Array, high: Array) -> Array:
        """Return the next point: the approximation's minimiser between `low` and `high`, or a point short of it if E f
        curves more than the approximation does.

        The quadratic has no term between two coordinates or two entries, so the model itself has the last word.
        """
        y, expected = self.y, self.expected
        move = self.minimizer(low, high) - y
        line = y + np.outer([-1, 0, 1], move) / (np.abs(move).max() + 1e-300)
        true_bend = np.diff(expected.at(line, self.u) + self.correction.at(line), 2)[0]
        assumed_bend = np.diff(self.at(line), 2)[0]
        is_inside = (expected.decision(line) == expected.centre + expected.radius * line).all()
        if is_inside and true_bend > _CLEARLY_MORE_CURVED * assumed_bend > 0:
            return y + move * (assumed_bend / true_bend)
        return y + move

    def minimizer(self, low: Array, high: Array) -> Array:
        """Return the point of this box, within the constraints, at which the approximation is least.

        Each coordinate is stretched by its effect, as a dear product's is a hundred times a cheap one's.
        """
        here, axes = self.at(self.y[None])[0], np.eye(len(self.y))
        effects = np.abs(self.at(self.y + np.array([axes, -axes]).reshape(-1, len(axes))) - here)
        size = effects.mean() + 1e-300
        stretch = np.sqrt(effects.reshape(2, -1).sum(axis=0) / size + 1e-6)

        def objective(point: Array) -> tuple[float, Array]:
            """Return the approximation's value and gradient in the rescaled coordinates that the solver works in."""
            value, slope = self.value_and_gradient(point / stretch)
            return (value - here) / size, slope / (size * stretch)

        space, radius = self.expected.run.space, self.expected.radius / stretch
        how: dict[str, Any] = {
            "method": "L-BFGS-B",
            "options": {"maxiter": _MOST_ITERATIONS, "ftol": 1e-6, "gtol": 1e-3},
        }
        if space is not None and space.has_constraints:
            how = {
                "method": "SLSQP",
                "options": {"maxiter": _MOST_ITERATIONS, "ftol": 1e-6},
                "constraints": [],
            }
            for row, least, most, _ in space.constraints:
                norm, at = np.linalg.norm(row * radius) or 1.0, row @ self.expected.centre
                how["constraints"].append(
                    LinearConstraint(row * radius / norm, (least - at) / norm, (most - at) / norm)
                )
        bounds = np.column_stack([low * stretch, high * stretch])
        found = minimize(objective, self.y * stretch, jac=True, bounds=bounds, **how)
        return (found.x / stretch).clip(low, high)
