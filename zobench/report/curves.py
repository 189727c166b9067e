"""Charts of the traces: samples against obj, and performance profiles."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from zobench.errors import InputError
from zobench.report import statistics
from zobench.report.charts import Chart, Line, Palette, Panel, Style
from zobench.report.grouping import Case, Entry, GroupedRuns, pool_cases, ranking_metric, slug
from zobench.report.leaderboard import samples_to_target
from zobench.store.labels import group_by

MOST_PANELS, MOST_LINES, MOST_NOTES = 24, 12, 8
_MOST_PROFILES = 12
_FEW_SETTINGS = 4  # an estimator with no more has them all drawn
_MANY_SETTINGS_SHOWN = 6  # lines that the other estimators share
_BLOW_UP_FACTOR = 10  # on a log axis, a line has blown up if it passes this multiple of the start
_OPTIMUM = Style("#888888", ":")
Styles = dict[tuple[str, str], Style]


def entries_to_draw(case: Case) -> list[Entry]:
    """Return the case's methods to draw: all if they are few, or else only the best of an estimator's many settings."""
    if len(case.entries) <= MOST_LINES:
        return case.entries
    variants = group_by(case.entries, lambda entry: (entry.row["estimator"], entry.row.get("label"))).values()
    kept = {entry for own in variants if len(own) <= _FEW_SETTINGS for entry in own}
    many = [own for own in variants if len(own) > _FEW_SETTINGS]
    share = max(1, min(_MANY_SETTINGS_SHOWN, MOST_LINES - len(kept)) // max(1, len(many)))
    metric = ranking_metric([case], None)
    kept.update(entry for own in many for entry in case.ranking(metric, own).order[:share])
    return [entry for entry in case.entries if entry in kept]


def styles_of(cases: list[Case], palette: Palette) -> Styles:
    """Return the style of each entry that is drawn for these cases, by its estimator and label."""
    return palette.styles(
        (entry.row["estimator"], entry.label) for case in cases for entry in entries_to_draw(case)
    )


def trace_panel(case: Case, styles: Styles, seed: int | None, metric: str, log_x: bool) -> Panel:
    """Return the panel of each method's `metric` against the samples spent, for one `seed` or averaged over all."""
    panel = Panel(case.short_label, "samples", metric, log="x" if log_x else "")
    optima: dict[int, float] = {}  # by seed
    medians: list[Line] = []
    notes, starts = [], []
    for entry in entries_to_draw(case):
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
        band = case.average.reach(values) if len(values) > 1 else None
        style = styles[entry.row["estimator"], entry.label]
        panel.lines.append(Line(entry.label, samples, case.average.along(values), style, band))
        optima |= {
            own: trace["obj"][0] - trace["regret"][0] for own, trace in traces.items() if "regret" in trace
        }
        starts.append(case.average.of(trace[metric][0] for trace in traces.values()))
        medians.append(Line(entry.label, samples, np.median(values, axis=0), style))
    if metric in ("regret", "grad_norm_sq") and all((line.y > 0).any() for line in panel.lines):
        panel.log += "y"
    if metric == "obj" and optima:
        ends = np.array([min(line.x[0] for line in panel.lines), max(line.x[-1] for line in panel.lines)])
        optimum = np.full(2, case.average.of(optima.values()))
        panel.lines.append(Line("best known optimum", ends, optimum, _OPTIMUM))
    if starts and (metric == "obj" or "y" in panel.log):
        notes += _limit_y_range(panel, medians, case.sign(metric), starts)
    if (count := len(entries_to_draw(case))) < len(case.entries):
        notes.insert(0, f"the best {count} of {len(case.entries):,} settings")
    panel.note = "\n".join(notes[:MOST_NOTES])
    return panel


def _limit_y_range(panel: Panel, medians: list[Line], sign: int, starts: list[float]) -> list[str]:
    """Limit the y-range of `panel` in place, so that a diverging line does not flatten the others, and return a note on
    each line that ends outside it.

    Where only a few runs have blown up, the line's median takes its place. `medians` follow the panel's lines.
    """
    start, is_log = max(sign * value for value in starts), "y" in panel.log
    if is_log and not any((sign * line.y > _BLOW_UP_FACTOR * start).any() for line in panel.lines):
        return []
    if (limits := _y_range([*panel.lines, *medians], sign, start, is_log)) is None:
        return []
    notes, worst = [], limits[1]
    for i, (line, typical) in enumerate(zip(panel.lines, medians, strict=False)):
        if sign * line.y[-1] <= worst:
            continue
        if sign * typical.y[-1] <= worst:
            panel.lines[i] = typical
            notes.append(f"{line.label}: the median is drawn, as the mean ends at {line.y[-1]:.3g}")
        else:
            panel.lines[i] = line._replace(band=None)
            notes.append(f"{line.label} ends at {line.y[-1]:.3g}")
    low = (_y_range(panel.lines, sign, start, is_log) or limits)[0]
    panel.y_range = (low, worst) if sign > 0 else (-worst, -low)
    return notes


def _y_range(lines: list[Line], sign: int, start: float, is_log: bool) -> tuple[float, float] | None:
    """Return a range of sign·y from the best value to just past the start, or None if no line improves on that."""
    values = sign * np.concatenate([line.y for line in lines])
    low = np.fmin.reduce(values[values > 0] if is_log else values, initial=np.inf)
    if not low < start:
        return None
    return (low / 1.5, 3 * start) if is_log else (low - 0.06 * (start - low), start + 0.15 * (start - low))


def check_seed(results: GroupedRuns, seed: int | None) -> None:
    """Raise an `InputError` if --seed names a seed that was not run."""
    if seed is not None and not any(row["seed"] == str(seed) for row in results.rows):
        raise InputError(f"--seed {seed} was not run. Choose one from the seed column of results.csv.")


def convergence_charts(results: GroupedRuns, seed: int | None, log_x: bool) -> Iterator[Chart]:
    """Yield each problem's charts against the samples spent: the average objective and regret, and one seed's
    objective.
    """
    check_seed(results, seed)
    for problem, cases in results.problems.items():
        one_seed = min(int(entry.row["seed"]) for entry in cases[0].entries) if seed is None else seed
        more = ""
        if any(len(entries_to_draw(case)) < len(case.entries) for case in cases):
            more += " An estimator with many settings is shown by its best ones."
        if len(cases) > MOST_PANELS:
            more += f" Only the first {MOST_PANELS} cases are drawn."
        average, styles = results.average, styles_of(cases[:MOST_PANELS], results.palette)
        failed = (
            f"Failed runs are counted in the panel and left out of the {average.name}. "
            f"A very wide band is drawn as bars.{more}"
        )
        kinds = [
            ("mean", f"{average.name} over seeds, with {average.band} bands", failed, None, "obj"),
            ("regret", f"{average.name} regret, with {average.band} bands", failed, None, "regret"),
            ("instance", f"one instance (seed {one_seed})", more.strip(), one_seed, "obj"),
        ]
        for kind, title, caption, instance, metric in kinds:
            panels = [trace_panel(case, styles, instance, metric, log_x) for case in cases[:MOST_PANELS]]
            panels = [panel for panel in panels if panel.lines or metric == "obj"]
            if panels:
                yield Chart(f"{slug(problem)}_{kind}", f"{problem}: {title}", caption, panels)


def profile_charts(results: GroupedRuns, share: float) -> Iterator[Chart]:
    """Yield the chart of performance profiles: how often each method reaches the target within a factor of the fewest
    samples.

    The target is `share` of the possible improvement. Each group of cases that may be averaged gets a panel.
    """
    panels = []
    pooled = [each for cases in results.problems.values() for each in pool_cases(cases).items()]
    pooled = pooled[:_MOST_PROFILES]
    styles = styles_of([case for _, cases in pooled for case in cases], results.palette)
    for title, cases in pooled:
        estimators = {
            entry.label: entry.row["estimator"] for case in cases for entry in entries_to_draw(case)
        }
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
            Line(label, factors, own, styles[estimator, label])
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
