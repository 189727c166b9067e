"""The analysis that each of the theory's sweeps asks for with its `report` key."""

from collections.abc import Callable, Iterator
from functools import partial

from zobench.report import errors_measured, samples_measured
from zobench.report.charts import Chart, Palette
from zobench.report.grouping import Entry, GroupedRuns, order
from zobench.report.table import Table
from zobench.store.labels import PAPER_NAMES, grouped
from zobench.theory.bounds import ESTIMATORS

# Each takes the name of its files, the settings that were measured, and the palette.
_ANALYSES: dict[str, Callable[[str, list[Entry], Palette], Iterator[Chart | Table]]] = {
    "error_mu": partial(errors_measured.under_bounds, "The error against μ", "mu"),
    "n_against_m": partial(errors_measured.under_bounds, "The error against N, with N·m fixed", "N"),
    "sphere_gauss": errors_measured.sphere_against_gauss,
    "error_d": errors_measured.error_against_d,
    "samples_d": partial(samples_measured.samples_needed, "d"),
    "samples_epsilon": partial(samples_measured.samples_needed, "ε"),
}


def analyses(results: GroupedRuns) -> Iterator[Chart | Table]:
    for name, analyse in _ANALYSES.items():
        rows = [row for row in results.experiments.get(name, []) if row["phase"] == "final"]
        settings = [
            Entry(PAPER_NAMES[runs[0]["estimator"]], runs, results.folder)
            for runs in grouped(sorted(rows, key=order), lambda row: row["setting_id"]).values()
            if runs[0]["estimator"] in ESTIMATORS
            and any({"d", "sigma", "M", "H"} <= run.keys() for run in runs)
        ]
        if settings:
            yield from analyse(f"theory_{name}", settings, results.palette)
