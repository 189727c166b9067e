"""The user's edits to ask.csv and observations.csv, which no command may overwrite before they are told."""

import shlex
from pathlib import Path

from zobench.deployment.field_study import FieldStudy
from zobench.deployment.intake import Intake
from zobench.errors import InputError
from zobench.problems.datasets import Format


def _read(deployment: FieldStudy, file: Path, corrects: bool) -> Intake | None:
    """None if `zobench tell` would refuse it. A header alone holds nothing."""
    intake = Intake(deployment, file, corrects)
    try:
        return intake.read(Format()) if len(file.read_bytes().strip().splitlines()) > 1 else intake
    except InputError:
        return None


def untold(deployment: FieldStudy, file: Path) -> str:
    """The command that takes in what this file holds and the record lacks, or "" if there is nothing to take."""
    command = shlex.join(["zobench", "tell", str(deployment.folder)])
    correcting, is_sheet = f"{command} {shlex.quote(str(file))} --correct", file == deployment.sheet
    if not deployment.is_edited(file):
        return ""
    if intake := _read(deployment, file, corrects=not is_sheet):
        return (command if is_sheet else correcting) if intake.has_news else ""
    is_mended = not is_sheet or (_read(deployment, file, corrects=True) and not len(deployment.study.waiting))
    return correcting if is_mended else command


def left_as_it_is(file: Path) -> str:
    return f"{file} holds entries that were not told yet, so it is left as it is. To drop them, delete it."


def release(deployment: FieldStudy, file: Path) -> None:
    """Before a file with nothing `untold` is written anew: what the record cannot hold is named and kept."""
    is_sheet = file == deployment.sheet
    if deployment.is_edited(file) and (intake := _read(deployment, file, corrects=not is_sheet)):
        if intake.passed or is_sheet:
            print(*intake.passed, deployment.keep_copy(file, file.read_bytes()), sep="\n")
        deployment.has_edited_observations &= is_sheet
