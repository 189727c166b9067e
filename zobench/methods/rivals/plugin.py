"""Fitting how the draws follow x, and minimising the fitted model, after Miller, Perdomo and Zrnic (2021)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import Positive
from zobench.core.method import Method, Observed, Query, Run, State
from zobench.core.saving import saveable


@saveable
@dataclass(kw_only=True, eq=False)
class PlugInState(State):
    """The state of `PlugIn`: the fitted matrix A of ξ = ν + Ax, and the model's loss at x.

    A is None until the first stage is over.
    """

    A: Array | None = None
    loss: float = math.nan  # the model's mean loss at x


@dataclass(frozen=True, kw_only=True)
class PlugIn(Method[PlugInState]):
    """A method that first fits the model ξ = ν + Ax, and then minimises the loss under that model.

    It is the two-stage method for location families of Miller, Perdomo and Zrnic (2021).
    Half of the budget fits A in ξ = ν + Ax, at points x₀ + radius·u. The other half draws ξⱼ at x₀.
    That fit has an intercept, as Eξ at x₀ is not 0. The output minimises
    meanⱼ f(x, ξⱼ + A(x − x₀)), which costs no samples.
    """

    needs = ("loss", "location_family")
    can_batch_runs = False

    radius: Positive = 1.0

    def least_budget(self, d: int) -> int:
        """Return 2(d + 1), so that half of the budget is enough for a linear fit."""
        return 2 * (d + 1)

    def step_samples(self, d: int, budget: int) -> int:
        """Return half of `budget`, the number of samples in each of the two stages."""
        return budget // 2

    def init(self, run: Run) -> PlugInState:
        """Return the state at x₀, with nothing fitted yet."""
        return PlugInState(x=run.x0.copy())

    def ask(self, run: Run, state: PlugInState) -> Query | None:
        """Return a query for half the budget: first at random points around x₀, then at x₀ itself; after that None."""
        half, x0 = run.budget // 2, run.x0[:, None]
        if state.A is None:
            return Query(x0 + self.radius * run.rng.normal(half, x0.shape[2]))
        return None if run.iteration else Query(x0, half)

    def tell(self, run: Run, state: PlugInState, observed: Observed) -> None:
        """Fit A in ξ = ν + Ax after the first query, or after the second move x to the minimum of the fitted model."""
        draws, x0 = observed.draws, run.x0[0]
        assert draws is not None
        if state.A is None:
            shifts = np.column_stack([observed.points[0] - x0, np.ones(draws.shape[1])])
            state.A = np.linalg.lstsq(shifts, draws.reshape(len(shifts), -1))[0][:-1]
            return

        def model_loss(x: Array) -> float:
            """Return the mean loss at x of the draws from x₀, shifted as the fitted model predicts."""
            shift = ((x - x0) @ state.A).reshape(draws.shape[3:])
            return float(run.known.loss(x[None, None], draws + shift).mean())

        x = _minimise(model_loss, run, self.radius)
        state.x, state.loss = x[None], model_loss(x)
        run.iteration += 1

    def estimated_loss(self, state: PlugInState) -> float:
        """Return the fitted model's mean loss at the recommended point, or NaN before there is one."""
        return state.loss


def _minimise(loss: Callable[[Array], float], run: Run, radius: float) -> Array:
    """Return the allowed point (d,) that minimises a smooth loss, searching from x₀.

    SciPy's tolerances are absolute. So it gets x in radii, and the loss in units of its change over one radius.
    """
    from scipy.optimize import Bounds, LinearConstraint, minimize

    x0, space = run.x0[0], run.space
    at_start, steps = loss(x0), radius * np.vstack([np.eye(len(x0)), -np.eye(len(x0))])
    changes = np.abs([loss(x) - at_start for x in run.project(x0 + steps)])
    unit = np.median(changes[changes > 0]) if (changes > 0).any() else 1.0
    settings = {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-7}}
    if space and space.has_constraints:
        least, most = ((side - space.rows @ x0) / radius for side in (space.least, space.most))
        limits = list(map(LinearConstraint, space.rows, least, most))
        settings = {"method": "SLSQP", "constraints": limits, "options": {"ftol": 1e-12, "maxiter": 500}}
    bounds = space and Bounds((space.lower - x0) / radius, (space.upper - x0) / radius)
    found = minimize(
        lambda u: (loss(x0 + radius * u) - at_start) / unit, 0 * x0, jac="3-point", bounds=bounds, **settings
    )
    return run.nearest(x0 + radius * found.x)
