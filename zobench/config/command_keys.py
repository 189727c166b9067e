"""The keys that have one value for a whole command: `seeds`, `n_jobs`, `parallel`, `max_time` and `out`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from zobench.config.names import COMMAND_KEYS
from zobench.config.setting import Setting
from zobench.config.yaml_files import Config
from zobench.core import checks, limits
from zobench.errors import InputError, unknown

_MOST_WORKERS = 4096
_DASK_TIMEOUT_SECONDS = 30


def command_values(settings: list[Setting], sweep: str | None) -> Config:
    """Check the command-wide keys, such as `seeds` and `out`, and return their values, which all settings share.

    `sweep` is the name of the chosen sweep, after which the results folder is named unless `out` is set.
    """
    given = settings[0].top_level
    for key in COMMAND_KEYS:
        if any(setting.top_level.get(key) != given.get(key) for setting in settings):
            raise several_values_error(key)
    n_jobs = checks.integer("n_jobs", given["n_jobs"], least=-_MOST_WORKERS, most=_MOST_WORKERS)
    if n_jobs == 0:
        raise InputError("n_jobs must not be 0. Give the number of workers, or -1 for all cores.")
    max_time = None if given["max_time"] is None else checks.number("max_time", given["max_time"], above=0)
    out = _default_folder(settings, sweep) if given["out"] is None else Path(checks.text("out", given["out"]))
    parallel = _parallel(given.get("parallel"))
    return {
        "seeds": given["seeds"],
        "n_jobs": n_jobs,
        "parallel": parallel,
        "max_time": max_time,
        "out": str(out.expanduser()),
    }


def several_values_error(key: str) -> InputError:
    """Return the error for a key that must have one value for the whole command, but differs between its runs."""
    if key == "out":
        return InputError("out differs between the runs, which share a folder. Use keys that do not vary.")
    return InputError(f"{key} takes one value for the whole command. Run a command for each.")


def seed_list(value: Any) -> Sequence[int]:
    """Return the seeds that `seeds` stands for: 0 to n − 1 for a count n, or those of a list."""
    if not isinstance(value, list):
        return range(checks.integer("seeds", value, least=1, most=limits.RUNS))
    seeds = [checks.integer("each of seeds", seed, least=0, most=limits.SEED) for seed in value]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"seeds must list at least one seed, and none twice, but is {value}.")
    return seeds


def _parallel(section: Any) -> Config:
    """Check the keys under `parallel`, and return them."""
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
        parallel["timeout"] = checks.number(
            "parallel.timeout", parallel.get("timeout", _DASK_TIMEOUT_SECONDS), above=0
        )
    return parallel


def _default_folder(settings: list[Setting], sweep: str | None) -> Path:
    """Return the default results folder, such as `outputs/pricing-synthetic-ga`."""
    label = ["synthetic"] if any(setting.problem.source == "synthetic" for setting in settings) else []
    problems = dict.fromkeys(setting.parts[0].name for setting in settings)
    estimators = {setting.method.name for setting in settings}
    parts = [*problems, *label, estimators.pop() if len(estimators) == 1 else "multirun"]
    return Path("outputs", "-".join(parts if sweep is None else [sweep, *label]).replace("/", "_"))
