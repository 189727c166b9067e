"""The `zobench` command. It imports only what the chosen subcommand needs."""

import sys
from collections.abc import Sequence
from importlib import import_module

import zobench
from zobench.errors import unknown
from zobench.run import EXAMPLES, groups_text
from zobench.runner.command_line import run_command

_COMMANDS = {
    "run": ("zobench.run", "run methods on problems, and write a results folder"),
    "report": ("zobench.report.command", "make tables, figures and an HTML page from a results folder"),
    "rerun": ("zobench.provenance.rerun", "repeat a results folder's commands, with the files that it keeps"),
    "ask": ("zobench.deployment.ask", "hand out the points to try in the real world, as a spreadsheet"),
    "tell": ("zobench.deployment.tell", "take back the spreadsheet with what was observed"),
    "plan": ("zobench.theory.command", "turn the paper's theorems into parameters for a run"),
    "data": ("zobench.problems.data_command", "download the paper's real data, and show what is present"),
}


def _dispatch(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] in _COMMANDS:
        return int(import_module(_COMMANDS[arguments[0]][0]).main(arguments[1:]))
    if arguments and arguments[0] == "--version":
        print(f"zobench {zobench.__version__}")
        return 0
    if arguments and arguments[0] not in ("-h", "--help", "help"):
        raise unknown("command", arguments[0], _COMMANDS)

    print(
        "usage: zobench COMMAND [--help] ...\n\nZeroth-order methods for decision-dependent distributions.\n"
    )
    print("\n".join(f"  {name:8}{summary}" for name, (_, summary) in _COMMANDS.items()))
    print(f"\n{groups_text()}\n\n{EXAMPLES}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(_dispatch, sys.argv[1:] if arguments is None else arguments)
