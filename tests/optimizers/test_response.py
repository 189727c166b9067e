"""These seeds are neither those that it was fitted on nor the leaderboard's."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import ROOT, column, rows

from zobench import Optimizer, ZobenchError, minimize
from zobench.optimizers.response.counts import Counts, CountsPosterior, _Curves
from zobench.optimizers.response.derivatives import Differences
from zobench.optimizers.response.expected_loss import ExpectedLoss
from zobench.optimizers.response.family import FitData
from zobench.optimizers.response.shrinkage import sparse_slopes

sys.path.append(str(ROOT / "scripts"))
import markets

SEEDS = "seeds=range(500,502)"
COST, VISITORS = np.array([1.0, 2.0, 3.0]), np.array([60.0, 90.0, 120.0])


class Shop:
    def __init__(self, order=(0, 1, 2), unit=1.0, worth=1.0):
        self.order, self.unit, self.worth = list(order), unit, worth

    def draw(self, x, rng):
        return rng.poisson(VISITORS * np.exp(-x / self.unit / 2))[..., self.order]

    def loss(self, x, sold):
        return -self.worth * ((x / self.unit - COST)[..., self.order] * sold).sum(axis=-1)


def shop_objective(x):
    return -(x - COST) @ (VISITORS * np.exp(-x / 2))


def solve(model, x0=(2.0, 3.0, 4.0), **options):
    return minimize(
        model, x0, **{"method": "response", "budget": 200, "vectorized": True, "seed": 500} | options
    )


@pytest.mark.slow
def test_it_beats_the_papers_best_with_a_fiftieth_of_the_samples(zobench, real_data):
    zobench("run -m estimator=response problem.week=8,21,25 budget=100,500 seeds=[500] out=r")
    assert (
        column("r", "regret", budget="100").mean() < 1 and column("r", "regret", budget="500").mean() < 0.25
    )


@pytest.mark.slow
@pytest.mark.parametrize("market", [markets.Linear, markets.Thresholds, markets.Elastic])
def test_buyers_that_are_not_logit(market):
    assert market(7).metrics(solve(market(7), [0.5] * 30).x)["regret"] < 1.5


@pytest.mark.slow
def test_auto_does_not_overshoot_on_a_market_that_is_flat_at_high_prices():
    market, x0 = markets.Elastic(), np.full(30, 0.5)
    answers = (solve(market, x0, method="auto", budget=500, seed=seed).x for seed in range(500, 506))
    assert max(market.metrics(x)["regret"] for x in answers) < market.metrics(x0)["regret"] / 2


@pytest.mark.slow
def test_more_samples_help_a_line_that_is_fitted_to_a_root(zobench):
    zobench("run -m estimator=response problem=square_root budget=5000 seeds=range(500,504) out=r")
    assert column("r", "regret").mean() < 0.007  # probes that reach the bound end at 0.017


def test_a_product_is_not_credited_with_the_effect_of_one_that_moved_with_it():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2000, 4)) + rng.normal(size=(2000, 1))
    sales = 0.5 * features[:, :1] + rng.normal(size=(2000, 1))
    slopes = sparse_slopes(features - features.mean(axis=0), sales - sales.mean())
    assert slopes[:, 0] == pytest.approx([0.5, 0, 0, 0], abs=0.06)


def test_the_others_gain_nothing_more_from_a_product_that_is_priced_out():
    curves = _Curves(0.0, -1.0, 0.0, 0.0, 0.0)
    assert 2 * curves.appeal(np.array([0, np.log(2), 10, 20])) == pytest.approx([0, -0.5, -1, -1], abs=1e-4)


def test_the_fully_bent_curve_is_a_line():
    w, curves = np.array([[-0.2], [0.2]]), _Curves(0.0, 1.0, 1.0, 0.0, 0.0)
    assert np.exp(curves.log_means(w)[0]) == pytest.approx(1 + w, abs=1e-3)


@pytest.mark.slow
def test_it_beats_auto_on_a_location_family_and_hands_over_on_rows(zobench):
    zobench(f"run -m estimator=response,auto problem=location budget=200 {SEEDS} out=r")
    assert (column("r", "regret", estimator="response") < column("r", "regret", estimator="auto")).all()
    zobench("run estimator=response problem=strategic budget=2000 seeds=range(500,503) out=rows")
    assert np.median(column("rows", "obj")) < 1.3  # 1.9 at the start
    assert all("no response model fits" in row["message"] for row in rows("rows"))


@pytest.mark.slow
def test_a_problem_made_to_fool_it():
    answers = (solve(markets.Volatile(), [4.0] * 4, budget=1000, seed=seed).x for seed in range(500, 505))
    assert (
        np.median([markets.Volatile().metrics(x)["regret"] for x in answers]) < 0.3
    )  # the model would end at 8


def test_draws_that_are_objects_go_to_auto():
    class Words(Shop):
        def draw(self, x, rng):
            return {"sold": super().draw(x, rng)}

        def loss(self, x, xi):
            return super().loss(x, xi["sold"])

    found = solve(Words(), vectorized=False)
    assert "not numbers" in found.message and "gradient search took over" in found.message
    assert shop_objective(found.x) < shop_objective(np.array([2.0, 3.0, 4.0]))


@pytest.mark.parametrize("owners", [None, [3, 1, 2]])
def test_counts_in_another_order(owners):
    found = solve(Shop(order=(2, 0, 1)), owners=owners)
    assert [curve["coordinate"] for curve in found.fit] == [2, 0, 1] and found.x == pytest.approx(
        COST + 2, abs=0.3
    )


@pytest.mark.slow
def test_units_do_not_matter():
    np.testing.assert_allclose(
        solve(Shop(unit=100.0, worth=1e-3), [200.0, 300.0, 400.0]).x / 100, solve(Shop()).x, rtol=0.01
    )


@pytest.mark.slow
def test_bounds_failures_and_checkpoints():
    class Flaky(Shop):
        calls = 0

        def draw(self, x, rng):
            self.calls += 1
            assert x.max() <= 4.5
            return 1 / 0 if rng.random() < 0.1 else super().draw(x, rng)

    first, second, options = (
        Flaky(),
        Flaky(),
        {"vectorized": False, "bounds": (0, 4.5), "on_failure": "skip", "checkpoint": "c"},
    )
    found = solve(first, **options)
    assert 5 < found.failures < 40 and found.x == pytest.approx([3, 4, 4.5], abs=0.3)
    assert solve(second, **options).x.tolist() == found.x.tolist() and second.calls == 2


def test_a_history_is_free():
    rng = np.random.default_rng(0)
    x = rng.uniform(2, 6, (600, 3))
    found = solve(Shop(), budget=20, history=(x, Shop().draw(x, rng)))
    assert found.nfev == 20 and found.x == pytest.approx(COST + 2, abs=0.25)
    with pytest.raises(ZobenchError, match="2 columns for ξ"):
        solve(Shop(), history=(x, x[:, :2]))


def test_ask_and_tell_with_draws_saved_at_every_step():
    worlds = np.random.default_rng(1), np.random.default_rng(1)
    saved, plain = (
        Optimizer([2.0, 3.0, 4.0], method="response", loss=Shop().loss, budget=60) for _ in range(2)
    )
    while not plain.done:
        for optimizer, world in zip((saved, plain), worlds, strict=True):
            optimizer.tell(draws=Shop().draw(optimizer.ask(), world))
        saved.save("state.json")
        saved = Optimizer.load("state.json", loss=Shop().loss)
    assert saved.result().x.tolist() == plain.result().x.tolist() == pytest.approx(COST + 2, abs=0.6)


@pytest.mark.slow
def test_the_interval_for_the_gain_covers():
    found = [solve(Shop(), budget=30, seed=seed) for seed in range(50)]
    gains = [
        (own.gain_low, shop_objective(np.array([2.0, 3.0, 4.0])) - shop_objective(own.x), own.gain_high)
        for own in found
        if "gain" in own
    ]
    covered = sum(low <= true <= high for low, true, high in gains)
    assert len(gains) > 44 and stats.binomtest(covered, len(gains), 0.95).pvalue > 0.002


@pytest.mark.parametrize(
    ("dispersion", "truth"),
    [(1.0, stats.poisson(4)), (0.5, stats.binom(8, 0.5)), (3.0, stats.nbinom(2, 1 / 3))],
)
def test_counts_are_drawn_by_exact_inversion(dispersion, truth):
    u = np.random.default_rng(0).random((500, 1))
    drawn = Counts(None, None, np.array([dispersion]), None).draw(np.array([4.0]), u)
    assert drawn.tolist() == truth.ppf(u).tolist()


class Counted(markets.Thresholds):
    calls = 0

    def loss(self, x, sold):
        self.calls += sold[..., 0].size
        return super().loss(x, sold)


def test_a_loss_that_is_a_sum_over_products_is_called_little():
    market = Counted(7)
    solve(market, [0.5] * 30)
    assert market.calls < 75_000


def fitted(family, rng, owners=(2, 0, 1, 3)):
    y = rng.normal(size=(90, 4))
    counts = rng.poisson(12 * np.exp(0.3 * y[:, [0, 2, 3, 1]] - 0.5 * y[:, owners]))
    return family.fit(FitData(y, counts, np.array(owners), -np.ones(4), np.zeros(4)))


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "kind"), [(0, "counts that compete"), (12, "real numbers")])
def test_large_counts_get_the_family_that_fits_them(slope, kind):
    class Linked(Shop):
        def draw(self, x, rng):
            return rng.poisson(
                (5 * VISITORS * np.exp(-x / 2) * (not slope) + slope * (30 - x @ links)).clip(0)
            )

    links = np.array([[4, 1, -1], [2, 3, 0], [-1, 1, 3]])
    assert sum(kind in solve(Linked(), budget=60, seed=seed).message for seed in range(5)) >= 4


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 1, 3], [3, 2, 1, 0]])
@pytest.mark.parametrize("overtime", [0, 1])
def test_derivatives_are_the_same_whether_or_not_the_loss_is_a_sum(order, overtime):
    def loss(x, sold):
        own = np.maximum(sold - 12, 0) - (x[:, :, None, order] + x[:, :, None, order] ** 2) * sold
        return own.sum(axis=3) + overtime * np.maximum(sold.sum(axis=3) - 55, 0)

    rng = np.random.default_rng(0)
    run = SimpleNamespace(space=None, known=SimpleNamespace(loss=loss))
    expected = ExpectedLoss(run, fitted(Counts, rng), np.arange(1.0, 5), np.full(4, 1e-3), np.zeros(4, int))
    differences = Differences(expected, np.zeros(4), rng.random((40, 4)))
    for quick, general in zip(
        differences.derivatives(np.array([2, 0, 1, 3])), differences.general_derivatives(), strict=True
    ):
        np.testing.assert_allclose(quick, general, rtol=1e-3, atol=1e-9)


def test_the_gradient_of_the_fit_against_differences():
    rng = np.random.default_rng(0)
    posterior = CountsPosterior(
        FitData(
            rng.normal(size=(20, 3)),
            rng.poisson(3, (20, 3)),
            np.array([2, 0, 1]),
            np.zeros(3),
            rng.normal(size=3),
        )
    )
    theta = posterior.start + rng.normal(size=11) / 3
    slopes = [(posterior.cost(theta + h)[0] - posterior.cost(theta - h)[0]) / 2e-6 for h in 1e-6 * np.eye(11)]
    np.testing.assert_allclose(posterior.cost(theta)[1], slopes, rtol=1e-5, atol=1e-5)


def test_under_constraints_the_answer_does_not_depend_on_the_unit_of_the_loss():
    class Shop:
        def __init__(self, unit):
            self.unit = unit

        def draw(self, x, rng):
            return rng.poisson(np.array([60, 90, 120]) * np.exp(-x / 2))

        def loss(self, x, sold):
            return -self.unit * ((x - [1, 2, 3]) * sold).sum(axis=-1)

    options = {"method": "response", "budget": 200, "vectorized": True, "constraints": ["x1 + x2 + x3 <= 11"]}
    usual, tiny = (minimize(Shop(unit), [2.0, 3, 4], **options).candidate for unit in (1, 2.0**-20))
    assert tiny == pytest.approx(usual) and sum(usual) == pytest.approx(11, abs=0.05)
