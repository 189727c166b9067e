"""Putting a report together, and writing its files."""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from zobench.deployment import page as owner
from zobench.deployment import progress as deployment
from zobench.deployment.advice import Advice
from zobench.errors import ZobenchError
from zobench.report import curves, experiments, grids, leaderboard, paper, responses, solutions, summaries
from zobench.report.charts import Chart, Palette
from zobench.report.grouping import GroupedRuns
from zobench.report.page import Section, page
from zobench.report.rendering import drawn
from zobench.report.table import Table
from zobench.runner.isolation import Crash
from zobench.runner.workers import Workers
from zobench.store.files import write_bytes, writing

_SECONDS_A_CHART = 0.5
_LISTING = ".written"


def _sections(results: GroupedRuns, seed: int | None, target: float, rank_by: str | None) -> list[Section]:
    answers: list[Table | Chart] = [
        *solutions.solutions(results),
        *responses.gains(results),
        *responses.fits(results),
    ]
    if results.is_deployment:  # for the files alone, as its page is the owner's
        return [("", [Advice(results).table(), *deployment.progress(results), *answers])]
    palette = Palette()
    return [
        ("Results", [*summaries.results_tables(results), *answers]),
        ("Beside the paper", [*paper.comparisons(results)]),
        ("Convergence", [*curves.convergence(results, palette, seed)]),
        (
            "Leaderboard",
            [*leaderboard.rankings(results, target, rank_by), *curves.profiles(results, palette, target)],
        ),
        ("Theory", [*experiments.analyses(results, palette)]),
        ("Settings", [*summaries.hyperparameters(results), *grids.heat_maps(results)]),
        ("Runs", [*summaries.run_counts(results)]),
    ]


def _with_own_names(sections: list[Section]) -> list[Section]:
    """Titles that differ only in signs, or a problem called `runs`, must not share a file."""
    taken = set()
    for _, items in sections:
        for i, item in enumerate(items):
            if (type(item), item.name) in taken:
                items[i] = replace(
                    item, name=f"{item.name}_{hashlib.sha256(item.title.encode()).hexdigest()[:6]}"
                )
            taken.add((type(item), item.name))
    return sections


def write_report(
    folder: Path, workers: Workers, seed: int | None = None, target: float = 0.9, rank_by: str | None = None
) -> list[Table]:
    results = GroupedRuns(folder)
    if rank_by is not None:
        leaderboard.check_metric(results, rank_by)
    with np.errstate(all="ignore"):
        sections = _with_own_names(_sections(results, seed, target, rank_by))
    tables = [item for _, items in sections for item in items if isinstance(item, Table)]
    charts = [item for _, items in sections for item in items if isinstance(item, Chart)]
    charts.sort(key=lambda chart: -len(chart.panels))  # the longest first
    files: dict[str, bytes] = {}
    pictures = {}
    for table in tables:
        forms = {"md": table.markdown(), "csv": table.csv(), "tex": table.latex()}
        files |= {f"{table.name}.{suffix}": text.encode() for suffix, text in forms.items()}
    for i, picture in workers.map(
        [partial(drawn, chart) for chart in charts], _SECONDS_A_CHART * len(charts)
    ):
        name = charts[i].name
        if isinstance(picture, Crash):
            raise ZobenchError(f"drawing {name} failed: {picture.message}")
        pictures[name], files[f"{name}.png"], files[f"{name}.pdf"] = picture[0], *picture
    files["tables.txt"] = ("\n\n".join(table.text() for table in tables) + "\n").encode()
    title = f"zobench: {folder.resolve().name}"
    files["index.html"] = (
        owner.page(title, Advice(results))
        if results.is_deployment
        else page(title, sections, pictures, results.manifest)
    ).encode()
    _replace_report(folder / "report", files)
    return tables


def _replace_report(report: Path, files: dict[str, bytes]) -> None:
    """Remove what the last report wrote and this one does not, and leave any other file alone."""
    with writing(report):
        report.mkdir(exist_ok=True)
        earlier = (
            (report / _LISTING).read_text("utf-8", "replace").split() if (report / _LISTING).is_file() else []
        )
        for file in report.iterdir():
            if file.name in earlier and file.name not in files:
                file.unlink()
    for name, content in {_LISTING: "\n".join(sorted(files)).encode(), **files}.items():
        write_bytes(report / name, content)
