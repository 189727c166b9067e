"""A whole method that lives in another package, or in a user's file, driven through our oracle."""

import warnings
from typing import Any

import numpy as np

from zobench.compat.methods_0_2.method import Method, Observed, Query, Run, State, X
from zobench.core.arrays import Array
from zobench.errors import UserCodeError
from zobench.methods.calls import call_for_array, call_user_code
from zobench.methods.solver import Solver


class SolverMethod(Method):
    lockstep = has_plain_state = False
    hears_every_answer = True

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def least_budget(self, d: int) -> int:
        return self.solver.least_points(d) * self.solver.m

    def init(self, run: Run) -> State:
        x0 = run.x0[0]
        lower, upper = (run.box.lower, run.box.upper) if run.box else (x0 - np.inf, x0 + np.inf)
        arguments = x0.copy(), lower.copy(), upper.copy(), run.budget // self.solver.m, run.rng.generators[0]
        with warnings.catch_warnings(action="ignore"):
            optimiser = call_user_code(self.solver.start, *arguments)
        state: dict[str, Any] = {X: run.x0.copy(), "optimiser": optimiser, "project": run.project}
        return state

    def ask(self, run: Run, state: State) -> Query | None:
        if "asked" not in state:  # points that did not fit the budget wait for a larger one
            with warnings.catch_warnings(action="ignore"):
                asked = call_user_code(self.solver.ask, state["optimiser"])
            if asked is None:
                return None
            state["asked"] = points = np.atleast_2d(np.array(asked, dtype=float))
            if points.shape[1:] != run.x0.shape[1:] or not len(points):
                raise UserCodeError(
                    f"{type(self.solver).__name__}.ask must return shape (K, {run.x0.shape[1]}), "
                    f"but gave {points.shape}."
                )
        query = Query(state["asked"][None], self.solver.m)
        return query if run.spent + query.samples <= run.budget else None

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        with warnings.catch_warnings(action="ignore"):
            call_user_code(
                self.solver.tell, state["optimiser"], observed.points[0].copy(), observed.mean.flatten()
            )
        state[X] = observed.points.mean(axis=1)  # enough to notice divergence; a recommendation is dear
        state["told"] = state.pop("asked")
        run.iteration += 1

    def current(self, state: State) -> Array:
        if "told" not in state:
            return state[X]
        project: Any = state["project"]
        return project(call_for_array(self.solver.recommend, state[X].shape[1:], state["optimiser"])[None])
