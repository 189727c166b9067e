"""A results folder as pandas DataFrames."""

import contextlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zobench.errors import InputError, unknown
from zobench.store.columns import TEXT, Row, columns_of
from zobench.store.labels import METHOD_ORIGIN, PROBLEM_ORIGIN
from zobench.store.merging import StoredRuns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FolderName = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Results:
    """`runs` has a row a run, `traces` a row a checkpoint, and `solutions` a list x a run. Join them on `run_id`."""

    runs: pd.DataFrame
    traces: pd.DataFrame
    solutions: pd.DataFrame
    manifest: dict[str, Any]
    _folders: Sequence[Path] = field(default=(), repr=False)

    def plot(
        self,
        metric: str = "obj",
        *,
        case: str | None = None,
        methods: Sequence[str] = (),
        labels: Mapping[str, str] | None = None,
        seed: int | None = None,
        log_x: bool = False,
        average: str = "mean",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the report's curves of a column of the traces on `ax`, or on new axes, and return those.

        Each is the mean over the seeds with a 95% band, or the run of one `seed`. `case` picks one of several
        by a part of its name, such as "dimension=8". `methods`, `labels` and `average` are like the report's
        `--methods`, `--label` and `--average`.
        """
        from zobench.report import averages, curves, drawing, grouping, selection

        if metric not in (columns := list(self.traces.columns.drop(["run_id", "samples"]))):
            raise unknown("column of the traces", metric, columns)
        if average not in averages.AVERAGES:
            raise unknown("average", average, averages.AVERAGES)
        results = grouping.GroupedRuns(*self._folders, average=averages.AVERAGES[average])
        curves.check_seed(results, seed)
        selection.select(results, methods.split(",") if isinstance(methods, str) else methods, labels or {})
        chosen = selection.find_case(results, case)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(layout="constrained").add_subplot()
        with np.errstate(all="ignore"):
            styles = curves.styles_of([chosen], results.palette)
            handles = drawing.draw_panel(ax, curves.trace_panel(chosen, styles, seed, metric, log_x))
        for text in ax.legend(handles.values(), handles).get_texts():
            text.set_parse_math(False)
        return ax


def load_results(
    folder: FolderName | Sequence[FolderName], *more: FolderName, superseded: bool = False
) -> Results:
    """Load one results folder or several, finished or not. It runs no code from them.

    Parameters
    ----------
    folder, *more
        The folders, one by one or as a list. A run that is in several counts once. If they ran a problem or a
        method with different code, a warning says so, and `origin.problem` or `origin.method` names each run's.
    superseded
        Whether to keep the runs that newer ones have replaced, after a change of code or data.

    Returns
    -------
    Results
    """
    first = [folder] if isinstance(folder, str | os.PathLike) else folder
    if not (paths := [Path(each) for each in (*first, *more)]):
        raise InputError("load_results needs a folder, and the list is empty. Name at least one.")
    stored = StoredRuns(paths)
    for message in filter(None, dict.fromkeys([stored.pooling_note, *stored.why_no_regret.values()])):
        warnings.warn(message, stacklevel=2)
    rows = [row for row in stored.rows if superseded or not row.get("superseded")]
    traces = [
        pd.DataFrame({"run_id": row["run_id"], **trace}) for row in rows if (trace := stored.trace(row))
    ]
    joined = pd.concat(
        traces or [pd.DataFrame(columns=["run_id", "samples", "iteration", "obj"])], ignore_index=True
    )
    solutions = [(row["run_id"], json.loads(row["x"])) for row in rows if "x" in row]
    return Results(
        _runs_frame(rows),
        joined.astype({"samples": "int64", "iteration": "int64"}),
        pd.DataFrame(solutions, columns=["run_id", "x"]),
        stored.manifest,
        [path.resolve() for path in paths],
    )


def _runs_frame(rows: list[Row]) -> pd.DataFrame:
    """Return the rows as a DataFrame, in which a column of numbers has integers or floats."""
    runs = pd.DataFrame(rows, columns=columns_of(rows))
    for column in runs.columns.difference([*TEXT, PROBLEM_ORIGIN, METHOD_ORIGIN]):
        with contextlib.suppress(ValueError):
            numbers = runs[column].astype(float)  # exact, unlike pd.to_numeric
            is_whole = runs[column].astype(str).str.fullmatch(r"-?\d+").all() and numbers.notna().all()
            runs[column] = numbers.astype("int64") if is_whole else numbers
    runs["superseded"] = runs["superseded"].notna()
    return runs
