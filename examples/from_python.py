"""Minimise the shop's loss from Python."""

from simulator import loss

import zobench

result = zobench.minimize(loss, [2.0, 3.0, 4.0], budget=5000, seed=0, bounds=(0, 20))
print("prices:", result.x.round(1))
print(result.trace.tail(3))
