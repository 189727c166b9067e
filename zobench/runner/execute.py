"""What a worker does: advance a batch of runs in lockstep, and measure them."""

import math
import time
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from zobench.core.arrays import Array
from zobench.core.descent import Descent, Trajectory, checkpoint_marks, descend
from zobench.core.evaluation import CumulativeMetric, Evaluation, GradientWatch
from zobench.core.method import KnownFunctions, Method, Observed, Run
from zobench.core.oracle import Oracle
from zobench.core.problem import BaseProblem
from zobench.core.streams import Streams
from zobench.errors import USER_FAULTS, ZobenchError, describe
from zobench.methods.spec import MethodSpec
from zobench.provenance.engine import source_digest
from zobench.runner.measure import Measurement
from zobench.store.outcome import Outcome

# No restart comes before this part of the budget is spent. Most runs diverge by then, so one restart is enough.
_EARLIEST_RESTART = 40  # a fortieth


class Member(NamedTuple):
    """One run of a batch: its id, problem, radius μ, step size and seed."""

    run_id: str
    problem: BaseProblem
    mu: float
    step_size: float
    seed: int


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs with the same method, budget and kind of problem, which are computed together, one in each row of the
    arrays.
    """

    members: list[Member]
    method: MethodSpec
    budget: int
    evaluation: Evaluation
    traced: bool  # False for tuning trials, which keep no trace and no x
    max_time: float | None = None


@cache
def prepare_worker(version: str) -> None:
    """Limit this process's BLAS to one thread, or raise an error if its zobench source does not have the hash
    `version`.
    """
    if version != source_digest():
        raise ZobenchError("a worker has another version of zobench. Install the same one everywhere.")
    threadpool_limits(1)  # more would crowd the other workers, and change the last digits


def execute_all(version: str, batches: list[Batch]) -> list[Outcome]:
    """Run the batches one after the other, and return the outcome of each run. This is a worker's task."""
    prepare_worker(version)
    return [outcome for batch in batches for outcome in _execute(batch)]


def error_cells(error: BaseException) -> dict[str, str]:
    """Return the status and the message for the row of a run that ended with this error."""
    return {"status": "error", "message": str(error) if isinstance(error, ZobenchError) else describe(error)}


def _execute(batch: Batch) -> list[Outcome]:
    """Run a batch and return each run's outcome; after an error, rerun it in halves so that only the faulty
    runs fail.
    """
    try:
        with np.errstate(all="ignore"):
            return _advance(batch)
    except USER_FAULTS as error:
        if len(batch.members) == 1:
            return [Outcome(batch.members[0].run_id, error_cells(error))]
    # One run must not take its neighbours down with it.
    middle = len(batch.members) // 2
    halves = (batch.members[:middle], batch.members[middle:])
    return [outcome for half in halves for outcome in _execute(replace(batch, members=half))]


def _is_worth_restarting(descent: Trajectory) -> bool:
    """True if enough of a batch's runs have diverged that restarting the rest without them is clearly cheaper."""
    run, runs, lost = descent.run, len(descent.diverged_at), descent.lost
    is_cheaper = lost < runs and lost * (run.budget - run.spent) > 2 * runs * run.spent
    return is_cheaper and run.spent >= run.budget / _EARLIEST_RESTART


def _start(batch: Batch, x0: Array, known: KnownFunctions) -> Trajectory:
    """Build and return the optimiser's state for the batch's runs at x₀, before their first step."""
    first = batch.members[0].problem
    mu = [member.mu for member in batch.members]
    step_size = [member.step_size for member in batch.members]
    seeds = [member.seed for member in batch.members]
    checkpoints = batch.evaluation.checkpoints if batch.traced else 0
    spacing = batch.evaluation.spacing
    if batch.method.needs_study(first):
        from zobench.study.phase_scheduler import PhaseScheduler, Task

        task = Task.from_problem(first, [batch.budget], seeds[0])
        task = replace(
            task,
            checkpoints=checkpoints,
            spacing=spacing,
            is_in_time=first.live_settings.has_time or first.inertia > 0,
        )
        return PhaseScheduler.start(batch.method, task, known, mu[0], step_size[0])
    method = batch.method.build(mu, step_size)
    assert isinstance(method, Method)
    directions = Streams(seeds, "directions")
    run = Run(x0, batch.budget, first.space, known, directions, is_common=first.common_random_numbers)
    return Descent(method, run, checkpoint_marks(batch.budget, checkpoints, spacing), batch.method.fixed_hold)


def _advance(batch: Batch) -> list[Outcome]:
    """Run a batch until its budget or its time is spent, and return each run's outcome, restarting without the diverged
    runs where that is cheaper.
    """
    run_ids = [member.run_id for member in batch.members]
    problems = [member.problem for member in batch.members]
    seeds = [member.seed for member in batch.members]
    first, evaluation, x0 = problems[0], batch.evaluation, np.array([problem.start for problem in problems])
    instances = first.instances(problems, seeds)
    oracle = Oracle(first, instances, seeds, x0, batch.budget)
    descent = _start(batch, x0, oracle.known)
    cumulative = CumulativeMetric(first, instances, batch.budget) if batch.traced else None
    measurement = Measurement(first, instances, descent, run_ids, seeds, evaluation, batch.traced, cumulative)
    gradients = GradientWatch(instances, descent) if first.metric("grad_error") else None

    def watch(observed: Observed) -> None:
        """Add a step's samples to the cumulative totals and to the gradient errors, where those are measured."""
        if cumulative:
            cumulative.add(observed.points, observed.losses)
        if gradients:
            gradients(observed)

    deadline = time.monotonic() + (batch.max_time or math.inf)

    def should_stop() -> bool:
        """True if the time is up, or if the batch should restart without its diverged runs."""
        return _is_worth_restarting(descent) or time.monotonic() > deadline

    is_over = descend(descent, oracle, watch, should_stop)
    if _is_worth_restarting(descent):
        # A run depends on nothing but itself, so the sound ones repeat their start exactly.
        sound = [member for member, at in zip(batch.members, descent.diverged_at, strict=True) if not at]
        return measurement.diverged_outcomes() + _advance(replace(batch, members=sound))
    if not is_over:
        return measurement.stopped_outcomes()
    return measurement.outcomes(gradients.means() if gradients else {})
