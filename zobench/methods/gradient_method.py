"""An estimator and an update rule, joined into a method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array, Arrays
from zobench.core.method import KnownFunctions, Method, Observed, Query, Run, State
from zobench.core.saving import saveable
from zobench.methods.calls import call_for_array, call_for_columns, call_for_groups, call_user_code
from zobench.methods.estimator import Estimator, Step
from zobench.methods.step_costs import StepCosts
from zobench.methods.updates import UpdateRule


@saveable
@dataclass(kw_only=True, eq=False)
class GradientState(State):
    """What changes as a `GradientMethod` runs."""

    arrays: Arrays  # what the estimator and the update rule keep
    output: Array  # the average or the drawn iterate, if the rule's output is one of those
    output_step: Array | None = None  # of the drawn iterate, (R,)
    g: Array | None = None  # the latest estimate, (R, d)
    g_at: Array | None = None  # the points that it is for, (R, d)
    probed: Array | None = None  # the centre of the open query, (R, 1, d), if the update rule chose it
    diagnostics: Arrays | None = None  # the estimator's, of the latest step


class GradientMethod(Method[GradientState]):
    """The paper's Algorithm 1: xₜ₊₁ = xₜ − η·gₜ, where gₜ is the estimator's estimate of ∇F(xₜ).

    An update rule may put another direction in place of gₜ, and x is projected onto the bounds. The paper's output,
    an iterate drawn uniformly, is the rule's `output="uniform"`. The R runs may differ in μ and in the step size η.

    A run asks for the estimator's warm-up draws at x₀, if it has any. Then each step asks for its draws at x, if it
    has any, and for its points.
    """

    def __init__(
        self, estimator: Estimator, rule: UpdateRule, mu: Sequence[float], step_size: Sequence[float]
    ) -> None:
        self.estimator, self.rule, self.needs = estimator, rule, tuple(estimator.needs)
        self.divides_by_offsets = estimator.has_mu
        self._mu = np.array(mu, dtype=float)[:, None, None]
        self._step_size = np.array(step_size, dtype=float)[:, None, None]
        self._costs: dict[tuple[int, int, int], StepCosts] = {}

    def costs(self, d: int, hold: int = 1, batch: int = 1) -> StepCosts:
        """Return the `StepCosts` that counts the samples of the estimator's steps, cached for these arguments."""
        if (d, hold, batch) not in self._costs:
            self._costs[d, hold, batch] = StepCosts(self.estimator, d, hold, batch)
        return self._costs[d, hold, batch]

    def cost_of(self, steps: int, d: int) -> int:
        """Return the number of samples that the warm-up and the first `steps` steps take."""
        return self.estimator.warm_up_samples + self.costs(d).total(steps)

    def step_samples(self, d: int, budget: int = 0) -> int:
        """Return the number of samples in the largest step that `budget` pays for after the warm-up."""
        return self.costs(d).largest_within(budget - self.estimator.warm_up_samples)

    def least_budget(self, d: int) -> int:
        """Return the number of samples for the warm-up and the fewest steps that the estimator needs."""
        return self.cost_of(self.estimator.least_steps(d), d)

    def samples_without_padding(self, whole: Run, told: int, samples: int, hold: int) -> int:
        """Return how many of the next `samples` reach the method, if each query is padded to a multiple of
        `whole.batch`.
        """
        d, told = whole.x0.shape[1], told - self.estimator.warm_up_samples
        plain, filled = self.costs(d), self.costs(d, hold, whole.batch or 1)  # in samples, and in rows
        t = plain.steps_within(max(0, told))
        is_open = told > plain.total(t)  # step t has had its draws at x
        samples_so_far = plain.total(t) + (plain.at_x(t) if is_open else 0)
        rows = filled.total(t) + (filled.at_x(t) if is_open else 0) + samples * hold
        steps = filled.steps_within(rows)
        # The run's last round need not be full, but the one before it must.
        filling = filled.at_x(steps) - plain.at_x(steps) * hold
        last = min(max(0, rows - filled.total(steps) - filling) // hold, plain.of_step(steps))
        return plain.total(steps) + last - samples_so_far

    def init(self, run: Run) -> GradientState:
        """Return the state at x₀, with a randomly drawn step whose iterate is the output if that is "uniform"."""
        state = GradientState(x=run.x0.copy(), arrays={}, output=run.x0.copy())
        if self.rule.output == "uniform":
            # Its own kind of stream, so that the choice of output leaves the trajectory alone.
            state.output_step = run.rng.bits() % np.uint64(self._steps(run))
        return state

    def ask(self, run: Run, state: GradientState) -> Query | None:
        """Return the next query (warm-up draws, draws at x, or the step's points), or None if no further step fits."""
        estimator = self.estimator
        if run.spent < estimator.warm_up_samples:
            return Query(state.x[:, None], estimator.warm_up_samples)
        if run.iteration >= self._steps(run):
            return None
        runs, d = run.x0.shape
        step, at_x = self._step(run, state), self.costs(d).at_x(run.iteration)
        is_opening = not at_x or run.spent == self.cost_of(run.iteration, d)  # the step's first query
        if is_opening and type(self.rule).estimate_at is not UpdateRule.estimate_at:
            centre = call_for_array(self.rule.estimate_at, step.x.shape, step)[:, 0]
            state.probed = run.project(centre)[:, None]
        step.x = step.x if state.probed is None else state.probed
        if at_x and is_opening:
            return Query(step.x, at_x)
        shape = (runs, self.costs(d).points(run.iteration), d)
        points = call_for_array(estimator.points, shape, step)
        return Query(points, estimator.m_at(step.t), call_for_groups(estimator.point_groups, shape[1], step))

    def tell(self, run: Run, state: GradientState, observed: Observed) -> None:
        """Pass the samples to the estimator and, if they complete a step, move x by the update rule and count
        the step.
        """
        step = self._step(run, state)
        if run.spent == self.estimator.warm_up_samples:
            self.estimator.warm_up(step, observed)
            return
        step.x = step.x if state.probed is None else state.probed
        if self.costs(step.d).at_x(step.t) and run.spent < self.cost_of(step.t + 1, step.d):
            call_user_code(self.estimator.observe_x, step, observed)
            return
        g = call_for_array(self.estimator.gradient, run.x0.shape, step, observed)
        state.diagnostics = call_for_columns(self.estimator.diagnostics, len(g), step)
        x, eta = state.x, step.step_size[:, 0]
        direction = call_for_array(self.rule.direction, x.shape, g, step.t, state.arrays)
        state.x = run.project(x - eta * direction)
        state.g, state.g_at = g, step.x[:, 0]
        run.iteration += 1
        self._update_output(run, state, step, x)

    def _update_output(self, run: Run, state: GradientState, step: Step, x_before: Array) -> None:
        """Update `state.output`: store `x_before` if this step was drawn as the output, or average the last
        iterates.
        """
        if state.output_step is not None:
            state.output = np.where((state.output_step == step.t)[:, None], x_before, state.output)
        elif self.rule.output == "average":
            before_tail = step.steps - math.ceil(self.rule.tail * step.steps)
            averaged = max(1, run.iteration - before_tail)
            state.output = run.project(state.output + (state.x - state.output) / averaged)

    def answer(self, state: GradientState, is_final: bool) -> Array:
        """Return the recommended points (R, d): the iterate, the average of the last iterates, or a drawn iterate.

        The rule's `output` decides. The drawn iterate is returned only if `is_final`.
        """
        is_iterate = self.rule.output == "last" or (self.rule.output == "uniform" and not is_final)
        return state.x if is_iterate else state.output

    def compares_points(self, d: int) -> bool:
        """True if a step has more than one point, or the number of its points varies."""
        return self.costs(d).points_vary or self.costs(d).points(0) > 1

    def reads_draws(self, known: KnownFunctions) -> bool:
        """True if the estimator needs more than losses, or is a user's class and so might look at the draws ξ."""
        return bool(self.needs) or not type(self.estimator).__module__.startswith("zobench.")

    def _steps(self, run: Run) -> int:
        """Return the number of steps that the run's budget pays for after the warm-up."""
        return self.costs(run.x0.shape[1]).steps_within(run.budget - self.estimator.warm_up_samples)

    def _step(self, run: Run, state: GradientState) -> Step:
        """Return the `Step` that the estimator is given now, with μ and the step size from their schedules."""
        t, T = run.iteration, max(1, self._steps(run))
        mu, eta = self.rule.mu_at(self._mu, t, T), self.rule.step_size_at(self._step_size, t, T)
        return Step(state.x[:, None], mu, t, run.rng, state.arrays, run.known, eta, T)
