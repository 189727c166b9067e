"""Expanding grids into settings. A key that a cell's estimator or problem lacks is left out of that cell."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from zobench.config.axes import Axis, cell_count, cells, intervals_of, keys_of, values_of, without
from zobench.config.builder import SettingBuilder
from zobench.config.overrides import plain_value
from zobench.config.random_search import random_cells
from zobench.config.setting import Setting
from zobench.config.sweep import THEORY_NEEDS, TuningSpec
from zobench.config.tuning import TuningGroup, tuning_metric
from zobench.config.yaml_files import Config
from zobench.errors import InputError

_TRIALS, _METRIC = 3, "obj_sampled"  # for a grid to tune on, unless sweep.tune says otherwise


class Branch(NamedTuple):
    """The part of a grid that has one choice of config files, such as (pricing, ga), with the axes that apply to it."""

    cell: Config
    axes: list[Axis]
    tuning_axes: list[Axis]
    may_tune: bool  # False in a block that says `tune: false`


def branches(
    builder: SettingBuilder, axes: list[Axis], tuning: TuningSpec | None, given: list[Axis]
) -> Iterator[Branch]:
    """Yield a `Branch` for each combination of config files that the axes choose, such as (pricing, ga).

    `axes` are the block's, and `given` the command line's. Those replace the sweep's, in the grid or in tuning.
    """
    blocks_estimators = values_of(axes, "estimator")
    axes = without(axes, keys_of(given))
    choosing = [each for each in axes + given if any(map(builder.needs_composing, each.keys))]
    choosing.sort(key=lambda each: "problem" not in each.keys)  # the problem varies slowest
    for cell in cells(choosing, {}):
        tuned = tuning.axes(builder.templates(cell)["estimator"].name) if tuning else []
        tuned = without(tuned, [*keys_of(axes), *cell])
        given_to_tune = [each for each in given if each.keys[0] in keys_of(tuned) or intervals_of([each])]
        tuned = without(tuned, keys_of(given)) + given_to_tune
        untuned = [each for each in axes + given if each not in choosing and each not in given_to_tune]

        # If the optimizer is tuned too, a key stays as long as one of the optimizers takes it.
        options = list(cells([each for each in tuned if "optimizer" in each.keys], cell))
        keys = keys_of(untuned + tuned)
        lacking = [key for key in keys if not any(builder.takes(option, key) for option in options)]
        is_other_estimator = blocks_estimators and plain_value(cell["estimator"]) not in blocks_estimators
        if is_other_estimator and "estimator.label" not in keys_of(given):
            lacking.append("estimator.label")  # the block's label names another method
        yield Branch(cell, without(untuned, lacking), without(tuned, lacking), may_tune=tuning is not None)


def count_runs(found: list[Branch], seeds: int, tuning: TuningSpec) -> int:
    """Return the number of runs, tuning trials included, that the branches `found` will make. No setting is built."""
    total = 0
    for branch in found:
        candidates = (tuning.samples or cell_count(branch.tuning_axes)) if branch.tuning_axes else 0
        total += cell_count(branch.axes) * (seeds + candidates * (tuning.trials or _TRIALS))
    return total


def expand(
    builder: SettingBuilder, branch: Branch, tuning: TuningSpec, experiment: str
) -> Iterator[Setting | TuningGroup]:
    """Yield, for each combination of the branch's values, its `Setting`, or a `TuningGroup` of candidates to tune."""
    ranges = intervals_of(branch.tuning_axes)
    if ranges and not tuning.samples:
        raise InputError(
            f"{next(iter(ranges))} is an interval, which has no list of values. Add sweep.tune.samples=20 for a "
            "random search, or list the values."
        )
    for cell in cells(branch.axes, branch.cell):
        options = _candidates(builder, branch.tuning_axes, cell, tuning.samples)
        _check_theory_needs(experiment, options[0])
        distinct = {tuple(part.digest for part in option.parts) for option in options}
        if len(distinct) == 1 and not ranges:  # there is nothing to choose
            yield replace(options[0], experiment=experiment) if experiment else options[0]
            continue
        keys = tuple(keys_of(branch.tuning_axes))
        trials = [replace(option, phase="tune", tuned=keys, experiment=experiment) for option in options]
        yield TuningGroup(
            list({trial.content_id: trial for trial in trials}.values()),
            tuning_metric(options[0].problem, tuning.metric or _METRIC),
            tuning.trials or _TRIALS,
            "random" if tuning.samples else "grid",
            ranges,
        )


def _check_theory_needs(experiment: str, setting: Setting) -> None:
    """Raise `InputError` if the theory report `experiment` needs a metric that the setting's problem lacks."""
    problem, part = setting.problem, setting.parts[0]
    for metric, method in THEORY_NEEDS.get(experiment, {}).items():
        if not problem.metric(metric):
            hint = "Choose problem=location, or a zobench.Problem of your own."
            if part.template.is_users and not part.template.is_simulator:
                hint = f"Give {type(problem).__name__} that method."
            raise InputError(
                f"this sweep measures {metric}, for which problem {part.name} needs the method {method}. {hint}"
            )


def _candidates(
    builder: SettingBuilder, axes: list[Axis], cell: Config, samples: int | None
) -> list[Setting]:
    """Return the settings that tuning compares: all on the grid `axes`, or up to `samples` quasi-random ones.

    The quasi-random search passes over repeats, and over settings that cannot run.
    """
    if not (samples and axes):
        return [builder.setting(option) for option in cells(axes, cell)]

    def is_whole(key: str) -> bool:
        """True if the dotted `key` takes only whole numbers."""
        group, _, name = key.partition(".")
        return group in builder.templates(cell) and builder.templates(cell)[group].takes_whole_numbers(name)

    found: dict[str, Setting] = {}
    for option in random_cells(axes, cell, samples, is_whole):
        setting = builder.setting(option)
        if not setting.skip:
            found.setdefault(setting.content_id, setting)
        if len(found) == samples:
            break
    return list(found.values()) or [setting]  # if none can run, the last one says why
