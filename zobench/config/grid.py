"""Expanding grids into settings. A key that a cell's estimator or problem lacks is left out of that cell."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from zobench.config.axes import Axis, cell_count, cells, keys_of, without
from zobench.config.builder import Builder
from zobench.config.setting import Setting
from zobench.config.sweep import Tuning
from zobench.config.yaml_files import Config
from zobench.core import limits
from zobench.core.problem import Metric
from zobench.errors import InputError, unknown
from zobench.store.columns import column_of


@dataclass(frozen=True)
class Contest:
    """Settings of one method on one case, of which tuning picks one for the final runs."""

    candidates: list[Setting]
    metric: Metric
    trials: int

    @property
    def seeds(self) -> range:
        return range(limits.SEED + 1, limits.SEED + 1 + self.trials)

    @property
    def protocol(self) -> str:
        """As JSON, for the report. The folder's trials cannot tell it, as some may be of other grids."""
        keys = self.candidates[0].tuned
        grid = {column_of(key): sorted({each.cell(key) for each in self.candidates}) for key in keys}
        counts = {"trials": self.trials, "settings": len(self.candidates)}
        return json.dumps({"metric": self.metric.name, **counts, "grid": grid}, sort_keys=True)


class Branch(NamedTuple):
    """One choice of groups, with the axes that apply to it."""

    cell: Config
    axes: list[Axis]
    tuning_axes: list[Axis]


def branches(
    builder: Builder, axes: list[Axis], tuning: Tuning | None, given: list[Axis]
) -> Iterator[Branch]:
    """`given` are the command line's axes. They replace the sweep's, in the grid or in tuning."""
    axes = without(axes, keys_of(given))
    choosing = [each for each in axes + given if any(map(builder.needs_composing, each.keys))]
    choosing.sort(key=lambda each: "problem" not in each.keys)
    for cell in cells(choosing, {}):
        tuned = tuning.axes(builder.templates(cell)["estimator"].name) if tuning else []
        tuned = without(tuned, [*keys_of(axes), *cell])
        retuned = [each for each in given if each.keys[0] in keys_of(tuned)]
        tuned = without(tuned, keys_of(given)) + retuned
        untuned = [each for each in axes + given if each not in choosing and each not in retuned]
        options = list(cells([each for each in tuned if "optimizer" in each.keys], cell))
        keys = keys_of(untuned + tuned)
        lacking = [key for key in keys if not any(builder.takes(option, key) for option in options)]
        yield Branch(cell, without(untuned, lacking), without(tuned, lacking))


def count_runs(found: list[Branch], seeds: int, trials: int) -> int:
    tuning = [cell_count(branch.tuning_axes) * trials if branch.tuning_axes else 0 for branch in found]
    return sum(cell_count(branch.axes) * (seeds + more) for branch, more in zip(found, tuning, strict=True))


def expand(
    builder: Builder, found: list[Branch], tuning: Tuning | None, experiment: str
) -> list[Setting | Contest]:
    entries: dict[tuple[str, ...], Setting | Contest] = {}
    for branch in found:
        for cell in cells(branch.axes, branch.cell):
            options = [builder.setting(option) for option in cells(branch.tuning_axes, cell)]
            if tuning is None or len({(*(part.digest for part in each.parts),) for each in options}) == 1:
                setting = replace(options[0], experiment=experiment) if experiment else options[0]
                entries.setdefault((setting.content,), setting)
                continue
            problem = options[0].problem
            if not (metric := problem.metric(tuning.metric)) or not metric.tunable:
                valid = [name for name in problem.metric_names if getattr(problem.metric(name), "tunable", 0)]
                raise unknown("sweep.tune.metric", tuning.metric, valid)
            keys = tuple(keys_of(branch.tuning_axes))
            trials = [replace(option, phase="tune", tuned=keys, experiment=experiment) for option in options]
            distinct = {trial.content: trial for trial in trials}
            contest = Contest(list(distinct.values()), metric, tuning.trials)
            entries.setdefault(tuple(distinct), contest)
    settings = [s for e in entries.values() for s in (e.candidates if isinstance(e, Contest) else [e])]
    if all(setting.skip for setting in settings):
        raise InputError(settings[0].skip)
    return list(entries.values())
