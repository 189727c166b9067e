"""Finding a radius to begin with. x stays where it is meanwhile."""

import copy

import numpy as np

from zobench.compat.methods_0_2.auto import geometry
from zobench.compat.methods_0_2.auto.constants import Constants
from zobench.compat.methods_0_2.auto.search import OPENING, PROBING, Search, mean, rms
from zobench.compat.methods_0_2.method import Run
from zobench.core.arrays import Array


def begin(search: Search, run: Run, constants: Constants) -> None:
    """From the best point so far."""
    search.phase, search.steps, search.age = 0 * search.phase + OPENING, 0 * search.steps, 0 * search.age
    search.level, search.doubt, search.best_noise = search.best_level, search.best_doubt, search.noise
    _place(search, run, constants)


def _place(search: Search, run: Run, constants: Constants) -> None:
    search.x = search.best
    if run.box:
        geometry.keep_off_faces(search, run.box, 1.0, constants)
    search.average = search.x


def doubtful(run: Run, unit: Array) -> Array:
    """Coordinates whose small unit may only mean that they start next to 0."""
    has_range = np.isfinite(run.box.upper - run.box.lower) if run.box else False
    return (unit < unit.max(axis=1, keepdims=True) / 20) & ~np.asarray(has_range)


def learn(search: Search, run: Run, odd: Array, lifts: Array, constants: Constants) -> None:
    focused = copy.copy(search)
    _zoom(search, run, odd, lifts, constants)
    if (is_focused := focused.focus.max(axis=1, keepdims=True)).any():
        _try_alone(focused, run, odd, lifts, constants)
        search.take(focused, is_focused)


def _try_alone(search: Search, run: Run, odd: Array, lifts: Array, constants: Constants) -> None:
    """Rule *alone*: doubtful coordinates are probed first, by themselves, and widened until they are felt."""
    widest = search.radius.max(axis=1, keepdims=True)
    is_lost = np.hypot(rms(odd), rms(lifts)) <= 2 * np.sqrt(search.common_noise) + 1e-140
    search.focus = search.focus & is_lost & (search.radius < widest) & (run.spent < run.budget / 4)
    search.radius = np.where(search.focus, np.minimum(10 * search.radius, widest), search.radius)
    search.focus = search.focus & (search.radius < widest)
    _place(search, run, constants)


def _zoom(search: Search, run: Run, odd: Array, lifts: Array, constants: Constants) -> None:
    """Rule *zoom*: r is tripled while the probes are lost in the noise, and cut while they feel only curvature.

    Wider probes are kept only if they found a clear slope. Otherwise the noise is simply large, and a radius
    that rose above it would smooth the problem away.
    """
    d, first = search.x.shape[1], constants.first_radius * search.unit
    noise, slope, lift = np.sqrt(search.common_noise), rms(odd), mean(lifts)
    is_lost = np.hypot(slope, rms(lifts)) <= constants.lost * (noise + 1e-140)
    is_steep = lift > constants.steep * (slope + 2 * noise) * np.sqrt(max(1, d / 10))
    zoom = 1.0 * is_lost - is_steep
    widest = np.inf * (first + 1)
    if run.box:  # only a start on a face is pushed away from it
        free = geometry.room(search.best, run.box) / geometry.reach(search, constants)
        widest = np.where(free < first, (run.box.upper - run.box.lower) / 4, free)
    can_widen = (search.radius < 0.7 * widest).any(axis=1, keepdims=True)
    # A start at or near 0 may say nothing of the scale, so it gets more widenings.
    most = np.where(run.x0.any(axis=1, keepdims=True), 3, 14)
    is_hopeless = ~can_widen | ((search.steps >= most) & (search.radius.max(axis=1, keepdims=True) > 1))
    goes_on = (
        (zoom != 0) & (zoom * search.zoom >= 0) & ~(is_lost & is_hopeless) & (run.spent < run.budget / 2)
    )
    is_worth_it = (search.steps > 1) & ~is_lost & (slope > 2 * rms(lifts - lift))
    backs_off = ~goes_on & (search.zoom > 0) & ~is_worth_it
    narrower = np.maximum(~is_lost * search.radius / 9, first)
    zoomed = np.minimum(search.radius * 3.0 ** (zoom * goes_on), np.maximum(widest, search.radius))
    search.radius = np.where(backs_off, narrower, zoomed)
    search.zoom = np.where(goes_on | backs_off, zoom * goes_on + 2 * backs_off, 0)
    search.phase = np.where(goes_on, OPENING, PROBING)
    search.steps = (search.steps + 1) * goes_on
    search.unit = np.where(
        goes_on, search.unit, np.maximum(search.unit, search.radius / constants.first_radius)
    )
    _place(search, run, constants)
