"""`score` is unbiased wherever the problem states its distribution."""

import numpy as np
import pytest
from scipy import stats
from support import finished_descent

from zobench.core.streams import Streams
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.rivals.score import Score
from zobench.methods.updates import GradientDescent
from zobench.problems.linear_demand import LinearDemand
from zobench.problems.location import Location
from zobench.problems.pricing import Pricing
from zobench.problems.regression import Regression

X0 = [0.9, 0.6, 0.8]
PROBLEMS = [
    Pricing(x0=X0, products=3, buyers=12),
    Location(x0=X0, dimension=3, sigma=0.7, strength=3, form="nonconvex"),
    LinearDemand(x0=X0, dimension=3, sigma=2.0),
    Regression(x0=X0, dimension=3, strength=2, sigma=1.5),
]


def estimates(estimator, problem, steps):
    """Of ∇F(x₀) on two instances, as (steps, 2, d), and ∇F(x₀) by differences of the exact F."""
    found = []

    class Noting(GradientDescent):
        def direction(self, g, t, state):
            found.append(g)
            return 0 * g

    method = GradientMethod(estimator, Noting(), [1.0] * 2, [1.0] * 2)
    _, instances = finished_descent(method, problem, [0, 1], steps * estimator.m)
    plus, minus = (instances.objective(np.array([X0 + side * 1e-5 * np.eye(3)] * 2)) for side in (1, -1))
    return np.array(found), (plus - minus) / 2e-5


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: type(problem).__name__)
@pytest.mark.parametrize(("m", "baseline"), [(100, False), (2, True)])
def test_its_mean_is_the_gradient(problem, m, baseline):
    """With two draws, a baseline that held the draw's own loss would halve the part that comes through D."""
    g, slope = estimates(Score(m=m, baseline=baseline), problem, 3000)
    error = stats.sem(g)
    assert (np.abs(g.mean(axis=0) - slope) < 4.5 * error).all() and error.max() < 0.05 * np.abs(slope).max()


def test_the_baseline_lowers_the_variance():
    with_it, without = (
        estimates(Score(baseline=each), PROBLEMS[2], 200)[0].var(axis=0) for each in (True, False)
    )
    assert with_it.sum() < without.sum() / 4


def test_the_score_of_pricing_is_the_slope_of_the_multinomials_logarithm():
    market, x = Pricing.instances(PROBLEMS[:1], [0]), np.array([[X0]])
    draws = market.draw(x, 1, Streams([0], "draws"))
    counts = [*draws.ravel(), 12 - draws.sum()]

    def log_chance(x):
        p = market.details(x)["sold"].ravel() / 12
        return stats.multinomial.logpmf(counts, 12, [*p, 1 - p.sum()])

    slopes = [(log_chance(x + step) - log_chance(x - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert market.score(x, draws).ravel() == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("problem", ["strategic", "location problem.sigma=0"])
def test_a_problem_without_a_density_refuses_it(zobench, problem):
    assert "needs the score" in zobench(f"run estimator=score problem={problem}", status=2)
