"""The posterior of F given a record of finite losses, and when its parameters are fitted again."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.saving import saveable
from zobench.optimizers.surrogate.process import (
    InputWarp,
    Parameters,
    compress_tail,
    diagonal,
    expand_tail,
    is_coarse,
    kernel,
    most_probable,
    prior,
    whitener,
)
from zobench.space.space import Space

_FITTED_ROWS, _USED_ROWS = 250, 1200  # the cost is cubic
_GAP = 10  # times the range of the losses below it
_UNWARPED = 1.5  # standard deviations of the noise above the best mean
_EDGE = 0.75  # of the width: a best row that is farther from the start widens the frame
_GROWTH = 1.12  # of the record, between fits
_OUTLIER, _TRIMMED = 3.5, 2.5  # standard deviations: a loss above the first is lowered to the second


@saveable
@dataclass(frozen=True)
class Memory:
    """The last fit, of the coordinates that are not fixed. g = (compress_tail((loss − knot) / unit) − shift) / size."""

    theta: Array
    width: Array
    centre: Array
    knot: float
    unit: float
    shift: float
    size: float
    rows: int


def _frame(space: Space, width: Array, centre: Array) -> InputWarp:
    """Anchored at a bound if one is near."""
    low = np.clip(space.origin - width / 2, space.lower, space.upper - width)
    anchor = np.where(space.upper - space.origin <= width, space.upper, space.origin)
    return InputWarp(
        np.where(space.origin - space.lower <= width, space.lower, anchor), low, low + width, centre
    )


def _thinned(offsets: Array, most: int) -> Array:
    """The indices of so many rows: the nearest for one half, and an even sample of the rest for the other."""
    if len(offsets) <= most:
        return np.arange(len(offsets))
    order = np.argsort((offsets**2).sum(1).round(9), kind="stable")
    return order[
        np.append(np.arange(most // 2), np.linspace(most // 2, len(order) - 1, most // 2, dtype=int))
    ]


class GaussianProcess:
    """Means and variances are those of g; `as_loss` leads back."""

    def __init__(self, space: Space, memory: Memory, points: Array, losses: Array) -> None:
        used = _thinned((points - memory.centre) / memory.width, _USED_ROWS)
        self.memory, self.points = memory, points[used]
        self.frame, self._p = _frame(space, memory.width, memory.centre), Parameters.of(memory.theta)
        self._z, noise = self._scaled(self.points), self.noise(self.points)
        self._root = whitener(kernel(self._z, self._z, self._p.variance), noise)
        self.trimmed = losses[used].astype(float)
        soft = compress_tail((self.trimmed - memory.knot) / memory.unit, self._p.softness)
        g = (soft - memory.shift) / memory.size
        self._alpha = self._root.T @ (self._root @ (g - self._bowl(self._z)))
        # Row i is αᵢ/√K⁻¹ᵢᵢ standard deviations above what the others predict. A rare 1 among 0s is no outlier.
        sharpness = np.sqrt((self._root**2).sum(0))
        for _ in range(0 if is_coarse(losses) else len(g) // 4):
            scores = self._alpha / sharpness
            worst = scores.argmax()
            if scores[worst] < _OUTLIER:
                break
            cut = (scores[worst] - _TRIMMED) / sharpness[worst]
            g[worst] -= cut
            self.trimmed[worst] = self.as_loss(g[[worst]]).item()
            self._alpha -= cut * self._root[:, worst] @ self._root
        self.fitted = g - noise * self._alpha
        self.unexplained = ((self._alpha / sharpness**2) ** 2).mean() / (g.var() or 1)  # leaving one out

    def as_loss(self, g: Array) -> Array:
        memory = self.memory
        return memory.knot + memory.unit * expand_tail(memory.shift + memory.size * g, self._p.softness)

    def inward(self, points: Array) -> Array:
        return self.frame.inward(points, self._p.bend)

    def outward(self, u: Array) -> Array:
        return self.frame.outward(u, self._p.bend)

    def _scaled(self, points: Array) -> Array:
        return self.inward(points) / np.exp(self._p.length)

    def _bowl(self, z: Array) -> Array:
        return np.exp(self._p.bowl) * (z * z).sum(1)

    def noise(self, points: Array) -> Array:
        return np.exp(self.frame.covariates(points) @ self._p.noise)

    def mean(self, points: Array) -> Array:
        z = self._scaled(points)
        return self._bowl(z) + kernel(z, self._z, self._p.variance) @ self._alpha

    def posterior(self, points: Array, first: int = 1) -> tuple[Array, Array, Array]:
        """The means (n,), the variances (n,), and the covariances (first, n) of the first points with all."""
        z, variance = self._scaled(points), self._p.variance
        cross = kernel(z, self._z, variance)
        white = cross @ self._root.T
        variances = np.maximum(diagonal(z, variance) - (white**2).sum(1), 0)
        covariances = kernel(z[:first], z, variance) - white[:first] @ white.T
        return self._bowl(z) + cross @ self._alpha, variances, covariances


def _refitted(space: Space, model: GaussianProcess, rows: int) -> Memory:
    """Around the best row. Losses within its noise stay unwarped, so that it is still their mean that counts."""
    best, before = model.fitted.argmin(), model.memory
    centre = model.points[best]
    width = np.clip(2 * abs(centre - space.origin), before.width, space.span)
    knot = model.as_loss(model.fitted[best] + _UNWARPED * model.noise(centre[None]) ** 0.5).item()
    knot = np.clip(knot, model.trimmed.min(), model.trimmed.max())
    has_doubled = rows.bit_length() > before.rows.bit_length()  # then a poor local optimum of θ can be left
    starts = [before.theta, prior(len(centre))[0]][: 1 + has_doubled]
    return _fitted(space, model.points, model.trimmed, width, centre, knot, starts, rows)


def _fitted(
    space: Space,
    points: Array,
    losses: Array,
    width: Array,
    centre: Array,
    knot: float,
    starts: list[Array],
    rows: int,
) -> Memory:
    unit = float(np.median(abs(losses - knot)[losses != knot]))
    y = (losses - knot) / unit
    used = np.union1d(_thinned((points - centre) / width, _FITTED_ROWS), [y.argmin(), y.argmax()])
    theta = most_probable(starts, _frame(space, width, centre), points[used], y[used])
    g = compress_tail(y[used], Parameters.of(theta).softness)
    return Memory(theta, width, centre, knot, unit, float(g.mean()), float(g.std()), rows)


def _capped(losses: Array) -> Array:
    """Coarse losses are not warped, so outliers and penalties beyond a wide gap are brought near the rest."""
    values = np.unique(losses)
    below = np.diff(values).argmax()
    spread = values[below] - values[0]
    is_apart = 0 < _GAP * spread < values[below + 1] - values[below]
    return np.minimum(losses, values[below] + spread) if is_apart else losses


def fit(
    space: Space, points: Array, losses: Array, width: Array, memory: Memory | None, anew: bool
) -> GaussianProcess:
    """The losses are finite and not all equal. θ is kept until the record has grown, unless it is wanted anew."""
    if is_coarse(losses):
        losses = _capped(losses)
    if memory is None:
        start, median = prior(len(width))[0], float(np.median(losses))
        memory = _fitted(space, points, losses, width, points[losses.argmin()], median, [start], len(losses))
        anew = True
    model = GaussianProcess(space, memory, points, losses)
    travel = abs(model.points[model.fitted.argmin()] - space.origin)
    has_left = (travel > _EDGE * memory.width) & (memory.width < space.span)
    if anew or has_left.any() or len(losses) >= _GROWTH * memory.rows:
        return GaussianProcess(space, _refitted(space, model, len(losses)), points, losses)
    return model
