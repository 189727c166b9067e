"""Expanding grids into settings. A key that a cell's estimator or problem lacks is left out of that cell."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from zobench.config.axes import Axis, cell_count, cells, intervals_of, keys_of, without
from zobench.config.builder import SettingBuilder
from zobench.config.random_search import random_cells
from zobench.config.setting import Setting
from zobench.config.sweep import TuningSpec
from zobench.config.tuning import TuningGroup, tuning_metric
from zobench.config.yaml_files import Config
from zobench.errors import InputError

_TRIALS, _METRIC = 3, "obj_sampled"  # for a grid to tune on, unless sweep.tune says otherwise


class Branch(NamedTuple):
    """One choice of groups, with the axes that apply to it."""

    cell: Config
    axes: list[Axis]
    tuning_axes: list[Axis]
    may_tune: bool  # False in a block that says `tune: false`


def branches(
    builder: SettingBuilder, axes: list[Axis], tuning: TuningSpec | None, given: list[Axis]
) -> Iterator[Branch]:
    """`given` are the command line's axes. They replace the sweep's, in the grid or in tuning."""
    named = [
        row[each.keys.index("estimator")] for each in axes if "estimator" in each.keys for row in each.values
    ]
    axes = without(axes, keys_of(given))
    choosing = [each for each in axes + given if any(map(builder.needs_composing, each.keys))]
    choosing.sort(key=lambda each: "problem" not in each.keys)
    for cell in cells(choosing, {}):
        tuned = tuning.axes(builder.templates(cell)["estimator"].name) if tuning else []
        tuned = without(tuned, [*keys_of(axes), *cell])
        retuned = [each for each in given if each.keys[0] in keys_of(tuned) or intervals_of([each])]
        tuned = without(tuned, keys_of(given)) + retuned
        untuned = [each for each in axes + given if each not in choosing and each not in retuned]
        options = list(cells([each for each in tuned if "optimizer" in each.keys], cell))
        keys = keys_of(untuned + tuned)
        lacking = [key for key in keys if not any(builder.takes(option, key) for option in options)]
        is_guest = bool(named) and getattr(cell["estimator"], "value", cell["estimator"]) not in named
        if is_guest and "estimator.label" not in keys_of(given):  # the block's label names another method
            lacking.append("estimator.label")
        yield Branch(cell, without(untuned, lacking), without(tuned, lacking), tuning is not None)


def count_runs(found: list[Branch], seeds: int, tuning: TuningSpec) -> int:
    """The runs that the branches will make, worked out before any setting is built."""
    candidates = [(tuning.samples or cell_count(each.tuning_axes)) * bool(each.tuning_axes) for each in found]
    return sum(
        cell_count(branch.axes) * (seeds + count * (tuning.trials or _TRIALS))
        for branch, count in zip(found, candidates, strict=True)
    )


def expand(
    builder: SettingBuilder, branch: Branch, tuning: TuningSpec, experiment: str
) -> Iterator[Setting | TuningGroup]:
    """For each cell of the branch, its setting, or the group that is to choose one."""
    ranges = intervals_of(branch.tuning_axes)
    if ranges and not tuning.samples:
        raise InputError(
            f"{next(iter(ranges))} is an interval, which has no list of values. Add sweep.tune.samples=20 for a "
            "random search, or list the values."
        )
    for cell in cells(branch.axes, branch.cell):
        options = _candidates(builder, branch.tuning_axes, cell, tuning.samples)
        if len({(*(part.digest for part in each.parts),) for each in options}) == 1 and not ranges:
            yield replace(options[0], experiment=experiment) if experiment else options[0]
            continue
        keys = tuple(keys_of(branch.tuning_axes))
        trials = [replace(option, phase="tune", tuned=keys, experiment=experiment) for option in options]
        yield TuningGroup(
            list({trial.content: trial for trial in trials}.values()),
            tuning_metric(options[0].problem, tuning.metric or _METRIC),
            tuning.trials or _TRIALS,
            "random" if tuning.samples else "grid",
            ranges,
        )


def _candidates(
    builder: SettingBuilder, axes: list[Axis], cell: Config, samples: int | None
) -> list[Setting]:
    """The settings of the whole grid, or `samples` distinct ones from it that can run."""
    if not (samples and axes):
        return [builder.setting(option) for option in cells(axes, cell)]

    def is_whole(key: str) -> bool:
        group, _, name = key.partition(".")
        return group in builder.templates(cell) and builder.templates(cell)[group].takes_whole_numbers(name)

    found: dict[str, Setting] = {}
    for option in random_cells(axes, cell, samples, is_whole):
        if not (setting := builder.setting(option)).skip:
            found.setdefault(setting.content, setting)
        if len(found) == samples:
            break
    return list(found.values()) or [setting]
