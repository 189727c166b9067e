"""Prices that are tried in the real world, a batch at a time. Each call of `one_round` could be a new process."""

from pathlib import Path

import numpy as np
from simulator import loss

import zobench

STATE = Path("shop.json")
world = np.random.default_rng(1)  # stands in for real customers


def one_round():
    if STATE.exists():
        optimizer = zobench.Optimizer.load(STATE)
    else:
        optimizer = zobench.Optimizer([2.0, 3.0, 4.0], budget=3000, bounds=(0, 20))
    if not optimizer.done:
        optimizer.tell([loss(prices, world) for prices in optimizer.ask()])
        optimizer.save(STATE)
    return optimizer


while not (optimizer := one_round()).done:
    pass
print("prices:", optimizer.result().x.round(1))
