"""How log units answer to prices: linearly in weights θ, each group of which has a normal prior.

With v = x/x₀ − 1, a product's own price moves them by −e·v − c·(v − log(1 + v)). So c = −e is a constant
elasticity, c = 0 an exponential curve, and c = e² nearly a straight line. The shop keeps a share γ of the customers
whom a product loses: all log units get −γ·log Σⱼ shareⱼ·exp(the own effect on j).
Links and memory add to that, in the hypotheses that have them.
"""

from dataclasses import dataclass

import numpy as np

from zobench.core.arrays import Array

# Each group's prior mean and sd.
PRIORS = {
    "elasticity": (1.5, 1.2),
    "bend": (0.5, 1.5),
    "own elasticity": (0.0, 0.35),
    "own bend": (0.0, 0.6),
    "hint": (0.5, 0.4),  # how far the differences between products that a history shows are true
    "competition": (0.2, 0.25),
    "pull": (0.0, 0.5),  # of each price on all products
    "pair": (0.0, 0.15),  # of each price on each other product
    "recent own": (0.0, 0.8),  # of last week's prices, each on its own product
    "recent all": (0.0, 0.3),  # and of their mean on all
    "lasting own": (0.0, 0.4),  # the same of last month's
    "lasting all": (-0.7, 0.35),
}
# The groups that only some hypotheses have: links between products, and two kinds of memory.
LINKS = ("pull", "pair")
RECENT = ("recent own", "recent all")
LASTING = ("lasting own", "lasting all")
_RATES = np.array([1 / 5, 1 / 21])  # the share of the way that each memory moves in a day
_MOST_PAIRED = 10  # products; among more, a trial is too short to show a pair


def price_memories(prices: Array, day: Array, x0: Array) -> Array:
    """Return the prices that customers remember on each row's day, (2, n, d): a fast and a slow running mean of earlier
    days' prices.

    `day` numbers the rows' days from 0.
    """
    totals, memory = np.zeros((day.max() + 1, len(x0))), [np.array([x0, x0])]
    np.add.at(totals, day, prices)
    for charged in totals / np.bincount(day)[:, None]:
        memory.append(memory[-1] + _RATES[:, None] * (charged - memory[-1]))
    return np.stack(memory, axis=1)[:, day]


@dataclass(frozen=True)
class Demand:
    """The features of prices in which the log units sold are linear. The module's docstring has the formula."""

    x0: Array  # (d,)
    owners: Array  # (k,), the price that belongs to each entry
    shares: Array  # (k,), of the units
    hint: Array  # (k,), each entry's elasticity in a history, less their mean
    curves: Array  # (2, k): e and c as last fitted, which say how many customers a product loses

    def groups(self, x: Array, memory: Array | None = None) -> dict[str, Array]:
        """Return the regression features (n, k, ·) of the prices `x` (n, d), by the name of each kind of price effect.

        They are in the order of `PRIORS`. Without a memory, customers are taken to be used to those prices.
        """
        n, d = x.shape
        k, v = len(self.owners), x / self.x0 - 1
        own, eye = v[:, self.owners, None], np.eye(k)
        bent = own - np.log1p(own.clip(-0.8))
        appeal = -(self.curves[0] * own[..., 0] + self.curves[1] * bent[..., 0]).clip(-20, 20)
        others, to_all = v[:, None] * (self.owners[:, None] != np.arange(d)), np.ones((k, 1))
        has_rivals = len(set(self.owners)) > 1
        is_paired = max(d, k) <= _MOST_PAIRED
        recent, lasting = (v, v) if memory is None else memory / self.x0 - 1
        return {
            "elasticity": -own,
            "bend": -bent,
            "own elasticity": -own * eye,
            "own bend": -bent * eye,
            "hint": -own * self.hint[:, None],
            "competition": -np.log(np.exp(appeal) @ self.shares)[:, None, None] * to_all * has_rivals,
            "pull": v[:, None] * to_all,
            "pair": (others[:, :, None] * eye[..., None]).reshape(n, k, -1) if is_paired else own[..., :0],
            "recent own": recent[:, self.owners, None],
            "recent all": (recent[:, self.owners] @ self.shares)[:, None, None] * to_all,
            "lasting own": lasting[:, self.owners, None],
            "lasting all": (lasting[:, self.owners] @ self.shares)[:, None, None] * to_all,
        }

    def design(self, x: Array, memory: Array | None = None) -> Array:
        """Return all regression features of the prices `x` (n, d) as one array, (n, k, p).

        Times the weights θ, it gives the log units less those at x₀.
        """
        return np.concatenate([*self.groups(x, memory).values()], axis=2)

    def curves_of(self, theta: Array) -> Array:
        """Return the price elasticity and the curvature of each product's demand, (2, k), from the weights `theta`.

        They are the module's e and c.
        """
        k = len(self.owners)
        common, own, of_hint = theta[:2, None], theta[2 : 2 + 2 * k].reshape(2, k), theta[2 + 2 * k]
        return common + own + np.outer([of_hint, 0], self.hint)
