"""One round's work: fit the models, let the observed losses judge them, and move."""

from typing import NamedTuple

import numpy as np

from zobench.compat.methods_0_2.auto.geometry import room
from zobench.compat.methods_0_2.method import Run, State, X
from zobench.compat.methods_0_2.response import shrinkage
from zobench.compat.methods_0_2.response.expected import Correction, Expected, stratified
from zobench.compat.methods_0_2.response.family import Data, Family
from zobench.compat.methods_0_2.response.record import PAST, Record
from zobench.core.arrays import Array

_TRUST = 1.5  # the longest step, in radii
_WIDEST = 0.7  # radius, as a share of the size of its coordinate
_CLEAR = 10.0  # twice the log likelihood ratio that counts as clear
_STRIKES = 3
_LEAPS = (11, 16)  # the rounds that look for another valley


class Fit(NamedTuple):
    models: dict[str, Family]
    window: Record
    data: Data


def fitted(record: Record, state: State, families: dict[str, type[Family]], owners: Array | None) -> Fit:
    centre, radius = state[X][0], state["response/radius"]
    window = record.window(centre, radius)
    y = np.nan_to_num((window.x - centre) / radius)
    z = shrinkage.effects(np.nan_to_num((record.x - centre) / radius), record.draws, record.rounds)
    owners = shrinkage.owners_of(z) if owners is None else owners
    level = np.log((radius + 1e-300) / (np.abs(centre) + 0.1 * state["response/unit"] + 1e-300)).clip(-5, 3)
    data = Data(y, window.draws, owners, z[np.arange(len(z)), owners], level)
    return Fit({name: family.fit(data) for name, family in families.items()}, window, data)


def forecast(state: State, fit: Fit, centre: Array, radius: Array, points: Array) -> None:
    """Each family's means at the next round's points. `centre` and `radius` are those of the fit."""
    means = {
        name: model.mean(np.nan_to_num((points - centre) / radius)) for name, model in fit.models.items()
    }
    state["response/forecast_sd"] = next(iter(fit.models.values())).sd(np.mean(list(means.values()), axis=0))
    state |= {f"response/forecast/{name}": own for name, own in means.items()}


def score_forecasts(state: State, draws: Array, sound: Array) -> None:
    """The forecasts were made before these draws, so their errors are held out."""
    for key in [key for key in state if key.startswith("response/forecast/")]:
        means, name = state.pop(key), key.replace("forecast", "errors")
        if means.shape == draws.shape:
            errors = (((draws - means) / state["response/forecast_sd"])[sound] ** 2).clip(max=25).sum()
            state[name] = 0.8 * state.get(name, 0.0) + np.array(errors)


def chosen_family(state: State, names: list[str]) -> str:
    """The first, unless another has forecast clearly better."""
    errors = [float(state.get(f"response/errors/{name}", 0)) for name in names]
    return names[
        int(np.argmin([error * (1.03 if i else 1) + (_CLEAR if i else 0) for i, error in enumerate(errors)]))
    ]


def judged(expected: Expected, fit: Fit, run: Run) -> tuple[Correction, bool]:
    """What the observed losses add to the model's near the centre, and whether that dwarfs the model itself."""
    y, d, k = fit.data.y, fit.data.y.shape[1], fit.data.draws.shape[1]
    u, activity = stratified(run, 32, k), expected.model.activity(d)
    residuals = (fit.window.losses - expected.at(y))[:, None]
    residuals, parts, evidence = residuals - residuals.mean(), list[Array](), 0.0
    for features in (y - y.mean(axis=0), y**2 - (y**2).mean(axis=0)):
        slopes, own = shrinkage.shrunk_regression(features * activity, residuals, 6)
        slopes = slopes * activity[:, None]
        residuals, parts, evidence = residuals - features @ slopes, [*parts, slopes[:, 0]], max(evidence, own)
    signs = np.where(run.rng.uniform(4, d)[0] < 0.5, -1.0, 1.0)
    values = expected.at(np.vstack([0 * y[:1], signs, -signs]), u)
    bend = np.abs(values[1:].mean() - values[0]) / d
    slope = np.sqrt(((values[1:5] - values[5:]) ** 2).mean() / (4 * d))
    is_dwarfed = (
        np.sqrt((parts[0] ** 2).mean()) > 1.5 * bend + slope / 2 or np.abs(parts[1].mean()) > bend + slope / 2
    )
    return Correction(*parts), bool(evidence > _CLEAR and is_dwarfed)


def is_set_back(record: Record) -> int | None:
    """The round to go back to, if the latest one is clearly worse than it. Probes count too: centres are few."""
    latest, rounds = record.rounds.max(), [own for own in np.unique(record.rounds) if own > 0]
    losses = {own: record.losses[record.rounds == own] for own in rounds}
    if len(rounds) < 3 or latest not in losses:
        return None
    spread = np.sqrt(np.mean([own.var() * len(own) / max(1, len(own) - 1) for own in losses.values()][-5:]))
    best = min(rounds[-6:-1], key=lambda own: losses[own].mean())
    now, then = (record.at_centres(own, own) for own in (latest, best))
    if not len(now) or not len(then):
        return None
    rise = losses[latest].mean() - losses[best].mean(), now.mean() - then.mean()
    return (
        int(best)
        if rise[0] > 4.5 * spread * np.sqrt(2 / len(losses[latest])) and rise[1] > rise[0] / 2
        else None
    )


def move(state: State, run: Run, record: Record, fit: Fit, name: str) -> bool:
    """Take the step and set the next radius. False if the model has misled too often."""
    centre, radius, model = state[X][0], state["response/radius"], fit.models[name]
    expected = Expected(run, model, centre, radius, state["response/like"])
    correction, misleads = judged(expected, fit, run)
    back = is_set_back(record)
    state["response/strikes"] = np.array(
        max(0, state["response/strikes"] + (1 if misleads or back else -0.5))
    )
    if state["response/strikes"] >= _STRIKES:
        return False
    state["response/trust"] = np.minimum(
        1, state["response/trust"] * (0.6 if back else 0.85 if misleads else 1.05)
    )
    y, unit = 0 * centre, state["response/unit"]
    if back:
        state[X] = record.x[record.is_centre & (record.rounds == back)][:1]
    else:
        low, high = y - _TRUST, y + _TRUST
        if (is_past := fit.window.rounds == PAST).sum() > len(centre):  # a history has been over that ground
            low, high = (
                np.minimum(low, fit.data.y[is_past].min(axis=0)),
                np.maximum(high, fit.data.y[is_past].max(axis=0)),
            )
        fading = model.fading(len(y))
        low, high = np.where(fading < 0, 0, low), np.where(fading > 0, 0, high)
        if run.box:
            low, high = (
                np.nan_to_num((run.project(centre + radius * side) - centre) / radius) for side in (low, high)
            )
        k = record.draws.shape[1]  # the calls of f grow as the root of the samples
        u = stratified(run, int(np.clip(120 * np.sqrt(len(fit.data.y)) / (len(y) + k), 32, 1000)), k)
        for _ in range(2):
            y = expected.step(y, low, high, u, correction)
        rounds = len(np.unique(record.rounds))
        if np.abs(y).max() < _TRUST / 3 and rounds > 10:
            y = y / 2  # near the end of its way, half a step averages the errors of two fits
        # A linear mean can be trusted far, if nothing speaks against it.
        is_linear = name == "reals" and state["response/trust"] == 1 and not correction.slope.any()
        if rounds in _LEAPS and is_linear and len(fit.data.y) > 4 * len(y):
            y = expected.leap(
                y, np.nan_to_num(2 * (np.abs(centre) + unit) / radius), stratified(run, 32, k), correction
            )
        state[X] = run.project(centre + radius * y)[None]
    # The radius shrinks as samples add up, so that a model of the wrong shape ends up right near the centre.
    narrowing = state["response/trust"] * max(1, len(record.x) / 100) ** -0.12
    wanted = model.radii(len(y)) * narrowing
    wanted = np.where((np.abs(y) > 0.95 * _TRUST) & (name == "reals"), np.maximum(wanted, 1.5), wanted)
    widest = _WIDEST * narrowing * np.maximum(unit, np.abs(state[X][0]))
    if run.box:  # a response often bends sharply at a bound
        widest = np.minimum(np.maximum(room(state[X][0], run.box), widest / 4), widest)
    state["response/radius"] = np.minimum(radius * wanted.clip(0.5, 1.6), widest)
    return True
