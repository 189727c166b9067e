"""Rivals from the packages `cma` and `nevergrad`, driven through our oracle.

Each works on z = (x − x₀) / σ₀, where σ₀ is `sigma` times the root mean square of x₀ (or times 1, at 0).
"""

import importlib
import warnings
from abc import abstractmethod
from dataclasses import dataclass
from importlib import metadata
from typing import Any, ClassVar

import numpy as np

from zobench import checks
from zobench.core.arrays import Array, State
from zobench.core.method import Method, Observed, Query, Run, X
from zobench.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Packaged(Method):
    package: ClassVar[str]
    lockstep = False

    sigma: float = 0.5
    m: int = 1  # the package is told the mean of m draws

    def __post_init__(self) -> None:
        checks.number("estimator.sigma", self.sigma, above=0)

    @classmethod
    def library_version(cls) -> str:
        try:
            return metadata.version(cls.package)
        except metadata.PackageNotFoundError:
            raise InputError(
                f"{cls.__name__} needs the package {cls.package}. Install zobench with its extra: '.[rivals]'."
            ) from None

    @abstractmethod
    def start(self, library: Any, d: int, evaluations: int, rng: np.random.Generator) -> Any:
        """The package's optimiser."""

    @abstractmethod
    def propose(self, optimiser: Any) -> tuple[Any, Array]:
        """The package's candidates, and their z as (K, d)."""

    @abstractmethod
    def learn(self, optimiser: Any, candidates: Any, losses: list[float]) -> None: ...

    @abstractmethod
    def recommend(self, optimiser: Any) -> Array: ...

    def init(self, run: Run) -> State:
        with warnings.catch_warnings(action="ignore"):
            library = importlib.import_module(self.package)
            optimiser = self.start(library, run.x0.shape[1], run.budget // self.m, run.rng.generators[0])
        unit = self.sigma * (np.sqrt(np.mean(run.x0**2)) or 1.0)
        state: dict[str, Any] = {X: run.x0.copy(), "optimiser": optimiser, "unit": unit, "run": run}
        return state

    def ask(self, run: Run, state: State) -> Query | None:
        with warnings.catch_warnings(action="ignore"):
            state["candidates"], z = self.propose(state["optimiser"])
        query = Query((run.x0 + state["unit"] * z)[None], self.m)
        return query if run.spent + query.samples <= run.budget else None

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        with warnings.catch_warnings(action="ignore"):
            self.learn(state["optimiser"], state["candidates"], observed.mean.ravel().tolist())
        state[X] = observed.points.mean(axis=1)  # enough to notice divergence; a recommendation is dear
        run.iteration += 1

    def current(self, state: State) -> Array:
        run: Any = state["run"]
        return run.project(run.x0 + state["unit"] * self.recommend(state["optimiser"]))


@dataclass(frozen=True, kw_only=True)
class CMA(Packaged):
    """CMA-ES (Hansen). It runs to the end of the budget, and returns the mean of its distribution."""

    package = "cma"

    popsize: int | None = None  # None: the package's 4 + 3·ln d

    def _population(self, d: int) -> int:
        if self.popsize is None:
            return 4 + int(3 * np.log(d))
        return checks.integer("estimator.popsize", self.popsize, least=4)

    def least_budget(self, d: int) -> int:
        return self._population(d) * self.m

    def start(self, library: Any, d: int, evaluations: int, rng: np.random.Generator) -> Any:
        options = {"randn": lambda *shape: rng.standard_normal(shape), "seed": np.nan, "verbose": -9}
        return library.CMAEvolutionStrategy(np.zeros(d), 1.0, options | {"popsize": self._population(d)})

    def propose(self, optimiser: Any) -> tuple[Any, Array]:
        candidates = optimiser.ask()
        return candidates, np.array(candidates)

    def learn(self, optimiser: Any, candidates: Any, losses: list[float]) -> None:
        optimiser.tell(candidates, losses)

    def recommend(self, optimiser: Any) -> Array:
        return optimiser.mean


class _Nevergrad(Packaged):
    package = "nevergrad"

    def start(self, library: Any, d: int, evaluations: int, rng: np.random.Generator) -> Any:
        space = library.p.Array(shape=(d,))
        space.random_state = np.random.RandomState(rng.integers(2**32))
        return library.optimizers.registry[type(self).__name__](space, budget=evaluations)

    def propose(self, optimiser: Any) -> tuple[Any, Array]:
        candidate = optimiser.ask()
        return candidate, candidate.value[None]

    def learn(self, optimiser: Any, candidates: Any, losses: list[float]) -> None:
        optimiser.tell(candidates, losses[0])

    def recommend(self, optimiser: Any) -> Array:
        return optimiser.recommend().value


class TBPSA(_Nevergrad):
    """Test-based population size adaptation, Nevergrad's evolution strategy for noisy losses."""

    def least_budget(self, d: int) -> int:
        return 4 * d * self.m


@dataclass(frozen=True, kw_only=True)
class SPSA(_Nevergrad):
    """Nevergrad's SPSA. Its radius is σ₀/10 at first, and `a` is the gain of its steps in z."""

    a: float = 1e-5

    def least_budget(self, d: int) -> int:
        checks.number("estimator.a", self.a, above=0)
        return 3 * self.m  # a pair is taken in when the next point is asked for

    def start(self, library: Any, d: int, evaluations: int, rng: np.random.Generator) -> Any:
        optimiser = super().start(library, d, evaluations, rng)
        optimiser.a = self.a
        return optimiser
