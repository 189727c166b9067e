"""`zobench tell`."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from zobench.core.keys import check_value
from zobench.deployment.edits import left_as_it_is, release, untold
from zobench.deployment.field_study import FieldStudy
from zobench.deployment.intake import Intake
from zobench.errors import InputError, unknown
from zobench.problems.datasets import Format
from zobench.store.folder import DEPLOYMENT, Folder


def main(arguments: Sequence[str]) -> int:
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
    flags = parser.parse_intermixed_args(arguments)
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
        if not (untold(deployment, observations) or any(_is_same_file(file, observations) for file in files)):
            release(deployment, observations)
        for file in files or [deployment.sheet]:
            intake = Intake(deployment, file, flags.correct).read(_format(keys))
            if intake.is_blank and not intake.has_news and not flags.recompute:
                stale = "It is a stale sheet of an earlier round. " if intake.is_stale else ""
                cure = "Fill it in; NA marks a lost measurement."
                raise InputError(f"{file} has nothing under {deployment.columns[0]!r}. {stale}{cure}")
            receipts.append(intake.apply())
            if _is_same_file(file, deployment.sheet):
                deployment.known_sheet = deployment.sheet_checksum()
            deployment.has_edited_observations &= not _is_same_file(file, observations)
        if not (mending := untold(deployment, observations)):
            release(deployment, observations)
        elif flags.correct:  # or else that file would later undo these corrections
            raise InputError(
                f"{left_as_it_is(observations)} Run `{mending}` first, and then this command again."
            )
        deployment.write(store)
    said = [message for receipt in receipts for message in receipt.messages]
    if flags.correct and deployment.draws and not receipts[0].has_changes:
        said.append(f"The loss is computed from {', '.join(deployment.draws[:6])}, so correct those.")
    print("\n".join([*said, deployment.summary()]))
    if waits := len(deployment.study.waiting) - len(deployment.empty):
        print(f"This round still waits for {waits} rows. Tell them, or write NA for one that was lost.")
    elif deployment.empty:
        print(
            f"{len(deployment.empty)} rows are empty. Tell them later, or ask again, which counts them as lost."
        )
    following = "report" if deployment.study.done else "tell" if waits else "ask"
    if mending:
        print(f"warning: {left_as_it_is(observations)}")
    print("Next:", mending or f"zobench {following} {shlex.quote(str(folder))}")
    return 0


def _is_same_file(file: Path, ours: Path) -> bool:
    return file.exists() and ours.exists() and file.samefile(ours)


def _format(keys: dict[str, str]) -> Format:
    types = {f"problem.{name}": kind for name, kind in Format.__annotations__.items()}
    for key in keys.keys() - types.keys():
        raise unknown("key", key, types)
    return Format(
        **{key.removeprefix("problem."): check_value(key, value, types[key]) for key, value in keys.items()}
    )
