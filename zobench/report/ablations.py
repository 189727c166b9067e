"""The final metric against each numeric key of a problem that varied."""

import contextlib
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zobench.report.charts import Chart, Line, Palette, Panel
from zobench.report.curves import MOST_PANELS, shown
from zobench.report.grouping import Case, GroupedRuns, ranking_metric, slug, value_order
from zobench.report.protocol import caveats
from zobench.report.statistics import half_width
from zobench.report.summaries import by_case
from zobench.report.table import Table
from zobench.store.columns import Row
from zobench.store.labels import differing_keys, grouped, pairs, tidy


class Ablation(NamedTuple):
    problem: str
    key: str
    series: dict[str, dict[Case, str]]  # by what is held fixed: the cases in order, with the key's values
    companions: list[str]  # keys that vary in step with it


def _keys(case: Case) -> Row:
    """Each of a simulator's arguments is a key of its own."""
    keys = {"problem.inertia": "0"}  # results.csv leaves it out at 0
    for key, cell in case.row.items():
        if key.startswith("problem.") and cell.startswith('{"') and cell.endswith("}"):
            with contextlib.suppress(ValueError):
                keys |= {f"{key}.{name}": json.dumps(value) for name, value in json.loads(cell).items()}
        elif key.startswith("problem.") or key in ("source", "steps" if "steps" in case.row else "budget"):
            keys[key] = tidy(cell)
    return keys


def ablations(results: GroupedRuns) -> Iterator[Ablation]:
    for problem, cases in results.problems.items():
        rows = {case: _keys(case) for case in cases}
        varied = differing_keys([*rows.values()], lambda key: True)
        for key in (key for key in varied if key.startswith("problem.") and not key.endswith("seed")):
            own = [case for case in cases if value_order(rows[case].get(key, ""))[0] < math.inf]
            own.sort(key=lambda case: value_order(rows[case][key]))
            cells = {other: [rows[case].get(other) for case in own] for other in varied}
            companions = [o for o in varied if o not in (key, "source") and _in_step(cells[key], cells[o])]
            fixed = [other for other in varied if other not in (key, *companions)]
            groups = grouped(own, lambda case: ", ".join(pairs(rows[case], fixed)))  # noqa: B023
            if series := {
                label: {c: rows[c][key] for c in each} for label, each in groups.items() if each[1:]
            }:
                yield Ablation(problem, key.rpartition(".")[2], series, companions)


def _in_step(first: list[str | None], second: list[str | None]) -> bool:
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


def _panel(title: str, key: str, cases: dict[Case, str], metric: str, palette: Palette, log_x: bool) -> Panel:
    panel, notes = Panel(title, key, metric), []
    drawn = {entry.row["method_id"] for case in cases for entry in shown(case)}
    points = [(float(x), e) for case, x in cases.items() for e in case.entries if e.row["method_id"] in drawn]
    # A label says only what tells a method from its rivals, and those may differ from case to case.
    names = {e.row["method_id"]: e.label for _, e in sorted(points, key=lambda point: len(point[1].label))}
    lines = grouped(points, lambda point: names[point[1].row["method_id"]])
    for label, own in sorted(lines.items(), key=lambda line: line[1][0][1].place):
        x, y, band = np.array([(x, e.mean_and_sd(metric)[0], half_width(e.values(metric))) for x, e in own]).T
        panel.lines.append(Line(label, x, y, palette.style(own[0][1].row["estimator"], label), band))
        if failed := [f"{x:g}" for x, entry in own if entry.failures]:
            notes.append(f"{label}: failed runs at {', '.join(failed)}")
    is_positive = not any((line.y <= 0).any() for line in panel.lines)
    panel.log = "x" * (log_x and points[0][0] > 0) + "y" * (metric.endswith("regret") and is_positive)
    panel.note, panel.x_ticks = "\n".join(notes[:8]), [float(x) for x in cases.values()]
    return panel


def against(each: Ablation, wanted: str | None, palette: Palette, log_x: bool) -> Iterator[Chart | Table]:
    headings = {
        case: f"{label}, {each.key}={value}".removeprefix(", ")
        for label, cases in each.series.items()
        for case, value in cases.items()
    }
    metric = ranking_metric(list(headings), wanted)
    name, title = slug(f"{each.problem} against {each.key}"), f"{each.problem}: {metric} against {each.key}"
    panels = [_panel(label, each.key, cases, metric, palette, log_x) for label, cases in each.series.items()]
    table = by_case(name, title, headings, metric)
    along = "".join(f" {key} varies with {each.key}." for key in each.companions)
    caption = f"Means with 95% confidence intervals.{along} {caveats([e for c in headings for e in c.entries])}".strip()
    caption += f" Only the first {MOST_PANELS} panels are drawn." * (len(panels) > MOST_PANELS)
    caption += " An axis that reaches 0 stays linear." * (log_x and any("x" not in own.log for own in panels))
    yield Chart(name, title, caption, panels[:MOST_PANELS])
    yield replace(table, note=table.note + along)
