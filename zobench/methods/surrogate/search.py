"""The next points and the answer, as functions of the record. NaN is a lost sample, and +inf a forbidden point."""

import numpy as np

from zobench.core.arrays import Array
from zobench.methods.surrogate.choice import against_first, best_row, incumbent, informative
from zobench.methods.surrogate.model import Memory, fit
from zobench.methods.surrogate.opening import Region, design, design_size, width_of
from zobench.methods.surrogate.record import Record, among

# In standard deviations: what doubt costs a point in the search and as the answer, and its least lead over x0.
_SEARCH_CAUTION, _ANSWER_CAUTION, _EVIDENCE = 0.5, 1, 1
_POLISHING_ROUNDS = 30


def _record(region: Region, points: Array, losses: Array, memory: Memory | None) -> Record:
    return Record(
        region, points, losses, width_of(region, points, losses) if memory is None else memory.width
    )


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
    record = _record(region.part(free), points[:, free], losses, memory)
    size = design_size(int(free.sum()), len(losses) + left)
    if record.is_flat or len(record.losses) < size:
        return region.whole(design(record.region, points[:, free], losses, size, count, rng), free), None
    model = fit(record.region, record.points, record.losses, record.width, memory, anew=False)
    best, chosen = incumbent(record, model, _SEARCH_CAUTION, 1, rng), []
    if record.repeats_agree and record.repeats < 1 + (left <= len(losses)):
        # Is there noise? Asked again halfway, as some losses have none in places.
        chosen = list(record.first_allowed(record.points[record.losses.argsort(kind="stable")]))
    elif (record.is_exact or len(record.forbidden)) and (len(losses) % 3 < count or left <= count):
        # The answer will be a row, so the incumbent must become one.
        chosen = [] if among(best[None], record.points)[0] else [best]
    return region.whole(
        informative(record, model, best, chosen, max(left, 1), count, rng), free
    ), model.memory


def recommend(
    region: Region, points: Array, losses: Array, rng: np.random.Generator, memory: Memory | None
) -> tuple[Array, float]:
    """The answer (d,), and the estimate of F there, which is NaN while no loss is finite."""
    free = region.upper > region.lower
    if not free.any():
        return region.x0, float(losses[np.isfinite(losses)].mean()) if np.isfinite(losses).any() else np.nan
    record = _record(region.part(free), points[:, free], losses, memory)
    start = record.region.x0
    may_stay = len(record.first_allowed(start[None])) > 0
    if not len(record.losses):
        return region.nearest(region.x0[None])[0], np.nan
    if record.is_flat and may_stay:
        return region.x0, float(record.losses[0])
    if record.is_flat or record.is_exact:
        order = np.lexsort(((record.points != start).any(1), record.losses))  # the start wins a tie
        row = record.first_allowed(record.points[order])
        if len(row):
            return region.whole(row, free)[0], float(record.losses[among(record.points, row)][0])
    if record.is_flat:
        return region.nearest(region.x0[None])[0], float(record.losses[0])
    model = fit(record.region, record.points, record.losses, record.width, memory, anew=True)
    # Only a row is known to be allowed.
    best = (
        best_row(record, model, _ANSWER_CAUTION)
        if len(record.forbidden)
        else incumbent(record, model, _ANSWER_CAUTION, _POLISHING_ROUNDS, rng)
    )
    lead, sd = against_first(model, np.array([start, best]))
    if may_stay and not (model.unexplained < 1 and lead[1] > _EVIDENCE * sd[1]):
        best = start
    return region.whole(best[None], free)[0], model.as_loss(model.mean(best[None])).item()
