"""The analysis that each of the theory's sweeps asks for with its `report` key."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from zobench.report import theory_errors, theory_samples
from zobench.report.charts import Chart, Palette
from zobench.report.grouping import Entry, GroupedRuns
from zobench.report.rounding import format_number
from zobench.report.table import Table
from zobench.store.labels import group_by

_ERROR, _DESCENT = "grad_error", ("grad_norm_sq", "regret", "d")
# The columns that each needs. It takes the name of its files, the settings that have them, and the palette.
_ANALYSES: dict[str, tuple[Sequence[str], Callable[[str, list[Entry], Palette], Iterator[Chart | Table]]]] = {
    "error_mu": ((_ERROR, "mu"), partial(theory_errors.error_and_bounds, "The error against μ", "mu")),
    "n_against_m": (
        (_ERROR,),
        partial(theory_errors.error_and_bounds, "The error against N, with N·m fixed", "N"),
    ),
    "sphere_gauss": ((_ERROR, "mu", "d"), theory_errors.sphere_against_gauss),
    "error_d": ((_ERROR, "d"), theory_errors.error_against_d),
    "samples_d": (_DESCENT, partial(theory_samples.samples_needed, "d")),
    "samples_epsilon": (_DESCENT, partial(theory_samples.samples_needed, "ε")),
}


def analyses(results: GroupedRuns) -> Iterator[Chart | Table]:
    """Yield the charts and tables of each experiment on the paper's theory, and a table of the methods that lack its
    data.
    """
    for name, (columns, analyse) in _ANALYSES.items():
        usable, others = [], []
        for label, own in group_by(results.experiments.get(name, []), lambda entry: entry.label).items():
            complete = [each for each in own if any(run.keys() >= {*columns} for run in each.runs)]
            if complete:
                usable += complete
                continue
            succeeded = [run for each in own for run in each.runs if run["status"] == "ok"]
            lacking = ", ".join(column for column in columns if succeeded and column not in succeeded[0])
            means = [each.mean_and_sd("obj")[0] for each in own if len(each.values("obj"))]
            span = f"{format_number(min(means))} to {format_number(max(means))}" if means else "–"
            others.append([label, f"its runs have no {lacking}" if succeeded else "no run succeeded", span])
        if usable:
            yield from analyse(f"theory_{name}", usable, results.palette)
        if others:
            title, header = f"Left out of theory_{name}", ["method", "why", "mean obj of its settings"]
            yield Table(f"theory_{name}_left_out", title, header, others, labels=2)
