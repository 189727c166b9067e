"""`zobench.minimize`."""

from typing import Any

from numpy.typing import ArrayLike

from zobench import checks
from zobench.api.choice import choose
from zobench.api.result import Result, result_of
from zobench.api.task import LoggedDescent, checked_budget_and_seed, start_and_box
from zobench.core.descent import descend
from zobench.core.oracle import Oracle
from zobench.core.streams import Streams
from zobench.methods.estimator import Estimator
from zobench.problems.custom import Custom


def minimize(
    fun: Any,
    x0: ArrayLike,
    *,
    budget: int = 5000,
    method: str | Estimator | type[Estimator] = "auto",
    seed: int = 0,
    bounds: Any = None,
    vectorized: bool = False,
    **options: Any,
) -> Result:
    """Minimise the expectation of `fun(x, rng)`, calling it at most `budget` times.

    >>> import zobench
    >>> def loss(x, rng):
    ...     return ((x - 3) ** 2).sum() + rng.normal()
    >>> zobench.minimize(loss, [1.0, 1.0], budget=2000).x.round()
    array([3., 3.])

    fun: gives one sampled loss at x; or an object with `draw(x, rng)` and `loss(x, xi)`, and perhaps
        `loss_gradient(x, xi)` and `objective(x)`.
    method: any choice of the command line's `estimator`, or an `Estimator` of your own.
    seed: with equal settings, the run is that of `zobench run problem=custom` with this seed.
    bounds: a (low, high) pair for each coordinate, or one for all. No point outside is ever deployed.
    vectorized: `fun` takes points of shape (n, d) and gives n losses.
    options: the keys of the method and of its update rule, such as `mu`, `N`, `step_size` and `optimizer`.
    """
    start, box = start_and_box(x0, bounds)
    budget, seed = checked_budget_and_seed(budget, seed)
    problem = Custom(x0=start, box=box, load=lambda: fun, vectorized=checks.flag("vectorized", vectorized))
    problem.check()
    choice = choose(method, options)
    choice.spec.check_offers(problem.offers, "this simulator")
    simulator = problem.simulator([problem], [seed])
    oracle = Oracle(simulator, problem.offers, Streams([seed], "draws"), budget)
    descent = LoggedDescent(choice, start, box, budget, seed, oracle.known)
    descend(descent, oracle)
    return result_of(descent, True, simulator)
