"""The tables of the final results and of the runs' statuses."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from zobench.core.problem import Metric
from zobench.core.words import format_count
from zobench.provenance.past_commands import unfinished_note
from zobench.report.grouping import OLDER, Case, Entry, GroupedRuns, paper_order, slug
from zobench.report.protocol import caveats, wild_means_note
from zobench.report.rounding import csv_number
from zobench.report.table import BestCell, Table
from zobench.store.columns import Row
from zobench.store.labels import group_by, method_name

_STATUSES = ("ok", "diverged", "skipped", "error", "stopped")
_METHODS_ACROSS = 6
_MOST_CASES_WITH_NOTES = 3  # a table of more leaves out the problem's own notes


class CellSource(NamedTuple):
    """The runs and the metric that one cell of a table sums up."""

    case: Case
    entry: Entry
    metric: str


def _status_counts(runs: list[Row]) -> list[str]:
    """Return how many of the runs have each status ("ok", "diverged" and so on), as a list of strings."""
    counts = Counter(run["status"] for run in runs)
    return [str(counts[status]) for status in _STATUSES]


def metric_cells(case: Case, metric: str, places: int) -> dict[Entry, str]:
    """Return each method's table cell for `metric`: its average and spread, with a note on failed runs.

    The best cell is marked as `BestCell`.
    """
    ranked, found = case.ranking(metric), {}
    for entry in case.entries:
        text = case.average.text(entry.figures(metric), places)
        if omission_note := entry.omission_note(metric):
            text += f" ({omission_note})"
        elif ranked.remark:
            text += f" ({len(entry.runs)} seeds)"
        found[entry] = BestCell(text) if entry in ranked.best and len(case.entries) > 1 else text
    return found


def csv_rows(shown: list[CellSource]) -> list[list[str]]:
    """Return the rows of a table's CSV: the header, then the average, spread and counts of runs of each cell in
    `shown`.
    """
    has_gaps = any(entry.without_value(metric) for _, entry, metric in shown)
    first = shown[0].entry.figures(shown[0].metric)
    rows = [["case", "method", "metric", *first, *_STATUSES, *(["with_value"] if has_gaps else [])]]
    for case, entry, metric in shown:
        figures = map(csv_number, entry.figures(metric).values())
        with_value = [str(len(entry.values(metric)))] if has_gaps else []
        rows.append([case.label, entry.label, metric, *figures, *_status_counts(entry.runs), *with_value])
    return rows


def table_note(shown: list[CellSource]) -> str:
    """Return the note below a table of the cells in `shown`: what the numbers are, and what to beware of."""
    figures = list(dict.fromkeys((case, metric) for case, _, metric in shown))
    entries, average = list(dict.fromkeys(each.entry for each in shown)), shown[0].case.average
    sizes = sorted({len(entry.values(metric)) for _, entry, metric in shown} - {0})
    if max(len(entry.runs) for entry in entries) == 1:
        notes = ["One seed."]
    elif sizes:
        notes = [
            f"{average.spread} over {' to '.join(map(str, dict.fromkeys([sizes[0], sizes[-1]])))} seeds."
        ]
    else:
        notes = ["No run has a result."]
    notes += dict.fromkeys(case.ranking(metric).remark for case, metric in figures)
    cases = dict.fromkeys(case for case, _ in figures)
    notes += dict.fromkeys(said for case in cases for said in (case.missing_note, case.optimum_note))
    if higher := dict.fromkeys(metric for case, metric in figures if case.sign(metric) < 0):
        notes.append(f"Higher is better for {', '.join(higher)}.")
    if any(entry.omission_note(metric) for _, entry, metric in shown):
        notes.append(
            f"Failed runs are counted in brackets and left out of the {average.name}; fewer failures rank first."
        )
    if any(entry.without_value(metric) for _, entry, metric in shown):
        notes.append("A run with no finite value counts as failed.")
    for metric, own in group_by(shown, lambda each: each.metric).items():
        notes.append(wild_means_note([each.entry for each in own], metric))
    if any(entry.older for entry in entries):
        notes.append(
            f"{OLDER.strip()}: made by an earlier version. Its command renews the runs of a built-in "
            "problem; those of your simulator or SimOpt are kept, unless you set another out."
        )
    if any("continued_from" in run for entry in entries for run in entry.runs):
        notes.append("Some runs went on from a run with a smaller budget (continued_from in results.csv).")
    if len(cases) <= _MOST_CASES_WITH_NOTES:
        notes += dict.fromkeys(said for case in cases for said in case.described.notes)
    return " ".join(filter(None, [*notes, caveats(entries)]))


def _table(name: str, title: str, grid: list[list[str]], shown: list[CellSource], labels: int = 1) -> Table:
    """Return the table of a grid whose first row is the header, with its note and its CSV."""
    return Table(name, title, grid[0], grid[1:], table_note(shown), labels, csv_rows(shown))


def transpose_if_wide(grid: list[list[str]]) -> list[list[str]]:
    """Return `grid` transposed, with a row for each method, if it has one row or too many methods, and else
    unchanged.
    """
    rows, methods = len(grid) - 1, len(grid[0]) - 1
    if rows == 1 or (methods > _METHODS_ACROSS and rows <= methods):
        return [list(column) for column in zip(["method", *grid[0][1:]], *grid[1:], strict=True)]
    return grid


def _table_by_case(name: str, title: str, cases: list[Case], metric: str) -> Table:
    """Return the table of one metric, with the cases along one side and the methods along the other."""
    entries = sorted((entry for case in cases for entry in case.entries), key=lambda entry: entry.place)
    methods = list(dict.fromkeys(entry.label for entry in entries))
    places = cases[0].average.places(entry.figures(metric) for entry in entries)
    grid = [["case", *methods]]
    for case in cases:
        own = {entry.label: cell for entry, cell in metric_cells(case, metric, places).items()}
        grid.append([case.short_label, *(own.get(method, "") for method in methods)])
    shown = [CellSource(case, entry, metric) for case in cases for entry in case.entries]
    return _table(name, title, transpose_if_wide(grid), shown)


def _table_by_metric(problem: str, cases: list[Case], metrics: list[Metric]) -> Table:
    """Return the table with a row for each method on each case, and a column for each metric."""
    leading = ["case"] if len(cases) > 1 else []
    grid = [[*leading, "method", *(metric.label or metric.name for metric in metrics)]]
    entries = [entry for case in cases for entry in case.entries]
    places = {m.name: cases[0].average.places(entry.figures(m.name) for entry in entries) for m in metrics}
    shown = []
    for case in cases:
        # A metric that only other cases have is no failure of this one's runs.
        own = [name for name in places if name == "obj" or case.has(name)]
        columns = {name: metric_cells(case, name, places[name]) for name in own}
        for entry in case.entries:
            figures = (columns[name][entry] if name in columns else "–" for name in places)
            grid.append([*(case.short_label for _ in leading), entry.label, *figures])
        shown += [CellSource(case, entry, name) for name in own for entry in case.entries]
    return _table(slug(problem), problem if leading else cases[0].label, grid, shown, len(leading) + 1)


def results_tables(results: GroupedRuns) -> Iterator[Table]:
    """Yield each problem's final results: a table for obj and one for regret, or one table of all its metrics."""
    for problem, cases in results.problems.items():
        metrics = {metric.name: metric for case in cases for metric in case.metrics}
        has_own_metrics = bool(set(metrics) - {"obj", "regret"})
        has_named_coordinates = any(case.described.coordinates for case in cases)
        if has_own_metrics or ("regret" in metrics and has_named_coordinates):
            yield _table_by_metric(problem, cases, list(metrics.values()))
        else:
            for metric in metrics or ["obj"]:
                name = slug(problem) if metric == "obj" else f"{slug(problem)}_{metric}"
                own = [
                    case for case in cases if metric == "obj" or any(m.name == metric for m in case.metrics)
                ]
                yield _table_by_case(name, f"{problem}: {metric}", own, metric)


def run_counts_table(results: GroupedRuns) -> Iterator[Table]:
    """Yield the table that counts the runs by status, with notes on runs that are left out or unfinished."""
    rows, ordered = [], sorted(results.rows, key=lambda row: (row["phase"], paper_order(row)))
    for (phase, name), runs in group_by(ordered, lambda row: (row["phase"], method_name(row))).items():
        rows.append([phase, name, *_status_counts(runs)])
    notes = []
    if results.superseded:
        notes.append(
            f"{len(results.superseded):,} superseded runs, such as those of outdated code or data, are left out."
        )
    if older := sum(map(results.stored.is_older, results.rows)):
        notes.append(f"{older:,} runs were made by an older zobench.")
    if failed := sum(int(row.get("failed_samples", 0)) for row in results.rows):
        notes.append(f"{format_count(failed, 'sample')} failed.")
    if all(row["phase"] == "tune" for row in results.rows):
        notes.append("No final run has ended yet.")
    notes += [case.missing_note for case in results.cases if case.trials and not case.entries]
    running = [unfinished_note(source.manifest, source.folder) for source in results.stored.sources]
    notes += filter(None, [*results.outdated, *running, results.stored.pooling_note])
    is_notable = bool(notes) or any(row["status"] != "ok" for row in results.rows)
    header = ["phase", "estimator", *_STATUSES]
    yield Table("runs", "Runs by status", header, rows, " ".join(notes), labels=2, in_terminal=is_notable)
