"""What a user gives `response`: a history, the coordinate of each entry, and the draws themselves."""

import numpy as np

from zobench.core.arrays import Array
from zobench.errors import InputError


def checked_owners(given: list[int] | None, entries: int) -> Array | None:
    if given is not None and len(given) != entries:
        raise InputError(
            f"estimator.owners names {len(given)} coordinates, but a draw has {entries} entries. Give one for each."
        )
    return None if given is None else np.array(given) - 1


def as_numbers(draws: Array | None) -> Array | None:
    """(n, ...), or None if they are anything else."""
    try:
        values = np.array(draws[0, :, 0].tolist()) if draws.dtype == object else draws[0, :, 0]  # type: ignore[union-attr, index]
    except (AttributeError, ValueError):
        return None
    return values if values.dtype.kind in "biuf" and values.size and np.isfinite(values).all() else None
