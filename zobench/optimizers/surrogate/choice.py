"""Choices that the model makes: the best point so far, and the points that would teach it most."""

import numpy as np
from scipy import optimize, special

from zobench.core.arrays import Array
from zobench.optimizers.surrogate.model import GaussianProcess
from zobench.optimizers.surrogate.observations import Observations, is_among
from zobench.optimizers.surrogate.opening import REACH
from zobench.space.space import Space

_CANDIDATES = 300  # random points around the incumbent
_FAR_CANDIDATES = 50  # and anywhere in the modelled box
_RIVALS = 30  # the points that are set against the incumbent
_SAME_STEP_EVERY = 10  # one random step in so many moves all coordinates by the same
_SHORTNESS_POWER = 1.5  # above 1, long steps are the more frequent
_DOWNHILL_POINTS, _DOWNHILL_EVALUATIONS = 5, 12
_DIFFERENCE = 1e-5  # the step of the finite differences, in the model's coordinates
_LEAST_SAFETY = 0.5  # the chance of being allowed that the incumbent needs
_STRIDE = 2 * REACH  # in the model's coordinates, in which the width is 2
_SHORTEST = 3  # steps are up to e³ times shorter than the stride
_LOOK_AHEAD = 5  # samples: one alone seldom changes the answer, so its worth would be near 0 everywhere


def _expected_improvement(lead: Array, sd: Array) -> Array:
    """Return the expected improvement E max(0, N(lead, sd²))."""
    z = lead / sd
    return lead * special.ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def lead_over_first(model: GaussianProcess, points: Array) -> tuple[Array, Array]:
    """Return the posterior mean and standard deviation of how much lower each point's warped loss is than the first
    point's.
    """
    mean, variance, (covariance,) = model.posterior(points)
    return mean[0] - mean, np.sqrt(np.maximum(variance + variance[0] - 2 * covariance, 1e-12))


def _scatter(
    space: Space, model: GaussianProcess, centre: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draw `count` random points around `centre`, on the increments and within the bounds.

    The steps have many lengths, and move all coordinates, about two, or all by the same.
    """
    d = len(centre)
    steps = rng.normal(size=(count, d))
    moves = rng.random((count, d)) < rng.choice([1, 1, 2 / d], (count, 1))
    moves[np.arange(count), rng.integers(d, size=count)] = True
    steps *= moves / moves.mean(1, keepdims=True) ** 0.25
    together = count // _SAME_STEP_EVERY
    steps[:together] = steps[:together, :1]
    radius = _STRIDE * np.exp(-_SHORTEST * rng.random((count, 1)) ** _SHORTNESS_POWER)
    points = model.to_points(model.to_u(centre) + radius * steps)
    # Two coordinates or so also move by up to an increment, however short the step.
    points += space.increment * rng.uniform(-1, 1, (count, d)) * (rng.random((count, d)) < 2 / d)
    grid = np.where(space.increment > 0, space.increment, 1)
    points = np.where(space.increment > 0, centre + ((points - centre) / grid).round() * grid, points)
    return np.clip(points, space.lower, space.upper)


def _path_downhill(space: Space, model: GaussianProcess, start: Array) -> Array:
    """Return five points on the line from `start` to a nearby minimum of the model's posterior mean."""
    origin, step = model.to_u(start), _DIFFERENCE
    low = np.maximum(origin - _STRIDE, model.to_u(space.lower))
    high = np.minimum(origin + _STRIDE, model.to_u(space.upper))
    stencil = np.vstack([np.zeros(len(start)), step * np.eye(len(start))])

    def objective(u: Array) -> tuple[float, Array]:
        """Return the posterior mean at u, and its gradient by finite differences."""
        means = model.mean(model.to_points(u + stencil))  # one call, which costs no more than a formula
        return means[0], (means[1:] - means[0]) / step

    bounds = optimize.Bounds(low, high)
    end = optimize.minimize(
        objective,
        origin,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": _DOWNHILL_EVALUATIONS},
    ).x
    return np.clip(
        model.to_points(np.linspace(origin, end, _DOWNHILL_POINTS + 1)[1:]), space.lower, space.upper
    )


def _best_option(observed: Observations, model: GaussianProcess, options: Array, caution: float) -> Array:
    """Return the option with the least mean plus `caution` standard deviations, of those that are probably allowed."""
    mean, variance, _ = model.posterior(options)
    is_safe = observed.safety(options, observed.forbidden) > _LEAST_SAFETY
    return options[np.where(is_safe, mean + caution * variance**0.5, np.inf).argmin()]


def best_row(observed: Observations, model: GaussianProcess, caution: float) -> Array:
    """Return the tried point with the least posterior mean plus `caution` standard deviations.

    If it is not allowed, as may be in a history, the best rows are moved to the nearest allowed points first.
    """
    rows = model.points[np.argsort(model.fitted, kind="stable")[:_RIVALS]]
    best = _best_option(observed, model, rows, caution)
    if observed.space.allows(best):
        return best
    return _best_option(observed, model, observed.space.nearest(rows), caution)


def incumbent(
    observed: Observations, model: GaussianProcess, caution: float, rounds: int, rng: np.random.Generator
) -> Array:
    """Return the allowed point, tried or not, that the model rates best, found by going downhill from the best tried
    point.

    If that leaves the allowed points, some rounds of random search among them follow.
    """
    space, best = observed.space, best_row(observed, model, caution)
    path = _path_downhill(space, model, best)
    options = space.nearest(path)
    is_blocked = (abs(options - path) > 1e-9 * observed.width).any()
    for _ in range(rounds if is_blocked else 0):
        best = _best_option(observed, model, np.vstack([best, options]), caution)
        options = space.nearest(_scatter(space, model, best, _RIVALS // 2, rng))
    return _best_option(observed, model, np.vstack([best, options]), caution)


def informative_points(
    observed: Observations,
    model: GaussianProcess,
    best: Array,
    chosen: list[Array],
    left: int,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return `count` points to sample: the `chosen` ones, then those that tell most about whether another point beats
    `best`.

    This is a knowledge gradient. The rivals r have the greatest expected lead over the incumbent b. m samples at c
    move that lead by a normal amount with the standard deviation

        |cov(r, c) − cov(b, c)| / √(var c + noise / m)

    c scores the gain from changing sides, summed over r. After each pick, the covariances are conditioned on it.
    """
    space, warp = observed.space, model.warp
    anywhere = rng.uniform(warp.low, warp.high, (_FAR_CANDIDATES, len(best)))
    pool = np.vstack([best, _scatter(space, model, best, _CANDIDATES + 2 * count, rng), anywhere])
    lead, sd = lead_over_first(model, pool)
    promise = _expected_improvement(lead, sd) * observed.safety(pool, observed.forbidden) ** 2
    order = 1 + np.argsort(-promise[1:], kind="stable")
    others = rng.choice(order[_RIVALS:], _RIVALS + 2 * count, replace=False)
    pool = np.vstack([best, *chosen, space.nearest(pool[np.append(order[:_RIVALS], others)])])
    mean, _, covariance = model.posterior(pool, len(pool))
    noise = model.noise(pool) + 1e-9
    # Under constraints the shortlist was ranked where it may not go.
    safety = observed.safety(pool, observed.forbidden)
    worth = _expected_improvement(*lead_over_first(model, pool)) * safety**2
    rivals = np.argsort(-worth, kind="stable")[:_RIVALS]
    lead = -abs(mean[0] - mean[rivals, None])
    weight = observed.safety(pool, observed.lost) ** 2 * safety**2
    is_spent = is_among(pool, observed.forbidden)
    if observed.is_exact:  # then a second sample at a point tells nothing
        is_spent |= is_among(pool, observed.points)
    picks = []
    for turn in range(count):
        spread = np.sqrt(covariance.diagonal().clip(0) + noise / min(left, _LOOK_AHEAD))
        moves = abs(covariance[rivals] - covariance[0]) / spread + 1e-12
        scores = np.where(is_spent, -1, weight * (safety[rivals] ** 2 @ _expected_improvement(lead, moves)))
        pick = 1 + turn if turn < len(chosen) else int(scores.argmax())
        picks.append(pick)
        if observed.is_exact:
            is_spent |= is_among(pool, pool[[pick]])
        shared = covariance[pick]
        covariance -= np.outer(shared, shared) / (max(shared[pick], 0) + noise[pick])
    return pool[picks]
