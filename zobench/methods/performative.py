"""Rivals from performative prediction. They use the known f or ∇ₓf, and the draws ξ themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Positive
from zobench.core.method import Method, Observed, Query, Run, State
from zobench.core.saving import saveable
from zobench.methods.estimator import Estimator, Step


def direct_gradient(step: Step, observed: Observed) -> Array:
    """The mean of ∇ₓf(x, ξ) over the draws, (R, d). It leaves out that ξ follows x."""
    assert observed.draws is not None
    return step.known.loss_gradient(step.x, observed.draws)[:, 0].mean(axis=1)


class RepeatedGradient(Estimator):
    """Repeated gradient descent (Perdomo et al., 2020): g = ∇ₓf(x, ξ) with ξ ~ D(x)."""

    needs = ("loss_gradient",)
    has_mu = False

    def point_count(self, d: int) -> int:
        return 1

    def points(self, step: Step) -> Array:
        return step.x

    def gradient(self, step: Step, observed: Observed) -> Array:
        return direct_gradient(step, observed)


def _add_outer(state: Arrays, name: str, left: Array, right: Array) -> Array:
    """Add Σᵢ leftᵢ·rightᵢᵀ, over the middle axis, to a running sum."""
    state[name] = state.get(name, 0.0) + left.swapaxes(1, 2) @ right
    return state[name]


def _solve(gram: Array, right: Array) -> Array:
    return np.linalg.pinv(np.nan_to_num(gram, posinf=0, neginf=0), hermitian=True) @ right


@dataclass(frozen=True, kw_only=True)
class PerformativeGradient(Estimator):
    """PerfGD (Izzo, Ying and Zou, 2021), for Gaussian draws whose mean follows x.

    g = ∇ₓf + Jᵀ·E[f·Σ⁻¹(ξ − Eξ)]. J = dEξ/dx is fitted to all points deployed so far, and Σ is pooled over
    the steps. The points are x + μu, as the iterates alone need not span every direction.
    """

    needs = ("loss", "loss_gradient", "location_family")

    m: Annotated[int, Ge(2)] = 20

    def point_count(self, d: int) -> int:
        return 1

    def least_steps(self, d: int) -> int:
        return 2 * d + 1  # up to then it is `rgd`

    def points(self, step: Step) -> Array:
        return step.x + step.mu * step.rng.normal(1, step.d)

    def gradient(self, step: Step, observed: Observed) -> Array:
        assert observed.draws is not None
        state, m = step.state, self.m_at(step.t)
        xi = observed.draws.reshape(len(step.x), m, -1)
        mean = xi.mean(axis=1, keepdims=True)
        y = np.concatenate([observed.points, np.ones((len(xi), 1, 1))], axis=2)  # with an intercept
        weighted = m / self.m * y
        yy, y_xi = _add_outer(state, "yy", weighted, y), _add_outer(state, "y_xi", weighted, mean)
        # A step's scatter is about (m − 1)Σ. The pooled one is brought to the size of this step's.
        mean_m = (self.m + m) / 2
        scatter = _add_outer(state, "scatter", xi - mean, xi - mean) / ((step.t + 1) * (mean_m - 1) / (m - 1))
        direct = direct_gradient(step, observed)
        if step.t + 1 < self.least_steps(step.d):  # too few points to fit J
            return direct
        losses = step.known.loss(step.x, observed.draws).swapaxes(1, 2)
        by_mean = _solve(scatter, (xi - mean).swapaxes(1, 2) @ losses)
        return direct + (_solve(yy, y_xi)[:, :-1] @ by_mean)[..., 0]


@saveable
@dataclass(kw_only=True, eq=False)
class PlugInState(State):
    A: Array | None = None
    loss: float = math.nan  # the model's mean loss at x


@dataclass(frozen=True, kw_only=True)
class PlugIn(Method[PlugInState]):
    """The two-stage method for location families (Miller, Perdomo and Zrnic, 2021).

    Half of the budget fits A in ξ = ν + Ax, at points x₀ + radius·u. The other half draws ξⱼ at x₀.
    That fit has an intercept, as Eξ at x₀ is not 0. The output minimises
    meanⱼ f(x, ξⱼ + A(x − x₀)), which costs no samples.
    """

    needs = ("loss", "location_family")
    lockstep = False

    radius: Positive = 1.0

    def least_budget(self, d: int) -> int:
        return 2 * (d + 1)

    def step_samples(self, d: int, budget: int) -> int:
        return budget // 2

    def init(self, run: Run) -> PlugInState:
        return PlugInState(x=run.x0.copy())

    def ask(self, run: Run, state: PlugInState) -> Query | None:
        half, x0 = run.budget // 2, run.x0[:, None]
        if state.A is None:
            return Query(x0 + self.radius * run.rng.normal(half, x0.shape[2]))
        return None if run.iteration else Query(x0, half)

    def tell(self, run: Run, state: PlugInState, observed: Observed) -> None:
        draws, x0 = observed.draws, run.x0[0]
        assert draws is not None
        if state.A is None:
            shifts = np.column_stack([observed.points[0] - x0, np.ones(draws.shape[1])])
            state.A = np.linalg.lstsq(shifts, draws.reshape(len(shifts), -1))[0][:-1]
            return

        def modelled(x: Array) -> float:
            shift = ((x - x0) @ state.A).reshape(draws.shape[3:])
            return float(run.known.loss(x[None, None], draws + shift).mean())

        x = _least(modelled, run, self.radius)
        state.x, state.loss = x[None], modelled(x)
        run.iteration += 1

    def estimated_loss(self, state: PlugInState) -> float:
        return state.loss


def _least(loss: Callable[[Array], float], run: Run, radius: float) -> Array:
    """The allowed point (d,) that minimises a smooth loss, from x₀.

    SciPy's tolerances are absolute. So it gets x in radii, and the loss in units of its change over one radius.
    """
    from scipy.optimize import Bounds, LinearConstraint, minimize

    x0, space = run.x0[0], run.space
    at_start, steps = loss(x0), radius * np.vstack([np.eye(len(x0)), -np.eye(len(x0))])
    changes = np.abs([loss(x) - at_start for x in run.project(x0 + steps)])
    unit = np.median(changes[changes > 0]) if (changes > 0).any() else 1.0
    terms = {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-7}}
    if space and space.texts:
        least, most = ((side - space.rows @ x0) / radius for side in (space.least, space.most))
        limits = [*map(LinearConstraint, space.rows, least, most)]
        terms = {"method": "SLSQP", "constraints": limits, "options": {"ftol": 1e-12, "maxiter": 500}}
    bounds = space and Bounds((space.lower - x0) / radius, (space.upper - x0) / radius)
    found = minimize(
        lambda u: (loss(x0 + radius * u) - at_start) / unit, 0 * x0, jac="3-point", bounds=bounds, **terms
    )
    return run.nearest(x0 + radius * found.x)
