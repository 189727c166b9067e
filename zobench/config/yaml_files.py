"""YAML as plain dictionaries."""

from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from zobench.data.text import decode, read_bytes
from zobench.errors import InputError

Config = dict[str, Any]


def load_yaml(file: Path) -> Config:
    text = decode(read_bytes(file), file)
    try:
        if not isinstance(yaml.safe_load(text), dict):
            raise InputError(f"{file} must hold lines of the form `key: value`.")
        content = OmegaConf.to_container(OmegaConf.create(text))  # unlike PyYAML, it reads 1e-3 as a number
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{file}{line}, is not valid YAML: {error.problem}. "
            "Indent with spaces, and put Windows paths in single quotes."
        ) from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"{file} is not valid YAML: {str(error).splitlines()[0]}") from None
    assert isinstance(content, dict)
    return {str(key): value for key, value in content.items()}


def resolve(config: Config) -> Config:
    """Fill in the ${interpolations}."""
    try:
        return dict(OmegaConf.to_container(OmegaConf.create(config), resolve=True))  # type: ignore[arg-type]
    except OmegaConfBaseException as error:
        raise InputError(f"cannot resolve {error.full_key}: {str(error).splitlines()[0]}") from None
