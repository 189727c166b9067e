"""Configs as plain dictionaries. OmegaConf reads the YAML, once its size is known to be harmless."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from zobench.config.folders import BUILT_IN
from zobench.core import limits
from zobench.errors import InputError, unknown
from zobench.store.text import decode, read_bytes

Config = dict[str, Any]


def yaml_source(file: Path) -> str:
    """Return the text of a YAML file, and refuse one that is too large."""
    raw = read_bytes(file)
    if len(raw) > limits.CONFIG_BYTES:
        raise InputError(
            f"{file} has {len(raw):,} bytes, and the limit for a config is {limits.CONFIG_BYTES:,}. "
            "Put data into a file of its own."
        )
    return decode(raw, file, "utf-8" if file.is_relative_to(BUILT_IN) else None).text


def load_yaml(file: Path) -> Config:
    """Return the content of a YAML file as a new dictionary, with its `${...}` interpolations left as text."""
    content = parse_yaml(yaml_source(file), file)
    if not isinstance(content, dict):
        raise InputError(f"{file} must hold lines of the form `key: value`.")
    return copy.deepcopy(content)


@lru_cache(256)  # a sweep composes the same files many times
def parse_yaml(text: str, file: Path) -> Any:
    """Return the dictionary or list that Hydra would read in this text. Callers share it, and must not change it."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        _check_size(text, file)
        return OmegaConf.to_container(OmegaConf.create(text))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = " ".join(filter(None, [error.context, error.problem]))
        is_syntax = isinstance(error, yaml.scanner.ScannerError | yaml.parser.ParserError)
        hint = " Indent with spaces, and put Windows paths in single quotes." if is_syntax else ""
        raise InputError(f"{file}{line}, is not valid YAML: {cause}.{hint}") from None
    except InputError:
        raise
    except OmegaConfBaseException as error:
        where = f" at {error.full_key}" if error.full_key else ""
        raise InputError(f"{file} is not a valid config{where}: {str(error).splitlines()[0]}") from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:  # as for `!!int x`
        raise InputError(f"{file} is not valid YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise InputError(f"{file} nests an interpolation too deeply. Split it into several keys.") from None


@dataclass
class _Node:
    """The size that a value of a YAML will have once its aliases are written out."""

    anchor: str | None
    values: int = 1
    depth: int = 0


def _check_size(text: str, file: Path) -> None:
    """Refuse a YAML that is too large or too deep. It only counts: building the values could take for ever."""
    unfinished = [_Node(None)]  # the document, and the lists and mappings that are open
    anchored: dict[str | None, _Node] = {}
    values = 0
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        where = f"{file}, line {event.start_mark.line + 1},"
        if isinstance(event, yaml.CollectionStartEvent):
            unfinished.append(_Node(event.anchor))
            finished = None
        elif isinstance(event, yaml.CollectionEndEvent):
            finished = unfinished.pop()
            finished.depth += 1
            anchored[finished.anchor] = finished
        elif isinstance(event, yaml.AliasEvent):
            if any(node.anchor == event.anchor for node in unfinished):
                raise InputError(f"{where} has the alias *{event.anchor} inside its own value. Write it out.")
            finished = anchored.get(event.anchor, _Node(None))
            values += finished.values
        elif isinstance(event, yaml.ScalarEvent):
            if len(unfinished) == 1 and event.value:
                raise InputError(f"{where} is plain text. The file must hold lines of the form `key: value`.")
            finished = _Node(None)
            values += 1
        else:
            continue
        if finished:
            unfinished[-1].values += finished.values
            unfinished[-1].depth = max(unfinished[-1].depth, finished.depth)
        else:
            values += 1
        if len(unfinished) - 1 + unfinished[-1].depth > limits.CONFIG_DEPTH:
            raise InputError(f"{where} is nested more than {limits.CONFIG_DEPTH} levels deep. Flatten it.")
        if values > limits.CONFIG_VALUES:
            raise InputError(
                f"{where} passes the limit of {limits.CONFIG_VALUES:,} values in a config, where an alias counts "
                "as all that it stands for. Use fewer aliases, and put data into a file of its own."
            )


def yaml_text(config: Any) -> str:
    """Return a config or a single value as YAML, with its keys in their order."""
    return str(yaml.safe_dump(config, sort_keys=False, allow_unicode=True)).removesuffix("...\n")


def section_of(key: str, value: Any, valid: Iterable[str] | None = None) -> Config:
    """Return `value`, the config section called `key`, as a dictionary ({} for None), and refuse any other type.

    If `valid` is given, other keys are refused.
    """
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError(f"{key} must hold lines of the form `key: value`, but is {value!r}.")
    for name in value:
        if valid is not None and name not in valid:
            raise unknown(f"key of {key}:", name, valid)
    return {str(name): entry for name, entry in value.items()}


def flatten(section: Config) -> Config:
    """Return nested keys as dotted ones: `{"a": {"b": 1}}` gives `{"a.b": 1}`."""
    found: Config = {}
    for key, value in section.items():
        if isinstance(value, dict):
            found |= {f"{key}.{name}": entry for name, entry in flatten(value).items()}
        else:
            found[str(key)] = value
    return found


def has_key(config: Any, key: str) -> bool:
    """True if the config has this dotted key. A number in it is an index into a list."""
    for name in key.split("."):
        if isinstance(config, list) and name.isdecimal() and int(name) < len(config):
            config = config[int(name)]
        elif isinstance(config, dict) and name in config:
            config = config[name]
        else:
            return False
    return True


def value_at(config: Any, key: str) -> Any:
    """Return the value of a dotted key that the config has."""
    for name in key.split("."):
        config = config[int(name) if isinstance(config, list) else name]
    return config


def with_values(config: Config, values: Config) -> Config:
    """Return a copy of the config in which these dotted keys are set. It shares the sections that stay the same."""
    for key, value in values.items():
        config = _with_value(config, key.split("."), value)
    return config


def _with_value(section: Any, path: list[str], value: Any) -> Any:
    """Return a copy of the section with `value` at `path`. A dictionary is merged into one that is there."""
    if not path:
        if not (isinstance(section, dict) and isinstance(value, dict)):
            return value
        return section | {key: _with_value(section.get(key), [], entry) for key, entry in value.items()}
    name, *rest = path
    if isinstance(section, list) and has_key(section, name):
        place = int(name)
        return [*section[:place], _with_value(section[place], rest, value), *section[place + 1 :]]
    section = section if isinstance(section, dict) else {}
    return section | {name: _with_value(section.get(name), rest, value)}
