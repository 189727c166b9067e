import numpy as np
import pytest
from scipy import optimize, stats

from zobench.config.run_plan import make_run_plan
from zobench.core.streams import SharedStreams, Streams
from zobench.problems.pricing import Pricing, kernels
from zobench.problems.pricing.market import Market

REFERENCE = {
    8: (5.329098, -22.822703, -34.320),
    12: (-6.198155, -23.052789, -34.170),
    21: (0.458608, -34.655350, -50.787),
    25: (29.239303, -8.855528, -15.230),
    29: (26.564737, -10.102003, -17.128),
    32: (-2.625707, -25.214823, -37.414),
}


def market(n, buyers):
    theta = np.linspace(0.2, 1, n)[None]
    return Market(theta, 0.4 * theta, buyers)


def sales(weights, rest, buyers, m, seeds):
    """Draws (R, K, m, n) at the prices that give the products these weights, beside that of no purchase."""
    runs, points, n = weights.shape
    with np.errstate(divide="ignore"):
        x = -np.log(weights / rest[..., None])
    keys = np.ascontiguousarray(Streams(seeds, "test").bits(points, m))
    sold = np.empty((runs, points, m, n), np.int32)
    kernels.draw_sales(x, np.zeros((runs, n)), np.ones((runs, n)), 1.0, buyers, keys, sold)
    return sold


def counts_of(weights, rest, buyers, draws):
    return sales(np.array([[weights]]), np.array([[rest]]), buyers, draws, [0])[0, 0]


def binomial_fit(counts, buyers, p):
    """The p-value of a χ² test, on classes that each expect at least 20 draws."""
    edges = np.unique(stats.binom.ppf(np.linspace(20 / len(counts), 1 - 20 / len(counts), 40), buyers, p))
    edges = edges[stats.binom.sf(edges, buyers, p) * len(counts) >= 20]
    expected = np.diff([0, *stats.binom.cdf(edges, buyers, p), 1]) * len(counts)
    return stats.chisquare(np.bincount(edges.searchsorted(counts), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize("week", REFERENCE)
def test_reference_values(real_data, week):
    problem = (
        make_run_plan([f"problem.week={week:02}", "problem.cost_ratio=[0.375,0.375]"]).untuned[0].problem
    )
    own = problem.instances([problem], [0])
    at_start, marked_up, best = REFERENCE[week]
    values = own.objective(np.array([[problem.start, 1.2 * problem.theta]]))[0]
    np.testing.assert_allclose(values, [at_start, marked_up], atol=1e-6)
    assert best - 0.05 < own.objective(own.problem.optimum()).item() < best + 0.005


@pytest.mark.parametrize(("n", "buyers"), [(1, 1), (3, 7), (30, 120), (33, 121), (70, 1024), (5, 3000)])
def test_demand_is_multinomial(n, buyers):
    own = market(n, buyers)
    x = 1.1 * own.theta[:, None]
    weights = np.exp(2 * np.pi / np.sqrt(6) * -0.1) * np.ones(n)
    p = weights / (weights.sum() + 0.1 * n)
    counts = own.draw(x, 30_000, Streams([0], "draws"))[0, 0]
    # Sums of counts are binomial too, which tests how the counts depend on each other.
    groups = [[i] for i in range(n)] + [list(range(0, n, 2)), list(range(n))]
    assert min(binomial_fit(counts[:, g].sum(axis=1), buyers, p[g].sum()) for g in groups) > 0.001 / len(
        groups
    )


def test_probabilities_far_below_the_kernels_16_bits_are_exact():
    p = np.array([2e-7, 0.3, 1e-6, 0, 3e-6, 4e-6, 0.5, 2e-5, 1e-300])
    totals = counts_of(p, 1 - p.sum(), 1000, 500_000).sum(axis=0)
    assert totals[3] == totals[8] == 0
    for total, chance in zip(totals, p, strict=True):
        assert stats.binomtest(int(total), 1000 * 500_000, chance).pvalue > 1e-4


@pytest.mark.parametrize(("n", "buyers"), [(1, 1), (30, 120), (70, 1024)])
def test_runs_that_share_their_buyers_draw_what_each_draws_alone(n, buyers):
    seeds, rng = [3] * 7 + [4] * 2 + [5] * 5, np.random.default_rng(0)
    weights = rng.lognormal(0, 4, (len(seeds), 40, n))  # from certain to far below 16 bits
    rest = rng.lognormal(0, 4, weights.shape[:2])
    together = sales(weights, rest, buyers, 9, seeds)
    for r, seed in enumerate(seeds):
        alone = sales(weights[r : r + 1], rest[r : r + 1], buyers, 9, [seed])
        assert np.array_equal(together[r], alone[0])


@pytest.mark.parametrize(
    ("n", "buyers"), [(1, 1), (1, 15), (3, 7), (30, 120), (2, 300), (100, 1024), (3, 5000)]
)
def test_the_exact_objective_is_a_sum_over_scipys_binomial(n, buyers):
    own, sold = market(n, buyers), np.arange(buyers + 1)
    cost = sold + np.minimum(sold, 0.5 * buyers / n) + 2 * np.maximum(sold - 1.5 * buyers / n, 0)
    points = own.theta * np.random.default_rng(0).uniform(0.5, 2, (3, n))
    points[0, 0], points[1, 0] = -20, 20  # nearly all buy it, and nearly none
    for x in points:
        chances = stats.binom.pmf(sold, buyers, own.probabilities(x[None, None])[0, 0, :, None])
        expected = (chances * (own.w.T * cost - x[:, None] * sold)).sum()
        assert own.objective(x[None, None]).item() == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_tiny_chance_of_no_purchase_is_exact():
    unsold = 1000 * 300_000 - counts_of([1 - 1e-6], 1e-6, 1000, 300_000).sum()
    assert stats.binomtest(int(unsold), 1000 * 300_000, 1e-6).pvalue > 1e-3


@pytest.mark.parametrize(("n", "buyers"), [(30, 120), (7, 45), (2, 2000), (50, 10)])
def test_the_exact_objective_is_the_mean_loss(n, buyers):
    own = market(n, buyers)
    x = np.random.default_rng(0).uniform(0.8, 1.5, (1, 1, n)) * own.theta
    losses = own.loss(x, own.draw(x, 100_000, Streams([0], "draws")))
    assert abs(losses.mean() - own.objective(x).item()) < 4 * stats.sem(losses, axis=None)


def test_the_loss_in_a_worked_case():
    """With 2 products and 8 buyers, units cost 2 up to the second, 1 up to the sixth, and then 3."""
    own = Market(np.ones((1, 2)), np.array([[0.5, 0.25]]), 8)
    loss = own.loss(np.array([[[1.0, 2.0]]]), np.array([[[[7, 1]]]], np.int32))
    assert loss.item() == 0.5 * (4 + 4 + 3) + 0.25 * 2 - (7 + 2)


def test_extreme_prices_do_not_overflow():
    own, x = market(3, 10), np.array([[[-1e6, 0.5, 1e6]]])
    assert own.draw(x, 2, Streams([0], "draws")).tolist() == [[[[10, 0, 0]] * 2]]
    assert np.isfinite(own.objective(x)).all()


def test_scipy_finds_nothing_below_the_best_known_optimum():
    own = market(6, 40)
    starts = own.theta * np.random.default_rng(0).uniform(1, 2, (8, 6))
    least = min(
        optimize.minimize(lambda x: own.objective(x[None, None]).item(), start).fun for start in starts
    )
    assert own.objective(own.best_known()[:, None]).item() == pytest.approx(least, abs=1e-3)


def test_the_kernels_exponential():
    z, weights = np.linspace(-600, 600, 100_001)[None], np.empty((1, 1, 100_001))
    kernels.choice_weights(-z[None], 0 * z, np.ones_like(z), 1.0, weights, np.empty((1, 1)))
    np.testing.assert_allclose(weights[0], np.exp(z), rtol=1e-15)


def test_the_loss_of_a_fraction_of_a_unit():
    own, x = market(1, 100), np.full((1, 1, 1), 3.0)
    assert own.loss(x, np.full((1, 1, 1, 1), 0.5)).item() == pytest.approx(0.5 * (2 * own.w.item() - 3))


def test_common_random_numbers_with_more_buyers_than_16_bits_can_count():
    problem = Pricing(products=3, buyers=100_000)
    market, x = problem.instances([problem], [0]), np.full((1, 2, 3), 0.5)
    counts = market.draw(x, 1, SharedStreams(Streams([0], "draws"), np.zeros(2, int)))[0, :, 0]
    assert counts[0].tolist() == counts[1].tolist() == pytest.approx(market.details(x)["sold"][0, 0], abs=700)
