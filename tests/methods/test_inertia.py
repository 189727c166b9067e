"""A population that adapts slowly, and waiting for it."""

import numpy as np
import pytest
from support import column, contents, location, write

from zobench import Optimizer, minimize
from zobench.core.method import Query
from zobench.core.oracle import Oracle


@pytest.mark.slow
def test_the_population_follows_geometrically():
    problem, seeds = location(np.zeros(1), sigma=0, inertia=0.7), list(range(20_000))
    instances = problem.instances([problem] * len(seeds), seeds)
    oracle = Oracle(problem, instances, seeds, np.zeros((len(seeds), 1)), 6)
    answers = [oracle.sample(Query(np.ones((len(seeds), 1, 1)), 3)) for _ in range(2)]
    felt = (
        np.concatenate([own.draws[:, 0, :, 0] for own in answers], axis=1)
        / instances.problem.instance["diagonal"][:, 0]
    )
    np.testing.assert_allclose(felt.mean(axis=0), 1 - 0.7 ** np.arange(1, 7), atol=0.012)
    np.testing.assert_allclose(
        answers[0].losses, 0.5 + answers[0].draws[..., 0]
    )  # f is that of the deployed x


def test_no_inertia_and_no_hold_are_the_plain_run_and_batches_do_not_matter(zobench):
    zobench("run budget=200 seeds=2 out=plain")
    zobench("run budget=200 seeds=2 problem.inertia=0 estimator.hold=1 out=stated")
    assert contents("plain") == contents("stated")
    for out, seeds in (("all", "3"), ("one", "[1]")):
        zobench(
            f"run -m estimator=auto,ogvr,epoch budget=400 problem.inertia=0.5 estimator.hold=2 seeds={seeds} out={out}"
        )
    assert contents("one").items() < contents("all").items()


@pytest.mark.parametrize("method", ["auto", "co", "cma"])
def test_hold_pays_for_all_and_uses_the_last(method):
    held, plain = (
        Optimizer([1.0, 1.0], method=method, hold=3, budget=120),
        Optimizer([1.0, 1.0], method=method, budget=40),
    )
    while not plain.done:
        points = plain.ask()
        assert held.ask().tolist() == points.repeat(3, axis=0).tolist()
        plain.tell(losses := ((points - 2) ** 2).sum(axis=1))
        held.tell(np.column_stack([-losses, 0 * losses, losses]).ravel())
    assert held.done and (held.result().nfev, held.result().x.tolist()) == (
        3 * plain.result().nfev,
        plain.result().x.tolist(),
    )


@pytest.mark.slow
def test_unnoticed_inertia_is_ruinous_and_measuring_it_is_the_cure(zobench):
    line = "run -m estimator=auto budget=10000 seeds=range(500,503) evaluation.checkpoints=0 out=r"
    zobench(line, "estimator.hold=1,auto", "problem.inertia=0.7")
    slow, measured = {"problem.inertia": "0.7"}, {"estimator.hold": "auto"}
    unnoticed = np.median(column("r", "regret", **slow, **{"estimator.hold": "1"}))
    assert unnoticed > 2 * np.median(column("r", "regret", **slow, **measured))
    assert column("r", "found.inertia", **slow, **measured) == pytest.approx([0.7] * 3, abs=0.1)
    zobench(line.replace("auto", "sph"), "estimator.hold=auto")
    assert column("r", "found.hold", **{"problem.inertia": ""}, **measured).tolist() == [1] * 3


def test_inertia_is_measured_from_losses_alone():
    felt = np.ones(1)

    def loss(x, rng):
        felt[:] += 0.2 * (x - felt)
        return felt[0] * 5 + x[0] ** 2 + 0.3 * rng.normal()

    found = minimize(loss, [1.0], hold="auto", budget=3000)
    assert found.inertia == pytest.approx(0.8, abs=0.06) and f"hold={found.hold}" in found.message


def test_a_lag_too_slow_to_show_is_not_reported_as_none():
    felt = np.ones(1)

    def loss(x, rng):
        felt[:] += 0.002 * (x - felt)
        tried.append(x[0])
        return felt[0] * 5 + x[0] + 0.3 * rng.normal()

    tried = []
    found = minimize(loss, [1.0], hold="auto", budget=119, live=True, bounds=(0, 3))
    assert np.isnan(found.inertia) and "not known" in found.message and "0.00" not in found.message
    assert set(tried[:40]) == {0.85, 1.15}


def test_a_users_problem_needs_to_show_its_draws(zobench):
    write(
        "sim.py",
        "def bare(x):\n    return 0.0\nclass Echo:\n    def draw(self, x, rng): return x\n"
        "    def loss(self, x, xi): return (x[0] - 1) ** 2 + 4 * xi[0]\n",
    )
    line = (
        "run -m problem=custom problem.x0=[0.5] problem.inertia=0.9 estimator=co optimizer.output=average "
        "seeds=1 problem.function=sim.py:"
    )
    assert "shows its draws" in zobench(f"{line}bare", status=2)
    zobench(f"{line}Echo", "optimizer.step_size=0.1", "budget=500", "out=hasty")
    zobench(f"{line}Echo", "optimizer.step_size=0.1", "estimator.hold=40", "out=patient")
    hasty, patient = column("hasty", "obj"), column("patient", "obj")
    assert hasty > 3 and patient < 0.05  # F = (x + 1)², which is 4 at the stable point
