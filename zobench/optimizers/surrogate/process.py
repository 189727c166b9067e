"""The Gaussian process: its warps, its kernel, its prior, and its marginal likelihood with the gradient.

A point x has the coordinates u of an `InputWarp`, and z = u / length. The softened and standardised loss there is

    g = bowl·‖z‖² + GP(0, k) + N(0, exp(covariates(x)·noise)),
    k(z, z′) = 4 + v₀ Matérn₅ᐟ₂(‖z − z′‖) + v₁ (z·z′)² + v₂ z·z′ + v₃ (Σz)(Σz′) + v₄ d z²·z′².

So the trend is a full quadratic, with more weight on separable terms and on moving all coordinates together if the data
ask for it. The bowl says that the loss is probably higher far from the best point. It keeps the search out of corners.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from zobench.core.arrays import Array

_JITTER = 1e-9  # of the diagonal, so that Cholesky's method cannot fail
_PINNED = 1e-3  # shrinks a prior so that the data cannot move it
_EVALUATIONS = 25  # of the likelihood in a fit, which starts where the last one ended
_FARTHEST = 6  # standard deviations from the prior mean
_STEP = 1e-6  # for the derivatives of the two warps, which are cheap
_TOLERANCE = 1e-4  # the relative fall in the objective at which a fit ends
_INTERCEPT_SD = 2.0  # the root of the kernel's constant
_LARGEST_EXPONENT = 200  # keeps an expanded loss finite
_NO_COMPRESSION = 20  # a softness that leaves the losses as they are
_TRAILING = 7  # the entries of θ after those of the noise: five variances, the bowl and the softness


class Parameters(NamedTuple):
    """The Gaussian process's hyperparameters, as named slices of one vector θ. All are logarithms."""

    length: Array  # (d,)
    bend: Array  # (d,), see `InputWarp`
    noise: Array  # (d + 2,)
    variance: Array  # (5,)
    bowl: Array  # (1,)
    softness: Array  # (1,), see `compress_tail`

    @classmethod
    def of(cls, theta: Array) -> "Parameters":
        """Split the vector of hyperparameters `theta`, of length 3d + 9, into its named parts."""
        d = (len(theta) - 2 - _TRAILING) // 3
        return cls(
            theta[:d],
            theta[d : 2 * d],
            theta[2 * d : -_TRAILING],
            theta[-_TRAILING:-2],
            theta[-2:-1],
            theta[-1:],
        )


@dataclass(frozen=True)
class InputWarp:
    """The map from points x to the coordinates u that the process is smooth in.

        u ∝ asinh((x − anchor) / (e^bend·(high − low))),   with 0 at the centre and 2 from low to high

    A large bend leaves x as it is. A small one takes the log of the distance to the anchor, which flattens a wall.
    """

    anchor: Array
    low: Array
    high: Array
    centre: Array

    def _asinh_constants(self, bend: Array) -> tuple[Array, Array, Array]:
        """Return the divisor inside the warp's asinh, and the shift and the divisor that turn its result into u."""
        scale = np.exp(bend) * (self.high - self.low)
        low, high, centre = np.arcsinh((np.array([self.low, self.high, self.centre]) - self.anchor) / scale)
        return scale, centre, (high - low) / 2

    def to_u(self, points: Array, bend: Array) -> Array:
        """Convert points x into the warped coordinates u, by a shifted and scaled asinh."""
        scale, centre, half = self._asinh_constants(bend)
        return (np.arcsinh((points - self.anchor) / scale) - centre) / half

    def to_points(self, u: Array, bend: Array) -> Array:
        """Convert warped coordinates u back into points x, undoing `to_u`."""
        scale, centre, half = self._asinh_constants(bend)
        return self.anchor + scale * np.sinh(u * half + centre)

    def covariates(self, points: Array) -> Array:
        """Return the columns (n, d + 2) that the log of the noise's variance is linear in.

        The noise may grow with the distance from the centre, and along each coordinate.
        """
        offsets = 2 * (points - self.centre) / (self.high - self.low)
        distance = 1 + np.log(0.1 + np.sqrt((offsets**2).mean(1)))
        return np.column_stack([np.ones(len(points)), distance, np.tanh(offsets)])


def compress_tail(y: Array, softness: Array) -> Array:
    """Return y below 0, and s·log(1 + y/s) above it, with s = e^softness."""
    scale = np.exp(softness)
    return np.minimum(y, 0) + scale * np.log1p(np.maximum(y, 0) / scale)


def expand_tail(g: Array, softness: Array) -> Array:
    """Undo `compress_tail`."""
    scale = np.exp(softness)
    return np.minimum(g, 0) + scale * np.expm1(np.clip(g / scale, 0, _LARGEST_EXPONENT))


def _features(z: Array) -> list[Array]:
    """Return z, Σz and √d z², whose dot products are the kernel's linear, summed and squared-coordinate terms."""
    return [z, z.sum(1, keepdims=True), z * z * z.shape[1] ** 0.5]


def _trend(z: Array, variance: Array) -> Array:
    """Return the features of z whose dot products give the kernel's constant, linear and squared-coordinate terms."""
    scaled = [part * np.exp(size / 2) for part, size in zip(_features(z), variance[2:], strict=True)]
    return np.hstack([np.full((len(z), 1), _INTERCEPT_SD), *scaled])


def _matern(a: Array, b: Array, dot: Array) -> tuple[Array, Array]:
    """Return the Matérn kernel (1 + r + r²/3)e⁻ʳ with r = √5‖a − b‖, and (1 + r)e⁻ʳ.

    The second, times −5(a − b)/3, is its gradient in a. `dot` is a @ b.T.
    """
    r = np.sqrt(5 * np.maximum((a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * dot, 0))
    decay = np.exp(-r)
    slope = (1 + r) * decay
    return slope + r * r * decay / 3, slope


def kernel(a: Array, b: Array, variance: Array) -> Array:
    """Return the covariances (n, m) of the rows of a with those of b: a Matérn kernel plus a quadratic trend.

    The module's docstring has the formula. `variance` holds the logarithms of its v₀ to v₄.
    """
    dot = a @ b.T
    smooth = np.exp(variance[0]) * _matern(a, b, dot)[0]
    return smooth + np.exp(variance[1]) * dot * dot + _trend(a, variance) @ _trend(b, variance).T


def kernel_diagonal(z: Array, variance: Array) -> Array:
    """Return the prior variance k(z, z) of each point, (n,)."""
    return np.exp(variance[0]) + np.exp(variance[1]) * (z * z).sum(1) ** 2 + (_trend(z, variance) ** 2).sum(1)


def inverse_cholesky(covariance: Array, noise: Array) -> Array:
    """Return L⁻¹, where LLᵀ is the covariance with the noise on its diagonal."""
    total = covariance + np.diag(noise + _JITTER * covariance.diagonal())
    return linalg.lapack.dtrtri(linalg.cholesky(total, lower=True, check_finite=False), lower=1)[0]


def _standardise(y: Array, softness: Array) -> tuple[Array, float]:
    """Return y with its upper tail compressed and then standardised, and the log Jacobian of that transformation."""
    g = compress_tail(y, softness)
    slopes = -np.log1p(np.maximum(y, 0) / np.exp(softness)) - np.log(g.std())
    return (g - g.mean()) / g.std(), slopes.sum()


def negative_log_marginal_likelihood(
    theta: Array, warp: InputWarp, points: Array, y: Array
) -> tuple[float, Array]:
    """Return −log p(y | θ) up to a constant, and its gradient in the hyperparameters θ.

    The gradient is ½ tr(W ∂K) + αᵀ∂r − ∂ log Jacobian, where r is g less the bowl, α = K⁻¹r and W = K⁻¹ − ααᵀ.
    """
    p = Parameters.of(theta)
    length, variance, covariates = np.exp(p.length), np.exp(p.variance), warp.covariates(points)
    z, noise = warp.to_u(points, p.bend) / length, np.exp(covariates @ p.noise)
    g, jacobian = _standardise(y, p.softness)
    bowl, dot, trend = np.exp(p.bowl) * (z * z).sum(1), z @ z.T, _trend(z, p.variance)
    matern, slope = _matern(z, z, dot)
    root = inverse_cholesky(variance[0] * matern + variance[1] * dot * dot + trend @ trend.T, noise)
    alpha = root.T @ (root @ (g - bowl))
    w = root.T @ root - np.outer(alpha, alpha)

    # Each `by_…` is a derivative of the result by that quantity, up to a factor.
    features = _features(z)
    by_feature = [size * (w @ part) for size, part in zip(variance[2:], features, strict=True)]
    by_variance = [variance[0] * np.vdot(w, matern), variance[1] * np.vdot(w, dot * dot)]
    by_variance += [np.vdot(by_part, part) for by_part, part in zip(by_feature, features, strict=True)]
    near = 5 / 3 * variance[0] * w * slope
    by_z = (near + 2 * variance[1] * w * dot) @ z - near.sum(1)[:, None] * z + by_feature[0] + by_feature[1]
    by_z += 2 * z * (z.shape[1] ** 0.5 * by_feature[2] - np.exp(p.bowl) * alpha[:, None])
    bent = warp.to_u(points, p.bend + _STEP) / length
    softer, softer_jacobian = _standardise(y, p.softness + _STEP)
    gradient = Parameters(
        length=-(by_z * z).sum(0),
        bend=(by_z * (bent - z)).sum(0) / _STEP,
        noise=(w.diagonal() * noise) @ covariates / 2,
        variance=np.array(by_variance) / 2,
        bowl=np.array([-alpha @ bowl]),
        softness=np.array([alpha @ (softer - g) - softer_jacobian + jacobian]) / _STEP,
    )
    return (g - bowl) @ alpha / 2 - np.log(root.diagonal()).sum() - jacobian, np.concatenate(gradient)


def is_coarse(losses: Array) -> bool:
    """True if the losses take few values, or one value often, as successes, small counts and rare sales do."""
    counts = np.unique(losses, return_counts=True)[1]
    return len(counts) ** 2 <= len(losses) or 3 * counts.max() > len(losses)


def prior(d: int, has_ties: bool = False) -> tuple[Array, Array]:
    """Return the mean and the covariance's square root of the normal prior on the Gaussian process's hyperparameters θ.

    So θ = mean + root·N(0, I). Coordinates are exchangeable: each has a shared part and one of its own. `has_ties` pins
    the tail's warp and the shape of the noise.
    """

    def exchangeable_root(shared: float, apart: float) -> Array:
        """Return the Cholesky factor for d values with these standard deviations in common and on their own."""
        return linalg.cholesky(shared**2 + apart**2 * np.eye(d), lower=True)

    mean = Parameters(
        length=np.full(d, np.log(0.4 * d**0.5)),  # distances grow as √d
        bend=np.full(d, 0.0),
        noise=np.append(-3.0, np.zeros(d + 1)),
        variance=np.array([-1, -4, -3, -3, -4]),
        bowl=np.array([-1.5]),
        softness=np.array([1.0]),
    )
    spread = Parameters(
        length=exchangeable_root(0.5, 0.5),
        bend=exchangeable_root(2, 0.7),
        noise=linalg.block_diag(2.5, 0.5, exchangeable_root(2 / d, 0.7 / d**0.5)),
        variance=np.diag([1, 2, 2, 2, 2]),
        bowl=np.array([1.0]),
        softness=np.array([2.0]),
    )
    root = linalg.block_diag(*spread)
    # The trend's size in u does not depend on the common length, so each term carries the power that undoes it.
    root[-_TRAILING:-1] += np.outer([0, 4, 2, 2, 4, 2], root[:d].mean(0))
    if has_ties:
        # Ties would reward a warp that squeezes them, and noise that vanishes around them, without end.
        mean.softness[:] = _NO_COMPRESSION
        mean.noise[0] = 0
        root[-1] *= _PINNED
        root[2 * d + 1 : -_TRAILING] *= _PINNED
    return np.concatenate(mean), root


def most_probable_theta(starts: list[Array], warp: InputWarp, points: Array, y: Array) -> Array:
    """Return the most probable vector of hyperparameters that a few steps of L-BFGS find from any of `starts`.

    They are taken in coordinates in which the prior is N(0, I).
    """
    mean, root = prior(points.shape[1], is_coarse(y))

    def objective(white: Array) -> tuple[float, Array]:
        """Return the negative log posterior and its gradient."""
        value, gradient = negative_log_marginal_likelihood(mean + root @ white, warp, points, y)
        return value + white @ white / 2, root.T @ gradient + white

    settings = {
        "jac": True,
        "bounds": optimize.Bounds(-_FARTHEST, _FARTHEST),
        "options": {"maxfun": _EVALUATIONS, "ftol": _TOLERANCE},
    }
    whites = linalg.solve_triangular(root, (starts - mean).T, lower=True).T.clip(-_FARTHEST, _FARTHEST)
    found = [optimize.minimize(objective, white, method="L-BFGS-B", **settings) for white in whites]
    return mean + root @ min(found, key=lambda result: result.fun).x
