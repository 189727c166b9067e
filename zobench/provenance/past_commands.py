"""The commands that filled a results folder, as its manifest lists them."""

import contextlib
import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from zobench.errors import InputError
from zobench.provenance.kept import KeptFiles
from zobench.store.columns import UNFINISHED_RUNS, Row
from zobench.store.labels import method_name


class PastCommand:
    """One command of a results folder, with its files and how it ended."""

    def __init__(self, record: dict[str, Any], later: list[dict[str, Any]]) -> None:
        """Read an entry of the manifest's history, of any release. `later` are the entries that follow it."""
        if "kept" not in record:
            from zobench.compat.commands import upgrade_command

            record = upgrade_command(record)
        if "format" in record:
            self.kept = KeptFiles(**record["kept"])
        else:
            from zobench.compat.kept import upgrade_kept

            self.kept = upgrade_kept(record.get("kept", {}))
        self.record = record
        self.words = list(map(str, record["command"]))
        self.versions: dict[str, str] = record.get("packages", {}) | record["versions"]
        self.checksums: dict[str, str] = dict(record["data_checksums"])
        self.why_none_kept: str = record.get("why_none_kept", "")  # for a release that kept no files
        self.ended = record.get("ended")  # `done`, `errors` if some runs failed, or None if it was stopped
        self.is_given_again = any(each["command"] == record["command"] for each in later)
        # It may have been stopped because it would never have ended.
        self.is_abandoned = not self.ended and (self.is_given_again or record.get("made") == 0)

    def may_have_made(self, row: Row) -> bool:
        """True if this command may have made the run in `row`, as it had the same code, data and estimator.

        Earlier releases tell only the code.
        """
        code = json.loads(row.get("code", "{}"))
        if not code.items() <= self.checksums.items():
            return False
        if self.why_none_kept:
            return bool(code)
        return row.get("inputs_id") in self.record["inputs"] and row["estimator"] in self.record["estimators"]


def commands_in(manifest: dict[str, Any], folder: Path) -> list[PastCommand]:
    """Return the commands in a results folder's manifest, the earliest first."""
    try:
        history = manifest["history"]
        return [PastCommand(record, history[i + 1 :]) for i, record in enumerate(history)]
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{folder / 'manifest.json'} does not list the folder's commands. Restore it."
        ) from None


def outdated_notes(manifest: dict[str, Any], rows: list[Row], folder: Path) -> Iterator[str]:
    """Yield a sentence on how to renew the runs of each command that an edit of code or data has outdated."""
    finals = [row for row in rows if row["phase"] == "final" and row["status"] not in UNFINISHED_RUNS]
    filled = {(row["case_id"], row["method_id"]) for row in rows if not row.get("superseded")}
    gone = {place: row for row in finals if (place := (row["case_id"], row["method_id"])) not in filled}
    try:
        commands = commands_in(manifest, folder) if gone else []
    except InputError:  # a report does without
        return
    latest = [each for each in commands if not each.is_given_again]
    for command in latest:
        own = [row for row in gone.values() if command.may_have_made(row)]
        if names := dict.fromkeys(map(method_name, own)):
            yield (
                f"The runs of {', '.join(names)} are left out, as their code or data has changed since. "
                f"To renew them: {shlex.join(command.words)}"
            )


def unfinished_note(manifest: dict[str, Any], folder: Path) -> str:
    """Return a sentence on the latest command if it was stopped or is still at work, or else ""."""
    with contextlib.suppress(InputError):  # a report does without
        commands = commands_in(manifest, folder)
        if commands and not commands[-1].ended:
            return f"Runs may be missing, as this command has not finished: {shlex.join(commands[-1].words)}"
    return ""
