"""What a user knows from before a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array


class History(NamedTuple):
    """Past decisions and what came of them, which cost the run nothing. What is not known is NaN."""

    points: Array  # (n, d), in the order of time if that is known
    values: Array  # (n, k): draws, or one column of losses in the user's sign
    sold_out: Array  # (n, k): the value, if there is one, is a lower bound
    days: Array  # (n,)
    covariates: Array  # (n, c)
    covariate_names: Sequence[str]  # (c,): `promo`, or `promo: tea` if it differs by product
    has_dates: bool  # whether the days count from 1970, and are not a file's numbers of days or weeks
    is_randomised: bool  # whether zobench chose the points
    notes: Sequence[str] = ()  # on how its file was read

    def exact_rows(self) -> tuple[Array, Array]:
        """Return the points and values of the rows that are complete, and in which nothing sold out."""
        rows = np.isfinite(np.hstack([self.points, self.values])).all(axis=1) & ~self.sold_out.any(axis=1)
        return self.points[rows], self.values[rows]
