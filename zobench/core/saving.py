"""State as plain data. A file can name only the classes that are registered here, so opening it runs no code."""

import copy
from typing import Any, TypeVar

T = TypeVar("T", bound=type)
_KINDS: dict[str, Any] = {}
# Fields that a file knows by another name than the code.
_NAMES_IN_FILES = {"stop_reason": "resignation"}
_NAMES_IN_CODE = {in_files: in_code for in_code, in_files in _NAMES_IN_FILES.items()}


def saveable(kind: T) -> T:
    """Register a dataclass or a named tuple for saving. Its name and its fields are then part of the saved formats."""
    _KINDS[kind.__name__] = kind
    return kind


def pack(value: Any) -> Any:
    """Return a deep copy in which the instances of registered classes have become dictionaries."""
    if _KINDS.get(name := type(value).__name__) is type(value):
        keys = getattr(value, "_fields", None) or value.__dataclass_fields__
        fields = {_NAMES_IN_FILES.get(key, key): pack(getattr(value, key)) for key in keys}
        return {"class": name, "fields": fields}
    if type(value) is dict:
        return {key: pack(entry) for key, entry in value.items()}
    return [pack(entry) for entry in value] if type(value) is list else copy.deepcopy(value)


def unpack(value: Any) -> Any:
    """Return a deep copy of packed data with its instances rebuilt.

    A class that is gone raises a KeyError, and one whose fields have changed a TypeError.
    """
    if type(value) is dict:
        entries = {key: unpack(entry) for key, entry in value.items()}
        is_class = entries.keys() == {"class", "fields"}
        return _KINDS[entries["class"]](**rename_fields(entries["fields"])) if is_class else entries
    return [unpack(entry) for entry in value] if type(value) is list else copy.deepcopy(value)


def rename_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the saved `fields` of an instance under the names that the code has for them."""
    return {_NAMES_IN_CODE.get(name, name): value for name, value in fields.items()}
