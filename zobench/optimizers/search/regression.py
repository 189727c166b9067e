"""Ridge regression whose prior variances, one for each group of columns, maximise the marginal likelihood.

    yᵢ = columnsᵢ · β + N(0, noise / weightᵢ),   βⱼ ~ N(0, prior of j's group)

With γⱼ the share of βⱼ that the data determine, and n the sum of the weights, MacKay's fixed point is

    prior = Σ βⱼ² / Σ γⱼ over the group,   noise = Σ weightᵢ residualᵢ² / (n − Σ γⱼ)
"""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array

_LEAST_ITERATIONS = 3  # at least, for each of a step's two fits; more while the noise falls fast
_MOST_ITERATIONS = 11
_VAGUE = 100  # a vague prior's variance, in mean squares of y
_TINY = 1e-20


class Posterior(NamedTuple):
    """The result of a regression: its coefficients, and the variances that were estimated with them."""

    means: Array  # (p,), of the coefficients
    # (p,), of each coefficient if only the intercept were unknown too, as columns may stand in for others
    variances: Array
    freedom: float  # the number of coefficients that the data determine
    prior: Array  # the variance of each group
    noise: float  # the variance of a row of weight 1


def regress(
    columns: Array, y: Array, weights: Array, groups: Array, floors: Array, start: Posterior | None = None
) -> Posterior:
    """Fit a Bayesian ridge regression of y on `columns`, with a prior variance learnt for each group of columns, and
    return its posterior.

    `start` is an earlier one to take the variances from. The columns (n, p) have a size near 1, and `groups` numbers
    each one's group. A group's prior variance is at least its floor, in units of noise / n. An infinite floor is a
    vague prior.
    """
    roots, count = np.sqrt(weights), weights.sum()
    A, y = columns * roots[:, None], y * roots
    gram = A.T @ A if A.shape[1] <= len(A) else None
    size, moments = y @ y / count + _TINY, y @ A
    squares = np.vecdot(A.T, A.T) if gram is None else gram.diagonal()
    sums = np.bincount(groups, squares, len(floors))
    noise, prior = (start.noise, start.prior) if start else (size / 2, size / np.maximum(sums / count, 1e-3))
    for iteration in range(1, _MOST_ITERATIONS + 1):
        of_groups = np.where(floors == np.inf, _VAGUE * size, np.maximum(prior, floors * noise / count))
        variances = of_groups[groups]
        if gram is None:
            means, shares = _solve_dual(A, y, variances, noise)
            misfit = ((y - A @ means) ** 2).sum()
        else:
            means, shares = _solve_primal(gram, moments, variances, noise)
            misfit = y @ y - means @ (2 * moments - gram @ means)
        determined = np.bincount(groups, shares, len(floors)) + 1e-9
        prior = np.bincount(groups, means**2 + _TINY, len(floors)) / determined
        before, noise = noise, max(misfit / max(count - shares.sum(), 1), 1e-12 * size)
        if iteration >= _LEAST_ITERATIONS and (noise > before / 2 or gram is None):
            break
    information = (squares - (roots @ A) ** 2 / count).clip(0) / noise
    return Posterior(means, 1 / (information + 1 / variances) * (information > 0), shares.sum(), prior, noise)


def _solve_primal(gram: Array, moments: Array, prior: Array, noise: float) -> tuple[Array, Array]:
    """Return the posterior means, and the share of each coefficient that the data determine, by a p × p inverse."""
    scales = np.sqrt(prior / noise)
    scaled = gram * np.outer(scales, scales)
    ridge = 1 + 1e-14 * scaled.diagonal()  # 1 alone may be lost in rounding
    inverse = np.linalg.inv(scaled + np.diag(ridge))
    return scales * (inverse @ (scales * moments)), (1 - inverse.diagonal()).clip(0, 1)


def _solve_dual(A: Array, y: Array, prior: Array, noise: float) -> tuple[Array, Array]:
    """Return the posterior means, and the share of each coefficient that the data determine, by an n × n inverse.

    It replaces `_solve_primal` when there are more columns than rows.
    """
    kernel = (A * prior) @ A.T
    solved = np.linalg.inv(kernel + max(noise, 1e-13 * kernel.trace()) * np.eye(len(A))) @ A
    return prior * (y @ solved), (prior * np.vecdot(A.T, solved.T)).clip(0, 1)
