"""Regression whose slopes are shrunk by as much as the data say, and the coordinate that moves each entry."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from zobench.core.arrays import Array

_RATIOS = np.geomspace(1e-2, 1e8, 41)  # of a slope's variance to that of its estimate


def shrunk_regression(features: Array, targets: Array, least_evidence: float = 3.0) -> tuple[Array, float]:
    """Return ridge slopes (p, k), and their evidence: twice the gain in log marginal likelihood over no slopes.

    The features (n, p) are centred, and the targets (n, k) have one scale. The penalty is the one that maximises the
    evidence. If that does not pass `least_evidence`, the slopes are 0.
    """
    (n, p), total = features.shape, (targets**2).sum()
    u, s, vt = np.linalg.svd(features, full_matrices=False)
    if n < 4 or not total > 0 or not s[0] > 0:
        return np.zeros((p, targets.shape[1])), 0.0
    projected, signal = u.T @ targets, _RATIOS[:, None] * s**2 / (s**2).mean()
    unexplained = np.maximum(1 - signal / (1 + signal) @ (projected**2).sum(axis=1) / total, 1e-12)
    evidence = -targets.shape[1] * ((n - 1) * np.log(unexplained) + np.log1p(signal).sum(axis=1))
    best = signal[evidence.argmax()] if evidence.max() > least_evidence else np.zeros_like(s)
    factors = best / (1 + best) / np.maximum(s, 1e-12 * s[0])
    return vt.T @ (factors[:, None] * projected), float(evidence.max())


def sparse_slopes(features: Array, targets: Array) -> Array:
    """Return slopes (p, k) that are 0 but for the few which stand clear of the noise, as a ridge would blur those.

    A slope of z standard errors keeps the share max(0, 1 − (2·log(pk + 3) / z²)⁴) of its size.
    """
    lengths = np.linalg.norm(features, axis=0)[:, None] + 1e-150  # a fixed coordinate has none
    slopes = features.T @ targets / lengths**2
    # Coordinates that moved together would each be credited with the others' effects, so all are fitted jointly.
    scaled = features / lengths.T
    inverse = np.linalg.inv(scaled.T @ scaled + 1e-6 * np.eye(len(lengths)))
    slopes, lengths = inverse @ (slopes * lengths) / lengths, lengths / np.sqrt(inverse.diagonal())[:, None]
    z = slopes * lengths / (targets.std(axis=0) + 1e-300)
    return slopes * np.maximum(0, 1 - (2 * np.log(z.size + 3) / (z * z + 1e-300)) ** 4)


def effect_scores(y: Array, draws: Array, rounds: Array) -> Array:
    """Return a z-score for the effect of each coordinate on each entry of ξ, (k, d).

    Only points of one round are compared. Counts are taken by their roots, which evens out their variance.
    """
    y = y.copy()
    draws = draws.copy() if (draws % 1).any() else np.sign(draws) * np.sqrt(np.abs(draws))
    for number in np.unique(rounds):
        own = rounds == number
        y[own], draws[own] = y[own] - y[own].mean(axis=0), draws[own] - draws[own].mean(axis=0)
    y, draws = (values / (np.linalg.norm(values, axis=0) + 1e-300) for values in (y, draws))
    return np.sqrt(len(y) - len(np.unique(rounds))) * draws.T @ y


def assign_owners(z: Array) -> Array:
    """Return the coordinate that moves each entry most, (k,), from the effects z (k, d) in standard errors.

    With as many entries as coordinates that is their order, unless the effects pay for another one: naming a
    permutation costs log k! in log likelihood.
    """
    k, d = z.shape
    if k > d:
        return np.abs(z).argmax(axis=1)
    score = z**2 / 2 + (np.log(3 * k) * np.eye(k) if k == d else 0)
    return linear_sum_assignment(score, maximize=True)[1]
