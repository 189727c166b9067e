"""Update rules, x ← x − η · direction(g), with their schedules and the choice of output."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zobench import checks
from zobench.core.arrays import Array, State

# The factor at step t of T.
SCHEDULES: dict[str, Callable[[int, int, float], float]] = {
    "constant": lambda t, T, decay: 1.0,
    "geometric": lambda t, T, decay: decay**t,
    "power": lambda t, T, decay: (t + 1) ** -decay,
    "linear": lambda t, T, decay: 1 - t / T,
    "cosine": lambda t, T, decay: (1 + math.cos(math.pi * t / T)) / 2,
}
OUTPUTS = ("last", "uniform", "average")


@dataclass(frozen=True, kw_only=True)
class GradientDescent:
    """The paper's Algorithm 1: the direction is g. η is no field, as it differs within a batch."""

    output: str = "last"
    tail: float = 0.5  # the share of the steps that `output="average"` averages
    step_schedule: str = "constant"
    step_decay: float = 0.95
    mu_schedule: str = "constant"
    mu_decay: float = 0.95
    mu_min: float = 1e-8

    def __post_init__(self) -> None:
        checks.choice("optimizer.output", self.output, OUTPUTS)
        checks.choice("optimizer.step_schedule", self.step_schedule, SCHEDULES)
        checks.choice("optimizer.mu_schedule", self.mu_schedule, SCHEDULES)
        for name in ("tail", "step_decay", "mu_decay"):
            checks.number(f"optimizer.{name}", getattr(self, name), above=0, most=1)
        checks.number("optimizer.mu_min", self.mu_min, above=0)

    def step_size_at(self, step_size: Array, t: int, T: int) -> Array:
        return step_size * SCHEDULES[self.step_schedule](t, T, self.step_decay)

    def mu_at(self, mu: Array, t: int, T: int) -> Array:
        if self.mu_schedule == "constant":
            return mu
        return np.maximum(mu * SCHEDULES[self.mu_schedule](t, T, self.mu_decay), np.minimum(mu, self.mu_min))

    def direction(self, g: Array, t: int, state: State) -> Array:
        return g


def _running_mean(state: State, name: str, value: Array, memory: float, t: int) -> Array:
    """An exponential mean, corrected for its start at zero."""
    state[name] = memory * state.get(name, 0.0) + (1 - memory) * value
    return state[name] / (1 - memory ** (t + 1))


@dataclass(frozen=True, kw_only=True)
class Momentum(GradientDescent):
    """The direction is a running mean of g, so η has the same scale as without momentum."""

    beta: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("optimizer.beta", self.beta, least=0, most=0.999999)

    def direction(self, g: Array, t: int, state: State) -> Array:
        return _running_mean(state, "loop/mean_g", g, self.beta, t)


@dataclass(frozen=True, kw_only=True)
class Adam(Momentum):
    """Kingma and Ba (2015): the running mean of g over the root of that of g². η is in units of x."""

    beta2: float = 0.999
    epsilon: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("optimizer.beta2", self.beta2, least=0, most=0.999999)
        checks.number("optimizer.epsilon", self.epsilon, above=0)

    def direction(self, g: Array, t: int, state: State) -> Array:
        size = np.sqrt(_running_mean(state, "loop/mean_g_squared", g * g, self.beta2, t))
        return super().direction(g, t, state) / (size + self.epsilon)
