"""One-point estimators: g = (f̄(x + μu) − c) / μ · u, with one direction u ~ N(0, I)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Le

from zobench.core.arrays import Array
from zobench.core.keys import Count, NonNegative
from zobench.core.method import Observed
from zobench.methods.estimator import Estimator, Step


class OnePoint(Estimator):
    """ZO-OG: c = 0."""

    def point_count(self, d: int) -> int:
        return 1

    def points(self, step: Step) -> Array:
        u = step.state["u"] = step.rng.normal(1, step.d)
        return step.x + step.mu * u

    def baseline(self, step: Step) -> Array | float:
        return 0.0

    def gradient(self, step: Step, observed: Observed) -> Array:
        return ((observed.mean - self.baseline(step)) / step.mu * step.state["u"])[:, 0]


class OnSphere(OnePoint):
    """g = d/μ · f̄(x + μs) · s, with s uniform on the unit sphere. With `hold` it is Ray et al.'s (2022)."""

    def points(self, step: Step) -> Array:
        u = step.rng.normal(1, step.d)
        s = u / np.sqrt(np.vecdot(u, u))[..., None]
        step.state["u"] = step.d * s
        return step.x + step.mu * s


@dataclass(frozen=True, kw_only=True)
class VarianceReduced(OnePoint):
    """ZO-OGVR, Algorithm 1 of Hikima and Takeda (AAAI 2025): c estimates F(x) from recent draws.

    c = Σᵢ aᵢ · meanⱼ f(x, ξᵢʲ) over the last `s_max` steps i, with query points yᵢ and weights
    aᵢ ∝ 1 / (M‖x − yᵢ‖² + 1/m). The first c is the mean of `c0_samples` draws at x₀.
    """

    needs = ("loss",)

    s_max: Annotated[Count, Le(1000)] = 10
    M: NonNegative = 0.1
    c0_samples: Count = 20

    @property
    def warm_up_samples(self) -> int:
        return self.c0_samples

    def warm_up(self, step: Step, observed: Observed) -> None:
        step.state["c0"] = observed.mean

    def baseline(self, step: Step) -> Array:
        if step.t == 0:
            return step.state["c0"]
        y, draws = step.state["y"][:, : step.t], step.state["draws"][:, : step.t]
        gap = step.x - y
        weights = 1 / (self.M * np.vecdot(gap, gap) + 1 / self.m)  # (R, s)
        # One point with s·m draws, in place of s points with m each.
        losses = step.known.loss(step.x, draws.reshape(len(y), 1, -1, *draws.shape[3:]))
        means = losses.reshape(*weights.shape, self.m).mean(axis=2)
        return (np.vecdot(weights, means) / weights.sum(axis=1))[:, None, None]

    def gradient(self, step: Step, observed: Observed) -> Array:
        g = super().gradient(step, observed)
        assert observed.draws is not None
        for name, latest in (("y", observed.points), ("draws", observed.draws)):
            if step.t == 0:
                step.state[name] = np.repeat(latest, self.s_max, axis=1)
            step.state[name][:, step.t % self.s_max] = latest[:, 0]
        return g
