"""Synthetic problems for `auto`'s search. Every second one was set aside while it was designed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from zobench.core.problem import BaseProblem, Instances
from zobench.problems.location import Location
from zobench.problems.pricing import Pricing
from zobench.problems.strategic import Strategic


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(BaseProblem, Instances):
    """F in closed form, and a sample as a function of x, F and a source of random numbers of x's shape."""

    offers = ()

    F: Callable
    noisy: Callable = lambda x, F, random: F + random("normal")[..., 0]

    @classmethod
    def instances(cls, problems, seeds):
        return problems[0]

    def draw(self, x, m, rng):
        return self.noisy(x, self.F(x), lambda kind: getattr(rng, kind)(*x.shape[1:]))[..., None]

    def loss(self, x, draws):
        return draws

    def objective(self, x):
        return self.F(x)


class Task(NamedTuple):
    problems: list  # the seeds go through them in turn
    budget: int
    good: float  # a regret to be content with
    least: float | None = None  # of F; None: the problem reports its regret
    weight: float = 1.0
    use_gradient: bool = False


def formula(F, x0, budget, good, least=0.0, weight=1.0, **keys):
    return Task([Formula(F=F, x0=x0, **keys)], budget, good, least, weight)


def bowl(centre, scales=1.0):
    return lambda x: (((x - centre) * scales) ** 2).sum(axis=-1)


def gaussian(sd):
    return lambda x, F, random: F + sd * random("normal")[..., 0]


def relative(share):
    return lambda x, F, random: F * np.exp(share * random("normal")[..., 0] - share**2 / 2)


def heavy(x, F, random):
    return F + random("normal")[..., 0] / np.sqrt(random("uniform")[..., 0] + 1e-4) / 2


def coin(x, F, random):
    return np.sign(F) * (random("uniform")[..., 0] < np.abs(F))


def exponentials(x, F, random):
    return (-x * np.log1p(-random("uniform")) + 1 / x).sum(axis=-1)


def wall(x):
    return (x + 1 / x).sum(axis=-1)


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def ridge(x):
    """Narrow and lopsided in one coordinate, so wide probes miss its crest."""
    across = (x[..., 2] - 95 - (x[..., 1] - 60) / 20) / np.where(x[..., 2] > 95, 12, 5)
    return -2 * np.exp(-bowl([105, 60], [1 / 50, 1 / 60])(x[..., :2])) / (1 + across**2)


def valley(d, condition):
    turn = np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0] * np.geomspace(1, condition, d)
    return lambda x: (((x - 2) @ turn) ** 2).sum(axis=-1)


def newsvendor(mean):
    """Exponential demand, with a margin of 1 and a cost of 1 for each unit left over."""
    return {
        "F": lambda x: (x - 2 * mean * -np.expm1(-x / mean)).sum(axis=-1),
        "noisy": lambda x, F, random: (x - 2 * np.minimum(x, -mean * np.log1p(-random("uniform")))).sum(
            axis=-1
        ),
        "least": float(np.sum(mean * (np.log(2) - 1))),
        "lower": 0,
    }


def slowest(x, F, random):
    """The longest of several exponential times, each with a cost of being short."""
    return 4 * (-x * np.log1p(-random("uniform"))).max(axis=-1) + (1 / x).sum(axis=-1)


def mean_slowest(x):
    t = x.max(axis=-1)[..., None] * np.linspace(0.02, 12, 300)
    longer = 1 - (-np.expm1(-t[..., None] / x[..., None, :])).prod(axis=-1)
    return 4 * longer.sum(axis=-1) * 0.04 * x.max(axis=-1) + (1 / x).sum(axis=-1)


class Slowest(Formula):
    def draw(self, x, m, rng):
        return slowest(x, None, lambda kind: getattr(rng, kind)(*x.shape[1:]))[..., None]


@cache
def tasks():
    box, crn = {"lower": 0, "upper": 10}, {"common_random_numbers": True}
    lists = [Pricing(price_seed=seed) for seed in range(100, 108)]
    from_zero = [Pricing(price_seed=seed, x0=0) for seed in range(100, 108)]
    longest = {"F": mean_slowest, "x0": [6.0] * 10, "lower": 0.02}
    return {
        "bowl": formula(bowl(3), [1.0] * 5, 3000, 0.01),
        "bowl, 100 samples": formula(bowl(3), [1.0] * 3, 100, 0.5),
        "bowl, no noise": formula(bowl(2), [1.0] * 5, 1000, 1e-3, noisy=gaussian(0), weight=0.5),
        "bowl, far": formula(bowl(50), [1.0] * 4, 1000, 0.5),
        "bowl, tiny start": formula(bowl(3), [1e-4] * 3, 3000, 0.02),
        "bowl, huge from 0": formula(bowl(2e4, 1e-4), [0.0] * 3, 3000, 0.02),
        "bowl, near a face": formula(bowl(3), [1e-4, 1], 2000, 0.01, **box),
        "bowl, near 0": formula(bowl(3), [1e-4, 1], 3000, 0.02),
        "bowl, on a face": formula(bowl([-1, 2, 12]), [5.0] * 3, 2000, 0.1, 5, **box),
        "bowl, heavy tails": formula(bowl(3), [1.0] * 4, 1000, 0.1, noisy=heavy),
        "bowl, scales": formula(bowl(2, np.geomspace(0.3, 10, 12)), [1.0] * 12, 3000, 0.2),
        "bowl, relative noise": formula(lambda x: 1 + bowl(0)(x), [3.0] * 6, 1000, 0.1, 1, noisy=relative(0.7)),
        "valley": formula(valley(4, 20), [1.0] * 4, 2000, 0.1),
        "rosenbrock": formula(rosenbrock, [-1.2, 1], 5000, 0.5, weight=2),
        "kinks": formula(lambda x: np.abs(x - 20).sum(axis=-1), [12.0] * 4, 1000, 0.5, noisy=gaussian(2)),
        "wall": formula(wall, [8.0] * 13, 5000, 0.3, 26, noisy=exponentials, lower=0.01, weight=1.5),
        "wall, 1-d": formula(lambda x: wall(x / 0.3), [2.0], 1000, 0.02, 2, noisy=relative(0.5), lower=1e-3),
        "slowest": Task([Slowest(**longest)], 5000, 0.5, 21.6),
        "slowest, common": Task([Slowest(**longest, **crn)], 5000, 0.1, 21.6),
        "rare": formula(lambda x: -0.05 * np.exp(-bowl(3)(x) / 8), [1.5] * 2, 5000, 3e-3, -0.05, 2, noisy=coin, **box),
        "coin": formula(lambda x: 0.8 - 0.6 * np.exp(-bowl(1)(x) / 4), [2.0] * 2, 3000, 0.01, 0.2, noisy=coin),
        "stock from 0": formula(x0=[0.0], budget=1000, good=1e-3, **newsvendor(np.array([0.3]))),
        "stocks": formula(x0=[3.0] * 10, budget=1000, good=0.7, weight=2, **newsvendor(np.linspace(1, 12, 10))),
        "stocks, common": formula(x0=[3.0] * 10, budget=1000, good=0.1, **newsvendor(np.linspace(1, 12, 10)), **crn),
        "plateau": formula(
            lambda x: -np.exp(-bowl([90, 20, 60], [1 / 40, 1 / 300, 1 / 25])(x)), [60.0, 200, 80], 1000, 0.01, -1,
            noisy=gaussian(0.15), lower=0,
        ),
        "ridge": formula(ridge, [70.0, 40, 100], 1000, 0.1, -2, weight=2, noisy=gaussian(1.2)),
        "sawtooth": formula(
            lambda x: (x - 0.5 * np.floor(x) + 6 * (x < 2)).sum(axis=-1), [4.0] * 10, 1000, 1.0, 10,
            noisy=gaussian(2), lower=0,
        ),
        "pricing": Task(lists, 5000, 0.3, weight=3, use_gradient=True),
        "pricing, black box": Task(lists, 2000, 1.0, weight=1.5),
        "pricing, 500": Task(lists, 500, 2.0, weight=3, use_gradient=True),
        "pricing from 0": Task(from_zero, 5000, 0.5, weight=2, use_gradient=True),
        "strategic": Task([Strategic(x0=1)], 5000, 0.03, 0.62, use_gradient=True),
        "strategic, black box": Task([Strategic(x0=1)], 5000, 0.1, 0.65, weight=2),
        "location": Task([Location(x0=1)], 3000, 0.02, weight=1.5, use_gradient=True),
    }  # fmt: skip


# The gaps that the rules of release a46453e left: the geometric mean of 24 runs, each at least a hundredth of `good`.
BASELINE = {
    "bowl": 0.00639,
    "bowl, 100 samples": 1.08,
    "bowl, no noise": 1e-05,
    "bowl, far": 0.00574,
    "bowl, tiny start": 0.00182,
    "bowl, huge from 0": 0.00223,
    "bowl, near a face": 0.0016,
    "bowl, near 0": 0.00178,
    "bowl, on a face": 0.0872,
    "bowl, heavy tails": 0.0147,
    "bowl, scales": 0.0689,
    "bowl, relative noise": 0.0868,
    "valley": 0.00879,
    "rosenbrock": 0.598,
    "kinks": 0.365,
    "wall": 0.237,
    "wall, 1-d": 0.0165,
    "slowest": 0.274,
    "slowest, common": 0.151,
    "rare": 0.00109,
    "coin": 0.00187,
    "stock from 0": 0.000549,
    "stocks": 2.06,
    "stocks, common": 1.26,
    "plateau": 0.0113,
    "ridge": 0.196,
    "sawtooth": 7.68,
    "pricing": 0.312,
    "pricing, black box": 0.833,
    "pricing, 500": 1.11,
    "pricing from 0": 0.304,
    "strategic": 0.0218,
    "strategic, black box": 0.0116,
    "location": 0.0427,
}
