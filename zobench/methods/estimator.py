"""The interface of a gradient estimator: `Estimator`, and the `Step` that it is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Count, Whole, omit_if_default
from zobench.core.method import KnownFunctions, Observed
from zobench.core.streams import Streams


@dataclass(eq=False, slots=True)
class Step:
    """What an estimator or an update rule sees of one step of R runs.

    zobench makes it. Its arrays have three axes (run, point, coordinate), so they broadcast against each other.

    Attributes
    ----------
    x : ndarray, (R, 1, d)
        Where the gradient is wanted: the iterate, unless the update rule says otherwise.
    mu : ndarray, (R, 1, 1)
        The smoothing radius μ at this step.
    t : int
        The steps taken so far.
    rng : Streams
        The runs' random numbers. `rng.normal(*shape)` and `rng.uniform(*shape)` return (R, *shape).
    state : dict of ndarray
        Arrays that last from `points` to `gradient`, and from step to step. Keep nothing anywhere else.
    known : KnownFunctions
        The functions `loss`, `loss_gradient` and `score` of (x, draws), if the estimator lists them in `needs`.
    step_size : ndarray, (R, 1, 1)
        The step size η at this step.
    steps : int
        The steps that the budget allows in all.
    d : int
        The number of coordinates.

    Examples
    --------
    A step made by hand lets you try an estimator's methods. This one has two runs, with different μ.

    >>> import numpy as np
    >>> import zobench
    >>> mu = np.array([0.1, 0.5]).reshape(2, 1, 1)
    >>> step = zobench.Step(x=np.zeros((2, 1, 3)), mu=mu, t=0, rng=None, state={}, known=None)
    >>> (step.x + step.mu * np.eye(step.d)).shape  # a point along each coordinate
    (2, 3, 3)
    """

    x: Array
    mu: Array
    t: int
    rng: Streams
    state: Arrays
    known: KnownFunctions
    step_size: Array = field(default_factory=lambda: np.ones((1, 1, 1)))
    steps: int = 1

    @property
    def d(self) -> int:
        """The number of coordinates of x."""
        return self.x.shape[2]


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """The base class of a gradient estimator, which says where to sample and what estimate g of ∇F follows.

    Write `point_count`, `points` and `gradient`; the other methods are optional. They handle R runs at once, with K
    points a step in d coordinates. For config keys of your own, make the subclass a frozen dataclass with those fields.
    μ is no field: it differs between the runs of a batch, and over time, so it comes as `step.mu`.

    Parameters
    ----------
    m : int, default 1
        The draws at each point.
    m_growth : int, default 0
        Each step has this many more draws at each point than the step before.

    Attributes
    ----------
    needs : tuple of str
        Set it to what the estimator uses beside sampled losses: any of "loss", "loss_gradient", "location_family"
        and "score". A problem that lacks one is refused.
    has_mu : bool
        Set it to False if the estimator does not use `step.mu`.

    Examples
    --------
    Forward differences along the coordinates:

    >>> import numpy as np
    >>> import zobench
    >>> class Forward(zobench.Estimator):
    ...     def point_count(self, d):
    ...         return d + 1
    ...
    ...     def points(self, step):
    ...         return np.concatenate([step.x, step.x + step.mu * np.eye(step.d)], axis=1)
    ...
    ...     def gradient(self, step, observed):
    ...         return ((observed.mean[:, 1:] - observed.mean[:, :1]) / step.mu)[..., 0]
    >>> options = {"mu": 1e-4, "step_size": 0.25}
    >>> result = zobench.minimize(lambda x: ((x - 1) ** 2).sum(), [0, 0], method=Forward, budget=90, options=options)
    >>> result.x.round(2).tolist()
    [1.0, 1.0]
    """

    needs: ClassVar[tuple[str, ...]] = ()  # of "loss", "loss_gradient", "location_family" and "score"
    has_mu: ClassVar[bool] = True

    m: Count = 1  # draws at each point
    m_growth: Whole = omit_if_default(0)  # each step has this many more

    def __init_subclass__(cls, **options: Any) -> None:
        """Give a class that writes `point_count_at` a `point_count`, so that it need not write both."""
        super().__init_subclass__(**options)
        lacks_point_count = getattr(cls.point_count, "__isabstractmethod__", False)
        if lacks_point_count and cls.point_count_at is not Estimator.point_count_at:
            cls.point_count = lambda self, d: self.point_count_at(0, d)  # type: ignore[method-assign]

    @abstractmethod
    def point_count(self, d: int) -> int:
        """Return K, the number of points of one step in d coordinates."""

    def point_count_at(self, t: int, d: int) -> int:
        """Return the number of points K of step t = 0, 1, …; override it if K varies from step to step.

        It is the same for all runs, and known beforehand.
        """
        return self.point_count(d)

    def m_at(self, t: int) -> int:
        """Return the number of draws at each point of step t = 0, 1, …"""
        return self.m + self.m_growth * t

    @abstractmethod
    def points(self, step: Step) -> Array:
        """Return the points to sample at, (R, K, d). Keep what `gradient` needs of them in `step.state`."""

    def point_groups(self, step: Step) -> Array | None:
        """Return a whole number for each point, (K,), equal for those that are compared. None compares all.

        Under common random numbers, the points of a group share their randomness, and the groups are independent.
        """
        return None

    @abstractmethod
    def gradient(self, step: Step, observed: Observed) -> Array:
        """Return the estimate g of ∇F, (R, d), from the losses that were `observed` at the step's points."""

    def diagnostics(self, step: Step) -> Arrays:
        """Return figures (R,) by name, which become columns of the trace. It is called after each `gradient`."""
        return {}

    def least_steps(self, d: int) -> int:
        """Return the fewest steps that the estimator needs to work as intended. A smaller budget is refused."""
        return 1

    @property
    def warm_up_samples(self) -> int:
        """The number of draws at x₀ before the first step. They are charged to the budget and go to `warm_up`."""
        return 0

    def warm_up(self, step: Step, observed: Observed) -> None:
        """Take in the `warm_up_samples` draws at x₀, before the first step."""
        raise NotImplementedError

    def samples_at_x(self, t: int) -> int:
        """Return the number of extra draws at x that are taken at the start of step t.

        They are charged to the budget and go to `observe_x`.
        """
        return 0

    def observe_x(self, step: Step, observed: Observed) -> None:
        """Take in the extra draws at x that `samples_at_x` asked for, before the step's `points` are chosen."""
        raise NotImplementedError
