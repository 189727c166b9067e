"""The user's edits to ask.csv and observations.csv, which no command may overwrite before they are told."""

import shlex
from pathlib import Path

from zobench.deployment.field_study import FieldStudy
from zobench.deployment.intake import Intake
from zobench.errors import InputError
from zobench.problems.datasets import FileFormat


def _read(deployment: FieldStudy, file: Path, corrects: bool) -> Intake | None:
    """Return the file read and compared with the record, without applying it, or None if `zobench tell` would refuse
    it.

    A header alone tells nothing.
    """
    intake = Intake(deployment, file, corrects)
    try:
        return intake.read(FileFormat()) if len(file.read_bytes().strip().splitlines()) > 1 else intake
    except InputError:
        return None


def pending_command(deployment: FieldStudy, file: Path) -> str:
    """Return the command that takes in what this file holds and the record lacks, or "" if there is nothing."""
    command = shlex.join(["zobench", "tell", str(deployment.folder)])
    correcting, is_sheet = f"{command} {shlex.quote(str(file))} --correct", file == deployment.sheet
    if not deployment.is_edited(file):
        return ""
    if intake := _read(deployment, file, corrects=not is_sheet):
        if not intake.has_news:
            return ""
        return command if is_sheet else correcting
    # The file is refused as it stands, so name the command that fits best.
    is_correction = not is_sheet or (
        _read(deployment, file, corrects=True) and not len(deployment.study.waiting)
    )
    return correcting if is_correction else command


def untold_edits_message(file: Path) -> str:
    """Return the message that an edited file was not overwritten."""
    return f"{file} holds entries that were not told yet, so it is left as it is. To drop them, delete it."


def allow_overwrite(deployment: FieldStudy, file: Path) -> None:
    """Prepare for an edited `file` to be overwritten, and keep a copy and say so if anything in it could be lost.

    The record must already hold its edits. A copy is kept of an edited ask.csv, and of a file with cells that the
    record cannot hold, which are named.
    """
    is_sheet = file == deployment.sheet
    intake = _read(deployment, file, corrects=not is_sheet) if deployment.is_edited(file) else None
    if intake is None:
        return
    if intake.skip_messages or is_sheet:
        print(*intake.skip_messages, deployment.keep_copy(file, file.read_bytes()), sep="\n")
    if not is_sheet:
        deployment.has_edited_observations = False
