"""Counts that compete: log Eξⱼ = t + zⱼ − γ·log(1 + Σ exp z), with zⱼ = aⱼ + w − sⱼ(r − 1) + sⱼ²(w/r)³/3.

w = bⱼ·y is linear in the entry's own coordinate, and r = √(1 + w²). To third order z is log(1 + sw)/s, so s = 0
is exponential demand and s = 1 a line, but it never reaches 0.
γ = 0 is no competition, and γ = 1 a logit market with the choice to buy nothing. The
log |bⱼ| and the sⱼ are shrunk to common values, which lets a product that has hardly sold borrow a curve.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import expit, ndtri

from zobench.core.arrays import Array
from zobench.optimizers.response.family import Data, Family, least_by_owner
from zobench.optimizers.response.shrinkage import standouts

# The priors' sds: of an entry about the common value, and of that value.
_A_SD, _SLOPE_SD, _COMMON_SLOPE_SD, _BEND_SD, _COMMON_BEND_SD = 4.0, 0.5, 1.5, 0.1, 0.5
_LOGIT_OF_GAMMA, _ITS_SD = 2.0, 2.0
_LOG_CHANGE, _FIRST_LOG_CHANGE = 0.7, 0.45  # of a mean over one radius: to aim for, and to expect
_SETTLED = 0.01  # a gain in log likelihood
_MOST_APPEAL = 5.0  # a logarithm
_FADED = 0.1  # an activity
_ALTERNATIONS = 4  # between the curves and the cross effects, which explain the same sales
_NORMAL_FROM = 60


class _Curves(NamedTuple):
    a: Array
    b: Array
    s: Array  # in (−1, 1), so that a curve never turns back
    t: float
    gamma: float

    def _z(self, own: Array) -> Array:
        w = self.b * own
        root = np.sqrt(1 + w * w)
        return self.a + w - self.s * (root - 1) + 1 / 3 * self.s**2 * (w / root) ** 2 * (w / root)

    def appeal(self, own: Array) -> Array:
        """How its own coordinate has changed each entry. The others can gain only the buyers that it has to lose."""
        return np.expm1(np.minimum(self._z(own) - self.a, _MOST_APPEAL)) / 2

    def slopes(self, own: Array) -> tuple[Array, Array]:
        """Of z, in w and in s."""
        w, s = self.b * own, self.s
        root = np.sqrt(1 + w * w)
        third = s * (w / root) ** 2 / root
        return 1 - s * w / root + s * third / (root * root), 1 - root + 2 / 3 * third * w

    def log_means(self, own: Array) -> tuple[Array, Array, Array]:
        """With log(1 + Σ exp z), and the shares exp z / (1 + Σ exp z)."""
        z = self._z(own)
        top = np.maximum(z.max(axis=1, keepdims=True), 0)
        weights = np.exp(z - top)
        total = weights.sum(axis=1, keepdims=True) + np.exp(-top)
        crowd = np.log(total) + top
        return np.minimum(self.t + z - self.gamma * crowd, 60), crowd, weights / total


class Posterior:
    """Of θ = (a, log |b|, artanh s, t, logit γ), with Poisson's likelihood, and Fisher's information for a Hessian."""

    def __init__(self, data: Data) -> None:
        self._latest: tuple[Array, Array, Array, Array] | None = None
        self.own, self.counts, k = data.y[:, data.owners], data.draws, data.draws.shape[1]
        self.offset: Array | float = 0.0  # of the log means
        usual = 1.0 if data.effects.sum() > 2 * np.sqrt(k) else -1.0
        self.signs = np.where(data.effects * usual < -3.5, -usual, usual)
        # A slope is expected to go with the radius over the level of x, as it does at equal elasticities.
        level = data.log_level[data.owners] - data.log_level[data.owners].mean()
        of_slopes = _SLOPE_SD**2 * np.eye(k) + _COMMON_SLOPE_SD**2 + 0.3**2 * np.outer(level, level)
        of_bends = _BEND_SD**2 * np.eye(k) + _COMMON_BEND_SD**2
        self.precision = block_diag(
            np.eye(k) / _A_SD**2, *map(np.linalg.inv, (of_slopes, of_bends)), 0.1, _ITS_SD**-2
        )
        means = (self.counts.sum(axis=0) + 0.3) / len(self.counts)
        self.centre = np.r_[
            np.full(k, -np.log(k)),
            np.log(_FIRST_LOG_CHANGE) + level,
            np.zeros(k),
            np.log(2 * means.sum()),
            _LOGIT_OF_GAMMA,
        ]
        self.start = np.r_[np.log(means / means.sum()), self.centre[k:]]

    def curves(self, theta: Array) -> _Curves:
        a, log_b, bend = theta[:-2].reshape(3, -1)
        return _Curves(
            a, self.signs * np.exp(np.minimum(log_b, 5)), np.tanh(bend), theta[-2], expit(theta[-1])
        )

    def _terms(self, theta: Array) -> tuple[Array, Array, Array]:
        """log Eξ (n, k); the slopes of z in an entry's own parameters (n, 3, k); and the part of the gradient of
        log Eξ that all entries share.
        """
        if self._latest is None or (self._latest[0] != theta).any():  # the information follows the cost
            _, b, s, _, gamma = curves = self.curves(theta)
            (eta, crowd, shares), (in_w, in_s) = curves.log_means(self.own), curves.slopes(self.own)
            slopes = np.stack([np.ones_like(in_w), b * self.own * in_w, in_s * (1 - s * s)], axis=1)
            through_crowd = (-gamma * shares[:, None] * slopes).reshape(len(eta), -1)
            shared = np.hstack([through_crowd, 1 + 0 * crowd, -gamma * (1 - gamma) * crowd])
            self._latest = theta.copy(), eta, slopes, shared
        return self._latest[1] + self.offset, *self._latest[2:]

    def cost(self, theta: Array) -> tuple[float, Array]:
        eta, slopes, shared = self._terms(theta)
        excess, pull = np.exp(eta) - self.counts, self.precision @ (theta - self.centre)
        value = (excess - self.counts * (eta - np.log(np.maximum(self.counts, 1)))).sum() + pull @ (
            theta - self.centre
        ) / 2
        return value, np.r_[np.einsum("nk,ngk->gk", excess, slopes).ravel(), 0, 0] + excess.sum(
            axis=1
        ) @ shared + pull

    def information(self, theta: Array) -> Array:
        eta, slopes, shared = self._terms(theta)
        means, (n, _, k) = np.exp(eta), slopes.shape
        weighted = means[:, None] * slopes
        mixed = (
            np.pad(weighted.reshape(n, -1), ((0, 0), (0, 2))) + means.sum(axis=1, keepdims=True) * shared / 2
        ).T @ shared
        matrix, places = mixed + mixed.T + self.precision, np.arange(3 * k).reshape(3, k)
        matrix[places[:, None], places] += np.einsum("ngk,nhk->ghk", weighted, slopes)
        return matrix


@dataclass(frozen=True)
class Counts(Family):
    described = "counts that compete"

    curves: _Curves
    owners: Array
    dispersion: Array  # variance over mean
    cross: Array  # (k, k), what the others' appeal adds to each log mean

    @staticmethod
    def suits(draws: Array) -> bool:
        return bool((draws >= 0).all() and not (draws % 1).any())

    @staticmethod
    def most_likely(posterior: Posterior, theta: Array) -> Array:
        """Fisher's scoring, damped where a step fails (Levenberg)."""
        (cost, slope), damping = posterior.cost(theta), 1.0
        for _ in range(30):
            information = posterior.information(theta)
            least = 1e-12 * information.diagonal()  # keeps it definite when counts are huge
            while damping < 1e15:
                damped = information + np.diag(damping + least)
                step = cho_solve(cho_factor(damped, overwrite_a=True, check_finite=False), slope)
                tried = posterior.cost(theta - step)
                if tried[0] <= cost:
                    break
                damping = 10 * damping + 1
            else:
                break
            theta, fall, (cost, slope), damping = theta - step, cost - tried[0], tried, damping / 5
            if fall < _SETTLED:
                break
        return theta

    @classmethod
    def fit(cls, data: Data) -> Self:
        posterior = Posterior(data)
        theta, (n, k) = posterior.start, data.draws.shape
        cross = np.zeros((k, k))
        for _ in range(_ALTERNATIONS):
            theta = cls.most_likely(posterior, theta)
            curves = posterior.curves(theta)
            means, appeal = np.exp(curves.log_means(posterior.own)[0]), curves.appeal(posterior.own)
            # Which product takes whose buyers is learnt from what is left, once there are enough draws to show it.
            left = (data.draws - means) / np.sqrt(means.mean(axis=0) + 0.5)
            size = left.std(axis=0) + 1e-9
            features, left = appeal - appeal.mean(axis=0), (left - left.mean(axis=0)) / size
            if n < 15 * k:
                break
            cross = standouts(features, left)
            cross *= size / np.sqrt(means.mean(axis=0) + 0.5) * (1 - np.eye(k))
            if not cross.any():
                break
            posterior.offset = np.tanh(appeal @ cross)
        means = means * np.exp(np.tanh(appeal @ cross))
        # Each entry's dispersion is shrunk to the pooled one, and that to Poisson's.
        squares, expected = ((data.draws - means) ** 2).sum(axis=0), means.sum(axis=0) * max(0.3, 1 - 2 / n)
        pooled, weight = (squares.sum() + 20) / (expected.sum() + 20), 60 * (means.mean(axis=0) + 1)
        return cls(
            curves, data.owners, np.maximum((squares + weight * pooled) / (expected + weight), 0.2), cross
        )

    def mean(self, y: Array) -> Array:
        own = y[:, self.owners]
        crossed = np.tanh(self.curves.appeal(own) @ self.cross) if self.cross.any() else 0.0
        return np.exp(self.curves.log_means(own)[0] + crossed)

    def sd(self, mean: Array) -> Array:
        return np.sqrt(self.dispersion * np.maximum(mean, 0.1))

    def draw(self, mean: Array, u: Array) -> Array:
        """By inversion in Katz's family, which is binomial, Poisson or negative binomial by its dispersion."""
        mean, phi = (
            np.maximum(mean, 0),
            np.where(np.abs(self.dispersion - 1) < 1e-6, 1 + 1e-6, self.dispersion),
        )
        is_large, small = mean > _NORMAL_FROM, np.where(mean > _NORMAL_FROM, 0, mean)
        mass = phi ** (-small / (phi - 1))
        below, counts = mass, np.zeros(np.broadcast_shapes(mean.shape, u.shape), np.int16)
        for k in range(1000):
            mass = mass * np.maximum(small + (phi - 1) * k, 0) / (phi * (k + 1))
            if not (is_above := u > np.where(mass > 0, below, np.inf)).any():
                break
            counts += is_above
            below = below + mass
        return (
            np.where(is_large, np.maximum(np.round(mean + self.sd(mean) * ndtri(u)), 0), counts)
            if is_large.any()
            else counts.astype(float)
        )

    def radii(self, d: int) -> Array:
        """Large counts are measured well over a smaller change."""
        mean = self.mean(np.zeros((1, d)))[0]
        return least_by_owner(
            np.minimum(_LOG_CHANGE, 2.5 * self.sd(mean) / (mean + 1e-9)) / np.abs(self.curves.b),
            self.owners,
            d,
        )

    def activity(self, d: int) -> Array:
        mean = self.mean(np.zeros((1, d)))[0]
        return np.minimum(least_by_owner(mean, self.owners, d) / (np.median(mean) / 2 + 1e-9), 1)

    def fading(self, d: int) -> Array:
        sides = np.zeros(d)
        sides[self.owners] = -np.sign(self.curves.b)
        return sides * (self.activity(d) < _FADED)
