"""The interface of a method: the `Query` that it asks, the `Observed` that it is told, and the `Run` that it knows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.core.live_settings import LiveSettings
from zobench.core.saving import saveable
from zobench.core.streams import Streams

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
    """A request to deploy K points and draw m samples at each."""

    points: Array  # (R, K, d)
    m: int = 1
    groups: Array | None = None  # (K,), equal for points that are compared with each other; None: all are
    roles: Array | None = None  # (K·m,), what each sample is for; None: all are probes
    # (K,), set once the points are in the order in which they will be tried: each one's index before any shuffling.
    # A point gets the random numbers of that index, so a shuffle does not change its samples.
    places: Array | None = None

    @property
    def samples(self) -> int:
        """The number of samples that the query costs each run, K·m."""
        return self.points.shape[1] * self.m

    @property
    def group_numbers(self) -> Array:
        """A number for each point, (K,), equal for points that are compared with each other; all 0 without `groups`."""
        return np.zeros(self.points.shape[1], int) if self.groups is None else self.groups

    def one_by_one(self) -> "Query":
        """Return the query as K·m points with one draw each, where each group is split into m groups, one per draw.

        `places` is dropped.
        """
        if self.m == 1:
            return Query(self.points, 1, self.group_numbers, self.roles)
        groups = self.group_numbers[:, None] * self.m + np.arange(self.m)
        return Query(self.points.repeat(self.m, axis=1), 1, groups.ravel(), self.roles)


@dataclass(frozen=True, eq=False)
class Observed:
    """The samples of one step of R runs: m draws at each of K points. An estimator's `gradient` gets it.

    Attributes
    ----------
    points : ndarray, (R, K, d)
        The points as they were deployed, which is within the bounds.
    losses : ndarray, (R, K, m)
        f(x, ξ) for each draw.
    draws : ndarray, (R, K, m, ...), or None
        The draws ξ, if the problem shows them.
    failed : ndarray of bool, (R, K, m), or None
        Which samples failed, if any did. Their losses are stand-ins.
    mean : ndarray, (R, K, 1)
        f̄, the mean loss at each point.

    Examples
    --------
    One run has drawn twice at each of the points 1 and −1.

    >>> import numpy as np
    >>> import zobench
    >>> observed = zobench.Observed(points=np.array([[[1.0], [-1.0]]]), losses=np.array([[[2.0, 4.0], [0.0, 1.0]]]))
    >>> observed.mean.tolist()
    [[[3.0], [0.5]]]
    """

    points: Array  # (R, K, d), as deployed: inside the space, if there is one
    losses: Array  # (R, K, m); before stand-ins, NaN is a lost sample and inf a point that is not allowed
    draws: Array | None = None  # (R, K, m, ...), where the problem shows ξ
    failed: Array | None = None  # (R, K, m), if some samples failed; stand-ins have taken their place

    @property
    def mean(self) -> Array:
        """The mean loss over the m draws at each point, (R, K, 1)."""
        return self.losses if self.losses.shape[2] == 1 else self.losses.mean(axis=2, keepdims=True)


class KnownFunctions:
    """The formulas that a method may evaluate without sampling: the loss f(x, ξ), its gradient and the score of D(x).

    All take x (R, K, d) and draws (R, K, m, ...). It has only those that the problem offers.
    """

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
    known: KnownFunctions
    rng: Streams
    spent: int = 0
    iteration: int = 0
    is_common: bool = False  # whether the points of a group get common random numbers
    batch: int | None = None  # the samples of a round, which a step should be a multiple of
    hold: int = 1  # how many samples in a row a point is kept for, of which the method sees the last
    may_hold: bool = False  # whether the method may choose that number, as the user has not
    record: "Record" = None  # type: ignore[assignment]  # only a study keeps one
    first: Array | None = None  # x₀ of the whole run, for a phase that began elsewhere
    sign: float = 1.0  # turns a figure of the user's into a loss
    live_settings: LiveSettings = LiveSettings()  # noqa: RUF009, as it is a tuple

    @property
    def start(self) -> Array:
        """The x₀ of the whole run, (R, d), even if the current phase began at another point."""
        return self.x0 if self.first is None else self.first

    def project(self, x: Array) -> Array:
        """Return the nearest points within the bounds and constraints. They may lie between increments."""
        return x if self.space is None else self.space.project(x)

    def nearest(self, x: Array) -> Array:
        """Return the points nearest to x that keep to the bounds, the constraints and the increments."""
        return x if self.space is None else self.space.nearest(x)


@dataclass(kw_only=True, eq=False)
class State:
    """The base class of a method's state, which holds the iterate and all else that changes during a run.

    Mark a subclass as `saveable`.
    """

    x: Array  # the iterate, (R, d)


S = TypeVar("S", bound=State)


class BaseMethod(ABC):
    """The base class of all methods, which says how many samples and what of the problem a method needs.

    So a run can be refused before it begins.
    """

    needs: tuple[str, ...] = ()  # keys of OFFERS
    title = ""  # in the messages of a run with several phases
    heeds_batch = True  # whether its steps are multiples of `run.batch`

    @abstractmethod
    def least_budget(self, d: int) -> int:
        """Return the smallest budget, in samples, that the method can work with in d dimensions."""

    def step_samples(self, d: int, budget: int) -> int:
        """Return the number of samples in the method's largest step, which are held in memory at once."""
        return self.least_budget(d)

    def compares_points(self, d: int) -> bool:
        """True if a step may have several points, so that common random numbers can make a difference."""
        return True

    def reads_draws(self, known: KnownFunctions) -> bool:
        """True if the method may look at the draws ξ, and not only at their losses."""
        return bool(self.needs)


class Method(BaseMethod, Generic[S]):
    """An ask/tell method, which learns from the losses at the very points that it asks for.

    It advances R runs in lockstep, and keeps all that changes in its state.
    """

    heeds_batch = False
    can_batch_runs = True  # False: it is given one run at a time
    divides_by_offsets = False  # True: rounding its probes to increments would falsify its slopes

    @abstractmethod
    def init(self, run: Run) -> S:
        """Return the state at x₀."""

    @abstractmethod
    def ask(self, run: Run, state: S) -> Query | None:
        """Return the next query, or None when the rest of the budget is of no use."""

    @abstractmethod
    def tell(self, run: Run, state: S, observed: Observed) -> None:
        """Update `state` with the `observed` samples, and add one to `run.iteration` if they complete a step."""

    def answer(self, state: S, is_final: bool) -> Array:
        """Return each run's recommended point (R, d): the current one or, if `is_final`, the one that the run
        returns.
        """
        return state.x

    # Only a study, with its single run, calls the rest.

    def samples_without_padding(self, whole: Run, told: int, samples: int, hold: int) -> int:
        """Return how many of the next `samples` reach `tell`, without those that only fill a step up to the user's
        batch size.

        `whole` is the run of all phases, of which the method has been told `told` samples so far. Each sample is
        repeated `hold` times.
        """
        size = self.step_samples(whole.x0.shape[1], whole.budget // hold)
        padding = (-size * hold) % (whole.batch or 1)  # what a step lacks to the next multiple
        steps, rest = divmod(samples * hold, size * hold + padding)
        return steps * size + min(rest // hold, size)

    def estimated_loss(self, state: S) -> float:
        """Return the method's own estimate of F at its recommended point, or NaN if it keeps none."""
        return math.nan

    def retreat(self, state: S, allowed: Array) -> None:
        """Move the iterate halfway back to an allowed point (1, d), as no point of the last query was allowed."""
        state.x = (state.x + allowed) / 2

    def revise(self, run: Run, state: S, has_new_bounds: bool) -> None:
        """Adapt `state` after the bounds or earlier samples were changed; by default, move the iterate into
        the bounds.
        """
        state.x = run.project(state.x)


class PhasedMethod(BaseMethod):
    """The base class of a method that runs as several phases in turn, such as those in optimizers/."""

    @abstractmethod
    def phases(self, run: Run) -> list[Any]:
        """Return the run's phases in order: those that search or recommend, and last the comparison with x₀."""

    def uses_surrogate(self, live_settings: LiveSettings) -> bool:
        """True if the method fits the surrogate (a model of F) however large d is, so that d has to be limited."""
        return False

    @abstractmethod
    def seconds(self, d: int, budget: int, offers: tuple[str, ...]) -> float:
        """Return a guess at the seconds that the method itself computes in one run, to share out work and show
        progress.
        """
