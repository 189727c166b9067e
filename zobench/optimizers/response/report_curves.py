"""The fitted response beside the observations, as plain numbers for the report."""

from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.response.model_choice import Fit

_MOST_ENTRIES = 60
_DOTS = 40  # the most groups that the observations are averaged in
_GRID = 17  # the points of a curve


def curves(fit: Fit, chosen: Array) -> list[dict[str, Any]]:
    """Return plot data for each entry of ξ: its fitted mean along the coordinate that moves it most, and its
    observations averaged in groups.

    The other coordinates are held at the point `chosen`. The dictionaries are stored as they are, as JSON.
    """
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
