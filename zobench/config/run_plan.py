"""The plan of all the runs of one command, which is checked before any of them starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from zobench.config.axes import UNSET, Axis, cells, without
from zobench.config.builder import SettingBuilder
from zobench.config.cell_checks import default_values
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


class PlanSize(NamedTuple):
    """How many runs a plan has, and the most samples that they can take."""

    runs: int
    samples: int  # that the methods take
    evaluation_samples: int  # that measure their results


@dataclass(frozen=True)
class RunPlan:
    """All that one command is to run, and where.

    Each entry makes one final run for each seed. A `Setting` does so as it stands, and a `TuningGroup` once tuning
    has picked one of its candidates.
    """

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
        """The groups of candidate settings, from each of which tuning picks one for the final runs."""
        return [entry for entry in self.entries if isinstance(entry, TuningGroup)]

    @property
    def untuned(self) -> list[Setting]:
        """The settings that run without tuning."""
        return [entry for entry in self.entries if isinstance(entry, Setting)]

    def size(self) -> PlanSize:
        """Return the number of runs, tuning trials included, and the most samples that they can take.

        A search for a step size counts as if it kept to its first range.
        """
        jobs = [(setting, len(self.seeds), True) for setting in self.untuned]  # a setting, its runs, is_final
        for group in self.tuning_groups:
            jobs += [(setting, group.trials, False) for setting in group.candidates]
            later_candidates = group.expected_count - len(group.candidates)
            jobs.append((group.candidates[0], later_candidates * group.trials, False))
            possible_winner = min(group.candidates, key=lambda setting: bool(setting.skip))
            jobs.append((possible_winner, len(self.seeds), True))
        runnable = [(setting, runs, is_final) for setting, runs, is_final in jobs if not setting.skip]
        return PlanSize(
            runs=sum(runs for _, runs, _ in jobs),
            samples=sum(setting.budget * runs for setting, runs, _ in runnable),
            evaluation_samples=sum(
                setting.evaluation.cost(is_final) * runs for setting, runs, is_final in runnable
            ),
        )


def make_run_plan(request: Request | Sequence[str]) -> RunPlan:
    """Return the plan for a request or a list of overrides. A faulty key or value raises `InputError`."""
    if not isinstance(request, Request):
        request = Request(list(request))
    if request.saved:
        request = request.with_edits(_edits_in_saved_config(request))
    composer = request.composer()
    given, is_multirun = _overrides(request, composer)
    builder = _first_builder(composer, given, is_multirun)
    # A group such as `+experiment=a,b` can bring in a sweep, so each of its choices is an experiment of its own.
    experiment_axes = [
        each for each in given.axes if each.keys[0] not in CHOICES and builder.needs_composing(each.keys[0])
    ]
    experiments = [
        make_experiment(request, builder.with_common(cell), without(given.axes, cell))
        for cell in cells(experiment_axes, {})
    ]
    entries = _distinct_entries(experiments, request.tunes_step_sizes)
    settings = [first_setting(entry) for entry in entries]
    composition = builder.outline({}).composition
    command = command_values(settings, composition.choices.get("sweep"))
    config = settings[0].config | settings[0].top_level | command
    if isinstance(entries[0], TuningGroup) and entries[0].search == "adaptive":
        config = with_values(config, {"optimizer.step_size": None})  # tuning will choose it
    plan = RunPlan(
        entries=entries,
        seeds=seed_list(command["seeds"]),
        n_jobs=command["n_jobs"],
        parallel=command["parallel"],
        out=Path(command["out"]),
        config=config | request.record(_swept_values(given.axes), experiments[-1].raw_sweep),
        hydra=composition.hydra,
        is_n_jobs_set="n_jobs" in builder.common or command["n_jobs"] != default_values()["n_jobs"],
        max_time=command["max_time"],
        notes=[
            *(note for each in experiments for note in each.notes),
            *step_size_notes(entries),
            *_unused_common_numbers_note(settings),
        ],
    )
    check_run_count(plan.size().runs)
    return plan


def _edits_in_saved_config(request: Request) -> Config:
    """Return the values in a results folder's config.yaml that differ from what its saved command gives today.

    Each was edited in by the user, or was a default that has changed since.
    """
    today = flatten(make_run_plan(replace(request, arguments=[], saved={})).config)
    return {key: value for key, value in flatten(request.saved).items() if today.get(key, value) != value}


def _overrides(request: Request, composer: Composer) -> tuple[Overrides, bool]:
    """Return the command's parsed overrides, and whether it is a multirun.

    The config can make it one, with `hydra.mode`, and can add overrides, with `hydra.sweeper.params`.
    """
    words = request.overrides
    if request.is_one_run:
        return parse(words, None), False
    given = parse(words, True, composer.options)
    hydra = _first_builder(composer, given, True).outline({}).composition.hydra
    if request.multirun or asks_for_multirun(hydra) or "sweep" in map(key_of, words):
        return parse([*swept_overrides(hydra), *words], True, composer.options), True
    return parse(words, False), False


def _first_builder(composer: Composer, given: Overrides, is_multirun: bool) -> SettingBuilder:
    """Return a `SettingBuilder` that starts from the command-wide keys and the first config chosen in each group."""
    builder = SettingBuilder(composer, {}, given.added, is_multirun)
    first = next(cells(given.axes, {}))
    return builder.with_common(
        {k: v for k, v in first.items() if is_command_key(k) or builder.needs_composing(k)}
    )


def _distinct_entries(experiments: list[Experiment], tunes_step_sizes: bool) -> list[Setting | TuningGroup]:
    """Return the settings and tuning groups of all experiments, each only once, and raise if none of them can run.

    A step size that suits one μ, N or m is far off for another. So if the command compares those, each setting gets
    a tuning group for its own step size.
    """
    untuned = [entry for each in experiments for entry in each.entries if isinstance(entry, Setting)]
    needs_step_sizes = tunes_step_sizes and compares_estimator_keys(untuned)
    distinct: dict[tuple[str, ...], Setting | TuningGroup] = {}
    is_any_runnable = False
    all_entries = [entry for each in experiments for entry in each.final_entries(needs_step_sizes)]
    for entry in all_entries:
        settings = entry.candidates if isinstance(entry, TuningGroup) else [entry]
        distinct.setdefault(tuple(setting.content_id for setting in settings), entry)
        is_any_runnable |= not all(setting.skip for setting in settings)
    entries = list(distinct.values())
    if not is_any_runnable:
        raise InputError(first_setting(entries[0]).skip)
    return entries


def _unused_common_numbers_note(settings: list[Setting]) -> list[str]:
    """Return a list with one note that names the methods for which common random numbers change nothing, or []."""
    names = dict.fromkeys(
        each.method.name
        for each in settings
        if each.problem.common_random_numbers and not each.method.build().compares_points(each.problem.d)
    )
    if not names:
        return []
    return [f"common random numbers change nothing for {', '.join(names)}: a step has one point."]


def _swept_values(axes: list[Axis]) -> Config:
    """Return the values of each key that the command line sweeps, for config.yaml."""
    swept = {}
    for each in axes:
        if len(each.values) > 1:
            for i, key in enumerate(each.keys):
                values = [row[i] for row in each.values if row[i] is not UNSET]
                swept[key] = [value.text if isinstance(value, TypedValue) else value for value in values]
    return swept
