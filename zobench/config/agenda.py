"""All that one command is to run, checked before anything does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from zobench.config import grid
from zobench.config.axes import UNSET, Axis, axis, cells, keys_of, without
from zobench.config.builder import Builder, usual_values
from zobench.config.composer import Composer
from zobench.config.grid import Branch, Contest
from zobench.config.hydra_keys import asks_for_multirun, swept_overrides
from zobench.config.idle_keys import check_sweep, untuned_keys
from zobench.config.key_checks import KeyChecks
from zobench.config.names import CHOICES, COMMAND_KEYS, RUN_KEYS, TUNING_KEYS, is_command_key, root_of
from zobench.config.overrides import Overrides, key_of, parse
from zobench.config.request import Request
from zobench.config.setting import Setting
from zobench.config.sweep import Sweep, blocks_for, parse_sweep
from zobench.config.yaml_files import Config, flat, has_key, with_values
from zobench.core import checks, limits
from zobench.errors import InputError, unknown


@dataclass(frozen=True)
class Agenda:
    entries: list[Setting | Contest]
    seeds: Sequence[int]
    n_jobs: int
    parallel: Config
    out: Path
    config: Config  # resolved, for `--cfg job` and config.yaml
    hydra: Config  # for `--cfg hydra`
    is_n_jobs_set: bool = False  # by the user
    max_time: float | None = None
    notes: Sequence[str] = ()  # on keys that change nothing

    @property
    def contests(self) -> list[Contest]:
        return [entry for entry in self.entries if isinstance(entry, Contest)]

    @property
    def untuned(self) -> list[Setting]:
        return [entry for entry in self.entries if isinstance(entry, Setting)]

    def size(self) -> tuple[int, int, int]:
        """The number of runs, the most samples that they can take, and the most that measuring them can."""
        jobs = [(setting, len(self.seeds), True) for setting in self.untuned]
        for contest in self.contests:
            jobs += [(setting, contest.trials, False) for setting in contest.candidates]
            winner = min(contest.candidates, key=lambda setting: bool(setting.skip))
            jobs.append((winner, len(self.seeds), True))
        samples = sum(s.budget * runs for s, runs, _ in jobs if not s.skip)
        measuring = sum(s.evaluation.cost(traced) * runs for s, runs, traced in jobs if not s.skip)
        return sum(runs for _, runs, _ in jobs), samples, measuring


class _Experiment(NamedTuple):
    """The runs under one choice of the groups that can bring in a sweep, such as `experiment`."""

    entries: list[Setting | Contest]
    builder: Builder
    sweep: Config
    notes: list[str]


def make_agenda(request: Request | Sequence[str]) -> Agenda:
    """Compose and check everything that a command asks for."""
    request = request if isinstance(request, Request) else Request(list(request))
    if request.saved:
        # What its own overrides do not give was edited in, or was a default that has changed since.
        now = flat(make_agenda(replace(request, arguments=[], saved={})).config)
        request = request.with_edits({k: v for k, v in flat(request.saved).items() if now.get(k, v) != v})
    composer = request.composer()
    given, is_multirun = _overrides(request, composer)
    first = _first_builder(composer, given, is_multirun)
    outer = [
        each for each in given.axes if each.keys[0] not in CHOICES and first.needs_composing(each.keys[0])
    ]
    experiments = [
        _experiment(request, first.with_common(cell), without(given.axes, cell)) for cell in cells(outer, {})
    ]
    entries = [entry for each in experiments for entry in each.entries]
    settings = [entry.candidates[0] if isinstance(entry, Contest) else entry for entry in entries]
    top = _shared_values(settings)
    n_jobs = checks.integer("n_jobs", top["n_jobs"], least=-4096, most=4096)
    if n_jobs == 0:
        raise InputError("n_jobs must not be 0. Give the number of workers, or -1 for all cores.")
    max_time = None if top["max_time"] is None else checks.number("max_time", top["max_time"], above=0)
    parallel, composition = _parallel(top.get("parallel")), first.outline({}).composition
    out = _out(top["out"], composition.choices.get("sweep"), settings)
    whole = {
        "seeds": top["seeds"],
        "n_jobs": n_jobs,
        "parallel": parallel,
        "max_time": max_time,
        "out": str(out),
    }
    own = {key: value for key, value in settings[0].top_level.items() if key not in whole}
    varied = {
        key: [getattr(row[i], "text", row[i]) for row in each.values if row[i] is not UNSET]
        for each in given.axes
        for i, key in enumerate(each.keys)
        if len(each.values) > 1
    }
    config = settings[0].config | whole | own | request.record(varied, experiments[-1].sweep)
    is_n_jobs_set = "n_jobs" in first.common or n_jobs != usual_values()["n_jobs"]
    notes = [note for each in experiments for note in each.notes]
    seeds = _seeds(top["seeds"])
    return Agenda(
        entries, seeds, n_jobs, parallel, out, config, composition.hydra, is_n_jobs_set, max_time, notes
    )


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


def _first_builder(composer: Composer, given: Overrides, is_multirun: bool) -> Builder:
    """A builder whose cells all have the command's own keys, and the first choice of each group."""
    builder = Builder(composer, {}, given.added, is_multirun)
    first = next(cells(given.axes, {}))
    return builder.with_common(
        {k: v for k, v in first.items() if is_command_key(k) or builder.needs_composing(k)}
    )


def _experiment(request: Request, builder: Builder, given: list[Axis]) -> _Experiment:
    for each in given:
        if is_command_key(each.keys[0]) and len(each.values) > 1:
            raise _one_value(each.keys[0])
    raw_sweep = _sweep_section(builder)
    sweep = parse_sweep(raw_sweep)
    if sweep.seeds is not None and "seeds" not in builder.common:
        builder = builder.with_common({"seeds": sweep.seeds})
    axes = [each for each in given if not is_command_key(each.keys[0])]
    found = _branches(builder, sweep, axes)

    key_checks = KeyChecks(builder, found, request.is_one_run)
    keys = [*keys_of(given), *builder.common]
    typed = [
        key for key in keys if any(f"{key}.".startswith(f"{key_of(word)}.") for word in request.arguments)
    ]
    key_checks.check_overrides(typed, keys, sweep)
    notes = list(key_checks.check_files({key: each.values for each in given for key in each.keys}))
    if raw_sweep:
        notes += [*check_sweep(builder, sweep, raw_sweep, axes), *untuned_keys(builder, sweep, axes)]

    first_cell = next(cells(found[0].axes + found[0].tuning_axes, found[0].cell))
    seeds = _seeds(builder.setting(first_cell).top_level["seeds"])
    runs = grid.count_runs(found, len(seeds), sweep.tuning.trials if sweep.tuning else 0)
    if runs > limits.RUNS:
        raise InputError(f"this is {runs:,} runs, and the limit is {limits.RUNS:,} a command. Split it up.")
    report = "" if sweep.report == "paper" and _alters_protocol(builder, sweep, axes) else sweep.report
    return _Experiment(grid.expand(builder, found, sweep.tuning, report), builder, raw_sweep, notes)


def _sweep_section(builder: Builder) -> Config:
    """The config's sweep. Its grids keep their interpolations, which each cell resolves for itself."""
    composition = builder.outline({}).composition
    raw = composition.config.get("sweep") or {}
    if not isinstance(raw, dict):
        raise InputError(
            f"sweep{composition.origin('sweep')} must be a section of keys, but is {raw!r}. To choose a sweep, write "
            "sweep=NAME on the command line, or `- override /sweep: NAME` under `defaults:`."
        )
    for key in (key for key in TUNING_KEYS if has_key({"sweep": raw}, key)):
        if not raw["tune"].keys() - {"trials", "metric"} and key in builder.common:
            raise InputError(f"{key} needs a sweep that tunes. Add sweep=NAME.")
        name = key.rpartition(".")[2]
        raw = with_values(
            raw, {f"tune.{name}": composition.resolve(composition.config, key, raw["tune"][name])}
        )
    return raw


def _branches(builder: Builder, sweep: Sweep, given: list[Axis]) -> list[Branch]:
    """The sweep's blocks under the command line's axes. Each of its estimators runs only in the blocks that fit."""
    named = [value for each in given if each.keys == ("estimator",) for (value,) in each.values]
    if not named or len(sweep.blocks) == 1:
        places = [given] * len(sweep.blocks)
    else:
        fitting = [
            blocks_for(getattr(v, "value", v), sweep.blocks, keys_of(given), builder.takes) for v in named
        ]
        places = [
            [
                axis(
                    "estimator",
                    [name for name, blocks in zip(named, fitting, strict=True) if block in blocks],
                )
                if each.keys == ("estimator",)
                else each
                for each in given
            ]
            for block in sweep.blocks
        ]
    return [
        branch
        for block, axes in zip(sweep.blocks, places, strict=True)
        for branch in grid.branches(builder, block.axes, sweep.tuning if block.tune else None, axes)
    ]


def _alters_protocol(builder: Builder, sweep: Sweep, given: list[Axis]) -> bool:
    """Whether the command or the user's configs do more than choose among the values of the sweep's own grid."""
    within = {"estimator", *keys_of([each for each in sweep.blocks[0].axes if len(each.values) > 1])}
    changed = {*keys_of(given), *builder.outline({}).composition.users_keys} - within
    of_runs = [key for key in changed if root_of(key) in CHOICES or key in RUN_KEYS]
    return bool(of_runs) or any(key.startswith("sweep.") for key in [*changed, *builder.common])


def _shared_values(settings: list[Setting]) -> Config:
    """The keys of the command, which all settings must agree on."""
    first = settings[0].top_level
    for key in COMMAND_KEYS:
        if any(setting.top_level.get(key) != first.get(key) for setting in settings):
            if key == "out":
                raise InputError(
                    "out differs between the runs, which share a folder. Use keys that do not vary."
                )
            raise _one_value(key)
    return first


def _one_value(key: str) -> InputError:
    return InputError(f"{key} takes one value for the whole command. Run a command for each.")


def _seeds(value: Any) -> Sequence[int]:
    if not isinstance(value, list):
        return range(checks.integer("seeds", value, least=1, most=limits.RUNS))
    seeds = [checks.integer("each of seeds", seed, least=0, most=limits.SEED) for seed in value]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must list at least one seed, and none twice, but is {value}.")
    return seeds


def _parallel(section: Any) -> Config:
    if not isinstance(section, dict):
        raise InputError(f"parallel must be a section of keys, but is {section!r}. Write parallel=local.")
    parallel, valid = dict(section), ("backend", "address", "timeout")
    for key in parallel:
        if key not in valid:
            raise unknown("key", f"parallel.{key}", [f"parallel.{name}" for name in valid])
    if checks.choice("parallel.backend", parallel.get("backend"), ("local", "dask")) == "dask":
        if not parallel.get("address"):
            raise InputError(
                "parallel=dask needs the scheduler's address: set parallel.address=tcp://HOST:8786."
            )
        parallel["timeout"] = checks.number("parallel.timeout", parallel.get("timeout", 30), above=0)
    return parallel


def _out(given: Any, sweep: str | None, settings: list[Setting]) -> Path:
    """The results folder: the one that is given, or a readable name under outputs/."""
    if given is not None:
        return Path(checks.text("out", given)).expanduser()
    label = ["synthetic"] if any(setting.problem.source == "synthetic" for setting in settings) else []
    problems = dict.fromkeys(setting.parts[0].name for setting in settings)
    estimators = {setting.method.name for setting in settings}
    parts = [*problems, *label, estimators.pop() if len(estimators) == 1 else "multirun"]
    return Path("outputs", "-".join(parts if sweep is None else [sweep, *label]).replace("/", "_"))
