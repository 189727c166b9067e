"""The runs of one results folder or of several, as one collection to read."""

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from zobench.errors import InputError
from zobench.provenance.files import OUTPUT
from zobench.store.columns import UNFINISHED_RUNS, Row
from zobench.store.labels import METHOD_ORIGIN, PROBLEM_ORIGIN, group_by, problem_of
from zobench.store.optimum import Trace, withdraw_regret
from zobench.store.published import PublishedFigure, runs_key
from zobench.store.reading import open_folder, read_trace

# What a run was made with, as pairs such as (a file's name, its checksum). Folders that disagree are not pooled.
Facts = Iterator[tuple[Hashable, str]]


class OpenedFolder(NamedTuple):
    """A results folder with its manifest and its runs."""

    folder: Path
    manifest: dict[str, Any]
    rows: list[Row]


class StoredRuns:
    """The runs read from one or more results folders, each counted once, and without the regret of any simulator whose
    stated optimum some run beat.

    Where the folders ran one problem or one method with different code, data or tuning, those runs get the name
    of their folder in the column PROBLEM_ORIGIN or METHOD_ORIGIN.
    """

    def __init__(self, folders: Sequence[Path]) -> None:
        distinct = (same[0] for same in group_by(folders, Path.resolve).values())
        self.sources = [OpenedFolder(folder, *open_folder(folder)) for folder in distinct]
        _check_same_files(self.sources)
        self.manifest = _joint_manifest([source.manifest for source in self.sources])
        copies = group_by(
            ((row, own) for own in self.sources for row in own.rows), lambda copy: copy[0]["run_id"]
        )
        chosen = [min(own, key=lambda copy: _order_of_copies(copy[0])) for own in copies.values()]
        self.rows = [row for row, _ in chosen]
        self._source_of = {row["run_id"]: source for row, source in chosen}
        if len(self.sources) > 1:
            self._mark_origins([row for row in self.rows if not row.get("superseded")])
        self.why_no_regret = withdraw_regret(self.rows, lambda row: read_trace(self.folder_of(row), row))

    def folder_of(self, row: Row) -> Path:
        """Return the folder that a run was read from."""
        return self._source_of[row["run_id"]].folder

    def trace(self, row: Row) -> Trace:
        """Return a run's trace (its metrics at each checkpoint) as arrays by column, or {} if it has none; a regret
        known to be wrong is left out.
        """
        trace = read_trace(self.folder_of(row), row)
        if row["run_id"] in self.why_no_regret:
            trace.pop("regret", None)
        return trace

    def published_figures(self, row: Row) -> list[PublishedFigure]:
        """Return the numbers that papers have published for this run's method on its problem, for comparison."""
        stored = self._source_of[row["run_id"]].manifest.get("published", {}).get(runs_key(row), [])
        if stored or row.get("experiment") != "paper":
            return [PublishedFigure(**each) for each in stored]
        from zobench.compat.paper import papers_figures

        return papers_figures(row)

    def is_older(self, row: Row) -> bool:
        """True if the run was made with other zobench code than the version that last wrote to its folder would use."""
        manifest = self._source_of[row["run_id"]].manifest
        current = manifest.get("engines", [f"e{manifest.get('engine')}"])
        return manifest.get("format_version", 1) > 1 and row.get("engine_id") not in current

    @property
    def pooling_note(self) -> str:
        """A note for the user if the folders' runs are kept apart for differing code, data or tuning, or if different
        versions of zobench wrote them; otherwise "".
        """
        sentences = []
        if any(PROBLEM_ORIGIN in row or METHOD_ORIGIN in row for row in self.rows):
            sentences.append(
                "The folders ran some problem or method with different code, data or tuning. Those runs are not "
                "pooled, and have the name of their folder."
            )
        if len({source.manifest.get("engine") for source in self.sources}) > 1:
            sentences.append("Different versions of zobench wrote the folders.")
        return " ".join(sentences)

    def _mark_origins(self, rows: list[Row]) -> None:
        """Write the folder's name into the rows of runs whose problem or method was run with different code, data or
        tuning in another folder.
        """
        for runs in group_by(rows, lambda row: (row["problem"], row["source"])).values():
            # A simulator's own files are those that every one of its runs used, whatever the method.
            codes = [json.loads(code) for code in {row.get("code", "{}") for row in runs}]
            own_files = set(codes[0]).intersection(*codes) if "log_id" in runs[0] else set()
            self._mark_disagreeing(runs, PROBLEM_ORIGIN, partial(_problem_facts, own_files=own_files))
        methods = group_by(rows, lambda row: (row["problem"], row.get(PROBLEM_ORIGIN), row["estimator"]))
        for runs in methods.values():
            self._mark_disagreeing(runs, METHOD_ORIGIN, self._method_facts)

    def _method_facts(self, row: Row) -> Facts:
        """Yield (subject, value) pairs that must agree to pool a method's runs: checksums of the user's and zobench's
        code, and the setting's id.
        """
        yield from json.loads(row.get("code", "{}")).items()
        engine, place = row.get("engine_id", ""), (row["case_id"], row["method_id"])
        yield ("engine", *place), engine
        modules = self._source_of[row["run_id"]].manifest.get("engines", {}).get(engine)
        if modules is not None:  # the same modules serve other cases too
            yield ("engine", *modules), engine
        if row["phase"] == "final":  # the id also covers what tuning chose, and the evaluation
            yield ("setting", *place), row["setting_id"]

    def _mark_disagreeing(self, runs: list[Row], column: str, facts_of: Callable[[Row], Facts]) -> None:
        """If the folders of `runs` disagree on a value that `facts_of` yields, write into each run's `column` the names
        of its folder and of those that agree with it.
        """
        groups: list[tuple[list[Path], dict[Hashable, set[str]]]] = []
        by_folder = group_by(runs, self.folder_of)
        for folder, rows in by_folder.items():
            facts = defaultdict(set)
            for subject, value in chain.from_iterable(map(facts_of, rows)):
                facts[subject].add(value)
            for folders, known in groups:
                if all(known.get(subject, values) == values for subject, values in facts.items()):
                    folders.append(folder)
                    known.update(facts)
                    break
            else:
                groups.append(([folder], dict(facts)))
        if len(groups) > 1:
            for folders, _ in groups:
                for row in chain.from_iterable(by_folder[folder] for folder in folders):
                    row[column] = " + ".join(map(str, folders))


def _check_same_files(sources: list[OpenedFolder]) -> None:
    """Raise InputError if runs with equal ids in different folders have read different versions of a file."""
    if len(sources) < 2:
        return
    known: dict[tuple[str, str], tuple[str, Path]] = {}
    for folder, manifest, rows in sources:
        live = {
            each for row in rows if not row.get("superseded") for each in row.get("revisions", "").split()
        }
        for revision in manifest.get("revisions", []):
            own = f"{revision['key']}.{revision['number']}"
            if own not in live:
                continue
            for name, checksum in revision["files"].items():
                first, other = known.setdefault((own, name), (checksum, folder))
                if first != checksum and OUTPUT not in (first, checksum):
                    raise InputError(
                        f"the runs in {other} and in {folder} have read different versions of {name}, so they "
                        "cannot be pooled. Take one folder at a time, or list it in problem.depends_on and run anew."
                    )


def _problem_facts(row: Row, own_files: set[str]) -> Facts:
    """Yield (subject, checksum) pairs that must agree to pool a problem's runs: those of its data and of its code in
    `own_files`.
    """
    yield problem_of(row), row.get("inputs_id", "")
    yield from (each for each in json.loads(row.get("code", "{}")).items() if each[0] in own_files)


def _order_of_copies(row: Row) -> tuple[bool, bool]:
    """Return a sort key for the copies of one run in several folders, which puts first one that is finished and not
    superseded.
    """
    return bool(row.get("superseded")), row["status"] in UNFINISHED_RUNS


def _joint_manifest(manifests: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the first manifest, with the commands and the cases of all."""
    if len(manifests) == 1:
        return manifests[0]
    history = [record for manifest in manifests for record in manifest.get("history", [])]
    cases = {name: case for manifest in manifests for name, case in manifest.get("cases", {}).items()}
    return manifests[0] | {"history": history, "cases": cases}
