"""How the probes' width and shape follow the model."""

from dataclasses import replace

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.repeats import Repeats
from zobench.optimizers.search.frame import ROOM, Frame
from zobench.optimizers.search.model import Model
from zobench.space.space import Space

_FIRST_RADIUS = 0.4  # of each coordinate's scale, in one dimension
_MOST_STRETCH, _LIVE_SHARE = 0.5, 0.15  # of the centre
_MOST_TURNED = 12  # dimensions in which the pairs of coordinates have terms
_RATE = 0.2  # the power of a curvature by which a step changes the shape
_TRUSTED = 0.01  # a quadratic is believed once the slope's variance is this share of its squared curvature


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
    most = np.minimum(space.span / 2.5, np.maximum(3 * unit.max(), size))
    if run.world.live:
        most = np.minimum(most, _LIVE_SHARE * np.where(run.start[0] > 0, size, unit))
    least = np.maximum(0.6 * space.increment, 1e-9 * np.maximum(size, 1e-9 * unit))
    radius = np.minimum(np.where(frame.radius > 0, frame.radius, _FIRST_RADIUS * unit), most)
    stretch = min(frame.stretch, _LIVE_SHARE if run.world.live else _MOST_STRETCH)
    return replace(frame, radius=np.maximum(radius, least) * (space.span > 0), stretch=stretch)


def adapted(model: Model, x: Array, run: Run, sizes: Array | None) -> Frame:
    """Centred on x. The shape moves towards the inverse root of the Hessian.

    `sizes`: of each coordinate, beyond which F is presumed to be no quadratic until the losses show that it is.
    """
    frame, quadratic, space, d = model.frame, model.quadratic, space_of(run), len(x)
    bends, is_free = quadratic.bends - quadratic.damping, (frame.radius > 0) | (quadratic.axes is not None)
    widths = np.zeros(d) if sizes is None else (frame.radius / sizes) ** 2
    widening = _widening(model, frame.inward(x - frame.centre), run, float(np.nanmean(widths)))
    if sizes is not None and quadratic.axes is None:  # among many, each one's own bend is known badly
        bends = bends + np.median(bends) * widths / np.median(widths[is_free])
    typical = np.exp(np.log(bends[is_free]).mean())
    # The ray may add as much to the probes' losses as a quarter of the coordinates.
    ray, along = frame.ray
    ray_bend = max(ray @ quadratic.times(ray) * along**2, 1e-9) / (d / 4)
    factors = widening * (np.r_[ray_bend, bends] / typical).clip(0.1, 10) ** -_RATE
    reshaped = frame.moved(x, space).reshaped(quadratic.axes, factors[1:])
    radius = reshaped.radius
    if widening < 1:  # those at one increment cannot shrink, so the others need not make up for it
        radius = np.where(space.stepped, np.minimum(radius, widening * frame.radius), radius)
    if model.flattening:  # probes that a near bound makes lopsided shrink, but so that x can still land on it
        room = np.minimum(x - space.lower, space.upper - x)
        radius = radius * np.where((radius > 1.5 * room) & (room > radius / 10), ROOM, 1)
    return replace(reshaped, radius=radius, stretch=frame.stretch * factors[0])


def _widening(model: Model, move: Array, run: Run, width: float) -> float:
    """Wider while the slope's variance outweighs its bias, and after a long move.

    A long tail hides the bias, so then it is taken to grow with the `width`, unless the quadratic is believed.
    """
    quadratic = model.quadratic
    variance = model.slope_variance * min(1, 2 * run.spent / run.budget)  # as it will be at the end
    doubt = variance / (len(move) * np.mean(quadratic.bends - quadratic.damping) ** 2)
    bias = 2 * model.slope_bias + width * model.tail * variance * doubt / (doubt**2 + _TRUSTED**2)
    length = float(np.sqrt(model.frame.distances(move)))
    travel = (
        (quadratic.times(move) ** 2).sum() / 20 * (length > 0.05)
    )  # on the way, a slope need not be exact
    # Wider probes lessen the variance only if the signal grows faster than the noise.
    benefit = max(-1, 2 * (_noise_share(model, run) - model.flattening) - 1)
    balance = (benefit * variance + travel - bias) / (variance + travel + bias + 1e-300)
    return float(np.exp(min(1, balance + length) / 4))


def _noise_share(model: Model, run: Run) -> float:
    """How much of the residuals the narrowest probes would have too. One standard error speaks for more."""
    is_usual = model.excess == 0
    repeats = Repeats(model.rows.points[is_usual], model.rows.losses[is_usual])
    if repeats.are_exact:
        return 0.0
    ratio = (repeats.squares(model.y[is_usual]) / model.noise + 2) / (repeats.count + 2)
    return float(min(1, (1 / ratio if run.is_common else ratio) * (1 + np.sqrt(2 / (repeats.count + 2)))))
