"""The commands that filled a results folder, as its manifest lists them."""

import json
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zobench.errors import InputError
from zobench.store.columns import UNFINISHED_RUNS, Row
from zobench.store.kept import Kept
from zobench.store.labels import method_name


@dataclass(frozen=True)
class Command:
    record: dict[str, Any]
    words: list[str]
    versions: dict[str, str]
    checksums: dict[str, str]
    kept: Kept
    is_given_again: bool

    @property
    def text(self) -> str:
        return shlex.join(self.words)

    @property
    def keeps_files(self) -> bool:
        """The first three releases kept none."""
        return "kept" in self.record

    @property
    def ended(self) -> str:
        """`done`, `errors` if some runs failed, and nothing if it was stopped."""
        return str(self.record.get("ended", "" if self.keeps_files else "done"))

    @property
    def is_abandoned(self) -> bool:
        """It may have been stopped because it would never have ended."""
        return not self.ended and (self.is_given_again or self.record.get("made") == 0)

    def may_have_made(self, row: Row) -> bool:
        """Whether it had the run's code, data and estimator. Earlier releases tell only the code."""
        code = json.loads(row.get("code", "{}"))
        if not code.items() <= self.checksums.items():
            return False
        if not self.keeps_files:
            return bool(code)
        return row.get("inputs_id") in self.record["inputs"] and row["estimator"] in self.record["estimators"]


def commands_in(manifest: dict[str, Any], folder: Path) -> list[Command]:
    try:
        history = manifest["history"]
        words = [list(map(str, record["command"])) for record in history]
        return [
            Command(
                record,
                own,
                record.get("packages", {}) | record["versions"],
                dict(record["data_checksums"]),
                Kept.of(record),
                own in words[i + 1 :],
            )
            for i, (record, own) in enumerate(zip(history, words, strict=True))
        ]
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{folder / 'manifest.json'} does not list the folder's commands. Restore it."
        ) from None


def outdated(manifest: dict[str, Any], rows: list[Row], folder: Path) -> Iterator[str]:
    """Sentences on the methods that an edit has taken out of the report, with the commands that bring them back."""
    finals = [row for row in rows if row["phase"] == "final" and row["status"] not in UNFINISHED_RUNS]
    filled = {(row["case_id"], row["method_id"]) for row in rows if not row.get("superseded")}
    gone = {place: row for row in finals if (place := (row["case_id"], row["method_id"])) not in filled}
    try:
        commands = [
            command for command in commands_in(manifest, folder) if gone and not command.is_given_again
        ]
    except InputError:  # a report does without
        return
    for command in commands:
        own = [row for row in gone.values() if command.may_have_made(row)]
        if names := dict.fromkeys(map(method_name, own)):
            yield (
                f"The runs of {', '.join(names)} are left out, as their code or data has changed since. "
                f"To renew them: {command.text}"
            )
