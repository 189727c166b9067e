"""What a method is, and all that it may know."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.saving import saveable
from zobench.core.streams import Streams
from zobench.core.world import World

if TYPE_CHECKING:
    from zobench.optimizers.record import Record
    from zobench.space.space import Space

# What a problem can offer beyond sampled losses, and how an error message names it.
OFFERS = {
    "loss": "the loss f(x, ξ) and the draws ξ, not only the loss's value",
    "loss_gradient": "the gradient ∇ₓf",
    "location_family": "draws of the form ξ = ν + Ax",
    "score": "the score ∇ₓ log Pr(ξ | x) of a known distribution",
}
Past = History  # as pickled optimisers name it


@saveable
class Query(NamedTuple):
    """Deploy K points and draw m samples at each."""

    points: Array  # (R, K, d)
    m: int = 1
    groups: Array | None = None  # (K,), equal for points that are compared with each other; None: all are
    roles: Array | None = None  # (K·m,), what each sample is for; None: all are probes
    places: Array | None = None  # (K,), if the order is settled: each point gets the numbers of that place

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


class Known:
    """The part of a problem that costs no samples. All take x (R, K, d) and draws (R, K, m, ...)."""

    loss: Callable[[Array, Array], Array]  # (R, K, m)
    loss_gradient: Callable[[Array, Array], Array]  # (R, K, m, d)
    score: Callable[[Array, Array], Array]  # (R, K, m, d), ∇ₓ log Pr(ξ | x)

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
    hold: int = 1  # the rows that each of its samples is deployed for
    record: "Record" = None  # type: ignore[assignment]  # only a study keeps one
    first: Array | None = None  # x₀ of the whole run, for a phase that began elsewhere
    sign: float = 1.0  # turns a figure of the user's into a loss
    world: World = World()  # noqa: RUF009, as it is a tuple

    @property
    def start(self) -> Array:
        """x₀ of the whole run, (R, d)."""
        return self.x0 if self.first is None else self.first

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


class Budgeted(ABC):
    """Whatever spends samples says what it needs, so that a run can be refused before it begins."""

    needs: tuple[str, ...] = ()  # keys of OFFERS
    title = ""  # in the messages of a run with several phases
    heeds_batch = True  # whether its steps are multiples of `run.batch`

    @abstractmethod
    def least_budget(self, d: int) -> int:
        """The fewest samples that it can do its work with."""

    def step_samples(self, d: int, budget: int) -> int:
        """The most samples that are held at once."""
        return self.least_budget(d)

    def compares_points(self, d: int) -> bool:
        """False if each step has a single point, so that common random numbers change nothing."""
        return True

    def reads_draws(self, known: Known) -> bool:
        return bool(self.needs)


class Method(Budgeted, Generic[S]):
    """Asks for points, and learns from the losses at those very points. It advances R runs in lockstep."""

    heeds_batch = False
    can_batch_runs = True  # False: one run at a time
    divides_by_offsets = False  # True: rounding its probes to increments would falsify its slopes

    @abstractmethod
    def init(self, run: Run) -> S: ...

    @abstractmethod
    def ask(self, run: Run, state: S) -> Query | None:
        """The next query, or None when the rest of the budget is of no use."""

    @abstractmethod
    def tell(self, run: Run, state: S, observed: Observed) -> None:
        """Update the state, and add one to `run.iteration` if this was a step."""

    def answer(self, state: S, is_final: bool) -> Array:
        """The decision that traces follow, or that the run returns, (R, d)."""
        return state.x

    # Only a study, with its single run, calls the rest.

    def samples_in_rounds(self, whole: Run, heard: int, samples: int, hold: int) -> int:
        """How many of these samples it hears after those it has `heard`, if each step is filled up to whole rounds."""
        size = self.step_samples(whole.x0.shape[1], whole.budget // hold)
        steps, rest = divmod(samples * hold, size * hold + -size * hold % (whole.batch or 1))
        return steps * size + min(rest // hold, size)

    def estimated_loss(self, state: S) -> float:
        """The method's own estimate of F at its answer, if it keeps one."""
        return math.nan

    def retreat(self, state: S, allowed: Array) -> None:
        """No point of the last query was allowed, and this one, (1, d), was."""
        state.x = (state.x + allowed) / 2

    def revise(self, run: Run, state: S, has_new_bounds: bool) -> None:
        """The bounds have changed, or else rows of the record that earlier steps were told."""
        state.x = run.project(state.x)


class Phased(Budgeted):
    """A method of optimizers/, which a study runs as a list of phases."""

    @abstractmethod
    def phases(self, run: Run) -> list[Any]:
        """Methods and recommenders, each taking over if the one before resigns; and last the comparison with x₀."""

    def uses_surrogate(self, world: World) -> bool:
        """Whether it does so in any dimension, which is then limited."""
        return False

    @abstractmethod
    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        """A guess at its own time for one run, to share out work and to show progress."""
