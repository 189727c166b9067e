"""`zobench tell`, which takes filled sheets into a deployment's record."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from zobench.core.keys import check_value
from zobench.deployment.edits import allow_overwrite, pending_command, untold_edits_message
from zobench.deployment.field_study import FieldStudy
from zobench.deployment.intake import Intake
from zobench.errors import InputError, unknown
from zobench.problems.datasets import FileFormat
from zobench.store.folder import DEPLOYMENT, Folder


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the arguments of `zobench tell`."""
    parser = argparse.ArgumentParser(
        prog="zobench tell",
        description="Take in filled copies of DIR/ask.csv, whole or in parts. Rows are matched by their id, "
        "and one without an id is added. A point that you changed is recorded as you tried it.",
        epilog="For an ambiguous file, add problem.decimal=point or comma, problem.encoding= or problem.sheet=.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of `zobench ask`")
    add("files", nargs="*", metavar="FILE", help="CSV or .xlsx (default: DIR/ask.csv)")
    add("--correct", action="store_true", help="replace values that were told before; NA withdraws one")
    add("--recompute", action="store_true", help="apply a changed problem.loss to all rows so far")
    return parser


def main(arguments: Sequence[str]) -> int:
    """Run `zobench tell`: take filled sheets into the deployment's record, save it, and return the exit status.

    If any file is refused, none is taken in.
    """
    flags = _parser().parse_intermixed_args(arguments)
    folder = flags.folder
    if not (folder / DEPLOYMENT).is_file():
        raise InputError(
            f"{folder} is no deployment. Name the folder of `zobench ask` first, and then the file."
        )
    keys = dict(word.split("=", 1) for word in flags.files if "=" in word and not Path(word).exists())
    files = [Path(word) for word in flags.files if "=" not in word or Path(word).exists()]
    with Folder(folder) as store:
        deployment, receipts = FieldStudy.read(folder, flags.recompute), []
        observations = deployment.observations
        tells_observations = any(_is_same_file(file, observations) for file in files)
        if not (pending_command(deployment, observations) or tells_observations):
            allow_overwrite(deployment, observations)
        for file in files or [deployment.sheet]:
            intake = Intake(deployment, file, flags.correct).read(_format(keys))
            if intake.is_blank and not intake.has_news and not flags.recompute:
                stale = "It is a stale sheet of an earlier round. " if intake.is_stale else ""
                hint = "Fill it in; NA marks a lost measurement."
                raise InputError(f"{file} has nothing under {deployment.columns[0]!r}. {stale}{hint}")
            receipts.append(intake.apply())
            if _is_same_file(file, deployment.sheet):
                deployment.known_sheet = deployment.sheet_checksum()
            if _is_same_file(file, observations):
                deployment.has_edited_observations = False
        pending = pending_command(deployment, observations)
        if not pending:
            allow_overwrite(deployment, observations)
        elif flags.correct:  # or else that file would later undo these corrections
            raise InputError(
                f"{untold_edits_message(observations)} Run `{pending}` first, and then this command again."
            )
        deployment.write(store)
    messages = [message for receipt in receipts for message in receipt.messages]
    if flags.correct and deployment.draws and not receipts[0].has_changes:
        messages.append(f"The loss is computed from {', '.join(deployment.draws[:6])}, so correct those.")
    print("\n".join([*messages, deployment.summary()]))
    _print_next_step(deployment, pending)
    return 0


def _print_next_step(deployment: FieldStudy, pending: str) -> None:
    """Print how many rows the round still lacks, and the next command to run.

    `pending` is the command that takes in the edits of observations.csv, if there are any.
    """
    untold = len(deployment.study.waiting) - len(deployment.empty)
    if untold:
        print(f"This round still waits for {untold} rows. Tell them, or write NA for one that was lost.")
    elif deployment.empty:
        print(
            f"{len(deployment.empty)} rows are empty. Tell them later, or ask again, which counts them as lost."
        )
    folder = shlex.quote(str(deployment.folder))
    if pending:
        print(f"warning: {untold_edits_message(deployment.observations)}\nNext: {pending}")
    elif deployment.study.done:
        print(f"Next: zobench report {folder}")
    else:
        print(f"Next: zobench {'tell' if untold else 'ask'} {folder}")


def _is_same_file(file: Path, ours: Path) -> bool:
    """True if both paths exist and lead to one file."""
    return file.exists() and ours.exists() and file.samefile(ours)


def _format(keys: dict[str, str]) -> FileFormat:
    """Return how to read the sheets (decimal mark, encoding and so on) from `keys` such as problem.decimal=.

    An unknown key is refused.
    """
    types = {f"problem.{name}": kind for name, kind in FileFormat.__annotations__.items()}
    if unknown_keys := [key for key in keys if key not in types]:
        raise unknown("key", unknown_keys[0], types)
    return FileFormat(
        **{key.removeprefix("problem."): check_value(key, value, types[key]) for key, value in keys.items()}
    )
