"""`zobench run`: read the flags, make a plan of runs, and run it.

config/ turns the overrides into a checked `RunPlan`, and runner/ runs that into a results folder. Both are imported
only after the flags are read, so that `--help` is quick.
"""

import argparse
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from zobench.config.folders import catalogue
from zobench.core.words import format_count
from zobench.errors import InputError, unknown
from zobench.runner.command_line import run_command

if TYPE_CHECKING:
    from zobench.config.run_plan import RunPlan

EXAMPLES = """examples:
  zobench run estimator=ga problem=pricing
  zobench run -m estimator=sph,ga estimator.mu=0.02,0.1 estimator.N=1,10,100 seeds=20
  zobench run sweep=paper_pricing
  zobench run problem=custom problem.function=sim.py:loss 'problem.x0=[1,2,3]' estimator=auto
  zobench run estimator=ogvr problem=strategic --cfg job      (shows every key)
  zobench report outputs/pricing-synthetic-ga"""


# What to do in place of each flag that Hydra has and zobench lacks.
_UNSUPPORTED_FLAGS = {
    ("--info", "-i"): "--cfg job prints every key, and --help the groups.",
    ("--hydra-help",): "See --help.",
    ("--shell-completion", "-sc"): "--help lists the groups.",
    ("--experimental-rerun",): (
        "Use `zobench rerun FOLDER out=NEW`, or --config-path FOLDER --config-name config."
    ),
}


def main(arguments: Sequence[str]) -> int:
    """Run `zobench run` with these arguments, and return its exit status."""
    _refuse_unsupported_flags(arguments)
    parser = _parser()
    flags = parser.parse_intermixed_args(arguments)
    if flags.help:
        config_dirs = [flags.config_dir] if flags.config_dir else []
        parser.epilog = f"{groups_text(*config_dirs)}\n\n{EXAMPLES}"
        parser.print_help()
        return 0
    if flags.cfg not in (None, "job", "hydra", "all"):
        raise InputError(f"--cfg takes job, hydra or all, but got {flags.cfg}. --cfg job prints every key.")
    if flags.package and not flags.cfg:
        raise InputError("--package chooses what --cfg prints. Add --cfg job.")
    from zobench.provenance.watching import Watch

    original_sys_path = list(sys.path)  # making the plan loads the user's code, which may add to it
    with Watch(is_command=True) as watch:
        plan = _plan_from(flags)
    for note in dict.fromkeys(plan.notes):
        print(f"note: {note}", file=sys.stderr)

    if flags.cfg:
        print(_config_text(plan, flags.cfg, flags.package), end="")
    elif flags.dry_run:
        _print_size(plan)
    else:
        from zobench.runner.launch import launch

        print(launch(plan, ["zobench", "run", *arguments], watch, original_sys_path))
        print(f"Next: zobench report {shlex.quote(str(plan.out))}")
    return 0


def groups_text(*config_dirs: Path) -> str:
    """Return the part of `--help` that lists each config group with its choices."""
    lines = [
        f"  {group + ':':11}{', '.join(choices)}"
        for group, choices in catalogue(*config_dirs).items()
        if choices
    ]
    return "\n".join(["groups of `zobench run`:", *lines])


def _parser() -> argparse.ArgumentParser:
    """Return the parser of the flags and overrides of `zobench run`."""
    parser = argparse.ArgumentParser(
        prog="zobench run",
        description="Run methods on problems. The same command again does only what is missing.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="a group's choice or a setting, in Hydra's grammar")
    add("-m", "--multirun", action="store_true", help="run every combination of a,b,c and range() values")
    add("-c", "--cfg", metavar="job", help="print the resolved config (or hydra, or all), and run nothing")
    add("-p", "--package", metavar="KEY", help="with --cfg, print only this section, such as estimator")
    add("--resolve", "--run", "-r", action="store_true", help=argparse.SUPPRESS)  # Hydra's; always done here
    add("-cd", "--config-dir", type=Path, metavar="DIR", help="a folder with estimator/, problem/ or sweep/")
    add("-cp", "--config-path", type=Path, metavar="DIR", help="a results folder, or the primary config's")
    add("-cn", "--config-name", metavar="NAME", help="the primary config (default: config)")
    add(
        "--suggested-step-sizes", action="store_true", help="in a multirun, do not tune them for each setting"
    )
    add("--dry-run", action="store_true", help="print the number of runs and samples, and run nothing")
    add("-h", "--help", action="store_true", help="show this help")
    return parser


def _refuse_unsupported_flags(arguments: Sequence[str]) -> None:
    """Raise `InputError` for a flag that Hydra has and zobench lacks, saying what to use in its place."""
    given = {argument.partition("=")[0] for argument in arguments}
    for spellings, hint in _UNSUPPORTED_FLAGS.items():
        for flag in spellings:
            if flag in given:
                raise InputError(f"Hydra's {flag} is not supported. {hint}")


def _plan_from(flags: argparse.Namespace) -> "RunPlan":
    """Return the checked plan of the runs that the command line asks for."""
    from zobench.config.request import Request
    from zobench.config.run_plan import make_run_plan

    request = Request.from_flags(
        flags.overrides, flags.multirun, flags.config_dir, flags.config_path, flags.config_name
    )
    if flags.suggested_step_sizes:
        request = replace(request, tunes_step_sizes=False)
    return make_run_plan(request)


def _print_size(plan: "RunPlan") -> None:
    """Print how many runs and samples the plan has, for `--dry-run`."""
    size = plan.size()
    print(
        f"{format_count(size.runs, 'run')} and at most {size.samples:,} samples, "
        f"and {size.evaluation_samples:,} more for evaluation, into {plan.out}"
    )
    if any(group.search == "adaptive" for group in plan.tuning_groups):
        print("A search for a step size adds to that if it has to widen.")


def _config_text(plan: "RunPlan", kind: str, package: str | None) -> str:
    """Return the YAML that `--cfg KIND --package PACKAGE` prints."""
    from zobench.config.yaml_files import flatten, has_key, value_at, yaml_text

    hydra = {"hydra": plan.hydra}
    config = {"job": plan.config, "hydra": hydra, "all": hydra | plan.config}[kind]
    if package is None or package == "_global_":
        return yaml_text(config)
    if not has_key(config, package):
        raise unknown("package", package, [*config, *flatten(config)], "--cfg job prints them all.")
    value = value_at(config, package)
    header = f"# @package {package}\n" if isinstance(value, dict) else ""
    return header + yaml_text(value)


if __name__ == "__main__":
    sys.exit(run_command(main, sys.argv[1:]))
