"""All that one command is to run, checked before anything does."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zobench.config import grid
from zobench.config.builder import CHOICES, DEFAULTS, RUN_KEYS, Builder
from zobench.config.composer import Composer
from zobench.config.grid import Branch, Contest
from zobench.config.overrides import key_of
from zobench.config.request import COMMAND_KEYS, TUNING_KEYS, Request, is_command_key
from zobench.config.setting import Setting
from zobench.config.sweep import Sweep, axis, blocks_for, keys_of, parse_sweep
from zobench.config.yaml_files import Config, flat, resolve
from zobench.core import checks, limits
from zobench.errors import InputError, ZobenchError, unknown


@dataclass(frozen=True)
class Agenda:
    entries: list[Setting | Contest]
    seeds: Sequence[int]
    n_jobs: int
    parallel: Config
    out: Path
    config: Config  # resolved, for `--cfg job` and config.yaml
    is_n_jobs_set: bool = False  # by the user
    max_time: float | None = None
    notes: Sequence[str] = ()  # on what the sweep leaves out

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


def make_agenda(request: Request | Sequence[str]) -> Agenda:
    request = request if isinstance(request, Request) else Request(list(request))
    if request.saved:
        # What its own overrides do not give was edited in, or was a default that has changed since.
        now = flat(make_agenda(replace(request, arguments=[], saved={})).config)
        request = request.with_edits({k: v for k, v in flat(request.saved).items() if now.get(k, v) != v})
    composer = Composer(*request.folders)
    presets, given, command = request.layers(composer)
    entries: list[Setting | Contest] = []
    notes: list[str] = []
    for preset in presets:
        top = {key: value for key, value in (DEFAULTS | preset).items() if is_command_key(key)}
        raw_sweep = request.sweep(composer, top | command)
        sweep = parse_sweep(raw_sweep)
        builder = Builder(composer, preset | {"seeds": command.get("seeds", sweep.seeds or top["seeds"])})
        found = _branches(builder, sweep, given)
        _check_keys(builder, found, request, [*given, *preset], sweep)
        if raw_sweep:
            from zobench.config.idle_keys import check_sweep, untuned_keys

            axes = [axis(key, values) for key, values in given.items()]
            notes += [*check_sweep(builder, sweep, raw_sweep, axes), *untuned_keys(builder, sweep, axes)]
        outside = {
            key: v for key, v in builder.completed(found[0].cell).items() if key in top and key != "seeds"
        }
        top |= outside | ({"seeds": sweep.seeds} if sweep.seeds is not None else {}) | command
        seeds = _seeds(top["seeds"])
        runs = grid.count_runs(found, len(seeds), sweep.tuning.trials if sweep.tuning else 0)
        if runs > limits.RUNS:
            raise InputError(
                f"this is {runs:,} runs, and the limit is {limits.RUNS:,} a command. Split it up."
            )
        # Choosing among the values of the paper's own grid keeps to its protocol.
        within = {"estimator", *keys_of([each for each in sweep.blocks[0].axes if len(each.values) > 1])}
        is_altered = {*given, *preset} - within - set(top) or any(key.startswith("sweep.") for key in command)
        entries += grid.expand(
            builder, found, sweep.tuning, "" if sweep.report == "paper" and is_altered else sweep.report
        )
    n_jobs = checks.integer("n_jobs", top["n_jobs"], least=-4096, most=4096)
    if n_jobs == 0:
        raise InputError("n_jobs must not be 0. Give the number of workers, or -1 for all cores.")
    settings = [entry.candidates[0] if isinstance(entry, Contest) else entry for entry in entries]
    whole = {"seeds": top["seeds"], "n_jobs": n_jobs, "parallel": _parallel(composer, top)}
    if (max_time := top["max_time"]) is not None:
        max_time = checks.number("max_time", max_time, above=0)
    whole["max_time"] = max_time
    out = _out(top, settings, whole)
    varied = {
        key: [getattr(v, "text", v) for v in values] for key, values in given.items() if len(values) > 1
    }
    config = settings[0].config | whole | {"out": str(out)} | request.record(varied, raw_sweep)
    is_n_jobs_set = "n_jobs" in command or n_jobs != DEFAULTS["n_jobs"]
    return Agenda(entries, seeds, n_jobs, whole["parallel"], out, config, is_n_jobs_set, max_time, notes)


def _branches(builder: Builder, sweep: Sweep, given: Config) -> list[Branch]:
    """`given` holds the values of each key of the command line."""
    names = given.get("estimator", []) if len(sweep.blocks) > 1 else []
    found: list[Branch] = []
    places = [(name, blocks_for(name, sweep.blocks, list(given), builder.takes)) for name in names]
    for block in sweep.blocks:
        own = {"estimator": [name for name, blocks in places if block in blocks]} if names else {}
        axes = [axis(key, values) for key, values in (given | own).items()]
        found += grid.branches(builder, block.axes, sweep.tuning if block.tune else None, axes)
    return found


def _check_keys(
    builder: Builder, found: list[Branch], request: Request, keys: list[str], sweep: Sweep
) -> None:
    """The command line's keys must apply to some cell, and those of a file to some estimator or problem."""
    in_use = {key for branch in found for key in keys_of(branch.axes + branch.tuning_axes)}
    in_use |= {key for b in found for key in [*b.cell, *builder.preset] if builder.takes(b.cell, key)}
    stated = keys_of([each for block in sweep.blocks for each in block.axes])
    if sweep.tuning:
        stated += keys_of(
            [each for axes in (sweep.tuning.grid, *sweep.tuning.by_estimator.values()) for each in axes]
        )
        for name in set(sweep.tuning.by_estimator) - {"other"}:
            builder.composer.file("estimator", name)
    keys = [key for key in keys if not is_command_key(key)]
    strict = [key for key in map(key_of, request.arguments) if key in keys]
    for key in [*strict, *stated, *keys]:
        if key in in_use or (key not in strict and _having(builder, key)):
            continue
        templates = [template for branch in found for template in builder.templates(branch.cell).values()]
        if key.startswith("optimizer") and not any(template.group == "optimizer" for template in templates):
            raise InputError(
                f"{key} does not apply: {templates[1].name} has its own update rule. Leave it out."
            )
        if key in COMMAND_KEYS:
            raise InputError(f"{key} does not belong in a grid. Give it on the command line.")
        group = key.partition(".")[0]
        chosen = next((template.name for template in templates if template.group == group), "")
        if chosen not in ("", "deployment") and (having := _having(builder, key)):
            raise InputError(
                f"unknown key {key!r}: {group} {chosen} does not have it. Leave it out, or add {group}= with one of "
                f"{', '.join(having)}."
            )
        valid = [f"{template.group}.{name}" for template in templates for name in template.defaults]
        see = f"To list every key, leave {key} out and add --cfg job."
        see = "`zobench ask --help` lists the usual keys." if request.is_one_run else see
        raise unknown("key", key, [*valid, *CHOICES, *RUN_KEYS, *COMMAND_KEYS, *TUNING_KEYS], see)


def _having(builder: Builder, key: str) -> list[str]:
    """The choices of the key's group that take it."""
    group, found = key.partition(".")[0], []
    for name in builder.composer.files[group] if group in CHOICES else ():
        with contextlib.suppress(ZobenchError):
            found += [name] * builder.takes({"estimator": DEFAULTS["estimator"], group: name}, key)
    return found


def _seeds(value: Any) -> Sequence[int]:
    if not isinstance(value, list):
        return range(checks.integer("seeds", value, least=1, most=limits.RUNS))
    seeds = [checks.integer("each of seeds", seed, least=0, most=limits.SEED) for seed in value]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must list at least one seed, and none twice, but is {value}.")
    return seeds


def _parallel(composer: Composer, top: Config) -> Config:
    parallel = composer.choice("parallel", top["parallel"])[0]
    for key in (key.removeprefix("parallel.") for key in top if key.startswith("parallel.")):
        if key not in parallel:
            if key in ("address", "timeout"):
                raise InputError(f"parallel.{key} is for a Dask cluster. Add parallel=dask.")
            raise unknown("key", f"parallel.{key}", [f"parallel.{name}" for name in parallel])
        parallel[key] = top[f"parallel.{key}"]
    parallel = resolve(parallel)
    if checks.choice("parallel.backend", parallel.get("backend"), ("local", "dask")) == "dask":
        if not parallel.get("address"):
            raise InputError(
                "parallel=dask needs the scheduler's address: set parallel.address=tcp://HOST:8786."
            )
        parallel["timeout"] = checks.number("parallel.timeout", parallel.get("timeout", 30), above=0)
    return parallel


def _out(top: Config, settings: list[Setting], whole: Config) -> Path:
    if top["out"] is None:
        label = ["synthetic"] if any(setting.problem.source == "synthetic" for setting in settings) else []
        problems = dict.fromkeys(setting.parts[0].name for setting in settings)
        estimators = {setting.method.name for setting in settings}
        parts = [*problems, *label, estimators.pop() if len(estimators) == 1 else "multirun"]
        return Path("outputs", "-".join(parts if top.get("sweep") is None else [str(top["sweep"]), *label]))
    out = checks.text("out", top["out"])
    names = {
        str(resolve(s.config | whole | {"out": out})["out"])
        for s in (settings if "${" in out else settings[:1])
    }
    if len(names) > 1:
        raise InputError(
            f"out={out} differs between the runs, but a command has one folder. Use keys that do not vary."
        )
    return Path(names.pop()).expanduser()
