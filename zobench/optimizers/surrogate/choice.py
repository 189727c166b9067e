"""Choices that the model makes: the best point so far, and the points that would teach it most."""

import numpy as np
from scipy import optimize, special

from zobench.core.arrays import Array
from zobench.optimizers.surrogate.model import GaussianProcess
from zobench.optimizers.surrogate.observations import Observations, among
from zobench.optimizers.surrogate.opening import REACH
from zobench.space.space import Space

_CANDIDATES, _RIVALS = 300, 30
_STRIDE = 2 * REACH  # in the model's coordinates, in which the width is 2
_SHORTEST = 3  # steps are up to e³ times shorter than the stride
_LOOK_AHEAD = 5  # samples: one alone seldom changes the answer, so its worth would be near 0 everywhere


def _gain(lead: Array, sd: Array) -> Array:
    """E max(0, N(lead, sd²))."""
    z = lead / sd
    return lead * special.ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def against_first(model: GaussianProcess, points: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each point's lead over the first."""
    mean, variance, (covariance,) = model.posterior(points)
    return mean[0] - mean, np.sqrt(np.maximum(variance + variance[0] - 2 * covariance, 1e-12))


def _scatter(
    space: Space, model: GaussianProcess, centre: Array, count: int, rng: np.random.Generator
) -> Array:
    """Steps of many lengths: in all coordinates, in about two, or in all by the same. They lie on the increments."""
    d = len(centre)
    steps = rng.normal(size=(count, d))
    moves = rng.random((count, d)) < rng.choice([1, 1, 2 / d], (count, 1))
    moves[np.arange(count), rng.integers(d, size=count)] = True
    steps *= moves / moves.mean(1, keepdims=True) ** 0.25
    steps[: count // 10] = steps[: count // 10, :1]
    radius = _STRIDE * np.exp(-_SHORTEST * rng.random((count, 1)) ** 1.5)
    points = model.outward(model.inward(centre) + radius * steps)
    # Two coordinates or so also move by up to an increment, however short the step.
    points += space.increment * rng.uniform(-1, 1, (count, d)) * (rng.random((count, d)) < 2 / d)
    grid = np.where(space.increment > 0, space.increment, 1)
    points = np.where(space.increment > 0, centre + ((points - centre) / grid).round() * grid, points)
    return np.clip(points, space.lower, space.upper)


def _downhill(space: Space, model: GaussianProcess, start: Array) -> Array:
    """Five points on the way to the least posterior mean within reach."""
    origin, step = model.inward(start), 1e-5
    low = np.maximum(origin - _STRIDE, model.inward(space.lower))
    high = np.minimum(origin + _STRIDE, model.inward(space.upper))
    stencil = np.vstack([np.zeros(len(start)), step * np.eye(len(start))])

    def objective(u: Array) -> tuple[float, Array]:
        means = model.mean(model.outward(u + stencil))  # one call, at the cost of a formula for the gradient
        return means[0], (means[1:] - means[0]) / step

    bounds = optimize.Bounds(low, high)
    end = optimize.minimize(
        objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 12}
    ).x
    return np.clip(model.outward(np.linspace(origin, end, 6)[1:]), space.lower, space.upper)


def _least(observed: Observations, model: GaussianProcess, options: Array, caution: float) -> Array:
    """The option with the least mean plus so many standard deviations, of those that are probably allowed."""
    mean, variance, _ = model.posterior(options)
    is_safe = observed.safety(options, observed.forbidden) > 0.5
    return options[np.where(is_safe, mean + caution * variance**0.5, np.inf).argmin()]


def best_row(observed: Observations, model: GaussianProcess, caution: float) -> Array:
    """Moved to the nearest allowed point, if it is not one, as may be in a history."""
    rows = model.points[np.argsort(model.fitted, kind="stable")[:_RIVALS]]
    best = _least(observed, model, rows, caution)
    if observed.space.allows(best):
        return best
    return _least(observed, model, observed.space.nearest(rows), caution)


def incumbent(
    observed: Observations, model: GaussianProcess, caution: float, rounds: int, rng: np.random.Generator
) -> Array:
    """Downhill from the best row. If that leaves the allowed points, some rounds of random search among them follow."""
    space, best = observed.space, best_row(observed, model, caution)
    way = _downhill(space, model, best)
    options = space.nearest(way)
    is_blocked = (abs(options - way) > 1e-9 * observed.width).any()
    for _ in range(rounds if is_blocked else 0):
        best = _least(observed, model, np.vstack([best, options]), caution)
        options = space.nearest(_scatter(space, model, best, _RIVALS // 2, rng))
    return _least(observed, model, np.vstack([best, options]), caution)


def informative(
    observed: Observations,
    model: GaussianProcess,
    best: Array,
    chosen: list[Array],
    left: int,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Fills the batch with points that tell most about whether a rival beats the incumbent b: a knowledge gradient.

    The rivals r have the greatest expected lead over b. m samples at c move that lead by a normal amount
    with sd |cov(r, c) − cov(b, c)| / √(var c + noise / m). c scores the gain from changing sides, summed over r.
    """
    space, frame = observed.space, model.frame
    anywhere = rng.uniform(frame.low, frame.high, (_CANDIDATES // 6, len(best)))
    pool = np.vstack([best, _scatter(space, model, best, _CANDIDATES + 2 * count, rng), anywhere])
    lead, sd = against_first(model, pool)
    order = 1 + np.argsort(
        -(_gain(lead, sd) * observed.safety(pool, observed.forbidden) ** 2)[1:], kind="stable"
    )
    others = rng.choice(order[_RIVALS:], _RIVALS + 2 * count, replace=False)
    pool = np.vstack([best, *chosen, space.nearest(pool[np.append(order[:_RIVALS], others)])])
    mean, _, covariance = model.posterior(pool, len(pool))
    noise = model.noise(pool) + 1e-9
    # Under constraints the shortlist was ranked where it may not go.
    safety = observed.safety(pool, observed.forbidden)
    worth = _gain(*against_first(model, pool)) * safety**2
    rivals = np.argsort(-worth, kind="stable")[:_RIVALS]
    lead = -abs(mean[0] - mean[rivals, None])
    weight = observed.safety(pool, observed.lost) ** 2 * safety**2
    is_spent = among(pool, observed.forbidden) | (observed.is_exact & among(pool, observed.points))
    picks = []
    for turn in range(count):
        spread = np.sqrt(covariance.diagonal().clip(0) + noise / min(left, _LOOK_AHEAD))
        moves = abs(covariance[rivals] - covariance[0]) / spread + 1e-12
        scores = np.where(is_spent, -1, weight * (safety[rivals] ** 2 @ _gain(lead, moves)))
        pick = 1 + turn if turn < len(chosen) else int(scores.argmax())
        picks.append(pick)
        is_spent |= observed.is_exact & among(pool, pool[[pick]])
        shared = covariance[pick]
        covariance -= np.outer(shared, shared) / (max(shared[pick], 0) + noise[pick])
    return pool[picks]
