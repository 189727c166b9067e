"""Giving each figure of a sweep's `reference:` to the one setting that it is for."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from zobench.config.axes import Axis, keys_of
from zobench.config.builder import SettingBuilder
from zobench.config.names import CHOICES, RUN_KEYS, is_command_key, root_of
from zobench.config.reference import ReferenceCell
from zobench.config.setting import Setting
from zobench.config.sweep import Sweep
from zobench.config.tuning import TuningGroup, first_setting
from zobench.config.yaml_files import Config, flatten
from zobench.core.evaluation import CUMULATIVE_OBJ, CUMULATIVE_REGRET
from zobench.errors import InputError, unknown
from zobench.store.labels import method_name
from zobench.store.published import PublishedFigure

Entry = Setting | TuningGroup


def protocol_changes(builder: SettingBuilder, sweep: Sweep, given: list[Axis]) -> list[str]:
    """Return the keys that the user has changed in a sweep so that its runs no longer match its published results.

    Choosing among the sweep's own methods, cases and seeds is no change. The keys of the command line count, and so
    do those of the user's configs, unless the reference is the user's own.
    """
    composition, changed = builder.outline({}).composition, {*keys_of(given), *builder.common}
    in_files = [key for file in composition.files if file.is_users for key in file.keys]
    if not any(key.startswith("sweep.reference") for key in in_files):
        changed |= composition.users_keys
        if sweep.reference:  # it may be inherited by a sweep of the user's
            changed |= _inheriting_keys(in_files, {figure.method for figure in sweep.reference})
    changed -= {"estimator", *_choosing_keys(sweep)}
    read = {key for key in changed if not is_command_key(key) and composition.interpolates(root_of(key))}
    return sorted(
        key
        for key in changed
        if root_of(key) in CHOICES or key in (*RUN_KEYS, *read) or key.startswith("sweep.")
    )


def _choosing_keys(sweep: Sweep) -> set[str]:
    """Return the keys whose values choose among the rows of the published table."""
    if not sweep.reference:
        return {*keys_of([each for each in sweep.blocks[0].axes if len(each.values) > 1])}
    rows = [set(figure.keys) for figure in sweep.reference]
    # The rows of another problem lack a problem's key, and its runs do too.
    return set.intersection(*rows) | {key for row in rows for key in row if key.startswith("problem.")}


def _inheriting_keys(keys: list[str], published: Collection[str]) -> set[str]:
    """Return the config keys that a user's files override in a sweep that they inherit, given the `keys` they set.

    The seeds do not count, nor does the tuning of methods that are not `published`.
    """
    found = set()
    for key in keys:
        before, _, after = key.partition("sweep.tune.by_estimator.")
        is_unpublished = not before and {*root_of(after).split(",")}.isdisjoint({*published, "other"})
        if key.startswith("sweep.") and key != "sweep.seeds" and not is_unpublished:
            found.add(key.removeprefix("sweep.grid.").removeprefix("sweep.set."))
    return found


def with_figures(
    entries: list[Entry], figures: list[ReferenceCell]
) -> tuple[list[Entry], list[ReferenceCell]]:
    """Return `entries` with their published results attached, and the published results that match no entry."""
    distinct = {setting.content_id: setting for setting in map(first_setting, entries)}
    keys = {setting: _keys(setting) for setting in distinct.values()}
    known = {key for own in keys.values() for key in own}
    by_setting: dict[str, list[PublishedFigure]] = defaultdict(list)
    unmatched = []
    for figure in figures:
        for key in figure.keys:
            is_of_method = root_of(key) in ("estimator", "optimizer")  # which this command may not run
            if key not in known and not is_of_method:
                raise unknown("key in a row of sweep.reference:", key, known)
        in_row = [
            s for s, own in keys.items() if all(_is_same_value(own.get(k), v) for k, v in figure.keys.items())
        ]
        if setting := _only_setting(figure, in_row, keys):
            own, published = by_setting[setting.content_id], _published_for(figure, setting)
            if any(each.metric == published.metric for each in own):
                raise InputError(f"sweep.reference has two figures for {describe(figure)}. Take one out.")
            own.append(published)
        else:
            unmatched.append(figure)
    return [
        _with_published(entry, by_setting[first_setting(entry).content_id]) for entry in entries
    ], unmatched


def describe(figure: ReferenceCell) -> str:
    """Return the name of a published result for a message, such as `ga (week 8)`."""
    return f"{figure.method} ({figure.with_heading('').heading})"


def _keys(setting: Setting) -> Config:
    """Return the setting's values by their dotted keys, with the choice of each group under the group's name."""
    return (
        flatten(setting.top_level)
        | flatten(setting.config)
        | {part.group: part.name for part in setting.parts}
    )


def _is_same_value(ours: Any, written: Any) -> bool:
    """True if a setting's value equals the one that a row has, as numbers if both can be read so."""
    try:
        return float(ours) == float(written)  # YAML reads `1e-3` as text
    except (TypeError, ValueError):
        return bool(ours == written)


def _only_setting(
    figure: ReferenceCell, in_row: list[Setting], keys: dict[Setting, Config]
) -> Setting | None:
    """Return the one setting of `in_row` that a published result is for, or None; raise if several fit.

    The result's method is matched with the settings' labels, or else with their estimators.
    """
    labelled = [
        each
        for each in in_row
        if figure.method == method_name({"estimator": each.method.name, "label": each.parts[1].label})
    ]
    found = labelled or [each for each in in_row if figure.method == each.method.name]
    if len(found) > 1:
        first, second = (keys[each] for each in found[:2])
        key = next((key for key in first if first[key] != second.get(key)), "tuning")
        raise InputError(
            f"in sweep.reference, {describe(figure)} fits {len(found)} settings, which differ in {key}. Add that key "
            "to the row, or give each setting an estimator.label and name it by that."
        )
    return found[0] if found else None


def _published_for(figure: ReferenceCell, setting: Setting) -> PublishedFigure:
    """Return the published result with its full heading, raising if the setting's problem lacks its metric."""
    name, valid = figure.published.metric, [*setting.problem.metric_names, CUMULATIVE_OBJ, CUMULATIVE_REGRET]
    metric = setting.problem.metric(name)
    if metric is None and name not in valid:
        raise unknown("metric in sweep.reference:", name, valid)
    return figure.with_heading(metric.label if metric else "")


def _with_published(entry: Entry, published: list[PublishedFigure]) -> Entry:
    """Return a copy of a setting with the `published` results attached, or of a tuning group with them on each
    candidate.
    """
    if isinstance(entry, Setting):
        return replace(entry, published=tuple(published))
    return replace(entry, candidates=[replace(each, published=tuple(published)) for each in entry.candidates])
