"""A location family with known truth (the paper's appendix B): ξ = ν + Ax with ν ~ N(0, σ²I).

f(x, ξ) = Σᵢ (xᵢ²/2 + b·cos xᵢ) + c·ξ with c = 1/√d in every entry, and A is diagonal. So
F(x) = Σᵢ (xᵢ²/2 + b·cos xᵢ + qᵢxᵢ) with q = Aᵀc. The paper's three assumptions hold at every x:
f has variance σ², F is M-smooth with M = 1 + b, and its Hessian is H-Lipschitz with H = b.
The form `rotated` takes the cosines of Qx for a random rotation Q, so that F is no sum over coordinates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Dimension, NonNegative
from zobench.core.streams import Streams, generator
from zobench.errors import InputError
from zobench.problems.interface import Problem
from zobench.problems.known import offers_at_noise

_RIPPLES = {"quadratic": 0.0, "nonconvex": 2.0, "rotated": 2.0}  # b
_MOST_ROTATED = 300  # dimensions
_SEARCH_GRIDS = (129, *[9] * 11)  # the points of ever finer grids, each around the best of the one before


@dataclass(frozen=True, kw_only=True)
class Location(Problem):
    """A test problem with draws ξ = noise + Ax, whose F, ∇F, optimum and smoothness constants are all known.

    The top of this file states the model.
    """

    location_family = True

    form: Literal["quadratic", "nonconvex", "rotated"] = "quadratic"
    dimension: Dimension = 10
    sigma: NonNegative = 1.0
    strength: NonNegative = 1.0  # each |Aᵢᵢ| is this times U[0.5, 1.5], with a random sign

    @property
    def offers(self) -> tuple[str, ...]:
        """The names of what methods may use beside sampled losses, without "score" if there is no noise."""
        return offers_at_noise(super().offers, self.sigma)

    def resolve_keys(self) -> dict[str, Any]:
        """Check the keys and return {}; raise if the form "rotated" has bounds or too many dimensions."""
        has_bounds = self.lower is not None or self.upper is not None
        if self.form == "rotated" and (has_bounds or self.d > _MOST_ROTATED):
            raise InputError(
                f"problem.form=rotated takes no bounds, within which its optimum is not known, and at most "
                f"{_MOST_ROTATED} dimensions. Choose nonconvex."
            )
        return super().resolve_keys()

    @property
    def source(self) -> str:
        """The name of the problem's `form`, for labels."""
        return self.form

    @cached_property
    def b(self) -> float:
        """The amplitude of the cosine terms in the loss, which is 0 for the form "quadratic"."""
        return _RIPPLES[self.form]

    @cached_property
    def c(self) -> float:
        """The weight of each entry of ξ in the loss."""
        return 1 / np.sqrt(self.d)

    def draw_instance(self, rng: np.random.Generator) -> Arrays:
        """Return the random diagonal of A in ξ = noise + Ax, and q, the coefficients of the linear term that it adds to
        F.
        """
        u = rng.uniform(-1, 1, self.d)
        diagonal = self.strength * (u + np.copysign(0.5, u))
        return {"diagonal": diagonal, "q": self.c * diagonal}

    @cached_property
    def _rotations(self) -> tuple[Array, Array]:
        """Each run's random rotation matrix Q and its inverse, each (R, 1, d, d)."""
        normals = np.array([generator(seed, "rotation").normal(size=(self.d, self.d)) for seed in self.seeds])
        rotation = np.linalg.qr(normals)[0]
        return rotation[:, None], rotation.swapaxes(1, 2).copy()[:, None]

    def _rotate(self, x: Array) -> Array:
        """Return x turned by each run's random rotation if the form is "rotated", and otherwise x itself."""
        return np.vecdot(self._rotations[0], x[:, :, None]) if self.form == "rotated" else x

    def _rotate_back(self, y: Array) -> Array:
        """Undo `_rotate` on `y`, and return the result."""
        return np.vecdot(self._rotations[1], y[:, :, None]) if self.form == "rotated" else y

    def _terms(self, y: Array) -> Array:
        """Return the loss's term yᵢ²/2 + b·cos yᵢ for each coordinate of `y`."""
        return y * y / 2 + self.b * np.cos(y) if self.b else y * y / 2

    def _slopes(self, x: Array) -> Array:
        """Return ∇ₓf, which is the same for all ξ."""
        y = self._rotate(x)
        return self._rotate_back(y - self.b * np.sin(y))

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m draws ξ = Ax + Gaussian noise at each point, (R, K, m, d)."""
        return (
            self.sigma * rng.normal(x.shape[1], m, x.shape[2]) + (self.instance["diagonal"] * x)[:, :, None]
        )

    def loss(self, x: Array, draws: Array) -> Array:
        """Return f(x, ξ), (R, K, m): the quadratic and cosine terms of x, plus a scaled sum of ξ."""
        return self._terms(self._rotate(x)).sum(axis=2, keepdims=True) + self.c * draws.sum(axis=3)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf, repeated for each draw, (R, K, m, d)."""
        return np.broadcast_to(self._slopes(x)[:, :, None], draws.shape)

    def score(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓ log Pr(ξ | x) of the Gaussian draws, (R, K, m, d)."""
        diagonal = self.instance["diagonal"]
        return diagonal[:, None] * (draws - (diagonal * x)[:, :, None]) / self.sigma**2

    def objective(self, x: Array) -> Array:
        """Return the exact F, (R, K)."""
        return (self._terms(self._rotate(x)) + self.instance["q"] * x).sum(axis=2)

    def objective_gradient(self, x: Array) -> Array:
        """Return the exact ∇F, (R, K, d)."""
        return self._slopes(x) + self.instance["q"]

    def optimum(self) -> Array:
        """Return the global minimiser. Along the rotated axes F is a sum of terms, each least within b of −qᵢ."""
        q = self._rotate(self.instance["q"])
        y, reach = self.clip(-q), self.b
        if not self.b:
            return self._rotate_back(y)
        for points in _SEARCH_GRIDS:
            grid = self.clip(y + reach * np.linspace(-1, 1, points)[:, None])
            best = (self._terms(grid) + q * grid).argmin(axis=1, keepdims=True)
            y, reach = np.take_along_axis(grid, best, axis=1), 2 * reach / (points - 1)
        return self._rotate_back(y)

    def theory_constants(self) -> dict[str, float]:
        """Return the standard deviation "sigma" of f, and the Lipschitz constants "M" of ∇F and "H" of its Hessian."""
        return {"sigma": self.sigma, "M": 1 + self.b, "H": self.b}
