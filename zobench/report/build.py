"""Putting a report together, and writing its files."""

import hashlib
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zobench.errors import InputError, ZobenchError
from zobench.report import (
    ablations,
    against,
    curves,
    effects,
    experiments,
    grids,
    leaderboard,
    protocol,
    reference,
    responses,
    selection,
    solutions,
    summaries,
)
from zobench.report.averages import AVERAGES
from zobench.report.charts import Chart
from zobench.report.grouping import GroupedRuns
from zobench.report.page import Section, page
from zobench.report.rendering import drawn
from zobench.report.table import Table
from zobench.runner.crash import Crash
from zobench.runner.workers import Workers
from zobench.store.files import write_bytes, writing
from zobench.store.folder import DEPLOYMENT

_SECONDS_A_PANEL = 0.2
_LISTING = ".written"


class Written(NamedTuple):
    tables: list[Table]
    text: str  # for the terminal


def _answers(results: GroupedRuns) -> list[Table | Chart]:
    return [*solutions.solutions(results), *responses.gains(results), *responses.fits(results)]


def _sections(results: GroupedRuns, options: Namespace) -> list[Section]:
    target, rank_by = options.target, options.rank_by
    varied = list(ablations.ablations(results, rank_by))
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
        item for each in varied for item in against.against(each, results.palette, options.log_x, options.fit)
    ]
    keys = [*effects.effects(varied), *grids.grid_maps(results, rank_by), *along]
    return [
        ("The keys that varied", keys),
        ("Results", [*summaries.results_tables(results), *_answers(results)]),
        ("Beside the paper", [*reference.comparisons(results)]),
        ("Convergence", [*curves.convergence(results, options.seed, options.log_x)]),
        ("Leaderboard", [*leaderboard.rankings(results, target, rank_by), *curves.profiles(results, target)]),
        ("Theory", [*experiments.analyses(results)]),
        (
            "Settings",
            [*protocol.protocol(results), *protocol.hyperparameters(results), *grids.tuning_maps(results)],
        ),
        ("Runs", [*summaries.run_counts(results)]),
    ]


def _with_own_names(sections: list[Section]) -> list[Section]:
    """Titles that differ only in signs or case, or a problem called `runs`, must not share a file."""
    taken = set()
    for _, items in sections:
        for i, item in enumerate(items):
            if (type(item), item.name.lower()) in taken:
                items[i] = replace(
                    item, name=f"{item.name}_{hashlib.sha256(item.title.encode()).hexdigest()[:6]}"
                )
            taken.add((type(item), item.name.lower()))
    return sections


def write_report(options: Namespace) -> Written:
    """From the flags of `zobench report`."""
    folders, sheet, owner = options.folders, {}, None
    names = ", ".join(map(str, folders))
    if len(folders) > 1 and (live := [folder for folder in folders if (folder / DEPLOYMENT).exists()]):
        raise InputError(f"{live[0]} is a deployment, whose page cannot hold other runs. Report on it alone.")
    if options.style is not None:
        from zobench.report.drawing import read_sheet

        sheet = read_sheet(options.style)
    colours = [each["color"] for each in sheet.get("axes.prop_cycle", ()) if "color" in each]
    results = GroupedRuns(*folders, colours=colours, average=AVERAGES[options.average])
    labels = dict(selection.split_label(results, text) for text in options.label)
    selection.select(results, options.methods, labels, options.baseline)
    if options.rank_by is not None:
        leaderboard.check_metric(results, options.rank_by)
    with np.errstate(all="ignore"):
        if (results.folder / DEPLOYMENT).exists():
            from zobench.deployment.page import OwnersPage

            owner = OwnersPage(results)
        sections = _with_own_names(
            [("", [*owner.files(), *_answers(results)])] if owner else _sections(results, options)
        )
    tables = [item for _, items in sections for item in items if isinstance(item, Table)]
    charts = [item for _, items in sections for item in items if isinstance(item, Chart)]
    charts.sort(key=lambda chart: -len(chart.panels))  # the longest first
    if not owner and len(tables) + len(charts) == 1:  # the count of the runs
        raise InputError(f"{names} holds only tuning trials so far. Let its `zobench run` finish first.")
    for chart in charts:
        chart.width, chart.sheet = options.width if chart.panels else None, sheet
    files: dict[str, bytes] = {}
    pictures = {}
    for table in tables:
        forms = {"md": table.markdown(), "csv": table.csv(), "tex": table.latex(options.width)}
        files |= {f"{table.name}.{suffix}": text.encode() for suffix, text in forms.items()}
    seconds = _SECONDS_A_PANEL * sum(len(chart.panels) + len(chart.maps) for chart in charts)
    with Workers(-1) as workers:
        drawings = list(workers.map([partial(drawn, each) for each in charts], seconds))
    for i, picture in drawings:
        name = charts[i].name
        if isinstance(picture, Crash):
            raise ZobenchError(f"drawing {name} failed: {picture.message}")
        pictures[name] = picture[0]
        files |= {f"{name}.png": picture[0], f"{name}.pdf": picture[1]} if charts[i].has_files else {}
    files["tables.txt"] = ("\n\n".join(table.text() for table in tables) + "\n").encode()
    title = f"zobench: {', '.join(folder.resolve().name for folder in folders)}"
    files["index.html"] = (
        owner.html(title) if owner else page(title, sections, pictures, results.manifest)
    ).encode()
    _replace_report(options.out, files, is_ours=options.out == folders[0] / "report")
    return Written(tables, owner.text() if owner else "\n\n".join(t.text() for t in tables if t.in_terminal))


def _replace_report(report: Path, files: dict[str, bytes], is_ours: bool) -> None:
    """Remove what the last report wrote and this one does not, and leave any other file alone.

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
