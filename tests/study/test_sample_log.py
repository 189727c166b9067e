"""The log of paid samples, through `minimize`."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from support import write

from zobench import ZobenchError, minimize


@dataclass(slots=True)
class Slotted:
    top: float

    def doubled(self):
        return 2 * self.top


class Counted:
    def __init__(self, function=lambda x: ((x - 3) ** 2).sum(), stops_at=None):
        self.function, self.stops_at, self.calls = function, stops_at, 0

    def __call__(self, x, rng):
        if self.calls == self.stops_at:
            raise KeyboardInterrupt
        self.calls += 1
        return self.function(x) + rng.normal()


@pytest.mark.parametrize(
    "holding",
    [
        lambda v: np.array([v]),
        lambda v: [v],
        lambda v: {"top": (1, [v])},
        lambda v: pd.DataFrame({"top": [v]}),
        lambda v: SimpleNamespace(top=np.array([v])),
        lambda v: Slotted(v),
        lambda v: deque([v]),
        lambda v: timedelta(days=v),
        lambda v: partial(max, v),
        lambda v: lambda: v,
        lambda v: Slotted(v).doubled,
        lambda v: CubicSpline([0, 1, 2], [0, v, 1]),
    ],
)
def test_other_values_in_args_are_refused(holding):
    def run(value):
        return minimize(lambda x, a: x @ x, [1.0], (holding(value),), budget=20, method="sph", checkpoint="c")

    assert run(3.0).x == run(3.0).x
    with pytest.raises(ZobenchError, match="another value in args"):
        run(7.0)


def test_neighbours_with_one_key_stay_apart_beside_a_huge_coordinate():
    def run(loss, **more):
        options = {"method": "co", "mu": 0.001, "step_size": 0.1, "common_random_numbers": True, "budget": 40}
        return minimize(loss, [1e9, 1], **options, **more).x.tolist()

    def bowl(x):
        return (x[0] - 1e9 - 1) ** 2 + (x[1] - 3) ** 2

    with pytest.raises(KeyboardInterrupt):
        run(Counted(bowl, stops_at=1), checkpoint="c")
    assert run(Counted(bowl), checkpoint="c") == run(Counted(bowl), checkpoint="c") == run(Counted(bowl))


@pytest.mark.parametrize("torn", ['{"ki', '{"kind": "zobench samples", "format_ver', "\0" * 30])
def test_a_torn_first_line(torn):
    write("c", torn)
    first, second = Counted(), Counted()
    found = [minimize(loss, [1.0], budget=40, method="sph", checkpoint="c").x for loss in (first, second)]
    assert found[0] == found[1] and (first.calls, second.calls) == (40, 2)  # the replay


@pytest.mark.parametrize("method", ["response", "sph"])
def test_losses_are_logged_when_draws_cannot_be_pickled(method):
    class Locked:
        calls = 0

        def draw(self, x, rng):
            self.calls += 1
            return threading.Lock(), rng.normal()

        def loss(self, x, xi):
            return x @ x + xi[1]

    first, second = Locked(), Locked()
    found = [minimize(model, [1.0], budget=40, method=method, checkpoint="c").x for model in (first, second)]
    assert found[0] == found[1] and first.calls > 2 == second.calls


@pytest.mark.parametrize("stops_at", [None, 700])
def test_a_method_that_has_changed_pays_for_no_logged_sample(monkeypatch, stops_at):
    first, second, third = Counted(stops_at=stops_at), Counted(), Counted()
    try:
        before = minimize(first, [1.0, 1.0], budget=1000, checkpoint="c")
    except KeyboardInterrupt as stop:
        before = stop.result
    monkeypatch.setattr("zobench.optimizers.search.adaptation._FIRST_RADIUS", 0.2)
    found = minimize(second, [1.0, 1.0], budget=1000, checkpoint="c", verify=False)
    assert (
        1000 - 32 < found.nfev <= first.calls + second.calls <= 1000 + 16 and found.success and found.improved
    )
    assert found.x == pytest.approx([3, 3], abs=0.3)
    if stops_at is None:
        assert not second.calls and (found.x.tolist(), found.fun) == (before.x.tolist(), before.fun)
    assert minimize(third, [1.0, 1.0], budget=1000, checkpoint="c").x.tolist() == found.x.tolist()
    assert third.calls == 2


def test_max_time_gives_the_answer_so_far_and_the_checkpoint_goes_on():
    def slow(x):
        time.sleep(0.002)
        return ((x - 3) ** 2).sum()

    loss, options = Counted(slow), {"budget": 160, "method": "sph", "checkpoint": "c", "verify": False}
    found = minimize(loss, [1.0], max_time=0.1, **options)
    assert (found.status, found.success) == (4, False) and loss.calls < 100 and "max_time" in found.message
    while not found.success:
        found = minimize(loss, [1.0], max_time=0.2, **options)
    assert loss.calls == 160 and found.x == minimize(Counted(), [1.0], budget=160, method="sph").x


def test_a_later_format_is_refused():
    minimize(Counted(), [1.0], budget=20, method="sph", checkpoint="c")
    write("c", Path("c").read_text().replace('"format_version": 3', '"format_version": 99'))
    with pytest.raises(ZobenchError, match="Upgrade zobench"):
        minimize(Counted(), [1.0], budget=20, method="sph", checkpoint="c")


def test_a_huge_run_forgets_old_rows_but_not_its_verdict(monkeypatch):
    def flaky(x, rng):
        return np.where(
            rng.random(len(x)) < 0.05, np.nan, ((x - 3) ** 2).sum(axis=1) + rng.normal(size=len(x))
        )

    whole = minimize(flaky, [1.0, 1.0], vectorized=True, on_failure="skip")
    monkeypatch.setattr("zobench.study.phase_scheduler._MOST_NUMBERS", 1000)
    found = minimize(flaky, [1.0, 1.0], vectorized=True, on_failure="skip")
    assert found.x == pytest.approx(whole.x, abs=0.05) and (found.failures, found.improved) == (
        whole.failures,
        True,
    )
