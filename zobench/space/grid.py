"""Coordinates that move in increments, and the search for a near point of theirs within constraints."""

import itertools
import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from zobench.core.arrays import Array
from zobench.space.polytope import EPSILON, Polytope

# The size of a neighbourhood that is searched whole: two increments each way in five coordinates.
MOST_MOVES = 3_200
MOST_PAIRED = 100  # with more stepped coordinates than this, they move one at a time
MOST_NODES = 400  # branches after which the search gives up
NEAR_ENOUGH = 1.05  # a node is not split once a point is within this factor of its least possible distance


class Grid:
    """The values origin + k · increment that each coordinate may take, as exact decimals (0.3, not 0.1 + 0.2)."""

    def __init__(self, origin: Array, increment: Array) -> None:
        self.increment, self.stepped = increment, increment > 0
        # A value is (first + k · step) / power, where the power of ten makes `first` and `step` whole if it can.
        self.power = np.ones(len(origin))
        self.first, self.step = origin.astype(float), np.where(self.stepped, increment, 1.0)
        for i in np.flatnonzero(self.stepped):
            written = [Decimal(f"{value:.15g}").normalize().as_tuple() for value in (origin[i], increment[i])]
            places = max(-int(number.exponent) for number in written)
            if 0 <= places <= 22 and max(abs(origin[i]), increment[i]) * 10.0**places < 1e14:
                self.power[i] = 10.0**places  # whole numbers add exactly, and one division rounds well
                self.first[i], self.step[i] = np.rint(np.array([origin[i], increment[i]]) * self.power[i])

    def snap(self, x: Array, shift: Array | int = 0) -> Array:
        """Return the nearest value on the grid, or the one `shift` increments from it. Continuous coordinates stay."""
        with np.errstate(over="ignore"):
            count = np.rint((x * self.power - self.first) / self.step) + shift
            value = (self.first + count * self.step) / self.power + 0.0
        return np.where(self.stepped & (np.abs(count) < 2**50), value, x)

    def holds(self, x: Array) -> Array:
        """Return a mask (..., d) of the coordinates that are on the grid, up to rounding."""
        rounding = 16 * EPSILON * (np.abs(x) + (np.abs(self.first) + self.step) / self.power)
        with np.errstate(invalid="ignore"):
            return ~(np.abs(self.snap(x) - x) > rounding)

    def tighten_bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest value on the grid within these bounds. They cross if there is none."""
        lowest = self.snap(lower, (self.snap(lower) < lower) & ~self.holds(lower))
        highest = self.snap(upper, -1 * ((self.snap(upper) > upper) & ~self.holds(upper)))
        ends = np.array([lowest, highest])
        lowest, highest = np.where(lowest <= highest, ends.clip(lower, upper), ends)
        return lowest, highest


class GridSearch:
    """The search for a near point of the grid within constraints.

    It is branch and bound that rounds and repairs at each node, and stops soon after it has a point.
    """

    def __init__(self, grid: Grid, polytope: Polytope, lower: Array, upper: Array) -> None:
        self.grid, self.lower, self.upper = grid, lower, upper
        self.stepped = grid.stepped & (lower < upper)
        self.polytope = replace(polytope, limits=self._reachable_limits(polytope))

    def _reachable_limits(self, polytope: Polytope) -> Array:
        """Return the inequalities' limits, lowered to what the grid can reach: 2a + 2b ≤ 7 becomes 2a + 2b ≤ 6."""
        limits = polytope.limits.copy()
        excess, rounding = polytope.excess((self.grid.first / self.grid.power).clip(self.lower, self.upper))
        for side in np.flatnonzero(~polytope.is_mixed & polytope.normals[:, self.stepped].any(1)):
            effects = np.abs(polytope.normals[side] * self.grid.increment)[self.stepped]
            ratios = np.unique(effects) / effects.max()
            fractions = [Fraction(ratio).limit_denominator(10_000) for ratio in ratios]
            parts = math.lcm(*(fraction.denominator for fraction in fractions))
            if parts < 1e9 and np.allclose(np.array(fractions, float), ratios, rtol=4 * EPSILON, atol=0):
                error = 100 * rounding[side]
                limits[side] -= max((error - excess[side]) % (effects.max() / parts) - 2 * error, 0)
        return limits

    def nearest(self, x: Array, scale: Array, nodes: int = MOST_NODES) -> tuple[Array | None, bool]:
        """Return an allowed point near x, (n,), or None; and whether the search was exhaustive."""
        # The repair sees the true distance only if no continuous coordinate has to make up for it.
        is_mixed = self.polytope.is_mixed.any()
        best, shortest = None, np.inf
        branches = [(self.lower, self.upper)]
        for visited in range(nodes):
            if not branches or visited >= nodes:
                break
            lower, upper = branches.pop()
            relaxed = self.polytope.project(x, lower, upper, scale)
            if relaxed is None:
                continue
            bound = np.hypot.reduce((relaxed - x) / scale)
            if bound >= shortest:
                continue
            point = self.repair(relaxed, relaxed if is_mixed else x, scale)
            if point is not None and is_mixed:
                pinned = np.where(self.stepped, point, [self.lower, self.upper])
                point = self.polytope.project(x, pinned[0], pinned[1], scale)
            if point is not None and (distance := np.hypot.reduce((point - x) / scale)) < shortest:
                best, shortest = point, distance
                nodes = min(nodes, 4 * visited + (3 if is_mixed else 1))  # what was hard to find may be poor
            if shortest > NEAR_ENOUGH * bound:
                branches += self._split(relaxed, lower, upper)
        return best, not branches

    def _split(self, x: Array, lower: Array, upper: Array) -> list[tuple[Array, Array]]:
        """Split the box from `lower` to `upper` in two at the coordinate of x that is farthest from the grid, and
        return both boxes, the nearer one last.
        """
        rounded = self.grid.snap(x).clip(lower, upper)
        splittable = self.stepped & (lower < upper)
        if not splittable.any():
            return []
        off = np.abs(x - rounded) * self.grid.power / self.grid.step
        chosen = np.arange(len(x)) == np.where(splittable, off, -1).argmax()
        rounds_up = (rounded > x) | (rounded == upper)
        below = (lower, np.where(chosen, self.grid.snap(x, -1 * rounds_up).clip(lower, upper), upper))
        above = (np.where(chosen, self.grid.snap(x, 1 - rounds_up).clip(lower, upper), lower), upper)
        return [below, above] if rounds_up[chosen] else [above, below]

    @cached_property
    def _moves(self) -> tuple[Array, Array, Array]:
        """The moves of a few increments that `repair` tries, and their effects on the constraints, as three arrays.

        They are the k shifts of a coordinate, the M moves as places in a (k, n) table, and what each move adds to
        each side.
        """
        stepped, n = np.flatnonzero(self.stepped), len(self.stepped)
        reach = max(int((MOST_MOVES ** (1 / max(len(stepped), 2)) - 1) / 2), 1)
        shifts = np.array(sorted(range(-reach, reach + 1), key=abs))  # so the first move is to stay
        if len(shifts) ** len(stepped) <= MOST_MOVES:
            moves = np.array(list(itertools.product(range(len(shifts)), repeat=len(stepped)))) * n + stepped
        else:
            singles = [*(stepped + n), *(stepped + 2 * n)]
            pairs = itertools.combinations(singles if len(stepped) <= MOST_PAIRED else [], 2)
            moves = np.array([(0, 0), *((i, 0) for i in singles), *((i, j) for i, j in pairs if (i - j) % n)])
        effects = np.hstack([shift * self.grid.increment * self.polytope.normals for shift in shifts])
        effects = np.ascontiguousarray(effects[:, moves].sum(-1))
        return shifts[:, None], moves.T.copy(), effects * (1 - 1e-14 * np.sign(effects))

    def repair(self, x: Array, target: Array, scale: Array) -> Array | None:
        """Return an allowed point of the grid near x, or None if local moves find none.

        It rounds x, then makes the moves that lessen the violation, and at last those that lessen the distance to
        the target. Each side counts on the most that the continuous coordinates could do for it.
        """
        x = self.grid.snap(x).clip(self.lower, self.upper)
        if not self.stepped.any():
            return x
        shifts, moves, effects = self._moves
        normals = self.polytope.normals
        ends = np.where(normals > 0, self.lower - x, self.upper - x)
        relief = (normals * np.where((normals != 0) & ~self.stepped, ends, 0)).sum(1)
        units = np.abs(normals * self.grid.increment).max(1)
        weights = 1 / np.where(units > 0, units, np.inf)
        for _ in range(100 + len(x)):
            excess, rounding = self.polytope.excess(x)
            values = self.grid.snap(x, shifts)
            inside = values.clip(self.lower, self.upper)
            costs = (inside - x) / scale * ((inside + x - 2 * target) / scale)
            costs[np.abs(values - inside) > self.grid.increment / 2] = np.inf
            cost = costs.ravel()[moves].sum(0)
            beyond = effects + (excess + relief - 6 * rounding)[:, None]
            violation = np.where(cost < np.inf, weights @ np.maximum(beyond, 0), np.inf)
            best = np.where(violation <= violation.min() * (1 + 1e-9), cost, np.inf).argmin()
            violates_no_less = violation[0] <= violation[best] * (1 + 1e-9)  # move 0 is to stay
            comes_no_nearer = cost[best] > -1e-12 * np.abs(cost[1]).clip(0, 1)
            if violates_no_less and comes_no_nearer:
                break
            rows, columns = np.divmod(moves[:, best], len(x))
            x[columns[rows > 0]] = inside[rows, columns][rows > 0]
        return x if self.polytope.holds(x)[~self.polytope.is_mixed].all() else None
