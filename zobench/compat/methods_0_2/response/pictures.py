"""The fitted response beside the observations, as plain numbers for the report."""

from typing import Any

import numpy as np

from zobench.compat.methods_0_2.method import State
from zobench.compat.methods_0_2.response.learning import Fit
from zobench.core.arrays import Array

_MOST_ENTRIES, _DOTS, _GRID = 60, 40, 17


def curves(fit: Fit, name: str, centre: Array, radius: Array, chosen: Array) -> State:
    """Each entry's mean along its coordinate. `centre` and `radius` are those that the fit is measured in."""
    lines, dots, at = [], [], np.nan_to_num((chosen - centre) / radius)
    for j, i in enumerate(fit.data.owners[:_MOST_ENTRIES]):
        seen = fit.data.y[:, i]
        y = np.tile(at, (_GRID, 1))
        y[:, i] = np.linspace(min(seen.min(), at[i]), max(seen.max(), at[i]), _GRID)
        lines.append([centre[i] + radius[i] * y[:, i], fit.models[name].mean(y)[:, j]])
        order, starts = seen.argsort(), np.unique(np.arange(_DOTS) * len(seen) // _DOTS)
        sizes = np.diff(starts, append=len(seen))
        dots.append(
            [
                np.add.reduceat(own[order], starts) / sizes
                for own in (fit.window.x[:, i], fit.data.draws[:, j])
            ]
        )
    own = {
        "lines": np.array(lines),
        "dots": np.array(dots),
        "owners": fit.data.owners[:_MOST_ENTRIES],
        "chosen": chosen,
    }
    return {f"response/picture/{key}": value for key, value in own.items()}


def described(state: State) -> list[dict[str, Any]]:
    lines, dots, owners, chosen = (
        state[f"response/picture/{key}"].tolist() for key in ("lines", "dots", "owners", "chosen")
    )
    return [
        {"entry": j, "coordinate": i, "chosen": chosen[i]}
        | dict(zip(("x", "mean", "seen_x", "seen"), lines[j] + dots[j], strict=True))
        for j, i in enumerate(owners)
    ]
