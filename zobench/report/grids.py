"""Heat maps of the grids that were run, in tuning or as a multirun."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from zobench.core.ranking import RankKey, rank_key
from zobench.report.charts import Chart, HeatMap
from zobench.report.grouping import Case, GroupedRuns, final_value, paper_order, slug, value_order
from zobench.report.protocol import caveats
from zobench.store.columns import Row
from zobench.store.labels import (
    METHOD_ORIGIN,
    group_by,
    is_method_key,
    key_value_texts,
    method_name,
    origin_tag,
    without_point_zero,
)

_MOST_CASES, _MOST_SIDE = 12, 48
_SYMBOLS = {"mu": "μ", "step_size": "step size"}
_FAILURES = {"diverged": "div", "skipped": "skip", "stopped": "stop", "ok": "none"}
_CAPTION = (
    "Brighter is better. div: every run diverged; !: some failed, and the {average} is of the others; "
    "skip: one step costs more than the budget."
)
Key = tuple[str, ...]
Block = dict[str, dict[Key, list[Row]]]  # the runs of a map, by the label of their row and by their column


class _Cell(NamedTuple):
    """One cell of a heat map, with its score and its text. Cells order by their score, so the least is the best."""

    score: RankKey
    text: str

    @property
    def value(self) -> float:
        """The average that sets the cell's colour, of which lower is better, or NaN if no run succeeded."""
        return self.score.average if self.score.failed_share < 1 else math.nan


def _group_by_values(runs: list[Row], keys: Sequence[str]) -> dict[Key, list[Row]]:
    """Group the runs by their values of these keys, in the order of those values."""
    groups = group_by(runs, lambda run: tuple(run.get(key, "") for key in keys))
    return {values: groups[values] for values in sorted(groups, key=lambda own: [*map(value_order, own)])}


def _setting_cell(case: Case, runs: list[Row], metric: str) -> _Cell:
    """Return the heat map's cell for one setting's runs, which shows their average or why there is none."""
    sign = case.sign(metric)
    score = rank_key([final_value(run, metric) for run in runs], sign, case.average.of)
    if score.failed_share == 1:
        return _Cell(score, _FAILURES.get(runs[0]["status"], "error"))
    centre = sign * score.average
    is_short = 0.01 <= abs(centre) < 999.5 or not centre
    text = f"{centre:.3g}" if is_short else re.sub(r"e\+?(-?)0?", r"e\1", f"{centre:.0e}")
    return _Cell(score, f"{text} !" if score.failed_share else text)


def _cell(case: Case, runs: list[Row], metric: str, keys_left_out: list[str]) -> _Cell:
    """Return the heat map's cell for these runs, or for their best setting if they differ in `keys_left_out`."""
    settings = _group_by_values(runs, keys_left_out).values()
    return min((_setting_cell(case, own, metric) for own in settings), default=_Cell(rank_key([]), ""))


def _varied_keys(runs: list[Row]) -> list[str]:
    """Return the keys in which one method's settings differ, except those that tuning chose for final runs."""
    settings = list({run["setting_id"]: run for run in runs}.values())
    chosen = settings[0].get("tuned", "").split() if settings[0]["phase"] == "final" else []
    keys = dict.fromkeys(key for run in settings for key in run if is_method_key(key) or key == "optimizer")
    return [key for key in keys if key not in chosen and len({run.get(key) for run in settings} - {None}) > 1]


def _choose_axes(runs: list[Row], varied: list[str]) -> tuple[Key, list[str]]:
    """Return the keys for a heat map's columns and those for its rows.

    A grid that is too large keeps one key for each.
    """
    across: Key = tuple(key for key in ("step_size", "mu") if key in varied) or (varied[0],)
    down = [key for key in varied if key not in across]
    if max(len(_group_by_values(runs, keys)) for keys in (across, down)) > _MOST_SIDE:
        return across[:1], [*across[1:], *down][:1]
    return across, down


def _maps(case: Case, methods: dict[str, list[Row]], metric: str) -> Iterator[HeatMap]:
    """Yield heat maps of `metric` over each method's grid of settings. Methods with the same columns share one."""
    blocks: dict[tuple[Key, tuple[Key, ...], Key], Block] = {}
    for method, runs in methods.items():
        if varied := _varied_keys(runs):
            across, down = _choose_axes(runs, varied)
            left_out = tuple(key for key in varied if key not in (*across, *down))
            block = blocks.setdefault((across, tuple(_group_by_values(runs, across)), left_out), {})
            for line in _group_by_values(runs, down).values():
                block[" ".join([method, *key_value_texts(line[0], down)])] = _group_by_values(line, across)
    winners = [entry.row for entry in case.entries if entry.tuned_keys]
    for (across, all_columns, left_out), block in blocks.items():
        columns, labels = list(all_columns[:_MOST_SIDE]), list(block)[:_MOST_SIDE]
        runs_at = [[block[label].get(column, []) for column in columns] for label in labels]
        cells = [[_cell(case, own, metric, list(left_out)) for own in line] for line in runs_at]
        *outer, name = map(_symbol, across)
        if left_out:
            name += f" (each cell at its best {', '.join(map(_symbol, left_out))})"
        if len(all_columns) > _MOST_SIDE or len(block) > _MOST_SIDE:
            name += f" (only the first {_MOST_SIDE} rows and columns)"
        yield HeatMap(
            name,
            [
                f"{without_point_zero(own[-1])}\n{outer[0]} {without_point_zero(own[0])}"
                if outer
                else without_point_zero(own[0])
                for own in columns
            ],
            labels,
            np.array([[cell.value for cell in line] for line in cells]),
            [[cell.text for cell in line] for line in cells],
            [(i, j) for i, j in np.ndindex(len(labels), len(columns)) if _is_chosen(runs_at[i][j], winners)],
            is_regret=metric.endswith("regret"),
        )


def _symbol(key: str) -> str:
    """Return the short name that an axis shows for a key, such as "μ" for "mu"."""
    return _SYMBOLS.get(key, key.rpartition(".")[2])


def _is_chosen(runs: list[Row], winners: list[Row]) -> bool:
    """True if one of `runs` is a tuning run whose setting tuning chose, as the final runs `winners` show."""
    for trial in {run["setting_id"]: run for run in runs if run["phase"] == "tune"}.values():
        keys = [key for key in trial if is_method_key(key) or key in ("estimator", "optimizer")]
        if any(all(row.get(key) == trial[key] for key in keys) for row in winners):
            return True
    return False


def _method_label(run: Row) -> str:
    """Return the name of a run's method, with its folder's tag if the folders disagree on that method."""
    return method_name(run) + origin_tag(run, METHOD_ORIGIN)


def _chart(kind: str, case: Case, methods: dict[str, list[Row]], wanted: str | None) -> Iterator[Chart]:
    """Yield the chart of a case's heat maps, if it has any, which show the `wanted` metric, or else regret or obj."""
    runs = list(chain.from_iterable(methods.values()))
    metric = next((name for name in (wanted, "regret") if name and any(name in run for run in runs)), "obj")
    # Beside a tuning sweep, a mere pair of variants is no grid worth a map.
    least_cells = 3 if case.trials else 2
    maps = [each for each in _maps(case, methods, metric) if each.values.size >= least_cells]
    if maps:
        caption = _CAPTION.format(average=case.average.name)
        caption += " A red frame marks tuning's choice." if kind == "tuning" else f" {caveats(case.entries)}"
        title = f"{case.label}: {case.average.name} {metric} of the {kind} runs"
        yield Chart(
            f"{kind}_{slug(case.label)}", title, caption.strip(), maps=maps, has_files=not case.is_swept
        )


def grid_maps(results: GroupedRuns, metric: str | None) -> Iterator[Chart]:
    """Yield a heat map of the final runs for each of the first cases in which a method's keys varied."""

    def charts(case: Case) -> Iterator[Chart]:
        """Yield the case's chart, if a method's keys varied in it."""
        tunings = {(_method_label(entry.row), entry.row.get("tuned")) for entry in case.entries}
        is_mixed = len(tunings) > len({method for method, _ in tunings})
        methods: dict[str, list[Row]] = {}
        for entry in case.entries:
            tuned = f" (tuned {', '.join(entry.tuned_keys)})" if is_mixed and entry.tuned_keys else ""
            methods.setdefault(_method_label(entry.row) + tuned, []).extend(entry.runs)
        return _chart("grid", case, methods, metric)

    return islice(chain.from_iterable(map(charts, results.cases)), _MOST_CASES)


def tuning_maps(results: GroupedRuns) -> Iterator[Chart]:
    """Yield a heat map of the tuning runs for each of the first cases that were tuned on a grid.

    The trials of an adaptive or a random search lie on no common grid, and get none.
    """

    def search(row: Row) -> tuple[str, str]:
        """Return a run's estimator and tuned keys, which identify the tuning search that it belongs to."""
        return row["estimator"], row.get("tuned", "")

    def charts(case: Case) -> Iterator[Chart]:
        """Yield the case's chart, if it was tuned on a grid."""
        gridless = {search(e.row) for e in case.entries if e.tuning and e.tuning.search != "grid"}
        trials = sorted((run for run in case.trials if search(run) not in gridless), key=paper_order)
        return _chart("tuning", case, group_by(trials, _method_label), None)

    return islice(chain.from_iterable(map(charts, results.cases)), _MOST_CASES)
