"""The command line's overrides as axes. Hydra's parser reads them, and Hydra applies those that have one value."""

import contextlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Glob, IntervalSweep, Override, Quote, QuotedString
from hydra.errors import HydraException

from zobench.config.axes import UNSET, Axis, Interval, axis, without
from zobench.config.names import CHOICES, TOP_KEYS, TUNING_KEYS, root_of
from zobench.core import limits
from zobench.errors import InputError

_OUR_KEYS = {"hydra.run.dir": "out", "hydra.sweep.dir": "out", "hydra.launcher.n_jobs": "n_jobs"}


@dataclass(frozen=True)
class TypedValue:
    """A value as it was typed on the command line, for Hydra to apply."""

    prefix: str  # `+`, `++`, `~` or none
    text: str | None  # None for `~key`
    value: Any = None
    fault: str = ""  # why Hydra cannot read it
    earlier: "TypedValue | None" = None  # an override of the same key further left

    def overrides(self, key: str, takes_text: bool) -> list[str]:
        """Return the override strings that give Hydra this value for `key`, raising if Hydra cannot read the value.

        Any earlier overrides of that key come first.

        Hydra's grammar wants quotes around accents and braces, and reads 007 as 7. So a key that takes text gets
        them.
        """
        found = self.earlier.overrides(key, takes_text) if self.earlier else []
        if self.text is None:
            return [*found, f"{self.prefix}{key}"]
        if takes_text and (self.fault or isinstance(self.value, int | float)):
            return [*found, f"{self.prefix}{key}={override_text(self.text)}"]
        if self.fault:
            raise InputError(self.fault)
        return [*found, f"{self.prefix}{key}={self.text}"]


class Overrides(NamedTuple):
    """The parsed overrides of a command."""

    axes: list[Axis]
    added: set[str]  # the keys that came with a `+`


def key_of(argument: str) -> str:
    """Return the key that an override sets. For a key of Hydra's that means the same as one of ours, return ours."""
    key = argument.partition("=")[0].lstrip("+~")
    return _OUR_KEYS.get(key, key)


def plain_value(value: Any) -> Any:
    """Return the Python value inside a `TypedValue` (None if Hydra cannot read it), or any other `value` as it is."""
    return value.value if isinstance(value, TypedValue) else value


def value_of(value: Any) -> Any:
    """Return the Python value inside a `TypedValue`, or any other `value` as it is; raise if Hydra cannot read it."""
    if isinstance(value, TypedValue) and value.fault:
        raise InputError(value.fault)
    return plain_value(value)


def override_text(value: Any) -> str:
    """Return a value as it is written in Hydra's grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(override_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{override_text(entry)}" for key, entry in value.items()) + "}"
    return QuotedString(value, Quote.single).with_quotes() if isinstance(value, str) else json.dumps(value)


def parse(
    arguments: Sequence[str], multirun: bool | None, options: Callable[[str], list[str]] = lambda group: []
) -> Overrides:
    """Parse `key=value` arguments, and return a grid axis for each key, with the set of keys that came with a `+`.

    As in Hydra, the last override of a key wins.

    `multirun` is None for a command that has no flag -m. `options` gives the names that `glob()` chooses from.
    """
    axes: list[Axis] = []
    added: set[str] = set()
    for argument in arguments:
        head, equals, text = argument.partition("=")
        key = head.lstrip("+~")
        prefix = head.removesuffix(key)
        if not key or not (equals or prefix == "~"):
            raise InputError(f"{argument!r} is not an override. Write key=value, with no spaces around =.")
        values = _values(prefix, key, text, multirun, options) if equals else [TypedValue(prefix, None)]
        new = _axis(key, values, axes)
        axes = [*without(axes, new.keys), new]
        if "+" in prefix:
            added.update(new.keys)
    return Overrides([each for each in axes if each.keys], added)


def _axis(key: str, values: list[Any], earlier: list[Axis]) -> Axis:
    """Return the grid axis for one override's `key` and `values`, given the axes of the `earlier` overrides.

    `estimator={N:5,mu:0.1}` is read as two keys, since only some estimators have N.
    """
    plain = [plain_value(value) for value in values]
    if key in (*CHOICES, "evaluation") and all(isinstance(value, dict) for value in plain):
        names = list(dict.fromkeys(name for value in plain for name in value))
        rows = [tuple(value.get(name, UNSET) for name in names) for value in plain]
        return Axis(tuple(f"{key}.{name}" for name in names), rows)
    before = [each.values[0][0] for each in earlier if each.keys == (key,) and len(each.values) == 1]
    if len(values) == 1 and before:
        previous, last = before[0], values[0]
        are_typed = isinstance(previous, TypedValue) and isinstance(last, TypedValue)
        # After `~key`, `+key=…` or a dictionary, the result depends on both overrides, so Hydra gets both.
        if are_typed and (last.prefix or previous.prefix or isinstance(last.value, dict)):
            values = [replace(last, earlier=previous)]
    return axis(key, values)


def _values(
    prefix: str, key: str, text: str, multirun: bool | None, options: Callable[[str], list[str]]
) -> list[Any]:
    """Return the values of one override: a single `TypedValue`, or the plain values of a sweep."""
    line = f"{key}={text}"
    try:
        override = _parser().parse_override(line)
    except RecursionError:
        raise InputError(f"the value of {key} is nested too deeply. Take out some brackets.") from None
    except HydraException as error:
        if isinstance(error.__cause__, InputError):
            raise InputError(f"{line} {error.__cause__}") from None
        if text.startswith("["):  # a list of names with accents
            with contextlib.suppress(yaml.YAMLError):
                return [_check_depth(key, yaml.safe_load(text))]
        fault = f"cannot read {line!r}: {str(error).splitlines()[0]}. "
        fault += f"Put text with special characters in quotes, as in \"{key}='text'\"."
        return [TypedValue(prefix, each, fault=fault) for each in (text.split(",") if multirun else [text])]
    if not override.is_sweep_override():
        value = _check_depth(key, override.value())
        return [TypedValue(prefix or _prefix_for_new_names(key, value), text, value)]
    sweep = override.value()
    if key == "seeds":
        if not isinstance(sweep, ChoiceSweep) or sweep.simple_form:
            raise InputError(f"seeds is a count or a list. For these seeds write 'seeds=[{text}]'.")
        return [_sweep_values(override, options)]
    if not multirun:
        hint = "Give one" if multirun is None else "Add -m to run each"
        if "." in key:
            hint += f"; a list is '{key}=[a,b]'"
        return [TypedValue(prefix, text, fault=f"{line} gives several values. {hint}.")]
    return _sweep_values(override, options)


def _prefix_for_new_names(key: str, value: Any) -> str:
    """Return `++` for a key like `problem.args.rate`, which may bring a name that no config lists; or else ""."""
    is_inside_a_field = root_of(key) in CHOICES and (key.count(".") > 1 or isinstance(value, dict))
    return "++" if key in TUNING_KEYS or (is_inside_a_field and key not in TOP_KEYS) else ""


def _check_depth(key: str, value: Any, depth: int = 0) -> Any:
    """Return the value, and refuse it if its lists and dictionaries are nested too deeply."""
    if depth > limits.CONFIG_DEPTH:
        raise InputError(
            f"the value of {key} is nested more than {limits.CONFIG_DEPTH} levels deep. Flatten it."
        )
    if isinstance(value, list | dict):
        for entry in value.values() if isinstance(value, dict) else value:
            _check_depth(key, entry, depth + 1)
    return value


def _sweep_values(override: Override, options: Callable[[str], list[str]]) -> list[Any]:
    """Return the values of a sweep such as `a,b`, `range(1,5)`, `glob(*)` or `interval(0,1)`."""
    sweep, line = override.value(), override.input_line
    if isinstance(sweep, IntervalSweep):
        return [_interval(sweep, str(line))]
    if isinstance(sweep, Glob):
        found: list[Any] = sweep.filter(options(override.key_or_group))
    else:
        found = [Override._convert_value(value) for value in override.sweep_iterator()]
    if not found:
        raise InputError(f"{line} has no values. Give at least one.")
    return found


def parse_interval(key: str, text: str) -> Interval:
    """Return the interval that a sweep's YAML writes as text, such as `tag(log, interval(0.01, 1))`."""
    value, *more = _values("", key, text, True, lambda group: [])
    if more or not isinstance(value, Interval):
        raise InputError(f"{key}: cannot read {text!r}. Write interval(a, b) or tag(log, interval(a, b)).")
    return value


def _interval(sweep: IntervalSweep, line: str) -> Interval:
    """Check an interval that Hydra has parsed, and return it as an `Interval`. `line` is for messages."""
    low, high, is_log = sweep.start or 0, sweep.end or 0, "log" in sweep.tags
    if sweep.tags - {"log"}:
        raise InputError(f"{line}: the only tag of an interval is log.")
    least = 0 if is_log else -math.inf
    if not least < low < high < math.inf:
        ends = "positive" if is_log else "finite"
        raise InputError(f"{line}: an interval needs two {ends} numbers, the lower one first.")
    return Interval(low, high, is_log, isinstance(low, int))


@cache
def _parser() -> OverridesParser:
    """Return Hydra's parser of overrides, with our own `range()`."""
    functions = create_functions()
    functions.functions["range"] = _exact_range
    return OverridesParser(functions)


def _exact_range(start: float, stop: float | None = None, step: float = 1) -> ChoiceSweep:
    """Return the values of `range()`, worked out in decimal arithmetic.

    Hydra's own gives 0.30000000000000004 for 0.3, and sorts wrongly.
    """
    start, stop = (0, start) if stop is None else (start, stop)
    if not (step and all(map(math.isfinite, (start, stop, step)))):
        raise InputError("needs finite numbers, and a step that is not 0.")
    kind = int if all(isinstance(number, int) for number in (start, stop, step)) else float
    first, end, stride = (Decimal(str(number)) for number in (start, stop, step))
    count = math.ceil((end - first) / stride)
    if count > limits.RUNS:
        raise InputError(f"has {count:,} values, and the limit is {limits.RUNS:,} runs.")
    return ChoiceSweep(list=[kind(first + i * stride) for i in range(count)])
