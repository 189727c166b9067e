"""A config as Hydra has composed it, and its interpolations."""

import re
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NoReturn, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from omegaconf.resolvers import oc

from zobench.config.config_files import ConfigFile
from zobench.config.names import root_of
from zobench.config.yaml_files import Config, flatten, has_key, value_at
from zobench.core import limits
from zobench.errors import InputError

_STARTED = datetime.now().astimezone()
_INNERMOST = re.compile(r"\$\{((?:(?!\$\{)[^}])*)\}")  # an interpolation that holds no other
_REFERENCE = re.compile(r"\$\{(\.*)([\w.-]+)\}")  # to another key; with dots in front, from its own section


class Composition:
    """A composed config, with the files that it came from and the means to resolve its interpolations.

    Composing takes a tenth of a second, so one composition serves all cells of a grid that differ only in the
    values of keys. Each cell sets its values in a copy of `config`, and has `resolve` fill in the interpolations
    for that copy.
    """

    def __init__(self, composed: DictConfig, files: list[ConfigFile]) -> None:
        self.files = files
        self.config = cast(Config, OmegaConf.to_container(composed, enum_to_str=True))  # unresolved
        self.hydra: Config = self.config.pop("hydra")
        self.choices: Config = self.hydra["runtime"]["choices"]
        self._composed, self._held = composed, self.config  # `_held` is what `_composed` holds at present
        self._is_prepared = self._has_read_environment = False

    def files_of(self, group: str) -> list[ConfigFile]:
        """Return the YAML files that were loaded from a config group's folder, beginning with the chosen one."""
        return [file for file in self.files if root_of(file.name) == group]

    @cached_property
    def users_keys(self) -> set[str]:
        """The keys that the user's YAML files set outside their own group, and the groups that they choose in."""
        found: set[str] = set()
        for file in self.files:
            if file.is_users:
                found |= {key for key in file.keys if root_of(key) != root_of(file.name)}
                found |= file.groups(with_overrides=True)
        return found

    def interpolates(self, name: str) -> bool:
        """True if `name` is a word in any of the config's `${...}` interpolations, as `x0` is in `${problem.x0}`."""
        return name in self._interpolated

    @cached_property
    def _interpolated(self) -> set[str]:
        """Every word inside the config's interpolations."""
        return set(interpolated_names(self.config))

    def origin(self, key: str) -> str:
        """Return the user's file that sets a key, as words for a message: " in conf/quick.yaml", or ""."""
        for file in self.files:
            if file.is_users and any(f"{own}.".startswith(f"{key}.") for own in file.keys):
                return f" in {file.path}"
        return ""

    def resolve(self, config: Config, key: str, value: Any) -> Any:
        """Return `value`, which `config` has at this dotted key, with its interpolations filled in."""
        text = repr(value)
        if "${" not in text and "'???'" not in text:
            return value
        self._prepare(config)
        try:
            _update(self._composed, self._held, config)
            self._held = config
            found = OmegaConf.select(self._composed, key, throw_on_missing=True)
            is_section = OmegaConf.is_config(found)
            return OmegaConf.to_container(found, resolve=True, throw_on_missing=True) if is_section else found
        except OmegaConfBaseException as error:
            name, cause = error.full_key or key, str(error).splitlines()[0]
            raise InputError(f"cannot resolve {name}{self.origin(name)}: {cause}") from None
        except RecursionError:
            raise InputError(
                f"the interpolations of {key}{self.origin(key)} lead in a circle. Mend one."
            ) from None

    def resolve_masked(self, config: Config, key: str, value: Any) -> Any:
        """Return `value` with its `${...}` filled in, except those that read environment variables, as they may be
        secret.
        """
        self._has_read_environment = False
        resolved = self.resolve(config, key, value)
        if not self._has_read_environment:
            return resolved
        if isinstance(value, dict):
            return {
                name: self.resolve_masked(config, f"{key}.{name}", entry) for name, entry in value.items()
            }
        if isinstance(value, list):
            return [self.resolve_masked(config, f"{key}.{i}", entry) for i, entry in enumerate(value)]

        def referenced_value(match: re.Match[str]) -> Any:
            """Return the masked value of the key that a reference such as `${..rate}` points to."""
            dots, path = match.groups()
            parents = key.split(".")[: -len(dots)] if dots else []  # without dots, the path starts at the top
            other = ".".join([*parents, path])
            return (
                self.resolve_masked(config, other, value_at(config, other))
                if has_key(config, other)
                else match[0]
            )

        if whole := _REFERENCE.fullmatch(value):
            return referenced_value(whole)
        return _REFERENCE.sub(lambda match: str(referenced_value(match)), value)

    def _environment_variable(self, name: str, *default: Any) -> str | None:
        """Return the environment variable for `${oc.env:NAME}`, and record that the environment was read."""
        self._has_read_environment = True
        return oc.env(name, *default)

    def _prepare(self, config: Config) -> None:
        """Set Hydra's and OmegaConf's global state, so that `${hydra:...}`, `${now:...}` and the like resolve for this
        config.

        The first call also refuses interpolations that expand too far.
        """
        if not self._is_prepared:
            self._check_expansion(config)
            OmegaConf.set_struct(self._composed, False)
            self._composed.hydra.runtime.output_dir = "${output_dir:${out}}"
            self._composed.hydra.job.num = self._composed.hydra.job.id = "${job_number:}"
            HydraConfig.instance().set_config(self._composed)
            self._hydra_config, self._is_prepared = HydraConfig.instance().cfg, True
        HydraConfig.instance().cfg = self._hydra_config
        OmegaConf.register_new_resolver("oc.env", self._environment_variable, replace=True)
        OmegaConf.register_new_resolver("now", _now, replace=True)
        OmegaConf.register_new_resolver("output_dir", _output_dir, replace=True)
        OmegaConf.register_new_resolver("job_number", _job_number, replace=True)

    def _check_expansion(self, config: Config) -> None:
        """Raise `InputError` if a key expands to too many interpolations, through keys that refer to further keys."""
        # The keys go by their last part.
        values = {key.rpartition(".")[2]: (key, value) for key, value in flatten(config).items()}
        unfinished: set[str] = set()

        @cache
        def count(name: str) -> int:
            """Return how many interpolations the key `name` expands to, nested ones included."""
            unfinished.add(name)
            inner = [each for each in interpolated_names(values[name][1]) if each in values]
            total = sum(1 if each in unfinished else 1 + count(each) for each in inner)
            unfinished.remove(name)
            return total

        for name, (key, _) in values.items():
            if count(name) > limits.CONFIG_INTERPOLATIONS:
                raise InputError(
                    f"{key}{self.origin(key)} expands to more than {limits.CONFIG_INTERPOLATIONS:,} "
                    "interpolations. Write its value out."
                )


def interpolated_names(value: Any) -> list[str]:
    """Return every word inside the value's interpolations: `problem` and `x0` for `${problem.x0}`."""
    text, found = repr(value), []
    while inner := _INNERMOST.findall(text):  # as in ${${group}.x0}
        found += re.findall(r"[\w-]+", " ".join(inner))
        text = _INNERMOST.sub(" ", text)
    return found


def _update(node: DictConfig, old: Config, new: Config) -> None:
    """Change `node` in place from the content `old` to the content `new`.

    That is far quicker than building it again.
    """
    for key in old.keys() - new.keys():
        del node[key]
    for key, value in new.items():
        if key in old and old[key] is value:
            continue
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _update(node[key], old[key], value)
        else:
            node[key] = value


def _now(pattern: str) -> str:
    """Resolve `${now:PATTERN}` to the time at which the command started."""
    return _STARTED.strftime(pattern)


def _job_number() -> NoReturn:
    """Always raise `InputError`, as `${hydra:job.num}` and `${hydra:job.id}` have no value in zobench."""
    raise InputError(
        "jobs have no number here, as a run depends on its own settings and seed alone. Sweep a key of your own, "
        "or set seeds."
    )


def _output_dir(out: Any) -> str:
    """Resolve `${hydra:runtime.output_dir}` to the full path of the results folder."""
    if out is None:
        raise InputError("hydra.runtime.output_dir needs the name of the results folder. Set out.")
    return str(Path(str(out)).expanduser().absolute())
