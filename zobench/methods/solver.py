"""`Solver`: a whole optimiser from another package or a user's file, and the method that drives it."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from zobench.core.arrays import Array
from zobench.core.keys import Count, Whole, omit_if_default
from zobench.core.method import Method, Observed, Query, Run, State
from zobench.errors import UserCodeError
from zobench.methods.calls import call_for_array, call_user_code


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """The base class of a wrapper around any ask/tell optimiser. It makes one run at a time.

    Write `start`, `ask`, `tell` and `recommend`. `start` returns an object of any kind that holds all of a run's
    state, and the others get it as `optimiser`. For config keys of your own, make the subclass a frozen dataclass
    with those fields.

    Parameters
    ----------
    m : int, default 1
        The draws at each point. The optimiser is told their mean.
    m_growth : int, default 0
        Each `ask` gets this many more draws at each point than the one before.

    Attributes
    ----------
    takes_differences : bool
        Set it to True if the optimiser divides by the distances between its points. It is then refused on a problem
        with increments, whose rounding would change those.

    Examples
    --------
    Try five points around the best so far, and keep the best of them:

    >>> import zobench
    >>> class Climber(zobench.Solver):
    ...     def start(self, x0, lower, upper, budget, rng):
    ...         return {"x": x0, "rng": rng}
    ...
    ...     def ask(self, optimiser):
    ...         return optimiser["rng"].normal(optimiser["x"], 0.1, (5, len(optimiser["x"])))
    ...
    ...     def tell(self, optimiser, points, losses):
    ...         optimiser["x"] = points[losses.argmin()]
    ...
    ...     def recommend(self, optimiser):
    ...         return optimiser["x"]
    >>> zobench.minimize(lambda x: (x[0] - 3) ** 2, [0.0], method=Climber, budget=500, seed=0).x.round().tolist()
    [3.0]
    """

    takes_differences: ClassVar[bool] = False  # True: it is refused where there are increments

    m: Count = 1  # the optimiser is told the mean of m draws
    m_growth: Whole = omit_if_default(0)  # each `ask` gets this many more

    @abstractmethod
    def start(self, x0: Array, lower: Array, upper: Array, budget: int, rng: np.random.Generator) -> Any:
        """Return a new optimiser at x0 (d,), which may try `budget` points. A missing bound is infinite."""

    @abstractmethod
    def ask(self, optimiser: Any) -> ArrayLike | None:
        """Return the next points, (K, d), or None to stop."""

    def ask_compared(self, optimiser: Any) -> ArrayLike | None:
        """Return the next points, as `ask` does, when the points of one call get common random numbers.

        An optimiser that usually asks for one point at a time should give all that it is going to compare.
        """
        return self.ask(optimiser)

    @abstractmethod
    def tell(self, optimiser: Any, points: Array, losses: Array) -> None:
        """Update `optimiser` with the losses (K,) at `points`, which are the points as deployed, inside the bounds."""

    @abstractmethod
    def recommend(self, optimiser: Any) -> ArrayLike:
        """Return the point (d,) that the optimiser recommends so far. It is not asked for before the first `tell`."""

    def least_points(self, d: int) -> int:
        """Return the fewest points that the optimiser can work with. A smaller budget is refused."""
        return 1


@dataclass(kw_only=True, eq=False)
class SolverState(State):
    """What changes as a `SolverMethod` runs."""

    optimiser: Any
    has_old_bounds: bool = False  # an optimiser is told its bounds only once
    asked: Array | None = None  # points that did not fit the budget wait for a larger one
    is_told: bool = False


class SolverMethod(Method[SolverState]):
    """The method that drives a `Solver` through one run.

    Its state cannot be saved, and it cannot be asked again before it was told.
    """

    can_batch_runs = False

    def __init__(self, solver: Solver) -> None:
        self.solver, self.divides_by_offsets = solver, solver.takes_differences

    def least_budget(self, d: int) -> int:
        """Return the fewest samples that the solver can work with in d dimensions."""
        return self.solver.least_points(d) * self.solver.m

    def init(self, run: Run) -> SolverState:
        """Start a new optimiser at the run's x0, and return its state."""
        return self._start(run, run.x0[0])

    def _start(self, run: Run, x0: Array) -> SolverState:
        """Return the state of a new optimiser at x0 (d,), for the rest of the budget."""
        lower, upper = (run.space.lower, run.space.upper) if run.space else (x0 - np.inf, x0 + np.inf)
        budget = max(1, self._points_left(run))
        arguments = x0.copy(), lower.copy(), upper.copy(), budget, run.rng.generators[0]
        with warnings.catch_warnings(action="ignore"):
            return SolverState(x=x0[None].copy(), optimiser=call_user_code(self.solver.start, *arguments))

    def _m(self, run: Run) -> int:
        """Return the number of draws at each point of the current step."""
        return self.solver.m + self.solver.m_growth * run.iteration

    def _points_left(self, run: Run) -> int:
        """Return how many points the rest of the budget pays for. If m grows, they count as one a step."""
        left, m, growth = run.budget - run.spent, self._m(run), self.solver.m_growth
        if not growth:
            return left // m
        # The largest n with n·m + growth·n(n − 1)/2 ≤ left.
        return (math.isqrt((2 * m - growth) ** 2 + 8 * growth * left) - 2 * m + growth) // (2 * growth)

    def ask(self, run: Run, state: SolverState) -> Query | None:
        """Return a query of the solver's next points, after restarting it at its recommended point if the bounds
        changed.

        Return None if the solver stops, or if the points do not fit the budget.
        """
        if state.has_old_bounds:
            vars(state).update(vars(self._start(run, run.project(self.answer(state, False))[0])))
        if state.asked is None:
            with warnings.catch_warnings(action="ignore"):
                asked = call_user_code(
                    self.solver.ask_compared if run.is_common else self.solver.ask, state.optimiser
                )
            if asked is None:
                return None
            state.asked = points = np.atleast_2d(np.array(asked, dtype=float))
            if points.shape[1:] != run.x0.shape[1:] or not len(points):
                raise UserCodeError(
                    f"{type(self.solver).__name__}.ask must return shape (K, {run.x0.shape[1]}), "
                    f"but gave {points.shape}."
                )
        query = Query(state.asked[None], self._m(run))
        return query if run.spent + query.samples <= run.budget else None

    def tell(self, run: Run, state: SolverState, observed: Observed) -> None:
        """Tell the solver each point's mean loss, move `state.x` to the points' mean, and count the step."""
        with warnings.catch_warnings(action="ignore"):
            call_user_code(
                self.solver.tell, state.optimiser, observed.points[0].copy(), observed.mean.flatten()
            )
        state.x = observed.points.mean(axis=1)  # enough to notice divergence; a recommendation is dear
        state.asked, state.is_told = None, True
        run.iteration += 1

    def revise(self, run: Run, state: SolverState, has_new_bounds: bool) -> None:
        """Note whether the bounds changed, so that the next `ask` restarts the solver."""
        state.has_old_bounds |= has_new_bounds

    def answer(self, state: SolverState, is_final: bool) -> Array:
        """Return the solver's recommended point (1, d), or its start if it was told nothing yet."""
        if not state.is_told:
            return state.x
        return call_for_array(self.solver.recommend, state.x.shape[1:], state.optimiser)[None]
