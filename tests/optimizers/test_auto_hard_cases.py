"""Starts next to nothing, outliers, rare successes and exact losses, each with its neighbours."""

import numpy as np
import pytest

from zobench import minimize


def results(sample, x0, seeds=3, **options):
    options = {"use_surrogate": False} | options
    return [minimize(sample, x0, vectorized=True, seed=500 + seed, **options) for seed in range(seeds)]


def answers(sample, x0, **options):
    return np.array([found.x for found in results(sample, x0, **options)])


def bowl(x, centre=3):
    return ((x - centre) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    ("x0", "bounds", "budget"),
    [
        ([1e-6] * 4, (0, 1), 5000),
        ([1e-6] * 4, (0, 1), 250),
        ([1e-9] * 4, (0, 1), 600),
        ([1e-3] * 12, (0, 1), 600),
        ([1e-6], (0, 1), 600),
        ([1 - 1e-6] * 4, (0, 1), 250),
        ([1e-6] * 4, (-1, 1), 250),
        ([1e-6] * 4, (0, None), 600),
        ([1e-6] * 4, None, 600),
    ],
)
def test_a_start_next_to_nothing(x0, bounds, budget):
    x = answers(
        lambda x, rng: bowl(x, 0.4) + 0.05 * rng.normal(size=len(x)),
        x0,
        bounds=bounds,
        budget=budget,
        seeds=3,
    )
    assert np.median(bowl(x, 0.4)) < 0.02 * bowl(np.array(x0), 0.4)


def test_a_start_far_too_low_without_an_upper_bound():
    demand = np.array([20, 100, 500])

    def sample(x, rng):
        over = x - rng.normal(demand, demand / 4, x.shape)
        return np.maximum(over, -9 * over).sum(axis=1)

    x = answers(sample, [1.0] * 3, bounds=(0, None), budget=620)
    assert np.median(x[:, 2]) == pytest.approx(500 * (1 + 1.28 / 4), rel=0.3)  # the 90% quantile


def test_bounds_that_are_far_too_wide_do_not_draw_it_away():
    x = answers(lambda x, rng: bowl(x) + 10 * rng.normal(size=len(x)), [1.0] * 3, bounds=(0, 1e6), budget=600)
    assert np.median(bowl(x)) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("share", "size", "d", "budget"),
    [
        (0.02, 1000, 3, 600),
        (0.02, 1000, 3, 5000),
        (0.1, 1000, 2, 250),
        (0.005, 1e6, 5, 2000),
        (0.03, -1000, 3, 600),
    ],
)
def test_outliers_at_any_x_do_not_send_it_back_to_the_start(share, size, d, budget):
    def sample(x, rng):
        return np.where(rng.random(len(x)) < share, size, bowl(x) + rng.normal(size=len(x)))

    gaps = bowl(answers(sample, [1.0] * d, bounds=(0, 10), budget=budget)) / bowl(np.ones(d))
    assert np.median(gaps) < 0.01


@pytest.mark.slow
def test_outliers_that_the_start_is_shown_not_to_have_do():
    def sample(x, rng):
        return bowl(x) + rng.normal(size=len(x)) + 1000 * (x[:, 0] > 2) * (rng.random(len(x)) < 0.1)

    assert np.median(answers(sample, [1.0] * 3, bounds=(0, 10))[:, 0]) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(("d", "most"), [(3, 0.05), (4, 0.05), (5, 0.1)])
def test_rare_successes(d, most):
    def chance(x):
        return most * np.exp(-bowl(x) / 8)

    x0 = np.full(d, 1.5)
    x = answers(lambda x, rng: -1.0 * (rng.random(len(x)) < chance(x)), x0, bounds=(0, 10))
    assert np.median((chance(x) - chance(x0)) / (most - chance(x0))) > 0.75


@pytest.mark.parametrize("budget", [250, 5000])
def test_a_flat_loss_returns_a_start_that_is_near_a_bound(budget):
    assert minimize(lambda x: 0.1, [2, 3], bounds=(1, 8), budget=budget, use_surrogate=False).x.tolist() == [
        2,
        3,
    ]


@pytest.mark.parametrize("noise", [0, 1])
def test_after_a_first_round_at_the_start_the_answer_is_the_start(noise):
    found = minimize(lambda x, rng: bowl(x) + noise * rng.normal(), [2, 3], bounds=(1, 8), maxiter=1)
    assert found.x.tolist() == [2, 3]


@pytest.mark.parametrize("budget", [60, 250, 2000])
def test_of_exact_losses_fun_is_the_loss_at_x(budget):
    found = minimize(bowl, [1.0] * 4, budget=budget, use_surrogate=budget == 60)
    assert found.fun == bowl(found.x) < bowl(np.ones(4))
