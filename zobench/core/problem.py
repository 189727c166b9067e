"""A problem as the engine sees it: its keys and description (`BaseProblem`), and R draws of it (`Instances`).

Researchers write a `zobench.Problem` (problems/interface.py), which fills these in. Only simulators and live trials
derive from them directly.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from zobench.core.arrays import Array, vector
from zobench.core.keys import Count, Memory, Positive, omit_if_default
from zobench.core.live_settings import LiveSettings, make_live_settings
from zobench.core.streams import Streams

if TYPE_CHECKING:
    from zobench.space.space import Space


class Metric(NamedTuple):
    """A column of results.csv, as the manifest describes it to the report."""

    name: str
    label: str = ""
    higher_is_better: bool = False
    tunable: bool = True  # False for a test set's figures, which tuning must not see
    shown: bool = True  # in the problem's table


REGRET = Metric("regret")


class ProblemSummary(NamedTuple):
    """What is needed of a problem to read a file of past data: the names of its columns, its x₀ and its bounds."""

    coordinates: Sequence[str]
    draws: Sequence[str]
    x0: Array
    space: "Space | None"
    covariates: Sequence[str]


class Instances(ABC):
    """The instances of a problem that R runs sample. Points x are (R, K, d), and draws ξ are (R, K, m, ...)."""

    numbers_at_once = 2**18  # how many a run may hold while its answer is measured

    @abstractmethod
    def draw(self, x: Array, m: int, rng: Streams) -> Array:
        """Return m independent draws ξ ~ D(x) at each point. Every request to `rng` starts with the axes K, m."""

    @abstractmethod
    def loss(self, x: Array, draws: Array) -> Array:
        """Return f(x, ξ), (R, K, m)."""

    def loss_gradient(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓf(x, ξ), (R, K, m, d), where the problem offers it."""
        raise NotImplementedError

    def score(self, x: Array, draws: Array) -> Array:
        """Return ∇ₓ log Pr(ξ | x), (R, K, m, d), where the problem offers it."""
        raise NotImplementedError

    def sample(
        self, x: Array, m: int, rng: Streams, lagged: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Return the losses at x of fresh draws, and those draws if the problem shows them. A failed loss is NaN.

        `lagged` are the points that the population responds to, where those are not x.
        """
        draws = self.draw(x if lagged is None else lagged, m, rng)
        return self.loss(x, draws), draws

    def objective(self, x: Array) -> Array | None:
        """Return the exact F, (R, K), or None if it is not known."""
        return None

    def objective_gradient(self, x: Array) -> Array | None:
        """Return the exact ∇F, (R, K, d), or None if it is not known."""
        return None

    def trace_metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Return the metrics that are recorded beside F at each checkpoint, by name, each (R, K); none by default."""
        return {}

    def metrics(self, x: Array, objective: Array) -> dict[str, Array]:
        """Return the metrics of the runs' final points x by name, each (R, K); by default those of `trace_metrics`."""
        return self.trace_metrics(x, objective)

    def details(self, x: Array) -> dict[str, Array]:
        """Return figures for each coordinate of the final points x by name, each (R, K, d); none by default."""
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseProblem(ABC):
    """The base class of all problems, whose fields are config keys and whose properties describe it to the engine."""

    lockstep: ClassVar[bool] = True  # False: samples may be slow or fail, so each run is logged by itself
    pooled: ClassVar[tuple[str, ...]] = ()  # keys over whose values a ranking may average
    has_costly_objective: ClassVar[bool] = False  # True: the exact F is a pass over a data set
    is_users_simulator: ClassVar[bool] = False  # True: a user's function, class or program
    verify = False  # True: before its stored runs are reused, one of their samples is taken again
    maximize = False
    on_failure = "raise"
    covariates = None  # type: Any
    dimension = None  # type: Any

    x0: Any = None
    lower: Any = None
    upper: Any = None
    increment: Any = omit_if_default(None)
    constraints: Any = omit_if_default(None)
    inertia: Memory = omit_if_default(0.0)
    common_random_numbers: bool = omit_if_default(False)
    batch: Count | None = omit_if_default(None)
    live: bool = omit_if_default(False)
    period: Count | None = omit_if_default(None)
    max_change: Any = omit_if_default(None)
    max_loss: Positive | None = omit_if_default(None)

    @cached_property
    def start(self) -> Array:
        """The starting point x₀, (d,)."""
        return vector("problem.x0", self.x0, self.dimension)

    @cached_property
    def space(self) -> "Space | None":
        """The points that the bounds, increments and constraints allow, or None if all are allowed."""
        if all(key is None for key in (self.lower, self.upper, self.increment, self.constraints)):
            return None
        return self.space_within(self.lower, self.upper, (self.constraints and self.coordinates) or None)

    def space_within(self, lower: Any, upper: Any, names: Sequence[str] | None) -> "Space | None":
        """Return the space with these bounds, and the problem's own increments and constraints."""
        from zobench.space.building import space_around

        return space_around(self.start, lower, upper, self.increment, self.constraints, names)

    @cached_property
    def live_settings(self) -> LiveSettings:
        """The problem's checked settings for a live trial, such as `period` and `max_change`."""
        keys = {key: getattr(self, key) for key in LiveSettings._fields}
        return make_live_settings(self.start, self.space, keys, "problem.")

    @property
    def d(self) -> int:
        """The number of coordinates of x."""
        return len(self.start)

    def clip(self, x: Array) -> Array:
        """Return the nearest points within the bounds."""
        return x if self.space is None else self.space.clip(x)

    def resolve_keys(self) -> dict[str, Any]:
        """Check the config keys and read the data, and return the values that this gave to keys left unset.

        It draws no sample.
        """
        _ = self.space
        return {}

    @property
    def offers(self) -> tuple[str, ...]:
        """What a method may use beside sampled losses, as keys of `core.method.OFFERS`."""
        return ("loss",)

    @property
    def offer_hints(self) -> dict[str, str]:
        """Advice to the user on how to provide each missing feature, such as "score", by its key in `OFFERS`."""
        return {}

    @property
    def described_metrics(self) -> tuple[Metric, ...]:
        """The descriptions of the metrics that the runs report beside `obj` and `obj_sampled`."""
        return ()

    def metric(self, name: str) -> Metric | None:
        """Return the description of the metric of this name, or None if its runs will not have it."""
        own = [Metric(each, higher_is_better=self.maximize) for each in ("obj", "obj_sampled")]
        return next((each for each in [*self.described_metrics, *own] if each.name == name), None)

    @property
    def metric_names(self) -> list[str]:
        """The names of all metrics that the runs report, starting with `obj` and `obj_sampled`."""
        return ["obj", "obj_sampled", *(each.name for each in self.described_metrics)]

    @property
    def source(self) -> str:
        """Where the data comes from, for labels."""
        return "synthetic"

    @property
    def checksums(self) -> dict[str, str]:
        """The checksums of the files that its results depend on, by name."""
        return {}

    @property
    def code(self) -> Callable[[], Any] | None:
        """A function that loads the user's Python code which the config names, or None if it names none."""
        return None

    @property
    def named_files(self) -> Sequence[str]:
        """Further strings that may be paths of input files, beside the values of the config keys."""
        return ()

    @property
    def dependencies(self) -> Sequence[str]:
        """The files that the user has listed as inputs."""
        return ()

    @property
    def is_parallel_safe(self) -> bool:
        """True if samples can be drawn at the same time without disturbing each other."""
        return True

    @property
    def numbers_read(self) -> Sequence[Any]:
        """The arrays that the problem has read from its data files."""
        return ()

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the problem's code from outside zobench, by the name of the file or package."""
        return {}

    @property
    def notes(self) -> tuple[str, ...]:
        """Messages for the user on what was guessed or changed in reading the data. They are printed and recorded."""
        return ()

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, under which the solution is shown. Without any, it is not shown."""
        return ()

    @property
    def draw_names(self) -> tuple[str, ...]:
        """The names of the entries of ξ, if the user has given them."""
        return ()

    @property
    def list_prices(self) -> Sequence[tuple[str, float]]:
        """The name and price of each of the user's products, if x holds their prices in units of the highest."""
        return ()

    def product_figures(self, x: Array) -> dict[str, Array]:
        """Return figures for each of the user's products at the prices x by name, each (R, K, d); none by default."""
        return {}

    @property
    def own_budget(self) -> int | None:
        """The budget that the problem is meant to be solved with, if it has one."""
        return None

    @property
    def shape(self) -> Hashable | None:
        """A key that is equal for problems of one class whose runs can advance together, or None if they never can."""
        return None

    @classmethod
    @abstractmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> Instances:
        """Return the instances of R runs: that of `problems[r]` for `seeds[r]`."""
