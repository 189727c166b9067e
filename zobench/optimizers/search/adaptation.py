"""How the probes' width and shape follow the model."""

from dataclasses import replace

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.search.frame import Frame
from zobench.optimizers.search.model import LocalModel
from zobench.space.space import Space

_FIRST_RADIUS = 0.38  # of each coordinate's scale, in one dimension
_MOST_STRETCH, _LIVE_SHARE = 0.5, 0.15  # of the centre
_MOST_TURNED = 12  # dimensions in which the pairs of coordinates have terms
_WIDTH_RATE, _SHAPE_RATE = 0.25, 0.2  # of a step, in logarithms


def space_of(run: Run) -> Space:
    return run.space or Space.unbounded(run.x0.shape[1])


def first_frame(run: Run, unit: Array) -> Frame:
    d = len(unit)
    turn = np.eye(d) if 1 < d <= _MOST_TURNED else None
    frame = Frame(run.start[0], _FIRST_RADIUS * unit / d**0.25, turn, _MOST_STRETCH * (d > 2))
    return limited(frame.moved(run.x0[0], space_of(run)), run, unit)


def limited(frame: Frame, run: Run, unit: Array) -> Frame:
    """The probes fit between the bounds, reach the next increment, and in a live run stay near."""
    space, size = space_of(run), np.abs(frame.centre)
    most = np.minimum(space.span / 2.5, np.maximum(4 * unit.max(), size))
    if run.world.live:
        most = np.minimum(most, _LIVE_SHARE * np.where(run.start[0] > 0, size, unit))
    least = np.maximum(0.6 * space.increment, 1e-9 * np.maximum(size, 1e-9 * unit))
    radius = np.minimum(np.where(frame.radius > 0, frame.radius, _FIRST_RADIUS * unit), most)
    stretch = min(frame.stretch, _LIVE_SHARE if run.world.live else _MOST_STRETCH)
    return replace(frame, radius=np.maximum(radius, least) * (space.span > 0), stretch=stretch)


def adapted(model: LocalModel, x: Array, space: Space) -> Frame:
    """Centred on x. The shape moves towards the inverse root of the Hessian."""
    frame, quadratic, (ray, along) = model.frame, model.quadratic, model.frame.ray
    bends, is_free = quadratic.bends - quadratic.damping, (frame.radius > 0) | (quadratic.axes is not None)
    widening, typical = _widening(model, x), np.exp(np.log(bends[is_free]).mean())
    # The ray may add as much to the probes' losses as a quarter of the coordinates.
    ray_bend = max(ray @ quadratic.times(ray) * along**2, 1e-9) / (len(x) / 4)
    factors = widening * (np.r_[ray_bend, bends] / typical).clip(0.1, 10) ** -_SHAPE_RATE
    reshaped = frame.moved(x, space).reshaped(quadratic.axes, factors[1:])
    radius = reshaped.radius
    if widening < 1:  # those at one increment cannot shrink, so the others need not make up for it
        radius = np.where(space.stepped, np.minimum(radius, widening * frame.radius), radius)
    stretching = factors[0] if model.favours_ray else min(factors[0], 0.7)
    return replace(reshaped, radius=radius, stretch=frame.stretch * stretching)


def _widening(model: LocalModel, x: Array) -> float:
    """Wider while the slope's variance outweighs its bias, and after a long move.

    The variance falls with the width², less what the noise gains and the signal loses. The bias² grows with the width⁴.
    """
    frame, variance, bias = model.frame, model.slope_variance, 1.3 * model.slope_bias
    benefit = max(-1, 1 - 3 * model.noise_power - 2 * model.flattening)
    balance = (benefit * variance - bias) / (variance + bias + 1e-300)
    length = np.sqrt(frame.distances(frame.inward(x - frame.centre)))
    return float(np.exp(_WIDTH_RATE * min(1, balance + length)))
