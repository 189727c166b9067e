"""Rivals from the packages `cma` and `nevergrad`.

Each works on z = (x − x₀) / σ₀ in the coordinates that are free to move, and is given the bounds. σ₀ is `sigma`
times the root mean square of x₀ (or times 1, at 0), but at most that share of half a coordinate's range.
"""

import importlib
from abc import abstractmethod
from dataclasses import dataclass
from importlib import metadata
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge

from zobench.core.arrays import Array
from zobench.core.keys import Positive
from zobench.errors import InputError
from zobench.methods.rivals.spsa_gains import CalibratedSPSA, ProjectedSPSA
from zobench.methods.solver import Solver

_LARGEST_SHARE = 0.6  # of half a range, that σ₀ may be


@dataclass
class _Scaled:
    """Another package's optimiser, with the origin and units that turn its scaled coordinates z into x."""

    inner: Any
    x0: Array
    unit: Array  # 0 where the bounds fix a coordinate
    candidates: Any = None

    def x(self, z: Array) -> Array:
        """Return the points x (..., d) for the optimiser's scaled coordinates `z`."""
        full = np.zeros((*z.shape[:-1], len(self.x0)))
        full[..., self.unit > 0] = z[..., : np.count_nonzero(self.unit)]
        return self.x0 + self.unit * full


@dataclass(frozen=True, kw_only=True)
class Packaged(Solver):
    """The base class of a solver from another package, which works in scaled coordinates z = (x − x₀) / σ₀."""

    package: ClassVar[str]

    sigma: Positive = 0.5

    @classmethod
    def library_version(cls) -> str:
        """Return the package's version, or raise an `InputError` if it is not installed."""
        try:
            return metadata.version(cls.package)
        except metadata.PackageNotFoundError:
            raise InputError(
                f"{cls.__name__} needs the package {cls.package}. Run: pip install {cls.package}"
            ) from None

    @abstractmethod
    def optimiser(self, library: Any, bounds: Array, budget: int, rng: np.random.Generator) -> Any:
        """Return a new optimiser of the package, which starts at 0 with a standard deviation of
        1. The bounds are (2, d).
        """

    def start(self, x0: Array, lower: Array, upper: Array, budget: int, rng: np.random.Generator) -> Any:
        """Import the package, and return a new optimiser of it that works in scaled coordinates around x0."""
        size = self.sigma * (np.sqrt(np.mean(x0**2)) or 1.0)
        unit = np.minimum(size, min(self.sigma, _LARGEST_SHARE) * (upper - lower) / 2)
        free = unit > 0
        # `cma` fails in one dimension, so it gets a spare one that does nothing.
        spare = np.ones(max(0, 2 - free.sum()))
        low, high = ((side - x0)[free] / unit[free] for side in (lower, upper))
        bounds = np.array([np.append(low, -10 * spare), np.append(high, 10 * spare)])
        return _Scaled(self.optimiser(importlib.import_module(self.package), bounds, budget, rng), x0, unit)


@dataclass(frozen=True, kw_only=True)
class CMA(Packaged):
    """CMA-ES (Hansen). It runs to the end of the budget, and returns the mean of its distribution."""

    package = "cma"

    popsize: Annotated[int, Ge(4)] | None = None  # None: the package's 4 + 3·ln d

    def least_points(self, d: int) -> int:
        """Return the population size: `popsize`, or else the package's default of 4 + 3·ln d."""
        return self.popsize or 4 + int(3 * np.log(d))

    def optimiser(self, library: Any, bounds: Array, budget: int, rng: np.random.Generator) -> Any:
        """Return a new, silent CMA-ES that starts at 0 and takes its random numbers from `rng`."""
        options = {"randn": lambda *shape: rng.standard_normal(shape), "seed": np.nan, "verbose": -9}
        if np.isfinite(bounds).any():
            options["bounds"] = bounds.tolist()
        d = bounds.shape[1]
        return library.CMAEvolutionStrategy(np.zeros(d), 1.0, options | {"popsize": self.least_points(d)})

    def ask(self, optimiser: _Scaled) -> Array:
        """Return the points of the next generation, and keep its candidates for `tell`."""
        optimiser.candidates = optimiser.inner.ask()
        return optimiser.x(np.array(optimiser.candidates))

    def tell(self, optimiser: _Scaled, points: Array, losses: Array) -> None:
        """Pass the losses of the last generation to CMA-ES."""
        optimiser.inner.tell(optimiser.candidates, losses.tolist())

    def recommend(self, optimiser: _Scaled) -> Array:
        """Return the mean of CMA-ES's search distribution, as a point x."""
        return optimiser.x(np.asarray(optimiser.inner.to_phenotype(optimiser.inner.mean)))


class _Nevergrad(Packaged):
    """The optimiser that Nevergrad registers under the subclass's name."""

    package = "nevergrad"

    def optimiser(self, library: Any, bounds: Array, budget: int, rng: np.random.Generator) -> Any:
        """Return a new Nevergrad optimiser of this class's name, within `bounds` and seeded from `rng`."""
        space = library.p.Array(shape=bounds.shape[1:])
        if np.isfinite(bounds).any():
            space.set_bounds(*np.clip(bounds, -1e12, 1e12))
        space.random_state = np.random.RandomState(rng.integers(2**32))
        return library.optimizers.registry[type(self).__name__](space, budget=budget)

    def ask(self, optimiser: _Scaled) -> Array:
        """Return Nevergrad's next point, (1, d), and keep its candidate for `tell`."""
        return self._points(optimiser, [optimiser.inner.ask()])

    def _points(self, optimiser: _Scaled, candidates: list[Any]) -> Array:
        """Keep Nevergrad's `candidates` for the next `tell`, and return them as points x."""
        optimiser.candidates = candidates
        return optimiser.x(np.array([candidate.value for candidate in candidates]))

    def tell(self, optimiser: _Scaled, points: Array, losses: Array) -> None:
        """Pass the loss of each candidate of the last `ask` to Nevergrad."""
        for candidate, loss in zip(optimiser.candidates, losses.tolist(), strict=True):
            optimiser.inner.tell(candidate, loss)

    def recommend(self, optimiser: _Scaled) -> Array:
        """Return the point that Nevergrad recommends so far."""
        return optimiser.x(optimiser.inner.recommend().value)


class TBPSA(_Nevergrad):
    """Test-based population size adaptation, Nevergrad's evolution strategy for noisy losses."""

    def least_points(self, d: int) -> int:
        """Return 4d, the size of the first generation."""
        return 4 * d

    def ask_compared(self, optimiser: _Scaled) -> Array:
        """Return all points that the current generation still lacks, and keep their candidates for `tell`."""
        inner = optimiser.inner
        return self._points(
            optimiser, [inner.ask() for _ in range(inner.popsize.llambda - len(inner.children))]
        )


@dataclass(frozen=True, kw_only=True)
class SPSA(_Nevergrad):
    """Nevergrad's SPSA, which steps along differences of pairs of points, kept within the bounds.

    Its radius is σ₀/10 at first, and `a` is the gain of its steps in z.
    """

    takes_differences = True

    a: Positive | None = None  # None: the gain and the radius are calibrated

    def least_points(self, d: int) -> int:
        """Return 3: a pair of points, and the next point, at which the step is taken."""
        return 3  # a pair is taken in when the next point is asked for

    def ask_compared(self, optimiser: _Scaled) -> Array:
        """Return the next pair of points, or a single one while calibrating, and keep the candidates for `tell`."""
        return self._points(optimiser, optimiser.inner.ask_pair())

    def optimiser(self, library: Any, bounds: Array, budget: int, rng: np.random.Generator) -> Any:
        """Return a new SPSA that is clipped to `bounds`, and calibrates its own step size unless `a` is given."""
        # Nevergrad reflects points at a bound, so there both of a pair would be the same point.
        inner = super().optimiser(library, np.full(bounds.shape, np.inf), budget, rng)
        if self.a is None:
            return CalibratedSPSA(inner, bounds, budget, rng)
        inner.a = self.a
        return ProjectedSPSA(inner, bounds)
