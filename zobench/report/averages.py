"""The two ways to sum up the seeds, which `--average` chooses between: the mean and the median."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from statistics import fmean, median

import numpy as np

from zobench.core.arrays import Array
from zobench.report import comparisons, statistics
from zobench.report.rounding import digit_place, plus_minus, rounded, shared_places

_BOOTSTRAP_SAMPLES = 500


class Average(ABC):
    """A way to sum up the seeds, with its spread, its test and its text.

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
        """Return the averages along an axis, without the NaNs."""

    @abstractmethod
    def reach(self, values: Array) -> Array:
        """Return how far the band reaches below and above the average: (2, ...) for values (seeds, ...)."""

    @abstractmethod
    def figures(self, values: Array) -> dict[str, float]:
        """Return a CSV's columns for these values."""

    @abstractmethod
    def places(self, figures: Iterable[dict[str, float]]) -> int:
        """Return the decimal places for `figures` that stand together."""

    @abstractmethod
    def text(self, figures: dict[str, float], places: int) -> str:
        """Return a table's cell."""

    @abstractmethod
    def resamples(self, seeds: int) -> tuple[Array, float]:
        """Return rows of resampled seeds, and the factor from an estimate's variance over them to its own."""


class Mean(Average):
    """The mean, with the standard deviation, Student's interval and t-tests."""

    name, spread, band = "mean", "Mean ± sd", "95% confidence"
    test = staticmethod(comparisons.t_test)
    test_note = "Differences are paired by seed, with t-tests."

    def of(self, values: Iterable[float]) -> float:
        return fmean(list(values) or [math.nan])

    def along(self, values: Array, axis: int = 0) -> Array:
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)

    def reach(self, values: Array) -> Array:
        return np.stack([statistics.half_width(values)] * 2)

    def figures(self, values: Array) -> dict[str, float]:
        return dict(zip(("mean", "sd"), statistics.mean_and_sd(values), strict=True))

    def places(self, figures: Iterable[dict[str, float]]) -> int:
        return shared_places((own["mean"], own["sd"]) for own in figures)

    def text(self, figures: dict[str, float], places: int) -> str:
        return plus_minus(figures["mean"], figures["sd"], places)

    def resamples(self, seeds: int) -> tuple[Array, float]:
        """Return the jackknife's rows, each of which leaves one seed out."""
        return (np.arange(seeds)[:, None] + np.arange(1, seeds)) % seeds, seeds - 1


class Median(Average):
    """The median, with quartiles and sign tests."""

    name, spread, band = "median", "Median [quartiles]", "quartile"
    test = staticmethod(comparisons.sign_test)
    test_note = "A difference is the median of those on the same seed, with a sign test."

    def of(self, values: Iterable[float]) -> float:
        return median(list(values) or [math.nan])

    def along(self, values: Array, axis: int = 0) -> Array:
        return np.ma.median(np.ma.masked_array(values, np.isnan(values)), axis).filled(np.nan)

    def reach(self, values: Array) -> Array:
        if len(values) < 2:
            return np.full((2, *values.shape[1:]), np.nan)
        lower, middle, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        return np.stack([middle - lower, upper - middle])

    def figures(self, values: Array) -> dict[str, float]:
        lower, upper = np.quantile(values, [0.25, 0.75]) if len(values) > 1 else (math.nan, math.nan)
        return {"median": self.of(values), "q1": lower, "q3": upper} | MEAN.figures(values)

    def places(self, figures: Iterable[dict[str, float]]) -> int:
        return shared_places((own["median"], own["q3"] - own["q1"]) for own in figures)

    def text(self, figures: dict[str, float], places: int) -> str:
        places = max(places, digit_place(figures["median"], 2))
        middle, lower, upper = (rounded(figures[name], places) for name in ("median", "q1", "q3"))
        return f"{middle} [{lower}, {upper}]" if math.isfinite(figures["q1"]) else middle

    def resamples(self, seeds: int) -> tuple[Array, float]:
        """Return the bootstrap's rows, as the jackknife fails for a median."""
        rng = np.random.default_rng(0)
        return rng.integers(seeds, size=(_BOOTSTRAP_SAMPLES, seeds)), seeds / (seeds - 1)


MEAN = Mean()
AVERAGES = {average.name: average for average in (MEAN, Median())}
