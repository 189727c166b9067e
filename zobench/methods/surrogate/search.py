"""The next points and the answer, as functions of the record. NaN is a lost sample, and +inf a forbidden point."""

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from zobench.core.arrays import Array
from zobench.methods.surrogate.model import Memory, Model, fit
from zobench.methods.surrogate.opening import REACH, Region, design, design_size, width_of

_CANDIDATES, _RIVALS = 300, 30
_LOOK_AHEAD = 5  # samples: one alone seldom changes the answer, so its worth would be near 0 everywhere
_EVIDENCE = 1  # standard deviations by which the answer must beat the start


class _Record:
    """The rows, in the coordinates that are not fixed."""

    def __init__(self, region: Region, points: Array, losses: Array, memory: Memory | None) -> None:
        self.region, self.all_points, self.all_losses = region, points, losses
        self.width = width_of(region, points, losses) if memory is None else memory.width
        # The ladder's outer rungs would drown the rest.
        used = np.isfinite(losses) & (abs(points - region.x0) <= self.width / REACH).all(1)
        self.points, self.losses, self.forbidden = points[used], losses[used], points[np.isposinf(losses)]
        self.is_flat = len(np.unique(self.losses)) < 2
        _, firsts, place = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        self.repeats = len(self.losses) - len(firsts)
        self.repeats_agree = bool((self.losses == self.losses[firsts][place.ravel()]).all())
        # Counts and 0/1 losses may agree by chance, as often as those of different points do.
        ties = np.unique(self.losses[firsts], return_counts=True)[1]
        chance = ties @ (ties - 1) / max(1, len(firsts) * (len(firsts) - 1))
        self.is_exact = self.repeats_agree and chance**self.repeats < 0.01

    def safety(self, candidates: Array, failed: Array) -> Array:
        """The chance of a loss, roughly: ½ midway between the nearest row that gave one and the nearest that failed."""
        if not len(failed):
            return np.ones(len(candidates))
        to_good, to_bad = (
            cdist(candidates / self.width, rows / self.width).min(1) for rows in (self.points, failed)
        )
        return to_bad**2 / np.maximum(to_good**2 + to_bad**2, 1e-300)


def _among(points: Array, others: Array) -> Array:
    return (cdist(points, others, "chebyshev") == 0).any(1)


def _gain(lead: Array, sd: Array) -> Array:
    """E max(0, N(lead, sd²))."""
    z = lead / sd
    return lead * special.ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _against_first(model: Model, points: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of each point's lead over the first."""
    mean, variance, (covariance,) = model.posterior(points)
    return mean[0] - mean, np.sqrt(np.maximum(variance + variance[0] - 2 * covariance, 1e-12))


def _scatter(region: Region, model: Model, centre: Array, count: int, rng: np.random.Generator) -> Array:
    """Steps of many lengths: in all coordinates, in about two, or in all by the same. They lie on the increments."""
    d = len(centre)
    steps = rng.normal(size=(count, d))
    moves = rng.random((count, d)) < rng.choice([1, 1, 2 / d], (count, 1))
    moves[np.arange(count), rng.integers(d, size=count)] = True
    steps *= moves / moves.mean(1, keepdims=True) ** 0.25
    steps[: count // 10] = steps[: count // 10, :1]
    radius = 2 * REACH * np.exp(-3 * rng.random((count, 1)) ** 1.5)
    points = model.outward(model.inward(centre) + radius * steps)
    # Two coordinates or so also move by up to an increment, however short the step.
    points += region.increment * rng.uniform(-1, 1, (count, d)) * (rng.random((count, d)) < 2 / d)
    grid = np.where(region.increment > 0, region.increment, 1)
    points = np.where(region.increment > 0, centre + ((points - centre) / grid).round() * grid, points)
    return np.clip(points, region.lower, region.upper)


def _downhill(region: Region, model: Model, start: Array) -> Array:
    """Five points on the way to the least posterior mean within reach."""
    origin, step = model.inward(start), 1e-5
    low = np.maximum(origin - 2 * REACH, model.inward(region.lower))
    high = np.minimum(origin + 2 * REACH, model.inward(region.upper))
    stencil = np.vstack([np.zeros(len(start)), step * np.eye(len(start))])

    def objective(u: Array) -> tuple[float, Array]:
        means = model.mean(model.outward(u + stencil))  # one call, at the cost of a formula for the gradient
        return means[0], (means[1:] - means[0]) / step

    bounds = optimize.Bounds(low, high)
    end = optimize.minimize(
        objective, origin, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 12}
    ).x
    return np.clip(model.outward(np.linspace(origin, end, 6)[1:]), region.lower, region.upper)


def _least(record: _Record, model: Model, options: Array, caution: float) -> Array:
    """The option with the least mean plus so many standard deviations, of those that are probably allowed."""
    mean, variance, _ = model.posterior(options)
    is_safe = record.safety(options, record.forbidden) > 0.5
    return options[np.where(is_safe, mean + caution * variance**0.5, np.inf).argmin()]


def _best_row(record: _Record, model: Model, caution: float) -> Array:
    return _least(record, model, model.points[np.argsort(model.fitted)[:_RIVALS]], caution)


def _incumbent(record: _Record, model: Model, caution: float, rounds: int, rng: np.random.Generator) -> Array:
    """Downhill from the best row. If that leaves the allowed points, some rounds of random search among them follow."""
    region, best = record.region, _best_row(record, model, caution)
    way = _downhill(region, model, best)
    options = region.nearest(way)
    is_blocked = (abs(options - way) > 1e-9 * record.width).any()
    for _ in range(rounds if is_blocked else 0):
        best = _least(record, model, np.vstack([best, options]), caution)
        options = region.nearest(_scatter(region, model, best, _RIVALS // 2, rng))
    return _least(record, model, np.vstack([best, options]), caution)


def _informative(
    record: _Record,
    model: Model,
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
    region, frame = record.region, model.frame
    anywhere = rng.uniform(frame.low, frame.high, (_CANDIDATES // 6, len(best)))
    pool = np.vstack([best, _scatter(region, model, best, _CANDIDATES + 2 * count, rng), anywhere])
    lead, sd = _against_first(model, pool)
    order = 1 + np.argsort(-(_gain(lead, sd) * record.safety(pool, record.forbidden) ** 2)[1:], kind="stable")
    others = rng.choice(order[_RIVALS:], _RIVALS + 2 * count, replace=False)
    pool = np.vstack([best, *chosen, region.nearest(pool[np.append(order[:_RIVALS], others)])])
    mean, _, covariance = model.posterior(pool, len(pool))
    noise = model.noise(pool) + 1e-9
    # Under constraints the shortlist was ranked where it may not go.
    safety = record.safety(pool, record.forbidden)
    worth = _gain(*_against_first(model, pool)) * safety**2
    rivals = np.argsort(-worth, kind="stable")[:_RIVALS]
    lead = -abs(mean[0] - mean[rivals, None])
    weight = record.safety(pool, record.all_points[np.isnan(record.all_losses)]).clip(0.1) * safety**2
    is_spent = _among(pool, record.forbidden) | (record.is_exact & _among(pool, record.points))
    picks = []
    for turn in range(count):
        spread = np.sqrt(covariance.diagonal().clip(0) + noise / min(left, _LOOK_AHEAD))
        moves = abs(covariance[rivals] - covariance[0]) / spread + 1e-12
        scores = np.where(is_spent, -1, weight * (safety[rivals] ** 2 @ _gain(lead, moves)))
        pick = 1 + turn if turn < len(chosen) else int(scores.argmax())
        picks.append(pick)
        is_spent |= record.is_exact & _among(pool, pool[[pick]])
        covariance -= np.outer(covariance[pick], covariance[pick]) / (
            max(covariance[pick, pick], 0) + noise[pick]
        )
    return pool[picks]


def propose(
    region: Region,
    points: Array,
    losses: Array,
    left: int,
    count: int,
    rng: np.random.Generator,
    memory: Memory | None,
) -> tuple[Array, Memory | None]:
    """The next `count` points (count, d), and the memory for the next call. `left` includes these samples."""
    free = region.upper > region.lower
    if not free.any():
        return np.tile(region.x0, (count, 1)), None
    record = _Record(region.part(free), points[:, free], losses, memory)
    size = design_size(int(free.sum()), len(losses) + left)
    if record.is_flat or len(record.losses) < size:
        return region.whole(design(record.region, record.all_points, losses, size, count, rng), free), None
    model = fit(record.region, record.points, record.losses, record.width, memory, anew=False)
    best, chosen = _incumbent(record, model, 0.5, 1, rng), []
    if record.repeats_agree and record.repeats < 1 + (left <= len(losses)):
        # Is there noise? Asked again halfway, as some losses have none in places.
        chosen = [record.points[record.losses.argmin()]]
    elif (record.is_exact or len(record.forbidden)) and (len(losses) % 3 < count or left <= count):
        # The answer will be a row, so the incumbent must become one.
        chosen = [] if _among(best[None], record.points)[0] else [best]
    return region.whole(
        _informative(record, model, best, chosen, max(left, 1), count, rng), free
    ), model.memory


def recommend(
    region: Region, points: Array, losses: Array, rng: np.random.Generator, memory: Memory | None
) -> tuple[Array, float]:
    """The answer (d,), and the estimate of F there, which is NaN while no loss is finite."""
    free = region.upper > region.lower
    if not free.any():
        return region.x0, float(losses[np.isfinite(losses)].mean()) if np.isfinite(losses).any() else np.nan
    record = _Record(region.part(free), points[:, free], losses, memory)
    start = record.region.x0
    may_stay = not _among(start[None], record.forbidden)[0]
    if not len(record.losses):
        return region.x0, np.nan
    if record.is_flat and may_stay:
        return region.x0, float(record.losses[0])
    if record.is_flat or record.is_exact:
        row = np.lexsort(((record.points != start).any(1), record.losses))[0]  # the start wins a tie
        return region.whole(record.points[[row]], free)[0], float(record.losses[row])
    model = fit(record.region, record.points, record.losses, record.width, memory, anew=True)
    # Only a row is known to be allowed.
    best = _best_row(record, model, 1) if len(record.forbidden) else _incumbent(record, model, 1, 30, rng)
    lead, sd = _against_first(model, np.array([start, best]))
    if may_stay and not (model.unexplained < 1 and lead[1] > _EVIDENCE * sd[1]):
        best = start
    return region.whole(best[None], free)[0], model.as_loss(model.mean(best[None])).item()
