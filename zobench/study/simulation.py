"""A study whose samples a simulator gives. They come from the log, from calls or from workers."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from typing import cast

import numpy as np

from zobench.core.descent import Checkpoint
from zobench.core.method import Observed
from zobench.core.oracle import Oracle
from zobench.core.problem import BaseProblem
from zobench.methods.spec import MethodSpec
from zobench.optimizers.record import FAILED, FREE, OK
from zobench.simulators.instances import SimulatorInstances, TimeIsUp
from zobench.study.log import LogMismatch, SampleLog
from zobench.study.study import Study
from zobench.study.task import Task

_ANSWER_SECONDS = 1.0  # between the answers that are logged, besides those at checkpoints


class Simulation:
    """Drives a study with the samples of a problem's simulator."""

    def __init__(
        self,
        problem: BaseProblem,
        task: Task,
        spec: MethodSpec,
        mu: float,
        step_size: float,
        log: SampleLog | None,
    ) -> None:
        self.instances = cast(SimulatorInstances, problem.instances([problem], [task.seed]))
        budget = max([task.budget, *task.later_budgets])
        self._oracle = Oracle(problem, self.instances, [task.seed], task.x0[None], budget)
        if log and log.is_outdated:
            from zobench.compat.logs import convert

            convert(log, problem, self.instances, task, spec, mu, step_size)
        self.study, self._log = Study(task, spec, mu, step_size, self._oracle.known), log
        self.instances.log, self.instances.stops_at_failure = log, task.on_failure == "raise"
        # It is called with each count of new samples, and the seconds that they took.
        self.watch: Callable[[int, float], None] = lambda count, seconds: None
        self._deadline, self._next_answer = math.inf, 0.0

    def run(self, max_time: float | None = None, goes_on: Callable[[], bool] = lambda: True) -> bool:
        """Run the study until it is done or `goes_on` is false after a step, and return False if time ran out first."""
        study, log, checkpoints = self.study, self._log, 1

        def watch(count: int, seconds: float) -> None:
            """Report `count` new samples to `self.watch`, start the clock at the first paid one, and raise TimeIsUp
            when late.
            """
            self.watch(count, seconds)
            if seconds and max_time:  # the clock starts with the first sample that is not in the log
                self._deadline = min(self._deadline, time.monotonic() - seconds + max_time)
                self.instances.deadline = time.time() + self._deadline - time.monotonic()
            if time.monotonic() > self._deadline and not self.instances.spread:  # workers end their step
                raise TimeIsUp

        self.instances.watch, self.instances.longest_call = watch, max_time or math.inf
        try:
            while study.scheduler.query is not None:
                if time.monotonic() > self._deadline:
                    return False
                self._take_step()
                is_due = len(study.scheduler.checkpoints) > checkpoints or study.scheduler.query is None
                if log and log.paid and (is_due or time.monotonic() > self._next_answer):
                    self._log_answer(log)
                checkpoints = len(study.scheduler.checkpoints)
                if not goes_on():
                    break
        except TimeIsUp:
            return False
        finally:
            self.instances.keeps_draws = self.instances.stops_at_failure = False  # for measuring the answer
            self.instances.watch, self.instances.deadline = self.watch, math.inf
            if log:
                log.step, log.roles = FREE, None
                log.keeps_failures = log.needs_draws = False
        if log and study.scheduler.has_given_up:
            log.retry_latest_failures(int(study.scheduler.failed_lately.sum()))
        return True

    def _take_step(self) -> None:
        """Sample the next step and tell it to the study; if the log holds other points, go on from the logged run
        instead.
        """
        study, log, query = self.study, self._log, self.study.scheduler.query
        assert query is not None
        self.instances.keeps_draws = study.scheduler.reads_draws
        if log:
            log.step, log.roles = study.scheduler.step, query.roles
            log.keeps_failures = study.task.on_failure != "raise"
            log.needs_draws = self.instances.keeps_draws and not study.fits_record
        try:
            observed = self._oracle.sample(query)
        except LogMismatch:
            assert log is not None
            self._adopt_logged_run(log)
            return
        if not study.task.batch and np.isfinite(observed.losses).all():
            # The method is told the step as it is, so the record need not be read back.
            study.scheduler.tell(observed)
        else:
            self._tell_in_rounds(observed)
            study.scheduler.forget_old_rows()
        study.round = study.round[:0]

    def _tell_in_rounds(self, observed: Observed) -> None:
        """Tell a step's samples round by round, as a user would, so that failures are dealt with."""
        study = self.study
        losses, draws, told = observed.losses.ravel(), observed.draws, 0
        drawn = None if draws is None else list(draws.reshape(len(losses), *draws.shape[3:]))
        while told < len(losses):
            rows = study.ask()
            part = slice(told, told + len(rows))
            told += len(rows)
            study.tell(rows, losses[part], drawn and drawn[part], cause=self.instances.last_failure)

    def _log_answer(self, log: SampleLog) -> None:
        """Write the answer so far to the log."""
        scheduler = self.study.scheduler
        x = scheduler.answer(is_final=scheduler.query is None)
        log.keep_answer(x[0], scheduler.run.spent, scheduler.run.iteration, scheduler.estimated_loss())
        self._next_answer = time.monotonic() + _ANSWER_SECONDS

    def _adopt_logged_run(self, log: SampleLog) -> None:
        """Copy the rest of a log that cannot be replayed into the record, and restart the method from its last answer.

        Its samples count, and today's method goes on from its last answer.
        """
        study, record, task = self.study, self.study.record, self.study.task
        restart_point, budget = study.scheduler.restart_point(), max([task.budget, *task.later_budgets])
        rest = log.take_unclaimed()[: budget - restart_point.spent]
        for step, (_, group) in enumerate(groupby(rest, lambda sample: sample.step), restart_point.step):
            samples = list(group)
            points = np.array([sample.point for sample in samples])
            losses = np.array([sample.loss for sample in samples])
            rows = record.append(points, step, np.array([sample.role for sample in samples]))
            draws = [sample.draw for sample in samples]
            record.fill(rows, np.where(np.isnan(losses), FAILED, OK), task.sign * losses, draws)
        for entry in sorted(log.answers, key=lambda entry: entry["spent"]):
            if restart_point.checkpoints[-1].samples < entry["spent"] <= restart_point.spent + len(rest):
                restart_point.checkpoints.append(
                    Checkpoint(entry["spent"], entry["iteration"], np.array([entry["answer"]]))
                )
                restart_point.levels.append(math.nan if entry["loss"] is None else entry["loss"])
                restart_point.iteration = entry["iteration"]
                restart_point.findings = entry["findings"] if entry.get("ended_with") == budget else {}
        study.task = replace(task, budget=budget, later_budgets=())
        study.restart(
            replace(restart_point, candidate=None, terms=replace(restart_point.terms, budget=budget))
        )
        self._oracle.pass_over(len(rest))
        self.watch(len(rest), 0.0)
