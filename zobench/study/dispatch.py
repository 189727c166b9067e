"""Where the runs of a user's simulator are made.

Each starts whole on a worker. If its samples prove slow and workers would idle, it comes back, goes on from its
log in a thread of this process, and sends its samples out one by one. Its numbers are the same either way.
"""

import math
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
from zobench.provenance.imports import is_users_file
from zobench.provenance.loading import watched_files
from zobench.provenance.watching import watching
from zobench.runner.crash import Crash
from zobench.runner.execute import Batch, Member
from zobench.runner.workers import Workers
from zobench.simulators.problem import listed
from zobench.store.files import writing
from zobench.store.outcome import Outcome
from zobench.study.costly import CostlyRun, progress_file


class Dispatch:
    def __init__(self, logs: Path, workers: Workers, settings: list[Setting], max_time: float | None) -> None:
        self.logs, self._workers, self._max_time = logs, workers, max_time
        listed_files = [name for s in settings for name in listed(getattr(s.problem, "depends_on", None))]
        self._known = watched_files() | {Path(name).resolve() for name in listed_files}
        self._in_command = {(s.log_id, s.budget) for s in settings if not s.problem.lockstep}

    def run(self, jobs: list[tuple[Setting, int]]) -> Iterator[Outcome]:
        with watching() as used:
            for outcome in self._outcomes(jobs):
                self._warn_of_unwatched(used.ran.copy())
                used.ran.clear()
                yield outcome

    def _outcomes(self, jobs: list[tuple[Setting, int]]) -> Iterator[Outcome]:
        with writing(self.logs):
            self.logs.mkdir(exist_ok=True)
            runs = [self._prepared(setting, seed, len(jobs)) for setting, seed in jobs]
        slow = []
        for i, answer in self._workers.map(runs, math.inf):
            run, (member,) = runs[i], runs[i].batch.members
            can_spread = not getattr(member.problem, "vectorized", False)
            if isinstance(answer, Crash) and (member.problem.on_failure == "raise" or not can_spread):
                said = f"{answer.message} With problem.on_failure=skip, that costs one sample."
                yield _closed(run, Outcome(member.run_id, {"status": "error", "message": said}))
            elif isinstance(answer, Crash):  # only that one sample need fail
                slow.append(replace(run, hands_back=False))
            elif isinstance(answer, CostlyRun):
                slow.append(replace(answer, log=run.log))
            else:
                yield _closed(run, answer)
        yield from self._lead(slow)

    def _warn_of_unwatched(self, ran: set[str]) -> None:
        for file in sorted({Path(each).resolve() for each in ran} - self._known):
            self._known.add(file)
            if file.is_file() and is_users_file(file):
                tqdm.write(
                    f"warning: the simulator loads {file} only as it is called, so an edit to that file makes no "
                    "new runs. List it in problem.depends_on, or import it at the top.",
                    file=sys.stderr,
                )

    def _prepared(self, setting: Setting, seed: int, runs: int) -> CostlyRun:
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
        return CostlyRun(source_digest(), batch, log, can_spread and runs < self._workers.count)

    def _lead(self, runs: list[CostlyRun]) -> Iterator[Outcome]:
        waiting, ended = iter(runs), queue.SimpleQueue[Outcome | BaseException]()

        def lead() -> None:
            try:
                for run in waiting:
                    ended.put(_closed(run, cast(Outcome, run(self._workers.samples))))
            except BaseException as error:
                ended.put(error)

        for _ in runs[: self._workers.count]:
            threading.Thread(target=lead, daemon=True).start()
        for _ in runs:
            if isinstance(outcome := ended.get(), BaseException):
                raise outcome
            yield outcome


def _closed(run: CostlyRun, outcome: Outcome) -> Outcome:
    progress_file(run.log).unlink(missing_ok=True)
    if not run.batch.traced and outcome.cells["status"] in ("ok", "diverged"):
        run.log.unlink(missing_ok=True)  # a trial's row is all that it was for
    return outcome
