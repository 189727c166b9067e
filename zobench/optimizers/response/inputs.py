"""What a user gives `response`: the coordinate of each entry, and the draws themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array
from zobench.core.history import History
from zobench.errors import InputError, unknown


def owners(given: Any, coordinates: Sequence[str]) -> list[int] | None:
    """Numbers from 1."""
    if given is None:
        return None
    found = []
    for entry in given if isinstance(given, list | tuple | np.ndarray) else [given]:
        if isinstance(entry, str) and entry not in coordinates:
            raise unknown("coordinate in estimator.owners:", entry, coordinates)
        number = coordinates.index(entry) + 1 if isinstance(entry, str) else entry
        found.append(checks.integer("each of estimator.owners", number, least=1, most=len(coordinates)))
    return found


def checked_owners(given: list[int] | None, entries: int) -> Array | None:
    if given is not None and len(given) != entries:
        raise InputError(
            f"estimator.owners names {len(given)} coordinates, but a draw has {entries} entries. Give one for each."
        )
    return None if given is None else np.array(given) - 1


def check_history(history: History | None, entries: int) -> None:
    if history and history.values.shape[1] != entries:
        raise InputError(
            f"estimator.history has {history.values.shape[1]} columns for ξ, but a draw has {entries} entries. "
            "Leave out the others."
        )


def as_numbers(draws: list[Any]) -> Array | None:
    """(n, ...), or None if they are anything else."""
    try:
        values = np.array(draws)
    except ValueError:
        return None
    return values if values.dtype.kind in "biuf" and values.size and np.isfinite(values).all() else None
