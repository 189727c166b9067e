"""`zobench run`. Heavy libraries load only after the flags are read, so that `--help` is quick."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zobench.config.folders import catalogue
from zobench.core.words import counted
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


_HYDRAS_FLAGS = {
    ("--info", "-i"): "--cfg job prints every key, and --help the groups.",
    ("--hydra-help",): "See --help.",
    ("--shell-completion", "-sc"): "--help lists the groups.",
    (
        "--experimental-rerun",
    ): "Use `zobench rerun FOLDER out=NEW`, or --config-path FOLDER --config-name config.",
}


def groups_text(*config_dirs: Path) -> str:
    lines = [
        f"  {group + ':':11}{', '.join(choices)}"
        for group, choices in catalogue(*config_dirs).items()
        if choices
    ]
    return "\n".join(["groups of `zobench run`:", *lines])


def _parser() -> argparse.ArgumentParser:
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


def _config_text(plan: "RunPlan", kind: str, package: str | None) -> str:
    """What `--cfg KIND --package PACKAGE` prints."""
    from zobench.config.yaml_files import flatten, has_key, value_at, yaml_text

    hydra = {"hydra": plan.hydra}
    config: Any = {"job": plan.config, "hydra": hydra, "all": hydra | plan.config}[kind]
    if package in (None, "_global_"):
        return yaml_text(config)
    if not has_key(config, package):
        raise unknown("package", package, [*config, *flatten(config)], "--cfg job prints them all.")
    config = value_at(config, package)
    return f"# @package {package}\n" * isinstance(config, dict) + yaml_text(config)


def main(arguments: Sequence[str]) -> int:
    parser = _parser()
    for names, ours in _HYDRAS_FLAGS.items():
        for flag in set(names) & {argument.partition("=")[0] for argument in arguments}:
            raise InputError(f"Hydra's {flag} is not supported. {ours}")
    flags = parser.parse_intermixed_args(arguments)
    if flags.help:
        parser.epilog = f"{groups_text(*filter(None, [flags.config_dir]))}\n\n{EXAMPLES}"
        parser.print_help()
        return 0
    if flags.cfg not in (None, "job", "hydra", "all"):
        raise InputError(f"--cfg takes job, hydra or all, but got {flags.cfg}. --cfg job prints every key.")
    if flags.package and not flags.cfg:
        raise InputError("--package chooses what --cfg prints. Add --cfg job.")
    from zobench.config.request import Request
    from zobench.config.run_plan import make_run_plan
    from zobench.provenance.watching import Watch

    search = list(sys.path)
    with Watch(is_command=True) as watch:
        request = Request.from_flags(
            flags.overrides, flags.multirun, flags.config_dir, flags.config_path, flags.config_name
        )
        plan = make_run_plan(
            replace(request, tunes_step_sizes=False) if flags.suggested_step_sizes else request
        )
    for note in dict.fromkeys(plan.notes):
        print(f"note: {note}", file=sys.stderr)
    if flags.cfg:
        print(_config_text(plan, flags.cfg, flags.package), end="")
    elif flags.dry_run:
        runs, samples, measuring = plan.size()
        print(
            f"{counted(runs, 'run')} and at most {samples:,} samples, "
            f"and {measuring:,} more for evaluation, into {plan.out}"
        )
        if any(group.search == "adaptive" for group in plan.tuning_groups):
            print("A search for a step size adds to that if it has to widen.")
    else:
        from zobench.runner.launch import launch

        print(launch(plan, ["zobench", "run", *arguments], watch, search))
        print(f"Next: zobench report {shlex.quote(str(plan.out))}")
    return 0


if __name__ == "__main__":
    sys.exit(run_command(main, sys.argv[1:]))
