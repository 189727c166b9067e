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
    """The runs of one results folder or several, as DataFrames that join on `run_id`. `load_results` makes it.

    Attributes
    ----------
    runs : DataFrame
        A row for each run, with its settings and its final figures, such as `obj`.
    traces : DataFrame
        A row for each checkpoint of each run, with `samples`, `iteration`, `obj` and any other metrics.
    solutions : DataFrame
        A row for each run, with its answer `x` as a list.
    manifest : dict
        What the folder records of the commands that wrote it.

    Examples
    --------
    >>> import subprocess, sys, tempfile
    >>> import zobench
    >>> folder = tempfile.TemporaryDirectory()
    >>> run = "run problem=linear_demand estimator=sph seeds=2 budget=200".split()
    >>> _ = subprocess.run([sys.executable, "-m", "zobench", *run, f"out={folder.name}"], capture_output=True)
    >>> results = zobench.load_results(folder.name)
    >>> results.traces.merge(results.runs[["run_id", "seed"]]).groupby("seed").samples.max().tolist()
    [200, 200]
    >>> folder.cleanup()
    """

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
        """Draw the report's curves of one metric against the samples: for each method, the average over the seeds.

        Parameters
        ----------
        metric : str, default "obj"
            A column of `traces`.
        case : str, optional
            Which problem to draw, if there are several, by a part of its name, such as "dimension=8".
        methods : sequence of str, optional
            The methods to draw, like the report's `--methods`. By default all are drawn.
        labels : dict, optional
            Other names for the methods in the legend, like the report's `--label`.
        seed : int, optional
            Draw the runs of this seed in place of the average.
        log_x : bool, default False
            Whether the samples are on a logarithmic axis.
        average : {"mean", "median"}, default "mean"
            The mean with a 95% band, or the median with the quartiles.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default they are those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import subprocess, sys, tempfile
        >>> import zobench
        >>> folder = tempfile.TemporaryDirectory()
        >>> run = "run problem=linear_demand estimator=sph seeds=2 budget=200".split()
        >>> _ = subprocess.run([sys.executable, "-m", "zobench", *run, f"out={folder.name}"], capture_output=True)
        >>> results = zobench.load_results(folder.name)
        >>> from matplotlib.figure import Figure
        >>> results.plot("obj", ax=Figure().add_subplot()).get_xlabel()
        'samples'
        >>> folder.cleanup()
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
    folder, *more : str, path or a list of them
        The folders, one by one or as a list. A run that is in several counts once. If they ran a problem or a
        method with different code, a warning says so, and `origin.problem` or `origin.method` names each run's.
    superseded : bool, default False
        Whether to keep the runs that newer ones have replaced, after a change of code or data.

    Returns
    -------
    Results

    Examples
    --------
    >>> import subprocess, sys, tempfile
    >>> import zobench
    >>> folder = tempfile.TemporaryDirectory()
    >>> run = "run problem=linear_demand estimator=sph seeds=2 budget=200".split()
    >>> _ = subprocess.run([sys.executable, "-m", "zobench", *run, f"out={folder.name}"], capture_output=True)
    >>> results = zobench.load_results(folder.name)
    >>> sorted(results.runs.seed)
    [0, 1]
    >>> folder.cleanup()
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
