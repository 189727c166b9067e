"""Real numbers whose mean moves with x: ξ = m + Ay + e, with e drawn from the residuals as they were.

Each entry's slope in its own coordinate is shrunk to their mean, and all other slopes to 0, each by as much as
the data say.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.response.family import Family, FitData
from zobench.optimizers.response.shrinkage import shrunk_regression

_LARGE_COUNT = 8  # the mean above which counts may be treated as real numbers
_SHIFT = 1.5  # of a mean over one radius, in sds


@dataclass(frozen=True)
class Reals(Family):
    """A linear model of the draws: ξ = level + y·slopes + a row of the residuals."""

    description = "real numbers whose mean moves with x"

    level: Array  # (k,)
    slopes: Array  # (d, k)
    residuals: Array  # (n, k)
    least: float | None  # the lower bound of draws that are whole numbers; None if they are not

    @staticmethod
    def suits(draws: Array) -> bool:
        """True if a linear model suits the draws: large counts, or other numbers that do not mix fractions with a
        column of class labels (−1, 0, 1).

        No shift of the mean can describe small counts or labels.
        """
        if draws.min() >= 0 and not (draws % 1).any():
            return bool(draws.mean(axis=0).min() > _LARGE_COUNT)
        is_label = np.isin(draws, (-1, 0, 1)).all(axis=0)
        has_varying_label = (np.ptp(draws[:, is_label], axis=0) > 0).any()
        return not (has_varying_label and (draws % 1).any())

    @classmethod
    def fit(cls, data: FitData) -> Self:
        """Return the linear model fitted to `data`, with slopes that are shrunk against noise.

        It fits each entry's slope in the coordinate that moves it most, and then all slopes to what that leaves.
        """
        (n, d), k = data.y.shape, data.draws.shape[1]
        y, xi = data.y - data.y.mean(axis=0), data.draws - data.draws.mean(axis=0)
        own = y[:, data.owners]
        squares = (own**2).sum(axis=0) + 1e-9
        slope = (own * xi).sum(axis=0) / squares
        sd = np.sqrt(((xi - own * slope) ** 2).sum(axis=0) / max(1, n - 2))
        sd = sd + 1e-9 * np.abs(xi).max(axis=0) + 1e-300
        # In standard errors, the slopes are shrunk to their mean, and that to 0 (James and Stein).
        z = slope / sd * np.sqrt(squares)
        common = z.mean() * max(0, 1 - 1 / (k * z.mean() ** 2 + 1e-9))
        kept = np.maximum(0, 1 - 1 / np.maximum(((z - common) ** 2).mean(), (z - common) ** 2 / 4 + 1e-9))
        slopes = np.zeros((d, k))
        slopes[data.owners, np.arange(k)] = (common + kept * (z - common)) * sd / np.sqrt(squares)
        slopes += shrunk_regression(y, (xi - y @ slopes) / sd)[0] * sd
        least = None
        if not (data.draws % 1).any():
            least = 0.0 if data.draws.min() >= 0 else -np.inf
        level = data.draws.mean(axis=0) - data.y.mean(axis=0) @ slopes
        return cls(level, slopes, xi - y @ slopes, least)

    def mean(self, y: Array) -> Array:
        """Return Eξ, (n, k), which is linear in the scaled decisions `y` (n, d)."""
        return self.level + y @ self.slopes

    def mean_with_slope(self, y: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return Eξ at `y`, and a function that gives the exact gradient of any weighted sum of its entries."""
        return self.mean(y), lambda weights: self.slopes @ weights

    def sd(self, mean: Array) -> Array:
        """Return each entry's standard deviation, (k,), from the residuals of the fit, whatever `mean` is."""
        sd = np.maximum(self.residuals.std(axis=0), 1e-3 * np.abs(self.slopes).max(axis=0))
        return sd if self.least is None else np.maximum(sd, 1.0)

    def draw(self, mean: Array, u: Array) -> Array:
        """Return draws of ξ: `mean` plus rows of the fit's residuals, which the uniform numbers `u` pick.

        Whole rows keep how the entries depend on each other.
        """
        errors = self.residuals[(u[..., 0] * len(self.residuals)).astype(int)]
        count = errors.shape[-2]  # their mean is taken out, and their variance kept
        errors = (errors - errors.mean(axis=-2, keepdims=True)) * np.sqrt(count / max(1, count - 1))
        return mean + errors if self.least is None else np.maximum(np.floor(mean + errors + u), self.least)

    def radii(self, d: int) -> Array:
        """Return each coordinate's next probing radius, as a multiple of the present one.

        Over it the coordinate shifts no mean by more than `_SHIFT` sds.
        """
        return _SHIFT / (np.abs(self.slopes) / (self.sd(self.level) + 1e-300)).max(axis=1)
