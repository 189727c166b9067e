"""The types of config keys. A dataclass states its keys as fields of these types, and `check_value` enforces them."""

import dataclasses
import types
import typing
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le, Lt

from zobench.core import checks, limits
from zobench.errors import InputError

Count = Annotated[int, Ge(1)]
Whole = Annotated[int, Ge(0)]
Dimension = Annotated[int, Ge(1), Le(limits.DIMENSION)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Share = Annotated[float, Gt(0), Le(1)]
Fraction = Annotated[float, Ge(0), Le(1)]
Memory = Annotated[float, Ge(0), Lt(1)]  # the weight of the past in a running mean

_BOUNDS = {"gt": "above", "ge": "least", "lt": "below", "le": "most"}
_TRUTHS = dict.fromkeys(("1", "true", "yes", "on", "t", "y"), True)
_TRUTHS |= dict.fromkeys(("0", "false", "no", "off", "f", "n"), False)


def omit_if_default(default: Any) -> Any:
    """Return a dataclass field that ids and results omit at its default, so that older runs keep their identity."""
    return dataclasses.field(default=default, metadata={"omit_if_default": True})


def _options(annotation: Any, marks: tuple[Any, ...] = ()) -> list[tuple[Any, dict[str, Any]]]:
    """Return each type that an annotation allows, with its bounds as `checks.number` takes them."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:  # a pydantic Field holds its bounds as `metadata`
        inner = [mark for each in arguments[1:] for mark in getattr(each, "metadata", [each])]
        return _options(arguments[0], (*inner, *marks))
    if origin in (types.UnionType, typing.Union):
        return [option for each in arguments for option in _options(each, marks)]
    bounds = {
        word: getattr(mark, name) for mark in marks for name, word in _BOUNDS.items() if hasattr(mark, name)
    }
    return [(Literal, {"valid": arguments}) if origin is Literal else (annotation, bounds)]


def kinds(annotation: Any) -> set[Any]:
    """Return the plain types that an annotation allows: {int, NoneType} for `Count | None`."""
    return {kind for kind, _ in _options(annotation)}


def check_value(key: str, value: Any, annotation: Any) -> Any:
    """Return `value` converted to the type of `annotation`, or raise an `InputError` that names `key`.

    Only numbers, flags and names are checked.
    """
    allowed = kinds(annotation)
    is_checkable = allowed <= {int, float, bool, str, Literal, types.NoneType}
    if not is_checkable or (value is None and types.NoneType in allowed):
        return value
    faults = []
    # The value's own type is tried first.
    for kind, bounds in sorted(_options(annotation), key=lambda option: option[0] is not type(value)):
        try:
            if kind is Literal:
                return checks.choice(key, value, **bounds)
            if kind is bool:
                return checks.flag(key, _TRUTHS.get(str(value).lower().removesuffix(".0"), value))
            if kind is str:
                return str(value) if value == "" or isinstance(value, bool) else checks.text(key, value)
            if kind in (int, float):
                return (checks.integer if kind is int else checks.number)(key, value, **bounds)
        except InputError as error:
            faults.append(error)
    raise faults[0] if faults else InputError(f"{key} must be null, but is {value!r}.")
