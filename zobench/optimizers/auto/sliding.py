"""Probing and stepping in a space that is more than a box: probes are moved, and x may lie on a side."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.auto import geometry, ray, rounding
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import TINY, Losses, Search, mean, rms
from zobench.space.space import Space

_PRESSURE_STEPS = 2  # that the pressure averages over


def probes(search: Search, run: Run, space: Space, offsets: Array, constants: Constants) -> Array:
    """Allowed points, (R, 2n, d), for x ± offsets (R, n, d)."""
    if space.stepped.any():
        offsets = rounding.thinned(search, run, space, offsets, constants)
    along, centres = geometry.in_radii(space.tangent, offsets, search.radius, space), search.x[:, None]
    if space.texts and (holds := rounding.holding(search, space, constants)).any():
        is_fine = ~rounding.coarse(search, space, constants)
        held = geometry.in_radii(space.tangent, offsets, search.radius * (is_fine + 1e-6), space)
        along = np.where(holds[..., None], held * is_fine[:, None], along)
    if space.stepped.any():
        centres = rounding.centres(search, run, space, along, constants)
    points = np.concatenate([centres + along, centres - along], axis=1)
    return geometry.in_radii(space.nearest, points, search.radius, space)


def as_deployed(search: Search, space: Space, losses: Losses, points: Array, constants: Constants) -> Losses:
    """Rule *deployed*: the slope is taken along the offsets that the pairs really had, less the pressure."""
    n = losses.odd.shape[1]
    plus, minus = points[:, :n], points[:, n : 2 * n]
    offsets, off_centre = (plus - minus) / 2, (plus + minus) / 2 - points[:, -1:]
    odd = losses.odd - np.vecdot(offsets, search.pressure[:, None])
    lifts = losses.lifts - np.vecdot(off_centre, search.pressure[:, None])

    holds, is_coarse = rounding.holding(search, space, constants), rounding.coarse(search, space, constants)
    weights = np.where(is_coarse.any(axis=1, keepdims=True), rounding.muting(search, odd, lifts, holds), 1)
    u = offsets / (search.radius[:, None] + TINY) * np.where(is_coarse[:, None], 1, weights[..., None])
    if search.turn.size:
        u = np.linalg.solve(search.turn, u.swapaxes(1, 2)).swapaxes(1, 2)
    if rays := ray.count(n, search):
        u[:, :rays] = mean(u[:, :rays])
    is_apart = ~is_coarse & holds.any(axis=1, keepdims=True)
    lift = np.where(is_apart, rounding.among(lifts, holds), mean(lifts))
    muting = rms(odd * weights) / rms(odd)
    return Losses(odd * weights, lifts * weights, losses.centres, u, lift, np.where(is_coarse, muting, 1))


def step(
    search: Search, space: Space, move: Array, gain: Array, muting: Array | float, constants: Constants
) -> None:
    """Rule *pressure*: the part of the gradient that the sides bear is learnt from what projection takes away.

    This is the method of multipliers. With the pressure taken out of the losses, a constrained optimum looks
    like a free one to every other rule: no slope persists, and none that x cannot follow adds to the spread.
    """
    # A coarse coordinate strides by increments, however seldom it is probed.
    stride = np.where(
        rounding.coarse(search, space, constants), 2 * rounding.stretch(search, space, constants), 1
    )
    lengths = search.radius * np.sqrt(muting * stride)
    spread = search.spread + 1e-3 * rms(lengths * search.pressure)
    give = _PRESSURE_STEPS * gain * lengths**2 / spread
    target = search.x - stride * move - give * search.pressure
    search.x = geometry.in_radii(space.relaxed, target, lengths, space)
    search.pressure = np.divide(search.x - target, give, out=0 * give, where=give > 0)
    if space.texts and space.stepped.any():  # rounding alone would leave room at a side that bears pressure
        outwards = -search.pressure * space.scale**2
        radii = np.minimum(rms(search.radius * search.pressure) / spread, 2)
        search.lean = radii * outwards / rms(outwards / (search.radius + TINY))
