"""What Hydra's own keys mean here. zobench uses Hydra to compose, and launches the runs itself."""

from collections.abc import Collection

from zobench.config.yaml_files import Config
from zobench.errors import InputError

_ONE_FOLDER = "Runs stay in the working folder and share one results folder, which out names."
_OUR_WAY = {
    "hydra/launcher": "Set n_jobs for this machine, or parallel=dask for a cluster.",
    "hydra/sweeper": "Use -m for a grid, or sweep=NAME with a `tune:` block.",
    "hydra.job.chdir": _ONE_FOLDER,
    "hydra.job.env_set": "Set the variables in your shell.",
    "hydra.callbacks": "Leave them out, and call your code before or after the command.",
}
_HYDRAS_FOLDERS = {  # its defaults
    "run": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "sweep": "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}",
}


def unsupported_error(setting: str, key: str) -> InputError:
    """Return the error for one of Hydra's settings that zobench lacks, with what to do in its place."""
    return InputError(f"{setting} is not supported. {_OUR_WAY[key]}")


def check_supported(hydra: Config) -> None:
    """Raise `InputError` for a setting of Hydra's that zobench does not support, such as a launcher or callbacks."""
    choices, job = hydra["runtime"]["choices"], hydra["job"]
    for group, supported in {"hydra/launcher": ("joblib", "basic"), "hydra/sweeper": ("basic",)}.items():
        if choices.get(group) not in (*supported, None):
            raise unsupported_error(f"{group}={choices[group]}", group)
    in_use = {
        "hydra.job.chdir": job["chdir"],
        "hydra.job.env_set": job["env_set"].keys() - set(job["env_copy"]),
        "hydra.callbacks": hydra["callbacks"],
    }
    for key, value in in_use.items():
        if value:
            raise unsupported_error(key, key)


def asks_for_multirun(hydra: Config) -> bool:
    """True if the config sets `hydra.mode` to MULTIRUN."""
    return bool(hydra["mode"] == "MULTIRUN")


def swept_overrides(hydra: Config) -> list[str]:
    """Return the overrides under `hydra.sweeper.params`."""
    params = hydra["sweeper"].get("params") if isinstance(hydra["sweeper"], dict) else None
    return [f"{key}={values}" for key, values in (params or {}).items()]


def as_our_keys(config: Config, hydra: Config, is_multirun: bool, typed: Collection[str]) -> Config:
    """Return the values for `out` and `n_jobs` that Hydra's keys stand for, such as `hydra.run.dir`.

    Ours win over Hydra's, unless only Hydra's are `typed` on the command line.
    """
    found = {}
    for kind in ("run", "sweep") if is_multirun else ("sweep", "run"):  # the fitting one comes last, and wins
        folder = hydra[kind]["dir"]
        if f"hydra.{kind}.dir" in typed or (folder != _HYDRAS_FOLDERS[kind] and config.get("out") is None):
            found["out"] = folder
    n_jobs = hydra["launcher"].get("n_jobs") if isinstance(hydra["launcher"], dict) else None
    if n_jobs is not None and ("hydra.launcher.n_jobs" in typed or config.get("n_jobs") == -1):
        found["n_jobs"] = n_jobs
    return {key: value for key, value in found.items() if key not in typed}
