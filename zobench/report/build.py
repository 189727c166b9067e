"""Putting a report together, and writing its files."""

import hashlib
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zobench.errors import InputError, ZobenchError
from zobench.report import (
    ablations,
    against,
    curves,
    effects,
    grids,
    leaderboard,
    protocol,
    reference,
    responses,
    selection,
    solutions,
    summaries,
    theory,
)
from zobench.report.averages import AVERAGES
from zobench.report.charts import Chart
from zobench.report.grouping import GroupedRuns
from zobench.report.page import Section, report_page
from zobench.report.rendering import render
from zobench.report.table import Table
from zobench.runner.crash import Crash
from zobench.runner.workers import Workers
from zobench.store.files import write_bytes, writing
from zobench.store.folder import DEPLOYMENT

_SECONDS_A_PANEL = 0.2
_LISTING = ".written"  # the names of the files that the last report wrote


class WrittenReport(NamedTuple):
    """The tables of a report that was written, and the text to print for it."""

    tables: list[Table]
    text: str  # for the terminal


def _solution_items(results: GroupedRuns) -> list[Table | Chart]:
    """Return the tables and charts on the solutions found: x, its gain over the start, and the fitted model."""
    return [
        *solutions.solution_tables(results),
        *responses.gain_table(results),
        *responses.fit_charts(results),
    ]


def _sections(results: GroupedRuns, options: Namespace) -> list[Section]:
    """Return the report's tables and charts under their headings, and mark the cases that a problem's key sets apart.

    They come in the order of the page, and the mark is `is_swept`.
    """
    target, rank_by = options.target, options.rank_by
    varied = list(ablations.find_ablations(results, rank_by))
    if options.fit and not varied:
        raise InputError(
            "--fit needs a numeric key that varied, and these runs have none. Run several values, as in "
            "`zobench run -m budget=1000,2000,4000`, or leave it out."
        )
    for ablation in varied:
        if ablation.column.startswith("problem."):
            for case in ablation.cases:
                case.is_swept = True
    along = [
        item
        for each in varied
        for item in against.chart_and_table(each, results.palette, options.log_x, options.fit)
    ]
    keys = [*effects.effect_tables(varied), *grids.grid_maps(results, rank_by), *along]
    return [
        ("The keys that varied", keys),
        ("Results", [*summaries.results_tables(results), *_solution_items(results)]),
        ("Beside the paper", [*reference.reference_tables(results)]),
        ("Convergence", [*curves.convergence_charts(results, options.seed, options.log_x)]),
        (
            "Leaderboard",
            [*leaderboard.ranking_tables(results, target, rank_by), *curves.profile_charts(results, target)],
        ),
        ("Theory", [*theory.analyses(results)]),
        (
            "Settings",
            [
                *protocol.protocol_table(results),
                *protocol.settings_table(results),
                *grids.tuning_maps(results),
            ],
        ),
        ("Runs", [*summaries.run_counts_table(results)]),
    ]


def _with_distinct_names(sections: list[Section]) -> list[Section]:
    """Add a hash, in place, to the name of each item whose files would replace another's, and return `sections`.

    That happens to titles that differ only in signs or case, and to a problem called `runs`.
    """
    taken = set()
    for _, items in sections:
        for i, item in enumerate(items):
            if (type(item), item.name.lower()) in taken:
                items[i] = replace(
                    item, name=f"{item.name}_{hashlib.sha256(item.title.encode()).hexdigest()[:6]}"
                )
            taken.add((type(item), item.name.lower()))
    return sections


def write_report(options: Namespace) -> WrittenReport:
    """Write the report that the flags of `zobench report` ask for, and return its tables and its text."""
    folders = options.folders
    deployments = [folder for folder in folders if (folder / DEPLOYMENT).exists()]
    if deployments and len(folders) > 1:
        raise InputError(
            f"{deployments[0]} is a deployment, whose page cannot hold other runs. Report on it alone."
        )
    sheet = {}
    if options.style is not None:
        from zobench.report.drawing import read_sheet

        sheet = read_sheet(options.style)
    results = _load_runs(options, sheet)

    owner = None
    with np.errstate(all="ignore"):
        if deployments:
            from zobench.deployment.page import OwnersPage

            owner = OwnersPage(results)
            sections: list[Section] = [("", [*owner.files(), *_solution_items(results)])]
        else:
            sections = _sections(results, options)
    sections = _with_distinct_names(sections)
    tables = [item for _, items in sections for item in items if isinstance(item, Table)]
    charts = [item for _, items in sections for item in items if isinstance(item, Chart)]
    if not owner and len(tables) + len(charts) == 1:  # the count of the runs
        names = ", ".join(map(str, folders))
        raise InputError(f"{names} holds only tuning trials so far. Let its `zobench run` finish first.")

    files = _table_files(tables, options.width)
    pictures = {}
    for chart, png, pdf in _draw_charts(charts, options.width, sheet):
        pictures[chart.name] = png
        if chart.has_files:
            files |= {f"{chart.name}.png": png, f"{chart.name}.pdf": pdf}
    title = f"zobench: {', '.join(folder.resolve().name for folder in folders)}"
    html = owner.html(title) if owner else report_page(title, sections, pictures, results.manifest)
    files["index.html"] = html.encode()
    _replace_report(options.out, files, is_ours=options.out == folders[0] / "report")
    text = owner.text() if owner else "\n\n".join(table.text() for table in tables if table.in_terminal)
    return WrittenReport(tables, text)


def _load_runs(options: Namespace, sheet: dict[str, Any]) -> GroupedRuns:
    """Return the folders' runs, grouped, with the user's choice of methods and labels and the style sheet's colours."""
    colours = [each["color"] for each in sheet.get("axes.prop_cycle", ()) if "color" in each]
    results = GroupedRuns(*options.folders, colours=colours, average=AVERAGES[options.average])
    labels = dict(selection.split_label(results, text) for text in options.label)
    selection.select(results, options.methods, labels, options.baseline)
    if options.rank_by is not None:
        leaderboard.check_metric(results, options.rank_by)
    return results


def _table_files(tables: list[Table], width: float | None) -> dict[str, bytes]:
    """Return the contents of each table's Markdown, CSV and LaTeX file, and of tables.txt, by file name."""
    texts = {}
    for table in tables:
        texts[f"{table.name}.md"] = table.markdown()
        texts[f"{table.name}.csv"] = table.csv()
        texts[f"{table.name}.tex"] = table.latex(width)
    texts["tables.txt"] = "\n\n".join(table.text() for table in tables) + "\n"
    return {name: text.encode() for name, text in texts.items()}


def _draw_charts(
    charts: list[Chart], width: float | None, sheet: dict[str, Any]
) -> Iterator[tuple[Chart, bytes, bytes]]:
    """Set each chart's width and style sheet, draw it, and yield it with its PNG and its PDF.

    Workers draw the charts, if they are many.
    """
    charts = sorted(charts, key=lambda chart: -len(chart.panels))  # the slowest first
    for chart in charts:
        chart.width = width if chart.panels else None
        chart.sheet = sheet
    seconds = _SECONDS_A_PANEL * sum(len(chart.panels) + len(chart.maps) for chart in charts)
    with Workers(-1) as workers:
        drawings = list(workers.map([partial(render, chart) for chart in charts], seconds))
    for i, drawing in drawings:
        if isinstance(drawing, Crash):
            raise ZobenchError(f"drawing {charts[i].name} failed: {drawing.message}")
        png, pdf = drawing
        yield charts[i], png, pdf


def _replace_report(report: Path, files: dict[str, bytes], is_ours: bool) -> None:
    """Write the files, and remove those that the last report wrote and this one does not.

    Unless the folder is a results folder's own `report/`, only a report's files may be overwritten.
    """
    with writing(report):
        report.mkdir(parents=True, exist_ok=True)
        earlier = (
            (report / _LISTING).read_text("utf-8", "replace").split() if (report / _LISTING).is_file() else []
        )
        foreign = [name for name in files if name not in earlier and (report / name).exists()]
        if foreign and not is_ours:
            raise InputError(
                f"{report / foreign[0]} is not from a report, and would be overwritten. Give --out another folder."
            )
        for file in report.iterdir():
            if file.name in earlier and file.name not in files:
                file.unlink()
    for name, content in {_LISTING: "\n".join(sorted(files)).encode(), **files}.items():
        write_bytes(report / name, content)
