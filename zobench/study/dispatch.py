"""Where the runs of a user's simulator are made.

Each starts whole on a worker. If its samples prove slow and workers would idle, it comes back, goes on from its
log in a thread of this process, and sends its samples out one by one. Its numbers are the same either way.
"""

import queue
import shutil
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

from tqdm import tqdm

from zobench.config.setting import Setting
from zobench.provenance.engine import source_digest
from zobench.provenance.revisions import Revisions
from zobench.runner.crash import Crash
from zobench.runner.execute import Batch, Member
from zobench.runner.workers import LARGE_CLUSTER, Workers
from zobench.store.files import writing
from zobench.store.labels import group_by
from zobench.store.outcome import Outcome
from zobench.study.costly import CostlyRun, progress_file

_ONE_AT_A_TIME = (
    "Your simulator runs one call at a time. If its calls share no files, set n_jobs=-1 to use all cores. "
    "A program can also get a folder for each call, with problem.files."
)


class Dispatch:
    """Makes the simulator runs of one command, on the workers or in threads of this process."""

    def __init__(
        self,
        logs: Path,
        workers: Workers,
        revisions: Revisions,
        settings: list[Setting],
        max_time: float | None,
    ) -> None:
        self.logs, self._workers, self._revisions, self._max_time = logs, workers, revisions, max_time
        self._is_announced = False
        self._spare_logs: dict[str, Path] = {}  # of the trial that ended last, for each simulator
        self._in_command = {(s.log_id, s.budget) for s in settings if not s.problem.lockstep}

    def run(self, jobs: list[tuple[Setting, int]]) -> Iterator[Outcome]:
        """Make these runs, each a setting with a seed, and yield their outcomes as they end."""
        for workers, own in group_by(jobs, lambda job: self._workers.for_simulator(job[0].problem)).items():
            if workers is not self._workers and not self._is_announced:
                self._is_announced = True
                tqdm.write(_ONE_AT_A_TIME, file=sys.stderr)
            places = max(workers.count, LARGE_CLUSTER) if workers.is_remote else workers.count
            with writing(self.logs):
                self.logs.mkdir(exist_ok=True)
                runs = [self._prepare_run(setting, seed, len(own) < places) for setting, seed in own]
            yield from self._run_on_workers(runs, workers, places)

    def _run_on_workers(self, runs: list[CostlyRun], workers: Workers, places: int) -> Iterator[Outcome]:
        """Start each run on one worker, finish slow or crashed ones in threads of this process, and yield all
        outcomes.
        """
        slow = []
        for i, answer in workers.map(runs, may_crash=True):
            run = runs[i]
            (member,) = run.batch.members
            can_spread = not getattr(member.problem, "vectorized", False)
            if isinstance(answer, Crash) and (member.problem.on_failure == "raise" or not can_spread):
                message = f"{answer.message} With problem.on_failure=skip, that costs one sample."
                yield self._tidy_up(run, Outcome(member.run_id, {"status": "error", "message": message}))
            elif isinstance(answer, Crash):  # only that one sample need fail
                slow.append(replace(run, hands_back=False))
            elif isinstance(answer, CostlyRun):
                slow.append(replace(answer, log=run.log))
            else:
                yield self._tidy_up(run, answer)
        yield from self._run_in_threads(slow, workers, places)

    def _prepare_run(self, setting: Setting, seed: int, workers_idle: bool) -> CostlyRun:
        """Return the job for a setting and a seed, after copying a smaller budget's log for it to go on from, if one
        fits.
        """
        log = self.logs / f"{setting.log_id}-{seed}-{setting.budget}.jsonl"
        if not log.exists() and setting.phase == "final":
            # Budgets that one command compares stay independent of each other.
            earlier = {
                int(each.stem.rpartition("-")[2]): each
                for each in self.logs.glob(f"{setting.log_id}-{seed}-*.jsonl")
            }
            smaller = [
                b for b in earlier if b < setting.budget and (setting.log_id, b) not in self._in_command
            ]
            if smaller:
                shutil.copyfile(earlier[max(smaller)], log)
        member = Member(setting.run_id(seed), setting.problem, setting.mu, setting.step_size, seed)
        batch = Batch(
            [member],
            setting.method,
            setting.budget,
            setting.evaluation,
            setting.phase == "final",
            self._max_time,
        )
        can_spread = not getattr(setting.problem, "vectorized", False)
        return CostlyRun(
            source_digest(), batch, log, self._revisions.scopes(setting), can_spread and workers_idle
        )

    def _run_in_threads(self, runs: list[CostlyRun], workers: Workers, places: int) -> Iterator[Outcome]:
        """Make up to `places` runs at once in threads, with their samples taken on the workers, and yield their
        outcomes.
        """
        waiting, ended = iter(runs), queue.SimpleQueue[Outcome | BaseException]()

        def make_runs() -> None:
            """Make waiting runs until none is left, and queue their outcomes or the error."""
            try:
                for run in waiting:
                    ended.put(self._tidy_up(run, cast(Outcome, run(workers.samples))))
            except BaseException as error:
                ended.put(error)

        for _ in runs[:places]:
            threading.Thread(target=make_runs, daemon=True).start()
        for _ in runs:
            if isinstance(outcome := ended.get(), BaseException):
                raise outcome
            yield outcome

    def _tidy_up(self, run: CostlyRun, outcome: Outcome) -> Outcome:
        """Delete the run's progress file and any tuning log that its own log supersedes, and return `outcome`
        unchanged.

        A tuning trial's row is all that its log was for, once a later log can serve the replay.
        """
        progress_file(run.log).unlink(missing_ok=True)
        if outcome.cells["status"] in ("ok", "diverged"):
            simulator = next(iter(run.scopes), "")
            if spare := self._spare_logs.pop(simulator, None):
                spare.unlink(missing_ok=True)
            if not run.batch.traced:
                self._spare_logs[simulator] = run.log
        return outcome
