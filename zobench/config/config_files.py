"""The YAML files that Hydra composes.

Hydra reads them through our `ConfigSource`, in place of its own for `file://`. So each file is checked
against the limits before Hydra sees it, may be in any encoding, and is known to have been used.
"""

import contextlib
import graphlib
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from zobench.config.folders import BUILT_IN, SUFFIXES, yaml_files
from zobench.config.names import GROUPS, TOP_KEYS, root_of
from zobench.config.yaml_files import Config, flatten, parse_yaml, yaml_source
from zobench.core import limits
from zobench.errors import InputError

_SWEEPS_GRIDS = ("set", "grid", "tune", "reference")


@dataclass(frozen=True)
class ConfigFile:
    """A file that Hydra has loaded."""

    name: str  # as a defaults list would give it, such as `estimator/ga`
    path: Path
    content: Config
    header: str | None  # the package of its line `# @package`

    @property
    def group(self) -> str:
        """The folder to which the names in the file's defaults list are relative.

        For `estimator=mine/big` that is `estimator`.
        """
        return root_of(self.name) if root_of(self.name) in GROUPS else posixpath.dirname(self.name)

    @property
    def is_users(self) -> bool:
        """True unless the file comes with zobench."""
        return not self.path.is_relative_to(BUILT_IN)

    @property
    def keys(self) -> list[str]:
        """The full dotted keys that the file sets, such as `estimator.mu`.

        They are wrong if a defaults list moves the file to another package.
        """
        package = self.group.replace("/", ".") if self.header in (None, "_group_") else self.header
        prefix = f"{package}.".removeprefix("_global_").lstrip(".")
        return [f"{prefix}{key}" for key in flatten(self.content) if key != "defaults"]

    def groups(self, with_overrides: bool) -> set[str]:
        """Return the config groups in which the file's defaults list picks a config.

        Its `override` entries count only if `with_overrides` is true.
        """
        entries = [str(key).split() or [""] for entry in self._defaults(dict) for key in entry]
        return {
            self._from_the_top(words[-1].partition("@")[0])
            for words in entries
            if with_overrides or "override" not in words[:-1]
        }

    @property
    def included(self) -> list[str]:
        """The names of the configs that the file's defaults list brings in."""
        names = [entry.partition("@")[0] for entry in self._defaults(str) if entry != "_self_"]
        for entry in self._defaults(dict):
            for key, choice in entry.items():
                *keywords, group = str(key).partition("@")[0].split() or [""]
                if "override" not in keywords:
                    choices = choice if isinstance(choice, list) else [choice]
                    names += [f"{group}/{name}" for name in choices]
        return [self._from_the_top(name).removesuffix(".yaml") for name in names]

    def _defaults(self, kind: type) -> list[Any]:
        """Return the entries of the file's defaults list of type `kind`: `str` for a config, `dict` for a choice."""
        entries = self.content.get("defaults")
        return [entry for entry in entries if isinstance(entry, kind)] if isinstance(entries, list) else []

    def _from_the_top(self, name: str) -> str:
        """Return a `name` from the file's defaults list as a path from the top of the config folder."""
        return posixpath.normpath(posixpath.join("/", self.group, name)).lstrip("/")


@dataclass
class ConfigFiles:
    """Loads and checks the YAML files that Hydra asks for while it composes one config, and records them."""

    folders: Sequence[Path]  # Hydra's main source; the first folder that has a file wins
    primary: tuple[str, Path]  # its name and its file
    # Entries to put at the start and at the end of a file's defaults list, by the file's name.
    before: dict[str, list[str]] = field(default_factory=dict)
    after: dict[str, list[str]] = field(default_factory=dict)
    omits_grids: bool = False  # those of a sweep, which can take Hydra longer than all the rest
    skips_missing: bool = False  # True: a choice in a defaults list need not have a file
    loaded: dict[str, ConfigFile] = field(default_factory=dict)

    def load(self, name: str, path: Path) -> tuple[Any, str | None]:
        """Read, check and record a YAML file, and return its content for Hydra and its `# @package` name."""
        text = yaml_source(path)
        content = parse_yaml(text, path)
        try:
            package = ConfigSource._get_header_dict(text)["package"]
        except ValueError as error:
            raise InputError(f"{path} has a faulty header. {error}. Write `# @package NAME`.") from None
        if isinstance(content, list):
            if name == self.primary[0] or root_of(name) in GROUPS:
                raise InputError(f"{path} must hold lines of the form `key: value`.")
            return content, package
        self.loaded[name] = ConfigFile(name, path, content, package)
        self._check_inclusions()
        if "hydra" in self.loaded[name].keys and not content["hydra"]:
            raise InputError(f"{path} has nothing under `hydra:`. Indent its keys, or take the line out.")
        if self.omits_grids and root_of(name) == "sweep" and package is None:
            content = {key: value for key, value in content.items() if key not in _SWEEPS_GRIDS}
        return self._with_our_defaults(name, content), package

    def _with_our_defaults(self, name: str, content: Config) -> Config:
        """Return a file's content with zobench's entries, `before` and `after`, added to its defaults list.

        With `skips_missing`, the list's choices also become optional.
        """
        defaults = content.get("defaults", [])
        if not isinstance(defaults, list):
            return content  # Hydra refuses it
        if self.skips_missing:
            defaults = [_optional(entry) for entry in defaults]
        if name in self.before or name in self.after:
            overrides = list(filter(_is_override, defaults))  # Hydra wants them last
            own = [entry for entry in defaults if entry not in overrides]
            if "_self_" not in own:
                own.append("_self_")
            defaults = [*self.before.get(name, []), *own, *self.after.get(name, []), *overrides]
        return content | {"defaults": defaults} if defaults else content

    def circle_error(self) -> InputError:
        """Return the error for defaults lists that include one another without end."""
        try:
            graphlib.TopologicalSorter({name: file.included for name, file in self.loaded.items()}).prepare()
            circle = [list(self.loaded)[-1]]
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
        return InputError(
            f"the defaults of {self.loaded[circle[0]].path} lead back to that file: {' → '.join(circle)}. Take that "
            "entry out. To start from a built-in config, give your file another name."
        )

    def _check_inclusions(self) -> None:
        """Raise `InputError` if a file's defaults list brings in too many configs, counting nested ones and repeats."""
        counts: dict[str, int] = {}

        def count(name: str) -> int:
            """Return how many configs the config `name` brings in, counting itself, nested ones and repeats."""
            if name in self.loaded and name not in counts:
                counts[name] = 1  # for a circle
                counts[name] += sum(map(count, self.loaded[name].included))
            return counts.get(name, 1)

        for name, file in self.loaded.items():
            if count(name) > limits.CONFIG_INCLUSIONS:
                raise InputError(
                    f"the defaults of {file.path} bring in more than {limits.CONFIG_INCLUSIONS} configs, counting "
                    "those that they bring in. List each config once."
                )


def _is_override(entry: Any) -> bool:
    """True for an entry of a defaults list with Hydra's keyword `override`."""
    return isinstance(entry, dict) and any(str(key).startswith("override ") for key in entry)


def _optional(entry: Any) -> Any:
    """Return an entry of a defaults list with Hydra's keyword `optional`, if it is a choice without a keyword."""
    if not isinstance(entry, dict):
        return entry
    return {key if " " in str(key) else f"optional {key}": choice for key, choice in entry.items()}


@contextlib.contextmanager
def hydra_reading(files: ConfigFiles) -> Iterator[None]:
    """Make Hydra read every `file://` of its search path through `files`, within a `with` block."""

    class Source(ConfigSource):
        """Finds and loads config files for Hydra, for one entry of its search path."""

        def __init__(self, provider: str, path: str) -> None:
            super().__init__(provider, path if "://" in path else f"file://{path}")
            self.folders = files.folders if provider == "main" else [Path(self.path)]

        @staticmethod
        def scheme() -> str:
            """Return "file", so that Hydra uses this source for `file://` paths."""
            return "file"

        def available(self) -> bool:
            """True if any of this source's folders exists."""
            return any(folder.is_dir() for folder in self.folders)

        def _file(self, config_path: str) -> Path | None:
            """Return the file of the config with this name, or None if there is none."""
            name = config_path.removesuffix(".yaml")
            if name == files.primary[0]:
                return files.primary[1]
            paths = (folder / f"{name}{suffix}" for folder in self.folders for suffix in SUFFIXES)
            return next((path for path in paths if path.is_file()), None)

        def is_config(self, config_path: str) -> bool:
            """True if there is a YAML file for the config named `config_path`."""
            return self._file(config_path) is not None

        def is_group(self, config_path: str) -> bool:
            """True if `config_path` is one of zobench's config groups, or a folder of YAML files that is no top-level
            key.
            """
            # Or else `out=x` would be a choice where there is a folder out/, and `+experiment=x` a value where
            # there is no folder experiment/.
            if config_path in (*GROUPS, *TOP_KEYS):
                return config_path in GROUPS
            return any(yaml_files(folder / config_path) for folder in self.folders)

        def list(self, config_path: str, results_filter: ObjectType | None) -> Any:
            """Return the sorted names of the YAML files in the folder `config_path`, ignoring `results_filter`."""
            return sorted({name for folder in self.folders for name in yaml_files(folder / config_path)})

        def load_config(self, config_path: str) -> ConfigResult:
            """Load and record the config named `config_path` through `files`, and return it in Hydra's form."""
            path = self._file(config_path)
            assert path is not None  # Hydra has asked `is_config`
            name = posixpath.normpath(config_path).removesuffix(".yaml")
            content, package = files.load(name, path)
            return ConfigResult(
                self.provider, self.full_path(), OmegaConf.create(content), {"package": package}
            )

    Plugins.instance()  # the first call registers Hydra's own sources
    registry = SourcesRegistry.instance().types
    hydras_own, registry["file"] = registry["file"], Source
    try:
        yield
    finally:
        registry["file"] = hydras_own
