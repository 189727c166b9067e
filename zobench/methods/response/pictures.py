"""The fitted response beside the observations, as plain numbers for the report."""

from typing import Any

import numpy as np

from zobench.core.arrays import Array
from zobench.methods.response.learning import Fit

_MOST_ENTRIES, _DOTS, _GRID = 60, 40, 17


def curves(fit: Fit, name: str, chosen: Array) -> list[dict[str, Any]]:
    """Each entry's mean along its coordinate."""
    found, at = [], np.nan_to_num((chosen - fit.centre) / fit.radius)
    for j, i in enumerate(fit.data.owners[:_MOST_ENTRIES].tolist()):
        seen = fit.data.y[:, i]
        y = np.tile(at, (_GRID, 1))
        y[:, i] = np.linspace(min(seen.min(), at[i]), max(seen.max(), at[i]), _GRID)
        order, starts = seen.argsort(), np.unique(np.arange(_DOTS) * len(seen) // _DOTS)
        sizes = np.diff(starts, append=len(seen))
        arrays = {
            "chosen": chosen[i],
            "x": fit.centre[i] + fit.radius[i] * y[:, i],
            "mean": fit.models[name].mean(y)[:, j],
            "seen_x": np.add.reduceat(fit.window.x[order, i], starts) / sizes,
            "seen": np.add.reduceat(fit.data.draws[order, j], starts) / sizes,
        }
        found.append({"entry": j, "coordinate": i} | {key: values.tolist() for key, values in arrays.items()})
    return found
