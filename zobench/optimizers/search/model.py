"""F near the centre: a quadratic in the frame's coordinates u, with cubic terms that show how far it holds.

Let t be u's component along the ray, in standard deviations of the probes, and s the squared distance, which is 1
for a typical probe. Each line is one group of terms, whose coefficients share a prior variance:

    F(u) ≈ c                           INTERCEPT
         + Σ gᵢ uᵢ                     SLOPES
         + h ‖u‖² / 2                  CURVATURE, which all coordinates share
         + Σ hᵢ (uᵢ² − ‖u‖² / d) / 2   OWN_CURVATURES
         + Σ hᵢⱼ uᵢ uⱼ, i < j          PAIRS, in few dimensions
         + a t                         RAY_SLOPE
         + b t² / 2                    RAY_CURVATURE
         + Σ pᵢ uᵢ s                   CUBICS
         + Σ qᵢ uᵢ (uᵢ² − s)           OWN_CUBICS
         + r Σ uᵢ³                     SKEW

The noise has a standard deviation in proportion to (s + 0.1) to the power `noise_power`.
"""

from enum import IntEnum
from functools import cached_property

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import Risk, upper_median, usual_limit
from zobench.optimizers.record import LossRows
from zobench.optimizers.search.frame import Frame
from zobench.optimizers.search.regression import Posterior, regress
from zobench.optimizers.search.step import Quadratic


class Group(IntEnum):
    """The groups of the model's terms, in the order of their columns.

    Each has one prior variance. So the curvatures stay pooled until the data tell them apart.
    """

    INTERCEPT = 0
    SLOPES = 1
    CURVATURE = 2
    OWN_CURVATURES = 3
    PAIRS = 4
    RAY_SLOPE = 5
    RAY_CURVATURE = 6
    CUBICS = 7
    OWN_CUBICS = 8
    SKEW = 9


_FLOORS = np.zeros(len(Group))  # each group's least prior variance, as `regress` takes them
_FLOORS[[Group.INTERCEPT, Group.CURVATURE, Group.RAY_SLOPE, Group.RAY_CURVATURE]] = np.inf
_FLOORS[Group.SLOPES] = 3
_CENTRE_DISTANCE = 0.1  # is added to the squared distance, so that the centre has noise too
_MOST_NOISE_POWER = 1.5  # that of a cubic's misfit
_NOISE_POWER_RIDGE = 3  # draws that power towards 0 while the rows are few
_LEAST_CLIP, _CLIP_PER_ROOT_ROW = 3, 0.25  # in mean residuals: where a long tail is clipped
_CHANCE = 3  # standard deviations of χ² by which a fit must beat chance
_MOST_OWN = 100  # dimensions in which a coordinate has terms of its own beyond the slope
_DAMPING = 0.5  # the curvature that is added, in standard errors of the slope
_CAUTION = 1.5  # the standard errors by which a curvature is raised, and a flattening lowered


def _terms(frame: Frame, u: Array) -> tuple[Array, Array]:
    """Return the features (n, p) of the local model (constant to cubic) at the points u, and each feature's group."""
    n, d = u.shape
    ray, along = frame.ray
    t = (u @ ray)[:, None] / along
    s = frame.squared_distances(u)[:, None]
    length = np.vecdot(u, u)[:, None]  # ‖u‖²
    own = u if d <= _MOST_OWN else u[:, :0]
    squares = own * own
    i, j = np.triu_indices(0 if frame.turn is None else d, 1)
    quadratic = [np.ones((n, 1)), u, length / 2, (squares - length / d) / 2, u[:, i] * u[:, j], t, t * t / 2]
    parts = [*quadratic, own * s, own * (squares - s), np.vecdot(own, squares)[:, None]]
    return np.hstack(parts), np.repeat(np.arange(len(Group)), [part.shape[1] for part in parts])


def _centre_blocks(values: Array, blocks: Array, weights: Array) -> Array:
    """Return the values (n, k) less the weighted mean of their block of rows."""
    order = np.argsort(blocks, kind="stable")
    _, starts, places = np.unique(blocks[order], return_index=True, return_inverse=True)
    sums = np.add.reduceat((values * weights[:, None])[order], starts)
    means = sums / (np.add.reduceat(weights[order], starts)[:, None] + 1e-300)
    return values - means[places[order.argsort()]]


def _weighted_mean(values: Array, weights: Array) -> float:
    """Return the mean of `values`, weighted by `weights`."""
    return float(values @ weights / weights.sum())


class LocalModel:
    """A Bayesian regression of the losses near the centre on quadratic and some cubic terms, with outliers left out.

    Inside, losses count in `unit`s from their median. `excess` and `limits` say of each row whether it is a large
    loss.
    """

    def __init__(self, frame: Frame, rows: LossRows, blocks: Array | None) -> None:
        """Fit the model to the rows.

        `blocks` numbers the rows that share an intercept of their own, as under common random numbers.
        """
        u = frame.to_u(rows.points - frame.centre)
        self.frame, self.rows, self._blocks = frame, rows, blocks
        self.risks: list[Risk] = []  # they rest on more rows, and are added afterwards
        self.nearness, self._distances = frame.nearness(u), frame.squared_distances(u)
        self._columns, self._groups = _terms(frame, u)
        self._median = upper_median(rows.losses)
        deviations = rows.losses - self._median
        is_usual = np.abs(deviations) <= usual_limit(deviations, rows.losses)
        self.unit = float(np.abs(deviations[is_usual]).mean()) or 1.0
        y = (deviations / self.unit).clip(-1e100, 1e100)

        # A first fit shows how noise and misfit grow with the distance, and which losses are large.
        self._fit(y, self.nearness * is_usual, None)
        logs = np.log(self._distances + _CENTRE_DISTANCE)
        logs -= _weighted_mean(logs, self._weights)
        self.noise_power = self._estimate_noise_power(logs)
        sizes = np.exp(self.noise_power * logs)
        scaled = np.abs(self._residuals) / sizes
        gap = usual_limit(np.maximum(scaled, _weighted_mean(scaled, self._weights) / 2 + 1e-9), rows.losses)
        weights = self.nearness * (scaled <= gap)
        # A long tail is clipped at a level that grows with the rows, so in the end it is the mean that is fitted.
        clip = max(_LEAST_CLIP, _CLIP_PER_ROOT_ROW * np.sqrt(weights.sum()))
        limits = sizes * clip * (_weighted_mean(scaled, weights) + 1e-9)
        tails = self._residuals - self._residuals.clip(-limits, limits)
        self._fit(y - tails, weights / sizes**2 / _weighted_mean(sizes**-2, weights), self._posterior)

        # Each row's excess and the least that would show, as `find_large_losses` returns them.
        self.excess = np.where(
            scaled <= gap, 0, deviations - self.unit * (self._columns @ self._posterior.means)
        )
        self.limits = self.unit * sizes * min(gap, 2 * scaled.max())

    def _fit(self, y: Array, weights: Array, start: Posterior | None) -> None:
        """Regress y on the model's features, and store the posterior, the weights and the residuals.

        Rows that share a block share an intercept of their own.
        """
        columns, targets = self._columns, y
        if self._blocks is not None:
            centred = _centre_blocks(np.column_stack([columns, y]), self._blocks, weights)
            columns, targets = centred[:, :-1], centred[:, -1]
        self._posterior: Posterior = regress(columns, targets, weights, self._groups, _FLOORS, start)
        means = self._posterior.means
        if self._blocks is not None:
            means[Group.INTERCEPT] += _weighted_mean(y - self._columns @ means, weights)
        self._weights, self._residuals = weights, targets - columns @ means

    def _estimate_noise_power(self, logs: Array) -> float:
        """Return the exponent p, from 0 to 1.5, with which the residuals grow as (squared distance from the centre)ᵖ.

        `logs` are the centred logarithms of the squared distances.
        """
        weights, sizes = self._weights, np.abs(self._residuals)
        covariance = (sizes * weights) @ logs / (_weighted_mean(sizes, weights) + 1e-9)
        power = covariance / (weights @ logs**2 + _NOISE_POWER_RIDGE)
        return float(np.clip(power, 0, _MOST_NOISE_POWER))

    def _means(self, group: Group) -> Array:
        """Return the posterior means of one group's coefficients."""
        return self._posterior.means[self._groups == group]

    def _variance(self, *groups: Group) -> float:
        """Return the sum of the posterior variances of these groups' coefficients."""
        return float(np.bincount(self._groups, self._posterior.variances, len(Group))[[*groups]].sum())

    def at(self, points: Array) -> Array:
        """Return the estimate of F at the points (n, d) in the losses' own units, including the expected cost of rare
        large losses.
        """
        columns, _ = _terms(self.frame, self.frame.to_u(points - self.frame.centre))
        usual = self._median + self.unit * (columns @ self._posterior.means)
        return usual + sum(risk.at(points) for risk in self.risks)

    @property
    def favours_ray(self) -> bool:
        """True if probes and steps should go far along the line from 0 through the centre: when F falls towards 0, or
        in over 100 dimensions.

        On the way out the ray would take some coordinates to where F is flat, as to a price at which nothing sells.
        But among very many coordinates, little else can be learnt.
        """
        ray, along = self.frame.ray
        outward_slope = self._means(Group.SLOPES) @ ray + self._means(Group.RAY_SLOPE) / along
        return bool(outward_slope > 0) or len(ray) > _MOST_OWN

    @cached_property
    def quadratic(self) -> Quadratic:
        """The convex quadratic that the step minimises.

        Each curvature is raised by its doubt, so that a step is short where little is known.
        """
        ray, along = self.frame.ray
        d = len(self.frame.centre)
        slope = self._means(Group.SLOPES) + self._means(Group.RAY_SLOPE) / along * ray
        own = self._means(Group.OWN_CURVATURES)
        curvatures = self._means(Group.CURVATURE) + (own - own.mean() if len(own) else np.zeros(d))
        axes, ray_curvature = None, self._means(Group.RAY_CURVATURE).item() / along**2
        if self.frame.turn is not None:
            pairs = np.zeros((d, d))
            pairs[np.triu_indices(d, 1)] = self._means(Group.PAIRS)
            hessian = np.diag(curvatures) + pairs + pairs.T + ray_curvature * np.outer(ray, ray)
            curvatures, axes = np.linalg.eigh(hessian)
            ray_curvature = 0
        damping = _DAMPING * np.sqrt(self.slope_variance)
        curvature_variance = self._variance(Group.CURVATURE) + self._variance(Group.OWN_CURVATURES) / d
        doubt = damping + _CAUTION * np.sqrt(curvature_variance) + 1e-9
        curvatures = curvatures.clip(0) + doubt
        if not self.favours_ray:
            return Quadratic(slope, axes, curvatures, ray, max(ray_curvature, 0), damping)
        # The probes are longer along the ray, so there is less doubt. To take off more would end the convexity.
        most_taken = 1 / ((ray if axes is None else ray @ axes) ** 2 @ (1 / curvatures) + 1e-300)
        ray_doubt = doubt + _DAMPING * np.sqrt(self._variance(Group.RAY_SLOPE, Group.RAY_CURVATURE))
        ray_curvature = max(ray_curvature - doubt, -most_taken) + ray_doubt / along**2
        return Quadratic(slope, axes, curvatures, ray, ray_curvature, damping)

    @property
    def slope_variance(self) -> float:
        """The posterior variance of the slope, summed over the coordinates."""
        return self._variance(Group.SLOPES)

    @property
    def slope_bias(self) -> float:
        """The squared bias of the slope: what the cubic terms add to it over a typical probe."""
        own = np.r_[self._means(Group.CUBICS), self._means(Group.OWN_CUBICS)]
        return float(own @ own + len(self.frame.centre) * self._means(Group.SKEW).item() ** 2)

    @property
    def shows_no_signal(self) -> bool:
        """True if the fit explains no more of the losses' variance than a fit to pure noise would."""
        fitted, freedom = self._columns @ self._posterior.means, self._posterior.freedom
        explained = self._weights @ (fitted - _weighted_mean(fitted, self._weights)) ** 2
        return bool(explained <= (freedom - 1 + _CHANCE * np.sqrt(2 * freedom)) * self._posterior.noise)

    @cached_property
    def flattening(self) -> float:
        """How clearly F rises more slowly than a quadratic: 0 if it does not, 1 for a cone, more for a plateau."""
        # Regress the residuals on the part of √s that 1 and s do not explain.
        weights, root = self._weights, np.sqrt(self._distances)
        s = self._distances - _weighted_mean(self._distances, weights)
        cone = root - _weighted_mean(root, weights) - s * ((s * weights) @ root / (weights @ s**2 + 1e-300))
        information, d = weights @ cone**2 + 1e-300, len(self.frame.centre)
        error = np.sqrt(self._posterior.noise / information)
        size = (cone * weights) @ self._residuals / information - _CAUTION * error
        squared_length = d - 1 + self.frame.ray[1] ** 2  # of a typical probe
        curvature = self._means(Group.CURVATURE) * squared_length + self._means(Group.RAY_CURVATURE)
        return float(max(0, 2 * size / (abs(curvature.item()) + 1e-300)))
