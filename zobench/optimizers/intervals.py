"""The t-interval and the t-test of the difference between two mean losses.

They use scipy.special, as scipy.stats is several times as slow to import.
"""

import math

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import mean

LOWER_QUANTILE, UPPER_QUANTILE = 0.025, 0.975  # the ends of a 95% interval


def gain_interval(at_start: Array, at_answer: Array, is_paired: bool = False) -> tuple[float, float]:
    """Return mean(`at_start`) − mean(`at_answer`), and the half width of that difference's 95% interval.

    Each side has two losses or more. The interval is Welch's, or Student's for samples of one size, which then holds
    too and is narrower.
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


def mean_shift(lower: Array, higher: Array) -> tuple[float, float]:
    """Return mean(`higher`) − mean(`lower`), and that difference's significance in Student's t-test as a z-score."""
    from scipy.special import ndtri, stdtr

    shift, freedom = mean(higher) - mean(lower), len(lower) + len(higher) - 2
    squares = sum(((side - mean(side)) ** 2).sum() for side in (lower, higher))
    error = np.sqrt(squares / freedom * (1 / len(lower) + 1 / len(higher)))
    return shift, float(-ndtri(stdtr(freedom, -shift / error)))
