import numpy as np
import pytest
from scipy import stats
from support import finished_descent, location

import zobench
from zobench.methods.gradient_method import GradientMethod
from zobench.methods.two_point import Coordinate
from zobench.methods.updates import GradientDescent


def final_x(steps, **options):
    """On x²/2 from 1, where central differences give g = x exactly."""
    return zobench.minimize(
        lambda x, rng: x[0] ** 2 / 2, [1.0], method="co", budget=2 * steps, step_size=0.5, **options
    ).x[0]


@pytest.mark.parametrize(
    ("steps", "options", "expected"),
    [
        (3, {}, 1 / 8),
        (4, {"output": "average", "tail": 0.5}, (1 / 8 + 1 / 16) / 2),
        (2, {"step_schedule": "geometric", "step_decay": 0.2}, 0.5 * 0.9),
        (2, {"step_schedule": "power", "step_decay": 1}, 0.5 * 0.75),
        (2, {"step_schedule": "power", "step_decay": 1, "step_offset": 4}, 0.875 * 0.9),
        (4, {"step_schedule": "linear"}, 0.5 * 0.625 * 0.75 * 0.875),
        (3, {"step_schedule": "cosine"}, 0.5 * 0.625 * 0.875),
        (2, {"optimizer": "momentum", "beta": 0.5}, 0.5 - 0.5 * (0.5 / 0.75)),
        (2, {"optimizer": "adam", "beta": 0.5, "beta2": 0.5}, 0.5 - 0.5 * (2 / 3) / 0.5**0.5),
    ],
)
def test_update_rules_against_hand_calculation(steps, options, expected):
    assert final_x(steps, **options) == pytest.approx(expected, rel=1e-6)


def test_the_radius_shrinks_to_its_floor():
    seen = []
    options = {"mu": 1, "mu_schedule": "geometric", "mu_decay": 0.5, "mu_min": 0.2}
    zobench.minimize(lambda x, rng: seen.append(x[0]) or 0.0, [0.0], method="co", budget=8, **options)
    assert [abs(x) for x in seen[::2]] == [1, 0.5, 0.25, 0.2]


def test_the_uniform_output_is_each_iterate_equally_often():
    method = GradientMethod(Coordinate(), GradientDescent(output="uniform"), [1] * 800, [0.5] * 800)
    descent, _ = finished_descent(method, location(np.ones(1), sigma=0, strength=0), range(800), 8)
    values, counts = np.unique(descent.answer(is_final=True).round(9), return_counts=True)
    assert values.tolist() == [1 / 8, 1 / 4, 1 / 2, 1]
    assert stats.chisquare(counts).pvalue > 0.001
