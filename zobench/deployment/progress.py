"""How far a deployment has come."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.grouping import Case, GroupedRuns, grouped
from zobench.report.rounding import rounded
from zobench.report.table import Table
from zobench.store.columns import Row
from zobench.store.reading import number
from zobench.store.rows import read_csv


def read_observations(folder: Path) -> list[Row]:
    return list(read_csv(folder / "observations.csv", ("id", "round")))


def rounds(observations: list[Row]) -> list[list[str]]:
    """Of each: its name, the rows that were observed and lost, and their mean."""
    rows = []
    for name, own in grouped(observations, lambda row: row["round"]).items():
        told = [number(row, "loss") for row in own if "loss" in row]
        rows.append(
            [
                "added" if name == "0" else name,
                str(len(told)),
                str(sum("loss" not in row and row.get("status") != "withdrawn" for row in own)),
                rounded(float(np.mean(told or [np.nan]))),
            ]
        )
    return rows


def progress_panel(case: Case, observations: list[Row]) -> Panel:
    losses = np.array([number(row, "loss") for row in observations])
    trace = case.entries[0].traces[int(case.row["seed"])]
    lines = [
        Line("observed", np.arange(1, len(losses) + 1), losses, Style("#56B4E9", "", "o")),
        Line("the method's estimate", trace["samples"], trace["obj"], Style("#000000")),
    ]
    return Panel("", "samples", "loss", lines)


def progress(results: GroupedRuns) -> Iterator[Table | Chart]:
    case, observations = results.cases[0], read_observations(results.folder)
    note = (
        f"{case.row['samples']} of {case.row['budget']} samples are used. A round tries points around the answer, so "
        "its mean is not the answer's."
    )
    yield Table(
        "progress", "Progress", ["round", "observed", "lost", "mean loss"], rounds(observations), note
    )
    if observations:
        yield Chart("progress", "The losses so far", "", [progress_panel(case, observations)])
