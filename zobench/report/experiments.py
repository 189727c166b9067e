"""The analysis that each of the theory's sweeps asks for with its `report` key."""

from collections.abc import Iterator

from zobench.report import errors_measured, samples_measured
from zobench.report.charts import Chart, Palette
from zobench.report.grouping import GroupedRuns
from zobench.report.table import Table

_OF_ERRORS = {
    "error_mu": errors_measured.error_against_mu,
    "n_against_m": errors_measured.n_against_m,
    "sphere_gauss": errors_measured.sphere_against_gauss,
    "error_d": errors_measured.error_against_d,
}
_OF_SAMPLES = {"samples_d": "d", "samples_epsilon": "ε"}


def analyses(results: GroupedRuns, palette: Palette) -> Iterator[Chart | Table]:
    for name in [*_OF_ERRORS, *_OF_SAMPLES]:
        rows = [
            row
            for row in results.experiments.get(name, [])
            if {"d", "sigma", "M", "H"} <= row.keys() or row["status"] != "ok"
        ]
        if rows and name in _OF_ERRORS:
            yield from _OF_ERRORS[name](rows, palette)
        elif rows:
            yield from samples_measured.samples_needed(rows, results.folder, palette, _OF_SAMPLES[name])
