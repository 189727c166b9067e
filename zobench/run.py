"""`zobench run`. Heavy libraries load only after the flags are read, so that `--help` is quick."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from zobench.config.folders import catalogue

EXAMPLES = """examples:
  zobench run estimator=ga problem=pricing
  zobench run -m estimator=sph,ga estimator.mu=0.02,0.1 estimator.N=1,10,100 seeds=20
  zobench run sweep=paper_pricing
  zobench run problem=custom problem.function=sim.py:loss 'problem.x0=[1,2,3]' estimator=auto
  zobench run estimator=ogvr problem=strategic --cfg job      (shows every key)
  zobench report outputs/pricing-synthetic-ga"""


def groups_text(config_dir: Path | None) -> str:
    lines = [f"  {group + ':':11}{', '.join(choices)}" for group, choices in catalogue(config_dir).items()]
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
    add("-c", "--cfg", choices=["job"], help="print the resolved configuration, and run nothing")
    add("--resolve", action="store_true", help=argparse.SUPPRESS)  # Hydra's flag; here --cfg always resolves
    add(
        "-cd",
        "--config-dir",
        type=Path,
        metavar="DIR",
        help="a folder with estimator/, problem/ or sweep/ files",
    )
    add("--dry-run", action="store_true", help="print the number of runs and samples, and run nothing")
    add("-h", "--help", action="store_true", help="show this help")
    return parser


def main(arguments: Sequence[str]) -> int:
    parser = _parser()
    flags = parser.parse_intermixed_args(arguments)
    if flags.help:
        parser.epilog = f"{groups_text(flags.config_dir)}\n\n{EXAMPLES}"
        parser.print_help()
        return 0

    from zobench.config.plan import make_plan
    from zobench.runner.launch import launch
    from zobench.store.folder import config_text

    plan = make_plan(flags.overrides, flags.multirun, flags.config_dir)
    if flags.cfg:
        print(config_text(plan.config), end="")
    elif flags.dry_run:
        runs, samples = plan.size()
        print(f"{runs:,} runs and at most {samples:,} samples (evaluation apart), into {plan.out}")
    else:
        print(launch(plan, ["zobench", "run", *arguments]))
        print(f"Next: zobench report {shlex.quote(str(plan.out))}")
    return 0


if __name__ == "__main__":
    from zobench.cli import guarded

    sys.exit(guarded(main, sys.argv[1:]))
