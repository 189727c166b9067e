"""What a method is, and all that it may know."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from zobench.core.arrays import Array
from zobench.core.record import Record
from zobench.core.saving import saveable
from zobench.core.streams import Streams
from zobench.core.world import World

if TYPE_CHECKING:
    from zobench.space.space import Space

# What a problem can offer beyond sampled losses, and how an error message names it.
OFFERS = {
    "loss": "the loss f(x, ξ) and the draws ξ, not only the loss's value",
    "loss_gradient": "the gradient ∇ₓf",
    "location_family": "draws of the form ξ = ν + Ax",
}
ROUNDED_PROBES = "it divides by the offsets of its probes, which rounding to the increments would change"


@saveable
class Query(NamedTuple):
    """Deploy K points and draw m samples at each."""

    points: Array  # (R, K, d)
    m: int = 1
    groups: Array | None = None  # (K,), equal for points that are compared with each other; None: all are
    roles: Array | None = None  # (R or 1, K·m), what each sample is for, as in record.py; None: probes
    places: Array | None = None  # (K,), once the order is random: each point gets the numbers of that place

    @property
    def samples(self) -> int:
        return self.points.shape[1] * self.m

    @property
    def group_numbers(self) -> Array:
        return np.zeros(self.points.shape[1], int) if self.groups is None else self.groups

    def one_by_one(self) -> "Query":
        """The same samples, as K·m points with one draw each."""
        if self.m == 1:
            return Query(self.points, 1, self.group_numbers, self.roles)
        groups = self.group_numbers[:, None] * self.m + np.arange(self.m)
        return Query(self.points.repeat(self.m, axis=1), 1, groups.ravel(), self.roles)


@dataclass(frozen=True, eq=False)
class Observed:
    """The answer to a query."""

    points: Array  # (R, K, d), as deployed: inside the space, if there is one
    losses: Array  # (R, K, m); before stand-ins, NaN is a lost sample and inf a point that is not allowed
    draws: Array | None = None  # (R, K, m, ...), where the problem shows ξ
    failed: Array | None = None  # (R, K, m), if some samples failed; stand-ins have taken their place

    @property
    def mean(self) -> Array:
        """f̄ at each point, (R, K, 1)."""
        return self.losses if self.losses.shape[2] == 1 else self.losses.mean(axis=2, keepdims=True)


class Past(NamedTuple):
    """Decisions and what came of them from before the run, which cost it nothing. NaN is not known."""

    points: Array  # (n, d)
    values: Array  # (n, k): draws, or one column of losses in the user's sign
    sold_out: Array  # (n, k)
    days: Array  # (n,)
    covariates: Array  # (n, c)
    covariate_names: list[str]
    has_dates: bool  # whether the days count from 1970
    is_randomised: bool  # whether zobench chose the points

    def whole(self) -> tuple[Array, Array]:
        """The points and values of the rows that are known exactly."""
        rows = np.isfinite(np.hstack([self.points, self.values])).all(axis=1) & ~self.sold_out.any(axis=1)
        return self.points[rows], self.values[rows]


class Outlook(NamedTuple):
    """What is known of a run before it begins. It settles which parts a method is put together from."""

    d: int
    budget: int
    is_common: bool = False
    has_gradient: bool = False
    is_in_time: bool = False  # False: a built-in problem whose world stands still
    has_rounds: bool = False  # whether the user may set their size
    is_of_version_2: bool = False  # whether it must ask for the points of a log that zobench 0.2 wrote
    world: World = World()


class Known:
    """The part of a problem that costs no samples. Both take x (R, K, d) and draws (R, K, m, ...)."""

    loss: Callable[[Array, Array], Array]  # (R, K, m)
    loss_gradient: Callable[[Array, Array], Array]  # (R, K, m, d)

    def __init__(self, **functions: Callable[[Array, Array], Array]) -> None:
        vars(self).update(functions)


@dataclass(eq=False)
class Run:
    """What a method is told about the R runs that it advances."""

    x0: Array  # (R, d)
    budget: int
    space: "Space | None"
    known: Known
    rng: Streams
    spent: int = 0
    iteration: int = 0
    is_common: bool = False  # whether the points of a group get common random numbers
    batch: int | None = None  # the samples of a round, which a step should be a multiple of
    record: Record | None = None  # a run that is alone may have one
    first: Array | None = None  # x₀ of the whole run, for a method that has taken over
    sign: float = 1.0  # turns a figure of the user's into a loss
    world: World = World()  # noqa: RUF009, as it is a tuple

    def seen_with(self, budget: int, spent: int) -> "Run":
        """As `dataclasses.replace`, in a fifth of its time."""
        view = object.__new__(Run)
        vars(view).update(vars(self), budget=budget, spent=spent)
        return view

    def project(self, x: Array) -> Array:
        """Within the bounds and constraints. An iterate may lie between increments."""
        return x if self.space is None else self.space.relaxed(x)

    def nearest(self, x: Array) -> Array:
        """The allowed points that are deployed or returned for these."""
        return x if self.space is None else self.space.nearest(x)


@dataclass(kw_only=True, eq=False)
class State:
    """All that changes in a method. Mark a subclass as `saveable`."""

    x: Array  # the iterate, (R, d)


S = TypeVar("S", bound=State)


class Method(ABC, Generic[S]):
    """Asks for points and learns from their losses."""

    needs: tuple[str, ...] = ()  # keys of OFFERS
    lockstep = True  # False: one run at a time
    fits_record = False  # True: it learns from whatever was tried; False: it needs its own points
    needs_record = False  # True: it or a guard around it reads `run.record`
    sizes_steps = False  # True: its steps are multiples of `run.batch`
    has_plain_state = True  # False: it cannot be saved, so it is restored by telling it everything again
    hears_every_answer = False  # True: it cannot be asked again before it was told

    @abstractmethod
    def least_budget(self, d: int) -> int:
        """The fewest samples that it can do its work with."""

    def step_samples(self, d: int, budget: int) -> int:
        """The most samples that are held at once."""
        return self.least_budget(d)

    def misfit(self, space: "Space") -> str:
        """Why it makes no sense in this space, if it does not."""
        return ""

    def composed(self, guard: Callable[["Method[Any]"], "Method[Any]"], outlook: Outlook) -> "Method[Any]":
        """The whole method, with `guard` around each part that needs its own points back."""
        return self if self.fits_record else guard(self)

    @abstractmethod
    def init(self, run: Run) -> S: ...

    @abstractmethod
    def ask(self, run: Run, state: S) -> Query | None:
        """The next query, or None when the rest of the budget is of no use."""

    @abstractmethod
    def tell(self, run: Run, state: S, observed: Observed) -> None:
        """Update the state, and add one to `run.iteration` if this was a step."""

    def at_work(self, state: S) -> tuple["Method[Any]", Any]:
        """Of a method around others: the one that makes the next step, and its state."""
        return self, state

    def current(self, state: S) -> Array:
        """The decision that traces follow, (R, d)."""
        return state.x

    def output(self, state: S) -> Array:
        """The decision that the run returns, (R, d)."""
        return self.current(state)

    def estimated_loss(self, state: S) -> Array | None:
        """The method's own estimate of F at `current`, (R,), if it keeps one."""
        return None

    def reads_draws(self, known: Known) -> bool:
        return bool(self.needs)

    def retreat(self, run: Run, state: S, allowed: Array) -> None:
        """No point of the last query was allowed, and this one, (1, d), was."""
        state.x = (state.x + allowed) / 2

    def revise(self, run: Run, state: S, has_new_bounds: bool) -> None:
        """The bounds have changed, or else rows of the record that earlier steps were told."""
        state.x = run.project(state.x)

    def resignation(self, state: S) -> str:
        """Why another method should go on from its output, if one should."""
        return ""

    def findings(self, run: Run, state: S, r: int) -> dict[str, Any]:
        """What it has to say of run r: figures by name, a sentence under "message", and more under "fit"."""
        return {}
