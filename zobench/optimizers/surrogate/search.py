"""The next points and the answer, as functions of the record. NaN is a lost sample, and +inf a forbidden point."""

import numpy as np
from scipy.special import stdtrit

from zobench.core.arrays import Array
from zobench.optimizers.large_losses import mean, middle
from zobench.optimizers.surrogate.choice import against_first, best_row, incumbent, informative
from zobench.optimizers.surrogate.model import GaussianProcess, Memory, fit
from zobench.optimizers.surrogate.observations import Observations, among
from zobench.optimizers.surrogate.opening import REACH, crowding, design, design_size, width_of
from zobench.optimizers.surrogate.process import is_coarse
from zobench.space.space import Space

# In standard deviations: what doubt costs a point in the search and as the answer, and its least lead over x0.
_SEARCH_CAUTION, _ANSWER_CAUTION, _EVIDENCE = 0.5, 1, 1
_POLISHING_ROUNDS = 30
_BLIND = 0.8  # a model that leaves this share of the variance unexplained has seen little but noise
_HOPELESS = 0.9  # and with a long tail, one that leaves this share is not followed at all
_NOISY = 0.5  # and one that leaves this share has seen more noise than signal
_START_SHARE = 0.1  # of the samples, where only they can tell how good x0 is
_TURN = 3  # one sample in so many may go to a point that was not chosen for what it teaches the model


def _whole(space: Space, points: Array, free: Array) -> Array:
    """With the fixed coordinates."""
    filled = np.tile(space.origin, (len(points), 1))
    filled[:, free] = points
    return filled


def _read(
    space: Space, free: Array, points: Array, losses: Array, memory: Memory | None
) -> tuple[Observations, Memory | None]:
    """The record in the free coordinates, and the memory unless the bounds have closed in on it."""
    part, points = space.part(free), points[:, free]
    if memory is None or memory.width.shape != part.span.shape or (memory.width > part.span).any():
        width = width_of(part, points, losses)
        return Observations(part, points, losses, width * crowding(points, losses, width)), None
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
    """The points of this batch that answer a question which the model cannot ask."""
    space, turns = observed.space, (spent + count) // _TURN - spent // _TURN
    if observed.repeats.agree and observed.repeats.count < 1 + (left <= spent):
        # Is there noise? Asked again halfway, as some losses have none in places.
        return list(observed.first_allowed(observed.points[observed.losses.argsort(kind="stable")]))
    if observed.is_exact or len(observed.forbidden):
        # The answer will be a row, so the incumbent must become one.
        return [best] if (turns or left <= count) and not among(best[None], observed.points)[0] else []
    if (
        _is_misleading(observed, model)
        and _START_SHARE * spent > among(observed.points, space.origin[None]).sum()
    ):
        return [space.origin] * turns
    width = model.memory.width
    if model.unexplained > _BLIND and (is_open := width < space.span).any():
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
    """The next `count` points (count, d), and the memory for the next call. `left` includes these samples."""
    free = space.span > 0
    if not free.any():
        return np.tile(space.origin, (count, 1)), None
    observed, memory = _read(space, free, points, losses, memory)
    size = design_size(int(free.sum()), len(losses) + left)
    if observed.is_flat or len(observed.losses) < size:
        return _whole(space, design(observed.space, points[:, free], losses, size, count, rng), free), None
    model = fit(observed.space, observed.points, observed.losses, observed.width, memory, anew=False)
    best = incumbent(observed, model, _SEARCH_CAUTION, 1, rng)
    chosen = _diagnostic_points(observed, model, best, len(losses), left, count, rng)
    return _whole(
        space, informative(observed, model, best, chosen, max(left, 1), count, rng), free
    ), model.memory


def _is_misleading(observed: Observations, model: GaussianProcess) -> bool:
    """Compressing high losses tames a wall. But if they are noise with a long tail, it favours a point with many low
    losses and some huge ones, as an overconfident classifier has.
    """
    losses = observed.losses[observed.excess == 0]
    deviations = losses - middle(losses)
    is_skewed = deviations.mean() > np.abs(deviations).mean() / 2
    return bool(model.unexplained > _NOISY and is_skewed and not is_coarse(losses))


def _leads(observed: Observations, model: GaussianProcess, best: Array) -> bool:
    """Whether the model shows that it beats x₀. In much noise, the plain means must not say otherwise."""
    start = observed.space.origin
    lead, sd = against_first(model, np.array([start, best]))
    if (
        model.unexplained >= (_HOPELESS if _is_misleading(observed, model) else 1)
        or lead[1] <= _EVIDENCE * sd[1]
    ):
        return False
    points, losses = (column[observed.excess == 0] for column in (observed.points, observed.losses))
    at_start = losses[among(points, start[None])]
    if model.unexplained <= _NOISY or len(at_start) < 2:
        return True
    nearest = np.argsort((((points - best) / observed.width) ** 2).sum(1))[: 1 + len(points) // 4]
    error = stdtrit(len(at_start) - 1, 0.9) * at_start.std(ddof=1) / np.sqrt(len(at_start))
    return bool(mean(losses[nearest]) <= mean(at_start) + error)


def recommend(
    space: Space,
    points: Array,
    losses: Array,
    rng: np.random.Generator,
    memory: Memory | None,
    is_final: bool = True,
) -> tuple[Array, float]:
    """The answer (d,), and the estimate of F there, which is NaN while no loss is finite.

    One that is not final is neither refitted nor polished, as there is one after every step.
    """
    free, finite = space.span > 0, losses[np.isfinite(losses)]
    if not len(finite) or not free.any():
        return space.origin, float(finite.mean()) if len(finite) else np.nan
    observed, memory = _read(space, free, points, losses, memory)
    start = observed.space.origin
    may_stay = not among(start[None], observed.forbidden)[0]
    if observed.is_exact or (observed.is_flat and not may_stay):
        order = np.lexsort(((observed.points != start).any(1), observed.losses))  # the start wins a tie
        if len(row := observed.first_allowed(observed.points[order])):
            return _whole(space, row, free)[0], float(observed.losses[among(observed.points, row)][0])
    if observed.is_flat:
        return space.origin, float(observed.losses[0]) if len(observed.losses) else np.nan
    model = fit(observed.space, observed.points, observed.losses, observed.width, memory, anew=is_final)
    if dangers := observed.dangers():
        # The model has trimmed them. Of the rows, the one is best whose mean is, with them.
        rows = np.vstack([start, observed.points[observed.space.allows(observed.points)]])
        means = model.as_loss(model.mean(rows)) + sum(risk.at(rows) for risk in dangers)
        return _whole(space, rows[None, means.argmin()], free)[0], float(means.min())
    if len(observed.forbidden):  # then only a row is known to be allowed
        best = best_row(observed, model, _ANSWER_CAUTION)
    else:
        best = incumbent(observed, model, _ANSWER_CAUTION, _POLISHING_ROUNDS * is_final, rng)
    if may_stay and not _leads(observed, model, best):
        best = start
    return _whole(space, best[None], free)[0], model.as_loss(model.mean(best[None])).item()
