"""What the experiments share: their flags, and writing their tables and figures into the manual."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from reproduce import has_real_data

from zobench.report.charts import Chart
from zobench.report.drawing import draw
from zobench.report.table import Table
from zobench.runner.command_line import run_command

DOCS = Path(__file__).resolve().parents[1] / "docs"
SEEDS = 10


def publish(page: str, items: Sequence[Table | Chart], folder: Path, is_reference: bool) -> None:
    """Into the results folder, and, if this was the experiment as documented, between the page's markers."""
    for item in items:
        if isinstance(item, Chart):
            for place in [folder, DOCS / "figures"] if is_reference else [folder]:
                (place / f"{item.name}.png").write_bytes(draw(item)[0])
            continue
        print(item.text(), end="\n\n")
        (folder / f"{item.name}.md").write_text(item.markdown(), "utf-8")
        if is_reference:
            between = re.compile(rf"(?<=<!-- {item.name} -->\n).*?(?=<!-- end -->)", re.S)
            before, after = between.split((DOCS / page).read_text("utf-8"), maxsplit=1)
            (DOCS / page).write_text(f"{before}{item.markdown()}\n{after}", "utf-8")
    print(f"Written into {folder}{f' and docs/{page}' if is_reference else ''}.")


def short(value: float) -> str:
    """Two or three digits, whatever its size."""
    if value != value:
        return ""
    if abs(value) < 1e-3:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.{3 if value >= 0.5 else 2}g}"


def command(
    description: str | None,
    name: str,
    work: Callable[[Path, bool, argparse.Namespace], None],
    first_seed: int = 1000,
) -> None:
    """`work` gets the results folder, whether the data is real, and the flags. Nothing is fitted on these seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", choices=["any", "real", "synthetic"], default="any")
    parser.add_argument("--out", type=Path, default=Path("outputs"))
    parser.add_argument("--seeds", type=int, default=SEEDS, help="another number leaves the manual alone")

    def main(arguments: Sequence[str]) -> int:
        flags = parser.parse_args(arguments)
        is_real = flags.data != "synthetic" and has_real_data(flags.data == "real")
        flags.is_reference = is_real and flags.seeds == SEEDS
        flags.seeds = range(first_seed, first_seed + flags.seeds)
        work(flags.out / (name if is_real else f"{name}-synthetic"), is_real, flags)
        return 0

    sys.exit(run_command(main, sys.argv[1:]))
