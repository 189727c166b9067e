"""What the losses at the answer say: how good it is, and whether to go back."""

import numpy as np

from zobench.core.arrays import Array
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import TINY, Search, mean, variance
from zobench.optimizers.record import Record


def note(search: Search, losses: Array, weight: Array | float) -> None:
    """Rule *level*: a running mean of the losses at the answer, and the variance of that mean."""
    search.level = search.level + weight * (mean(losses) - search.level)
    search.level_variance = (
        1 - weight
    ) ** 2 * search.level_variance + weight**2 * search.noise / losses.shape[1]


def keep_best(search: Search, point: Array) -> None:
    """Rule *incumbent*: the point with the least level plus one standard error."""
    is_best = search.level + np.sqrt(search.level_variance) <= search.best_level + np.sqrt(
        search.best_variance
    )
    search.best = np.where(is_best, point, search.best)
    search.best_level = np.where(is_best, search.level, search.best_level)
    search.best_variance = np.where(is_best, search.level_variance, search.best_variance)
    search.best_noise = np.where(is_best, search.noise, search.best_noise)


def errors_above(search: Search, level: Array, its_variance: Array) -> Array:
    """By how many standard errors the present level is above this one."""
    return (search.level - level) / (np.sqrt(search.level_variance + its_variance) + TINY)


def go_back(search: Search, runs: Array, constants: Constants) -> None:
    """Rule *setback*: runs that are clearly worse than their incumbent return to it, with finer probes.

    The incumbent's own level may have been luck, so each return makes it less sure.
    """
    search.x, search.average = (np.where(runs, search.best, x) for x in (search.x, search.average))
    factor = np.where(runs, constants.caution, 1)
    search.radius, search.trust = search.radius * factor, search.trust * factor
    search.path = search.path * ~runs
    search.best_variance = np.where(
        runs, 2 * search.best_variance + search.level_variance, search.best_variance
    )
    search.level = np.where(runs, search.best_level, search.level)
    search.level_variance = np.where(runs, search.best_variance, search.level_variance)


def note_long(search: Search, losses: Array) -> None:
    """The anchor needs a steadier level than the one that notices a setback."""
    weight = 4 / (search.steps + 4)
    search.long_level = search.long_level + weight * (mean(losses) - search.long_level)
    search.long_variance = (1 - weight) ** 2 * search.long_variance + weight**2 * search.noise / losses.shape[
        1
    ]


def keeps_anchor(search: Search) -> Array:
    """Rule *anchor*: where ∇ₓf led to a point of rest, the answer stays there unless the average is clearly better."""
    error = np.sqrt(search.long_variance + search.anchor_variance) + TINY
    return (search.anchor_level != search.start_level) & (
        search.long_level - search.anchor_level > -1.5 * error
    )


def remeasure(search: Search, record: Record, is_from_start: bool) -> None:
    """After a correction or new bounds: the levels and the noise as the record has them now."""
    at_start, at_answer = (
        losses[None] / search.loss_unit for losses in (record.at_start(), record.at_answer())
    )
    if at_start.size > 1 and is_from_start:
        search.start_level, search.start_variance = mean(at_start), variance(at_start) / at_start.size
        search.anchor_level, search.anchor_variance = search.start_level, search.start_variance
    if (latest := at_answer if at_answer.size > 1 else at_start).size > 1:
        search.noise = search.common_noise = search.best_noise = variance(latest)
        search.best, search.level = search.average, mean(latest)
        search.long_level = search.best_level = search.level
        search.level_variance = search.long_variance = search.best_variance = search.noise / latest.size
