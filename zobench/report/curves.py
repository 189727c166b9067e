"""Charts of the traces: samples against obj, and performance profiles."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from zobench.errors import InputError
from zobench.report import statistics
from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.grouping import Case, Entry, GroupedRuns, pools, slug
from zobench.report.leaderboard import samples_to_target
from zobench.store.labels import grouped

MOST_PANELS, _MOST_PROFILES, _LINES, _VARIANTS = 24, 12, 12, 4
_OPTIMUM = Style("#888888", ":")


def shown(case: Case) -> list[Entry]:
    """Every method. Where they are too many to tell apart, an estimator with many settings has only its best."""
    if len(case.entries) <= _LINES:
        return case.entries
    variants = grouped(case.entries, lambda entry: (entry.row["estimator"], entry.row.get("label"))).values()
    kept = {e for own in variants for e in (own if len(own) <= _VARIANTS else [case.best(own)])}
    return [entry for entry in case.entries if entry in kept]


def curves(case: Case, palette: Palette, seed: int | None, metric: str, log_x: bool) -> Panel:
    """A column of the traces against the samples: of one instance, or the mean of all."""
    panel, notes = Panel(case.short_label, "samples", metric, log="x" * log_x), []
    optima, starts = dict[int, float](), []
    for entry in shown(case):
        runs = [run for run in entry.runs if seed in (None, int(run["seed"]))]
        seeds = [int(run["seed"]) for run in runs if seed is not None or run["status"] == "ok"]
        traces = {own: entry.traces[own] for own in seeds if metric in entry.traces.get(own, ())}
        if failed := [run["status"] for run in runs if run["status"] != "ok"]:
            notes.append(f"{entry.label}: {entry.failure_note if seed is None else failed[0]}")
        if not traces:
            continue
        samples = max((trace["samples"] for trace in traces.values()), key=len)
        samples = samples[samples > 0] if log_x and samples[-1] else samples
        values = np.array([np.interp(samples, trace["samples"], trace[metric]) for trace in traces.values()])
        band = statistics.half_width(values) if len(values) > 1 else None
        style = palette.style(entry.row["estimator"], entry.label)
        panel.lines.append(Line(entry.label, samples, values.mean(axis=0), style, band))
        optima |= {
            own: trace["obj"][0] - trace["regret"][0] for own, trace in traces.items() if "regret" in trace
        }
        starts.append(np.mean([trace[metric][0] for trace in traces.values()]))
    if metric in ("regret", "grad_norm_sq"):
        panel.log += "y"
    elif metric == "obj" and panel.lines:
        if optima:
            ends = np.array([min(line.x[0] for line in panel.lines), max(line.x[-1] for line in panel.lines)])
            panel.lines.append(
                Line("best known optimum", ends, np.full(2, np.mean(list(optima.values()))), _OPTIMUM)
            )
        notes += _limit_range(panel, case.sign(), starts)
    panel.note = "\n".join(notes[:8])
    return panel


def _limit_range(panel: Panel, sign: int, starts: list[float]) -> list[str]:
    """One method that blows up must not flatten all the others. Gives a note on each line that leaves the panel."""
    start = max(sign * value for value in starts)
    low = min(np.fmin.reduce(sign * line.y) for line in panel.lines)
    if not low < start:
        return []
    worst = start + 0.15 * (start - low)
    panel.y_range = (low - 0.06 * (start - low), worst) if sign > 0 else (-worst, -low + 0.06 * (start - low))
    return [f"{line.label} ends at {line.y[-1]:.3g}" for line in panel.lines if sign * line.y[-1] > worst]


def check_seed(results: GroupedRuns, seed: int | None) -> None:
    if seed is not None and not any(row["seed"] == str(seed) for row in results.rows):
        raise InputError(f"--seed {seed} was not run. Choose one from the seed column of results.csv.")


def convergence(results: GroupedRuns, seed: int | None, log_x: bool) -> Iterator[Chart]:
    check_seed(results, seed)
    for problem, cases in results.problems.items():
        own = min(int(entry.row["seed"]) for entry in cases[0].entries) if seed is None else seed
        more = ""
        if any(len(shown(case)) < len(case.entries) for case in cases):
            more += " An estimator with many settings is shown by its best."
        if len(cases) > MOST_PANELS:
            more += f" Only the first {MOST_PANELS} cases are drawn."
        failed = f"Failed runs are counted in the panel and left out of the mean.{more}"
        kinds = [
            ("mean", "mean over seeds, with 95% confidence bands", failed, None, "obj"),
            ("regret", "mean regret, with 95% confidence bands", failed, None, "regret"),
            ("instance", f"one instance (seed {own})", more.strip(), own, "obj"),
        ]
        for kind, title, caption, instance, metric in kinds:
            panels = [curves(case, results.palette, instance, metric, log_x) for case in cases[:MOST_PANELS]]
            if panels := [panel for panel in panels if panel.lines or metric == "obj"]:
                yield Chart(f"{slug(problem)}_{kind}", f"{problem}: {title}", caption, panels)


def profiles(results: GroupedRuns, share: float) -> Iterator[Chart]:
    panels = []
    pooled = [each for cases in results.problems.values() for each in pools(cases).items()]
    for title, cases in pooled[:_MOST_PROFILES]:
        estimators = {entry.label: entry.row["estimator"] for case in cases for entry in shown(case)}
        by_case = [samples_to_target(case, share) for case in cases]
        instances = sorted(
            {(i, seed) for i, own in enumerate(by_case) for seeds in own.values() for seed in seeds}
        )
        costs = np.array(
            [[by_case[i].get(label, {}).get(seed, np.nan) for i, seed in instances] for label in estimators]
        )
        if len(estimators) < 2 or not np.isfinite(costs).any():
            continue
        seeds_of_case = Counter(i for i, _ in instances)
        finite = costs[np.isfinite(costs)]
        factors = np.geomspace(1, max(2, 1.1 * finite.max() / finite.min()), 200)
        shares = statistics.performance_profile(
            costs, np.array([1 / seeds_of_case[i] for i, _ in instances]), factors
        )
        lines = [
            Line(label, factors, own, results.palette.style(estimator, label))
            for (label, estimator), own in zip(estimators.items(), shares, strict=True)
        ]
        panels.append(
            Panel(title, "factor over the fewest samples", "share of instances", lines, "x", (-0.02, 1.02))
        )
    if panels:
        caption = (
            f"The share of instances on which a method makes {share:.0%} of the possible improvement within a factor "
            "of the fewest samples that any method needed. Higher is better. Tuning samples are not counted."
        )
        yield Chart("profiles", "Performance profiles", caption, panels)
