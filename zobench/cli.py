"""The `zobench` command. It imports only what the chosen subcommand needs."""

import sys
from collections.abc import Sequence
from importlib import import_module

import zobench
from zobench.errors import unknown
from zobench.run import EXAMPLES, groups_text
from zobench.runner.command_line import run_command

# For each subcommand: the module whose `main` runs it, and its line in the help.
_COMMANDS = {
    "run": ("zobench.run", "run methods on problems, and write a results folder"),
    "report": ("zobench.report.command", "make tables, figures and an HTML page from a results folder"),
    "rerun": ("zobench.provenance.rerun", "repeat a results folder's commands, with the files that it keeps"),
    "ask": ("zobench.deployment.ask", "hand out the points to try in the real world, as a spreadsheet"),
    "tell": ("zobench.deployment.tell", "take back the spreadsheet with what was observed"),
    "plan": ("zobench.theory.command", "turn the paper's theorems into parameters for a run"),
    "data": ("zobench.problems.data_command", "download the paper's real data, and show what is present"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `zobench` with these arguments, or else with those of the process, and return its exit status."""
    return run_command(_dispatch, sys.argv[1:] if arguments is None else arguments)


def _dispatch(arguments: Sequence[str]) -> int:
    """Run the subcommand that the first argument names, or print the version or the help; return the exit status."""
    name = arguments[0] if arguments else "help"
    if name in _COMMANDS:
        module, _ = _COMMANDS[name]
        return int(import_module(module).main(arguments[1:]))
    if name == "--version":
        print(f"zobench {zobench.__version__}")
    elif name in ("-h", "--help", "help"):
        _print_help()
    else:
        raise unknown("command", name, _COMMANDS)
    return 0


def _print_help() -> None:
    """Print the usage line, the subcommands, the config groups and some examples."""
    print(
        "usage: zobench COMMAND [--help] ...\n\nZeroth-order methods for decision-dependent distributions.\n"
    )
    print("\n".join(f"  {name:8}{summary}" for name, (_, summary) in _COMMANDS.items()))
    print(f"\n{groups_text()}\n\n{EXAMPLES}")
