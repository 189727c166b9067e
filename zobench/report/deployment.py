"""How far a deployment has come."""

from collections.abc import Iterator

import numpy as np

from zobench.report.charts import Chart, Line, Panel, Style
from zobench.report.rounding import rounded
from zobench.report.study import Study, grouped
from zobench.report.table import Table
from zobench.store.reading import number
from zobench.store.rows import read_csv


def progress(study: Study) -> Iterator[Table | Chart]:
    case = study.cases[0]
    run, observations = case.row, list(read_csv(study.folder / "observations.csv", ("id", "round")))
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
    note = (
        f"{run['samples']} of {run['budget']} samples are used. A round tries points around the answer, so "
        "its mean is not the answer's."
    )
    yield Table("progress", "Progress", ["round", "observed", "lost", "mean loss"], rows, note)
    if observations:
        losses, trace = (
            np.array([number(row, "loss") for row in observations]),
            case.entries[0].traces[int(run["seed"])],
        )
        lines = [
            Line("observed", np.arange(1, len(losses) + 1), losses, Style("#56B4E9", "", "o")),
            Line("the method's estimate", trace["samples"], trace["obj"], Style("#000000")),
        ]
        yield Chart("progress", "The losses so far", "", [Panel("", "samples", "loss", lines)])
