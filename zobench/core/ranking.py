"""The rule by which tuning, a run's summary and the report rank settings: fewest failures, then the mean."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple


class RankKey(NamedTuple):
    """A sort key for a setting's runs, by which the best setting comes first.

    Failures count first, because a mean over the runs that survived flatters.
    """

    failed_share: float
    average: float  # of the runs that did not fail, signed so that lower is better; infinite if all failed


def rank_key(
    values: Sequence[float], sign: int = 1, average: Callable[[list[float]], float] = fmean
) -> RankKey:
    """Return the sort key of a setting's runs: the share of `values` that are not finite, and the average of the rest.

    `sign` is −1 if higher values are better.
    """
    finite = [value for value in values if math.isfinite(value)]
    if not finite:
        return RankKey(1.0, math.inf)
    return RankKey(1 - len(finite) / len(values), sign * average(finite))
