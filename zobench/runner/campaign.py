"""Carrying out an agenda: the tuning trials and untuned runs, then the final runs of what tuning chose."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean

from zobench.config.agenda import Agenda
from zobench.config.engine import source_digest
from zobench.config.grid import Contest
from zobench.config.setting import Setting
from zobench.runner.batches import SECONDS_A_LONE_SAMPLE, bundles, make_batches, seconds, seconds_a_run
from zobench.runner.crash import Crash
from zobench.runner.execute import execute_all
from zobench.runner.progress import Progress, Work
from zobench.runner.workers import Workers
from zobench.store.columns import UNFINISHED_RUNS, Row
from zobench.store.folder import Folder
from zobench.store.outcome import Outcome

_ERRORS_SHOWN = 5


def _work(jobs: Sequence[tuple[Setting, Sequence[int]]]) -> tuple[dict[Setting, Work], Work]:
    """What progress counts for one run of each setting, and for all of them."""
    costs = seconds_a_run((s, seeds) for s, seeds in jobs if s.problem.lockstep and not s.skip)
    each, total = {}, Work()
    for setting, seeds in jobs:
        if setting.skip or not seeds:
            each[setting] = Work()
        elif setting.problem.lockstep:
            each[setting] = Work(setting.budget, costs[setting])
        else:  # a simulator's calls are its cost, whatever they are for
            calls = setting.budget + setting.evaluation.cost(setting.phase == "final")
            each[setting] = Work(calls, calls * SECONDS_A_LONE_SAMPLE)
        total = total.plus(each[setting], len(seeds))
    return each, total


class Campaign:
    def __init__(self, agenda: Agenda, settings: list[Setting], folder: Folder, workers: Workers) -> None:
        """`settings` are all that the agenda may run."""
        self.agenda, self._settings, self.folder, self.workers = agenda, settings, folder, workers
        self.finals: list[Setting] = []
        self.reused = self.made = self.errors = self.postponed = 0

    def carry_out(self) -> None:
        agenda = self.agenda
        first: list[tuple[Setting, Sequence[int]]] = [
            (setting, contest.seeds) for contest in agenda.contests for setting in contest.candidates
        ]
        first += [(setting, agenda.seeds) for setting in agenda.untuned]
        _, later = _work([(replace(c.candidates[0], phase="final"), agenda.seeds) for c in agenda.contests])
        with Progress(self.folder.logs) as progress:
            self._complete(first, progress, later)
            chosen = [
                self._winner(entry) if isinstance(entry, Contest) else entry for entry in agenda.entries
            ]
            self.postponed = chosen.count(None) * len(agenda.seeds)
            self.finals = [setting for setting in chosen if setting is not None]
            self._complete([(each, agenda.seeds) for each in self.finals if each.tuned], progress, Work())

    def rows(self, setting: Setting, seeds: Sequence[int]) -> list[Row]:
        return [self.folder.rows[setting.run_id(seed)] for seed in seeds]

    def _winner(self, contest: Contest) -> Setting | None:
        """The candidate with the fewest divergences and then the best mean; None while a trial has failed."""
        trials = {setting: self.rows(setting, contest.seeds) for setting in contest.candidates}
        if any(row["status"] in UNFINISHED_RUNS for rows in trials.values() for row in rows):
            return None
        sign = -1 if contest.metric.higher_is_better else 1

        def rank(setting: Setting) -> tuple[bool, int, float, str]:
            values = [sign * float(row.get(contest.metric.name) or "nan") for row in trials[setting]]
            finite = [value for value in values if math.isfinite(value)]
            tie_break = setting.parts[1].digest + setting.parts[-1].digest  # the grid's order must not matter
            return bool(setting.skip), -len(finite), fmean(finite or [0]), tie_break

        spent = sum(int(row["samples"]) for rows in trials.values() for row in rows)
        winner = min(trials, key=rank)
        return replace(winner, phase="final", tuning_samples=spent, tuning_protocol=contest.protocol)

    def _complete(self, jobs: list[tuple[Setting, Sequence[int]]], progress: Progress, later: Work) -> None:
        self.folder.expect(
            [(setting.columns, [setting.run_id(seed) for seed in seeds]) for setting, seeds in jobs]
        )
        missing = [(s, [seed for seed in seeds if not self.folder.has(s.run_id(seed))]) for s, seeds in jobs]
        owners = {setting.run_id(seed): (setting, seed) for setting, seeds in missing for seed in seeds}
        self.reused += sum(len(seeds) - len(due) for (_, seeds), (_, due) in zip(jobs, missing, strict=True))
        work, ahead = _work(missing)
        progress.expect(ahead.plus(later))

        def record(outcomes: list[Outcome]) -> None:
            rows = []
            for run_id, cells, *_ in outcomes:
                setting, seed = owners[run_id]
                rows.append(setting.columns | cells | {"run_id": run_id, "seed": str(seed)})
                progress.add(work[setting])
                if cells["status"] == "error":
                    self._show_error(f"{setting.method.name}, seed {seed}: {cells['message']}", progress)
            self.folder.add(
                rows, {name: text for outcome in outcomes for name, text in outcome.files.items()}
            )
            self.made += len(rows)

        skipped = {"status": "skipped", "samples": "0"}
        record([Outcome(key, skipped | {"message": s.skip}) for key, (s, _) in owners.items() if s.skip])
        runnable = [(setting, seeds) for setting, seeds in missing if seeds and not setting.skip]
        free = [(setting, seeds) for setting, seeds in runnable if setting.problem.lockstep]
        batches = make_batches(free, self.workers.count) if free else []
        bundled = bundles([replace(batch, max_time=self.agenda.max_time) for batch in batches])
        tasks = [partial(execute_all, source_digest(), bundle) for bundle in bundled]
        for i, outcomes in self.workers.map(
            tasks, sum(seconds(batch) for bundle in bundled for batch in bundle)
        ):
            if isinstance(outcomes, Crash):
                cells = {"status": "error", "message": outcomes.message}
                outcomes = [Outcome(member.run_id, cells) for batch in bundled[i] for member in batch.members]
            record(outcomes)
        if paid := [(s, seed) for s, seeds in runnable if not s.problem.lockstep for seed in seeds]:
            from zobench.study.dispatch import Dispatch

            dispatch = Dispatch(self.folder.logs, self.workers, self._settings, self.agenda.max_time)
            for outcome in dispatch.run(paid):
                record([outcome])

    def _show_error(self, message: str, progress: Progress) -> None:
        self.errors += 1
        if self.errors <= _ERRORS_SHOWN:
            progress.write(f"error in {message}")
        elif self.errors == _ERRORS_SHOWN + 1:
            progress.write("Further errors go only to the message column of results.csv.")
