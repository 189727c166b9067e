"""The command `zobench report` and its flags."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from zobench.core import checks
from zobench.errors import InputError


def _latest_results_folder() -> Path:
    """Return the results folder here or in outputs/ that was written last, and print its name."""
    patterns = ("[!.]*/traces", "[!.]*/[!.]*/traces", "outputs/*/*/traces", "outputs/*/*/*/traces")
    folders = {file.parent for pattern in patterns for file in Path().glob(pattern)} | {Path()}
    manifests = [folder / "manifest.json" for folder in folders if (folder / "manifest.json").is_file()]
    if not manifests:
        raise InputError(
            "there is no results folder here or in outputs/. Name one, or start with `zobench run`."
        )
    folder = max(manifests, key=lambda file: file.stat().st_mtime_ns).parent
    print(f"The latest results folder is {folder}.\n")
    return folder


def _split_names(text: str) -> list[str]:
    """Return the names in a comma-separated list, without the spaces around them."""
    return [name.strip() for name in text.strip(", ").split(",")]


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse and check the flags of `zobench report`, and return them with the default folders filled in."""
    parser = argparse.ArgumentParser(
        prog="zobench report",
        description="Write tables, figures and index.html into DIR/report, from the CSV files alone.",
    )
    add = parser.add_argument
    add("folders", nargs="*", type=Path, metavar="DIR", help="results folders (default: the latest)")
    add("--out", type=Path, help="the report's folder (default: DIR/report); several DIRs need one")
    add("--seed", type=int, help="the instance of the one-instance figure (default: the first)")
    add(
        "--target",
        type=float,
        default=0.9,
        metavar="SHARE",
        help="the share of the possible improvement that counts as reaching the target (default: 0.9)",
    )
    add(
        "--rank-by",
        metavar="COLUMN",
        help="the figure of results.csv that ranks the methods, such as cumulative_regret (default: regret or obj)",
    )
    add(
        "--average",
        choices=["mean", "median"],
        default="mean",
        help="how tables and figures sum up the seeds; a median comes with its quartiles (default: mean)",
    )
    add("--fit", action="store_true", help="fit the log-log slope of the metric against each key that varied")
    add = parser.add_argument_group("for a paper").add_argument
    add("--methods", type=_split_names, default=[], metavar="A,B", help="only these methods, in this order")
    add(
        "--label",
        action="append",
        default=[],
        metavar="A=TEXT",
        help="a method's name; give it once for each",
    )
    add("--baseline", metavar="A", help="the method that the others are tested against (default: the best)")
    add("--width", type=float, metavar="INCHES", help="of a figure, and of the column that tables must fit")
    add("--log-x", action="store_true", help="a logarithmic axis for the samples, and for a key that varied")
    add("--style", metavar="FILE", help="a Matplotlib style sheet, for colours, fonts and the rest")
    flags = parser.parse_args(arguments)
    if flags.width is not None:
        checks.number("--width, in inches,", flags.width, least=1.5, most=20)
    checks.number("--target", flags.target, above=0, most=1)
    flags.folders = flags.folders or [_latest_results_folder()]
    if flags.out is None and len(flags.folders) > 1:
        raise InputError(
            "a report on several folders needs a folder of its own. Name one, as in --out joint."
        )
    flags.out = flags.out or flags.folders[0] / "report"
    if flags.out.is_file() or (flags.out / "manifest.json").exists():
        kind = "a file" if flags.out.is_file() else "a results folder"
        raise InputError(f"{flags.out} is {kind}, and cannot hold the report. Give --out another folder.")
    return flags


def main(arguments: Sequence[str]) -> int:
    """Write the report, print its main tables, and return the exit status."""
    flags = parse(arguments)
    from zobench.report.build import write_report

    print(write_report(flags).text, f"Report: {flags.out / 'index.html'}", sep="\n\n")
    return 0
