"""The search with increments and linear constraints, on problems whose optimum is known."""

import numpy as np
import pytest
from support import column

from zobench import minimize

TOTAL = "x1 + x2 + x3 + x4"
BOX = {"bounds": (0, 10)}


def bowl(centre, scales=1.0):
    return lambda x: (((x - centre) * scales) ** 2).sum(axis=-1)


def lopsided(x):
    return np.maximum(x - [4, 6, 3], 20 * ([4, 6, 3] - x)).sum(axis=-1)


def solve(F, x0, noise, seed=500, seen=None, **space):
    def sample(x, rng):
        if seen is not None:
            seen.append(x.copy())
        return F(x) + noise * rng.normal(size=len(x))

    return minimize(sample, x0, vectorized=True, seed=seed, budget=3000, **space).x


STEPPED = {
    "whole": (bowl([3.2, 7.9, 5, 1.1]), [1] * 4, 1, [3, 8, 5, 1], BOX | {"increment": 1}),
    "far": (bowl([32, 77, 50], 0.5), [1] * 3, 0.5, [32, 77, 50], {"increment": 1}),
    "one steep": (bowl([3.2, 7.9, 5], [10, 1, 0.5]), [1] * 3, 0.05, [3, 8, 5], BOX | {"increment": 1}),
    "on bounds": (bowl([-2, 3, 14]), [5] * 3, 1, [0, 3, 10], BOX | {"increment": 1}),
    "lopsided": (lopsided, [9] * 3, 1, [4, 6, 3], BOX | {"increment": 1}),
    "binary": (lambda x: x @ [1, -1, 2, -0.5], [0] * 4, 1, [0, 1, 0, 1], {"bounds": (0, 1), "increment": 1}),
    "prices": (bowl([3.1, 1.78], 3), [2.49] * 2, 0.1, [3.09, 1.79], {"bounds": (1, 5), "increment": 0.1}),
    "at most": (
        bowl([7, 5, 4, 9]),
        [1] * 4,
        1,
        [5, 3, 2, 7],
        BOX | {"increment": 1, "constraints": TOTAL + " <= 17"},
    ),
    "exactly": (
        bowl([7, 5, 4, 9]),
        [4, 4, 4, 5],
        1,
        [5, 3, 2, 7],
        {"increment": 1, "constraints": TOTAL + " = 17"},
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "prices" else pytest.mark.slow) for name in STEPPED]
)
def test_it_finds_the_best_point_of_a_grid(name):
    F, x0, noise, best, space = STEPPED[name]
    assert solve(F, x0, noise, **space).tolist() == best


SHARES = np.array([0.4, 0.3, 0.2, 0.1, 0])
MIXED = {
    "steep increments": (
        bowl([3.3, 6.8, 2.5, 0.7], [10, 5, 1, 1]),
        [1] * 4,
        0.1,
        [3, 7, 2.5, 0.7],
        0.01,
        BOX | {"increment": [1, 1, 0, 0]},
    ),
    "budget": (bowl([5, 4, 3, 6]), [1] * 4, 1, [3, 2, 1, 4], 0.1, BOX | {"constraints": TOTAL + " <= 10"}),
    "off a side": (
        bowl([2, 1, 3, 1]),
        [2.5] * 4,
        1,
        [2, 1, 3, 1],
        0.1,
        BOX | {"constraints": TOTAL + " <= 10"},
    ),
    "order": (
        bowl([4, 3, 6]),
        [1, 2, 3],
        0.5,
        [3.25, 3.75, 6],
        0.02,
        {"constraints": ["x2 >= x1 + 0.5", "x3 >= x2"]},
    ),
    "corner": (
        lambda x: -x @ [3, 2],
        [0, 0],
        0.5,
        [3, 1],
        0.01,
        {"bounds": (0, None), "constraints": ["x1 + x2 <= 4", "x1 <= 3"]},
    ),
    "equality": (
        bowl([3, 2, 1, 4], [5, 1, 0.3, 2]),
        [2.5] * 4,
        0.1,
        [3, 2, 1, 4],
        0.005,
        {"constraints": TOTAL + " = 10"},
    ),
    "shares": (
        bowl(SHARES + 0.1, 3),
        [0, 0, 0, 0, 1],
        0.1,
        SHARES,
        0.02,
        {"bounds": (0, 1), "constraints": TOTAL + " + x5 = 1"},
    ),
    "all at once": (
        bowl([7, 5, 4.3, 8.7]),
        [1] * 4,
        1,
        [5, 3, 2.3, 6.7],
        0.04,
        BOX | {"increment": [1, 1, 0, 0], "constraints": TOTAL + " <= 17"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIXED)
def test_it_comes_close_to_a_constrained_or_mixed_optimum(name):
    F, x0, noise, best, most, space = MIXED[name]
    assert -1e-9 < F(solve(F, x0, noise, **space)) - F(np.array(best)) < most


def test_probes_never_collapse_below_an_increment():
    seen = []
    solve(bowl([3, 7], 100), [1, 1], 0, seen=seen, increment=1, **BOX)
    assert all(np.ptp(step, axis=0).max() >= 1 for step in seen[1:])
    assert np.ptp(np.vstack(seen[-3:]), axis=0).min() >= 1


def test_a_run_among_others_is_the_run_alone(zobench):
    line = "run estimator=auto problem=location problem.dimension=3 budget=200 problem.increment=[0.5,0,0]"
    limit = "problem.constraints='x1 + x2 + x3 >= 1'"
    zobench(line, limit, "seeds=range(501,503)", "out=together")
    zobench(line, limit, "seeds=[502]", "out=alone")
    assert column("alone", "obj") == pytest.approx(column("together", "obj", seed="502"))
