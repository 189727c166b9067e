"""Rule *exact*: while repeated samples agree, the answer is the best point that was measured, with its own loss.

Means over a moving answer would only blur that. A tie goes to the earlier point, so a flat loss returns x₀.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.auto.search import Search


def note(search: Search, point: Array, losses: Array) -> None:
    """The losses (R, c) at one point (R, d). Once they have differed, `lowest_loss` stays NaN."""
    if np.isnan(search.lowest_loss).all():
        return
    loss = losses[:, :1]
    agree = (losses == loss).all(axis=1, keepdims=True)
    search.lowest = np.where(loss < search.lowest_loss, point, search.lowest)
    search.lowest_loss = np.where(agree, np.minimum(loss, search.lowest_loss), np.nan)
