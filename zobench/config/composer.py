"""Hydra's part: defaults lists and packages. Each file is composed once, not once for each cell of a grid."""

import contextlib
import re
import tempfile
import warnings
from pathlib import Path
from typing import cast

import yaml

from zobench.config.folders import BUILT_IN, catalogue, yaml_files
from zobench.config.overrides import unsupported
from zobench.config.yaml_files import Config, flat, load_yaml
from zobench.errors import InputError, unknown
from zobench.store.text import decode, read_bytes
from zobench.store.watching import note

_CHOICES = ("estimator", "optimizer", "problem", "parallel", "sweep")
_TOP_KEYS = (*_CHOICES, *load_yaml(BUILT_IN / "config.yaml"))
# What Hydra fills in by itself, as against what a user's file sets.
_FILLED_IN = re.compile(r"hydra\.(runtime|overrides|job\.(config_name|override_dirname)|(job|hydra)_logging)")


def _needs_composing(file: Path, raw: Config) -> bool:
    is_ours = file.is_relative_to(BUILT_IN)
    return not is_ours and ("defaults" in raw or "@package" in decode(read_bytes(file), file))


class Composer:
    def __init__(self, *config_dirs: Path) -> None:
        self.config_dirs, self.files = config_dirs, catalogue(*config_dirs)
        note(*(file for named in self.files.values() for file in named.values()))  # some need only exist

    def file(self, group: str, name: object) -> Path:
        if not isinstance(name, str | int) or str(name) not in self.files[group]:
            hint = "" if self.config_dirs else " For a YAML of your own, add --config-dir DIR."
            raise InputError(f"{unknown(group, name, self.files[group])}{hint}")
        return self.files[group][str(name)]

    def code_folders(self, group: str, name: str) -> tuple[Path, ...]:
        """Where a Python file that this config names may be."""
        dirs = self.config_dirs
        beside = [self.file(group, name).parent, *dirs, *(each.resolve().parent for each in dirs)]
        return (Path(), *beside) if dirs else (Path(),)

    def choice(self, group: str, name: object) -> tuple[Config, Config]:
        """The keys of one choice of a group, and as dotted keys what its file sets outside that group."""
        file = self.file(group, name)
        raw = load_yaml(file)
        if not _needs_composing(file, raw):  # Hydra takes 70 ms, and three times that to load
            return raw, {}
        config, choices = self._composed(file, {}, group, [f"{group}='{name}'"])
        section = config.pop(group, None) or {}
        if "_target_" in config or not section:  # a global header above keys that are meant for the group
            section = {key: config.pop(key) for key in list(config) if key not in _TOP_KEYS} | section
        return section, {key: value for key, value in (choices | flat(config)).items() if key != group}

    def preset(self, primary: Path | None, experiment: object) -> Config:
        """What a user's primary config and an experiment set, as dotted keys and choices of groups."""
        if primary is None and experiment is None:
            return {}
        overrides = [] if experiment is None else [f"experiment='{self.file('experiment', experiment).stem}'"]
        file = primary if experiment is None else self.file("experiment", experiment)
        load_yaml(file or Path())  # for its error, which names the user's file and line
        config, choices = self._composed(file, load_yaml(primary) if primary else {}, "", overrides)
        headless = config.pop("experiment", None) or {}  # without its header, it means the same
        keys = flat(headless) | flat(config)
        for group in ("problem", "estimator", "optimizer"):  # as `--cfg job` prints a choice
            if f"{group}.name" in keys and group not in choices:
                choices[group] = keys.pop(f"{group}.name")
        return choices | keys

    def _composed(
        self, file: Path | None, primary: Config, group: str, overrides: list[str]
    ) -> tuple[Config, Config]:
        """The config and its choices. The files of other groups are empty here, as they are composed apart."""
        from hydra import compose, initialize_config_dir
        from hydra.errors import HydraException
        from omegaconf import OmegaConf
        from omegaconf.errors import OmegaConfBaseException

        listed = primary.get("defaults") or []
        named = {
            str(key).split()[-1].strip("/") for entry in listed if isinstance(entry, dict) for key in entry
        }
        missing = [{name: None} for name in _CHOICES if name not in named]
        overriding = [entry for entry in listed if "override " in str(entry)]
        listed = [entry for entry in listed if entry not in overriding]
        listed += [] if "_self_" in listed else ["_self_"]
        listed += [] if "experiment" in named else [{"experiment": None}]
        missing += [
            {key.split()[-1]: None} for e in overriding for key in e if key.split()[-1].strip("/") in _CHOICES
        ]
        with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
            self._copy(Path(name), group)
            texts = {"_primary": primary | {"defaults": [*missing, *listed, *overriding]}, "_empty": {}}
            for stem, content in texts.items():
                Path(name, f"{stem}.yaml").write_text(yaml.safe_dump(content), "utf-8")
            try:
                with initialize_config_dir(name, version_base="1.3"):
                    both = compose("_primary", overrides, True), compose("_empty", [], True)
            except (HydraException, OmegaConfBaseException, ValueError, KeyError, yaml.YAMLError) as error:
                if plugin := re.search(r"hydra/(launcher|sweeper)/\w+", str(error)):
                    raise unsupported(plugin[0]) from None
                raise InputError(
                    f"cannot compose {file}: {str(error).replace(name, '').splitlines()[0]}"
                ) from None
        config, empty = (cast(Config, OmegaConf.to_container(each)) for each in both)
        chosen, usual = config["hydra"]["runtime"]["choices"], flat(empty)
        choices = {key: value for key, value in chosen.items() if key in _CHOICES and value is not None}
        settings = flat({"hydra": config.pop("hydra")}).items()
        changed = {
            key: value for key, value in settings if usual.get(key) != value and not _FILLED_IN.match(key)
        }
        return config, choices | changed

    def _copy(self, copy: Path, real_group: str) -> None:
        """Hydra reads only UTF-8 files that end in .yaml, so it gets a clean copy of the user's."""
        files = {
            Path(group, name): file for group, named in self.files.items() for name, file in named.items()
        }
        for config_dir in self.config_dirs:
            for folder in [config_dir, *(each for each in config_dir.glob("[!.]*") if each.is_dir())]:
                files |= {
                    folder.relative_to(config_dir) / name: file for name, file in yaml_files(folder).items()
                }
        for place, file in {**files, Path("hydra/launcher/joblib"): None}.items():
            (copy / place).parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(InputError):  # a file that is used is read again, for its error
                is_empty = file is None or place.parts[0] in set(_CHOICES) - {real_group}
                text = "{}" if is_empty else decode(read_bytes(file), file)  # type: ignore[arg-type]
                Path(f"{copy / place}.yaml").write_text(text, "utf-8")
