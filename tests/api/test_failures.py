"""No paid sample is lost."""

import itertools
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import write

from zobench import ZobenchError, minimize


def bowl(x, rng):
    return ((x - 3) ** 2).sum() + rng.normal()


def counted(function, fault=None, at=None):
    calls = itertools.count(1)

    def loss(x, rng):
        loss.calls = next(calls)
        return fault() if loss.calls == at else function(x, rng)

    loss.calls = 0
    return loss


@pytest.mark.parametrize("fault", [lambda: np.nan, lambda: np.inf, lambda: np.ma.masked, lambda: 1 / 0])
def test_the_error_carries_the_answer_so_far(fault):
    with pytest.raises(ZobenchError, match="on_failure") as error:
        minimize(counted(bowl, fault, 1500), [1.0] * 5, budget=3000)
    assert 1400 < error.value.result.nfev < 1500 and not error.value.result.success
    np.testing.assert_allclose(error.value.result.x, 3, atol=0.3)


def test_ctrl_c_carries_it_too():
    with pytest.raises(KeyboardInterrupt) as error:
        minimize(counted(bowl, lambda: signal.default_int_handler(2, None), 1500), [1.0] * 5, budget=3000)
    np.testing.assert_allclose(error.value.result.x, 3, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "sph", "co", "og", "cma"])
def test_lost_samples_cost_little(method):
    def flaky(x, rng):
        losses, lost = ((x - 3) ** 2).sum(axis=1) + rng.normal(size=len(x)), rng.random(len(x)) < flaky.rate
        return np.ma.masked_array(losses, lost)

    errors = []
    for flaky.rate in (0, 0.08):
        found = [
            minimize(flaky, [1.0] * 5, method=method, budget=1000, vectorized=True, on_failure="skip", seed=s)
            for s in range(3 if method in ("auto", "cma") else 6)
        ]
        errors.append(np.mean([((each.x - 3) ** 2).sum() for each in found]))
    assert errors[1] < 2 * errors[0] + 0.01
    assert np.mean([each.failures / each.nfev for each in found]) == pytest.approx(0.08, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "reach"), [("auto", 0.25), ("sph", 0.6), ("cma", 0.6), ("og", 1.5)])
def test_the_answer_is_allowed(method, reach):
    for seed in range(2):
        found = minimize(
            lambda x, rng: np.inf if x.sum() > 5 else bowl(x, rng),
            [1.0, 1.0],
            method=method,
            on_failure="avoid",
            seed=seed,
            budget=3000,
        )
        assert found.x.sum() <= 5 and found.failures and np.abs(found.x - 2.5).max() < reach


@pytest.mark.parametrize("on_failure", ["skip", "avoid"])
def test_it_stops_early_when_nearly_all_fail_and_goes_on_when_they_no_longer_do(on_failure):
    broken = counted(lambda x, rng: bowl(x, rng) if broken.calls < 400 else 1 / 0)
    found = minimize(broken, [1.0, 1.0], budget=2000, on_failure=on_failure, checkpoint="c")
    assert (
        not found.success
        and broken.calls < 900
        and "Nearly all" in found.message
        and "ZeroDivisionError" in found.message
    )
    assert minimize(bowl, [1.0, 1.0], budget=2000, on_failure=on_failure, checkpoint="c").success


class Objects:
    def __init__(self):
        self.draw = counted(lambda x, rng: {"noise": rng.normal()}, lambda: 1 / 0, self.fails_at)

    def loss(self, x, xi):
        return ((x - 3) ** 2).sum() + xi["noise"]


@pytest.mark.parametrize("method", ["auto", "og", "cma", "spsa", "ogvr"])
def test_a_checkpoint_goes_on_where_it_stopped(method):
    budget, stop = (600, 250) if method == "auto" else (120, 70)
    models = [type("Model", (Objects,), {"fails_at": at})() for at in (None, stop, None)]
    whole = minimize(models[0], [1.0, 1.0], budget=budget, method=method)
    with pytest.raises(ZobenchError):
        minimize(models[1], [1.0, 1.0], budget=budget, method=method, checkpoint="c")
    assert (
        minimize(models[2], [1.0, 1.0], budget=budget, method=method, checkpoint="c").x.tolist()
        == whole.x.tolist()
    )
    assert models[2].draw.calls == whole.nfev - (stop - 1) + 2  # two are taken again, as a check


@pytest.mark.parametrize("method", ["auto", "sph", "cma"])
def test_more_budget_pays_only_for_the_rest(method):
    first = minimize(counted(bowl), [1.0, 1.0], budget=24, method=method, checkpoint="c")
    more, again = counted(bowl), counted(bowl)
    found = minimize(more, [1.0, 1.0], budget=1000, method=method, checkpoint="c")
    assert more.calls - 2 == found.nfev - first.nfev > 650
    assert (
        minimize(again, [1.0, 1.0], budget=1000, method=method, checkpoint="c").x.tolist() == found.x.tolist()
        and again.calls == 2
    )


def test_another_runs_checkpoint_or_file_is_left_alone():
    minimize(bowl, [1.0, 1.0], budget=20, checkpoint="c")
    write("notes", "mine")
    for change, expected in (
        ({"x0": [2.0, 1.0]}, "another x0"),
        ({"seed": 1}, "another seed"),
        ({"budget": 15}, "not lowered"),
        ({"checkpoint": "notes"}, "not a checkpoint"),
    ):
        with pytest.raises(ZobenchError, match=expected):
            minimize(bowl, **{"x0": [1.0, 1.0], "budget": 20, "checkpoint": "c"} | change)
    assert Path("notes").read_text() == "mine"


SCRIPT = """
import itertools, signal, zobench
calls = itertools.count()
def loss(x, rng):
    if next(calls) == 150:
        signal.raise_signal(signal.SIGKILL)
    return ((x - 3) ** 2).sum() + rng.normal()
zobench.minimize(loss, [1.0, 2.0], budget=400, use_surrogate=False, checkpoint="c")
"""


@pytest.mark.slow
def test_a_kill_and_a_torn_line():
    assert subprocess.run([sys.executable, "-c", SCRIPT]).returncode == -signal.SIGKILL
    write("c", Path("c").read_text() + '{"samples": "AAA')
    rest = counted(bowl)
    resumed = minimize(rest, [1.0, 2.0], budget=400, use_surrogate=False, checkpoint="c")
    whole = minimize(bowl, [1.0, 2.0], budget=400, use_surrogate=False)
    assert (
        resumed.x.tolist() == whole.x.tolist() and 150 + rest.calls <= whole.nfev + 11 + 10
    )  # the source differs
