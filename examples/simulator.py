"""A shop with three products. Higher prices bring fewer buyers, and the loss is the negative profit."""

import numpy as np

COST = np.array([1.0, 2.0, 3.0])
VISITORS = np.array([60.0, 90.0, 120.0])


def loss(x, rng):
    """One day at the prices x."""
    sold = rng.poisson(VISITORS * np.exp(-x / 2))
    return -(x - COST) @ sold


def many_losses(x, rng):
    """The same for prices of shape (n, 3), with `problem.vectorized=true`."""
    sold = rng.poisson(VISITORS * np.exp(-x / 2))
    return -((x - COST) * sold).sum(axis=1)


class Shop:
    """The fuller form, which keeps the draw apart from the loss."""

    def draw(self, x, rng):
        return rng.poisson(VISITORS * np.exp(-x / 2))

    def loss(self, x, sold):
        return -(x - COST) @ sold

    def loss_gradient(self, x, sold):  # optional
        return -sold

    def objective(self, x):  # optional: the exact F, which is least at COST + 2
        return -(x - COST) @ (VISITORS * np.exp(-x / 2))
