"""The space that decisions stay in: bounds, increments and linear constraints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from zobench.core.arrays import Array, default_names
from zobench.core.saving import saveable
from zobench.errors import ZobenchError
from zobench.space.constraints import Constraint
from zobench.space.grid import Grid, GridSearch
from zobench.space.polytope import Polytope

FLOAT32_ERROR = 2.0**-22  # the relative error of a few operations in float32


class _Anchor(NamedTuple):
    """The result of the search for an allowed point."""

    point: Array | None  # its tied coordinates, or None if none was found
    is_certain: bool  # False if the search gave up


@saveable
@dataclass(frozen=True, eq=False)
class Space:
    """The allowed decisions: within bounds, on increments, and within linear constraints.

    Points are (..., d). A `scale`, (d,), is the length that counts as 1 in each coordinate.
    """

    lower: Array  # (d,), on the grid
    upper: Array  # (d,)
    increment: Array  # (d,): xᵢ is originᵢ + k · incrementᵢ, or continuous where it is 0
    origin: Array  # (d,)
    rows: Array  # (c, d): least ≤ rows · x ≤ most
    least: Array  # (c,)
    most: Array  # (c,)
    texts: Sequence[str]  # (c,)
    names: Sequence[str]  # (d,)

    @classmethod
    def box(cls, lower: Array, upper: Array) -> Self:
        """Return the space that has only these bounds."""
        zeros, none = np.zeros(len(lower)), np.zeros(0)
        return cls(
            lower, upper, zeros, zeros, np.zeros((0, len(lower))), none, none, (), default_names(len(lower))
        )

    @classmethod
    def unbounded(cls, d: int) -> Self:
        """Return the space of all points with d coordinates."""
        return cls.box(np.full(d, -np.inf), np.full(d, np.inf))

    @property
    def has_constraints(self) -> bool:
        """True if there are linear constraints, beyond the bounds."""
        return bool(self.texts)

    @property
    def span(self) -> Array:
        """The width of each coordinate's bounds, (d,)."""
        return self.upper - self.lower

    @property
    def constraints(self) -> list[Constraint]:
        """The linear constraints, as a list of `Constraint`s."""
        return list(map(Constraint, self.rows, self.least, self.most, self.texts))

    @property
    def facts(self) -> dict[str, list[Array]]:
        """The arrays that define this space, under "bounds", "increment" and "constraints", for comparing it with
        another.
        """
        return {
            "bounds": [self.lower, self.upper],
            "increment": [self.increment, self.origin] if self.stepped.any() else [],
            "constraints": [self.rows, self.least, self.most] if self.has_constraints else [],
        }

    @cached_property
    def is_box(self) -> bool:
        """True if the space has only bounds, and neither increments nor constraints."""
        return not self.has_constraints and not self.stepped.any()

    @property
    def stepped(self) -> Array:
        """A mask (d,) of the coordinates that move in increments."""
        return self.increment > 0

    @property
    def whole(self) -> Array:
        """A mask (d,) of the coordinates that take whole numbers only."""
        return self.stepped & (self.increment % 1 == 0) & (self._grid.snap(self.origin) % 1 == 0)

    @cached_property
    def scale(self) -> Array:
        """Each coordinate's default unit of distance: the width of its bounds, or else the size that the constraints
        imply.
        """
        width = self.upper - self.lower
        has_width = np.isfinite(width) & (width > 0)
        sizes = np.maximum(np.abs(self.origin), np.where(has_width, width, self.increment))
        limits = np.abs(np.nan_to_num([self.least, self.most], posinf=0, neginf=0)).max(0)
        totals = (np.abs(self.rows) * sizes).sum(1) + limits
        with np.errstate(divide="ignore"):
            implied = (np.where(totals > 0, totals, 1) / np.abs(self.rows.T)).min(1, initial=np.inf)
        return np.select([has_width, implied < np.inf, sizes > 0], [width, implied, sizes], 1.0)

    def within(self, low: Array | float, high: Array | float) -> Self:
        """Return the space with these bounds as well, or the space as it is if they would leave no point."""
        if not (np.isfinite(low).any() or np.isfinite(high).any()):
            return self
        lower, upper = self._grid.tighten_bounds(self.clip(np.asarray(low)), self.clip(np.asarray(high)))
        narrower = replace(self, lower=lower, upper=upper)
        return narrower if (lower <= upper).all() and narrower._anchor.point is not None else self

    def part(self, free: Array) -> "Space":
        """Return the space of the `free` coordinates, while the others stay at the origin."""
        if free.all():
            return self
        fixed = self.rows[:, ~free] @ self.origin[~free]
        kept = np.count_nonzero(self.rows[:, free], axis=1) > 0
        return Space(
            lower=self.lower[free],
            upper=self.upper[free],
            increment=self.increment[free],
            origin=self.origin[free],
            rows=self.rows[np.ix_(kept, free)],
            least=(self.least - fixed)[kept],
            most=(self.most - fixed)[kept],
            texts=list(compress(self.texts, kept.tolist())),
            names=list(compress(self.names, free)),
        )

    def around(self, centre: Array, radius: Array) -> tuple[Array, Array]:
        """Return the lower and upper corners of the box `centre` ± `radius`, cut off at the bounds.

        It reaches at least one increment to each side.
        """
        radius = np.maximum(radius, self.increment)
        return np.maximum(centre - radius, self.lower), np.minimum(centre + radius, self.upper)

    def clip(self, x: Array) -> Array:
        """Return the nearest point within the bounds alone."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def project(self, x: Array, scale: Array | None = None) -> Array:
        """Return the nearest point within the bounds and constraints, ignoring the increments."""
        return self._mend_violations(x, self.clip(x), scale, self._project)

    def nearest(self, x: Array, scale: Array | None = None) -> Array:
        """Return the nearest allowed point, or very nearly. An allowed point changes only by its rounding error."""
        if self.is_box:
            return self.clip(x)
        mend = self._search_near if self.stepped[self._tied].any() else self._project
        return self._mend_violations(x, self.clip(self._grid.snap(x)), scale, mend)

    def undo_float32(self, x: Array) -> Array:
        """Return the points x, with any that miss the space only by float32's rounding error moved into it."""
        near, size = self.nearest(x), np.abs(x)
        tied = size[..., self._tied]  # these make up for each other's errors
        size[..., self._tied] = self.scale[self._tied].clip(tied, tied.max(-1, keepdims=True, initial=0))
        is_forgiven = (np.abs(near - x) <= FLOAT32_ERROR * size).all(-1) & ~self.allows(x)
        return np.where(is_forgiven[..., None], near, x)

    def allows(self, x: Array) -> Array:
        """Return whether each point is in the space, (...). Rounding is forgiven: 0.1 + 0.2 ≤ 0.3."""
        inside = np.asarray(self._fits(x).all(-1))
        return inside & self._polytope.holds(x[..., self._tied]).all(-1) if self.has_constraints else inside

    def faults(self, x: Array) -> list[str]:
        """Return what one point violates, in words. The list is empty if the point is allowed."""
        found = []
        for i in np.flatnonzero(~self._fits(x)):
            fault = f"outside its bounds [{self.lower[i]:.15g}, {self.upper[i]:.15g}]"
            if self.lower[i] <= x[i] <= self.upper[i]:
                fault = f"not {self.origin[i]:.15g} plus a multiple of {self.increment[i]:.15g}"
            found.append(f"{self.names[i]} is {x[i]:.15g}, {fault}")
        if self.has_constraints:
            excess, _ = self._polytope.excess(x[self._tied])
            for side in np.flatnonzero(~self._polytope.holds(x[self._tied])):
                found.append(f"{self.texts[self._sides[side] % len(self.texts)]!r} fails by {excess[side]:g}")
        return found

    def conflict(self, key: str) -> str:
        """Return a message that says why no point is allowed, or "" if one is.

        `key` names the constraints.
        """
        return "" if self._anchor.point is not None else _describe_conflict(self, key)

    @cached_property
    def _grid(self) -> Grid:
        """The `Grid` of the values that the increments allow."""
        return Grid(self.origin, self.increment)

    @cached_property
    def _tied(self) -> Array:
        """The indices of the n tied coordinates, which are those that occur in a linear constraint.

        The others are clipped and rounded, each alone.
        """
        return np.flatnonzero(self.rows.any(0))

    @cached_property
    def _sides(self) -> Array:
        """The indices of the constraints' finite limits, in the array of `most` followed by `least`."""
        return np.flatnonzero(np.isfinite([self.most, self.least]))

    @cached_property
    def _polytope(self) -> Polytope:
        """The linear constraints as a `Polytope` of inequalities, over only the coordinates that occur in them."""
        normals = np.vstack([self.rows, -self.rows])[np.ix_(self._sides, self._tied)]
        limits = np.concatenate([self.most, -self.least])[self._sides]
        continuous = (~self.stepped & (self.lower < self.upper))[self._tied]
        return Polytope(normals, limits, continuous, self.scale[self._tied].clip(max=1))

    @cached_property
    def _search(self) -> GridSearch:
        """The `GridSearch` that finds allowed points on the increments, over the coordinates in constraints."""
        grid = Grid(self.origin[self._tied], self.increment[self._tied])
        return GridSearch(grid, self._polytope, self.lower[self._tied], self.upper[self._tied])

    @cached_property
    def _anchor(self) -> _Anchor:
        """The result of a search for one allowed point near the origin, which tells whether the space is empty."""
        start = self.clip(self._grid.snap(self.origin))[self._tied]
        if not self.has_constraints or self._polytope.holds(start).all():
            return _Anchor(start, True)
        return _Anchor(*self._search.nearest(start, self._balanced))

    @cached_property
    def _balanced(self) -> Array:
        """A scale (n,) for the coordinates in constraints that makes the constraints best conditioned, whatever the
        bounds.
        """
        sizes = np.abs(self._polytope.normals)
        lengths = self.scale[self._tied]
        for _ in range(20):  # Ruiz's equilibration
            scaled = sizes * lengths
            lengths = lengths / (scaled / scaled.max(1, keepdims=True)).max(0)
        return lengths

    def _fits(self, x: Array) -> Array:
        """Return a mask (..., d) of the coordinates that are within their bounds and on their increments."""
        return np.isfinite(x) & (self.lower <= x) & (x <= self.upper) & self._grid.holds(x)

    def _tied_scale(self, scale: Array | None) -> Array:
        """Return `scale` for the coordinates that occur in constraints, with the default where it is missing or not
        usable.
        """
        given = self.scale if scale is None else scale
        return np.where((given > 0) & (given < np.inf), given, self.scale)[self._tied]

    def _mend_violations(
        self, x: Array, near: Array, scale: Array | None, mend: Callable[[Array, Array], Array]
    ) -> Array:
        """Overwrite each point of `near` that violates a constraint with what `mend` makes of its point in x, and
        return `near`.

        A diverged point stays as it is.
        """
        if not self.has_constraints:
            return near
        with np.errstate(invalid="ignore", over="ignore"):
            violates = ~self._polytope.holds(near[..., self._tied], strictly=True).all(-1)
            for index in map(tuple, np.argwhere(violates)):
                target = np.where(np.isfinite(x[index]), x[index], near[index])[self._tied]
                if np.isfinite(target).all():
                    near[index][self._tied] = mend(target, self._tied_scale(scale))
        return near

    def _project(self, x: Array, lengths: Array) -> Array:
        """Project x, which holds only the coordinates that occur in constraints, onto the bounds and constraints."""
        bounds = self.lower[self._tied], self.upper[self._tied]
        point = self._polytope.project(x, *bounds, lengths)
        if point is None:  # the scale makes the constraints singular in floating point
            point = self._polytope.project(x, *bounds, self._balanced)
        return self._anchor_or_raise() if point is None else point

    def _search_near(self, x: Array, lengths: Array) -> Array:
        """Return an allowed point on the increments near x, in only the coordinates that occur in constraints."""
        point, _ = self._search.nearest(x, lengths)
        if point is None:
            point, _ = self._search.nearest(x, self._balanced)
        return self._anchor_or_raise() if point is None else point

    def _anchor_or_raise(self) -> Array:
        """Return the known allowed point, for when no nearer one is found, or raise if the space is empty."""
        if self._anchor.point is None:
            raise ZobenchError(_describe_conflict(self, "the constraints"))
        return self._anchor.point


def _describe_conflict(space: Space, key: str) -> str:
    """Return an error message that names only those constraints, bounds and increments that together leave no point."""
    for text in dict.fromkeys(space.texts):
        kept = np.array([each != text for each in space.texts])
        texts = tuple(each for each in space.texts if each != text)
        fewer = replace(
            space, rows=space.rows[kept], least=space.least[kept], most=space.most[kept], texts=texts
        )
        space = fewer if fewer._anchor.point is None else space
    message = f"no point satisfies {' and '.join(map(repr, dict.fromkeys(space.texts)))}"
    infinite = np.full(len(space.names), np.inf)
    continuous = replace(space, increment=0 * space.increment)
    if continuous._anchor.point is None:
        space = continuous
    unbounded = replace(space, lower=-infinite, upper=infinite)
    bounded = [i for i in space._tied if np.isfinite([space.lower[i], space.upper[i]]).any()]
    point, is_certain = unbounded._search.nearest(space.origin[space._tied], space._balanced, nodes=1)
    if bounded and (point is not None or not is_certain):
        message += " with " + ", ".join(
            f"{space.names[i]} in [{space.lower[i]:g}, {space.upper[i]:g}]" for i in bounded
        )
    if space is not continuous:
        message += " on the increments from x0" + (
            "" if space._anchor.is_certain else ", as far as a long search can tell"
        )
    return f"{message}. Loosen one of these, or take it out of {key}."
