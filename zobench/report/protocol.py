"""How the methods were run and tuned, and where that may have been unfair to one."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any

from zobench.config.folders import catalogue
from zobench.config.yaml_files import load_yaml
from zobench.core.evaluation import FULL
from zobench.core.words import counted
from zobench.report.grouping import Entry, GroupedRuns, value_order
from zobench.report.table import Table
from zobench.store.columns import Row, column_of
from zobench.store.labels import MAIN_KEYS, grouped, is_method_key, tidy

_EDGE = "†"


def edges(entry: Entry) -> list[str]:
    """The keys for which tuning chose the least or the greatest number of a grid that could go on."""
    found = []
    for key, cells in entry.tuning.get("grid", {}).items():
        numbers = sorted({value_order(cell)[0] for cell in cells} - {math.inf})
        chosen, least = value_order(entry.row.get(key, ""))[0], 1 if key in ("N", "m") else 0
        if len(numbers) > 1 and chosen in (numbers[0], numbers[-1]) and chosen != least:
            found.append(key)
    return found


def _outnumbered(entries: list[Entry]) -> dict[str, str]:
    """By label, the methods that were tuned on fewer settings than a rival on the same case."""
    found: dict[str, str] = {}
    for rivals in grouped(entries, lambda entry: entry.row["case_id"]).values():
        counts = {entry.label: entry.tuning.get("settings", 0) for entry in rivals}
        most = max(counts.values())
        found |= {label: f"{n or 'none'} against {most}" for label, n in counts.items() if n < most}
    return found


def caveats(entries: list[Entry]) -> str:
    """For the note of whatever compares these methods."""
    fewer = ", ".join(f"{label} ({counts})" for label, counts in _outnumbered(entries).items())
    at_edge = ", ".join(dict.fromkeys(entry.label for entry in entries if edges(entry)))
    marks = {"Tuned on fewer settings than a rival": fewer, "A choice at the edge of its grid": at_edge}
    return " ".join(f"{mark}: {methods}." for mark, methods in marks.items() if methods)


@cache
def _defaults(group: str, name: str) -> dict[str, Any]:
    """By column. A user's YAML has none, as the reader of a paper cannot look them up."""
    files = catalogue()[group]
    names = ["gd", name] if group == "optimizer" else [name if name in files else "custom"]
    return {
        column_of(f"{group}.{key}"): value if isinstance(value, str) else json.dumps(value)
        for own in names
        for key, value in (load_yaml(files[own]) if own in files else {}).items()
    }


def _stated(row: Row, keys: list[str]) -> Row:
    """Those of its settings that are neither defaults nor tuned."""
    defaults = {"optimizer": "gd"} | {f"evaluation.{key}": str(v) for key, v in FULL._asdict().items()}
    for group in row.keys() & {"problem", "estimator", "optimizer"}:
        defaults |= _defaults(group, row[group])
    keys = [key for key in keys if key not in row.get("tuned", "").split()]
    return {key: row[key] for key in keys if tidy(row[key]) != tidy(defaults.get(key, ""))}


def _listed(values: dict[str, list[str]]) -> str:
    return "; ".join(
        f"{key.partition('.')[2] or key} = {', '.join(sorted({*map(tidy, cells)}, key=value_order))}"
        for key, cells in values.items()
    )


def _settings(entries: list[Entry], of_method: bool) -> str:
    """Each key that is not at its default in some run, with all its values."""
    keys: Row = {}
    for row in (entry.row for entry in entries):
        method = [key for key in row if is_method_key(key) or key == "optimizer"]
        problem = [key for key in row if key.startswith(("problem.", "evaluation.", "week"))]
        keys |= _stated(row, method if of_method else problem)
    values = {key: [entry.row.get(key, "default") for entry in entries] for key in keys}
    return f"Settings: {_listed(values)}." if values else ""


def _seeds(entries: list[Entry]) -> str:
    seeds = sorted({int(run["seed"]) for entry in entries for run in entry.runs})
    is_range = len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1
    listed = f"{seeds[0]} to {seeds[-1]}" if is_range else ", ".join(map(str, seeds))
    return f"{counted(len(seeds), 'seed')} ({listed})."


def _budget(entries: list[Entry]) -> str:
    sizes = {(int(float(e.row.get("steps", e.row["budget"]))), "steps" in e.row) for e in entries}
    return (
        f"Budget: {', '.join(counted(n, 'step' if in_steps else 'sample') for n, in_steps in sorted(sizes))}."
    )


def _tunings(entries: list[Entry]) -> Iterator[str]:
    for own in (each for entry in entries if (each := entry.tuning)):
        trials = f"{counted(own['settings'], 'setting')}, with {counted(own['trials'], 'trial')} each"
        yield f"Tuned on {trials} on other seeds, by {own['metric']}: {_listed(own['grid'])}."
    for key, times in Counter(key for entry in entries for key in edges(entry)).items():
        where = f" in {times} of {len(entries)} cases" if len(entries) > 1 else ""
        yield f"{key.partition('.')[2] or key} is at the edge of its grid{where}."


def protocol(results: GroupedRuns) -> Iterator[Table]:
    groups = grouped((entry for _, entry in results.entries), lambda entry: entry.row["problem"])
    groups |= {f"theory_{name}": settings for name, settings in results.experiments.items() if settings}
    rows = []
    for problem, entries in groups.items():
        seeds, fewer = _seeds(entries), _outnumbered(entries)
        rows.append([problem, "all", f"{_budget(entries)} {seeds} {_settings(entries, False)}".strip()])
        for label, own in grouped(entries, lambda entry: entry.label).items():
            sentences = [_settings(own, True), *dict.fromkeys(_tunings(own))]
            sentences += [f"Only {_seeds(own)}"] if _seeds(own) != seeds else []
            sentences += [f"Tuned on fewer settings than a rival: {fewer[label]}."] if label in fewer else []
            rows.append([problem, label, " ".join(filter(None, sentences)) or "Its defaults."])
    note = "Any other setting has zobench's default."
    if results.left_out:
        note += f" Run, but not chosen for this report: {', '.join(dict.fromkeys(results.left_out))}."
    if rows:
        is_notable = bool(results.left_out) or any(e.tuning for own in groups.values() for e in own)
        header = ["problem", "method", "protocol"]
        yield Table("protocol", "Protocol", header, rows, note, 3, in_terminal=is_notable, has_prose=True)


def hyperparameters(results: GroupedRuns) -> Iterator[Table]:
    header = ["case", "method", *MAIN_KEYS, "also tuned", "tuning samples"]

    def cells(entry: Entry, marked: list[str]) -> list[str]:
        shown = {key: tidy(value) + _EDGE * (key in marked) for key, value in entry.row.items()}
        others = [key for key in shown.get("tuned", "").split() if key not in MAIN_KEYS and key in shown]
        chosen = " ".join(f"{key}={shown[key]}" for key in others)
        return [
            entry.label,
            *(shown.get(key, "") for key in MAIN_KEYS),
            chosen,
            shown.get("tuning_samples", "0"),
        ]

    if rows := [[case.label, *cells(entry, edges(entry))] for case, entry in results.entries]:
        data = [[*header, "at the edge"]]
        data += [[case.label, *cells(entry, []), " ".join(edges(entry))] for case, entry in results.entries]
        note = f"{_EDGE} is at the edge of its grid." if any(row[-1] for row in data[1:]) else ""
        is_tuned = any(entry.tuning for _, entry in results.entries)
        yield Table("hyperparameters", "Settings of the final runs", header, rows, note, 2, data, is_tuned)
