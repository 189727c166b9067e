import numpy as np
import pytest
from support import finished_descent, location

from zobench.core.method import KnownFunctions, Observed, Query
from zobench.core.oracle import Oracle
from zobench.core.streams import Streams
from zobench.errors import ZobenchError
from zobench.methods.estimator import Step
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.one_point import OnePoint, VarianceReduced
from zobench.methods.two_point import Coordinate, Gaussian, Orthogonal, Rademacher, Sphere
from zobench.methods.updates import GradientDescent

PROBLEM = location(np.array([1.0, -2.0, 0.5]), sigma=0.3)
STEP_COSTS = [
    (Coordinate(m=2), 12),
    (Sphere(N=4, m=2), 16),
    (Gaussian(N=4, m=3), 24),
    (Rademacher(N=2), 4),
    (Orthogonal(N=5), 10),
    (OnePoint(m=7), 7),
    (VarianceReduced(m=3), 3),
]


def method(estimator, runs, mu=0.7, step_size=1e-30):
    return GradientMethod(estimator, GradientDescent(), [mu] * runs, [step_size] * runs)


@pytest.mark.parametrize(("estimator", "cost"), STEP_COSTS)
def test_the_mean_estimate_is_the_gradient_of_a_quadratic(estimator, cost):
    descent = method(estimator, runs := 40)
    tell, estimates = descent.tell, []

    def noting(run, state, observed):
        tell(run, state, observed)
        estimates.append(state.g)

    descent.tell = noting
    _, simulator = finished_descent(descent, PROBLEM, range(runs), 250 * cost)
    truth = PROBLEM.start + simulator.problem.instance["diagonal"][:, 0] / np.sqrt(3)  # each run has its own
    misses = np.concatenate([g - truth for g in estimates[1:]])
    error = misses.std(axis=0) / np.sqrt(len(misses))
    assert (np.abs(misses.mean(axis=0)) < 4 * error).all()
    assert 4 * error.max() < 0.25 * np.abs(truth.mean(axis=0)).max()  # so a wrong factor would show


@pytest.mark.parametrize(("estimator", "cost"), STEP_COSTS)
def test_a_run_takes_whole_steps_within_its_budget(estimator, cost):
    drawn = []
    descent, _ = finished_descent(
        method(estimator, 1), PROBLEM, [0], 101, lambda o: drawn.append(o.losses.size)
    )
    once = [20] * isinstance(estimator, VarianceReduced)
    assert drawn == once + [cost] * ((101 - sum(once)) // cost)
    assert descent.run.spent == sum(drawn)


def test_the_oracle_refuses_to_pass_the_budget():
    oracle = Oracle(PROBLEM, PROBLEM.instances([PROBLEM], [0]), [0], PROBLEM.start[None], 5)
    oracle.sample(Query(np.zeros((1, 2, 3)), 2))
    with pytest.raises(ZobenchError, match="2 samples with 1 left"):
        oracle.sample(Query(np.zeros((1, 2, 3))))


def test_no_two_draws_share_their_randomness():
    seen = []
    still = location(np.zeros(3), strength=0)
    finished_descent(method(Gaussian(N=3, m=2), 1), still, [0], 120, lambda o: seen.append(o.draws))
    assert len(np.unique(seen)) == 120 * 3


def test_orthogonal_directions_form_frames():
    step = Step(
        np.zeros((2, 1, 4)), np.ones((2, 1, 1)), 0, Streams([0, 1], "directions"), {}, KnownFunctions()
    )
    v = Orthogonal(N=8).directions(step)
    for frame in v.reshape(4, 4, 4):
        np.testing.assert_allclose(frame @ frame.T, np.eye(4), atol=1e-12)


def test_ogvr_baseline_in_a_worked_case():
    """f = x·ξ, M = 0.1 and m = 2, with room for two steps."""
    estimator, state = VarianceReduced(m=2, s_max=2), {"u": np.ones((1, 1, 1))}
    known = KnownFunctions(loss=lambda x, draws: x * draws)

    def step(t, x):
        return Step(np.full((1, 1, 1), x), np.ones((1, 1, 1)), t, None, state, known)

    def observed(y, draws):
        return Observed(np.full((1, 1, 1), y), y * np.array([[draws]]), np.array([[draws]]))

    estimator.warm_up(step(0, 1.0), observed(1.0, [1.0, 2.0, 6.0]))
    assert estimator.baseline(step(0, 1.0)).item() == 3
    assert estimator.gradient(step(0, 1.0), observed(7.0, [1.0, 3.0])).item() == 14 - 3
    assert estimator.baseline(step(1, 5.0)).item() == pytest.approx(5 * 2)
    estimator.gradient(step(1, 5.0), observed(2.0, [4.0, 6.0]))
    # At x = 2: b = 0.1·25 + 0.5 = 3 and b = 0.5, so a = 1/7 and 6/7; the mean losses are 4 and 10.
    assert estimator.baseline(step(2, 2.0)).item() == pytest.approx(64 / 7)
    estimator.gradient(step(2, 2.0), observed(2.0, [0.0, 2.0]))
    assert estimator.baseline(step(3, 2.0)).item() == pytest.approx((10 + 2) / 2)  # the first step is gone
