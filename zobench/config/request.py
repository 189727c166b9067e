"""What a command asks for: its overrides, on top of a saved command, a primary config or an experiment."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from zobench.config import overrides
from zobench.config.composer import Composer
from zobench.config.folders import GROUPS, yaml_files
from zobench.config.yaml_files import Config, load_yaml
from zobench.errors import InputError, unknown

COMMAND_KEYS = ("sweep", "seeds", "n_jobs", "out", "parallel", "max_time")  # one value a command
TUNING_KEYS = ("sweep.tune.trials", "sweep.tune.metric")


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

    @classmethod
    def of(
        cls,
        arguments: list[str],
        multirun: bool,
        config_dir: Path | None,
        path: Path | None,
        name: str | None,
    ) -> Self:
        """From the flags --config-dir, --config-path and --config-name."""
        folders = tuple(folder for folder in (config_dir, path) if folder)
        if config_dir and not any(yaml_files(config_dir / group) for group in ("", *GROUPS)):
            raise InputError(
                f"--config-dir {config_dir} holds no configs. They go in a folder for their group, "
                f"such as {config_dir / 'estimator' / 'mine.yaml'}."
            )
        files = {stem: file for folder in folders for stem, file in yaml_files(folder).items()}
        stem = (name or "config").removesuffix(".yaml").removesuffix(".yml")
        if stem not in files:
            if path or (name and stem != "config"):
                raise unknown(f"config in {path or config_dir or '--config-path'}:", stem, files)
            return cls(arguments, multirun, folders)
        raw = load_yaml(files[stem])
        record = raw.get("command")
        if not record and files[stem].with_name("manifest.json").exists():
            from zobench.compat.commands import command_beside

            record = command_beside(files[stem])
        if not isinstance(record, dict):
            return cls(arguments, multirun, folders, files[stem])
        others = [folder for folder in folders if folder != files[stem].parent]
        folders = (*map(Path, record.get("config_dirs", ())), *others)
        primary = Path(record["config"]) if record.get("config") else None
        is_multirun = multirun or bool(record.get("multirun"))
        return cls(arguments, is_multirun, folders, primary, raw, record["overrides"], raw.get("sweep") or {})

    def with_edits(self, edits: Config) -> Self:
        names = {key: key.removesuffix(".name") if key[:-5] in GROUPS[:3] else key for key in edits}
        kept = [key for key in edits if key.partition(".")[0] not in ("command", "multirun", "sweep")]
        words = [f"{names[key]}={_override_text(edits[key])}" for key in kept]
        return replace(self, earlier=_on_top(self.earlier, words), saved={})

    def layers(self, composer: Composer) -> tuple[list[Config], dict[str, list[Any]], Config]:
        """A preset for each experiment, the values of the runs' keys, and those of the command's."""
        words = _on_top(self.earlier, self.arguments)
        is_multirun = self.multirun or bool(self.saved_sweep) or "sweep" in map(overrides.key_of, words)
        given = overrides.parse(words, None if self.is_one_run else is_multirun, composer.files)
        presets = [composer.preset(self.primary, name) for name in given.pop("experiment", [None])]
        if len(presets) == 1:
            presets[0].pop("hydra.mode", None)
            swept = [key for key in presets[0] if key.startswith("hydra.sweeper.params.")]
            words = [f"{key.split('.', 3)[3]}={presets[0].pop(key)}" for key in swept]
            given = overrides.parse(words, True, composer.files) | given
        given = overrides.without_hydra(given, is_multirun)
        presets = [overrides.without_hydra(preset, is_multirun) for preset in presets]
        command = {key: given.pop(key) for key in list(given) if is_command_key(key)}
        for key in [*command, *COMMAND_KEYS]:
            if len(command.get(key) or {repr(preset.get(key)) for preset in presets}) > 1:
                raise InputError(f"{key} takes one value for the whole command. Run a command for each.")
        return presets, given, {key: values[0] for key, values in command.items()}

    def sweep(self, composer: Composer, top: Config) -> Config:
        if self.saved_sweep and "sweep" not in map(overrides.key_of, self.arguments):
            raw = dict(self.saved_sweep)
        elif top.get("sweep") is None:
            raw = {}
        else:
            raw = load_yaml(composer.file("sweep", top["sweep"]))
            raw = composer.choice("sweep", top["sweep"])[0] if {"defaults", "sweep"} & set(raw) else raw
        for key in (key for key in top if key.startswith("sweep.")):
            if key not in TUNING_KEYS:
                raise unknown("key", key, TUNING_KEYS)
            if not isinstance(raw.get("tune"), dict):
                raise InputError(f"{key} needs a sweep that tunes. Add sweep=NAME.")
            raw["tune"] = raw["tune"] | {key.rpartition(".")[2]: top[key]}
        return raw

    def record(self, varied: Config, sweep: Config) -> Config:
        """The part of config.yaml from which the command can be repeated."""
        command = {
            "overrides": _on_top(self.earlier, self.arguments),
            "multirun": self.multirun,
            "config_dirs": list(map(str, self.folders)),
            "config": self.primary and str(self.primary),
        }
        sections = {"multirun": varied, "sweep": sweep, "command": command}
        return {key: section for key, section in sections.items() if section}


def is_command_key(key: str) -> bool:
    return key.partition(".")[0] in COMMAND_KEYS


def _on_top(earlier: list[str], later: list[str]) -> list[str]:
    replaced = set(map(overrides.key_of, later))
    return [word for word in earlier if overrides.key_of(word) not in replaced] + later


def _override_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_override_text, value))}]"
    return "'" + value.replace("'", "\\'") + "'" if isinstance(value, str) else json.dumps(value)
