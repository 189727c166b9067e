"""`make tables` and `make follow-ups`: published sweeps and their report, on the real data if it can be had.

It is one process, so that all the commands share one set of workers.
"""

import argparse
import contextlib
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from zobench import run
from zobench.problems import published
from zobench.runner.command_line import run_command

STAND_INS = {
    "pricing": ["problem.week=null", "problem.price_seed=range(6)"],
    "strategic": ["problem.data=synthetic"],
}
# For each job, its results folder and the sweep of each problem.
JOBS = {
    "tables": ("paper", {"pricing": "paper_pricing", "strategic": "paper_strategic"}),
    "follow-ups": ("follow-ups", {"pricing": "guided_pricing", "strategic": "piso_strategic"}),
}


def has_real_data(is_required: bool) -> bool:
    try:
        for file in published.FILES:
            published.fetch(file)
    except published.DataUnavailable as error:
        if is_required:
            raise
        print(f"{error}\nThe real data cannot be had, so the same protocol runs on synthetic stand-ins.\n")
        return False
    return True


def quietly(*arguments: str) -> None:
    """`zobench run`, with its progress and its errors but without its summary."""
    with contextlib.redirect_stdout(io.StringIO()):
        run.main(arguments)


def report(folder: Path) -> list:
    from zobench.report.build import write_report
    from zobench.report.command import parse

    return write_report(parse(["--", str(folder)])).tables


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("--data", choices=["any", "real", "synthetic"], default="any")
    parser.add_argument("--out", type=Path, default=Path("outputs"))
    parser.add_argument("overrides", nargs="*", help="for every sweep")
    flags = parser.parse_intermixed_args(arguments)
    is_real = flags.data != "synthetic" and has_real_data(flags.data == "real")
    name, sweeps = JOBS[flags.job]
    folder = flags.out / (name if is_real else f"{name}-synthetic")
    for problem, stand_ins in STAND_INS.items():
        quietly(
            f"sweep={sweeps[problem]}", f"out={folder}", *([] if is_real else stand_ins), *flags.overrides
        )
    tables = {table.name: table for table in report(folder)}
    for problem in STAND_INS:
        print(tables.get(f"{problem}_vs_paper", tables[problem]).text(), end="\n\n")
    if not is_real:
        print("These results are synthetic, and cannot be compared with the paper's.")
    print(f"Report: {folder / 'report' / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(run_command(main, sys.argv[1:]))
