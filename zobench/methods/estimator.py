"""What a gradient estimator is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Count, Whole, quiet
from zobench.core.method import Known, Observed
from zobench.core.streams import Streams


@dataclass(eq=False, slots=True)
class Step:
    """What an estimator sees. Its arrays have three axes (run, point, coordinate), so they broadcast."""

    x: Array  # (R, 1, d), where the gradient is wanted: the iterate, unless the update rule says otherwise
    mu: Array  # (R, 1, 1)
    t: int  # steps taken so far
    rng: Streams  # `normal(*shape)` and `uniform(*shape)` give (R, *shape)
    state: Arrays  # arrays that last from `points` to `gradient`, and from step to step
    known: Known  # f, ∇ₓf and the score, for an estimator that lists them in `needs`
    step_size: Array = field(default_factory=lambda: np.ones((1, 1, 1)))  # (R, 1, 1), η at this step
    steps: int = 1  # that the budget allows in all

    @property
    def d(self) -> int:
        return self.x.shape[2]


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """Says which points to query and what gradient follows. A subclass's fields are its config keys.

    μ is no field: it differs between the runs of a batch, and over time, so it comes as `step.mu`.
    """

    needs: ClassVar[tuple[str, ...]] = ()  # of "loss", "loss_gradient", "location_family" and "score"
    has_mu: ClassVar[bool] = True

    m: Count = 1  # draws at each point
    m_growth: Whole = quiet(0)  # each step has this many more

    def __init_subclass__(cls, **options: Any) -> None:
        """A class that writes `point_count_at` need not write `point_count` too."""
        super().__init_subclass__(**options)
        if cls.point_count_at is not Estimator.point_count_at and getattr(
            cls.point_count, "__isabstractmethod__", False
        ):
            cls.point_count = lambda self, d: self.point_count_at(0, d)  # type: ignore[method-assign]

    @abstractmethod
    def point_count(self, d: int) -> int:
        """K, the points of one step."""

    def point_count_at(self, t: int, d: int) -> int:
        """K at step t = 0, 1, …, for a batch that varies. It is the same for all runs, and known beforehand."""
        return self.point_count(d)

    def m_at(self, t: int) -> int:
        """Return the draws at each point of step t = 0, 1, …"""
        return self.m + self.m_growth * t

    @abstractmethod
    def points(self, step: Step) -> Array:
        """Where to sample, (R, K, d)."""

    def point_groups(self, step: Step) -> Array | None:
        """Return a whole number for each point, (K,), equal for those that are compared. None compares all.

        Under common random numbers, the points of a group share their randomness, and the groups are independent.
        """
        return None

    @abstractmethod
    def gradient(self, step: Step, observed: Observed) -> Array:
        """The estimate g, (R, d)."""

    def diagnostics(self, step: Step) -> Arrays:
        """Figures (R,) by name, asked for after each `gradient`. They become columns of the trace."""
        return {}

    def least_steps(self, d: int) -> int:
        """The steps that a run needs for the estimate to be what it claims."""
        return 1

    @property
    def warm_up_samples(self) -> int:
        """Draws at x₀ before the first step. They are charged to the budget and go to `warm_up`."""
        return 0

    def warm_up(self, step: Step, observed: Observed) -> None:
        raise NotImplementedError

    def samples_at_x(self, t: int) -> int:
        """Return the draws at x that open step t. They are charged to the budget and go to `observe_x`."""
        return 0

    def observe_x(self, step: Step, observed: Observed) -> None:
        """Take in the draws at x, before the step's `points` are asked for."""
        raise NotImplementedError
