"""F near the centre: a quadratic in the frame's coordinates u, with cubic terms that show how far it holds."""

from functools import cached_property

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import Risk, middle, usual_limit
from zobench.optimizers.record import LossRows
from zobench.optimizers.search.frame import Frame
from zobench.optimizers.search.regression import Posterior, regress
from zobench.optimizers.search.step import Quadratic

# Each group of terms has one prior variance. So the curvatures stay pooled until the data tell them apart.
GROUPS = range(10)
LEVEL, SLOPES, BEND, OWN_BENDS, PAIRS, RAY_SLOPE, RAY_BEND, CUBICS, OWN_CUBICS, SKEW = GROUPS
_FLOORS = np.zeros(len(GROUPS))
_FLOORS[[LEVEL, BEND, RAY_SLOPE, RAY_BEND]], _FLOORS[SLOPES] = np.inf, 3
_MOST_OWN = 100  # dimensions in which a coordinate has terms of its own beyond the slope
_DAMPING = 0.5  # the curvature that is added, in standard errors of the slope
_CAUTION = 1.5  # the standard errors by which a curvature is raised, and a flattening lowered


def _terms(frame: Frame, u: Array) -> tuple[Array, Array]:
    """The columns (n, p), and the group of each."""
    (n, d), (ray, along) = u.shape, frame.ray
    t, s, length = (u @ ray)[:, None] / along, frame.distances(u)[:, None], np.vecdot(u, u)[:, None]
    own = u[:, : d if d <= _MOST_OWN else 0]
    squares = own * own
    i, j = np.triu_indices(0 if frame.turn is None else d, 1)
    quadratic = [np.ones((n, 1)), u, length / 2, (squares - length / d) / 2, u[:, i] * u[:, j], t, t * t / 2]
    parts = [*quadratic, own * s, own * (squares - s), np.vecdot(own, squares)[:, None]]
    return np.hstack(parts), np.repeat(GROUPS, [part.shape[1] for part in parts])


def _centred(values: Array, blocks: Array, weights: Array) -> Array:
    """Less the weighted mean of each block of rows."""
    order = np.argsort(blocks, kind="stable")
    _, starts, places = np.unique(blocks[order], return_index=True, return_inverse=True)
    sums = np.add.reduceat((values * weights[:, None])[order], starts)
    return (
        values - (sums / (np.add.reduceat(weights[order], starts)[:, None] + 1e-300))[places[order.argsort()]]
    )


def _mean(values: Array, weights: Array) -> float:
    return float(values @ weights / weights.sum())


class LocalModel:
    """Fitted to the rows that are not large losses. Inside, losses count in `unit`s from their middle."""

    def __init__(self, frame: Frame, rows: LossRows, blocks: Array | None) -> None:
        """`blocks` numbers the rows that share a level of their own, as under common random numbers."""
        u = frame.inward(rows.points - frame.centre)
        self.frame, self.rows, self._blocks = frame, rows, blocks
        self.risks: list[Risk] = []  # they rest on more rows, and are added afterwards
        self.nearness, self._distances = frame.nearness(u), frame.distances(u)
        self._columns, self._groups = _terms(frame, u)
        self._middle = middle(rows.losses)
        deviations = rows.losses - self._middle
        is_usual = np.abs(deviations) <= usual_limit(deviations, rows.losses)
        self.unit = float(np.abs(deviations[is_usual]).mean()) or 1.0
        y = (deviations / self.unit).clip(-1e100, 1e100)

        # A first fit shows how noise and misfit grow with the distance, and which losses are large.
        self._fit(y, self.nearness * is_usual, None)
        logs = np.log(self._distances + 0.1)
        logs -= _mean(logs, self._weights)
        self.noise_power = self._noise_power(logs)
        sizes = np.exp(self.noise_power * logs)
        scaled = np.abs(self._residuals) / sizes
        gap = usual_limit(np.maximum(scaled, _mean(scaled, self._weights) / 2 + 1e-9), rows.losses)
        weights = self.nearness * (scaled <= gap)
        # A long tail is clipped at a level that grows with the rows, so in the end it is the mean that is fitted.
        limits = sizes * max(3, np.sqrt(weights.sum()) / 4) * (_mean(scaled, weights) + 1e-9)
        tails = self._residuals - self._residuals.clip(-limits, limits)
        self._fit(y - tails, weights / sizes**2 / _mean(sizes**-2, weights), self._posterior)

        # Of each row, as `large_among` gives them.
        self.excess = np.where(
            scaled <= gap, 0, deviations - self.unit * (self._columns @ self._posterior.means)
        )
        self.limits = self.unit * sizes * min(gap, 2 * scaled.max())

    def _fit(self, y: Array, weights: Array, start: Posterior | None) -> None:
        columns, targets = self._columns, y
        if self._blocks is not None:
            centred = _centred(np.column_stack([columns, y]), self._blocks, weights)
            columns, targets = centred[:, :-1], centred[:, -1]
        self._posterior: Posterior = regress(columns, targets, weights, self._groups, _FLOORS, start)
        means = self._posterior.means
        if self._blocks is not None:
            means[LEVEL] += _mean(y - self._columns @ means, weights)
        self._weights, self._residuals = weights, targets - columns @ means

    def _noise_power(self, logs: Array) -> float:
        """Of the squared distance, in the size of the residuals: from none to a cubic's."""
        weights, sizes = self._weights, np.abs(self._residuals)
        power = (sizes * weights) @ logs / (_mean(sizes, weights) + 1e-9) / (weights @ logs**2 + 3)
        return float(np.clip(power, 0, 1.5))

    def _means(self, group: int) -> Array:
        return self._posterior.means[self._groups == group]

    def _variance(self, *groups: int) -> float:
        return float(np.bincount(self._groups, self._posterior.variances, len(GROUPS))[[*groups]].sum())

    def at(self, points: Array) -> Array:
        """F with the risks, in the losses' own units."""
        columns, _ = _terms(self.frame, self.frame.inward(points - self.frame.centre))
        usual = self._middle + self.unit * (columns @ self._posterior.means)
        return usual + sum(risk.at(points) for risk in self.risks)

    @property
    def favours_ray(self) -> bool:
        """On the way out it would take some coordinates to where F is flat, as to a price at which nothing sells.

        Among very many coordinates, little else can be learnt.
        """
        ray, along = self.frame.ray
        return bool(self._means(SLOPES) @ ray + self._means(RAY_SLOPE) / along > 0) or len(ray) > _MOST_OWN

    @cached_property
    def quadratic(self) -> Quadratic:
        """Each curvature is raised by its doubt, so that a step is short where little is known."""
        (ray, along), d = self.frame.ray, len(self.frame.centre)
        slope, own = self._means(SLOPES) + self._means(RAY_SLOPE) / along * ray, self._means(OWN_BENDS)
        bends = self._means(BEND) + (own - own.mean() if len(own) else np.zeros(d))
        axes, ray_bend = None, self._means(RAY_BEND).item() / along**2
        if self.frame.turn is not None:
            pairs = np.zeros((d, d))
            pairs[np.triu_indices(d, 1)] = self._means(PAIRS)
            bends, axes = np.linalg.eigh(np.diag(bends) + pairs + pairs.T + ray_bend * np.outer(ray, ray))
            ray_bend = 0
        damping = _DAMPING * np.sqrt(self.slope_variance)
        doubt = damping + _CAUTION * np.sqrt(self._variance(BEND) + self._variance(OWN_BENDS) / d) + 1e-9
        bends = bends.clip(0) + doubt
        if not self.favours_ray:
            return Quadratic(slope, axes, bends, ray, max(ray_bend, 0), damping)
        # The probes are longer along the ray, so there is less doubt.
        most_taken = 1 / ((ray if axes is None else ray @ axes) ** 2 @ (1 / bends) + 1e-300)
        ray_doubt = doubt + _DAMPING * np.sqrt(self._variance(RAY_SLOPE, RAY_BEND))
        ray_bend = max(ray_bend - doubt, -most_taken) + ray_doubt / along**2
        return Quadratic(slope, axes, bends, ray, ray_bend, damping)

    @property
    def slope_variance(self) -> float:
        return self._variance(SLOPES)

    @property
    def slope_bias(self) -> float:
        """Squared: what the cubic terms add to a typical probe's slope."""
        own = np.r_[self._means(CUBICS), self._means(OWN_CUBICS)]
        return float(own @ own + len(self.frame.centre) * self._means(SKEW).item() ** 2)

    @property
    def is_blind(self) -> bool:
        """Whether the fit explains no more than chance would."""
        fitted, freedom = self._columns @ self._posterior.means, self._posterior.freedom
        explained = self._weights @ (fitted - _mean(fitted, self._weights)) ** 2
        return bool(explained <= (freedom - 1 + 3 * np.sqrt(2 * freedom)) * self._posterior.noise)

    @cached_property
    def flattening(self) -> float:
        """How clearly F rises more slowly than a quadratic: 0 if it does not, 1 for a cone, more for a plateau."""
        weights, root = self._weights, np.sqrt(self._distances)
        s = self._distances - _mean(self._distances, weights)
        cone = root - _mean(root, weights) - s * ((s * weights) @ root / (weights @ s**2 + 1e-300))
        information, d = weights @ cone**2 + 1e-300, len(self.frame.centre)
        error = np.sqrt(self._posterior.noise / information)
        size = (cone * weights) @ self._residuals / information - _CAUTION * error
        bend = self._means(BEND) * (d - 1 + self.frame.ray[1] ** 2) + self._means(RAY_BEND)
        return float(max(0, 2 * size / (abs(bend.item()) + 1e-300)))
