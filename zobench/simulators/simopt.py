"""The problems of SimOpt that have no stochastic constraint, from the package simoptlib."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array, default_names, vector
from zobench.core.keys import omit_if_default
from zobench.core.problem import BaseProblem
from zobench.errors import InputError, unknown
from zobench.simulators.instances import SimulatorInstances
from zobench.simulators.simulator import Simulator
from zobench.space.building import space_around
from zobench.space.space import Space

# The package has its constraints only as code. These hold for its default factors, and a test compares the two.
_CONSTRAINTS = {
    "AMUSEMENTPARK-1": [" + ".join(default_names(7)) + " <= 350"],
    "FACSIZE-2": ["x1 + x2 + x3 <= 500"],
    "NETWORK-1": [" + ".join(default_names(10)) + " = 1"],
    "RMITD-1": ["x1 >= x2 >= x3"],
    "TABLEALLOCATION-1": ["2*x1 + 4*x2 + 6*x3 + 8*x4 <= 80"],
}
_INCREMENTS = {"IRONORE-1": [0, 1, 0, 0]}  # of the mixed problems
_SEED_LIMIT = 4_294_944_443  # the smaller modulus of its generator


@cache
def catalogue() -> dict[str, Any]:
    """Return SimOpt's problem classes by name, or raise an error that says how to install the package."""
    os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # its compiled generator gives the same numbers
    try:
        from simopt.directory import problem_directory
    except ImportError:
        raise InputError(
            "problem=simopt needs the package simoptlib, and Python below 3.14. "
            "In zobench's folder, run: pip install '.[simopt]'"
        ) from None
    return dict(problem_directory)


def supported_names() -> list[str]:
    """Return the names of the problems that zobench can run: those with only bounds or known linear constraints."""
    in_a_box = [name for name, kind in catalogue().items() if kind.constraint_type.name == "BOX"]
    return sorted({*in_a_box, *_CONSTRAINTS, "EXAMPLE-2"} & set(catalogue()))


def _increment(name: str) -> Any:
    """Return the spacing of a SimOpt problem's allowed values: 1 if it is discrete, a list by coordinate if it is
    mixed, and None if it is continuous.
    """
    return _INCREMENTS.get(name, 1 if catalogue()[name].variable_type.name == "DISCRETE" else None)


class Replication:
    """A SimOpt problem as a loss function f(x, rng), each call of which simulates its model once, seeded from `rng`."""

    def __init__(self, name: str) -> None:
        self._problem = catalogue()[name]()
        self._steps = np.broadcast_to(_increment(name) or 0, self._problem.dim)
        from mrg32k3a.mrg32k3a import MRG32k3a
        from simopt.problem import Solution

        self._generator, self._solution, self.__qualname__ = MRG32k3a, Solution, name

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        values = (
            round(value) if step else value for value, step in zip(x.tolist(), self._steps, strict=True)
        )
        solution = self._solution(tuple(values), self._problem)
        seeds = rng.integers(1, _SEED_LIMIT, (self._problem.model.n_rngs, 6)).tolist()
        solution.attach_rngs([self._generator(tuple(seed)) for seed in seeds], copy=False)
        self._problem.simulate(solution, 1)
        return float(solution.objectives[0][0])


class _Facts(NamedTuple):
    """A SimOpt problem's own bounds, start and budget, and whether it is maximised."""

    lower: list[float]
    upper: list[float]
    x0: Sequence[float]
    budget: int
    maximize: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class SimOpt(BaseProblem):
    """`problem=simopt`: the problem of SimOpt with this `name`, with its own start, bounds and budget."""

    lockstep = False
    offers = ()

    name: str | None = None
    on_failure: Literal["raise", "skip", "avoid"] = omit_if_default("raise")

    @cached_property
    def _facts(self) -> _Facts:
        """The bounds, start, budget and direction that SimOpt gives this problem; an unknown or unsupported name
        raises.
        """
        if self.name in catalogue() and self.name not in supported_names():
            raise InputError(
                f"SimOpt's {self.name} has stochastic constraints, or is only an example. "
                f"zobench takes {', '.join(supported_names())}."
            )
        if self.name not in supported_names():
            raise unknown("problem.name", self.name, supported_names())
        own = catalogue()[self.name]()
        return _Facts(
            lower=list(own.lower_bounds),
            upper=list(own.upper_bounds),
            x0=own.factors["initial_solution"],
            budget=int(own.factors["budget"]),
            maximize=bool(own.minmax[0] > 0),
        )

    @cached_property
    def start(self) -> Array:
        """x₀: `problem.x0` if it is set, or else SimOpt's initial solution."""
        return vector("problem.x0", self._facts.x0 if self.x0 is None else self.x0, len(self._facts.x0))

    @cached_property
    def space(self) -> Space | None:
        """The allowed points, from SimOpt's bounds (unless the user sets others) and the constraints and increments of
        both.
        """
        lower = self._facts.lower if self.lower is None else self.lower
        upper = self._facts.upper if self.upper is None else self.upper
        constraints = [_CONSTRAINTS.get(self.source), self.constraints]
        return space_around(
            self.start, lower, upper, self.increment, constraints, integrality=_increment(self.source)
        )

    @property
    def maximize(self) -> bool:  # type: ignore[override]
        """True if SimOpt maximises this problem's objective."""
        return self._facts.maximize

    @property
    def own_budget(self) -> int:
        """The number of samples that SimOpt gives this problem as its budget."""
        return self._facts.budget

    @property
    def source(self) -> str:
        """The problem's name in SimOpt, for labels."""
        return str(self.name)

    @property
    def versions(self) -> dict[str, str]:
        """The installed version of simoptlib, under that name."""
        return {"simoptlib": metadata.version("simoptlib")}

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The coordinates' names: x1, x2, …."""
        return default_names(self.d)

    def simulator(self) -> Simulator:
        """Build the simulator of one run."""
        return Simulator(Replication(self.source), (), False)

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> SimulatorInstances:
        """Return the `SimulatorInstances` through which one run samples SimOpt's model of the single problem given."""
        (problem,) = problems
        return SimulatorInstances(problem.simulator, seeds[0], problem.maximize)
