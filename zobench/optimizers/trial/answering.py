"""What a trial recommends, how sure that is, and what the owner's page shows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.trial.demand import Fit
from zobench.optimizers.trial.expected import Expected, Loss, allowed, unit_at
from zobench.optimizers.trial.planning import HORIZON, STEP, probe_shares, reach
from zobench.space.space import Space

MORE_DAYS = 28
_DRAWS, _MARKETS, _CURVE_POINTS, _TAILS = 32, 400, 9, (0.025, 0.975)
_GAIN_TAILS = (0.015, 0.975)  # where prices have no effect, 0.025 lets 4% of trials claim a gain


class Answer(NamedTuple):
    """Plain numbers in the loss's units, for an average day unless it says otherwise. A gain is a fall in the loss."""

    x: list[float]
    loss: float
    gain: float  # over x₀
    gain_low: float
    gain_high: float
    cost: float  # of all the trial's days together, against staying at x₀; below 0 if they earned more
    more_earns: float  # what MORE_DAYS more would add to the answer's gain, summed over HORIZON days
    more_costs: float  # what their probes would give away
    is_more_worthwhile: bool
    elasticities: list[float]  # one a price, over the prices tried; below 0 if a higher price sells less
    elasticity_errors: list[float]
    curves: list[dict[str, list[float]]]  # for each price, the others at the answer: price, loss, low, high
    days: dict[str, list[float]]  # time, sold, and calendar: what the day would have sold at x₀


def _region(fit: Fit, space: Space | None, x0: Array, centre: Array) -> tuple[Array, Array]:
    """A step from the centre, among the prices that were tried. A history alone gets half a step."""
    step = reach(space, unit_at(centre, x0), STEP if fit.is_trial else STEP / 2)
    tried = np.vstack([fit.prices, centre])
    return np.maximum(centre - step, tried.min(0)), np.minimum(centre + step, tried.max(0))


def recommend(
    fit: Fit, loss: Loss, space: Space | None, x0: Array, centre: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """The cheap part of `answer`: the allowed x, and the loss that is expected there."""
    expected = Expected(fit, loss, space, centre, _DRAWS // 2, rng)
    x = allowed(space, expected.least(*_region(fit, space, x0, centre))[0], expected.unit)
    return x, float(expected.checked(x[None])[0])


def answer(
    fit: Fit, loss: Loss, space: Space | None, x0: Array, centre: Array, rng: np.random.Generator
) -> Answer:
    """With a generator in the same state, its x is that of `recommend`."""
    x = recommend(fit, loss, space, x0, centre, rng)[0]
    seed, markets = rng.integers(2**63), fit.plausible(_MARKETS, rng)
    here, start = (Expected(fit, loss, space, at, _DRAWS, np.random.default_rng(seed)) for at in (x, x0))
    # The answer was chosen where the fit's error flatters it. Each plausible market repeats that choice, and
    # the fit, standing in for the truth, says by how much that market overrates its own answer.
    chosen = here.least(*_region(fit, space, x0, centre), markets)
    overrated = (start(x0, markets) - here(chosen, markets)) - (start(x0) - here(chosen))
    selection_bias, regret = (
        max(overrated.mean(), 0),
        max((here(x, markets) - here(chosen, markets)).mean(), 0),
    )
    doubted = replace(fit, theta=fit.wary[0], covariance=fit.wary[1]).plausible(10 * _MARKETS, rng)
    low, high = np.quantile(start(x0, doubted) - here(x, doubted), _GAIN_TAILS) - [selection_bias, 0]
    gain = np.clip(start(x0) - here(x) - selection_bias / 2, low, high)
    if (x == x0).all():
        gain = low = high = 0.0
    elif not fit.is_trial:  # prices that were not set at random prove nothing
        low, high = min(low, -abs(gain)), max(high, abs(gain))

    n, size = len(fit.time) * fit.is_trial, reach(space, here.unit, probe_shares(here, MORE_DAYS))
    # The answer stays among the prices tried, so more days also let it get further.
    way = STEP * MORE_DAYS / 7 * here.unit
    now, then = (here.least(*box)[0] for box in (_region(fit, space, x0, centre), (x - way, x + way)))
    further = max(float(here(now) - here(then)), 0)
    earns = HORIZON * (regret * MORE_DAYS / (n + MORE_DAYS) + further)
    bend = here.derivatives(x[None], fit.theta[None])[1][0].clip(0)
    costs = MORE_DAYS * bend @ (size / here.unit) ** 2 / 2
    return Answer(
        x=x.tolist(),
        loss=float(here(x)),
        gain=float(gain),
        gain_low=float(low),
        gain_high=float(high),
        cost=float(fit.busy @ (here.checked(fit.prices) - here.checked(x0[None]))) if n else 0.0,
        more_earns=float(earns),
        more_costs=float(costs),
        is_more_worthwhile=bool(earns > costs or not n),
        elasticities=fit.elasticities(fit.theta).tolist(),
        elasticity_errors=fit.elasticities(markets).std(0).tolist(),
        curves=[_curve(here, i, markets) for i in range(len(x))],
        days={name: np.asarray(getattr(fit, name), float).tolist() for name in ("time", "sold", "calendar")},
    )


def _curve(here: Expected, i: int, markets: Array) -> dict[str, Any]:
    """Over the prices that were tried. The band is narrowest at the usual ones, where the units are known."""
    fit, space, points = here.fit, here.space, np.tile(here.x, (_CURVE_POINTS, 1))
    tried = np.r_[fit.prices[:, i], here.x[i], fit.demand.x0[i]]
    points[:, i] = np.linspace(tried.min(), tried.max(), _CURVE_POINTS)
    if space is not None:
        step = space.increment[i]
        points[:, i] = (
            here.x[i] + np.round((points[:, i] - here.x[i]) / step) * step if step else points[:, i]
        )
        points = np.unique(space.clip(points), axis=0)
    values = here.checked(points)
    low, high = values + np.quantile(here(points, markets[:, None]) - here(points), _TAILS, axis=0)
    return {
        "price": points[:, i].tolist(),
        "loss": values.tolist(),
        "low": low.tolist(),
        "high": high.tolist(),
    }
