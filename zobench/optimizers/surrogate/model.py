"""The posterior of F given a record of finite losses, and when its parameters are fitted again."""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.saving import saveable
from zobench.optimizers.surrogate.process import (
    InputWarp,
    Parameters,
    compress_tail,
    expand_tail,
    inverse_cholesky,
    is_coarse,
    kernel,
    kernel_diagonal,
    most_probable_theta,
    prior,
)
from zobench.space.space import Space

# The cost is cubic in the rows, so their number is limited.
_FITTED_ROWS = 250  # the most that θ is fitted to
_USED_ROWS = 1200  # the most that the posterior uses
_GAP = 10  # a gap is wide if it is so many times the range of the losses below it
_UNWARPED = 1.5  # standard deviations of the noise above the best mean
_EDGE = 0.75  # of the width: a best row that is farther from the start widens the modelled box
_GROWTH = 1.12  # of the record, between fits
_OUTLIER, _TRIMMED = 3.5, 2.5  # standard deviations: a loss above the first is lowered to the second
_OUTLIER_SHARE = 0.25  # of the rows, at most


@saveable
@dataclass(frozen=True)
class Memory:
    """The Gaussian process's last fitted hyperparameters and scalings, which are kept from one step to the next.

    It covers only the coordinates that are not fixed.
    It turns a loss into g = (compress_tail((loss − knot) / unit) − shift) / size.
    """

    theta: Array  # see `Parameters`
    width: Array  # (d,), of the part of the space that is modelled
    centre: Array  # (d,), the best row at the time
    knot: float  # the loss above which the tail is compressed
    unit: float
    shift: float
    size: float
    rows: int  # that the record had at the time


def _input_warp(space: Space, width: Array, centre: Array) -> InputWarp:
    """Return the map from x to the model's coordinates, for a box of `width` around the start.

    It is anchored at a bound if one is near.
    """
    low = np.clip(space.origin - width / 2, space.lower, space.upper - width)
    anchor = np.where(space.upper - space.origin <= width, space.upper, space.origin)
    anchor = np.where(space.origin - space.lower <= width, space.lower, anchor)
    return InputWarp(anchor, low, low + width, centre)


def _thin(offsets: Array, most: int) -> Array:
    """Return the indices of at most `most` rows: half with the smallest `offsets`, half evenly from the rest."""
    if len(offsets) <= most:
        return np.arange(len(offsets))
    order = np.argsort((offsets**2).sum(1).round(9), kind="stable")
    half = most // 2
    return order[np.append(np.arange(half), np.linspace(half, len(order) - 1, half, dtype=int))]


class GaussianProcess:
    """A Gaussian process with the hyperparameters in `memory`, conditioned on the observed points and losses.

    process.py defines its prior. The posterior is

        mean(x) = bowl(x) + k(x, X) α,   α = K⁻¹ (g − bowl(X)),   K = k(X, X) + diag(noise(X))
        cov(x, x′) = k(x, x′) − k(x, X) K⁻¹ k(X, x′)

    Means and variances are those of the warped loss g, and `as_loss` leads back. Outliers are lowered first:
    `trimmed` holds the losses after that, and `fitted` the mean of g at each row. `unexplained` is the share of g's
    variance that is left when each row is predicted from the others.
    """

    def __init__(self, space: Space, memory: Memory, points: Array, losses: Array) -> None:
        used = _thin((points - memory.centre) / memory.width, _USED_ROWS)
        self.memory, self.points = memory, points[used]
        self.warp = _input_warp(space, memory.width, memory.centre)
        self._parameters = Parameters.of(memory.theta)
        self._z, noise = self._to_z(self.points), self.noise(self.points)
        self._root = inverse_cholesky(kernel(self._z, self._z, self._parameters.variance), noise)
        self.trimmed = losses[used].astype(float)
        soft = compress_tail((self.trimmed - memory.knot) / memory.unit, self._parameters.softness)
        g = (soft - memory.shift) / memory.size
        self._alpha = self._root.T @ (self._root @ (g - self._bowl(self._z)))
        # Row i is αᵢ/√K⁻¹ᵢᵢ standard deviations above what the others predict. A rare 1 among 0s is no outlier.
        sharpness = np.sqrt((self._root**2).sum(0))
        most_outliers = 0 if is_coarse(losses) else int(_OUTLIER_SHARE * len(g))
        for _ in range(most_outliers):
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
        """Convert values of g, the compressed and standardised loss that the process models, back into losses."""
        memory = self.memory
        y = expand_tail(memory.shift + memory.size * g, self._parameters.softness)
        return memory.knot + memory.unit * y

    def to_u(self, points: Array) -> Array:
        """Convert points x into u, the rescaled and warped coordinates in which the process is smooth."""
        return self.warp.to_u(points, self._parameters.bend)

    def to_points(self, u: Array) -> Array:
        """Convert the model's warped coordinates u back into points x."""
        return self.warp.to_points(u, self._parameters.bend)

    def _to_z(self, points: Array) -> Array:
        """Return the kernel's inputs z for the points: their warped coordinates divided by the length scales."""
        return self.to_u(points) / np.exp(self._parameters.length)

    def _bowl(self, z: Array) -> Array:
        """Return the prior mean of the warped loss, which grows as ‖z‖² away from the best point."""
        return np.exp(self._parameters.bowl) * (z * z).sum(1)

    def noise(self, points: Array) -> Array:
        """Return the variance (n,) of the noise in the warped loss g at the points."""
        return np.exp(self.warp.covariates(points) @ self._parameters.noise)

    def mean(self, points: Array) -> Array:
        """Return the posterior mean (n,) of the warped loss g at the points."""
        z = self._to_z(points)
        return self._bowl(z) + kernel(z, self._z, self._parameters.variance) @ self._alpha

    def posterior(self, points: Array, first: int = 1) -> tuple[Array, Array, Array]:
        """Return the warped loss's posterior means (n,) and variances (n,) at the points, and the covariances (first,
        n) of the leading `first` points with all.
        """
        z, variance = self._to_z(points), self._parameters.variance
        cross = kernel(z, self._z, variance)
        white = cross @ self._root.T
        variances = np.maximum(kernel_diagonal(z, variance) - (white**2).sum(1), 0)
        covariances = kernel(z[:first], z, variance) - white[:first] @ white.T
        return self._bowl(z) + cross @ self._alpha, variances, covariances


def _refit(space: Space, model: GaussianProcess, rows: int) -> Memory:
    """Fit the hyperparameters again, centred on the tried point that `model` rates best, and return them as a new
    `Memory`.

    Losses within that row's noise stay unwarped, so that it is still their mean that counts.
    """
    best, before = model.fitted.argmin(), model.memory
    centre = model.points[best]
    width = np.clip(2 * abs(centre - space.origin), before.width, space.span)
    knot = model.as_loss(model.fitted[best] + _UNWARPED * model.noise(centre[None]) ** 0.5).item()
    knot = np.clip(knot, model.trimmed.min(), model.trimmed.max())
    has_doubled = rows.bit_length() > before.rows.bit_length()  # then a poor local optimum of θ can be left
    starts = [before.theta, prior(len(centre))[0]] if has_doubled else [before.theta]
    return _fit_parameters(space, model.points, model.trimmed, width, centre, knot, starts, rows)


def _fit_parameters(
    space: Space,
    points: Array,
    losses: Array,
    width: Array,
    centre: Array,
    knot: float,
    starts: list[Array],
    rows: int,
) -> Memory:
    """Fit the Gaussian process's hyperparameters from each of `starts`, and return the best fit as a `Memory`."""
    unit = float(np.median(abs(losses - knot)[losses != knot]))
    y = (losses - knot) / unit
    used = np.union1d(_thin((points - centre) / width, _FITTED_ROWS), [y.argmin(), y.argmax()])
    theta = most_probable_theta(starts, _input_warp(space, width, centre), points[used], y[used])
    g = compress_tail(y[used], Parameters.of(theta).softness)
    return Memory(theta, width, centre, knot, unit, float(g.mean()), float(g.std()), rows)


def _cap_outliers(losses: Array) -> Array:
    """Return the losses, with any that lie above a wide gap capped to a value near the rest.

    This is for coarse losses, whose outliers and penalties no warp tames.
    """
    values = np.unique(losses)
    below = np.diff(values).argmax()
    spread = values[below] - values[0]
    is_apart = 0 < _GAP * spread < values[below + 1] - values[below]
    return np.minimum(losses, values[below] + spread) if is_apart else losses


def fit(
    space: Space, points: Array, losses: Array, width: Array, memory: Memory | None, anew: bool
) -> GaussianProcess:
    """Return a Gaussian process conditioned on the losses, with its hyperparameters fitted again if that is due.

    The losses are finite and not all equal. θ is kept from `memory` until the record has grown or the best row nears
    the edge, unless it is wanted `anew`.
    """
    if is_coarse(losses):
        losses = _cap_outliers(losses)
    if memory is None:
        start, median = prior(len(width))[0], float(np.median(losses))
        memory = _fit_parameters(
            space, points, losses, width, points[losses.argmin()], median, [start], len(losses)
        )
        anew = True
    model = GaussianProcess(space, memory, points, losses)
    travel = abs(model.points[model.fitted.argmin()] - space.origin)
    has_left = (travel > _EDGE * memory.width) & (memory.width < space.span)
    if anew or has_left.any() or len(losses) >= _GROWTH * memory.rows:
        return GaussianProcess(space, _refit(space, model, len(losses)), points, losses)
    return model
