import warnings

import numpy as np
import pytest
from scipy import stats

from zobench.report import comparisons, rounding, statistics
from zobench.report.averages import AVERAGES
from zobench.report.slopes import fit_slope

VALUES = np.random.default_rng(0).normal(0.4, 1, 12)


def test_the_interval_and_the_test_are_students():
    reference = stats.ttest_1samp(VALUES, 0)
    assert comparisons.t_test(VALUES) == pytest.approx(
        (VALUES.mean(), *reference.confidence_interval(), reference.pvalue)
    )
    assert VALUES.mean() + statistics.half_width(VALUES, 0.9) == pytest.approx(
        reference.confidence_interval(0.9).high
    )


def test_the_sign_test_and_its_interval_are_scipys():
    values = np.random.default_rng(1).normal(0.8, 1, 25)
    interval = stats.quantile_test(values).confidence_interval(1 - 0.05 / 3)
    p = 3 * stats.binomtest((values > 0).sum(), 25).pvalue
    assert comparisons.sign_test(values, 3) == pytest.approx((np.median(values), *interval, p))
    assert comparisons.sign_test(np.ones(5))[1:] == (-np.inf, np.inf, 1 / 16)


@pytest.mark.parametrize("test", [comparisons.t_test, comparisons.sign_test])
def test_an_interval_excludes_zero_exactly_when_p_is_small(test):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(400):
        values = rng.normal(rng.normal(), 1, rng.integers(2, 30)).round(
            rng.integers(3)
        )  # with ties and zeros
        found = test(values, int(rng.integers(1, 30)))
        verdicts.append(found.p < 0.05)
        assert (found.low > 0 or found.high < 0) == verdicts[-1]
    assert 0.05 < np.mean(verdicts) < 0.95


def test_rows_with_equal_values_one_seed_and_failed_runs():
    nan = np.nan
    rows = [[0, 0, 0], [2, 2, 2], [nan, 3, nan], [nan, nan, nan], [1, nan, 3], [nan, 0, 0]]
    reach = np.tan(0.475 * np.pi)  # with two pairs, t has Cauchy's distribution
    expected = [
        [0, 0, 0, 1],
        [2, 2, 2, 0],
        [3, nan, nan, nan],
        [nan, nan, nan, nan],
        [2, 2 - reach, 2 + reach, 1 - 2 * np.arctan(2) / np.pi],
        [0, 0, 0, 1],
    ]
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(np.transpose(comparisons.compare_rows(np.array(rows))), expected)
        assert statistics.half_width(np.full(3, 0.1)) == pytest.approx(0)
        assert statistics.fit_exponent(np.array([1.0, 2, 4]), np.ones(3)) == (0, 0)
        assert fit_slope(np.array([1.0, 2]), np.ones((2, 3)), AVERAGES["mean"]) == (0, 0, 0, 0)


def test_rounding_keeps_an_interval_and_its_p_on_their_sides():
    assert [rounding.p_value(p) for p in (0.04996, 0.05, 0.0004)] == ["0.049", "0.050", "< 0.001"]
    assert [rounding.interval_end(end, 2) for end in (0.004, -0.004, 0.254)] == ["0.004", "-0.004", "0.25"]


def test_a_slope_is_a_regression_and_its_interval_the_jackknifes():
    x = np.array([1.0, 2, 4, 16])
    values = np.exp(np.random.default_rng(0).normal(size=(4, 6))) / x[:, None]

    def slope(own):
        return stats.linregress(np.log(x), np.log(own.mean(axis=1))).slope

    pseudo_values = [6 * slope(values) - 5 * slope(np.delete(values, i, axis=1)) for i in range(6)]
    reach = stats.t.ppf(0.975, 5) * stats.sem(pseudo_values)
    assert fit_slope(x, values, AVERAGES["mean"])[:3] == pytest.approx(
        slope(values) + reach * np.r_[0, -1, 1]
    )
    assert np.isnan(fit_slope(x, values - values.mean(), AVERAGES["mean"]).slope)


@pytest.mark.slow
@pytest.mark.parametrize("average", AVERAGES)
def test_a_slopes_interval_covers_the_true_rate_though_the_points_share_their_seeds(average):
    rng, x, hits = np.random.default_rng(0), np.array([1.0, 2, 4, 8]), 0
    for _ in range(200):
        luck = np.cumsum(rng.normal(0, 0.3, (4, 10)), axis=0)  # a seed's luck carries over to the next point
        luck -= (average == "mean") * 0.3**2 / 2 * np.arange(1, 5)[:, None]  # so that its average is 1
        found = fit_slope(x, np.exp(luck) / np.sqrt(x)[:, None], AVERAGES[average])
        hits += found.low < -0.5 < found.high
    assert hits >= 176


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
        _, *others = comparisons.against_the_first(values[values.mean(axis=1).argsort()])
        alarms += any(each.p < 0.05 for each in others)
    assert stats.binomtest(alarms, reports, 0.05, alternative="greater").pvalue > 0.05


def test_a_ranking_in_a_worked_case():
    found = statistics.rank_methods(
        {"a": {0: 5, 1: 5, 2: -99}, "b": {0: 4, 1: 4}, "c": {0: np.nan, 1: 0}, "d": {}}
    )
    assert (found.order, found.best, found.seeds) == (
        ["b", "a", "c", "d"],
        ["b"],
        [0, 1],
    ) and "differ" in found.remark
    assert not statistics.rank_methods({"a": {0: 1}, "b": {1: 2}}).best
