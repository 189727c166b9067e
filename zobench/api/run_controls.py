"""The arguments of `minimize` that steer a run without changing its steps: workers, limits, callback and progress."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult
from tqdm import tqdm

from zobench.api.result import Result, result_of
from zobench.api.scipy_compat import scipy_callback
from zobench.core import checks
from zobench.errors import ZobenchError
from zobench.provenance.watching import Watch
from zobench.runner.workers import Workers
from zobench.study import study_status
from zobench.study.simulation import Simulation
from zobench.study.study import Study


class _Bar(tqdm):
    """A progress bar without tqdm's monitoring thread, which would outlive the call."""

    monitor_interval = 0


class RunControls:
    """Takes one simulation to its end on the workers, showing its progress and heeding the callback and the limits."""

    def __init__(
        self,
        workers: Any,
        maxiter: int | None,
        max_time: float | None,
        callback: Callable[..., Any] | None,
        progress: bool,
    ) -> None:
        """Check and keep these arguments of `minimize`."""
        self._maxiter = None if maxiter is None else checks.integer("maxiter", maxiter, least=0)
        self._max_time = None if max_time is None else checks.number("max_time", max_time, above=0)
        self.workers = Workers.from_argument(workers)
        self._callback = scipy_callback(callback) if callback else None
        self._shows_progress = progress
        self._status = study_status.SPENT  # unless something stops the run sooner

    def run(self, simulation: Simulation, budget: int, files: Watch) -> Result:
        """Run the simulation and return its result. An error or Ctrl-C carries the answer so far as `result`."""
        study, instances = simulation.study, simulation.instances
        try:
            with self.workers, _Bar(total=budget, unit=" samples", disable=not self._shows_progress) as bar:
                simulation.watch = lambda count, seconds: bar.update(count)
                instances.spread = self.workers.samples if self.workers.is_parallel else None
                if self._maxiter != 0:
                    ends_in_time = simulation.run(self._max_time, lambda: self._after_step(study, bar, files))
                    if not ends_in_time:
                        self._status = study_status.OUT_OF_TIME
        except (ZobenchError, KeyboardInterrupt) as stop:
            stop.result = result_of(study, study_status.UNFINISHED)  # type: ignore[union-attr]
            stop.add_note(f"The answer after {study.spent:,} samples is in this exception's `result`.")
            raise

        working_simulator = None if study.scheduler.has_given_up else instances
        result = result_of(study, self._status, working_simulator, self._is_at_maxiter(study))
        if result.status == study_status.FAILED:
            result["message"] += f" The last: {instances.last_failure}"
        return result

    def _after_step(self, study: Study, bar: tqdm, files: Watch) -> bool:
        """Show the progress and call the callback after a step, and return whether to take another."""
        scheduler = study.scheduler
        if self._shows_progress or self._callback:
            estimate = study.task.sign * scheduler.estimated_loss()
            bar.set_postfix_str(f"estimate {estimate:.5g}", refresh=False)
        if self._callback:
            x, steps = scheduler.answer()[0].copy(), scheduler.run.iteration
            try:
                with files.paused():  # what a callback reads is no input
                    self._callback(OptimizeResult(x=x, fun=estimate, nfev=study.spent, nit=steps))
            except StopIteration:
                self._status = study_status.STOPPED
                return False
        return not self._is_at_maxiter(study)

    def _is_at_maxiter(self, study: Study) -> bool:
        """True if the method has taken the most steps that the user allows."""
        return self._maxiter is not None and study.scheduler.run.iteration >= self._maxiter
