"""The rate at which a metric changes with a key: its slope on logarithmic axes."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from zobench.core.arrays import Array
from zobench.report.averages import Average
from zobench.report.rounding import interval_end
from zobench.report.statistics import t_quantile


class Slope(NamedTuple):
    """A fitted power law y = exp(intercept) · x^slope, with the 95% interval of its slope."""

    slope: float = math.nan
    low: float = math.nan
    high: float = math.nan
    intercept: float = math.nan

    def __str__(self) -> str:
        if math.isnan(self.slope):
            return "–"
        ends = f" ({interval_end(self.low, 2)} to {interval_end(self.high, 2)})"
        return f"{self.slope:.2f}{'' if math.isnan(self.low) else ends}"


def fit_slope(x: Array, values: Array, average: Average) -> Slope:
    """Fit a line to the log of the averages of `values` (points, seeds) against log x, by least squares.

    NaN is a failed run. A point is left out if its x is not positive or all its runs failed. There is no slope
    if an average is not positive. The points share their seeds and so are not independent: the interval comes
    from resampling whole seeds, and not from the residuals.
    """
    usable = (x > 0) & ~np.isnan(values).all(axis=1)
    log_x, values = np.log(x[usable]), values[usable]
    if len(set(log_x)) < 2:
        return Slope()
    centres = average.along(values, axis=1)
    if not (centres > 0).all():
        return Slope()
    fit = scipy.stats.linregress(log_x, np.log(centres))
    seeds = values.shape[1]
    if seeds < 2:
        return Slope(fit.slope, intercept=fit.intercept)
    resamples, variance_factor = average.resamples(seeds)
    resampled_centres = average.along(values[:, resamples], axis=2)  # (points, resamples)
    if not (resampled_centres > 0).all():
        return Slope(fit.slope, intercept=fit.intercept)
    slopes = scipy.stats.linregress(log_x, np.log(resampled_centres).T, axis=1).slope
    reach = t_quantile(seeds - 1) * math.sqrt(variance_factor * slopes.var())
    return Slope(fit.slope, fit.slope - reach, fit.slope + reach, fit.intercept)
