"""Whether stored runs may be reused: only while every file that they used, and a sample that they took, is the same.

A setting's id covers what is known before it runs: its values, its code and `depends_on`. The rest shows only as it
runs. So the manifest lists the *revisions* of each simulator and method, each with the files that it was seen to use.
The revision goes into the ids, so an edit makes new runs beside the old ones, and undoing it brings the old ones back.
"""

import sys
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from zobench.config.run_plan import RunPlan
from zobench.config.setting import Setting
from zobench.errors import InputError
from zobench.provenance import files, mentions
from zobench.provenance.components import Component, components_of, named_texts
from zobench.provenance.files import MIXED, OUTPUT, Checksums
from zobench.provenance.sources import Code
from zobench.provenance.watching import InputEditedError, Scope, Watch
from zobench.runner.workers import Workers
from zobench.store.columns import UNFINISHED_RUNS, Row
from zobench.store.folder import Folder


@dataclass
class Revision:
    """One version of a user's simulator or method, told from its other versions by the files that it used and the
    samples that it gave.
    """

    key: str  # of the component
    number: int  # from 0
    place: str
    name: str
    files: Checksums = field(default_factory=dict)
    logs: list[str] = field(default_factory=list)  # the `log_id` of each setting that has used it
    repeats: bool = True  # False: equal keys gave different samples, so a replay can tell nothing
    mentions: Checksums = field(default_factory=dict)  # as the last command left them; see mentions.py

    @property
    def id(self) -> str:
        """The revision's name in the column `revisions` of results.csv."""
        return f"{self.key}.{self.number}"


def _mentioned_checksums(setting: Setting) -> Checksums:
    """Return checksums of the variables and files that the simulator's code, keys and command mention."""
    code = setting.problem.code
    sources = [source.text for source in code.sources] if isinstance(code, Code) else []
    return mentions.mentioned_state([*sources, *named_texts(setting.parts[0], setting.problem)])


def _print_note(line: str) -> None:
    """Print a line to stderr."""
    print(line, file=sys.stderr)


class Revisions:
    """Tracks the versions (revisions) of the user's simulators and methods in a results folder, to decide which stored
    runs can be reused.
    """

    def __init__(self, folder: Folder, watch: Watch, workers: Workers, max_time: float | None) -> None:
        self.watch, self._folder, self._workers, self._max_time = watch, folder, workers, max_time
        self.current: dict[Component, Revision] = {}
        # For each simulator: one of its settings, and what it mentioned before the runs.
        self._before: dict[Component, tuple[Setting, Checksums]] = {}
        self._change_count = -1  # of the watch, when it was last read
        try:
            self._all = [Revision(**each) for each in folder.manifest.get("revisions", [])]
        except TypeError:
            raise InputError(f"{folder.path / 'manifest.json'} is damaged. Restore it.") from None

    @property
    def files(self) -> Checksums:
        """The checksums of all files that the present versions of the user's simulators and methods use, by name."""
        return {name: value for each in self.current.values() for name, value in each.files.items()}

    def scopes(self, setting: Setting) -> dict[str, Scope]:
        """Return the modules and named files of each user's simulator or method in the setting, by revision id."""
        return {self.current[each].id: each.scope for each in components_of(setting).values()}

    def at_revision(self, setting: Setting) -> Setting:
        """Return the setting labelled with the present versions of the user's code and files, and record that its
        sample log belongs to those versions.

        Only such a setting may be run.
        """
        revisions = {group: self.current[each] for group, each in components_of(setting).items()}
        if not revisions:
            return setting
        setting = replace(setting, revisions={group: each.id for group, each in revisions.items()})
        for revision in revisions.values():
            if not setting.problem.lockstep and setting.log_id not in revision.logs:
                revision.logs.append(setting.log_id)
        return setting

    def apply_to(self, plan: RunPlan, settings: list[Setting]) -> RunPlan:
        """Return the plan labelled with the present versions of the user's code and files, and mark the stored runs of
        outdated versions as superseded.

        To find those versions, it may call a simulator again.
        """
        users: dict[Component, list[Setting]] = {}
        for setting in settings:
            for component in components_of(setting).values():
                users.setdefault(component, []).append(setting)
        by_key: dict[str, Revision] = {}
        for component, own in users.items():
            if component.key not in by_key:
                by_key[component.key] = self._valid_revision(component, own)
            self.current[component] = revision = by_key[component.key]
            if component.simulator:
                outputs = {name: value for name, value in revision.mentions.items() if value == OUTPUT}
                before = _mentioned_checksums(own[0]) | outputs
                self._before[component] = own[0], before
                revision.mentions = mentions.while_running(before)
            for name in component.scope.named:
                revision.files.setdefault(name, files.checksum(files.path_of(name), name.endswith(".py")))
        self._supersede_others()
        entries = [
            self.at_revision(entry)
            if isinstance(entry, Setting)
            else replace(entry, candidates=list(map(self.at_revision, entry.candidates)))
            for entry in plan.entries
        ]
        return replace(plan, entries=entries)

    def update(self) -> bool:
        """Put the files that the code has used into the manifest in memory, and return True if that changed it, so that
        the caller must save it.

        If samples were taken with two versions of a file, it raises `InputEditedError`.
        """
        if self._change_count == self.watch.change_count:
            return False
        self._change_count = self.watch.change_count
        for component, revision in self.current.items():
            files.merge(revision.files, self.watch.inputs(component.scope))
        stored, now = self._folder.manifest.get("revisions", []), list(map(asdict, self._all))
        self._folder.manifest["revisions"] = now
        mixed = [name for each in self.current.values() for name in each.files if each.files[name] == MIXED]
        if mixed:
            self._folder.write_manifest()
            raise InputEditedError.for_file(mixed[0])
        return now != stored

    def conclude(self) -> None:
        """Update the manifest in memory for the last time, adding checksums of the variables and files that each
        simulator's code mentions.
        """
        for component, (setting, before) in self._before.items():
            self.current[component].mentions = mentions.after_runs(before, _mentioned_checksums(setting))
        self._change_count = -1
        self.update()

    def _valid_revision(self, component: Component, settings: list[Setting]) -> Revision:
        """Return the component's latest recorded version whose files and samples are unchanged, or else print what has
        changed and add a new one.
        """
        own = [revision for revision in self._all if revision.key == component.key]
        if not own:  # an earlier release may have made runs, which then count as the first revision's
            if any(each.place == component.place for each in self._all):
                _print_note(
                    f"A value from the environment has changed, so the runs of {component.name} are made anew."
                )
            own = [self._add_revision(component, 0)]
            own[0].logs = self._earlier_logs(component, settings)
        changes = []
        for revision in reversed(own):
            change = self._describe_change(component, revision, settings)
            if not change:
                self._all.append(self._all.pop(self._all.index(revision)))  # it is tried first next time
                return revision
            changes.append(change)
        _print_note(f"{changes[0]}, so the runs of {component.name} are made anew.")
        return self._add_revision(component, len(own))

    def _add_revision(self, component: Component, number: int) -> Revision:
        """Add a new version of the component, with this number, to the folder's list, and return it."""
        self._all.append(Revision(component.key, number, component.place, component.name))
        return self._all[-1]

    def _describe_change(self, component: Component, revision: Revision, settings: list[Setting]) -> str:
        """Return a phrase on which file or repeated sample differs from those of `revision`, or "" if none does.

        It may call the simulator again, and add files to `revision`.
        """
        log_ids = set(revision.logs)
        logs = sorted(
            log for log in self._folder.logs.glob("*.jsonl") if log.name.partition("-")[0] in log_ids
        )
        self._read_unfinished(revision, logs)
        if edited := files.edited_names(revision.files):
            return f"{edited[0]} has changed"
        if self._replay_differs(component, revision, logs, settings):
            return "A sample that was taken again has another value"
        used = self.watch.inputs(component.scope)
        if revision.number == 0 and self._folder.has_earlier_release:
            from zobench.compat.kept import data_checksums

            inputs_ids = {setting.inputs_id for setting in settings}
            revision.files = (
                data_checksums(self._folder.manifest["history"], inputs_ids, used) | revision.files
            )
        changed = files.changed_or_gone(revision.files, used)
        return f"{changed[0]} has changed" if changed else ""

    def _replay_differs(
        self, component: Component, revision: Revision, logs: list[Path], settings: list[Setting]
    ) -> bool:
        """Call the simulator again for some of the revision's logged samples, and return True if one has another value.

        Print a line if that cannot be told.
        """
        simulator = component.simulator
        if not (simulator and simulator.verify):
            return False
        ids = {setting.id for setting in settings if revision.number == 0}  # the first release kept no logs
        rows = self._rows(revision) + [
            row for key, row in self._folder.rows.items() if key.rpartition("-")[0] in ids
        ]
        from zobench.provenance.replay import SAMPLES_IN_DOUBT, USUAL_SAMPLES, ReplayResult, replay_logs

        verdict = ReplayResult.UNREPEATABLE
        if revision.repeats:
            workers = self._workers.for_simulator(simulator)
            is_in_doubt = mentions.differ(revision.mentions, _mentioned_checksums(settings[0]))
            count = SAMPLES_IN_DOUBT if is_in_doubt else USUAL_SAMPLES
            verdict = replay_logs(simulator, component.scope, logs, rows, workers, self._max_time, count)
        revision.repeats = verdict is not ReplayResult.UNREPEATABLE
        has_results = any(row["status"] in ("ok", "diverged") for row in rows)
        if verdict is ReplayResult.UNREPEATABLE or (verdict is ReplayResult.NO_SAMPLE and has_results):
            _print_note(
                f"{component.name} {verdict.value}, so a change in its environment, or in a file that only a program "
                "opens, cannot be seen. After such a change, set another out."
            )
        return verdict is ReplayResult.CHANGED

    def _rows(self, revision: Revision) -> list[Row]:
        """Return the rows of results of the runs that were made with this revision.

        Those of earlier releases name no revision, and are known by their logs.
        """
        logs = set(revision.logs if revision.number == 0 else ())

        def is_own(row: Row) -> bool:
            """True if the row's run was made with this revision."""
            if "revisions" in row:
                return revision.id in row["revisions"].split()
            return self._folder.current_id(row.get("log_id", "")) in logs

        return list(filter(is_own, self._folder.rows.values()))

    def _read_unfinished(self, revision: Revision, logs: list[Path]) -> None:
        """Add to `revision.files` the input files that the logs of unfinished runs list.

        A run that was killed could record them nowhere else.
        """
        rows = [row for row in self._rows(revision) if row["status"] not in UNFINISHED_RUNS] if logs else []
        finished = {f"{row.get('log_id')}-{row['seed']}-{row['budget']}" for row in rows}
        unfinished = [log for log in logs if log.stem not in finished]
        for log in unfinished:
            from zobench.study.log import SampleLog

            files.merge(revision.files, SampleLog(log).inputs.get(revision.id, {}))

    def _earlier_logs(self, component: Component, settings: list[Setting]) -> list[str]:
        """Return the ids of the sample logs that an earlier release may have written for these settings, or for other
        methods on the same simulator.
        """
        paid, current_id = (
            [setting for setting in settings if not setting.problem.lockstep],
            self._folder.current_id,
        )
        cases = {(each.case_id, each.inputs_id) for each in paid if component.simulator}
        rows = [row for row in self._folder.rows.values() if "log_id" in row and "revisions" not in row]
        alike = [
            current_id(row["log_id"])
            for row in rows
            if (row["case_id"], current_id(row["inputs_id"])) in cases
        ]
        return list(dict.fromkeys([*(setting.log_id for setting in paid), *alike]))

    def _supersede_others(self) -> None:
        """Mark as superseded the stored runs of outdated versions of the user's code and files, also those with other
        arguments.
        """
        current = self.current.values()
        ids, keys = {each.id for each in current}, {each.key for each in current}
        places, names = {each.place for each in current}, {each.name for each in current}
        others = [each for each in self._all if each.id not in ids and each.name in names]
        live = {each.id: [row for row in self._rows(each) if not row.get("superseded")] for each in others}
        others = [each for each in others if live[each.id]]
        # What only a replay has shown may hold for any arguments. Their own command brings back the runs it spares.
        unexplained = {
            each.name for each in others if each.key in keys and not files.edited_names(each.files)
        }
        for each in others:
            if each.place in places or each.name in unexplained or files.edited_names(each.files):
                self._folder.supersede(live[each.id])
