"""Hydra's part: one composed config for each choice of groups."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zobench.config.folders import BUILT_IN, catalogue
from zobench.config.yaml_files import Config, load_yaml
from zobench.data.text import decode, read_bytes
from zobench.errors import InputError, unknown

# Composing takes 70 ms. The built-in groups do not touch each other, so their sections combine freely.
_built_in_top: Config = {}
_built_in_sections: dict[tuple[str, str], Config] = {}


class Composer:
    def __init__(self, own: Path | None = None) -> None:
        self.own, self.files = own, catalogue(own)
        self._composed: dict[tuple[tuple[str, str], ...], Config] = {}

    def file(self, group: str, name: object) -> Path:
        if not isinstance(name, str | int) or str(name) not in self.files[group]:
            raise unknown(group, name, self.files[group])
        return self.files[group][str(name)]

    def code_folders(self, group: str, name: str) -> tuple[Path, ...]:
        """Where a Python file that this config names may be."""
        near = [self.file(group, name).parent, self.own, self.own.resolve().parent] if self.own else []
        return (Path(), *near)

    def compose(self, **choices: str) -> Config:
        """The config with these choices, one for every group. Callers must not change it."""
        key = tuple(sorted(choices.items()))
        if key not in self._composed and all(choice in _built_in_sections for choice in key):
            self._composed[key] = _built_in_top | {choice[0]: _built_in_sections[choice] for choice in key}
        if key not in self._composed:
            files = [self.file(group, name) for group, name in key]
            with self._folder(files) as folder, warnings.catch_warnings(action="ignore"):
                try:
                    with initialize_config_dir(str(folder), version_base="1.3"):
                        config = compose("config", [f"{group}='{name}'" for group, name in key])
                except (HydraException, OmegaConfBaseException, ValueError) as error:
                    names = ", ".join(map(str, files))
                    raise InputError(f"cannot compose {names}: {str(error).splitlines()[0]}") from None
            self._composed[key] = dict(OmegaConf.to_container(config))  # type: ignore[arg-type]
            if folder == BUILT_IN:
                _built_in_top.update(self._composed[key])
                _built_in_sections.update({choice: self._composed[key][choice[0]] for choice in key})
        return self._composed[key]

    @contextmanager
    def _folder(self, chosen: list[Path]) -> Iterator[Path]:
        """Hydra reads only UTF-8 files that end in .yaml, so it gets a clean copy of the user's."""
        if all(file.is_relative_to(BUILT_IN) for file in chosen):
            yield BUILT_IN
            return
        with tempfile.TemporaryDirectory() as name:
            copy = Path(name)
            (copy / "config.yaml").write_bytes((BUILT_IN / "config.yaml").read_bytes())
            for group, files in self.files.items():
                (copy / group).mkdir()
                for choice, file in files.items():
                    if not file.is_relative_to(BUILT_IN) and group != "sweep":
                        load_yaml(file)  # for its error, which names the user's file and line
                    (copy / group / f"{choice}.yaml").write_text(decode(read_bytes(file), file), "utf-8")
            yield copy
