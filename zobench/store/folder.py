"""A results folder, open for writing by one process."""

import json
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from zobench.errors import InputError, ZobenchError
from zobench.store import manifest
from zobench.store.columns import UNFINISHED_RUNS, Row, columns_of
from zobench.store.files import UNFINISHED, write_text, writing
from zobench.store.locks import locked
from zobench.store.published import PublishedFigure
from zobench.store.rows import PRODUCT_COLUMNS, journal_files, read_csv, read_rows, write_rows

DEPLOYMENT = "deployment.json"  # marks the folder of `zobench ask`
_OWN_FILES = ("results.csv", "solutions.csv", "products.csv", "config.yaml", "traces", "journal")
_OF_TUNING = ("tuned", "tuning_samples", "tuning_protocol")
_ANNOTATIONS = (*_OF_TUNING, "experiment", "superseded", "method_id", "label")
_SAVE_SECONDS = 30
_LEFTOVER = "[0-9a-f]" * 16 + UNFINISHED  # as `replacing` names its temporary files


def _cell_updates(prefixes: tuple[str, ...], old: Row, new: Row) -> Row:
    """Return the values that `new` has in the columns that start with `prefixes`, with "" for those that only `old`
    has.
    """
    return {name: new.get(name, "") for name in old | new if name.startswith(prefixes)}


class Folder:
    """A results folder that is open for writing, with the rows of its runs.

    As a context manager, it locks and loads the folder, and saves it at the end.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.logs = path, (path / "samples").resolve()
        self.rows: dict[str, Row] = {}  # by the id of the run that each stands for
        self.expected: dict[str, None] = {}  # this command's runs, in its order
        self.aliases: dict[str, str] = {}  # today's ids and checksums, by others that mean the same
        self._is_saved = True
        self._journal_entries = 0
        self._next_save = time.monotonic() + _SAVE_SECONDS

    def __enter__(self) -> Self:
        self._refuse_foreign_files()
        with ExitStack() as opening:
            with writing(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                opening.enter_context(locked(self.path / ".zobench.lock", self.path))
                self._delete_leftovers()
            self.manifest = manifest.read_manifest(self.path) or {}
            self.rows = read_rows(self.path)
            self._is_saved = not journal_files(self.path)
            self.save()
            self._lock = opening.pop_all()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            self.save()
        except ZobenchError:
            if error is None:  # otherwise the first error is the one to show; the journal keeps the runs
                raise
        finally:
            self._lock.close()

    def _refuse_foreign_files(self) -> None:
        """Refuse a path that is a file, or a folder in which zobench would overwrite what it did not write."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder.")
        if manifest.read_manifest(self.path) is None:
            for name in _OWN_FILES:
                if (self.path / name).exists() and not (self.path / "manifest.json").exists():
                    raise InputError(
                        f"{self.path} holds a {name} that zobench did not write. Use another folder."
                    )

    def _delete_leftovers(self) -> None:
        """Delete the temporary files of a command that was killed while it wrote."""
        for inner in ("", "traces/", "details/", "journal/", "samples/", "report/", "kept/*/"):
            for leftover in self.path.glob(inner + _LEFTOVER):
                leftover.unlink()

    @property
    def has_earlier_release(self) -> bool:
        """True if a release before 0.4 has written to this folder."""
        return any("format" not in record for record in self.manifest.get("history", []))

    def amend_record(self, more: dict[str, Any]) -> None:
        """Add the entries `more` to this command's record in the manifest's history, and write the manifest.

        The record replaces the one before, if that says no more.
        """
        *earlier, record = self.manifest["history"]
        record = record | more
        if earlier and all(record.get(key) == value for key, value in earlier[-1].items() if key != "made"):
            earlier.pop()
        self.manifest["history"] = [*earlier, record]
        self.write_manifest()

    def write_manifest(self) -> None:
        """Write manifest.json, and make the folder traces/ beside it."""
        write_text(self.path / "manifest.json", json.dumps(self.manifest, indent=1) + "\n")
        with writing(self.path):  # with the manifest, it marks a results folder
            (self.path / "traces").mkdir(exist_ok=True)

    def keep_published(self, figures: dict[str, Sequence[PublishedFigure]]) -> None:
        """Store papers' published numbers in the manifest, replacing those under the same keys, and write it if it
        changed.

        The keys of `figures` are those of `runs_key`.
        """
        stored = self.manifest["published"] | {
            key: [each._asdict() for each in own] for key, own in figures.items()
        }
        stored = {key: own for key, own in stored.items() if own}
        if stored != self.manifest["published"]:
            self.manifest["published"] = stored
            self.write_manifest()

    def list_products(self, products: list[Row]) -> None:
        """Write a user's product names and prices to products.csv, replacing earlier rows with the same `case_id`.

        The report must not look them up elsewhere.
        """
        if products:
            path, replaced = self.path / "products.csv", {product["case_id"] for product in products}
            kept = [row for row in read_csv(path, PRODUCT_COLUMNS) if row["case_id"] not in replaced]
            write_rows(path, PRODUCT_COLUMNS, kept + products)

    def supersede(self, rows: list[Row]) -> None:
        """Mark these runs as replaced by newer ones. They stay in the folder."""
        for row in rows:
            row["superseded"] = "true"
            self._is_saved = False

    def current_id(self, fingerprint: str) -> str:
        """Return the current equivalent of an id or checksum that an earlier release made, or else `fingerprint`
        itself.
        """
        return self.aliases.get(fingerprint, fingerprint)

    def expect_inputs(self, inputs: dict[str, str], versions: dict[str, str]) -> None:
        """Mark as superseded the stored runs that used other data or code than this command does, and save the folder.

        `inputs` has a checksum for each case, and `versions` one for each file of code.
        """

        def differ(stored: dict[str, str], current: dict[str, str]) -> bool:
            """True if some key has a checksum in `stored` that is not equivalent to the one in `current`."""
            return any(
                current.get(key, value) not in (value, self.current_id(value))
                for key, value in stored.items()
            )

        codes = {row["code"] for row in self.rows.values() if "code" in row}
        outdated = {code for code in codes if code and differ(json.loads(code), versions)}
        for row in self.rows.values():
            if row.get("code") in outdated or differ({row["case_id"]: row.get("inputs_id", "")}, inputs):
                self.supersede([row])
        self.save()

    def expect_runs(self, jobs: list[tuple[Row, list[str]]]) -> None:
        """Record which runs this command will need, update the labels of those already stored, mark the runs that they
        replace as superseded, and save any change.

        `jobs` has each setting's columns and the ids of its runs. Stored runs also get the current marks of tuning.
        """
        current = {columns["setting_id"]: columns for columns, _ in jobs}
        places = {(columns["case_id"], columns["method_id"]) for columns in current.values()}
        logs = {columns["log_id"] for columns in current.values()} - {""}
        # The same value may be written otherwise now: as its interpolation, or under `args`.
        users_cases = {columns["case_id"]: columns for columns in current.values() if columns["revisions"]}
        is_changed = False
        for run_id, row in self.rows.items():
            columns = current.get(run_id.rpartition("-")[0])
            case = users_cases.get(self.current_id(row["case_id"]))
            update = _cell_updates(("problem.", "case_id"), row, case) if case else {}
            if columns:
                update |= {name: columns[name] for name in _ANNOTATIONS}
                update |= _cell_updates(("estimator.", "optimizer."), row, columns) if case else {}
            else:
                is_replaced = (row["case_id"], row["method_id"]) in places
                is_continued = (
                    row["status"] in UNFINISHED_RUNS and self.current_id(row.get("log_id", "")) in logs
                )
                if is_replaced or is_continued:
                    update["superseded"] = "true"
            if any(row.get(name, "") != value for name, value in update.items()):
                row.update(update)
                is_changed, self._is_saved = True, False
        self.expected.update((run_id, None) for _, run_ids in jobs for run_id in run_ids)
        if is_changed:
            self.save()

    def has(self, run_id: str) -> bool:
        """True if the run is stored whole, and need not be made again."""
        row = self.rows.get(run_id)
        if row is None or row["status"] in UNFINISHED_RUNS:
            return False
        if row["status"] == "skipped":  # it cost nothing, and another engine may be able to run it
            return row.get("engine_id") in self.manifest.get("engines", ())
        if row["phase"] == "tune":
            return True
        trace = self.path / "traces" / f"{row['run_id']}.csv"
        # A power cut can leave a trace empty, as traces are too many to sync one by one.
        return "x" in row and trace.is_file() and trace.stat().st_size > 0

    def add(self, rows: list[Row], files: dict[str, str]) -> None:
        """Add finished runs to the folder: write their `files`, and their `rows` to journal/, from where `save` moves
        them to results.csv.

        `files` holds their traces and details, by their paths in the folder.
        """
        if not rows:
            return
        with writing(self.path):
            for inner in {"journal", *(name.partition("/")[0] for name in files)}:
                (self.path / inner).mkdir(exist_ok=True)
        for name, text in files.items():
            write_text(self.path / name, text, durable=False)
        self._journal_entries += 1
        self._is_saved = False
        write_rows(self.path / "journal" / f"{self._journal_entries:09}.csv", [*columns_of(rows), "x"], rows)
        self.rows.update((row["run_id"], row) for row in rows)
        if time.monotonic() > self._next_save:
            self.save()

    def save(self) -> None:
        """Rewrite results.csv and solutions.csv with all runs if anything has changed, and delete journal/, where new
        runs waited.
        """
        if self._is_saved:
            return
        started = time.monotonic()
        rows = [row for run_id, row in self.rows.items() if run_id not in self.expected]
        rows += [self.rows[run_id] for run_id in self.expected if run_id in self.rows]
        write_rows(self.path / "solutions.csv", ["run_id", "x"], [row for row in rows if "x" in row])
        write_rows(self.path / "results.csv", columns_of(rows), rows)
        with writing(self.path / "journal"):
            for file in journal_files(self.path):
                file.unlink()
            if (self.path / "journal").is_dir() and not any((self.path / "journal").iterdir()):
                (self.path / "journal").rmdir()
        self._is_saved = True
        self._next_save = time.monotonic() + max(_SAVE_SECONDS, 20 * (time.monotonic() - started))
