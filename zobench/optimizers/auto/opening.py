"""Finding a radius to begin with. x stays where it is meanwhile."""

import copy

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.auto import geometry, rounding
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import OPENING, PROBING, TINY, Losses, Search, mean, rms
from zobench.optimizers.scale import unit_of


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
    """A larger unit, where all of x₀ may be small by chance: half the range, or without one 1, as from 0."""
    half = (run.space.upper - run.space.lower) / 2 if run.space else np.inf
    unbounded = np.where(unit.max(axis=1, keepdims=True) < 1e-3, 1.0, unit)
    return np.where(np.isfinite(half), half, unbounded)


def doubtful(run: Run, unit: Array) -> Array:
    """Coordinates whose small unit may only mean that they start next to 0."""
    has_range = np.isfinite(run.space.upper - run.space.lower) if run.space else False
    is_dwarfed = (unit < unit.max(axis=1, keepdims=True) / 20) & ~np.asarray(has_range)
    return is_dwarfed | (unit < _plausible(run, unit))


def learn(search: Search, run: Run, losses: Losses, constants: Constants) -> None:
    focused, focus, radius = copy.copy(search), search.focus, search.radius
    _zoom(search, run, losses.odd, losses.lifts, constants)
    if not (is_focused := focus.max(axis=1, keepdims=True)).any():
        return
    _try_alone(focused, run, losses, constants)
    # If all coordinates were probed and none changes, that was an ordinary step.
    is_ordinary = ((focus | (radius == 0)) & (focused.radius == radius)).all(axis=1, keepdims=True)
    is_focused = is_focused & ~is_ordinary
    search.take(focused, is_focused)
    search.focus = focused.focus


def _try_alone(search: Search, run: Run, losses: Losses, constants: Constants) -> None:
    """Rule *alone*: doubtful coordinates are probed first, by themselves, and widened until they are felt.

    They leap tenfold, or by a share of the decades that are left. A leap that pushed x from a face to where it is
    clearly worse is taken back. If none is felt and the losses have risen, it is a plateau, and all are.
    """
    unit, before, focus = unit_of(run), search.radius, search.focus
    first, plausible = constants.first_radius * unit, _plausible(run, unit)
    widest = constants.first_radius * np.where(unit < plausible, plausible, unit.max(axis=1, keepdims=True))
    rise = mean(losses.centres) - search.best_level
    is_worse = rise > 3 * np.sqrt(search.noise)
    # Of so many tries none must be felt by chance, so the error of the few centres is kept out.
    felt = np.hypot(rms(losses.odd), rms(losses.lifts - mean(losses.lifts)))
    is_lost = (felt <= 3 * np.sqrt(search.common_noise) + 1e-140) & ~is_worse
    goes_on = is_lost & (focus & (before < widest)).any(axis=1, keepdims=True) & (run.spent < run.budget / 4)
    was_pushed = (search.x != search.best).any(axis=1, keepdims=True)
    has_risen = was_pushed & (rise + mean(losses.lifts) > 1.5 * np.sqrt(search.best_variance))
    factor = np.maximum(10, (widest / (before + TINY)) ** constants.leap)
    radius = np.select(
        [goes_on, is_worse, is_lost & has_risen],
        [np.minimum(factor * before, widest), before / 10, first],
        before,
    )
    search.radius = np.where(focus, np.maximum(radius, np.minimum(first, before)), before)
    search.unit = np.where(search.radius == before, search.unit, search.radius / constants.first_radius)
    search.focus = focus & goes_on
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
