"""A folder's runs, grouped into cases (what is solved) and entries (the methods that solve it)."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from zobench.core.arrays import Array
from zobench.store.labels import PAPER_NAMES, case_labels, method_labels
from zobench.store.reading import number, open_folder, read_trace
from zobench.store.rows import Row

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:60] or "case"


@dataclass(eq=False)
class Entry:
    """One method's final runs on one case."""

    label: str
    runs: list[Row]
    folder: Path

    @property
    def row(self) -> Row:
        return self.runs[0]

    def by_seed(self, metric: str) -> dict[int, float]:
        values = {int(run["seed"]): number(run, metric) for run in self.runs if run["status"] == "ok"}
        return {seed: value for seed, value in values.items() if not math.isnan(value)}

    def values(self, metric: str) -> Array:
        return np.array(list(self.by_seed(metric).values()))

    @cached_property
    def failures(self) -> Counter[str]:
        return Counter(run["status"] for run in self.runs if run["status"] != "ok")

    @property
    def failure_note(self) -> str:
        return ", ".join(f"{count} of {len(self.runs)} {status}" for status, count in self.failures.items())

    def rank(self, metric: str = "obj", sign: int = 1) -> tuple[float, float]:
        """Lower is better. A mean over survivors flatters, so the share of failed runs counts first."""
        values = self.values(metric)
        return self.failures.total() / len(self.runs), sign * values.mean() if len(values) else math.inf

    @cached_property
    def traces(self) -> dict[int, dict[str, Array]]:
        return {int(run["seed"]): trace for run in self.runs if (trace := read_trace(self.folder, run))}


@dataclass(eq=False)
class Case:
    label: str
    row: Row  # any of its runs
    entries: list[Entry]
    trials: list[Row]

    @property
    def short_label(self) -> str:
        return self.label.removeprefix(f"{self.row['problem']}, ")

    def has(self, metric: str) -> bool:
        return any(len(entry.values(metric)) for entry in self.entries)


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest: dict[str, Any]
        self.manifest, rows = open_folder(folder)
        self.rows = [row for row in rows if not row.get("superseded")]
        self.superseded = len(rows) - len(self.rows)
        is_theory = lambda row: row.get("experiment", "paper") != "paper"  # noqa: E731
        self.experiments = grouped(filter(is_theory, self.rows), lambda row: row["experiment"])
        by_case = list(
            grouped((r for r in self.rows if not is_theory(r)), lambda row: row["case_id"]).values()
        )
        by_case.sort(key=lambda runs: (runs[0]["problem"], int(runs[0].get("week", "0").zfill(1))))
        labels = case_labels([runs[0] for runs in by_case])
        self.cases = [self._case(label, runs) for label, runs in zip(labels, by_case, strict=True)]

    def _case(self, label: str, runs: list[Row]) -> Case:
        finals = (run for run in runs if run["phase"] == "final")
        methods = sorted(
            grouped(finals, lambda run: run["method_id"]).values(), key=lambda own: order(own[0])
        )
        labels = method_labels([own[0] for own in methods], paper_names=True)
        for i, name in enumerate(list(labels)):  # such as two sweeps that tuned different keys
            labels[i] += f" #{methods[i][0]['method_id'][1:5]}" * (name in labels[:i])
        entries = [
            Entry(name, sorted(own, key=lambda run: int(run["seed"])), self.folder)
            for name, own in zip(labels, methods, strict=True)
        ]
        return Case(label, runs[0], entries, [run for run in runs if run["phase"] == "tune"])

    @property
    def problems(self) -> dict[str, list[Case]]:
        """The cases that have final runs, by problem."""
        return grouped((case for case in self.cases if case.entries), lambda case: case.row["problem"])


def order(row: Row) -> int:
    """The paper's methods first, in its order."""
    return [*PAPER_NAMES, row["estimator"]].index(row["estimator"])
