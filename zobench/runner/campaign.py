"""Carrying out a plan: the tuning trials and untuned runs, then the final runs of what tuning chose."""

import contextlib
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean

from tqdm import tqdm

from zobench.config.grid import Contest
from zobench.config.plan import Plan
from zobench.config.setting import Setting
from zobench.engine import engine_digest
from zobench.runner.batches import bundles, make_batches, seconds
from zobench.runner.execute import Outcome, execute_all
from zobench.runner.workers import Workers
from zobench.store.folder import Folder
from zobench.store.rows import Row

_ERRORS_SHOWN = 5


class Campaign:
    def __init__(self, plan: Plan, folder: Folder, workers: Workers) -> None:
        self.plan, self.folder, self.workers = plan, folder, workers
        self.finals: list[Setting] = []
        self.reused = self.made = self.errors = self.postponed = 0

    def carry_out(self) -> None:
        plan = self.plan
        tqdm.monitor_interval = 0
        interval = 0.2 if sys.stderr.isatty() else 5
        with tqdm(total=plan.size()[0], unit="run", leave=False, mininterval=interval, miniters=1) as bar:
            trials = [(setting, contest.seeds) for contest in plan.contests for setting in contest.candidates]
            self._complete([*trials, *((setting, plan.seeds) for setting in plan.untuned)], bar)
            chosen = [self._winner(entry) if isinstance(entry, Contest) else entry for entry in plan.entries]
            self.postponed = chosen.count(None) * len(plan.seeds)
            self.finals = [setting for setting in chosen if setting is not None]
            self._complete([(setting, plan.seeds) for setting in self.finals if setting.tuned], bar)

    def rows(self, setting: Setting, seeds: Sequence[int]) -> list[Row]:
        return [self.folder.rows[setting.run_id(seed)] for seed in seeds]

    def _winner(self, contest: Contest) -> Setting | None:
        """The candidate with the fewest divergences and then the least mean; None while a trial has failed."""
        trials = {setting: self.rows(setting, contest.seeds) for setting in contest.candidates}
        if any(row["status"] == "error" for rows in trials.values() for row in rows):
            return None

        def rank(setting: Setting) -> tuple[bool, int, float, str]:
            values = [float(row.get(contest.metric) or "nan") for row in trials[setting]]
            finite = [value for value in values if math.isfinite(value)]
            # The last entry breaks ties, so that the order of the grid does not matter.
            return (
                bool(setting.skip),
                -len(finite),
                fmean(finite or [0]),
                setting.parts[1].digest + setting.parts[-1].digest,
            )

        spent = sum(int(row["samples"]) for rows in trials.values() for row in rows)
        return replace(min(trials, key=rank), phase="final", tuning_samples=spent)

    def _complete(self, jobs: list[tuple[Setting, Sequence[int]]], bar: tqdm) -> None:
        self.folder.expect(
            [(setting.columns, [setting.run_id(seed) for seed in seeds]) for setting, seeds in jobs]
        )
        missing = [(s, [seed for seed in seeds if not self.folder.has(s.run_id(seed))]) for s, seeds in jobs]
        owners = {setting.run_id(seed): (setting, seed) for setting, seeds in missing for seed in seeds}
        done = sum(len(seeds) for _, seeds in jobs) - sum(len(seeds) for _, seeds in missing)
        self.reused += done
        bar.update(done)

        def record(outcomes: list[Outcome]) -> None:
            rows = []
            for run_id, cells, _ in outcomes:
                setting, seed = owners[run_id]
                rows.append(setting.columns | cells | {"run_id": run_id, "seed": str(seed)})
                if cells["status"] == "error":
                    self._show_error(f"{setting.method.name}, seed {seed}: {cells['message']}", bar)
            self.folder.add(rows, {outcome.run_id: outcome.trace for outcome in outcomes if outcome.trace})
            self.made += len(rows)
            bar.update(len(rows))

        skipped = {run_id: setting.skip for run_id, (setting, _) in owners.items() if setting.skip}
        record(
            [
                Outcome(key, {"status": "skipped", "samples": "0", "message": why})
                for key, why in skipped.items()
            ]
        )
        runnable = [(setting, seeds) for setting, seeds in missing if seeds and not setting.skip]
        batches = make_batches(runnable, self.workers.count) if runnable else []
        tasks = [partial(execute_all, engine_digest(), bundle) for bundle in bundles(batches)]
        with contextlib.closing(self.workers.map(tasks, sum(map(seconds, batches)))) as results:
            for outcomes in results:
                record(outcomes)

    def _show_error(self, message: str, bar: tqdm) -> None:
        self.errors += 1
        if self.errors <= _ERRORS_SHOWN:
            bar.write(f"error in {message}", file=sys.stderr)
        elif self.errors == _ERRORS_SHOWN + 1:
            bar.write("Further errors go only to the message column of results.csv.", file=sys.stderr)
