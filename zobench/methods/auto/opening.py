"""Finding a radius to begin with. x stays where it is meanwhile."""

import copy

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.methods.auto import geometry, rounding
from zobench.methods.auto.constants import Constants
from zobench.methods.auto.search import OPENING, PROBING, TINY, Search, mean, rms


def begin(search: Search, run: Run, constants: Constants) -> None:
    """From the best point so far."""
    search.phase, search.steps, search.age = 0 * search.phase + OPENING, 0 * search.steps, 0 * search.age
    search.level, search.level_variance, search.best_noise = (
        search.best_level,
        search.best_variance,
        search.noise,
    )
    _place(search, run, constants)


def _place(search: Search, run: Run, constants: Constants) -> None:
    search.x = search.best
    if run.space:
        geometry.keep_off_faces(search, run.space, 1.0, constants)
    search.average = search.x


def _plausible(run: Run, unit: Array) -> Array:
    """The largest unit that a coordinate is likely to have: half its range, or else the largest of all units.

    Where even that is next to nothing, it is 1, as for a start at 0.
    """
    largest = unit.max(axis=1, keepdims=True)
    half = (run.space.upper - run.space.lower) / 2 if run.space else np.inf
    return np.where(np.isfinite(half), half, np.where(largest < 1e-3, 1.0, largest))


def doubtful(run: Run, unit: Array, constants: Constants) -> Array:
    """Coordinates whose small unit may only mean that they start next to 0."""
    has_range = np.isfinite(run.space.upper - run.space.lower) if run.space else False
    beside_others = (unit < unit.max(axis=1, keepdims=True) / 20) & ~np.asarray(has_range)
    by_itself = np.where(has_range, unit < _plausible(run, unit), unit < _plausible(run, unit) / 1000)
    return beside_others | (by_itself & (constants.leap > 0))


def learn(search: Search, run: Run, odd: Array, lifts: Array, centres: Array, constants: Constants) -> None:
    focused, focus = copy.copy(search), search.focus
    _zoom(search, run, odd, lifts, constants)
    if (is_focused := focus.max(axis=1, keepdims=True)).any():
        radius = focused.radius
        _try_alone(focused, run, odd, lifts, centres, constants)
        # If all were probed and felt, that was an ordinary step.
        is_ordinary = ((focus | (radius == 0)) & (focused.radius == radius)).all(axis=1, keepdims=True)
        search.take(focused, is_focused & ~(is_ordinary & (constants.leap > 0)))
        search.focus = focused.focus


def _try_alone(
    search: Search, run: Run, odd: Array, lifts: Array, centres: Array, constants: Constants
) -> None:
    """Rule *alone*: doubtful coordinates are probed first, by themselves, and widened until they are felt.

    They widen tenfold, or by a share of the way to the plausible unit if that is more. A leap that has pushed x
    from a face to where it is clearly worse is taken back.
    """
    leaps, noise, before = constants.leap > 0, np.sqrt(search.common_noise), search.radius
    plausible = constants.first_radius * _plausible(run, geometry.unit_of(run))
    widest = np.where(leaps, plausible, before.max(axis=1, keepdims=True))
    is_lost = np.hypot(rms(odd), rms(lifts)) <= np.where(leaps, 3, 2) * noise + 1e-140
    is_worse = leaps & (mean(centres) - search.best_level > 3 * np.sqrt(search.noise)) & search.focus
    search.focus = search.focus & is_lost & ~is_worse & (before < widest) & (run.spent < run.budget / 4)
    factor = np.maximum(10, (widest / (before + TINY)) ** constants.leap)
    search.radius = np.where(search.focus, np.minimum(factor * before, widest), before)
    first = constants.first_radius * geometry.unit_of(run)
    search.radius = np.where(is_worse, np.maximum(before / 10, np.minimum(first, before)), search.radius)
    search.unit = np.where(
        leaps & (search.radius != before), search.radius / constants.first_radius, search.unit
    )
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
    if run.space and run.space.stepped.any():
        is_fine = ~rounding.coarse(search, run.space, constants) & (search.radius > 0)
        is_steep = is_steep & is_fine.any(axis=1, keepdims=True)
    zoom = 1.0 * is_lost - is_steep
    widest = np.inf * (first + 1)
    if run.space:  # only a start on a face is pushed away from it
        box = geometry.walls(run.space, constants)
        free = geometry.room(search.best, box) / geometry.reach(constants)
        widest = np.where(free < first, (box.upper - box.lower) / 4, free)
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
