"""`make tables` and `make leaderboard`: sweeps and their reports, on the real data if it can be had.

It is one process, so that all the commands share one set of workers.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from zobench import run
from zobench.cli import guarded
from zobench.data import published
from zobench.report import command as report

# The name of each job's sweeps and folder, and its problems.
JOBS = {
    "tables": ("paper", ["pricing", "strategic"]),
    "leaderboard": ("leaderboard", ["pricing", "strategic", "location"]),
}
STAND_INS = {
    "pricing": ["problem.week=null", "problem.price_seed=range(6)"],
    "strategic": ["problem.data=synthetic"],
    "location": [],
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


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("--data", choices=["any", "real", "synthetic"], default="any")
    parser.add_argument("--out", type=Path, default=Path("outputs"))
    parser.add_argument("overrides", nargs="*", help="for every sweep")
    flags = parser.parse_intermixed_args(arguments)
    is_real = flags.data != "synthetic" and has_real_data(flags.data == "real")
    name, problems = JOBS[flags.job]
    folder = flags.out / (name if is_real else f"{name}-synthetic")
    for problem in problems:
        stand_ins = [] if is_real else STAND_INS[problem]
        run.main([f"sweep={name}_{problem}", f"out={folder}", *stand_ins, *flags.overrides])
    report.main([str(folder)])
    if not is_real:
        print("These results are synthetic, and cannot be compared with the paper's.")
    return 0


if __name__ == "__main__":
    sys.exit(guarded(main, sys.argv[1:]))
