"""One run of a problem whose samples cost something. It logs each of them, so that none is paid for twice."""

import contextlib
import json
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from zobench.errors import USER_FAULTS, ZobenchError, is_overflow
from zobench.provenance import watching
from zobench.runner.execute import Batch, error_cells, prepare_worker
from zobench.runner.measure import Measurement
from zobench.simulators.instances import Spread, TimeIsUp
from zobench.store.outcome import STOPPED, Outcome
from zobench.study.log import SampleLog
from zobench.study.simulation import Simulation
from zobench.study.task import Task

_SLOW_SECONDS, _SLOW_FIRST_SECONDS = 0.01, 5.0  # the first sample may import and compile
_GRACE_SAMPLES = 5  # a run is slow once it has taken as long as its samples and so many more may
_PROGRESS_SECONDS = 0.25


class _TooSlow(BaseException):
    """Raised to interrupt a run whose samples are slow enough to be worth spreading over the workers.

    It is no Exception, so that nothing takes it for a fault of the simulator.
    """


@dataclass(frozen=True)
class CostlyRun:
    """One run of a user's simulator, as a job that a worker can call."""

    version: str
    batch: Batch
    log: Path
    scopes: dict[str, watching.Scope]  # of its simulator and its method, by the ids of their revisions
    hands_back: bool = False  # whether a slow run would do better with its samples spread over the workers

    def __call__(self, spread: Spread | None = None) -> Outcome | Self:
        """Make the run and return its outcome; or, if it is interrupted as too slow for one worker, a job for the rest.

        `spread` sends samples to the workers.
        """
        started = time.monotonic()
        prepare_worker(self.version)
        batch, simulation = self.batch, None
        (member,) = batch.members
        log = SampleLog(self.log, getattr(member.problem, "timeout", None))
        files = watching.current()
        named = frozenset(name for scope in self.scopes.values() for name in scope.named)
        files.begin_run(named)
        log.follow(files, self.scopes)
        budgets = log.begin({}, batch.budget)
        task = replace(
            Task.from_problem(member.problem, budgets, member.seed),
            checkpoints=batch.evaluation.checkpoints if batch.traced else 0,
            spacing=batch.evaluation.spacing,
        )
        try:
            with np.errstate(all="ignore"):
                simulation = Simulation(member.problem, task, batch.method, member.mu, member.step_size, log)
                simulation.instances.spread, simulation.watch = spread, _ProgressWatch(self, simulation)
                simulation.instances.files, simulation.instances.named = files, named
                outcome = self._run_and_measure(simulation)
        except _TooSlow:
            left = batch.max_time and max(1e-9, started + batch.max_time - time.monotonic())
            return replace(self, batch=replace(batch, max_time=left), hands_back=False)
        except TimeIsUp:  # a program hung while the answer was measured
            outcome = Outcome(member.run_id, STOPPED | self._cells_so_far(simulation))
        except watching.InputEditedError:  # no other run should go on either
            raise
        except USER_FAULTS as error:
            if spread and type(error) is ZobenchError:  # the workers failed, not the run
                raise
            outcome = Outcome(
                member.run_id,
                error_cells(error) | self._cells_so_far(simulation),
                has_overflowed=is_overflow(error),
            )
        if simulation and task.on_failure != "raise":
            outcome.cells["failed_samples"] = str(simulation.study.record.failures)
        if len(budgets) > 1:
            outcome.cells["continued_from"] = str(budgets[-2])
        return outcome

    def _run_and_measure(self, simulation: Simulation) -> Outcome:
        """Run the simulation to its end, measure its answer, and return the outcome."""
        batch, instances = self.batch, simulation.instances
        (member,) = batch.members
        if not simulation.run(batch.max_time):
            return Outcome(member.run_id, STOPPED | self._cells_so_far(simulation))
        scheduler = simulation.study.scheduler
        if scheduler.has_given_up:
            failed = scheduler.failed_lately
            message = (
                f"nearly all samples failed ({failed.sum()} of the last {len(failed)}), "
                "so the run stopped early. Check the simulator, and that x0 is allowed."
            )
            outcome = Outcome(
                member.run_id, {"status": "error", "message": message} | self._cells_so_far(simulation)
            )
        else:
            (outcome,) = Measurement(
                member.problem,
                instances,
                scheduler,
                [member.run_id],
                [member.seed],
                batch.evaluation,
                batch.traced,
            ).outcomes({})
        if outcome.cells["status"] == "error":
            outcome.cells["message"] += f" The last: {instances.last_failure}"
            return outcome._replace(has_overflowed=is_overflow(instances.last_failure))
        return outcome

    def _cells_so_far(self, simulation: Simulation | None) -> dict[str, str]:
        """Return the result cells `samples` (a count) and `x` of a run that was cut short, or {} if they
        cannot be had.
        """
        with contextlib.suppress(Exception):  # it may be the method that failed
            if simulation and self.batch.traced:
                study = simulation.study
                return {"samples": str(study.spent), "x": json.dumps(study.scheduler.answer()[0].tolist())}
        return {}


def progress_file(log: Path) -> Path:
    """Return the path of the file in which a run notes its count of calls and its estimated loss, for a
    progress bar.
    """
    return log.with_suffix(".progress")


class _ProgressWatch:
    """A callback for new samples that writes the progress file, and raises _TooSlow if they are too slow for one
    worker.
    """

    def __init__(self, run: CostlyRun, simulation: Simulation) -> None:
        self._run, self._study, self._instances = run, simulation.study, simulation.instances
        self._calls, self._timed, self._seconds = 0, 0, 0.0
        self._next_note = time.monotonic() + _PROGRESS_SECONDS

    def _ends_with_failure(self) -> bool:
        """True if a sample has failed and so ends the run. Resumed elsewhere, the run would pay for that
        sample again.
        """
        return self._instances.stops_at_failure and self._instances.last_failure is not None

    def __call__(self, count: int, seconds: float) -> None:
        """Note that `count` samples took `seconds`, update the progress file if due, and raise _TooSlow if they are
        slow.

        Those from the log take 0 seconds.
        """
        self._calls += count
        if self._run.hands_back and seconds and not self._ends_with_failure():
            if self._timed:  # the first call does not count
                self._seconds += seconds
            self._timed += count
            allowed_seconds = _SLOW_SECONDS * (self._timed + _GRACE_SAMPLES)
            if seconds > _SLOW_FIRST_SECONDS or self._seconds > allowed_seconds:
                raise _TooSlow
        if time.monotonic() > self._next_note:
            self._next_note = time.monotonic() + _PROGRESS_SECONDS
            estimate = self._study.scheduler.estimated_loss()
            with contextlib.suppress(OSError):
                progress_file(self._run.log).write_text(f"{self._calls} {self._study.task.sign * estimate}")
