"""What a run's samples gave away on the way."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import column, location, rows, write

from zobench.core.evaluation import CumulativeMetric
from zobench.core.oracle import Oracle

BOWL = """
class Bowl:
    def draw(self, x, rng):
        return rng.normal()

    def loss(self, x, xi):
        with open("tried.txt", "a") as file:
            print(float(x[0]), file=file)
        return 9 - (x[0] - 2) ** 2 + xi

    def objective(self, x):
        return 9 - (x[0] - 2) ** 2
"""
OWN = "run problem=custom problem.function=bowl.py:Bowl problem.x0=[0] problem.maximize=true budget=40 seeds=1 out=o"


class Line:
    """F(x) = x, and the least F is −1."""

    evaluated = 0

    def objective(self, x):
        self.evaluated += x.shape[1]
        return x[..., 0]

    def trace_metrics(self, x, objective):
        return {"regret": objective + 1}


@pytest.mark.parametrize(("n", "error"), [(6, 0), (996, 0), (60_000, 0.005)])
def test_an_arithmetic_series(n, error):
    tally = CumulativeMetric(location([0.0]), line := Line(), n)
    for step in np.arange(n // 3.0).reshape(-1, 1, 2, 1):
        tally.add(step, np.zeros((1, 2, 3)))
    assert tally.total().item() == pytest.approx(3 * (n // 3) * (n // 3 + 1) / 2, rel=error, abs=0)
    assert line.evaluated == (n if n <= 1000 else 80)


def test_a_cycle_of_probes_does_not_fool_the_subsample():
    tally = CumulativeMetric(location([0.0]), Line(), 2000)
    tally.add(np.tile([-1.0, 1.0], 1000)[None, :, None], np.zeros((1, 2000, 1)))
    assert tally.total().item() == pytest.approx(2000, rel=0.4)


def test_where_f_is_a_pass_over_data_the_losses_stand_for_it():
    tally = CumulativeMetric(
        SimpleNamespace(has_costly_objective=True, described_metrics=(), d=1, lockstep=True),
        line := Line(),
        12,
    )
    for losses in np.arange(12.0).reshape(2, 1, 2, 3):
        tally.add(np.zeros((1, 2, 1)), losses)
    assert (tally.name, tally.total().item(), line.evaluated) == ("cumulative_obj", 66, 0)


def test_it_is_the_sum_over_the_deployed_points(zobench, monkeypatch):
    sample, regrets = Oracle.sample, []

    def watched(oracle, query):
        shop = oracle._instances
        regrets.append(query.m * (shop.objective(query.points) - shop.objective(shop.best)).sum(axis=1))
        return sample(oracle, query)

    monkeypatch.setattr(Oracle, "sample", watched)
    zobench("run problem=shop estimator=auto budget=35 seeds=1 out=o")
    assert column("o", "cumulative_regret") == pytest.approx(sum(regrets))


def test_neither_the_batch_nor_tuning_matters(zobench):
    line = "run problem=location estimator=sph estimator.N=3 budget=2500"
    zobench(line, "seeds=[2]", "out=alone")
    zobench(line, "seeds=4", "out=together")
    assert column("together", "cumulative_regret", seed="2") == column("alone", "cumulative_regret")
    write(
        "c/sweep/s.yaml",
        "seeds: 1\ngrid: {estimator: sph}\ntune: {trials: 1, grid: {estimator.mu: [0.1, 0.2]}}",
    )
    zobench("run -cd c sweep=s problem=location budget=40 out=tuned")
    assert {(row["phase"], bool(row["cumulative_regret"])) for row in rows("tuned")} == {
        ("tune", False),
        ("final", True),
    }


def test_a_simulator_sums_its_objective_in_its_own_sign(zobench):
    write("bowl.py", BOWL)
    zobench(OWN, "estimator=sph")
    tried = np.loadtxt("tried.txt")[:40]
    assert column("o", "cumulative_obj") == pytest.approx([(9 - (tried - 2) ** 2).sum()])
    (case,) = json.loads(Path("o/manifest.json").read_text())["cases"].values()
    assert next(own for own in case["metrics"] if own["name"] == "cumulative_obj")["higher_is_better"]
    assert "cumulative_obj" in zobench("report o --rank-by cumulative_regret", status=2)


def test_an_objective_that_fails_at_a_probe_spoils_nothing(zobench):
    write(
        "bowl.py",
        BOWL.replace("def objective(self, x):", "def objective(self, x):\n        assert abs(x[0]) < 4"),
    )
    zobench(OWN, "estimator=sph", "estimator.mu=5")
    (row,) = rows("o")
    assert row["status"] == "ok" and "cumulative_obj" not in row


@pytest.mark.usefixtures("charts")
def test_the_report_ranks_by_it(zobench):
    zobench(
        "run -m problem=shop problem.increment=null estimator=sph estimator.mu=0.01,2 seeds=3 out=o",
        "--suggested-step-sizes",
    )
    assert "cumulative regret" in zobench("report o --rank-by cumulative_regret")
    means = [column("o", "cumulative_regret", mu=mu).mean() for mu in {row["mu"] for row in rows("o")}]
    assert [float(row["mean"]) for row in rows("o/report", "ranking_shop.csv")] == pytest.approx(
        sorted(means)
    )
