"""`zobench ask`, which starts a deployment or goes on with it, and writes the points to try into ask.csv."""

import argparse
import json
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from zobench.config.axes import cells
from zobench.config.overrides import key_of, parse, value_of
from zobench.config.request import Request
from zobench.config.run_plan import make_run_plan
from zobench.config.yaml_files import yaml_text
from zobench.deployment.edits import allow_overwrite, pending_command, untold_edits_message
from zobench.deployment.field_study import FieldStudy
from zobench.errors import InputError, UserCodeError
from zobench.optimizers.record import WAITING
from zobench.runner.launch import record_command
from zobench.space.building import with_bounds
from zobench.store.folder import DEPLOYMENT, Folder
from zobench.study.task import parse_batch, parse_budget

_EXAMPLES = """the usual settings:
  problem.x0, problem.names                 today's decision, and a name for each of its numbers
  problem.lower, .upper, .increment         the allowed decisions
  problem.maximize=true                     higher is better, as with profit
  problem.batch, budget                     the rows of a round, and of all rounds
  problem.max_loss                          the most that the trial may cost
  estimator=response problem.loss=FILE.py:NAME   for a shop: the sheet asks for the units sold

examples:
  zobench ask shop 'problem.x0=[2,3,4]' problem.lower=0 problem.upper=20 budget=300    (starts)
  zobench tell shop filled.csv
  zobench ask shop                    (the next points)
  zobench ask shop budget=600         (goes on with more)
  zobench ask shop problem.upper=9    (goes on within other bounds)"""
_CHANGEABLE = ("budget", "problem.lower", "problem.upper", "problem.batch")
_UNBOUNDED = (
    "warning: {} lacks a lower or an upper bound, so the points may lie far from x0, or below 0. If that could do "
    "harm, run `zobench ask {}` with problem.lower= and problem.upper= before you try them."
)


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the arguments of `zobench ask`."""
    parser = argparse.ArgumentParser(
        prog="zobench ask",
        description="Write the points to try into DIR/ask.csv. The first call takes the settings.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, later = parser.add_argument, ", ".join(_CHANGEABLE)
    add("folder", type=Path, metavar="DIR", help="the folder that keeps the deployment")
    add("overrides", nargs="*", metavar="key=value", help=f"at first any setting; later {later}")
    add("-cd", "--config-dir", type=Path, metavar="DIR", help="a folder with your own configs")
    add("--recompute", action="store_true", help="apply a changed problem.loss to all rows so far")
    return parser


def main(arguments: Sequence[str]) -> int:
    """Run `zobench ask`: start or continue a deployment, write the points to try into ask.csv, and return the exit
    status.
    """
    flags = _parser().parse_intermixed_args(arguments)
    folder = flags.folder
    if "=" in folder.name and not folder.exists():
        raise InputError(f"name the folder first, as in: zobench ask shop {shlex.quote(str(folder))}")
    if (folder / DEPLOYMENT).exists():
        with Folder(folder) as store:
            deployment = FieldStudy.read(folder, flags.recompute)
            changes = _parse_changes(deployment, flags.overrides)
            if edited := _first_untold_file(deployment):
                _wait_for_tell(deployment, store, changes, *edited)
                return 0
            allow_overwrite(deployment, deployment.observations)
            allow_overwrite(deployment, deployment.sheet)
            _apply_changes(deployment, changes, closes_round=True)
            _hand_out(deployment, store)
    else:
        deployment = _start(folder, flags.overrides, flags.config_dir, ["zobench", "ask", *arguments])
    _print_next_step(deployment)
    return 0


def _first_untold_file(deployment: FieldStudy) -> tuple[Path, str] | None:
    """Return the first of observations.csv and ask.csv with edits that the record lacks, and the `zobench tell` command
    that takes them in; or None.
    """
    for file in (deployment.observations, deployment.sheet):
        if command := pending_command(deployment, file):
            return file, command
    return None


def _wait_for_tell(
    deployment: FieldStudy, store: Folder, changes: dict[str, Any], file: Path, command: str
) -> None:
    """Save the deployment without overwriting the edited `file`, and print the `command` that takes its edits in.

    A new budget is applied. Any other change is refused meanwhile.
    """
    if changes.keys() - {"budget"}:
        raise InputError(f"{untold_edits_message(file)} Run `{command}` first, and then this command again.")
    if file == deployment.sheet:
        allow_overwrite(deployment, deployment.observations)
    _apply_changes(deployment, changes, closes_round=False)
    deployment.write(store)
    print(f"{untold_edits_message(file)}\nNext: {command}")


def _print_next_step(deployment: FieldStudy) -> None:
    """Print the recommended decision so far, and what the user should do now."""
    folder = shlex.quote(str(deployment.folder))
    print(deployment.summary())
    if count := len(deployment.study.waiting):
        study = deployment.study
        is_at_start = (study.record["point"][study.waiting] == study.task.x0).all()
        if is_at_start and count > 1 and study.spent and study.task.live_settings.live:
            print("This round is at today's values. It shows whether the earlier changes have left a mark.")
        print(
            f"Round {deployment.study.record.rounds}: try the {count} points in {deployment.sheet}, and fill in "
            f"{', '.join(deployment.columns[:6])}.\nNext: zobench tell {folder}"
        )
    else:
        going_on = "" if deployment.study.scheduler.stop_reason else ", or go on with a higher budget=."
        print(f"Next: zobench report {folder}{going_on}")


def _hand_out(deployment: FieldStudy, store: Folder) -> None:
    """Get the next round's points from the method, save the deployment, and write them into ask.csv.

    The rows are in the record before any sheet names them.
    """
    deployment.study.ask()
    deployment.write(store, with_sheet=True)


def _start(folder: Path, overrides: list[str], config_dir: Path | None, command: list[str]) -> FieldStudy:
    """Return a new deployment with these settings, after writing its folder and its first sheet."""
    if (folder / "results.csv").exists():
        raise InputError(f"{folder} holds the results of `zobench run`. Name another folder.")
    if (folder / "ask.csv").exists():
        raise InputError(
            f"{folder} holds an ask.csv but no {DEPLOYMENT}. Restore that file, or name another folder."
        )
    if "max_time" in map(key_of, overrides):
        raise InputError(
            "max_time is for simulators. A deployment ends with its budget, or when you stop asking."
        )
    words = [f"seeds=[{word[5:]}]" if key_of(word) == "seed" else word for word in overrides]
    usual = ["problem=deployment", "estimator=auto", "seeds=1"]
    request = Request.from_flags(words, False, config_dir, None, None)
    plan = make_run_plan(
        Request(words, False, request.folders, request.primary, earlier=usual, is_one_run=True)
    )
    settings = plan.untuned
    is_one_run = len(settings) * len(plan.seeds) == 1 and not plan.tuning_groups
    if not (is_one_run and hasattr(settings[0].problem, "draws")):
        raise InputError("a deployment is one run in the real world. Leave out problem=, sweep= and seeds=.")
    deployment = FieldStudy.start(folder, settings[0], plan.seeds[0], overrides)
    problem, space = settings[0].problem, settings[0].problem.space
    is_unbounded = ~np.isfinite(space.upper - space.lower) if space else np.ones(problem.d, bool)
    if is_unbounded.any():
        print(_UNBOUNDED.format(problem.coordinates[is_unbounded.argmax()], folder), file=sys.stderr)
    _try_loss(deployment)
    with Folder(folder) as store:
        record_command(store, command, yaml_text(plan.config | {"out": str(folder)}), settings)
        _hand_out(deployment, store)
    return deployment


def _try_loss(deployment: FieldStudy) -> None:
    """Call the user's loss once on made-up sales, and print a warning if it fails, before the first round is tried.

    An error is only a warning, as the made-up draw may be one that the loss cannot take.
    """
    if loss := deployment.study.loss:
        try:
            loss.evaluate(deployment.study.task.x0[None], np.ones((1, len(deployment.draws))))
        except UserCodeError as error:
            print(
                f"warning: with 1 in each of the columns {', '.join(deployment.draws)}, {error}\n"
                "Check that problem.loss has a figure for each product. You can mend its file at any time.",
                file=sys.stderr,
            )


def _parse_changes(deployment: FieldStudy, overrides: list[str]) -> dict[str, Any]:
    """Return the keys that the command changes, with their values. Refuse a key that cannot change midway.

    The first command may be repeated, which changes nothing.
    """
    is_repeated = "problem.x0" in map(key_of, overrides)
    for word in overrides:
        if key_of(word) not in _CHANGEABLE and word not in deployment.overrides:
            hint = (
                "Nothing has been told yet, so you can delete that folder and start again."
                if (deployment.study.record["status"] == WAITING).all()
                and not pending_command(deployment, deployment.sheet)
                else f"To add or drop a product, give the new one estimator.history={deployment.folder}/"
                "observations.csv, which keeps what is known of the others."
            )
            raise InputError(
                f"{deployment.folder} has begun, so only {', '.join(_CHANGEABLE)} can change. Leave out {word}, or "
                f"name a new folder. {hint}"
            )
    done = [word for word in deployment.overrides if is_repeated or key_of(word) == "budget"]
    words = [word for word in overrides if key_of(word) in _CHANGEABLE and word not in done]
    return {key: value_of(value) for key, value in next(cells(parse(words, None).axes, {})).items()}


def _apply_changes(deployment: FieldStudy, changes: dict[str, Any], closes_round: bool) -> None:
    """Apply a new budget, batch or bounds to the deployment, and print which waiting points that moves or withdraws.

    With `closes_round`, a round that waits only for rows that came back empty goes on without them.
    """
    study = deployment.study
    terms, empty = study.scheduler.terms, np.array(deployment.empty, int)
    terms = replace(terms, budget=parse_budget(changes.get("budget", terms.budget)))
    terms = replace(terms, batch=parse_batch(changes.get("problem.batch", terms.batch), "problem.batch"))
    if changes.keys() & {"problem.lower", "problem.upper"}:
        lower = changes.get("problem.lower", terms.space and terms.space.lower)
        upper = changes.get("problem.upper", terms.space and terms.space.upper)
        space = with_bounds(terms.space, study.task.x0, lower, upper, deployment.names, "problem.")
        terms = replace(terms, space=space)
    if closes_round and 0 < len(empty) == len(study.waiting):
        cause = InputError(f"{deployment.id_of(empty[0])} has no value. Fill it in.")
        study.tell(empty, np.full(len(empty), np.nan), cause=cause)
        study.update_calendar()
        print(f"Going on without the {len(empty)} empty rows.")
    if changes:
        open_rows = study.waiting
        before = study.record["point"][open_rows]
        study.change(terms)
        deployment.row |= {key: json.dumps(value) for key, value in changes.items()}
        deployment.row["budget"] = str(terms.budget)
        if len(open_rows) > len(study.waiting):
            print(
                f"The {len(open_rows)} points that were out are withdrawn. "
                "If you have tried some, you can still tell them."
            )
        elif moved := int((study.record["point"][open_rows] != before).any(axis=1).sum()):
            print(f"{moved} points of the open round are moved inside the new bounds.")
    deployment.empty = [row for row in deployment.empty if row in study.waiting]
