"""`zobench.minimize`, which runs a method on a function that it can call."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from zobench.api import labels, scipy_compat
from zobench.api.checkpoint import begin_log, check_simulator, open_checkpoint
from zobench.api.result import Result
from zobench.api.run_controls import RunControls
from zobench.core import checks
from zobench.core.live_settings import make_live_settings
from zobench.core.problem import ProblemSummary
from zobench.errors import InputError
from zobench.provenance.watching import Watch
from zobench.simulators import Custom
from zobench.study.choice import AnyMethod, choose
from zobench.study.simulation import Simulation
from zobench.study.task import (
    POLICIES,
    Task,
    parse_batch,
    parse_budget,
    parse_seed,
)


def minimize(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    *,
    budget: int = 5000,
    method: AnyMethod = "auto",
    seed: Any = 0,
    bounds: Any = None,
    increment: Any = None,
    integrality: Any = None,
    constraints: Any = None,
    vectorized: bool = False,
    maximize: bool = False,
    on_failure: str = "raise",
    common_random_numbers: bool = False,
    workers: Any = 1,
    batch: int | None = None,
    live: bool = False,
    period: int | None = None,
    max_change: Any = None,
    max_loss: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    verify: bool = True,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    maxiter: int | None = None,
    max_time: float | None = None,
    options: dict[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Minimise the expectation of a noisy function, taking at most `budget` samples of it.

    Parameters
    ----------
    fun : callable or object
        `fun(x, rng)` or `fun(x)` returns one sampled loss at x, (d,). Draw from the NumPy generator `rng`, so that the
        run can be repeated. Or pass an object with `draw(x, rng)` and `loss(x, xi)`, and perhaps
        `loss_gradient(x, xi)` and the exact `objective(x)`.
    x0 : array_like, (d,)
        The start. A pandas Series also names the coordinates, so that other labelled data is matched to them.
    args : tuple, optional
        Further arguments of `fun`, as in SciPy.
    budget : int, default 5000
        The most samples that the run takes.
    method : str, Estimator or Solver, default "auto"
        "auto" needs no tuning. "surrogate" is for few samples, and "response" for a simulator that shows its draws.
        The paper's methods are "co", "sph" and "ga". `zobench run --help` lists all, as choices of `estimator`. You can
        also pass a class or an instance of your own.
    seed : int, Generator or None, default 0
        The same seed gives the same run. With None or a generator, one is drawn, and the result names it.
    bounds : pair, sequence of pairs or scipy.optimize.Bounds, optional
        A (low, high) pair for each coordinate, or one for all. No point outside is ever tried.
    increment : float or sequence, optional
        Each xᵢ stays on x₀ᵢ plus multiples of it. Give one for all coordinates, or one each, with None for a
        continuous one.
    integrality : array_like of bool, optional
        Which coordinates are whole numbers, as in SciPy.
    constraints : str, scipy.optimize.LinearConstraint or a list of them, optional
        Linear constraints, such as "x1 + x2 <= 10".
    maximize : bool, default False
        Whether higher is better, as with profit. The result's figures keep your sign.
    vectorized : bool, default False
        Whether `fun` takes points of shape (n, d) and returns n losses.
    on_failure : {"raise", "skip", "avoid"}, default "raise"
        What a NaN, an infinity or an exception means: an error, a lost measurement, or a point that is not allowed.
    common_random_numbers : bool, default False
        Whether points that are compared get equal generators.
    workers : int or callable, default 1
        The processes for the samples of a step, or a function like `map`. The result does not depend on them.
    batch : int, optional
        The samples of a step, or a number that they are a multiple of. Set it to `workers` at a small budget.
    live : bool, default False
        Whether the losses on the way count, as in a real shop. If so, x0 stays the answer until a gain is shown.
    period : int, optional
        The samples follow each other in time, with a cycle of this length: 7 for days.
    max_change : float, str or sequence, optional
        The most that a coordinate changes from one sample to the next: a number, or a share such as "10%".
    max_loss : float, optional
        A live trial ends at x0 once its measured cost passes this. By default it ends once it is clearly losing.
    checkpoint : str or path, optional
        A file that keeps every sample. The same call again goes on from it, also with a higher budget.
    verify : bool, default True
        Whether to take a few of a checkpoint's samples again, and refuse a function that now gives other values.
    callback : callable, optional
        It is called after each step with the answer so far, x. If its only parameter is `intermediate_result`, it gets
        an `OptimizeResult` instead. It can end the run by raising `StopIteration`.
    progress : bool, default False
        Whether to show a progress bar.
    maxiter : int, optional
        The most steps that the method takes. A run that ends so has not compared its answer with x0, so `improved`
        is not True.
    max_time : float, optional
        The seconds after which the run ends with its answer so far.
    options : dict, optional
        Further arguments, as SciPy passes them. `maxfev` and `maxfun` mean `budget`, and `disp` means `progress`.
    **keywords
        The keys of the method and of its update rule, such as `mu`, `N`, `step_size` and `hold`. `optimizer` chooses
        the update rule, by name or as an `UpdateRule`. "auto", "surrogate" and "response" take past data as
        `history`: a file, a DataFrame, or the points and what was observed there.

    Returns
    -------
    Result
        The answer `x`, its estimated loss `fun`, a `message` and a `trace`.

    Raises
    ------
    ZobenchError
        If an argument is refused, or if `fun` fails. Once the run has begun, the error's `result` is the answer so far.

    See Also
    --------
    Optimizer : The same methods, for samples that you take yourself.

    Notes
    -----
    With equal settings and seed, the run is that of `zobench run problem=custom`.

    Examples
    --------
    >>> import zobench
    >>> def loss(x, rng):
    ...     return ((x - 3) ** 2).sum() + rng.normal()
    >>> zobench.minimize(loss, [1.0, 1.0], budget=2000).x.round()
    array([3., 3.])

    The best whole numbers between 0 and 2:

    >>> zobench.minimize(loss, [1, 1], budget=500, bounds=(0, 2), increment=1).x
    array([2., 2.])
    """
    fun = scipy_compat.without_gradient(fun, keywords.get("jac"))
    keywords = scipy_compat.merge_options(options, keywords)
    # SciPy's `options` may hold any of our arguments. What is left in `keywords` in the end is the method's.
    given = keywords.pop
    x0, args, seed = given("x0", x0), given("args", args), given("seed", seed)
    bounds, constraints = given("bounds", bounds), given("constraints", constraints)
    increment, integrality = given("increment", increment), given("integrality", integrality)
    start, space, names = labels.start_and_space(x0, bounds, increment, integrality, constraints)
    max_change = labels.by_coordinate("max_change", max_change, names)
    budget = parse_budget(given("budget", budget))
    method = given("method", method)
    terms = scipy_compat.unclaimed_arguments(
        method, keywords, batch=batch, live=live, period=period, max_change=max_change, max_loss=max_loss
    )
    terms["batch"] = parse_batch(terms["batch"])
    make_live_settings(start, space, terms)  # here, for messages in Python's terms

    problem = Custom(
        x0=start,
        lower=space and space.lower,
        upper=space and space.upper,
        increment=space and space.increment,
        constraints=space and space.constraints,
        **terms,
        function=fun,
        args=args if isinstance(args, tuple) else (args,),
        vectorized=checks.flag("vectorized", given("vectorized", vectorized)),
        maximize=checks.flag("maximize", given("maximize", maximize)),
        verify=checks.flag("verify", given("verify", verify)),
        on_failure=checks.choice("on_failure", given("on_failure", on_failure), POLICIES),  # type: ignore[arg-type]
        common_random_numbers=checks.flag(
            "common_random_numbers", given("common_random_numbers", common_random_numbers)
        ),
    )

    controls = RunControls(
        workers=given("workers", workers),
        maxiter=given("maxiter", maxiter),
        max_time=given("max_time", max_time),
        callback=given("callback", callback),
        progress=given("progress", progress),
    )
    checkpoint = given("checkpoint", checkpoint)
    problem.resolve_keys()  # for its checks
    choice = choose(
        method,
        labels.with_history(keywords, names),
        ProblemSummary(problem.coordinates, (), start, space, ()),
    )
    choice.spec.check_offers(problem.offers, problem.offer_hints)
    choice.spec.check_suits(problem.d, space, problem.live_settings)
    if budget_fault := choice.spec.budget_fault(problem.d, budget):  # before the checkpoint takes note of it
        raise InputError(budget_fault)

    is_seed_drawn = not isinstance(seed, int) and not hasattr(seed, "__index__")
    with open_checkpoint(checkpoint) as log, Watch() as files:
        logged = log.identity if log else {}
        seed = logged["seed"] if is_seed_drawn and "seed" in logged else parse_seed(seed)
        budgets = begin_log(log, problem, choice, seed, budget, files) if log else [budget]
        is_outdated = log and log.is_outdated
        simulation = Simulation(
            problem, Task.from_problem(problem, budgets, seed), choice.spec, *choice.scales, log
        )
        if log and is_outdated:  # only now that it is converted does it have points to take again
            check_simulator(log, problem, seed, files)
        if log:
            simulation.instances.files = controls.workers.watch = files
        return controls.run(simulation, budgets[-1], files)
