"""Grouping runs of one shape into batches."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

from zobench.config.setting import Setting
from zobench.core.method import PhasedMethod
from zobench.core.problem import BaseProblem
from zobench.methods.spec import MethodSpec
from zobench.runner.execute import Batch, Member
from zobench.store.labels import group_by

_STEP_NUMBERS = 2**17  # a step's arrays should stay in the processor's cache
_HELD_NUMBERS = 2**23  # for checkpoints and evaluation
_SAMPLES = 4_000_000  # a second or two: what an interruption loses
_MOST_RUNS = 1000
# A batch may have this many runs however large their budget, or lockstep would gain little.
_LOCKSTEP_RUNS = 64
_BUNDLE_SECONDS = 0.1
# Rough costs, to order the batches, to tell whether workers are worth starting, and to show progress.
_SECONDS_A_STEP, _SECONDS_A_NUMBER, SECONDS_A_LONE_SAMPLE = 5e-5, 2e-8, 1e-4


def _shape(setting: Setting) -> Hashable:
    """Return a key that is equal for the settings whose runs can share a batch."""
    problem = setting.problem
    space = problem.space and tuple(a.tobytes() for fact in problem.space.facts.values() for a in fact)
    shape = (
        type(problem),
        problem.shape or id(problem),
        space,
        problem.inertia,
        problem.common_random_numbers,
        problem.batch,
        repr(problem.live_settings),
    )
    return shape, setting.method, setting.budget, setting.evaluation, setting.phase


def _is_lockstep(spec: MethodSpec, problem: BaseProblem) -> bool:
    """True if several runs of this method on this problem can be computed together, in the same arrays."""
    return not spec.needs_study(problem) and getattr(spec.build(), "can_batch_runs", False)


def _step_samples(batch: Batch) -> int:
    """Return how many samples one run of the batch takes in a step."""
    hold = batch.method.fixed_hold
    return hold * batch.method.build().step_samples(batch.members[0].problem.d, batch.budget // hold)


def estimate_seconds(batch: Batch) -> float:
    """Estimate how long the batch takes."""
    problem, runs, budget = batch.members[0].problem, len(batch.members), batch.budget
    if isinstance(method := batch.method.build(), PhasedMethod):
        return runs * method.seconds(problem.d, budget, problem.offers)
    if not _is_lockstep(batch.method, problem):
        return runs * budget * SECONDS_A_LONE_SAMPLE
    numbers = runs * (budget + batch.evaluation.samples) * max(problem.d, 10)
    return budget / _step_samples(batch) * _SECONDS_A_STEP + numbers * _SECONDS_A_NUMBER


def _most_runs(batch: Batch) -> int:
    """Return how many runs of this shape one batch may hold."""
    problem, evaluation = batch.members[0].problem, batch.evaluation
    if not _is_lockstep(batch.method, problem):
        return 1
    held = evaluation.samples + (evaluation.checkpoints + 2) * problem.d
    limits = (
        _STEP_NUMBERS // (_step_samples(batch) * problem.d),
        _HELD_NUMBERS // held,
        max(_SAMPLES // batch.budget, _LOCKSTEP_RUNS),
        _MOST_RUNS,
    )
    return max(1, min(limits))


def make_batches(runs: Iterable[tuple[Setting, Sequence[int]]], workers: int) -> list[Batch]:
    """Return the runs, given as settings with their seeds, in batches for `workers` workers, the slowest first."""
    wholes = []
    for group in group_by(runs, lambda run: _shape(run[0])).values():
        members = [
            Member(s.run_id(seed), s.problem, s.mu, s.step_size, seed) for s, seeds in group for seed in seeds
        ]
        members.sort(key=lambda member: member.seed)  # runs with one seed share their random numbers
        first = group[0][0]
        wholes.append(Batch(members, first.method, first.budget, first.evaluation, first.phase == "final"))
    total = sum(map(estimate_seconds, wholes))
    is_shared = total > 1  # too little work is not worth splitting
    batches = []
    for whole in wholes:
        fair_share = round(workers * estimate_seconds(whole) / total) if is_shared else 1
        batches += _split(whole, max(math.ceil(len(whole.members) / _most_runs(whole)), fair_share))
    batches.sort(key=estimate_seconds, reverse=True)
    if is_shared and len(batches) % workers:  # so that no worker is left with the last one alone
        batches[-1:] = _split(batches[-1], workers)
    return batches


def make_bundles(batches: list[Batch]) -> list[list[Batch]]:
    """Return the batches in groups, each of which is one task for a worker, with quick batches sharing a group.

    Each task sends the problem's data and writes a file.
    """
    bundled: list[list[Batch]] = []
    held = math.inf
    for batch in batches:
        if held + (cost := estimate_seconds(batch)) > _BUNDLE_SECONDS:
            bundled.append([])
            held = 0
        bundled[-1].append(batch)
        held += cost
    return bundled


def _split(batch: Batch, count: int) -> list[Batch]:
    """Split the batch into `count` batches of nearly equal size, or into single runs if it has fewer."""
    runs = len(batch.members)
    count = min(runs, count)
    return [
        replace(batch, members=batch.members[i * runs // count : (i + 1) * runs // count])
        for i in range(count)
    ]
