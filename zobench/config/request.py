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
    arguments: list[str]
    multirun: bool = False
    folders: tuple[Path, ...] = ()
    primary: Path | None = None
    saved: Config = field(default_factory=dict)  # a results folder's config.yaml
    earlier: list[str] = field(default_factory=list)  # the overrides that made it
    saved_sweep: Config = field(default_factory=dict)
    is_one_run: bool = False  # whether the command has no -m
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
        """From the flags --config-dir, --config-path and --config-name."""
        folders = tuple(folder for folder in (config_dir, path) if folder)
        if config_dir and not any(
            yaml_files(config_dir, depth) for depth in ("[!.]*", "*/[!.]*", "*/*/[!.]*")
        ):
            raise InputError(
                f"--config-dir {config_dir} holds no configs. They go in a folder for their group, "
                f"such as {config_dir / 'estimator' / 'mine.yaml'}."
            )
        stem = (name or "config").removesuffix(".yaml").removesuffix(".yml")
        files = [folder / f"{stem}{suffix}" for folder in folders[::-1] for suffix in SUFFIXES]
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
        others = [folder for folder in folders if folder != primary.parent]
        folders = (*map(Path, record.get("config_dirs", ())), *others)
        primary = Path(record["config"]) if record.get("config") else None
        is_multirun = multirun or bool(record.get("multirun"))
        earlier = list(map(str, record["overrides"]))
        request = cls(arguments, is_multirun, folders, primary, saved, earlier, saved.get("sweep") or {})
        return replace(
            request, tunes_step_sizes=bool(record.get("tunes_step_sizes"))
        )  # no release before 0.4 did

    def with_edits(self, edits: Config) -> Self:
        """The request with an override for each key that was edited in the saved config."""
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
        """Those of the saved command, and then the new ones. A saved sweep stands in for its file."""
        saved_sweep = [f"sweep={SAVED_SWEEP}"] if self.saved_sweep else []
        earlier = [word for word in self.earlier if not (saved_sweep and root_of(key_of(word)) == "sweep")]
        return _on_top([*earlier, *saved_sweep], self.arguments)

    def composer(self) -> Composer:
        search_path = [word for word in self.overrides if word.startswith("hydra.searchpath=")]
        return Composer(self.folders, self.primary, search_path[-1:], self.saved_sweep)

    def record(self, varied: Config, sweep: Config) -> Config:
        """The part of config.yaml from which the command can be repeated."""
        command = {
            "overrides": _on_top(self.earlier, self.arguments),
            "multirun": self.multirun,
            "tunes_step_sizes": self.tunes_step_sizes,
            "config_dirs": list(map(str, self.folders)),
            "config": self.primary and str(self.primary),
        }
        sections = {"multirun": varied, "sweep": sweep, "command": command}
        return {key: section for key, section in sections.items() if section}


def _on_top(earlier: list[str], later: list[str]) -> list[str]:
    """Both lists of overrides, without the earlier ones that a later one replaces."""
    replaced = set(map(key_of, later))
    added = {key_of(word) for word in earlier if word.startswith("+") and key_of(word) not in GROUPS}
    later = [f"+{word}" if word.partition("=")[0] in added else word for word in later]
    return [word for word in earlier if key_of(word) not in replaced] + later
