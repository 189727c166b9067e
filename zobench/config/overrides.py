"""Overrides in Hydra's grammar, read into the values that each key takes."""

import math
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, QuotedString, RangeSweep
from hydra.errors import HydraException

from zobench import limits
from zobench.errors import InputError

# These take any text as typed: Hydra's grammar would want quotes for accents and brackets, and read 007 as 7.
_TEXT_KEYS = {
    "out",
    "parallel.address",
    *(f"problem.{key}" for key in ("prices", "data", "function", "column", "label", "positive", "sheet")),
}


def parse(arguments: Sequence[str], multirun: bool, groups: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each key. `groups` holds the names that `glob()` chooses from."""
    parser = OverridesParser.create()
    values: dict[str, list[Any]] = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        key = key.lstrip("+")
        if not equals and not key.startswith("~"):
            raise InputError(f"{argument!r} is not an override. Write key=value, with no spaces around =.")
        if key in values:
            raise InputError(f"{key} is given twice. Give it once; for several values write -m {key}=a,b.")
        is_list = multirun and ("," in text or text.startswith(("choice(", "range(")))
        if key in _TEXT_KEYS and not is_list and not re.match(r"""['"]|null$|$""", text):
            values[key] = [text]
            continue
        try:
            override = parser.parse_override(argument)
        except HydraException as error:
            if key in _TEXT_KEYS and is_list:
                values[key] = text.split(",")
                continue
            raise InputError(
                f"cannot read {argument!r}: {str(error).splitlines()[0]}. "
                f"Put text with special characters in quotes, as in \"{key}='text'\"."
            ) from None
        if override.is_delete():
            values[override.key_or_group] = [None]
        elif not override.is_sweep_override():
            values[key] = [override.value()]
        elif key == "seeds" and override.is_range_sweep():
            values[key] = [_swept(override, groups)]
        elif key == "seeds":
            raise InputError(f"seeds is a count or a list. For these seeds write 'seeds=[{text}]'.")
        elif not multirun:
            raise InputError(f"{argument} gives several values. Add -m to run each; a list is '{key}=[a,b]'.")
        else:
            values[key] = _swept(override, groups)
    return values


def _swept(override: Override, groups: dict[str, Any]) -> list[Any]:
    sweep, line = override.value(), override.input_line
    if override.is_interval_sweep():
        raise InputError(f"{line}: an interval has no list of values. Use range() or a,b,c.")
    if isinstance(sweep, Glob):
        found = sweep.filter(list(groups.get(override.key_or_group, ())))
    else:
        if isinstance(sweep, RangeSweep):
            count = ((sweep.stop or 0) - (sweep.start or 0)) / sweep.step if sweep.step else math.nan
            if not count <= limits.RUNS:
                raise InputError(f"{line} has {count:,.0f} values, and the limit is {limits.RUNS:,} runs.")
        found = [_plain(value) for value in override.sweep_iterator()]
    if not found:
        raise InputError(f"{line} has no values. Give at least one.")
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    return value.text if isinstance(value, QuotedString) else value
