"""Sizes that a method cannot take are refused before anything is sampled or written."""

from pathlib import Path

import numpy as np
import pytest

from zobench import Optimizer, ZobenchError, minimize

D, CURE = 20_000, "20,000 are free. Choose auto without"


@pytest.mark.parametrize(
    "keywords", [{"method": "surrogate"}, {"max_change": 1}, {"history": (np.ones((2, D)), [1, 2])}]
)
def test_the_surrogate_refuses_20_000_dimensions(keywords):
    with pytest.raises(ZobenchError, match=CURE):
        minimize(lambda x: pytest.fail(), np.ones(D), budget=100, checkpoint="run.log", **keywords)
    with pytest.raises(ZobenchError, match=CURE):
        Optimizer(np.ones(D), budget=100, **keywords)
    assert not Path("run.log").exists()


@pytest.mark.parametrize("command", [["run", "problem=location"], ["ask", "trial", "problem.x0=1"]])
def test_the_command_line_refuses_them_too(zobench, command):
    assert CURE in zobench(*command, "estimator=surrogate", f"problem.dimension={D}", "budget=100", status=2)


def test_fixed_coordinates_do_not_count():
    bounds = [(0, 2)] * 2 + [(1, 1)] * 3000
    assert Optimizer(np.ones(3002), method="surrogate", bounds=bounds, budget=20).ask().shape[1] == 3002
