"""The shape of the probes, and the coordinates u in which that shape is round."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from zobench.core.arrays import Array
from zobench.core.saving import saveable
from zobench.space.space import Space

ROOM = 0.7  # of the way to a bound, for a probe or a step: a loss often rises without end there
_NEAR = 2  # the squared distance at which a row counts half
_MOST_CONDITION = 1e7  # of `turn`, beyond which only the radii change
_LOOSE = 100  # bounds that span so many times a coordinate's size do not give it a scale


@saveable
@dataclass(frozen=True, eq=False)
class Frame:
    """The centre and the shape of the probes (the search's trial points): a probe is centre + radius · (turn @ u).

    u has variance 1 in each coordinate, and more along the ray. The ray leads from 0 through the centre, since
    prices, stocks or weights are often all too high or too low.
    """

    centre: Array  # (d,)
    radius: Array  # (d,); 0 where a coordinate is fixed
    turn: Array | None  # (d, d) with rows of length 1, in few dimensions
    stretch: float  # the probes' further standard deviation along the ray, as a share of the centre

    def to_offsets(self, u: Array) -> Array:
        """Convert points in u, the coordinates in which the probes are round, into offsets in x from the centre."""
        return self.radius * (u if self.turn is None else u @ self.turn.T)

    def to_u(self, offsets: Array) -> Array:
        """Convert offsets in x from the centre, (..., d), into u, the coordinates in which the probes are round."""
        scaled = offsets * self._inverse_radius
        return scaled if self.turn is None else scaled @ self._inverse_turn.T

    def slope_in_x(self, slope: Array) -> Array:
        """Convert a gradient in the frame's scaled coordinates u into a gradient in x."""
        return self._inverse_radius * (slope if self.turn is None else slope @ self._inverse_turn)

    @cached_property
    def _inverse_radius(self) -> Array:
        """1 / radius for each coordinate, or 0 where the coordinate is fixed."""
        return 1 / np.where(self.radius > 0, self.radius, np.inf)

    @cached_property
    def _inverse_turn(self) -> Array:
        """The inverse of `turn`, the matrix that correlates the probes' coordinates."""
        assert self.turn is not None
        return np.linalg.inv(self.turn)

    @cached_property
    def ray(self) -> tuple[Array, float]:
        """The unit vector in u of the line from 0 through the centre, and the probes' standard deviation along that
        line.
        """
        u = self.to_u(self.centre)
        length = float(np.linalg.norm(u))
        return u / (length or 1), float(np.hypot(1, self.stretch * length))

    def squared_distances(self, u: Array) -> Array:
        """Return the squared distances of u from the centre, scaled to be 1 for a typical probe."""
        ray, along = self.ray
        return (np.vecdot(u, u) - (u @ ray) ** 2 * (1 - along**-2)).clip(0) / u.shape[-1]

    def squared_reach(self, u: Array) -> Array:
        """Return the squared distances of u from the centre, scaled to be 1 for a longer than typical probe.

        In few dimensions their lengths vary more.
        """
        return self.squared_distances(u) * u.shape[-1] / (u.shape[-1] + 2)

    def nearness(self, u: Array) -> Array:
        """Return the weight in the fit of rows at u, which falls from 1 at the centre to 0 far from it.

        It follows from the point alone, so that the mean stays unbiased.
        """
        return 1 / (1 + (self.squared_reach(u) / _NEAR).clip(max=1e9) ** 4)

    def probes(self, pairs: int, space: Space, rng: np.random.Generator) -> Array:
        """Draw random pairs of trial points, (2, pairs, d), mirrored about the centre unless a bound squeezes them.

        Entries near ±1 smooth F least for their variance. The lengths vary, which tells a slope from a cubic.
        """
        d = len(self.centre)
        uniform, lengths = rng.uniform(-1, 1, (pairs, d + 1)), rng.uniform(1 / d, 2 - 1 / d, (pairs, 1))
        # |uniform|^¼ has the mean square 1 / 1.5. The last column is the move along the ray.
        u = np.sign(uniform) * np.abs(uniform) ** 0.25 * np.sqrt(1.5 * lengths)
        u = u[:, :d] + self.stretch * u[:, d:] * self.to_u(self.centre)
        equalities = space.rows[space.least == space.most] * self.radius
        if len(equalities):  # project the probes onto them
            normals = equalities if self.turn is None else equalities @ self.turn
            u -= u @ np.linalg.pinv(normals) @ normals
        offsets = np.multiply.outer([1, -1], self.to_offsets(u))
        room = ROOM * np.where(offsets > 0, space.upper - self.centre, self.centre - space.lower)
        is_squeezed = np.isfinite(room) & ~space.stepped
        room = np.where(is_squeezed, room, 1)
        return self.centre + np.where(is_squeezed, room * np.tanh(offsets / (room + 1e-300)), offsets)

    def reshape(self, axes: Array | None, factors: Array) -> Self:
        """Return a frame whose probes are wider by `factors` along `axes`, or else along the coordinates."""
        if axes is None:
            return replace(self, radius=self.radius * factors)
        turn = self.turn @ (axes * factors) @ axes.T
        lengths = np.linalg.norm(turn, axis=1)
        if np.linalg.cond(turn / lengths[:, None]) > _MOST_CONDITION:  # as where F is flat along a diagonal
            return replace(self, radius=self.radius * lengths)
        return replace(self, radius=self.radius * lengths, turn=turn / lengths[:, None])

    def move_to(self, centre: Array, space: Space) -> Self:
        """Return a copy of the frame around `centre`, with the radii rescaled as the coordinates' sizes change.

        Each radius follows its coordinate, once that is larger than the probes, unless bounds give it a size.
        """
        before, after = (np.abs(x) + 2 * self.radius for x in (self.centre, centre))
        growth = np.where(space.span < _LOOSE * after, 1, after / (before + 1e-300))
        return replace(self, centre=centre, radius=self.radius * growth)
