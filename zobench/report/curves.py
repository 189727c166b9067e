"""Charts of the traces: samples against obj, and performance profiles."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from zobench.errors import InputError
from zobench.report import statistics
from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.leaderboard import samples_to_target
from zobench.report.study import Case, Entry, Study, grouped, slug

_PANELS, _PAGES, _VARIANTS = 6, 4, 4
_OPTIMUM = Style("#888888", ":")


def _shown(case: Case) -> list[Entry]:
    """Every method, or only the best setting of an estimator that has more than can be told apart."""
    variants = grouped(case.entries, lambda entry: entry.row["estimator"]).values()
    return [e for own in variants for e in (own if len(own) <= _VARIANTS else [min(own, key=Entry.rank)])]


def _panel(case: Case, palette: Palette, seed: int | None) -> Panel:
    """One instance, or the mean of all."""
    panel, notes = Panel(case.short_label, "samples", "obj"), []
    optima: dict[int, float] = {}
    for entry in _shown(case):
        runs = [run for run in entry.runs if seed in (None, int(run["seed"]))]
        seeds = [int(run["seed"]) for run in runs if seed is not None or run["status"] == "ok"]
        traces = {own: entry.traces[own] for own in seeds if own in entry.traces}
        if failed := [run["status"] for run in runs if run["status"] != "ok"]:
            notes.append(f"{entry.label}: {entry.failure_note if seed is None else failed[0]}")
        if not traces:
            continue
        samples = max((trace["samples"] for trace in traces.values()), key=len)
        values = np.array([np.interp(samples, trace["samples"], trace["obj"]) for trace in traces.values()])
        band = statistics.half_width(values) if len(values) > 1 else None
        style = palette.style(entry.row["estimator"], entry.label)
        panel.lines.append(Line(entry.label, samples, values.mean(axis=0), style, band))
        optima |= {
            own: trace["obj"][0] - trace["regret"][0] for own, trace in traces.items() if "regret" in trace
        }
    if not panel.lines:
        panel.note = "\n".join(notes[:8])
        return panel
    start = max(line.y[0] for line in panel.lines)
    if optima:
        ends = np.array([0, max(line.x[-1] for line in panel.lines)])
        panel.lines.append(
            Line("best known optimum", ends, np.full(2, np.mean(list(optima.values()))), _OPTIMUM)
        )
    low = min(np.nanmin(line.y) for line in panel.lines)
    if low < start:  # one method that blows up must not flatten all the others
        panel.y_range = (low - 0.06 * (start - low), start + 0.15 * (start - low))
        notes += [
            f"{line.label} ends at {line.y[-1]:.3g}" for line in panel.lines if line.y[-1] > panel.y_range[1]
        ]
    panel.note = "\n".join(notes[:8])
    return panel


def convergence(study: Study, palette: Palette, seed: int | None) -> Iterator[Chart]:
    if seed is not None and not any(row["seed"] == str(seed) for row in study.rows):
        raise InputError(f"--seed {seed} was not run. Choose one from the seed column of results.csv.")
    for problem, cases in study.problems.items():
        own = min(int(entry.row["seed"]) for entry in cases[0].entries) if seed is None else seed
        more = " An estimator with many settings is shown by its best." * any(
            len(_shown(case)) < len(case.entries) for case in cases
        )
        more += f" Only the first {_PANELS * _PAGES} cases are drawn." * (len(cases) > _PANELS * _PAGES)
        for page in range(min(_PAGES, -(-len(cases) // _PANELS))):
            shown, suffix = cases[page * _PANELS : (page + 1) * _PANELS], f"_{page + 1}" * bool(page)
            yield Chart(
                f"{slug(problem)}_mean{suffix}",
                f"{problem}: mean over seeds, with 95% confidence bands",
                f"Failed runs are counted in the panel and left out of the mean.{more}",
                [_panel(case, palette, None) for case in shown],
            )
            panels = [_panel(case, palette, own) for case in shown]
            yield Chart(
                f"{slug(problem)}_instance{suffix}",
                f"{problem}: one instance (seed {own})",
                more.strip(),
                panels,
            )


def profiles(study: Study, palette: Palette, share: float) -> Iterator[Chart]:
    panels = []
    for problem, cases in study.problems.items():
        estimators = {entry.label: entry.row["estimator"] for case in cases for entry in _shown(case)}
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
            Line(label, factors, own, palette.style(estimator, label))
            for (label, estimator), own in zip(estimators.items(), shares, strict=True)
        ]
        title = problem + ", synthetic" * any(case.row["source"] == "synthetic" for case in cases)
        panels.append(
            Panel(title, "factor over the fewest samples", "share of instances", lines, "x", (-0.02, 1.02))
        )
    if panels:
        caption = (
            f"The share of instances on which a method makes {share:.0%} of the possible improvement within a factor "
            "of the fewest samples that any method needed. Higher is better. Tuning samples are not counted."
        )
        yield Chart("profiles", "Performance profiles", caption, panels)
