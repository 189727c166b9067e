import numpy as np
import pytest
from scipy import stats

from zobench import Optimizer
from zobench.core.roles import FINAL
from zobench.optimizers.intervals import gain_interval


@pytest.mark.parametrize(("unit", "count"), [(1, 12), (1e200, 12), (1, 5)])
def test_the_interval_is_welchs_or_for_equal_sizes_students(unit, count):
    rng = np.random.default_rng(0)
    start, answer = 1 + 3 * rng.normal(size=5), rng.normal(size=count)
    gain, reach = gain_interval(unit * start, unit * answer)
    expected = stats.ttest_ind(start, answer, equal_var=count == 5).confidence_interval()
    assert [(gain - reach) / unit, (gain + reach) / unit] == pytest.approx(list(expected))


@pytest.mark.parametrize(("gain", "improved"), [(1, False), (30, True)])
def test_a_gain_within_the_noise_is_no_improvement(gain, improved):
    """The losses at x0 and at the answer both alternate by ±5."""
    optimizer = Optimizer([1.0], method="response", loss=lambda x, xi: xi[0], budget=100, bounds=(0, 2))
    while not optimizer.done:
        x = optimizer.ask()
        draws = 0.5 + 100 * (1 - x)
        if optimizer.result().nfev + len(x) == 100:
            draws[x == 1], draws[x != 1] = [5, -5] * 2, np.array([5, -5] * 2) - gain
        optimizer.tell(draws=draws)
    found = optimizer.result()
    assert found.gain == pytest.approx(gain) and found.improved is improved


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far from all others")
@pytest.mark.parametrize("method", ["auto", "response"])
@pytest.mark.parametrize(
    "calendar",
    [lambda t: t, lambda t: 30.0 * (t > 20), lambda t: 30.0 * (t % 7 == 6)],
    ids=["trend", "jump", "week"],
)
def test_time_alone_is_no_gain(method, calendar):
    claims = 0
    for seed in range(12):
        options = {"use_surrogate": False} if method == "auto" else {"loss": lambda x, xi: xi[0]}
        optimizer = Optimizer([1.0], method=method, budget=49, batch=7, seed=seed, **options)
        world, days = np.random.default_rng(seed), np.arange(49).reshape(-1, 7, 1)
        for week in days:
            assert not optimizer.result().improved
            optimizer.tell(-calendar(week) + world.normal(size=week.shape))
        claims += optimizer.result().improved
    assert claims <= 2  # a third of a claim is expected


def test_an_answer_that_proves_worse_gives_way_to_x0():
    optimizer = Optimizer([1.0], budget=600, bounds=(0, 4))
    while not optimizer.done:
        x = optimizer.ask()[:, 0]
        optimizer.tell((x - 3) ** 2 + 9 * (x != 1) * (optimizer.result().nfev + len(x) == 600))
    found = optimizer.result()
    assert (found.x[0], found.fun, found.improved) == (1, 4, False) and "x0 is kept" in found.message


@pytest.mark.parametrize("seed", range(3))
def test_a_run_from_the_optimum_compares_once(seed):
    optimizer, world = Optimizer([3.0, 3.0], budget=1000, seed=seed), np.random.default_rng(seed)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(((x - 3) ** 2).sum(axis=1) + world.normal(size=len(x)))
    record = optimizer._study.record
    compared = np.isin(record["step"], record["step"][record["role"] == FINAL])
    assert len(set(record["step"][compared])) == 1 and 40 <= compared.sum() <= 85


@pytest.mark.parametrize("max_change", [0.5, pytest.param("20%", marks=pytest.mark.slow)])
def test_a_clear_fall_under_max_change_is_an_improvement(max_change):
    optimizer, world = Optimizer([8.0, 8.0], budget=80, max_change=max_change), np.random.default_rng(0)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(((x - 3) ** 2).sum(axis=1) + 0.1 * world.normal(size=len(x)))
    found = optimizer.result()
    assert found.improved and found.gain == pytest.approx(50, abs=3) and "drift" in found.message
