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
from zobench.optimizers.response.family import Family, FitData, min_by_owner
from zobench.optimizers.response.shrinkage import sparse_slopes

# The priors' sds: of an entry about the common value, and of that value.
_A_SD = 4.0
_SLOPE_SD, _COMMON_SLOPE_SD = 0.5, 1.5
_BEND_SD, _COMMON_BEND_SD = 0.1, 0.5
_LEVEL_EFFECT_SD = 0.3  # of how much log |b| goes with the level of x
_T_PRECISION = 0.1
_GAMMA_LOGIT, _GAMMA_LOGIT_SD = 2.0, 2.0
_OPPOSITE_EFFECT = 3.5  # the standard errors that give an entry's slope another sign than the others'
_LOG_CHANGE, _FIRST_LOG_CHANGE = 0.7, 0.45  # of a mean over one radius: to aim for, and to expect
_CHANGE_IN_SDS = 2.5  # a change of a mean that is large enough to measure
_MOST_APPEAL = 5.0  # a logarithm
_FADED = 0.1  # the activity below which a product has all but stopped selling

_MOST_SCORING_STEPS, _MOST_DAMPING = 30, 1e15
_SETTLED = 0.01  # the gain in log likelihood below which a fit ends
_ALTERNATIONS = 4  # between the curves and the cross effects, which explain the same sales
_CROSS_DRAWS = 15  # for each entry, before cross effects are fitted
_POISSON_WEIGHT = 20  # the units sold that Poisson's dispersion counts for
_POOLED_WEIGHT = 60  # the draws that the pooled dispersion counts for
_LEAST_DISPERSION = 0.2

_NORMAL_FROM = 60  # the mean above which counts are drawn as rounded normal numbers
_LARGEST_COUNT = 1000  # that inversion can give


class _Curves(NamedTuple):
    """The fitted curves that give each entry's mean count as a function of x, by the module's formula.

    Its methods take `own` (n, k): for each entry of ξ, the value of the coordinate that moves it most.
    """

    a: Array  # (k,), each entry's z at the centre
    b: Array  # (k,), the slope of z there
    s: Array  # (k,), the bend; in (−1, 1), so that a curve never turns back
    t: float  # the log of the market's size
    gamma: float  # the strength of the competition

    def _z(self, own: Array) -> Array:
        """Return how attractive each entry of ξ is before competition, as a logarithm, (n, k): the module's z."""
        w = self.b * own
        root = np.sqrt(1 + w * w)
        return self.a + w - self.s * (root - 1) + 1 / 3 * self.s**2 * (w / root) ** 2 * (w / root)

    def appeal(self, own: Array) -> Array:
        """Return half the relative change in each entry's attraction (exp z) from the centre to `own`, (n, k).

        It is bounded below, as the others can gain only the buyers that an entry has to lose.
        """
        return np.expm1(np.minimum(self._z(own) - self.a, _MOST_APPEAL)) / 2

    def slopes(self, own: Array) -> tuple[Array, Array]:
        """Return the derivatives of each entry's log attraction in its scaled coordinate w and in its curve's bend s.

        Each is (n, k).
        """
        w, s = self.b * own, self.s
        root = np.sqrt(1 + w * w)
        third = s * (w / root) ** 2 / root
        return 1 - s * w / root + s * third / (root * root), 1 - root + 2 / 3 * third * w

    def log_means(self, own: Array) -> tuple[Array, Array, Array]:
        """Return the log mean counts (n, k), the log of 1 plus all entries' attraction (n, 1), and each entry's share
        of that total (n, k).
        """
        z = self._z(own)
        top = np.maximum(z.max(axis=1, keepdims=True), 0)
        weights = np.exp(z - top)
        total = weights.sum(axis=1, keepdims=True) + np.exp(-top)
        crowd = np.log(total) + top
        return np.minimum(self.t + z - self.gamma * crowd, 60), crowd, weights / total


class CountsPosterior:
    """The posterior of the parameters of the curves of mean counts, with a normal prior and Poisson's likelihood.

    The parameter vector is θ = (a, log |b|, artanh s, t, logit γ).
    """

    def __init__(self, data: FitData) -> None:
        self._latest: tuple[Array, Array, Array, Array] | None = None
        self.own, self.counts = data.y[:, data.owners], data.draws
        k = data.draws.shape[1]
        self.offset: Array | float = 0.0  # of the log means
        # The signs of b are fixed beforehand. They are negative, unless the effects clearly say otherwise.
        usual = 1.0 if data.effects.sum() > 2 * np.sqrt(k) else -1.0
        self.signs = np.where(data.effects * usual < -_OPPOSITE_EFFECT, -usual, usual)
        # A slope is expected to go with the radius over the level of x, as it does at equal elasticities.
        level = data.log_level[data.owners] - data.log_level[data.owners].mean()
        of_slopes = (
            _SLOPE_SD**2 * np.eye(k) + _COMMON_SLOPE_SD**2 + _LEVEL_EFFECT_SD**2 * np.outer(level, level)
        )
        of_bends = _BEND_SD**2 * np.eye(k) + _COMMON_BEND_SD**2
        self.precision = block_diag(
            np.eye(k) / _A_SD**2,
            *map(np.linalg.inv, (of_slopes, of_bends)),
            _T_PRECISION,
            _GAMMA_LOGIT_SD**-2,
        )
        means = (self.counts.sum(axis=0) + 0.3) / len(self.counts)
        self.prior_mean = np.r_[
            np.full(k, -np.log(k)),
            np.log(_FIRST_LOG_CHANGE) + level,
            np.zeros(k),
            np.log(2 * means.sum()),
            _GAMMA_LOGIT,
        ]
        self.start = np.r_[np.log(means / means.sum()), self.prior_mean[k:]]

    def curves(self, theta: Array) -> _Curves:
        """Return the curves of mean counts that the parameter vector `theta`, (3k + 2,), stands for."""
        a, log_b, bend = theta[:-2].reshape(3, -1)
        return _Curves(
            a, self.signs * np.exp(np.minimum(log_b, 5)), np.tanh(bend), theta[-2], expit(theta[-1])
        )

    def _terms(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the log mean counts and the two parts of their gradient in the parameters `theta`, cached for reuse.

        Those are the slopes of z in an entry's own parameters (n, 3, k), and what all entries share (n, 3k + 2).
        """
        if self._latest is None or (self._latest[0] != theta).any():  # the information follows the cost
            curves = self.curves(theta)
            b, s, gamma = curves.b, curves.s, curves.gamma
            eta, crowd, shares = curves.log_means(self.own)
            in_w, in_s = curves.slopes(self.own)
            slopes = np.stack([np.ones_like(in_w), b * self.own * in_w, in_s * (1 - s * s)], axis=1)
            through_crowd = (-gamma * shares[:, None] * slopes).reshape(len(eta), -1)
            shared = np.hstack([through_crowd, np.ones_like(crowd), -gamma * (1 - gamma) * crowd])
            self._latest = theta.copy(), eta, slopes, shared
        _, eta, slopes, shared = self._latest
        return eta + self.offset, slopes, shared

    def cost(self, theta: Array) -> tuple[float, Array]:
        """Return the negative log posterior, up to a constant, and its gradient."""
        eta, slopes, shared = self._terms(theta)
        excess, from_prior = np.exp(eta) - self.counts, theta - self.prior_mean
        pull = self.precision @ from_prior
        misfit = (excess - self.counts * (eta - np.log(np.maximum(self.counts, 1)))).sum()
        own_gradient = np.r_[np.einsum("nk,ngk->gk", excess, slopes).ravel(), 0, 0]
        return misfit + pull @ from_prior / 2, own_gradient + excess.sum(axis=1) @ shared + pull

    def information(self, theta: Array) -> Array:
        """Return Fisher's information plus the prior's precision, which serves as the Hessian of the cost."""
        eta, slopes, shared = self._terms(theta)
        n, _, k = slopes.shape
        means = np.exp(eta)
        weighted = means[:, None] * slopes
        own = np.pad(weighted.reshape(n, -1), ((0, 0), (0, 2)))  # t and γ are no entry's own
        mixed = (own + means.sum(axis=1, keepdims=True) * shared / 2).T @ shared
        matrix, places = mixed + mixed.T + self.precision, np.arange(3 * k).reshape(3, k)
        matrix[places[:, None], places] += np.einsum("ngk,nhk->ghk", weighted, slopes)
        return matrix


def _cross_effects(draws: Array, means: Array, appeal: Array) -> Array:
    """Return how much each product's attraction shifts each other's log mean sales, (k, k), fitted to the residuals."""
    poisson_sd = np.sqrt(means.mean(axis=0) + 0.5)
    residuals = (draws - means) / poisson_sd
    size = residuals.std(axis=0) + 1e-9
    slopes = sparse_slopes(appeal - appeal.mean(axis=0), (residuals - residuals.mean(axis=0)) / size)
    slopes *= size / poisson_sd * (1 - np.eye(len(size)))
    return slopes


def _dispersion(draws: Array, means: Array) -> Array:
    """Return each entry's ratio of variance to mean, (k,), shrunk towards the ratio of all entries together.

    That pooled ratio is itself shrunk towards 1, which is Poisson's.
    """
    squares = ((draws - means) ** 2).sum(axis=0)
    expected = means.sum(axis=0) * max(0.3, 1 - 2 / len(draws))  # the fit has used up some of the variance
    pooled = (squares.sum() + _POISSON_WEIGHT) / (expected.sum() + _POISSON_WEIGHT)
    weight = _POOLED_WEIGHT * (means.mean(axis=0) + 1)
    return np.maximum((squares + weight * pooled) / (expected + weight), _LEAST_DISPERSION)


@dataclass(frozen=True)
class Counts(Family):
    """A model of draws that are counts, such as the units sold of products that compete for buyers.

    The log mean is the module's log Eξ plus tanh(appeal·cross), and the variance is dispersion·Eξ.
    """

    description = "counts that compete"

    curves: _Curves
    owners: Array
    dispersion: Array  # variance over mean
    cross: Array  # (k, k), what the others' appeal adds to each log mean

    @staticmethod
    def suits(draws: Array) -> bool:
        """True if all draws are whole numbers, and none is negative."""
        return bool((draws >= 0).all() and not (draws % 1).any())

    @staticmethod
    def posterior_mode(posterior: CountsPosterior, theta: Array) -> Array:
        """Return the most probable parameter vector, searched for from `theta`.

        It uses Fisher's scoring, damped where a step fails (Levenberg).
        """
        cost, slope = posterior.cost(theta)
        damping = 1.0
        for _ in range(_MOST_SCORING_STEPS):
            information = posterior.information(theta)
            least = 1e-12 * information.diagonal()  # keeps it definite when counts are huge
            while damping < _MOST_DAMPING:
                damped = information + np.diag(damping + least)
                step = cho_solve(cho_factor(damped, overwrite_a=True, check_finite=False), slope)
                new_cost, new_slope = posterior.cost(theta - step)
                if new_cost <= cost:
                    break
                damping = 10 * damping + 1
            else:
                break
            fall = cost - new_cost
            theta, cost, slope = theta - step, new_cost, new_slope
            damping /= 5
            if fall < _SETTLED:
                break
        return theta

    @classmethod
    def fit(cls, data: FitData) -> Self:
        """Return the model fitted to `data`: the curves of mean counts, the effects between products, and the
        variances.
        """
        posterior = CountsPosterior(data)
        theta = posterior.start
        n, k = data.draws.shape
        cross = np.zeros((k, k))
        for _ in range(_ALTERNATIONS):
            theta = cls.posterior_mode(posterior, theta)
            curves = posterior.curves(theta)
            means, appeal = np.exp(curves.log_means(posterior.own)[0]), curves.appeal(posterior.own)
            if n < _CROSS_DRAWS * k:
                break
            cross = _cross_effects(data.draws, means, appeal)
            if not cross.any():
                break
            posterior.offset = np.tanh(appeal @ cross)
        means = means * np.exp(np.tanh(appeal @ cross))
        return cls(curves, data.owners, _dispersion(data.draws, means), cross)

    def mean(self, y: Array) -> Array:
        """Return the mean counts, (n, k), at the scaled decisions `y` (n, d), with the effects between products."""
        own = y[:, self.owners]
        crossed = np.tanh(self.curves.appeal(own) @ self.cross) if self.cross.any() else 0.0
        return np.exp(self.curves.log_means(own)[0] + crossed)

    def sd(self, mean: Array) -> Array:
        """Return each count's standard deviation at these means, from its fitted ratio of variance to mean."""
        return np.sqrt(self.dispersion * np.maximum(mean, 0.1))

    def draw(self, mean: Array, u: Array) -> Array:
        """Return random counts with these means and the fitted variances, made from the uniform numbers `u`.

        It inverts Katz's family: binomial, Poisson or negative binomial, by the dispersion.
        """
        mean = np.maximum(mean, 0)
        phi = np.where(np.abs(self.dispersion - 1) < 1e-6, 1 + 1e-6, self.dispersion)
        is_large, small = mean > _NORMAL_FROM, np.where(mean > _NORMAL_FROM, 0, mean)
        mass = phi ** (-small / (phi - 1))
        below, counts = mass, np.zeros(np.broadcast_shapes(mean.shape, u.shape), np.int16)
        for k in range(_LARGEST_COUNT):
            mass = mass * np.maximum(small + (phi - 1) * k, 0) / (phi * (k + 1))
            is_above = u > np.where(mass > 0, below, np.inf)
            if not is_above.any():
                break
            counts += is_above
            below = below + mass
        if not is_large.any():
            return counts.astype(float)
        return np.where(is_large, np.maximum(np.round(mean + self.sd(mean) * ndtri(u)), 0), counts)

    def radii(self, d: int) -> Array:
        """Return each coordinate's next probing radius, as a multiple of the present one.

        Over it a log mean changes by `_LOG_CHANGE`, or by less where counts are large.
        """
        mean = self.mean(np.zeros((1, d)))[0]
        log_change = np.minimum(_LOG_CHANGE, _CHANGE_IN_SDS * self.sd(mean) / (mean + 1e-9))
        return min_by_owner(log_change / np.abs(self.curves.b), self.owners, d)

    def activity(self, d: int) -> Array:
        """Return a weight from 0 to 1 for each coordinate, which is low if a count that it moves has nearly died out.

        It is the coordinate's least mean count as a share of half the median count, and at most 1.
        """
        mean = self.mean(np.zeros((1, d)))[0]
        return np.minimum(min_by_owner(mean, self.owners, d) / (np.median(mean) / 2 + 1e-9), 1)

    def blocked_sides(self, d: int) -> Array:
        """Return for each coordinate the direction (±1) that would further lower a count that is nearly 0, or
        else 0.
        """
        sides = np.zeros(d)
        sides[self.owners] = -np.sign(self.curves.b)
        return sides * (self.activity(d) < _FADED)
