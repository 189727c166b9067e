"""YAML as plain dictionaries."""

import time
from pathlib import Path
from typing import Any

import yaml

from zobench.config.folders import BUILT_IN
from zobench.errors import InputError
from zobench.store.text import decode, read_bytes

Config = dict[str, Any]
_STARTED = time.localtime()


def load_yaml(file: Path) -> Config:
    text = decode(read_bytes(file), file)
    if file.is_relative_to(BUILT_IN):
        return dict(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        if not isinstance(yaml.safe_load(text), dict):
            raise InputError(f"{file} must hold lines of the form `key: value`.")
        # Unlike PyYAML, OmegaConf reads 1e-3 as a number.
        content: Any = OmegaConf.to_container(OmegaConf.create(text))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{file}{line}, is not valid YAML: {error.problem}. "
            "Indent with spaces, and put Windows paths in single quotes."
        ) from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"{file} is not valid YAML: {str(error).splitlines()[0]}") from None
    return {str(key): value for key, value in content.items()}


def yaml_text(config: Config) -> str:
    return str(yaml.safe_dump(config, sort_keys=False, allow_unicode=True))


def flat(section: Config) -> Config:
    """Nested keys as dotted ones."""
    found: Config = {}
    for key, value in section.items():
        if isinstance(value, dict):
            found |= {f"{key}.{name}": entry for name, entry in flat(value).items()}
        else:
            found[key] = value
    return found


def resolve(config: Config) -> Config:
    """Fill in the ${interpolations}."""
    if "${" not in repr(config):
        return config
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    OmegaConf.register_new_resolver("now", lambda pattern: time.strftime(pattern, _STARTED), replace=True)
    try:
        return dict(OmegaConf.to_container(OmegaConf.create(config), resolve=True))  # type: ignore[arg-type]
    except OmegaConfBaseException as error:
        raise InputError(f"cannot resolve {error.full_key}: {str(error).splitlines()[0]}") from None
