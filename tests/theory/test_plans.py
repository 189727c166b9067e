import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import column, rows

from zobench.theory import descent_bound, error_bound, plan

sizes = st.floats(1e-3, 1e3)


@pytest.mark.parametrize("constants", ["--M 3 --H 2", pytest.param("M=3", marks=pytest.mark.slow)])
def test_a_plan_run_as_printed_reaches_its_epsilon(zobench, constants):
    printed = zobench(f"plan --d 2 --epsilon 0.7 --sigma 0.02 --gap 4 {constants}")
    assert "worst cases" in printed
    commands = re.findall(r"zobench (run .*)", printed)
    assert len(commands) == 3
    problem = "problem=location problem.form=nonconvex problem.dimension=2 problem.sigma=0.02 problem.x0=2.7"
    for command in commands:
        zobench(f"{command} {problem} problem.strength=0.3 seeds=4 out=r")
    for run in rows("r"):
        start = rows("r/traces", f"{run['run_id']}.csv")[0]
        assert float(start["regret"]) <= 4 and float(start["grad_norm_sq"]) > 0.7**2
        assert run["samples"] == run["budget"]
    for name in ("co", "sph", "ga"):
        # The mean over the iterates is the expectation at the uniformly drawn one.
        assert column("r", "mean_grad_norm_sq", estimator=name).mean() <= 0.7**2


@given(
    st.sampled_from(["co", "sph", "ga"]), st.integers(1, 1000), sizes, sizes, sizes, sizes, st.none() | sizes
)
def test_the_bounds_guarantee_every_plan(name, d, epsilon, sigma, M, gap, H):
    own = plan(name, d=d, epsilon=epsilon, sigma=sigma, M=M, gap=gap, H=H)
    error = error_bound(name, d=d, mu=own.mu, sigma=sigma, M=M, H=H, N=own.N or 1, m=own.m, grad_norm=epsilon)
    bound = descent_bound(gap=gap, step_size=own.step_size, T=own.T, mean_error=error.total, M=M)
    assert bound <= epsilon**2 * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "H", "exponents"),
    [
        ("co", None, (3, 6)),
        ("co", 1, (2.5, 5)),
        ("sph", None, (2, 6)),
        ("sph", 1, (2, 5)),
        ("ga", None, (2, 6)),
        ("ga", 1, (2, 5)),
    ],
)
def test_the_samples_grow_as_the_theorems_say(name, H, exponents):
    def samples(d, epsilon):
        return float(plan(name, d=d, epsilon=epsilon, sigma=1, M=1, gap=1, H=H).samples)

    found = np.log10([samples(1000, 1e-2) / samples(100, 1e-2), samples(100, 1e-3) / samples(100, 1e-2)])
    np.testing.assert_allclose(found, exponents, atol=0.02)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("d=2 epsilon=1 sigma=1 M=1", "--gap"),
        ("d=2 epsilon=0 sigma=1 M=1 gap=1", "epsilon must be greater than 0"),
        ("d=2.5 epsilon=1 sigma=1 M=1 gap=1", "d must be a whole number"),
        ("d=2 epsilon=1 sigma=nan M=1 gap=1", "sigma must be a finite number"),
        ("d=2 epsilon=1 sigmar=1 M=1 gap=1", "Did you mean 'sigma'"),
    ],
)
def test_bad_input(zobench, line, expected):
    assert expected in zobench(f"plan {line}", status=2)


@pytest.mark.parametrize(
    ("epsilon", "more", "outside"),
    [(0.25, "H=1", []), (0.3, "H=1", ["ga"]), (0.3, "", []), (0.5, "", ["sph", "ga"])],
)
def test_no_theorem_is_cited_outside_its_range(zobench, epsilon, more, outside):
    printed = zobench(f"plan d=2 epsilon={epsilon} sigma=1 M=1 gap=1 {more}")
    assert re.findall(r"^(\w+): its theorem needs", printed, re.M) == outside
    assert len(re.findall(r"^\w+: O\(", printed, re.M)) == 3 - len(outside)
