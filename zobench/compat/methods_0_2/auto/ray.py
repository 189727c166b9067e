"""Rule *ray*: in many dimensions, the first sixth of the pairs probes x·(1 ± ρ), with ρ ≤ ½.

The overall level of prices, stocks or weights often matters more than any one of them, and random directions
see only 1/d of it. In few dimensions the matrix B learns such a direction. This is a search of its own in one
dimension, with its own spread and gain.
"""

import numpy as np

from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import TINY, Search, clip, mean, rms
from zobench.core.arrays import Array


def count(n: int, search: Search) -> int:
    return 0 if search.turn.size or search.x.shape[1] == 1 else n // 6


def aimed(search: Search, u: Array, constants: Constants) -> Array:
    """The directions u (R, n, d), with the first ones along the ray."""
    if rays := count(u.shape[1], search):
        along = clip(search.x / (search.radius + TINY), -1e6, 1e6) * (search.radius > 0)
        u[:, :rays] = clip(along * np.minimum(0.5, constants.ray_reach / rms(along)), -1.5, 1.5)[:, None]
    return u


def move(search: Search, odd: Array, constants: Constants) -> Array:
    """In radii, (R, d), from the differences (R, rays). The gain grows while the slope keeps its sign."""
    # The spread is that of earlier steps, as a few differences would mute their own outliers.
    weight, now = np.maximum(1 / (search.steps + 1), 1 / 8), rms(odd)
    slope = clip(
        mean(odd) / np.where(search.steps > 2, search.ray_spread, np.maximum(search.ray_spread, now)), -3, 3
    )
    search.ray_spread = np.sqrt((1 - weight) * search.ray_spread**2 + weight * now**2) + TINY
    agreement = slope * search.ray_path * np.sqrt(odd.shape[1]) / (np.abs(search.ray_path) + 0.1)
    search.ray_gain = clip(search.ray_gain * np.exp(constants.ray_rate * agreement), 0.05, 3)
    search.ray_path = search.ray_path + (slope - search.ray_path) / 5
    return clip(constants.ray_stride * search.ray_gain * slope, -1, 1.5) * search.u[:, 0]
