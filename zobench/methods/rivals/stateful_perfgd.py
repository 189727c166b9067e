"""PerfGD for a population that adapts slowly, after Izzo, Zou and Ying (2022)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge

from zobench import Estimator, Observed, Step
from zobench.core.arrays import Array, Arrays

_INERTIAS = 1 - np.geomspace(1, 0.02, 24)  # the candidates for λ
_REFIT_GROWTH = 1.1  # λ and A are fitted anew whenever the samples have grown by this factor


@dataclass(frozen=True, kw_only=True)
class StatefulPerfGD(Estimator):
    """PerfGD for a population that adapts slowly, which fits both how the draws follow x and how much they lag.

    The mean of ξ follows ν ← λν + (1 − λ)(c + Ax), so it is c + Az for the filtered z ← λz + (1 − λ)x.
    Least squares on all samples gives λ, c and A. Each draw is then moved by A(x − z), to where the population
    would settle, and g = ∇ₓf + Aᵀ·E[f·Σ⁻¹(ξ − Eξ)] as in PerfGD. The points are x + μu, with u ~ N(0, I).
    """

    needs = ("loss", "loss_gradient", "location_family")

    m: Annotated[int, Ge(2)] = 20

    def point_count(self, d: int) -> int:
        """Return 1, as a step samples a single point."""
        return 1

    def least_steps(self, d: int) -> int:
        """Return 2d + 1, the number of steps after which it fits how the draws follow x."""
        return 2 * d + 1  # up to then it is `rgd`

    def points(self, step: Step) -> Array:
        """Return the point x + μu, for a new Gaussian direction u."""
        return step.x + step.mu * step.rng.normal(1, step.d)

    def gradient(self, step: Step, observed: Observed) -> Array:
        """Add the draws to the fitted model, and return the estimate of ∇F for a population that has fully adapted to
        x.

        Until there are enough points for the fit, return the mean of ∇ₓf alone.
        """
        assert observed.draws is not None
        state, draws, y, m = step.state, observed.draws, observed.points, self.m_at(step.t)
        xi = draws.reshape(len(y), m, -1)
        lag = self._add_to_regressions(step, y, xi)
        if step.t + 1 < self.least_steps(step.d):
            return step.known.loss_gradient(step.x, draws)[:, 0].mean(axis=1)
        if step.t >= _REFIT_GROWTH * state.get("fitted_at", 0):
            self._fit(step)
        decay = state["inertia"][:, None, None] ** np.arange(1, m + 1)[:, None]
        z = y + decay * np.take_along_axis(lag, state["best"][:, None, None], axis=1)  # (R, m, d)
        xi = xi + (step.x - z) @ state["A"]
        settled, spread = xi.reshape(draws.shape), xi - xi.mean(axis=1, keepdims=True)
        # A step's scatter matrix is about (m − 1)Σ. `scatters` counts their sum in units of the first step's.
        size = (m - 1) / (self.m - 1)
        _add(state, scatter=spread.swapaxes(1, 2) @ spread, scatters=np.full(1, size))
        losses = step.known.loss(step.x, settled).swapaxes(1, 2)
        by_mean = _solve(state["scatter"] / state["scatters"] * size, spread.swapaxes(1, 2) @ losses)
        return step.known.loss_gradient(step.x, settled)[:, 0].mean(axis=1) + (state["A"] @ by_mean)[..., 0]

    def diagnostics(self, step: Step) -> Arrays:
        """Return the fitted inertia (the share of the population's state that carries over), or {} before the first
        fit.
        """
        return {"inertia": step.state["inertia"]} if "inertia" in step.state else {}

    def _add_to_regressions(self, step: Step, y: Array, xi: Array) -> Array:
        """Add the draws `xi` at the point `y` to one regression for each candidate λ (the share that carries over), and
        return how far the population lagged behind `y` before the step, (R, λ, d).

        The lag is z − y, for the filtered point z.
        The j-th draw has z = y + λʲ·lag. So the regressors (z − x₀, 1) are a mix of only two vectors.
        """
        state, x0 = step.state, step.state.setdefault("x0", step.x.copy())
        lag = state.get("z", x0.repeat(len(_INERTIAS), axis=1)) - y
        mix = _INERTIAS[:, None, None] ** np.outer([0, 1], np.arange(1, xi.shape[1] + 1))  # (λ, 2, m)
        vectors = np.zeros((*lag.shape[:2], step.d + 1, 2))
        vectors[:, :, :-1, 0] = y - x0  # the first vector is (y − x₀, 1)
        vectors[:, :, -1, 0] = 1
        vectors[:, :, :-1, 1] = lag  # and the second (lag, 0)
        _add(state, zz=vectors @ (mix @ mix.mT) @ vectors.mT, z_xi=vectors @ (mix @ xi[:, None]))
        state["z"] = y + mix[:, 1, -1:] * lag
        return lag

    def _fit(self, step: Step) -> None:
        """Solve the regression of each candidate λ (the share that carries over), and store the best λ and its slopes
        A.
        """
        state = step.state
        weights = _solve(state["zz"], state["z_xi"])  # (R, λ, d + 1, entries of ξ)
        best = state["best"] = (weights * state["z_xi"]).sum(axis=(2, 3)).argmax(axis=1)  # explains the most
        state["A"], state["inertia"] = weights[np.arange(len(best)), best, :-1], _INERTIAS[best]
        state["fitted_at"] = np.array(step.t)


def _add(state: Arrays, **terms: Array) -> None:
    """Add each of `terms` to the running sum of the same name in `state`."""
    for name, term in terms.items():
        state[name] = state.get(name, 0.0) + term


def _solve(gram: Array, right: Array) -> Array:
    """Return gram⁻¹·right, with a tiny ridge, as a coordinate may never vary. A diverged run gives NaN."""
    size = np.diagonal(gram, axis1=-2, axis2=-1)[..., None]
    return np.linalg.solve(gram + np.where(size > 0, 1e-9 * size, 1) * np.eye(gram.shape[-1]), right)
