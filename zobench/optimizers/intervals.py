"""The t-interval and the t-test of the difference between two mean losses."""

import math
import warnings

import numpy as np

from zobench.core.arrays import Array

LOWER_QUANTILE, UPPER_QUANTILE = 0.025, 0.975  # the ends of a 95% interval


def gain_interval(at_start: Array, at_answer: Array, is_paired: bool = False) -> tuple[float, float]:
    """Return mean(`at_start`) − mean(`at_answer`), and the half width of that difference's 95% interval.

    Each side has two losses or more. The standard error is Welch's. So are the degrees of freedom, unless the sides are
    of about one size: then Student's hold too, and give a narrower interval. No test of SciPy has that mixture.
    """
    from scipy.special import stdtrit  # slow to load, and every simulator's run imports this file

    unit = float(np.ldexp(0.5, np.frexp(np.abs(np.r_[at_start, at_answer]).max())[1]))  # keeps squares finite
    start, answer = at_start / unit, at_answer / unit
    gain = float(start.mean() - answer.mean())
    sides = [start - answer] if is_paired else [start, answer]
    counts = np.array([len(side) for side in sides])
    variances = np.array([side.var(ddof=1) for side in sides]) / counts
    if not variances.any():
        return unit * gain, 0.0
    freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
    if np.ptp(counts) <= 1 and variances[-1]:
        freedom = (counts - 1).sum()
    return unit * gain, unit * float(stdtrit(freedom, UPPER_QUANTILE)) * math.sqrt(variances.sum())


def rise_z_score(lower: Array, higher: Array) -> float:
    """Return how clearly the mean of `higher` is above that of `lower`: Student's one-sided t-test, as a z-score."""
    from scipy import stats

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of losses that are all equal
        p_value = stats.ttest_ind(higher, lower, alternative="greater").pvalue
    return float(stats.norm.isf(p_value))
