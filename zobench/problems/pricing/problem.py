"""The keys of the pricing problem, and its price list. market.py has the model."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from zobench.core import checks, limits
from zobench.core.arrays import Array, Arrays, vector
from zobench.core.keys import Count, Dimension
from zobench.core.streams import Streams, generator
from zobench.errors import InputError
from zobench.problems import published
from zobench.problems.datasets import FileFormat, PriceList
from zobench.problems.interface import Problem

if TYPE_CHECKING:
    from zobench.problems.pricing.market import Market

_PAPER_PRODUCTS, _PAPER_START = 30, 0.5


@dataclass(frozen=True, kw_only=True)
class Pricing(FileFormat, Problem):
    """The paper's multiproduct pricing, on a published week's prices, a user's price list, or synthetic prices."""

    pooled = ("week", "price_seed")

    week: int | None = None
    prices: str | None = None
    price_seed: Annotated[int, Ge(0)] = 0
    products: Dimension | None = None
    buyers: Annotated[Count, Le(limits.BUYERS)] = 120
    cost_ratio: Any = (0.25, 0.5)
    column: str | None = None

    @cached_property
    def price_list(self) -> PriceList:
        """The whole price list in its own units: read from `prices`, downloaded for `week`, or else synthetic."""
        if self.week is not None and self.prices is not None:
            raise InputError("problem.week and problem.prices both name a price list. Set only one of them.")
        if self.prices is not None:
            from zobench.tables.prices import read_prices

            return read_prices(Path(self.prices).expanduser(), self, self.column)
        if self.week is None:
            return PriceList(synthetic_prices(self.products or _PAPER_PRODUCTS, self.price_seed), (), "")
        if self.week not in published.WEEKS:
            weeks = ", ".join(map(str, published.WEEKS))
            raise InputError(f"there are no prices for problem.week={self.week}. Choose one of {weeks}.")
        file = published.WEEKS[self.week]
        return PriceList(np.loadtxt(published.fetch(file), encoding="utf-8-sig"), (), file.sha256)

    @cached_property
    def theta(self) -> Array:
        """θ, the usual prices of the products in use, divided by the highest of them, (n,)."""
        prices = self.price_list.prices
        count = self.products or (_PAPER_PRODUCTS if self.prices is None else len(prices))
        if count > len(prices):
            raise InputError(
                f"problem.products is {count}, but {self.source} has {len(prices)} prices. Ask for fewer."
            )
        return prices[:count] / prices[:count].max()

    @cached_property
    def start(self) -> Array:
        """The starting prices x₀, (n,): `x0` if set, else a user's own scaled prices, or else the paper's 0.5."""
        if self.x0 is not None or self.prices is None:
            return vector("problem.x0", _PAPER_START if self.x0 is None else self.x0, len(self.theta))
        # From one price for all, a cheap item would sell nothing, and so never learn that it is too dear.
        low, high = _bound_vector("lower", self.lower, -np.inf), _bound_vector("upper", self.upper, np.inf)
        fits = {len(low), len(high)} <= {1, len(self.theta)}
        return np.clip(self.theta, low, high) if fits else self.theta

    @cached_property
    def cost_range(self) -> tuple[float, ...]:
        """The least and the greatest unit cost as a share of a product's usual price, checked from `cost_ratio`."""
        ends = self.cost_ratio if isinstance(self.cost_ratio, list | tuple) else [self.cost_ratio] * 2
        ends = [checks.number("problem.cost_ratio", end, least=0) for end in ends]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(
                f"problem.cost_ratio must be [low,high] with low ≤ high, but is {self.cost_ratio}."
            )
        return tuple(ends)

    def resolve_keys(self) -> dict[str, Any]:
        """Check the keys and read the prices, and return the number of `products`, with `x0` if it is the paper's
        default.
        """
        _ = self.cost_range, self.space
        has_papers_start = self.x0 is None and self.prices is None
        return {"products": self.d} | ({"x0": _PAPER_START} if has_papers_start else {})

    @property
    def source(self) -> str:
        """Where the prices come from, for labels: the file's name, the week, or "synthetic"."""
        if self.prices is not None:
            return Path(self.prices).name
        return "synthetic" if self.week is None else f"week {self.week}"

    @property
    def checksums(self) -> dict[str, str]:
        """The checksum of the price file by its name, or {} for synthetic prices."""
        name = self.source if self.week is None else published.WEEKS[self.week].name
        return {name: self.price_list.checksum} if self.price_list.checksum else {}

    @property
    def numbers_read(self) -> Sequence[Any]:
        """The array of the whole list's prices, alone in a tuple."""
        return (self.price_list.prices,)

    @property
    def notes(self) -> tuple[str, ...]:
        """Messages on what was guessed or changed in reading the price list."""
        return self.price_list.notes

    @property
    def list_prices(self) -> Sequence[tuple[str, float]]:
        """The name and original price of each product in use from a user's price list; empty without one."""
        named = zip(self.price_list.names, self.price_list.prices[: self.d].tolist(), strict=False)
        return () if self.prices is None else list(named)

    @property
    def shape(self) -> Hashable:
        """The numbers of products and of buyers, which must be equal for runs that advance together."""
        return self.d, self.buyers

    def draw_instance(self, rng: np.random.Generator) -> Arrays:
        """Return the usual prices `theta`, and unit costs `w` that are random shares of them.

        So runs of different weeks can share a batch.
        """
        low, high = self.cost_range
        return {"theta": self.theta, "w": (low + (high - low) * rng.random(self.d)) * self.theta}

    @cached_property
    def _market(self) -> "Market":
        """The `Market` that computes demand and loss for this problem's runs."""
        from zobench.problems.pricing.market import Market  # Numba loads only where runs are made

        return Market(self.instance["theta"][:, 0], self.instance["w"][:, 0], self.buyers, self.space)

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m draws of the units sold at each point x, (R, K, m, n)."""
        return self._market.draw(x, m, rng)

    def loss(self, x: Array, draws: Array) -> Array:
        """Return the production cost minus the revenue, (R, K, m)."""
        return self._market.loss(x, draws)

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf = −ξ, minus the units sold, (R, K, m, n)."""
        return -draws.astype(float)

    def score(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓ log Pr(ξ | x) = −γ(ξ − Eξ), (R, K, m, n)."""
        return -self._market.gamma[:, None, None] * (draws - self._market.mean_sales(x)[:, :, None])

    def objective(self, x: Array) -> Array:
        """Return the exact F, minus the expected profit, (R, K)."""
        return self._market.objective(x)

    def optimum(self) -> Array:
        """Return the best prices that a search finds, (R, 1, n)."""
        return self._market.best_known()[:, None]

    def product_figures(self, x: Array) -> Arrays:
        """Return the expected units sold of each product at the prices x, (R, K, n), under the name "sold"."""
        return {"sold": self._market.mean_sales(x)}


def _bound_vector(name: str, given: Any, absent: float) -> Array:
    """Return the value of problem.lower or problem.upper as an array, with `absent` for each missing bound."""
    entries = [absent if each is None else each for each in np.ravel(given)]
    return vector(f"problem.{name}", entries, None, finite=False)


def synthetic_prices(count: int, seed: int) -> Array:
    """Return a stand-in for a week's prices: log-normal around 220, with a few dear items."""
    spread = generator(seed, "synthetic prices").standard_normal(count)
    return np.round(220 * np.exp(math.log(1.8) * spread))
