"""The standard problems of performative prediction, and SimOpt's."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import column, rows

from zobench.config.run_plan import make_run_plan
from zobench.core.streams import Streams
from zobench.simulators.simopt import catalogue

NAMES = ["square_root", "linear_demand", "regression", pytest.param("credit", marks=pytest.mark.slow)]


def built(*overrides):
    problem = make_run_plan(list(overrides)).untuned[0].problem
    return problem, problem.instances([problem], [3])


@pytest.mark.parametrize("name", NAMES)
def test_the_stated_truth_holds(name):
    problem, own = built(f"problem={name}")
    x = problem.clip(problem.start + np.linspace(-0.3, 0.2, problem.d))[None, None]
    losses, draws = own.sample(x, 100_000, Streams([0], "draws"))
    assert abs(losses.mean() - own.objective(x).item()) < 4 * stats.sem(losses, axis=None)
    slopes = [
        (own.loss(x + h, draws) - own.loss(x - h, draws)).mean() / 2e-6 for h in 1e-6 * np.eye(problem.d)
    ]
    np.testing.assert_allclose(own.loss_gradient(x, draws).mean(axis=(0, 1, 2)), slopes, atol=1e-6)
    bounds = problem.space and np.column_stack([problem.space.lower, problem.space.upper])
    least = optimize.minimize(
        lambda x: own.objective(x[None, None]).item(), problem.start, bounds=bounds, method="SLSQP", tol=1e-12
    ).x
    np.testing.assert_allclose(own.problem.optimum()[0, 0], least, atol=2e-3)
    stable = own.problem.stable()
    at_rest = own.loss_gradient(stable, own.draw(stable, 100_000, Streams([0], "draws")))[0, 0]
    assert (np.abs(at_rest.mean(axis=0)) < 4 * stats.sem(at_rest)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "retraining", "probing"),
    [
        (
            "square_root",
            "optimizer.step_size=0.001",
            "estimator.mu=0.1 optimizer.step_size=0.05",
        ),
        ("linear_demand", "optimizer.step_size=0.01", "estimator.mu=1 optimizer.step_size=0.02"),
        (
            "regression",
            "optimizer.step_size=0.01",
            "estimator.mu=1 optimizer.step_size=0.05",
        ),
        (
            # At the defaults the two points are too close for noisy differences to tell apart in a test's time.
            "credit problem.ridge=0.1 problem.movable=[1,2,3,4,5,6,7,8,9,10,11]",
            "optimizer.step_size=0.03",
            "estimator.mu=0.1 optimizer.step_size=0.01 estimator.N=500 budget=4e6",
        ),
    ],
)
def test_rgd_rests_at_the_stable_point_and_zeroth_order_methods_at_the_optimum(
    zobench, name, retraining, probing
):
    line = f"run problem={name} seeds=2 optimizer.output=average evaluation.checkpoints=0"
    zobench(f"{line} estimator=rgd estimator.m=100 budget=5e5 {retraining} out=rgd")
    zobench(f"{line} estimator=sph {probing} out=sph", *([] if "budget" in probing else ["budget=1e5"]))
    assert (column("rgd", "to_stable") < column("rgd", "to_optimum") / 3).all()
    assert (column("sph", "to_optimum") < column("sph", "to_stable") / 2).all()


@pytest.mark.usefixtures("charts")
def test_a_simopt_problem_has_its_own_start_budget_and_sense(zobench):
    zobench("run problem=simopt problem.name=CNTNEWS-1 estimator=auto seeds=[500] out=r")
    (run,) = rows("r")
    assert (run["budget"], rows("r/traces", f"{run['run_id']}.csv")[0]["obj"]) == ("1000", "0.0")
    assert 0.4 < float(run["obj"]) < 0.55 and "Higher is better" in zobench("report r")


def test_simopts_samples_have_the_packages_own_mean():
    problem, own = built("problem=simopt", "problem.name=SAN-1")
    losses = own.sample(problem.start[None, None], 2000, Streams([0], "draws"))[0]
    assert (
        losses.mean() == pytest.approx(54.4, abs=4 * stats.sem(losses, axis=None))
        and problem.space.lower[0] == 0.01
    )


@pytest.mark.parametrize(
    "name",
    ["AMUSEMENTPARK-1", "FACSIZE-2", "NETWORK-1", "RMITD-1", "TABLEALLOCATION-1", "IRONORE-1", "EXAMPLE-2"],
)
def test_the_space_of_a_simopt_problem_is_the_packages_own(name):
    problem, instances = built("problem=simopt", f"problem.name={name}", "estimator=auto")
    space, theirs = problem.space, catalogue()[name]()
    points = problem.start + (1 + problem.start) * np.random.default_rng(0).normal(size=(100, problem.d))
    points = space.clip(np.where(space.stepped, points.round(), points))
    points = np.vstack([points, space.nearest(points[:20])])
    assert space.allows(points).tolist() == [
        theirs.check_deterministic_constraints(x) for x in points.tolist()
    ]
    assert np.isfinite(instances.sample(points[None, -1:], 1, Streams([0], "draws"))[0]).all()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("CHESS-1", "stochastic"), ("SAN1", "Did you mean 'SAN-1'")],
)
def test_other_simopt_problems_are_refused_by_name(zobench, name, expected):
    assert expected in zobench(f"run problem=simopt problem.name={name}", status=2)
