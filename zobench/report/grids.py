"""Heat maps of the grids that were run, in tuning or as a multirun."""

import math
import re
from collections.abc import Iterator

import numpy as np

from zobench.report.charts import Chart, HeatMap
from zobench.report.grouping import Case, GroupedRuns, grouped, order, slug
from zobench.store.columns import Row
from zobench.store.labels import PAPER_NAMES, is_method_key, tidy
from zobench.store.reading import number

_MOST_CASES, _MOST_SIDE = 12, 48
_SYMBOLS = {"mu": "μ", "step_size": "step size"}
_CAPTION = (
    "Brighter is better. div: every run diverged; †: some failed, and the mean is of the others; "
    "skip: one step costs more than the budget."
)
Key = tuple[str, ...]


def _numeric_order(key: Key) -> list[tuple[float, str]]:
    def value(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return math.inf

    return [(value(text), text) for text in key]


def _cell(runs: list[Row]) -> tuple[float, str]:
    values = [number(run, "obj") for run in runs if run["status"] == "ok"]
    if not values:
        return math.nan, {"diverged": "div", "skipped": "skip", "stopped": "stop"}.get(
            runs[0]["status"], "error"
        )
    mean = float(np.mean(values))
    text = (
        f"{mean:.3g}"
        if 0.01 <= abs(mean) < 999.5 or not mean
        else re.sub(r"e\+?(-?)0?", r"e\1", f"{mean:.0e}")
    )
    return mean, f"{text}†" if len(values) < len(runs) else text


def _maps(case: Case, runs: list[Row]) -> Iterator[HeatMap]:
    """Estimators with the same columns share a map."""
    blocks: dict[tuple[Key, tuple[Key, ...]], dict[str, dict[Key, list[Row]]]] = {}
    for estimator, own in grouped(sorted(runs, key=order), lambda run: run["estimator"]).items():
        settings = {run["setting_id"]: run for run in own}.values()
        keys = dict.fromkeys(
            key for run in settings for key in run if is_method_key(key) or key == "optimizer"
        )
        varied = [key for key in keys if len({run.get(key) for run in settings} - {None}) > 1]
        if not varied:
            continue
        across: Key = tuple(key for key in ("step_size", "mu") if key in varied) or (varied[0],)
        down = [key for key in varied if key not in across]
        lines = grouped(own, lambda run: tuple(run.get(key, "") for key in down))  # noqa: B023
        columns = sorted({tuple(run.get(key, "") for key in across) for run in settings}, key=_numeric_order)
        block = blocks.setdefault((across, tuple(columns)), {})
        for line in sorted(lines, key=_numeric_order):
            pairs = (
                f"{key.rpartition('.')[2]}={tidy(value)}"
                for key, value in zip(down, line, strict=True)
                if value
            )
            label = " ".join([PAPER_NAMES.get(estimator, estimator), *pairs])
            block[label] = grouped(lines[line], lambda run: tuple(run.get(key, "") for key in across))  # noqa: B023
    winners = [entry.row for entry in case.entries if entry.row.get("tuned")]
    for (across, all_columns), block in blocks.items():
        columns, labels = list(all_columns[:_MOST_SIDE]), list(block)[:_MOST_SIDE]
        cells = [[block[label].get(column) for column in columns] for label in labels]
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
            [
                (i, j)
                for i, line in enumerate(cells)
                for j, own in enumerate(line)
                if own and _is_chosen(own[0], winners)
            ],
        )


def _is_chosen(trial: Row, winners: list[Row]) -> bool:
    keys = [key for key in trial if is_method_key(key) or key in ("estimator", "optimizer")]
    return trial["phase"] == "tune" and any(
        all(row.get(key) == trial[key] for key in keys) for row in winners
    )


def heat_maps(results: GroupedRuns) -> Iterator[Chart]:
    count = 0
    grids = [("tuning", case, case.trials) for case in results.cases]
    for case in results.cases:
        grids.append(("grid", case, [run for e in case.entries for run in e.runs if not run.get("tuned")]))
    for kind, case, runs in grids:
        # Beside a tuning sweep, a mere pair of variants is no grid worth a map.
        least_cells = 3 if case.trials else 2
        maps = (
            [each for each in _maps(case, runs) if each.values.size >= least_cells]
            if count < _MOST_CASES
            else []
        )
        if maps:
            count += 1
            caption = f"{_CAPTION} A red frame marks tuning's choice." if kind == "tuning" else _CAPTION
            yield Chart(
                f"{kind}_{slug(case.label)}", f"{case.label}: mean obj of the {kind} runs", caption, maps=maps
            )
