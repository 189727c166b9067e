"""The plug-in method."""

from dataclasses import dataclass

import numpy as np

from zobench.compat.methods_0_2.method import Method, Observed, Query, Run, State, X
from zobench.core.arrays import Array
from zobench.core.keys import Positive


@dataclass(frozen=True, kw_only=True)
class PlugIn(Method):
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

    def ask(self, run: Run, state: State) -> Query | None:
        half, x0 = run.budget // 2, run.x0[:, None]
        if "A" not in state:
            return Query(x0 + self.radius * run.rng.normal(half, x0.shape[2]))
        return None if run.iteration else Query(x0, half)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        from scipy.optimize import minimize

        draws, x0 = observed.draws, run.x0[0]
        assert draws is not None
        if "A" not in state:
            shifts = np.column_stack([observed.points[0] - x0, np.ones(draws.shape[1])])
            state["A"] = np.linalg.lstsq(shifts, draws.reshape(len(shifts), -1))[0][:-1]
            return

        def modelled(x: Array) -> float:
            shift = ((x - x0) @ state["A"]).reshape(draws.shape[3:])
            return float(run.known.loss(x[None, None], draws + shift).mean())

        bounds = run.box and list(zip(run.box.lower, run.box.upper, strict=True))
        state[X] = minimize(modelled, x0, method="L-BFGS-B", bounds=bounds).x[None]
        run.iteration += 1
