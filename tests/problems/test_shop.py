"""The shop with a calendar."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import column, contents

from zobench.core.streams import Streams
from zobench.problems.shop import DAYS, KINDS, Calendar, Shop


def shops(seeds, **keys):
    problem = Shop(**keys)
    return problem.instances([problem] * len(seeds), seeds), np.tile(problem.start, (len(seeds), 1, 1))


def test_f_is_the_mean_loss_of_the_first_days():
    own, x = shops(range(300))
    losses, _ = own.sample(1.1 * x, DAYS, Streams(range(300), "draws"))
    ratios = losses.mean(2) / own.objective(1.1 * x)
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios, axis=None) < 0.01


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"competition": False, "products": 7},
        {"upper": [6, 9, 8, 9, 30]},
        {"complements": 0.5, "leavers": 0.4},
    ],
)
def test_no_search_beats_the_optimum(keys):
    own, x = shops([4], **keys)
    bounds = np.column_stack([own.problem.space.lower, own.problem.space.upper])
    found = optimize.minimize(
        lambda x: own.objective(x[None, None]).item(), x[0, 0], bounds=bounds, tol=1e-13
    )
    np.testing.assert_allclose(own.optimum[0, 0], found.x, rtol=1e-3)


@pytest.mark.parametrize(("keys", "share"), [({}, 0.12), ({"below": 0}, 0), ({"has_effect": False}, 0)])
def test_what_the_start_gives_away(keys, share):
    own, x = shops(range(200), **keys)
    assert (1 - own.objective(x) / own.objective(own.optimum)).mean() == pytest.approx(share, rel=0.1)


def test_without_an_effect_neither_units_nor_losses_depend_on_the_prices():
    (a, x), (b, _) = (shops([1], has_effect=False) for _ in range(2))
    for one, other in zip(
        a.sample(x, 9, Streams([1], "d")), b.sample(2 * x, 9, Streams([1], "d")), strict=True
    ):
        np.testing.assert_array_equal(one, other)


def test_complements_lose_sales_when_the_first_price_rises():
    (plain, x), (linked, _) = shops([1]), shops([1], complements=0.8)
    ratios = linked.mean(x * [1.1, 1.3, 1, 1, 1]) / plain.mean(x * [1.1, 1.3, 1, 1, 1])
    assert ratios.ravel() == pytest.approx(np.exp([0, -0.08, -0.08, -0.08, -0.08]))


@pytest.mark.parametrize(
    ("keys", "first", "last"), [({"leavers": 1.0}, 1, np.exp(-0.2)), ({"reference": 1.5}, np.exp(-0.3), 1)]
)
def test_a_memory_takes_weeks_to_settle_at_f(keys, first, last):
    (plain, x), (slow, _) = shops(range(60)), shops(range(60), **keys)
    usual, sold = (own.draw(1.2 * x, 150, Streams(range(60), "d")).sum((0, 1, 3)) for own in (plain, slow))
    assert [sold[0] / usual[0], sold[-20:].sum() / usual[-20:].sum()] == pytest.approx(
        [first, last], abs=0.015
    )
    np.testing.assert_allclose(slow.objective(1.2 * x) / plain.objective(1.2 * x), last)


def test_days_follow_each_other_however_they_are_asked_for():
    (together, x), (alone, _) = shops([5, 6]), shops([6])
    points, rng = x * np.linspace(1, 1.3, 200)[:, None], Streams([6], "draws")
    at_once = together.draw(points, 2, Streams([5, 6], "draws"))[1].reshape(400, -1)
    singly = [alone.draw(point[None, None], 1, rng).ravel() for point in points[1].repeat(2, axis=0)]
    np.testing.assert_array_equal(at_once, singly)


@pytest.mark.parametrize(("kind", "spread", "memory"), [(0, 0.22, 0.08), (1, 0.21, 0.16), (3, 0.25, 0.51)])
def test_the_calendar_has_the_statistics_of_real_shops(kind, spread, memory):
    calendar = next(each for each in map(Calendar, range(99)) if each.kind == KINDS[kind])
    left = calendar.until(20_000) / calendar._usual_activity(np.arange(20_000))
    assert (left == 0).mean() == pytest.approx(KINDS[kind].closed, abs=0.003)
    left = left[left > 0]
    assert stats.variation(left) == pytest.approx(spread, abs=0.03)
    assert np.corrcoef(left[1:], left[:-1])[0, 1] == pytest.approx(memory, abs=0.08)


def test_counts_are_overdispersed_and_closed_days_sell_nothing():
    own, x = shops([0], below=0)
    units = own.draw(x, 5000, Streams([0], "draws"))[0, 0]
    means = own.calendars[0].until(5000)[:, None] * own.mean(x)[0]
    is_open = means[:, 0] > 0
    assert not is_open.all() and not units[~is_open].any()
    ratios = ((units - means)[is_open] ** 2).sum(0) / means.sum(0)
    assert ((ratios > 1.3) & (ratios < 3.2)).all()


@pytest.mark.parametrize("name", ["sph problem.increment=null", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_run_does_not_depend_on_its_batch(zobench, name):
    zobench(f"run problem=shop estimator={name} seeds=2 out=all")
    zobench(f"run problem=shop estimator={name} seeds=[1] out=one")
    assert contents("one").items() <= contents("all").items()
    assert (column("all", "budget") == DAYS).all() and (column("all", "regret") > 0).all()
    assert "problem.products" in zobench("run problem=shop problem.products=8", status=2)
