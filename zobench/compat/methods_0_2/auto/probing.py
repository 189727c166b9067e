"""The search that needs only losses. Every rule compares losses with losses and measures x in radii."""

from typing import NamedTuple

import numpy as np

from zobench.compat.methods_0_2.auto import geometry, incumbent, ray
from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import TINY, Search, clip, mean, rms
from zobench.compat.methods_0_2.method import Run
from zobench.core.arrays import Array


class Losses(NamedTuple):
    odd: Array  # (R, n), half the difference of each pair: the slope
    lifts: Array  # (R, n), by how much each pair's mean is worse than the answer: the curvature
    centres: Array  # (R, c), at the answer


def learn(search: Search, run: Run, losses: Losses, stiffening: Array | float, constants: Constants) -> None:
    along_ray: Array | float = 0.0
    if rays := ray.count(losses.odd.shape[1], search):
        along_ray = ray.move(search, losses.odd[:, :rays], constants)
        losses = Losses(losses.odd[:, rays:], losses.lifts[:, rays:], losses.centres)
    slope = _slope(search, losses, constants)
    persistence = _persistence(search, slope, losses.odd.shape[1], constants)
    search.lift = search.lift + (mean(losses.lifts) - search.lift) / 4
    _step(search, run, slope, along_ray, constants)

    weight = constants.averaging / (search.age + constants.averaging)
    incumbent.note(search, losses.centres, np.minimum(weight, 0.5))
    incumbent.note_long(search, losses.centres)
    incumbent.keep_best(search, search.average)
    # Rule *age*: the average lengthens by one a step, and forgets while the slope persists.
    search.age = search.age * np.exp(-constants.forgetting * np.maximum(persistence - 1, 0)) + 1
    moved = run.project(search.average + weight * (search.x - search.average))

    settled = 1 + search.age / constants.settling  # radii change less as the average lengthens
    shape = geometry.reshaping(search, losses.lifts, settled, constants)
    shape = geometry.within_reason(search, shape + geometry.travelling(search, constants) / settled)
    change = _resizing(search, run, losses, constants) / settled + shape + stiffening
    search.radius = search.radius * np.exp(change + geometry.in_proportion(search, moved, constants))
    search.average, search.steps = moved, search.steps + 1

    slack = search.best_doubt + (search.spread / 2) ** 2 * (search.common_noise < search.spread**2 / 4)
    # A worse point may be noisier too, which must not excuse it.
    doubt = search.doubt * np.sqrt(np.minimum(1, (search.best_noise + TINY) / (search.noise + TINY))) + slack
    if (is_worse := search.level - search.best_level > constants.setback * np.sqrt(doubt)).any():
        incumbent.go_back(search, is_worse, constants)
    if run.box:
        geometry.keep_off_faces(search, run.box, np.minimum(constants.push, 1), constants)


def _slope(search: Search, losses: Losses, constants: Constants) -> Array:
    """Rule *slope*: the mean of oddⱼ·uⱼ over the spread of the differences, so it has no unit.

    The differences are clipped at a few times their mean size, so that one outlier cannot steer a step. The
    spread remembers earlier steps, so that a quiet step makes a short move.
    """
    limit = constants.tail * mean(np.abs(losses.odd))
    odd = clip(losses.odd, -limit, limit)
    now = np.maximum(rms(odd), rms(losses.lifts - mean(losses.lifts)) / 2)
    past = clip(search.spread, now / 4, 4 * now)
    search.spread = now * (np.where(search.steps > 0, past, now) / now) ** constants.spread_memory
    return ((odd / search.spread)[:, None] @ search.u[:, -odd.shape[1] :])[:, 0] / odd.shape[1]


def _persistence(search: Search, slope: Array, n: int, constants: Constants) -> Array:
    """Rule *gain*: z = √n·slope·path/‖path‖ is about N(0, 1) in mere noise, and log gain grows by η·z.

    So steps lengthen while they lead one way, and shorten when they turn back.
    """
    z = np.sqrt(n / slope.shape[1]) * np.vecdot(slope, search.path)[:, None] / rms(search.path)
    z = clip(z, -3, 3)
    search.path = search.path + np.minimum(constants.path_rate, 1) * (slope - search.path)
    search.gain = clip(search.gain * np.exp(constants.gain_rate * z), constants.least_gain, 2.5)
    return z


def _step(search: Search, run: Run, slope: Array, along_ray: Array | float, constants: Constants) -> None:
    """Rule *step*: x moves by gain·slope radii, but no further than Newton's step for the measured curvature.

    The gain cools as the budget runs out, and no step takes more than 60% of the room to a face.
    """
    cooled = (1.05 - run.spent / run.budget) ** constants.cooling
    gain = constants.stride * search.gain * cooled
    curvature = 2 * np.maximum(search.lift, 0) / (slope.shape[1] * search.spread)
    move = gain / (1 + constants.damping * gain * curvature) * slope + cooled * along_ray
    move = geometry.in_x(search, move[:, None])[:, 0]
    if run.box:
        move = clip(move, 0.6 * (search.x - run.box.upper), 0.6 * (search.x - run.box.lower))
    search.x = search.x - move


def _resizing(search: Search, run: Run, losses: Losses, constants: Constants) -> Array:
    """Rule *size*: the change in log r that brings the lift L to its target.

    Noise σ costs about d²σ²/NL of the loss after N samples, and smoothing costs L²/Δ, where Δ is the depth of
    the problem, which grows with the gain so far. Their sum is least near L = (d²σ²Δ/N)^⅓; the powers here are
    fitted. σ is at most the incumbent's, as wide probes can cause noise of their own. While a slope persists,
    the target grows with it, so that the probes keep pace with the steps.
    """
    d, noise = search.x.shape[1], np.minimum(search.common_noise, search.best_noise)
    sigma = np.sqrt(noise) + TINY
    depth = (1 + np.maximum(search.start_level - search.level, 0) / sigma) ** constants.depth_power
    balance = sigma * np.cbrt(depth * 100 / run.budget) * (d / 10) ** constants.lift_power
    balance = balance * (run.spent / run.budget + 0.1) ** -constants.lift_cooling
    by_chance = constants.path_rate / (2 - constants.path_rate) / losses.odd.shape[1]
    signal = search.spread * np.sqrt(d * np.maximum(rms(search.path) ** 2 - constants.chance * by_chance, 0))
    target = search.trust * (constants.lift_in_noise * balance + constants.lift_in_slope * signal)
    target, lift = constants.common_lift * target if run.is_common else target, mean(losses.lifts)
    return constants.size_rate * (target - lift) / (target + np.abs(lift) + np.sqrt(noise / 4) + TINY)
