import numpy as np
import pytest
from scipy import stats

from zobench import Optimizer
from zobench.core.record import FINAL, START
from zobench.core.verdict import Evidence, verdict


@pytest.mark.parametrize("unit", [1, 1e200])
def test_the_interval_is_welchs(unit):
    rng = np.random.default_rng(0)
    start, answer = 1 + 3 * rng.normal(size=5), rng.normal(size=12)
    roles = np.array([START] * 5 + [FINAL] * 12)
    found = verdict(Evidence(roles, roles, unit * np.r_[start, answer]), False, False)
    expected = stats.ttest_ind(start, answer, equal_var=False).confidence_interval()
    assert [found["gain_low"] / unit, found["gain_high"] / unit] == pytest.approx(list(expected))


@pytest.mark.parametrize(("gain", "improved"), [(1, False), (30, True)])
def test_a_gain_within_the_noise_is_no_improvement(gain, improved):
    """The losses at x0 and at the answer both alternate by ±5."""
    optimizer = Optimizer([1.0], method="response", loss=lambda x, xi: xi[0], budget=20, bounds=(0, 2))
    while not optimizer.done:
        x, spent = optimizer.ask(), optimizer.result().nfev
        scatter = 5 * np.resize([1.0, -1.0], x.shape) * (np.arange(len(x)) < len(x) // 2 * 2)[:, None]
        is_last = spent + len(x) == 20
        optimizer.tell(draws=0.5 + (scatter - gain * is_last if is_last or not spent else 100 * (1 - x)))
    found = optimizer.result()
    assert found.gain == pytest.approx(gain) and found.improved is improved
