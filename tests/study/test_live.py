"""Runs in a real world: live, in time, with covariates and a limit on changes."""

import csv
import json
import warnings
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import rows, write

from zobench import Optimizer, ZobenchError, minimize
from zobench.methods.two_point import Sphere

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X0, COST, WEEK = np.array([2.4, 3.2]), np.array([1.9, 2.5]), np.array([0.8, 0.9, 1, 1, 1.2, 1.6, 0.5])
BEST = 2 * COST  # at an elasticity of 2


def demand(x):
    return 80 * (np.asarray(x) / X0) ** -2


def profit(x, sold):
    return (x - COST[: len(x)]) @ sold


def shop(**options):
    usual = {"method": "response", "loss": profit, "maximize": True, "bounds": (1.6, 8), "budget": 70}
    return Optimizer(X0, **usual | {"live": True, "period": 7, "batch": 7} | options)


def sales(optimizer, world):
    return world.poisson(demand(optimizer.ask()) * WEEK[:, None]).astype(float)


def finished(optimizer, tell=lambda optimizer, sold: optimizer.tell(draws=sold)):
    world = np.random.default_rng(0)
    while not optimizer.done:
        tell(optimizer, sales(optimizer, world))
    return optimizer.result()


def test_a_trial_finds_the_gain_and_the_elasticities_and_outlives_a_file():
    found = finished(shop(increment=0.1))
    gain = profit(found.x, demand(found.x)) - profit(X0, demand(X0))
    assert (
        gain > 0.5 * (profit(BEST, demand(BEST)) - profit(X0, demand(X0)))
        and 0 < found.gain_low < gain < found.gain_high
    )
    assert found.fit["x"] == found.x.tolist() and "only how customers answer on the day" in found.message
    assert found.improved and found.elasticities == pytest.approx([-2, -2], abs=0.5)
    optimizer, world = shop(increment=0.1), np.random.default_rng(0)
    while not optimizer.done:
        optimizer.tell(draws=sales(optimizer, world))
        optimizer.save("state.json")
        optimizer = Optimizer.load("state.json", loss=profit)
    assert (optimizer.result().x.tolist(), optimizer.result().gain) == (found.x.tolist(), found.gain)


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"family": "reals"}, {"increment": 0.1}])
@pytest.mark.parametrize("most", [0.15, "6%"])
def test_max_change_holds_from_x0_and_from_each_row_as_it_was_tried(options, most):
    optimizer, world = shop(max_change=most, budget=35, **options), np.random.default_rng(0)
    last = X0
    while not optimizer.done:
        asked = optimizer.ask()
        before = np.vstack([last, asked[:-1]])
        assert (np.abs(asked - before) <= (0.15 if most == 0.15 else 0.06 * before) + 1e-9).all()
        last = asked[-1] + 0.3
        optimizer.tell(draws=sales(optimizer, world), points=np.vstack([asked[:-1], last]))
    assert np.ptp(optimizer.observations.asked_x1) > 0.3


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_change": "2%", "increment": 0.1}, "could never take a step"),
        ({"max_change": "a lot"}, "such as 10%"),
        ({"max_change": [1, 2, 3]}, "has 3 entries"),
        ({"max_change": 1, "method": "sph"}, "sph cannot keep to max_change"),
        ({"period": 0}, "period must be at least 1"),
    ],
)
def test_terms_that_cannot_be_kept_are_refused(options, expected):
    with pytest.raises(ZobenchError, match=expected):
        shop(**options)


@pytest.mark.parametrize("method", ["response", "auto"])
def test_live_prices_have_few_digits(method):
    optimizer = shop(method=method, budget=35)
    prices = np.r_[finished(optimizer).x, optimizer.observations.x1]
    assert (prices.round(2) == prices).all() and (prices.round(1) != prices).any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["co", "cma", "auto", "response"])
def test_no_place_in_a_round_has_a_fixed_role(method):
    """With a fixed design, one place would always hold the highest or the middle price."""
    optimizer = shop(method=method, live=False, period=None, budget=350, batch=None if method == "co" else 7)
    world, ranks = np.random.default_rng(0), []
    for _ in range(20):
        x = optimizer.ask()
        ranks.append(np.sign(x[:, 0] - np.median(x[:, 0])))
        optimizer.tell(draws=world.poisson(demand(x)))
    assert all(len(set(place)) > 1 for place in np.array(ranks).T)


@pytest.mark.slow
def test_a_covariate_is_not_taken_for_the_price():
    """The owner runs a promotion on most days when the first price is low."""

    def tell(optimizer, sold, is_told):
        promotion = (optimizer.ask()[:, 0] < optimizer.ask()[:, 0].mean()) & (np.arange(7) % 3 > 0)
        covariates = {"promotion": promotion} if is_told else None
        optimizer.tell(draws=sold * np.where(promotion, [[1.6], [1]], 1).T, covariates=covariates)

    told, untold = (finished(shop(), lambda o, s: tell(o, s, is_told)) for is_told in (True, False))  # noqa: B023
    assert abs(told.elasticities[0] + 2) < 0.4 < abs(untold.elasticities[0] + 2)


def test_a_lost_cell_leaves_the_rest_of_its_day():
    def tell(optimizer, sold):
        sold[np.arange(7), np.arange(7) % 2] = np.nan
        sold[0] = demand(optimizer.ask()[0]).round()
        optimizer.tell(draws=sold)

    found = finished(shop(on_failure="skip"), tell)
    assert found.failures == 60 and len(found.fit["days"]["time"]) == 70


def test_dates_bring_the_calendar_to_a_run_that_had_none():
    def tell(optimizer, sold):
        first = date(2026, 3, 2) + timedelta(optimizer.result().nfev)
        optimizer.tell(draws=sold, notes={"Date": [first + timedelta(i) for i in range(7)]})

    optimizer = shop(live=False, period=None)
    found = finished(optimizer, tell)
    assert "calendar" in found.message and found.nfev == 70 and found.fit["days"]["time"][0] == 20514
    optimizer.save("state.json")
    assert Optimizer.load("state.json", loss=profit).result().gain == found.gain


@pytest.mark.parametrize("week", [WEEK, np.ones(7)])
def test_a_period_that_the_draws_do_not_show_costs_nothing(week):
    optimizer, world = shop(live=False, budget=49), np.random.default_rng(0)
    while not optimizer.done:
        optimizer.tell(draws=world.poisson(demand(optimizer.ask()) * week[:, None]))
    assert ("show no calendar" in optimizer.result().message) == (week is not WEEK)


def test_draws_that_are_no_sales_go_to_the_general_model():
    options = {"method": "response", "live": True, "budget": 200, "bounds": (0.1, 5)}

    class Shifted:
        def draw(self, x, rng):
            return x - 3 + 0.1 * rng.normal(size=1)

        def loss(self, x, xi):
            return xi @ xi

    found = minimize(Shifted(), [1.0], **options)
    assert "not units sold" in found.message and found.x == pytest.approx([3], abs=0.2)


@pytest.mark.slow
def test_a_confounded_history_causes_no_leap():
    """Past prices were high when the town was full, so they seem to raise the sales."""
    world = np.random.default_rng(0)
    crowd = np.exp(0.3 * world.normal(size=(300, 1)))
    x = X0 * crowd**0.4 * np.exp(0.02 * world.normal(size=(300, 2)))
    optimizer = shop(history=(x, world.poisson(demand(x) * crowd)))
    assert np.abs(optimizer.result().x / X0 - 1).max() <= 0.06 and not optimizer.result().improved
    assert np.abs(optimizer.ask() / X0 - 1).max() < 0.2
    assert finished(optimizer).x == pytest.approx(BEST, rel=0.2)


def test_a_users_method_keeps_a_field_whose_name_became_an_argument():
    @dataclass(frozen=True, kw_only=True)
    class Mine(Sphere):
        batch: int = 1

        def points(self, step):
            seen.append(self.batch)
            return super().points(step)

    seen = []
    assert len(Optimizer([1.0], method=Mine, N=1, batch=5).ask()) == 2
    minimize(lambda x: x @ x, [1.0], method=Mine, N=1, batch=5, budget=2)
    assert set(seen) == {5}


START = "estimator=response problem.loss=till.py:profit problem.maximize=true"
START += " problem.lower=1.6 problem.upper=8 budget=70"
TWO = "problem.names=[tea,cake] problem.x0=[2.4,3.2]"


def fill(folder, world, week, cell=lambda sold: sold):
    sheet = rows(folder, "ask.csv")
    for day, row in enumerate(sheet):
        for name in [name[3:] for name in row if name.startswith("xi_")]:
            rate = 80 * (float(row[name]) / {"tea": 2.4, "cake": 3.2, "pie": 4}[name]) ** -2 * WEEK[day]
            row[f"xi_{name}"] = cell(world.poisson(rate))
        row["date"] = f"{date(2026, 3, 2) + timedelta(7 * week + day):%d.%m.%Y}"
    with Path(folder, "ask.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(sheet[0]), delimiter=";")
        writer.writeheader(), writer.writerows(sheet)


def learnt(folder):
    return json.loads(rows(folder)[0]["found.elasticities"])


@pytest.mark.slow
def test_sold_out_is_a_lower_bound_and_a_product_can_be_swapped(zobench):
    write("till.py", "def profit(x, sold):\n    return (x - 1.5) @ sold\n")
    world = np.random.default_rng(0)
    zobench(f"ask shop {START} {TWO}")
    for week in range(6):
        fill("shop", world, week, lambda sold: "60 (sold out)" if sold > 60 else sold)
        zobench("tell shop"), zobench("ask shop")
    assert learnt("shop") == pytest.approx([-2, -2], abs=0.8)  # taken as exact, they give about −0.7
    assert "xi_tea, xi_cake" in {row["sold out"] for row in rows("shop", "observations.csv")}
    other = "problem.names=[cake,pie] problem.x0=[3.2,4]"
    assert "estimator.history=shop/observations.csv" in zobench(f"ask shop {other}", status=2)
    zobench(f"ask menu {START} {other} estimator.history=shop/observations.csv")
    assert learnt("menu")[0] == pytest.approx(-2, abs=0.8)
    last = pd.read_csv("shop/observations.csv").cake[-14:].mean()
    assert pd.read_csv("menu/ask.csv").cake.mean() == pytest.approx(last, rel=0.13)
    write("till.py", "def profit(x, sold):\n    return (x - [1, 2, 3]) @ sold\n")
    assert "till.py" in zobench(
        f"ask stale {START} {other} estimator.history=shop/observations.csv", status=1
    )


def test_a_correction_takes_a_mark_back_and_a_mistyped_year_is_pointed_out(zobench):
    write("till.py", "def profit(x, sold):\n    return (x - 1.5) @ sold\n")
    zobench(f"ask shop {START} {TWO}")
    dates = [f"20{62 if day == 7 else 26}-03-0{day}" for day in range(1, 8)]
    sheet = pd.read_csv("shop/ask.csv").assign(xi_tea=["40+", *range(41, 47)], xi_cake=30, date=dates)
    sheet.to_csv("f.csv", index=False)
    assert "'2062-03-07' is months from" in zobench("tell shop f.csv")
    sheet.assign(xi_tea=range(40, 47)).to_csv("f.csv", index=False)
    zobench("tell shop f.csv --correct")
    assert rows("shop", "observations.csv")[0]["sold out"] == "no"


def test_a_sheet_has_its_covariates_and_keeps_a_half_filled_day(zobench):
    write("till.py", "def profit(x, sold):\n    return (x - 1.5) @ sold\n")
    zobench(f"ask shop {START} {TWO} problem.covariates=[rain] problem.max_change=10%")
    sheet = pd.read_csv("shop/ask.csv").assign(xi_tea=[50, 60, 70, 50, 60, 70, None], xi_cake=40)
    assert list(sheet)[-1] == "rain"
    sheet.assign(rain=["yes", "no", "1", "0,5", "", "lots", "no"]).to_csv("f.csv", index=False)
    write("f.csv", Path("f.csv").read_text() + "Total,,,360,280,\n")
    printed = zobench("tell shop f.csv")
    assert "rain is 'lots'" in printed and "totals" in printed and "1 rows are empty" in printed
    zobench("ask shop")
    assert rows("shop", "observations.csv")[6]["xi_cake"] == "40"


def test_the_built_in_shop_runs_in_rounds_and_in_time(zobench):
    zobench("run -m problem=shop estimator=response,auto budget=35 seeds=1 problem.max_change=10% out=r")
    assert {row["samples"] for row in rows("r")} == {"35"} and "calendar" in rows("r")[1]["message"] + rows(
        "r"
    )[0]["message"]


@pytest.mark.slow
def test_a_week_at_the_old_prices_is_no_cap_but_a_limit_that_is_kept_is():
    def found(tried):
        optimizer, world = shop(), np.random.default_rng(0)
        while not optimizer.done:
            x = tried(optimizer.ask(), optimizer.result().nfev)
            optimizer.tell(draws=world.poisson(demand(x)), points=x)
        return optimizer.result().x

    assert (found(lambda x, day: x if day else 0 * x + X0) > 1.2 * X0).all()
    assert found(lambda x, day: np.minimum(x, [2.6, 8]))[0] == 2.6


def test_sales_in_another_order_than_the_prices():
    optimizer = shop(loss=lambda x, sold: profit(x, sold[::-1]))
    found = finished(optimizer, lambda optimizer, sold: optimizer.tell(draws=sold[:, ::-1]))
    assert found.elasticities == pytest.approx([-2, -2], abs=0.6)


def test_going_on_pays_while_the_answer_is_still_on_its_way():
    world, cost = np.random.default_rng(0), np.array([0.9, 1.5])
    terms = {"bounds": (2, 12), "increment": 0.1, "batch": 7, "period": 7, "live": True, "maximize": True}
    trial = Optimizer(
        [3.2, 4.5], method="response", loss=lambda x, sold: (x - cost) @ sold, budget=119, **terms
    )
    for _ in range(3):
        trial.tell(draws=world.poisson(150 * np.exp(-trial.ask() / [6, 8])))
    found = trial.result()
    assert (found.x < [5, 7]).all()  # the best prices are 6.9 and 9.5, which earn 80 a day more
    assert found.fit["is_more_worthwhile"] and 10 < found.fit["more_earns"] / 365 < 130


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_mistyped_price_counts_as_a_lost_day_until_it_is_corrected(factor):
    clean, lost, mistyped = shop(), shop(), shop()
    sold, prices = sales(clean, np.random.default_rng(0)), lost.ask()
    is_slip = np.arange(14).reshape(7, 2) == 9
    clean.tell(draws=sold)
    lost.tell(draws=np.where(is_slip.any(1)[:, None], np.nan, sold), on_failure="skip")
    with pytest.warns(UserWarning, match="id 5: x2 is .* left out of the model until it is corrected"):
        mistyped.tell(draws=sold, points=mistyped.ask() * np.where(is_slip, factor, 1))
    assert mistyped.result().gain == lost.result().gain != clean.result().gain
    mistyped.correct([5], draws=sold[[4]], points=prices[[4]])
    assert mistyped.result().gain == clean.result().gain


@pytest.mark.parametrize(
    ("factors", "last_day", "said"),
    [
        ([1, 1], 14, ""),
        ([1, 1.05], 14, "id 14: xi2 has decimals"),
        ([3 / 11, 11 / 3], 14, "xi1 is far lower than in other rounds, and xi2 far higher"),
        ([1, 1], 13, "id 13, id 14: these rows have the same date, 2026-03-13"),
    ],
)
def test_takings_swapped_columns_and_repeated_dates_are_pointed_out(factors, last_day, said):
    optimizer, sold = shop(), np.outer([11, 12, 13, 14, 15, 16, 17], [11, 3])
    optimizer.ask()
    optimizer.tell(draws=sold, notes={"date": [date(2026, 3, day) for day in range(1, 8)]})
    optimizer.ask()
    with warnings.catch_warnings(record=True, action="always") as heard:
        days = [date(2026, 3, day) for day in (*range(8, 14), last_day)]
        optimizer.tell(draws=(sold * factors).round(2), notes={"date": days})
    assert [said in str(each.message) for each in heard] == [True] * bool(said)
