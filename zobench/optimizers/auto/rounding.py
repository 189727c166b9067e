"""Probes on increments. x itself moves between them, as if the loss were interpolated linearly.

A coordinate is *coarse* while its radius asks for less than one increment. That may change the loss far more
than the other coordinates' probes do, and the rules here keep it from drowning them.
"""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.auto import geometry
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import TINY, Search, mean
from zobench.space.space import Space


def coarse(search: Search, space: Space, constants: Constants) -> Array:
    return search.radius < geometry.cell_radius(space, constants)


def stretch(search: Search, space: Space, constants: Constants) -> Array:
    """How many times its radius a coordinate's probes are, (R, d)."""
    return np.maximum(geometry.cell_radius(space, constants) / (search.radius + TINY), 1)


def closing_in(search: Search, run: Run, space: Space, constants: Constants) -> Array:
    """Rule *cell*: in the second half of a run, radii of up to three cells become coarse, unless x travels.

    Such probes are mostly rounding, and they smooth over the very neighbours that the answer is chosen from.
    """
    cell = geometry.cell_radius(space, constants)
    is_near = (search.radius < 3 * cell) & (search.age > 4) & (run.spent > run.budget / 2)
    return np.where(is_near, np.minimum(search.radius, 0.99 * cell), search.radius)


def holding(search: Search, space: Space, constants: Constants) -> Array:
    """Rule *hold*: the last pairs, (R, n), probe only the fine coordinates, by their share of all."""
    n, is_coarse = search.u.shape[1], coarse(search, space, constants)
    share = mean(1.0 * ~is_coarse[:, space.lower < space.upper]) if is_coarse.any() else 0.0
    count = np.minimum(np.ceil(share * n), 2 * n // 3) * is_coarse.any(axis=1, keepdims=True)
    return np.arange(n) >= n - count


def thinned(search: Search, run: Run, space: Space, offsets: Array, constants: Constants) -> Array:
    """Rule *thin*: a coarse coordinate is probed by a whole increment, but so seldom that its variance is r².

    Each pair that does not hold probes at least one.
    """
    is_coarse, holds = coarse(search, space, constants)[:, None], holding(search, space, constants)[..., None]
    factor = stretch(search, space, constants)[:, None]
    lots = np.where(is_coarse & (offsets != 0), run.rng.uniform(*offsets.shape[1:]) * factor**2, np.inf)
    is_drawn = lots <= np.maximum(lots.min(axis=2, keepdims=True), 1)
    return np.where(is_coarse, offsets * factor * (is_drawn & ~holds), offsets)


def centres(search: Search, run: Run, space: Space, offsets: Array, constants: Constants) -> Array:
    """Rule *dither*: both points of a pair get the same random shift before they are rounded, (R, n, d).

    So its offset is the intended one on average. In a coarse coordinate it spans the cell that x is in, and so
    says which end is better, however lopsided the loss.
    """
    x, half = search.x[:, None], space.increment / 2
    rounded = geometry.in_radii(space.nearest, search.x, search.radius, space)[:, None]
    is_above = (rounded < space.upper) & ((x >= rounded) | (rounded <= space.lower))
    middle = np.where(coarse(search, space, constants)[:, None], rounded + np.where(is_above, half, -half), x)
    shifts = (2 * run.rng.uniform(*offsets.shape[1:]) - 1) * half
    return np.where(offsets == 0, rounded, middle + shifts)


def among(values: Array, pairs: Array) -> Array:
    """The mean over some of the pairs, (R, 1)."""
    return mean(values * pairs) / (mean(1.0 * pairs) + TINY)


def muting(search: Search, odd: Array, lifts: Array, holds: Array) -> Array:
    """Rule *mute*: a factor for each pair, (R, n), so that none is louder than the noise or the holding ones."""
    power = odd**2 + lifts**2
    most = np.maximum(np.maximum(among(power, holds), 4 * search.common_noise), 1e-6 * mean(power)) + TINY
    return np.where(holds, 1, np.sqrt(most / np.maximum(power, most)))
