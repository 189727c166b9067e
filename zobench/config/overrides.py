"""Overrides in Hydra's grammar, and what Hydra's own keys mean here."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import yaml

from zobench.config.yaml_files import Config
from zobench.core import limits
from zobench.errors import InputError

_TEXT_KEYS = ("out", "parallel.address", "hydra.run.dir", "hydra.sweep.dir")
_HYDRA_MEANS = {"hydra.run.dir": "out", "hydra.sweep.dir": "out", "hydra.launcher.n_jobs": "n_jobs"}
_HYDRA_AS_WE_DO = {
    "hydra/launcher": ("joblib", "basic"),
    "hydra/sweeper": ("basic",),
    "hydra.launcher._target_": (None,),
    "hydra.job.chdir": (False,),
}
_OUR_WAY = {
    "launcher": "Set n_jobs for this machine, or parallel=dask for a cluster.",
    "sweeper": "Use -m for a grid, or sweep=NAME with a `tune:` block.",
    "": "Runs stay in the working folder and share one results folder, which out names.",
}


class Typed(NamedTuple):
    """A value on the command line. Hydra's grammar wants quotes for accents and brackets, and reads 007 as 7."""

    text: str
    value: Any
    fault: str = ""


def value_of(value: Any, is_text: bool = False) -> Any:
    """A key that takes text gets it as it was typed."""
    if not isinstance(value, Typed):
        return value
    if is_text and (value.fault or not re.match(r"""['"]|null$|$""", value.text)):
        return value.text
    if value.fault:
        raise InputError(value.fault)
    return value.value


def key_of(argument: str) -> str:
    key = argument.partition("=")[0].lstrip("+~")
    return _HYDRA_MEANS.get(key, key)


def unsupported(key: str) -> InputError:
    return InputError(f"{key} is not supported. {next(way for word, way in _OUR_WAY.items() if word in key)}")


def without_hydra(values: Config, is_multirun: bool) -> Config:
    """Hydra's own keys as ours. As in Hydra, a multirun takes sweep.dir, and a single run run.dir."""
    ours = {key: value for key, value in values.items() if not key.startswith(("hydra.", "hydra/"))}
    for key in sorted(set(values) - set(ours), reverse=is_multirun):
        if key in _HYDRA_MEANS:
            ours.setdefault(_HYDRA_MEANS[key], values[key])
        elif _first(values[key]) not in _HYDRA_AS_WE_DO.get(key, ()):
            raise unsupported(f"{key}={_first(values[key])}")
    return ours


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) else value


def parse(arguments: Sequence[str], multirun: bool | None, groups: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each key. `groups` holds the names that `glob()` chooses from.

    `multirun` is None for a command that has no -m.
    """
    values: dict[str, list[Any]] = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        key = key.lstrip("+~")
        if not equals and not argument.startswith("~"):
            raise InputError(f"{argument!r} is not an override. Write key=value, with no spaces around =.")
        if key in values:
            several = "" if multirun is None else f" For several values write -m {key}=a,b."
            raise InputError(f"{key} is given twice. Give it once.{several}")
        found = [None] if argument.startswith("~") else _values(key, text, multirun, groups)
        is_typed_later = key.startswith(("problem.", "estimator.", "optimizer."))
        values[key] = found if is_typed_later else [value_of(value, key in _TEXT_KEYS) for value in found]
    return values


def _simple(text: str) -> str | float | None:
    """A name, a path or a number that Hydra's grammar reads as anybody would."""
    if number := re.fullmatch(r"-?(?:0|[1-9]\d{0,30})((?:\.\d+)?(?:e-?\d+)?)", text, re.A):
        return float(text) if number[1] else int(text)
    is_word = text.lower() in ("true", "false", "null", "inf", "nan")
    return text if re.fullmatch(r"[a-z_/][\w/.-]*", text, re.A) and not is_word else None


def _values(key: str, text: str, multirun: bool | None, groups: dict[str, Any]) -> list[Any]:
    # Loading Hydra's parser would take longer than all else that a small command does.
    found = [_simple(each) for each in text.split(",")]
    if None not in found and (len(found) == 1 or (multirun and key != "seeds")):
        return found if len(found) > 1 or isinstance(found[0], str) else [Typed(text, found[0])]
    if text[:1] + text[-1:] == "[]" and None not in (listed := [*map(_simple, text[1:-1].split(","))]):
        return [Typed(text, listed)]
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        override = OverridesParser.create().parse_override(f"{key}={text}")
    except HydraException as error:
        if text.startswith("["):  # a list of names with accents or spaces
            with contextlib.suppress(yaml.YAMLError):
                return [yaml.safe_load(text)]
        fault = f"cannot read {f'{key}={text}'!r}: {str(error).splitlines()[0]}. "
        fault += f"Put text with special characters in quotes, as in \"{key}='text'\"."
        return [Typed(each, None, fault) for each in (text.split(",") if multirun else [text])]
    if not override.is_sweep_override():
        return [Typed(text, override.value())]
    if key == "seeds" and not override.is_range_sweep():
        raise InputError(f"seeds is a count or a list. For these seeds write 'seeds=[{text}]'.")
    if not multirun and key != "seeds":
        cure = "Give one" if multirun is None else "Add -m to run each"
        cure += f"; a list is '{key}=[a,b]'" if "." in key else ""
        return [Typed(text, None, f"{key}={text} gives several values. {cure}.")]
    found = _swept(override, groups)
    return [found] if key == "seeds" else found


def _swept(override: Any, groups: dict[str, Any]) -> list[Any]:
    from hydra.core.override_parser.types import Glob, Override, RangeSweep

    sweep, line = override.value(), override.input_line
    if override.is_interval_sweep():
        raise InputError(f"{line}: an interval has no list of values. Use range() or a,b,c.")
    if isinstance(sweep, RangeSweep):
        count = ((sweep.stop or 0) - (sweep.start or 0)) / sweep.step if sweep.step else math.nan
        if not count <= limits.RUNS:
            raise InputError(f"{line} has {count:,.0f} values, and the limit is {limits.RUNS:,} runs.")
    found: list[Any]
    if isinstance(sweep, Glob):
        found = sweep.filter(list(groups.get(override.key_or_group, ())))
    else:
        found = [Override._convert_value(value) for value in override.sweep_iterator()]
    if not found:
        raise InputError(f"{line} has no values. Give at least one.")
    return found
