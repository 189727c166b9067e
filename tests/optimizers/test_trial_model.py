"""The model, the plan and the answer of a trial in time, against known truth."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from zobench import Optimizer
from zobench.optimizers.trial.answering import answer, recommend
from zobench.optimizers.trial.days import Days
from zobench.optimizers.trial.fitting import fit
from zobench.optimizers.trial.planning import plan
from zobench.space.space import space_around

X0, COST, VOLUME = np.array([4.0, 6.0, 9.0]), np.array([2.0, 3.0, 4.5]), np.array([80, 40, 20])
ELASTICITY, OWNERS = np.array([1.2, 1.5, 1.3]), np.arange(3)
BEST, SPACE = COST + X0 / ELASTICITY, space_around(X0, list(X0 / 2), list(2 * X0), 0.1)
WEEK = np.array([0.8, 0.9, 1, 1, 1.1, 1.5, 0.7])


def mean(x):
    return VOLUME * np.exp(ELASTICITY * (1 - x / X0))


def loss(x, draws):
    return -np.vecdot((x - COST)[:, None], draws)


def profit(x):
    return np.vecdot(x - COST, mean(x))


def sold(means, rng, first=0):
    busy = WEEK[(first + np.arange(len(means))) % 7] * rng.lognormal(-0.005, 0.1, len(means))
    return rng.poisson(means * busy[:, None]).astype(float)


def days(prices, units, **fields):
    n = len(prices)
    return Days(prices, units, units < 0, np.arange(n), np.zeros((n, 0)), np.zeros(n, bool), 7)._replace(
        **fields
    )


def random_days(n=280, around=X0, seed=0):
    rng = np.random.default_rng(seed)
    prices = around * (1 + 0.15 * rng.choice([-1, 0, 1], (n, 3)))
    return prices, sold(mean(prices), rng), rng


def elasticities(record):
    model = fit(record, X0, OWNERS)
    return -model.elasticities(model.theta)


def trial(seed, x0=X0, mean=mean, loss=loss, space=SPACE, n=70, count=7, limit=None, live=True):
    rng, prices, units, model, centre = np.random.default_rng(seed), x0[None], np.zeros((0, 3)), None, x0
    for done in range(0, n, count):
        points, centre = plan(model, loss, space, x0, centre, prices[-1], count, n - done, live, limit, rng)
        prices, units = np.vstack([prices, points]), np.vstack([units, sold(mean(points), rng, done)])
        model = fit(days(prices[1:], units), x0, OWNERS, model)
    return prices, answer(model, loss, space, x0, centre, rng)


def test_closed_days_outliers_lost_cells_and_a_new_product_leave_the_elasticities_alone():
    prices, units, rng = random_days()
    clean = elasticities(days(prices, units))
    np.testing.assert_allclose(clean, ELASTICITY, atol=0.2)
    units[6::7] = 0
    units[np.flatnonzero(prices[:, 0] > X0[0])[:4], 0] *= 50
    units[rng.random(units.shape) < 0.1] = np.nan
    prices[:60, 2], units[:60, 2] = np.nan, 0
    np.testing.assert_allclose(elasticities(days(prices, units)), clean, atol=0.15)
    assert fit(days(prices, units), X0, OWNERS).mean(X0)[1:] == pytest.approx(0.9 * VOLUME[1:], rel=0.06)


def test_closures_and_typing_errors_at_high_prices_say_nothing_of_prices():
    prices, units, _ = random_days()
    clean, is_dear = elasticities(days(prices, units)), prices[:, :1] > X0[0]
    closed, mistyped = np.where(is_dear & (np.arange(280) % 2 == 0)[:, None], 0, units), units.copy()
    mistyped[np.flatnonzero(is_dear)[::8], 0] *= 10
    for spoilt in closed, mistyped:
        np.testing.assert_allclose(elasticities(days(prices, spoilt)), clean, atol=0.25)


def test_sold_out_is_a_lower_bound():
    prices, units, _ = random_days()
    capped = days(prices, np.minimum(units, [85, 999, 999]))
    assert elasticities(capped)[0] < 0.9
    assert elasticities(capped._replace(sold_out=units > capped.units))[0] == pytest.approx(1.2, abs=0.2)


def test_a_covariate_takes_its_share_of_a_promotion():
    prices, _, rng = random_days()
    shown = 1.0 * ((prices[:, :1] < X0[0]) & (rng.random((280, 1)) < 0.6))
    record = days(prices, sold(mean(prices) * (1 + shown * [0.6, 0, 0]), rng))
    shown[::40] = np.nan
    assert elasticities(record)[0] > 1.7
    assert elasticities(record._replace(covariates=shown))[0] == pytest.approx(1.2, abs=0.2)


def test_competition_is_found_and_two_stores_may_share_a_day():
    prices, _, rng = random_days(560)
    units = sold(mean(prices) / (mean(prices).sum(1, keepdims=True) / VOLUME.sum()) ** 0.6, rng)
    record = days(prices, units)
    assert fit(record, X0, OWNERS).theta[-1] == pytest.approx(0.6, abs=0.12)
    twice = record._replace(time=record.time % 280, units=units / 7.3)
    assert fit(twice, X0, OWNERS).theta[-1] == pytest.approx(0.6, abs=0.12)


def test_it_follows_a_market_that_moves():
    prices, _, rng = random_days(700)
    steeper = np.where(np.arange(700) < 450, 1, 2)[:, None]
    units = sold(VOLUME * (mean(prices) / VOLUME) ** steeper, rng)
    np.testing.assert_allclose(elasticities(days(prices, units)), 2 * ELASTICITY, rtol=0.15)


def test_a_confounded_history_proves_nothing_and_gives_way_to_the_trial():
    prices, units, rng = random_days(470)
    units[:400] = sold(VOLUME * (prices[:400] / X0), rng)  # prices were raised on busy days
    record = days(prices, units, is_past=np.arange(470) < 400)
    past = fit(record.rows(record.is_past), X0, OWNERS)
    found = answer(past, loss, SPACE, X0, X0, rng)
    assert found.gain_low < 0 and (np.abs(found.x - X0) <= 0.05 * X0 + 0.051).all()
    assert (plan(past, loss, SPACE, X0, X0, X0, 7, 70, True, None, rng)[1] == X0).all()
    np.testing.assert_allclose(elasticities(record), elasticities(record.rows(~record.is_past)), atol=0.15)
    np.testing.assert_array_equal(fit(record, X0, OWNERS, past).theta, fit(record, X0, OWNERS).theta)


def test_cheese_has_the_elasticity_of_a_log_log_regression():
    file = Path(os.environ.get("ZOBENCH_DATA_DIR", ""), "sales", "cheese.csv")
    if not file.exists():
        pytest.skip("ZOBENCH_DATA_DIR has no sales/cheese.csv")
    table = pd.read_csv(file)
    prices, units = table[["PRICE"]].to_numpy(), table[["VOLUME"]].to_numpy()
    controls, week = np.c_[table.DISP, pd.get_dummies(table.RETAILER)], table.groupby("RETAILER").cumcount()
    record = Days(prices, units, units < 0, week.to_numpy(), controls, np.ones(len(table), bool))
    model, slope = (
        fit(record, prices.mean(0), [0]),
        np.linalg.lstsq(np.c_[np.log(prices), controls], np.log(units)),
    )
    assert model.elasticities(model.theta) == pytest.approx(slope[0][0], abs=0.2)


def test_a_trial_finds_the_best_prices_and_says_what_it_earned():
    prices, found = trial(0, n=119)
    x, gain = np.array(found.x), profit(np.array(found.x)) - profit(X0)
    assert SPACE.allows(prices).all() and SPACE.allows(x)
    assert profit(x) > 0.985 * profit(BEST) and profit(prices).mean() > 0.95 * profit(BEST) > profit(X0)
    assert found.gain_low < gain < found.gain_high < found.gain_low + 0.25 * profit(BEST)
    assert -found.loss == pytest.approx(profit(x), rel=0.04)
    assert found.cost == pytest.approx((profit(X0) - profit(prices)).sum(), abs=119 * 0.04 * profit(X0))
    assert np.corrcoef(found.days["sold"], found.days["calendar"])[0, 1] > 0.5
    for curve in found.curves:
        assert (np.diff([curve["low"], curve["loss"], curve["high"]], axis=0) > 0).all()
    json.dumps(found._asdict(), allow_nan=False)


def test_a_large_gain_is_shown():
    assert trial(0, x0=np.array([3.0, 4.5, 7.0]))[1].gain_low > 0


def test_going_on_pays_only_while_little_is_known():
    for n, is_worthwhile in (14, True), (600, False):
        prices, units, rng = random_days(n, BEST)
        found = answer(fit(days(prices, units), X0, OWNERS), loss, SPACE, X0, BEST, rng)
        assert found.is_more_worthwhile == is_worthwhile


def test_the_interval_allows_for_the_choice_of_the_answer():
    """At the optimum every other answer loses, while the fit always promises a gain."""
    covered = 0
    for seed in range(40):
        prices, units, rng = random_days(119, BEST, seed)
        found = answer(fit(days(prices, units), BEST, OWNERS), loss, None, BEST, BEST, rng)
        covered += found.gain_low <= profit(np.array(found.x)) - profit(BEST) <= found.gain_high
    assert covered >= 38


def test_a_jump_in_sales_is_not_taken_for_a_gain():
    for seed in range(6):
        rounds = iter(np.repeat([1, 1.5], [3, 7]))
        _, found = trial(
            seed, mean=lambda x, r=rounds: VOLUME * next(r) + 0 * x, loss=lambda x, draws: -draws @ X0
        )
        assert found.gain_low <= 0 <= found.gain_high


def test_even_tiny_probes_mostly_see_through_a_jump_on_the_day_of_a_price_cut():
    claims, is_after = 0, np.arange(70)[:, None] >= 35
    for rng in map(np.random.default_rng, range(30)):
        prices = X0 * (1 - 0.1 * is_after + rng.choice([-0.03, 0.03], (70, 1)))
        model = fit(days(prices, sold(VOLUME * (1 + 0.3 * is_after), rng)), X0, OWNERS)
        claims += answer(model, lambda x, draws: -draws @ X0, SPACE, X0, 0.9 * X0, rng).gain_low > 0
    assert claims < 15


def test_a_capacity_in_the_loss_raises_the_price():
    def capped(x, draws):
        assert draws.dtype.kind == "i"
        calls.append(draws[..., 0].size)
        return loss(x, np.minimum(draws, [30, 999, 999]))

    calls = []
    _, found = trial(1, loss=capped, n=119)
    assert sum(calls) < 20_000
    grid = np.c_[np.arange(4, 8, 0.1), np.tile(found.x[1:], (40, 1))]
    truth = np.array(
        [
            capped(
                x[None], sold(np.tile(mean(x), (7000, 1)), np.random.default_rng(0))[None].astype(int)
            ).mean()
            for x in grid
        ]
    )
    assert found.x[0] == pytest.approx(grid[truth.argmin(), 0], abs=0.45) and found.x[0] > BEST[0] + 0.5
    assert found.loss == pytest.approx(truth.min(), rel=0.05)


@pytest.mark.parametrize(("count", "share"), [(7, 0.05), (7, 0.1), (1, 0.05), (30, 0.1)])
def test_max_change_and_constraints_hold_for_every_row(count, share):
    limits = {"increment": 0.1, "constraints": ["x3 <= x2 + 3", "x1 + x2 <= 12"]}
    terms = {
        "budget": min(120, 21 * count),
        "batch": count,
        "max_change": f"{share:.0%}",
        "period": 7,
        "live": True,
    }
    bounds, rng = list(zip(X0 / 2, 2 * X0, strict=True)), np.random.default_rng(2)
    optimizer = Optimizer(
        X0, method="response", loss=lambda x, xi: (COST - x) @ xi, bounds=bounds, **limits, **terms
    )
    while not optimizer.done:
        optimizer.tell(draws=sold(mean(optimizer.ask()), rng, optimizer.result().nfev))
    prices = np.vstack([X0, optimizer.observations[["x1", "x2", "x3"]]])
    space, x = space_around(X0, list(X0 / 2), list(2 * X0), **limits), optimizer.result().x
    assert (np.abs(np.diff(prices, axis=0)) <= share * prices[:-1] + 1e-9).all()
    assert space.allows(prices).all() and space.allows(x)
    assert count == 1 or profit(x) > 1.05 * profit(X0)


def test_no_day_of_a_round_has_a_side_of_its_own():
    rng = np.random.default_rng(0)
    for count in 1, 2, 7:
        rounds = [plan(None, loss, None, X0, X0, X0, count, 70, True, None, rng)[0] for _ in range(400)]
        sides = np.sign(np.array(rounds) - X0)
        assert np.abs(sides.mean(0)).max() < 0.17 and np.abs(sides).mean(0).min() > 0.6


def test_live_probes_shrink_with_the_days_left_but_not_below_an_increment():
    prices, units, rng = random_days(119, BEST)
    model, centre = fit(days(prices, units), X0, OWNERS), BEST.round()

    def spread(left, live=True, space=None):
        return np.ptp(plan(model, loss, space, X0, centre, centre, 7, left, live, None, rng)[0], axis=0)

    assert (spread(7) < 0.95 * spread(180)).all() and (spread(180) < spread(7, live=False)).all()
    assert (spread(7, space=space_around(X0, increment=2)) >= 4).all()
    assert (np.abs(plan(model, loss, None, X0, X0, X0, 7, 70, True, None, rng)[1] / X0 - 1) < 0.1001).all()


@pytest.mark.parametrize("n", [1, 2, 30])
@pytest.mark.parametrize("owners", [[0, 1, 2], [0, 0, 2]])
def test_thin_records_give_finite_answers(n, owners):
    prices, units, rng = random_days(n)
    assert fit(days(prices, 0 * units), X0, owners) is None
    model = fit(days(prices, units * [0.013, 0, np.nan], period=None), X0, owners)
    found = answer(model, loss, SPACE, X0, X0, np.random.default_rng(1))
    json.dumps(found._asdict(), allow_nan=False)
    assert found.x == recommend(model, loss, SPACE, X0, X0, np.random.default_rng(1))[0].tolist()
    assert SPACE.allows(plan(model, loss, SPACE, X0, X0, X0, 7, 70, True, None, rng)[0]).all()
