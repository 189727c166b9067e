"""A method's history, from a file or from arrays."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from zobench.core.method import Past
from zobench.errors import InputError


def past(history: Any, coordinates: Sequence[str], columns: Sequence[str], entries: int = -1) -> Past | None:
    """`columns` name what was observed, the draws' entries or the loss, and `entries` is their number if known."""
    if history is None:
        return None
    if isinstance(history, str | os.PathLike):
        from zobench.data.sheet import read_history

        return Past(*read_history(Path(history).expanduser(), coordinates, columns))
    try:
        x, seen = (np.array(part, dtype=float) for part in history)
        found = Past(x.reshape(-1, len(coordinates)), seen.reshape(x.size // len(coordinates), entries))
    except (TypeError, ValueError):
        found = None
    if found is None or not np.isfinite(np.hstack(found)).all():
        what = "losses" if entries == 1 else "draws"
        raise InputError(
            f"history must be a CSV file, or finite decisions (n, {len(coordinates)}) and their n {what}."
        )
    return found
