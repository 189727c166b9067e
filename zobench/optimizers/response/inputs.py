"""Check what a user gives `response`: the owner of each entry, the draws, and the points that were really tried."""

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
# Reasons to stop, for the result's message.
NOT_NUMBERS = "the draws are not numbers of one shape"
NOT_ALLOWED = "some points are not allowed, which the model knows nothing of"
LOSS_FAILED = "the loss failed on the model's draws"


def read_owners(given: Any, coordinates: Sequence[str]) -> list[int] | None:
    """Return the user's choice of the coordinate that moves each entry of ξ, as numbers from 1; None stays None.

    `given` is `estimator.owners`, as names or numbers of coordinates. An unknown one is refused.
    """
    if given is None:
        return None
    found = []
    for entry in given if isinstance(given, list | tuple | np.ndarray) else [given]:
        if isinstance(entry, str) and entry not in coordinates:
            raise unknown("coordinate in estimator.owners:", entry, coordinates)
        number = coordinates.index(entry) + 1 if isinstance(entry, str) else entry
        found.append(checks.integer("each of estimator.owners", number, least=1, most=len(coordinates)))
    return found


def owner_indices(given: list[int] | None, entries: int) -> Array | None:
    """Return the coordinate numbers in `given` as indices from 0, or raise unless each entry of ξ has one.

    None stays None.
    """
    if given is not None and len(given) != entries:
        raise InputError(
            f"estimator.owners names {len(given)} coordinates, but a draw has {entries} entries. Give one for each."
        )
    return None if given is None else np.array(given) - 1


def as_numbers(draws: list[Any]) -> Array | None:
    """Return the draws as one array (n, ...), or None unless they are numbers of one shape."""
    try:
        values = np.array(draws)
    except ValueError:
        return None
    return values if values.dtype.kind in "biuf" else None


def within_tried_range(run: Run, rows: Array) -> Run:
    """Return the run with its bounds narrowed to the furthest values tried, on each side where the user would not go as
    far as the method asked.

    Only the `rows` of the run's record count. An example is a cap on a price.
    """
    low, high = run.record.tried_range(rows)
    if not np.isfinite([low, high]).any():
        return run
    return replace(run, space=run.space.within(low, high) if run.space else Space.box(low, high))
