"""The fitted response beside the observations, as plain numbers for the report."""

from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.response.learning import Fit

_MOST_ENTRIES, _DOTS, _GRID = 60, 40, 17


def curves(fit: Fit, chosen: Array) -> list[dict[str, Any]]:
    """Each entry's mean along its coordinate."""
    owners, at = fit.data.owners[:_MOST_ENTRIES], np.nan_to_num((chosen - fit.centre) / fit.radius)
    entries, seen = np.arange(len(owners)), fit.data.y[:, owners]
    grid = np.linspace(np.minimum(seen.min(0), at[owners]), np.maximum(seen.max(0), at[owners]), _GRID)
    y = np.tile(at, (*grid.shape, 1))
    y[:, entries, owners] = grid
    means = fit.model.mean(y.reshape(-1, len(at))).reshape(*grid.shape, -1)[:, entries, entries]
    order, starts = seen.argsort(axis=0), np.unique(np.arange(_DOTS) * len(seen) // _DOTS)
    sizes = np.diff(starts, append=len(seen))[:, None]
    arrays = {
        "chosen": chosen[owners],
        "x": fit.centre[owners] + fit.radius[owners] * grid,
        "mean": means,
        "seen_x": np.add.reduceat(fit.window.x[order, owners], starts) / sizes,
        "seen": np.add.reduceat(fit.data.draws[order, entries], starts) / sizes,
    }
    columns = {"entry": entries, "coordinate": owners} | arrays
    rows = zip(*(values.T.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
