"""What the samples at one and the same point say about the noise."""

import numpy as np

from zobench.core.arrays import Array

_COINCIDENCE = 0.01  # repeats show that there is no noise if they would agree by chance less often than this


class Repeats:
    """Which rows repeat an earlier row's point, and whether their losses show that there is no noise."""

    count: int  # of the rows that repeat a point
    are_later: Array  # (n,): True for those rows
    agree: bool  # whether each of them has the loss of the first row at its point
    are_exact: bool  # whether they agree more than chance explains

    def __init__(self, points: Array, losses: Array) -> None:
        # Each point's bytes are its key. Adding 0.0 turns −0.0 into 0.0.
        keys = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        self.count = len(losses) - len(firsts)
        self.are_later = firsts[places] != np.arange(len(losses))
        self.agree = bool((losses == losses[firsts][places]).all())
        # Counts and 0/1 losses may agree by chance, as often as those of different points do.
        ties = np.unique(losses[firsts], return_counts=True)[1]
        chance = ties @ (ties - 1) / max(1, len(firsts) * (len(firsts) - 1))
        self.are_exact = bool(self.agree and chance**self.count < _COINCIDENCE)
