"""What a worker does: advance a batch of runs in lockstep, and measure them."""

import json
import math
import random
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from zobench.core.arrays import Array
from zobench.core.descent import Descent, checkpoint_marks, descend
from zobench.core.evaluation import Evaluation, GradientWatch, sampled_objective
from zobench.core.method import Run
from zobench.core.oracle import Oracle
from zobench.core.problem import Problem, Simulator
from zobench.core.streams import Streams, generator
from zobench.engine import engine_digest
from zobench.errors import ZobenchError, describe
from zobench.methods.spec import MethodSpec


class Member(NamedTuple):
    run_id: str
    problem: Problem
    mu: float
    step_size: float
    seed: int


@dataclass(frozen=True, eq=False)
class Batch:
    members: list[Member]
    method: MethodSpec
    budget: int
    evaluation: Evaluation
    traced: bool


class Outcome(NamedTuple):
    run_id: str
    cells: dict[str, str]  # of its row in results.csv, and "x" for solutions.csv
    trace: str = ""  # CSV


@cache
def _use_one_thread() -> None:
    threadpool_limits(1)  # more would crowd the other workers, and change the last digits


def execute_all(engine: str, batches: list[Batch]) -> list[Outcome]:
    if engine != engine_digest():
        raise ZobenchError("a worker has another version of zobench. Install the same one everywhere.")
    _use_one_thread()
    return [outcome for batch in batches for outcome in _execute(batch)]


def _execute(batch: Batch) -> list[Outcome]:
    try:
        with np.errstate(all="ignore"):
            return _advance(batch)
    except Exception as error:
        if len(batch.members) == 1:
            message = str(error) if isinstance(error, ZobenchError) else describe(error)
            return [Outcome(batch.members[0].run_id, {"status": "error", "message": message})]
    # One run must not take its neighbours down with it.
    middle = len(batch.members) // 2
    halves = (batch.members[:middle], batch.members[middle:])
    return [outcome for half in halves for outcome in _execute(replace(batch, members=half))]


def _seed_global_generators(seed: int) -> None:
    """For a user's simulator that draws from them in place of its `rng`."""
    word = int(generator(seed, "global generators").integers(2**32))
    random.seed(word)
    np.random.seed(word)  # noqa: NPY002


def _is_worth_restarting(descent: Descent) -> bool:
    """Whether diverged runs would waste clearly more by idling on than the others have cost so far."""
    run, runs = descent.run, len(descent.diverged_at)
    lost = np.count_nonzero(descent.diverged_at)
    is_cheaper = lost < runs and lost * (run.budget - run.spent) > 2 * runs * run.spent
    return bool(is_cheaper and run.spent >= run.budget / 40)  # most diverge early, so one restart is enough


def _advance(batch: Batch) -> list[Outcome]:
    run_ids, problems, mu, step_size, seeds = zip(*batch.members, strict=True)
    first, evaluation = problems[0], batch.evaluation
    if not first.lockstep:
        _seed_global_generators(seeds[0])
    simulator = first.simulator(problems, seeds)
    oracle = Oracle(simulator, first.offers, Streams(seeds, "draws"), batch.budget)
    x0 = np.array([problem.x0 for problem in problems])
    run = Run(x0, batch.budget, first.box, oracle.known, Streams(seeds, "directions"))
    marks = checkpoint_marks(batch.budget, evaluation.checkpoints if batch.traced else 0, evaluation.spacing)
    descent = Descent(batch.method.build(mu, step_size), run, marks)
    watch = GradientWatch(simulator, descent) if "grad_error" in first.tuning_metrics else None
    descend(descent, oracle, watch, until=lambda: _is_worth_restarting(descent))
    if _is_worth_restarting(descent):
        # A run depends on nothing but itself, so the sound ones repeat their start exactly.
        sound = [member for member, at in zip(batch.members, descent.diverged_at, strict=True) if not at]
        traces = _traces(simulator, descent, batch) if batch.traced else [""] * len(seeds)
        lost = [
            _diverged(*run, batch)
            for run in zip(run_ids, descent.diverged_at.tolist(), traces, strict=True)
            if run[1]
        ]
        return lost + _advance(replace(batch, members=sound))

    output = np.where(descent.diverged_at[:, None] > 0, x0, descent.method.output(descent.state))[:, None]
    sampled = sampled_objective(simulator, output, evaluation.samples, seeds, "evaluation")
    exact = simulator.objective(output)
    objective = sampled if exact is None else exact
    figures = {"obj": objective, "obj_sampled": sampled, **simulator.metrics(output, objective)}
    figures |= watch.means() if watch else {}
    columns = {name: values[:, 0].tolist() for name, values in figures.items()}
    traces = _traces(simulator, descent, batch, (output, objective)) if batch.traced else [""] * len(seeds)
    outcomes = []
    for r, run_id in enumerate(run_ids):
        if descent.diverged_at[r] or not math.isfinite(columns["obj"][r]):
            outcomes.append(_diverged(run_id, descent.diverged_at[r] or oracle.spent, traces[r], batch))
            continue
        cells = {name: repr(values[r]) for name, values in columns.items()}
        cells |= {"status": "ok", "samples": str(oracle.spent)}
        cells |= {"x": json.dumps(output[r, 0].tolist())} if batch.traced else {}
        outcomes.append(Outcome(run_id, cells, traces[r]))
    return outcomes


def _diverged(run_id: str, samples: int, trace: str, batch: Batch) -> Outcome:
    cells = {"status": "diverged", "samples": str(samples)}
    return Outcome(run_id, cells | ({"x": "[]"} if batch.traced else {}), trace)


def _traces(
    simulator: Simulator, descent: Descent, batch: Batch, final: tuple[Array, Array] | None = None
) -> list[str]:
    """`final` holds the outputs and their obj."""
    checkpoints = descent.trace()
    x = np.stack([checkpoint.x for checkpoint in checkpoints], axis=1)
    objective = simulator.objective(x)
    if objective is None:
        seeds = [member.seed for member in batch.members]
        objective = sampled_objective(simulator, x, batch.evaluation.checkpoint_samples, seeds, "checkpoints")
        if final:
            ends_at_output = (x[:, -1] == final[0][:, 0]).all(axis=1)
            objective[ends_at_output, -1] = final[1][ends_at_output, 0]
    figures = {"obj": objective, **simulator.trace_metrics(x, objective)}
    header = ",".join(["samples", "iteration", *figures])
    starts = [f"{checkpoint.samples},{checkpoint.iteration}" for checkpoint in checkpoints]
    samples = [checkpoint.samples for checkpoint in checkpoints]
    traces = []
    for r, diverged_at in enumerate(descent.diverged_at):
        sound = np.searchsorted(samples, diverged_at) if diverged_at else len(samples)
        cells = (map(repr, values[r].tolist()) for values in figures.values())
        traces.append("\n".join([header, *map(",".join, zip(starts[:sound], *cells, strict=False)), ""]))
    return traces
