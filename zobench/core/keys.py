"""The types of config keys. A dataclass states its keys as fields of these types, and pydantic checks them."""

import dataclasses
import math
import types
import typing
from functools import cache
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le, Lt

from zobench.core import limits
from zobench.errors import InputError, unknown

Count = Annotated[int, Ge(1)]
Dimension = Annotated[int, Ge(1), Le(limits.DIMENSION)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Share = Annotated[float, Gt(0), Le(1)]
Memory = Annotated[float, Ge(0), Lt(1)]

_DEMANDS = {
    "greater_than": "greater than {gt:g}",
    "greater_than_equal": "at least {ge:,g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:,.0f}",
    "finite": "a finite number",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "string": "a name",
}


def quiet(default: Any) -> Any:
    """A key that ids and results omit at its default, so that runs stored without it keep their identity."""
    return dataclasses.field(default=default, metadata={"quiet": True})


def kinds(annotation: Any) -> set[Any]:
    """The plain types that an annotation allows."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return kinds(arguments[0])
    if origin in (types.UnionType, typing.Union):
        return set().union(*map(kinds, arguments))
    return {Literal if origin is Literal else annotation}


@cache
def _adapter(annotation: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter  # a tenth of a second, so only once a value needs it

    return TypeAdapter(annotation, config=ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True))


def checked(key: str, value: Any, annotation: Any) -> Any:
    """The value in its proper type, or an error that names the key. Only plain types are checked."""
    if annotation in (Positive, Positive | None) and type(value) is float and 0 < value < math.inf:
        return value  # every command has a μ and a step size, and most need pydantic for nothing else
    allowed = kinds(annotation)
    if not allowed <= {int, float, bool, str, Literal, type(None)}:
        return value
    if isinstance(value, bool) and bool not in allowed:
        value = str(value)  # pydantic would read true as 1
    try:
        return _adapter(annotation).validate_python(value)
    except ValueError as error:
        fault = error.errors()[0]  # type: ignore[attr-defined]
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "literal_error":
        raise unknown(key, value, context["expected"].replace("'", "").replace(" or ", ", ").split(", "))
    demand = _DEMANDS.get(kind) or _DEMANDS.get(kind.partition("_")[0], fault["msg"])
    raise InputError(f"{key} must be {demand.format(**context)}, but is {value!r}.")
