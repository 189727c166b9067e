"""The problems of `make few`: 26 with a known F and optimum, and SimOpt's nine, in two halves.

Each list is dealt out in turn, ours in order of dimension and SimOpt's by name. The surrogate was developed on one half
and never run on the other until it was finished. SSCONT-1 changes sides, as an earlier design was known to fail on it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from against_simopt import measured
from scipy import optimize, special, stats

from zobench.simulators.simopt import Replication, SimOpt

# Each has mean 0. `left` is the share of the first gap that is left at the point.
NOISES = {
    "normal": lambda rng, left: rng.normal(),
    "heavy": lambda rng, left: rng.standard_t(3) / 3**0.5,
    "skewed": lambda rng, left: rng.exponential() - 1,
    "uneven": lambda rng, left: rng.normal() * (0.2 + left),
    "spikes": lambda rng, left: rng.normal() + 300 * ((rng.random() < 0.02) - 0.02),
}
# The least values in docs/benchmarks.md, on the replications that measure the answers here too.
SIMOPT_BEST = {
    "AMBULANCE-1": 8.708,
    "CNTNEWS-1": -0.4662,
    "DYNAMNEWS-1": -162.2,
    "FIXEDSAN-1": 18.11,
    "IRONORECONT-1": -257_027,
    "MM1-1": 1.549,
    "PARAMESTI-1": 4.647,
    "SAN-1": 18.11,
    "SSCONT-1": 520.5,
}


@dataclass(frozen=True)
class Case:
    name: str
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    objective: Callable  # F(x)
    sample: Callable  # f(x, rng)
    best: float


def case(name, objective, x0, lower, upper, best, noise="normal", size=0.1):
    """`best` is the least F, or a point to polish. `noise` is a sampler, or a kind of `size` times the first gap."""
    x0 = np.array(x0, float)
    lower, upper = (np.broadcast_to(np.array(side, float), x0.shape) for side in (lower, upper))
    if np.ndim(best):
        best = optimize.minimize(objective, best, bounds=optimize.Bounds(lower, upper)).fun
    gap = objective(x0) - best

    def sample(x, rng):
        mean = objective(x)
        return mean + size * gap * NOISES[noise](rng, (mean - best) / gap)

    return Case(name, x0, lower, upper, objective, noise if callable(noise) else sample, float(best))


def valley(d, condition, optimum):
    """A rotated quadratic."""
    axes = stats.ortho_group.rvs(d, random_state=d) * condition ** np.linspace(0, 0.5, d)
    return lambda x: (((x - optimum) @ axes) ** 2).sum()


def price_list(name, d, buyers, competition):
    """Buyers choose among products and no purchase, or consider each product alone. The loss is minus the profit."""
    rng = np.random.default_rng(d)
    worth = rng.uniform(3, 20, d)
    cost, slope = worth * rng.uniform(0.25, 0.45, d), rng.uniform(3, 5, d) / worth

    def shares(x):
        appeal = slope * (worth - x)
        return (
            special.softmax(np.append(appeal, np.log(d)))[:-1] if competition else special.expit(appeal) / d
        )

    def objective(x):
        return -buyers * shares(x) @ (x - cost)

    def sample(x, rng):
        return -rng.poisson(buyers * shares(x)) @ (x - cost)

    x0 = worth * rng.choice([0.55, 0.65, 1.4], d)
    return case(name, objective, x0, cost, 2.5 * worth, worth, sample)


def chance(name, x0, optimum, width):
    """The loss is 0 for a success and 1 otherwise."""

    def objective(x):
        return 1 - 0.85 * np.exp(-0.5 * (((x - optimum) / width) ** 2).sum())

    return case(name, objective, x0, 0, 10, 0.15, lambda x, rng: float(rng.random() < objective(x)))


def newsvendor(name, x0, demand):
    """Exponential demands. A unit short costs 3, and a unit over costs 1."""

    def objective(x):
        return (x - demand + 4 * demand * np.exp(-x / demand)).sum()

    def sample(x, rng):
        over = x - rng.exponential(demand, (10, len(x)))
        return np.maximum(over, -3 * over).sum(1).mean()

    return case(name, objective, x0, 0, np.inf, demand * np.log(4), sample)


def forrester(x):
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def branin(x):
    bend = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return bend**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + 4 * (x[1] ** 2 - 1) * x[1] ** 2


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean())) - np.exp(np.cos(2 * np.pi * x).mean())


def levy(x):
    w = (x - 1) / 4
    middle = w[:-1] ** 2 * (1 + 10 * np.sin(np.pi * (w[:-1] + 1) + 1) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + middle.sum() + w[-1] ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum()


def styblinski(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def zakharov(x):
    weighted = np.arange(1, len(x) + 1) @ x / 2
    return x @ x + weighted**2 + weighted**4


def wells(name, d):
    """Four Gaussian wells of unequal depths and widths on a plateau."""
    rng = np.random.default_rng(d)
    centres, steepness = rng.uniform(0.1, 0.9, (4, d)), rng.uniform(1, 40 / d, (4, d))

    def objective(x):
        return -np.array([3.2, 2, 1.2, 1]) @ np.exp(-(steepness * (x - centres) ** 2).sum(1))

    return case(name, objective, rng.uniform(0.2, 0.8, d), 0, 1, centres[0])


def ours():
    inf, wave = np.inf, np.cos(2.4 * np.arange(13))
    units, rates = np.array([1e-3, 1, 50, 1e4]), np.array([0.3, 1, 4, 0.1, 2, 0.6, 9])
    return [
        case("forrester", forrester, [0.35], 0, 1, [0.75]),
        case("queue", lambda x: 1 / (x[0] - 0.9) + 0.3 * x[0], [12], 1, 30, [3], "skewed"),
        case("branin", branin, [6, 9], [-5, 0], [10, 15], [np.pi, 2.3]),
        case("camel", camel, [1.6, 0.9], [-2.5, -1.5], [3, 2], [0.1, -0.7], "heavy"),
        chance("chance", [3, 4], np.array([6.5, 6]), 2.5),
        case("banana", optimize.rosen, [-1.2, 1.8], -2, 3, 0, "uneven"),
        price_list("three prices", 3, 300, competition=True),
        wells("three wells", 3),
        case("ackley", ackley, [9, -6, 12], -15, 30, 0),
        newsvendor("newsvendor", [40, 10, 900], np.array([5, 30, 200])),
        case("units", lambda x: valley(4, 10, 2)(x / units), units * [1, 3, 4, 1], -inf, inf, 0, "skewed"),
        case("styblinski", styblinski, [0.5, -0.8, -0.5, -4.6], -5, 5, [-2.9] * 4),
        case("rosenbrock", optimize.rosen, [-1, 1.5, -0.5, 0.3], -2, 2.5, 0, size=0.03),
        price_list("five prices", 5, 500, competition=False),
        case("kinks", lambda x: abs(x - wave[:5]) @ [1, 2, 0.5, 4, 1], [2, 1, -2, 2, 1], -3, 5, 0, "heavy"),
        case("levy", levy, [-5, 6, 4, -3, 7], -10, 10, 0, size=0.05),
        wells("six wells", 6),
        case("narrow valley", valley(6, 300, wave[:6]), [3, 2, -2, 0, 3, -1], -4, 6, 0, size=0.03),
        case("spikes", lambda x: ((x - 3 - wave[:6]) ** 2).sum() + 5, [1] * 6, 0, 10, 5, "spikes"),
        case("walls", lambda x: (rates / x + x).sum(), [6] * 7, 0.02, 20, rates**0.5, "uneven"),
        price_list("eight prices", 8, 1000, competition=True),
        case("rastrigin", rastrigin, 3.4 * wave[:8] + 1, -4, 6, 0, size=0.05),
        case("wide valley", valley(10, 30, 2 * wave[:10]), [1] * 10, -5, 6, 0, "uneven"),
        case("zakharov", zakharov, 1 + 2 * wave[:10], -3, 5, 0, size=0.01),
        case("idle ones", lambda x: np.log1p(valley(4, 5, 7)(x[::3])), [4] * 12, 0, 10, 0),
        case("corner", lambda x: ((x - 2 * wave) ** 2).sum(), [3] * 13, 0, inf, [1] * 13),
    ]


def from_simopt(name):
    problem, replication = SimOpt(name=name), Replication(name)
    sign = -1 if problem.maximize else 1
    return Case(
        name,
        problem.start,
        problem.space.lower,
        problem.space.upper,
        lambda x: measured(name, [x])[0],
        lambda x, rng: sign * replication(np.asarray(x), rng),
        SIMOPT_BEST[name],
    )


@cache
def halves():
    made_up, simopt = ours(), [from_simopt(name) for name in SIMOPT_BEST]
    return {
        "development": made_up[::2] + simopt[1::2] + simopt[-1:],
        "held out": made_up[1::2] + simopt[:-1:2],
    }


@cache
def named(name):
    """The case, and its first gap."""
    (found,) = [each for half in halves().values() for each in half if each.name == name]
    return found, found.objective(found.x0) - found.best
