"""The tables of results, chosen settings, run counts and recommended prices."""

import json
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from zobench.report.study import Case, Entry, Study, grouped, order, slug
from zobench.report.table import Best, Table, plus_minus, rounded, shared_places
from zobench.store.labels import MAIN_KEYS, PAPER_NAMES
from zobench.store.reading import number
from zobench.store.rows import PRODUCT_COLUMNS, read_csv

# The sign that makes lower better.
STRATEGIC_METRICS = {"train_loss": 1, "test_loss": 1, "test_accuracy": -1, "test_auc": -1}
_STATUSES = ("ok", "diverged", "skipped", "error")
_METHODS_ACROSS = 6


def mean_and_sd(entry: Entry, metric: str) -> tuple[float, float]:
    values = entry.values(metric)
    return values.mean() if len(values) else math.nan, values.std(ddof=1) if len(values) > 1 else math.nan


def _cells(case: Case, metric: str, places: int) -> dict[str, str]:
    ranks = [entry.rank(metric, STRATEGIC_METRICS.get(metric, 1)) for entry in case.entries]
    best, cells = min(ranks), {}
    for entry, rank in zip(case.entries, ranks, strict=True):
        text = plus_minus(*mean_and_sd(entry, metric), places) + (
            f" ({entry.failure_note})" if entry.failures else ""
        )
        cells[entry.label] = Best(text) if rank == best and math.isfinite(rank[1]) else text
    return cells


def _results(name: str, title: str, columns: list[tuple[str, Case, str]], across: bool) -> Table:
    """`columns` are (heading, case, metric). `across` turns the table, to put the methods in its header."""
    methods = list(dict.fromkeys(entry.label for _, case, _ in columns for entry in case.entries))
    grid = [["", *methods]]
    data = [["case", "method", "metric", "mean", "sd", *_STATUSES]]
    places = shared_places(mean_and_sd(e, metric) for _, case, metric in columns for e in case.entries)
    for heading, case, metric in columns:
        cells = _cells(case, metric, places)
        grid.append([heading, *(cells.get(method, "") for method in methods)])
        for entry in case.entries:
            counts = Counter(run["status"] for run in entry.runs)
            figures = [
                "" if math.isnan(value) else repr(float(value)) for value in mean_and_sd(entry, metric)
            ]
            data.append([case.label, entry.label, metric, *figures, *(str(counts[s]) for s in _STATUSES)])
    header, *rows = grid if across else map(list, zip(*grid, strict=True))
    sizes = sorted({len(entry.runs) for _, case, _ in columns for entry in case.entries})
    note = f"Mean ± sd over {' to '.join(map(str, dict.fromkeys([sizes[0], sizes[-1]])))} seeds."
    if any(entry.failures for _, case, _ in columns for entry in case.entries):
        note += " Failed runs are counted in brackets and left out of the mean; fewer failures rank first."
    return Table(name, title, ["case" if across else "method", *header[1:]], rows, note, data=data)


def results_tables(study: Study) -> Iterator[Table]:
    for problem, cases in study.problems.items():
        if any(case.has("train_loss") for case in cases):
            for i, case in enumerate(cases):
                columns = [
                    (metric.replace("_", " ").replace("auc", "AUC"), case, metric)
                    for metric in STRATEGIC_METRICS
                ]
                yield _results(slug(problem) + f"_{i + 1}" * bool(i), case.label, columns, across=False)
            continue
        methods = len({entry.label for case in cases for entry in case.entries})
        across = len(cases) > 1 and (methods <= _METHODS_ACROSS or len(cases) > methods)
        for metric in ["obj"] + ["regret"] * any(case.has("regret") for case in cases):
            columns = [(case.short_label, case, metric) for case in cases]
            name = slug(problem) + ("" if metric == "obj" else f"_{metric}")
            yield _results(name, f"{problem}: {metric}", columns, across)


def hyperparameters(study: Study) -> Iterator[Table]:
    rows = []
    for case in study.cases:
        for entry in case.entries:
            tuned = entry.row.get("tuned", "").split()
            others = " ".join(
                f"{key}={entry.row[key]}" for key in tuned if key not in MAIN_KEYS and key in entry.row
            )
            main = [entry.row.get(key, "") for key in MAIN_KEYS]
            rows.append([case.label, entry.label, *main, others, entry.row.get("tuning_samples", "0")])
    if rows:
        header = ["case", "method", *MAIN_KEYS, "also tuned", "tuning samples"]
        is_tuned = any(row[-1] != "0" for row in rows)
        yield Table(
            "hyperparameters", "Settings of the final runs", header, rows, labels=2, in_terminal=is_tuned
        )


def run_counts(study: Study) -> Iterator[Table]:
    rows = []
    for (phase, estimator), runs in grouped(
        sorted(study.rows, key=lambda row: (row["phase"], order(row))),
        lambda row: (row["phase"], row["estimator"]),
    ).items():
        counts = Counter(run["status"] for run in runs)
        rows.append(
            [phase, PAPER_NAMES.get(estimator, estimator), *(str(counts[status]) for status in _STATUSES)]
        )
    note = f"{study.superseded:,} superseded runs stay in results.csv, and are left out here." * bool(
        study.superseded
    )
    is_notable = bool(note) or any(row["status"] != "ok" for row in study.rows)
    yield Table(
        "runs", "Runs by status", ["phase", "estimator", *_STATUSES], rows, note, 2, in_terminal=is_notable
    )


def recommended_prices(study: Study) -> Iterator[Table]:
    lists = grouped(read_csv(study.folder / "products.csv", PRODUCT_COLUMNS), lambda row: row["case_id"])
    cases = [case for case in study.cases if case.row["case_id"] in lists and case.has("obj")]
    for i, case in enumerate(cases):
        products, best = lists[case.row["case_id"]], min(case.entries, key=Entry.rank)
        listed = np.array([number(product, "list_price") for product in products])
        outputs = [json.loads(run["x"]) for run in best.runs if run["status"] == "ok" and "x" in run]
        if not outputs or any(len(x) != len(listed) for x in outputs):
            continue
        prices = listed.max() * np.array(outputs)
        figures = np.array([listed, prices.mean(axis=0), prices.min(axis=0), prices.max(axis=0)]).T.tolist()
        named = list(zip((product["product"] for product in products), figures, strict=True))
        header = ["product", "list price", "recommended price", "lowest", "highest"]
        yield Table(
            "prices" + f"_{i + 1}" * bool(i),
            f"Recommended prices: {case.label}",
            header,
            [[name, f"{own[0]:.10g}", *map(rounded, own[1:])] for name, own in named],
            f"In the file's units, by {best.label}: the mean, lowest and highest of {len(outputs)} seeds, each with "
            "its own drawn costs. They hold for the paper's demand model, which is not fitted to your sales.",
            data=[header, *([name, *map(repr, own)] for name, own in named)],
        )
