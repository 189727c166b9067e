"""These seeds are not the leaderboard's."""

import numpy as np
import pytest
from support import column

from zobench import minimize

SEEDS = "seeds=range(500,503) evaluation.checkpoints=0"

WEEKS = "problem.week=8,12,21,25,29,32 seeds=[500] evaluation.checkpoints=0"


def bowl(x, rng):
    return (((x - 2) * [1, 3, 0.5]) ** 2).sum(axis=1) + rng.normal(size=len(x))


def solve(loss, x0, **options):
    return minimize(loss, x0, vectorized=True, seed=500, use_surrogate=False, **options).x


@pytest.mark.parametrize(
    ("factor", "shift", "unit"), [(1000, 0, 1), (1, 1000, 1), (1, 0, 100), (1e-200, 0, 1e-6), (1e200, 0, 1e6)]
)
def test_the_units_of_f_and_x_do_not_matter(factor, shift, unit):
    changed = solve(lambda x, rng: factor * bowl(x / unit, rng) + shift, [unit] * 3)
    np.testing.assert_allclose(changed / unit, solve(bowl, [1.0] * 3), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_it_finds_the_scale_from_zero(unit):
    np.testing.assert_allclose(solve(lambda x, rng: bowl(x / unit, rng), [0.0] * 3) / unit, 2, atol=0.5)


@pytest.mark.slow
def test_more_samples_give_a_better_answer():
    errors = [np.abs(solve(bowl, [1.0] * 3, budget=budget) - 2).sum() for budget in (500, 50_000)]
    assert errors[1] < errors[0] < 1.5


@pytest.mark.parametrize("x0", [[0.0], [5.0, -1.0]])
def test_a_flat_loss_leaves_x_alone(x0):
    assert solve(lambda x, rng: np.ones(len(x)), x0).tolist() == x0


@pytest.mark.parametrize("x0", [[0.0, 0.0], [2.0, 2.0]])
def test_a_loss_of_0_or_1_that_no_radius_lifts_above_its_noise(x0):
    def chance(x):
        return 0.8 - 0.6 * np.exp(-((x - 1) ** 2).sum(axis=-1) / 4)

    assert chance(solve(lambda x, rng: 1.0 * (rng.random(len(x)) < chance(x)), x0)) < 0.25


def test_without_noise_it_converges():
    np.testing.assert_allclose(solve(lambda x, rng: ((x - 2) ** 2).sum(axis=1), [1.0] * 5), 2, atol=0.01)


def test_an_optimum_on_the_boundary_and_a_fixed_coordinate():
    x = solve(bowl, [1.0] * 3, bounds=[(0, 1.5), (None, None), (1, 1)])
    np.testing.assert_allclose(x, [1.5, 2, 1], atol=0.15)


@pytest.mark.slow
def test_the_known_gradient_is_used_where_it_helps_and_not_where_it_misleads(zobench):
    zobench(f"run -m estimator=auto estimator.use_gradient=true,false problem=strategic {SEEDS} out=r")
    used, unused = (column("r", "obj", **{"estimator.use_gradient": flag}) for flag in ("true", "false"))
    assert np.median(used) < min(np.log(2), np.median(unused))
    zobench(f"run estimator=auto problem=location {SEEDS} out=misleading")
    assert np.median(column("misleading", "regret")) < 0.04  # ∇ₓf alone ends near 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "metric", "most"),
    [
        (WEEKS, "regret", 0.5),
        (f"{WEEKS} estimator.use_gradient=false", "regret", 0.8),
        ("problem.week=8,21,32 seeds=[500] evaluation.checkpoints=0 problem.x0=0", "regret", 1),
        (f"{WEEKS} budget=500", "regret", 3),
        (f"problem=strategic problem.data=credit {SEEDS}", "train_loss", 0.63),
        (f"problem=strategic problem.data=credit {SEEDS} estimator.use_gradient=false", "train_loss", 0.733),
        (f"problem=credit problem.data=credit {SEEDS}", "regret", 0.02),
    ],
)
def test_it_meets_its_targets_on_the_real_data(zobench, real_data, keys, metric, most):
    zobench(f"run -m estimator=auto {keys} out=r")
    assert np.median(column("r", metric)) <= most


def test_a_thousand_dimensions():
    x = solve(lambda x, rng: ((x - 2) ** 2).sum(axis=1) + rng.normal(size=len(x)), np.ones(1000), budget=200)
    assert ((x - 2) ** 2).mean() < 0.5  # 1 at the start


def answers(sample, x0, **options):
    return np.array(
        [minimize(sample, x0, vectorized=True, seed=seed, **options).x for seed in range(500, 503)]
    )


@pytest.mark.slow
def test_a_wall_at_a_bound():
    x = answers(lambda x, rng: (rng.exponential(x) + 1 / x).sum(axis=1), [8.0] * 13, bounds=(0.01, None))
    assert np.median((x + 1 / x).sum(axis=1)) < 26.7


@pytest.mark.slow
@pytest.mark.parametrize("x0", [[1e-4, 1], [0, 1], [10, 10]])
def test_a_start_near_zero_or_on_a_bound(x0):
    x = answers(lambda x, rng: ((x - 3) ** 2).sum(axis=1) + rng.normal(size=len(x)), x0, bounds=(0, 10))
    assert np.median(np.abs(x - 3)) < 0.05


@pytest.mark.slow
def test_rare_successes():
    def chance(x):
        return 0.05 * np.exp(-((x - 3) ** 2).sum(axis=-1) / 8)

    x = answers(lambda x, rng: -1.0 * (rng.random(len(x)) < chance(x)), [1.5, 1.5], bounds=(0, 10))
    assert np.median(np.linalg.norm(x - 3, axis=1)) < 0.8


@pytest.mark.slow
def test_a_curved_valley():
    def rosenbrock(x):
        return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2

    assert (
        np.median(rosenbrock(answers(lambda x, rng: rosenbrock(x) + rng.normal(size=len(x)), [-1.2, 1])))
        < 0.9
    )


@pytest.mark.slow
def test_it_says_when_the_answer_is_not_shown_to_beat_the_start():
    found = [
        minimize(bowl, [2.0] * 3, vectorized=True, seed=seed, budget=120, use_surrogate=False)
        for seed in range(500, 540)
    ]
    assert sum(each.improved for each in found) <= 4  # one is expected at most
    assert all(
        "not shown to beat x0" in each.message or "x0 is kept" in each.message
        for each in found
        if not each.improved
    )
    assert minimize(bowl, [1.0] * 3, vectorized=True).improved


@pytest.mark.slow
def test_a_coordinate_without_effect_stays_within_reason():
    x = answers(lambda x, rng: (x[:, 0] - 3) ** 2 + rng.normal(size=len(x)), [1.0, 1.0])
    assert np.abs(x[:, 0] - 3).max() < 0.15 and np.abs(x[:, 1]).max() < 50
