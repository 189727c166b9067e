"""The methods that the paper cites, against closed forms and the cases in which they are methods that we have."""

import ast
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from support import ROOT, column, contents, finished_descent, location, rows

import zobench
from zobench import Optimizer, load_results, minimize
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.rivals.guided import Guided
from zobench.methods.updates import GradientDescent

X0 = np.array([1.0, -2.0, 0.5])


def bowl(x, rng):
    return x @ x / 2 + 0.1 * rng.normal()


def steps_of(loss, x0, **options):
    """The points, the losses and the following iterate of each step."""
    optimizer, steps = Optimizer(x0, **options), []
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(losses := np.array([loss(x) for x in points]))
        steps.append((points, losses, optimizer.result().x))
    return steps


def calls_of(x0, loss=lambda x: 0.0, **options):
    seen = []
    result = minimize(lambda x: seen.append(x) or loss(x), x0, **options)
    return np.array(seen), result


@pytest.mark.parametrize(
    "module",
    ["guided", "piso", "score", "dfo", "residual", "storm", "stateful_perfgd", "random_search", "o2nc"],
)
def test_they_use_only_the_public_interface_and_the_names_of_types(module):
    for node in ast.walk(ast.parse((ROOT / f"zobench/methods/rivals/{module}.py").read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("zobench"):
            is_public = node.module == "zobench" and {each.name for each in node.names} <= {*zobench.__all__}
            assert is_public or node.module in ("zobench.core.arrays", "zobench.core.keys")


@pytest.mark.parametrize(("steps", "alpha"), [(1, 1), (2, 0.2), (4, 0.8)])
def test_guided_has_the_mean_of_its_formula(steps, alpha):
    """On a quadratic, E g = E[vvᵀ]∇F = (α/d·I + (1 − α)hhᵀ)∇F. Here ∇ₓf = x."""
    runs, problem = 20, location(X0, sigma=0.1, strength=3)
    estimator = Guided(N=4000, alpha=0.2, gamma=0.5)
    method = GradientMethod(estimator, GradientDescent(), [1.0] * runs, [1e-30] * runs)
    descent, instances = finished_descent(method, problem, range(runs), 8000 * steps)
    slope, h = instances.objective_gradient(X0)[:, 0], X0 / np.linalg.norm(X0)
    expected = alpha / 3 * slope + (1 - alpha) * np.outer(slope @ h, h)
    assert np.linalg.norm(descent.state.g - expected) < 0.06 * np.linalg.norm(expected)


def test_dfo_with_epochs_of_one_step_is_the_epoch_method_with_schedules():
    shared = {"budget": 50, "mu": 1.0, "step_size": 0.01}
    powers = {"step_schedule": "power", "step_decay": 2 / 3, "mu_schedule": "power", "mu_decay": 1 / 6}
    ours = minimize(bowl, X0, method="dfo", tau0=0, **shared).x
    assert ours == pytest.approx(minimize(bowl, X0, method="epoch", hold=1, **shared, **powers).x)


def test_dfo_follows_its_formula_sample_by_sample():
    lengths = [1, 2, 3, 3, 4]  # ⌈2·log(1 + k)⌉, but at least 1
    options = {"tau0": 2, "forgetting": 0.5, "mu": 0.7, "step_size": 0.1, "budget": sum(lengths)}
    steps, x, directions = iter(steps_of(np.sum, X0, method="dfo", **options)), X0, []
    for k, tau in enumerate(lengths):
        eta, mu = 0.1 * (1 + k) ** (-2 / 3), 0.7 * (1 + k) ** (-1 / 6)
        for j in range(1, tau + 1):
            (point,), (f,), after = next(steps)
            directions += [(point - x) / mu] * (j == 1)
            assert point == pytest.approx(x + mu * directions[-1])
            x = x - eta * 0.5 ** (tau - j) * 3 / mu * f * directions[-1]
            assert after == pytest.approx(x)
    assert np.linalg.norm(directions, axis=1) == pytest.approx(1)
    assert not any(np.allclose(*pair) for pair in pairwise(directions))


@pytest.mark.parametrize("cutoff", [1, 0.3])
def test_residual_filters_the_losses(cutoff):
    steps = steps_of(np.sum, X0, method="residual", cutoff=cutoff, mu=0.5, step_size=0.1, budget=6)
    changes = np.diff([losses[0] for _, losses, _ in steps])
    for t, ((_, _, x), ((point,), _, after)) in enumerate(pairwise(steps)):
        z = changes[: t + 1] @ (1 - cutoff) ** np.arange(t, -1, -1)
        assert np.linalg.norm(s := (point - x) / 0.5) == pytest.approx(1)
        assert after == pytest.approx(x - 0.1 * 3 / 0.5 * z * s)


def test_storm_carries_an_error_along_and_forgets_it_at_the_rate_alpha():
    """In one dimension g is exact, so only the first step, whose losses are tilted, errs."""
    optimizer = Optimizer([2.0], method="storm", N=1, first_batch=3, alpha=0.4, step_size=1, budget=22)
    x, error, sizes = 2.0, 5.0, []
    while not optimizer.done:
        t, points = len(sizes), optimizer.ask()[:, 0]
        optimizer.tell(points**2 / 2 + (t == 0) * 5 * points)
        sizes.append(len(points))
        error *= 1 - 0.4 * (30 / (30 + t)) ** (2 / 3) if t else 1
        x -= (30 + t) ** (-1 / 3) * (x + error)
        assert optimizer.result().x[0] == pytest.approx(x)
    assert sizes == [6, 4, 4, 4, 4]


def test_storms_first_step_is_that_of_the_sphere():
    shared = {"budget": 24, "mu": 0.5, "step_size": 0.1, "step_schedule": "constant"}
    ours = minimize(bowl, X0, method="storm", N=3, **shared).x
    assert ours == pytest.approx(minimize(bowl, X0, method="sph", N=12, **shared).x)


def test_storm_takes_both_estimates_along_the_same_directions():
    seen, result = calls_of(X0, np.sum, method="storm", N=2, first_batch=1, alpha=0.5, mu=1, budget=12)
    before, now = result.trace["x"][:2]
    around = [np.array([p - x for p in seen[4:] if np.isclose(math.dist(p, x), 1)]) for x in (before, now)]
    assert len(around[0]) == 4
    np.testing.assert_allclose(*(np.sort(each, axis=0) for each in around), atol=1e-12)


@pytest.mark.slow
def test_stateful_perfgd_finds_the_inertia_and_the_settled_optimum(zobench):
    zobench(
        "run -m problem=linear_demand problem.inertia=0,0.9 estimator=perfgd,stateful_perfgd estimator.m=15 "
        "estimator.mu=1 optimizer.step_size=0.05 optimizer.output=average budget=9000 seeds=3 out=r"
    )
    results = load_results("r")
    runs = results.runs.set_index("run_id").fillna({"problem.inertia": 0})
    ours = runs[runs["estimator"] == "stateful_perfgd"]
    found = results.traces.groupby("run_id")["inertia"].last()[ours.index]
    assert found.tolist() == pytest.approx(ours["problem.inertia"].tolist(), abs=0.05)
    hasty = column("r", "regret", estimator="perfgd", **{"problem.inertia": "0.9"})
    assert ours["regret"].max() < 0.5 and hasty.mean() > 3 * ours["regret"].mean()


def test_random_search_is_uniform_and_answers_with_the_best_mean():
    seen, result = calls_of([0.0, 0.0], np.sum, method="random", m=2, bounds=[(-1, 3), (0, 9)], budget=1006)
    assert len(seen) == 1006 and len(points := np.unique(seen, axis=0)) == 503
    assert stats.kstest(((points - [-1, 0]) / [4, 9]).ravel(), "uniform").pvalue > 1e-4
    assert result.x.tolist() == points[points.sum(axis=1).argmin()].tolist()


@pytest.mark.parametrize(("radius", "reach"), [(0.3, 0.3), (None, math.hypot(*X0) / 2)])
def test_random_search_fills_a_ball(radius, reach):
    seen, _ = calls_of(X0, method="random", m=1, radius=radius, budget=500)
    assert (seen == X0).all(axis=1).sum() == 1
    assert stats.kstest((np.linalg.norm(seen - X0, axis=1) / reach) ** 3, "uniform").pvalue > 1e-4


def test_o2nc_learns_its_move_and_estimates_on_it():
    options = {"optimizer": "o2nc", "max_move": 0.3, "step_size": 0.1, "output": "last", "budget": 400}
    x, move, shares, is_cut = np.array([2.0, 1.0]), np.zeros(2), [], set()
    for points, _, after in steps_of(lambda x: x @ x / 2, x, method="co", **options):
        g = points.mean(axis=0)  # on this bowl, the gradient is the point at which it is estimated
        if np.linalg.norm(move) > 1e-6:
            shares.append((x - g) @ move / (move @ move))
            assert g == pytest.approx(x - shares[-1] * move)
        move = move - 0.1 * g
        is_cut.add(np.linalg.norm(move) > 0.3)
        move *= min(1, 0.3 / np.linalg.norm(move))
        assert after == pytest.approx(x + move)
        x = after
    assert is_cut == {True, False} and stats.kstest(shares, "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_a_run_does_not_depend_on_its_batch(zobench):
    names = "guided,piso,score,dfo,residual,storm,stateful_perfgd"
    line = f"run -m problem=location estimator={names} optimizer=gd,o2nc budget=500"
    zobench(f"{line} seeds=3 out=all"), zobench(f"{line} seeds=[1] out=one")
    assert contents("one").items() < contents("all").items()


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", ["pricing", "strategic", "location", "square_root", "linear_demand", "regression"]
)
def test_their_defaults_improve_on_the_start(zobench, problem):
    names = "guided,piso,dfo,residual,storm,random"
    names += ",score" * (problem not in ("strategic", "square_root"))
    names += ",stateful_perfgd" * (problem not in ("pricing", "strategic", "square_root"))
    for method in (f"estimator={names}", "optimizer=o2nc"):
        zobench(f"run -m problem={problem} {method} seeds=3 evaluation.checkpoints=0 out=r")
    assert {run["status"] for run in rows("r")} == {"ok"}
    results = load_results("r")
    runs = results.runs.set_index("run_id")
    gains = results.traces.groupby("run_id")["obj"].first() - runs["obj"]
    assert (gains.groupby(runs["estimator"]).mean() > 0).all()
