"""All that a shop has to write: what a day's sales are worth. The customers are the simulator."""

import numpy as np

COST = np.array([1.0, 2.0, 3.0])


def loss(prices, sold):
    return -(prices - COST) @ sold


def profit(prices, sold):
    return (prices - COST) @ sold
