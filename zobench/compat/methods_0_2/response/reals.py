"""Real numbers whose mean moves with x: ξ = m + Ay + e, with e drawn from the residuals as they were.

Each entry's slope in its own coordinate is shrunk to their mean, and all other slopes to 0, each by as much as
the data say.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zobench.compat.methods_0_2.response.family import Data, Family
from zobench.compat.methods_0_2.response.shrinkage import shrunk_regression
from zobench.core.arrays import Array

_LARGE_COUNT = 8
_SHIFT = 1.5  # of a mean over one radius, in sds


@dataclass(frozen=True)
class Reals(Family):
    described = "real numbers whose mean moves with x"

    level: Array  # (k,)
    slopes: Array  # (d, k)
    residuals: Array  # (n, k)
    least: float | None  # of whole numbers; None for others

    @staticmethod
    def suits(draws: Array) -> bool:
        """Not small counts, and not a label beside other numbers, as in a table's rows: no shift can move those."""
        if draws.min() >= 0 and not (draws % 1).any():
            return bool(draws.mean(axis=0).min() > _LARGE_COUNT)
        is_label = np.isin(draws, (-1, 0, 1)).all(axis=0)
        return not (is_label.any() and (draws % 1).any() and (np.ptp(draws[:, is_label], axis=0) > 0).any())

    @classmethod
    def fit(cls, data: Data) -> Self:
        (n, d), k = data.y.shape, data.draws.shape[1]
        y, xi = data.y - data.y.mean(axis=0), data.draws - data.draws.mean(axis=0)
        own = y[:, data.owners]
        squares = (own**2).sum(axis=0) + 1e-9
        slope = (own * xi).sum(axis=0) / squares
        sd = (
            np.sqrt(((xi - own * slope) ** 2).sum(axis=0) / max(1, n - 2))
            + 1e-9 * np.abs(xi).max(axis=0)
            + 1e-300
        )
        z = slope / sd * np.sqrt(squares)
        common = z.mean() * max(0, 1 - 1 / (k * z.mean() ** 2 + 1e-9))
        kept = np.maximum(0, 1 - 1 / np.maximum(((z - common) ** 2).mean(), (z - common) ** 2 / 4 + 1e-9))
        slopes = np.zeros((d, k))
        slopes[data.owners, np.arange(k)] = (common + kept * (z - common)) * sd / np.sqrt(squares)
        slopes += shrunk_regression(y, (xi - y @ slopes) / sd)[0] * sd
        least = None if (data.draws % 1).any() else 0.0 if data.draws.min() >= 0 else -np.inf
        return cls(data.draws.mean(axis=0) - data.y.mean(axis=0) @ slopes, slopes, xi - y @ slopes, least)

    def mean(self, y: Array) -> Array:
        return self.level + y @ self.slopes

    def sd(self, mean: Array) -> Array:
        sd = np.maximum(self.residuals.std(axis=0), 1e-3 * np.abs(self.slopes).max(axis=0))
        return sd if self.least is None else np.maximum(sd, 1.0)

    def draw(self, mean: Array, u: Array) -> Array:
        """Whole rows of residuals keep how the entries depend on each other."""
        errors = self.residuals[(u[..., 0] * len(self.residuals)).astype(int)]
        count = errors.shape[-2]  # their mean is taken out, and their variance kept
        errors = (errors - errors.mean(axis=-2, keepdims=True)) * np.sqrt(count / max(1, count - 1))
        return mean + errors if self.least is None else np.maximum(np.floor(mean + errors + u), self.least)

    def radii(self, d: int) -> Array:
        return _SHIFT / (np.abs(self.slopes) / (self.sd(self.level) + 1e-300)).max(axis=1)
