"""Heat maps of the grids that were run, in tuning or as a multirun."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from zobench.report.charts import Chart, HeatMap
from zobench.report.grouping import Case, GroupedRuns, order, slug, value_order
from zobench.store.columns import Row
from zobench.store.labels import grouped, is_method_key, method_name, pairs, tidy
from zobench.store.reading import number

_MOST_CASES, _MOST_SIDE = 12, 48
_SYMBOLS = {"mu": "μ", "step_size": "step size"}
_FAILURES = {"diverged": "div", "skipped": "skip", "stopped": "stop"}
_CAPTION = (
    "Brighter is better. div: every run diverged; †: some failed, and the mean is of the others; "
    "skip: one step costs more than the budget."
)
Key = tuple[str, ...]


def _by_values(runs: list[Row], keys: Sequence[str]) -> dict[Key, list[Row]]:
    groups = grouped(runs, lambda run: tuple(run.get(key, "") for key in keys))
    return {values: groups[values] for values in sorted(groups, key=lambda own: [*map(value_order, own)])}


def _cell(runs: list[Row]) -> tuple[float, str]:
    values = [number(run, "obj") for run in runs if run["status"] == "ok"]
    if not values:
        return math.nan, _FAILURES.get(runs[0]["status"], "error")
    mean = float(np.mean(values))
    is_short = 0.01 <= abs(mean) < 999.5 or not mean
    text = f"{mean:.3g}" if is_short else re.sub(r"e\+?(-?)0?", r"e\1", f"{mean:.0e}")
    return mean, f"{text}†" if len(values) < len(runs) else text


def _maps(case: Case, runs: list[Row]) -> Iterator[HeatMap]:
    """Estimators with the same columns share a map."""
    blocks: dict[tuple[Key, tuple[Key, ...]], dict[str, dict[Key, list[Row]]]] = {}
    for method, own in grouped(sorted(runs, key=order), method_name).items():
        settings = {run["setting_id"]: run for run in own}.values()
        keys = dict.fromkeys(
            key for run in settings for key in run if is_method_key(key) or key == "optimizer"
        )
        varied = [key for key in keys if len({run.get(key) for run in settings} - {None}) > 1]
        if not varied:
            continue
        across: Key = tuple(key for key in ("step_size", "mu") if key in varied) or (varied[0],)
        down = [key for key in varied if key not in across]
        lines = _by_values(own, down)
        block = blocks.setdefault((across, tuple(_by_values(own, across))), {})
        for line in lines.values():
            label = " ".join([method, *pairs(line[0], down)])
            block[label] = _by_values(line, across)
    winners = [entry.row for entry in case.entries if entry.row.get("tuned")]
    for (across, all_columns), block in blocks.items():
        columns, labels = list(all_columns[:_MOST_SIDE]), list(block)[:_MOST_SIDE]
        cells = [[block[label].get(column, []) for column in columns] for label in labels]
        shown = [[_cell(own) if own else (math.nan, "") for own in line] for line in cells]
        *outer, name = (_SYMBOLS.get(key, key.rpartition(".")[2]) for key in across)
        if len(all_columns) > _MOST_SIDE or len(block) > _MOST_SIDE:
            name += f" (only the first {_MOST_SIDE} rows and columns)"
        yield HeatMap(
            name,
            [f"{tidy(own[-1])}\n{outer[0]} {tidy(own[0])}" if outer else tidy(own[0]) for own in columns],
            labels,
            case.sign() * np.array([[value for value, _ in line] for line in shown]),
            [[text for _, text in line] for line in shown],
            [(i, j) for i, j in np.ndindex(len(labels), len(columns)) if _is_chosen(cells[i][j], winners)],
        )


def _is_chosen(runs: list[Row], winners: list[Row]) -> bool:
    if not runs or runs[0]["phase"] != "tune":
        return False
    keys = [key for key in runs[0] if is_method_key(key) or key in ("estimator", "optimizer")]
    return any(all(row.get(key) == runs[0][key] for key in keys) for row in winners)


def _charts(results: GroupedRuns) -> Iterator[Chart]:
    grids = [("tuning", case, case.trials) for case in results.cases]
    for case in results.cases:
        grids.append(("grid", case, [run for e in case.entries for run in e.runs if not run.get("tuned")]))
    for kind, case, runs in grids:
        # Beside a tuning sweep, a mere pair of variants is no grid worth a map.
        if maps := [each for each in _maps(case, runs) if each.values.size >= (3 if case.trials else 2)]:
            caption = f"{_CAPTION} A red frame marks tuning's choice." if kind == "tuning" else _CAPTION
            title = f"{case.label}: mean obj of the {kind} runs"
            yield Chart(f"{kind}_{slug(case.label)}", title, caption, maps=maps, has_files=not case.is_swept)


def heat_maps(results: GroupedRuns) -> Iterator[Chart]:
    return islice(_charts(results), _MOST_CASES)
