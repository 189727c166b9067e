"""The next points and the answer, as functions of the record. NaN is a lost sample, and +inf a forbidden point."""

import numpy as np
from scipy.special import stdtrit

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import mean, upper_median
from zobench.optimizers.surrogate.choice import best_row, incumbent, informative_points, lead_over_first
from zobench.optimizers.surrogate.model import GaussianProcess, Memory, fit
from zobench.optimizers.surrogate.observations import Observations, is_among
from zobench.optimizers.surrogate.opening import REACH, allowed_share, design, design_size, width_of
from zobench.optimizers.surrogate.process import is_coarse
from zobench.space.space import Space

# In standard deviations: what doubt costs a point in the search and as the answer, and its least lead over x0.
_SEARCH_CAUTION, _ANSWER_CAUTION, _LEAST_LEAD = 0.5, 1, 1
_POLISHING_ROUNDS = 30  # of random search for the final answer, where increments or constraints block the way
_CONFIDENCE = 0.9  # with which the plain means must speak against the model's answer
_BLIND = 0.8  # a model that leaves this share of the variance unexplained has seen little but noise
_HOPELESS = 0.9  # and with a long tail, one that leaves this share is not followed at all
_NOISY = 0.5  # and one that leaves this share has seen more noise than signal
_START_SHARE = 0.1  # of the samples, where only they can tell how good x0 is
_TURN = 3  # one sample in so many may go to a point that was not chosen for what it teaches the model


def _with_fixed(space: Space, points: Array, free: Array) -> Array:
    """Expand points that hold only the `free` coordinates to all d, with the start's values in the others."""
    filled = np.tile(space.origin, (len(points), 1))
    filled[:, free] = points
    return filled


def _observations_and_memory(
    space: Space, free: Array, points: Array, losses: Array, memory: Memory | None
) -> tuple[Observations, Memory | None]:
    """Return the `Observations` in the `free` coordinates, and the last fit `memory`, or None in its place if it no
    longer fits the bounds.
    """
    part, points = space.part(free), points[:, free]
    if memory is None or memory.width.shape != part.span.shape or (memory.width > part.span).any():
        width = width_of(part, points, losses)
        return Observations(part, points, losses, width * allowed_share(points, losses, width)), None
    return Observations(part, points, losses, memory.width), memory


def _diagnostic_points(
    observed: Observations,
    model: GaussianProcess,
    best: Array,
    spent: int,
    left: int,
    count: int,
    rng: np.random.Generator,
) -> list[Array]:
    """Return the points, if any, that the next batch should sample to check what the model cannot tell, such as whether
    there is noise.

    They are a repeat that tests for noise, the incumbent, x₀, or points beyond the width.
    """
    space, turns = observed.space, (spent + count) // _TURN - spent // _TURN
    repeats_wanted = 2 if left <= spent else 1
    if observed.repeats.agree and observed.repeats.count < repeats_wanted:
        # Is there noise? Asked again halfway, as some losses have none in places.
        return list(observed.first_allowed(observed.points[observed.losses.argsort(kind="stable")]))
    if observed.is_exact or len(observed.forbidden):
        # The answer will be a row, so the incumbent must become one.
        return [best] if (turns or left <= count) and not is_among(best[None], observed.points)[0] else []
    samples_at_start = is_among(observed.points, space.origin[None]).sum()
    if _is_misleading(observed, model) and samples_at_start < _START_SHARE * spent:
        return [space.origin] * turns
    width = model.memory.width
    is_open = width < space.span
    if model.unexplained > _BLIND and is_open.any():
        # The width was a guess. Does anything show beyond it?
        low, high = space.around(space.origin, width * np.where(is_open, 1 / REACH, REACH))
        return list(space.nearest(rng.uniform(low, high, (turns, len(best)))))
    return []


def propose(
    space: Space,
    points: Array,
    losses: Array,
    left: int,
    count: int,
    rng: np.random.Generator,
    memory: Memory | None,
) -> tuple[Array, Memory | None]:
    """Return the next `count` points to sample (count, d), and the model's fit to pass as `memory` to the next call.

    `left` includes these samples.
    """
    free = space.span > 0
    if not free.any():
        return np.tile(space.origin, (count, 1)), None
    observed, memory = _observations_and_memory(space, free, points, losses, memory)
    size = design_size(int(free.sum()), len(losses) + left)
    if observed.is_flat or len(observed.losses) < size:
        batch = design(observed.space, points[:, free], losses, size, count, rng)
        return _with_fixed(space, batch, free), None
    model = fit(observed.space, observed.points, observed.losses, observed.width, memory, anew=False)
    best = incumbent(observed, model, _SEARCH_CAUTION, 1, rng)
    chosen = _diagnostic_points(observed, model, best, len(losses), left, count, rng)
    batch = informative_points(observed, model, best, chosen, max(left, 1), count, rng)
    return _with_fixed(space, batch, free), model.memory


def _is_misleading(observed: Observations, model: GaussianProcess) -> bool:
    """True if the losses are mostly noise with a long tail, which misleads the model.

    Compressing high losses tames a wall. But in such noise it favours a point with many low losses and some huge
    ones, as an overconfident classifier has.
    """
    losses = observed.losses[observed.excess == 0]
    deviations = losses - upper_median(losses)
    is_skewed = deviations.mean() > np.abs(deviations).mean() / 2
    return bool(model.unexplained > _NOISY and is_skewed and not is_coarse(losses))


def _beats_start(observed: Observations, model: GaussianProcess, best: Array) -> bool:
    """True if the model shows that `best` beats x₀. In much noise, the plain means must not say otherwise."""
    start = observed.space.origin
    lead, sd = lead_over_first(model, np.array([start, best]))
    most_unexplained = _HOPELESS if _is_misleading(observed, model) else 1
    if model.unexplained >= most_unexplained or lead[1] <= _LEAST_LEAD * sd[1]:
        return False
    points, losses = (column[observed.excess == 0] for column in (observed.points, observed.losses))
    at_start = losses[is_among(points, start[None])]
    if model.unexplained <= _NOISY or len(at_start) < 2:
        return True
    nearest = np.argsort((((points - best) / observed.width) ** 2).sum(1))[: 1 + len(points) // 4]
    error = stdtrit(len(at_start) - 1, _CONFIDENCE) * at_start.std(ddof=1) / np.sqrt(len(at_start))
    return bool(mean(losses[nearest]) <= mean(at_start) + error)


def recommend(
    space: Space,
    points: Array,
    losses: Array,
    rng: np.random.Generator,
    memory: Memory | None,
    is_final: bool = True,
) -> tuple[Array, float]:
    """Return the best point (d,) that the samples support, and the estimate of F there, which is NaN while no loss is
    finite.

    One that is not final is neither refitted nor polished, as there is one after every step.
    """
    free, finite = space.span > 0, losses[np.isfinite(losses)]
    if not len(finite) or not free.any():
        return space.origin, float(finite.mean()) if len(finite) else np.nan
    observed, memory = _observations_and_memory(space, free, points, losses, memory)
    start = observed.space.origin
    may_stay = not is_among(start[None], observed.forbidden)[0]
    if observed.is_exact or (observed.is_flat and not may_stay):
        order = np.lexsort(((observed.points != start).any(1), observed.losses))  # the start wins a tie
        if len(row := observed.first_allowed(observed.points[order])):
            return _with_fixed(space, row, free)[0], float(observed.losses[is_among(observed.points, row)][0])
    if observed.is_flat:
        return space.origin, float(observed.losses[0]) if len(observed.losses) else np.nan
    model = fit(observed.space, observed.points, observed.losses, observed.width, memory, anew=is_final)
    if risks := observed.risks():
        # The model has trimmed them. So take the row with the least mean once their risk is added.
        rows = np.vstack([start, observed.points[observed.space.allows(observed.points)]])
        means = model.as_loss(model.mean(rows)) + sum(risk.at(rows) for risk in risks)
        return _with_fixed(space, rows[None, means.argmin()], free)[0], float(means.min())
    if len(observed.forbidden):  # then only a row is known to be allowed
        best = best_row(observed, model, _ANSWER_CAUTION)
    else:
        best = incumbent(observed, model, _ANSWER_CAUTION, _POLISHING_ROUNDS if is_final else 0, rng)
    if may_stay and not _beats_start(observed, model, best):
        best = start
    return _with_fixed(space, best[None], free)[0], model.as_loss(model.mean(best[None])).item()
