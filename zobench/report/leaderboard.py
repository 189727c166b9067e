"""Ranking the methods: paired comparisons with the best, and the samples needed to reach a target."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zobench.report import statistics
from zobench.report.study import Case, Entry, Study, grouped, slug
from zobench.report.table import Best, Table, plus_minus, rounded, shared_places
from zobench.store.reading import number

_SEPARATE_CASES = 12  # a problem with more cases gets only the ranking over all of them


class Standing(NamedTuple):
    mean: float
    sd: float
    behind_best: float
    low: float
    high: float
    p_holm: float
    failed: int
    tuning_samples: float
    samples_to_target: float
    reached: float

    def cells(self, places: int) -> list[str]:
        interval = f" ({rounded(self.low, places)} to {rounded(self.high, places)})" * math.isfinite(self.low)
        return [
            plus_minus(self.mean, self.sd, places),
            rounded(self.behind_best, places) + interval,
            "–" if math.isnan(self.p_holm) else "< 0.001" if self.p_holm < 0.001 else f"{self.p_holm:.3f}",
            str(self.failed),
            f"{self.tuning_samples:,.0f}",
            f"{self.samples_to_target:,.0f}" if math.isfinite(self.samples_to_target) else "–",
            f"{self.reached:.0%}",
        ]


def samples_to_target(case: Case, share: float) -> dict[str, dict[int, float]]:
    """By method and seed: the samples until `share` of the way from the start to the best known value.

    That value is the problem's own where it has one, and otherwise the best final value on the instance.
    """
    floors: dict[int, float] = {}
    for entry in case.entries:
        regrets = entry.by_seed("regret")
        for seed, value in entry.by_seed("obj").items():
            floors[seed] = min(floors.get(seed, math.inf), value - regrets.get(seed, 0.0))
    costs: dict[str, dict[int, float]] = {}
    for entry in case.entries:
        own = costs[entry.label] = {}
        for run in entry.runs:
            seed = int(run["seed"])
            if run["status"] != "ok":
                own[seed] = math.inf
            elif trace := entry.traces.get(seed):
                start, samples, values = trace["obj"][0], trace["samples"][1:], trace["obj"][1:]
                target = floors[seed] + (1 - share) * (start - floors[seed])
                own[seed] = (
                    statistics.first_reach(samples, values, target) if floors[seed] < start else math.inf
                )
    return costs


def _per_seed(entries: list[Entry], metric: str) -> dict[int, float]:
    """The mean over the cases. Cases share a seed's randomness, so the seed is the independent unit."""
    values = [entry.by_seed(metric) for entry in entries]
    return {
        seed: float(np.mean([own[seed] for own in values]))
        for seed in values[0]
        if all(seed in own for own in values)
    }


def _ranking(name: str, title: str, cases: list[Case], share: float, in_terminal: bool) -> Iterator[Table]:
    metric = "regret" if all(case.has("regret") for case in cases) else "obj"
    by_label = grouped((entry for case in cases for entry in case.entries), lambda entry: entry.label)
    methods = {label: entries for label, entries in by_label.items() if len(entries) == len(cases)}
    if len(methods) < 2:
        return
    values = {label: _per_seed(entries, metric) for label, entries in methods.items()}
    means = {label: float(np.mean(list(own.values()))) if own else math.inf for label, own in values.items()}
    labels = sorted(methods, key=lambda label: (sum(e.rank()[0] for e in methods[label]), means[label]))
    best = values[labels[0]]
    gaps = [
        np.array([v - best[seed] for seed, v in values[label].items() if seed in best])
        for label in labels[1:]
    ]
    adjusted = [math.nan, *statistics.holm(np.array([statistics.paired_p(gap) for gap in gaps]))]
    costs = [samples_to_target(case, share) for case in cases]
    standings = []
    for label, gap, p in zip(labels, [np.array([]), *gaps], adjusted, strict=True):
        behind = gap.mean() if len(gap) else math.nan
        reach = float(statistics.half_width(gap, 1 - 0.05 / len(gaps)))
        needed = np.array([cost for own in costs for cost in own[label].values()] or [math.nan])
        standing = Standing(
            mean=means[label],
            sd=float(np.std(list(values[label].values()), ddof=1)) if len(values[label]) > 1 else math.nan,
            behind_best=behind,
            low=behind - reach,
            high=behind + reach,
            p_holm=p,
            failed=sum(entry.failures.total() for entry in methods[label]),
            tuning_samples=float(np.mean([number(entry.row, "tuning_samples") for entry in methods[label]])),
            samples_to_target=np.sort(needed)[len(needed) // 2],
            reached=np.isfinite(needed).mean(),
        )
        standings.append((label, standing))
    places = shared_places((own.mean, own.sd) for _, own in standings)
    rows = [
        [Best(label) if label == labels[0] and best else label, *own.cells(places)]
        for label, own in standings
    ]
    data = [["method", *Standing._fields]]
    data += [[label, *(f"{v:.12g}" if math.isfinite(v) else "" for v in own)] for label, own in standings]
    header = ["method", metric, "behind the best", "p", "failed", "tuning samples", "to target", "reached"]
    note = (
        "Mean ± sd over seeds. Differences are paired by seed, over the seeds where both runs are ok, with 95% "
        f"intervals that hold jointly (Bonferroni); p is the paired t-test's, Holm-adjusted for {len(gaps)} "
        "comparisons. Fewer failed runs rank first. Tuning samples are for each case. To target: the median "
        f"samples to make {share:.0%} of the possible improvement; reached: the share of runs that did."
    )
    yield Table(name, title, header, rows, note, data=data, in_terminal=in_terminal)


def rankings(study: Study, share: float) -> Iterator[Table]:
    for problem, cases in study.problems.items():
        name = f"ranking_{slug(problem)}"
        if len(cases) == 1:
            yield from _ranking(name, f"Ranking: {cases[0].label}", cases, share, True)
            continue
        sources = " (synthetic)" * any(case.row["source"] == "synthetic" for case in cases)
        yield from _ranking(
            name, f"Ranking: {problem}, mean of {len(cases)} cases{sources}", cases, share, True
        )
        for i, case in enumerate(cases if len(cases) <= _SEPARATE_CASES else [], start=1):
            yield from _ranking(f"{name}_{i}", f"Ranking: {case.label}", [case], share, False)
