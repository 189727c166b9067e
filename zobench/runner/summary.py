"""The few lines of results that `zobench run` prints at its end."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean, stdev

from zobench.core.ranking import RankKey, rank_key
from zobench.core.words import format_count
from zobench.runner.runner import Runner
from zobench.store.columns import Row
from zobench.store.labels import (
    case_labels,
    commonest_messages,
    format_point,
    group_by,
    method_labels,
    runs_with_answer,
)

_SHOWN = 12  # cases, and settings of each case
_MESSAGES_SHOWN = 3  # of each setting


def _ok_rows(rows: list[Row]) -> list[Row]:
    """Return the rows whose status is `ok`."""
    return [row for row in rows if row["status"] == "ok"]


def _rank(rows: list[Row], sign: int) -> RankKey:
    """Return a sort key for a setting's runs, by which the best setting comes first."""
    return rank_key([float(row["obj"]) if row["status"] == "ok" else math.nan for row in rows], sign)


def _format_objective(value: float) -> str:
    """Return the value with four decimals, or with four digits if it is very small or very large."""
    return f"{value:.4f}" if 0.01 <= abs(value) < 1e6 else f"{value:.4g}"


def _result(rows: list[Row]) -> str:
    """Return a text with the mean ± sd of the runs' objective, and the counts of any runs and samples that failed."""
    values = [float(row["obj"]) for row in _ok_rows(rows)]
    words = [_format_objective(fmean(values)) if values else "no result"]
    if len(values) > 1:
        words.append(f"± {stdev(values):.3g}")
    elif values and float(rows[0].get("obj_se", 0)):
        words.append(f"(standard error {float(rows[0]['obj_se']):.2g})")
    for status, count in Counter(row["status"] for row in rows if row["status"] != "ok").items():
        words.append(f" [{count} of {len(rows)} {status}]")
    if failed := sum(int(row.get("failed_samples", 0)) for row in rows):
        words.append(f" [{format_count(failed, 'sample')} failed]")
    return " ".join(words)


def _remarks(rows: list[Row], names: Sequence[str], sign: int) -> list[str]:
    """Return lines with the best run's x, if its coordinates have `names`, and with the runs' messages."""
    lines = []
    if names and runs_with_answer(rows):
        best = min(runs_with_answer(rows), key=lambda row: sign * float(row.get("obj", 0)))
        which = f"x of seed {best['seed']}" if best["status"] == "ok" else f"x so far, of seed {best['seed']}"
        lines.append(f"{which}: {format_point(names, json.loads(best['x']))}")
    lines += commonest_messages(_ok_rows(rows), len(rows), _MESSAGES_SHOWN)
    if earlier := next((row["continued_from"] for row in rows if "continued_from" in row), None):
        lines.append(f"It went on from the samples of the run with budget={earlier}.")
    return lines


def summary(runner: Runner) -> str:
    """Return the text that ranks the methods' settings on each problem by mean objective, and then counts the runs."""
    cases = group_by(runner.finals, lambda setting: setting.case_id)
    titles = case_labels([settings[0].columns for settings in cases.values()])
    seeds, lines = runner.plan.seeds, []
    for title, settings in list(zip(titles, cases.values(), strict=True))[:_SHOWN]:
        problem = settings[0].problem
        labels = method_labels([each.columns for each in settings], with_chosen=True)
        sign = -1 if problem.maximize else 1
        runs = [(label, runner.rows(setting, seeds)) for label, setting in zip(labels, settings, strict=True)]
        runs.sort(key=lambda each: _rank(each[1], sign))
        width = max(len(label) for label, _ in runs[:_SHOWN])
        lines.append(
            f"{title}: obj, mean ± sd over {len(seeds)} seeds" if len(seeds) > 1 else f"{title}: obj"
        )
        for place, (label, rows) in enumerate(runs[:_SHOWN]):
            lines.append(f"  {label:{width}}  {_result(rows)}")
            names = problem.coordinates if place == 0 else ()  # only the best setting shows its x
            lines += [f"    {line}" for line in _remarks(rows, names, sign)]
        if len(runs) > _SHOWN:
            lines.append(f"  … and {len(runs) - _SHOWN:,} more settings")
    if len(cases) > _SHOWN:
        lines.append(f"… and {len(cases) - _SHOWN:,} more cases")
    return "\n".join([*lines, *_run_counts(runner)])


def _run_counts(runner: Runner) -> list[str]:
    """Return the lines that count the command's runs by status, and say how many were new."""
    statuses = Counter(runner.folder.rows[run_id]["status"] for run_id in runner.folder.expected)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    lines = [
        f"{format_count(statuses.total(), 'run')} ({counts}); {runner.made:,} new, {runner.reused:,} reused."
    ]
    if any(group.search == "adaptive" for group in runner.plan.tuning_groups):
        trials = sum(runner.folder.rows[run_id]["phase"] == "tune" for run_id in runner.folder.expected)
        lines.append(f"{trials:,} of them were tuning trials, which try steps that are too large on purpose.")
    if statuses["stopped"]:
        lines.append(
            f"max_time stopped {statuses['stopped']:,} of them. With the same command a simulator's runs go on, and a "
            "built-in problem's start over."
        )
    return lines
