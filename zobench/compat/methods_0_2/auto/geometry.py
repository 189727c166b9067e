"""Where the probes go: x ± r·Bu, with a radius rᵢ for each coordinate and a matrix B that turns them."""

import numpy as np

from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import TINY, Search, clip, mean, rms
from zobench.compat.methods_0_2.method import Box, Run
from zobench.core.arrays import Array

TURNED_DIMENSIONS = 8  # above this, B has more entries than a step can tell anything about


def unit_of(run: Run) -> Array:
    """Rule *unit*: a first guess at each coordinate's scale, (R, d).

    It is |x₀ᵢ|, drawn by up to a factor of 2 towards the typical size of x₀'s entries. Bounds say
    more than a start does: they give half their range, unless that is over 20 times the largest entry. A
    start that is next to nothing within its bounds says nothing at all.
    """
    size = np.abs(run.x0)
    is_set, largest = size > 0, size.max(axis=1, keepdims=True)
    logs = np.log(np.where(is_set, size, 1))
    typical = np.exp(logs.sum(axis=1, keepdims=True) / np.maximum(1, is_set.sum(axis=1, keepdims=True)))
    unit = np.where(is_set, clip(typical, size / 2, size * 2), typical)
    if run.box is None:
        return unit
    half = (run.box.upper - run.box.lower) / 2
    credible = np.where(largest > 0, np.maximum(2 * largest, unit), np.inf)
    return np.where(np.isfinite(half), np.where(half < 10 * credible, half, credible), unit)


def first_radius(run: Run, constants: Constants = Constants()) -> Array:  # noqa: B008
    return constants.first_radius * unit_of(run)


def _density(d: int, constants: Constants) -> Array:
    return 1 - constants.sparsity * np.ones((1, 1))


def directions(run: Run, count: int, constants: Constants) -> Array:
    """Rule *directions*: uᵢ = ±1/√p with probability p, and otherwise 0, (R, n, d).

    Signs alone would smooth F least for their variance. The zeros show what each coordinate adds to the lift.
    """
    d = run.x0.shape[1]
    w, p = run.rng.uniform(count, d), _density(d, constants)[..., None]
    return np.subtract(w < p / 2, w > 1 - p / 2, dtype=float) / np.sqrt(p)


def in_x(search: Search, u: Array) -> Array:
    """r·Bu for u of shape (R, n, d)."""
    return search.radius[:, None] * (u @ search.turn.swapaxes(1, 2) if search.turn.size else u)


def room(x: Array, box: Box) -> Array:
    return np.minimum(x - box.lower, box.upper - x)


def reach(search: Search, constants: Constants) -> Array:
    """The radii that a centre keeps from every face, (R, 1)."""
    return (1 + constants.margin / 4) / np.sqrt(_density(search.x.shape[1], constants))


def keep_off_faces(search: Search, box: Box, push: Array | float, constants: Constants) -> None:
    """Rule *faces*: where the room to a face is below κr, both meet at room^(1 − push)·(κr)^push.

    Clipped probes would not mirror each other, and a loss often has a wall at its bound. So the search closes
    in on a face geometrically, with probes that shrink as it does.
    """
    kappa = reach(search, constants)
    wanted = np.minimum(kappa * search.radius, 0.45 * (box.upper - box.lower))
    kept = wanted * clip(room(search.x, box) / (wanted + TINY), 1e-3, 1) ** (1 - push)
    search.x, search.radius = clip(search.x, box.lower + kept, box.upper - kept), kept / kappa


def reshaping(search: Search, lifts: Array, settled: Array, constants: Constants) -> Array:
    """Rule *shape*: the change in log r that evens out the curvature. It turns B likewise.

    The lifts' correlation with uᵢuⱼ estimates the Hessian in units of the probes. A step of B ← B(I − ηH)
    narrows the steep directions and widens the flat ones, so that a valley looks round.
    """
    u = search.u[:, -lifts.shape[1] :]
    _, n, d = u.shape
    excess = lifts - mean(lifts)
    weighted = (excess / (n * rms(excess)))[..., None] * u
    own = np.add.reduce(weighted * u, axis=1) / np.sqrt(1 / _density(d, constants) - 1)
    change = constants.shape_rate * n / (n + d) * (mean(own) - own) / settled
    waking = _waking(search, np.sqrt(n) * (mean(own) - own), constants)
    if not search.turn.size:
        return change + waking
    hessian = weighted.swapaxes(1, 2) @ u * (1 - np.eye(d))
    rate = np.minimum(constants.turn_rate * n / (n + d * d), 0.5 / d) / settled
    turn = search.turn @ (np.exp(change)[:, None] * np.eye(d) - rate[..., None] * hessian) + 0.003 * np.eye(d)
    lengths = np.sqrt(np.vecdot(turn, turn))
    search.turn = turn / lengths[..., None]
    return np.log(lengths / 1.003) + waking


def _waking(search: Search, z: Array, constants: Constants) -> Array:
    """Rule *wake*: a coordinate that adds less than the others to the lift, step after step, widens quickly.

    Its start may have been next to 0 by chance. z is about N(0, 1) where all add the same.
    """
    search.pull = search.pull + (z - search.pull) / 8
    return constants.pull_rate * clip(np.sqrt(15) * search.pull - 1.5, 0, 2)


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
    own = np.abs(np.add.reduce((gradients[:, :n] - gradients[:, n : 2 * n]) * offsets, axis=1))
    logs = np.log(own / (mean(own) + TINY) + 0.3)
    bent = clip(search.bent + constants.stiffness_rate * (mean(logs) - logs), -1.1, 1.1)
    change, search.bent = bent - search.bent, bent
    return change
