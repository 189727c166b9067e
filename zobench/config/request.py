"""What a command asks for: its overrides and config folders, perhaps on top of a saved command."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from zobench.config.composer import SAVED_SWEEP, Composer
from zobench.config.folders import SUFFIXES, yaml_files
from zobench.config.names import CHOICES, GROUPS, TOP_KEYS, root_of
from zobench.config.overrides import key_of, override_text
from zobench.config.yaml_files import Config, load_yaml
from zobench.errors import InputError, unknown


@dataclass(frozen=True)
class Request:
    """The unchecked input of one command, from which `make_run_plan` starts.

    With `--config-path RESULTS --config-name config`, it also holds the command that is saved in that folder.
    """

    arguments: list[str]  # the overrides that were typed now
    multirun: bool = False
    folders: tuple[Path, ...] = ()  # the user's config folders; the last that has a file wins
    primary: Path | None = None  # the user's primary config
    saved: Config = field(default_factory=dict)  # a results folder's config.yaml
    earlier: list[str] = field(default_factory=list)  # the overrides that made it
    saved_sweep: Config = field(default_factory=dict)
    is_one_run: bool = False  # True for a command that has no flag -m, such as `zobench ask`
    tunes_step_sizes: bool = True  # False with --suggested-step-sizes

    @classmethod
    def from_flags(
        cls,
        arguments: list[str],
        multirun: bool,
        config_dir: Path | None,
        path: Path | None,
        name: str | None,
    ) -> Self:
        """Return the request for these overrides and the flags -m, --config-dir, --config-path and --config-name."""
        folders = tuple(folder for folder in (config_dir, path) if folder)
        if config_dir:
            _check_config_dir(config_dir)
        stem = (name or "config").removesuffix(".yaml").removesuffix(".yml")
        files = [folder / f"{stem}{suffix}" for folder in reversed(folders) for suffix in SUFFIXES]
        primary = next((file for file in files if file.is_file()), None)
        if primary is None:
            if path or stem != "config":
                valid = [each for folder in folders for each in yaml_files(folder)]
                raise unknown(f"config in {path or config_dir or '--config-path'}:", stem, valid)
            return cls(arguments, multirun, folders)
        saved = load_yaml(primary)
        record = saved.get("command")
        if not (isinstance(record, dict) and "overrides" in record):
            if primary.with_name("results.csv").exists() and "defaults" not in saved and "out" in saved:
                raise InputError(
                    f"{primary} does not record its command. Use `zobench rerun {primary.parent} out=NEW`."
                )
            return cls(arguments, multirun, folders, primary)
        # The primary config is a results folder's, so the command that it records is repeated.
        others = [folder for folder in folders if folder != primary.parent]
        return cls(
            arguments,
            multirun=multirun or bool(record.get("multirun")),
            folders=(*map(Path, record.get("config_dirs", ())), *others),
            primary=Path(record["config"]) if record.get("config") else None,
            saved=saved,
            earlier=list(map(str, record["overrides"])),
            saved_sweep=saved.get("sweep") or {},
            tunes_step_sizes=bool(record.get("tunes_step_sizes")),  # no release before 0.4 did
        )

    def with_edits(self, edits: Config) -> Self:
        """Return the request with an override for each of `edits`, the values changed in a results folder's
        config.yaml.
        """
        words = []
        for key, value in edits.items():
            if key.removesuffix(".name") in CHOICES:
                words.append(f"{root_of(key)}={override_text(value)}")
            elif root_of(key) not in ("command", "multirun", "sweep"):
                is_listed = root_of(key) in TOP_KEYS and root_of(key) != "problem"
                words.append(f"{'' if is_listed else '++'}{key}={override_text(value)}")
        return replace(self, earlier=_on_top(self.earlier, words), saved={})

    @property
    def overrides(self) -> list[str]:
        """All `key=value` overrides: those of the saved command that is being repeated, if any, and then the new ones.

        A saved sweep stands in for its file.
        """
        saved_sweep = [f"sweep={SAVED_SWEEP}"] if self.saved_sweep else []
        earlier = [word for word in self.earlier if not (saved_sweep and root_of(key_of(word)) == "sweep")]
        return _on_top([*earlier, *saved_sweep], self.arguments)

    def composer(self) -> Composer:
        """Return a composer that searches this request's config folders."""
        search_path = [word for word in self.overrides if word.startswith("hydra.searchpath=")]
        return Composer(self.folders, self.primary, search_path[-1:], self.saved_sweep)

    def record(self, varied: Config, sweep: Config) -> Config:
        """Return the sections of config.yaml from which the command can be repeated.

        `varied` has the values that the command line sweeps, and `sweep` is the sweep's YAML.
        """
        command = {
            "overrides": _on_top(self.earlier, self.arguments),
            "multirun": self.multirun,
            "tunes_step_sizes": self.tunes_step_sizes,
            "config_dirs": list(map(str, self.folders)),
            "config": self.primary and str(self.primary),
        }
        sections = {"multirun": varied, "sweep": sweep, "command": command}
        return {key: section for key, section in sections.items() if section}


def _check_config_dir(folder: Path) -> None:
    """Refuse a --config-dir that has no YAML file in its top three levels."""
    if not any(yaml_files(folder, pattern) for pattern in ("[!.]*", "*/[!.]*", "*/*/[!.]*")):
        raise InputError(
            f"--config-dir {folder} holds no configs. They go in a folder for their group, "
            f"such as {folder / 'estimator' / 'mine.yaml'}."
        )


def _on_top(earlier: list[str], later: list[str]) -> list[str]:
    """Join two lists of overrides, without the earlier ones that a later one replaces.

    A key that was added with a `+` keeps it.
    """
    replaced = set(map(key_of, later))
    added = {key_of(word) for word in earlier if word.startswith("+") and key_of(word) not in GROUPS}
    later = [f"+{word}" if word.partition("=")[0] in added else word for word in later]
    return [word for word in earlier if key_of(word) not in replaced] + later
