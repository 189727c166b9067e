"""Update rules, x ← x − η · direction(g), with their schedules and the choice of output."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.keys import Memory, Positive, Share, omit_if_default
from zobench.methods.estimator import Step

# The factor at step t of T.
SCHEDULES: dict[str, Callable[[int, int, float, float], float]] = {
    "constant": lambda t, T, decay, offset: 1.0,
    "geometric": lambda t, T, decay, offset: decay**t,
    "power": lambda t, T, decay, offset: (t + offset) ** -decay,
    "linear": lambda t, T, decay, offset: 1 - t / T,
    "cosine": lambda t, T, decay, offset: (1 + math.cos(math.pi * t / T)) / 2,
}
Schedule = Literal["constant", "geometric", "power", "linear", "cosine"]


@dataclass(frozen=True, kw_only=True)
class UpdateRule(ABC):
    """The base class of an update rule, which turns the gradient estimate g into a move: x ← x − η · direction(g).

    Write `direction`. For config keys of your own, make the subclass a frozen dataclass with those fields. The step
    size η is no field, as it differs between the runs of a batch.

    Parameters
    ----------
    output : {"last", "uniform", "average"}, default "last"
        What a run returns: its last iterate, one drawn uniformly as in the paper's theorems, or the mean of the last.
    tail : float, default 0.5
        The share of the steps that `output="average"` averages.
    step_schedule, mu_schedule : {"constant", "geometric", "power", "linear", "cosine"}, default "constant"
        The factor on η or on μ at step t of T: 1, decayᵗ, (t + offset)^−decay, 1 − t/T or (1 + cos(πt/T))/2.
    step_decay, mu_decay : float, default 0.95
        The decay of the schedules "geometric" and "power".
    step_offset, mu_offset : float, default 1
        The offset of the schedule "power".
    mu_min : float, default 1e-8
        No schedule takes μ below this.

    Examples
    --------
    A rule that moves each coordinate by η, against the sign of g:

    >>> import numpy as np
    >>> import zobench
    >>> class Sign(zobench.UpdateRule):
    ...     def direction(self, g, t, state):
    ...         return np.sign(g)
    >>> options = {"optimizer": Sign, "mu": 0.01, "step_size": 0.25}
    >>> zobench.minimize(lambda x: x[0] - x[1], [0, 0], method="co", budget=16, options=options).x.tolist()
    [-1.0, 1.0]
    """

    output: Literal["last", "uniform", "average"] = "last"
    tail: Share = 0.5  # the share of the steps that `output="average"` averages
    step_schedule: Schedule = "constant"
    step_decay: Share = 0.95
    mu_schedule: Schedule = "constant"
    mu_decay: Share = 0.95
    mu_min: Positive = 1e-8
    step_offset: Positive = omit_if_default(1.0)  # of the `power` schedule
    mu_offset: Positive = omit_if_default(1.0)

    @abstractmethod
    def direction(self, g: Array, t: int, state: Arrays) -> Array:
        """Return the direction (R, d) that x moves against, for the gradient estimate g (R, d) of step t.

        `state` keeps arrays through the run.
        """

    def estimate_at(self, step: Step) -> Array:
        """Return the point (R, 1, d) at which this step's gradient is estimated, by default the iterate `step.x`.

        `step.state` is the `state` that `direction` gets.
        """
        return step.x

    def step_size_at(self, step_size: Array, t: int, T: int) -> Array:
        """Return the runs' `step_size` (R, 1, 1) times its schedule's factor at step t of T."""
        return step_size * SCHEDULES[self.step_schedule](t, T, self.step_decay, self.step_offset)

    def mu_at(self, mu: Array, t: int, T: int) -> Array:
        """Return the runs' `mu` (R, 1, 1) times its schedule's factor at step t of T, which stops at `mu_min`."""
        if self.mu_schedule == "constant":
            return mu
        factor = SCHEDULES[self.mu_schedule](t, T, self.mu_decay, self.mu_offset)
        return np.maximum(mu * factor, np.minimum(mu, self.mu_min))


class GradientDescent(UpdateRule):
    """Plain gradient descent, the paper's Algorithm 1: the direction is the gradient estimate itself."""

    def direction(self, g: Array, t: int, state: Arrays) -> Array:
        """Return the gradient estimate g unchanged."""
        return g


def _running_mean(state: Arrays, name: str, value: Array, memory: float, t: int) -> Array:
    """Add a value to the exponential mean `state[name]`, and return that mean, corrected for its start at zero."""
    state[name] = memory * state.get(name, 0.0) + (1 - memory) * value
    return state[name] / (1 - memory ** (t + 1))


@dataclass(frozen=True, kw_only=True)
class Momentum(UpdateRule):
    """The update rule that follows a running mean of the gradient estimates g: v ← βv + (1 − β)g.

    So η has the same scale as without momentum.
    """

    beta: Memory = 0.9

    def direction(self, g: Array, t: int, state: Arrays) -> Array:
        """Add g to the running mean of the gradient estimates in `state`, and return that mean."""
        return _running_mean(state, "loop/mean_g", g, self.beta, t)


@dataclass(frozen=True, kw_only=True)
class Adam(Momentum):
    """The update rule Adam, which divides the running mean of the gradient estimates by their root mean square.

    It is Kingma and Ba's (2015). η is in units of x.
    """

    beta2: Memory = 0.999
    epsilon: Positive = 1e-8

    def direction(self, g: Array, t: int, state: Arrays) -> Array:
        """Update the running means of g and g² in `state`, and return the first over the root of the second."""
        size = np.sqrt(_running_mean(state, "loop/mean_g_squared", g * g, self.beta2, t))
        return super().direction(g, t, state) / (size + self.epsilon)
