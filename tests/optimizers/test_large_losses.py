"""The objective is the mean: rare large losses count in the answer, in `fun` and in the verdict."""

import sys

import numpy as np
import pytest
from scipy.special import expit
from support import column, rows, write

from zobench import Optimizer, minimize
from zobench.optimizers.large_losses import Risk, find_large_losses

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


def results(sample, x0, seeds, **options):
    return [minimize(sample, x0, vectorized=True, seed=600 + seed, **options) for seed in range(seeds)]


def test_a_gap_sets_large_losses_apart_but_a_long_tail_or_ties_do_not():
    rng = np.random.default_rng(0)
    is_hit = rng.random(900) < 0.03
    assert ((find_large_losses(rng.normal(size=900) + 100 * is_hit)[0] > 0) == is_hit).all()
    assert not find_large_losses(-1.0 * is_hit)[0].any()
    assert np.count_nonzero(find_large_losses(rng.exponential(size=900))[0]) <= 4


def test_a_risk_is_found_only_where_it_depends_on_x():
    rng = np.random.default_rng(0)
    points, u = rng.uniform(-2, 2, (4000, 2)), rng.random(4000)
    risk, at = Risk.fit(points, u < expit(points[:, 0] - 3), 10.0), np.array([[0.0, 0], [1.5, 1]])
    assert risk.at(at) == pytest.approx(10 * expit(at[:, 0] - 3), rel=0.35) and not risk.is_wall
    assert Risk.fit(points, points.sum(axis=1) > 2, 10.0).is_wall
    assert sum(Risk.fit(points[:500], rng.random(500) < 0.03, 10.0) is not None for _ in range(40)) <= 2


@pytest.mark.parametrize(
    ("start", "budget", "most"),
    [(30, 1000, 40), *(pytest.param(start, 5000, 37, marks=pytest.mark.slow) for start in (10, 55))],
)
def test_it_weighs_disasters_against_the_usual_loss(start, budget, most):
    def sample(x, rng):
        return (
            x[:, 0] + 2 * rng.normal(size=len(x)) + 1000 * (rng.random(len(x)) < 0.2 * np.exp(-x[:, 0] / 8))
        )

    found = results(sample, [start], 5 if start == 30 else 3, bounds=(0, 60), budget=budget)
    x = np.array([each.x[0] for each in found])
    assert np.median(x + 200 * np.exp(-x / 8)) < most
    assert np.median([each.fun for each in found]) == pytest.approx(34, abs=8)


@pytest.mark.parametrize(
    ("use_surrogate", "seeds"), [(False, 7), pytest.param(True, 3, marks=pytest.mark.slow)]
)
def test_disasters_around_the_lowest_point_are_no_gain(use_surrogate, seeds):
    def sample(x, rng):
        return bowl(x) + rng.normal(size=len(x)) + 1000 * (x[:, 0] > 2) * (rng.random(len(x)) < 0.05)

    found = results(sample, [1.0] * 3, seeds, bounds=(0, 10), budget=200, use_surrogate=use_surrogate)
    worse = [each for each in found if each.x[0] > 2]
    honest = [each for each in worse if not each.improved and each.fun > 12 and each.large_losses]
    assert len(honest) >= len(worse) - 1
    warned = [each for each in found if each.get("large_losses")]
    assert warned and all("samples near the candidate were large losses" in each.message for each in warned)


@pytest.mark.parametrize("penalty", [1e6, sys.float_info.max])
@pytest.mark.parametrize(
    "budget", [600, *(pytest.param(budget, marks=pytest.mark.slow) for budget in (40, 450))]
)
def test_a_penalty_wall_beside_the_optimum(penalty, budget):
    def sample(x, rng):
        return np.where(x.sum(axis=1) > 7, penalty, bowl(x) + 0.3 * rng.normal(size=len(x)))

    found = results(sample, [1.0, 1.0], 1 if budget == 450 else 3, bounds=(0, 10), budget=budget)
    assert np.median([bowl(each.x) for each in found]) < 0.02 * 8
    assert np.median([each.fun for each in found]) < 1


@pytest.mark.slow
def test_no_budget_is_a_cliff():
    """Staff for three shifts, with a steep cost of being short."""
    demand = np.array([8, 14, 5])

    def sample(x, rng):
        return (x + 6 * (rng.poisson(demand, x.shape) - x).clip(0)).sum(axis=1)

    def objective(x):
        return sample(np.tile(x, (100_000, 1)), np.random.default_rng(0)).mean()

    start, best = objective([20, 20, 20]), objective([11, 18, 7])
    for budget, seeds in (300, 1), (480, 3), (620, 3):
        found = results(sample, [20] * 3, seeds, bounds=(0, 30), increment=1, budget=budget)
        assert np.median([objective(each.x) - best for each in found]) < 0.08 * (start - best)


@pytest.mark.slow
def test_the_surrogate_leaves_the_start_of_the_regression(zobench):
    zobench("run estimator=surrogate problem=regression budget=200 seeds=3 evaluation.checkpoints=0 out=r")
    assert np.median(column("r", "regret")) < 0.7  # 1.3 or more at the start


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_added_moved_and_corrected_rows_count_in_full():
    rng, answers = np.random.default_rng(0), []
    optimizer = Optimizer([2.5, 2.5], budget=1000, bounds=(0, 6))
    for _ in range(2):
        tried = optimizer.ask().round()
        optimizer.tell(bowl(tried) + 30 * rng.normal(size=len(tried)), points=tried)
    points, first = rng.uniform(1.5, 3.5, (400, 2)), len(optimizer.observations) + 1
    optimizer.add(points, 300 * bowl(points))
    answers.append(optimizer.result().x)
    optimizer.correct(range(first, first + 400), 300 * bowl(points + 0.4))
    assert np.array([*answers, optimizer.result().x]) == pytest.approx(
        np.array([[3, 3], [2.6, 2.6]]), abs=0.1
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gain_allows_for_an_evaluation_that_contradicts_the_comparison(zobench, sign):
    """The run itself happens to meet no disaster. They add 50 to the answer's mean, and the bowl is 8 deep."""
    write(
        "sim.py",
        "calls = []\n"
        "def loss(x, rng):\n"
        "    calls.append(x)\n"
        "    disaster = len(calls) > 100 and x[0] > 2 and rng.random() < 0.05\n"
        f"    return {sign} * (((x - 3) ** 2).sum() + rng.normal() + 1000 * disaster)\n",
    )
    keys = (
        f"problem.x0=[1,1] problem.maximize={sign < 0} estimator.use_surrogate=false evaluation.samples=4000"
    )
    zobench(f"run problem=custom problem.function=sim.py:loss estimator=auto {keys} budget=100 seeds=1 out=r")
    (run,) = rows("r")
    assert float(run["found.gain_low"]) < -38 < 6 < float(run["found.gain_high"])
    assert run["found.improved"] == "false" and "afterwards" in run["message"]


def test_the_usual_losses_of_a_poor_start_are_not_counted_as_disasters():
    """One strikes at the answer. Beside the losses there, each of x₀'s is large, too."""
    calls = []

    def sample(x, rng):
        calls.append(x)
        return bowl(x) + 0.01 * rng.normal() + 5000 * (len(calls) == 55)

    found = minimize(sample, [1.0], bounds=(0, 6), budget=64, seed=600)
    assert found.large_losses == 1 and not found.improved


@pytest.mark.slow
def test_a_tail_that_grows_towards_the_lowest_median_is_no_gain():
    def spread(x):
        return 0.5 + 1.4 * np.exp(-bowl(x) / 4)

    def objective(x):
        return bowl(x) / 8 + np.exp(spread(x) ** 2 / 2) / 3

    def sample(x, rng):
        return bowl(x) / 8 + rng.lognormal(0, spread(x)) / 3

    found = results(sample, [1.0, 1.0], 16, bounds=(0, 10), budget=1000)
    assert sum(each.improved and objective(each.x) > objective(np.ones(2)) for each in found) <= 2
    assert all(type(each.improved) is bool for each in found)  # NumPy's cannot be written to a results folder


def cone(x, centre):
    return np.sqrt(1 + (x - centre) ** 2).sum(axis=-1) - x.shape[-1]


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.3])
def test_an_optimum_against_a_penalty_wall(noise):
    def sample(x, rng):
        return cone(x, 2) + noise * rng.normal(size=len(x)) + 1e6 * (x.sum(axis=1) > 4)

    found = results(sample, [0.0] * 3, 3, budget=1200)
    assert np.median([cone(each.x, 2) for each in found]) < 0.9  # 3.7 at the start, and 0.61 at best
    assert np.median([each.fun for each in found]) < 1.2 and sum(each.improved for each in found) >= 2


@pytest.mark.slow
def test_leaving_rare_large_gains_behind_is_no_gain():
    def chance(x):
        return 0.1 * expit(4 * (x[..., 0] - 1.5))

    def sample(x, rng):
        return cone(x, 0) + 0.3 * rng.normal(size=len(x)) - 200 * (rng.random(len(x)) < chance(x))

    found = results(sample, [2.0, 1, 1], 5, budget=1500)
    assert sum(each.improved and chance(each.x) < chance(np.array([2.0])) for each in found) <= 1


def test_losses_that_are_rare_at_the_answer_and_usual_at_the_start_count_at_both():
    """A newsvendor whose shortages cost 99 times a surplus. F is 997 at the start, and 67 at best."""

    def sample(x, rng):
        over = x[:, 0] - rng.normal(100, 25, len(x))
        return np.maximum(over, -99 * over)

    found = results(sample, [100.0], 5, bounds=(0, 400), budget=1500)
    assert np.median([each.get("gain", 0) for each in found]) == pytest.approx(900, rel=0.5)


def test_a_penalty_that_rises_beyond_a_wall_is_no_disaster():
    def objective(x):
        return -np.log1p(x) @ [1, 2, 3] + 1000 * np.maximum(x.sum(axis=-1) - 15, 0)

    found = results(
        lambda x, rng: objective(x) + 0.2 * rng.normal(size=len(x)), [1.0] * 3, 5, bounds=(0, 20), budget=620
    )
    assert np.median([[objective(each.x), each.fun] for each in found], axis=0) == pytest.approx(-11, abs=0.7)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_loss_that_the_run_has_since_left_behind_is_still_counted(seed):
    """One such loss cannot show that the answer is safe from it."""
    struck = []

    def sample(x, rng):
        is_hit = not struck and 0.6 < abs(x[0] - 3) < 0.9
        struck.extend([x] * int(is_hit))
        return (x[0] - 3) ** 2 + 0.05 * rng.normal() + 1000 * is_hit

    found = minimize(sample, [1.0], bounds=(0, 10), budget=60, seed=seed)
    assert found.large_losses == 1 and not found.improved
