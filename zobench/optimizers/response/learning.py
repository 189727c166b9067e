"""One step's work: fit the models, let the observed losses judge them, and move."""

from typing import NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.optimizers.response import shrinkage
from zobench.optimizers.response.expected import Correction, Expected, stratified
from zobench.optimizers.response.family import Data, Family
from zobench.optimizers.response.seen import PAST, Seen
from zobench.optimizers.response.state import ResponseState
from zobench.optimizers.response.step import StandIn

_TRUST = 1.5  # the longest step, in radii
_SHORT_STEP = 0.3  # in radii; after a shorter one, the derivatives are not taken again
_WIDEST = 0.7  # radius, as a share of the size of its coordinate
_CLEAR = 10.0  # twice the log likelihood ratio that counts as clear
_STRIKES, _MOST_ROWS, _RECENT = 3, 6000, 0.6
_LEAPS = (11, 16)  # the steps that look for another valley


class Fit(NamedTuple):
    name: str  # of its family
    model: Family
    window: Seen
    data: Data
    centre: Array  # with the radius, what the models measure x in
    radius: Array


def _window(seen: Seen, centre: Array, radius: Array) -> Seen:
    """What a model is fitted to: the latest 60%, whatever lies near, and a history until it is outnumbered."""
    is_past, latest = seen.steps == PAST, seen.steps.max()
    distance = np.abs(np.nan_to_num((seen.x - centre) / radius)).max(axis=1)
    is_recent = seen.steps >= (0 if latest < 4 else (1 - _RECENT) * latest)
    chosen = is_recent | (distance <= 2.5) | (is_past & (is_past.sum() >= (~is_past).sum()))
    return seen.rows(np.flatnonzero(chosen)[-_MOST_ROWS:])


def fitted(seen: Seen, state: ResponseState, families: dict[str, type[Family]], owners: Array | None) -> Fit:
    centre, radius = state.x[0], state.radius
    window = _window(seen, centre, radius)
    y = np.nan_to_num((window.x - centre) / radius)
    z = shrinkage.effects(np.nan_to_num((seen.x - centre) / radius), seen.draws, seen.steps)
    owners = shrinkage.owners_of(z) if owners is None else owners
    level = np.log((radius + 1e-300) / (np.abs(centre) + 0.1 * state.unit + 1e-300)).clip(-5, 3)
    data = Data(y, window.draws, owners, z[np.arange(len(z)), owners], level)
    models = {name: family.fit(data) for name, family in families.items()}
    # The first family, unless another fits clearly better.
    means = [model.mean(y) for model in models.values()]
    sd = next(iter(models.values())).sd(np.mean(means, axis=0))
    first, *others = ((((data.draws - mean) / sd) ** 2).clip(max=25).sum() for mean in means)
    name = list(models)[np.argmin([first, *(1.03 * error + _CLEAR for error in others)])]
    return Fit(name, models[name], window, data, centre, radius)


def judged(expected: Expected, fit: Fit, activity: Array) -> tuple[Correction, bool]:
    """What the observed losses add to the model's near the centre, and whether that dwarfs the model itself."""
    y, d, k = fit.data.y, fit.data.y.shape[1], fit.data.draws.shape[1]
    u = stratified(run := expected.run, 32, k)
    residuals = (fit.window.losses - expected.at(y))[:, None]
    residuals, parts, evidence = residuals - residuals.mean(), list[Array](), 0.0
    for features in (y - y.mean(axis=0), y**2 - (y**2).mean(axis=0)):
        slopes, support = shrinkage.shrunk_regression(features * activity, residuals, 6)
        slopes = slopes * activity[:, None]
        residuals, parts, evidence = (
            residuals - features @ slopes,
            [*parts, slopes[:, 0]],
            max(evidence, support),
        )
    signs = np.where(run.rng.uniform(4, d)[0] < 0.5, -1.0, 1.0)
    values = expected.at(np.vstack([0 * y[:1], signs, -signs]), u)
    bend = np.abs(values[1:].mean() - values[0]) / d
    slope = np.sqrt(((values[1:5] - values[5:]) ** 2).mean() / (4 * d))
    is_dwarfed = (
        np.sqrt((parts[0] ** 2).mean()) > 1.5 * bend + slope / 2 or np.abs(parts[1].mean()) > bend + slope / 2
    )
    return Correction(*parts), bool(evidence > _CLEAR and is_dwarfed)


def step_to_return_to(seen: Seen) -> int | None:
    """If the latest step is clearly worse than a recent one. Probes count too, as centres are few."""
    latest, steps = seen.steps.max(), [step for step in np.unique(seen.steps) if step > 0]
    losses = {step: seen.losses[seen.steps == step] for step in steps}
    if len(steps) < 3 or latest not in losses:
        return None
    variances = [values.var() * len(values) / max(1, len(values) - 1) for values in losses.values()]
    best = min(steps[-6:-1], key=lambda step: losses[step].mean())
    now, then = seen.at_centre(latest), seen.at_centre(best)
    if not len(now) or not len(then):
        return None
    rise = losses[latest].mean() - losses[best].mean()
    is_clear = rise > 4.5 * np.sqrt(np.mean(variances[-5:]) * 2 / len(losses[latest]))
    return int(best) if is_clear and now.mean() - then.mean() > rise / 2 else None


def least_radius(run: Run) -> Array | float:
    """Rounding to the increments must not make a probe vanish."""
    return run.space.increment if run.space else 0.0


def move(state: ResponseState, run: Run, seen: Seen, fit: Fit) -> bool:
    """Take the step and set the next radius. False if the model has misled too often."""
    centre, radius, name, model = fit.centre, fit.radius, fit.name, fit.model
    assert state.like is not None
    expected = Expected(run, model, centre, radius, state.like)
    correction, misleads = judged(expected, fit, model.activity(len(centre)))
    back = step_to_return_to(seen)
    state.strikes = max(0.0, state.strikes + (1 if misleads or back else -0.5))
    if state.strikes >= _STRIKES:
        return False
    state.trust = min(1.0, state.trust * (0.6 if back else 0.85 if misleads else 1.05))
    y, unit = 0 * centre, state.unit
    if back:
        state.x = run.project(seen.centre(back))
    else:
        low, high = y - _TRUST, y + _TRUST
        if (is_past := fit.window.steps == PAST).sum() > len(centre):  # a history has been over that ground
            low = np.minimum(low, fit.data.y[is_past].min(axis=0))
            high = np.maximum(high, fit.data.y[is_past].max(axis=0))
        fading = model.fading(len(y))
        low, high = np.where(fading < 0, 0, low), np.where(fading > 0, 0, high)
        if run.space:
            low, high = (
                np.nan_to_num((run.space.clip(centre + radius * side) - centre) / radius)
                for side in (low, high)
            )
        k = seen.draws.shape[1]  # the calls of f grow as the root of the samples
        u = stratified(run, int(np.clip(120 * np.sqrt(len(fit.data.y)) / (len(y) + k), 32, 1000)), k)
        for _ in range(2):
            y = StandIn(expected, correction, fit.data.owners, y, u).step(low, high)
            if np.sqrt(np.mean(y**2)) < _SHORT_STEP:
                break
        steps = len(np.unique(seen.steps))
        if np.abs(y).max() < _TRUST / 3 and steps > 10:
            y = y / 2  # near the end of its way, half a step averages the errors of two fits
        # A linear mean can be trusted far, if nothing speaks against it.
        is_linear = name == "reals" and state.trust == 1 and not correction.slope.any()
        if steps in _LEAPS and is_linear and len(fit.data.y) > 4 * len(y):
            y = expected.leap(
                y, np.nan_to_num(2 * (np.abs(centre) + unit) / radius), stratified(run, 32, k), correction
            )
        if run.space and run.space.texts:
            # Rounding a coarse coordinate frees some of a constraint, or takes some, so the others move again.
            is_coarse = (run.space.increment >= radius / 2) & run.space.stepped
            if is_coarse.any() and not is_coarse.all():
                y = np.nan_to_num((run.nearest(centre + radius * y) - centre) / radius)
                low, high = (
                    np.where(is_coarse, y, np.minimum(low, y)),
                    np.where(is_coarse, y, np.maximum(high, y)),
                )
                y = StandIn(expected, correction, fit.data.owners, y, u).least(low, high)
        state.x = run.project(centre + radius * y)[None]
    # The radius shrinks as samples add up, so that a model of the wrong shape ends up right near the centre.
    narrowing = state.trust * max(1, len(seen.x) / 100) ** -0.12
    wanted = model.radii(len(y)) * narrowing
    wanted = np.where((np.abs(y) > 0.95 * _TRUST) & (name == "reals"), np.maximum(wanted, 1.5), wanted)
    widest = _WIDEST * narrowing * np.maximum(unit, np.abs(state.x[0]))
    if run.space:  # a response often bends sharply at a bound
        free = np.minimum(state.x[0] - run.space.lower, run.space.upper - state.x[0]) * narrowing
        widest = np.minimum(np.maximum(free, widest / 4), widest)
    state.radius = np.maximum(np.minimum(radius * wanted.clip(0.5, 1.6), widest), least_radius(run))
    return True
