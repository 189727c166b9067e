"""`zobench report`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from zobench import checks


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="zobench report",
        description="Write tables, figures and index.html into DIR/report, from the CSV files alone.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder, finished or not")
    parser.add_argument(
        "--seed", type=int, help="the instance of the one-instance figure (default: the first)"
    )
    parser.add_argument(
        "--target",
        type=float,
        default=0.9,
        metavar="SHARE",
        help="the share of the possible improvement that counts as reaching the target (default: 0.9)",
    )
    flags = parser.parse_args(arguments)
    checks.number("--target", flags.target, above=0, most=1)

    from zobench.report.build import write_report
    from zobench.runner.workers import Workers

    print(write_report(flags.folder, Workers(-1), flags.seed, flags.target))
    return 0
