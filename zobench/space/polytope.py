"""The nearest point within bounds and linear constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zobench.core.arrays import Array

EPSILON = np.finfo(float).eps
MOST_PASSES = 25  # a pass gains up to 15 digits, so most points need one, and a point at 1e300 needs twenty
BANDED_FROM = 40  # coordinates, from which a band is faster than a dense matrix
# How far a point may be beyond a side, in multiples of the rounding error.
SLACK, EQUALITY_SLACK = 8, 1000
EQUALITY_TOLERANCE = 5e-10  # an equality may miss by this share of its limit as well


@dataclass(frozen=True, eq=False)
class Polytope:
    """The region within m linear inequalities normals · x ≤ limits, which are called its sides.

    An equality is two opposite sides.
    """

    normals: Array  # (m, n)
    limits: Array  # (m,)
    continuous: Array  # (n,): neither stepped nor fixed
    floor: Array  # (n,): a size below which a coordinate's rounding errors stop shrinking

    @cached_property
    def is_equality(self) -> Array:
        """A mask (m,) of the inequalities that form an equality together with an opposite one."""
        sides = np.column_stack([self.normals, self.limits])
        sides = sides / np.abs(self.normals).max(1, keepdims=True, initial=0)
        known = set(map(tuple, sides))
        return np.array([tuple(-side) in known for side in sides], bool)

    @cached_property
    def is_mixed(self) -> Array:
        """A mask (m,) of the inequalities that involve at least one continuous coordinate."""
        return np.count_nonzero(self.normals * self.continuous, axis=1) > 0

    @cached_property
    def _is_ordering(self) -> Array:
        """A mask (m,) of the inequalities of the form a ≤ b between two coordinates, which no rounding can falsify."""
        return (np.count_nonzero(self.normals, axis=1) == 2) & (self.normals.sum(1) == 0) & (self.limits == 0)

    @cached_property
    def _precision(self) -> Array:
        """The relative rounding error in computing each inequality's normal · x, (m,)."""
        return (np.count_nonzero(self.normals, axis=1) + 2) * EPSILON

    @cached_property
    def _sparse(self) -> tuple[Any, Any]:
        """The normals and their absolute values, as sparse arrays."""
        from scipy.sparse import csr_array

        return csr_array(self.normals), csr_array(np.abs(self.normals))

    @cached_property
    def _banded(self) -> Any:
        """The `BandedProjection` solver, which projects onto these inequalities faster when there are many
        coordinates.
        """
        from zobench.space.banded import BandedProjection

        return BandedProjection(self.normals, self.limits, self.is_equality)

    def excess(self, x: Array) -> tuple[Array, Array]:
        """Return normals · x − limits, which is positive where x violates an inequality, and a bound on its rounding
        error, both (..., m).
        """
        (normals, sizes), shape = self._sparse, (*x.shape[:-1], len(self.limits))
        columns = x.reshape(-1, x.shape[-1]).T
        # A sparse product adds from left to right, as a user does. A dense one's digits depend on the other points.
        excess = (normals @ columns).T.reshape(shape) - self.limits
        size = (sizes @ (np.abs(columns) + self.floor[:, None])).T.reshape(shape)
        return excess, self._precision * (size + np.abs(self.limits))

    def holds(self, x: Array, *, strictly: bool = False) -> Array:
        """Return a mask (..., m) of the inequalities that x satisfies.

        Rounding is forgiven, but `strictly` only where no continuous coordinate can mend it.
        """
        excess, rounding = self.excess(x)
        equal = self.is_mixed & self.is_equality
        errors = np.where(equal, EQUALITY_SLACK, np.where(self.is_mixed & strictly, 0, SLACK))
        tolerance = errors * rounding + EQUALITY_TOLERANCE * equal * np.abs(self.limits)
        return (excess <= tolerance) & np.isfinite(excess)

    def project(self, x: Array, lower: Array, upper: Array, scale: Array) -> Array | None:
        """Return the point nearest to x, (n,), that satisfies the inequalities and the bounds, or None if there is
        none.

        It aims inside each side by twice the rounding error, so that the side holds in whatever order a user adds
        its terms. Sides that leave no room for that give way, at most by as much.
        """
        start = x.clip(lower, upper)
        held = self.holds(start, strictly=True)
        if held.all():
            return start
        free = lower < upper
        movable = self._sparse[1] @ free > 0
        if not movable.all() and not self.holds(start)[~movable].all():
            return None
        x = np.where(free, x, lower)
        for _ in range(MOST_PASSES):
            depth = np.where(self.is_equality | ~movable, 0, 2)  # how many rounding errors to aim inside
            corner = np.full(len(x), np.nan)  # the bounds that sides leave no room beside
            while True:
                moved, conflict = self._least_distance(x, lower, upper, scale, depth, movable)
                if conflict is None:
                    break
                if (depth[conflict] < 0).all():
                    return None
                depth[conflict & (depth == depth[conflict].max())] -= 2
                corner = np.where(np.isnan(moved), corner, moved)
            x = np.where(np.abs(moved - corner) < 1e-9 * scale, corner, moved)
            excess, rounding = self.excess(x)
            if (excess <= rounding * np.where(depth > 0, self._is_ordering - 1, 6))[movable].all():
                # Where rounding cannot be mended, a second projection must not move the point again.
                is_futile = (held | (depth <= 0)).all() and self.holds(start).all()
                return start if is_futile and np.all(np.abs(x - start) <= 1e-9 * scale) else x + 0.0
        return None

    def _least_distance(
        self, x: Array, lower: Array, upper: Array, scale: Array, depth: Array, movable: Array
    ) -> tuple[Array, Array | None]:
        """Project x once onto the inequalities and bounds, and return (point, None), or a description of the conflict
        if no point satisfies them.

        This is Lawson and Hanson's least distance programming. If there is no point, it returns the bounds that
        conflict (NaN elsewhere), and which sides do.
        """
        from scipy.optimize import nnls

        free = lower < upper
        excess, rounding = self.excess(x)
        excess = excess + depth * rounding
        if len(x) >= BANDED_FROM:
            moved = self._banded.nearest(x, lower, upper, scale, np.where(movable, excess, -np.inf))
            if moved is not None:
                return moved, None
        scaled = self.normals[movable] * (scale * free)
        lengths = np.linalg.norm(scaled, axis=1)
        axes = np.eye(len(x))
        beyond = np.concatenate([excess[movable] / lengths, (lower - x) / scale, (x - upper) / scale])
        binding = np.zeros(len(excess), bool)
        if beyond.max() <= 0:
            return x, None
        with np.errstate(over="ignore"):
            beyond /= beyond.max()
        used = (beyond > -1e30) & np.concatenate([lengths > 0, free, free])
        system = np.column_stack([np.vstack([scaled / lengths[:, None], -axes, axes]), beyond])[used]
        norms = np.linalg.norm(system, axis=1)
        weights = np.zeros(len(beyond))
        weights[used], residual = nnls(
            system.T / norms, np.append(np.zeros(len(x)), 1), maxiter=30 * len(system)
        )
        is_empty = residual < 1e-14 * max(weights.sum(), 10)
        weights[used] /= norms
        binds = weights > (1e-12 * weights.max() if is_empty else 0)
        binding[movable] = binds[: len(scaled)]
        at_lower, at_upper = binds[len(scaled) :].reshape(2, -1)
        moved = np.where(at_lower, lower, np.where(at_upper, upper, np.nan if is_empty else x))
        if is_empty:
            return moved, binding
        # The residual would give the point too, but this puts it exactly on its bounds, however bad the scale.
        scaled = self.normals[binding] * (scale * (free & ~at_lower & ~at_upper))
        lengths = np.linalg.norm(scaled, axis=1)
        lengths[lengths == 0] = np.inf
        excess, rounding = self.excess(moved)
        gaps = (excess + depth * rounding)[binding] / lengths
        shift = np.linalg.lstsq(scaled / lengths[:, None], gaps)[0] * scaled.any(0)
        return (moved - scale * shift).clip(lower, upper), None
