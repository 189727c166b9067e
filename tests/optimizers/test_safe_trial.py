"""A live trial keeps today's prices until a gain is shown, measures what it costs, and ends if it is losing."""

import numpy as np
import pytest

from zobench import Optimizer, ZobenchError, minimize

pytestmark = pytest.mark.filterwarnings("ignore:.*(far from all others|may be swapped)")
X0, COST, VOLUME = np.array([[2.9, 3.9, 4.9], [1, 1.4, 1.8], [120, 80, 60]])
WEEK = np.array([0.8, 0.9, 1, 1, 1.1, 1.5, 0.7])
TERMS = {"increment": 0.1, "period": 7, "live": True, "maximize": True, "bounds": np.c_[X0 / 2, 2.5 * X0]}


def profit(x, sold):
    return np.vecdot(x - COST, sold)


def step(x):
    """Today's prices are the best ones: above them, a quarter of the sales is lost."""
    return VOLUME * (1.7 - 0.7 * x / X0) * np.where(x > X0 + 1e-9, 0.75, 1)


def kink(x):
    return VOLUME * (1 - np.where(x > X0, 2.2, 0.9) * (x / X0 - 1)).clip(0)


def too_cheap(x):
    return VOLUME * np.exp(0.8 * (1 - x / X0))


def started(seed=0, **keys):
    return Optimizer(
        X0, loss=profit, seed=seed, **{"method": "response", "budget": 119, "batch": 7} | TERMS | keys
    )


def trade(optimizer, demand, seed=0, rounds=999, week=WEEK):
    """The prices of these rounds."""
    rng, prices = np.random.default_rng(seed), []
    while not optimizer.done and len(prices) < rounds:
        prices.append(x := optimizer.ask())
        busy = week[(optimizer.open_ids - 1) % 7] * rng.lognormal(-0.005, 0.1, len(x))
        optimizer.tell(draws=rng.poisson(demand(x) * busy[:, None]))
    return np.vstack(prices)


def true_cost(prices, demand):
    return (profit(X0, demand(X0)) - profit(prices, demand(prices))).sum()


@pytest.mark.parametrize(("demand", "seeds"), [(step, 5), pytest.param(kink, 8, marks=pytest.mark.slow)])
def test_at_a_threshold_todays_prices_are_kept_and_the_cost_is_measured(demand, seeds):
    kept, costs, covered = [], [], []
    for seed in range(seeds):
        cost = true_cost(trade(optimizer := started(seed), demand, seed), demand)
        found = optimizer.result()
        kept.append((found.x == X0).all() and not found.improved and (found.candidate != X0).any())
        costs.append(cost / 119 / profit(X0, VOLUME))
        covered.append(found.cost_low < cost < found.cost_high)
    assert sum(kept) >= seeds - 1 and sum(covered) >= seeds - 2 and np.mean(costs) < 0.08


def test_a_gain_is_recommended_only_once_it_is_shown():
    optimizer = started()
    trade(optimizer, too_cheap, rounds=1)
    early = optimizer.result()
    assert (early.x == X0).all() and not early.improved and early.gain == 0
    assert early.candidate.sum() > X0.sum() and early.candidate_gain > 0 > early.candidate_gain_low
    assert f"about {early.samples_to_proof} more" in early.message
    trade(optimizer, too_cheap, 1)
    found = optimizer.result()
    assert found.improved and (found.x == found.candidate).all() and found.status == 0
    assert profit(found.x, too_cheap(found.x)) > 1.1 * profit(X0, VOLUME) and found.cost < 0


@pytest.mark.parametrize("batch", [None, 1, 7, 14])
def test_prices_stay_for_a_week_but_for_one_day_at_todays(batch):
    weeks = trade(started(batch=batch, budget=98), too_cheap).reshape(14, 7, 3)
    is_todays = np.isclose(weeks, X0).all(axis=2)
    assert (is_todays[:12].sum(axis=1) == 1).all() and is_todays[12:].all()
    assert sorted(is_todays[:7].argmax(axis=1)) == list(range(7))
    assert all(
        len(np.unique(week[~own], axis=0)) == 1 for week, own in zip(weeks[:12], is_todays, strict=False)
    )


def test_a_trial_that_is_made_longer_goes_on_learning():
    trade(optimizer := started(), too_cheap)
    optimizer.budget = 147
    assert np.isclose(trade(optimizer, too_cheap), X0).all(axis=1).sum() == 4


def test_hold_1_changes_the_prices_daily():
    assert len(np.unique(trade(started(hold=1), too_cheap, rounds=1), axis=0)) > 2


def steep(x):
    return step(x) * np.where(x > X0 + 1e-9, 0.5, 1)


@pytest.mark.parametrize("method", ["response", "auto"])
def test_a_trial_that_is_clearly_losing_ends_at_todays_prices(method):
    def cliff(x):
        return kink(x) * np.where((np.abs(x - X0) > 1e-9).any(axis=-1, keepdims=True), 0.6, 1)

    days = len(trade(optimizer := started(method=method), cliff))
    optimizer.save("state.json")
    for found in optimizer.result(), Optimizer.load("state.json", loss=profit).result():
        assert days == found.nfev <= 56 and (found.x == X0).all() and not found.improved
        assert (found.status, found.stopped) == (5, True) and "clearly losing" in found.message


def test_the_owners_limit_replaces_the_test():
    low, high = (trade(optimizer := started(max_loss=limit), steep) for limit in (1e6, 1500))
    assert len(low) == 119 and len(high) < 42 and "max_loss=1500" in optimizer.result().message
    assert optimizer.result().cost > 1500 and true_cost(high, steep) < 5000


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"live": False}, "Set live"),
        ({"max_change": "10%"}, "max_change"),
        ({"method": "sph"}, "Choose auto"),
        ({"max_loss": -1}, "greater than 0"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused(keys, said):
    with pytest.raises(ZobenchError, match=said):
        minimize(np.sum, X0, budget=119, **{"live": True, "max_loss": 100} | keys)


def test_closed_days_are_no_part_of_the_cost():
    prices = trade(optimizer := started(max_loss=1e6), steep, week=np.array([1, 1, 1, 1, 1, 1, 0]))
    assert optimizer.result().cost == pytest.approx(true_cost(prices[np.arange(119) % 7 < 6], steep), rel=0.3)


@pytest.mark.parametrize("count", [4006381333931, 40_000])
def test_a_count_that_cannot_be_true_is_left_out_until_it_is_confirmed(count):
    results = []
    for cells in [np.nan] * 3, [count, 80, 60]:
        trade(optimizer := started(), too_cheap, rounds=3)
        sold = too_cheap(optimizer.ask()).round()
        sold[2] = cells
        if np.isnan(cells[0]):
            optimizer.tell(draws=sold, on_failure="skip")
        else:
            with pytest.warns(UserWarning, match="id 24: xi1 is .* left out of the model"):
                optimizer.tell(draws=sold)
        results.append(optimizer.result())
    lost, mistyped = results
    assert (mistyped.fit["gain_low"], mistyped.cost) == pytest.approx((lost.fit["gain_low"], lost.cost))
    optimizer.correct([24], notes=["Confirmed: a wedding"])
    assert max(optimizer.result().fit["days"]["sold"]) > count


def test_a_fall_on_all_days_alike_counts_in_the_worst_cost_and_against_the_owners_limit():
    def trial(**keys):
        optimizer, rng, cost = started(**keys), np.random.default_rng(0), 0.0
        while not optimizer.done:
            x, day = optimizer.ask(), optimizer.open_ids
            demand = too_cheap(x) * (1 - day / 200)[:, None]  # the trial drives customers away
            cost += (profit(X0, VOLUME) - profit(x, demand)).sum()
            optimizer.tell(draws=rng.poisson(demand))
        return optimizer.result(), cost

    whole, cost = trial()
    assert whole.cost < 0 < cost < whole.cost_high
    assert "the fall at x0" in trial(max_loss=500)[0].message
