"""What a user gives `response`: the coordinate of each entry, and the draws themselves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zobench.core import checks
from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.errors import InputError, unknown
from zobench.space.space import Space

LEAST_BUDGET = 16  # so that prices which are held for a week fit into 119 days
NOT_NUMBERS = "the draws are not numbers of one shape"
NOT_ALLOWED = "some points are not allowed, which the model knows nothing of"
LOSS_FAILED = "the loss failed on the model's draws"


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


def as_numbers(draws: list[Any]) -> Array | None:
    """(n, ...), or None if they are anything else."""
    try:
        values = np.array(draws)
    except ValueError:
        return None
    return values if values.dtype.kind in "biuf" else None


def as_far_as_tried(run: Run, rows: Array) -> Run:
    """An answer goes no further than the user would in these rows."""
    low, high = run.record.tried_range(rows)
    if not np.isfinite([low, high]).any():
        return run
    return replace(run, space=run.space.within(low, high) if run.space else Space.box(low, high))
