"""A short experiment that measures the inertia λ.

It switches between two points x₀ ± r·u, staying for spells of several lengths. With the sides sₜ = ±1, the
population feels eₜ = λeₜ₋₁ + (1 − λ)sₜ. The mean of every entry of ξ is then linear in eₜ, and the mean loss in
eₜ, sₜ and their product. λ is the value that explains them best, if it does so clearly better than 0.
"""

import numpy as np

from zobench.compat.methods_0_2.auto.geometry import first_radius
from zobench.compat.methods_0_2.method import Observed, Run, State
from zobench.core.arrays import Array

LEAST_SAMPLES, _MOST_SAMPLES, _SHARE = 40, 800, 0.08
SETTLED = 0.07  # the share λᵏ of the population that may still lag when a point is measured
_SPELLS = (8, 2, 4, 12, 1, 6, 3, 16, 2)  # an odd number of them, so that each length meets both sides
_CANDIDATES = np.linspace(0, 0.98, 50)
_EVIDENCE = 12.0  # twice the gain in log likelihood that counts as clear
_REACH = 2.0  # in first radii


def design(run: Run, state: State) -> Array:
    """The points, (1, K, d), in the order in which they must be deployed."""
    count = int(np.clip(_SHARE * run.budget, LEAST_SAMPLES, _MOST_SAMPLES))
    spells = np.resize(_SPELLS, count)
    sides = state["inertia/sides"] = np.resize([1.0, -1.0], count).repeat(spells)[:count]
    u = np.where(run.rng.uniform(1, run.x0.shape[1]) < 0.5, -1.0, 1.0)
    return run.x0[:, None] + sides[:, None] * _REACH * first_radius(run)[:, None] * u


def estimate(sides: Array, observed: Observed) -> float:
    is_sound = ~np.isnan(observed.losses[0, :, 0])
    if is_sound.sum() < LEAST_SAMPLES / 2:
        return 0.0
    felt, latest = np.empty((len(_CANDIDATES), len(sides))), 0.0 * _CANDIDATES
    for t, side in enumerate(sides):
        felt[:, t] = latest = _CANDIDATES * latest + (1 - _CANDIDATES) * side
    felt, sides, ones = felt[:, is_sound], sides[is_sound], np.ones(is_sound.sum())
    if observed.draws is not None and observed.draws.dtype.kind in "biuf":
        signal = _leading_component(observed.draws[0, is_sound].reshape(len(sides), -1).astype(float))
        misfit = np.array([_misfit(signal, ones, e) for e in felt])
    else:
        losses = observed.losses[0, is_sound]
        misfit = np.array([_misfit(losses, ones, sides, e, sides * e) for e in felt])
    return float(_CANDIDATES[misfit.argmin()]) if misfit[0] - misfit.min() > _EVIDENCE else 0.0


def _leading_component(draws: Array) -> Array:
    """One series, (K, 1). The entries of a draw move together, so they are no independent witnesses.

    The leading direction of the covariance of successive draws finds what moves slowly, and ignores the noise.
    """
    z = np.nan_to_num((draws - draws.mean(axis=0)) / draws.std(axis=0))
    lagged = z[1:].T @ z[:-1]
    return z @ np.linalg.eigh(lagged + lagged.T)[1][:, -1:]


def _misfit(values: Array, *features: Array) -> float:
    """−2 log likelihood of a least-squares fit, up to a constant."""
    matrix, values = np.column_stack(features), values / (np.abs(values).max() or 1.0)
    residuals = values - matrix @ np.linalg.lstsq(matrix, values)[0]
    return float(len(values) * np.log((residuals**2).mean() + 1e-20))
