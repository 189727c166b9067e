"""What a gradient estimator is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Count
from zobench.core.method import Known, Observed
from zobench.core.streams import Streams


@dataclass(eq=False, slots=True)
class Step:
    """What an estimator sees. Its arrays have three axes (run, point, coordinate), so they broadcast."""

    x: Array  # (R, 1, d), the iterate
    mu: Array  # (R, 1, 1)
    t: int  # steps taken so far
    rng: Streams  # `normal(*shape)` and `uniform(*shape)` give (R, *shape)
    state: Arrays  # arrays that last from `points` to `gradient`, and from step to step
    known: Known  # f and ∇ₓf, for an estimator that lists them in `needs`

    @property
    def d(self) -> int:
        return self.x.shape[2]


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """Says which points to query and what gradient follows. A subclass's fields are its config keys.

    μ is no field: it differs between the runs of a batch, and over time, so it comes as `step.mu`.
    """

    needs: ClassVar[tuple[str, ...]] = ()  # of "loss", "loss_gradient" and "location_family"
    has_mu: ClassVar[bool] = True

    m: Count = 1  # draws at each point

    @abstractmethod
    def point_count(self, d: int) -> int:
        """K, the points of one step."""

    @abstractmethod
    def points(self, step: Step) -> Array:
        """Where to sample, (R, K, d)."""

    @abstractmethod
    def gradient(self, step: Step, observed: Observed) -> Array:
        """The estimate g, (R, d)."""

    def least_steps(self, d: int) -> int:
        """The steps that a run needs for the estimate to be what it claims."""
        return 1

    @property
    def warm_up_samples(self) -> int:
        """Draws at x₀ before the first step. They are charged to the budget and go to `warm_up`."""
        return 0

    def warm_up(self, step: Step, observed: Observed) -> None:
        raise NotImplementedError
