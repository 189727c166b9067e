"""What an estimator or an update rule of one's own can say and see."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from support import column, contents, rows, write

from zobench import Estimator, Optimizer, UpdateRule, ZobenchError, load_results, minimize

GROWING = """
import numpy as np, zobench
class Growing(zobench.Estimator):
    def point_count_at(self, t, d):
        return t + 1
    def points(self, step):
        return step.x + step.mu * step.rng.normal(step.t + 1, step.d)
    def gradient(self, step, observed):
        step.state["seen"] = step.state.get("seen", 0) + observed.losses.shape[1] * self.m
        return (observed.mean * (observed.points - step.x)).mean(axis=1)
    def diagnostics(self, step):
        return {"seen": step.state["seen"], "eta": step.step_size, "T": step.steps, "first": step.x[:, 0, 0]}
"""
LINE = "run --config-dir c -m estimator=growing problem=location optimizer.step_size=0.01"


@dataclass(frozen=True, kw_only=True)
class Growing(Estimator):
    """Step t has t + 1 points, and g = 1."""

    def point_count_at(self, t, d):
        return t + 1

    def points(self, step):
        return step.x + step.rng.normal(step.t + 1, step.d)

    def gradient(self, step, observed):
        return np.ones_like(step.x[:, 0])

    def diagnostics(self, step):
        return {"T": step.steps}


@pytest.fixture
def growing():
    write("c/growing.py", GROWING)
    write("c/estimator/growing.yaml", "_target_: growing.py:Growing")


@pytest.mark.usefixtures("charts")
def test_a_growing_batch_takes_the_steps_that_fit_and_schedules_know_them(zobench, growing):
    zobench(f"{LINE} budget=41 estimator.m=2 optimizer.step_schedule=linear seeds=2 out=r")
    trace = load_results("r").traces.groupby("iteration").first()
    assert trace["samples"].tolist() == [0, 2, 6, 12, 20, 30]  # the next step would end at 42
    assert trace["seen"].tolist()[1:] == [2, 6, 12, 20, 30] and np.isnan(trace["seen"][0])
    assert trace["T"].tolist()[1:] == [5] * 5
    assert trace["eta"].tolist()[1:] == pytest.approx([0.01, 0.008, 0.006, 0.004, 0.002])
    assert "growing" in zobench("report r")


def test_steps_set_the_budget_of_a_growing_batch(zobench, growing):
    zobench(f"{LINE} steps=4 estimator.hold=1,3 seeds=1 out=r")
    assert column("r", "budget").tolist() == column("r", "samples").tolist() == [10, 30]
    assert "takes 5 samples" in zobench(f"{LINE} budget=4 estimator.m=5", status=2)


def test_a_growing_batch_runs_in_lockstep_as_it_does_alone(zobench, growing):
    zobench(f"{LINE} budget=100 estimator.mu=0.1,0.5 seeds=3 out=all")
    zobench(f"{LINE} budget=100 estimator.mu=0.5 seeds=[2] out=one")
    assert contents("one").items() < contents("all").items()
    assert {run["status"] for run in rows("all")} == {"ok"}


@pytest.mark.parametrize(
    ("terms", "sizes"),
    [
        ({"budget": 20}, [1, 2, 3, 4, 5]),
        ({"budget": 20, "hold": 2}, [2, 4, 6, 8]),
        ({"budget": 24, "batch": 4}, [4] * 6),  # steps of 4, 4, 4, 4 and 8 rows
        ({"budget": 21, "batch": 4}, [4] * 5 + [1]),  # the last step needs no filling
        ({"budget": 20, "batch": 4}, [4] * 4),
        ({"budget": 25, "batch": 3, "hold": 2}, [3] * 8),  # steps of 3, 6, 6 and 9 rows
    ],
)
def test_a_growing_batch_in_rounds_and_saved_after_each(terms, sizes):
    optimizer, seen = Optimizer([0.0], method=Growing, step_size=1, step_schedule="linear", **terms), []
    while not optimizer.done:
        seen.append(len(optimizer.ask()))
        optimizer.save("state")
        optimizer = pickle.loads(pickle.dumps(Optimizer.load("state", method=Growing)))
        optimizer.tell(np.zeros(len(optimizer.ask())))
    result = optimizer.result()
    assert seen == sizes
    assert result.trace["T"].tolist()[1:] == [result.nit] * result.nit
    assert result.x[0] == pytest.approx(-(result.nit + 1) / 2)  # Σ (1 − t/T)


def test_a_growing_batch_goes_on_from_its_checkpoint():
    calls = []
    for budget in (12, 30):
        result = minimize(
            lambda x: calls.append(x) or 0.0, [0.0], method=Growing, budget=budget, checkpoint="c"
        )
    assert (len(calls), result.nfev, result.nit) == (28 + 2, 28, 7)


@pytest.mark.parametrize(
    ("name", "function", "said"),
    [
        ("point_count_at", lambda self, t, d: 3 - t, "gave 0 for step 3"),
        ("point_count_at", lambda self, t, d: 1.5, "gave 1.5 for step 0"),
        ("point_count_at", lambda self, t, d: [1][t], "IndexError"),
        ("point_count_at", lambda self, t, d: 2, r"must return shape \(1, 2, 2\)"),
        ("diagnostics", lambda self, step: {"g": step.x}, "one number a run"),
        ("diagnostics", lambda self, step: [1.0], "must return a dict"),
        ("diagnostics", lambda self, step: {"obj": 1.0}, "cannot call a column 'obj'"),
        ("diagnostics", lambda self, step: {"a, b": 1.0}, "cannot call a column 'a, b'"),
    ],
)
def test_faults_are_named(name, function, said):
    with pytest.raises(ZobenchError, match=said):
        minimize(lambda x: 0.0, [0.0, 0.0], method=type("Faulty", (Growing,), {name: function}), budget=50)


def test_a_rule_can_look_ahead():
    class Ahead(UpdateRule):
        def estimate_at(self, step):
            return step.x + 1

        def direction(self, g, t, state):
            return g

    found = minimize(lambda x: x @ x / 2, [3.0], method="co", optimizer=Ahead, step_size=0.5, budget=4)
    assert found.x[0] == pytest.approx(0)  # 3 − 4/2 = 1, and 1 − 2/2
