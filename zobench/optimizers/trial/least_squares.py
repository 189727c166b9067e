"""Weighted least squares with a normal prior, worked from the cross products of the columns."""

import numpy as np
from scipy import linalg

from zobench.core.arrays import Array


def cross_products(own: Array, rest: Array, weight: Array, day: Array) -> tuple[Array, Array, Array]:
    """Return the weighted cross products of a regression's columns after each day's mean is taken out, those daily
    means, and each day's total weight.

    The columns are each entry's `own` (n, q), and then the `rest` (n, k, ·), whose last is the target.
    """
    n, k = weight.shape
    weighted, by_day = weight[..., None] * rest, np.unique(day)[:, None] == day
    own_weighted = weight[..., None] * own[:, None]
    mixed = np.vstack(own.T @ weighted.swapaxes(0, 1))
    among_own = linalg.block_diag(*own.T @ own_weighted.swapaxes(0, 1))
    among_rest = weighted.reshape(n * k, -1).T @ rest.reshape(n * k, -1)
    sums = by_day @ np.hstack([own_weighted.reshape(n, -1), weighted.sum(1)])
    totals = by_day @ weight.sum(1) + 1e-9
    means = sums / totals[:, None]
    return np.block([[among_own, mixed], [mixed.T, among_rest]]) - sums.T @ means, means, totals


def normal_posterior(products: Array, prior: Array, last: int) -> tuple[Array, Array, float]:
    """Return for a Bayesian linear regression the posterior mean of its `last` coefficients, a matrix square root of
    their covariance, and the log marginal likelihood.

    `products` are the cross products of the columns and the target. `prior` (2, ·) holds each weight's mean and sd.
    """
    mean, sd = prior
    scale, target = np.r_[sd, 1], products @ np.r_[-mean, 1]
    matrix = products * np.outer(scale, scale)
    matrix[-1] = np.r_[sd * target[:-1], target @ np.r_[-mean, 1]]
    lower = linalg.cholesky(matrix + np.eye(len(matrix)), lower=True, check_finite=False)
    root = sd[-last:, None] * linalg.lapack.dtrtri(lower[-last - 1 : -1, -last - 1 : -1], lower=True)[0].T
    evidence = -np.log(lower.diagonal()[:-1]).sum() - lower[-1, -1] ** 2 / 2
    return mean[-last:] + root @ lower[-1, -last - 1 : -1], root, evidence
