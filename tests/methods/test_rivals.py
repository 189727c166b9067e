import numpy as np
import pytest
from support import column, contents

import zobench as package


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
