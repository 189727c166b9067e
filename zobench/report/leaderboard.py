"""Ranking the methods: paired comparisons with the best, and the samples needed to reach a target."""

import math
from collections.abc import Iterator

import numpy as np

from zobench.errors import InputError
from zobench.report import statistics
from zobench.report.grouping import Case, Entry, GroupedRuns, pools, ranking_metric, slug
from zobench.report.protocol import caveats
from zobench.report.rounding import plus_minus, rounded, shared_places
from zobench.report.table import Best, Table, stacked
from zobench.store.columns import is_metric
from zobench.store.labels import grouped
from zobench.store.reading import number

_MOST_RANKINGS = 24  # of a problem


def _cells(line: dict[str, float], places: int, gap: str) -> list[str]:
    behind, low, high = (rounded(line[name], places) for name in (gap, "low", "high"))
    p, needed = line["p_holm"], line["samples_to_target"]
    return [
        plus_minus(line["mean"], line["sd"], places),
        f"{behind} ({low} to {high})" if math.isfinite(line["low"]) else behind,
        "–" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}",
        str(line["failed"]),
        f"{line['tuning_samples']:,.0f}",
        f"{needed:,.0f}" if math.isfinite(needed) else "–",
        f"{line['reached']:.0%}",
    ]


def samples_to_target(case: Case, share: float) -> dict[str, dict[int, float]]:
    """By method and seed: the samples until `share` of the way from the start to the best known value.

    That value is the problem's own where it has one, and otherwise the best final value on the instance.
    """
    floors, sign = dict[int, float](), case.sign()
    for entry in case.entries:
        regrets = entry.by_seed("regret")
        for seed, value in entry.by_seed("obj").items():
            floors[seed] = np.fmin(floors.get(seed, math.inf), sign * value - np.nan_to_num(regrets[seed]))
    costs: dict[str, dict[int, float]] = {}
    for entry in case.entries:
        own = costs[entry.label] = {}
        for run in entry.runs:
            seed = int(run["seed"])
            if run["status"] != "ok":
                own[seed] = math.inf
            elif trace := entry.traces.get(seed):
                (start, *values), floor = sign * trace["obj"], floors[seed]
                target = floor + (1 - share) * (start - floor)
                reach = statistics.first_reach(trace["samples"][1:], np.array(values), target)
                own[seed] = reach if floor < start else math.inf
    return costs


def _per_seed(entries: list[Entry], metric: str, sign: int) -> dict[int, float]:
    """The mean over the cases. Cases share a seed's randomness, so the seed is the independent unit."""
    values = [entry.by_seed(metric) for entry in entries]
    seeds = set(values[0]).intersection(*values)
    return {seed: sign * float(np.mean([own[seed] for own in values])) for seed in sorted(seeds)}


def _lacks(entry: Entry, metric: str) -> bool:
    """As a run of an earlier zobench may. That is no failure."""
    return any(run["status"] == "ok" and metric not in run for run in entry.runs)


def _ranking(
    name: str, title: str, cases: list[Case], share: float, wanted: str | None, in_terminal: bool
) -> Iterator[Table]:
    metric = ranking_metric(cases, wanted)
    by_label = grouped((entry for case in cases for entry in case.entries), lambda entry: entry.label)
    methods = {
        label: entries
        for label, entries in by_label.items()
        if len(entries) == len(cases) and not (metric == wanted and any(_lacks(e, metric) for e in entries))
    }
    if len(methods) < 2:
        return
    sign = cases[0].sign(metric)
    values = {label: _per_seed(entries, metric, sign) for label, entries in methods.items()}
    ranked = statistics.standings(values)
    if not ranked.seeds:
        yield Table(
            name, title, ["method"], [], ranked.remark or "No method has a result.", in_terminal=in_terminal
        )
        return
    baseline = cases[0].baseline if cases[0].baseline in methods else ""
    first, gap = (baseline, "behind_baseline") if baseline else (ranked.order[0], "behind_best")
    order = sorted(ranked.order, key=lambda label: label != first)
    figures = np.array([[values[label].get(seed, math.nan) for seed in ranked.seeds] for label in order])
    compared = statistics.against_the_first(figures, bool(baseline))
    costs, lines = [samples_to_target(case, share) for case in cases], dict[str, dict[str, float]]()
    for label in ranked.order:
        own, (behind, reach, p) = figures[order.index(label)], compared[order.index(label)]
        sound = own[~np.isnan(own)]
        mean, sd = statistics.mean_and_sd(sign * sound)
        needed = np.sort(
            [c[label][seed] for c in costs for seed in ranked.seeds if seed in c[label]] or [math.nan]
        )
        lines[label] = {
            "mean": mean,
            "sd": sd,
            gap: behind,
            "low": behind - reach,
            "high": behind + reach,
            "p_holm": p,
            "failed": sum(entry.failures.total() for entry in methods[label]),
            "tuning_samples": float(
                np.mean([number(entry.row, "tuning_samples") for entry in methods[label]])
            ),
            "samples_to_target": needed[len(needed) // 2],
            "reached": np.isfinite(needed).mean(),
            "seeds": len(sound),
        }
    places = shared_places((own["mean"], own["sd"]) for own in lines.values())
    rows = [
        [Best(label) if label in ranked.best else label, *_cells(own, places, gap)]
        for label, own in lines.items()
    ]
    data = [["method", *lines[ranked.order[0]]]]
    data += [
        [label, *(f"{v:.10g}" if math.isfinite(v) else "" for v in own.values())]
        for label, own in lines.items()
    ]
    against = f"behind {baseline or 'the best'}"
    header = ["method", metric, against, "p", "failed", "tuning samples", "to target", "reached"]
    family = (
        f"all comparisons with {baseline}" if baseline else "all pairs of methods, as the data chose the best"
    )
    note = (
        f"{ranked.remark} Mean ± sd over seeds. Differences are paired by seed. The 95% intervals (Bonferroni) and "
        f"the p of the t-tests (Holm) allow for {family}. Fewer failed runs rank first. Tuning samples are for "
        f"each case. To target: the median samples to make {share:.0%} of the possible improvement; reached: the "
        f"share of runs that did. {caveats([entry for own in methods.values() for entry in own])}"
    ).strip()
    if partial := [label for label in by_label if label not in methods]:
        lacking = f"a case or {metric}" if metric == wanted else "a case"
        note += f" Not ranked, as they lack {lacking}: {', '.join(partial[:8])}."
    if wanted and metric != wanted:
        note += f" These runs have no {wanted}."
    yield Table(name, title, header, rows, note.strip(), data=data, in_terminal=in_terminal)


def check_metric(results: GroupedRuns, metric: str) -> None:
    known = dict.fromkeys(
        name for row in results.rows if row["phase"] == "final" for name in row if is_metric(name)
    )
    if metric not in known:
        cure = f"Choose one of: {', '.join(known)}." if known else "Leave it out."
        raise InputError(f"--rank-by {metric}: no run in {results.folder} has that figure. {cure}")


def rankings(results: GroupedRuns, share: float, metric: str | None = None) -> Iterator[Table]:
    for problem, cases in results.problems.items():
        pooled, swept = pools(cases), {}
        ranked = [(label, own, i < 4) for i, (label, own) in enumerate(pooled.items())]
        ranked = [each for i, each in enumerate(ranked) if i < _MOST_RANKINGS or each[1][0].is_swept]
        if len(cases) <= _MOST_RANKINGS:
            ranked += [(case.label, [case], False) for own in pooled.values() if own[1:] for case in own]
        for label, own, in_terminal in ranked:
            name = slug(problem if own == cases else label.partition(", mean of")[0])
            for table in _ranking(f"ranking_{name}", f"Ranking: {label}", own, share, metric, in_terminal):
                if len(own) == 1 and own[0].is_swept:
                    swept[own[0].short_label] = table
                else:
                    yield table
        yield from stacked(f"ranking_{slug(problem)}_by_case", f"Ranking: {problem}", swept)
