import numpy as np
import pytest
from scipy import stats

from zobench.report import statistics

VALUES = np.random.default_rng(0).normal(0.4, 1, 12)


def test_the_interval_and_the_test_are_students():
    reference = stats.ttest_1samp(VALUES, 0)
    assert statistics.paired_p(VALUES) == pytest.approx(reference.pvalue)
    assert VALUES.mean() + statistics.half_width(VALUES, 0.9) == pytest.approx(
        reference.confidence_interval(0.9).high
    )


def test_holm_in_a_worked_case():
    np.testing.assert_allclose(
        statistics.holm(np.array([0.04, 0.01, np.nan, 0.03, 0.5])), [0.09, 0.04, np.nan, 0.09, 0.5]
    )


def test_a_profile_in_a_worked_case():
    costs = np.array([[10, 40, np.inf], [20, 10, np.inf]])
    shares = statistics.performance_profile(costs, np.ones(3), np.array([1, 2, 4]))
    np.testing.assert_allclose(3 * shares, [[1, 1, 2], [1, 2, 2]])


def test_the_exponent_is_a_regression_slope():
    x = np.arange(1.0, 13)
    y = x**1.5 * np.exp(VALUES / 10)
    reference = stats.linregress(np.log(x), np.log(y))
    assert statistics.fit_exponent(x, y) == pytest.approx(
        (reference.slope, stats.t.ppf(0.975, 10) * reference.stderr)
    )


@pytest.mark.parametrize("methods", [2, *(pytest.param(many, marks=pytest.mark.slow) for many in (5, 18))])
def test_equal_methods_differ_significantly_in_about_one_report_of_twenty(methods):
    rng, alarms, reports = np.random.default_rng(methods), 0, 1000 if methods < 18 else 500
    for _ in range(reports):
        values = rng.normal(size=(methods, 10)) + rng.normal(size=10)
        _, *others = statistics.against_the_first(values[values.mean(axis=1).argsort()])
        alarms += any(p < 0.05 or behind > reach for behind, reach, p in others)
    assert stats.binomtest(alarms, reports, 0.05, alternative="greater").pvalue > 0.05


def test_standings_in_a_worked_case():
    found = statistics.standings(
        {"a": {0: 5, 1: 5, 2: -99}, "b": {0: 4, 1: 4}, "c": {0: np.nan, 1: 0}, "d": {}}
    )
    assert (found.order, found.best, found.seeds) == (
        ["b", "a", "c", "d"],
        ["b"],
        [0, 1],
    ) and "differ" in found.remark
    assert not statistics.standings({"a": {0: 1}, "b": {1: 2}}).best
