"""An estimator with a memory and a growing batch: one point a direction, less the mean loss of the last step."""

from dataclasses import dataclass

import zobench


@dataclass(frozen=True, kw_only=True)
class Growing(zobench.Estimator):
    N: int = 10  # each field is a config key
    growth: float = 0.2

    def point_count_at(self, t, d):
        return self.N + int(self.growth * t)

    def points(self, step):  # (runs, points, d)
        u = step.state["u"] = step.rng.normal(self.point_count_at(step.t, step.d), step.d)
        return step.x + step.mu * u

    def gradient(self, step, observed):  # (runs, d)
        level = observed.mean.mean(axis=1, keepdims=True)
        baseline = step.state.get("level", level)
        step.state["level"] = level  # for the next step
        return ((observed.mean - baseline) / step.mu * step.state["u"]).mean(axis=1)

    def diagnostics(self, step):  # each becomes a column of the trace
        return {"level": step.state["level"][:, 0, 0]}
