"""All that one command is to run, checked before anything does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from zobench.config.axes import UNSET, Axis, cells, without
from zobench.config.builder import SettingBuilder, default_values
from zobench.config.command_keys import command_values, seed_list
from zobench.config.composer import Composer
from zobench.config.experiment import Experiment, check_run_count, make_experiment
from zobench.config.hydra_keys import asks_for_multirun, swept_overrides
from zobench.config.names import CHOICES, is_command_key
from zobench.config.overrides import Overrides, TypedValue, key_of, parse
from zobench.config.request import Request
from zobench.config.setting import Setting
from zobench.config.tuning import TuningGroup, compares_estimator_keys, first_setting, step_size_notes
from zobench.config.yaml_files import Config, flatten, with_values
from zobench.errors import InputError


@dataclass(frozen=True)
class RunPlan:
    entries: list[Setting | TuningGroup]
    seeds: Sequence[int]
    n_jobs: int
    parallel: Config
    out: Path
    config: Config  # resolved, for `--cfg job` and config.yaml
    hydra: Config  # for `--cfg hydra`
    is_n_jobs_set: bool = False  # by the user
    max_time: float | None = None
    notes: Sequence[str] = ()  # to print before the runs

    @property
    def tuning_groups(self) -> list[TuningGroup]:
        return [entry for entry in self.entries if isinstance(entry, TuningGroup)]

    @property
    def untuned(self) -> list[Setting]:
        return [entry for entry in self.entries if isinstance(entry, Setting)]

    def size(self) -> tuple[int, int, int]:
        """The number of runs, the most samples that they can take, and the most that measuring them can."""
        jobs = [(setting, len(self.seeds), True) for setting in self.untuned]
        for group in self.tuning_groups:
            jobs += [(setting, group.trials, False) for setting in group.candidates]
            later = group.expected_count - len(group.candidates)
            jobs.append((group.candidates[0], later * group.trials, False))
            winner = min(group.candidates, key=lambda setting: bool(setting.skip))
            jobs.append((winner, len(self.seeds), True))
        samples = sum(s.budget * runs for s, runs, _ in jobs if not s.skip)
        measuring = sum(s.evaluation.cost(traced) * runs for s, runs, traced in jobs if not s.skip)
        return sum(runs for _, runs, _ in jobs), samples, measuring


def make_run_plan(request: Request | Sequence[str]) -> RunPlan:
    """Compose and check everything that a command asks for."""
    request = request if isinstance(request, Request) else Request(list(request))
    if request.saved:
        # What its own overrides do not give was edited in, or was a default that has changed since.
        now = flatten(make_run_plan(replace(request, arguments=[], saved={})).config)
        request = request.with_edits({k: v for k, v in flatten(request.saved).items() if now.get(k, v) != v})
    composer = request.composer()
    given, is_multirun = _overrides(request, composer)
    builder = _first_builder(composer, given, is_multirun)
    outer = [
        each for each in given.axes if each.keys[0] not in CHOICES and builder.needs_composing(each.keys[0])
    ]
    experiments = [
        make_experiment(request, builder.with_common(cell), without(given.axes, cell))
        for cell in cells(outer, {})
    ]
    entries = _distinct_entries(experiments, request.tunes_step_sizes)
    settings, composition = list(map(first_setting, entries)), builder.outline({}).composition
    command = command_values(settings, composition.choices.get("sweep"))
    config = settings[0].config | settings[0].top_level | command
    if isinstance(entries[0], TuningGroup) and entries[0].search == "adaptive":
        config = with_values(config, {"optimizer.step_size": None})
    plan = RunPlan(
        entries=entries,
        seeds=seed_list(command["seeds"]),
        n_jobs=command["n_jobs"],
        parallel=command["parallel"],
        out=Path(command["out"]),
        config=config | request.record(_varied(given.axes), experiments[-1].raw_sweep),
        hydra=composition.hydra,
        is_n_jobs_set="n_jobs" in builder.common or command["n_jobs"] != default_values()["n_jobs"],
        max_time=command["max_time"],
        notes=[
            *(note for each in experiments for note in each.notes),
            *step_size_notes(entries),
            *_idle_sharing(settings),
        ],
    )
    check_run_count(plan.size()[0])
    return plan


def _overrides(request: Request, composer: Composer) -> tuple[Overrides, bool]:
    """The command's overrides, and whether it is a multirun. The config can make it one, and add to them."""
    words = request.overrides
    if request.is_one_run:
        return parse(words, None), False
    given = parse(words, True, composer.options)
    hydra = _first_builder(composer, given, True).outline({}).composition.hydra
    if request.multirun or asks_for_multirun(hydra) or "sweep" in map(key_of, words):
        return parse([*swept_overrides(hydra), *words], True, composer.options), True
    return parse(words, False), False


def _first_builder(composer: Composer, given: Overrides, is_multirun: bool) -> SettingBuilder:
    """A builder whose cells all have the command's own keys, and the first choice of each group."""
    builder = SettingBuilder(composer, {}, given.added, is_multirun)
    first = next(cells(given.axes, {}))
    return builder.with_common(
        {k: v for k, v in first.items() if is_command_key(k) or builder.needs_composing(k)}
    )


def _distinct_entries(experiments: list[Experiment], tunes_step_sizes: bool) -> list[Setting | TuningGroup]:
    """What the experiments run, each only once.

    A step size that suits one μ, N or m is far off for another. So if the command compares those, each setting is
    to get its own.
    """
    untuned = [entry for each in experiments for entry in each.entries if isinstance(entry, Setting)]
    needs_step_sizes = tunes_step_sizes and compares_estimator_keys(untuned)
    distinct: dict[tuple[str, ...], Setting | TuningGroup] = {}
    is_any_runnable = False
    for entry in (entry for each in experiments for entry in each.final_entries(needs_step_sizes)):
        settings = entry.candidates if isinstance(entry, TuningGroup) else [entry]
        distinct.setdefault(tuple(setting.content for setting in settings), entry)
        is_any_runnable |= not all(setting.skip for setting in settings)
    entries = list(distinct.values())
    if not is_any_runnable:
        raise InputError(first_setting(entries[0]).skip)
    return entries


def _idle_sharing(settings: list[Setting]) -> list[str]:
    """Return a note on the methods that are given common random numbers, and have no use for them."""
    names = dict.fromkeys(
        each.method.name
        for each in settings
        if each.problem.common_random_numbers and not each.method.build().compares_points(each.problem.d)
    )
    if not names:
        return []
    return [f"common random numbers change nothing for {', '.join(names)}: a step has one point."]


def _varied(axes: list[Axis]) -> Config:
    """The values of each key that the command line sweeps, for config.yaml."""
    return {
        key: [
            row[i].text if isinstance(row[i], TypedValue) else row[i]
            for row in each.values
            if row[i] is not UNSET
        ]
        for each in axes
        for i, key in enumerate(each.keys)
        if len(each.values) > 1
    }
