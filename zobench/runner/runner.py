"""Running a plan: first the tuning trials and the untuned runs, then the final runs of what tuning chose."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from zobench.config.run_plan import RunPlan
from zobench.config.setting import Setting
from zobench.config.tuning import TuningGroup
from zobench.core.ranking import RankKey, rank_key
from zobench.core.words import format_count
from zobench.provenance.engine import source_digest
from zobench.provenance.recording import CommandRecorder
from zobench.runner.batches import SECONDS_A_LONE_SAMPLE, estimate_seconds, make_batches, make_bundles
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
Job = tuple[Setting, Sequence[int]]  # a setting, and the seeds to run it with
SimulatorRun = tuple[Setting, int]  # a setting whose samples cost something, and one seed


def _split_jobs(jobs: Sequence[Job], workers: int) -> tuple[list[Batch], list[SimulatorRun]]:
    """Return the batches of the built-in problems' runs, and the runs of users' simulators, which go one by one."""
    runnable = [(setting, seeds) for setting, seeds in jobs if seeds and not setting.skip]
    built_in = [(setting, seeds) for setting, seeds in runnable if setting.problem.lockstep]
    paid = [(setting, seed) for setting, seeds in runnable if not setting.problem.lockstep for seed in seeds]
    return make_batches(built_in, workers), paid


def _work(batches: Sequence[Batch], paid: Sequence[SimulatorRun] = ()) -> Work:
    """Return the number of samples and the estimated seconds of the `batches` and the simulator runs `paid`.

    A simulator's calls for evaluation count too.
    """
    calls = sum(each.budget + each.evaluation.cost(each.phase == "final") for each, _ in paid)
    samples = sum(batch.budget * len(batch.members) for batch in batches)
    return Work(samples + calls, sum(map(estimate_seconds, batches)) + calls * SECONDS_A_LONE_SAMPLE)


class Runner:
    """Makes the runs of a plan that a results folder lacks, and stores each as it ends."""

    def __init__(
        self,
        plan: RunPlan,
        settings: list[Setting],
        folder: Folder,
        workers: Workers,
        recorder: CommandRecorder,
    ) -> None:
        """Prepare to run the plan. `settings` are all that it may run, with the candidates for tuning."""
        self.plan, self.folder, self.workers, self.recorder = plan, folder, workers, recorder
        self._settings = settings
        self.finals: list[Setting] = []  # the settings of the final runs, once tuning is over
        self.reused = self.made = self.errors = 0  # counts of runs
        self.postponed = 0  # the final runs that wait because a tuning trial has failed
        self._overflowed: set[str] = set()  # the ids of the trials that ended at a sample that was not finite

    def run(self) -> None:
        """Tune, and then make the final runs."""
        plan = self.plan
        with Progress(self.folder.logs) as progress:
            winners = iter([self._winner(group) for group in self._tune(progress)])
            chosen = [next(winners) if isinstance(entry, TuningGroup) else entry for entry in plan.entries]
            self.postponed = chosen.count(None) * len(plan.seeds)
            self.finals = [setting for setting in chosen if setting is not None]
            tuned = [(setting, plan.seeds) for setting in self.finals if setting.tuned]
            self._run_missing(tuned, progress, later=Work())

    def _tune(self, progress: Progress) -> list[TuningGroup]:
        """Run the tuning trials round by round, with the untuned runs in the first, and return the tuning groups with
        all the candidates tried.
        """
        groups = [group.first_round() for group in self.plan.tuning_groups]
        jobs: list[Job] = [(setting, group.seeds) for group in groups for setting in group.candidates]
        jobs += [(setting, self.plan.seeds) for setting in self.plan.untuned]
        searching = list(range(len(groups)))  # the indices of the groups that may add candidates
        while jobs:
            self._run_missing(jobs, progress, later=self._work_after_this_round(groups, searching))
            jobs, still_searching = [], []
            for i in searching:
                group = groups[i]
                self._resolve_overflows(group, progress)
                if best := self._best(group):
                    groups[i] = group.next_round(best)
                added = groups[i].candidates[len(group.candidates) :]
                if added:
                    jobs += [(setting, group.seeds) for setting in added]
                    still_searching.append(i)
            searching = still_searching
        return groups

    def _work_after_this_round(self, groups: list[TuningGroup], searching: list[int]) -> Work:
        """Estimate the work left after this round of tuning: all final runs, and the further trials of the groups whose
        indices are in `searching`.
        """
        jobs: list[Job] = [(replace(group.candidates[0], phase="final"), self.plan.seeds) for group in groups]
        for i in searching:
            group = groups[i]
            untried = group.expected_count - len(group.candidates)
            jobs += [(group.candidates[0], group.seeds) for _ in range(untried)]
        return _work(*_split_jobs(jobs, workers=1))

    def rows(self, setting: Setting, seeds: Sequence[int]) -> list[Row]:
        """Return the stored rows of the setting's runs with these seeds."""
        return [self.folder.rows[setting.run_id(seed)] for seed in seeds]

    def _resolve_overflows(self, group: TuningGroup, progress: Progress) -> None:
        """Store the group's trials that met a non-finite sample as diverged if some candidate ran without fault, and
        otherwise report them as errors.

        If no candidate's trials all went well, the fault may be in the user's code.
        """
        trials = [self.rows(setting, group.seeds) for setting in group.candidates]
        errors = [row for rows in trials for row in rows if row["status"] == "error"]
        lost = [row for row in errors if row["run_id"] in self._overflowed]
        if lost and any(all(row["status"] == "ok" for row in rows) for rows in trials):
            self.folder.add([row | {"status": "diverged"} for row in lost], {})
            progress.write(
                f"{lost[0]['estimator']}: counted as diverged, since a sample was not finite: "
                f"{format_count(len(lost), 'tuning run')}. See the message column of results.csv."
            )
        else:
            for row in lost:
                self._show_error(row, progress)

    def _best(self, group: TuningGroup) -> Setting | None:
        """Return the candidate with the fewest diverged trials and then the best mean metric, or None if any trial has
        failed or was stopped.
        """
        trials = {setting: self.rows(setting, group.seeds) for setting in group.candidates}
        if any(row["status"] in UNFINISHED_RUNS for rows in trials.values() for row in rows):
            return None
        sign = -1 if group.metric.higher_is_better else 1

        def rank(setting: Setting) -> tuple[bool, RankKey, float, str]:
            """Return a candidate's sort key, which is smallest for the best one."""
            values = [float(row.get(group.metric.name) or "nan") for row in trials[setting]]
            # If all have diverged, a search must go on with smaller steps.
            size = setting.step_size if group.search == "adaptive" else 0
            tie_break = setting.parts[1].digest + setting.parts[-1].digest  # the grid's order must not matter
            return bool(setting.skip), rank_key(values, sign), size, tie_break

        return min(trials, key=rank)

    def _winner(self, group: TuningGroup) -> Setting | None:
        """Return the best candidate as a setting for final runs, or None while a trial has failed."""
        if (best := self._best(group)) is None:
            return None
        trials = [(each, row) for each in group.candidates for row in self.rows(each, group.seeds)]
        # A trial that overflowed has no count, and is charged its budget.
        spent = sum(int(row.get("samples") or each.budget) for each, row in trials)
        return replace(best, phase="final", tuning_samples=spent, tuning_protocol=group.protocol)

    def _run_missing(self, jobs: list[Job], progress: Progress, later: Work) -> None:
        """Make and store those runs of the jobs that the folder lacks. `later` is the work that will follow."""
        self.folder.expect_runs(
            [(setting.columns, list(map(setting.run_id, seeds))) for setting, seeds in jobs]
        )
        finals = [setting for setting, _ in jobs if setting.phase == "final"]
        self.folder.keep_published({runs_key(setting.columns): setting.published for setting in finals})

        missing: list[Job] = []
        for setting, seeds in jobs:
            due = [seed for seed in seeds if not self.folder.has(setting.run_id(seed))]
            self.reused += len(seeds) - len(due)
            missing.append((setting, due))
        runs = {setting.run_id(seed): (setting, seed) for setting, seeds in missing for seed in seeds}
        batches, paid = _split_jobs(missing, self.workers.count if runs else 1)
        progress.expect(_work(batches).plus(_work([], paid)).plus(later))

        skipped = [
            Outcome(run_id, {"status": "skipped", "samples": "0", "message": setting.skip})
            for run_id, (setting, _) in runs.items()
            if setting.skip
        ]
        self._store(skipped, runs, progress)
        for bundle, outcomes in self._run_batches(batches):
            self._store(outcomes, runs, progress)
            for batch in bundle:
                progress.add(_work([batch]))
        if paid:
            for outcome in self._dispatch.run(paid):
                self._store([outcome], runs, progress)
                progress.add(_work([], [runs[outcome.run_id]]))

    def _run_batches(self, batches: list[Batch]) -> Iterator[tuple[list[Batch], list[Outcome]]]:
        """Run the batches on the workers in groups, and yield each group with its runs' outcomes as it ends."""
        bundled = make_bundles([replace(batch, max_time=self.plan.max_time) for batch in batches])
        tasks = [partial(execute_all, source_digest(), bundle) for bundle in bundled]
        for i, outcomes in self.workers.map(tasks, _work(batches).cost):
            if isinstance(outcomes, Crash):
                cells = {"status": "error", "message": outcomes.message}
                outcomes = [Outcome(member.run_id, cells) for batch in bundled[i] for member in batch.members]
            yield bundled[i], outcomes

    def _store(
        self, outcomes: list[Outcome], runs: dict[str, tuple[Setting, int]], progress: Progress
    ) -> None:
        """Write the outcomes' rows and files to the results folder, and count and print the errors among them.

        `runs` has the setting and the seed of each run id.
        """
        self.recorder.before_storing(len(outcomes))
        rows = []
        for outcome in outcomes:
            setting, seed = runs[outcome.run_id]
            row = setting.columns | outcome.cells | {"run_id": outcome.run_id, "seed": str(seed)}
            if "message" in row:
                row["message"] = setting.mask_secrets(row["message"])
            if outcome.has_overflowed and setting.phase == "tune":
                self._overflowed.add(outcome.run_id)  # `_resolve_overflows` tells whether that is an error
            elif row["status"] == "error":
                self._show_error(row, progress)
            rows.append(row)
        self.folder.add(rows, {name: text for outcome in outcomes for name, text in outcome.files.items()})
        self.made += len(rows)

    @cached_property
    def _dispatch(self) -> "Dispatch":
        """The `Dispatch` that hands the runs of users' simulators to the workers.

        It is imported only if there are any.
        """
        from zobench.study.dispatch import Dispatch

        revisions = self.recorder.revisions
        return Dispatch(self.folder.logs, self.workers, revisions, self._settings, self.plan.max_time)

    def _show_error(self, row: Row, progress: Progress) -> None:
        """Count a failed run, and print its message if it is among the first few."""
        self.errors += 1
        if self.errors <= _ERRORS_SHOWN:
            progress.write(f"error in {row['estimator']}, seed {row['seed']}: {row['message']}")
        elif self.errors == _ERRORS_SHOWN + 1:
            progress.write("Further errors go only to the message column of results.csv.")
