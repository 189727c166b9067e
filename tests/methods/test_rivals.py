import numpy as np
import pytest
from support import column, contents

import zobench as package


@pytest.mark.slow
def test_rgd_finds_the_stable_point_and_the_others_the_optimum(zobench):
    """On the quadratic, ∇ₓf = x, so RGD ends at 0, where F = 0."""
    zobench("run -m problem=location estimator=rgd,perfgd,plugin seeds=4 out=r")
    assert np.abs(column("r", "obj", estimator="rgd")).max() < 1e-6
    stable_regret = column("r", "regret", estimator="rgd")
    assert (column("r", "regret", estimator="perfgd") < 0.2 * stable_regret).all()
    assert (column("r", "regret", estimator="plugin") < 0.05 * stable_regret).all()


@pytest.mark.parametrize("name", ["perfgd", "plugin"])
def test_a_method_says_what_the_problem_lacks(zobench, name):
    assert "ξ = ν + Ax" in zobench(f"run problem=pricing estimator={name} out=r", status=2)


@pytest.mark.parametrize(("name", "options"), [("cma", {}), ("tbpsa", {}), ("spsa", {"a": 1.0})])
def test_packaged_rivals_descend_within_budget_and_bounds(name, options):
    seen = []

    def loss(x, rng):
        seen.append(x)
        return ((x - 2) ** 2).sum()

    result = package.minimize(loss, [1.0, 1.0], method=name, budget=600, bounds=(0, 2.5), **options)
    assert 500 < len(seen) == result.nfev <= 600
    assert np.min(seen) >= 0 and np.max(seen) <= 2.5
    np.testing.assert_allclose(result.x, 2, atol=0.4)


def test_packaged_rivals_are_repeatable(zobench):
    for out, more in (("a", "seeds=2"), ("b", "seeds=[1]")):
        zobench(f"run -m problem=location estimator=cma,tbpsa,spsa budget=200 {more} out={out}")
    assert len(contents("b")) == 3
    assert contents("b").items() <= contents("a").items()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cma", "tbpsa", "spsa"])
@pytest.mark.parametrize("d", [1, 3])
def test_a_narrow_box_far_from_zero(name, d):
    for seed in range(3):
        found = package.minimize(
            lambda x: ((x - 100.5) ** 2).sum(),
            [100.0] * d,
            method=name,
            budget=400 if name == "spsa" else 200,
            bounds=(99, 101),
            seed=seed,
        )
        assert ((found.x - 100.5) ** 2).mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_spsa_calibrates_its_gain(scale):
    found = package.minimize(
        lambda x, rng: scale * (((x - 3) ** 2).sum() + rng.normal()), [1.0] * 4, method="spsa", budget=2000
    )
    assert ((found.x - 3) ** 2).sum() < 0.1 * 16


def test_perfgd_is_refused_where_it_would_only_be_rgd(zobench):
    assert "too small for the first steps of perfgd" in zobench(
        "run problem=location problem.dimension=125 estimator=perfgd", status=2
    )


@pytest.mark.slow
def test_perfgd_finds_the_optimum_under_unequal_correlated_noise():
    """With ξ = Lν + Ax and f = ‖x‖²/2 + c·ξ, the optimum is −Aᵀc. A wrong Σ⁻¹ would stretch it."""
    L, A, c = np.array([[3.0, 0.0], [2.0, 0.5]]), np.array([[1.0, 0.5], [-0.5, 2.0]]), np.array([1.0, -1.0])

    class Shifted:
        location_family = True

        def draw(self, x, rng):
            return rng.normal(size=x.shape) @ L.T + x @ A.T

        def loss(self, x, xi):
            return (x * x).sum(axis=1) / 2 + xi @ c

        def loss_gradient(self, x, xi):
            return x

    found = package.minimize(
        Shifted,
        [0.0, 0.0],
        method="perfgd",
        vectorized=True,
        budget=40_000,
        m=20,
        mu=2,
        step_size=0.08,
        output="average",
    )
    np.testing.assert_allclose(found.x, -A.T @ c, atol=0.12)


@pytest.mark.slow
def test_spsa_does_not_run_away_where_the_noise_grows_with_x():
    def loss(x, rng):
        return (x - 1) @ (x - 1) + (1 + (x @ x) ** 2) * rng.normal()

    found = package.minimize(loss, [0.0] * 10, method="spsa", budget=2000)
    assert found.success and abs(found.x).max() < 3


@pytest.mark.parametrize("gain", [{}, {"a": 1.5}])
@pytest.mark.parametrize("corner", [[0.0, 0.0], [10.0, 0.0, 10.0], [10.0]])
def test_spsa_leaves_a_corner_of_the_bounds(corner, gain):
    found = package.minimize(
        lambda x: ((x - 3) ** 2).sum(), corner, method="spsa", bounds=(0, 10), budget=600, **gain
    )
    assert ((found.x - 3) ** 2).sum() < 0.05 * ((np.array(corner) - 3) ** 2).sum()


class Shifted:
    """ξ follows half of x. F is size × (Σ weights × (x − 3)² + a constant)."""

    location_family = True

    def __init__(self, size=1.0, weights=(1, 1)):
        self.size, self.weights = size, np.array(weights)

    def draw(self, x, rng):
        return x / 2 + 0.01 * rng.normal(size=2)

    def loss(self, x, xi):
        return self.size * (self.weights @ (x / 2 + xi - 3) ** 2 + 1)


@pytest.mark.parametrize("size", [1e-12, 1e-6, 1, 1e9])
def test_plugin_finds_the_optimum_of_a_loss_of_any_size(size):
    found = package.minimize(Shifted(size), [1.0, 1.0], method="plugin", budget=200)
    assert found.x == pytest.approx([3, 3], abs=0.02) and found.fun / size == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("limit", "size"), [("x1 + x2 <= 4", 1), ("x1 + x2 == 4", 1e-6)])
def test_plugin_finds_the_constrained_optimum(limit, size):
    found = package.minimize(
        Shifted(size, (1, 100)), [2.0, 2.0], method="plugin", budget=200, constraints=limit
    )
    assert found.x == pytest.approx([3 - 200 / 101, 3 - 2 / 101], abs=0.02)
    assert found.fun / size == pytest.approx(1 + 400 / 101, abs=0.05)
