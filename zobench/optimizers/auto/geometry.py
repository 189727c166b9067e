"""Where the probes go: x ± r·Bu, with a radius rᵢ for each coordinate and a matrix B that turns them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import TINY, Search, clip, mean, rms
from zobench.space.space import Space

TURNED_DIMENSIONS = 8  # above this, B has more entries than a step can tell anything about


def _density(constants: Constants) -> Array:
    return np.array(1 - constants.sparsity, float, ndmin=2)


def directions(run: Run, count: int, constants: Constants) -> Array:
    """Rule *directions*: uᵢ = ±1/√p with probability p, and otherwise 0, (R, n, d).

    Signs alone would smooth F least for their variance. The zeros show what each coordinate adds to the lift.
    """
    d = run.x0.shape[1]
    w, p = run.rng.uniform(count, d), _density(constants)[..., None]
    return np.subtract(w < p / 2, w > 1 - p / 2, dtype=float) / np.sqrt(p)


def in_x(search: Search, u: Array) -> Array:
    """r·Bu for u of shape (R, n, d)."""
    return search.radius[:, None] * (u @ search.turn.swapaxes(1, 2) if search.turn.size else u)


def room(x: Array, space: Space) -> Array:
    return np.minimum(x - space.lower, space.upper - x)


def reach(constants: Constants) -> Array:
    """The radii that a centre keeps from every face, (R, 1)."""
    return (1 + constants.margin / 4) / np.sqrt(_density(constants))


def cell_radius(space: Space, constants: Constants) -> Array:
    """At which a pair spans one increment, (R or 1, d)."""
    return space.increment * (space.lower < space.upper) / 2 * np.sqrt(_density(constants))


def walls(space: Space, constants: Constants) -> Space:
    """The box that x keeps away from. It is wider where there are increments, so that x can reach a bound."""
    if space.is_box:
        return space
    beyond = reach(constants) * cell_radius(space, constants)
    return replace(space, lower=space.lower - beyond, upper=space.upper + beyond)


def in_radii(mend: Callable[[Array, Array], Array], x: Array, radius: Array, space: Space) -> Array:
    """One of the space's projections, with each run's own radii as the scale. Only constraints heed a scale."""
    return np.array(list(map(mend, x, radius))) if space.texts else mend(x, radius[0])


def keep_off_faces(search: Search, space: Space, push: Array | float, constants: Constants) -> None:
    """Rule *faces*: where the room to a face is below κr, both meet at room^(1 − push)·(κr)^push.

    Clipped probes would not mirror each other, and a loss often has a wall at its bound. So the search closes
    in on a face geometrically, with probes that shrink as it does.
    """
    kappa, box = reach(constants), walls(space, constants)
    wanted = np.minimum(kappa * search.radius, 0.45 * (box.upper - box.lower))
    kept = wanted * clip(room(search.x, box) / (wanted + TINY), 1e-3, 1) ** (1 - push)
    search.x, search.radius = clip(search.x, box.lower + kept, box.upper - kept), kept / kappa
    if not space.is_box:
        search.radius = np.maximum(search.radius, cell_radius(space, constants) / np.sqrt(search.x.shape[1]))
        search.x = in_radii(space.relaxed, search.x, search.radius, space)


def reshaping(search: Search, excess: Array, settled: Array, constants: Constants) -> Array:
    """Rule *shape*: the change in log r that evens out the curvature. It turns B likewise.

    The lifts' correlation with uᵢuⱼ estimates the Hessian in units of the probes. A step of B ← B(I − ηH)
    narrows the steep directions and widens the flat ones, so that a valley looks round. `excess` is each lift
    less their mean.
    """
    u = search.u[:, -excess.shape[1] :]
    _, n, d = u.shape
    weighted = (excess / (n * rms(excess)))[..., None] * u
    diagonal = np.add.reduce(weighted * u, axis=1) / np.sqrt(1 / _density(constants) - 1)
    flatness = mean(diagonal) - diagonal
    change = constants.shape_rate * n / (n + d) * flatness / settled
    waking = _waking(search, math.sqrt(n) * flatness, constants)
    if not search.turn.size:
        return change + waking
    eye = np.eye(d)
    hessian = weighted.swapaxes(1, 2) @ u * (1 - eye)
    rate = np.minimum(constants.turn_rate * n / (n + d * d), 0.5 / d) / settled
    turn = search.turn @ (np.exp(change)[:, None] * eye - rate[..., None] * hessian) + 0.003 * eye
    lengths = np.sqrt(np.vecdot(turn, turn))
    search.turn = turn / lengths[..., None]
    return np.log(lengths / 1.003) + waking


def _waking(search: Search, z: Array, constants: Constants) -> Array:
    """Rule *wake*: a coordinate that adds less than the others to the lift, step after step, widens quickly.

    Its start may have been next to 0 by chance. z is about N(0, 1) where all add the same.
    """
    search.widening = search.widening + (z - search.widening) / 8
    return constants.waking_rate * clip(math.sqrt(15) * search.widening - 1.5, 0, 2)


def within_reason(search: Search, change: Array) -> Array:
    """Rule *reason*: no radius outgrows both the largest unit and ten times the least radius.

    A coordinate that has no effect at all would otherwise widen for ever.
    """
    limit = np.maximum(search.unit.max(axis=1, keepdims=True), 10 * search.radius.min(axis=1, keepdims=True))
    return np.where(search.radius > limit, np.minimum(change, 0), change)


def travelling(search: Search, constants: Constants) -> Array:
    """Rule *travel*: log rᵢ grows by η·(zᵢ − mean z), where zᵢ is the size of a slope that persists.

    A coordinate that keeps moving one way has far to go.
    """
    sizes = np.abs(search.path) / rms(search.path)
    return constants.travel_rate * (sizes - mean(sizes))


def in_proportion(search: Search, moved: Array, constants: Constants) -> Array:
    """Rule *proportion*: rᵢ follows a power of |xᵢ|, softened by the radius itself.

    Prices, rates and stocks are felt in ratios, so a coordinate that has halved usually needs finer probes.
    """
    soft = 2 * search.radius + TINY
    return constants.proportion * np.log((np.abs(moved) + soft) / (np.abs(search.average) + soft))


def by_stiffness(search: Search, gradients: Array, offsets: Array, constants: Constants) -> Array:
    """Rule *stiffness*: where ∇ₓf is known, log rᵢ moves to even out (∇ᵢf⁺ − ∇ᵢf⁻)·offsetᵢ.

    That is a coordinate's own curvature, seen without the noise of all the others. It is only the part that
    ∇ₓf shows, so it may change a radius by a factor of 3 at most.
    """
    n = offsets.shape[1]
    curvature = np.abs(np.add.reduce((gradients[:, :n] - gradients[:, n : 2 * n]) * offsets, axis=1))
    logs = np.log(curvature / (mean(curvature) + TINY) + 0.3)
    stiffness_shift = clip(search.stiffness_shift + constants.stiffness_rate * (mean(logs) - logs), -1.1, 1.1)
    change, search.stiffness_shift = stiffness_shift - search.stiffness_shift, stiffness_shift
    return change
