"""How the methods were run and tuned, and where that may have been unfair to one."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from zobench.core.words import format_count
from zobench.report.defaults import OMITTED, built_in_defaults
from zobench.report.grouping import Entry, GroupedRuns, TuningProtocol, case_key, value_order
from zobench.report.table import Table
from zobench.store.labels import (
    MAIN_KEYS,
    differing_keys,
    group_by,
    is_estimator_key,
    is_method_key,
    method_name,
    without_point_zero,
)

_EDGE = "†"
_MOST_NAMED = 12  # methods in a note


def is_adaptive(entry: Entry) -> bool:
    """True if the entry was tuned by an adaptive search, which widens its grid of values by itself."""
    return entry.tuning is not None and entry.tuning.search == "adaptive"


def keys_at_edge(entry: Entry) -> list[str]:
    """Return the keys for which tuning chose the least or the greatest number of a grid that could go on."""
    if entry.tuning is None:
        return []
    found = []
    for key, cells in entry.tuning.grid.items():
        if key in entry.tuning.ranges:
            continue
        numbers = sorted({value_order(cell)[0] for cell in cells} - {math.inf})
        chosen = value_order(entry.row.get(key, ""))[0]
        least_possible = 1 if key in ("N", "m") else 0
        if len(numbers) > 1 and chosen in (numbers[0], numbers[-1]) and chosen != least_possible:
            found.append(key)
    return found


def _tuned_on_fewer(entries: list[Entry]) -> dict[str, str]:
    """Return the methods whose tuning tried fewer settings than another's on the same case, as {label: "3 against 6"}.

    Adaptive searches follow one rule, so among themselves their counts do not matter.
    """
    found: dict[str, str] = {}
    for rivals in group_by(entries, lambda entry: case_key(entry.row)).values():
        counts = {e: e.tuning.settings if e.tuning else 0 for e in rivals if not e.is_skipped}
        most_of_all = max(counts.values(), default=0)
        most_fixed = max((count for entry, count in counts.items() if not is_adaptive(entry)), default=0)
        for entry, count in counts.items():
            most = most_fixed if is_adaptive(entry) else most_of_all
            if count < most:
                found[entry.label] = f"{count or 'none'} against {most}"
    return found


def _sharing_a_step_size(entries: list[Entry]) -> list[str]:
    """Return the names of the estimators that ran with several settings, all with the same untuned step size."""

    def family(entry: Entry) -> tuple[str, str, str]:
        """Return what the settings of one method on one case share."""
        return method_name(entry.row), entry.row["case_id"], entry.row.get("optimizer", "")

    fixed = (e for e in entries if "step_size" in e.row and "step_size" not in e.tuned_keys)
    names = []
    for (name, _, _), own in group_by(fixed, family).items():
        rows, tuned = [entry.row for entry in own], {key for entry in own for key in entry.tuned_keys}
        varied = differing_keys(rows, is_method_key)
        if "step_size" not in varied and any(is_estimator_key(key) for key in set(varied) - tuned):
            names.append(name)
    return list(dict.fromkeys(names))


def _abbreviate(names: Iterable[str]) -> str:
    """Return the first few distinct names joined by commas, with a count of the rest, as in "a, b and 3 more"."""
    distinct = list(dict.fromkeys(names))
    rest = len(distinct) - _MOST_NAMED
    return ", ".join(distinct[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")


def caveats(entries: list[Entry]) -> str:
    """Return sentences on what may make a comparison of these methods unfair, such as unequal tuning, or ""."""
    fewer = _abbreviate(f"{label} ({counts})" for label, counts in _tuned_on_fewer(entries).items())
    at_edge = _abbreviate(entry.label for entry in entries if keys_at_edge(entry))
    marks = {"Tuned on fewer settings than a rival": fewer, "A choice at the edge of its grid": at_edge}
    sentences = [f"{mark}: {methods}." for mark, methods in marks.items() if methods]
    if sharing := _abbreviate(_sharing_a_step_size(entries)):
        sentences.append(
            f"For {sharing}, the settings share one step size, which may suit only some of them."
        )
    return " ".join(sentences)


def wild_means_note(entries: list[Entry], metric: str) -> str:
    """Return a note that names the methods whose mean `metric` a few extreme runs dominate, or "" if there are none."""
    names = _abbreviate(entry.label for entry in entries if entry.is_wild(metric))
    if not names:
        return ""
    return f"Wild runs make most of the mean {metric} of {names}. --average median shows a typical run."


def tuning_luck_note(entries: list[Entry]) -> str:
    """Return a note that p-values ignore the randomness of tuning, or "" if none of these methods was tuned."""
    if not any(entry.tuned_keys for entry in entries):
        return ""
    return "p leaves out the luck of tuning: other tuning seeds might have chosen other settings."


def _non_default_keys(entry: Entry, is_wanted: Callable[[str], bool]) -> list[str]:
    """Return the entry's keys that pass `is_wanted` and are neither at their defaults nor tuned."""
    row, tuned = entry.row, entry.tuned_keys
    defaults = built_in_defaults(row.get("problem"), row.get("estimator"), row.get("optimizer"))
    untuned = (key for key in row if is_wanted(key) and key not in tuned)
    return [
        key for key in untuned if without_point_zero(row[key]) != without_point_zero(defaults.get(key, ""))
    ]


def _is_method_column(key: str) -> bool:
    """True if the column holds a method's setting or the name of its update rule."""
    return is_method_key(key) or key == "optimizer"


def _is_problem_column(key: str) -> bool:
    """True if the column holds a setting of the problem or of the evaluation, or the week."""
    return key.startswith(("problem.", "evaluation.", "week"))


def _format_values(values: dict[str, list[str]], separator: str = ", ") -> str:
    """Return keys with their distinct values in order, as in "mu = 0.1, 0.5; N = 10"."""
    return "; ".join(
        f"{key.partition('.')[2] or key} = {separator.join(sorted({*map(without_point_zero, cells)}, key=value_order))}"
        for key, cells in values.items()
    )


def _describe_settings(entries: list[Entry], is_wanted: Callable[[str], bool]) -> str:
    """Return a sentence with the values of each key that passes `is_wanted` and is not always at its default, or ""."""
    keys = dict.fromkeys(key for entry in entries for key in _non_default_keys(entry, is_wanted))
    values = {key: [entry.row.get(key, OMITTED.get(key, "default")) for entry in entries] for key in keys}
    return f"Settings: {_format_values(values)}." if values else ""


def _describe_seeds(entries: list[Entry]) -> str:
    """Return a sentence that counts and lists the entries' seeds, such as "5 seeds (0 to 4)."."""
    seeds = sorted({int(run["seed"]) for entry in entries for run in entry.runs})
    is_range = len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1
    listed = f"{seeds[0]} to {seeds[-1]}" if is_range else ", ".join(map(str, seeds))
    return f"{format_count(len(seeds), 'seed')} ({listed})."


def _describe_budget(entries: list[Entry]) -> str:
    """Return a sentence that lists the entries' distinct budgets, in samples or in steps."""
    sizes = {(int(float(e.row.get("steps", e.row["budget"]))), "steps" in e.row) for e in entries}
    return f"Budget: {', '.join(format_count(n, 'step' if in_steps else 'sample') for n, in_steps in sorted(sizes))}."


def _describe_grid(tuning: TuningProtocol) -> str:
    """Return text that lists the values that tuning tried for each key, or the ends of the key's range."""
    return "; ".join(
        _format_values({key: cells}, " to " if key in tuning.ranges else ", ")
        for key, cells in tuning.grid.items()
    )


def _describe_adaptive_tuning(tunings: list[TuningProtocol]) -> str:
    """Return one sentence that sums up several adaptive tuning searches: their sizes, metric and ranges of values."""
    counts = sorted({own.settings for own in tunings})
    spans = {}
    for key in dict.fromkeys(key for own in tunings for key in own.grid):
        cells = sorted({cell for own in tunings for cell in own.grid.get(key, ())}, key=value_order)
        spans[key] = [cells[0], cells[-1]]
    tried = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    return (
        f"Each setting was tuned by a search that widens by itself, on {tried} values with "
        f"{format_count(tunings[0].trials, 'trial')} each on other seeds, by {tunings[0].metric}: "
        f"{_format_values(spans, ' to ')}."
    )


def _describe_tuning(entries: list[Entry]) -> Iterator[str]:
    """Yield sentences on how these entries were tuned, and on choices at the edge of a grid."""
    adaptive = (
        entry.tuning for entry in entries if entry.tuning and is_adaptive(entry) and not entry.is_skipped
    )
    for alike in group_by(adaptive, lambda own: (own.trials, own.metric)).values():
        yield _describe_adaptive_tuning(alike)
    fixed = [entry.tuning for entry in entries if entry.tuning and not is_adaptive(entry)]
    for own in fixed:
        noun = "quasi-random setting" if own.search == "random" else "setting"
        trials = f"{format_count(own.settings, noun)}, with {format_count(own.trials, 'trial')} each"
        yield f"Tuned on {trials} on other seeds, by {own.metric}: {_describe_grid(own)}."
    for key, times in Counter(key for entry in entries for key in keys_at_edge(entry)).items():
        where = f" in {times} of {len(entries)} cases" if len(entries) > 1 else ""
        yield f"{key.partition('.')[2] or key} is at the edge of its grid{where}."


def _group_into_rows(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Return the entries grouped into rows of the protocol table, by each row's label.

    An estimator's adaptively tuned settings share one row.
    """
    heading: dict[Entry, str] = {}
    for name, own in group_by(filter(is_adaptive, entries), lambda entry: method_name(entry.row)).items():
        if (count := len({entry.label for entry in own})) > 1:
            heading |= dict.fromkeys(own, f"{name}, {count:,} settings")
    return group_by(entries, lambda entry: heading.get(entry, entry.label))


def protocol_table(results: GroupedRuns) -> Iterator[Table]:
    """Yield the table that says in words what each method was given: budget, seeds, settings and tuning."""
    groups = group_by((entry for _, entry in results.entries), lambda entry: entry.row["problem"])
    groups |= {f"theory_{name}": settings for name, settings in results.experiments.items() if settings}
    rows = []
    for problem, entries in groups.items():
        seeds, fewer = _describe_seeds(entries), _tuned_on_fewer(entries)
        rows.append(
            [
                problem,
                "all",
                f"{_describe_budget(entries)} {seeds} {_describe_settings(entries, _is_problem_column)}".strip(),
            ]
        )
        for label, own in _group_into_rows(entries).items():
            sentences = [_describe_settings(own, _is_method_column), *dict.fromkeys(_describe_tuning(own))]
            if _describe_seeds(own) != seeds:
                sentences.append(f"Only {_describe_seeds(own)}")
            if label in fewer:
                sentences.append(f"Tuned on fewer settings than a rival: {fewer[label]}.")
            rows.append([problem, label, " ".join(filter(None, sentences)) or "Its defaults."])
    note = "Any other setting has zobench's default."
    if results.left_out:
        note += f" Run, but not chosen for this report: {', '.join(dict.fromkeys(results.left_out))}."
    if rows:
        is_notable = bool(results.left_out) or any(e.tuning for own in groups.values() for e in own)
        header = ["problem", "method", "protocol"]
        yield Table(
            "protocol", "Protocol", header, rows, note, labels=3, in_terminal=is_notable, has_prose=True
        )


def settings_table(results: GroupedRuns) -> Iterator[Table]:
    """Yield the table of each method's main and tuned settings on each case, and of its tuning's samples."""
    header = ["case", "method", *MAIN_KEYS, "also tuned", "tuning samples"]

    def cells(entry: Entry, marked: list[str]) -> list[str]:
        """Return an entry's cells after the case, with a dagger on the `marked` keys."""
        shown = {key: without_point_zero(value) for key, value in entry.row.items()}
        shown |= {key: shown[key] + _EDGE for key in marked if key in shown}
        others = [key for key in shown.get("tuned", "").split() if key not in MAIN_KEYS and key in shown]
        chosen = " ".join(f"{key}={shown[key]}" for key in others)
        return [
            entry.label,
            *(shown.get(key, "") for key in MAIN_KEYS),
            chosen,
            shown.get("tuning_samples", "0"),
        ]

    rows = [[case.label, *cells(entry, keys_at_edge(entry))] for case, entry in results.entries]
    if rows:
        data = [[*header, "at the edge"]]
        data += [
            [case.label, *cells(entry, []), " ".join(keys_at_edge(entry))] for case, entry in results.entries
        ]
        note = f"{_EDGE} is at the edge of its grid." if any(row[-1] for row in data[1:]) else ""
        is_tuned = any(entry.tuning for _, entry in results.entries)
        yield Table(
            "hyperparameters",
            "Settings of the final runs",
            header,
            rows,
            note,
            labels=2,
            data=data,
            in_terminal=is_tuned,
        )
