"""Finding the numeric keys that varied, and the series of runs along which only one of them does."""

import contextlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.report.defaults import OMITTED_METHOD_NUMBERS, OMITTED_PROBLEM_NUMBERS
from zobench.report.grouping import Case, Entry, GroupedRuns, ranking_metric, value_order
from zobench.store.columns import Row
from zobench.store.labels import (
    METHOD_ORIGIN,
    PROBLEM_ORIGIN,
    differing_keys,
    group_by,
    is_method_key,
    key_value_texts,
    without_point_zero,
)

_BUDGET_KEYS = ("budget", "steps")


class Point(NamedTuple):
    """One method's runs on one case, at one value of the key that varied."""

    value: str  # of the key
    case: Case
    entry: Entry


@dataclass(eq=False)
class Series:
    """One method's runs at each value of a key that varied, in the order of those values, with all else fixed."""

    panel: str  # what is held fixed of the problem
    method: str
    held: list[str]  # the method's other keys that varied, as "N=10"
    points: list[Point]

    @property
    def label(self) -> str:
        """The method's name, followed by the other keys that the series holds fixed, as in "ZO-GA N=10"."""
        return " ".join([self.method, *self.held])

    @property
    def estimator(self) -> str:
        """The name of the estimator that the series' runs used, such as "ga"."""
        return self.points[0].entry.row["estimator"]

    @cached_property
    def x(self) -> Array:
        """The value of the varied key at each of the series' points."""
        return np.array([float(point.value) for point in self.points])

    def centres(self, metric: str) -> Array:
        """Return the metric's mean or median over the seeds, at each value of the varied key."""
        return np.array([point.entry.centre(metric) for point in self.points])

    def by_seed(self, metric: str) -> Array:
        """Return the metric as (points, seeds), with NaN where a run failed or was not made."""
        values = [point.entry.by_seed(metric) for point in self.points]
        seeds = sorted(set().union(*values))
        return np.array([[own.get(seed, math.nan) for seed in seeds] for own in values])


@dataclass(eq=False)
class Ablation:
    """One numeric key that varied on one problem, with the series of runs along it."""

    problem: str
    column: str  # the key's name in results.csv
    series: list[Series]
    companions: list[str]  # keys that vary in step with it
    wanted_metric: str | None

    @property
    def key(self) -> str:
        """The last part of the column's name, such as "sigma" for "problem.sigma"."""
        return self.column.rpartition(".")[2]

    @cached_property
    def points(self) -> list[Point]:
        """The points of all its series."""
        return [point for series in self.series for point in series.points]

    @cached_property
    def cases(self) -> list[Case]:
        """The distinct cases (a problem with its keys and budget) that its points were run on."""
        return list(dict.fromkeys(point.case for point in self.points))

    @cached_property
    def metric(self) -> str:
        """The name of the metric to show: `wanted_metric` or else regret, if all cases have it, and otherwise obj."""
        return ranking_metric(self.cases, self.wanted_metric)


def find_ablations(results: GroupedRuns, metric: str | None) -> Iterator[Ablation]:
    """Yield an ablation for each numeric key that varied: the problem's, the budget and the methods'."""
    for problem, cases in results.problems.items():
        for column, series, companions in (*_along_case_keys(cases), *_along_method_keys(cases)):
            if any(len(each.points) > 1 for each in series):
                yield Ablation(problem, column, series, list(dict.fromkeys(companions)), metric)


def _case_keys(case: Case) -> Row:
    """Return the values that define a case, by column: the problem's keys, its data's source and the budget.

    Each of a simulator's arguments is a key of its own.
    """
    keys = dict(OMITTED_PROBLEM_NUMBERS)
    length = "steps" if "steps" in case.row else "budget"
    for key, cell in case.row.items():
        if key.startswith("problem.") and cell.startswith('{"') and cell.endswith("}"):
            with contextlib.suppress(ValueError):
                keys |= {f"{key}.{name}": json.dumps(value) for name, value in json.loads(cell).items()}
        elif key.startswith("problem.") or key in ("source", PROBLEM_ORIGIN, length):
            keys[key] = without_point_zero(cell)
    return keys


def _method_keys(entry: Entry) -> Row:
    """Return the keys of an entry's method that tuning did not choose."""
    tuned = entry.tuned_keys
    keys = {
        key: without_point_zero(cell)
        for key, cell in entry.row.items()
        if is_method_key(key) and key not in tuned
    }
    if "optimizer" in tuned:  # each update rule brings its own keys
        keys = {key: cell for key, cell in keys.items() if not key.startswith("optimizer.")}
    return keys | {key: cell for key, cell in OMITTED_METHOD_NUMBERS.items() if key not in (*keys, *tuned)}


class _Lines(NamedTuple):
    """Rows split into lines, which are groups of rows that differ only in one key and in those that vary with it."""

    companions: list[str]  # keys that vary in step with it
    fixed: list[str]  # keys that each line holds fixed
    lines: list[list[int]]  # the indices of each line's rows, in the order of the key's values


def _lines_along(key: str, rows: list[Row], varied: list[str]) -> _Lines:
    """Split `rows` into groups that differ only in `key` and in keys that vary in step with it, each sorted by `key`.

    Rows in which the key is no number are left out.
    """
    values = {i: value_order(row.get(key, ""))[0] for i, row in enumerate(rows)}
    numeric = [i for i, value in values.items() if math.isfinite(value)]
    cells = {other: [rows[i].get(other) for i in numeric] for other in varied}
    candidates = [other for other in varied if other not in (key, "source", PROBLEM_ORIGIN)]
    companions = [other for other in candidates if _vary_together(cells[key], cells[other])]
    fixed = [other for other in varied if other not in (key, *companions)]
    lines = group_by(numeric, lambda i: tuple(value_order(rows[i].get(other, "")) for other in fixed))
    ordered = (sorted(lines[held], key=values.__getitem__) for held in sorted(lines))
    return _Lines(companions, fixed, [line for line in ordered if len({values[i] for i in line}) > 1])


def _vary_together(first: list[str | None], second: list[str | None]) -> bool:
    """True if each value in `first` goes with exactly one value in `second`, and the reverse."""
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


def _along_case_keys(cases: list[Case]) -> Iterator[tuple[str, list[Series], list[str]]]:
    """Yield each key of the problem or the budget that varied, with its series and the keys that vary in step
    with it.
    """
    rows = [_case_keys(case) for case in cases]
    varied = differing_keys(rows, lambda key: True)
    for key in varied:
        if key.endswith("seed") or not (key.startswith("problem.") or key in _BUDGET_KEYS):
            continue
        companions, fixed, lines = _lines_along(key, rows, varied)
        series = []
        for line in lines:
            points = [Point(rows[i][key], cases[i], entry) for i in line for entry in cases[i].entries]
            series += _series_by_method(", ".join(key_value_texts(rows[line[0]], fixed)), points)
        yield key, series, companions


def _series_by_method(panel: str, points: list[Point]) -> list[Series]:
    """Return a series for each method among `points`, in the order of methods that the user chose."""
    # A label says only what tells a method from its rivals, and those may differ from case to case.
    shortest_first = sorted((point.entry for point in points), key=lambda entry: len(entry.label))
    labels = {entry.method_key: entry.label for entry in shortest_first}
    lines = group_by(points, lambda point: labels[point.entry.method_key])
    series = [Series(panel, label, [], own) for label, own in lines.items()]
    return sorted(series, key=lambda each: each.points[0].entry.place)


def _along_method_keys(cases: list[Case]) -> Iterator[tuple[str, list[Series], list[str]]]:
    """Yield each key of an estimator or update rule that varied, with its series and the keys that vary in step with
    it.
    """
    series, companions = dict[str, list[Series]](), dict[str, list[str]]()
    for case in cases:
        panel = case.short_label if len(cases) > 1 else ""
        for entries in group_by(case.entries, _family).values():
            rows = [_method_keys(entry) for entry in entries]
            varied = differing_keys(rows, lambda key: True)
            for key in varied:
                in_step, fixed, lines = _lines_along(key, rows, varied)
                companions.setdefault(key, []).extend(in_step if lines else [])
                for line in lines:
                    points = [Point(rows[i][key], case, entries[i]) for i in line]
                    method = _label_without(entries[line[0]], varied)
                    series.setdefault(key, []).append(
                        Series(panel, method, key_value_texts(rows[line[0]], fixed), points)
                    )
    for key, own in series.items():
        yield key, own, companions[key]


def _family(entry: Entry) -> tuple[str | None, ...]:
    """Return a key that groups the entries of one method, whatever the values of its settings such as μ or N."""
    optimizer = None if "optimizer" in entry.tuned_keys else entry.row.get("optimizer")
    return optimizer, *map(entry.row.get, ("estimator", "label", "tuned", "experiment", METHOD_ORIGIN))


def _label_without(entry: Entry, keys: list[str]) -> str:
    """Return the entry's label without the words of the form "key=value" for these `keys`."""
    label = f"{entry.label} "
    for pair in key_value_texts(entry.row, keys):
        label = label.replace(f" {pair} ", " ")
    return label.strip()
