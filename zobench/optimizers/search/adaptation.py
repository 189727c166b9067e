"""How the probes' width and shape follow the model."""

from dataclasses import replace

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.search.frame import Frame
from zobench.optimizers.search.model import LocalModel
from zobench.space.space import Space

_FIRST_RADIUS = 0.38  # of each coordinate's scale, in one dimension
_MOST_STRETCH = 0.5  # of the centre
_LIVE_SHARE = 0.15  # of the centre: the most radius and stretch in a live run
_RADII_IN_SPAN = 2.5  # so many radii fit between the bounds
_MOST_RADIUS = 4  # times the largest scale, unless the centre is larger
_LEAST_RADIUS = 0.6  # of an increment, so that a probe is rounded to the next one
_RAY_SHARE = 0.25  # the ray may add as much to the probes' losses as this share of the coordinates
_CURVATURE_RATIOS = 0.1, 10  # to the typical curvature, beyond which the shape changes no faster
_RAY_DECAY = 0.7  # of the stretch in each step, while the model does not favour the ray
_BIAS_WEIGHT = 1.3  # of the slope's squared bias against its variance
_NOISE_COST, _FLATTENING_COST = 3, 2  # what a unit of each takes from the benefit of wider probes
_MOST_TURNED = 12  # dimensions in which the pairs of coordinates have terms
_WIDTH_RATE, _SHAPE_RATE = 0.25, 0.2  # of a step, in logarithms


def space_of(run: Run) -> Space:
    """Return the run's space, or an unbounded one if it has none."""
    return run.space or Space.unbounded(run.x0.shape[1])


def first_frame(run: Run, unit: Array) -> Frame:
    """Return the centre and the shape of the search's first probes (trial points), around this phase's start.

    `unit` is each coordinate's scale, (d,).
    """
    d = len(unit)
    turn = np.eye(d) if 1 < d <= _MOST_TURNED else None
    stretch = _MOST_STRETCH if d > 2 else 0.0
    frame = Frame(run.start[0], _FIRST_RADIUS * unit / d**0.25, turn, stretch)
    return limit_frame(frame.move_to(run.x0[0], space_of(run)), run, unit)


def limit_frame(frame: Frame, run: Run, unit: Array) -> Frame:
    """Return a copy of `frame` whose probes are neither too wide for the bounds nor too narrow for the increments.

    The probes fit between the bounds, reach the next increment, and in a live run stay near.
    """
    space, size = space_of(run), np.abs(frame.centre)
    most = np.minimum(space.span / _RADII_IN_SPAN, np.maximum(_MOST_RADIUS * unit.max(), size))
    if run.live_settings.live:
        most = np.minimum(most, _LIVE_SHARE * np.where(run.start[0] > 0, size, unit))
    least = np.maximum(_LEAST_RADIUS * space.increment, 1e-9 * np.maximum(size, 1e-9 * unit))
    radius = np.minimum(np.where(frame.radius > 0, frame.radius, _FIRST_RADIUS * unit), most)
    stretch = min(frame.stretch, _LIVE_SHARE if run.live_settings.live else _MOST_STRETCH)
    return replace(frame, radius=np.maximum(radius, least) * (space.span > 0), stretch=stretch)


def adapt_frame(model: LocalModel, x: Array, space: Space) -> Frame:
    """Return the probes' next `Frame`: centred on x, with the width and the shape adapted to the fitted model.

    The shape moves towards the inverse root of the Hessian.
    """
    frame, quadratic = model.frame, model.quadratic
    ray, along = frame.ray
    curvatures = quadratic.curvatures - quadratic.damping
    is_free = (frame.radius > 0) | (quadratic.axes is not None)
    widening, typical = _width_factor(model, x), np.exp(np.log(curvatures[is_free]).mean())
    ray_curvature = max(ray @ quadratic.hessian_times(ray) * along**2, 1e-9) / (_RAY_SHARE * len(x))
    factors = widening * (np.r_[ray_curvature, curvatures] / typical).clip(*_CURVATURE_RATIOS) ** -_SHAPE_RATE
    ray_factor, axis_factors = factors[0], factors[1:]
    reshaped = frame.move_to(x, space).reshape(quadratic.axes, axis_factors)
    radius = reshaped.radius
    if widening < 1:  # those at one increment cannot shrink, so the others need not make up for it
        radius = np.where(space.stepped, np.minimum(radius, widening * frame.radius), radius)
    stretching = ray_factor if model.favours_ray else min(ray_factor, _RAY_DECAY)
    return replace(reshaped, radius=radius, stretch=frame.stretch * stretching)


def _width_factor(model: LocalModel, x: Array) -> float:
    """Return the factor by which to multiply the probes' width for the next step.

    It is above 1 while the slope's variance outweighs its bias, or after a long move. The variance falls with the
    width², less what the noise gains and the signal loses. The bias² grows with the width⁴.
    """
    frame, variance, bias = model.frame, model.slope_variance, _BIAS_WEIGHT * model.slope_bias
    benefit = max(-1, 1 - _NOISE_COST * model.noise_power - _FLATTENING_COST * model.flattening)
    balance = (benefit * variance - bias) / (variance + bias + 1e-300)
    length = np.sqrt(frame.squared_distances(frame.to_u(x - frame.centre)))
    return float(np.exp(_WIDTH_RATE * min(1, balance + length)))
