"""The continuous problems with box bounds of SimOpt, from the package simoptlib."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Any, Literal, Self

import numpy as np

from zobench.core.arrays import Array, Box, box_around, numbered, vector
from zobench.core.problem import Problem
from zobench.errors import InputError, unknown
from zobench.keys import quiet
from zobench.problems.custom.instances import Simulated
from zobench.problems.custom.simulator import Simulator

_SEED_LIMIT = 4_294_944_443  # the smaller modulus of its generator


@cache
def catalogue() -> dict[str, Any]:
    os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # its compiled generator gives the same numbers
    try:
        from simopt.directory import problem_directory
    except ImportError:
        raise InputError(
            "problem=simopt needs the package simoptlib, and Python below 3.14. "
            "Install zobench with its extra: '.[simopt]'."
        ) from None
    return dict(problem_directory)


def usable() -> list[str]:
    kinds = {name: (own.constraint_type.name, own.variable_type.name) for name, own in catalogue().items()}
    return sorted(name for name, kind in kinds.items() if kind == ("BOX", "CONTINUOUS"))


class Replication:
    """One replication of the package's model, on generators that are seeded from ours."""

    def __init__(self, name: str) -> None:
        self._problem = catalogue()[name]()
        from mrg32k3a.mrg32k3a import MRG32k3a
        from simopt.problem import Solution

        self._generator, self._solution, self.__qualname__ = MRG32k3a, Solution, name

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        solution = self._solution(tuple(x.tolist()), self._problem)
        seeds = rng.integers(1, _SEED_LIMIT, (self._problem.model.n_rngs, 6)).tolist()
        solution.attach_rngs([self._generator(tuple(seed)) for seed in seeds], copy=False)
        self._problem.simulate(solution, 1)
        return float(solution.objectives[0][0])


@dataclass(frozen=True, eq=False, kw_only=True)
class SimOpt(Problem):
    lockstep = False
    offers = ()

    name: str | None = None
    on_failure: Literal["raise", "skip", "avoid"] = quiet("raise")

    @cached_property
    def _facts(self) -> dict[str, Any]:
        if self.name in catalogue() and self.name not in usable():
            own = catalogue()[self.name]
            raise InputError(
                f"SimOpt's {self.name} has {own.variable_type.name.lower()} variables, and its constraints are "
                f"{own.constraint_type.name.lower()}. zobench takes continuous ones in a box: {', '.join(usable())}."
            )
        if self.name not in usable():
            raise unknown("problem.name", self.name, usable())
        own = catalogue()[self.name]()
        bounds = {"lower": list(own.lower_bounds), "upper": list(own.upper_bounds)}
        return bounds | {
            "x0": own.factors["initial_solution"],
            "budget": own.factors["budget"],
            "sense": own.minmax[0],
        }

    @cached_property
    def start(self) -> Array:
        return vector("problem.x0", self._facts["x0"] if self.x0 is None else self.x0, len(self._facts["x0"]))

    @cached_property
    def box(self) -> Box | None:
        sides = {"lower": self.lower, "upper": self.upper}
        return box_around(
            self.start, *(self._facts[side] if own is None else own for side, own in sides.items())
        )

    @property
    def maximize(self) -> bool:  # type: ignore[override]
        return bool(self._facts["sense"] > 0)

    @property
    def own_budget(self) -> int:
        return int(self._facts["budget"])

    @property
    def source(self) -> str:
        return str(self.name)

    @property
    def versions(self) -> dict[str, str]:
        return {"simoptlib": metadata.version("simoptlib")}

    @property
    def coordinates(self) -> tuple[str, ...]:
        return numbered(self.d)

    def simulator(self) -> Simulator:
        return Simulator(Replication(self.source), (), False)

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Simulated:
        (problem,) = problems
        return Simulated(problem.simulator, seeds[0], problem.maximize)
