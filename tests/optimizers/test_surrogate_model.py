"""The surrogate's Gaussian process against closed forms, and its search as a function of the record."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from zobench.core.saving import pack, unpack
from zobench.optimizers.surrogate import choice, process
from zobench.optimizers.surrogate.model import GaussianProcess, Memory
from zobench.optimizers.surrogate.search import propose, recommend
from zobench.space.building import space_around

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def space_of(x0, lower=-np.inf, upper=np.inf, **more):
    return space_around(np.array(x0, float), lower, upper, **more)


def bowl(centre, noise=0.0):
    return lambda x, rng: ((x - centre) ** 2).sum() + noise * rng.normal()


def search(space, loss, budget, batch=4, seed=0, history=()):
    """The answer, its estimate, and the new losses. Every point must be allowed."""
    memory = None
    rng, noise = np.random.default_rng(seed), np.random.default_rng(seed + 100)
    points = np.reshape(history, (-1, len(space.origin)))
    losses = np.array([loss(x, noise) for x in points])
    for left in range(budget, 0, -batch):
        new, memory = propose(space, points, losses, left, min(batch, left), rng, memory)
        assert len(new) == min(batch, left) and space.allows(new).all()
        points, losses = np.vstack([points, new]), np.append(losses, [loss(x, noise) for x in new])
    x, estimate = recommend(space, points, losses, rng, memory)
    assert space.allows(x)
    return x, estimate, losses[len(history) :]


def gap_left(x, x0, centre):
    return ((x - centre) ** 2).sum() / ((np.array(x0) - centre) ** 2).sum()


@pytest.fixture
def drawn():
    """θ from the prior, a warp, points and losses, in three dimensions."""
    rng = np.random.default_rng(0)
    mean, root = process.prior(3)
    warp = process.InputWarp(np.zeros(3), np.zeros(3), np.ones(3), np.full(3, 0.4))
    return mean + root @ rng.normal(0, 0.5, len(mean)), warp, rng.random((12, 3)), rng.normal(size=12)


def written_out(theta, warp, points):
    """The prior mean and covariance, term by term from the module's docstring."""
    p = process.Parameters.of(theta)
    z, v = warp.to_u(points, p.bend) / np.exp(p.length), np.exp(p.variance)

    def k(a, b):
        r = 5**0.5 * np.linalg.norm(a - b)
        terms = [(1 + r + r * r / 3) * np.exp(-r), (a @ b) ** 2, a @ b, a.sum() * b.sum(), 3 * a**2 @ b**2]
        return 4 + v @ terms

    noise = np.exp(warp.covariates(points) @ p.noise)
    return np.exp(p.bowl) * (z**2).sum(1), np.array([[k(a, b) for a in z] for b in z]), noise


def test_the_likelihood_is_a_normal_density_through_the_warp(drawn):
    theta, warp, points, y = drawn
    mean, covariance, noise = written_out(theta, warp, points)
    s = np.exp(theta[-1])
    g, slopes = np.where(y > 0, s * np.log1p(abs(y) / s), y), np.where(y > 0, s / (s + abs(y)), 1)
    density = stats.multivariate_normal(mean, covariance + np.diag(noise)).logpdf(stats.zscore(g))
    expected = -density - np.log(slopes / g.std()).sum() - len(y) / 2 * np.log(2 * np.pi)
    assert process.negative_log_marginal_likelihood(*drawn)[0] == pytest.approx(expected, rel=1e-5)


def test_its_gradient_matches_differences(drawn):
    theta, *data = drawn
    differences = optimize.approx_fprime(
        theta, lambda at: process.negative_log_marginal_likelihood(at, *data)[0], 1e-6
    )
    assert process.negative_log_marginal_likelihood(*drawn)[1] == pytest.approx(
        differences, rel=1e-3, abs=1e-3
    )


def test_the_posterior_is_the_conditional_normal(drawn):
    theta, warp, points, y = drawn
    y = -abs(y[:8]) / 10  # below the knot, where nothing is warped
    memory = Memory(theta, np.ones(3), warp.centre, knot=0, unit=1, shift=0, size=1, rows=8)
    model = GaussianProcess(space_of([0.5] * 3, 0, 1), memory, points[:8], y)
    mean, covariance, noise = written_out(theta, warp, points)
    weights = np.linalg.solve(covariance[:8, :8] + np.diag(noise[:8]), covariance[:8, 8:]).T
    expected = covariance[8:, 8:] - weights @ covariance[:8, 8:]
    means, variances, covariances = model.posterior(points[8:], 4)
    assert means == pytest.approx(mean[8:] + weights @ (y - mean[:8]), abs=1e-5)
    assert covariances == pytest.approx(expected, abs=1e-5)
    assert variances == pytest.approx(expected.diagonal(), abs=1e-5)


def test_the_warps_can_be_undone(drawn):
    _, warp, points, y = drawn
    bend = np.array([-4.0, 0, 4])
    assert warp.to_points(warp.to_u(points, bend), bend) == pytest.approx(points)
    assert process.expand_tail(process.compress_tail(y, -1), -1) == pytest.approx(y)


def test_the_gain_is_the_mean_of_the_positive_part():
    expected = integrate.quad(lambda t: t * stats.norm.pdf(t, -0.7, 2), 0, np.inf)[0]
    assert choice._expected_improvement(np.array(-0.7), np.array(2.0)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("x0", "lower", "upper", "centre", "noise"),
    [
        pytest.param([1] * 3, 0, 10, 3, 1, id="bounds"),
        pytest.param([0] * 3, -np.inf, np.inf, 5, 3, id="no bounds"),
        pytest.param([6] * 3, 0, np.inf, 2, 3, id="half bounds"),
        pytest.param([1] * 3, 0, 1e6, 3, 1, id="bounds that are a formality"),
        pytest.param([1e-6] * 4, 0, 1, 0.4, 0.05, id="a start next to zero"),
        pytest.param([1, 3, 1], [0, 3, 0], [10, 3, 10], 3, 1, id="a fixed coordinate"),
    ],
)
def test_it_closes_most_of_the_gap(x0, lower, upper, centre, noise):
    x, estimate, _ = search(space_of(x0, lower, upper), bowl(centre, noise), 56)
    assert gap_left(x, x0, centre) < 0.05
    assert estimate == pytest.approx(((x - centre) ** 2).sum(), abs=2 * noise)


@pytest.mark.slow
def test_it_looks_farther_when_only_noise_shows_near_the_start():
    answers = [search(space_of([1] * 3), bowl(100, 3000), 120, seed=seed)[0] for seed in range(3)]
    assert np.median([gap_left(x, [1] * 3, 100) for x in answers]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 2, 10, 50])
def test_batches(batch):
    x, _, _ = search(space_of([8] * 3, -2, 10), bowl(2, 5), max(40, 2 * batch), batch)
    assert gap_left(x, [8] * 3, 2) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("d", "most"), [(30, 0.1), (100, 0.7)])
def test_many_dimensions(d, most):
    centre = np.random.default_rng(d).uniform(-3, 3, d)
    x, _, _ = search(space_of([0] * d, -5, 5), bowl(centre, d / 20), 200, batch=20)
    assert gap_left(x, [0] * d, centre) < most


@pytest.mark.slow
@pytest.mark.parametrize(("share", "value"), [(0.3, np.nan), (0.02, 1000)])
def test_lost_samples_and_outliers_anywhere(share, value):
    def loss(x, rng):
        return value if rng.random() < share else bowl(3, 1)(x, rng)

    x, _, losses = search(space_of([1] * 3, 0, 10), loss, 150, batch=10)
    assert np.isclose(losses, value, equal_nan=True).any()
    assert gap_left(x, [1] * 3, 3) < 0.03


@pytest.mark.slow
def test_it_leaves_a_region_where_samples_are_lost():
    def loss(x, rng):
        return np.nan if x[0] > 3.5 else bowl(3, 1)(x, rng)

    x, _, losses = search(space_of([1] * 3, 0, 10), loss, 80, batch=2)
    assert gap_left(x, [1] * 3, 3) < 0.1
    assert np.isnan(losses).mean() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_allowed", "centre", "best"),
    [(lambda x: x.sum() <= 7.5, 3, 2.5), (lambda x: np.linalg.norm(x - 1) <= 0.5, 1.2, 1.2)],
    ids=["a wall before the optimum", "a small island"],
)
def test_the_answer_is_not_forbidden(is_allowed, centre, best):
    def loss(x, rng):
        return bowl(centre, 0.01)(x, rng) if is_allowed(x) else np.inf

    x, _, _ = search(space_of([1] * 3, 0, 10), loss, 100, batch=2)
    assert is_allowed(x)
    assert gap_left(x, [1] * 3, best) < 0.3


@pytest.mark.slow
def test_rare_successes():
    def chance(x):
        return 0.5 * np.exp(-((x - 6) ** 2).sum() / 8)

    def loss(x, rng):
        return -float(rng.random() < chance(x))

    answers = [search(space_of([3.5] * 3, 0, 10), loss, 200, 10, seed)[0] for seed in range(3)]
    assert min(map(chance, answers)) > 0.25  # the start has 0.05


@pytest.mark.slow
def test_small_counts_with_outliers():
    def loss(x, rng):
        return 1000 if rng.random() < 0.02 else -rng.poisson(4 * np.exp(-((x - 6) ** 2).sum() / 8))

    x, _, losses = search(space_of([4] * 3, 0, 10), loss, 200, batch=10)
    assert losses.max() == 1000
    assert gap_left(x, [4] * 3, 6) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x0", "more", "centre", "best"),
    [
        ([10, 10, 10], {"increment": 1}, [3, 7, 12], [3, 7, 12]),
        ([2.49, 2, 5], {"increment": [0.5, 1, 0]}, [5.99, 7, 1.2], [5.99, 7, 1.2]),
        ([1, 1, 1], {"constraints": "x1 + x2 + x3 <= 9"}, [6, 5, 4], [4, 3, 2]),
        ([4, 4, 4], {"constraints": "x1 + x2 + x3 == 12"}, [9, 4, 2], [8, 3, 1]),
        ([4, 4, 4], {"constraints": "x1 + x2 + x3 == 12", "increment": 1}, [9, 4, 2], [8, 3, 1]),
    ],
)
def test_increments_and_constraints(x0, more, centre, best):
    x, _, _ = search(space_of(x0, 0, 20, **more), bowl(np.array(centre), 0.5), 100, batch=10)
    assert x == pytest.approx(best, abs=0.3)


def test_the_units_and_offsets_of_x_and_f_do_not_matter():
    unit, offset = np.array([1e-3, 1e4]), np.array([5, -3e4])

    def rescaled(x, rng):
        return 1e6 * bowl(3, 1)((x - offset) / unit, rng) - 4e7

    x, estimate, _ = search(space_of([1, 7], 0, 10), bowl(3, 1), 20)
    other, scaled, _ = search(space_of(offset + unit * [1, 7], offset, offset + 10 * unit), rescaled, 20)
    assert (other - offset) / unit == pytest.approx(x, abs=0.01)
    assert (scaled + 4e7) / 1e6 == pytest.approx(estimate, abs=0.01)


def test_without_noise_the_estimate_is_the_loss_at_the_answer():
    x, estimate, _ = search(space_of([1] * 3, 0, 10), bowl(3), 40)
    assert estimate == ((x - 3) ** 2).sum() < 0.01


@pytest.mark.parametrize("value", [5.0, np.nan])
def test_with_nothing_to_go_by_it_stays_at_the_start(value):
    x, estimate, _ = search(space_of([2, 3], 1, 8), lambda x, rng: value, 30)
    np.testing.assert_array_equal([*x, estimate], [2, 3, value])


@pytest.mark.parametrize(("around", "centre", "budget"), [(45, 50, 8), (500, 3, 40)], ids=["good", "poor"])
def test_a_history_far_from_the_start(around, centre, budget):
    history = np.random.default_rng(0).normal(around, 5, (40, 3))
    x, _, _ = search(space_of([1] * 3), bowl(centre, 1), budget, history=history)
    assert gap_left(x, [1] * 3, centre) < 0.05


@pytest.mark.parametrize("noise", [0, 1])
def test_better_rows_outside_the_bounds_teach_but_are_not_chosen(noise):
    history = np.random.default_rng(0).normal(12, 2, (40, 3))
    x, _, _ = search(space_of([1] * 3, 0, 10), bowl(12, noise), 12, history=history)
    assert x == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("lower", [4, [4, 10]], ids=["past the start", "onto a point"])
def test_the_memory_can_be_saved_or_dropped_and_survives_new_bounds(lower):
    space, rng = space_of([1, 1], 0, 10), np.random.default_rng
    points = rng(0).uniform(0, 10, (30, 2))
    losses = ((points - 3) ** 2).sum(1) + rng(1).normal(size=30)
    _, memory = propose(space, points, losses, 10, 2, rng(2), None)
    kept, loaded, dropped = (
        recommend(space, points, losses, rng(3), each)[0] for each in (memory, unpack(pack(memory)), None)
    )
    assert (kept == loaded).all() and dropped == pytest.approx(3, abs=0.3)
    narrower = space_of(np.broadcast_to(lower, 2), lower, 10)
    assert narrower.allows(propose(narrower, points, losses, 10, 5, rng(4), memory)[0]).all()
    assert recommend(narrower, points, losses, rng(5), memory)[0] == pytest.approx(narrower.lower)
