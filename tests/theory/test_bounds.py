import itertools

import numpy as np
import pytest
from support import finished_descent, location

from zobench import ZobenchError
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.two_point import Coordinate, Gaussian, Sphere
from zobench.methods.updates import GradientDescent
from zobench.theory import descent_bound, error_bound, location_H, location_M

SIZES = [  # d, N, m
    (12, 4, 3),
    *(pytest.param(*size, marks=pytest.mark.slow) for size in [(1, 1, 1), (3, 1, 4), (3, 6, 1)]),
]


def measured(name, problem, mu, N, m, runs=1500):
    """‖g − ∇F‖² and ‖∇F‖² of one step of each run."""
    estimator = {"co": Coordinate(m=m), "sph": Sphere(N=N, m=m), "ga": Gaussian(N=N, m=m)}[name]
    method = GradientMethod(estimator, GradientDescent(), [mu] * runs, [1e-3] * runs)
    descent, simulator = finished_descent(method, problem, range(runs), method.least_budget(problem.d))
    slope = simulator.objective_gradient(problem.start[None, None])[:, 0]
    return ((descent.state.g - slope) ** 2).sum(axis=1), (slope**2).sum(axis=1)


@pytest.mark.parametrize("name", ["co", "sph", "ga"])
@pytest.mark.parametrize(("d", "N", "m"), SIZES)
@pytest.mark.parametrize("mu", [0.1, 5.0])
def test_the_error_on_the_quadratic_is_its_closed_form(name, d, N, m, mu):
    errors, slopes = measured(name, location(np.ones(d)), mu, N, m)
    noise = 1 / (2 * mu**2 * m)
    expected = {
        "co": d * noise + 0 * slopes,
        "sph": (d**2 * noise + (d - 1) * slopes) / N,
        "ga": (d * noise + (d + 1) * slopes) / N,
    }[name]
    gaps = errors - expected
    assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))


@pytest.mark.parametrize("name", ["co", "sph", "ga"])
@pytest.mark.parametrize(("d", "N", "m"), SIZES)
def test_measured_errors_are_under_both_bounds(name, d, N, m):
    for mu, sigma in itertools.product([0.05, 0.5, 3.0], [0.1, 1.0]):
        errors, slopes = measured(name, location(np.ones(d), form="nonconvex", sigma=sigma), mu, N, m, 200)
        for constant in ({"M": 3}, {"H": 2}):
            bound = error_bound(
                name, d=d, mu=mu, sigma=sigma, N=N, m=m, grad_norm=slopes.mean() ** 0.5, **constant
            )
            assert errors.mean() < bound.total


def test_the_bias_of_co_is_a_third_of_its_bound_at_worst():
    """At x = π/2 the third derivative is H, and a central difference errs by Hμ²/6."""
    errors, _ = measured("co", location(np.full(4, np.pi / 2), form="nonconvex", sigma=0), 0.01, 1, 1, runs=1)
    assert 3 * errors[0] == pytest.approx(error_bound("co", d=4, mu=0.01, sigma=0, H=2).total, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "constant", "terms"),
    [
        ("co", {"M": 3}, (1.2, 6.75 * 2, 0, 0)),
        ("co", {"H": 3}, (1.2, 1.5, 0, 0)),
        ("sph", {"M": 3}, (1.2, 27, 13.5, 40.5)),
        ("sph", {"H": 3}, (1.2, 27, 1.5, 40.5)),
        ("ga", {"M": 3}, (0.6, 54, 162, 81)),
        ("ga", {"H": 3}, (0.6, 108, 144, 81)),
    ],
)
def test_each_term_against_hand_calculation(name, constant, terms):
    assert error_bound(name, d=2, mu=1, sigma=2, N=4, m=10, grad_norm=3, **constant) == pytest.approx(terms)


def test_the_descent_lemma():
    assert descent_bound(gap=5, step_size=0.1, T=99, mean_error=0.5, M=2) == pytest.approx(3.5)
    with pytest.raises(ZobenchError, match=r"step_size must be at most 0\.125"):
        descent_bound(gap=5, step_size=0.2, T=99, mean_error=0.5, M=2)


@pytest.mark.parametrize("A", [0.0, 0.5, 1.0, 3.0])
def test_the_location_constants_against_numerical_derivatives(A):
    """f(z) = (v·z)ᵖ/p! with z = (x, ξ) and ‖v‖ = 1 has β = 1 for p = 2, and ρ = 1 for p = 3."""
    x, h = np.arange(4)[:, None] * 0.01, 0.01
    angles = np.append(np.linspace(0, np.pi, 50), np.arctan(A))
    along = np.cos(angles) * x + np.sin(angles) * A * x
    assert np.abs(np.diff(along**2 / 2, 2, axis=0) / h**2).max() == pytest.approx(location_M(1, A))
    assert np.abs(np.diff(along**3 / 6, 3, axis=0) / h**3).max() == pytest.approx(location_H(1, A))
