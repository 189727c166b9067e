"""Putting a report together, and writing its files."""

import contextlib
from pathlib import Path

import numpy as np

from zobench.report import curves, experiments, grids, leaderboard, paper, summaries
from zobench.report.charts import Chart, Palette
from zobench.report.page import Section, page
from zobench.report.study import Study
from zobench.report.table import Table
from zobench.runner.workers import Workers
from zobench.store.files import write_bytes, writing

_SECONDS_A_CHART = 0.5
_LISTING = ".written"


def _sections(study: Study, seed: int | None, target: float) -> list[Section]:
    palette = Palette()
    return [
        ("Results", [*summaries.results_tables(study), *summaries.recommended_prices(study)]),
        ("Beside the paper", [*paper.comparisons(study)]),
        ("Convergence", [*curves.convergence(study, palette, seed)]),
        ("Leaderboard", [*leaderboard.rankings(study, target), *curves.profiles(study, palette, target)]),
        ("Theory", [*experiments.analyses(study, palette)]),
        ("Settings", [*summaries.hyperparameters(study), *grids.heat_maps(study)]),
        ("Runs", [*summaries.run_counts(study)]),
    ]


def write_report(folder: Path, workers: Workers, seed: int | None = None, target: float = 0.9) -> str:
    """Returns the text for the terminal."""
    study = Study(folder)
    with np.errstate(all="ignore"):
        sections = _sections(study, seed, target)
    tables = [item for _, items in sections for item in items if isinstance(item, Table)]
    charts = [item for _, items in sections for item in items if isinstance(item, Chart)]
    files: dict[str, bytes] = {}
    pictures = {}
    for table in tables:
        forms = {"md": table.markdown(), "csv": table.csv(), "tex": table.latex()}
        files |= {f"{table.name}.{suffix}": text.encode() for suffix, text in forms.items()}
    tasks = [chart.drawn for chart in charts]
    with contextlib.closing(workers.map(tasks, _SECONDS_A_CHART * len(tasks))) as drawn:
        for name, png, pdf in drawn:
            pictures[name] = files[f"{name}.png"] = png
            files[f"{name}.pdf"] = pdf
    files["tables.txt"] = ("\n\n".join(table.text() for table in tables) + "\n").encode()
    files["index.html"] = page(
        f"zobench: {folder.resolve().name}", sections, pictures, study.manifest
    ).encode()
    _replace_report(folder / "report", files)
    unfinished = [f"{case.label}: no final runs yet." for case in study.cases if not case.entries]
    texts = [table.text() for table in tables if table.in_terminal]
    return "\n\n".join([*texts, *unfinished[:10], f"Report: {folder / 'report' / 'index.html'}"])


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
