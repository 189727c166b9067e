"""The tables of results, chosen settings and run counts."""

import math
from collections import Counter
from collections.abc import Iterator

from zobench.core.problem import Metric
from zobench.core.words import counted
from zobench.report.grouping import OLDER, PARTLY_OLDER, Case, GroupedRuns, order, slug
from zobench.report.protocol import caveats
from zobench.report.rounding import plus_minus, shared_places
from zobench.report.table import Best, Table
from zobench.store.columns import Row
from zobench.store.history import unfinished
from zobench.store.labels import grouped, method_name

_STATUSES = ("ok", "diverged", "skipped", "error", "stopped")
_METHODS_ACROSS = 6


def _status_counts(runs: list[Row]) -> list[str]:
    counts = Counter(run["status"] for run in runs)
    return [str(counts[status]) for status in _STATUSES]


def _cells(case: Case, metric: str, places: int) -> dict[str, str]:
    ranked, cells = case.standings(metric), {}
    for entry in case.entries:
        text = plus_minus(*entry.mean_and_sd(metric), places)
        if entry.failures:
            text += f" ({entry.failure_note})"
        elif ranked.remark:
            text += f" ({len(entry.runs)} seeds)"
        cells[entry.label] = Best(text) if entry in ranked.best and case.entries[1:] else text
    return cells


def _table(
    name: str, title: str, grid: list[list[str]], figures: list[tuple[Case, str]], labels: int = 1
) -> Table:
    data = [["case", "method", "metric", "mean", "sd", *_STATUSES]]
    entries = [(case, entry, metric) for case, metric in figures for entry in case.entries]
    for case, entry, metric in entries:
        own = ["" if math.isnan(value) else f"{value:.12g}" for value in entry.mean_and_sd(metric)]
        data.append([case.label, entry.label, metric, *own, *_status_counts(entry.runs)])
    sizes = sorted({len(entry.runs) for _, entry, _ in entries})
    notes = [f"Mean ± sd over {' to '.join(map(str, dict.fromkeys([sizes[0], sizes[-1]])))} seeds."]
    notes = notes if sizes[-1] > 1 else ["One seed."]
    notes += dict.fromkeys(case.standings(metric).remark for case, metric in figures)
    notes += dict.fromkeys(case.missing_note for case, _ in figures)
    if higher := dict.fromkeys(metric for case, metric in figures if case.sign(metric) < 0):
        notes.append(f"Higher is better for {', '.join(higher)}.")
    if any(entry.failures for _, entry, _ in entries):
        notes.append(
            "Failed runs are counted in brackets and left out of the mean; fewer failures rank first."
        )
    if any(entry.label.endswith((OLDER, PARTLY_OLDER)) for _, entry, _ in entries):
        notes.append(
            f"{OLDER.strip()}: made by an earlier version. Its command renews the runs of a built-in "
            "problem; those of your simulator or SimOpt are kept, unless you set another out."
        )
    if any("continued_from" in run for _, entry, _ in entries for run in entry.runs):
        notes.append("Some runs went on from a run with a smaller budget (continued_from in results.csv).")
    if len({case for case, _ in figures}) <= 3:
        notes += dict.fromkeys(note for case, _ in figures for note in case.described.notes)
    notes.append(caveats(list(dict.fromkeys(entry for _, entry, _ in entries))))
    return Table(name, title, grid[0], grid[1:], " ".join(filter(None, notes)), labels, data)


def by_case(name: str, title: str, cases: dict[Case, str], metric: str) -> Table:
    """One metric, with the cases along one side and the methods along the other."""
    entries = sorted((entry for case in cases for entry in case.entries), key=lambda entry: entry.place)
    methods = list(dict.fromkeys(entry.label for entry in entries))
    places = shared_places(entry.mean_and_sd(metric) for entry in entries)
    grid = [["case", *methods]]
    for case, heading in cases.items():
        cells = _cells(case, metric, places)
        grid.append([heading, *(cells.get(method, "") for method in methods)])
    if len(cases) == 1 or (len(methods) > _METHODS_ACROSS and len(cases) <= len(methods)):
        grid = [list(column) for column in zip(["method", *methods], *grid[1:], strict=True)]
    return _table(name, title, grid, [(case, metric) for case in cases])


def _by_metric(problem: str, cases: list[Case], metrics: list[Metric]) -> Table:
    """A row for each method on each case, and a column for each metric."""
    leading = ["case"] if len(cases) > 1 else []
    grid = [[*leading, "method", *(metric.label or metric.name for metric in metrics)]]
    figures = {
        m.name: [entry.mean_and_sd(m.name) for case in cases for entry in case.entries] for m in metrics
    }
    for case in cases:
        columns = [_cells(case, name, shared_places(own)) for name, own in figures.items()]
        grid += [
            [*(case.short_label for _ in leading), e.label, *(own[e.label] for own in columns)]
            for e in case.entries
        ]
    title = problem if leading else cases[0].label
    return _table(
        slug(problem), title, grid, [(case, name) for case in cases for name in figures], len(leading) + 1
    )


def results_tables(results: GroupedRuns) -> Iterator[Table]:
    for problem, cases in results.problems.items():
        metrics = {metric.name: metric for case in cases for metric in case.metrics}
        if set(metrics) - {"obj", "regret"} or (
            "regret" in metrics and any(case.described.coordinates for case in cases)
        ):
            yield _by_metric(problem, cases, list(metrics.values()))
        else:
            for metric in metrics or ["obj"]:
                name = slug(problem) if metric == "obj" else f"{slug(problem)}_{metric}"
                yield by_case(
                    name, f"{problem}: {metric}", {case: case.short_label for case in cases}, metric
                )


def run_counts(results: GroupedRuns) -> Iterator[Table]:
    rows, ordered = [], sorted(results.rows, key=lambda row: (row["phase"], order(row)))
    for (phase, name), runs in grouped(ordered, lambda row: (row["phase"], method_name(row))).items():
        rows.append([phase, name, *_status_counts(runs)])
    notes = []
    if results.superseded:
        notes.append(
            f"{len(results.superseded):,} superseded runs, such as those of outdated code or data, are left out."
        )
    if older := sum(map(results.is_older, results.rows)):
        notes.append(f"{older:,} runs were made by an older zobench.")
    if failed := sum(int(row.get("failed_samples", 0)) for row in results.rows):
        notes.append(f"{counted(failed, 'sample')} failed.")
    if all(row["phase"] == "tune" for row in results.rows):
        notes.append("No final run has ended yet.")
    notes += [case.missing_note for case in results.cases if case.trials and not case.entries]
    notes += filter(None, [*results.outdated, unfinished(results.manifest, results.folder)])
    is_notable = bool(notes) or any(row["status"] != "ok" for row in results.rows)
    header = ["phase", "estimator", *_STATUSES]
    yield Table("runs", "Runs by status", header, rows, " ".join(notes), 2, in_terminal=is_notable)
