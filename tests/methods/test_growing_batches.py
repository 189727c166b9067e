"""`m_growth`: at step t each point gets m + m_growth·t draws."""

import numpy as np
import pytest
from support import contents, finished_descent, location, rows

from zobench import Optimizer, minimize
from zobench.config.folders import catalogue
from zobench.config.template import built_in
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.one_point import VarianceReduced
from zobench.methods.rivals.perfgd import PerformativeGradient
from zobench.methods.rivals.random_search import RandomSearch
from zobench.methods.rivals.stateful_perfgd import StatefulPerfGD
from zobench.methods.updates import GradientDescent

X0 = np.array([1.0, -2.0, 0.5])
# The points of step t in two dimensions, at the default N.
POINTS = {"co": 4, "storm": 40, "piso": 2} | dict.fromkeys(
    ("sph", "ga", "rademacher", "orthogonal", "guided"), 20
)


def test_every_estimator_takes_exactly_the_samples_of_its_steps(zobench):
    names = [name for name in catalogue()["estimator"] if built_in("estimator", name).is_estimator]
    zobench(
        f"run -m problem=location problem.dimension=2 estimator={','.join(names)} estimator.m=3 estimator.m_growth=2 "
        "estimator.hold=1 steps=6 seeds=2 out=r"
    )
    draws = 3 + 5 + 7 + 9 + 11 + 13
    beside = {"ogvr": 20, "storm": 40 * 3}  # the first baseline, and a first step of twice the size
    beside["piso"] = 10 + 12 + 14 + 16 + 18 + 20  # at x
    for run in rows("r"):
        name = run["estimator"]
        assert (run["status"], int(run["samples"])) == (
            "ok",
            POINTS.get(name, 1) * draws + beside.get(name, 0),
        )
    assert len(rows("r")) == 2 * len(names) > 20


@pytest.mark.parametrize(("budget", "spent"), [(29, 16), (30, 30), (47, 30)])
def test_a_run_takes_the_whole_steps_that_fit(budget, spent):
    assert minimize(lambda x: x.sum(), X0, method="ga", N=1, m=3, m_growth=2, budget=budget).nfev == spent


def test_a_solver_gets_more_draws_at_each_step():
    optimizer, sizes = Optimizer(X0, method="cma", popsize=4, m=1, m_growth=2, budget=70), []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell(points.sum(axis=1))
    assert sizes == [4, 12, 20, 28]


@pytest.mark.parametrize(("budget", "points"), [(23, 3), (24, 4), (34, 4), (35, 5)])
def test_a_solver_is_told_how_many_points_it_can_afford(monkeypatch, budget, points):
    start, told = RandomSearch.start, []
    monkeypatch.setattr(RandomSearch, "start", lambda *given: told.append(given[4]) or start(*given))
    assert minimize(lambda x: x.sum(), X0, method="random", m=3, m_growth=2, budget=budget).nit == points
    assert told == [points]


def test_ogvr_weighs_each_step_by_its_draws():
    steps, estimator = [], VarianceReduced(m=2, m_growth=3, s_max=3, M=0.4, c0_samples=5)
    method = GradientMethod(estimator, GradientDescent(), [0.5], [0.01])
    descent, _ = finished_descent(method, location(X0), [0], 200, steps.append)
    x, c, past = X0, steps[0].losses.mean(), []
    for step in steps[1:]:
        y = step.points[0, 0]
        x = x - 0.01 * (step.losses.mean() - c) / 0.5 * (y - x) / 0.5
        past = [*past, (y, step.draws[0, 0])][-3:]
        weights = [1 / (0.4 * (x - y) @ (x - y) + 1 / len(draws)) for y, draws in past]
        c = np.average([x @ x / 2 + draws.sum(axis=1).mean() / 3**0.5 for _, draws in past], weights=weights)
    assert len(steps) == 12 and descent.state.x[0] == pytest.approx(x)


@pytest.mark.parametrize("kind", [PerformativeGradient, StatefulPerfGD])
def test_the_perfgds_still_estimate_the_gradient(kind):
    runs = 10
    method = GradientMethod(kind(m=2, m_growth=50), GradientDescent(), [2.0] * runs, [1e-30] * runs)
    descent, instances = finished_descent(method, location(X0, strength=3), range(runs), 25_000)
    slope = instances.objective_gradient(X0)[:, 0]
    assert np.linalg.norm(descent.state.g - slope) < 0.15 * np.linalg.norm(slope - X0)


def test_no_growth_is_the_setting_without_the_key_and_is_drawn_with_the_others(zobench, charts):
    line = "problem=location optimizer.step_size=0.01 budget=300 seeds=2"
    zobench(f"run {line} out=plain"), zobench(f"run -m {line} estimator.m_growth=0,1,2 out=r")
    assert contents("plain").items() < contents("r").items()
    zobench("report r")
    assert [line["key_value"] for line in rows("r/report", "location_against_m_growth.csv")] == [
        "0",
        "1",
        "2",
    ]


@pytest.mark.parametrize("growth", [-1, 0.5])
def test_the_growth_is_a_whole_number(zobench, growth):
    assert "estimator.m_growth" in zobench(f"run estimator.m_growth={growth}", status=2)
