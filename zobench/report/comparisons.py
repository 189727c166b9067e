"""Paired comparisons. An interval and its p-value come from one test, so they cannot disagree."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads the slow scipy.stats only when it is used

from zobench.core.arrays import Array

ALPHA = 0.05


class PairedDifference(NamedTuple):
    """A difference, its interval and its p-value. The interval excludes 0 exactly when p < ALPHA.

    Each field is a number, or an array with a number for each of several tests.
    """

    difference: Any = math.nan
    low: Any = math.nan
    high: Any = math.nan
    p: Any = math.nan


PairedTest = Callable[[Array, int], PairedDifference]


def t_test(differences: Array, comparisons: int = 1) -> PairedDifference:
    """Return the mean of paired differences (..., pairs), with Student's interval and p.

    Both have Bonferroni's correction for this number of comparisons. It needs two pairs.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # SciPy warns of equal values
        result = scipy.stats.ttest_1samp(differences, 0, axis=-1)
        # Its `confidence_interval` takes 1 − α, which loses digits of the α of 500,000 comparisons.
        reach = scipy.stats.t.isf(ALPHA / comparisons / 2, result.df) * scipy.stats.sem(differences, axis=-1)
    p = np.where(differences.any(axis=-1), result.pvalue, 1.0)  # t is 0/0 if all are 0
    mean = differences.mean(axis=-1)
    return PairedDifference(mean, mean - reach, mean + reach, np.minimum(1.0, comparisons * p))


def sign_test(differences: Array, comparisons: int = 1) -> PairedDifference:
    """Return the median of paired differences (..., pairs), with the sign test's interval and p.

    Both have Bonferroni's correction for this number of comparisons. The interval is unbounded where the pairs are
    too few for any p < ALPHA.
    """
    n = differences.shape[-1]
    # p_values[k] is p when k differences are 0 or on the other side of it.
    p_values = np.minimum(1.0, 2 * comparisons * scipy.stats.binom.cdf(np.arange(n + 1), n, 0.5))
    p = p_values[np.minimum((differences <= 0).sum(axis=-1), (differences >= 0).sum(axis=-1))]
    infinity = np.full((*differences.shape[:-1], 1), np.inf)
    ordered = np.concatenate([-infinity, np.sort(differences), infinity], axis=-1)
    rank = (p_values < ALPHA).sum()
    return PairedDifference(np.median(differences, axis=-1), ordered[..., rank], ordered[..., -1 - rank], p)


def compare_rows(differences: Array, test: PairedTest = t_test, comparisons: int = 1) -> PairedDifference:
    """Test each row of `differences` (rows, seeds) without its NaNs, and return fields of shape (rows,).

    A row with one pair gets only its difference. Rows with equally many pairs share one call of the test, as
    SciPy's own `nan_policy` would loop over the rows.
    """
    is_paired = ~np.isnan(differences)
    counts = is_paired.sum(axis=1)
    fields = np.full((len(PairedDifference._fields), len(differences)), np.nan)
    for count in np.unique(counts[counts > 0]):
        rows = counts == count
        paired = differences[rows][is_paired[rows]].reshape(-1, count)
        if count == 1:
            fields[0, rows] = paired[:, 0]
        else:
            fields[:, rows] = test(paired, comparisons)
    return PairedDifference(*fields)


def against_the_first(
    values: Array, is_baseline: bool = False, test: PairedTest = t_test
) -> list[PairedDifference]:
    """Return a paired comparison of each row of `values` (methods, seeds) with the first row.

    The first row's own is empty, and NaN in `values` is a failed run.

    The intervals and tests hold jointly. Unless the first row is a baseline, it was picked because it looks best,
    and any pair could have ended up compared: they then hold for all pairs.
    """
    methods = int((np.isfinite(values).sum(axis=1) > 1).sum())
    comparisons = max(1, methods - 1 if is_baseline else math.comb(methods, 2))
    others = compare_rows(values[1:] - values[0], test, comparisons)
    return [PairedDifference(), *map(PairedDifference, *others)]
