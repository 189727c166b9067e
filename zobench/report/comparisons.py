"""Paired comparisons. An interval and its p-value come from one test, so they cannot disagree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, stdtr, stdtrit

from zobench.core.arrays import Array

ALPHA = 0.05


class Comparison(NamedTuple):
    """A difference, its interval and its p-value. The interval excludes 0 exactly when p < ALPHA."""

    difference: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan


PairedTest = Callable[[Array, int], Comparison]


def t_test(differences: Array, comparisons: int = 1) -> Comparison:
    """Return the mean of paired differences with Student's interval and p, as one of so many comparisons.

    Both have Bonferroni's correction.
    """
    n = len(differences)
    if n < 2:
        return Comparison(*differences)
    mean, error = float(differences.mean()), float(differences.std(ddof=1)) / math.sqrt(n)
    p = 2 * stdtr(n - 1, -abs(mean) / error) if error else float(mean == 0)
    reach = -stdtrit(n - 1, ALPHA / comparisons / 2) * error
    return Comparison(mean, mean - reach, mean + reach, min(1.0, comparisons * p))


def sign_test(differences: Array, comparisons: int = 1) -> Comparison:
    """Return the median of paired differences with the sign test's interval and p, as one of so many comparisons.

    Both have Bonferroni's correction. The interval is unbounded where the pairs are too few for any p < ALPHA.
    """
    n = len(differences)
    if n < 2:
        return Comparison(*differences)
    # p_values[k] is p when k differences are 0 or on the other side of it.
    p_values = np.minimum(1.0, 2 * comparisons * bdtr(np.arange(n + 1), n, 0.5))
    p = p_values[min((differences <= 0).sum(), (differences >= 0).sum())]
    ordered, rank = np.r_[-np.inf, np.sort(differences), np.inf], (p_values < ALPHA).sum()
    return Comparison(float(np.median(differences)), ordered[rank], ordered[-1 - rank], p)


def against_the_first(
    values: Array, is_baseline: bool = False, test: PairedTest = t_test
) -> list[Comparison]:
    """Compare each row of `values` (methods, seeds), in which NaN is a failed run, with the first row.

    The intervals and tests hold jointly. Unless the first row is a baseline, it was picked because it looks best,
    and any pair could have ended up compared: they then hold for all pairs.
    """
    methods = int((np.isfinite(values).sum(axis=1) > 1).sum())
    comparisons = max(1, methods - 1 if is_baseline else math.comb(methods, 2))
    return [Comparison(), *(test(gaps[~np.isnan(gaps)], comparisons) for gaps in values[1:] - values[0])]
