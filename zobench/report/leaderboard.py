"""Ranking the methods: paired comparisons with the best, and the samples needed to reach a target."""

import math
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from zobench.errors import InputError
from zobench.report import statistics
from zobench.report.averages import Average
from zobench.report.comparisons import PairedDifference, against_the_first
from zobench.report.grouping import Case, Entry, GroupedRuns, pool_cases, ranking_metric, slug
from zobench.report.protocol import caveats, tuning_luck_note, wild_means_note
from zobench.report.rounding import csv_number, format_number, interval_end, p_value
from zobench.report.table import BestCell, Table, stack_tables
from zobench.store.columns import is_metric
from zobench.store.labels import group_by
from zobench.store.optimum import REGRETS
from zobench.store.reading import number

_MOST_RANKINGS = 24  # of a problem
_MOST_IN_TERMINAL = 4
_MOST_NAMED = 8  # methods that are not ranked


class _RankingRow(NamedTuple):
    """One method's line of a ranking."""

    figures: dict[str, float]  # its average and spread
    behind: PairedDifference
    failed: int  # runs, with those that have no value
    without_value: int
    runs: int
    tuning_samples: float
    samples_to_target: float
    reached: float
    seeds: int  # that its average is of

    def cells(self, average: Average, places: int) -> list[str]:
        """Return the row's texts for the ranking table, from the column after the method's name."""
        difference, low, high, p = self.behind
        level, gap = average.text(self.figures, places), format_number(difference, places)
        if self.without_value:
            level += f" ({self.runs - self.failed} of {self.runs} with a value)"
        if not math.isnan(low):
            gap += f" ({interval_end(low, places)} to {interval_end(high, places)})"
        needed = f"{self.samples_to_target:,.0f}" if math.isfinite(self.samples_to_target) else "–"
        tuning = f"{self.tuning_samples:,.0f}"
        return [level, gap, p_value(p), str(self.failed), tuning, needed, f"{self.reached:.0%}"]

    def columns(self, gap: str) -> dict[str, float]:
        """Return the row's numbers by CSV column, with the difference from the best or the baseline named `gap`."""
        rest = ("failed", "tuning_samples", "samples_to_target", "reached", "seeds")
        compared = dict(zip((gap, "low", "high", "p"), self.behind, strict=True))
        fields = self._asdict()
        return self.figures | compared | {name: fields[name] for name in rest}


def samples_to_target(case: Case, share: float) -> dict[str, dict[int, float]]:
    """Return, by method and seed, the number of samples that a run took to get `share` of the way from the start to the
    best known value, or infinity if it never did.

    That value is the problem's own where it has one, and otherwise the best final value on the instance.
    """
    sign = case.sign()
    floors: dict[int, float] = {}  # the best known value on each seed's instance
    for entry in case.entries:
        regrets = entry.by_seed("regret")
        for seed, value in entry.by_seed("obj").items():
            if not math.isnan(value):
                floor = sign * value - (0 if math.isnan(regrets[seed]) else regrets[seed])
                floors[seed] = min(floors.get(seed, math.inf), floor)
    costs: dict[str, dict[int, float]] = {}
    for entry in case.entries:
        own = costs[entry.label] = {}
        for run in entry.runs:
            seed = int(run["seed"])
            if run["status"] != "ok":
                own[seed] = math.inf
            elif trace := entry.traces.get(seed):
                values, floor = sign * trace["obj"], floors.get(seed, math.inf)
                start = values[0]
                target = floor + (1 - share) * (start - floor)
                reach = statistics.first_reach(trace["samples"][1:], values[1:], target)
                own[seed] = reach if floor < start else math.inf
    return costs


def _mean_by_seed(entries: list[Entry], metric: str, sign: int) -> dict[int, float]:
    """Return, by seed, the mean of `metric` over one method's `entries` on several cases, times `sign`.

    Cases share a seed's randomness, so the seed is the independent unit.
    """
    values = [entry.by_seed(metric) for entry in entries]
    seeds = set(values[0]).intersection(*values)
    return {seed: sign * fmean([own[seed] for own in values]) for seed in sorted(seeds)}


def _predates_metric(entry: Entry, metric: str) -> bool:
    """True if an earlier zobench made runs of the entry and did not record the metric, which is no failure."""
    return (
        bool(entry.older)
        and not any(metric in run for run in entry.older)
        and entry.without_value(metric) > 0
    )


def _ranking_rows(
    cases: list[Case],
    methods: dict[str, list[Entry]],
    values: dict[str, dict[int, float]],
    seeds: list[int],
    metric: str,
    share: float,
    has_baseline: bool,
) -> dict[str, _RankingRow]:
    """Return each method's row of the ranking, which compares it on `seeds` with the first method in `values`.

    In `values`, lower is better.
    """
    average, sign = cases[0].average, cases[0].sign(metric)
    matrix = np.array([[own.get(seed, math.nan) for seed in seeds] for own in values.values()])
    compared = against_the_first(matrix, has_baseline, average.test)
    costs = [samples_to_target(case, share) for case in cases]
    lines = {}
    for label, own, behind in zip(values, matrix, compared, strict=True):
        entries, succeeded = methods[label], own[~np.isnan(own)]
        own_costs = [cost[label][seed] for cost in costs for seed in seeds if seed in cost[label]]
        needed = np.sort(own_costs or [math.nan])
        without_value = sum(entry.without_value(metric) for entry in entries)
        lines[label] = _RankingRow(
            figures=average.figures(sign * succeeded),
            behind=behind,
            failed=sum(entry.failures.total() for entry in entries) + without_value,
            without_value=without_value,
            runs=sum(len(entry.runs) for entry in entries),
            tuning_samples=fmean(number(entry.row, "tuning_samples") for entry in entries),
            samples_to_target=needed[len(needed) // 2],
            reached=np.isfinite(needed).mean(),
            seeds=len(succeeded),
        )
    return lines


def _explanation(lines: list[_RankingRow], average: Average, metric: str, baseline: str, share: float) -> str:
    """Return the note that explains a ranking table's columns and tests."""
    family = (
        f"all comparisons with {baseline}" if baseline else "all pairs of methods, as the data chose the best"
    )
    sentences = [
        f"{average.spread} over seeds. {average.test_note}",
        f"The 95% intervals and p allow for {family} (Bonferroni): an interval excludes 0 exactly when p < 0.05.",
    ]
    if any(math.isinf(line.behind.low) for line in lines):
        sentences.append("An interval is unbounded where the seeds are too few for this test: run more.")
    if any(line.failed for line in lines):
        sentences.append("A difference rests on the seeds on which neither method failed.")
    if any(line.without_value for line in lines):
        sentences.append(f"A run with no finite {metric} counts as failed.")
    sentences.append(
        "Fewer failed runs rank first. Tuning samples are for each case. To target: the median samples to make "
        f"{share:.0%} of the possible improvement in obj; reached: the share of runs that did."
    )
    return " ".join(sentences)


def _ranking_table(
    name: str, title: str, cases: list[Case], share: float, wanted: str | None, in_terminal: bool
) -> Iterator[Table]:
    """Yield the table that ranks the methods on these cases, or an empty table that says why they cannot be ranked.

    With fewer than two methods and no `wanted` metric, yield nothing.
    """
    metric, average = ranking_metric(cases, wanted), cases[0].average
    by_label = group_by((entry for case in cases for entry in case.entries), lambda entry: entry.label)
    methods = {
        label: entries
        for label, entries in by_label.items()
        if len(entries) == len(cases)
        and not (metric == wanted and any(_predates_metric(e, metric) for e in entries))
    }
    omissions = []
    if unranked := [label for label in by_label if label not in methods]:
        lacking = f"a case or {metric}" if metric == wanted else "a case"
        more = f" and {len(unranked) - _MOST_NAMED:,} more" if len(unranked) > _MOST_NAMED else ""
        omissions.append(f"Not ranked, as they lack {lacking}: {', '.join(unranked[:_MOST_NAMED])}{more}.")
    if wanted and metric != wanted:
        omissions.append(f"These runs have no {wanted}.")
    if len(methods) < 2:
        if wanted:
            reason = (
                f"A ranking by {wanted} needs two methods, and there is {'only one' if methods else 'none'}."
            )
            yield Table(name, title, ["method"], [], " ".join([reason, *omissions]), in_terminal=in_terminal)
        return
    values = {label: _mean_by_seed(own, metric, cases[0].sign(metric)) for label, own in methods.items()}
    ranked = statistics.rank_methods(values, average.of)
    if not ranked.seeds:
        reason = ranked.remark or "No method has a result."
        yield Table(name, title, ["method"], [], reason, in_terminal=in_terminal)
        return
    baseline = cases[0].baseline if cases[0].baseline in methods else ""
    first = baseline or ranked.order[0]
    values = {first: values[first]} | values
    lines = _ranking_rows(cases, methods, values, ranked.seeds, metric, share, bool(baseline))
    places = average.places(line.figures for line in lines.values())
    rows = [
        [BestCell(label) if label in ranked.best else label, *lines[label].cells(average, places)]
        for label in ranked.order
    ]
    gap = "behind_baseline" if baseline else "behind_best"
    data = [["method", *lines[first].columns(gap)]]
    data += [
        [label, *(csv_number(v, 10) for v in lines[label].columns(gap).values())] for label in ranked.order
    ]
    against = f"behind {baseline or 'the best'}"
    header = ["method", metric, against, "p", "failed", "tuning samples", "to target", "reached"]
    entries = [entry for own in methods.values() for entry in own]
    explanation = _explanation(list(lines.values()), average, metric, baseline, share)
    notes = [
        ranked.remark,
        explanation,
        wild_means_note(entries, metric),
        tuning_luck_note(entries),
        caveats(entries),
        *omissions,
    ]
    yield Table(name, title, header, rows, " ".join(filter(None, notes)), data=data, in_terminal=in_terminal)


def check_metric(results: GroupedRuns, metric: str) -> None:
    """Raise an `InputError` if the metric that --rank-by names is a column of no final run."""
    known = dict.fromkeys(
        name for row in results.rows if row["phase"] == "final" for name in row if is_metric(name)
    )
    if metric not in known:
        hint = f"Choose one of: {', '.join(known)}." if known else "Leave it out."
        reasons = dict.fromkeys(results.stored.why_no_regret.values()) if metric in REGRETS else {}
        raise InputError(
            " ".join([f"--rank-by {metric}: no run has a value of that figure.", *reasons, hint])
        )


def ranking_tables(results: GroupedRuns, share: float, metric: str | None = None) -> Iterator[Table]:
    """Yield each problem's rankings of the methods: up to 24 for its groups of cases that may be averaged, one for each
    case if those are few, and one that stacks the cases along a swept key.
    """
    for problem, cases in results.problems.items():
        pooled, swept = pool_cases(cases), {}
        ranked = [
            (label, own, i < _MOST_IN_TERMINAL)
            for i, (label, own) in enumerate(pooled.items())
            if i < _MOST_RANKINGS or own[0].is_swept
        ]
        if len(cases) <= _MOST_RANKINGS:  # then each case of a pool gets a ranking of its own too
            ranked += [(case.label, [case], False) for own in pooled.values() if len(own) > 1 for case in own]
        for label, own, in_terminal in ranked:
            name = slug(problem if own == cases else label.partition(", mean of")[0])
            for table in _ranking_table(
                f"ranking_{name}", f"Ranking: {label}", own, share, metric, in_terminal
            ):
                if len(own) == 1 and own[0].is_swept:
                    swept[own[0].short_label] = table
                else:
                    yield table
        yield from stack_tables(f"ranking_{slug(problem)}_by_case", f"Ranking: {problem}", swept)
