import numpy as np
import pytest
from scipy import optimize
from support import location

from zobench.core.streams import Streams


@pytest.mark.parametrize("ripple", [0.0, 2.0])
def test_the_stated_truth_holds(ripple):
    problem = location(np.ones(3), form="nonconvex" if ripple else "quadratic", sigma=0.7)
    own, x = problem.instances([problem], [0]), np.array([0.3, -1.0, 2.0])

    def F(x):
        return own.objective(x[None, None]).item()

    losses = own.sample(x[None, None], 200_000, Streams([0], "draws"))[0]
    assert (losses.mean(), losses.std()) == pytest.approx((F(x), 0.7), abs=0.006)
    np.testing.assert_allclose(
        own.objective_gradient(x[None, None])[0, 0], optimize.approx_fprime(x, F), atol=1e-6
    )
    assert own.objective(own.problem.optimum()).item() == pytest.approx(
        F(optimize.brute(F, [(-4, 4)] * 3)), abs=1e-4
    )

    line = np.linspace(-7, 7, 14_001)
    curvature = np.gradient(own.objective_gradient(line[None, :, None] * np.ones(3))[0, :, 0], line)
    stated = own.metrics(x[None, None], np.zeros((1, 1)))
    assert np.abs(curvature).max() == pytest.approx(stated["M"].item(), abs=1e-3)
    assert np.abs(np.gradient(curvature, line)).max() == pytest.approx(stated["H"].item(), abs=1e-3)
    assert (curvature.min() < 0) == (ripple > 1)


def test_the_rotated_form_is_no_sum_and_its_truth_holds():
    problem = location(np.ones(3), form="rotated")
    own, x = problem.instances([problem], [0]), np.array([0.3, -1.0, 2.0])

    def F(x):
        return own.objective(np.array(x, float)[None, None]).item()

    losses = own.sample(x[None, None], 100_000, Streams([0], "draws"))[0]
    assert losses.mean() == pytest.approx(F(x), abs=0.012)
    assert own.objective_gradient(x[None, None])[0, 0] == pytest.approx(
        optimize.approx_fprime(x, F), abs=1e-5
    )
    assert own.objective(own.problem.optimum()).item() == pytest.approx(
        F(optimize.brute(F, [(-4, 4)] * 3)), abs=1e-4
    )
    assert abs(F([1, 1, 0]) - F([1, 0, 0]) - F([0, 1, 0]) + F([0, 0, 0])) > 0.01
