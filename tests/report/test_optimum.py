"""Runs that beat a problem's optimum."""

import pytest
from support import rewrite, rows, write

from zobench import load_results

pytestmark = pytest.mark.usefixtures("charts")

RUN = (
    "run -m problem=custom problem.function=sim.py:Model estimator=sph estimator.N=1 budget=80 seeds=2 out=r"
)


def simulator(optimum, sign=1):
    """F = ±(x − 1)², whose true optimum is 1."""
    write(
        "sim.py",
        f"class Model:\n    optimum = [{optimum}]\n"
        f"    def objective(self, x):\n        return {sign} * (x[0] ** 2 - 2 * x[0] + 1)\n"
        "    def __call__(self, x, rng):\n        return self.objective(x)\n",
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stated_optimum_that_one_setting_beats_gives_a_message_and_no_regret(zobench, charts, sign):
    simulator(0, sign)
    printed = zobench(RUN, "problem.x0=[4]", "optimizer.step_size=1e-6,0.2", f"problem.maximize={sign < 0}")
    assert "beats the stated optimum" in printed
    assert [row["regret"] for row in rows("r") if row["step_size"] == "0.2"] == ["", ""]
    assert "beat its stated optimum by up to 1," in zobench("report r")
    assert "custom_regret" not in charts and charts["custom_against_step_size"].panels[0].y_label == "obj"
    assert "stated optimum" in zobench("report r --rank-by cumulative_regret", status=2)
    with pytest.warns(UserWarning, match="stated optimum"):
        results = load_results("r")
    assert "regret" not in results.runs and "regret" not in results.traces


def test_a_start_that_beats_it_counts_too(zobench, charts):
    simulator(0)
    zobench(RUN, "problem.x0=[1.5]", "optimizer.step_size=1.02")  # each step overshoots a little more
    assert all(float(row["regret"]) > 0 for row in rows("r"))
    assert "by up to 0.75," in zobench("report r") and "custom_regret" not in charts


def test_rounding_beats_no_optimum(zobench, charts):
    simulator(1)
    assert "stated optimum" not in zobench(RUN, "problem.x0=[4]", "optimizer.step_size=0.3")
    rewrite("r", lambda row: row.update(regret=-2e-16))
    assert "stated optimum" not in zobench("report r") and "custom_regret" in charts


def test_a_built_in_problems_best_known_optimum_may_be_beaten(zobench, charts):
    zobench("run problem=pricing budget=40 seeds=2 out=r")
    rewrite("r", lambda row: row.update(regret=-0.01) if row["seed"] == "0" else None)
    assert "beat the best known optimum by up to 0.01" in zobench("report r") and "pricing_regret" in charts
