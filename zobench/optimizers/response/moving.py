"""After a fit: move the centre to where the expected loss is lower, and set the next radius."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.response.draw_table import PAST, DrawTable
from zobench.optimizers.response.expected_loss import Correction, ExpectedLoss, latin_hypercube
from zobench.optimizers.response.local_quadratic import LocalQuadratic
from zobench.optimizers.response.model_check import fit_correction, step_to_return_to
from zobench.optimizers.response.model_choice import Fit
from zobench.optimizers.response.state import ResponseState

# A step in which the model misleads is a strike, and any other takes back part of one.
_MOST_STRIKES, _STRIKE_FORGIVEN = 3, 0.5
# The factors on `state.trust` after a return to an earlier centre, a misleading fit and a sound one.
_TRUST_AFTER_RETURN, _TRUST_AFTER_MISFIT, _TRUST_AFTER_SUCCESS = 0.6, 0.85, 1.05

_LONGEST_STEP = 1.5  # in radii
_SHORT_STEP = 0.3  # in radii; after a shorter one, the derivatives are not taken again
_MOST_QUADRATICS = 2  # in one move
_HALVING_AFTER = 10  # steps; from then on, small moves are halved
_CALLS_PER_ROOT_SAMPLE = 120  # the calls of f grow as the root of the samples
_LEAST_DRAWS, _MOST_DRAWS = 32, 1000  # from the model, for one expected loss

_VALLEY_STEPS = (11, 16)  # the steps that look for another valley
_VALLEY_SAMPLES = 4  # for each coordinate, that such a search needs
_VALLEY_REACH = 2  # as a multiple of the size of a coordinate

_WIDEST = 0.7  # radius, as a share of the size of its coordinate
_NARROWING_FROM = 100  # samples, beyond which the radius falls
_NARROWING_POWER = -0.12  # of the number of samples, by which it then falls
_LEAST_FACTOR, _MOST_FACTOR = 0.5, 1.6  # by which a radius changes in one step
_FULL_STEP_FACTOR = 1.5  # on the radius of a linear model's coordinate that has moved as far as it may


def move(state: ResponseState, run: Run, seen: DrawTable, fit: Fit) -> bool:
    """Move the centre in `state` towards a lower loss, set the next probing radius, and return True; or return False
    without moving if the model has been wrong too often.

    It also updates `state.trust` and `state.strikes`.
    """
    assert state.like is not None
    expected = ExpectedLoss(run, fit.model, fit.centre, fit.radius, state.like)
    correction, misleads = fit_correction(expected, fit)
    better_step = step_to_return_to(seen)
    state.strikes = max(0.0, state.strikes + (1 if misleads or better_step else -_STRIKE_FORGIVEN))
    if state.strikes >= _MOST_STRIKES:
        return False
    if better_step:
        state.trust *= _TRUST_AFTER_RETURN
        y = np.zeros_like(fit.centre)
        state.x = run.project(seen.centre(better_step))
    else:
        state.trust = min(1.0, state.trust * (_TRUST_AFTER_MISFIT if misleads else _TRUST_AFTER_SUCCESS))
        y = _next_centre(state, expected, correction, fit, steps=len(np.unique(seen.steps)))
        state.x = run.project(fit.centre + fit.radius * y)[None]
    state.radius = _next_radius(state, run, fit, y, samples=len(seen.x))
    return True


def least_radius(run: Run) -> Array | float:
    """Return the smallest useful probing radius: the spacing of each coordinate's allowed values, or 0.

    Rounding to those values could make a shorter probe vanish.
    """
    return run.space.increment if run.space else 0.0


def _next_centre(
    state: ResponseState, expected: ExpectedLoss, correction: Correction, fit: Fit, steps: int
) -> Array:
    """Return the move from the centre, (d,), in radii, that lowers the model's corrected expected loss.

    `steps` counts the steps so far.
    """
    run, centre, radius = expected.run, fit.centre, fit.radius
    n, d = fit.data.y.shape
    k = fit.data.draws.shape[1]
    low, high = _trust_region(run, fit)
    draws = int(np.clip(_CALLS_PER_ROOT_SAMPLE * np.sqrt(n) / (d + k), _LEAST_DRAWS, _MOST_DRAWS))
    u = latin_hypercube(run, draws, k)

    y = 0 * centre
    for _ in range(_MOST_QUADRATICS):
        y = LocalQuadratic(expected, correction, fit.data.owners, y, u).step(low, high)
        if np.sqrt(np.mean(y**2)) < _SHORT_STEP:
            break
    if np.abs(y).max() < _LONGEST_STEP / 3 and steps > _HALVING_AFTER:
        y = y / 2  # near the end of its way, half a step averages the errors of two fits

    # A linear mean can be trusted far, if nothing speaks against it.
    is_linear = fit.name == "reals" and state.trust == 1 and not correction.slope.any()
    if steps in _VALLEY_STEPS and is_linear and n > _VALLEY_SAMPLES * d:
        reach = np.nan_to_num(_VALLEY_REACH * (np.abs(centre) + state.unit) / radius)
        y = expected.better_valley(y, reach, latin_hypercube(run, _LEAST_DRAWS, k), correction)

    if run.space and run.space.has_constraints:
        # Rounding a coarse coordinate frees some of a constraint, or takes some, so the others move again.
        is_coarse = (run.space.increment >= radius / 2) & run.space.stepped
        if is_coarse.any() and not is_coarse.all():
            y = np.nan_to_num((run.nearest(centre + radius * y) - centre) / radius)
            low = np.where(is_coarse, y, np.minimum(low, y))
            high = np.where(is_coarse, y, np.maximum(high, y))
            y = LocalQuadratic(expected, correction, fit.data.owners, y, u).minimizer(low, high)
    return y


def _trust_region(run: Run, fit: Fit) -> tuple[Array, Array]:
    """Return the lower and upper corner of the box that a step stays in, in radii from the centre."""
    centre, radius, d = fit.centre, fit.radius, len(fit.centre)
    low, high = np.full(d, -_LONGEST_STEP), np.full(d, _LONGEST_STEP)
    is_past = fit.window.steps == PAST
    if is_past.sum() > d:  # a history has been over that ground
        low = np.minimum(low, fit.data.y[is_past].min(axis=0))
        high = np.maximum(high, fit.data.y[is_past].max(axis=0))
    blocked = fit.model.blocked_sides(d)
    low, high = np.where(blocked < 0, 0, low), np.where(blocked > 0, 0, high)
    if run.space:
        low = np.nan_to_num((run.space.clip(centre + radius * low) - centre) / radius)
        high = np.nan_to_num((run.space.clip(centre + radius * high) - centre) / radius)
    return low, high


def _next_radius(state: ResponseState, run: Run, fit: Fit, y: Array, samples: int) -> Array:
    """Return the next probing radius, (d,), for the new centre `state.x`, which was reached by a move of `y` radii.

    It shrinks as samples add up, so that a model of the wrong shape ends up right near the centre.
    """
    narrowing = state.trust * max(1, samples / _NARROWING_FROM) ** _NARROWING_POWER
    factor = fit.model.radii(len(y)) * narrowing
    if fit.name == "reals":
        is_full_step = np.abs(y) > 0.95 * _LONGEST_STEP
        factor = np.where(is_full_step, np.maximum(factor, _FULL_STEP_FACTOR), factor)
    widest = _WIDEST * narrowing * np.maximum(state.unit, np.abs(state.x[0]))
    if run.space:  # a response often bends sharply at a bound
        room = np.minimum(state.x[0] - run.space.lower, run.space.upper - state.x[0]) * narrowing
        widest = np.minimum(np.maximum(room, widest / 4), widest)
    wanted = fit.radius * factor.clip(_LEAST_FACTOR, _MOST_FACTOR)
    return np.maximum(np.minimum(wanted, widest), least_radius(run))
