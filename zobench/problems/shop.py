"""A shop with a calendar. x holds its prices, ξ the units that it sells on the next day, and f is minus the profit.

A product's buyers have log-logistic reservation prices, and with competition some who leave it buy another.
The calendars follow the statistics of a restaurant, of bakeries and of a bicycle hire. F is the loss on an average
one of the first 119 days, closed days included, once customers have got used to the prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from annotated_types import Ge, Le

from zobench.core.arrays import Array, vector
from zobench.core.keys import omit_if_default
from zobench.core.problem import REGRET, BaseProblem, Instances
from zobench.core.streams import Streams, generator
from zobench.errors import InputError

if TYPE_CHECKING:
    from zobench.space.space import Space

DAYS = 119
MENU = {"soup": 5.5, "cake": 3.8, "salad": 7.2, "coffee": 2.9, "burger": 9.5, "juice": 4.2, "steak": 14.0}
_OUTLIER_SD, _YEAR = 0.7, 365
_LEAVING_RATE, _REFERENCE_RATE = 1 / 21, 0.15  # the share of the way that each memory moves in a day
Strength = Annotated[float, Ge(0), Le(3)]


class Business(NamedTuple):
    """The statistics of the daily visitors of one kind of business."""

    week: tuple[float, ...]  # Monday to Sunday
    season: float  # its amplitude
    trend: float  # a year
    shock: float  # the sd of its logarithm
    memory: float  # its lag-1 correlation
    closed: float  # the share of days on which it is closed without notice
    outliers: float  # the share of days that are far busier or quieter than the rest


KINDS = (
    Business((0.81, 0.90, 0.98, 0.97, 1.15, 1.50, 0.68), 0.06, 0.01, 0.19, 0.10, 0.007, 0.026),
    Business((0.95, 0.89, 0.89, 0.92, 1.03, 1.28, 0.99), 0.06, -0.12, 0.18, 0.22, 0.021, 0.026),
    Business((0.95, 0.89, 0.89, 0.92, 1.03, 1.28, 0.00), 0.06, -0.12, 0.18, 0.22, 0.021, 0.026),
    Business((0.97, 1.01, 1.00, 1.03, 1.05, 1.00, 0.94), 0.40, 0.69, 0.20, 0.80, 0.000, 0.040),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Shop(BaseProblem):
    """The problem of pricing in a simulated shop, in which each sample is a day's sales. `Shops` has the model."""

    pooled = ("products", "competition")
    described_metrics = (REGRET,)
    own_budget = DAYS

    products: Annotated[int, Ge(3), Le(len(MENU))] = 5
    competition: bool = True
    below: Annotated[float, Ge(0), Le(0.3)] = 0.2  # about how far x₀ lies below the best prices, as a share
    has_effect: bool = True  # False: prices change nothing
    complements: Strength = omit_if_default(0.0)  # how much the first price lowers the other products' sales
    leavers: Strength = omit_if_default(0.0)  # how much higher prices drive visitors away, over weeks
    reference: Strength = omit_if_default(0.0)  # how much a price above the recent ones puts buyers off
    increment: Any = 0.1

    @cached_property
    def start(self) -> Array:
        """The starting prices x₀, (d,): `x0`, which must be above 0, or else the menu's prices."""
        x0 = list(MENU.values())[: self.products] if self.x0 is None else self.x0
        if ((start := vector("problem.x0", x0, self.products)) <= 0).any():
            raise InputError(f"problem.x0 holds prices, which must be above 0, but is {self.x0}.")
        return start

    @cached_property
    def space(self) -> "Space | None":
        """The allowed prices, by default from half to 2.5 times the starting ones."""
        lower = (self.start / 2).tolist() if self.lower is None else self.lower
        upper = (self.start * 2.5).tolist() if self.upper is None else self.upper
        return self.space_within(lower, upper, self.coordinates)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the products."""
        return tuple(MENU)[: self.products]

    @property
    def draw_names(self) -> tuple[str, ...]:
        """The names of the entries of ξ, such as "soup_sold"."""
        return tuple(f"{name}_sold" for name in self.coordinates)

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> "Shops":
        """Return a simulated shop for each seed, all with the settings of the first problem."""
        return Shops(problems[0], seeds)


class Calendar:
    """A random sequence of how busy a shop is on each day, scaled so that the first 119 days average 1 in
    expectation.
    """

    def __init__(self, seed: int) -> None:
        self._rng = rng = generator(seed, "calendar")
        self.kind = KINDS[rng.integers(len(KINDS))]
        self._weekday, self._phase = rng.integers(7), rng.random()
        self._busy, self._shock = np.zeros(0), rng.standard_normal()

    def _usual_activity(self, days: Array) -> Array:
        """Return how busy these days are by their weekday, season and trend alone."""
        season = 1 + self.kind.season * np.sin(2 * np.pi * (days / _YEAR + self._phase))
        years = 2 * np.tanh(days / _YEAR / 2)  # no trend lasts for ever
        return np.array(self.kind.week)[(days + self._weekday) % 7] * season * (1 + self.kind.trend) ** years

    def until(self, end: int) -> Array:
        """Return how busy each of the days 0 … end − 1 is. They are drawn a year at a time, and kept."""
        kind, rng = self.kind, self._rng
        while len(self._busy) < end:
            shocks = np.zeros(_YEAR)
            for t, new in enumerate(np.sqrt(1 - kind.memory**2) * rng.standard_normal(_YEAR)):
                shocks[t] = self._shock = kind.memory * self._shock + new
            odd = _OUTLIER_SD * (rng.random(_YEAR) < kind.outliers)
            logs = kind.shock * shocks + odd * rng.standard_normal(_YEAR) - (kind.shock**2 + odd**2) / 2
            luck = np.exp(logs) * (rng.random(_YEAR) >= kind.closed) / (1 - kind.closed)
            expected = (
                self._usual_activity(len(self._busy) + np.arange(_YEAR))
                / self._usual_activity(np.arange(DAYS)).mean()
            )
            self._busy = np.r_[self._busy, expected * luck]
        return self._busy[:end]


class Shops(Instances):
    """The simulated shops of R runs, in which each draw is the next day's sales.

    A product's appeal is a = 1/(b + (1 − b)(x/x*)^(e/(1 − b))), with the share b = `buying` and e = `elasticity`. Its
    mean sales are volume · a / (1 + kept · (Σⱼ sharesⱼ·aⱼ − 1)), and a day's sales are Poisson around a noisy multiple.
    Parameters are (R, 1, d), and describe a shop at the prices x* that are best without complements and leavers.
    """

    def __init__(self, problem: Shop, seeds: Sequence[int]) -> None:
        self.problem, self.day, self.calendars = problem, 0, [Calendar(seed) for seed in seeds]
        drawn = np.array([generator(seed, "instance").random((7, 1, problem.d)) for seed in seeds])
        gap, cost, volume, buying, dispersion, size, kept = drawn.swapaxes(0, 1)
        self.best = problem.start / (1 - problem.below * (0.4 + 1.2 * gap))
        self.cost = self.best * (0.25 + 0.2 * cost)
        self.volume = 4 * 10 ** (size[..., :1] + volume)
        self.buying = 0.25 + 0.4 * buying  # the share of those who would buy it for nothing
        self.dispersion = 1.4 + 1.4 * dispersion  # the variance over Poisson's
        self.kept = problem.competition * (0.15 + 0.3 * kept[..., :1])  # the share who switch products
        profits = (self.best - self.cost) * self.volume
        self.shares = profits / profits.sum(2, keepdims=True)
        # At this elasticity, F has no slope at the best prices.
        self.elasticity = self.best / (self.best - self.cost) / (1 - self.kept)
        self._visitors, self._reference = np.ones_like(self.kept), problem.start + 0 * self.best

    def _effective_prices(self, x: Array) -> Array:
        """Return the prices that sales and profit are computed from: x, or x₀ if `has_effect` is false."""
        return x if self.problem.has_effect else np.broadcast_to(self.problem.start, x.shape)

    def mean(self, x: Array) -> Array:
        """Return the units sold on an average day, (R, K, d), once customers have got used to the prices."""
        return self._immediate_demand(x) * self._lasting_visitors(x)

    def _lasting_visitors(self, x: Array) -> Array:
        """Return the long-run number of visitors at the prices x, as a share of that at x₀, (R, K, 1)."""
        rise = np.vecdot(self._effective_prices(x) / self.problem.start - 1, self.shares)[..., None]
        return np.exp(-self.problem.leavers * rise)

    def _advance_memory(self, x: Array) -> Array:
        """Update the customers' memory by a day at the prices x (R, 1, d), and return the factor by which earlier
        prices scale that day's sales.
        """
        above = self._effective_prices(x) / self._reference - 1
        factor = self._visitors * np.exp(-self.problem.reference * np.maximum(above, above / 3))
        self._visitors = self._visitors + _LEAVING_RATE * (self._lasting_visitors(x) - self._visitors)
        self._reference = self._reference + _REFERENCE_RATE * (self._effective_prices(x) - self._reference)
        return factor

    def _immediate_demand(self, x: Array) -> Array:
        """Return the units sold on an average day, (R, K, d), without any effect of earlier prices."""
        rise = self._effective_prices(x)[..., :1] / self.problem.start[0] - 1
        volume = self.volume * np.exp(-self.problem.complements * rise * (np.arange(self.problem.d) > 0))
        power = (self._effective_prices(x).clip(0) / self.best) ** (self.elasticity / (1 - self.buying))
        appeal = 1 / (self.buying + (1 - self.buying) * power)
        return volume * appeal / (1 + self.kept * (np.vecdot(appeal, self.shares)[..., None] - 1))

    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Advance the shops by K·m days, m at each point's prices in turn, and return the units sold, (R, K, m, d)."""
        from scipy import special, stats

        first, self.day = self.day, self.day + x.shape[1] * m
        busy = np.array([calendar.until(self.day)[first:] for calendar in self.calendars])
        numbers = rng.uniform(x.shape[1], m, 2, x.shape[2]).clip(1e-12)
        variance = np.log1p((self.dispersion - 1) / self.volume)[:, None]
        scatter = np.exp(np.sqrt(variance) * special.ndtri(numbers[..., 0, :]) - variance / 2)
        rates = self._immediate_demand(x)[:, :, None] * busy.reshape(len(x), -1, m, 1) * scatter
        if self.problem.leavers or self.problem.reference:
            for k, j in np.ndindex(x.shape[1], m):
                rates[:, k, j] *= self._advance_memory(x[:, k : k + 1])[:, 0]
        return stats.poisson.ppf(numbers[..., 1, :], rates)

    def loss(self, x: Array, draws: Array) -> Array:
        """Return minus each day's profit, (R, K, m)."""
        return -np.vecdot((self._effective_prices(x) - self.cost)[:, :, None], draws)

    def objective(self, x: Array) -> Array:
        """Return the exact F, (R, K): minus an average day's profit, once customers have got used to the prices."""
        return -np.vecdot(self._effective_prices(x) - self.cost, self.mean(x))

    @cached_property
    def optimum(self) -> Array:
        """The best prices within the bounds, whatever the increments and constraints, (R, 1, d)."""
        x = self.problem.clip(self.best)
        is_linked = bool(self.problem.complements or self.problem.leavers)
        is_moved = (x != self.best).any(2, keepdims=True) | is_linked
        if not is_moved.any():
            return self.best
        for width in 0.5 ** np.arange(1, 20, 0.5):  # a coordinate search, on ever finer grids
            for direction in np.eye(self.problem.d):
                line = self.problem.clip(x * (1 + np.outer(np.linspace(-width, width, 9), direction)))
                x = np.take_along_axis(line, self.objective(line).argmin(1)[:, None, None], 1)
        return np.where(is_moved, x, self.best)

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Return the regret, F at x minus F at the best prices, (R, K), under the name "regret"."""
        return {"regret": objective - self.objective(self.optimum)}
