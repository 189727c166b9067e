"""A user's problem that states its optimum and ∇F."""

import json

import numpy as np
import pytest
from support import column, rows, write

from zobench import load_results

BOWL = """
class Bowl:
    def __init__(self, rng, sign=1):
        self.optimum, self.sign = rng.normal(size=2), sign
    def __call__(self, x, rng):
        return self.objective(x) + 0.01 * rng.normal()
    def objective(self, x):
        return self.sign * (7 + ((x - self.optimum) ** 2).sum())
    def objective_gradient(self, x):
        return self.sign * 2 * (x - self.optimum)
    def metrics(self, x):
        return {"centre": self.optimum[0]}
"""
LINE = "run -m problem=custom problem.function=sim.py:Bowl problem.x0=[3,3] budget=40 out=r"


@pytest.mark.parametrize("sign", ["", "problem.maximize=true problem.args.sign=-1"])
def test_it_has_regret_and_the_gradients_norm(zobench, sign):
    write("sim.py", BOWL)
    zobench(f"{LINE} estimator=co optimizer.step_size=0.1 seeds=2 {sign}")
    results = load_results("r")
    for frame in (results.runs, results.traces):
        np.testing.assert_allclose(frame["regret"], frame["obj"].abs() - 7, atol=1e-9)
        np.testing.assert_allclose(frame["grad_norm_sq"], 4 * frame["regret"], atol=1e-9)
    assert (results.runs["cumulative_regret"] > 40 * results.runs["regret"]).all()


def test_each_seed_has_its_instance_which_all_methods_meet(zobench, charts):
    write("sim.py", BOWL)
    write("c/sweep/s.yaml", "tune: {trials: 1, metric: regret, grid: {optimizer.step_size: [1.0e-6, 0.2]}}")
    zobench(f"{LINE} --config-dir c sweep=s estimator=co,sph seeds=3")
    first, second = (column("r", "centre", estimator=name, phase="final") for name in ("co", "sph"))
    assert first.tolist() == second.tolist() and len(set(first)) == 3
    assert set(column("r", "step_size", phase="final")) == {0.2}
    zobench("report r")
    assert charts["custom_regret"].has_files


@pytest.mark.parametrize("optimum", ["7.0", "'unknown'", "[1, 2, 3]"])
def test_an_optimum_that_is_no_point_is_left_alone_and_named(zobench, optimum):
    write("sim.py", f"class Bowl:\n optimum = {optimum}\n __call__ = objective = lambda self, x: x @ x")
    assert "gets no regret" in zobench(f"{LINE} estimator=co seeds=1")
    assert rows("r")[0]["status"] == "ok" and "regret" not in rows("r")[0]


def test_an_optional_rng_keeps_its_default(zobench):
    write(
        "sim.py",
        "class Bowl:\n def __init__(self, rng=None): assert not rng\n def __call__(self, x): return 0.0",
    )
    zobench(f"{LINE} estimator=co seeds=1")
    assert json.loads(rows("r", "solutions.csv")[0]["x"]) == [3, 3]
