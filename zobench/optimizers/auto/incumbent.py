"""What the losses at the answer say: how good it is, whether to go back, and whether to check it against x₀."""

import numpy as np

from zobench.core.arrays import Array
from zobench.core.method import Run
from zobench.core.verdict import Evidence
from zobench.optimizers.auto import outliers
from zobench.optimizers.auto.constants import Constants
from zobench.optimizers.auto.search import PROBING, TINY, Search, mean, variance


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
    """The rules below need a steadier level than the one that notices a setback."""
    weight = 4 / (search.steps + 4)
    search.long_level = search.long_level + weight * (mean(losses) - search.long_level)
    search.long_variance = (1 - weight) ** 2 * search.long_variance + weight**2 * search.noise / losses.shape[
        1
    ]
    outliers.note_answer(search, losses, weight)


def _long_errors_above(search: Search, level: Array, its_variance: Array) -> Array:
    return (search.long_level - level) / (np.sqrt(search.long_variance + its_variance) + TINY)


def keeps_anchor(search: Search, constants: Constants) -> Array:
    """Rule *anchor*: the answer stays x₀ if the average is worse, both of late and in the long run. Where ∇ₓf
    led to a point of rest, it stays there unless the average is clearly better.
    """
    long = _long_errors_above(search, search.anchor_level, search.anchor_variance)
    is_worse = (long > 0.5) & (errors_above(search, search.anchor_level, search.anchor_variance) > 0.5)
    is_worse = is_worse & ~outliers.are_excused(search, constants)
    return np.where(search.anchor_level == search.start_level, is_worse, long > -1.5)


def is_in_doubt(search: Search, run: Run, step_samples: int) -> Array:
    """Rule *confirm*: the last 8% of the budget goes to x₀ and the answer alone, until one is shown better."""
    if run.budget - run.spent > 0.08 * run.budget + step_samples / 2:
        return np.zeros(search.phase.shape, bool)
    is_ahead = _long_errors_above(search, search.start_level, search.start_variance) < -2
    return (search.phase == PROBING) & (search.anchor_level == search.start_level) & ~is_ahead


def confirm(search: Search, at_answer: Array, at_start: Array, is_common: bool) -> None:
    outliers.note_start(search, at_start)
    noise = variance(at_answer - at_start) / 2 if is_common else search.noise
    if is_common:  # the shared noise cancels only if both levels rest on the same samples, so both start anew
        anew = np.where(
            search.long_variance == search.start_variance, search.long_variance, 1e6 * search.noise
        )
        search.long_variance = search.start_variance = anew
    for name, losses in (("long", at_answer), ("start", at_start)):
        level, its_variance = getattr(search, f"{name}_level"), getattr(search, f"{name}_variance")
        fresh = noise / losses.shape[1] + TINY
        # No spread so far may hide rare outcomes.
        weight = np.where(its_variance > 0, its_variance / (its_variance + fresh), 0.5)
        setattr(search, f"{name}_level", level + weight * (mean(losses) - level))
        setattr(search, f"{name}_variance", weight * fresh)
    search.level, search.level_variance = search.long_level, search.long_variance
    search.anchor_level, search.anchor_variance = search.start_level, search.start_variance


def remeasure(search: Search, evidence: Evidence, is_from_start: bool) -> None:
    """After a correction or new bounds: the levels and the noise as the record has them now."""
    at_start, at_answer = (
        losses[None] / search.loss_unit for losses in (evidence.at_start, evidence.at_answer)
    )
    if at_start.size > 1 and is_from_start:
        search.start_level, search.start_variance = mean(at_start), variance(at_start) / at_start.size
        search.anchor_level, search.anchor_variance = search.start_level, search.start_variance
    if (latest := at_answer if at_answer.size > 1 else at_start).size > 1:
        search.noise = search.common_noise = search.best_noise = variance(latest)
        search.best, search.level = search.average, mean(latest)
        search.long_level = search.best_level = search.level
        search.level_variance = search.long_variance = search.best_variance = search.noise / latest.size
