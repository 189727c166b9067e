"""A command's whole plan, checked before anything runs."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zobench import checks, limits
from zobench.config import grid, overrides
from zobench.config.builder import DEFAULT_CHOICES, RUN_KEYS, Builder
from zobench.config.composer import Composer
from zobench.config.grid import Branch, Contest
from zobench.config.setting import Setting
from zobench.config.sweep import Sweep, axis, keys_of, parse_sweep
from zobench.config.yaml_files import Config, load_yaml
from zobench.errors import InputError, ZobenchError, unknown

_COMMAND_KEYS = ("sweep", "sweep.tune.trials", "sweep.tune.metric", "seeds", "n_jobs", "out", "parallel")
_WITHIN_PAPER_PROTOCOL = ("estimator", "problem.week")


@dataclass(frozen=True)
class Plan:
    entries: list[Setting | Contest]
    seeds: Sequence[int]
    n_jobs: int
    parallel: Config
    out: Path
    config: Config  # resolved, for `--cfg job` and config.yaml

    @property
    def contests(self) -> list[Contest]:
        return [entry for entry in self.entries if isinstance(entry, Contest)]

    @property
    def untuned(self) -> list[Setting]:
        return [entry for entry in self.entries if isinstance(entry, Setting)]

    def size(self) -> tuple[int, int]:
        """The number of runs, and the most samples that they can take."""
        jobs = [(setting, len(self.seeds)) for setting in self.untuned]
        for contest in self.contests:
            jobs += [(setting, contest.trials) for setting in contest.candidates]
            jobs.append((min(contest.candidates, key=lambda setting: bool(setting.skip)), len(self.seeds)))
        return sum(runs for _, runs in jobs), sum(runs * s.budget for s, runs in jobs if not s.skip)


def make_plan(arguments: Sequence[str], multirun: bool = False, config_dir: Path | None = None) -> Plan:
    composer = Composer(config_dir)
    has_sweep = any(argument.lstrip("+").startswith("sweep=") for argument in arguments)
    given = overrides.parse(arguments, multirun or has_sweep, composer.files)
    command = {
        key: given.pop(key) for key in list(given) if key in _COMMAND_KEYS or key.startswith("parallel.")
    }
    for key, values in command.items():
        if len(values) > 1:
            raise InputError(f"{key} takes one value for the whole command. Run a command for each.")
        command[key] = values[0]
    raw_sweep = _raw_sweep(composer, command)
    sweep = parse_sweep(raw_sweep) if raw_sweep else Sweep()
    builder = Builder(composer, str(command.get("parallel", "local")))
    axes = [axis(key, values) for key, values in given.items()]
    found = [
        branch
        for block in sweep.blocks
        for branch in grid.branches(builder, block.axes, sweep.tuning if block.tune else None, axes)
    ]
    _check_keys(builder, found, list(given), sweep)
    top = (
        builder.composed(found[0].cell)
        | ({"seeds": sweep.seeds} if sweep.seeds is not None else {})
        | command
    )
    seeds = _seeds(top["seeds"])
    runs = grid.count_runs(found, len(seeds), sweep.tuning.trials if sweep.tuning else 0)
    if runs > limits.RUNS:
        raise InputError(f"this is {runs:,} runs, and the limit is {limits.RUNS:,} a command. Split it up.")
    is_altered = set(given) - set(_WITHIN_PAPER_PROTOCOL) or any(key.startswith("sweep.") for key in command)
    entries = grid.expand(
        builder, found, sweep.tuning, "" if sweep.report == "paper" and is_altered else sweep.report
    )
    n_jobs = checks.integer("n_jobs", top["n_jobs"], least=-4096, most=4096)
    if n_jobs == 0:
        raise InputError("n_jobs must not be 0. Give the number of workers, or -1 for all cores.")
    parallel = _parallel(builder.composed(found[0].cell)["parallel"], command)
    settings = [entry.candidates[0] if isinstance(entry, Contest) else entry for entry in entries]
    name = _folder_name(settings, command.get("sweep"))
    out = (
        Path(checks.text("out", top["out"])).expanduser() if top["out"] is not None else Path("outputs", name)
    )
    config = settings[0].config | {
        "seeds": top["seeds"],
        "n_jobs": n_jobs,
        "parallel": parallel,
        "out": str(out),
    }
    varied = {key: values for key, values in given.items() if len(values) > 1}
    config |= ({"multirun": varied} if varied else {}) | ({"sweep": raw_sweep} if raw_sweep else {})
    return Plan(entries, seeds, n_jobs, parallel, out, config)


def _raw_sweep(composer: Composer, command: Config) -> Config:
    raw = load_yaml(composer.file("sweep", command["sweep"])) if command.get("sweep") is not None else {}
    for key in ("trials", "metric"):
        if f"sweep.tune.{key}" in command:
            if not isinstance(raw.get("tune"), dict):
                raise InputError(f"sweep.tune.{key} needs a sweep that tunes. Add sweep=NAME.")
            raw["tune"][key] = command[f"sweep.tune.{key}"]
    return raw


def _check_keys(builder: Builder, found: list[Branch], given: list[str], sweep: Sweep) -> None:
    """The command line's keys must apply to some cell, and a sweep's to some estimator or problem."""
    in_use = {key for branch in found for key in keys_of(branch.axes + branch.tuning_axes)}
    in_use |= {key for branch in found for key in branch.cell if builder.takes(branch.cell, key)}
    stated = keys_of([each for block in sweep.blocks for each in block.axes])
    if sweep.tuning:
        stated += keys_of(
            [each for axes in (sweep.tuning.grid, *sweep.tuning.by_estimator.values()) for each in axes]
        )
        for name in set(sweep.tuning.by_estimator) - {"other"}:
            builder.composer.file("estimator", name)
    for key in [*given, *stated]:
        if key in in_use or (key not in given and _is_known_elsewhere(builder, key)):
            continue
        templates = [template for branch in found for template in builder.templates(branch.cell).values()]
        if key.startswith("optimizer") and not any(template.group == "optimizer" for template in templates):
            raise InputError(
                f"{key} does not apply: {templates[1].name} has its own update rule. Leave it out."
            )
        if key in _COMMAND_KEYS:
            raise InputError(f"{key} does not belong in a grid. Give it on the command line.")
        valid = [f"{template.group}.{name}" for template in templates for name in template.defaults]
        raise unknown("key", key, [*valid, *DEFAULT_CHOICES, *RUN_KEYS, *_COMMAND_KEYS])


def _is_known_elsewhere(builder: Builder, key: str) -> bool:
    group = key.partition(".")[0]
    for name in builder.composer.files[group] if group in DEFAULT_CHOICES else ():
        with contextlib.suppress(ZobenchError):
            if builder.takes({group: name}, key):
                return True
    return False


def _seeds(value: Any) -> Sequence[int]:
    if not isinstance(value, list):
        return range(checks.integer("seeds", value, least=1, most=limits.RUNS))
    seeds = [checks.integer("each of seeds", seed, least=0, most=limits.SEED) for seed in value]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must list at least one seed, and none twice, but is {value}.")
    return seeds


def _parallel(defaults: Config, command: Config) -> Config:
    parallel = dict(defaults)
    for key in (key for key in command if key.startswith("parallel.")):
        if key.removeprefix("parallel.") not in parallel:
            if key in ("parallel.address", "parallel.timeout"):
                raise InputError(f"{key} is for a Dask cluster. Add parallel=dask.")
            raise unknown("key", key, [f"parallel.{name}" for name in parallel])
        parallel[key.removeprefix("parallel.")] = command[key]
    if checks.choice("parallel.backend", parallel.get("backend"), ("local", "dask")) == "dask":
        if not parallel.get("address"):
            raise InputError(
                "parallel=dask needs the scheduler's address: set parallel.address=tcp://HOST:8786."
            )
        parallel["timeout"] = checks.number("parallel.timeout", parallel.get("timeout", 30), above=0)
    return parallel


def _folder_name(settings: list[Setting], sweep: Any) -> str:
    label = ["synthetic"] * any(setting.problem.source == "synthetic" for setting in settings)
    if sweep is not None:
        return "-".join([str(sweep), *label])
    problems = dict.fromkeys(setting.parts[0].name for setting in settings)
    estimators = {setting.method.name for setting in settings}
    return "-".join([*problems, *label, estimators.pop() if len(estimators) == 1 else "multirun"])
