"""The next points and the answer, as functions of the record. NaN is a lost sample, and +inf a forbidden point."""

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.surrogate.choice import against_first, best_row, incumbent, informative
from zobench.optimizers.surrogate.model import Memory, Model, fit, uncompressed
from zobench.optimizers.surrogate.opening import REACH, Region, crowding, design, design_size, width_of
from zobench.optimizers.surrogate.process import is_coarse
from zobench.optimizers.surrogate.record import Record, among

# In standard deviations: what doubt costs a point in the search and as the answer, and its least lead over x0.
_SEARCH_CAUTION, _ANSWER_CAUTION, _EVIDENCE = 0.5, 1, 1
_POLISHING_ROUNDS = 30
_BLIND = 0.8  # a model that leaves this share of the variance unexplained has seen little but noise
_NOISY = 0.5  # and one that leaves this share has seen more noise than signal
_TURN = 3  # one sample in so many may go to a point that was not chosen for what it teaches the model


def _read(
    region: Region, free: Array, points: Array, losses: Array, memory: Memory | None
) -> tuple[Record, Memory | None]:
    """The record in the free coordinates, and the memory unless the bounds have closed in on it."""
    part, points = region.part(free), points[:, free]
    if memory is None or memory.width.shape != part.span.shape or (memory.width > part.span).any():
        width = width_of(part, points, losses)
        return Record(part, points, losses, width * crowding(points, losses, width)), None
    return Record(part, points, losses, memory.width), memory


def _errands(
    record: Record, model: Model, best: Array, spent: int, left: int, count: int, rng: np.random.Generator
) -> list[Array]:
    """The points of this batch that answer a question which the model cannot ask."""
    region, turns = record.region, (spent + count) // _TURN - spent // _TURN
    if record.repeats_agree and record.repeats < 1 + (left <= spent):
        # Is there noise? Asked again halfway, as some losses have none in places.
        return list(record.first_allowed(record.points[record.losses.argsort(kind="stable")]))
    if record.is_exact or len(record.forbidden):
        # The answer will be a row, so the incumbent must become one.
        return [best] if (turns or left <= count) and not among(best[None], record.points)[0] else []
    width = model.memory.width
    if model.unexplained > _BLIND and (is_open := width < region.span).any():
        # The width was a guess. Does anything show beyond it?
        low, high = region.around(region.x0, width * np.where(is_open, 1 / REACH, REACH))
        return list(region.nearest(rng.uniform(low, high, (turns, len(best)))))
    return []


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
    region, free = region.entered(), region.span > 0
    if not free.any():
        return np.tile(region.x0, (count, 1)), None
    record, memory = _read(region, free, points, losses, memory)
    size = design_size(int(free.sum()), len(losses) + left)
    if record.is_flat or len(record.losses) < size:
        return region.whole(design(record.region, points[:, free], losses, size, count, rng), free), None
    model = fit(record.region, record.points, record.losses, record.width, memory, anew=False)
    best = incumbent(record, model, _SEARCH_CAUTION, 1, rng)
    chosen = _errands(record, model, best, len(losses), left, count, rng)
    return region.whole(
        informative(record, model, best, chosen, max(left, 1), count, rng), free
    ), model.memory


def _leads(record: Record, model: Model, best: Array) -> bool:
    """Whether it is shown to beat x₀.

    Compressing high losses tames a wall. But if they are noise, it favours a point with many low losses and some huge
    ones, as an overconfident classifier has. So in much noise, the lead must hold without compression too.
    """
    models = [model]
    if model.unexplained > _NOISY and not is_coarse(record.losses):
        models.append(uncompressed(record.region, model.memory, record.points, record.losses))
    leads = (against_first(each, np.array([record.region.x0, best])) for each in models)
    return model.unexplained < 1 and all(lead[1] > _EVIDENCE * sd[1] for lead, sd in leads)


def recommend(
    region: Region,
    points: Array,
    losses: Array,
    rng: np.random.Generator,
    memory: Memory | None,
    is_final: bool = True,
) -> tuple[Array, float]:
    """The answer (d,), and the estimate of F there, which is NaN while no loss is finite.

    One that is not final is neither refitted nor polished, as there is one after every step.
    """
    region, free, finite = region.entered(), region.span > 0, losses[np.isfinite(losses)]
    if not len(finite) or not free.any():
        return region.x0, float(finite.mean()) if len(finite) else np.nan
    record, memory = _read(region, free, points, losses, memory)
    start = record.region.x0
    may_stay = not among(start[None], record.forbidden)[0]
    if record.is_exact or (record.is_flat and not may_stay):
        order = np.lexsort(((record.points != start).any(1), record.losses))  # the start wins a tie
        if len(row := record.first_allowed(record.points[order])):
            return region.whole(row, free)[0], float(record.losses[among(record.points, row)][0])
    if record.is_flat:
        return region.x0, float(record.losses[0]) if len(record.losses) else np.nan
    model = fit(record.region, record.points, record.losses, record.width, memory, anew=is_final)
    if len(record.forbidden):  # then only a row is known to be allowed
        best = best_row(record, model, _ANSWER_CAUTION)
    else:
        best = incumbent(record, model, _ANSWER_CAUTION, _POLISHING_ROUNDS * is_final, rng)
    if may_stay and not _leads(record, model, best):
        best = start
    return region.whole(best[None], free)[0], model.as_loss(model.mean(best[None])).item()
