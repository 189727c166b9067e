"""A location family with known truth (the paper's appendix B): ξ = ν + Ax with ν ~ N(0, σ²I).

f(x, ξ) = Σᵢ (xᵢ²/2 + b·cos xᵢ) + c·ξ with c = 1/√d in every entry, and A is diagonal. So
F(x) = Σᵢ (xᵢ²/2 + b·cos xᵢ + qᵢxᵢ) with q = Aᵀc. The paper's three assumptions hold at every x:
f has variance σ², F is M-smooth with M = 1 + b, and its Hessian is H-Lipschitz with H = b.
The form `rotated` takes the cosines of Qx for a random rotation Q, so that F is no sum over coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.keys import Dimension, NonNegative
from zobench.core.problem import REGRET, BaseProblem, Instances, Metric
from zobench.core.streams import Streams, generator
from zobench.errors import InputError
from zobench.problems.known import gaussian_offers

_RIPPLES = {"quadratic": 0.0, "nonconvex": 2.0, "rotated": 2.0}  # b
_MOST_ROTATED = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class Location(BaseProblem):
    described_metrics = (
        REGRET,
        *(Metric(name, shown=False) for name in ("grad_norm_sq", "mean_grad_norm_sq", "grad_error")),
        *(Metric(name, tunable=False, shown=False) for name in ("d", "sigma", "M", "H")),
    )

    form: Literal["quadratic", "nonconvex", "rotated"] = "quadratic"
    dimension: Dimension = 10
    sigma: NonNegative = 1.0
    strength: NonNegative = 1.0  # each |Aᵢᵢ| is this times U[0.5, 1.5], with a random sign

    @property
    def offers(self) -> tuple[str, ...]:
        return gaussian_offers(self.sigma)

    def resolved(self) -> dict[str, Any]:
        if self.form == "rotated" and (
            self.lower is not None or self.upper is not None or self.d > _MOST_ROTATED
        ):
            raise InputError(
                f"problem.form=rotated takes no bounds, within which its optimum is not known, and at most "
                f"{_MOST_ROTATED} dimensions. Choose nonconvex."
            )
        return super().resolved()

    @property
    def source(self) -> str:
        return self.form

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> "Shifted":
        problem = problems[0]
        u = np.array([generator(seed, "instance").uniform(-1, 1, problem.d) for seed in seeds])
        diagonal = problem.strength * (u + np.copysign(0.5, u))[:, None]
        if problem.form != "rotated":
            return Shifted(problem, diagonal)
        normals = np.array(
            [generator(seed, "rotation").normal(size=(problem.d, problem.d)) for seed in seeds]
        )
        return Rotated(problem, diagonal, np.linalg.qr(normals)[0])


class Shifted(Instances):
    def __init__(self, problem: Location, diagonal: Array) -> None:
        """`diagonal` is that of A, (R, 1, d)."""
        self.problem, self.diagonal, self.b = problem, diagonal, _RIPPLES[problem.form]
        self.c = 1 / np.sqrt(problem.d)
        self.q = self.c * diagonal

    def _direct_terms(self, x: Array) -> Array:
        return x * x / 2 + self.b * np.cos(x) if self.b else x * x / 2

    def _direct_slopes(self, x: Array) -> Array:
        return x - self.b * np.sin(x)

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        return self.problem.sigma * rng.normal(x.shape[1], m, x.shape[2]) + (self.diagonal * x)[:, :, None]

    def loss(self, x: Array, draws: Array) -> Array:
        return self._direct_terms(x).sum(axis=2, keepdims=True) + self.c * draws.sum(axis=3)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        return np.broadcast_to(self._direct_slopes(x)[:, :, None], draws.shape)

    def score(self, x: Array, draws: Array) -> Array:
        return self.diagonal[:, None] * (draws - (self.diagonal * x)[:, :, None]) / self.problem.sigma**2

    def objective(self, x: Array) -> Array:
        return (self._direct_terms(x) + self.q * x).sum(axis=2)

    def objective_gradient(self, x: Array) -> Array:
        return self._direct_slopes(x) + self.q

    @cached_property
    def optimum(self) -> Array:
        """The global minimiser, (R, 1, d)."""
        return self._least(self.q)

    def _least(self, q: Array) -> Array:
        """Of a sum over coordinates, each least within b of −qᵢ."""
        space = self.problem.space
        x, reach = space.clip(-q) if space else -q, self.b
        for points in (129, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9) if self.b else ():
            grid = x + reach * np.linspace(-1, 1, points)[:, None]
            grid = space.clip(grid) if space else grid
            best = (Shifted._direct_terms(self, grid) + q * grid).argmin(axis=1, keepdims=True)
            x, reach = np.take_along_axis(grid, best, axis=1), 2 * reach / (points - 1)
        return x

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        slope = self.objective_gradient(x)
        return {"regret": objective - self.objective(self.optimum), "grad_norm_sq": np.vecdot(slope, slope)}

    def metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        constants = {"d": x.shape[2], "sigma": self.problem.sigma, "M": 1 + self.b, "H": self.b}
        columns = {name: np.full(objective.shape, value) for name, value in constants.items()}
        return self.trace_metrics(x, objective) | columns


class Rotated(Shifted):
    def __init__(self, problem: Location, diagonal: Array, rotation: Array) -> None:
        """`rotation` is Q, (R, d, d)."""
        super().__init__(problem, diagonal)
        self._there, self._back = rotation[:, None], rotation.swapaxes(1, 2).copy()[:, None]

    def _direct_terms(self, x: Array) -> Array:
        return super()._direct_terms(np.vecdot(self._there, x[:, :, None]))

    def _direct_slopes(self, x: Array) -> Array:
        return np.vecdot(
            self._back, super()._direct_slopes(np.vecdot(self._there, x[:, :, None]))[:, :, None]
        )

    @cached_property
    def optimum(self) -> Array:
        return np.vecdot(self._back, self._least(np.vecdot(self._there, self.q[:, :, None]))[:, :, None])
