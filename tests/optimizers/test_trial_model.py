"""The model, the plan and the answer of a trial in time, against known truth."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from zobench import Optimizer, ZobenchError
from zobench.core.live_settings import LiveSettings
from zobench.core.method import KnownFunctions, Run
from zobench.core.streams import Streams
from zobench.optimizers.record import Record
from zobench.optimizers.response.draw_table import DrawTable
from zobench.optimizers.trial import fitting
from zobench.optimizers.trial.answering import TrialAnalysis
from zobench.optimizers.trial.planning import plan_round
from zobench.space.building import space_around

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
    rest = np.zeros((n, 0)), np.zeros(n), np.zeros(n, bool), np.zeros(n)
    return DrawTable(prices, units, units < 0, np.arange(n, dtype=float), *rest)._replace(**fields)


def fit(record, x0=X0, owners=OWNERS, history=None):
    return fitting.fit_sales_model(record, x0, np.array(owners), 7, history)


def run_of(x0=X0, loss=loss, space=SPACE, left=70, live=True, seed=0):
    known, world = KnownFunctions(loss=lambda x, draws: loss(x[0], draws[0])[None]), LiveSettings(live, 7)
    return Run(
        x0[None], left, space, known, Streams([seed], "test"), record=Record(len(x0)), live_settings=world
    )


def outlook(market, centre, is_tested=True, **terms):
    return TrialAnalysis(run_of(market.demand.x0, **terms), market, centre, np.zeros(3), is_tested)


def random_days(n=280, around=X0, seed=0):
    rng = np.random.default_rng(seed)
    prices = around * (1 + 0.15 * rng.choice([-1, 0, 1], (n, 3)))
    return prices, sold(mean(prices), rng), rng


def elasticities(record, history=None):
    model = fit(record, history=history)
    return -model.elasticities(model.theta)


def trial(seed, loss=loss, n=119, hold=1):
    terms = {"bounds": list(zip(X0 / 2, 2 * X0, strict=True)), "increment": 0.1, "period": 7, "live": True}
    optimizer = Optimizer(
        X0,
        method="response",
        loss=lambda x, xi: loss(x[None], xi[None, None])[0, 0],
        batch=7,
        budget=n,
        seed=seed,
        hold=hold,
        **terms,
    )
    rng, prices = np.random.default_rng(seed), []
    while not optimizer.done:
        prices.append(optimizer.ask())
        optimizer.tell(draws=sold(mean(prices[-1]), rng).astype(int))
    return np.vstack(prices), optimizer.result()


def probed(seed, rise=0.25, n=119):
    """Mirrored days around prices that rise by this share within three weeks."""
    rng = np.random.default_rng(seed)
    signs = np.where(rng.random((n, 1)) < 0.5, 1, rng.choice([-1, 1], (n, 3))) * rng.choice([-1, 1], (n, 1))
    offsets = np.stack([signs, -signs], axis=1).reshape(-1, 3)[:n]
    return X0 * (1 + rise * (np.arange(n)[:, None] // 7 / 3).clip(0, 1)) * (1 + 0.12 * offsets), rng


def running_mean(prices, rate):
    means = [X0]
    for row in prices[:-1]:
        means.append(means[-1] + rate * (row - means[-1]))
    return np.array(means)


def share(check, seeds=10):
    return np.mean([check(seed) for seed in range(seeds)])


def test_closed_days_outliers_lost_cells_and_a_new_product_leave_the_elasticities_alone():
    prices, units, rng = random_days()
    clean = elasticities(days(prices, units))
    np.testing.assert_allclose(clean, ELASTICITY, atol=0.2)
    units[6::7] = 0
    units[np.flatnonzero(prices[:, 0] > X0[0])[:4], 0] *= 50
    units[rng.random(units.shape) < 0.1] = np.nan
    prices[:60, 2], units[:60, 2] = np.nan, 0
    np.testing.assert_allclose(elasticities(days(prices, units)), clean, atol=0.15)
    assert (model := fit(days(prices, units))).mean(X0[None] / model.radius)[0, 1:] == pytest.approx(
        0.9 * VOLUME[1:], rel=0.06
    )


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
    marked, whole = capped._replace(sold_out=units > capped.draws), elasticities(days(prices, units))[0]
    assert elasticities(capped)[0] < whole - 0.3
    assert elasticities(marked)[0] == pytest.approx(whole, abs=0.25)


def test_a_covariate_takes_its_share_of_a_promotion():
    prices, _, rng = random_days()
    shown = 1.0 * ((prices[:, :1] < X0[0]) & (rng.random((280, 1)) < 0.6))
    record = days(prices, sold(mean(prices) * (1 + shown * [0.6, 0, 0]), rng))
    shown[::40] = np.nan
    assert elasticities(record)[0] > 1.7
    assert elasticities(record._replace(covariates=shown))[0] == pytest.approx(1.2, abs=0.2)


def test_competition_is_found_and_two_stores_may_share_a_day():
    def crowded(x):
        return mean(x) / (mean(x).sum(1, keepdims=True) / VOLUME.sum()) ** 0.6

    prices, _, rng = random_days(360)
    record, x = days(prices, sold(crowded(prices), rng)), X0 * [[1, 1, 1], [1.15, 1, 1], [1.15] * 3]
    for model in map(fit, (record, record._replace(time=record.time % 182, draws=record.draws / 7.3))):
        found = model.mean(x / model.radius)
        np.testing.assert_allclose(found / found[0], crowded(x) / VOLUME, atol=0.045)


@pytest.mark.slow
@pytest.mark.parametrize("effect", [-1.0, 0.6])
@pytest.mark.parametrize("moved", [[0, 1, 1], [0, 0, 1]])
def test_a_price_moves_other_products_either_way(effect, moved):
    def error(seed):
        prices, _, rng = random_days(seed=seed)
        model = fit(
            days(prices, sold(mean(prices) * (prices[:, :1] / X0[0]) ** (effect * np.array(moved)), rng))
        )
        low, high = model.mean(X0 * [[0.9, 1, 1], [1.1, 1, 1]] / model.radius)
        return np.abs(np.log(high / low) / np.log(1.1 / 0.9) - effect * np.array(moved))[1:].max()

    assert np.median([error(seed) for seed in range(3)]) < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0, 1.5, -1.2])
def test_a_memory_is_learnt_where_there_is_one(strength):
    """Customers compare with last week's prices, or are slow to notice. In the end, neither changes anything."""

    def is_right(seed):
        prices, _, rng = random_days(seed=seed)
        units = sold(mean(prices) * (running_mean(prices, 0.25) / prices) ** strength, rng)
        model = fit(days(prices, units))
        error = np.mean(model.elasticities(model.theta) + ELASTICITY)
        return model.has_memory == bool(strength) and abs(error) < 0.45

    assert share(is_right, 5) >= 0.8


def test_it_follows_a_market_that_moves():
    prices, _, rng = random_days(700)
    steeper = np.where(np.arange(700) < 330, 1, 2)[:, None]
    units = sold(VOLUME * (mean(prices) / VOLUME) ** steeper, rng)
    np.testing.assert_allclose(elasticities(days(prices, units)), 2 * ELASTICITY, rtol=0.15)


def test_a_confounded_history_proves_nothing_and_gives_way_to_the_trial():
    prices, units, rng = random_days(470)
    past = fit(days(prices[:400], sold(VOLUME * (prices[:400] / X0), rng)))  # prices were raised on busy days
    found, own = outlook(past, X0, False).findings(), days(prices[400:], units[400:])
    assert found["gain_low"] < 0 and (np.abs(found["x"] - X0) <= 0.05 * X0 + 0.051).all()
    assert (plan_round(run_of(), outlook(past, X0, False), X0, 7)[1] == X0).all()
    np.testing.assert_allclose(elasticities(own, past), elasticities(own), atol=0.15)


def test_cheese_has_the_elasticity_of_a_log_log_regression():
    file = Path(os.environ.get("ZOBENCH_DATA_DIR", ""), "sales", "cheese.csv")
    if not file.exists():
        pytest.skip("ZOBENCH_DATA_DIR has no sales/cheese.csv")
    table = pd.read_csv(file)
    prices, units = table[["PRICE"]].to_numpy(), table[["VOLUME"]].to_numpy()
    controls, week = np.c_[table.DISP, pd.get_dummies(table.RETAILER)], table.groupby("RETAILER").cumcount()
    model = fit(days(prices, units, time=week.to_numpy(float), covariates=controls), prices.mean(0), [0])
    slope = np.linalg.lstsq(np.c_[np.log(prices), controls], np.log(units))[0][0]
    assert model.elasticities(model.theta) == pytest.approx(slope, abs=0.2)


@pytest.mark.slow
def test_a_trial_finds_the_best_prices_and_says_what_it_earned():
    figures = []
    for prices, found in map(trial, range(5)):
        page, x = found.fit, found.candidate
        gain = profit(x) - profit(X0)
        assert SPACE.allows(prices).all() and SPACE.allows(found.x)
        for curve in page["curves"]:
            assert (np.diff([curve["low"], curve["loss"], curve["high"]], axis=0) > 0).all()
        json.dumps(page, allow_nan=False)
        errors = (
            page["gain"] - gain,
            page["loss"] + profit(x),
            page["cost"] / 119 + profit(prices).mean() - profit(X0),
        )
        given_away = profit(BEST) - profit(x), profit(BEST) - profit(prices).mean()
        figures.append(np.abs([*errors, *given_away, page["gain_high"] - page["gain_low"]]) / profit(BEST))
        assert np.corrcoef(page["days"]["sold"], page["days"]["calendar"])[0, 1] > 0.5
    assert (np.median(figures, axis=0) < [0.04, 0.04, 0.04, 0.015, 0.05, 0.25]).all()


def test_prices_that_are_held_for_a_week_are_mirrored_and_every_day_counts():
    prices, found = trial(0, hold=7)
    weeks = prices.reshape(17, 7, 3)
    assert (weeks == weeks[:, :1]).all() and weeks[:2, 0].mean(0) == pytest.approx(X0, abs=0.051)
    assert len(found.fit["days"]["time"]) == 119 and profit(found.candidate) > profit(X0)


def test_a_large_gain_is_shown():
    def is_shown(seed):
        prices, rng = probed(seed, 0.3)
        model = fit(days(0.8 * prices, sold(mean(0.8 * prices), rng)), 0.8 * X0)
        return outlook(model, 1.04 * X0).findings()["gain_low"] > 0

    assert share(is_shown) >= 0.8


def test_going_on_pays_only_while_little_is_known():
    for n, is_worthwhile in (14, True), (600, False):
        prices, units, _ = random_days(n, BEST)
        assert outlook(fit(days(prices, units)), BEST).findings()["is_more_worthwhile"] == is_worthwhile


@pytest.mark.slow
def test_the_interval_allows_for_the_choice_of_the_answer():
    """At the optimum every other answer loses, while the fit always promises a gain."""

    def is_covered(seed):
        prices, units, _ = random_days(119, BEST, seed)
        found = outlook(fit(days(prices, units), BEST), BEST, space=None).findings()
        return found["gain_low"] <= profit(np.array(found["x"])) - profit(BEST) <= found["gain_high"]

    assert share(is_covered, 60) >= 0.85  # a true 95% fails this once in 1,400


@pytest.mark.slow
def test_a_jump_in_sales_as_prices_are_cut_is_seldom_taken_for_a_gain():
    def is_claimed(seed):
        prices, rng = probed(seed, -0.15, 70)
        model = fit(days(prices, sold(VOLUME * np.where(np.arange(70) < 14, 1, 1.3)[:, None], rng)))
        return outlook(model, 0.85 * X0, loss=lambda x, draws: -draws @ X0).findings()["gain_low"] > 0

    assert share(is_claimed, 60) <= 0.15  # a true 5% fails this once in 1,400


@pytest.mark.slow
@pytest.mark.parametrize(
    "visitors",
    [
        lambda prices: 1 - 1.2 * (running_mean(prices, 1 / 21) / X0 - 1).mean(1),
        lambda prices: np.where((running_mean(prices, 0.1) / X0).mean(1) > 1.15, 0.7, 1),
    ],
    ids=["customers leave slowly", "a rival opens once prices are high"],
)
def test_a_gain_on_the_day_that_does_not_last_is_not_claimed(visitors):
    def is_claimed(seed):
        prices, rng = probed(seed, 0.3)
        units = sold(VOLUME * (X0 / prices) ** 0.8 * visitors(prices)[:, None], rng)
        return (
            outlook(
                fit(days(prices, units)), 1.3 * X0, loss=lambda x, draws: -np.vecdot(x[:, None] - 1, draws)
            ).findings()["gain_low"]
            > 0
        )

    assert share(is_claimed) <= 0.2


@pytest.mark.slow
def test_mirrored_days_expose_a_wrong_model_and_the_trial_steps_back():
    """The model is fitted to customers who hardly mind prices. The days that it is checked on are of others."""

    def looks(seed, elasticity):
        prices, rng = probed(seed, 0.1)
        fitted, seen = (sold(VOLUME * (X0 / prices) ** each, rng) for each in (1.4, elasticity))
        return outlook(replace(fit(days(prices, fitted)), days=days(prices, seen)), 1.1 * X0)

    wrong, right = ([looks(seed, elasticity) for seed in range(8)] for elasticity in (3, 1.4))
    assert (
        sum(each.doubt == "mirrored" for each in wrong) >= 7 and sum(bool(each.doubt) for each in right) <= 2
    )
    for doubting, trusting in zip(wrong, right, strict=True):
        if doubting.doubt and not trusting.doubt:
            assert doubting.findings()["gain_low"] < 0
            assert doubting.next_centre(X0).sum() < doubting.x.sum()


def test_too_many_products_are_refused_before_anything_is_tried():
    with pytest.raises(ZobenchError, match="100 products in time, but was given 400"):
        Optimizer(np.full(400, 3.0), method="response", loss=np.dot, period=7, budget=119).ask()


@pytest.mark.slow
def test_a_capacity_in_the_loss_raises_the_price():
    def capped(x, draws):
        assert not (draws % 1).any()
        calls.append(draws[..., 0].size)
        return loss(x, np.minimum(draws, [30, 999, 999]))

    calls = []
    _, found = trial(1, loss=capped)
    assert sum(calls) < 25_000
    grid = np.c_[np.arange(4, 8, 0.1), np.tile(found.candidate[1:], (40, 1))]
    truth = np.array(
        [
            capped(
                x[None], sold(np.tile(mean(x), (7000, 1)), np.random.default_rng(0))[None].astype(int)
            ).mean()
            for x in grid
        ]
    )
    assert (
        found.candidate[0] == pytest.approx(grid[truth.argmin(), 0], abs=0.45)
        and found.candidate[0] > BEST[0] + 0.5
    )
    assert found.fit["loss"] == pytest.approx(truth.min(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "most"), [(7, 0.05), pytest.param(7, 0.1, marks=pytest.mark.slow), (1, 0.05), (30, 0.1)]
)
def test_max_change_and_constraints_hold_for_every_row(count, most):
    limits = {"increment": 0.1, "constraints": ["x3 <= x2 + 3", "x1 + x2 <= 12"]}
    terms = {
        "budget": min(120, 21 * count),
        "batch": count,
        "max_change": f"{most:.0%}",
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
    space, x = space_around(X0, list(X0 / 2), list(2 * X0), **limits), optimizer.result().candidate
    assert (np.abs(np.diff(prices, axis=0)) <= most * prices[:-1] + 1e-9).all()
    assert space.allows(prices).all() and space.allows(x)
    assert count == 1 or profit(x) > 1.05 * profit(X0)


def test_no_day_of_a_round_has_a_side_of_its_own_and_every_price_moves_by_itself():
    run = run_of(space=None)
    for count in 1, 2, 7:
        sides = np.sign(np.array([plan_round(run, None, X0, count)[0] for _ in range(400)]) - X0)
        assert np.abs(sides.mean(0)).max() < 0.2 and np.abs(sides).mean(0).min() > 0.6
        assert np.linalg.eigvalsh(np.cov(sides.reshape(-1, 3).T)).min() > 0.3


def test_live_probes_shrink_with_the_days_left_but_not_below_an_increment():
    prices, units, _ = random_days(119, BEST)
    model, centre = fit(days(prices, units)), BEST.round()

    def planned(centre, space=None, **terms):
        return plan_round(run_of(space=space, **terms), outlook(model, centre, space=space), centre, 7)

    few, many, free = (
        np.ptp(planned(centre, **own)[0], axis=0) for own in ({"left": 7}, {"left": 180}, {"live": False})
    )
    assert (few < 0.95 * many).all() and (many < free).all()
    assert (np.ptp(planned(centre, space_around(X0, increment=2))[0], axis=0) >= 4 - 1e-9).all()
    assert (np.abs(planned(X0)[1] / X0 - 1) < 0.1001).all()


@pytest.mark.parametrize("n", [1, 2, 30])
@pytest.mark.parametrize("owners", [[0, 1, 2], [0, 0, 2]])
def test_thin_records_give_finite_answers(n, owners):
    prices, units, _ = random_days(n)
    assert fit(days(prices, 0 * units), X0, owners) is None
    seen = outlook(fit(days(prices, units * [0.013, 0, np.nan]), X0, owners), X0)
    json.dumps(seen.findings(), allow_nan=False)
    assert SPACE.allows(seen.x) and np.isfinite(plan_round(run_of(), seen, X0, 7)[0]).all()
