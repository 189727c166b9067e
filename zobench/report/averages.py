"""The two ways to sum up the seeds, which `--average` chooses between: the mean and the median."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from statistics import fmean, median

import numpy as np

from zobench.core.arrays import Array
from zobench.report import comparisons, statistics
from zobench.report.rounding import digit_place, format_number, plus_minus, shared_places

_BOOTSTRAP_SAMPLES = 500


class Average(ABC):
    """A way to average a metric over the seeds, with its measure of spread, its paired test and its format in tables.

    Unless a method says otherwise, `values` is (seeds,) and holds no NaN.
    """

    name: str
    spread: str  # what a table's cell shows
    band: str  # what a figure's bands and bars show
    test: comparisons.PairedTest
    test_note: str

    @abstractmethod
    def of(self, values: Iterable[float]) -> float:
        """Return the average, or NaN if there are no values."""

    @abstractmethod
    def along(self, values: Array, axis: int = 0) -> Array:
        """Return the averages along an axis, ignoring NaNs."""

    @abstractmethod
    def reach(self, values: Array) -> Array:
        """Return how far a plot's error band reaches below and above the average: (2, ...) for values (seeds, ...)."""

    @abstractmethod
    def figures(self, values: Array) -> dict[str, float]:
        """Return the average and the spread of `values`, by the names of their columns in a CSV."""

    @abstractmethod
    def places(self, figures: Iterable[dict[str, float]]) -> int:
        """Return the number of decimal places with which a table shows all these averages and spreads."""

    @abstractmethod
    def text(self, figures: dict[str, float], places: int) -> str:
        """Return an average and its spread as the text of a table's cell."""

    @abstractmethod
    def resamples(self, seeds: int) -> tuple[Array, float]:
        """Return rows of resampled seed indices, and the factor that turns a statistic's variance over those rows into
        its sampling variance.
        """


class Mean(Average):
    """The mean, with the standard deviation, Student's interval and t-tests."""

    name, spread, band = "mean", "Mean ± sd", "95% confidence"
    test = staticmethod(comparisons.t_test)
    test_note = "Differences are paired by seed, with t-tests."

    def of(self, values: Iterable[float]) -> float:
        """Return the mean, or NaN if there are no values."""
        return fmean(list(values) or [math.nan])

    def along(self, values: Array, axis: int = 0) -> Array:
        """Return the means along an axis, ignoring NaNs."""
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)

    def reach(self, values: Array) -> Array:
        """Return how far Student's 95% interval reaches below and above the mean."""
        return np.stack([statistics.half_width(values)] * 2)

    def figures(self, values: Array) -> dict[str, float]:
        """Return the mean and the standard deviation, under the names "mean" and "sd"."""
        return dict(zip(("mean", "sd"), statistics.mean_and_sd(values), strict=True))

    def places(self, figures: Iterable[dict[str, float]]) -> int:
        """Return the number of decimal places that shows two digits of the typical standard deviation."""
        return shared_places((own["mean"], own["sd"]) for own in figures)

    def text(self, figures: dict[str, float], places: int) -> str:
        """Return the text "mean ± sd" for a table's cell."""
        return plus_minus(figures["mean"], figures["sd"], places)

    def resamples(self, seeds: int) -> tuple[Array, float]:
        """Return the jackknife's rows of seed indices, each without one seed, and its variance factor, `seeds` − 1."""
        return (np.arange(seeds)[:, None] + np.arange(1, seeds)) % seeds, seeds - 1


class Median(Average):
    """The median, with quartiles and sign tests."""

    name, spread, band = "median", "Median [quartiles]", "quartile"
    test = staticmethod(comparisons.sign_test)
    test_note = "A difference is the median of those on the same seed, with a sign test."

    def of(self, values: Iterable[float]) -> float:
        """Return the median, or NaN if there are no values."""
        return median(list(values) or [math.nan])

    def along(self, values: Array, axis: int = 0) -> Array:
        """Return the medians along an axis, ignoring NaNs."""
        return np.ma.median(np.ma.masked_array(values, np.isnan(values)), axis).filled(np.nan)

    def reach(self, values: Array) -> Array:
        """Return how far the quartiles lie below and above the median, or NaN for fewer than two values."""
        if len(values) < 2:
            return np.full((2, *values.shape[1:]), np.nan)
        lower, middle, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        return np.stack([middle - lower, upper - middle])

    def figures(self, values: Array) -> dict[str, float]:
        """Return the median, the quartiles, the mean and the standard deviation, by their names in a CSV."""
        lower, upper = np.quantile(values, [0.25, 0.75]) if len(values) > 1 else (math.nan, math.nan)
        return {"median": self.of(values), "q1": lower, "q3": upper} | MEAN.figures(values)

    def places(self, figures: Iterable[dict[str, float]]) -> int:
        """Return the number of decimal places that shows two digits of the typical interquartile range."""
        return shared_places((own["median"], own["q3"] - own["q1"]) for own in figures)

    def text(self, figures: dict[str, float], places: int) -> str:
        """Return the text "median [lower quartile, upper quartile]" for a table's cell."""
        places = max(places, digit_place(figures["median"], 2))
        middle, lower, upper = (format_number(figures[name], places) for name in ("median", "q1", "q3"))
        return f"{middle} [{lower}, {upper}]" if math.isfinite(figures["q1"]) else middle

    def resamples(self, seeds: int) -> tuple[Array, float]:
        """Return the bootstrap's rows of seed indices, and the factor that corrects a variance over them.

        The jackknife fails for a median.
        """
        rng = np.random.default_rng(0)
        return rng.integers(seeds, size=(_BOOTSTRAP_SAMPLES, seeds)), seeds / (seeds - 1)


MEAN = Mean()
AVERAGES = {average.name: average for average in (MEAN, Median())}
