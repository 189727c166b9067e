"""The move that lowers the model most, within the space and as far as the probes have seen."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import Risk
from zobench.optimizers.search.frame import ROOM, Frame
from zobench.space.space import Space

_TRUST = 0.6  # the longest step, as a share of a long probe
_AT_BOUND = 10  # a bound that is nearer than the radius over this may be reached
_LEAST_NEARNESS = 0.1  # of a grid point that the model may choose
_ITERATIONS = 50  # of L-BFGS-B
_MOST_TIED = 40  # dimensions in which constraints and increments enter the search for the step


class Quadratic(NamedTuple):
    """A convex model of the change in F: a quadratic in u.

    It is slope · u + Σ curvatures · (u @ axes)² / 2 + ray_curvature · (u · ray)² / 2.
    """

    slope: Array
    axes: Array | None  # None: the coordinates
    curvatures: Array
    ray: Array
    ray_curvature: float
    damping: float  # the part of each curvature that only shortens the step

    def hessian_times(self, u: Array) -> Array:
        """Return the Hessian's product with u."""
        return self._along_axes(u, self.curvatures) + self.ray_curvature * (u @ self.ray) * self.ray

    def newton_step(self) -> Array:
        """Return the u that minimises this quadratic: Newton's step, by Sherman and Morrison's formula."""
        step, ray = (self._along_axes(v, 1 / self.curvatures) for v in (-self.slope, self.ray))
        return step - ray * self.ray_curvature * (step @ self.ray) / (1 + self.ray_curvature * ray @ self.ray)

    def _along_axes(self, u: Array, factors: Array) -> Array:
        """Return u with its component along each axis multiplied by that axis's factor."""
        return factors * u if self.axes is None else self.axes @ (factors * (u @ self.axes))


def best_point(frame: Frame, model: Quadratic, risks: Sequence[Risk], space: Space) -> Array:
    """Return the next centre: the point in the space and the trust region that minimises `model` plus `risks`, the
    expected costs of rare large losses.

    The risks are in the model's units. The point may lie between increments.
    """
    rooms = np.array([frame.centre - space.lower, space.upper - frame.centre])
    rooms = np.where(space.stepped | (rooms < frame.radius / _AT_BOUND), rooms, ROOM * rooms)
    # In many dimensions a step as long as a probe could, along the ray alone, go far beyond all probes.
    down, up = np.minimum(rooms, np.hypot(2 * frame.radius, frame.stretch * frame.centre))
    move = frame.to_offsets(model.newton_step())
    if risks or space.has_constraints or (move < -down).any() or (move > up).any():
        move = _best_move_within(frame, model, risks, space, Bounds(-down, up))
    if (
        space.has_constraints and space.stepped.any()
    ):  # the finer coordinates take up what rounding the coarsest leaves
        steps = space.increment / np.where(frame.radius > 0, frame.radius, np.inf)
        is_coarse = steps > steps.max() / 2
        rounded = space.nearest(frame.centre + move, frame.radius) - frame.centre
        if not is_coarse.all() and not rounded[is_coarse].any():
            move = _best_move_within(frame, model, risks, space, Bounds(-down * ~is_coarse, up * ~is_coarse))
    length = float(np.sqrt(frame.squared_reach(frame.to_u(move))))
    return space.project(frame.centre + move * (_TRUST / max(length, _TRUST)), frame.radius)


def _best_move_within(
    frame: Frame, model: Quadratic, risks: Sequence[Risk], space: Space, box: Bounds
) -> Array:
    """Return the move in x, within `box` and the constraints, that minimises `model` plus the costs `risks`."""
    scale, size = (
        np.where(frame.radius > 0, frame.radius, 1),
        np.abs(model.slope).max() + model.curvatures.mean(),
    )

    def objective(steps: Array) -> tuple[float, Array]:
        """Return the model's value plus the costs of large losses, and the gradient, for a move in units of the probes'
        radii.
        """
        u = frame.to_u(scale * steps)
        bent = model.hessian_times(u)
        value, slope = (model.slope + bent / 2) @ u, frame.slope_in_x(model.slope + bent)
        for risk in risks:
            cost, its_slope = risk.with_gradient(frame.centre + scale * steps)
            value, slope = value + cost, slope + its_slope
        return value / size, slope * scale / size

    solver: dict[str, Any] = {"method": "L-BFGS-B", "options": {"maxiter": _ITERATIONS}}
    if space.has_constraints and len(scale) <= _MOST_TIED:
        lengths, at = np.linalg.norm(space.rows * scale, axis=1), space.rows @ frame.centre
        normals = space.rows * scale / lengths[:, None]
        lows, highs = (space.least - at) / lengths, (space.most - at) / lengths
        constraints = [LinearConstraint(*row) for row in zip(normals, lows, highs, strict=True)]
        solver = {"method": "SLSQP", "constraints": constraints}
    found = minimize(
        objective, 0 * scale, jac=True, bounds=Bounds(box.lb / scale, box.ub / scale), **solver
    ).x
    return np.nan_to_num(scale * found).clip(box.lb, box.ub)


def best_on_the_grid(frame: Frame, x: Array, value_at: Callable[[Array], Array], space: Space) -> Array:
    """Round x to an allowed point, and return that point or a neighbour one increment away, whichever has the least
    `value_at`.
    """
    nearest = space.nearest(x, frame.radius)
    if len(x) > _MOST_TIED:
        return nearest
    moves = np.diag(space.increment)[space.stepped]
    options = np.vstack([nearest, space.nearest(np.vstack([nearest + moves, nearest - moves]), frame.radius)])
    is_seen = frame.nearness(frame.to_u(options - frame.centre)) > _LEAST_NEARNESS
    return options[np.where(is_seen, value_at(options), np.inf).argmin()]
