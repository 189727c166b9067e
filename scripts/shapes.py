"""Random problems for `auto`'s search: a shape, a dimension, a noise and a budget, all drawn from a seed.

The shapes of `DEVELOPMENT` decided which rules the search has. Those of `SET_ASIDE` had no say.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

LEAST_SHARE = 1e-4  # of the first gap: any less counts as that, so that easy problems do not decide a mean


class Case(NamedTuple):
    objective: Callable  # F, of points (..., d)
    sample: Callable  # f(x, rng), of points (n, d)
    x0: np.ndarray
    best: np.ndarray
    bounds: list | None

    def share_left(self, x):
        first, last = self.objective(np.array([self.x0, x])) - self.objective(self.best)
        return float(np.clip(np.nan_to_num(last / first, nan=2), LEAST_SHARE, 2))


def with_noise(F, x0, best, bounds, rng):
    """Normal, heavy-tailed, skewed, or growing with F. Its size is between 1% and 50% of the first gap."""
    least, kind = F(best), rng.integers(4)
    gap = F(x0) - least
    size = gap * np.exp(rng.uniform(np.log(0.01), np.log(0.5)))

    def sample(x, rng):
        mean, normal = F(x), rng.normal(size=len(x))
        others = rng.standard_t(3, len(x)) / 3**0.5, rng.exponential(size=len(x)) - 1
        return mean + size * (normal, *others, normal * (0.2 + (mean - least) / gap))[kind]

    return Case(F, sample, x0, best, bounds)


def moved(shape, is_turned=False, start=1.0):
    """A shape with its minimum at z = 0, in units of its own and off the origin. Half of them get bounds."""

    def draw(d, rng):
        unit = np.exp(rng.normal(0, 2) + rng.normal(0, 0.5, d))
        z0 = start * rng.choice([-1, 1], d) * rng.uniform(0.4, 1.4, d)
        origin = start * (rng.normal(0, 1, d) if rng.random() < 0.5 else rng.uniform(1.5, 3, d))
        turn = np.linalg.qr(rng.normal(size=(d, d)))[0] if is_turned else np.eye(d)
        ends = origin + start * rng.uniform(1.6, 4, (2, d)) * [[-1], [1]]
        bounds = (ends * unit).T.tolist() if rng.random() < 0.5 else None

        def objective(x):
            return shape(((x / unit - origin) @ turn).clip(-100, 100))

        return with_noise(objective, (origin + z0) * unit, origin * unit, bounds, rng)

    return draw


def ramp(z, top):
    return np.geomspace(1, top, z.shape[-1])


def squares(z):
    return (z * z).sum(axis=-1)


def rosenbrock(z):
    return (100 * (z[..., 1:] + 1 - (z[..., :-1] + 1) ** 2) ** 2 + z[..., :-1] ** 2).sum(axis=-1)


def ackley(z):
    return -20 * np.exp(-0.2 * np.sqrt((z * z).mean(-1))) - np.exp(np.cos(2 * np.pi * z).mean(axis=-1))


def griewank(z):
    return squares(z) / 4000 - np.cos(z / np.sqrt(1 + np.arange(z.shape[-1]))).prod(axis=-1)


def zakharov(z):
    weighted = z @ np.linspace(0.5, 1.5, z.shape[-1])
    return squares(z) + weighted**2 + weighted**4 / 4


def polished(F, sample, x0, guess, bounds):
    return Case(F, sample, x0, optimize.minimize(F, guess, bounds=bounds).x, bounds)


def walls(d, rng):
    """Each coordinate costs x + rate / x."""
    rates = np.exp(rng.normal(0, 1, d))
    x0 = np.full(d, rng.uniform(3, 8))
    return with_noise(lambda x: (x + rates / x).sum(axis=-1), x0, rates**0.5, [(0.02, None)] * d, rng)


def prices(d, rng):
    """Buyers choose among the products and no purchase. All start at one price, or near their own."""
    worth, buyers = 10 * np.exp(rng.normal(0, 0.4, d)), rng.uniform(10, 100) * d

    def sold(x):
        appeal = np.exp((3 * (1 - x / worth)).clip(max=50))
        return buyers * appeal / (d / 2 + appeal.sum(axis=-1, keepdims=True))

    def loss(x, units):
        return (units * (0.35 * worth - x)).sum(axis=-1)

    x0 = np.full(d, 7.0) if rng.random() < 0.5 else worth * rng.choice([0.55, 0.65, 1.4], d)
    bounds = [(0, None)] * d
    return polished(
        lambda x: loss(x, sold(x)), lambda x, rng: loss(x, rng.poisson(sold(x))), x0, worth, bounds
    )


def stocks(d, rng):
    """Exponential demands. A unit short costs three times a unit over."""
    demand = 20 * np.exp(rng.normal(0, 0.6, d))

    def sample(x, rng):
        over = x - rng.exponential(demand, x.shape)
        return np.maximum(over, -3 * over).sum(axis=1)

    def objective(x):
        return (x - demand + 4 * demand * np.exp(-x / demand)).sum(axis=-1)

    return Case(objective, sample, np.full(d, rng.choice([5.0, 90])), demand * np.log(4), [(0, None)] * d)


def fitted(loss, link):
    """A linear model's weights. A sample is its loss on one row of a table."""

    def draw(d, rng):
        rows = rng.normal(size=(300, d)) * rng.uniform(0.5, 1.5, d)
        labels = link(rows @ rng.normal(0, 1.5 / d**0.5, d), rng)

        def sample(x, rng):
            chosen = rng.integers(len(rows), size=len(x))
            return loss(np.vecdot(x, rows[chosen]), labels[chosen])

        x0 = np.full(d, float(rng.integers(2)))
        return polished(lambda x: loss(x @ rows.T, labels).mean(axis=-1), sample, x0, 0.1 + 0 * x0, None)

    return draw


def successes(d, rng):
    """The loss is −1 for a success, and else 0."""
    best, top, x0 = rng.uniform(3, 7, d), rng.uniform(0.1, 0.8), rng.uniform(1.5, 8.5, d)

    def objective(x):
        return -top * np.exp(-squares(x - best) / squares(x0 - best))

    return Case(
        objective, lambda x, rng: -1.0 * (rng.random(len(x)) < -objective(x)), x0, best, [(0, 10)] * d
    )


def queues(d, rng):
    """Service rates cost money, and the waiting times are exponential."""
    arrivals, patience = rng.uniform(1, 5, d), rng.uniform(0.5, 4, d)

    def waits(x):
        return patience / (x - arrivals)

    def sample(x, rng):
        return (x + rng.exponential(waits(x))).sum(axis=1)

    bounds = [(each + 0.05, None) for each in arrivals]
    return Case(
        lambda x: (x + waits(x)).sum(axis=-1), sample, 3 * arrivals + 4, arrivals + patience**0.5, bounds
    )


def adverts(d, rng):
    """Spending brings Poisson sales, ever fewer for each coin."""
    reach, scale = rng.uniform(20, 100, d), rng.uniform(5, 15, d)

    def sales(x):
        return -reach * np.expm1(-x / scale)

    def sample(x, rng):
        return (x - rng.poisson(sales(x))).sum(axis=1)

    x0, best = np.full(d, rng.choice([2.0, 45])), scale * np.log(reach / scale)
    return Case(lambda x: (x - sales(x)).sum(axis=-1), sample, x0, best, [(0, 100)] * d)


def coin(scores, rng):
    return rng.random(len(scores)) < special.expit(scores)


def blurred(scores, rng):
    return scores + rng.normal(0, 0.5, len(scores))


DEVELOPMENT = {
    "ellipsoid": moved(lambda z: squares(z * ramp(z, 10))),
    "valley": moved(lambda z: squares(z * ramp(z, 10)), is_turned=True),
    "rosenbrock": moved(rosenbrock),
    "ackley": moved(ackley, start=6),
    "kinks": moved(lambda z: np.abs(z) @ ramp(z, 3)),
    "lopsided": moved(lambda z: (np.exp(1.5 * z) - 1.5 * z).sum(axis=-1)),
    "well": moved(lambda z: -np.exp(-(z * z).mean(axis=-1) * 1.5), is_turned=True),
    "largest": moved(lambda z: np.abs(z).max(axis=-1), is_turned=True),
    "walls": walls,
    "prices": prices,
    "stocks": stocks,
    "logistic": fitted(lambda scores, labels: np.logaddexp(0, scores) - labels * scores, coin),
    "squared errors": fitted(lambda scores, labels: (scores - labels) ** 2, blurred),
    "successes": successes,
}
SET_ASIDE = {
    "cigar": moved(lambda z: z[..., 0] ** 2 + 30 * squares(z[..., 1:]), is_turned=True),
    "sharp ridge": moved(lambda z: z[..., 0] ** 2 + 3 * np.sqrt(squares(z[..., 1:])), is_turned=True),
    "powers": moved(lambda z: (np.abs(z) ** (2 * ramp(z, 3))).sum(axis=-1), is_turned=True),
    "sector": moved(lambda z: squares(z * np.where(z > 0, 4, 1))),
    "griewank": moved(griewank, start=100),
    "rastrigin": moved(lambda z: (z * z - 10 * np.cos(2 * np.pi * z)).sum(axis=-1), start=4),
    "zakharov": moved(zakharov),
    "logarithm": moved(lambda z: np.log1p(4 * z * z).sum(axis=-1)),
    "queues": queues,
    "adverts": adverts,
    "hinge": fitted(lambda scores, labels: np.maximum(0, 1 - (2 * labels - 1) * scores), coin),
    "absolute errors": fitted(lambda scores, labels: np.abs(scores - labels), blurred),
}


def drawn(name, seed):
    """A case and its budget. Successive seeds go through the dimensions and the budgets."""
    rng = np.random.default_rng([seed, *name.encode()])
    d, budget = (2, 3, 5, 8, 12, 20)[seed % 6], (600, 1000, 2000, 3000, 5000)[seed % 5]
    return (DEVELOPMENT | SET_ASIDE)[name](d, rng), budget
