"""Carrying out a plan: the tuning trials and untuned runs, then the final runs of what tuning chose."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from zobench.config.run_plan import RunPlan
from zobench.config.setting import Setting
from zobench.config.tuning import TuningGroup
from zobench.core.ranking import Score, score_runs
from zobench.core.words import counted
from zobench.provenance.engine import source_digest
from zobench.provenance.recording import CommandRecorder
from zobench.runner.batches import SECONDS_A_LONE_SAMPLE, bundles, make_batches, seconds
from zobench.runner.crash import Crash
from zobench.runner.execute import Batch, execute_all
from zobench.runner.progress import Progress, Work
from zobench.runner.workers import Workers
from zobench.store.columns import UNFINISHED_RUNS, Row
from zobench.store.folder import Folder
from zobench.store.outcome import Outcome
from zobench.store.published import runs_key

if TYPE_CHECKING:
    from zobench.study.dispatch import Dispatch

_ERRORS_SHOWN = 5
Job = tuple[Setting, Sequence[int]]  # with its seeds
_NOT_FINITE = re.compile(r" returned -?(inf|nan) at x = |\] with (Overflow|FloatingPoint)Error")


def _has_overflowed(row: Row) -> bool:
    """Whether it is a tuning trial that ended at a sample that was not finite."""
    return (row["phase"], row["status"]) == ("tune", "error") and bool(_NOT_FINITE.search(row["message"]))


def _planned(jobs: Sequence[Job], workers: int) -> tuple[list[Batch], list[tuple[Setting, int]]]:
    """The batches of the built-in problems, and the runs whose samples cost something."""
    runnable = [(setting, seeds) for setting, seeds in jobs if seeds and not setting.skip]
    paid = [(setting, seed) for setting, seeds in runnable if not setting.problem.lockstep for seed in seeds]
    return make_batches([job for job in runnable if job[0].problem.lockstep], workers), paid


def _work(batches: Sequence[Batch], paid: Sequence[tuple[Setting, int]] = ()) -> Work:
    """What progress counts. A simulator's calls are its cost, whatever they are for."""
    calls = sum(each.budget + each.evaluation.cost(each.phase == "final") for each, _ in paid)
    samples = sum(batch.budget * len(batch.members) for batch in batches)
    return Work(samples + calls, sum(map(seconds, batches)) + calls * SECONDS_A_LONE_SAMPLE)


class Runner:
    def __init__(
        self,
        plan: RunPlan,
        settings: list[Setting],
        folder: Folder,
        workers: Workers,
        recorder: CommandRecorder,
    ) -> None:
        """`settings` are all that the plan may run."""
        self.recorder = recorder
        self.plan, self._settings, self.folder, self.workers = plan, settings, folder, workers
        self.finals: list[Setting] = []
        self.reused = self.made = self.errors = self.postponed = 0

    def run(self) -> None:
        plan = self.plan
        with Progress(self.folder.logs) as progress:
            winners = iter([self._winner(group) for group in self._tune(progress)])
            chosen = [next(winners) if isinstance(entry, TuningGroup) else entry for entry in plan.entries]
            self.postponed = chosen.count(None) * len(plan.seeds)
            self.finals = [setting for setting in chosen if setting is not None]
            self._complete([(each, plan.seeds) for each in self.finals if each.tuned], progress, Work())

    def _tune(self, progress: Progress) -> list[TuningGroup]:
        """Make the tuning trials, round after round, and return the groups with all their candidates.

        The runs that need no tuning go with the first round.
        """
        plan, groups = self.plan, [each.first_round() for each in self.plan.tuning_groups]
        jobs: list[Job] = [(setting, each.seeds) for each in groups for setting in each.candidates]
        jobs += [(setting, plan.seeds) for setting in plan.untuned]
        unfinished = list(range(len(groups)))
        while jobs:
            self._complete(jobs, progress, self._work_after_this_round(groups, unfinished))
            jobs, searching, unfinished = [], unfinished, []
            for i in searching:
                self._settle_overflows(group := groups[i], progress)
                if best := self._best(group):
                    groups[i] = group.next_round(best)
                if added := groups[i].candidates[len(group.candidates) :]:
                    jobs += [(setting, group.seeds) for setting in added]
                    unfinished.append(i)
        return groups

    def _work_after_this_round(self, groups: list[TuningGroup], unfinished: list[int]) -> Work:
        """The final runs of the groups, and the trials that the unfinished ones are likely to add."""
        jobs: list[Job] = [(replace(each.candidates[0], phase="final"), self.plan.seeds) for each in groups]
        for group in (groups[i] for i in unfinished):
            jobs += [(group.candidates[0], group.seeds)] * (group.expected_count - len(group.candidates))
        return _work(*_planned(jobs, 1))

    def rows(self, setting: Setting, seeds: Sequence[int]) -> list[Row]:
        return [self.folder.rows[setting.run_id(seed)] for seed in seeds]

    def _settle_overflows(self, group: TuningGroup, progress: Progress) -> None:
        """Such trials have diverged if another candidate is sound. If none is, the fault may be in the user's code."""
        trials = [self.rows(setting, group.seeds) for setting in group.candidates]
        lost = [row for rows in trials for row in rows if _has_overflowed(row)]
        if lost and any(all(row["status"] == "ok" for row in rows) for rows in trials):
            self.folder.add([row | {"status": "diverged"} for row in lost], {})
            progress.write(
                f"{lost[0]['estimator']}: counted as diverged, since a sample was not finite: "
                f"{counted(len(lost), 'tuning run')}. See the message column of results.csv."
            )
        else:
            for row in lost:
                self._show_error(row, progress)

    def _best(self, group: TuningGroup) -> Setting | None:
        """The candidate with the fewest divergences and then the best mean; None while a trial has failed."""
        trials = {setting: self.rows(setting, group.seeds) for setting in group.candidates}
        if any(row["status"] in UNFINISHED_RUNS for rows in trials.values() for row in rows):
            return None
        sign = -1 if group.metric.higher_is_better else 1

        def rank(setting: Setting) -> tuple[bool, Score, float, str]:
            values = [float(row.get(group.metric.name) or "nan") for row in trials[setting]]
            # If all have diverged, a search must go on with smaller steps.
            size = setting.step_size if group.search == "adaptive" else 0
            tie_break = setting.parts[1].digest + setting.parts[-1].digest  # the grid's order must not matter
            return bool(setting.skip), score_runs(values, sign), size, tie_break

        return min(trials, key=rank)

    def _winner(self, group: TuningGroup) -> Setting | None:
        """The best candidate as a setting for final runs, which says what its tuning cost."""
        if (best := self._best(group)) is None:
            return None
        trials = [(each, row) for each in group.candidates for row in self.rows(each, group.seeds)]
        # A trial that overflowed has no count, and is charged its budget.
        spent = sum(int(row.get("samples") or each.budget) for each, row in trials)
        return replace(best, phase="final", tuning_samples=spent, tuning_protocol=group.protocol)

    def _complete(self, jobs: list[Job], progress: Progress, later: Work) -> None:
        self.folder.expect(
            [(setting.columns, [setting.run_id(seed) for seed in seeds]) for setting, seeds in jobs]
        )
        self.folder.keep_published({runs_key(s.columns): s.published for s, _ in jobs if s.phase == "final"})
        missing = [(s, [seed for seed in seeds if not self.folder.has(s.run_id(seed))]) for s, seeds in jobs]
        owners = {setting.run_id(seed): (setting, seed) for setting, seeds in missing for seed in seeds}
        self.reused += sum(len(seeds) - len(due) for (_, seeds), (_, due) in zip(jobs, missing, strict=True))
        batches, paid = _planned(missing, self.workers.count if owners else 1)
        batched = _work(batches)
        progress.expect(batched.plus(_work([], paid)).plus(later))

        def record(outcomes: list[Outcome]) -> None:
            self.recorder.before_storing(len(outcomes))
            rows = []
            for run_id, cells, *_ in outcomes:
                setting, seed = owners[run_id]
                rows.append(setting.columns | cells | {"run_id": run_id, "seed": str(seed)})
                if "message" in cells:
                    rows[-1]["message"] = setting.mask_secrets(cells["message"])
                if cells["status"] == "error" and not _has_overflowed(rows[-1]):
                    self._show_error(rows[-1], progress)
            self.folder.add(
                rows, {name: text for outcome in outcomes for name, text in outcome.files.items()}
            )
            self.made += len(rows)

        skipped = {"status": "skipped", "samples": "0"}
        record([Outcome(key, skipped | {"message": s.skip}) for key, (s, _) in owners.items() if s.skip])
        bundled = bundles([replace(batch, max_time=self.plan.max_time) for batch in batches])
        tasks = [partial(execute_all, source_digest(), bundle) for bundle in bundled]
        for i, outcomes in self.workers.map(tasks, batched.cost):
            if isinstance(outcomes, Crash):
                cells = {"status": "error", "message": outcomes.message}
                outcomes = [Outcome(member.run_id, cells) for batch in bundled[i] for member in batch.members]
            record(outcomes)
            for batch in bundled[i]:
                progress.add(_work([batch]))
        if paid:
            for outcome in self._dispatch.run(paid):
                record([outcome])
                progress.add(_work([], [owners[outcome.run_id]]))

    @cached_property
    def _dispatch(self) -> "Dispatch":
        from zobench.study.dispatch import Dispatch

        revisions = self.recorder.revisions
        return Dispatch(self.folder.logs, self.workers, revisions, self._settings, self.plan.max_time)

    def _show_error(self, row: Row, progress: Progress) -> None:
        self.errors += 1
        if self.errors <= _ERRORS_SHOWN:
            progress.write(f"error in {row['estimator']}, seed {row['seed']}: {row['message']}")
        elif self.errors == _ERRORS_SHOWN + 1:
            progress.write("Further errors go only to the message column of results.csv.")
