"""An estimator of your own: one-sided differences along N Gaussian directions."""

from dataclasses import dataclass

import numpy as np

import zobench


@dataclass(frozen=True, kw_only=True)
class Forward(zobench.Estimator):
    N: int = 10  # each field is a config key

    def point_count(self, d):
        return self.N + 1

    def points(self, step):  # (runs, N + 1, d)
        u = step.state["u"] = step.rng.normal(self.N, step.d)
        return np.concatenate([step.x, step.x + step.mu * u], axis=1)

    def gradient(self, step, observed):  # (runs, d)
        slopes = (observed.mean[:, 1:] - observed.mean[:, :1]) / step.mu
        return (slopes * step.state["u"]).mean(axis=1)
