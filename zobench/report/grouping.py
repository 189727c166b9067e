"""A folder's runs, grouped into cases (what is solved) and entries (the methods that solve it)."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from statistics import median

import numpy as np

from zobench.core.arrays import Array
from zobench.core.problem import Metric
from zobench.provenance.past_commands import outdated_notes
from zobench.report.averages import MEAN, Average
from zobench.report.charts import Palette
from zobench.report.statistics import Ranking, mean_and_sd, rank_methods
from zobench.report.tuning_protocol import TuningProtocol
from zobench.store.cases import Description, read_description
from zobench.store.columns import Row, is_metric
from zobench.store.labels import (
    METHOD_ORIGIN,
    PAPER_NAMES,
    PROBLEM_ORIGIN,
    case_labels,
    group_by,
    method_labels,
    method_name,
    origin_tag,
    without_point_zero,
)
from zobench.store.merging import StoredRuns
from zobench.store.optimum import lead_over_optimum
from zobench.store.reading import number

OLDER, PARTLY_OLDER = " [older zobench]", " [partly older zobench]"
_FAR_FENCE = 3  # interquartile ranges beyond a quartile


def slug(text: str, keep_case: bool = False) -> str:
    """Return `text` made safe for a file's name, with its words joined by underscores."""
    words = re.sub(r"[\W_]+", "_", text if keep_case else text.lower()).strip("_")
    return words.encode()[:100].decode(errors="ignore") or "case"


def case_key(row: Row) -> tuple[str, str]:
    """Return the key that identifies a run's case: its id, and its results folder if the folders' problems differ."""
    return row["case_id"], row.get(PROBLEM_ORIGIN, "")


def _origin_tags(row: Row) -> str:
    """Return a label's suffix " [folder]" with the run's results folder, or "" if the folders agree on its problem and
    method.
    """
    return origin_tag(row, PROBLEM_ORIGIN) + origin_tag(row, METHOD_ORIGIN)


def final_value(run: Row, metric: str) -> float:
    """Return a run's metric, or NaN if the run failed or has no finite value."""
    value = number(run, metric) if run["status"] == "ok" else math.nan
    return value if math.isfinite(value) else math.nan


@dataclass(eq=False)
class Entry:
    """One method's final (not tuning) runs on one case, which is a problem with its keys and its budget."""

    label: str
    runs: list[Row]
    stored: StoredRuns
    tuning: TuningProtocol | None = None
    place: int = 0  # in the order that the user chose
    average: Average = MEAN
    older: list[Row] = field(default_factory=list)  # those of its runs that an earlier zobench made
    _by_seed: dict[str, dict[int, float]] = field(default_factory=dict)
    _values: dict[str, Array] = field(default_factory=dict)
    _figures: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def row(self) -> Row:
        """Its first run, whose settings all the others share."""
        return self.runs[0]

    @property
    def tuned_keys(self) -> list[str]:
        """The columns whose values tuning chose."""
        return self.row.get("tuned", "").split()

    @property
    def method_key(self) -> tuple[str, ...]:
        """The key that identifies the entry's method across cases: its id, and its results folder if the folders' code
        for it differs.
        """
        return self.row["method_id"], self.row.get(METHOD_ORIGIN, "")

    def by_seed(self, metric: str) -> dict[int, float]:
        """Return the final value of `metric` by seed, with NaN where the run failed or has no finite value.

        A skipped run never began, and so has no seed.
        """
        if metric not in self._by_seed:
            begun = (run for run in self.runs if run["status"] != "skipped")
            self._by_seed[metric] = {int(run["seed"]): final_value(run, metric) for run in begun}
        return self._by_seed[metric]

    def values(self, metric: str) -> Array:
        """Return the metric of each run that has a finite value, in the order of the seeds."""
        if metric not in self._values:
            finite = [value for value in self.by_seed(metric).values() if not math.isnan(value)]
            self._values[metric] = np.array(finite)
        return self._values[metric]

    def mean_and_sd(self, metric: str) -> tuple[float, float]:
        """Return the metric's mean and standard deviation, even if the report uses medians."""
        return mean_and_sd(self.values(metric))

    def figures(self, metric: str) -> dict[str, float]:
        """Return the metric's average and spread over the seeds, by their names in a CSV."""
        if metric not in self._figures:
            self._figures[metric] = self.average.figures(self.values(metric))
        return self._figures[metric]

    def centre(self, metric: str) -> float:
        """Return the metric's mean or median over the seeds, whichever the report uses."""
        return self.figures(metric)[self.average.name]

    def is_wild(self, metric: str) -> bool:
        """True if a few extreme runs pull the metric's average far from its median.

        It must lie past Tukey's far fences, and differ from the median by more than the median's own size.
        """
        values = self.values(metric)
        if len(values) < 3:
            return False
        centre, middle = self.centre(metric), median(values)
        if abs(centre - middle) <= abs(middle):
            return False
        lower, upper = np.quantile(values, [0.25, 0.75], method="lower")
        fence = _FAR_FENCE * (upper - lower)
        return not lower - fence <= centre <= upper + fence

    def without_value(self, metric: str) -> int:
        """Count the runs that ended well, but in which the metric is NaN, infinite or missing."""
        return len(self.runs) - self.failures.total() - len(self.values(metric))

    def value_note(self, metric: str) -> str:
        """Return a note such as "3 of 5 with a value" if a successful run lacks a finite `metric`, or else ""."""
        if not self.without_value(metric):
            return ""
        return f"{len(self.values(metric))} of {len(self.runs)} with a value"

    def omission_note(self, metric: str) -> str:
        """Return a note on the runs that the metric's average leaves out, such as "2 of 5 diverged", or ""."""
        return ", ".join(filter(None, [self.failure_note, self.value_note(metric)]))

    @cached_property
    def failures(self) -> Counter[str]:
        """The number of runs with each status other than "ok"."""
        return Counter(run["status"] for run in self.runs if run["status"] != "ok")

    @property
    def is_skipped(self) -> bool:
        """True if none of its runs began."""
        return self.failures["skipped"] == len(self.runs)

    @property
    def failure_note(self) -> str:
        """A count of its failed runs, such as "2 of 5 diverged", or ""."""
        return ", ".join(f"{count} of {len(self.runs)} {status}" for status, count in self.failures.items())

    @cached_property
    def traces(self) -> dict[int, dict[str, Array]]:
        """Each run's trace (the values recorded at its checkpoints, by column), by seed."""
        return {int(run["seed"]): trace for run in self.runs if (trace := self.stored.trace(run))}


@dataclass(eq=False)
class Case:
    """One problem with its keys and its budget, and the methods that ran on it."""

    label: str
    row: Row  # any of its runs
    entries: list[Entry]
    trials: list[Row]
    described: Description
    is_swept: bool = (
        False  # whether it differs from other cases by a numeric key, so that they are reported together
    )
    baseline: str = ""  # the label of the method that the others are tested against
    average: Average = MEAN
    _rankings: dict[tuple[str, tuple[Entry, ...]], Ranking[Entry]] = field(default_factory=dict)

    @property
    def short_label(self) -> str:
        """Its label without the problem's name."""
        return self.label.removeprefix(f"{self.row['problem']}, ")

    @property
    def missing_note(self) -> str:
        """A sentence that names the methods with tuning runs and no final ones, or ""."""
        ended = {entry.row["estimator"] for entry in self.entries if entry.row.get("tuned")}
        names = ", ".join({method_name(run): None for run in self.trials if run["estimator"] not in ended})
        return f"{self.label} has no final runs of {names}: tuning failed or has not ended." if names else ""

    @cached_property
    def optimum_note(self) -> str:
        """A sentence that says that runs beat the problem's stated or best known optimum, or "" if none did.

        If a stated optimum is beaten, the report gives no regret, and this says why.
        """
        if self.entries:
            first = self.entries[0]
            if message := first.stored.why_no_regret.get(first.row["run_id"]):
                return message
        runs = [run for entry in self.entries for run in entry.runs if "log_id" not in run]
        regret, obj = (np.array([final_value(run, name) for run in runs]) for name in ("regret", "obj"))
        if beaten_by := lead_over_optimum(regret, obj):
            return f"On {self.label}, runs beat the best known optimum by up to {beaten_by:.3g}."
        return ""

    def has(self, metric: str) -> bool:
        """True if some run has a finite value of the metric."""
        return any(len(entry.values(metric)) for entry in self.entries)

    def sign(self, metric: str = "obj") -> int:
        """Return the factor, 1 or −1, that makes lower values of the metric better."""
        return -1 if self.described.metric(metric).higher_is_better else 1

    @cached_property
    def metrics(self) -> list[Metric]:
        """The metrics that its table shows."""
        names = dict.fromkeys(
            name for entry in self.entries for run in entry.runs for name in run if is_metric(name)
        )
        return [metric for metric in map(self.described.metric, {"obj": None} | names) if metric.shown]

    def ranking(self, metric: str = "obj", entries: list[Entry] | None = None) -> Ranking[Entry]:
        """Return the ranking by `metric` of the case's methods, or only of those in `entries`."""
        rivals, sign = tuple(entries or self.entries), self.sign(metric)
        if (metric, rivals) not in self._rankings:
            values = {e: {seed: sign * v for seed, v in e.by_seed(metric).items()} for e in rivals}
            self._rankings[metric, rivals] = rank_methods(values, self.average.of)
        return self._rankings[metric, rivals]

    def best(self, entries: list[Entry] | None = None) -> Entry:
        """Return the method's entry that ranks first by the objective, of all the case's or of those in `entries`."""
        return self.ranking("obj", entries).order[0]


class GroupedRuns:
    """The runs of one results folder or several, grouped by case (what is solved) and then by method.

    Superseded runs are kept apart.
    """

    def __init__(self, *folders: Path, colours: Sequence[str] = (), average: Average = MEAN) -> None:
        self.stored, self.average = StoredRuns(folders), average
        self.folder, self.manifest = folders[0], self.stored.manifest
        self.rows = [row for row in self.stored.rows if not row.get("superseded")]
        self.superseded = [row for row in self.stored.rows if row.get("superseded")]
        self.outdated = [
            said for own in self.stored.sources for said in outdated_notes(own.manifest, own.rows, own.folder)
        ]
        by_experiment = group_by(self.rows, lambda row: row.get("experiment", "paper"))
        by_case = list(group_by(by_experiment.pop("paper", []), case_key).values())
        by_case.sort(key=lambda runs: (runs[0]["problem"], float(runs[0].get("week", 0))))
        labels = _distinct_labels(case_labels, by_case, "case_id")
        self.palette = Palette(colours)
        self.experiments = {name: self._experiment_entries(runs) for name, runs in by_experiment.items()}
        self.left_out: list[str] = []  # the methods that the user did not choose
        self.cases = [self._case(label, runs) for label, runs in zip(labels, by_case, strict=True)]

    def _age_mark(self, runs: list[Row]) -> str:
        """Return a label's suffix, such as " [older zobench]", if an earlier version made any of these runs, or else
        "".
        """
        older = sum(map(self.stored.is_older, runs))
        if not older:
            return ""
        return OLDER if older == len(runs) else PARTLY_OLDER

    def _entry(self, label: str, runs: list[Row]) -> Entry:
        """Return an `Entry` of one method's final runs, sorted by seed and with how they were tuned."""
        by_seed = sorted(runs, key=lambda run: int(run["seed"]))
        older = list(filter(self.stored.is_older, runs))
        return Entry(label, by_seed, self.stored, self._tuning(by_seed[0]), average=self.average, older=older)

    def _tuning(self, final: Row) -> TuningProtocol | None:
        """Return how a final run's setting was tuned, or None if it was not."""
        if not final.get("tuned"):
            return None
        try:
            return TuningProtocol(**json.loads(final["tuning_protocol"]))
        except (KeyError, TypeError, ValueError):
            from zobench.compat.tuning import infer_protocol

            return infer_protocol(final, [row for row in self.rows if row["phase"] == "tune"])

    def _experiment_entries(self, runs: list[Row]) -> list[Entry]:
        """Return an `Entry` for each setting among the final runs of a theory experiment, labelled by its
        method alone.
        """
        finals = sorted((run for run in runs if run["phase"] == "final"), key=paper_order)
        settings = group_by(finals, lambda run: (run["setting_id"], _origin_tags(run))).values()
        return [self._entry(method_name(own[0]) + _origin_tags(own[0]), own) for own in settings]

    def _case(self, label: str, runs: list[Row]) -> Case:
        """Return a `Case` of these runs, with an `Entry` for each method's final runs and a list of the tuning runs."""
        finals = (run for run in runs if run["phase"] == "final")
        methods = list(
            group_by(finals, lambda run: (run["method_id"], run.get("label"), _origin_tags(run))).values()
        )
        methods.sort(key=lambda own: paper_order(own[0]))
        labels = _distinct_labels(partial(method_labels, paper_names=True), methods, "method_id")
        entries = [
            self._entry(name + self._age_mark(own), own) for name, own in zip(labels, methods, strict=True)
        ]
        trials = [run for run in runs if run["phase"] == "tune"]
        return Case(
            label, runs[0], entries, trials, read_description(self.manifest, runs[0]), average=self.average
        )

    @property
    def entries(self) -> list[tuple[Case, Entry]]:
        """A pair (case, entry) for each method on each case."""
        return [(case, entry) for case in self.cases for entry in case.entries]

    @property
    def problems(self) -> dict[str, list[Case]]:
        """The cases that have final runs, by problem."""
        return group_by((case for case in self.cases if case.entries), lambda case: case.row["problem"])


def ranking_metric(cases: list[Case], wanted: str | None) -> str:
    """Return the metric to rank by: the wanted one or else regret, if all cases have it, and otherwise obj."""
    return next((own for own in (wanted, "regret") if own and all(case.has(own) for case in cases)), "obj")


def pool_cases(cases: list[Case]) -> dict[str, list[Case]]:
    """Return one problem's cases in groups that may be averaged together, by each group's label.

    Those differ only in keys that the problem allows for that, such as the week.
    """

    def shared_values(case: Case) -> Row:
        """Return the values, by column, that a case must share with others to be averaged with them."""
        keys = [key for key in case.row if key.partition(".")[0] in ("problem", "week", "budget", "steps")]
        kept = {
            key: without_point_zero(case.row[key]) for key in sorted(keys) if key not in case.described.pooled
        }
        is_pooled = (
            any(column in case.row for column in case.described.pooled) and case.row["source"] != "synthetic"
        )
        kept |= {PROBLEM_ORIGIN: case.row[PROBLEM_ORIGIN]} if PROBLEM_ORIGIN in case.row else {}
        return kept | {"source": "" if is_pooled else case.row["source"]}

    groups = list(group_by(cases, lambda case: repr(shared_values(case))).values())
    labels = case_labels([shared_values(own[0]) for own in groups])
    return {
        own[0].label if len(own) == 1 else f"{label}, mean of {len(own)} cases": own
        for label, own in zip(labels, groups, strict=True)
    }


def _distinct_labels(
    name: Callable[[list[Row]], list[str]], groups: list[list[Row]], id_column: str
) -> list[str]:
    """Return the label that `name` gives each group of runs, made distinct.

    Equal names, as of two sweeps that tuned different keys, get a part of their id.
    """
    names = name([runs[0] for runs in groups])
    return [
        f"{own} #{groups[i][0][id_column][1:5]}" if own in names[:i] else own for i, own in enumerate(names)
    ]


def value_order(cell: str) -> tuple[float, str]:
    """Return a sort key for cells, by which numbers come in their order and before words."""
    try:
        return float(cell), cell
    except ValueError:
        return math.inf, cell


def paper_order(row: Row) -> int:
    """Return a sort key for runs, by which the paper's methods come first and in its order."""
    return [*PAPER_NAMES, row["estimator"]].index(row["estimator"])
