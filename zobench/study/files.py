"""The file of a saved optimiser or a deployment: versioned JSON that holds data only, and every number exactly."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zobench.errors import InputError
from zobench.store.files import write_text


class Kind(NamedTuple):
    """A kind of saved file, and the format that this version writes."""

    name: str
    version: int
    described: str  # in messages


OPTIMIZER = Kind("zobench optimizer", 5, "a saved optimiser")
_LARGEST_EXACT = 2**53  # up to which a float holds every integer


def to_json_data(value: Any) -> Any:
    """Return a value as data that strict JSON holds exactly. Arrays become dictionaries.

    Strict JSON has no NaN or infinity, and many tools round large integers, so these become text.
    """
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "biuf":
            raise TypeError(value.dtype)
        entries = value.ravel().tolist()
        is_plain = (np.abs(value, dtype=float) < _LARGEST_EXACT).all()
        return {
            "dtype": value.dtype.name,
            "shape": list(value.shape),
            "array": entries if is_plain else to_json_data(entries),
        }
    if isinstance(value, dict):
        return {key: to_json_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_data(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if isinstance(value, int) and abs(value) > _LARGEST_EXACT:
        return {"integer": str(value)}
    return value


def _from_json_data(value: Any) -> Any:
    """Return the value that `to_json_data` was given, but with lists for tuples."""
    if isinstance(value, list):
        return [_from_json_data(entry) if isinstance(entry, list | dict) else entry for entry in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"dtype", "shape", "array"}:
        return np.array(_from_json_data(value["array"]), value["dtype"]).reshape(value["shape"])
    if value.keys() == {"float"}:
        return float(value["float"])
    if value.keys() == {"integer"}:
        return int(value["integer"])
    return {key: _from_json_data(entry) for key, entry in value.items()}


def _checksum(content: Any) -> str:
    """Return the SHA-256 of the content's JSON with sorted keys, in hexadecimal."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_state(path: Path, kind: Kind, state: dict[str, Any]) -> None:
    """Write a state to a file, with its kind, its format and a checksum."""
    try:
        content = to_json_data(state)
        document = {"kind": kind.name, "format_version": kind.version, "sha256": _checksum(content)}
    except TypeError as error:
        raise InputError(
            f"the estimator's state cannot be saved ({error}). Keep only numbers in it."
        ) from None
    write_text(path, json.dumps(document | {"content": content}) + "\n")


def read_state(path: Path, kind: Kind) -> dict[str, Any]:
    """Return the state in a file. Refuse one of another kind, of a later format, or that was changed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        document = json.loads(raw)
        is_later = document["kind"] == kind.name and document["format_version"] > kind.version
        is_whole = (
            document["kind"] == kind.name
            and not is_later
            and document["sha256"] == _checksum(document["content"])
        )
    except (ValueError, KeyError, TypeError):
        is_later = is_whole = False
    if is_later:
        raise InputError(
            f"{path} has format {document['format_version']}, and this zobench reads up to {kind.version}. "
            "Upgrade zobench."
        )
    if not is_whole:
        raise InputError(f"{path} is not {kind.described}, or was changed after saving. Restore it.")
    return dict(_from_json_data(document["content"]))
