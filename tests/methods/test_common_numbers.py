"""Which points share their randomness under common random numbers."""

import numpy as np
import pytest
from support import finished_descent, location

from zobench import Estimator, minimize
from zobench.errors import UserCodeError
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.rivals.guided import Guided
from zobench.methods.updates import GradientDescent

X0 = [1.0, -2.0, 0.5]


def sharing(method, budget, **options):
    """For each random number that the simulator was given, the points that got it."""
    points = {}

    def loss(x, rng):
        points.setdefault(noise := rng.random(), []).append(x)
        return x @ x + noise

    minimize(loss, X0, method=method, budget=budget, common_random_numbers=True, **options)
    return [np.array(own) for own in points.values()]


@pytest.mark.parametrize(("method", "sizes"), [("sph", [2] * 9), ("storm", [2] * 3 + [4] * 3)])
def test_the_points_along_one_direction_share_a_draw(method, sizes):
    options = {"first_batch": 1} if method == "storm" else {}
    groups = sharing(method, 18, N=3, mu=0.5, **options)
    assert list(map(len, groups)) == sizes
    for own in groups:  # each point has its opposite, 2μ away
        assert np.isclose(np.linalg.norm(own - own[:, None], axis=2), 1).any(axis=1).all()


def test_guided_has_a_draw_for_each_direction():
    steps, method = [], GradientMethod(Guided(N=3, m=2), GradientDescent(), [1.0], [0.01])
    finished_descent(method, location(X0, strength=0, common_random_numbers=True), [0], 24, steps.append)
    for step in steps:
        plus, minus = step.draws.reshape(2, 6, 3)
        assert (plus == minus).all() and len(np.unique(plus, axis=0)) == 6
    assert len(steps) == 2


class Forward(Estimator):
    groups = None

    def point_count(self, d):
        return 4

    def points(self, step):
        return step.x + step.rng.normal(4, step.d)

    def point_groups(self, step):
        return self.groups

    def gradient(self, step, observed):
        return 0 * step.x[:, 0]


@pytest.mark.parametrize(("groups", "sizes"), [(None, [4, 4]), ([0, 3, 0, 0], [3, 1, 3, 1])])
def test_an_estimator_says_which_points_are_compared(monkeypatch, groups, sizes):
    monkeypatch.setattr(Forward, "groups", groups)
    assert list(map(len, sharing(Forward, 8))) == sizes


@pytest.mark.parametrize("groups", [[0, 1], [0, 0.5, 1, 1], [0, 0, 1, 4], [-1, 0, 0, 0], "pairs"])
def test_faulty_groups_are_refused(monkeypatch, groups):
    monkeypatch.setattr(Forward, "groups", groups)
    with pytest.raises(UserCodeError, match="point_groups must return None, or 4 whole numbers"):
        sharing(Forward, 8)


def test_spsa_shares_a_draw_between_the_sides_of_each_difference():
    groups = sharing("spsa", 130)
    assert list(map(len, groups)) == [1] * 6 + [2] * 62  # its calibration comes first
    assert all(
        np.ptp(np.abs(plus - minus)) < 1e-12 < np.abs(plus - minus).min() for plus, minus in groups[6:]
    )


def test_tbpsa_shares_a_draw_within_each_generation():
    assert list(map(len, sharing("tbpsa", 40))) == [12] * 3


@pytest.mark.parametrize(("method", "options"), [("spsa", {"a": 0.5}), ("tbpsa", {})])
def test_with_shared_noise_they_run_as_they_do_without_noise(method, options):
    options = options | {"method": method, "budget": 48}
    noisy = minimize(lambda x, rng: x @ x + 100 * rng.normal(), X0, common_random_numbers=True, **options)
    quiet = minimize(lambda x: x @ x, X0, **options | {"budget": 48 + (method == "spsa")})
    assert noisy.x == pytest.approx(quiet.x) and noisy.x != pytest.approx(X0)


def test_a_method_with_one_point_a_step_does_not_claim_to_use_them(zobench):
    said = zobench("run -m estimator=og,ga,rgd problem.common_random_numbers=true --dry-run")
    assert "common random numbers change nothing for og, rgd:" in said
    result = minimize(lambda x: x @ x, X0, method="og", budget=5, common_random_numbers=True)
    assert "common" not in result.message
