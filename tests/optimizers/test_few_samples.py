"""The surrogate in `minimize`, `Optimizer` and the commands, and `auto`'s choice of it."""

import numpy as np
import pandas as pd
import pytest
from support import column, rows, write

from zobench import Optimizer, ZobenchError, minimize


def bowl(x):
    return float(((x - 3) ** 2).sum())


def noisy(x, rng):
    return bowl(x) + rng.normal()


@pytest.mark.parametrize(
    ("options", "used"),
    [
        ({"budget": 20}, "surrogate"),
        ({"budget": 20, "use_surrogate": False}, "gradient search"),
        ({"budget": 20, "common_random_numbers": True}, "gradient search"),
        ({"budget": 20, "x0": np.ones(200)}, "gradient search"),
        ({"budget": 1000}, "gradient search"),
    ],
)
def test_auto_says_which_it_used(options, used):
    assert f"It used the {used}" in minimize(noisy, **{"x0": [1.0, 1.0]} | options).message


def test_the_search_takes_over_when_the_budget_is_raised():
    calls = []

    def counted(x, rng):
        return calls.append(x) or noisy(x, rng)

    for budget in (30, 2000):
        found = minimize(counted, [1.0, 1.0], budget=budget, bounds=(0, 10), checkpoint="log")
    assert "The gradient search took over after" in found.message and found.improved
    assert len(calls) - 2 == found.nfev == 2000 and bowl(found.x) < 0.05


@pytest.mark.parametrize("budget", [60, 600])
def test_fun_is_f_of_x_where_there_is_no_noise(budget):
    found = minimize(lambda x: bowl(x) + 4, [1.0, 1.0, 1.0], budget=budget)
    assert found.fun == bowl(found.x) + 4 < 4.1 and found.improved


@pytest.mark.parametrize("budget", [30, 600])
def test_the_answer_is_x0_until_something_speaks_against_it(budget):
    assert minimize(lambda x: 5.0, [2, 3], bounds=(1, 8), budget=budget).x.tolist() == [2, 3]
    optimizer = Optimizer([2, 3], bounds=(1, 8), budget=budget, use_surrogate=False)
    optimizer.tell(np.random.default_rng(0).normal(size=len(optimizer.ask())))
    assert optimizer.result().x.tolist() == [2, 3]


@pytest.mark.slow
def test_a_start_next_to_a_bound():
    found = minimize(
        lambda x, rng: ((x - 0.4) ** 2).sum() + 0.05 * rng.normal(), [1e-6] * 4, bounds=(0, 1), budget=60
    )
    assert found.x == pytest.approx([0.4] * 4, abs=0.15)


class Sales:
    """Profit (x − 1)·200·exp(−x/2) peaks at 3 for each."""

    def draw(self, x, rng):
        return rng.poisson(200 * np.exp(-x / 2))

    def loss(self, x, sold):
        return -(x - 1) @ sold


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "budget"), [("response", 60), ("surrogate", 60), ("auto", 1500), ("response", 600)]
)
@pytest.mark.parametrize(
    ("space", "best"),
    [
        ({"increment": [1, 0.1, None]}, [3, 2.99, 3]),
        ({"increment": [1, 0.1, None], "constraints": "x1 + x2 + x3 <= 6.5"}, [2, 2.29, 2.21]),
        ({"constraints": ["x1 + x2 + x3 = 5.49", "x2 >= x3 + 0.4"]}, [1.83, 2.03, 1.63]),
    ],
)
def test_known_optima_in_a_space(method, budget, space, best):
    def objective(x):
        return -(np.array(x) - 1) @ (200 * np.exp(-np.array(x) / 2))

    x0, batch = [2, 2.29, 1.2], 4 if method == "surrogate" else None  # each of its steps is dear in a space
    found = minimize(Sales(), x0, method=method, budget=budget, batch=batch, bounds=(1, 8), **space)
    left = (objective(found.x) - objective(best)) / (objective(x0) - objective(best))
    assert -0.02 < left < (0.25 if budget == 60 else 0.06)


@pytest.mark.parametrize("method", ["auto", "surrogate"])
@pytest.mark.parametrize(
    "form", [lambda x, y: (x, y), lambda x, y: pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "profit": y})]
)
def test_a_history_of_profits_is_free(method, form):
    x = np.random.default_rng(0).uniform(0, 100, (60, 2))
    profit = -(np.abs(x - [80, 70]) ** 1.5).sum(axis=1)
    options = {"bounds": (0, 100), "maximize": True, "budget": 12, "method": method}
    found = minimize(
        lambda x: -(np.abs(x - [80, 70]) ** 1.5).sum(), [5, 5], history=form(x, profit), **options
    )
    assert found.nfev == 12 and found.x == pytest.approx([80, 70], abs=4)
    with pytest.raises(ZobenchError, match="their n losses"):
        minimize(bowl, [5, 5], history=(x, x), **options)


def test_batches_forbidden_points_and_a_cap():
    optimizer = Optimizer([1.0, 1.0], budget=48, batch=6, bounds=(0, 10), on_failure="avoid")
    while not optimizer.done:
        tried = np.minimum(optimizer.ask(), [2, 10])
        assert len(tried) == 6
        optimizer.tell([np.nan if x[1] > 2.5 else bowl(x) for x in tried], points=tried)
    x = optimizer.result().x
    assert 1.7 < x[0] <= 2 and 2 < x[1] <= 2.5


def test_the_command_line(zobench):
    write("sim.py", "def loss(x):\n    return ((x - 3) ** 2).sum()\n")
    write(
        "past.csv",
        "a,b,loss\n"
        + "".join(f"{a},{b},{bowl(np.array([a, b]))}\n" for a in (1, 2, 4, 5) for b in (1, 4, 6)),
    )
    keys = "problem.names=[a,b] problem.x0=[1,1] problem.batch=4 estimator.history=past.csv budget=16 seeds=1 out=r"
    printed = zobench(f"run problem=custom problem.function=sim.py:loss estimator=surrogate {keys}")
    assert "12 observations" in printed and float(rows("r")[0]["obj"]) < 0.1
    zobench("run problem=linear_demand estimator=surrogate budget=16 seeds=2 out=built_in")
    assert [row["status"] for row in rows("built_in")] == ["ok", "ok"]


def test_the_answer_goes_no_further_than_max_change_let_the_samples():
    found = minimize(noisy, [8.0, 8.0], bounds=(0, 10), budget=24, max_change=0.1)
    assert (found.x > 8 - 2.4).all() and (found.x <= 8.5).all()


@pytest.mark.parametrize(("batch", "budgets"), [(4, (30, 61)), (3, (20, 40))])
def test_a_raised_budget_ends_with_a_verdict_whatever_the_rounds(batch, budgets):
    for budget in budgets:
        found = minimize(noisy, [9.0, 9.0], bounds=(0, 10), budget=budget, batch=batch, checkpoint="log")
        assert found.improved and found.nfev == budget


@pytest.mark.slow
def test_it_is_not_drawn_to_where_most_losses_are_low_and_the_mean_is_high(zobench):
    """Scaling a weak classifier up lowers its median loss, and raises its mean."""
    zobench("run estimator=surrogate problem=credit budget=80 seeds=3 evaluation.checkpoints=0 out=r")
    assert np.median(column("r", "obj")) < 0.8  # 0.69 at the start


@pytest.mark.slow
def test_skewed_noise_does_not_keep_it_at_the_start():
    def sample(x, rng):
        return (2 + 2 * ((x - 3) ** 2).mean()) * rng.exponential()

    assert ((minimize(sample, [1.0] * 4, bounds=(0, 6), budget=60, seed=1).x - 3) ** 2).mean() < 1
