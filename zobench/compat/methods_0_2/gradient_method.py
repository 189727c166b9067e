"""An estimator and an update rule, joined into a method."""

import math
from collections.abc import Sequence

import numpy as np

from zobench.compat.methods_0_2.method import KnownFunctions, Method, Observed, Query, Run, State, X
from zobench.core.arrays import Array
from zobench.methods.calls import call_for_array
from zobench.methods.estimator import Estimator, Step
from zobench.methods.two_point import TwoPoint
from zobench.methods.updates import UpdateRule


class GradientMethod(Method):
    """The paper's Algorithm 1, for R runs that may differ in μ and in the step size η.

    The state is shared with the estimator, so the keys used here start with "loop/".
    """

    def __init__(
        self, estimator: Estimator, rule: UpdateRule, mu: Sequence[float], step_size: Sequence[float]
    ) -> None:
        self.estimator, self.rule, self.needs = estimator, rule, tuple(estimator.needs)
        self._mu = np.array(mu, dtype=float)[:, None, None]
        self._step_size = np.array(step_size, dtype=float)[:, None]

    def step_samples(self, d: int, budget: int = 0) -> int:
        return self.estimator.point_count(d) * self.estimator.m

    def least_budget(self, d: int) -> int:
        return self.estimator.warm_up_samples + self.estimator.least_steps(d) * self.step_samples(d)

    def init(self, run: Run) -> State:
        state = {X: run.x0.copy()}
        if self.rule.output != "last":
            state["loop/output"] = run.x0.copy()
        if self.rule.output == "uniform":
            # Its own kind of stream, so that the choice of output leaves the trajectory alone.
            state["loop/output_step"] = run.rng.bits() % np.uint64(self._steps(run))
        return state

    def ask(self, run: Run, state: State) -> Query | None:
        estimator = self.estimator
        if run.spent < estimator.warm_up_samples:
            return Query(state[X][:, None], estimator.warm_up_samples)
        if run.iteration >= self._steps(run):
            return None
        runs, d = run.x0.shape
        shape = (runs, estimator.point_count(d), d)
        pairs = np.arange(shape[1]) % (shape[1] // 2) if isinstance(estimator, TwoPoint) else None
        return Query(call_for_array(estimator.points, shape, self._step(run, state)), estimator.m, pairs)

    def tell(self, run: Run, state: State, observed: Observed) -> None:
        step = self._step(run, state)
        if run.spent == self.estimator.warm_up_samples:
            self.estimator.warm_up(step, observed)
            return
        g = call_for_array(self.estimator.gradient, run.x0.shape, step, observed)
        t, T = run.iteration, self._steps(run)
        x = state[X]
        eta = self.rule.step_size_at(self._step_size, t, T)
        state[X] = run.project(x - eta * call_for_array(self.rule.direction, x.shape, g, t, state))
        state["loop/g"], state["loop/g_at"] = g, x
        run.iteration += 1
        if self.rule.output == "uniform":
            state["loop/output"] = np.where(
                (state["loop/output_step"] == t)[:, None], x, state["loop/output"]
            )
        elif self.rule.output == "average":
            averaged = max(1, run.iteration - (T - math.ceil(self.rule.tail * T)))
            state["loop/output"] = run.project(
                state["loop/output"] + (state[X] - state["loop/output"]) / averaged
            )

    def current(self, state: State) -> Array:
        return state["loop/output" if self.rule.output == "average" else X]

    def output(self, state: State) -> Array:
        return state[X if self.rule.output == "last" else "loop/output"]

    def reads_draws(self, known: KnownFunctions) -> bool:
        return bool(self.needs) or not type(self.estimator).__module__.startswith("zobench.")

    def _steps(self, run: Run) -> int:
        return (run.budget - self.estimator.warm_up_samples) // self.step_samples(run.x0.shape[1])

    def _step(self, run: Run, state: State) -> Step:
        mu = self.rule.mu_at(self._mu, run.iteration, self._steps(run))
        return Step(state[X][:, None], mu, run.iteration, run.rng, state, run.known)
