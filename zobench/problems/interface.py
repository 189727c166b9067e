"""`zobench.Problem`: a problem whose runs advance in lockstep, be it built in or a researcher's own."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import omit_if_default
from zobench.core.problem import REGRET, BaseProblem, Instances, Metric
from zobench.core.streams import Streams, generator

THEORY_CONSTANTS = ("sigma", "M", "H")
_GRADIENT_METRICS = ("grad_norm_sq", "mean_grad_norm_sq", "grad_error")


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(BaseProblem):
    """A problem F(x) = E[f(x, ξ)], ξ ~ D(x), written for many runs at once.

    Subclass it as a frozen dataclass, whose fields are its config keys, and name it as the `_target_` of a YAML.
    It needs `draw` and `loss`. The other methods that are defined here are optional, and each says what it adds.

    Points x have the shape (R, K, d): R runs, with K points each. Draws ξ have the shape (R, K, m, n): m draws at
    each point, of n numbers each. Never mix numbers across the first three axes, and keep nothing between calls.

    Parameters
    ----------
    x0 : float or list of float
        The start: one number for all coordinates, or one for each. A subclass may add the field `dimension`, d.
    lower, upper : float or list of float, optional
        Bounds on x.
    increment : float or list of float, optional
        The steps that a coordinate is allowed to take, such as whole cents.
    constraints : list of str, optional
        Linear constraints on x, such as "x1 + x2 <= 3".
    inertia : float, default 0
        The share λ of the population that has not yet adapted to the latest point.
    common_random_numbers : bool, default False
        Whether the points that a method compares share their random numbers.
    batch, live, period, max_change, max_loss : optional
        The terms of a live trial, as for `zobench.minimize`.
    depends_on : list of str, optional
        Files that it reads and that no key names. The results folder keeps a copy of each, for `zobench rerun`.

    Attributes
    ----------
    d : int
        The number of coordinates.
    instance : dict of ndarray
        What `draw_instance` gave for each run, with the axes (R, 1) in front. So a vector is (R, 1, d), like x.
    seeds : list of int
        The seed of each run.
    location_family : bool
        Set it to True to promise that ξ = ν + Ax, as `perfgd` and `plugin` need.
    has_rare_losses : bool
        Set it to True if much of F comes from losses too rare to be sampled. Then `objective` is not compared with
        the mean of `loss` before a sweep.
    source : str
        Set it to say in reports where the data comes from. It is "synthetic" by default.
    higher_is_better : tuple of str
        Set it to the names of those `metrics` that are to be maximised.

    Examples
    --------
    Demand ξ falls with the price x, and the loss is minus the revenue.

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import zobench
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Stall(zobench.Problem):
    ...     slope: float = 2.0
    ...
    ...     def draw_instance(self, rng):
    ...         return {"base": rng.uniform(8, 12, self.d)}
    ...
    ...     def draw(self, x, m, rng):
    ...         mean = self.instance["base"] - self.slope * x
    ...         return mean[:, :, None] + rng.normal(x.shape[1], m, self.d)
    ...
    ...     def loss(self, x, draws):
    ...         return -(x[:, :, None] * draws).sum(axis=3)
    >>> stalls = Stall(x0=[1.0, 1.0]).for_seeds([0, 1, 2])
    >>> stalls.instance["base"].shape
    (3, 1, 2)
    >>> float(stalls.loss(np.ones((3, 1, 2)), np.full((3, 1, 1, 2), 5.0))[0, 0, 0])
    -10.0
    """

    location_family: ClassVar[bool] = False
    has_rare_losses: ClassVar[bool] = False
    higher_is_better: ClassVar[Sequence[str]] = ()
    if TYPE_CHECKING:  # only the copy that `for_seeds` returns has them
        instance: ClassVar[Arrays]
        seeds: ClassVar[list[int]]

    depends_on: Any = omit_if_default(None)

    @abstractmethod
    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m independent draws ξ ~ D(x) at each point, (R, K, m, n).

        Take all randomness from `rng`. `rng.normal(K, m, n)` and `rng.uniform(K, m, n)` return (R, K, m, n) standard
        numbers. For other distributions, `rng.generators` is a list with a NumPy generator for each run.
        """

    @abstractmethod
    def loss(self, x: Array, draws: Array) -> Array:
        """Return f(x, ξ), (R, K, m)."""

    def draw_instance(self, rng: np.random.Generator) -> Mapping[str, Any]:
        """Return the numbers or arrays that differ from seed to seed, for one run. They become `instance`."""
        return {}

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf(x, ξ), (R, K, m, d). Methods such as `guided` and `rgd` need it."""
        raise NotImplementedError

    def score(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓ log Pr(ξ | x), (R, K, m, d). The method `score` needs it."""
        raise NotImplementedError

    def objective(self, x: Array) -> Array:
        """Return the exact F, (R, K). Without it, results have a mean of fresh samples. No method sees it."""
        raise NotImplementedError

    def optimum(self) -> Array:
        """Return the best x within the bounds, (R, 1, d). With `objective`, it gives the regret.

        If it is the same for all runs, it may be (1, 1, d) or (d,).
        If F is a sum of convex terms, one for each coordinate, `self.clip(x)` moves the best x into the bounds.
        """
        raise NotImplementedError

    def objective_gradient(self, x: Array) -> Array:
        """Return the exact ∇F, (R, K, d). It gives ‖∇F‖² and each estimator's error, as the theory's sweeps need."""
        raise NotImplementedError

    def theory_constants(self) -> Mapping[str, float]:
        """Return the constants "sigma", "M" and "H" of the paper's assumptions, from which its bounds are computed.

        "sigma" bounds the standard deviation of f, "M" is the Lipschitz constant of ∇F, and "H" that of its Hessian.
        """
        raise NotImplementedError

    def metrics(self, x: Array) -> Arrays:
        """Return further metrics of the runs' final points x by name, each (R, K). Each becomes a column of the
        results.
        """
        return {}

    def for_seeds(self, seeds: Sequence[int]) -> Self:
        """Return a copy with a run for each seed. Only such a copy has `instance` and `seeds`."""
        return _with_runs([self] * len(seeds), seeds)

    # The rest tells the engine what the subclass has defined.

    def __init_subclass__(cls) -> None:
        # Problems are compared by identity. A dataclass would compare their fields, which may be lists.
        for name in ("__eq__", "__hash__"):
            setattr(cls, name, getattr(object, name))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a user's class as its code, since a worker may be unable to import it."""
        loader = vars(self).get("class_loader")
        if loader:
            return _new_from_loader, (loader,), vars(self)
        return object.__new__, (type(self),), vars(self)

    def defines(self, method: str) -> bool:
        """True if the subclass overrides the optional method whose name is `method`."""
        return getattr(type(self), method) is not getattr(Problem, method)

    @property
    def dependencies(self) -> list[str]:
        """The input files that `depends_on` lists."""
        listed = self.depends_on if isinstance(self.depends_on, list | tuple) else [self.depends_on]
        return [str(name) for name in listed if name is not None]

    @property
    def offers(self) -> tuple[str, ...]:
        """The names of what methods may use beside sampled losses: the functions defined, and
        "location_family" if set.
        """
        functions = filter(self.defines, ("loss", "loss_gradient", "score"))
        return (*functions, *(["location_family"] if self.location_family else []))

    @property
    def offer_hints(self) -> dict[str, str]:
        """Advice on how to add ∇ₓf, the score or `location_family` to a user's class; empty for a built-in problem."""
        name = type(self).__name__
        if type(self).__module__.startswith("zobench."):
            return {}
        hints = {each: f"Give {name} the method {each}(x, draws)" for each in ("loss_gradient", "score")}
        return hints | {"location_family": f"If that holds, set location_family = True in {name}"}

    @cached_property
    def described_metrics(self) -> tuple[Metric, ...]:
        """The descriptions of the runs' metrics: the regret, gradient norms and constants if known, then
        `own_metrics`.
        """
        found = [REGRET] if self.defines("optimum") else []
        if self.defines("objective_gradient"):
            found += [Metric(name, shown=False) for name in _GRADIENT_METRICS]
        found += [Metric(name, tunable=False, shown=False) for name in _constants(self)]
        return (*found, *self.own_metrics)

    @property
    def own_metrics(self) -> tuple[Metric, ...]:
        """The description of each figure that `metrics` returns."""
        names = self.for_seeds([0]).metrics(self.start[None, None]) if self.defines("metrics") else ()
        return tuple(Metric(name, higher_is_better=name in self.higher_is_better) for name in names)

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> "LockstepInstances":
        """Return the R runs, that of `problems[r]` for `seeds[r]`, wrapped for the engine to sample."""
        return LockstepInstances(_with_runs(problems, seeds))


def for_each_run(point: Array, runs: int, d: int) -> Array:
    """Return a point that all runs share as (R, 1, d). An array of any other shape is returned as it is."""
    is_shared = point.shape in ((d,), (1, d), (1, 1, d))
    return np.tile(point, (runs, 1, 1)) if is_shared else point


def _new_from_loader(class_loader: Callable[[], type[Problem]]) -> Problem:
    """Return an empty instance of the class that the loader gives, for pickle to fill."""
    return object.__new__(class_loader())


def _with_runs(problems: Sequence[Problem], seeds: Sequence[int]) -> Any:
    """Return a copy of the first problem that holds R runs, whose random instances `problems[r]` draws for
    `seeds[r]`.
    """
    runs = list(zip(problems, seeds, strict=True))
    drawn = {(own, seed): own.draw_instance(generator(seed, "instance")) for own, seed in dict.fromkeys(runs)}
    instance = {name: np.array([drawn[run][name] for run in runs])[:, None] for name in drawn[runs[0]]}
    copy = object.__new__(type(problems[0]))
    vars(copy).update(vars(problems[0]), instance=instance, seeds=list(seeds))
    return copy


def _constants(problem: Problem) -> dict[str, float]:
    """Return the dimension d if the problem knows ∇F, and its `theory_constants` if it has any, by name."""
    dimension = {"d": problem.d} if problem.defines("objective_gradient") else {}
    return {**dimension, **(problem.theory_constants() if problem.defines("theory_constants") else {})}


class LockstepInstances(Instances):
    """The adapter through which the engine samples and measures the R runs of a `Problem` together."""

    numbers_at_once = 2**11  # for each run, and a batch has up to a thousand

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return the problem's m draws ξ ~ D(x) at each point, (R, K, m, n)."""
        return self.problem.draw(x, m, rng)

    def loss(self, x: Array, draws: Array) -> Array:
        """Return the problem's f(x, ξ) for each draw, (R, K, m)."""
        return _at_each_draw(self.problem.loss, x, draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return the problem's ∇ₓf(x, ξ) for each draw, (R, K, m, d)."""
        return _at_each_draw(self.problem.loss_gradient, x, draws)

    def score(self, x: Array, draws: Array) -> Array:
        """Return the problem's ∇ₓ log Pr(ξ | x) for each draw, (R, K, m, d)."""
        return _at_each_draw(self.problem.score, x, draws)

    def objective(self, x: Array) -> Array | None:
        """Return the exact F, (R, K), or None if the problem does not define it."""
        return self.problem.objective(x) if self.problem.defines("objective") else None

    def objective_gradient(self, x: Array) -> Array | None:
        """Return the exact ∇F, (R, K, d), or None if the problem does not define it."""
        return self.problem.objective_gradient(x) if self.problem.defines("objective_gradient") else None

    @cached_property
    def _least_objective(self) -> Array:
        """F at each run's optimum, (R, 1)."""
        problem = self.problem
        return problem.objective(for_each_run(problem.optimum(), len(problem.seeds), problem.d))

    def trace_metrics(self, x: Array, objective: Array) -> Arrays:
        """Return the regret and ‖∇F‖² at x by name, each (R, K), as far as the problem knows its optimum and ∇F."""
        figures = {"regret": objective - self._least_objective} if self.problem.defines("optimum") else {}
        slope = self.objective_gradient(x)
        return figures if slope is None else figures | {"grad_norm_sq": np.vecdot(slope, slope)}

    def metrics(self, x: Array, objective: Array) -> Arrays:
        """Return all metrics of the final points x by name: the regret, ‖∇F‖², the constants and the problem's own."""
        constants = {
            name: np.full(objective.shape, value) for name, value in _constants(self.problem).items()
        }
        return self.trace_metrics(x, objective) | constants | self.problem.metrics(x)

    def details(self, x: Array) -> Arrays:
        """Return the problem's figures for each product at the prices x, such as the units sold."""
        return self.problem.product_figures(x)


def _at_each_draw(function: Callable[[Array, Array], Array], x: Array, draws: Array) -> Array:
    """Return function(x, draws), also if a single x is given for the draws of K points.

    Those draws are then passed as if of one point, as a problem never gets unequal K.
    """
    if x.shape[1] == draws.shape[1]:
        return function(x, draws)
    values = function(x, draws.reshape(len(draws), 1, -1, *draws.shape[3:]))
    return values.reshape(*draws.shape[:3], *values.shape[3:])
